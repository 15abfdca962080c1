"""How many items some machines have made since a row was stored, at a cost that does not grow with them."""

import random
from collections.abc import Sequence

from sqlalchemy import Connection

from sqc.model import Flag
from sqc.store.rows import windows
from sqc.store.rows.snapshots import Snapshot, Stream

_MOST_ROWS = 2000  # that are read of one machine
_SAMPLE = 10_000  # rows of the whole plant


def since(conn: Connection, snapshot: Snapshot, streams: Sequence[Stream], after_row: int) -> int:
    """The items in the rows that count and were stored after `after_row`, but not as history.

    A machine with few such rows is counted. The busier ones are estimated from a sample of the rows.
    """
    counted, least_of_busy, busy = 0, 0, list[int]()
    for stream in streams:
        rows = windows.latest(conn, snapshot, stream, -windows.UNLIMITED, _MOST_ROWS)
        new = rows.id > after_row
        items = int(rows.inspected[new & ((rows.flags & Flag.HISTORY) == 0)].sum())
        if len(rows) == _MOST_ROWS and snapshot.row - after_row >= _MOST_ROWS:
            least_of_busy += items
            busy += stream.machine_ids
        else:
            counted += items
    return counted + (max(least_of_busy, _estimate(conn, snapshot, busy, after_row)) if busy else 0)


def _estimate(conn: Connection, snapshot: Snapshot, machine_ids: Sequence[int], after_row: int) -> int:
    ids = range(after_row + 1, snapshot.row + 1)
    # At random, because machines often take turns in a file, and every nth row could be of just one.
    sample = random.Random(0).sample(ids, min(len(ids), _SAMPLE))
    found = conn.exec_driver_sql(
        f"SELECT sum(i.inspected) FROM inspections i WHERE i.id IN ({', '.join(map(str, sample))}) "
        f"AND i.machine_id + 0 IN ({', '.join(map(str, machine_ids))}) "
        f"AND (i.flags & {Flag.HISTORY:d}) = 0 AND {snapshot.counts()}"
    ).scalar()
    return round(int(found or 0) * len(ids) / len(sample))
