"""What `baseline` and `tune` say of a label that holds most of the defects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sqc.model import Details, Rows, StreamKey, Window
from sqc.service.analysis.why import search
from sqc.service.analysis.why.pool import Line
from sqc.service.app import App
from sqc.store.rows import production, snapshots
from sqc.text import why_text


def notes(app: App, machines: Sequence[Window]) -> list[str]:
    """One sentence, or none. A machine may have several windows, as its parts or cavities have."""
    rows: dict[StreamKey, list[Rows]] = {}
    for window in machines:
        rows.setdefault(window.key.whole, []).append(window.rows)
    lines = []
    with app.db.read() as conn:
        snapshot = replace(snapshots.latest(conn, app.settings), per_unit=None)
        for stream in snapshots.streams(conn, snapshot):
            if len(own := Rows.join(rows.get(stream.key, []))):
                read = production.of_rows(conn, snapshot, stream, own[np.lexsort((own.id, own.at))])
                lines.append(Line(replace(read, details=Details(read.details.labels))))
    found = search.holding_most(lines) if lines else None
    return [why_text.holds_most(found)] if found else []
