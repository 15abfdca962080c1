"""Withdrawing rows. Nothing is deleted: a void is one more record. A row stands until it is voided."""

import hashlib
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, func, select

from sqc.model import Actor, Flag, Ints, Withdrawal, name_key
from sqc.store.db import direct
from sqc.store.db import tables as t
from sqc.store.db.database import storable
from sqc.store.imports import imports
from sqc.store.imports.imports import Ranges
from sqc.store.ledger import ledger, source_names
from sqc.store.rows import restores

Pairs = Sequence[
    tuple[int, int]
]  # first and last numbers as a person gave them, of any size and in any order
_MARKS_AT_ONCE = 10_000
_i, _r, _h = t.imports.c, t.inspections.c, t.holdings.c


def same_file(conn: Connection, number: int) -> list[int]:
    """An import and the other readings of that file: earlier and later versions, and exact copies."""
    this = conn.execute(select(_i.family, _i.origin).filter_by(id=number)).one()
    family = conn.execute(select(_i.id, _i.origin, _i.sha256).filter_by(family=this.family)).all()
    versions = {row.sha256 for row in family if row.origin == this.origin}
    return sorted(row.id for row in family if row.sha256 in versions)


def same_bytes(conn: Connection, number: int) -> list[int]:
    """An import, its exact copies, and the other readings of those bytes."""
    this = conn.execute(select(_i.family, _i.sha256).filter_by(id=number)).one()
    return sorted(conn.scalars(select(_i.id).filter_by(family=this.family, sha256=this.sha256)))


def not_voided(conn: Connection, numbers: Collection[int]) -> list[int]:
    marks = t.voided_imports.c.import_id
    return sorted(
        set(numbers) - set(conn.scalars(select(marks).where(marks.between(min(numbers), max(numbers)))))
    )


def held_only_by(conn: Connection, numbers: Collection[int]) -> tuple[Ints, int, list[int]]:
    """The standing rows that these imports brought and no other file holds; how many others do, and which.

    A row that a file's earlier version brought belongs to that version, not to the later ones.
    """
    own = imports.held(conn, with_ancestors(conn, numbers))
    versions = {*numbers, *same_file(conn, min(numbers))}
    earlier = [n for n in not_voided(conn, versions) if n < min(numbers)]
    rows = _standing(conn, imports.without(own, imports.held(conn, earlier)))
    holders = _holders(conn, rows, versions)
    kept = imports.within(rows, imports.held(conn, with_ancestors(conn, holders)))
    return rows[~kept], int(kept.sum()), holders


def outcome(conn: Connection, number: int) -> tuple[int, int, list[int]]:
    """How many of a voided import's rows still count, how many do not, and the imports that keep them."""
    own = imports.held(conn, [number])
    rows = _standing(conn, own)
    return len(rows), int((own[:, 1] - own[:, 0] + 1).sum()) - len(rows), _holders(conn, rows, {number})


def counts(conn: Connection, rows: Ints) -> tuple[int, int]:
    """The items and the defects in some rows."""
    sums = select(func.sum(_r.inspected), func.sum(_r.defects))
    found = [conn.execute(sums.where(_r.id.between(*run))).one() for run in imports.as_ranges(rows).tolist()]
    return sum(int(inspected) for inspected, _ in found), sum(int(defects) for _, defects in found)


def are_per_unit(conn: Connection, rows: Ints) -> bool:
    """Whether any of some rows counts defects per unit."""
    flagged = select(_r.id).where(_r.flags.bitwise_and(int(Flag.PER_UNIT)) != 0).limit(1)
    return any(conn.scalar(flagged.where(_r.id.between(*run))) for run in imports.as_ranges(rows).tolist())


def replaced_from(conn: Connection, origin: str) -> tuple[Ranges, int]:
    """The rows that versions of the file at a place have replaced, and the last import that did so."""
    entries = t.ledger.c
    query = select(entries.entry, _i.id).join_from(t.ledger, t.imports, _i.entry == entries.entry + 1)
    query = query.where(entries.kind == "void", entries.note.contains('"replaced_by":'))
    if not (found := dict(conn.execute(query.where(_i.origin + "" == origin)).all())):
        return imports.NO_RANGES, 0
    rows = conn.scalars(select(t.voided_rows.c.row_id).where(t.voided_rows.c.entry.in_(list(found))))
    return imports.as_ranges(np.fromiter(rows, np.int64)), max(found.values())


def since(conn: Connection, entry: int, rows: str) -> list[Withdrawal]:
    """The voids after a ledger entry that withdrew some of the rows `i` which meet an SQL condition."""
    source = f"FROM voided_rows v CROSS JOIN inspections i WHERE i.id = v.row_id AND {rows}"
    totals = "v.entry, count(*), sum(i.inspected), sum(i.defects)"
    groups = conn.exec_driver_sql(f"SELECT {totals} {source} AND v.entry > {entry:d} GROUP BY v.entry")
    restored = restores.copies(conn).originals
    found = []
    for number, *counts in sorted(groups):
        void = ledger.entry(conn, number)
        said = {"reason": void.note["reason"], "replaced_by": void.note.get("replaced_by")}
        sums = dict(zip(("rows", "inspected", "defects"), map(int, counts), strict=True))
        ids = conn.exec_driver_sql(f"SELECT v.row_id {source} AND v.entry = {number:d}").scalars()
        gone = np.sort(np.fromiter(ids, np.int64))
        sums["restored"] = int(imports.within(gone, restored).sum())
        said["per_unit"] = are_per_unit(conn, gone)
        found.append(Withdrawal(entry=number, at=void.at, by=void.by, **said, **sums))
    return found


def _holders(conn: Connection, rows: Ints, others_than: set[int]) -> list[int]:
    """The latest valid import of each file that holds some of these rows."""
    if not len(rows):
        return []
    overlapping = select(_h.import_id).where(_h.last_row >= int(rows[0]), _h.first_row <= int(rows[-1]))
    families = select(_i.family).where(_i.id.in_(overlapping))
    valid = select(_i.id).where(_i.family.in_(families), _i.id.not_in(select(t.voided_imports.c.import_id)))
    found, covered = [], set[int]()
    for number in sorted(set(conn.scalars(valid)) - others_than, reverse=True):
        if number not in covered:
            covered.update(line := imports.ancestry(conn, number))
            found += [number] if imports.within(rows, imports.held(conn, line)).any() else []
    return found[::-1]


def on_lines(conn: Connection, numbers: Collection[int], given: Pairs) -> Ints:
    """The standing rows that these imports stored from the given lines."""
    return _standing(conn, imports.as_ranges(stored_from(conn, with_ancestors(conn, numbers), given)))


def stored_from(conn: Connection, readings: Collection[int], given: Pairs) -> Ints:
    """The rows that just these imports stored from the given lines, voided or not."""
    lines = _ranges(given)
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
    rows: Ints = table[imports.within(table[:, 1], lines), 0]
    return rows


def with_ids(conn: Connection, source: str | None, machine: str | None, key: str) -> list[tuple[int, str]]:
    """The standing rows with an `id`, each with its machine."""
    query = select(_r.id, t.machines.c.name).join_from(
        t.machines, t.inspections, _r.machine_id == t.machines.c.id
    )
    query = query.where(_r.key == storable(key), _r.id.not_in(select(t.voided_rows.c.row_id)))
    if source is not None:
        query = query.where(t.machines.c.source.in_(source_names.of(conn, source)))
    if machine is not None:
        query = query.where(t.machines.c.key == storable(name_key(machine)))
    return [(row, name) for row, name in conn.execute(query)]


def among(conn: Connection, rows: Pairs) -> Ints:
    """The standing rows with these numbers."""
    return _standing(conn, stored_among(conn, rows))


def stored_among(conn: Connection, rows: Pairs) -> Ranges:
    last = imports.next_row(conn) - 1
    return _ranges([(max(a, 1), min(b, last)) for a, b in rows if max(a, 1) <= min(b, last)])


def add(
    conn: Connection, at: datetime, actor: Actor, note: dict[str, Any], rows: Ints, files: Sequence[int] = ()
) -> int:
    """Record a void, and return its ledger entry. The caller holds the imports lock and the ledger lock."""
    marks = {t.voided_imports: [{"import_id": number} for number in sorted(files)]}
    note = {**note, "rows": len(rows), "imports": files}
    digests = {t.voided_rows: _mark(conn, np.sort(rows), ledger.head(conn).entry + 1)} if len(rows) else {}
    return ledger.append(conn, at, actor, "void", note, marks, digests=digests).entry


def _mark(conn: Connection, rows: Ints, entry: int) -> str:
    """Insert the rows of `voided_rows` and return their digest, both in bulk, since other writers wait."""
    digest = hashlib.sha256()
    before, after = ledger.canonical({"entry": entry, "row_id": -1}).decode().split("-1")
    for start in range(0, len(rows), _MARKS_AT_ONCE):
        page = rows[start : start + _MARKS_AT_ONCE]
        ids = list(map(str, page.tolist()))
        if page[-1] - page[0] == len(page) - 1:
            marks = f"SELECT id, {entry:d} FROM inspections WHERE id BETWEEN {ids[0]} AND {ids[-1]}"
        else:
            marks = "VALUES (" + f",{entry:d}),(".join(ids) + f",{entry:d})"
        direct.run(conn, f"INSERT INTO voided_rows (row_id, entry) {marks}")
        digest.update((before + (after + before).join(ids) + after).encode())
    return digest.hexdigest()


def with_ancestors(conn: Connection, numbers: Collection[int]) -> set[int]:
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
    rows = imports.spelt_out(ranges)
    if not len(rows):
        return rows
    gone = select(t.voided_rows.c.row_id).where(t.voided_rows.c.row_id.between(*_ends(ranges)))
    return rows[~np.isin(rows, np.fromiter(conn.scalars(gone), np.int64))]
