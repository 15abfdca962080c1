"""What a source's latest imports held, for judging whose rows a new one has left out."""

from collections import Counter
from pathlib import PurePath

from sqlalchemy import ColumnElement, Connection, exists, func, select

from sqc.store.db import tables as t
from sqc.store.imports import imports
from sqc.store.ledger import source_names

_i, _r = t.imports.c, t.inspections.c
_IMPORTS_SEARCHED = 2000
_MOST_IMPORTS = 100
_LOTS = 9


def _is_of(conn: Connection, source: str) -> ColumnElement[bool]:
    return _i.source.in_(source_names.of(conn, source))


def digests(conn: Connection, source: str) -> set[int]:
    """The digests of rows that the latest imports left out."""
    voided = exists().where(t.voided_imports.c.import_id == _i.id)
    query = select(_i.progress).where(_is_of(conn, source), _i.rejected + _i.excluded > 0, ~voided)
    query = query.where(_i.id > imports.next_id(conn) - _IMPORTS_SEARCHED)
    found = conn.scalars(query.order_by(_i.id.desc()).limit(_MOST_IMPORTS))
    return {digest for progress in found for digest in imports.head(progress).get("digests", ())}


def left_out_since(conn: Connection, source: str, row: int) -> Counter[str]:
    """How many rows were rejected and excluded, from the import of a stored row on."""
    first = select(_r.import_id).filter_by(id=row).scalar_subquery()
    sums = select(func.sum(_i.rejected), func.sum(_i.excluded)).where(_is_of(conn, source), _i.id >= first)
    rejected, excluded = conn.execute(sums).one()
    return Counter(rejected=int(rejected or 0), excluded=int(excluded or 0))


def lot_size(conn: Connection, machine: int) -> int | None:
    """The median size of a machine's latest lots."""
    query = select(_r.inspected).filter_by(machine_id=machine).order_by(_r.at.desc()).limit(_LOTS)
    sizes: list[int] = sorted(conn.scalars(query))
    return sizes[len(sizes) // 2] if sizes else None


def kinds(conn: Connection, source: str) -> set[str]:
    """The kinds of file that the source has lately stored."""
    query = select(_i.name).where(_is_of(conn, source), _i.refusal.is_(None), _i.added > 0)
    return set(map(kind_of, conn.scalars(query.order_by(_i.id.desc()).limit(_IMPORTS_SEARCHED))))


def kind_of(name: str) -> str:
    """A file's ending, with its digits left out, since some exports end in a date or a number."""
    ending = PurePath(name.lower().removesuffix(".gz")).suffix
    return "".join(character for character in ending if not character.isdecimal())


def machines_from(conn: Connection, source: str, origin: str) -> list[int]:
    """The machines in the file that was last stored from a place."""
    last = imports.earlier(conn, source, 1, origin=origin, refusal=None)
    held = imports.held(conn, imports.ancestry(conn, last[0].id)) if last else imports.NO_RANGES
    query = select(_r.machine_id).distinct()
    spans = held[-_MOST_IMPORTS:].tolist()
    return sorted({n for first, end in spans for n in conn.scalars(query.where(_r.id.between(first, end)))})
