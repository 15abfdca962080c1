"""The entries that imports keep for layouts that combine rows, and the stored rows that were made of them."""

import base64
import json
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, exists, func, select

from sqc.model import Flag
from sqc.store.db import tables as t
from sqc.store.imports import imports, versions
from sqc.store.ledger import source_names

_i, _r = t.imports.c, t.inspections.c
REJOINED = "rejoined:"  # begins the origin of an import that holds the rows which a void brought back
RESTORED = "restored:"  # likewise, of one that stores single voided rows again
SAMPLE = "sample:"  # likewise, of a typed sample
_PAGE = 500
_STANDS = ~exists().where(t.voided_rows.c.row_id == _r.id)


def packed(entries: Sequence[Sequence[Any]]) -> str:
    """Entries as text for an import's `progress`, where they cost little until they are unpacked."""
    columns = json.dumps(list(zip(*entries, strict=True)), separators=(",", ":"))
    return base64.b64encode(zlib.compress(columns.encode())).decode()


def unpacked(text: str) -> Iterator[tuple[Any, ...]]:
    return zip(*json.loads(zlib.decompress(base64.b64decode(text))), strict=True)


def notes(conn: Connection, source: str, key: str) -> Iterator[tuple[int, str, bool, dict[str, Any] | None]]:
    """Each import of a source from the newest back: its id, origin, whether it is voided, and any note."""
    voided = exists().where(t.voided_imports.c.import_id == _i.id)
    own = _i.source.in_(source_names.of(conn, source))
    query = select(_i.id, _i.origin, voided, _i.progress).where(own, _i.refusal.is_(None))
    below, size = imports.next_id(conn), 4
    while rows := conn.execute(query.where(_i.id < below).order_by(_i.id.desc()).limit(size)).all():
        for number, origin, is_voided, progress in rows:
            yield number, origin, bool(is_voided), imports.head(progress).get(key)
        below, size = rows[-1].id, min(size * 4, _PAGE)


def first_test(conn: Connection, machine: int, serials: Sequence[str], since: int) -> int | None:
    """The earliest time, from `since` on, of the machine's rows with one of these serials."""
    query = select(func.min(_r.at + 0)).where(
        _r.machine_id == machine, _r.at + 0 >= since, _r.serial.is_not(None)
    )
    found = (conn.scalar(query.where(_r.serial.in_(page))) for page in _pages(serials))
    return min((at for at in found if at is not None), default=None)


def rows_at(conn: Connection, machine: int, times: Sequence[int]) -> Iterator[Any]:
    """The machine's standing rows at these times."""
    query = select(_r.id, _r.at, _r.serial, _r.lot, _r.part_id, _r.inspected, _r.defects, _r.reason)
    query = query.add_columns(_r.import_id, _r.line)
    query = query.where(_r.machine_id == machine, _r.flags.op("&")(int(Flag.NO_TIME)) == 0, _STANDS)
    query = query.where(versions.OF_A_FILE)
    for page in _pages(times):
        yield from conn.execute(query.where(_r.at.in_(page)).order_by(_r.id)).all()


def as_stored(conn: Connection, number: int) -> dict[str, Any]:
    """An import's row, without its place in the ledger."""
    row = conn.execute(select(t.imports).filter_by(id=number)).mappings().one()
    return {name: value for name, value in row.items() if name != "entry"}


def part_keys(conn: Connection, machine: int) -> dict[int, str | None]:
    return {row.id: row.key for row in conn.execute(select(t.parts).filter_by(machine_id=machine))}


def lines_from(conn: Connection, first_row: int) -> set[int]:
    """The lines of the rows that the import under way has stored."""
    return set(conn.scalars(select(_r.line).where(_r.id >= first_row)))


def _pages(values: Sequence[Any]) -> Iterator[Sequence[Any]]:
    return (values[start : start + _PAGE] for start in range(0, len(values), _PAGE))
