"""Telling rows that are already stored from new ones."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import time, tzinfo
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pyarrow.compute as pc

from sqc.model import SHEET_STRIDE, Bools, Flag, Ints, Problem, from_micros, name_key, place
from sqc.readers.places import WHOLE_NAMES
from sqc.service.ingest import labels
from sqc.service.ingest.corrections import Corrections
from sqc.store import Connection
from sqc.store.imports import imports, matches, versions
from sqc.store.imports.imports import Ranges
from sqc.store.imports.versions import Row
from sqc.store.rows import restores
from sqc.store.rows.blocks import Block
from sqc.text import import_text

_COUNTS = ("at", "inspected", "defects")
_OPTIONAL = ("part_id", "serial", "lot")  # compared only where both rows have them
_LABELS = {"at": "time", "inspected": "count", "defects": "result", "part_id": "part"}
_LABELS |= {"machine_id": "machine", "key": "id"}
Pool = dict[tuple[Any, ...], "array[int]"]


class Ambiguous(Exception):
    """Ends a pass early: a row with no time equals a stored one, and nothing says whether it is the same."""


@dataclass
class DuplicateFinder:
    """Sorts one file's rows into new, duplicate and conflicting, a block at a time.

    A row without an id is taken for a duplicate of an equal stored row, and each stored row is used once.
    Whether that was safe is known only at the end, from `is_in_doubt`.
    """

    conn: Connection
    file_name: str
    zone: tzinfo
    own_rows: Callable[[], Ranges]  # what earlier readings of this file hold; equal rows in it are new items
    version_rows: Callable[
        [], Ranges
    ]  # what the last file in its place holds; of equal rows, these match first
    repeats: str | None  # how doubtful rows are settled: "skip", "keep", or None to refuse them
    grown: bool  # the rows were appended to a file that is already stored
    restoring: bool  # otherwise a row that equals one that a person withdrew is its duplicate
    corrections: Corrections
    superseded: Ranges  # rows that were restored, or replaced by versions of this file; they match nothing

    def __post_init__(self) -> None:
        self._withdrawn = not self.restoring and matches.any_voided(self.conn)
        self.last_row = imports.next_row(self.conn) - 1
        self._timeless: dict[int, tuple[Pool, list[tuple[bool, ...]]]] = {}
        self._times: dict[int, dict[int, int]] = defaultdict(dict)  # doubtful ones by machine, with a row
        self._overlaps = False  # a machine's rows match at several times
        self.first_doubt: tuple[int, int] | None = None  # its line, and the stored row
        self._crowded = False  # one machine has several rows at a time
        self._coarse = False  # a doubtful time is a date, or too round to identify an item
        self._split = True  # each doubtful time is a moment at which one file may end and the next begin
        self.found: list[Ranges] = []  # the stored rows that the file repeats
        self.clashes: dict[int, int] = {}  # by line: another file's row that has its id, and other values

    @cached_property
    def _used(self) -> Bools:
        used = np.zeros(self.last_row + 1, bool)
        for first, last in self.own_rows():
            used[first : last + 1] = True
        for first, last in self.superseded:
            used[first : last + 1] = True
        used[[*self.corrections.outdated, *self.corrections.same.values()]] = True
        return used

    @cached_property
    def _version(self) -> Ranges:
        return self.version_rows()

    def is_superseded(self, row: int) -> bool:
        return bool(len(self.superseded) and imports.within(np.array([row]), self.superseded)[0])

    def is_restored(self, row: int) -> bool:
        """Whether a copy has taken this voided row's place."""
        return bool(len(self._restored) and imports.within(np.array([row]), self._restored)[0])

    @cached_property
    def _restored(self) -> Ranges:
        return restores.copies(self.conn).originals

    def _place(self, line: int) -> str:
        return place(line, self.file_name)

    def classify(self, block: Block, lines: Ints) -> tuple[Bools, dict[int, Problem]]:
        """Which rows are duplicates, and the conflict of each row that has one. `lines` may be slots."""
        stored = np.zeros(len(block), np.int64)  # the row that each repeats; -1 for one in this block
        conflicts: dict[int, Problem] = {}
        settled = self._settle(block, lines, stored, conflicts)
        if (self.last_row or "key" in block.texts) and not self.corrections.complete:
            for machine, rows in _by_machine(block):
                rows = rows[~settled[rows]]
                if "key" in block.texts and len(rows):
                    self._by_id(block, machine, rows, stored, conflicts, lines)
                    rows = rows[stored[rows] == 0]
                    rows = rows[~np.isin(rows, list(conflicts))] if conflicts else rows
                if self.last_row and len(rows):
                    self._by_values(block, machine, rows, stored)
        self.found.append(imports.as_ranges(stored[stored > 0]))
        return stored != 0, conflicts

    @property
    def is_in_doubt(self) -> bool:
        """Whether the matches are neither an overlap, nor at times that are fine enough to trust."""
        if self.first_doubt is None or self.repeats is not None or self._overlaps:
            return False
        several_times = len(set().union(*self._times.values())) > 1
        return not (self._times and not self._crowded and (several_times or not self._coarse))

    @property
    def is_split(self) -> bool:
        """Whether the doubt is only about the moment at which one file ends and the next begins."""
        return self._split and any(self._times.values())

    def _settle(self, block: Block, lines: Ints, stored: Ints, conflicts: dict[int, Problem]) -> Bools:
        """Apply the corrections, and return which rows they cover."""
        known = self.corrections
        if not (known.same or known.changed):
            return np.zeros(len(block), bool)
        stored[:] = [known.same.get(line, 0) for line in lines.tolist()]
        rows = np.flatnonzero([line in known.changed for line in lines.tolist()])
        for index, new in zip(rows.tolist(), rows_of(block.take(rows), lines[rows]), strict=True):
            known.seen.append((old := known.changed[new.ref], new))
            if known.replacing:
                block.numbers["flags"][index] |= old.flags & Flag.HISTORY
                if new.flags & Flag.NO_TIME:
                    block.numbers["at"][index] = old.at
            else:
                names = [name for name in ("machine_id", "key") if getattr(old, name) != getattr(new, name)]
                differing = _LABELS[names[0]] if names else _differences(old._asdict(), new._asdict())
                why = import_text.conflict(differing or "value", matches.where(self.conn, old.ref), old.ref)
                conflicts[index] = Problem(file=self.file_name, line=new.line % SHEET_STRIDE, message=why)
        settled: Bools = stored > 0
        settled[rows] = True
        return settled

    def _by_id(
        self, block: Block, machine: int, rows: Ints, stored: Ints, conflicts: dict[int, Problem], lines: Ints
    ) -> None:
        keys = block.text("key", rows)
        low, high = pc.min_max(keys).as_py().values()
        shortest = pc.min(pc.utf8_length(keys)).as_py()
        known: dict[str, dict[str, Any]] = {}
        withdrawn: dict[str, list[dict[str, Any]]] = defaultdict(list)
        if matches.any_key_between(self.conn, machine, low, high, shortest):
            found = matches.with_keys(self.conn, machine, keys.to_pylist())
            known = {row[1]: dict(zip(matches.COLUMNS, row, strict=True)) for row in found}
            if self._withdrawn:
                for old in matches.with_keys(self.conn, machine, keys.to_pylist(), withdrawn=True):
                    withdrawn[old.key] += [] if self.is_superseded(old.id) else [old._asdict()]
        if not known and not withdrawn and len(pc.unique(keys)) == len(keys):
            return
        names, own, telling = ("line", *matches.COLUMNS[1:]), block.take(rows), _label_names(block)
        before = [old for old in chain(known.values(), *withdrawn.values()) if old["id"] <= self.last_row]
        for old, kept in zip(
            before, labels.stored(self.conn, [o["id"] for o in before], telling), strict=True
        ):
            old["labels"] = kept
        given = labels.of(own.details, len(own), telling)
        for index, values, kept in zip(rows.tolist(), own.tuples(*names), given, strict=True):
            row: dict[str, Any] = dict(zip(names, values, strict=True), labels=kept)
            equal = [old["id"] for old in withdrawn.get(row["key"], ()) if _is_same(old, row)]
            if equal and (row["key"] not in known or _differences(known[row["key"]], row)):
                stored[index] = equal[0]
                continue
            first = known.setdefault(row["key"], row)
            if first is row:
                continue
            if differing := _differences(first, row):
                where = matches.where(self.conn, first["id"]) if "id" in first else self._place(first["line"])
                if 0 < first.get("id", 0) <= self.last_row and not self._used[first["id"]]:
                    self.clashes[int(lines[index])] = first["id"]
                message = (
                    f'conflict: id "{row["key"]}" is already stored with another {differing} ({where}). '
                    "If that row is wrong, withdraw it with `sqc void --id` and import this file again; "
                    "if ids repeat, add a column to `columns.id`."
                )
                conflicts[index] = Problem(
                    file=self.file_name, line=row["line"] % SHEET_STRIDE, message=message
                )
            else:
                stored[index] = first.get("id", -1)
                if 0 < stored[index] <= self.last_row:
                    self._used[stored[index]] = True  # so that a later row with its id is no correction

    def _by_values(self, block: Block, machine: int, rows: Ints, stored: Ints) -> None:
        times, flags = block.numbers["at"][rows], block.numbers["flags"][rows]
        timed = not flags[0] & Flag.NO_TIME
        has_serial = (flags & Flag.SERIAL) != 0
        # An untimed row is new if it was appended or has a new id, unless its serial says otherwise.
        if self.repeats == "keep" or (not timed and (self.grown or "key" in block.texts)):
            rows, times, has_serial = rows[has_serial], times[has_serial], has_serial[has_serial]
        if not len(rows):
            return

        def match(column: str, values: list[Any], own: Ints) -> None:
            found = matches.with_values(self.conn, machine, column, values, self.last_row, self._withdrawn)
            self._match(block, machine, own, stored, *self._pool(block, found, timed))

        if timed:
            if matches.any_time_between(self.conn, machine, times.min(), times.max(), self.last_row):
                match("at", np.unique(times).tolist(), rows)
            return
        if has_serial.any():
            match("serial", pc.unique(block.text("serial", rows[has_serial])).to_pylist(), rows[has_serial])
        if not has_serial.all():
            self._without_time(block, machine, rows[~has_serial], stored)

    def _without_time(self, block: Block, machine: int, rows: Ints, stored: Ints) -> None:
        """Search all the machine's untimed rows. Unless matches are skipped, the first one raises."""
        with closing(matches.without_time(self.conn, machine, self.last_row, self._withdrawn)) as pages:
            if self.repeats == "skip":
                if machine not in self._timeless:
                    self._timeless[machine] = self._pool(block, chain.from_iterable(pages), False)
                self._match(block, machine, rows, stored, *self._timeless[machine])
                return
            # Only the first row with each set of values need be tried.
            firsts: dict[tuple[Any, ...], int] = {}
            for index, values in zip(rows.tolist(), _compared(block.take(rows)), strict=True):
                firsts.setdefault(values, index)
            rows = np.array(list(firsts.values()), np.int64)
            for page in pages:
                self._match(block, machine, rows, stored, *self._pool(block, page, False))
                if self.first_doubt:
                    raise Ambiguous

    def _pool(self, block: Block, found: Iterable[Any], timed: bool) -> tuple[Pool, list[tuple[bool, ...]]]:
        """Stored rows by their values, and the combinations of optional values that they have."""
        has_parts = bool(block.numbers["part_id"].any())
        has_serials, has_lots, has_keys = (name in block.texts for name in ("serial", "lot", "key"))
        pool: Pool = defaultdict(lambda: array("q"))
        kept: dict[int, labels.Labels] = {}
        if names := _label_names(block):
            found = list(found)
            numbers = [row.id for row in found]
            kept = dict(zip(numbers, labels.stored(self.conn, numbers, names), strict=True))
        for row, key, _, at, part, inspected, defects, serial, lot, _ in found:
            if not self._used[row] and not (has_keys and key is not None):
                optional = (
                    (has_parts and part) or None,
                    (has_serials and serial) or None,
                    (has_lots and lot) or None,
                    *(map(dict(kept[row]).get, names) if names else ()),
                )
                pool[at if timed else None, inspected, defects, *optional].append(row)
        for copies in pool.values():
            if len(copies) > 1:
                rows = np.frombuffer(copies, np.int64)
                rows[::-1].sort()  # so that the oldest is taken first
                if len(self._version):
                    rows[:] = rows[np.argsort(imports.within(rows, self._version), kind="stable")]
        shapes = {tuple(value is not None for value in values[3:]) for values in pool}
        return pool, sorted(shapes, reverse=True)

    def _match(
        self, block: Block, machine: int, rows: Ints, stored: Ints, pool: Pool, shapes: list[tuple[bool, ...]]
    ) -> None:
        if not pool:
            return
        own = block.take(rows)
        timed = not own.numbers["flags"][0] & Flag.NO_TIME
        for index, (at, inspected, defects, *optional) in zip(rows.tolist(), _compared(own), strict=True):
            for shape in shapes:
                shared = (value if kept else None for value, kept in zip(optional, shape, strict=True))
                if copies := pool.get((at if timed else None, inspected, defects, *shared)):
                    stored[index] = row = copies.pop()
                    self._used[row] = True
                    if not shape[1]:  # without a serial, equal values may be another item's
                        self._doubt(block, machine, own.numbers["at"], index, row)
                    break

    def _doubt(self, block: Block, machine: int, own_times: Ints, index: int, row: int) -> None:
        self.first_doubt = self.first_doubt or (int(block.numbers["line"][index]), row)
        flags, at = block.numbers["flags"][index], int(block.numbers["at"][index])
        if flags & Flag.NO_TIME or self._overlaps or at in self._times[machine]:
            return
        (times := self._times[machine])[at] = row
        if len(times) > 1:
            # A late file can meet one file at its first moment and another at its last, and overlap neither.
            own = np.unique(own_times).tolist()
            fills_a_gap = len(own) > 2 and times.keys() == {own[0], own[-1]}
            self._overlaps = not fills_a_gap or len(versions.storing(self.conn, times.values())) == 1
        near = matches.times_near(self.conn, machine, at, self.last_row)
        self._crowded |= len(set(near)) < len(near) or len(np.unique(own_times)) < len(own_times)
        local = from_micros(at).astimezone(self.zone).time()
        lone_item = len(near) + len(own_times) == 2 and block.numbers["inspected"][index] == 1
        self._coarse |= bool(flags & Flag.DATE_ONLY or local == time() or (lone_item and not at % 60_000_000))
        amid_others = len(set(near)) > 1 and (own_times != at).any()
        self._split &= not flags & Flag.DATE_ONLY and bool(at % 60_000_000 or amid_others)


def rows_of(block: Block, lines: Ints) -> list[Row]:
    kept = labels.of(block.details, len(block), _label_names(block))
    rows = zip(lines.tolist(), block.tuples(*versions.COLUMNS), kept, strict=True)
    return [Row(n, *values)._replace(labels=own) if own else Row(n, *values) for n, values, own in rows]


def _label_names(block: Block) -> list[str]:
    return sorted(set(map(name_key, block.details.labels)) - WHOLE_NAMES) if block.details else []


def _compared(block: Block) -> Iterator[tuple[Any, ...]]:
    """Each row's counts, and then its optional values and labels."""
    rows, names = block.tuples(*_COUNTS, *_OPTIONAL), _label_names(block)
    if not names:
        return rows
    kept = labels.of(block.details, len(block), names)
    return ((*row, *map(dict(own).get, names)) for row, own in zip(rows, kept, strict=True))


def _by_machine(block: Block) -> Iterator[tuple[int, Ints]]:
    ids, order = block.numbers["machine_id"], block.by_machine()
    for rows in np.split(order, np.flatnonzero(np.diff(ids[order])) + 1):
        yield int(ids[rows[0]]), rows


def _is_same(old: dict[str, Any], row: dict[str, Any]) -> bool:
    """Whether a row repeats a withdrawn one. Filling in a blank makes it a correction instead."""
    return not _differences(old, row) and all(old[name] or not row[name] for name in (*_OPTIONAL, "reason"))


def _differences(first: dict[str, Any], row: dict[str, Any]) -> str:
    timed = not (first["flags"] | row["flags"]) & Flag.NO_TIME
    names = [name for name in _COUNTS if first[name] != row[name] and (timed or name != "at")]
    names += [
        name for name in (*_OPTIONAL, "reason") if first[name] and row[name] and first[name] != row[name]
    ]
    kept = dict(first.get("labels", ()))
    others = [name for name, value in row["labels"] if kept.get(name, value) != value]
    return " and ".join([*(_LABELS.get(name, name) for name in names), *others])
