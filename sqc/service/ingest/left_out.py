"""Adding up by machine the rows of a file that were not stored, so that decisions can weigh them.

Each row must count once, though it may come again in a longer log, a retry or an overlapping export. A row
is passed over if an earlier reading of the file reached it, if it lies between two duplicates of its
machine, or if a recent import left out the very same row.
"""

import zlib
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from sqc.model import Batch, Bools, Ints, Names, Omitted, name_key
from sqc.store import Connection
from sqc.store.imports import imports, recent
from sqc.store.imports.imports import Catalogue, Ranges
from sqc.store.imports.left_out import listed

_MOST_STRANGERS = 50  # machines that the source has never stored; more than this are a column of garbage
_FEWEST_DOUBTFUL_ROWS = 3  # a name in fewer broken rows than this is no new machine
_MOST_DIGESTS = 500
_SEQUENCE_BITS = 32  # above these, a line holds its sheet's number and a slot its sequence's

# Where a row lies: before its machine's first duplicate, between two, or after the latest.
_Zone = Literal["before", "between", "after"]


@dataclass
class _Sum:
    """Left-out rows of one machine. `first` and `last` are how many accepted items came before them."""

    rows: int = 0
    inspected: int = 0  # of the rows whose size can be read
    defects: int = 0
    unknown: int = 0  # likewise
    unsized: int = 0  # rows
    unsized_unknown: int = 0  # rows
    first: int = 2**62
    last: int = 0

    @classmethod
    def of(cls, inspected: Ints, defects: Ints, accepted_before: Ints) -> "_Sum":
        sized, unknown = inspected >= 0, defects < 0
        return cls(
            rows=len(inspected),
            inspected=int(inspected[sized].sum()),
            defects=int(np.where(sized, np.minimum(defects, inspected), defects)[~unknown].sum()),
            unknown=int(inspected[sized & unknown].sum()),
            unsized=int((~sized).sum()),
            unsized_unknown=int((~sized & unknown).sum()),
            first=int(accepted_before.min()),
            last=int(accepted_before.max()),
        )

    def add(self, other: "_Sum") -> None:
        for name in ("rows", "inspected", "defects", "unknown", "unsized", "unsized_unknown"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)


@dataclass(eq=False)
class _Machine:
    """One machine's rows in the file so far."""

    name: str | None
    rows: int = 0  # accepted
    items: int = 0
    has_duplicates: bool = False
    doubtful: bool = True  # no sound row has named it
    sums: dict[tuple[str, _Zone], _Sum] = field(default_factory=lambda: defaultdict(_Sum))

    def note_duplicate(self) -> None:
        self.has_duplicates = True
        for cause, zone in list(self.sums):
            if zone == "after":
                self.sums[cause, "between"].add(self.sums.pop((cause, zone)))


class LeftOutCounter:
    """Is shown one file's batches in turn. `reached` is how far earlier readings of the file came."""

    def __init__(self, conn: Connection, source: str, catalogue: Catalogue, reached: list[int]) -> None:
        self._conn, self._source, self._catalogue = conn, source, catalogue
        self._reached_before = _by_sequence(np.array(reached, np.int64))
        self._reached = dict(self._reached_before)
        self._machines: dict[str, _Machine] = {}
        self._unnamed = _Machine(None)  # rows that name no machine lie among the rows of all
        self._strangers = 0
        self._digests: list[int] = []
        self._recent_digests: set[int] | None = None

    def see(self, batch: Batch, accepted: Bools, duplicate: Bools, omitted: list[Omitted]) -> None:
        """`accepted` marks the rows that are stored now or were before, and `duplicate` the latter."""
        size, codes = len(batch.machine.values), batch.machine.codes
        own = [self._machine(name) for name in batch.machine.values]
        items = batch.inspected * accepted
        counted = []
        rows_by_machine = _grouped(own, codes, np.arange(len(batch))) if omitted else {}
        for some in omitted:
            cause = "excluded" if some.excluded else "rejected"
            for machine, rows in self._by_machine(some, self._fresh(some, duplicate)).items():
                mine = slice(None) if machine is self._unnamed else rows_by_machine.get(machine, slice(0))
                lines, passed = batch.line[mine], machine.items + np.append(0, np.cumsum(items[mine]))
                for zone, inside in _zones(some.line[rows], lines[duplicate[mine]], machine.has_duplicates):
                    there = rows[inside]
                    before = passed[np.searchsorted(lines, some.line[there])]
                    counted.append(
                        (machine, cause, zone, _Sum.of(some.inspected[there], some.defects[there], before))
                    )

        rows_of, items_of = np.bincount(codes[accepted], minlength=size), np.bincount(codes, items, size)
        duplicates_of = np.bincount(codes[duplicate], minlength=size)
        for code, machine in enumerate(own):
            for each in (machine, self._unnamed):
                each.rows += int(rows_of[code])
                each.items += int(items_of[code])
                each.doubtful = False
                if duplicates_of[code]:
                    each.note_duplicate()
        for machine, cause, zone, part in counted:
            machine.sums[cause, zone].add(part)

    @property
    def progress(self) -> dict[str, list[int]]:
        """What later imports need in order not to count these rows again."""
        return {"reached": sorted(self._reached.values()), "digests": self._digests} if self._reached else {}

    def result(self, duplicated: Ranges) -> list[dict[str, Any]]:
        """The list for the import's ledger entry. `duplicated` are the stored rows that the file repeats."""
        everyone = [*self._machines.values(), self._unnamed]
        if not any(machine.sums for machine in everyone):
            return []
        unlisted = self._never_left_out(everyone, duplicated)
        named = [machine for machine in self._machines.values() if self._is_real(machine)]
        real = set(named)
        fallback = named[0] if len(named) == 1 else self._unnamed
        totals: dict[tuple[str | None, str], _Sum] = defaultdict(_Sum)
        for machine in everyone:
            for (cause, zone), part in machine.sums.items():
                is_unwanted = cause == "excluded" and machine not in real and machine.name
                if (zone != "between" or cause in unlisted) and not is_unwanted:
                    totals[(machine if machine in real else fallback).name, cause].add(part)
        return [self._listed(name, cause, total, len(named)) for (name, cause), total in totals.items()]

    def _machine(self, name: str) -> _Machine:
        if (key := name_key(name)) not in self._machines:
            self._machines[key] = _Machine(name)
        return self._machines[key]

    def _by_machine(self, some: Omitted, fresh: Bools) -> dict[_Machine, Ints]:
        """The rows by machine. Once there are too many unknown names, further ones count as no name."""
        codes = some.machine.codes[fresh]
        machines = [self._unnamed] * (len(some.machine.values) + 1)  # the last is for the code -1
        for code in np.unique(codes[codes >= 0]).tolist():
            name = some.machine.values[code]
            is_new = name_key(name) not in self._machines and self._catalogue.id_of(name) is None
            self._strangers += is_new
            if not is_new or self._strangers <= _MOST_STRANGERS:
                machines[code] = self._machine(name)
                machines[code].doubtful &= some.doubtful
        return _grouped(machines, codes, np.flatnonzero(fresh))

    def _fresh(self, some: Omitted, duplicate: Bools) -> Bools:
        """The rows that no earlier reading reached, and that no recent import is known to have left out."""
        fresh = np.ones(len(some), bool)
        for sequence, last in _by_sequence(some.slot).items():
            self._reached[sequence] = max(last, self._reached.get(sequence, 0))
            if sequence in self._reached_before:
                fresh &= (some.slot >> _SEQUENCE_BITS != sequence) | (
                    some.slot > self._reached_before[sequence]
                )
        rows = np.flatnonzero(some.digest)
        digests = [_with_machine(int(some.digest[row]), some.machine, row) for row in rows.tolist()]
        self._digests += digests
        del self._digests[_MOST_DIGESTS // 2 : -_MOST_DIGESTS // 2]
        if self._recent_digests is None:
            self._recent_digests = recent.digests(self._conn, self._source)
        # Equal cells may be another item's, unless they hold a time or the files are known to overlap.
        overlaps, times = self._unnamed.has_duplicates or duplicate.any(), Counter(digests)
        for row, digest in zip(rows.tolist(), digests, strict=True):
            if digest in self._recent_digests and times[digest] == 1 and (overlaps or some.timed[row]):
                fresh[row] = False
        return fresh

    def _never_left_out(self, machines: list[_Machine], duplicated: Ranges) -> set[str]:
        """The causes with more rows among the duplicates than the overlapping imports ever left out."""
        between: Counter[str] = Counter()
        for machine in machines:
            between.update({cause: s.rows for (cause, zone), s in machine.sums.items() if zone == "between"})
        if not (between and len(duplicated)):
            return set(between)
        earlier = recent.left_out_since(self._conn, self._source, int(duplicated[0, 0]))
        return {cause for cause, rows in between.items() if rows > earlier[cause]}

    def _is_real(self, machine: _Machine) -> bool:
        if self._catalogue.id_of(machine.name or "") is not None:
            return True
        rejected = sum(part.rows for (cause, _), part in machine.sums.items() if cause == "rejected")
        credible = not machine.doubtful or rejected >= _FEWEST_DOUBTFUL_ROWS
        return credible and self._strangers <= _MOST_STRANGERS

    def _listed(self, name: str | None, cause: str, total: _Sum, machines: int) -> dict[str, Any]:
        lot = self._typical_lot(name, total) if total.unsized else 0
        unknown = 0 if cause == "excluded" else total.unknown + lot * total.unsized_unknown
        inspected = max(total.inspected + lot * total.unsized, total.defects + unknown)
        among = (total.last - total.first) // (1 if name else max(machines, 1))
        return listed(name, cause, total.rows, inspected, total.defects, unknown, among)

    def _typical_lot(self, name: str | None, total: _Sum) -> int:
        own = self._machine(name) if name else self._unnamed
        if rows := own.rows + total.rows - total.unsized:
            return round((own.items + total.inspected) / rows)
        number = self._catalogue.id_of(name) if name else max(self._catalogue.names, default=None)
        stored = number and recent.lot_size(self._conn, number)
        return stored or max(round(self._unnamed.items / max(self._unnamed.rows, 1)), 1)


def rejected_machines(left_out: list[dict[str, Any]]) -> list[str]:
    return [each["machine"] for each in left_out if each["machine"] and each["cause"] == "rejected"]


def reached_by(earlier: imports.EarlierImport, cut: int | None) -> list[int]:
    """How far an import read in each sheet or sequence. `cut` is a line of it that was half written."""
    ends = np.append(
        earlier.taken[:, 1], np.array(imports.head(earlier.progress).get("reached", []), np.int64)
    )
    last = _by_sequence(ends)
    if cut and imports.within(np.array([cut]), earlier.taken)[0]:
        last[0] = cut - 1  # its row was withdrawn, so the whole line is yet to be counted
    return list(last.values())


def _grouped(machines: list[_Machine], codes: Ints, rows: Ints) -> dict[_Machine, Ints]:
    """Each machine's rows, in order. `codes` index `machines`, where one can stand several times."""
    numbers = {machine: number for number, machine in enumerate(dict.fromkeys(machines))}
    of_row = np.array([numbers[machine] for machine in machines], np.int32)[codes]
    ends = np.cumsum(np.bincount(of_row, minlength=len(numbers)))
    groups = np.split(rows[np.argsort(of_row, kind="stable")], ends[:-1])
    return {machine: own for machine, own in zip(numbers, groups, strict=False) if len(own)}


def _by_sequence(slots: Ints) -> dict[int, int]:
    """The last of the slots in each sheet or sequence."""
    rising = np.sort(slots)
    lasts = rising[np.diff(rising >> _SEQUENCE_BITS, append=-1) != 0]
    return {last >> _SEQUENCE_BITS: last for last in lasts.tolist()}


def _with_machine(digest: int, machine: Names, row: int) -> int:
    name = machine.values[machine.codes[row]] if machine.codes[row] >= 0 else ""
    return zlib.crc32(f"{digest} {name}".encode(errors="replace"))


def _zones(lines: Ints, duplicates: Ints, earlier_duplicates: bool) -> list[tuple[_Zone, Bools]]:
    """Sort rows by where they lie among the lines of their machine's duplicates."""
    passed = np.searchsorted(duplicates, lines)
    begun, ended = (passed > 0) | earlier_duplicates, passed == len(duplicates)
    zones: list[tuple[_Zone, Bools]] = [
        ("before", ~begun),
        ("between", begun & ~ended),
        ("after", begun & ended),
    ]
    return [(zone, inside) for zone, inside in zones if inside.any()]
