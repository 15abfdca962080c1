"""What is done with the stored rows that a file changes: they are replaced, or they stay and it conflicts."""

from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property
from typing import Any

import numpy as np

from sqc.model import SHEET_STRIDE, Actor, Change, Flag, from_micros
from sqc.service.ingest.pairing import Revision
from sqc.store import Connection
from sqc.store.imports import imports, matches, versions
from sqc.store.imports.imports import EarlierImport
from sqc.store.imports.versions import Row
from sqc.store.rows import voids
from sqc.text.display import out_of

_MOST_IN_THE_LEDGER = 100  # changes spelt out; the entry covers every withdrawn row all the same
MOST_LISTED = 10_000


@dataclass
class Corrections:
    """The file's rows that are settled before it is read. Each is known by its line, or its slot."""

    replacing: bool
    same: dict[int, int]
    changed: dict[int, Row]
    removed: list[Row]
    complete: bool = False  # every other row is new

    @classmethod
    def of(
        cls, conn: Connection, found: Revision | None, prefix: EarlierImport | None, replacing: bool
    ) -> "Corrections":
        """Those that were just found, and those that the file's earlier reading left unsettled."""
        found, waiting = found or Revision(), prefix.unsettled if prefix else []
        numbers = imports.as_ranges(np.array([row for _, row in waiting], np.int64))
        standing = {row.ref: row for row in versions.numbered(conn, numbers) if not row.voided}
        before = [(line, standing[row]) for line, row in waiting if row in standing]
        return cls(
            replacing,
            {new.ref: old.ref for old, new in found.same},
            {line: old for line, old in before if line} | {new.ref: old for old, new in found.changed},
            [old for line, old in before if not line] + found.removed,
            found.complete,
        )

    @classmethod
    def none(cls) -> "Corrections":
        """For rows that are known to be new."""
        return cls(False, {}, {}, [], complete=True)

    def __post_init__(self) -> None:
        self.seen: list[tuple[Row, Row]] = []  # each changed row that was read, after the stored one

    @cached_property
    def outdated(self) -> list[int]:
        return [row.ref for row in (*self.changed.values(), *self.removed)]

    @property
    def progress(self) -> dict[str, Any]:
        """What a later reading needs in order to settle them. A removed row has the line 0."""
        left = [*((line, row.ref) for line, row in self.changed.items()), *((0, r.ref) for r in self.removed)]
        return {"unsettled": left} if left and not self.replacing else {}

    def listed(self, conn: Connection, file: str, machines: dict[int, str], zone: tzinfo) -> list[Change]:
        pairs: list[tuple[Row, Row | None]] = [*self.seen, *((row, None) for row in self.removed)]
        return [
            Change(
                file=file,
                line=new and new.line % SHEET_STRIDE,
                row=old.ref,
                stored_from=matches.where(conn, old.ref),
                before=_in_words(old, new, machines, zone),
                after=new and _in_words(new, old, machines, zone),
            )
            for old, new in pairs[:MOST_LISTED]
        ]

    def withdraw(
        self, conn: Connection, at: datetime, actor: Actor, reason: str, number: int, changes: list[Change]
    ) -> int:
        """Void the outdated rows, just before the entry of the import that replaces them."""
        rows = np.unique([old.ref for old, _ in self.seen] + [row.ref for row in self.removed])
        note = {
            "what": f"rows that {changes[0].file} corrects (import {number})",
            "reason": reason,
            "replaced_by": number,
            "changes": [change.model_dump() for change in changes[:_MOST_IN_THE_LEDGER]],
        }
        voids.add(conn, at, actor, note, rows)
        return len(rows)


def _in_words(row: Row, other: Row | None, machines: dict[int, str], zone: tzinfo) -> str:
    """A row's machine, time and counts, and whatever else differs from the other's."""
    facts = [machines[row.machine_id]]
    if not row.flags & Flag.NO_TIME:
        at = from_micros(row.at).astimezone(zone).replace(tzinfo=None)
        facts.append(at.date().isoformat() if row.flags & Flag.DATE_ONLY else at.isoformat(" "))
    per_unit = bool(row.flags & Flag.PER_UNIT)
    facts.append(out_of(row.defects, row.inspected, per_unit) + " defective" * (not per_unit))
    for label, name in (("id", "key"), ("serial", "serial"), ("lot", "lot"), ("reason", "reason")):
        if (value := getattr(row, name)) and (other is None or value != getattr(other, name)):
            facts.append(f"{label} {value}")
    facts += [f"{name} {value}" for name, value in row.labels if other and (name, value) not in other.labels]
    return ", ".join(facts)
