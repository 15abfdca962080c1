"""The stored rows that a new version of a file is compared with."""

from collections.abc import Iterable, Iterator
from itertools import starmap
from typing import NamedTuple

from sqlalchemy import Connection, and_, exists, or_, select

from sqc.model import Flag
from sqc.store.db import tables as t
from sqc.store.imports.imports import Ranges

_r = t.inspections.c
_PAGE = 200  # of ranges; SQLite limits the depth of a condition
Span = tuple[int, int]  # the first and the last time


class Row(NamedTuple):
    """A stored row, or one of an arriving file."""

    ref: int  # a stored row's number; an arriving row's line, or its slot in a file of sequences
    line: int
    import_id: int
    flags: int
    machine_id: int
    at: int
    inspected: int
    defects: int
    part_id: int
    lot: str | None
    serial: str | None
    key: str | None
    reason: str | None
    voided: bool = False
    labels: tuple[tuple[str, str], ...] = ()  # those that tell rows apart, where they were looked up


COLUMNS = Row._fields[1:-2]
_voided = exists().where(t.voided_rows.c.row_id == _r.id)
ROWS = select(_r.id, *(_r[name] for name in COLUMNS), _voided)
OF_A_FILE = _r.flags.op("&")(int(Flag.TYPED)) == 0


def numbered(conn: Connection, ranges: Ranges, span: Span | None = None) -> Iterator[Row]:
    """The rows with these numbers, voided or not."""
    query = ROWS.where((_r.at + 0).between(*span)) if span and len(ranges) else ROWS
    for start in range(0, len(ranges), _PAGE):
        among = or_(*(_r.id.between(first, last) for first, last in ranges[start : start + _PAGE].tolist()))
        yield from starmap(Row, conn.execute(query.where(among).order_by(_r.id)).all())


def made_in(conn: Connection, spans: dict[int, Span], last_row: int) -> Iterator[Row]:
    """Each machine's rows with a time of their own in its span, up to `last_row`."""
    timed = and_(_r.flags.op("&")(int(Flag.NO_TIME)) == 0, _r.id + 0 <= last_row, OF_A_FILE)
    for machine, span in spans.items():
        query = ROWS.where(_r.machine_id == machine, _r.at.between(*span), timed)
        yield from starmap(Row, conn.execute(query).all())


def storing(conn: Connection, rows: Iterable[int]) -> list[int]:
    """The imports that stored these rows, newest first."""
    return sorted(set(conn.scalars(select(_r.import_id).where(_r.id.in_(list(rows))))), reverse=True)
