"""The counts of lots, however their digits are grouped."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sqc.model import Bools, Ints
from sqc.readers import arrays, limits
from sqc.readers.faults import UNSAVED, BadFile, CannotResume, Remark, RowFaults, shown
from sqc.settings.source import Source

Scan = Callable[[], Iterator[dict[str, pa.Array]]]  # the count columns of the whole file
BLANK, INVALID, TOO_LARGE = -1, -2, -3
ROLES = ("inspected", "defects", "good")
_OTHER = {",": ".", ".": ","}
_DOUBTFUL = re.compile(r"([1-9]\d{0,2})([.,])(\d{3})", re.ASCII)
_GROUPED = re.compile(r"([1-9]\d{0,2}([.,'’ ])(?:\d{2,3}\2)*\d{3})(?:(?!\2)([.,])(\d*))?", re.ASCII)
_DECIMAL = re.compile(r"(\d+)(?:([.,])(\d*))?(e[-+]?\d{1,3})?", re.ASCII)


class Count(NamedTuple):
    value: int
    fact: str = ""  # evidence of how the file writes numbers, such as "groups," or "decimal."
    mark: str = ""  # a point or comma that may or may not group thousands
    grouped: int = INVALID  # the value if it does


def _whole(number: Decimal) -> int:
    return TOO_LARGE if number > limits.COUNT else int(number) if number == int(number) else INVALID


@lru_cache(maxsize=100_000)
def parse(cell: str) -> Count:
    """Read a count.

    >>> parse("12.0").value, parse("1 200").value, parse("1.2E+03").value, parse("1,234,567").value
    (12, 1200, 1200, 1234567)
    """
    text = unicodedata.normalize("NFKC", cell).strip().lower()
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1].strip()
    if not text:
        return Count(BLANK)
    if text == "nil":
        return Count(0)
    text = text.removeprefix("+")
    if match := _DOUBTFUL.fullmatch(text):
        units, mark, rest = match.groups()
        if rest == "000":
            return Count(int(units), "", mark, int(units + rest))
        return Count(INVALID, f"uneven{mark}", mark, int(units + rest))
    if match := _GROUPED.fullmatch(text):
        value = _whole(Decimal(f"{match[1].replace(match[2], '')}.{match[4] or 0}"))
        return Count(value, f"groups{match[2]}" if match[2] in _OTHER else "")
    if match := _DECIMAL.fullmatch(text):
        value = _whole(Decimal(f"{match[1]}.{match[3] or 0}{match[4] or ''}"))
        bare = "bare" if 0 < value < 1000 else ""
        return Count(value, "" if match[4] else f"decimal{match[2]}" if match[2] else bare)
    return Count(INVALID)


class Lots(NamedTuple):
    inspected: Ints
    defects: Ints
    idle: Bools  # nothing was inspected
    columns: dict[str, Ints]  # by role, negative where a cell cannot be read

    def readable(self, rows: Ints) -> tuple[Ints, Ints]:
        """The sizes and defects of rows that may be faulty, with -1 for what their cells do not tell."""
        size, bad, good = (
            self.columns[r][rows] if r in self.columns else np.full(len(rows), -1) for r in ROLES
        )
        size = np.where(size > 0, size, np.where((bad >= 0) & (good >= 0) & (bad + good > 0), bad + good, -1))
        return size, np.where(bad >= 0, bad, np.where((good >= 0) & (good <= size), size - good, -1))


class CountReader:
    """Reads the count columns of one file, and settles from all of them what "1.200" means."""

    def __init__(self, source: Source, delimiter: str | None, scan: Scan, state: dict[str, Any]) -> None:
        self._thousands, self._delimiter, self._scan = source.thousands, delimiter, scan
        self._facts: set[str] = set(state.get("facts", ()))
        self._answers: dict[str, bool] = dict(state.get("answers", {}))  # does a mark group, by mark and role
        self._surveyed, self._per_unit = False, source.per_unit
        self.remarks: list[Remark] = []

    def state(self) -> dict[str, Any]:
        return {"facts": sorted(self._facts), "answers": self._answers}

    def read(
        self, columns: dict[str, pa.Array], line: Ints, faults: RowFaults, summed: Ints | None = None
    ) -> Lots:
        """`summed` stands for a column of defects, and is the sum of the defect types."""
        found = {role: self.column(role, array, line, faults) for role, array in columns.items()}
        if summed is not None:
            (other,) = found.values()
            found["defects"] = np.where((other == BLANK) & (summed == 0), BLANK, summed)
        size, bad, good = (found.get(role) for role in ROLES)
        nothing = np.logical_and.reduce([(column == BLANK) | (column == 0) for column in found.values()])
        blank = np.logical_and.reduce([column == BLANK for column in found.values()])
        # A blank size beside 0 defects is a count that someone forgot, not an idle shift.
        known = size == 0 if size is not None else np.logical_and(bad == 0, good == 0)
        idle = blank | (nothing & known)
        for role, column in found.items():
            why = f"the `{role}` count is blank, and a blank is not 0. Fill it in."
            faults.add((column == BLANK) & ~idle, why)
        if size is None:
            assert bad is not None and good is not None
            size = bad + good
            faults.add(size > limits.COUNT, f"the lot exceeds {limits.COUNT:,} items. Split it.")
        for noun, share in (("defects", bad), ("good", good)):
            if share is not None and self._per_unit:
                faults.add(
                    (share > 0) & (size == 0),
                    f"there are {noun}, but nothing was inspected. Correct the counts.",
                )
            elif share is not None:
                faults.add((share > size) & (size >= 0), _more_than(noun, share, size))
        if bad is not None and good is not None:
            faults.add(
                (bad + good != size) & ~idle,
                lambda row: (
                    f"{bad[row]:,} defects and {good[row]:,} good do not add up to {size[row]:,} "
                    "inspected. Correct the counts, or keep one of `defects` and `good` in `columns`."
                ),
            )
        if bad is not None:
            return Lots(size, bad, idle, found)
        assert good is not None
        return Lots(size, size - good, idle, found)

    def finish(self) -> None:
        if any(self._groups(key[0], key[1:]) != answer for key, answer in self._answers.items()):
            raise CannotResume  # the new rows cast doubt on how the earlier ones were read

    def column(self, role: str, array: pa.Array, line: Ints, faults: RowFaults) -> Ints:
        codes, cells, counts = self._parsed(role, array)
        values = [count.value for count in counts]
        for code, count in enumerate(counts):
            if count.mark:
                if count.mark + role not in self._answers:
                    self._settle(count, role, int(line[np.argmax(codes == code)]), cells[code])
                if self._answers[count.mark + role]:
                    values[code] = count.grouped
            elif self._thousands is not None and count.fact.startswith("groups"):
                values[code] = count.value if count.fact[-1] == self._thousands else INVALID
        column: Ints = np.array(values, np.int64)[codes]

        def why(row: int) -> str:
            flaw = "not a whole number from 0 up" if column[row] == INVALID else f"more than {limits.COUNT:,}"
            if cells[codes[row]] == UNSAVED:
                return f"the `{role}` count is {UNSAVED}. Open the workbook in a spreadsheet, and save it."
            cell = shown(cells[codes[row]])
            return f"the `{role}` count {cell} is {flaw}. Correct it, or check `columns.{role}`."

        faults.add((column == INVALID) | (column == TOO_LARGE), why)
        return column

    def _parsed(self, role: str, array: pa.Array) -> tuple[Ints, list[str], list[Count]]:
        """Parse a column's distinct cells, and note what they show of how the file writes numbers."""
        codes, cells = arrays.distinct(array)
        counts = [parse(c) if len(c) < 100 else Count(INVALID if c.strip() else BLANK) for c in cells]
        self._facts.update(f"bare {role}" if fact == "bare" else fact for fact in {c.fact for c in counts})
        return codes, cells, counts

    def _survey(self, columns: dict[str, pa.Array]) -> None:
        plain, marks = {}, np.array([])
        for role, array in columns.items():
            codes, _, counts = self._parsed(role, array)
            plain[role] = np.array([count.value for count in counts], np.int64)[codes]
            if role == "inspected":
                marks = np.array([count.mark for count in counts])[codes]
        if (size := plain.pop("inspected", None)) is not None and plain and not self._per_unit:
            crowded = (size > 0) & (np.maximum.reduce(list(plain.values())) > size)
            self._facts.update(f"crowded{mark}" for mark in set(marks[crowded].tolist()))

    def _settle(self, count: Count, role: str, line: int, cell: str) -> None:
        if self._thousands is None and not self._surveyed:
            self._surveyed = True
            for columns in self._scan():
                self._survey(columns)
        answer = self._groups(count.mark, role)
        if answer is None:
            why = f"the count {shown(cell)} could be {count.grouped} or {count.grouped / 1000:g}."
            fix = f'Set `thousands` to "{count.mark}" if it is {count.grouped}, or else to "".'
            raise BadFile(line, f"{why} {fix}", "thousands", count.mark)
        certain = self._thousands is not None or not self._facts.isdisjoint(("groups.", "decimal,"))
        if answer and count.mark == "." and not certain and not self.remarks:
            why = f'the count {shown(cell)} was read as {count.grouped}. Confirm that with thousands = ".".'
            self.remarks.append(Remark(line, why, "thousands", "."))
        self._answers[count.mark + role] = answer

    def _groups(self, mark: str, role: str) -> bool | None:
        """Whether the mark groups thousands, or None if the file does not tell."""
        if self._thousands is not None:
            return mark == self._thousands
        facts, other = self._facts, _OTHER[mark]
        proof = f"groups{mark}" in facts or f"decimal{other}" in facts
        uneven = f"uneven{mark}" in facts  # counts are whole, so 1.250 is hardly one and a quarter
        if not facts.isdisjoint((f"decimal{mark}", f"groups{other}", f"uneven{other}")):
            return None if proof or uneven else False
        if proof:
            return True
        if self._delimiter == ",":  # a comma as delimiter suggests a point as decimal mark
            return True if mark == "," else None
        # A column that writes 500 would not write 12 as 12.000, and 1.000 is not 1 beside 30 defects.
        return True if uneven or not facts.isdisjoint((f"bare {role}", f"crowded{mark}")) else None


def _more_than(noun: str, column: Ints, size: Ints) -> Callable[[int], str]:
    return lambda row: (
        f"{column[row]:,} {noun} but only {size[row]:,} inspected. "
        "Correct the counts, or swap the two columns if they are reversed."
        + (" If a unit can have several defects, set per_unit = true." if noun == "defects" else "")
    )
