"""What the files of a period of production held that was not stored."""

from bisect import bisect_left
from collections.abc import Collection
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, func, select

from sqc.model import to_micros
from sqc.model.summary import NotStored
from sqc.store.db import tables as t
from sqc.store.imports import imports

_i, _r = t.imports.c, t.inspections.c


def not_stored(
    conn: Connection,
    start: datetime | None,
    end: datetime | None,
    rows: range,
    machine_ids: Collection[int],
    sources: Collection[str] | None,
) -> NotStored:
    """A rejected row may have no time, so a file counts whole, in each period that it stored rows of.

    One that stored none counts when it was read. `rows` spans the ids of the period's rows.
    """
    fixed = imports.fixes(conn)
    voided = select(t.voided_imports.c.import_id).where(t.voided_imports.c.import_id == _i.id)
    columns = _i.id, _i.family, _i.last_row, _i.added, _i.rejected, _i.excluded, _i.refusal
    query = select(*columns).where(imports.TROUBLED | (_i.excluded > 0), ~voided.exists())
    if sources is not None:
        query = query.where(_i.source.in_(sorted(sources)))
    read = _i.id >= _first_read(conn, start) if start else _i.id > 0
    read &= _i.id < _first_read(conn, end) if end else _i.id > 0
    found = list(conn.execute(query.where(read, _i.added == 0)))
    if rows:
        ends = [conn.scalar(select(_r.import_id).filter_by(id=row)) for row in (rows[0], rows[-1])]
        between = conn.execute(query.where(_i.id.between(*ends), _i.added > 0)).all()
        found += [file for file in between if _has_row(conn, file, start, end, rows, machine_ids)]
    # Each reading of a file that grows counts all its rows again.
    last = {file.family: file for file in sorted(found, key=lambda file: file.id)}.values()
    return NotStored(
        rejected_rows=sum(file.rejected for file in last if file.id not in fixed),
        excluded_rows=sum(file.excluded for file in last),
        refused_files=sum(file.refusal is not None for file in last if file.id not in fixed),
    )


def _first_read(conn: Connection, at: datetime) -> int:
    """The id of the first import from a time on. Ids rise with time, and only they have an index."""
    read_at = select(_i.at).order_by(_i.id).limit(1)
    ids = range((conn.scalar(select(func.max(_i.id))) or -1) + 1)
    return bisect_left(ids, to_micros(at), key=lambda n: conn.scalar(read_at.where(_i.id >= n)) or 0)


def _has_row(
    conn: Connection,
    file: Row[*tuple[Any, ...]],
    start: datetime | None,
    end: datetime | None,
    rows: range,
    machine_ids: Collection[int],
) -> bool:
    own = _r.id.between(max(file.last_row - file.added + 1, rows[0]), min(file.last_row, rows[-1]))
    query = select(_r.id).where(own, (_r.machine_id + 0).in_(sorted(machine_ids)))
    query = query.where(_r.at + 0 >= to_micros(start)) if start else query
    query = query.where(_r.at + 0 < to_micros(end)) if end else query
    return conn.scalar(query.limit(1)) is not None
