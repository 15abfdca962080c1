"""How an import relates to the other readings of its file, and what people have done with its rows."""

from collections.abc import Iterator, Sequence
from itertools import starmap

import numpy as np
from sqlalchemy import ColumnElement, Connection, func, select

from sqc.model import Entry, Flag, Ints
from sqc.store.db import tables as t
from sqc.store.imports import imports, versions
from sqc.store.imports.versions import Row
from sqc.store.ledger import ledger
from sqc.store.rows import restores, voids

_i, _r = t.imports.c, t.inspections.c


def same_lines(conn: Connection, number: int) -> set[int]:
    """An import, and the readings of its file whose bytes it equals or begins with."""
    this = conn.execute(select(_i.family, _i.sha256).filter_by(id=number)).one()
    query = select(_i.id, _i.sha256, t.files.c.base).filter_by(family=this.family)
    family = conn.execute(query.join_from(t.imports, t.files, t.files.c.sha256 == _i.sha256)).all()
    bases, beginnings, link = {row.sha256: row.base for row in family}, set(), this.sha256
    while link is not None and link not in beginnings:
        beginnings.add(link)
        link = bases.get(link)
    return {row.id for row in family if row.sha256 in beginnings}


def all_versions(conn: Connection, number: int) -> list[int]:
    """The readings of an import's file, and of the files that it was put in the place of."""
    found = set(voids.same_file(conn, number))
    for entry in reversed(list(ledger.entries(conn, ["replace"]))):
        if entry.note["import"] in found and not imports.one(conn, entry.note["replaces"]).refusal:
            found.update(voids.same_file(conn, entry.note["replaces"]))
    return sorted(found)


def later_version(conn: Connection, number: int) -> int | None:
    """The last import of a file that has since grown or been corrected, unless that is voided."""
    this = conn.execute(select(_i.family, _i.sha256).filter_by(id=number)).one()
    valid = select(_i.id, _i.sha256).where(_i.id.not_in(select(t.voided_imports.c.import_id)))
    last = conn.execute(valid.filter_by(family=this.family).order_by(_i.id.desc()).limit(1)).first()
    return last.id if last and last.id > number and last.sha256 != this.sha256 else None


def earlier_version(conn: Connection, number: int) -> int | None:
    """The last version of the file before it was edited, whose rows this one may repeat."""
    alike = same_lines(conn, number)
    return next((earlier for earlier in imports.ancestry(conn, number) if earlier not in alike), None)


def last_from(conn: Connection, origin: str) -> int | None:
    last: int | None = conn.scalar(select(func.max(_i.id)).where(_i.origin == origin, _i.refusal.is_(None)))
    return last


def rows_on_lines(conn: Connection, number: int, lines: voids.Pairs) -> list[Row]:
    """The rows stored from these lines of an import's file, voided or not. Of a restored row, its copy."""
    found = voids.stored_from(conn, same_lines(conn, number), lines)
    return list(versions.numbered(conn, imports.as_ranges(restores.copies(conn).latest(found))))


def void_of(conn: Connection, number: int) -> Entry | None:
    entry = conn.scalar(select(t.voided_imports.c.entry).filter_by(import_id=number))
    return None if entry is None else ledger.entry(conn, entry)


def voided_by(conn: Connection, entry: int) -> Ints:
    return np.fromiter(conn.scalars(select(t.voided_rows.c.row_id).filter_by(entry=entry)), np.int64)


def can_be_undone(void: Entry) -> bool:
    """Whether a person withdrew the rows. Any other void made room for rows that count instead."""
    return void.via != "service" and "replaced_by" not in void.note


def stored_since(conn: Connection, last_row: int, like: Sequence[Row]) -> Iterator[Row]:
    """The standing rows of files after `last_row`, of these rows' machines or from files like theirs."""
    files = select(_i.origin, _i.sha256).where(_i.id.in_({row.import_id for row in like}))
    origins, digests = zip(*conn.execute(files.distinct()), strict=True)
    alike = select(_i.id).where(_i.origin.in_(origins) | _i.sha256.in_(digests))
    near: ColumnElement[bool] = _r.machine_id.in_({row.machine_id for row in like})
    if not any(row.key or row.flags & Flag.NO_TIME for row in like):
        near &= _r.at.between(min(row.at for row in like), max(row.at for row in like))
    query = versions.ROWS.where(_r.id > last_row, near | _r.import_id.in_(alike), versions.OF_A_FILE)
    return (row for row in starmap(Row, ledger.stream(conn, query, 5000)) if not row.voided)


def history(conn: Connection, number: int) -> list[Entry]:
    """The voids, restores and replacements that concern an import or its rows."""
    readings = voids.with_ancestors(conn, [number])
    own = imports.held(conn, readings)
    marks, touching = t.voided_rows.c, set[int]()
    if len(own):
        query = select(marks.row_id, marks.entry).where(marks.row_id.between(int(own[0, 0]), int(own[-1, 1])))
        rows, entries = np.array([tuple(row) for row in conn.execute(query)], np.int64).reshape(-1, 2).T
        touching = set(np.unique(entries[imports.within(rows, own)]).tolist())

    def concerns(entry: Entry) -> bool:
        note = entry.note
        named = {*note.get("imports", ()), *(note.get(key) for key in ("import", "replaces", "replaced_by"))}
        copied = imports.merged(note.get("copied", ()))
        is_copied = len(copied) > 0 and not np.array_equal(imports.without(copied, own), copied)
        return entry.entry in touching or is_copied or not readings.isdisjoint(named)

    return list(filter(concerns, ledger.entries(conn, ["void", "restore", "replace"])))
