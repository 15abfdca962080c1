"""Lining up a file's rows with the stored ones, to find those that it changes. No database is read here."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from functools import cached_property
from itertools import product
from operator import attrgetter
from typing import TypeVar

from sqc.model import Flag, name_key
from sqc.store.imports.versions import Row, Span

SECOND = 1_000_000
MINUTE = 60 * SECOND
Pairs = list[tuple[Row, Row]]  # a stored row, and the file's
Group = TypeVar("Group", bound=Hashable)
Key = Callable[[Row], Hashable]

_COUNTS, _NAMES = ("inspected", "defects"), ("part_id", "lot", "serial", "key", "labels")
_LOOKALIKES = str.maketrans("lio", "110")
_FEWEST_RESAVED = 3  # rows; fewer may fall in the same minutes as another file's by chance


@dataclass
class Revision:
    """How a file differs from what is stored."""

    same: Pairs = field(default_factory=list)
    changed: Pairs = field(default_factory=list)
    removed: list[Row] = field(default_factory=list)  # stored rows that the file has dropped
    doubtful: Pairs = field(default_factory=list)  # taken for different rows, though they may be one
    complete: bool = False  # every other row of the file is new

    def __bool__(self) -> bool:
        return bool(self.same or self.changed or self.removed or self.doubtful)


def values(row: Row) -> Hashable:
    at = None if row.flags & Flag.NO_TIME else row.at
    return (
        row.machine_id,
        at,
        row.inspected,
        row.defects,
        row.part_id,
        row.lot,
        row.serial,
        row.key,
        row.labels,
    )


class _Unpaired:
    """The rows of both sides that have no partner yet."""

    def __init__(self, old: Iterable[Row], new: Iterable[Row]) -> None:
        self.old, self.new = {row.ref: row for row in old}, {row.ref: row for row in new}

    def find(self, key: Key, among: Callable[[Row], bool] = bool) -> Pairs:
        """Pair rows with equal keys, in their order. `among` chooses the stored rows."""
        waiting: dict[Hashable, list[Row]] = defaultdict(list)
        for row in filter(among, reversed(self.old.values()) if self.new else ()):
            waiting[key(row)].append(row)
        rows = self.new.values() if waiting else ()
        return [(found.pop(), row) for row in rows if (found := waiting.get(key(row)))]

    def take(self, pairs: Pairs) -> Pairs:
        for old, new in pairs:
            del self.old[old.ref], self.new[new.ref]
        return pairs

    def take_by(self, *keys: tuple[str, ...], among: Callable[[Row], bool] = bool) -> Pairs:
        return [pair for names in keys for pair in self.take(self.find(attrgetter(*names), among))]


def by_position(old: list[Row], new: list[Row], *, sure: bool, edits: bool, detailed: bool) -> Revision:
    """Compare two versions of a file whose rows have nothing but their order to tell them apart.

    `sure`: a person says that it is a new version. `edits`: look for changed rows, not only for more.
    `detailed`: another shift could not write the earlier version's rows by chance.
    """
    left = _Unpaired(old, new)
    placed = _in_place(old, new, left)
    moved = left.take(left.find(values))
    gone = [row for row in left.old.values() if not row.voided]
    if not gone:
        sorted_again = not left.new and new[0].inspected > 1 and detailed
        if sure or (sorted_again if moved else left.new or detailed):
            return Revision(placed + moved, complete=True)
        return Revision()
    # Good rows are alike in any two files, so only those with defects are evidence.
    is_version = sum(row.defects > 0 for row, _ in placed) >= len(gone) + len(moved)
    if not edits or not (is_version or sure) or _machines(old).isdisjoint(_machines(new)):
        return Revision()
    if moved and not is_version and (rolled := _rolled(old, new, len(gone))):
        return Revision(rolled, complete=True)
    changed = left.take_by(("machine_id", "line"), ("line",), ("machine_id",), among=lambda r: not r.voided)
    return Revision(placed + moved, changed, [r for r in left.old.values() if not r.voided], complete=True)


def _rolled(old: list[Row], new: list[Row], gone: int) -> Pairs:
    """The last rows of a rolling log with which it begins again, after losing at least `gone` rows."""
    before, now = list(map(values, old)), list(map(values, new))
    for lost in range(max(gone, len(old) - len(new) + 1), len(old) - 1):
        if all(before[n] == now[n - lost] for n in range(lost, len(old))):
            pairs = list(zip(old[lost:], new, strict=False))
            return pairs if lost == gone or sum(row.defects > 0 for row, _ in pairs) > 1 else []
    return []


def _in_place(old: list[Row], new: list[Row], left: _Unpaired) -> Pairs:
    """The equal rows that are on the same line or, if that finds more, in the same turn of their machine."""

    def turns(rows: list[Row]) -> dict[Hashable, Row]:
        seen: Counter[int] = Counter()
        found: dict[Hashable, Row] = {}
        for row in rows:
            seen[row.machine_id] += 1
            found[seen[row.machine_id], values(row)] = row
        return found

    before = turns(old)
    by_turn = [(before[key], row) for key, row in turns(new).items() if key in before]
    if len(by_turn) == len(old) or any(row.ref != row.line for row in new):
        return left.take(by_turn)
    return left.take(max(left.find(lambda row: (row.line, values(row))), by_turn, key=len))


@dataclass
class Comparison:
    """A file whose rows have times, serials or ids, beside the stored rows of its period."""

    old: list[Row]  # in the order in which they were stored
    new: list[Row]
    repeated: set[int]  # the stored rows that the file repeats
    fresh: set[int]  # the file's rows that repeat none
    version: set[int]  # the rows of the last file from its place, if it repeats some of them
    here: set[int]  # the rows of any file from its place
    related: set[int]  # the rows of any file of which it repeats some
    machine_names: dict[int, str]
    sure: bool  # a person says that it is a new version
    each_file_is_new: bool

    def revision(self) -> Revision:
        gone = [row for row in self.old if row.ref not in self.repeated and not row.voided]
        fresh = self.fresh | self._repeating_by_chance(gone)
        left, found = _Unpaired(gone, (row for row in self.new if row.ref in fresh)), Revision()
        if self.new[0].flags & Flag.NO_TIME:
            pairs = self._by_serial(left)
        else:
            pairs = self._at_their_times(left)
            for unit, is_stored_finer in product((SECOND, MINUTE), (True, False)):
                pairs += self._with_coarser_times(left, unit, is_stored_finer)
            pairs += self._mistyped(left)
            pairs += self._relabelled(left)
            pairs += self._under_other_names(left, found.doubtful)
            if not self.each_file_is_new:
                found.doubtful += left.find(attrgetter("machine_id", "at", *_NAMES), self._is_single_lot)
        for old, new in pairs:
            (found.same if values(old) == values(new) else found.changed).append((old, new))
        found.removed = [row for row in left.old.values() if self._was_dropped(row)]
        return found

    def _repeating_by_chance(self, gone: list[Row]) -> set[int]:
        """Rows that equal another file's, at a time for which this file's own earlier row is missing."""
        missing = {row.at for row in gone if row.ref in self.version}
        others = (row for row in self.old if row.ref in self.repeated and row.ref not in self.version)
        repeats = _Unpaired(others, (row for row in self.new if row.ref not in self.fresh))
        return {new.ref for _, new in repeats.find(values, lambda row: row.at in missing)}

    def _at_their_times(self, left: _Unpaired) -> Pairs:
        """Rows of one machine and time, with the same part, lot, serial and id."""

        def is_covered(row: Row) -> bool:
            if row.ref in self.version:
                return not self._is_at_a_cut(row)
            to_the_second = not row.flags & Flag.DATE_ONLY and row.at % MINUTE != 0
            if row.ref in self.here or row.ref in self.related:
                may_recur = row.flags & Flag.DATE_ONLY or (row.inspected == 1 and not to_the_second)
                is_new = may_recur and self.each_file_is_new and not self.sure
                return not is_new and not self._is_at_a_cut(row)
            return bool(row.serial and to_the_second) or (self.sure and self._is_single_lot(row))

        key = ("machine_id", "at", *_NAMES)
        keys = (*key, *_COUNTS), (*key, "line"), key
        own = left.take_by(*keys, among=lambda row: row.ref in self.here and is_covered(row))
        return own + left.take_by(*keys, among=is_covered)

    def _with_coarser_times(self, left: _Unpaired, unit: int, is_stored_finer: bool) -> Pairs:
        """Rows that a spreadsheet has saved without their seconds or their fractions, or the other way."""
        coarse, fine = (left.new, left.old) if is_stored_finer else (left.old, left.new)
        if not (rounded := [row for row in coarse.values() if row.at % unit == 0]):
            return []

        def moment(row: Row) -> Hashable:
            return row.machine_id, row.at // unit

        # A time that is round by chance has finer ones beside it in its own file.
        moments = set(map(moment, rounded))
        moments -= {moment(row) for row in (self.new if is_stored_finer else self.old) if row.at % unit}
        sides = [[row for row in side if moment(row) in moments] for side in (fine.values(), rounded)]
        trial, names = _Unpaired(*(sides if is_stored_finer else sides[::-1])), attrgetter(*_NAMES)
        equal = trial.take(trial.find(lambda row: (moment(row), names(row), row.inspected, row.defects)))
        pairs = equal + trial.take(trial.find(lambda row: (moment(row), names(row))))
        # The next file of a series shares one minute with the last at most, and then only a part of it.
        is_much = len(equal) >= _FEWEST_RESAVED and len(equal) > len(pairs) - len(equal) + len(trial.old)
        several = is_much and len({new.at // unit for _, new in pairs}) > 1
        whole = is_stored_finer and not trial.old and len(pairs) == len(left.new)
        whole = whole and all(
            old.ref in self.here and (is_much or old.line == new.line) for old, new in pairs
        )
        return left.take(pairs) if whole or several else []

    def _mistyped(self, left: _Unpaired) -> Pairs:
        """Rows of the earlier version with another time, machine, part, lot, serial or id."""

        def is_own(row: Row) -> bool:
            return row.ref in self.version and not self._is_at_a_cut(row)

        pairs = left.take_by(
            ("machine_id", "at", "line"), ("machine_id", "at"), ("at", *_COUNTS, *_NAMES), among=is_own
        )
        if self._is_in_place:
            on_lines = left.find(attrgetter("line"), is_own)
            pairs += left.take([pair for pair in on_lines if not self._is_overwritten(*pair)])
        moved = left.find(attrgetter("machine_id", *_COUNTS, *_NAMES), self._is_amid_repeats)
        return pairs + left.take([(old, new) for old, new in moved if self._is_within_repeats(new)])

    def _relabelled(self, left: _Unpaired) -> Pairs:
        """A file saved again with other labels throughout. At a single time it may be the next cavity's."""
        key = attrgetter("machine_id", "at", "line", *_COUNTS, *_NAMES[:-1])
        pairs = left.find(key, lambda row: row.ref in self.related and bool(row.labels))
        if 0 < 2 * len(pairs) <= len(self.repeated):  # or a copy in which a few were put right
            return left.take(pairs)
        pairs = left.find(key, lambda row: row.ref in self.here and bool(row.labels))
        is_whole = len(pairs) == len(left.new) and len({old.at for old, _ in pairs}) > 1
        return left.take(pairs) if self.sure or (is_whole and not self.each_file_is_new) else []

    def _under_other_names(self, left: _Unpaired, doubtful: Pairs) -> Pairs:
        """Rows that differ from those of a file that is no plain earlier version in their machine alone."""
        key = attrgetter("line", "at", *_COUNTS, "lot", "serial", "key", "labels")
        pairs = left.find(key, lambda row: row.ref in self.here or row.ref in self.related)
        pairs = [(old, new) for old, new in pairs if old.machine_id != new.machine_id]
        if 2 * len(pairs) <= len(self.repeated):
            return left.take(pairs)
        if len(pairs) == len(left.new):
            names = {(self.machine_names[a.machine_id], self.machine_names[b.machine_id]) for a, b in pairs}
            if all(_is_slip(*both) for both in names):
                return left.take(pairs)
            doubtful += pairs if any(new.defects for _, new in pairs) else []
        return []

    def _by_serial(self, left: _Unpaired) -> Pairs:
        """With no times, a serial on its old line is a correction, and one further on is a retest."""

        # Rows that came first in an overlapping file have that file's lines, so each import is asked apart.
        placed = {(row.line, values(row)) for row in self.new}
        moved = {row.import_id for row in self._kept if (row.line, values(row)) not in placed}

        def is_own(row: Row) -> bool:
            edited = row.ref in self.version and (self._is_in_place or row.import_id not in moved)
            return bool(row.serial or row.key) and (edited or (self.sure and row.ref in self.here))

        pairs = left.take_by(("line", "serial", "key"), among=is_own)
        pairs += left.take_by(("serial", "key"), among=self._is_amid_repeats)
        return pairs + (left.take_by(("line",), among=self._is_amid_repeats) if self._is_in_place else [])

    @cached_property
    def _kept(self) -> list[Row]:
        return [row for row in self.old if row.ref in self.repeated and row.ref in self.version]

    @cached_property
    def _is_in_place(self) -> bool:
        """Whether the unchanged rows are on their old lines, as those of a rolling log are not."""
        lines = {row.line for row in self.new if row.ref not in self.fresh}
        return bool(self._kept) and all(row.line in lines for row in self._kept)

    @cached_property
    def _kept_spans(self) -> dict[int, Span]:
        return _spans((row.machine_id, row.at) for row in self._kept)

    @cached_property
    def _kept_numbers(self) -> dict[int, Span]:
        return _spans((row.machine_id, row.ref) for row in self._kept)

    @cached_property
    def _new_spans(self) -> dict[int, Span]:
        return _spans((row.machine_id, row.at) for row in self.new)

    @cached_property
    def _old_spans(self) -> dict[Hashable, Span]:
        return _spans((self._file_and_machine(row), row.at) for row in self.old)

    def _file_and_machine(self, row: Row) -> Hashable:
        return row.ref in self.version or -row.import_id, row.machine_id

    @cached_property
    def _crowded(self) -> set[int]:
        """The machines that have several rows at one time."""
        counts = (Counter((row.machine_id, row.at) for row in rows) for rows in (self.old, self.new))
        return {machine for counted in counts for (machine, _), rows in counted.items() if rows > 1}

    def _is_at_a_cut(self, row: Row) -> bool:
        """Whether the file begins or ends at this row's time, and may hold only some rows of that time."""
        machine = row.machine_id
        if machine not in self._new_spans or not (machine in self._crowded or row.flags & Flag.DATE_ONLY):
            return False
        (first, last), (old_first, old_last) = (
            self._new_spans[machine],
            self._old_spans[self._file_and_machine(row)],
        )
        follows = row.at == first and (old_first < first or (old_last == first < last and not self._kept))
        has_rolled = row.at == first and machine in self._crowded and self._rolled_off(row)
        return follows or has_rolled or (row.at == last and old_last > last)

    def _rolled_off(self, row: Row) -> bool:
        """Whether the row has gone from a log whose lines have shifted, with new rows at one end."""
        if not (row.key or row.serial) and row.flags & Flag.DATE_ONLY:
            return self._is_shifted  # so many rows of a day are alike that it is unknown which are new
        stays = (row.key, row.serial) in self._labels if row.key or row.serial else self._is_amid_repeats(row)
        at_one_end = (self.new[0].ref in self.fresh) != (self.new[-1].ref in self.fresh)
        return at_one_end and not stays and self._is_shifted

    @cached_property
    def _labels(self) -> set[Hashable]:
        return {(row.key, row.serial) for row in self.new}

    @cached_property
    def _is_shifted(self) -> bool:
        """Whether more lines differ from the earlier version's than its missing rows account for."""
        placed = {(row.line, values(row)) for row in self.new}
        own = [row for row in self.old if row.ref in (self.version or self.here) and not row.voided]
        differing = sum((row.line, values(row)) not in placed for row in own)
        return differing > sum(row.ref not in self.repeated for row in own)

    def _is_single_lot(self, row: Row) -> bool:
        return row.inspected > 1 and not row.flags & Flag.DATE_ONLY and row.machine_id not in self._crowded

    def _is_overwritten(self, old: Row, new: Row) -> bool:
        """Whether a log of fixed length has written its newest row over its oldest."""
        first, last = self._kept_spans.get(old.machine_id, (old.at, old.at))
        is_last_line = old.line > self._kept[-1].line and old.machine_id in self._kept_spans
        retimed = is_last_line and (old.inspected, old.defects) == (new.inspected, new.defects) and self.sure
        return old.at <= first and new.at > last and not retimed

    def _is_amid_repeats(self, row: Row) -> bool:
        first, last = self._kept_numbers.get(row.machine_id, (0, 0))
        return row.ref in self.version and first < row.ref < last

    def _is_within_repeats(self, row: Row) -> bool:
        first, last = self._kept_spans.get(row.machine_id, (0, 0))
        return first < row.at < last

    def _was_dropped(self, row: Row) -> bool:
        """Whether the earlier version's row was deleted, and has not just rolled off the start of a log."""
        if row.ref not in self.version:
            return False
        # Where times cannot tell, the order of storing does. A log that rolls may not be in that order.
        first, last = self._kept_spans.get(row.machine_id, (0, 0))
        is_known = row.flags & Flag.NO_TIME or ((row.key or row.serial) and first <= row.at <= last)
        is_known = is_known and not self._rolled_off(row)
        if self._is_amid_repeats(row) and (is_known or self._is_within_repeats(row)):
            return row.part_id in self._parts
        return self.sure and self._is_in_place and row.line > self._last_line

    @cached_property
    def _parts(self) -> set[int]:
        return {row.part_id for row in self.new}

    @cached_property
    def _last_line(self) -> int:
        """The file's last line; none counts as past it if the rows missing there may be its oldest."""
        oldest_first = self.new[0].at <= self.new[-1].at
        return self.new[-1].line if oldest_first else 2**62


def _spans(values: Iterable[tuple[Group, int]]) -> dict[Group, Span]:
    found: dict[Group, Span] = {}
    for group, value in values:
        first, last = found.get(group, (value, value))
        found[group] = min(first, value), max(last, value)
    return found


def _machines(rows: list[Row]) -> set[int]:
    return {row.machine_id for row in rows}


def _is_slip(old: str, new: str) -> bool:
    """Whether one name is the other mistyped. `M1` and `M2`, or `Line A` and `Line B`, are two machines.

    >>> _is_slip("Pres 1", "Press 1"), _is_slip("Ml", "M1"), _is_slip("M1", "M2"), _is_slip("Saw", "Mill")
    (True, True, False, False)
    """
    old, new = (re.sub(r"[\W_]", "", name_key(name)) for name in (old, new))
    if old.translate(_LOOKALIKES) == new.translate(_LOOKALIKES):
        return True
    if re.findall(r"\d+", old) != re.findall(r"\d+", new):
        return False
    old, new = (re.sub(r"\d", "", name) for name in (old, new))
    alike = sum(block.size for block in SequenceMatcher(None, old, new).get_matching_blocks())
    longest = max(len(old), len(new))
    return longest > 4 and longest - alike == 1 and old[:-1] != new[:-1]
