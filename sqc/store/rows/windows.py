"""Reading a machine's rows in production order, at a cost that does not grow with its history.

Rows come back joined into a few long strings, which NumPy reads many times faster than row tuples.
"""

from collections.abc import Iterator
from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from sqc.model import Flag, Ints, Rows, from_micros, to_micros
from sqc.store.db.direct import is_sqlite
from sqc.store.rows.snapshots import Snapshot, Stream

_COLUMNS = ("id", "at", "inspected", "defects", "flags", "part_id")
UNLIMITED = 2**62
_PAGE = 250_000


def ordered(stream: Stream, columns: str, where: str, limit: int = UNLIMITED, backward: bool = False) -> str:
    """SQL for a stream's rows by time, then arrival. `columns` must include i.at and i.id."""
    way = " DESC" if backward else ""
    arms = [
        f"SELECT {columns} FROM inspections i WHERE {arm} AND {where} "
        f"ORDER BY i.at{way}, i.id{way} LIMIT {limit}"
        for arm in stream.conditions() or ["1 = 0"]
    ]
    if len(arms) == 1:
        return arms[0]
    merged = " UNION ALL ".join(f"SELECT * FROM ({arm}) a{n}" for n, arm in enumerate(arms))
    return f"SELECT * FROM ({merged}) m ORDER BY at{way}, id{way} LIMIT {limit}"


def counted(snapshot: Snapshot, stream: Stream) -> str:
    return f"i.at <= {snapshot.newest} AND {snapshot.counts()} AND {stream.admits()}"


def newest(conn: Connection, snapshot: Snapshot, stream: Stream) -> datetime | None:
    """The time of the machine's newest row, of any part. A retest is a sign of life too."""
    return newest_and_part(conn, snapshot, stream)[0]


def newest_and_part(
    conn: Connection, snapshot: Snapshot, stream: Stream
) -> tuple[datetime | None, str | None]:
    """The same, with that row's part."""
    where = f"i.at <= {snapshot.newest} AND {snapshot.stands()}"
    row = conn.exec_driver_sql(ordered(stream.whole(), "i.at, i.id, i.part_id", where, 1, True)).first()
    return (None, None) if row is None else (from_micros(row.at), stream.part_names.get(row.part_id))


def is_per_unit(conn: Connection, snapshot: Snapshot, stream: Stream) -> bool:
    """Whether the machine's newest row counts defects per unit."""
    newest = ordered(stream.whole(), "i.flags, i.at, i.id", snapshot.stands(), 1, True)
    return bool((conn.exec_driver_sql(newest).scalar() or 0) & Flag.PER_UNIT)


def newest_by_arrival(conn: Connection, snapshot: Snapshot, stream: Stream) -> datetime | None:
    """The same, but a row whose time was in the future counts as made when it arrived."""
    stands = f"i.at <= {snapshot.newest} AND {snapshot.stands()}"
    arrived = "SELECT f.at FROM imports f WHERE f.id = i.import_id"
    columns = f"i.at, i.id, CASE WHEN (i.flags & {Flag.AHEAD:d}) <> 0 THEN ({arrived}) ELSE i.at END AS made"
    last = conn.exec_driver_sql(ordered(stream.whole(), columns, stands, 1, True)).first()
    if last is None or last.made == last.at:
        return from_micros(last.at) if last else None
    later = ordered(stream.whole(), columns, f"i.at >= {last.made} AND {stands}")
    return from_micros(conn.exec_driver_sql(f"SELECT max(made) FROM ({later}) w").scalar_one())


def time_before(conn: Connection, snapshot: Snapshot, stream: Stream, at: datetime) -> datetime | None:
    """The time of the stream's last counted row that is earlier than `at`."""
    where = f"i.at < {to_micros(at)} AND {counted(snapshot, stream)}"
    found = conn.exec_driver_sql(ordered(stream, "i.at, i.id", where, 1, True)).scalar()
    return None if found is None else from_micros(found)


def last(conn: Connection, snapshot: Snapshot, stream: Stream, items: int) -> Rows:
    """The last `items` items: whole lots, until that number is reached."""
    where = counted(snapshot, stream)
    items = min(items, UNLIMITED)
    pieces = [_rows(conn, stream, where, limit := min(items, 64), backward=True)]
    while len(pieces[0]) == limit and (missing := items - sum(int(p.inspected.sum()) for p in pieces)) > 0:
        first = pieces[0]
        limit = min(int(missing / first.inspected.mean()) + 1, _PAGE)
        pieces.insert(0, _rows(conn, stream, f"{where} AND {_beyond(first, '<')}", limit, backward=True))
    rows = Rows.join(pieces)
    if len(rows) and rows.flags[0] & Flag.UNORDERED:
        rest_of_lot = _rows(conn, stream, f"{where} AND i.at = {rows.at[0]} AND i.id + 0 < {rows.id[0]}")
        rows = Rows.join([rest_of_lot, rows])
    return rows.last(items)


def period(
    conn: Connection, snapshot: Snapshot, stream: Stream, start: int = -UNLIMITED, end: int = UNLIMITED
) -> Rows:
    """The rows from `start` to before `end`, in microseconds."""
    return Rows.join(list(pages(conn, snapshot, stream, start, end)))


def pages(
    conn: Connection, snapshot: Snapshot, stream: Stream, start: int = -UNLIMITED, end: int = UNLIMITED
) -> Iterator[Rows]:
    """The same, a page at a time."""
    where = f"i.at <= {min(end - 1, snapshot.newest)} AND {snapshot.counts()} AND {stream.admits()}"
    page = _rows(conn, stream, f"i.at >= {start} AND {where}", _PAGE)
    yield page
    while len(page) == _PAGE:
        yield (page := _rows(conn, stream, f"{_beyond(page, '>')} AND {where}", _PAGE))


def latest(conn: Connection, snapshot: Snapshot, stream: Stream, start: int, rows: int) -> Rows:
    """The last `rows` rows from `start` on."""
    where = f"i.at >= {start:d} AND {counted(snapshot, stream)}"
    return _rows(conn, stream, where, rows, backward=True)


def time_of_latest(conn: Connection, snapshot: Snapshot, stream: Stream, rows: int) -> int:
    """The time at which the last `rows` rows begin."""
    since = -UNLIMITED if stream.restart is None else to_micros(stream.restart.day)
    inner = ordered(stream, "i.at, i.id", f"i.at >= {since} AND {counted(snapshot, stream)}", rows, True)
    return int(conn.exec_driver_sql(f"SELECT coalesce(min(at), {UNLIMITED}) FROM ({inner}) w").scalar_one())


def earliest(conn: Connection, snapshot: Snapshot, stream: Stream, start: int, rows: int) -> Rows:
    """The first `rows` rows from `start` on."""
    return _rows(conn, stream, f"i.at >= {start:d} AND {counted(snapshot, stream)}", rows)


def startup_rows(
    conn: Connection, stream: Stream, where: str, limit: int = UNLIMITED, backward: bool = False
) -> Rows:
    """The start-up rows that meet an SQL condition, at least as far as the first `limit` other rows."""
    return Rows.join([]) if stream.startup is None else _split(conn, stream, where, limit, backward)[1]


def one_of(ids: Ints) -> str:
    """An SQL condition: the row has one of these ids."""
    return f"(i.id + 0 IN ({','.join(map(str, ids.tolist()))}))" if len(ids) else "(1 = 0)"


def without_startup(conn: Connection, stream: Stream, where: str, limit: int = UNLIMITED) -> str:
    """An SQL condition, narrowed so that the first `limit` rows to meet it hold no start-up row."""
    ids = startup_rows(conn, stream, where, limit).id
    return f"{where} AND NOT {one_of(ids)}" if len(ids) else where


def defects_column(stream: Stream, where: str, limit: int = UNLIMITED) -> str:
    """An SQL column: the defects that count, in the first `limit` rows that meet a condition."""
    return f"{stream.reasons.columns(stream, where, limit)[0]} AS defects" if stream.reasons else "i.defects"


def first_totals(conn: Connection, snapshot: Snapshot, stream: Stream, rows: int) -> tuple[int, int, int]:
    """How many rows, items and defects the stream's first `rows` rows hold."""
    where = without_startup(conn, stream, counted(snapshot, stream), rows)
    first = ordered(stream, f"i.at, i.id, i.inspected, {defects_column(stream, where, rows)}", where, rows)
    sums = conn.exec_driver_sql(f"SELECT count(*), sum(inspected), sum(defects) FROM ({first}) w").one()
    return sums[0], int(sums[1] or 0), int(sums[2] or 0)


def _beyond(rows: Rows, way: str) -> str:
    edge = 0 if way == "<" else -1
    return f"i.at {way}= {rows.at[edge]} AND (i.at, i.id) {way} ({rows.at[edge]}, {rows.id[edge]})"


def joined(conn: Connection, column: str, separator: str) -> str:
    if is_sqlite(conn):
        return f"group_concat({column}, '{separator}')"
    return f"string_agg({column}::text, '{separator}')"


def numbers(text: str | None) -> Ints:
    return np.fromstring(text or "", dtype=np.int64, sep=" ")


def _rows(
    conn: Connection, stream: Stream, where: str, limit: int = UNLIMITED, backward: bool = False
) -> Rows:
    if stream.startup is None:
        return _stored(conn, stream, where, limit, backward)
    rows = _split(conn, stream, where, limit, backward)[0]
    return rows[-limit:] if backward else rows[:limit]


def _split(conn: Connection, stream: Stream, where: str, limit: int, backward: bool) -> tuple[Rows, Rows]:
    """At least `limit` rows to judge, if there are so many, and the start-up rows among them."""
    assert stream.startup is not None
    wanted = min(limit + limit // 4, UNLIMITED)
    while True:
        rows = _stored(conn, stream, where, wanted, backward)
        marks = stream.startup.among(stream, rows)
        if len(rows) < wanted or len(rows) - marks.sum() >= limit:
            return rows[~marks], rows[marks]
        wanted *= 2


def _stored(conn: Connection, stream: Stream, where: str, limit: int, backward: bool) -> Rows:
    inner = ordered(stream, ", ".join(f"i.{name}" for name in _COLUMNS), where, limit, backward)
    columns = ", ".join(joined(conn, name, " ") for name in _COLUMNS)
    rows = Rows(*map(numbers, conn.exec_driver_sql(f"SELECT {columns} FROM ({inner}) w").one()))
    rows = stream.reasons.counted(rows) if stream.reasons else rows
    return rows[::-1] if backward else rows
