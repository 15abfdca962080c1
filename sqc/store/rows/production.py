"""The rows that count, with all that can explain their defects."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from sqlalchemy import Connection

from sqc.model import Details, Names, Rows, StreamKey, name_key
from sqc.store.rows import details, readings, windows
from sqc.store.rows.snapshots import Snapshot, Stream
from sqc.store.rows.windows import UNLIMITED


@dataclass(frozen=True)
class Production:
    """Some of one machine's rows, in production order. Each column has an entry for each row."""

    key: StreamKey
    rows: Rows
    details: Details
    part_names: dict[int, str]
    lots: Names
    reasons: Names


def period(
    conn: Connection, snapshot: Snapshot, stream: Stream, start: int = -UNLIMITED, end: int = UNLIMITED
) -> Production:
    """The rows from `start` to before `end`, in microseconds. Defects per unit are included."""
    rows = windows.period(conn, replace(snapshot, per_unit=None), stream, start, end)
    return of_rows(conn, snapshot, stream, rows)


def pages(
    conn: Connection, snapshot: Snapshot, stream: Stream, start: int = -UNLIMITED, end: int = UNLIMITED
) -> Iterator[Production]:
    """The same, a page at a time."""
    for rows in windows.pages(conn, replace(snapshot, per_unit=None), stream, start, end):
        if len(rows):
            yield of_rows(conn, snapshot, stream, rows)


def of_rows(conn: Connection, snapshot: Snapshot, stream: Stream, rows: Rows) -> Production:
    """Rows of a stream that were read in production order, with the rest of what is stored about them."""
    kept = details.read(conn, rows.id, snapshot.entry)
    lots, reasons = _names(conn, stream, rows, "lot"), _names(conn, stream, rows, "reason")
    return Production(stream.key, rows, kept, stream.part_names, lots, reasons)


def of_several(conn: Connection, snapshot: Snapshot, read: Sequence[tuple[Stream, Rows]]) -> list[Production]:
    """The same for several streams, whose details may share blocks, which are then unpacked only once.

    Each stream's labels list the values of all, and none has `tolerances`, which may differ between them.
    """
    if len(read) < 2:
        return [of_rows(conn, snapshot, stream, rows) for stream, rows in read]
    kept = details.read(conn, np.concatenate([rows.id for _, rows in read]), snapshot.entry)
    found, start = [], 0
    for stream, rows in read:
        own = replace(kept.take(slice(start, start := start + len(rows))), tolerances={})
        lots, reasons = _names(conn, stream, rows, "lot"), _names(conn, stream, rows, "reason")
        found.append(Production(stream.key, rows, own, stream.part_names, lots, reasons))
    return found


def with_labels(conn: Connection, stream: Stream, rows: Rows) -> Production:
    """The same with only labels, parts and lots, so that a thousand readings take no memory."""
    names = {name_key(name): name for kept in readings.kept_names(conn, rows.id) for name in kept.labels}
    kept = readings.read(conn, rows.id, (), names.values()) if names else Details()
    no_reasons = Names(np.full(len(rows), -1), [])
    return Production(
        stream.key, rows, kept, stream.part_names, _names(conn, stream, rows, "lot"), no_reasons
    )


def _names(conn: Connection, stream: Stream, rows: Rows, column: Literal["lot", "reason"]) -> Names:
    """A text column of the rows. Values that differ only in letter case are one."""
    found, codes = Names(np.full(len(rows), -1), []), dict[str, int]()
    if not len(rows):
        return found
    where = f"i.at BETWEEN {rows.at[0]} AND {rows.at[-1]} AND i.{column} IS NOT NULL"
    inner = windows.ordered(stream, f"i.at, i.id, i.{column} AS name", where)
    query = f"SELECT name, {windows.joined(conn, 'id', ' ')} FROM ({inner}) w GROUP BY name ORDER BY min(id)"
    by_id = np.argsort(rows.id)
    rising = rows.id[by_id]
    for name, listed in conn.exec_driver_sql(query):
        ids = windows.numbers(listed)
        places = np.minimum(np.searchsorted(rising, ids), len(rows) - 1)
        if len(own := by_id[places[rising[places] == ids]]):
            found.codes[own] = codes.setdefault(name_key(name), len(codes))
            if len(codes) > len(found.values):
                found.values.append(name)
    return found
