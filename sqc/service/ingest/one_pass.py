"""One pass over an arriving file, inside its transaction: its rows go in, and what they change is found."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from sqc import readers
from sqc.errors import InputError
from sqc.model import Actor, Totals, place
from sqc.service.app import App
from sqc.service.ingest.across_files import AcrossFiles
from sqc.service.ingest.arrival import Arrival, Copy, last_version
from sqc.service.ingest.corrections import Corrections
from sqc.service.ingest.duplicates import Ambiguous, DuplicateFinder
from sqc.service.ingest.left_out import reached_by
from sqc.service.ingest.loading import Load
from sqc.service.ingest.review import Plan, Review
from sqc.store import Connection
from sqc.store.db.database import lock
from sqc.store.imports import imports, matches, versions
from sqc.store.imports.imports import NO_RANGES, EarlierImport, Ranges
from sqc.store.rows import restores, voids
from sqc.text import import_text


@dataclass
class Pass:
    """Call `run`, and only then `outcome` and `columns`."""

    conn: Connection
    app: App
    arrival: Arrival
    copy: Copy
    prefix: EarlierImport | None  # an earlier import whose bytes the file equals or begins with
    same_rules: bool  # that import was read by today's settings
    plan: Plan

    def __post_init__(self) -> None:
        prefix, source = self.prefix, self.arrival.source
        self.plan = self.plan.continuing(prefix)
        self.again = prefix is not None and prefix.size == self.copy.size
        self._zone = self.app.settings.zone_of(source)
        self._base = self.plan.version_of or prefix
        # Setting `repeats` to "keep" says that the rows which seemed to be corrections are new.
        unsettled = prefix if self.same_rules or source.repeats != "keep" else None
        replacing = self.arrival.replace or source.corrections == "replace"
        self.corrections = Corrections.of(self.conn, self.plan.revision, unsettled, replacing)
        self._known_lines = prefix.taken if prefix else NO_RANGES

    def run(self) -> Plan | None:
        """Store the rows. Returns a better plan if the pass must be undone and made again."""
        conn, arrival, copy, prefix = self.conn, self.arrival, self.copy, self.prefix
        cut = readers.cut_line(copy.path, prefix.bookmark) if prefix and not self.again else None
        if prefix and cut:
            self._withdraw_cut_line(prefix, cut)
        self._resumed = prefix if self._can_resume and not cut else None
        self._reading = reading = self._read(self._resumed.bookmark if self._resumed else None)
        last = partial(last_version, conn, arrival, copy)
        self.across = AcrossFiles(conn, reading, prefix, self.corrections, last, arrival.replace)
        batches, passed_over = self.across.batches(self._known_lines, self.app.now())
        self.finder = self._finder(last)
        counted = prefix or (None if self.corrections.changed else self._base)
        reached = reached_by(counted, cut) if counted else []
        self.load, ended_early = Load(conn, arrival, self.app.now(), self.finder, reached), False
        try:
            self.load.run(batches, passed_over, copy.is_large)
        except Ambiguous:
            ended_early = True
        if self.across.spans_files:
            return None
        found = self.load, self.finder, reading, self._read, ended_early
        if better := Review(conn, arrival, copy, self.plan, *found, prefix is not None).next_plan():
            return better
        if self._replaced:
            self._drop_the_rest(self._replaced)
        return None

    def outcome(self) -> tuple[Totals, list[str]]:
        """The file's totals, and those of its warnings that are about rows in doubt."""
        load, name, replacing = self.load, self.copy.name, self.corrections.replacing
        changes = self.corrections.listed(self.conn, name, load.catalogue.names, self._zone)
        doubts, warnings = list(self.plan.warnings), list(self._reading.warnings)
        if not replacing and (dropped := [change for change in changes if change.line is None]):
            doubts.append(import_text.still_counted(name, dropped))
        if not self.same_rules and len(self._known_lines):
            warnings.insert(0, import_text.read_under_earlier_settings(name))
        before = self._resumed or Totals()
        totals = Totals(
            added=load.added,
            duplicates=load.duplicates + before.added + before.duplicates,
            excluded=load.excluded + before.excluded,
            rejected=load.rejected + before.rejected,
            changes=changes if replacing else [],
            warnings=doubts + warnings,
            imports=[load.number],
        )
        return self.across.counted(totals), doubts

    @property
    def continues(self) -> EarlierImport | None:
        """The import of which this one is a later version."""
        return self._base or self.across.version_of or self._replaced

    def columns(self) -> dict[str, Any]:
        """What the import's row says for the sake of later readings."""
        load, reading, across = self.load, self._reading, self.across
        named_after_file = "machine" not in reading.columns and not self.arrival.source.machine
        # In an hour that came twice, two files with no defect can have equal bytes.
        by_chance = named_after_file or (reading.repeated_hour and not (load.has_defects or load.labelled))
        is_distinctive = load.distinctive or bool(self._base and self._base.distinctive)
        taken = imports.merged(self._known_lines, *([across.taken] if across.applies else load.taken))
        notes = load.left_out.progress | self.corrections.progress | self.plan.progress | across.progress
        return {
            "resumed": int(self._resumed is not None),
            "distinctive": int(is_distinctive and not by_chance),
            "progress": imports.progress(reading.bookmark, taken, **notes),
        }

    @property
    def _can_resume(self) -> bool:
        if self.again or (self.corrections.replacing and self.corrections.changed):
            return False
        return bool(self.prefix and self.prefix.bookmark and self.plan.resume and self.same_rules)

    @cached_property
    def _replaced(self) -> EarlierImport | None:
        return last_version(self.conn, self.arrival, self.copy) if self.arrival.replaces else None

    def _drop_the_rest(self, old: EarlierImport) -> None:
        """A replacement stands for the whole file, so the stored rows that it lacks are withdrawn too."""
        known = np.array(self.corrections.outdated, np.int64)
        matched = imports.merged(self.load.holdings, self.across.held, imports.as_ranges(known))
        rows = voids.held_only_by(self.conn, imports.ancestry(self.conn, old.id))[0]
        lacking = imports.without(imports.as_ranges(rows), matched)
        if len(lacking) and (self.load.rejected > old.rejected or not self.load.rows):
            raise InputError(import_text.no_replacement(self.copy.name, old.name, self.load.rejected))
        self.corrections.removed += versions.numbered(self.conn, lacking)

    def _finder(self, last: Callable[[], EarlierImport | None]) -> DuplicateFinder:
        conn, prefix = self.conn, self.prefix
        all_new = self.plan.keep or self.plan.beside or self.across.spans_files
        return DuplicateFinder(
            conn,
            self.copy.name,
            self._zone,
            lambda: imports.held_with_ancestors(conn, prefix),
            lambda: imports.held_with_ancestors(conn, last()),
            "keep" if all_new else "skip" if self.arrival.source.repeats == "skip" else None,
            # If a longer version is stored already, it may hold what seems appended here.
            grown=prefix is not None and not self.again and not imports.has_grown(conn, prefix),
            restoring=self.arrival.restore or self.across.spans_files,
            corrections=self.corrections,
            superseded=self._superseded(),
        )

    def _superseded(self) -> Ranges:
        if not matches.any_voided(self.conn):
            return NO_RANGES
        replaced = voids.replaced_from(self.conn, self.copy.origin)[0]
        if self._replaced:
            replaced = imports.merged(replaced, voids.replaced_from(self.conn, self._replaced.origin)[0])
        return imports.merged(replaced, restores.copies(self.conn).originals)

    def _withdraw_cut_line(self, prefix: EarlierImport, line: int) -> None:
        """Void a last line that was read half written, such as `M1,500,1` for `M1,500,12`."""
        if len(rows := voids.on_lines(self.conn, [prefix.id], [(line, line)])):
            lock(self.conn, "ledger")
            note = {
                "what": f"{prefix.name}, {place(line)}",
                "reason": "the line was unfinished when it was read",
            }
            voids.add(self.conn, self.app.now(), Actor.service(), note, rows)
        self._known_lines = np.minimum(self._known_lines[self._known_lines[:, 0] < line], line - 1)

    def _read(self, bookmark: dict[str, Any] | None = None) -> readers.Reading:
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
        reading.second_hour = self.plan.second_hour
        return reading
