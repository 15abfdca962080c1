"""When a long import is undone and begun again, so that a short one need not wait for it."""

from dataclasses import replace

from sqc.service.ingest.arrival import Arrival, Copy
from sqc.store import Connection
from sqc.store.db.database import is_awaited
from sqc.store.db.direct import is_sqlite

MOST_TIMES = 2  # for one file, so that it is stored however busy the plant is
_FEWEST_ROWS_LEFT = 300_000  # fewer are stored in a moment


class GiveWay(Exception):
    """Undoes an import for the sake of a file that its caller holds, and leaves both to the caller."""


class StepAside(Exception):
    """Undoes an import for the sake of one that waits for the imports lock."""


def politely(conn: Connection, arrival: Arrival, copy: Copy, may_step_aside: bool) -> Arrival:
    """The arrival, with a `progress` that raises when it is worth letting another file go first."""
    lines = copy.size * copy.start.count(b"\n") // max(len(copy.start), 1)  # about

    def progress(rows: int) -> None:
        if arrival.progress:
            arrival.progress(rows)
        is_urgent = arrival.is_urgent_behind is not None and arrival.is_urgent_behind()
        # On SQLite, discarding a row takes about as long as storing one.
        if lines - rows > max(_FEWEST_ROWS_LEFT, rows if is_sqlite(conn) else 0):
            if is_urgent:
                raise GiveWay
            if may_step_aside and is_awaited(conn):
                raise StepAside

    return replace(arrival, progress=progress) if copy.is_large else arrival
