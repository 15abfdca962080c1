"""Past rows, whole, for the commands that help to choose settings. Nothing here writes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqc.errors import NotFoundError, UsageError
from sqc.model import Window, to_micros
from sqc.names import nearest, one_line
from sqc.service.app import App
from sqc.settings import Monitor
from sqc.store.rows import snapshots, windows
from sqc.store.rows.label_values import LabelIndex
from sqc.store.rows.listed_reasons import counting
from sqc.text import unjudged_text

_MOST_VALUES = 5000  # of one machine's labels; each is kept in memory as a history of its own


@dataclass(frozen=True)
class RowFilter:
    """Which rows. `every_source` is for files that were named outright, whatever the monitor's source."""

    every_source: bool = False
    start: datetime | None = None
    end: datetime | None = None


def read(app: App, monitor: Monitor, choice: RowFilter) -> list[Window]:
    """Each watched machine's rows: history included, voided rows and retests not, past stops ignored."""
    limits = {name: to_micros(at) for name, at in (("start", choice.start), ("end", choice.end)) if at}
    source = None if choice.every_source else monitor.source
    with app.db.read() as conn:
        snapshot = snapshots.latest(conn, app.settings)
        known = snapshots.streams(conn, snapshot, source)
        watched = [
            stream for stream in known if any(map(monitor.watches, snapshot.roster.aliases(stream.key)))
        ]
        labels = LabelIndex(conn, snapshot.entry)
        found = [
            Window.of(
                stream.key,
                rows,
                part_names=stream.part_names,
                labelling=labels.labelling(stream, rows.id, monitor.by) if monitor.by else None,
            )
            for stream in (counting(conn, snapshot, one, monitor.reasons) for one in watched)
            if len(rows := windows.period(conn, snapshot, stream, **limits))
        ]
        per_unit = not found and any(windows.is_per_unit(conn, snapshot, stream) for stream in watched)
    if found:
        _require_usable_labels(monitor, found)
        return found
    if per_unit:
        raise NotFoundError(unjudged_text.ONLY_PER_UNIT)
    if watched and limits:
        raise NotFoundError("No row lies in that period. Widen --from and --to.")
    if known and not watched:
        hint = nearest(monitor.machines[0], [stream.key.machine for stream in known])
        raise NotFoundError(f'Monitor "{monitor.name}" watches none of the machines that have rows. {hint}')
    of_source = f' of source "{source}"' if source else ""
    raise NotFoundError(
        f"There are no rows{of_source}. Name files that have some, or store them with `sqc ingest --history`."
    )


def by_part(machines: Sequence[Window]) -> list[Window]:
    """Each machine's rows of each part, by name."""
    return [window for machine in machines for window in machine.by_part()]


def streams(monitor: Monitor, machines: Sequence[Window]) -> list[Window]:
    """The rows of each stream that the monitor judges apart, by name."""
    return [window for machine in machines for window in machine.streams(monitor.by_part)]


def _require_usable_labels(monitor: Monitor, machines: Sequence[Window]) -> None:
    values = {own.key.name: own.labelling.values for own in machines if own.labelling}
    for label in monitor.by:
        if not any(one[label] for own in values.values() for one in own):
            raise NotFoundError(
                f'`by` names the label "{one_line(label)}", which no row has. Check its spelling, '
                "and list it in the source's `labels` or with --read labels=NAME. "
                "`sqc imports fill` gives it to stored rows."
            )
    for machine, own in values.items():
        if len(own) > _MOST_VALUES:
            raise UsageError(
                f"{machine} has {len(own):,} values under `by`, and at most {_MOST_VALUES:,} can be "
                "tried on the past. Shorten the period with --from and --to, or take a coarser label."
            )
