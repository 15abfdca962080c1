"""What `baseline` and `tune` say of a label that holds most of the defects."""

from collections.abc import Sequence
from dataclasses import replace

from sqc.model import Details, Window
from sqc.service.analysis.why import search
from sqc.service.analysis.why.pool import Line
from sqc.service.app import App
from sqc.store.rows import production, snapshots
from sqc.text import why_text


def notes(app: App, machines: Sequence[Window]) -> list[str]:
    """One sentence, or none. Each window holds a machine's rows."""
    rows = {window.key: window.rows for window in machines}
    lines = []
    with app.db.read() as conn:
        snapshot = replace(snapshots.latest(conn, app.settings), per_unit=None)
        for stream in snapshots.streams(conn, snapshot):
            if stream.key in rows:
                read = production.of_rows(conn, snapshot, stream, rows[stream.key])
                lines.append(Line(replace(read, details=Details(read.details.labels))))
    found = search.holding_most(lines) if lines else None
    return [why_text.holds_most(found)] if found else []
