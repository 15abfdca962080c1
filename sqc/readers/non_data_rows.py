"""Finds rows that are not data: empty ones, titles, repeated headers, ruled lines and totals."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sqc.model import Bools, Names, name_key
from sqc.readers import arrays, east_asian, limits
from sqc.readers.faults import BadFile, Remark
from sqc.readers.structure import Structure, filled
from sqc.readers.table import BadRow, Chunk
from sqc.readers.values.counts import Lots
from sqc.readers.values.names import tidy
from sqc.readers.vocabulary import TOTAL_LABEL, TOTAL_PHRASE, TOTAL_STEMS, WEEK_LABEL, is_total, subtotal_of

_RULE = re.compile(r"[-=_+:| ]{3,}+")
_LABEL = r"^\s*\pL"
_COMMENT = ("#", "```", "//")


def is_non_data(line: int, cells: Sequence[str], structure: Structure) -> bool:
    """Whether a row that failed its checks is no data row at all."""
    texts = filled(cells)
    if not texts or texts in structure.titles or all(map(_RULE.fullmatch, texts)):
        return True
    if texts[0].startswith(_COMMENT) and len(cells) == 1 < len(structure.header):
        return True
    names = {column: name_key(structure.header[column]) for column in structure.mapping.needed}
    keys = [name_key(tidy(cell)) for cell in cells]
    if not names or not all(name and name in keys for name in names.values()):
        return False
    if all(column < len(keys) and keys[column] == name for column, name in names.items()):
        return True
    if len(names) == 1:
        return False
    raise BadFile(line, "a second header puts the columns in another order. Split the file here.")


def _matching(columns: Iterable[pa.Array], pattern: str, rows: int) -> Bools:
    """The rows in which one of the columns has a word for a total."""
    found = np.zeros(rows, bool)
    for array in columns:
        data = arrays.raw(array)[1]
        content = data.tobytes().lower() if data.max(initial=0) >= ord("A") else b""
        # A shortcut: every Western word for a total has one of these letters, and timestamps have none.
        stems = TOTAL_STEMS if any(letter in content for letter in b"amnlo") else ()
        if any(stem in content for stem in stems + (() if content.isascii() else east_asian.TOTAL_STEMS)):
            found |= arrays.flags(pc.match_substring_regex(array, pattern))
    return found


def _machine_and_time(chunk: Chunk, structure: Structure) -> dict[str, pa.Array]:
    """The machine and time columns, in which a totals row has no real values."""
    mapping = structure.mapping
    found = {role: mapping.in_file(mapping.roles.get(role, ())) for role in ("machine", "time")}
    return {role: chunk.columns[columns[0]] for role, columns in found.items() if columns}


def _time_matches(chunk: Chunk, structure: Structure, undated: Bools, pattern: str) -> Bools:
    times = _machine_and_time(chunk, structure).get("time") if undated.any() else None
    if times is None:
        return np.zeros(len(undated), bool)
    return undated & arrays.flags(pc.match_substring_regex(times, pattern))


def _plainly_totals(chunk: Chunk, structure: Structure) -> Bools:
    """Rows with a word such as "Total" as their machine or time, or elsewhere if one of those is blank."""
    placing, rows = _machine_and_time(chunk, structure), len(chunk.line)
    leading = [array for column, array in chunk.columns.items() if column == 0]
    found = _matching(placing.values() or leading, TOTAL_LABEL, rows)
    if "time" in placing:
        found |= _matching([placing["time"]], TOTAL_PHRASE, rows)
    if placing and (unplaced := np.logical_or.reduce([arrays.blank(c) for c in placing.values()])).any():
        worded = _matching([*placing.values(), *leading], TOTAL_PHRASE, rows)
        found |= unplaced & (worded | _matching(chunk.columns.values(), TOTAL_LABEL, rows))
    return found


class TotalsFinder:
    """Finds totals rows. A row that could also be a lot is one only if it equals the sum above it."""

    def __init__(self, state: dict[str, Any]) -> None:
        # Rows, inspected and defects: of the whole table, and up to the last totals row.
        self._sums = np.array(state.get("sums", [0, 0, 0]), np.int64)
        self._mark = np.array(state.get("mark", [0, 0, 0]), np.int64)
        self._led: bool = state.get("led", False)  # the last row's first cell was filled
        self._in_footer: bool = state.get("footer", False)  # the last row was a totals row, or its footer
        self._machines: set[str] = set(state.get("machines", ()))
        self._lines: list[int] = []
        self._count = 0

    def state(self) -> dict[str, Any]:
        sums, mark = self._sums.tolist(), self._mark.tolist()
        last_row = {"led": self._led, "footer": self._in_footer}
        return {"sums": sums, "mark": mark, "machines": sorted(self._machines), **last_row}

    def next_table(self) -> None:
        self._sums[:] = self._mark[:] = 0
        self._in_footer = False

    def remarks(self) -> list[Remark]:
        if not self._count:
            return []
        more = f", as were {self._count - 1:,} more" if self._count > 1 else ""
        return [Remark(self._lines[0], f"a totals row was skipped{more}.")]

    def is_malformed_total(self, row: BadRow) -> bool:
        """Whether a row of the wrong width is a totals row."""
        texts = filled(row.cells)
        if not (texts and is_total(texts[0].partition(":")[0])):
            return False
        self._note([row.line])
        return True

    def by_name(self, machine: Names) -> Bools:
        """Rows whose machine is "Total", or "M1 Total" in a file that has an M1."""
        if len(self._machines) <= limits.MACHINES:
            self._machines.update(map(name_key, machine.values))
        labels = [
            is_total(name) or name_key(subtotal_of(name) or "") in self._machines for name in machine.values
        ]
        return np.array([*labels, False])[machine.codes]

    def among_items(self, chunk: Chunk, structure: Structure, named: Bools, suspects: Bools) -> Bools:
        """The totals rows: those `named` so by their machine, and `suspects` that plainly say "Total"."""
        found = named | (suspects & _plainly_totals(chunk, structure)) if suspects.any() else named
        self._note(sorted(set(chunk.line[found].tolist())))
        return found

    def among_lots(
        self, chunk: Chunk, structure: Structure, named: Bools, lots: Lots, undated: Bools
    ) -> Bools:
        """The totals rows, and the footer under one. `undated` are the rows whose time cannot be read."""
        worded = _matching(chunk.columns.values(), TOTAL_PHRASE, len(chunk.line))
        found = named | (_plainly_totals(chunk, structure) if worded.any() else worded)
        counted = (lots.inspected > 0) & (lots.defects >= 0)
        led = ~arrays.blank(chunk.columns[min(chunk.columns)])
        after_led = np.append(self._led, led[:-1])
        self._led = bool(led[-1])
        # Without a word for a total, a row is suspected only if it has no machine and time, or no first cell.
        placing = list(_machine_and_time(chunk, structure).values())
        lacking = arrays.all_blank(placing) if placing else ~led & after_led
        # So is one with a label, such as "Week 46" or "MTD", in place of its time.
        labelled, weekly = (_time_matches(chunk, structure, undated, p) for p in (_LABEL, WEEK_LABEL))
        suspects = np.flatnonzero(found | counted & (worded | lacking | labelled))
        columns = [counted, lots.inspected * counted, lots.defects * counted]
        if len(suspects):
            values = np.stack(columns, axis=1)
            before = np.cumsum(values, axis=0) - values + self._sums
            skipped = np.zeros(3, np.int64)
            for row in suspects.tolist():
                whole, own = before[row] - skipped, values[row, 1:].tolist()
                # Two equal lots are common, so a total must be the sum of at least two rows.
                sums = (whole.tolist(), (whole - self._mark).tolist())
                if found[row] or any(rows >= 2 - weekly[row] and rest == own for rows, *rest in sums):
                    found[row], self._mark = True, whole
                    skipped += values[row]
            self._sums -= skipped
            self._note(chunk.line[found].tolist())
        self._sums += [column.sum() for column in columns]
        footers = (labelled & ~counted) | (lacking & (lots.inspected < 0) & bool(placing))
        return self._with_footers(found, footers)

    def _with_footers(self, totals: Bools, likely: Bools) -> Bools:
        """Add the rows straight under a totals row that are no lots, such as its rate or a signature."""
        found = totals.copy()
        for row in np.flatnonzero(likely).tolist():
            found[row] |= found[row - 1] if row else self._in_footer
        self._in_footer = bool(found[-1])
        return found

    def _note(self, lines: list[int]) -> None:
        self._lines = sorted(self._lines + lines)[:1]
        self._count += len(lines)


class SkipCounter:
    """Refuses a file that holds little but comments, titles and repeated headers."""

    def __init__(self) -> None:
        self.rows = self._skipped = 0

    def is_non_data(self, line: int, cells: Sequence[str], structure: Structure) -> bool:
        """As the function of that name. `rows` counts all rows so far, with those that are skipped."""
        if not any(map(str.strip, cells)):
            return True
        found = is_non_data(line, cells, structure)
        self._skipped += found
        if self._skipped > max(limits.SKIPPED_ROWS, limits.SKIPPED_PER_ROW * (self.rows - self._skipped)):
            why = f"it has more than {limits.SKIPPED_ROWS:,} comments, titles or repeated headers"
            raise BadFile(None, f"{why}, and few rows of data. Remove them, or check the export.")
        return found
