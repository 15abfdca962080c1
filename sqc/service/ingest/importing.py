"""One file, one transaction: choosing how to read it, and entering the result in the ledger."""

import hashlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sqc import readers
from sqc.errors import InputError, UnstorableError, UsageError
from sqc.model import Actor, Batch, Problem, Totals, name_key, place
from sqc.service.app import App
from sqc.service.ingest import refused
from sqc.service.ingest.arrival import (
    Arrival,
    Copy,
    copied,
    copied_or_empty,
    nothing_new_yet,
    reading_rules,
    same_bytes,
    shorter_version,
)
from sqc.service.ingest.duplicates import Ambiguous, DuplicateFinder
from sqc.service.ingest.left_out import reached_by, rejected_machines
from sqc.service.ingest.loading import Load, prefetched, read_before
from sqc.settings import Settings, Source
from sqc.store import Connection
from sqc.store.db.database import lock
from sqc.store.imports import files, imports
from sqc.store.imports.imports import NO_RANGES, EarlierImport, Ranges
from sqc.store.ledger import roster
from sqc.store.rows import voids
from sqc.text import display

MOST_PROBLEMS_LISTED = 10_000  # for one file; all are stored, and `sqc imports show` lists them


def source_for(
    settings: Settings, path: Path, name: str | None = None, otherwise: Source | None = None
) -> Source:
    """The source that is named, the only one, or the one whose inbox holds the file."""
    if name is not None:
        return settings.source(name)
    sources = list(settings.all_sources)
    if len(sources) > 1:
        inside = path.resolve().is_relative_to
        sources = [s for s in sources if s.inbox and inside(settings.resolve(s.inbox).resolve())]
        sources = [s for s in sources if any(path.match(pattern) for pattern in s.pattern)]
    if len(sources) != 1:
        if otherwise is not None:
            return otherwise
        known = ", ".join(source.name for source in settings.all_sources)
        raise UsageError(f"{path}: say which source it is, with --source. The settings have: {known}.")
    return sources[0]


def ingest(app: App, arrival: Arrival, actor: Actor) -> Totals:
    """Store a file. One that is refused changes no count, and is recorded with its bytes and the cause."""
    settings_id = 0 if arrival.dry_run else app.record_settings(actor)
    try:
        with copied(arrival) as copy:
            job = _FileImport(
                app, arrival, actor, copy, settings_id, reading_rules(app.settings, arrival.source)
            )
            try:
                return job.store()
            except InputError as refusal:
                cause = str(refusal)
            except UnstorableError as error:
                cause = f"{copy.name}: {error} Shorten or correct it."
            return _refused(copy.name, cause) if arrival.dry_run else job.refuse(cause)
    except InputError as unreadable:
        return _refused(arrival.name or arrival.path.name, str(unreadable))


def record_unread(app: App, arrival: Arrival, actor: Actor, cause: str) -> None:
    """Record as refused a file for which `ingest` recorded nothing, so that its machines are not judged."""
    settings_id, reading = app.record_settings(actor), reading_rules(app.settings, arrival.source)
    with copied_or_empty(arrival) as copy:
        _FileImport(app, arrival, actor, copy, settings_id, reading).refuse(cause)


@dataclass(frozen=True)
class _ReadingPlan:
    """What earlier passes have found out about how to read the file."""

    resume: bool = True
    keep: bool = False  # doubtful rows are new
    grown_from: EarlierImport | None = None  # the file holds this one's rows first, though not its bytes


class _RollBack(Exception):
    """Undoes the transaction of a dry run, or of a reading that found nothing new."""

    def __init__(self, totals: Totals) -> None:
        self.totals = totals


@dataclass(frozen=True)
class _FileImport:
    app: App
    arrival: Arrival
    actor: Actor
    copy: Copy
    settings_id: int
    reading: str

    def store(self) -> Totals:
        plan = _ReadingPlan()
        while True:
            try:
                with self.app.db.write("imports") as conn:
                    totals = self._store(conn, plan)
                    if self.arrival.dry_run:
                        raise _RollBack(totals)
                    return totals
            except _RollBack as undone:
                return undone.totals
            except readers.CannotResume:
                plan = replace(plan, resume=False)
            except Ambiguous as doubt:
                if plan.grown_from is None and (earlier := self._saved_again()):
                    plan = replace(plan, grown_from=earlier)
                elif self.arrival.source.repeats == "keep":
                    plan = replace(plan, keep=True)
                else:
                    raise InputError(
                        f"{self.copy.name}, {place(doubt.line)}: this row equals one already stored "
                        f"({doubt.stored_in}), and no id, serial or fine enough time says whether it is the "
                        'same. Set `repeats` for this source: "keep" if each file holds new production, or '
                        '"skip" if files overlap.'
                    ) from None

    def refuse(self, cause: str) -> Totals:
        with self.app.db.write("imports", "ledger") as conn:
            source, copy = self.arrival.source.name, self.copy
            before = imports.earlier(conn, source, 1, sha256=copy.sha256, origin=copy.origin)
            last = imports.earlier(conn, source, 1, origin=copy.origin)
            if not copy.size and before != last:
                before = []  # having no bytes does not make it the file that was refused back then
            if before and before[0].refusal == cause:
                return _refused(copy.name, cause, before[0].id)
            row = self._imports_row(imports.next_id(conn), None, Totals(), refusal=cause)
            # A refused log that goes on growing must not be stored whole each time.
            prefix = copy.begins_with(last)
            file = self._keep_bytes(conn, prefix)
            is_counted = bool(before and before[0].refusal) or same_bytes(conn, self.arrival, copy)
            # The last line of a new file may yet settle what made the rest unreadable.
            is_early = copy.cut and not last
            left_out = []
            if not (is_counted or is_early or self.arrival.history):
                left_out = refused.left_out(conn, self.arrival, copy, prefix.size if prefix else 0)
            imports.add(conn, self.app.now(), self.actor, row, file=file, left_out=left_out)
        return _refused(copy.name, cause, row["id"])

    def _store(self, conn: Connection, plan: _ReadingPlan) -> Totals:
        base = same_bytes(conn, self.arrival, self.copy)
        if base is not None and base.voided:
            corrected = base.reading != self.reading and not self.arrival.from_inbox
            if not (self.arrival.restore or corrected):
                warning = f"{self.copy.name}: this file was voided, so it stays out. --restore reads it in."
                rows = base.added + base.duplicates + base.excluded + base.rejected
                return Totals(excluded=rows, warnings=[warning])
            base = None
        elif base is None:
            if self.arrival.still_growing and nothing_new_yet(conn, self.arrival, self.copy):
                return Totals()
            base = shorter_version(conn, self.arrival, self.copy)
        elif base.reading == self.reading and not base.rejected:
            return self._unchanged(conn, base)
        return self._read(conn, base, plan)

    def _unchanged(self, conn: Connection, base: EarlierImport) -> Totals:
        totals = Totals(duplicates=base.added + base.duplicates, excluded=base.excluded, imports=[base.id])
        if not base.distinctive and totals.duplicates and self.arrival.source.repeats != "skip":
            totals.warnings.append(
                f"{self.copy.name}: taken for the file of import {base.id}, read again. If it is new "
                'production, give it another name and set `repeats` to "keep".'
            )
        if base.origin != self.copy.origin:
            totals.imports[0] = number = imports.next_id(conn)
            row = self._imports_row(
                number, base, totals, distinctive=int(base.distinctive), progress=base.progress
            )
            lock(conn, "ledger")
            imports.add(conn, self.app.now(), self.actor, row, file=None)
        return totals

    def _read(self, conn: Connection, prefix: EarlierImport | None, plan: _ReadingPlan) -> Totals:
        """Read the file. `prefix` is an earlier import whose bytes it equals or begins with."""
        base = plan.grown_from or prefix
        again = prefix is not None and prefix.size == self.copy.size
        resumed = prefix if prefix and plan.resume and not again and prefix.reading == self.reading else None
        resumed = resumed if resumed and resumed.bookmark and not plan.grown_from else None
        known_lines = base.taken if base else NO_RANGES
        warnings, cut = [], None
        if (
            prefix
            and not (again or plan.grown_from)
            and prefix.bookmark
            and (cut := readers.cut_line(self.copy.path, prefix.bookmark))
        ):
            known_lines, resumed = self._withdraw_cut_line(conn, prefix, cut, known_lines), None
        if prefix and prefix.reading != self.reading and len(known_lines):
            warnings.append(
                f"{self.copy.name}: rows stored under the earlier settings stay as they were read. "
                "To read them anew, void the file and import it again."
            )
        repeats = "keep" if plan.keep else "skip" if self.arrival.source.repeats == "skip" else None
        finder = DuplicateFinder(
            conn,
            self.copy.name,
            self.app.settings.zone_of(self.arrival.source),
            lambda: imports.held(conn, imports.ancestry(conn, base.id)) if base else NO_RANGES,
            repeats,
            # If a longer version is stored already, it may hold what seems appended here.
            grown=base is not None and not again and not imports.has_grown(conn, base),
            restoring=self.arrival.restore,
        )
        load = Load(conn, self.arrival, self.app.now(), finder, reached_by(base, cut) if base else [])
        reading = self._reading(self.copy.path, resumed.bookmark if resumed else None)
        before = plan.grown_from
        load.run(reading, known_lines, before.added + before.duplicates if before else None)
        named_after_file = "machine" not in reading.columns and not self.arrival.source.machine
        totals = Totals(
            added=load.added,
            duplicates=load.duplicates + (resumed.added + resumed.duplicates if resumed else 0),
            excluded=load.excluded + (resumed.excluded if resumed else 0),
            rejected=load.rejected + (resumed.rejected if resumed else 0),
            warnings=[*warnings, *reading.warnings],
            imports=[load.number],
        )
        if prefix and again and not load.added and self._as_before(prefix, totals):
            totals.imports[0] = prefix.id
            raise _RollBack(self._with_problems(conn, totals))
        taken = load.taken if plan.grown_from else [known_lines, *load.taken]
        row = self._imports_row(
            load.number,
            base,
            totals,
            resumed=int(resumed is not None),
            distinctive=int(not named_after_file and (load.distinctive or bool(base and base.distinctive))),
            progress=imports.progress(reading.bookmark, imports.merged(*taken), **load.left_out.progress),
        )
        file = self._keep_bytes(conn, prefix)
        left_out = [] if self.arrival.history else load.left_out.result(imports.merged(*finder.found))
        lock(conn, "ledger")
        imports.add(
            conn,
            self.app.now(),
            self.actor,
            row,
            file=file,
            catalogue=load.catalogue,
            seals=load.seals,
            holdings=load.holdings,
            rejections=load.rejections,
            newest=load.newest,
            left_out=left_out,
        )
        if load.added and not self.arrival.history:
            roster.bring_back(conn, self.app.now(), load.machines)
        roster.bring_back(conn, self.app.now(), rejected_machines(left_out))
        return self._with_problems(conn, totals)

    def _as_before(self, earlier: EarlierImport, totals: Totals) -> bool:
        was = earlier.origin, earlier.reading, earlier.rejected
        return was == (self.copy.origin, self.reading, totals.rejected)

    def _withdraw_cut_line(self, conn: Connection, prefix: EarlierImport, line: int, known: Ranges) -> Ranges:
        """Void a last line that was read half written, such as `M1,500,1` for `M1,500,12`."""
        if len(rows := voids.on_lines(conn, [prefix.id], [(line, line)])):
            lock(conn, "ledger")
            note = {
                "what": f"{prefix.name}, {place(line)}",
                "reason": "the line was unfinished when it was read",
            }
            voids.add(conn, self.app.now(), Actor.service(), note, rows)
        return np.minimum(known[known[:, 0] < line], line - 1)

    def _saved_again(self) -> EarlierImport | None:
        """The last file from this place, if this one begins with its rows, as a growing workbook does."""
        with self.app.db.read() as conn:
            found = imports.earlier(conn, self.arrival.source.name, 1, origin=self.copy.origin, refusal=None)
            if not found or found[0].voided or found[0].reading != self.reading:
                return None
            earlier, path = found[0], self.copy.path.with_name("earlier")
            with path.open("wb") as file:
                file.writelines(files.original(conn, earlier.sha256))
        before, _ = _fingerprint(self._reading(path), earlier)
        now, longer = _fingerprint(self._reading(self.copy.path), earlier)
        return earlier if before == now and (longer or earlier.distinctive) else None

    def _reading(self, path: Path, bookmark: dict[str, Any] | None = None) -> readers.Reading:
        return readers.read(
            path,
            self.copy.name,
            self.arrival.source,
            zone=self.app.settings.zone_of(self.arrival.source),
            now=self.app.now(),
            fallback_machine=self.arrival.fallback_machine,
            resume=bookmark,
        )

    def _keep_bytes(self, conn: Connection, prefix: EarlierImport | None) -> dict[str, Any] | None:
        copy = self.copy
        if files.known(conn, copy.sha256):
            return None
        with ThreadPoolExecutor(1) as helper:
            chunks = prefetched(helper, files.compressed(copy.path, prefix.size if prefix else 0))
            return files.keep(conn, copy.sha256, copy.size, prefix.sha256 if prefix else None, chunks)

    def _imports_row(
        self, number: int, base: EarlierImport | None, totals: Totals, **differing: Any
    ) -> dict[str, Any]:
        of_file = ("name", "origin", "modified", "sha256", "size", "opening")
        return {
            **{key: getattr(self.copy, key) for key in of_file},
            **totals.model_dump(include={"added", "duplicates", "excluded", "rejected", "warnings"}),
            "id": number,
            "source": self.arrival.source.name,
            "settings_id": self.settings_id,
            "reading": self.reading,
            "history": int(self.arrival.history),
            "refusal": None,
            "family": base.family if base else number,
            "base": base and base.id,
            "resumed": 0,
            "distinctive": 0,
            "progress": imports.progress(None),
            **differing,
        }

    def _with_problems(self, conn: Connection, totals: Totals) -> Totals:
        number = totals.imports[0]
        listed = islice(imports.problems(conn, number, self.copy.name), MOST_PROBLEMS_LISTED)
        totals.problems.extend(sorted(listed, key=lambda problem: problem.line or 0))
        if totals.rejected > MOST_PROBLEMS_LISTED:
            more = display.count(totals.rejected - MOST_PROBLEMS_LISTED, "more rejected row")
            where = "" if self.arrival.dry_run else f" `sqc imports show {number}` lists them all."
            totals.warnings.append(f"{self.copy.name}: {more}.{where}")
        return totals


def _refused(name: str, cause: str, *numbers: int) -> Totals:
    return Totals(refused=1, problems=[Problem(file=name, line=None, message=cause)], imports=list(numbers))


def _fingerprint(batches: Iterable[Batch], earlier: EarlierImport) -> tuple[str, bool]:
    """A digest of the rows that stand where an earlier import's did, and whether there are more."""
    digest, taken, rows, more = hashlib.sha256(), earlier.taken, earlier.added + earlier.duplicates, False
    for batch in batches:
        names = np.array([hash(name_key(name)) for name in batch.machine.values], np.int64)
        times = np.zeros(len(batch), np.int64) if batch.at is None else batch.at
        table = np.column_stack([names[batch.machine.codes], times, batch.inspected, batch.defects])
        known = read_before(batch, taken, rows)
        digest.update(table[known].tobytes())
        rows, more = rows - int(known.sum()), more or not known.all()
        if more and not rows:
            break
    return digest.hexdigest(), more
