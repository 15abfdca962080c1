"""Imports as people see them, with what has become of each since."""

import json
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from itertools import islice
from typing import Any

from sqlalchemy import Connection, Row, Select, select

from sqc.model import Import, from_micros
from sqc.store.db import tables as t
from sqc.store.db.database import storable
from sqc.store.imports import entries, imports
from sqc.store.ledger import ledger, source_names
from sqc.store.rows import restores, voids

_i = t.imports.c


def get(conn: Connection, number: int) -> Import | None:
    row = conn.execute(_select().where(_i.id == ledger.bounded(number))).first()
    return _Fates(conn).of(row) if row else None


def find(
    conn: Connection,
    source: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    name: str | None = None,
    sha256: str | None = None,
    troubled: bool = False,
    last_readings: bool = False,
    limit: int | None = None,
    offset: int = 0,
    newest_first: bool = False,
) -> Iterator[Import]:
    """Imports from `start` to before `end`.

    `troubled` keeps those that were refused or had rows rejected, and were not fixed before `end`.
    `last_readings` leaves out those of a file that was read again before `end`, as a growing one is.
    """
    query = ledger.between(_select(), _i.at, start, end).order_by(_i.id.desc() if newest_first else _i.id)
    if source is not None:
        query = query.where(_i.source.in_(source_names.of(conn, storable(source))))
    for column, value in ((_i.name, name), (_i.sha256, sha256)):
        if value is not None:
            query = query.where(column == storable(value))
    if last_readings:
        later = t.imports.alias("later").c
        continued = ledger.between(select(later.base).where(later.base.is_not(None)), later.at, start, end)
        query = query.where(_i.id.not_in(continued))
    fixed = imports.fixes(conn, end) if troubled else {}
    if troubled:
        query = query.where(imports.TROUBLED)
    skipped = ledger.bounded(offset) if fixed else 0
    query = query.offset((ledger.bounded(offset) - skipped) or None)
    query = query.limit(limit and ledger.bounded(limit + skipped + len(fixed)))
    rows = ledger.stream(conn, query) if limit is None else conn.execute(query).all()
    kept = islice((row for row in rows if row.id not in fixed), skipped, None)
    return map(_Fates(conn).of, islice(kept, limit and ledger.bounded(limit)))


def _select() -> Select[*tuple[Any, ...]]:
    shown = [column for column in _i if column.name in Import.model_fields]
    void = select(t.voided_imports.c.entry).where(t.voided_imports.c.import_id == _i.id).scalar_subquery()
    query = select(*shown, _i.origin, void.label("void"), t.ledger.c.actor.label("by"), t.ledger.c.os_user)
    return query.join_from(t.imports, t.ledger, t.ledger.c.entry == _i.entry)


class _Fates:
    def __init__(self, conn: Connection) -> None:
        self._conn = conn

    @cached_property
    def _fixes(self) -> dict[int, int]:
        return imports.fixes(self._conn)

    @cached_property
    def _replaced(self) -> dict[int, int]:
        notes = (entry.note for entry in ledger.entries(self._conn, ["void"]))
        return {note["replaced_by"]: note["rows"] for note in notes if "replaced_by" in note}

    @cached_property
    def _replacements(self) -> dict[int, int]:
        return {e.note["replaces"]: e.note["import"] for e in ledger.entries(self._conn, ["replace"])}

    @cached_property
    def _heirs(self) -> dict[int, int]:
        return restores.heirs(self._conn)

    def of(self, row: Row[*tuple[Any, ...]]) -> Import:
        values = {**row._asdict(), "at": from_micros(row.at), "warnings": json.loads(row.warnings)}
        values["voided"] = values.pop("void") is not None
        if values["voided"]:
            kept, withdrawn, holders = voids.outcome(self._conn, row.id)
            values |= {"voided": bool(withdrawn or not kept), "kept": kept, "kept_by": holders}
            values["restored_by"] = self._heirs.get(row.id)
        if row.refusal is not None or row.rejected:
            values["fixed_by"] = self._fixes.get(row.id)
        values |= {"replaced_by": self._replacements.get(row.id), "kind": _kind(values.pop("origin"))}
        return Import(**values, replaced=self._replaced.get(row.id, 0))


def _kind(origin: str) -> str:
    kinds = {entries.SAMPLE: "sample", entries.RESTORED: "restored", entries.REJOINED: "rejoined"}
    return next((kind for start, kind in kinds.items() if origin.startswith(start)), "file")
