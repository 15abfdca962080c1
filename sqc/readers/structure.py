"""Finds the table in the first rows of a file or sheet: its header, and where its data begins."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sqc.readers import limits
from sqc.readers.columns import ColumnMap, map_columns
from sqc.readers.details.limits_in_file import keep_limit_rows, limit_rows
from sqc.readers.faults import BadFile, Remark, shown
from sqc.readers.side_tables import only, side_columns
from sqc.readers.times.parsing import looks_like_date
from sqc.readers.values import counts
from sqc.readers.values.names import tidy
from sqc.readers.values.results import meanings
from sqc.readers.vocabulary import AMBIGUOUS_WORDS, RESULT_WORDS, UNIT, heading, result_word
from sqc.settings.source import Source


class RawRow(NamedTuple):
    line: int
    cells: Sequence[str]


@dataclass
class Structure:
    """Where a table's header and data are, and which column has which role."""

    header: list[str]  # blank names where the file has none
    line: int | None  # of the header, or else of the first row
    mapping: ColumnMap
    skip: int = 0  # how many of the first rows stand before the data
    titles: frozenset[tuple[str, ...]] = frozenset()  # the rows above the data, which may recur on each page
    width: int = 0  # the number of cells that most rows have
    proven: bool = False  # rows that fit the mapping were seen
    remarks: list[Remark] = field(default_factory=list)
    aside: frozenset[int] = frozenset()  # the columns of side tables
    head: Sequence[RawRow] = ()  # the first rows of data, where the header was looked for among rows

    @property
    def merit(self) -> tuple[bool, int, bool]:
        """How well this structure fits. Of two ways to read a file, the one with more merit is taken."""
        return self.proven, self.mapping.named, self.mapping.countable


def filled(cells: Sequence[str]) -> tuple[str, ...]:
    """The cells that hold anything. NUL and Ctrl-Z are what old programs pad files with."""
    return tuple(text for cell in cells if cell and (text := tidy(cell).strip("\0\x1a")))


class Recogniser:
    """Tells whether cells look like a data row."""

    def __init__(self, source: Source) -> None:
        self._words = {*meanings(source), *RESULT_WORDS, *AMBIGUOUS_WORDS}

    def is_result(self, cell: str) -> bool:
        return cell in self._words or (len(cell) <= limits.TEXT and result_word(cell) in self._words)

    def fits(self, cells: Sequence[str], mapping: ColumnMap) -> bool:
        if not mapping.countable or len(cells) <= max(mapping.needed, default=0):
            return False
        if "result" in mapping.roles:
            result = mapping.cell(cells, mapping.roles["result"][0])
            return result is None or self.is_result(result)
        if mapping.by_types:
            marks = (mapping.cell(cells, column) for column in mapping.kept.defect_types.values())
            return all(cell is None or len(cell.strip()) <= 1 or cell.strip().isdecimal() for cell in marks)
        if mapping.of_items:
            readings = (mapping.cell(cells, column) for column in mapping.kept.judged)
            return any(
                cell is None or re.fullmatch(r"\s*[-+]?[.,]?\d[\d.,eE+-]*\s*", cell) for cell in readings
            )
        written = (mapping.cell(cells, column) for column in mapping.counts)
        found = [counts.parse(cell[:100]) for cell in written if cell is not None]
        return all(count.value >= 0 or count.mark for count in found)


def by_names(header: list[str], source: Source) -> Structure:
    """The structure of a format that names its columns apart from the data."""
    check_width(len(header), None)
    return Structure(header, None, map_columns(header, source, None), width=len(header), proven=True)


def find_structure(head: list[RawRow], source: Source) -> Structure | None:
    """The likeliest structure, whose mapping lists what is still in doubt, or None if the rows are empty."""
    rows = [(index, row) for index, row in enumerate(head) if any(map(str.strip, row.cells))]
    if not rows:
        return None
    recogniser = Recogniser(source)
    check_width(len(rows[0][1].cells), rows[0][1].line)
    too_wide = [row for _, row in rows if len(row.cells) > limits.COLUMNS]
    rows = [(index, row) for index, row in rows if len(row.cells) <= limits.COLUMNS]
    structure = (_with_header if source.header else _without_header)(rows, source, recogniser)
    below = [row for index, row in rows if index >= structure.skip]
    structure.head = below
    structure.proven = any(recogniser.fits(row.cells, structure.mapping) for row in below)
    if too_wide and not structure.proven:  # the table itself is too wide, and not just a damaged row
        check_width(len(too_wide[0].cells), too_wide[0].line)
    widths = Counter(len(row.cells) for row in below).most_common(1)
    usual = widths and widths[0][1] >= max(2, len(below) / 2)
    structure.width = widths[0][0] if usual else len(structure.header)
    structure.titles = frozenset(filled(row.cells) for index, row in rows if index < structure.skip)
    if "time" not in structure.mapping.roles and below and source.header:
        _remark_on_dates(structure, below[0], source)
    return structure


def check_width(columns: int, line: int | None) -> None:
    if columns > limits.COLUMNS:
        why = f"it has {columns:,} columns, and the limit is {limits.COLUMNS:,}. Export fewer."
        raise BadFile(line, why)


def _without_header(rows: list[tuple[int, RawRow]], source: Source, recogniser: Recogniser) -> Structure:
    widths = Counter(len(row.cells) for _, row in rows)
    width = max(widths, key=lambda cells: (widths[cells] * min(cells, 2) ** 8, cells))
    mapping = map_columns([""] * width, source, rows[0][1].line)
    # Without a header, only a row with a single filled cell can safely be taken for a title.
    data = (
        index
        for index, row in rows
        if len(filled(row.cells)) > 1 or len(row.cells) == width or recogniser.fits(row.cells, mapping)
    )
    return Structure([""] * width, rows[0][1].line, mapping, next(data, 0))


def _with_header(rows: list[tuple[int, RawRow]], source: Source, recogniser: Recogniser) -> Structure:
    best: tuple[int, ColumnMap] | None = None
    for place, (_, row) in enumerate(rows):
        mapping = map_columns(row.cells, source, row.line, hints=False)
        if best is not None and mapping.named <= best[1].named and recogniser.fits(row.cells, best[1]):
            break  # the data has begun, so any better header further down is a second one
        if not mapping.named or _is_data(row, mapping, rows[place + 1 : place + 6], source):
            continue
        if best is None or _rank(mapping, row) > _rank(best[1], rows[best[0]][1]):
            best = place, mapping
    place = best[0] if best else _fullest(rows, source, recogniser)
    index, row = rows[place]
    aside = side_columns(row.cells, [below.cells for _, below in rows[place + 1 :]], source)
    names = only(row.cells, [column for column in range(len(row.cells)) if column not in aside])
    mapping = map_columns(names, source, row.line)
    if best is None and mapping.named and _is_data(row, mapping, rows[place + 1 : place + 6], source):
        mapping = map_columns([""] * len(row.cells), source, row.line)
        why = "this row is data, not a header. Set header = false, and give `columns` by their numbers."
        mapping.doubts.insert(0, BadFile(row.line, why, "header", False))
    elif best is None and mapping.needed and recogniser.fits(row.cells, mapping):
        why = "this row is data, not a header. Set header = false, or add a header to the file."
        mapping.doubts.insert(0, BadFile(row.line, why, "header", False))
    structure = Structure([tidy(cell) for cell in row.cells], row.line, mapping, index + 1, aside=aside)
    if aside and map_columns(only(row.cells, list(aside)), source, None, hints=False).named:
        first = min(column for column in aside if row.cells[column].strip())
        why = f"the columns from {shown(row.cells[first])} on were taken for a side table, and not read."
        mapping.remarks.append(why)
    structure.remarks = [Remark(row.line, remark) for remark in mapping.remarks]
    for _, above in rows[:place]:
        if len(above.cells) == len(row.cells) and recogniser.fits(above.cells, mapping):
            why = "this looks like data, but stands above the header and was not read. Move it below."
            structure.remarks.append(Remark(above.line, why))
            break
    if place + 1 < len(rows) and _is_units(rows[place + 1][1]):
        structure.skip = rows[place + 1][0] + 1
    _take_limit_rows(structure, [(index, row) for index, row in rows if index >= structure.skip], source)
    return structure


def _take_limit_rows(structure: Structure, below: list[tuple[int, RawRow]], source: Source) -> None:
    """Rows of limits under the header are no data, and give the readings above them their tolerances."""
    mapping = structure.mapping
    outcome = {*mapping.roles.get("result", ()), *mapping.roles.get("time", ())}
    if not mapping.counts and (found := limit_rows((row.cells for _, row in below), outcome)):
        keep_limit_rows(mapping.kept, structure.header, found, source.thousands)
        mapping.drop_settled_doubts()
        structure.skip = below[len(found) - 1][0] + 1


def _rank(mapping: ColumnMap, row: RawRow) -> tuple[int, bool, int]:
    return mapping.named, mapping.countable, len(filled(row.cells))


def _is_data(row: RawRow, mapping: ColumnMap, below: list[tuple[int, RawRow]], source: Source) -> bool:
    """Whether a row is data in which a value, such as OK, happens to be the name of a column too."""
    outcome = [*mapping.roles.get("result", ()), *mapping.counts]
    outcome = [column for column in outcome if column not in mapping.derived]
    words = [result_word(row.cells[column]) for column in outcome]
    if isinstance(source.columns.result, int):
        return any(word in meanings(source) or word in AMBIGUOUS_WORDS for word in words)
    if source.columns.result or not words or "machine" in map(heading, row.cells):
        return False
    if not all(word in RESULT_WORDS for word in words):
        return False
    values = [result_word(other.cells[outcome[0]]) for _, other in below if outcome[0] < len(other.cells)]
    if any(value in RESULT_WORDS for value in values):
        return True
    return not any(value in AMBIGUOUS_WORDS or value[:1].isdecimal() for value in values)


def _fullest(rows: list[tuple[int, RawRow]], source: Source, recogniser: Recogniser) -> int:
    """Guess the header's place when no column name is known: the first row that is as full as most."""
    sizes = [len(filled(row.cells)) for _, row in rows]
    usual = Counter(sizes).most_common(1)[0][0]
    place = next(place for place, size in enumerate(sizes) if size >= usual)
    mapping = map_columns(rows[place][1].cells, source, None, hints=False)
    # A header may leave some columns unnamed.
    while place and sizes[place - 1] > max(1, usual / 2) and recogniser.fits(rows[place][1].cells, mapping):
        place -= 1
    return place


def _is_units(row: RawRow) -> bool:
    return all(UNIT.fullmatch(cell) for cell in filled(row.cells))


def _remark_on_dates(structure: Structure, row: RawRow, source: Source) -> None:
    ignored = {heading(name) for name in source.ignore}
    for column, (name, cell) in enumerate(zip(structure.header, row.cells, strict=False)):
        if (
            column not in {*structure.mapping.used, *structure.aside}
            and heading(name) not in ignored
            and looks_like_date(cell)
        ):
            why = (
                f"the column {shown(name)} holds dates, but is not read, so rows take the time of import. "
                "Set `columns.time`, or put the column in `ignore`."
            )
            structure.remarks.append(Remark(structure.line, why))
            return
