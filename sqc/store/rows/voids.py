"""Withdrawing rows. Nothing is deleted: a void is one more record. A row stands until it is voided."""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, select

from sqc.model import Actor, Ints, name_key
from sqc.store.db import tables as t
from sqc.store.db.database import storable
from sqc.store.imports import imports
from sqc.store.imports.imports import Ranges
from sqc.store.ledger import ledger

Pairs = Sequence[
    tuple[int, int]
]  # first and last numbers as a person gave them, of any size and in any order
_i, _r, _h = t.imports.c, t.inspections.c, t.holdings.c


def same_file(conn: Connection, number: int) -> list[int]:
    """An import and the other readings of that file: earlier and later versions, and exact copies."""
    this = conn.execute(select(_i.family, _i.origin).filter_by(id=number)).one()
    family = conn.execute(select(_i.id, _i.origin, _i.sha256).filter_by(family=this.family)).all()
    versions = {row.sha256 for row in family if row.origin == this.origin}
    return sorted(row.id for row in family if row.sha256 in versions)


def held_only_by(conn: Connection, numbers: Collection[int]) -> tuple[Ints, int]:
    """The standing rows of these imports that no other valid import holds, and how many others do."""
    own = imports.held(conn, _with_ancestors(conn, numbers))
    rows = _standing(conn, own)
    if not len(rows):
        return rows, 0
    first, last = _ends(own)
    overlapping = select(_h.import_id).where(_h.last_row >= first, _h.first_row <= last)
    families = select(_i.family).where(_i.id.in_(overlapping))
    valid = select(_i.id).where(_i.family.in_(families), _i.id.not_in(select(t.voided_imports.c.import_id)))
    others = set(conn.scalars(valid)) - set(numbers)
    kept = imports.within(rows, imports.held(conn, _with_ancestors(conn, others)))
    return rows[~kept], int(kept.sum())


def on_lines(conn: Connection, numbers: Collection[int], given: Pairs) -> Ints:
    """The standing rows that these imports stored from the given lines."""
    readings, lines = _with_ancestors(conn, numbers), _ranges(given)
    found = [
        (row.id, row.line)
        for first, last in imports.held(conn, readings).tolist()
        for row in conn.execute(
            select(_r.id, _r.line, _r.import_id).where(
                _r.id.between(first, last), _r.line.between(*_ends(lines))
            )
        )
        if row.import_id in readings
    ]
    table = np.array(found, np.int64).reshape(-1, 2)
    return _standing(conn, imports.as_ranges(table[imports.within(table[:, 1], lines), 0]))


def with_ids(conn: Connection, source: str | None, machine: str | None, key: str) -> list[tuple[int, str]]:
    """The standing rows with an `id`, each with its machine."""
    query = select(_r.id, t.machines.c.name).join_from(
        t.machines, t.inspections, _r.machine_id == t.machines.c.id
    )
    query = query.where(_r.key == storable(key), _r.id.not_in(select(t.voided_rows.c.row_id)))
    if source is not None:
        query = query.where(t.machines.c.source == source)
    if machine is not None:
        query = query.where(t.machines.c.key == storable(name_key(machine)))
    return [(row, name) for row, name in conn.execute(query)]


def among(conn: Connection, rows: Pairs) -> Ints:
    """The standing rows with these numbers."""
    last = imports.next_row(conn) - 1
    return _standing(conn, _ranges([(max(a, 1), min(b, last)) for a, b in rows if max(a, 1) <= min(b, last)]))


def add(
    conn: Connection, at: datetime, actor: Actor, note: dict[str, Any], rows: Ints, files: Sequence[int] = ()
) -> int:
    """Record a void, and return its ledger entry. The caller holds the imports lock and the ledger lock."""
    marks: dict[Any, Iterator[ledger.Values]] = {
        t.voided_imports: ({"import_id": number} for number in sorted(files)),
        t.voided_rows: ({"row_id": int(row)} for row in np.sort(rows)),
    }
    return ledger.append(conn, at, actor, "void", {**note, "rows": len(rows), "imports": files}, marks).entry


def _with_ancestors(conn: Connection, numbers: Collection[int]) -> set[int]:
    found: set[int] = set()
    for number in sorted(numbers, reverse=True):
        if number not in found:
            found.update(imports.ancestry(conn, number))
    return found


def _ranges(pairs: Pairs) -> Ranges:
    return imports.merged([(ledger.bounded(first), ledger.bounded(last)) for first, last in pairs])


def _ends(ranges: Ranges) -> tuple[int, int]:
    return int(ranges[0, 0]), int(ranges[-1, 1])


def _standing(conn: Connection, ranges: Ranges) -> Ints:
    rows = np.concatenate([np.empty(0, np.int64), *(np.arange(a, b + 1) for a, b in ranges)])
    if not len(rows):
        return rows
    gone = select(t.voided_rows.c.row_id).where(t.voided_rows.c.row_id.between(*_ends(ranges)))
    return rows[~np.isin(rows, np.fromiter(conn.scalars(gone), np.int64))]
