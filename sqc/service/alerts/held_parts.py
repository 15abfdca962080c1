"""A stop's parts to hold, at a glance."""

from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice

from sqc.model import Alert, Item
from sqc.model.made import Made
from sqc.service.alerts import stopped_rows
from sqc.service.app import App
from sqc.store.rows import tracing

_ROWS_LISTED = 10


@dataclass(frozen=True)
class HeldParts:
    """The totals, lots and reasons are of all the held rows but retests."""

    first: list[Item]
    has_more: bool  # than `first`
    imports: dict[int, int]  # of each row of `first`
    made: Made
    lots: list[str]
    reasons: list[tuple[str | None, int]]


def summary(app: App, alert: Alert) -> HeldParts | None:
    """None for an alert that holds no parts."""
    with app.db.read() as conn:
        held, made = stopped_rows.held(conn, alert), stopped_rows.held_totals(conn, alert)
        if held is None or made is None:
            return None
        with closing(stopped_rows.to_hold(conn, alert)) as rows:
            first = list(islice(rows, _ROWS_LISTED + 1))
        snapshot, stream = replace(held[0], per_unit=None), held[1]
        start = stopped_rows.evidence(conn, alert).start[0], 0
        return HeldParts(
            first=first[:_ROWS_LISTED],
            has_more=len(first) > _ROWS_LISTED,
            imports=tracing.imports_of(conn, [item.row for item in first]),
            made=made,
            lots=tracing.lots(conn, snapshot, stream),
            reasons=tracing.reasons(conn, snapshot, stream, start),
        )
