"""Joining a file to earlier ones, in a layout where a lot or an item can span files.

Each import keeps its entries in a note. A later one recalls those near its own in time, adds the rows that
are new, and voids those that its entries have changed, such as an item whose last check has now failed.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import cache, partial
from itertools import chain, islice
from typing import Any

import numpy as np

from sqc import readers
from sqc.model import Actor, Batch, Ints, Totals, name_key
from sqc.readers.combining.entries import DAY, HOUR, Combiner, Entry, Made
from sqc.readers.combining.merging import Arrived, Merged, compare_versions, merge
from sqc.service.ingest.corrections import Corrections
from sqc.store import Connection
from sqc.store.db.database import lock
from sqc.store.imports import entries, imports, versions
from sqc.store.imports.imports import NO_RANGES, Catalogue, EarlierImport, Ranges
from sqc.store.rows import voids

_NOTE = "entries"
_REACHES = (HOUR, DAY, 35 * DAY, 400 * DAY)  # how far back entries are sought, until that is far enough
_SERIAL_REACH = 35 * DAY
_MOST_UNNOTED = 2000  # imports in a row with no note, after which none is expected further back


def is_joined(progress: bytes) -> bool:
    """Whether the import with this `progress` is one whose rows are joined with those of other files."""
    return _NOTE in imports.head(progress)


class AcrossFiles:
    """One import's part in this. For a file in any other layout it changes nothing."""

    def __init__(
        self,
        conn: Connection,
        reading: readers.Reading,
        base: EarlierImport | None,
        corrections: Corrections,
        last_version: Callable[[], EarlierImport | None] = lambda: None,
        sure: bool = False,
    ) -> None:
        """`corrections` gains the rows that the file corrects. `sure`: a person says that it does."""
        self._conn, self._reading, self._base = conn, reading, base
        self._corrections, self._last_version, self._sure = corrections, cache(last_version), sure
        self._own: set[int] = set()  # the imports from the file's place
        self._withdrawn: list[Entry] = []  # what files from other places have corrected
        self._corrected: list[tuple[int, int]] = []  # like `_superseded`, but undone by voiding this file
        self.version_of: EarlierImport | None = None
        self._source, self._known = reading.source.name, NO_RANGES
        self._merged: Merged | None = None
        self.outdated: list[int] = []  # the stored rows that give way
        self._superseded: list[tuple[int, int]] = []  # the import and line of each entry that is replaced
        self._origins: dict[
            int, list[tuple[int, int]]
        ] = {}  # the same, of a recalled entry's copies, by `id()`
        self._first_row = imports.next_row(conn)
        self._latest = 0  # the latest time of any entry of the source
        self.spans_files = False  # the file's repeats are already known, and its batches hold only new rows
        self.held: Ranges = NO_RANGES  # the stored rows that the file repeats
        self.progress: dict[str, Any] = {}

    def batches(self, known: Ranges, now: datetime) -> tuple[Iterator[Batch], Ranges]:
        """The batches to store and the lines to pass over, given the lines that earlier readings took."""
        self._known, self._reading.merge = known, self._merge
        rest = iter(self._reading)
        first = list(islice(rest, 1))  # on this thread, since merging uses the connection
        if self._merged is None:
            return chain(first, rest), known
        if self.outdated and self._merged.corrected:
            self._as_corrections(self._merged)
        elif self.outdated:
            lock(self._conn, "ledger")
            note = {"what": f"rows that {self._reading.name} changes", "reason": "later rows belong to them"}
            voids.add(self._conn, now, Actor.service(), note, np.array(self.outdated, np.int64))
        return chain(first, rest), NO_RANGES

    def without(self, voided: Collection[int], rows: Ints, now: datetime) -> Iterator[Batch]:
        """The rows that the other files make once these imports, of the file that is read, are voided.

        `rows` went with them.
        """
        lost = {(row.machine_id, row.at) for row in versions.numbered(self._conn, imports.as_ranges(rows))}
        self._reading.merge = partial(self._unmerge, set(voided), lost)
        batches = list(self._reading)
        if self.outdated:
            note = {"what": f"rows made with {self._reading.name}", "reason": "that file was voided"}
            voids.add(self._conn, now, Actor.service(), note, np.array(self.outdated, np.int64))
        return (replace(batch, excluded=0, problems=[], omitted=[]) for batch in batches if len(batch))

    def _unmerge(
        self, voided: set[int], lost: set[tuple[int, int]], combiner: Combiner, file: Arrived
    ) -> Merged:
        if not file.entries or not all(map(combiner.spans_files, file.entries)):
            return Merged()
        times = [entry.at or 0 for entry in file.entries]
        machines = {name_key(machine) for machine in {entry.machine for entry in file.entries}}
        for reach in _REACHES:
            start = self._first_test(file.entries, min(times)) if combiner.by_serial else min(times) - reach
            span = machines, start, max(times) + DAY, combiner.by_serial
            before, (after, is_all) = Counter(self._recall(*span, voided)[0]), self._recall(*span)
            left = Counter(after)
            others, gone, back = (list(c.elements()) for c in (left & before, before - left, left - before))
            undone = merge(combiner, Arrived(gone, set(), {}, None, is_settled=True), others, [])
            merged = merge(combiner, Arrived(back, set(), {}, None, is_settled=True), others, gone)
            if is_all or not (merged.needs_earlier or undone.needs_earlier):
                break
        # An import can have stored a row that the others make just as well without it.
        catalogue, unchanged, merged.unchanged = Catalogue(self._conn, self._source), merged.unchanged, []
        for row in unchanged:
            if (catalogue.id_of(row.machine), row.at) in lost:
                merged.new.append(Made([], row))
            else:
                merged.unchanged.append(row)
        self.spans_files = True
        self._compare_with_stored(combiner, merged)
        return Merged(new=[Made([], made.row._replace(line=1)) for made in merged.new if made.row])

    def as_stored(self, own: Collection[int]) -> tuple[list[Batch], set[int]]:
        """The standing rows that a stored file has a part in, with their numbers as lines, and their imports.

        `own` are the imports of that file.
        """
        holders: set[int] = set()

        def numbered(combiner: Combiner, file: Arrived) -> Merged:
            file = replace(file, known={entry.line for entry in file.entries})
            rows = self._with_earlier(combiner, file).unchanged if file.entries else []
            stored, found = self._stored_at(rows), []
            for row in rows:
                equal = [old for old in stored[_place(row)].values() if _counts(old) == _counts(row)]
                if len(equal) > 1:
                    equal = [old for old in equal if old.import_id in own and old.line == row.line]
                if len(equal) == 1:
                    holders.add(equal[0].import_id)
                    found.append(Made([], row._replace(line=equal[0].id)))
            return Merged(new=found)

        self._reading.merge = numbered
        return list(self._reading), holders

    def _as_corrections(self, merged: Merged) -> None:
        """Each outdated row is replaced by the new one of its machine and time, or else just withdrawn."""
        catalogue, lines = Catalogue(self._conn, self._source), defaultdict(list)
        for row in (made.row for made in reversed(merged.new) if made.row):
            lines[catalogue.id_of(row.machine), row.at].append(row.line)
        corrections = self._corrections
        for old in versions.numbered(self._conn, imports.as_ranges(np.array(self.outdated, np.int64))):
            if (own := lines[old.machine_id, old.at]) and (line := own.pop()) not in corrections.changed:
                corrections.changed[line] = old
            else:
                corrections.removed.append(old)
        corrections.complete = True

    @property
    def applies(self) -> bool:
        return self._merged is not None

    @property
    def taken(self) -> Ranges:
        """The file's lines that need not be read again."""
        assert self._merged is not None
        rejected = {entry.line for made in self._merged.rejected for entry in made.parts}
        return imports.as_ranges(
            np.array([e.line for e in self._merged.kept if e.line not in rejected], np.int64)
        )

    def counted(self, totals: Totals) -> Totals:
        """Totals that count the file's rows, for ones that count the items and lots made of them."""
        if self._merged is None:
            return totals
        fates, repeated = self._reading.fates, 0
        if totals.duplicates:
            stored = entries.lines_from(self._conn, self._first_row)
            repeated = sum(len(m.parts) for m in self._merged.new if m.row and m.row.line not in stored)
        counts = {"added": fates["added"] - repeated, "duplicates": fates["duplicates"] + repeated}
        return totals.model_copy(update=counts)

    def _merge(self, combiner: Combiner, file: Arrived) -> Merged:
        lines = np.array([entry.line for entry in file.entries], np.int64)
        file = replace(file, known=set(lines[imports.within(lines, self._known)].tolist()))
        self.spans_files = bool(file.entries) and all(map(combiner.spans_files, file.entries))
        if self.spans_files:
            self._merged = merged = self._with_earlier(combiner, file)
            self._note(merged.kept)
        else:
            self._merged = merged = merge(combiner, file, [], [])
        if "time" in self._reading.columns:
            self._compare_with_stored(combiner, merged)
        elif self._base and merged.outdated:
            changed = [(row.line, row.line) for row in merged.outdated]
            self.outdated = voids.on_lines(self._conn, [self._base.id], changed).tolist()
        return merged

    def _with_earlier(self, combiner: Combiner, file: Arrived) -> Merged:
        last_known = max(file.known, default=0)  # it may have been read half written
        fresh = [e for e in file.entries if e.line not in file.known or e.line == last_known or self._sure]
        times = [entry.at or 0 for entry in fresh]
        machines = {name_key(machine) for machine in {entry.machine for entry in fresh}}
        for reach in _REACHES:
            start = self._first_test(fresh, min(times)) if combiner.by_serial else min(times) - reach
            earlier, is_all = self._recall(machines, start, max(times), combiner.by_serial)
            cut = self._cut_short(file, earlier, last_known)
            self._superseded = [self._origins[id(entry)][0] for entry in cut]
            own = replace(file, known=file.known - {last_known}) if cut else file
            earlier = [entry for entry in earlier if entry not in cut]
            own = self._compared(own, earlier)
            merged = merge(combiner, own, earlier, cut)
            if is_all or not merged.needs_earlier:
                break
        self._corrected = [copy for entry in merged.corrected for copy in self._origins[id(entry)]]
        last = self._last_version() if own.outdated or self._corrected else None
        if last and (own.outdated or any(number in self._own for number, _ in self._corrected)):
            self.version_of = last
        return merged

    def _compared(self, file: Arrived, earlier: list[Entry]) -> Arrived:
        """The file, with what it changes of its own earlier versions."""
        if self._sure and (last := self._last_version()):
            self._own.update(imports.ancestry(self._conn, last.id))
        lines = {id(e): line for e in earlier for number, line in self._origins[id(e)] if number in self._own}
        file = replace(file, replacing=self._corrections.replacing, withdrawn=self._withdrawn)
        version = [entry for entry in earlier if id(entry) in lines]
        return compare_versions(file, version, lines, self._sure) if version else file

    def _cut_short(self, file: Arrived, earlier: list[Entry], line: int) -> list[Entry]:
        """The entry that the last reading of this file made of its last line, if the line differs now."""
        if self._base is None or not line:
            return []
        now = next(entry for entry in file.entries if entry.line == line)
        return [
            e for e in earlier if self._origins[id(e)][0] == (self._base.id, line) and e[1:13] != now[1:13]
        ]

    def _first_test(self, fresh: list[Entry], first: int) -> int | None:
        """When the earliest of these items was first tested, or None if all are new."""
        serials, catalogue = defaultdict(set), Catalogue(self._conn, self._source)
        for entry in fresh:
            serials[entry.machine].add(entry.serial or "")
        found = [
            entries.first_test(self._conn, number, sorted(own), first - _SERIAL_REACH)
            for machine, own in serials.items()
            if (number := catalogue.id_of(machine)) is not None
        ]
        return min((at for at in found if at is not None), default=None)

    def _recall(
        self,
        machines: set[str],
        start: int | None,
        end: int,
        to_the_last: bool,
        standing: Collection[int] = (),
    ) -> tuple[list[Entry], bool]:
        """The machines' entries from `start` to a little after `end`, and whether none lies further back.

        The imports in `standing` count although they are voided.
        """
        corrected: dict[tuple[int, ...], bool] = {}  # whether from another place than this file's
        near, later = [], []
        superseded: set[tuple[int, ...]] = set()
        unnoted, is_all = 0, True
        for number, origin, is_voided, note in entries.notes(self._conn, self._source, _NOTE):
            if note is None:
                if (unnoted := unnoted + 1) > _MOST_UNNOTED:
                    break
                continue
            unnoted, self._latest = 0, max(self._latest, note["latest"])
            if start is None or note["latest"] < start:
                is_all = False
                break
            superseded.update(map(tuple, note["superseded"]))
            # A copy of a file has the note of the original, which is where the entries count.
            is_left_out = (is_voided and number not in standing) or note["import"] != number
            if is_left_out or note["layout"] != self._reading.source.layout:
                continue
            if is_own := origin == self._reading.origin:
                self._own.add(number)
            corrected |= dict.fromkeys(map(tuple, note["corrected"]), not (is_own or self._sure))
            for machine in machines.intersection(note["spans"]):
                first, last = note["spans"][machine]
                is_all &= first >= start
                if first > end + (_SERIAL_REACH if to_the_last else HOUR):
                    later.append((first, machine, number, note["rows"]))
                elif last >= start:
                    near.append((number, note["rows"]))
        following = {machine: (number, rows) for _, machine, number, rows in sorted(later, reverse=True)}
        notes = dict([*near, *following.values()])
        return self._unpacked(notes, machines, start or 0, superseded, corrected), is_all

    def _unpacked(
        self,
        notes: dict[int, str],
        machines: set[str],
        start: int,
        superseded: set[tuple[int, ...]],
        corrected: dict[tuple[int, ...], bool],
    ) -> list[Entry]:
        """An entry that several imports hold counts as often as the one with the most copies has it."""
        found: list[Entry] = []
        alike: dict[tuple[Any, ...], list[Entry]] = defaultdict(list)
        self._withdrawn = []
        keys: dict[str, str] = {}
        for number, rows in sorted(notes.items()):
            copies: dict[tuple[Any, ...], int] = defaultdict(int)
            for line, machine, at, *values in entries.unpacked(rows):
                key = keys.get(machine) or keys.setdefault(machine, name_key(machine))
                if at < start or key not in machines or (number, abs(line)) in superseded:
                    continue
                details = (tuple(map(tuple, pairs)) for pairs in values[10:])
                entry = Entry(-1, machine, at, *values[:10], *details)
                if (is_elsewhere := corrected.get((number, abs(line)))) is not None:
                    self._withdrawn += [entry] * is_elsewhere
                    continue
                copies[cells := (key, at, *values[:10])] += 1
                if line > 0 or copies[cells] > len(alike[cells]):
                    alike[cells].append(entry)
                    found.append(entry)
                    self._origins[id(entry)] = [(number, abs(line))]
                else:
                    self._origins[id(alike[cells][copies[cells] - 1])].append((number, abs(line)))
        return found

    def _note(self, kept: list[Entry]) -> None:
        """An entry that an earlier import holds too is noted with a negative line."""
        assert self._merged is not None
        spans: dict[str, list[int]] = {}
        for entry in kept:
            span = spans.setdefault(entry.machine, [entry.at or 0] * 2)
            span[:] = min(span[0], entry.at or 0), max(span[1], entry.at or 0)
        by_key: dict[str, list[int]] = {}
        for machine, span in spans.items():
            both = span + by_key.get(name_key(machine), [])
            by_key[name_key(machine)] = [min(both), max(both)]
        again = self._merged.known_lines
        self.progress[_NOTE] = {
            "import": imports.next_id(self._conn),
            "layout": self._reading.source.layout,
            "latest": max([self._latest, *(last for _, last in by_key.values())]),
            "spans": by_key,
            "superseded": self._superseded,
            "corrected": self._corrected,
            "rows": entries.packed([e._replace(line=-e.line) if e.line in again else e for e in kept]),
        }

    def _stored_at(self, rows: Iterable[Entry]) -> dict[tuple[Any, ...], dict[int, Any]]:
        """The standing rows at the machines and times of these, by their place and number."""
        catalogue, times = Catalogue(self._conn, self._source), defaultdict(set)
        for row in rows:
            times[row.machine].add(row.at or 0)
        stored: dict[tuple[Any, ...], dict[int, Any]] = defaultdict(dict)
        for machine, own in times.items():
            if (number := catalogue.id_of(machine)) is not None:
                parts = entries.part_keys(self._conn, number)
                for old in entries.rows_at(self._conn, number, sorted(own)):
                    stored[name_key(machine), old.at, old.serial, old.lot, parts.get(old.part_id)][old.id] = (
                        old
                    )
        return stored

    def _compare_with_stored(self, combiner: Combiner, merged: Merged) -> None:
        """Find the stored rows that are outdated, and those that the file repeats."""
        new = [made.row for made in merged.new if made.row] if self.spans_files else []
        if not (stored := self._stored_at(chain(merged.outdated, merged.repeated, new))):
            return

        def take(row: Entry) -> int | None:
            there = stored.get(_place(row), {})
            found = next((number for number, own in there.items() if _counts(own) == _counts(row)), None)
            there.pop(found or 0, None)
            return found

        repeated = set(map(id, merged.repeated))
        held = [number for row in merged.unchanged if (number := take(row)) and id(row) in repeated]
        self.outdated = [number for row in merged.outdated if (number := take(row))]
        if self.spans_files:
            # A row can stand although its entries do not, if a file that it was partly made of was voided.
            found = [made.row and take(made.row) for made in merged.new]
            held += [number for number in found if number]
            merged.new = [made for made, number in zip(merged.new, found, strict=True) if not number]
            if combiner.one_row_a_time:
                self.outdated += [number for row in new for number in stored.pop(_place(row), ())]
        self.held = imports.as_ranges(np.array(held, np.int64))


def _counts(row: Any) -> tuple[Any, ...]:
    return row.inspected, row.defects, row.reason


def _place(row: Entry) -> tuple[Any, ...]:
    return name_key(row.machine), row.at, row.serial, row.lot, row.part and name_key(row.part)
