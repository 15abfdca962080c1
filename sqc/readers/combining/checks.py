"""Checks the rows of a layout that combines them, and gives the items or lots that they make."""

import re
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow as pa

from sqc.model import SHEET_STRIDE, Batch, Ints, Names, Omitted, Problem
from sqc.model.details import Limits
from sqc.readers import arrays, limits
from sqc.readers.combining.columns import as_batch, as_entries, as_names, commonest_details
from sqc.readers.combining.entries import Combiner, Entry, Made
from sqc.readers.combining.merging import Arrived, Merged, grouped, in_written_order, merge
from sqc.readers.faults import BadFile, Remark, RowFaults
from sqc.readers.omitted import digest_of
from sqc.readers.row_checks import RowChecker
from sqc.readers.table import Chunk, Table
from sqc.readers.values import counts
from sqc.readers.values.counts import CountReader, Lots
from sqc.settings.source import MOST_KEPT, Source

Merge = Callable[[Combiner, Arrived], Merged]
_BATCH_ROWS = 20_000  # each may have a reading for every check
_NEGATIVE = re.compile(r"\s*(?:[-−]\s*(\d.*)|(\d.*?)\s*-|\((\d.*)\))\s*", re.DOTALL)
_LONG = re.compile(r"\s*(\d{10,18})(?:[.,]0*)?\s*", re.ASCII)


def by_itself(combiner: Combiner, file: Arrived) -> Merged:
    """Merge a file with no other."""
    return merge(combiner, file, [], [])


class _LooseCounts(CountReader):
    """Counts that are not yet a lot's: they may be blank, negative or huge, and need not fit each other."""

    values: dict[str, list[int | None]]

    def read(
        self, columns: dict[str, pa.Array], line: Ints, faults: RowFaults, summed: Ints | None = None
    ) -> Lots:
        self.values, readable = {}, {}
        for role, array in columns.items():
            codes, cells = arrays.distinct(array)
            minus = [_NEGATIVE.fullmatch(cell[:100]) for cell in cells]
            plain = [m[m.lastindex or 0] if m else cell for m, cell in zip(minus, cells, strict=True)]
            long = np.array([int(m[1]) if (m := _LONG.fullmatch(cell)) else 0 for cell in plain])[codes]
            short = arrays.strings(["0" if _LONG.fullmatch(cell) else cell for cell in plain])
            found = self.column(role, arrays.take(short, codes), line, faults)
            signed = (found + long) * np.array([-1 if m else 1 for m in minus])[codes]
            self.values[role] = [
                n if sound else None for n, sound in zip(signed.tolist(), (found >= 0).tolist(), strict=True)
            ]
            readable[role] = np.where((found >= 0) & (abs(signed) <= limits.COUNT), signed, -1)
        blank = np.logical_and.reduce([arrays.blank(array) for array in columns.values()])
        if summed is not None:
            self.values["defects"], readable["defects"] = summed.tolist(), summed
            blank &= summed == 0
        # The checks that follow must find nothing in these stand-ins: no sum of rows, and no excess of types.
        return Lots(np.ones(len(line), np.int64), np.full(len(line), limits.COUNT), blank, readable)


class EntryChecker(RowChecker):
    """Reads the whole file before it gives a batch. `fates` then counts the file's rows, not the batches'."""

    merge: Merge = staticmethod(by_itself)

    def __init__(self, name: str, tables: list[Table], source: Source, *others: Any) -> None:
        super().__init__(name, tables, source, *others)
        self._counts = self._loose = _LooseCounts(source, tables[0].delimiter, self._scan_counts, {})
        assert tables[0].combiner is not None
        self._combiner, self._repeats = tables[0].combiner, source.repeats
        self._entries: list[Entry] = []
        self._rejected: list[Made] = []
        self._left_out: list[Omitted] = []
        self._ties: dict[int, int] = {}  # by line: a number that the rows of one item or lot share
        self._remarks: list[Remark] = []
        self._limits: dict[str, Limits] = {}
        self._rows = 0
        self.fates = Counter[str]()

    def remarks(self) -> list[Remark]:
        return super().remarks() + self._remarks[:1]

    def batches(self) -> Iterator[Batch]:
        problems = []
        for batch in super().batches():
            problems += batch.problems
            self.fates["excluded"] += batch.excluded
        combiner, entries = self._combiner, in_written_order(self._entries)
        self._remarks = [r for group in grouped(combiner, entries).values() for r in combiner.remarks(group)]
        is_whole = not (problems or self._rejected)
        merged = self.merge(
            combiner, Arrived(entries, set(), self._spoiled(), self._repeats, is_whole, name=self._name)
        )
        rejected = merged.rejected + self._rejected
        problems += self._worded([(entry.line, made.why) for made in rejected for entry in made.parts])
        self.fates.update(merged.fates, rejected=len(problems))
        omitted = self._omitted(rejected)
        rows = [made.row for made in merged.new if made.row]
        kept, too_many = commonest_details(rows)
        for kind in too_many:
            why = (
                f"it has more than {MOST_KEPT[kind]:,} {kind.replace('_', ' ')}. Only the commonest are kept."
            )
            self._remarks.insert(0, Remark(None, why))
        table = self._tables[0]
        for start in range(0, max(len(rows), 1), _BATCH_ROWS):
            batch = as_batch(rows[start : start + _BATCH_ROWS], "time" in table.roles, kept)
            if batch.details:
                own = {name: both for name, both in self._limits.items() if name in batch.details.readings}
                batch.details.tolerances.update(own)
            batch = replace(batch, per_unit=self._per_unit and not table.structure.mapping.of_items)
            if start + _BATCH_ROWS >= len(rows):
                problems.sort(key=lambda problem: problem.line or 0)
                batch = replace(batch, excluded=self.fates["excluded"], problems=problems, omitted=omitted)
            yield batch

    def _check(self, table: Table, chunk: Chunk) -> Batch:
        self._rows += len(chunk.line) + len(chunk.bad_rows)
        if self._rows > limits.COMBINED_ROWS:
            raise BadFile(None, f"in this layout a file may have {limits.COMBINED_ROWS:,} rows. Split it.")
        batch = super()._check(table, chunk)
        self._left_out += batch.omitted
        assert table.combiner is not None
        for entry in self._entries_of(table, chunk, batch) if len(batch) else ():
            if isinstance(checked := table.combiner.checked(entry), str):
                self._rejected.append(Made([entry], why=checked))
            else:
                self._entries.append(checked)
        if ties := table.combiner.ties:
            cells = arrays.rows_of([chunk.columns[c] for c in ties], np.arange(len(chunk.line)))
            cells += [tuple(row.cells[c] for c in ties if c < len(row.cells)) for row in chunk.bad_rows]
            lines = [*chunk.line.tolist(), *(row.line for row in chunk.bad_rows)]
            self._ties.update(zip(lines, (hash(tuple(map(str.strip, own))) for own in cells), strict=True))
        return batch

    def _entries_of(self, table: Table, chunk: Chunk, batch: Batch) -> Iterator[Entry]:
        rows = np.searchsorted(chunk.line, batch.line).tolist()

        def picked(values: Sequence[Any] | None, otherwise: Any = None) -> Any:
            return repeat(otherwise) if values is None else [values[row] for row in rows]

        if table.structure.mapping.of_items:
            numbers = [batch.inspected.tolist(), batch.defects.tolist(), repeat(None)]
        else:
            numbers = [picked(self._loose.values.get(role)) for role in counts.ROLES]
        assert table.combiner is not None
        self._limits |= table.combiner.limits(chunk)
        return as_entries(batch, numbers, picked(table.combiner.kinds(chunk), ""))

    def _spoiled(self) -> dict[int, int]:
        """For each rejected row, the nearest sound one of the same item or lot."""
        broken = [line for some in self._left_out if not some.excluded for line in some.line.tolist()]
        broken += [entry.line for made in self._rejected for entry in made.parts]
        lines = defaultdict(list)
        for entry in self._entries if broken and self._ties else ():
            lines[self._ties[entry.line]].append(entry.line)
        spoiled: dict[int, int] = {}
        for line in broken if lines else ():
            if own := lines.get(self._ties[line]):
                after = bisect(own, line)
                spoiled.setdefault(min(own[max(after - 1, 0) : after + 1], key=lambda n: abs(n - line)), line)
        return spoiled

    def _omitted(self, rejected: list[Made]) -> list[Omitted]:
        """What goes unjudged. The several rows of an item or lot must not count as several."""
        found = [self._unjudged(rejected)] if rejected else []
        if not self._combiner.shows_sizes:
            unknown = (np.full(len(some), -1) for some in self._left_out)
            pairs = zip(self._left_out, unknown, strict=True)
            return found + [replace(some, inspected=n, defects=n) for some, n in pairs if not some.excluded]
        found += sorted(self._left_out, key=lambda some: some.excluded)
        if not (self._ties and found):
            return found
        gone = {entry.line for made in rejected for entry in made.parts}
        sound = [entry for entry in self._entries if entry.line not in gone]
        judged = {self._ties[entry.line] for entry in sound}
        counted = {self._ties[entry.line] for entry in sound if entry.defects == entry.inspected}
        for number, some in enumerate(found):
            rows = []
            for row, tie in enumerate(self._ties[line] for line in some.line.tolist()):
                if tie not in counted and not (some.excluded and tie in judged):
                    counted.add(tie)
                    rows.append(row)
            found[number] = _taken(some, np.array(rows, np.int64))
        return [some for some in found if len(some)]

    def _unjudged(self, rejected: list[Made]) -> Omitted:
        firsts = [made.parts[0] for made in rejected]
        shows = self._combiner.shows_sizes
        rows = [(made.row or made.parts[0]) if shows else Entry(0, "", None) for made in rejected]

        def readable(values: Iterator[int | None], least: int) -> Ints:
            return np.array(
                [n if n is not None and least <= n <= limits.COUNT else -1 for n in values], np.int64
            )

        line = np.array([entry.line for entry in firsts], np.int64)
        return Omitted(
            line=line,
            slot=line,
            machine=as_names([entry.machine for entry in firsts]),
            inspected=readable((row.inspected for row in rows), 1),
            defects=readable((row.defects for row in rows), 0),
            digest=np.array([digest_of([str(entry[2:])]) for entry in firsts], np.int64),
            timed=np.array([entry.at is not None and not entry.date_only for entry in firsts]),
            excluded=False,
        )

    def _worded(self, rejected: list[tuple[int, str]]) -> list[Problem]:
        sheets = {(table.structure.line or 0) // SHEET_STRIDE: table for table in self._tables}
        by_sheet = defaultdict(list)
        for line, why in rejected:
            by_sheet[line // SHEET_STRIDE].append((line, why))
        return [
            p for n, some in by_sheet.items() for p in self._problems(sheets.get(n, self._tables[0]), some)
        ]


def _taken(some: Omitted, rows: Ints) -> Omitted:
    columns = {name: getattr(some, name)[rows] for name in ("line", "slot", "inspected", "defects", "digest")}
    machine = Names(some.machine.codes[rows], some.machine.values)
    return replace(some, **columns, timed=some.timed[rows], machine=machine)
