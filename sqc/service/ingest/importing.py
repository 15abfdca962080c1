"""One file, one transaction: choosing how to read it, and entering the result in the ledger."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from sqc import readers
from sqc.errors import InputError, UnstorableError, UsageError
from sqc.model import Actor, Problem, Totals, place
from sqc.readers.formats.qdas import pairs
from sqc.service.app import App
from sqc.service.ingest import folders, qdas_pairs, refused
from sqc.service.ingest.across_files import AcrossFiles, is_joined
from sqc.service.ingest.arrival import (
    Arrival,
    Copy,
    copied,
    copied_or_empty,
    former_source,
    last_version,
    nothing_new_yet,
    reading_rules,
    same_bytes,
    shorter_version,
)
from sqc.service.ingest.corrections import Corrections
from sqc.service.ingest.doubts import tell_of_doubts
from sqc.service.ingest.duplicates import Ambiguous, DuplicateFinder
from sqc.service.ingest.fixes import fixed_by
from sqc.service.ingest.left_out import reached_by, rejected_machines
from sqc.service.ingest.loading import Load, prefetched
from sqc.service.ingest.review import Plan, Review
from sqc.settings import Settings, Source
from sqc.store import Connection
from sqc.store.db.database import lock
from sqc.store.imports import files, imports, matches
from sqc.store.imports.imports import NO_RANGES, EarlierImport, Ranges
from sqc.store.ledger import ledger, roster, settings_versions, source_names
from sqc.store.rows import voids
from sqc.text import display, import_text

MOST_PROBLEMS_LISTED = 10_000  # for one file; all are stored, and `sqc imports show` lists them
_WHY_REPLACED = {True: "imported with --replace", False: 'the source has corrections = "replace"'}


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
    if pairs.is_half(arrival.path):
        return qdas_pairs.ingest(app, arrival, lambda joined: ingest(app, joined, actor))
    settings_id = 0 if arrival.dry_run else app.record_settings(actor)
    try:
        with copied(arrival) as copy:
            job = _FileImport(
                app, arrival, actor, copy, settings_id, reading_rules(app.settings, arrival.source)
            )
            try:
                return Totals(warnings=folders.check(app, arrival, copy, job.reading)) + job.store()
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


class _ReadAgain(Exception):
    """Undoes the transaction of a trial pass."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan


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
        plan = Plan()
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
            except _ReadAgain as again:
                plan = again.plan

    def refuse(self, cause: str) -> Totals:
        with self.app.db.write("imports", "ledger") as conn:
            source, copy = self.arrival.source.name, self.copy
            before = imports.earlier(conn, source, 1, sha256=copy.sha256, origin=copy.origin)
            last = imports.earlier(conn, source, 1, origin=copy.origin)
            if not copy.size and before != last:
                before = []  # having no bytes does not make it the file that was refused back then
            if before and before[0].refusal == cause:
                return _refused(copy.name, cause, before[0].id)
            row = self._imports_row(conn, None, Totals(), refusal=cause)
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

    def _store(self, conn: Connection, plan: Plan) -> Totals:
        if (
            self.arrival.dry_run
            and settings_versions.current(conn, body := self.app.settings.for_the_record()) is None
        ):
            lock(conn, "ledger")  # the settings may rename a source
            settings_versions.record(conn, self.app.now(), self.actor, body)
        if former := former_source(conn, self.app.settings, self.arrival, self.copy):
            lock(conn, "ledger")
            source_names.inherit(conn, self.app.now(), self.actor, self.arrival.source.name, former)
        base = same_bytes(conn, self.arrival, self.copy)
        if base is not None and base.voided:
            corrected = (base.reading != self.reading or base.unsettled) and not self.arrival.from_inbox
            if not (self.arrival.restore or corrected):
                warning = f"{self.copy.name}: this file was voided, so it stays out. --restore reads it in."
                rows = base.added + base.duplicates + base.excluded + base.rejected
                return Totals(excluded=rows, warnings=[warning])
            base = None
        elif base is None:
            if self.arrival.still_growing and nothing_new_yet(conn, self.arrival, self.copy):
                return Totals()
            base = shorter_version(conn, self.arrival, self.copy)
        elif base.reading == self.reading and not (base.rejected or base.unsettled):
            is_to_compare = self.arrival.replace and is_joined(base.progress)  # it may have dropped rows
            if not is_to_compare:
                return self._unchanged(conn, base)
        return self._read(conn, base, plan)

    def _unchanged(self, conn: Connection, base: EarlierImport) -> Totals:
        totals = Totals(duplicates=base.added + base.duplicates, excluded=base.excluded, imports=[base.id])
        if not base.distinctive and totals.duplicates and self.arrival.source.repeats != "skip":
            totals.warnings.append(
                f"{self.copy.name}: taken for the file of import {base.id}, read again. If it is new "
                'production, give it another name and set `repeats` to "keep".'
            )
        elif (
            base.origin != self.copy.origin
            and totals.duplicates == 1
            and self.arrival.source.repeats != "skip"
        ):
            totals.warnings.append(
                f"{self.copy.name}: taken for {base.name} of import {base.id}, renamed or copied. If it is "
                "new production, give the source a `columns.id`."
            )
        if base.origin != self.copy.origin:
            totals.imports[0] = imports.next_id(conn)
            row = self._imports_row(
                conn, base, totals, distinctive=int(base.distinctive), progress=base.progress
            )
            lock(conn, "ledger")
            imports.add(conn, self.app.now(), self.actor, row, file=None)
            if base.modified != self.copy.modified:  # or it is plainly the same file, renamed
                tell_of_doubts(conn, self.app, self.arrival, totals.warnings)
        return totals

    def _read(self, conn: Connection, prefix: EarlierImport | None, plan: Plan) -> Totals:
        """Read the file. `prefix` is an earlier import whose bytes it equals or begins with."""
        arrival, copy, base = self.arrival, self.copy, plan.version_of or prefix
        again = prefix is not None and prefix.size == copy.size
        same_rules = prefix is not None and prefix.reading == self.reading
        plan = plan.continuing(prefix)
        replacing = arrival.replace or arrival.source.corrections == "replace"
        # Setting `repeats` to "keep" says that the rows which seemed to be corrections are new.
        unsettled = prefix if same_rules or arrival.source.repeats != "keep" else None
        corrections = Corrections.of(conn, plan.revision, unsettled, replacing)
        resumed = prefix if prefix and prefix.bookmark and plan.resume and same_rules and not again else None
        resumed = None if replacing and corrections.changed else resumed
        known_lines, cut, warnings = prefix.taken if prefix else NO_RANGES, None, []
        if prefix and not again and (cut := readers.cut_line(copy.path, prefix.bookmark)):
            known_lines, resumed = self._withdraw_cut_line(conn, prefix, cut, known_lines), None
        if not same_rules and len(known_lines):
            warnings.append(
                f"{copy.name}: rows stored under the earlier settings stay as they were read. "
                "To read them anew, void the file and import it again."
            )
        reading = self._reading(plan, resumed.bookmark if resumed else None)
        across = AcrossFiles(
            conn, reading, prefix, corrections, partial(last_version, conn, arrival, copy), arrival.replace
        )
        batches, passed_over = across.batches(known_lines, self.app.now())
        all_new = plan.keep or plan.beside or across.spans_files
        finder = DuplicateFinder(
            conn,
            copy.name,
            self._zone,
            lambda: imports.held_with_ancestors(conn, prefix),
            lambda: imports.held_with_ancestors(conn, last_version(conn, arrival, copy)),
            "keep" if all_new else "skip" if arrival.source.repeats == "skip" else None,
            # If a longer version is stored already, it may hold what seems appended here.
            grown=prefix is not None and not again and not imports.has_grown(conn, prefix),
            restoring=arrival.restore or across.spans_files,
            corrections=corrections,
            superseded=voids.replaced_from(conn, copy.origin)[0] if matches.any_voided(conn) else NO_RANGES,
        )
        counted = prefix or (None if corrections.changed else base)
        load = Load(conn, arrival, self.app.now(), finder, reached_by(counted, cut) if counted else [])
        whole, ended_early = partial(self._reading, plan), False
        try:
            load.run(batches, passed_over)
        except Ambiguous:
            ended_early = True
        review = Review(
            conn, arrival, copy, plan, load, finder, reading, whole, ended_early, prefix is not None
        )
        if not across.spans_files and (better := review.next_plan()) is not None:
            raise _ReadAgain(better)
        changes = corrections.listed(conn, copy.name, load.catalogue.names, self._zone)
        doubts = list(plan.warnings)
        if not replacing and (dropped := [change for change in changes if change.line is None]):
            doubts.append(import_text.still_counted(copy.name, dropped))
        totals = Totals(
            added=load.added,
            duplicates=load.duplicates + (resumed.added + resumed.duplicates if resumed else 0),
            excluded=load.excluded + (resumed.excluded if resumed else 0),
            rejected=load.rejected + (resumed.rejected if resumed else 0),
            changes=changes if replacing else [],
            warnings=[*doubts, *warnings, *reading.warnings],
            imports=[load.number],
        )
        totals = across.counted(totals)
        if (
            prefix
            and again
            and not (load.added or totals.added or totals.changes)
            and self._as_before(prefix, totals)
        ):
            totals.imports[0] = prefix.id
            raise _RollBack(self._with_problems(conn, totals))
        named_after_file = "machine" not in reading.columns and not arrival.source.machine
        # In an hour that came twice, two files with no defect can have equal bytes.
        by_chance = named_after_file or (reading.repeated_hour and not (load.has_defects or load.labelled))
        notes = load.left_out.progress | corrections.progress | plan.progress
        row = self._imports_row(
            conn,
            base or across.version_of,
            totals,
            resumed=int(resumed is not None),
            distinctive=int(not by_chance and (load.distinctive or bool(base and base.distinctive))),
            progress=imports.progress(
                reading.bookmark,
                imports.merged(known_lines, *([across.taken] if across.applies else load.taken)),
                **notes,
                **across.progress,
            ),
        )
        file = self._keep_bytes(conn, prefix)
        left_out = [] if arrival.history else load.left_out.result(imports.merged(*finder.found))
        lock(conn, "ledger")
        if totals.changes:
            reason = arrival.reason or _WHY_REPLACED[arrival.replace]
            replaced = corrections.withdraw(conn, self.app.now(), self.actor, reason, load.number, changes)
            totals = totals.model_copy(update={"replaced": replaced})
        self._enter(conn, row, load, file, left_out, across.held)
        tell_of_doubts(conn, self.app, arrival, doubts)
        return self._with_problems(conn, totals)

    def _enter(
        self,
        conn: Connection,
        row: dict[str, Any],
        load: Load,
        file: dict[str, Any] | None,
        left_out: list[dict[str, Any]],
        held: Ranges,
    ) -> None:
        now = self.app.now()
        imports.add(
            conn,
            now,
            self.actor,
            row,
            file=file,
            catalogue=load.catalogue,
            seals=load.seals,
            detail_seals=load.details.seals,
            holdings=imports.merged(load.holdings, held),
            rejections=load.rejections,
            newest=load.newest,
            left_out=left_out,
        )
        if not row["rejected"] and (
            fixed := fixed_by(conn, self.arrival, self.copy, load.holdings, row["base"])
        ):
            ledger.append(conn, now, self.actor, "fix", {"import": row["id"], "fixes": fixed})
        if load.added and not self.arrival.history:
            roster.bring_back(conn, now, load.machines)
        if left_out:
            roster.bring_back(conn, now, rejected_machines(left_out))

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

    @property
    def _zone(self) -> ZoneInfo:
        return self.app.settings.zone_of(self.arrival.source)

    def _reading(self, plan: Plan, bookmark: dict[str, Any] | None = None) -> readers.Reading:
        reading = readers.read(
            self.copy.path,
            self.copy.name,
            self.arrival.source,
            zone=self._zone,
            now=self.app.now(),
            fallback_machine=self.arrival.fallback_machine,
            resume=bookmark,
            origin=self.copy.origin,
        )
        reading.second_hour = plan.second_hour
        return reading

    def _keep_bytes(self, conn: Connection, prefix: EarlierImport | None) -> dict[str, Any] | None:
        copy = self.copy
        if files.known(conn, copy.sha256):
            return None
        with ThreadPoolExecutor(1) as helper:
            chunks = prefetched(helper, files.compressed(copy.path, prefix.size if prefix else 0))
            return files.keep(conn, copy.sha256, copy.size, prefix.sha256 if prefix else None, chunks)

    def _imports_row(
        self, conn: Connection, base: EarlierImport | None, totals: Totals, **differing: Any
    ) -> dict[str, Any]:
        number = imports.next_id(conn)
        of_file = ("name", "origin", "modified", "sha256", "size", "opening")
        return {
            **{key: getattr(self.copy, key) for key in of_file},
            **totals.model_dump(include={"added", "duplicates", "excluded", "rejected", "warnings"}),
            "id": number,
            "source": source_names.of(conn, self.arrival.source.name)[0],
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
