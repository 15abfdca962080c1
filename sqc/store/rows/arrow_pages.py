"""The rows that count as Arrow tables, with the columns of the view `sqc_rows`, in flat memory."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, select

from sqc.model import SHEET_STRIDE, Flag, Ints, KeptNames
from sqc.store.db import tables as t
from sqc.store.db.direct import driver, is_sqlite
from sqc.store.rows import details, snapshots
from sqc.store.rows.snapshots import Snapshot, Stream
from sqc.store.rows.windows import UNLIMITED, ordered

_NUMBERS = ("id", "at", "line", "import_id", "machine_id", "part_id", "inspected", "defects", "flags")
_TEXTS = ("key", "serial", "lot", "reason")
_STORED = pa.struct([*((name, pa.int64()) for name in _NUMBERS), *((name, pa.string()) for name in _TEXTS)])
_FETCHED = 2000  # rows at a time; more tuples than that leave the processor's cache


def schema(zone: str) -> pa.Schema:
    text, number = pa.string(), pa.int64()
    return pa.schema(
        {"row_id": number, "machine": text, "time": pa.timestamp("us", zone)}
        | dict.fromkeys(("part", "lot", "serial", "id"), text)
        | {"inspected": number, "defects": number, "reason": text, "per_unit": pa.bool_()}
        | {"source": text, "file": text, "line": number}
    )


def kept_names(
    conn: Connection,
    snapshot: Snapshot,
    streams: Sequence[Stream],
    start: int = -UNLIMITED,
    end: int = UNLIMITED,
) -> KeptNames:
    """The details of the files that hold these machines' rows of a period."""
    found: set[int] = set()
    where = f"i.at >= {start} AND i.at < {end} AND {snapshot.stands()}"
    for stream in streams if details.last_block(conn, snapshot.entry) else ():
        for arm in stream.conditions():
            query = f"SELECT DISTINCT i.import_id + 0 FROM inspections i WHERE {arm} AND {where}"
            found.update(conn.exec_driver_sql(query).scalars())
    return details.names_of(conn, found)


def pages(
    conn: Connection,
    snapshot: Snapshot,
    stream: Stream,
    zone: str,
    size: int,
    start: int = -UNLIMITED,
    end: int = UNLIMITED,
) -> Iterator[pa.Table]:
    """A machine's rows from `start` to before `end`, in production order, about `size` at a time."""
    where = f"i.at >= {start} AND i.at < {end} AND {replace(snapshot, per_unit=None).counts()}"
    query = ordered(stream, ", ".join(f"i.{name}" for name in (*_NUMBERS, *_TEXTS)), where)
    sources = snapshots.sources(conn, snapshot.entry)
    for stored in _fetched(conn, query, size):
        number = {name: stored[name].to_numpy() for name in _NUMBERS}
        columns = {name: stored[name] for name in ("lot", "serial", "inspected", "defects", "reason")} | {
            "row_id": stored["id"],
            "machine": pa.repeat(stream.key.machine, len(stored)),
            "time": stored["at"].cast(pa.timestamp("us", zone)),
            "part": _named(number["part_id"], stream.part_names),
            "id": stored["key"],
            "per_unit": number["flags"] & Flag.PER_UNIT.value != 0,
            "source": _named(number["machine_id"], sources),
            "file": _named(number["import_id"], file_names(conn, np.unique(number["import_id"]).tolist())),
            "line": number["line"] % SHEET_STRIDE,
        }
        yield pa.table(columns, schema(zone))


def file_names(conn: Connection, imports: Sequence[int]) -> dict[int, str]:
    found: dict[int, str] = {}
    for start in range(0, len(imports), 5000):
        some = t.imports.c.id.in_(imports[start : start + 5000])
        found.update(conn.execute(select(t.imports.c.id, t.imports.c.name).where(some)).all())
    return found


def _fetched(conn: Connection, query: str, size: int) -> Iterator[pa.Table]:
    raw, waiting = driver(conn), []
    with closing(raw.cursor() if is_sqlite(conn) else raw.cursor("exporting", binary=True)) as cursor:
        cursor.execute(query)
        while rows := cursor.fetchmany(_FETCHED):
            waiting.append(pa.RecordBatch.from_struct_array(pa.array(rows, _STORED)))
            if len(waiting) * _FETCHED >= size:
                yield pa.Table.from_batches(waiting).combine_chunks()
                waiting = []
    if waiting:
        yield pa.Table.from_batches(waiting).combine_chunks()


def _named(ids: Ints, names: dict[int, str]) -> pa.Array:
    distinct, codes = np.unique(ids, return_inverse=True)
    return pa.array([names.get(own) for own in distinct.tolist()], pa.string()).take(codes)
