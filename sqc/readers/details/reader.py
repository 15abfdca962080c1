"""The details of a chunk's rows, and what they say of each row's defects."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from sqc.model import Bools, Details, Floats, Ints, Names
from sqc.readers import arrays, limits
from sqc.readers.details.kept import Bounds
from sqc.readers.details.limit_names import limits_of
from sqc.readers.faults import BadFile, Remark, RowFaults, shown
from sqc.readers.table import Chunk, Table
from sqc.readers.values import counts, names
from sqc.readers.values.counts import CountReader
from sqc.readers.values.readings import Numbers, read_numbers
from sqc.readers.values.results import ResultReader
from sqc.settings.source import MOST_KEPT, Source

_MARKS = {
    **dict.fromkeys(("-", "–", "—", "/", "n/a", "no", "false"), ""),
    **dict.fromkeys(("x", "✓", "✔", "yes", "true"), "1"),
}


@dataclass
class _Found:
    """What has been read of the current chunk."""

    details: Details = field(default_factory=Details)
    failures: dict[str, Bools] = field(default_factory=dict)  # by tolerance or result column
    flaws: list[tuple[Bools, str]] = field(default_factory=list)  # warnings, if their rows are kept


class DetailReader:
    """Reads one file's details. A flaw in a detail rejects a row only if its count depends on that detail.

    For each chunk, call `items` or `lots`, then `finish`.
    """

    def __init__(self, source: Source, results: ResultReader, counts: CountReader) -> None:
        self._source, self._results, self._counts = source, results, counts
        self._flaws: dict[str, tuple[int, int]] = {}  # the first line and the number of rows
        self._found = _Found()

    def remarks(self) -> list[Remark]:
        more = {
            why: f" {rows - 1:,} more rows are alike." if rows > 2 else ""
            for why, (_, rows) in self._flaws.items()
        }
        return [Remark(line, why + more[why]) for why, (line, _) in list(self._flaws.items())[:10]]

    def items(self, table: Table, chunk: Chunk, faults: RowFaults) -> Ints:
        """1 for an item that fails a result or a tolerance, 0 for a good one, and -1 for a fault."""
        self._found = found = _Found()
        header, columns = table.structure.header, table.roles.get("result", ())
        kept, size = table.structure.mapping.kept, len(chunk.line)
        if table.structure.mapping.by_types:
            return self._by_types(table, chunk, faults)
        self._types(table, chunk, None)
        if len(columns) == 1 and not kept.tolerances:
            return self._results.read(chunk.columns[columns[0]], chunk.line, faults)
        unsure, passed = RowFaults(size), np.full(size, bool(columns))
        for column in columns:
            name = header[column] if header.count(header[column]) == 1 else ""
            name, own = name or f"column {column + 1}", RowFaults(size)
            results = self._results.read(chunk.columns[column], chunk.line, own)
            unsure.add(own.any, lambda row, own=own, name=name: f"in {shown(name)}, {own.why(row)}")  # type: ignore[misc]
            found.failures[name], passed = results > 0, passed & (results == 0)
        plain = {name: found.failures.pop(name) for name in list(found.failures) if len(columns) == 1}
        for name, bounds in kept.tolerances.items():
            outside = self._outside(table, chunk, name, bounds, unsure if columns else faults, not columns)
            # A step's reason is its check, which says more than "actual".
            (plain if is_step(self._source) and bounds.columns else found.failures)[name] = outside
            why = (
                f"the result is good, but {shown(name)} is out of tolerance, so the item counts as defective."
            )
            found.flaws.append((outside & passed, why))
        failed = np.logical_or.reduce([*plain.values(), *found.failures.values()])
        # A tester may stop at the first failure, and leave the other results blank.
        faults.add(unsure.any & ~failed, unsure.why)
        return np.where(failed, 1, np.where(unsure.any if columns else faults.any, -1, 0))

    def _by_types(self, table: Table, chunk: Chunk, faults: RowFaults) -> Ints:
        """Any defect type fails an item."""
        self._types(table, chunk, faults)
        most = np.max(list(self._found.details.defect_types.values()), axis=0)
        if not self._source.layout and len(rows := np.flatnonzero(most > 1)):
            why = (
                f"a defect type counts {most[rows[0]]:,}, and no column gives the number inspected. "
                'Set `columns.inspected` or, if each row is one item, set `layout` to "rows".'
            )
            raise BadFile(int(chunk.line[rows[0]]), why, "columns.inspected")
        return np.where(faults.any, -1, most > 0)

    def lots(self, table: Table, chunk: Chunk, faults: RowFaults) -> Ints | None:
        """The sum of the defect types, if that is the count of defects."""
        self._found = _Found()
        self._note_outside(table, chunk)
        summing = table.structure.mapping.sums_types
        self._types(table, chunk, faults if summing else None)
        if not summing:
            return None
        total: Ints = np.sum(list(self._found.details.defect_types.values()), axis=0)
        faults.add(
            total > limits.COUNT, f"the defect types add up to more than {limits.COUNT:,}. Correct them."
        )
        return np.where(faults.any & (total == 0), counts.INVALID, total)

    def _note_outside(self, table: Table, chunk: Chunk) -> None:
        """A lot's reading does not say how many of its items are bad, so a tolerance only warns."""
        for name, bounds in table.structure.mapping.kept.tolerances.items():
            own = RowFaults(len(chunk.line))
            outside = self._outside(table, chunk, name, bounds, own, alone=False)
            self._found.flaws += [
                (outside, f"{shown(name)} is out of tolerance. The row is a lot, so its counts stand."),
                (own.any, f"{shown(name)} or a limit of it is not a usable number, so it is not judged."),
            ]

    def finish(
        self, table: Table, chunk: Chunk, stored: Bools, defects: Ints, reason: pa.Array | None
    ) -> tuple[Details | None, pa.Array | None]:
        """The details and the reason of every row. `stored` marks the rows that pass their checks."""
        found, kept = self._found, table.structure.mapping.kept
        details = found.details
        for name, column in kept.labels.items():
            details.labels[name] = self._label(name, chunk.columns[column])
        for name in kept.readings:
            numbers = None if name in details.readings else self._numbers(table, chunk, name)
            if numbers is not None:
                why = f"the reading {shown(name)} is not a number, so the row is stored without it."
                found.flaws.append((numbers.unreadable, why))
        if details.defect_types and not table.structure.mapping.of_items:
            why = "the defect types add up to more than the row's defects. Both are kept as they are written."
            found.flaws.append((np.sum(list(details.defect_types.values()), axis=0) > defects, why))
        if found.failures:
            reason = self._reasons(reason, len(chunk.line))
        for flawed, why in found.flaws:
            if len(rows := np.flatnonzero(flawed & stored)):
                line, before = self._flaws.get(why, (int(chunk.line[rows[0]]), 0))
                self._flaws[why] = line, before + len(rows)
        for name in list(details.readings)[MOST_KEPT["readings"] :]:
            del details.readings[name]
            details.tolerances.pop(name, None)
        return details or None, reason

    def _reasons(self, written: pa.Array | None, size: int) -> pa.Array:
        """Each row's own reason, or else its first failure. If that leaves one untold, all become types."""
        failures, types = self._found.failures, self._found.details.defect_types
        table = np.stack(list(failures.values()))
        first = np.where(table.any(axis=0), table.argmax(axis=0), len(failures))
        reason = arrays.take(arrays.strings([*(name[: limits.TEXT] for name in failures), ""]), first)
        several = table.sum(axis=0) > 1
        if written is not None:
            has_own = ~arrays.blank(written)
            reason = arrays.take(pa.concat_arrays([reason, written]), np.arange(size) + size * has_own)
            several |= has_own
        several |= np.any(list(types.values()), axis=0)
        for name, failed in failures.items():
            if (failed & several).any():
                types[name] = np.maximum(types.get(name, 0), failed & several).astype(np.int64)
        return reason

    def _outside(
        self, table: Table, chunk: Chunk, name: str, bounds: Bounds, faults: RowFaults, alone: bool
    ) -> Bools:
        """Which values are out of tolerance. `alone` says that no result column judges the items too."""
        size, cells = len(chunk.line), chunk.columns[table.structure.mapping.kept.readings[name]]
        values, unreadable, _ = self._numbers(table, chunk, name)
        faults.add(
            unreadable,
            lambda row: f"{shown(name)} is {shown(cells[row].as_py())}, which is not a number. Correct it.",
        )
        if alone:
            why = f"{shown(name)} is blank, so the item counts as neither good nor defective. Fill it in."
            faults.add(np.isnan(values), why)
        given = {kind: read_numbers(chunk.columns[c], self._thousands(table)) for kind, c in bounds.columns}
        for numbers in given.values():
            faults.add(numbers.unreadable, f"a limit of {shown(name)} is not a number. Correct it.")
        lower, upper = limits_of({kind: n.values for kind, n in given.items()}, size if given else 1)
        lower = lower if bounds.lower is None else np.full(len(lower), bounds.lower)
        upper = upper if bounds.upper is None else np.full(len(upper), bounds.upper)
        crossed = np.broadcast_to(lower > upper, size)
        faults.add(crossed, f"the lower limit of {shown(name)} is above the upper. Correct them.")
        if alone and not is_step(self._source):
            why = (
                f"{shown(name)} has no limit, so the item counts as neither good nor defective. Fill one in."
            )
            faults.add(np.broadcast_to(np.isnan(lower) & np.isnan(upper), size), why)
        if _is_constant(lower) and _is_constant(upper):
            low, high = (None if np.isnan(side[0]) else float(side[0]) for side in (lower, upper))
            self._found.details.tolerances[name] = low, high
        return np.asarray(((values < lower) | (values > upper)) & ~crossed)

    def _thousands(self, table: Table) -> str | None:
        """Only delimited text groups digits. Any other format's numbers are written out by sqc."""
        return self._source.thousands if table.delimiter else None

    def _numbers(self, table: Table, chunk: Chunk, name: str) -> Numbers:
        cells = chunk.columns[table.structure.mapping.kept.readings[name]]
        numbers = read_numbers(cells, self._thousands(table))
        self._found.details.readings[name] = numbers.values
        if numbers.doubtful.any() and (table.delimiter == "," or ord(".") in arrays.raw(cells)[1]):
            why = (
                f"the comma in the reading {shown(name)} was taken for a decimal mark. "
                'Confirm that with thousands = "", or else set thousands = ",".'
            )
            self._found.flaws.append((numbers.doubtful, why))
        return numbers

    def _label(self, name: str, cells: pa.Array) -> Names:
        flaws = RowFaults(len(cells))
        label = names.read_names(cells, "reason", flaws)  # which cuts a long text, and does not reject it
        why = f"the label {shown(name)} holds a NUL character, so the row is stored without it."
        self._found.flaws.append((flaws.any, why))
        cut = np.array([len(value) == limits.TEXT for value in (*label.values, "")])[label.codes]
        self._found.flaws.append((cut, f"the label {shown(name)} is cut off after {limits.TEXT} characters."))
        return label

    def _types(self, table: Table, chunk: Chunk, faults: RowFaults | None) -> None:
        """Read the defect types. A cell that is no count is a fault, or without `faults` a warning."""
        for name, column in table.structure.mapping.kept.defect_types.items():
            codes, cells = arrays.distinct(chunk.columns[column])
            marked = arrays.take(arrays.strings([_MARKS.get(names.word(c[:100]), c) for c in cells]), codes)
            own = RowFaults(len(codes))
            found = self._counts.column("defects", marked, chunk.line, own)
            self._found.details.defect_types[name] = np.maximum(found, 0)
            why = f"the count of {shown(name)} is not a whole number from 0 to {limits.COUNT:,}"
            if faults is None:
                self._found.flaws.append((own.any, f"{why}, so the row is stored without it."))
            else:
                faults.add(own.any, f"{why}. Correct it, or check `defect_types`.")


def is_step(source: Source) -> bool:
    """Whether a row is one check of an item. A check without limits then passes."""
    return source.layout == "steps"


def _is_constant(values: Floats) -> bool:
    return bool((values == values[0]).all() or np.isnan(values).all())
