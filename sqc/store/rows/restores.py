"""Bringing voided rows back. A void is final, so a restore stores a copy of each row under a new number.

A `restore` entry of the ledger lists the rows that it copied. Their copies follow its `first_row`, in order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, select

from sqc.model import Actor, Entry, Ints
from sqc.store.db import tables as t
from sqc.store.imports import imports
from sqc.store.imports.imports import Ranges
from sqc.store.ledger import ledger
from sqc.store.rows import details
from sqc.store.rows.blocks import SEAL_VERSIONS, Block

_r = t.inspections.c
_BLOCK_ROWS = 50_000


@dataclass(frozen=True)
class Copies:
    """Which rows were restored, and as which."""

    runs: Ints  # in rising order: the first and the last of some rows, and the first of their copies

    @property
    def originals(self) -> Ranges:
        return imports.merged(self.runs[:, :2])

    def latest(self, rows: Ints) -> Ints:
        """Each row's last copy, or else the row itself."""
        rows = rows.copy()
        while len(self.runs):
            first, last, copy = self.runs[np.searchsorted(self.runs[:, 0], rows, "right") - 1].T
            if not (copied := (first <= rows) & (rows <= last)).any():
                break
            rows[copied] += (copy - first)[copied]
        return rows


def copies(conn: Connection) -> Copies:
    runs = []
    for entry in ledger.entries(conn, ["restore"]):
        copy = entry.note["first_row"]
        for first, last in entry.note["copied"]:
            runs.append((first, last, copy))
            copy += last - first + 1
    return Copies(np.array(sorted(runs), np.int64).reshape(-1, 3))


def heirs(conn: Connection) -> dict[int, int]:
    """For each voided import that was restored, the import that has since stood for it."""
    found: dict[int, int] = {}
    for entry in reversed(list(ledger.entries(conn, ["restore"]))):
        found |= dict.fromkeys(entry.note["imports"], found.get(entry.note["import"], entry.note["import"]))
    return found


def voids_of(conn: Connection, rows: Ints) -> dict[int, Entry]:
    """The void of each of these rows that has one."""
    if not len(rows):
        return {}
    marks, wanted = t.voided_rows.c, set(rows.tolist())
    query = select(marks.row_id, marks.entry).where(marks.row_id.between(min(wanted), max(wanted)))
    found = {row: entry for row, entry in conn.execute(query) if row in wanted}
    entries = {number: ledger.entry(conn, number) for number in set(found.values())}
    return {row: entries[number] for row, number in found.items()}


def as_stored(conn: Connection, rows: Ints) -> Iterator[Block]:
    """Rows with their details, in blocks of one import each. `rows` are rising."""
    numbers, texts = SEAL_VERSIONS[-1].numbers, SEAL_VERSIONS[-1].texts
    query = select(*(_r[name] for name in (*numbers, *texts))).order_by(_r.id)
    for start in range(0, len(rows), _BLOCK_ROWS):
        some = rows[start : start + _BLOCK_ROWS]
        runs = imports.as_ranges(some).tolist()
        found = [row for run in runs for row in conn.execute(query.where(_r.id.between(*run)))]
        columns = dict(zip((*numbers, *texts), zip(*found, strict=True), strict=True))
        block = Block(
            {name: np.array(columns[name], np.int64) for name in numbers},
            {name: pa.array(columns[name], pa.string()) for name in texts},
        )
        edges = np.flatnonzero(np.diff(block.numbers["import_id"])) + 1
        for places in np.split(np.arange(len(some)), edges):
            own = block.take(places)
            yield Block(own.numbers, own.texts, details.read(conn, some[places]) or None)


def holders(conn: Connection, rows: Ints) -> dict[int, Ints]:
    """The imports that hold some of these rising rows, each with those rows."""
    if not len(rows):
        return {}
    held = t.holdings.c
    query = select(held.import_id).where(held.last_row >= int(rows[0]), held.first_row <= int(rows[-1]))
    found = {n: rows[imports.within(rows, imports.held(conn, [n]))] for n in set(conn.scalars(query))}
    return {number: own for number, own in found.items() if len(own)}


def add(
    conn: Connection,
    at: datetime,
    actor: Actor,
    note: dict[str, Any],
    copied: Ints,
    first_row: int,
    holdings: dict[int, Ranges],
) -> int:
    """Record a restore, after the import that stored its rows. `holdings` are what other imports gain."""
    note = {"rows": len(copied), **note, "copied": imports.as_ranges(copied).tolist(), "first_row": first_row}
    gained = (
        {"import_id": number, "first_row": first, "last_row": last}
        for number in sorted(holdings)
        for first, last in holdings[number].tolist()
    )
    return ledger.append(conn, at, actor, "restore", note, {t.holdings: gained}).entry
