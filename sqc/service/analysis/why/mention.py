"""What `baseline` and `tune` say of a label that holds most of the defects."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sqc.model import Window, name_key
from sqc.service.analysis.why import search
from sqc.service.analysis.why.pool import Line, pooled
from sqc.service.app import App
from sqc.store.rows import production, snapshots
from sqc.text import why_text


def notes(app: App, machines: Sequence[Window]) -> list[str]:
    """One sentence, or none. Each window holds a machine's rows."""
    with app.db.read() as conn:
        snapshot = snapshots.latest(conn, app.settings)
        streams = {own.key: own for own in snapshots.streams(conn, snapshot)}

        def lines() -> Iterator[Line]:
            for own in machines:  # which may have been renamed since their rows were read
                if stream := streams.get(snapshot.roster.current(own.key)):
                    yield Line(production.with_labels(conn, stream, own.rows))

        found = search.holding_most(list(lines())) if _may_hold_most(lines()) else None
    return [why_text.holds_most(found)] if found else []


def _may_hold_most(lines: Iterable[Line]) -> bool:
    """Whether any value has the counts for it. That is rare, and only its test needs all machines at once."""
    defects, items = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    all_defects = all_items = 0
    for line in lines:
        rows = line.production.rows
        all_defects, all_items = all_defects + int(rows.defects.sum()), all_items + int(rows.inspected.sum())
        for name, label in pooled([line]).labels.items():
            bad, made = (np.bincount(label.codes + 1, own)[1:] for own in (rows.defects, rows.inspected))
            for code in np.flatnonzero(bad).tolist():
                key = name_key(name), name_key(label.values[code])
                defects[key] += int(bad[code])
                items[key] += int(made[code])
    return any(2 * defects[key] > all_defects and 2 * items[key] < all_items for key in defects)
