"""Undoing a void, with a name and a reason."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from sqc.errors import InputError, NotFoundError, StateError
from sqc.model import Actor, Entry, Import, Ints, Record
from sqc.service.alerts.incidents import required
from sqc.service.app import App
from sqc.service.ingest import own_imports, rejoining
from sqc.service.ingest.across_files import is_joined
from sqc.service.ingest.arrival import Arrival
from sqc.service.ingest.importing import ingest
from sqc.service.ingest.stand_ins import with_stand_ins
from sqc.service.ingest.void import locate
from sqc.store import Connection
from sqc.store.db import staging
from sqc.store.db.database import lock
from sqc.store.imports import entries, files, imports, lineage
from sqc.store.imports.imports import Ranges
from sqc.store.rows import blocks, restores, voids
from sqc.store.rows.details import DetailWriter
from sqc.text import import_text


class Restored(Record):
    what: str
    rows: int  # that count again
    left_out: int = 0  # still withdrawn, since rows stored later stand in their place
    import_id: int | None = None  # the import that stored the copies; None in a dry run


def restore_file(
    app: App, file: str, actor: Actor, reason: str, source: str | None = None, *, dry_run: bool = False
) -> Restored:
    """Undo the void of a file or, if it has none, those of its single rows."""
    with app.db.long_write() as conn:
        found = locate(conn, file, source)
        job = _Restore(conn, app, actor, reason, dry_run)
        if (void := lineage.void_of(conn, found.id)) is None:
            return job.rows(found.name, _own_rows(conn, voids.same_file(conn, found.id)))
        if found.restored_by:
            raise StateError(f"{found.name} was restored already, as import {found.restored_by}.")
        last = entries.as_stored(conn, max(void.note["imports"]))
        if not is_joined(last["progress"]):
            return job.file(void, last)
    return _read_again(app, last, void, actor, job.reason, dry_run)


def restore_lines(
    app: App,
    file: str,
    lines: voids.Pairs,
    actor: Actor,
    reason: str,
    source: str | None = None,
    *,
    dry_run: bool = False,
) -> Restored:
    """Bring back the withdrawn rows of some lines of a file."""
    with app.db.long_write() as conn:
        found = locate(conn, file, source)
        _require_valid(conn, found)
        rows = [row.ref for row in lineage.rows_on_lines(conn, found.id, lines)]
        what = f"{found.name}, {import_text.ranges(lines, found.name)}"
        return _Restore(conn, app, actor, reason, dry_run).rows(what, np.array(rows, np.int64))


def restore_rows(
    app: App, numbers: voids.Pairs, actor: Actor, reason: str, *, dry_run: bool = False
) -> Restored:
    """Bring back withdrawn rows by sqc's own numbers."""
    with app.db.long_write() as conn:
        rows = imports.spelt_out(voids.stored_among(conn, numbers))
        return _Restore(conn, app, actor, reason, dry_run).rows(f"rows {import_text.listed(numbers)}", rows)


def _require_valid(conn: Connection, found: Import) -> None:
    if lineage.void_of(conn, found.id) and not found.restored_by:
        raise StateError(f"All of {found.name} is voided. Restore the file, and void what should stay out.")


def _own_rows(conn: Connection, numbers: Collection[int]) -> Ints:
    return imports.spelt_out(imports.held(conn, voids.with_ancestors(conn, numbers)))


def _read_again(
    app: App, last: dict[str, Any], void: Entry, actor: Actor, reason: str, dry_run: bool
) -> Restored:
    """In a layout that joins files, other files have since made rows without this one. No copy fits those."""
    with app.db.read() as conn, files.extracted(conn, last["sha256"]) as path:
        source = rejoining.source_that_read(conn, app, path, last, void.note["imports"])
        content = path.read_bytes()
    with files.temporary([content]) as path:
        arrival = Arrival(
            path,
            source,
            last["name"],
            last["origin"],
            history=bool(last["history"]),
            restore=True,
            reason=reason,
            dry_run=dry_run,
        )
        totals = ingest(app, arrival, actor)
    if totals.refused:
        raise InputError(totals.problems[0].message)
    number = None if dry_run else totals.imports[0]
    conflicts = max(totals.rejected - last["rejected"], 0)
    return Restored(what=last["name"], rows=totals.added, left_out=conflicts, import_id=number)


class _Restore:
    def __init__(self, conn: Connection, app: App, actor: Actor, reason: str, dry_run: bool) -> None:
        self._conn, self._app, self._actor, self._dry_run = conn, app, actor, dry_run
        self.reason = reason
        if not dry_run:
            required(actor.name, "name")
            self.reason = required(reason, "reason")
        self._copies, self._heirs = restores.copies(conn), restores.heirs(conn)
        self._number, self._first_row = imports.next_id(conn), imports.next_row(conn)

    def file(self, void: Entry, last: dict[str, Any]) -> Restored:
        """A new import takes the place of the voided ones. Rows that were voided singly stay out."""
        conn, numbers = self._conn, void.note["imports"]
        held = np.union1d(imports.spelt_out(imports.held(conn, numbers)), lineage.voided_by(conn, void.entry))
        held = np.unique(self._copies.latest(held))
        gone = {row: its for row, its in restores.voids_of(conn, held).items() if its.note["imports"]}
        rows, done = self._without_stand_ins(last["name"], gone)
        if self._dry_run:
            return done
        stored = self._copy(rows, lineage.same_lines(conn, last["id"]))
        own = imports.merged(imports.as_ranges(np.setdiff1d(held, rows)), self._as_copies(rows, rows))
        row: dict[str, Any] = last | {
            "id": self._number,
            "base": last["id"],
            "resumed": 1,
            "added": len(rows),
        }
        row |= {"duplicates": max(last["added"] + last["duplicates"] - len(rows), 0), "warnings": []}
        if lineage.last_from(conn, last["origin"]) != last["id"]:
            # The file that is in that place now must stay its last.
            row["origin"] = f"{last['origin']} (restored)"
        lock(conn, "ledger")
        imports.add(conn, self._app.now(), self._actor, row, file=None, holdings=own, **stored)
        return self._record(done, rows, numbers)

    def rows(self, what: str, given: Ints) -> Restored:
        """The copies belong to the files that held the rows. The import that stores them holds none."""
        conn = self._conn
        found = restores.voids_of(conn, np.unique(self._copies.latest(given)))
        holders = self._valid_holders(np.array(sorted(found), np.int64))
        held = {row for rows in holders.values() for row in rows.tolist()}
        gone = {row: void for row, void in found.items() if row in held and lineage.can_be_undone(void)}
        if not gone:
            raise NotFoundError(
                f"{what}: no row there can be restored. It must have been voided by a person, and not be "
                "replaced, restored already, or of a file that is voided."
            )
        rows, done = self._without_stand_ins(what, gone)
        if self._dry_run:
            return done
        like = entries.as_stored(conn, min(holders))
        row = like | {"name": f"rows restored to {like['name']}", "added": len(rows), "warnings": []}
        row |= {"origin": f"{entries.RESTORED}{self._number}", "distinctive": 0}
        text = f"Import {self._number} stores withdrawn rows of other files again.\n"
        stored = self._copy(rows)
        lock(conn, "ledger")
        own_imports.enter(conn, self._app, self._actor, row, text, **stored)
        return self._record(done, rows)

    def _without_stand_ins(self, what: str, gone: dict[int, Entry]) -> tuple[Ints, Restored]:
        taken = with_stand_ins(self._conn, self._app.settings, gone)
        if gone and len(taken) == len(gone):
            raise StateError(
                f"{what}: import {min(taken.values())} has since stored rows in the place of these, so they "
                "would count twice. Void those first."
            )
        rows = np.array(sorted(gone.keys() - taken.keys()), np.int64)
        return rows, Restored(what=what, rows=len(rows), left_out=len(taken))

    def _copy(self, rows: Ints, taken_over: Collection[int] = ()) -> dict[str, Any]:
        """Store the copies. Those of the imports `taken_over` name the new import as theirs."""
        seals, kept, first = blocks.Seals(), DetailWriter(self._conn), self._first_row
        for block in restores.as_stored(self._conn, rows):
            if (number := int(block.numbers["import_id"][0])) in taken_over:
                block.numbers["import_id"][:] = number = self._number
            seals.add(block, first)
            with staging.step(self._conn):
                blocks.insert(self._conn, block, first)
            if block.details:
                kept.add(
                    number, np.arange(first, first + len(block)), block.numbers["machine_id"], block.details
                )
            first += len(block)
        return {"seals": seals, "detail_seals": kept.seals}

    def _valid_holders(self, rows: Ints) -> dict[int, Ints]:
        """The imports that hold these rows and are not voided. A restored one is known by its heir."""
        found: dict[int, Ints] = defaultdict(lambda: rows[:0])
        for number, own in restores.holders(self._conn, rows).items():
            heir = self._heirs.get(number, number)
            found[heir] = np.union1d(found[heir], own)
        return {number: found[number] for number in voids.not_voided(self._conn, found)} if found else {}

    def _as_copies(self, some: Ints, rows: Ints) -> Ranges:
        return imports.as_ranges(self._first_row + np.searchsorted(rows, some))

    def _record(self, done: Restored, rows: Ints, voided: Sequence[int] = ()) -> Restored:
        holdings = {n: self._as_copies(own, rows) for n, own in self._valid_holders(rows).items()}
        note = {"what": done.what, "reason": self.reason, "import": self._number, "imports": voided}
        note |= {"left_out": done.left_out, "of": [] if voided else sorted(holdings)[:10]}
        restores.add(self._conn, self._app.now(), self._actor, note, rows, self._first_row, holdings)
        return done.model_copy(update={"import_id": self._number})
