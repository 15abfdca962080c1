"""After a trial pass over a file: is it new production, a new version of a stored file, or in doubt?"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sqc import readers
from sqc.errors import InputError
from sqc.model import Flag, place
from sqc.service.ingest import labels, pairing
from sqc.service.ingest.arrival import Arrival, Copy, has_moved, is_one_part, last_version
from sqc.service.ingest.duplicates import DuplicateFinder
from sqc.service.ingest.loading import Load
from sqc.service.ingest.pairing import MINUTE, Revision
from sqc.store import Connection
from sqc.store.imports import imports, matches, versions
from sqc.store.imports.imports import NO_RANGES, EarlierImport, Ranges
from sqc.store.imports.versions import Row
from sqc.text import import_text

_HOUR = 60 * MINUTE
_LASTING = ("second_hour", "beside")
_MOST_RELATED = 5  # files
_MOST_SAMPLED = 500  # runs of repeated rows, to find those files by


@dataclass(frozen=True)
class Plan:
    """What trial passes have found out about how to read a file."""

    resume: bool = True
    second_hour: bool = False  # times that came twice, as the clocks went back, are the later ones
    keep: bool = False  # rows that equal stored ones are new
    beside: bool = False  # it has another file's times and other items, as a second lane's log has
    revision: Revision | None = None  # is set once the file has been compared with the stored rows
    version_of: EarlierImport | None = None
    warnings: tuple[str, ...] = ()

    @property
    def progress(self) -> dict[str, int]:
        """What holds too for the rest of the file, if it grows."""
        return {name: 1 for name in _LASTING if getattr(self, name)}

    def continuing(self, prefix: EarlierImport | None) -> "Plan":
        head = imports.head(prefix.progress) if prefix else {}
        second_hour, beside = (getattr(self, name) or name in head for name in _LASTING)
        return replace(self, second_hour=second_hour, beside=beside)

    def warned(self, *warnings: str) -> "Plan":
        return replace(self, warnings=tuple(dict.fromkeys((*self.warnings, *warnings))))


@dataclass(frozen=True)
class Review:
    conn: Connection
    arrival: Arrival
    copy: Copy
    plan: Plan
    load: Load
    finder: DuplicateFinder
    reading: readers.Reading
    read_again: Callable[[], readers.Reading]
    ended_early: bool  # at the first row in doubt
    continues: bool  # the file begins with the bytes of a stored one

    def next_plan(self) -> Plan | None:
        """How to read the file once more, or None if this pass was right. Raises if nothing settles it."""
        plan = self.plan
        if plan.revision is not None or not (self.load.rows and self.finder.last_row):
            return self._settled() if self.ended_early else None
        revision = Revision()
        if not (self.continues or plan.beside):
            if (other := self._as_another_part() or self._in_the_second_hour()) is not None:
                return other
            revision = self._by_position() or self._by_values()
            if (other := self._beside_another_file(revision)) is not None:
                return other
        elif self._may_be_a_lane and (
            self._is_keep or any("beside" in imports.head(file.progress) for file in self._related)
        ):
            return replace(plan, beside=True)
        revision.changed += self._changed_ids()
        changed = {old.ref for old, _ in revision.changed}
        revision.removed = [row for row in revision.removed if row.ref not in changed]
        if revision:
            return self._revised(revision)
        return self._settled() if self.finder.is_in_doubt else None

    @property
    def _is_keep(self) -> bool:
        return self.arrival.source.repeats == "keep"

    @property
    def _may_be_a_lane(self) -> bool:
        """Whether it repeats only other files' rows, with nothing to prove them the same items."""
        plan, arrival = self.plan, self.arrival
        is_settled = plan.keep or plan.beside or arrival.replace or arrival.source.repeats == "skip"
        if is_settled or self.load.labelled or not self.finder.first_doubt or self.finder.is_in_doubt:
            return False
        return not any(file.origin == self.copy.origin for file in self._related)

    def _as_another_part(self) -> Plan | None:
        """Files of one part each are different parts, however alike, unless `repeats` says otherwise."""
        repeats = self.arrival.source.repeats
        if self.plan.keep or repeats == "skip" or self.finder.first_doubt is None or self.load.rows > 1000:
            return None
        line, row = self.finder.first_doubt
        twin = imports.one(self.conn, versions.storing(self.conn, [row])[0])
        if twin.origin == self.copy.origin or not is_one_part(self._rows, repeats):
            return None
        if not is_one_part(self._stored(imports.held(self.conn, [twin.id])), repeats):
            return None
        warning = import_text.taken_as_new(self.copy.name, [line], matches.where(self.conn, row))
        return replace(self.plan, keep=True).warned(*[warning] * (repeats is None))

    def _beside_another_file(self, revision: Revision) -> Plan | None:
        """A file that disagrees with another about the same times corrects it, or is of other items."""
        if not self._may_be_a_lane:
            return None
        name, beside = self.copy.name, replace(self.plan, beside=True)
        if self._is_keep:
            if revision.changed:
                return beside
            warning = import_text.taken_as_repeats(name, self._repeating_lines)
            return replace(self.plan, revision=Revision()).warned(warning)
        own = self._among([old for old, _ in revision.changed], self._held)
        differing = [(a, b) for a, b in revision.changed if a.ref not in own and a.defects != b.defects]
        if not differing:
            return None
        # Good rows are alike in any two files, so only those with defects are evidence.
        repeating = set(self._repeating_lines)
        agreeing = sum(row.defects > 0 and row.line in repeating for row in self._rows)
        if agreeing + len(revision.changed) - len(differing) > len(differing):
            return None
        where, lines = matches.where(self.conn, differing[0][0].ref), [new.line for _, new in differing]
        if len({old.defects < new.defects for old, new in differing}) == 2 and agreeing < len(differing):
            return beside.warned(import_text.may_correct(name, [*lines, *repeating], where))
        if self.arrival.source.corrections == "replace":
            raise InputError(import_text.lane_or_correction(name, lines, where))
        return None

    def _in_the_second_hour(self) -> Plan | None:
        """A file that cannot be an account of the first of a repeated hour, as stored, is of the second."""
        if self.plan.second_hour or (hour := self.reading.repeated_hour) is None:
            return None
        own = [row for row in self._rows if hour[0] <= row.at <= hour[1]]
        if len(own) < 2 and is_one_part(own, None):
            return None
        spans = {m: (max(a, hour[0]), min(b, hour[1])) for m, (a, b) in self.load.spans.items()}
        stored = [r for r in versions.made_in(self.conn, spans, self.finder.last_row) if not r.voided]
        repeated = self._among(stored, self._found)
        edges = {(row.machine_id, row.at) for row in stored if row.at in spans[row.machine_id]}
        others = [r for r in stored if r.ref not in repeated]
        if len(stored) > len(edges):  # a file may begin amid the rows of one second
            others = [r for r in others if (r.machine_id, r.at) not in edges]
        evidence = sum(row.defects > 0 for row in stored if row.ref in repeated)
        if others:
            is_second = evidence < len(others) and not self.arrival.replace
        else:
            is_second = bool(stored) and not evidence and len(repeated) == len(own) and self._is_elsewhere()
        if not is_second or any(row.serial or row.key for row in stored if row.ref in repeated):
            return None
        warning = import_text.second_hour(self.copy.name, [row.line for row in own])
        return replace(self.plan, second_hour=True).warned(warning)

    def _is_elsewhere(self) -> bool:
        return not any(
            file.origin == self.copy.origin or has_moved(self.copy, file) for file in self._related
        )

    def _by_position(self) -> Revision:
        """Where rows do not tell which they are, their order does."""
        sure, earlier = self.arrival.replace, self._earlier
        unmarked = not (self.load.timed or self.load.labelled)
        is_worth_it = self.finder.is_in_doubt or (unmarked and (sure or self.finder.first_doubt))
        if earlier is None or not is_worth_it:
            return Revision()
        old = [row for row in self._stored(self._held) if not self.finder.is_superseded(row.ref)]
        old.sort(key=lambda row: row.line)
        is_named = (
            self.arrival.replaces or earlier.name == self.copy.name or earlier.origin == self.copy.origin
        )
        found = pairing.by_position(
            *labels.comparable(self.conn, old, self._rows),
            sure=sure and unmarked and bool(is_named),
            edits=unmarked,
            detailed=earlier.distinctive or earlier.rejected > 0,
        )
        if self._is_keep and (found.changed or found.removed) and not sure:
            return Revision(doubtful=found.changed)
        return found

    def _by_values(self) -> Revision:
        load, firm = self.load, self.arrival.replace or not self.finder.is_in_doubt or self._is_saved_again
        if self.ended_early or not (load.timed or load.labelled):
            return Revision()
        span = (min(a for a, _ in load.spans.values()), max(b for _, b in load.spans.values()))
        around = (span[0] - _HOUR, span[1] + _HOUR) if load.timed else None
        version = self._held if firm and self._repeats_some(self._held) else NO_RANGES
        related = imports.held_with_ancestors(self.conn, *self._related) if firm else NO_RANGES
        if len(related) and not len(imports.without(imports.merged(version, related), self._found)):
            return Revision()  # it holds every row of the files that it overlaps
        small = _size(version) <= 3 * load.rows + 1000
        old = {row.ref: row for row in self._stored(version, None if small else around)}
        old |= {row.ref: row for row in self._nearby(imports.without(related, version), version, around)}
        rows = sorted(row for row in old.values() if not self.finder.is_restored(row.ref))
        repeated = self._among(rows, self._found)
        gone = [row for row in rows if row.ref not in repeated and not row.voided]
        if not gone or not (load.added or len(version)):
            return Revision()
        places = imports.earlier(self.conn, self.arrival.source.name, 100, origin=self.copy.origin)
        here = {file.id for file in places}
        rows, new = labels.comparable(self.conn, rows, self._rows)
        return pairing.Comparison(
            old=rows,
            new=new,
            repeated=repeated,
            fresh=self._among(self._rows, imports.merged(*load.added_lines)),
            version=self._among(rows, version),
            here=self._among(rows, self._held) | {row.ref for row in rows if row.import_id in here},
            related=self._among(rows, related),
            machine_names=load.catalogue.names,
            sure=self.arrival.replace,
            each_file_is_new=self._is_keep,
        ).revision()

    @property
    def _is_saved_again(self) -> bool:
        """Whether most of a file of a single moment equals the last one from its place, which was as long."""
        earlier, load = self._earlier, self.load
        as_long = earlier is not None and earlier.added + earlier.duplicates == load.rows
        return (
            as_long
            and self.finder.is_split
            and load.duplicates > load.added
            and not self.arrival.source.repeats
        )

    def _nearby(self, related: Ranges, version: Ranges, around: versions.Span | None) -> Iterable[Row]:
        """The stored rows of the file's period, other than those of its earlier version."""
        load, earlier = self.load, self._earlier
        if around is None:
            return self._stored(self._held) if self.arrival.replace else []
        spans = {m: (a, b + (MINUTE - 1) * (b % MINUTE == 0)) for m, (a, b) in load.spans.items()}
        # Plain items to the second are not looked for in unrelated files, which may be another lane's.
        is_telling = (
            load.labelled
            or not load.of_items
            or any(a % MINUTE == b % MINUTE == 0 for a, b in load.spans.values())
        )
        is_needed = load.added and (is_telling or earlier)
        rows = list(versions.made_in(self.conn, spans, self.finder.last_row)) if is_needed else []
        if load.added or len(version):
            rows += self._stored(related, around)
        if earlier and not len(version) and (rows or earlier.added + earlier.duplicates == load.rows):
            first = self._stored(np.array([[self._held[0, 0]] * 2]), around) if len(self._held) else []
            rows += self._stored(self._held, around) if rows or first else []
        return rows

    def _changed_ids(self) -> pairing.Pairs:
        """Known ids with other values, unless the ids have merely started again, as on a new day."""
        if self.ended_early or not (clashes := self.finder.clashes):
            return []
        old = {row.ref: row for row in self._stored(imports.as_ranges(np.array(list(clashes.values()))))}
        pairs = [(old[clashes[row.ref]], row) for row in self._rows if row.ref in clashes]
        pairs = list({old.ref: (old, new) for old, new in reversed(pairs)}.values())
        if self.load.duplicates or not self.load.timed or (self.arrival.replace and self.load.rows == 1):
            return pairs
        return [(a, b) for a, b in pairs if a.flags & Flag.NO_TIME or abs(a.at - b.at) < MINUTE]

    def _revised(self, revision: Revision) -> Plan:
        plan, name = self.plan, self.copy.name
        if self.load.rejected > len(self.finder.clashes):
            revision.removed = []  # a row that seems deleted may only have become unreadable
        if revision.doubtful:
            where = matches.where(self.conn, revision.doubtful[0][0].ref)
            plan = plan.warned(import_text.may_correct(name, [b.line for _, b in revision.doubtful], where))
        touched = [old for old, _ in revision.same + revision.changed] + revision.removed
        if self.finder.is_in_doubt and not revision.complete:
            if not touched:
                return replace(self, plan=plan)._settled()
            plan = plan.warned(import_text.taken_as_repeats(name, self._repeating_lines))
        elif revision.complete and self._earlier and self._earlier.name != self.copy.name:
            plan = plan.warned(import_text.taken_as_repeats(name, [new.line for _, new in revision.same]))
        is_version = not self.continues and bool(self._among(touched, self._held))
        return replace(plan, revision=revision, version_of=self._earlier if is_version else None)

    def _settled(self) -> Plan:
        """Rows equal stored ones, and nothing in them says whether they are the same."""
        assert self.finder.first_doubt is not None
        line, row = self.finder.first_doubt
        where = matches.where(self.conn, row)
        if self._is_keep:
            return replace(self.plan, keep=True)
        if self.finder.is_split:
            warning = import_text.taken_as_new(self.copy.name, self._repeating_lines, where)
            return replace(self.plan, keep=True, revision=Revision()).warned(warning)
        fix = " If this file corrects that one, import it with `--replace`." if self._earlier else ""
        raise InputError(
            f"{self.copy.name}, {place(line, self.copy.name)}: this row equals one already stored "
            f"({where}), and no id, serial or fine enough time says whether it is the same. Set "
            f'`repeats` for this source: "keep" if each file holds new production, or "skip" if files '
            f"overlap.{fix}"
        )

    @cached_property
    def _rows(self) -> list[Row]:
        return [row for batch in self.read_again() if len(batch) for row in self.load.rows_of(batch)]

    @property
    def _repeating_lines(self) -> list[int]:
        lines = self._among(self._rows, imports.merged(*self.load.repeating_lines))
        return [row.line for row in self._rows if row.ref in lines]

    @cached_property
    def _found(self) -> Ranges:
        return imports.merged(*self.finder.found)

    @cached_property
    def _related(self) -> list[EarlierImport]:
        """The latest files of which this one repeats rows."""
        rows = self._found[-_MOST_SAMPLED:].ravel().tolist()
        rows += [self.finder.first_doubt[1]] if self.finder.first_doubt else []
        numbers = versions.storing(self.conn, rows)[:_MOST_RELATED] if rows else []
        return [imports.one(self.conn, number) for number in numbers]

    @cached_property
    def _earlier(self) -> EarlierImport | None:
        """The file of which this one may be a new version."""
        last = last_version(self.conn, self.arrival, self.copy)
        if last is not None and (
            self.arrival.replaces
            or not self.load.timed
            or self._repeats_some(imports.held_with_ancestors(self.conn, last))
        ):
            return last
        own = (file for file in self._related if file.origin == self.copy.origin and not file.voided)
        may_mend = self.finder.is_in_doubt and (self.load.timed or not self.arrival.from_inbox)
        mended = (file for file in self._related if self.arrival.replace or (may_mend and file.rejected))
        return next(own, last) or next((file for file in mended if not file.voided), None)

    @cached_property
    def _held(self) -> Ranges:
        return imports.held_with_ancestors(self.conn, self._earlier)

    def _repeats_some(self, rows: Ranges) -> bool:
        return _size(imports.without(rows, self._found)) < _size(rows)

    def _stored(self, numbers: Ranges, span: versions.Span | None = None) -> list[Row]:
        return list(versions.numbered(self.conn, numbers, span))

    @staticmethod
    def _among(rows: list[Row], numbers: Ranges) -> set[int]:
        refs = np.array([row.ref for row in rows], np.int64)
        return set(refs[imports.within(refs, numbers)].tolist())


def _size(ranges: Ranges) -> int:
    return int((ranges[:, 1] - ranges[:, 0] + 1).sum())
