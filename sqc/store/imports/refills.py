"""What it takes to give stored rows the details that their files hold."""

from collections.abc import Collection, Iterable
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, select

from sqc.model import Actor, Ints
from sqc.store.db import tables as t
from sqc.store.imports import entries, imports, lineage
from sqc.store.ledger import ledger
from sqc.store.rows.windows import joined, numbers

_i = t.imports.c
_ROWS_PER_QUERY = 250_000


class StoredRows(NamedTuple):
    """The rows that some imports added, by rising line."""

    id: Ints
    line: Ints
    import_id: Ints
    machine_id: Ints
    at: Ints
    inspected: Ints
    defects: Ints
    flags: Ints
    machines: dict[str, int]  # the ids of their machines, by key


def with_rows(conn: Connection, sources: Iterable[str]) -> set[int]:
    """The imports of these sources that stored rows. Another file may hold those of a voided one."""
    own = (entries.REJOINED, entries.RESTORED, entries.SAMPLE)
    of_files = select(_i.id).where(*(~_i.origin.startswith(kind) for kind in own))
    return set(conn.scalars(of_files.where(_i.source.in_(list(sources)), _i.added > 0)))


def _own_rows(conn: Connection, number: int) -> range:
    lasts = conn.scalars(select(_i.last_row).where(_i.id <= number).order_by(_i.id.desc()).limit(2))
    last, before = [*lasts, 0][:2]
    return range(before + 1, last + 1)


def reading_rules(conn: Connection, number: int) -> str:
    return str(conn.scalar(select(_i.reading).filter_by(id=number)))


def versions(conn: Connection, number: int, among: Collection[int]) -> set[int]:
    """An import, and those that it continues whose bytes it begins with, and which were read the same way."""
    family = select(_i.family).filter_by(id=number).scalar_subquery()
    same_rules = select(_i.id).where(_i.family == family, _i.reading == reading_rules(conn, number))
    alike = lineage.same_lines(conn, number).intersection(conn.scalars(same_rules))
    return {earlier for earlier in imports.ancestry(conn, number) if earlier in alike and earlier in among}


def stored_rows(conn: Connection, import_ids: Collection[int], by: str = "line") -> StoredRows:
    """`by` is the column that stands for the line."""
    columns = ", ".join(joined(conn, by if name == "line" else name, " ") for name in StoredRows._fields[:-1])
    pieces = [np.zeros((len(StoredRows._fields) - 1, 0), np.int64)]
    for own in (_own_rows(conn, number) for number in sorted(import_ids)):
        for first in own[::_ROWS_PER_QUERY]:
            where = f"id >= {first:d} AND id < {min(first + _ROWS_PER_QUERY, own.stop):d}"
            texts = conn.exec_driver_sql(f"SELECT {columns} FROM inspections WHERE {where}").one()
            pieces.append(np.array([numbers(text) for text in texts]))
    table = np.concatenate(pieces, axis=1)
    used = t.machines.c.id.in_(np.unique(table[3]).tolist())
    machines = conn.execute(select(t.machines.c.key, t.machines.c.id).where(used))
    return StoredRows._make([*table[:, np.argsort(table[1], kind="stable")], dict(machines.all())])


def add(
    conn: Connection, at: datetime, actor: Actor, note: dict[str, Any], seals: list[dict[str, Any]]
) -> int:
    """Record a filling in, and return its ledger entry. The caller holds the imports and ledger locks."""
    return ledger.append(conn, at, actor, "fill", note, {t.detail_seals: seals}).entry


def origin(conn: Connection, number: int) -> str:
    return str(conn.scalar(select(_i.origin).filter_by(id=number)))
