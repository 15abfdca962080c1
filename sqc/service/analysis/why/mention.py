"""What `baseline` and `tune` say of a label that holds most of the defects."""

from collections.abc import Sequence

from sqc.model import Window
from sqc.service.analysis.why import search
from sqc.service.analysis.why.pool import Line
from sqc.service.app import App
from sqc.store.rows import production, snapshots
from sqc.text import why_text


def notes(app: App, machines: Sequence[Window]) -> list[str]:
    """One sentence, or none. Each window holds a machine's rows."""
    rows = {window.key: window.rows for window in machines}
    with app.db.read() as conn:
        streams = snapshots.streams(conn, snapshots.latest(conn, app.settings))
        lines = [Line(production.with_labels(conn, own, rows[own.key])) for own in streams if own.key in rows]
    found = search.holding_most(lines)
    return [why_text.holds_most(found)] if found else []
