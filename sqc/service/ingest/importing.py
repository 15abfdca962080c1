"""One file, whole or not at all: choosing how to read it, and entering the result in the ledger."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sqc import readers
from sqc.errors import InputError, UnstorableError, UsageError
from sqc.model import Actor, Problem, Totals
from sqc.readers.formats.qdas import pairs
from sqc.service.app import App
from sqc.service.ingest import folders, giving_way, qdas_pairs, refused
from sqc.service.ingest.across_files import is_joined
from sqc.service.ingest.arrival import (
    Arrival,
    Copy,
    copied,
    copied_or_empty,
    former_source,
    nothing_new_yet,
    reading_rules,
    same_bytes,
    shorter_version,
)
from sqc.service.ingest.doubts import tell_of_doubts
from sqc.service.ingest.fixes import fixed_by
from sqc.service.ingest.left_out import rejected_machines
from sqc.service.ingest.loading import Load, helper_for, prefetched
from sqc.service.ingest.one_pass import Pass
from sqc.service.ingest.own_imports import stored_by
from sqc.service.ingest.review import Plan
from sqc.settings import Settings, Source
from sqc.store import Connection
from sqc.store.db import staging
from sqc.store.db.database import lock
from sqc.store.imports import files, imports, lineage
from sqc.store.imports.imports import EarlierImport
from sqc.store.ledger import ledger, roster, settings_versions, source_names
from sqc.store.rows import restores
from sqc.text import display, import_text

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
    if pairs.is_half(arrival.path):
        return qdas_pairs.ingest(app, arrival, lambda joined: ingest(app, joined, actor))
    if not arrival.dry_run:
        app.record_settings(actor)
    try:
        with copied(arrival) as copy:
            return ingest_copy(app, arrival, copy, actor)
    except InputError as unreadable:
        return _refused(arrival.name or arrival.path.name, str(unreadable))


def ingest_copy(app: App, arrival: Arrival, copy: Copy, actor: Actor) -> Totals:
    settings_id = 0 if arrival.dry_run else app.record_settings(actor)
    job = _FileImport(app, arrival, actor, copy, settings_id, reading_rules(app.settings, arrival.source))
    try:
        warnings, totals = folders.check(app, arrival, copy, job.reading), job.store()
        return Totals(warnings=warnings) + totals if warnings else totals
    except InputError as refusal:
        cause = str(refusal)
    except UnstorableError as error:
        cause = f"{copy.name}: {error} Shorten or correct it."
    try:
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
        plan, renames = Plan(), self.arrival.dry_run and self._settings_rename_a_source()
        steps_aside = giving_way.MOST_TIMES
        while True:
            try:
                with self.app.db.write("imports") as conn:
                    if renames:
                        lock(conn, "ledger")
                        self._record_settings(conn)
                    if self.copy.is_large:
                        staging.let_go(conn)
                    arrival = giving_way.politely(conn, self.arrival, self.copy, steps_aside > 0)
                    totals = replace(self, arrival=arrival)._store(conn, plan)
                    if self.arrival.dry_run:
                        raise _RollBack(totals)
                    return totals
            except _RollBack as undone:
                return undone.totals
            except giving_way.StepAside:
                steps_aside -= 1
            except readers.CannotResume:
                plan = replace(plan, resume=False)
            except _ReadAgain as again:
                plan = again.plan

    def refuse(self, cause: str) -> Totals:
        with self.app.db.write("imports") as conn:
            source, copy = self.arrival.source.name, self.copy
            if copy.is_large:
                staging.let_go(conn)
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
            lock(conn, "ledger")
            imports.add(conn, self.app.now(), self.actor, row, file=file, left_out=left_out)
        return _refused(copy.name, cause, row["id"])

    def _settings_rename_a_source(self) -> bool:
        """Whether a dry run needs its settings in the ledger, which keeps other writers out until it ends."""
        renames = False
        with suppress(_RollBack), self.app.db.write("ledger") as conn:
            before = ledger.head(conn).entry
            self._record_settings(conn)
            renames = bool(list(ledger.entries(conn, ["source"], after=before)))
            raise _RollBack(Totals())
        return renames

    def _record_settings(self, conn: Connection) -> None:
        settings_versions.record(conn, self.app.now(), self.actor, self.app.settings.for_the_record())

    def _store(self, conn: Connection, plan: Plan) -> Totals:
        if former := former_source(conn, self.app.settings, self.arrival, self.copy):
            lock(conn, "ledger")
            source_names.inherit(conn, self.app.now(), self.actor, self.arrival.source.name, former)
        if self.arrival.replaces:
            return self._read(conn, None, plan)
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
        same_rules = prefix is not None and prefix.reading == self.reading
        done = Pass(conn, self.app, self.arrival, self.copy, prefix, same_rules, plan)
        if (better := done.run()) is not None:
            raise _ReadAgain(better)
        totals, doubts = done.outcome()
        has_news = done.load.added or totals.added or totals.changes
        if prefix and done.again and not has_news and self._as_before(prefix, totals):
            totals.imports[0] = prefix.id
            raise _RollBack(self._with_problems(conn, totals))
        totals = self._enter(conn, done, totals)
        tell_of_doubts(conn, self.app, self.arrival, doubts)
        return self._with_problems(conn, totals)

    def _enter(self, conn: Connection, done: Pass, totals: Totals) -> Totals:
        """Record the import, after the void of the rows that it replaces."""
        arrival, load = self.arrival, done.load
        row = self._imports_row(conn, done.continues, totals, **done.columns())
        file = self._keep_bytes(conn, done.prefix)
        left_out = [] if arrival.history else load.left_out.result(imports.merged(*done.finder.found))
        lock(conn, "ledger")
        now = self.app.now()
        if totals.changes:
            reason = arrival.reason or import_text.WHY_REPLACED[arrival.replace]
            replaced = done.corrections.withdraw(conn, now, self.actor, reason, load.number, totals.changes)
            totals = totals.model_copy(update={"replaced": replaced})
        stored = stored_by(load)
        stored["holdings"] = imports.merged(load.holdings, done.across.held)
        imports.add(
            conn, now, self.actor, row, file=file, rejections=load.rejections, left_out=left_out, **stored
        )
        self._link(conn, row, load)
        if load.added and not arrival.history:
            roster.bring_back(conn, now, load.machines)
        if left_out:
            roster.bring_back(conn, now, rejected_machines(left_out))
        return totals

    def _link(self, conn: Connection, row: dict[str, Any], load: Load) -> None:
        """Record which earlier imports this one restores, replaces or puts right."""
        arrival, now = self.arrival, self.app.now()
        note = {"what": row["name"], "import": row["id"], "reason": arrival.reason or ""}
        if arrival.restore and (voided := self._restored_imports(conn)):
            note |= {"imports": voided, "rows": row["added"]}
            restores.add(conn, now, self.actor, note, np.empty(0, np.int64), 0, {})
        elif arrival.replaces:
            ledger.append(conn, now, self.actor, "replace", note | {"replaces": arrival.replaces})
        if not row["rejected"] and (fixed := fixed_by(conn, arrival, self.copy, load.holdings, row["base"])):
            ledger.append(conn, now, self.actor, "fix", {"import": row["id"], "fixes": fixed})

    def _restored_imports(self, conn: Connection) -> list[int]:
        """The imports that were voided together with these bytes, and are not yet restored."""
        same = imports.earlier(conn, self.arrival.source.name, sha256=self.copy.sha256, refusal=None)
        found = (lineage.void_of(conn, file.id) for file in same if file.voided)
        return sorted({n for void in found if void for n in void.note["imports"]} - set(restores.heirs(conn)))

    def _as_before(self, earlier: EarlierImport, totals: Totals) -> bool:
        was = earlier.origin, earlier.reading, earlier.rejected
        return was == (self.copy.origin, self.reading, totals.rejected)

    def _keep_bytes(self, conn: Connection, prefix: EarlierImport | None) -> dict[str, Any] | None:
        copy = self.copy
        if self.arrival.dry_run or files.known(conn, copy.sha256):
            return None
        with helper_for(copy.is_large) as helper:
            chunks = prefetched(helper, files.compressed(copy.path, prefix.size if prefix else 0))
            return files.keep(conn, copy.sha256, copy.size, prefix.sha256 if prefix else None, chunks)

    def _imports_row(
        self, conn: Connection, base: EarlierImport | None, totals: Totals, **differing: Any
    ) -> dict[str, Any]:
        return {
            **imports_row(self.arrival, self.copy, imports.next_id(conn), base, totals),
            "source": source_names.of(conn, self.arrival.source.name)[0],
            "settings_id": self.settings_id,
            "reading": self.reading,
            "progress": differing.get("progress") or imports.progress(None),
            **differing,
        }

    def _with_problems(self, conn: Connection, totals: Totals) -> Totals:
        if not totals.rejected:
            return totals
        number = totals.imports[0]
        listed = islice(imports.problems(conn, number, self.copy.name), MOST_PROBLEMS_LISTED)
        totals.problems.extend(sorted(listed, key=lambda problem: problem.line or 0))
        if totals.rejected > MOST_PROBLEMS_LISTED:
            more = display.count(totals.rejected - MOST_PROBLEMS_LISTED, "more rejected row")
            where = "" if self.arrival.dry_run else f" `sqc imports show {number}` lists them all."
            totals.warnings.append(f"{self.copy.name}: {more}.{where}")
        return totals


def imports_row(
    arrival: Arrival, copy: Copy, number: int, base: EarlierImport | None, totals: Totals
) -> dict[str, Any]:
    """An import's row, without its source, settings and progress."""
    return {
        **{key: getattr(copy, key) for key in ("name", "origin", "modified", "sha256", "size", "opening")},
        **totals.model_dump(include={"added", "duplicates", "excluded", "rejected", "warnings"}),
        "id": number,
        "history": int(arrival.history),
        "refusal": None,
        "family": base.family if base else number,
        "base": base and base.id,
        "resumed": 0,
        "distinctive": 0,
    }


def _refused(name: str, cause: str, *numbers: int) -> Totals:
    return Totals(refused=1, problems=[Problem(file=name, line=None, message=cause)], imports=list(numbers))
