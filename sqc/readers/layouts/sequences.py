"""One sequence of results for each machine, written along a line, or down a column."""

import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from sqc.model import Ints, Names, name_key
from sqc.readers import arrays, limits
from sqc.readers.columns import ColumnMap, map_columns
from sqc.readers.faults import BadFile
from sqc.readers.layouts import Grid, RawRows
from sqc.readers.places import from_place
from sqc.readers.streams import Text
from sqc.readers.structure import RawRow, Recogniser, Structure, check_width
from sqc.readers.table import BadRow, Chunk, Table
from sqc.readers.times.parsing import looks_like_date
from sqc.readers.values.names import tidy
from sqc.readers.vocabulary import COLUMN_NAMES, heading, is_total
from sqc.settings.source import Source

Run = tuple[int, Sequence[str], Sequence[str], str]  # a line, its machines and results, and its time

_PACKED = re.compile(r"[01]{2,}")
_LABEL = re.compile(r"([^:=,;|\t]*[^\s:=,;|])\s*[:=](?!\d\d\b[:,; ])\s*(.*)")
_INDEX_NAMES = {"", "i", "j", "t", "n", "no", "nr", "item", "index", "row", "sample", "trial", "id"}
_MACHINE_WORDS = frozenset().union(*COLUMN_NAMES["machine"])
_TIME_WORDS = frozenset().union(*COLUMN_NAMES["stamp"], *COLUMN_NAMES["date"], *COLUMN_NAMES["time"])
_OTHER_WORDS = frozenset().union(*(names for ranks in COLUMN_NAMES.values() for names in ranks[:2]))
_SHARE = 0.75  # of a sequence's values that must be results, for it to be recognised as one


def arrange(grid: Grid, source: Source, chosen: bool) -> Table | None:
    """The sequences as a table of items, or None if the rows are not plainly sequences."""
    rows = partial(_text_rows, grid.text) if grid.text else grid.rows
    if rows is None:  # JSON and Parquet always have named columns
        return grid.table() if chosen else None
    if not (chosen or _may_be_sequences(grid, source)):
        return None
    head = list(islice(rows(), limits.HEAD_ROWS))
    finder = _SequenceFinder(rows, source, chosen)
    if table := finder.down_columns(head) or finder.along_lines(head):
        table.text = grid.text
        _map_derived(table.structure, source)
    elif chosen:
        why = 'no sequences were found. Write lines such as "M1: 0 0 1 0", or correct `layout`.'
        raise BadFile(head[0].line if head else None, why, "layout")
    return table


def _named_columns(source: Source) -> list[str | int]:
    given = [value if isinstance(value, tuple) else (value,) for _, value in source.columns if value]
    return [*source.exclude, *(column for columns in given for column in columns)]


def _map_derived(structure: Structure, source: Source) -> None:
    """Let the settings name derived columns. They can also name "machine", "result" and "time"."""
    if source.extract or any(from_place(column, source) for column in _named_columns(source)):
        header = [name if name in structure.mapping.roles else "" for name in structure.header]
        structure.mapping = map_columns(header, source, structure.line)
        structure.mapping.named = 1


def _may_be_sequences(grid: Grid, source: Source) -> bool:
    if not all(from_place(column, source) for column in _named_columns(source)):
        return False
    try:
        table = grid.table()
    except BadFile:  # a line of text may hold a sequence with more values than a table may have columns
        return grid.text is not None
    if table is None or not table.structure.mapping.countable:
        return True
    # Under the header "machine,results", each cell may hold a whole sequence.
    found = table.structure
    roles = {role for role, columns in table.roles.items() if found.mapping.in_file(columns)}
    width = len(found.header) - len(found.mapping.derived)
    return not found.proven and width == 2 and roles == {"machine", "result"}


class SlotCounter:
    """Numbers each item by its machine and place in the sequence, which stay the same as a file grows."""

    def __init__(self) -> None:
        self._next: dict[str, int] = {}
        self._starts: set[int] = set()

    def of(self, sheet: str | None, machine: Names, named: bool) -> Ints:
        """Number the next items. The machine's name counts only if it is `named` in the file itself."""
        slots = np.zeros(len(machine.codes), np.int64)
        for code, name in enumerate(machine.values):
            if (key := f"{sheet}/{name_key(name) if named else ''}") not in self._next:
                start = zlib.crc32(key.encode(errors="replace")) >> 2
                while start in self._starts:
                    start += 1
                self._starts.add(start)
                self._next[key] = start << 32
            rows = np.flatnonzero(machine.codes == code)
            slots[rows] = self._next[key] + np.arange(len(rows))
            self._next[key] += len(rows)
        return slots


class _SpacedCells(list[str]):
    """Cells that were parted by spaces, so that an empty one leaves no trace."""


def _cells(line: str) -> list[str]:
    """A line's cells. A name that was followed by a colon keeps it."""
    label = []
    if match := _LABEL.fullmatch(line.strip()):
        label, line = [match[1].strip('"') + ":"], match[2].strip("[](){}")
    mark = next((mark for mark in "\t;|," if mark in line), None)
    cells = line.split(mark)
    if '"' in line or (mark and " " in line):
        cells = [cell.strip().strip('"') for cell in cells]
    return label + cells if mark else _SpacedCells(label + cells)


def _text_rows(text: Text) -> Iterator[RawRow]:
    for block in text.blocks():
        for number, line in enumerate(block.data.decode().split("\n"), block.first):
            if line.strip(" \t,;|\x1a") and not line.lower().startswith(("#", "```", "sep=")):
                yield RawRow(number, _cells(line))


def _trimmed(cells: Sequence[str]) -> list[str]:
    filled = [place for place, cell in enumerate(cells) if cell.strip()]
    return list(cells[filled[0] : filled[-1] + 1]) if filled else []


def _is_totals_row(cells: Sequence[str]) -> bool:
    """Whether this is a totals row, which the row checks skip when it is handed over as a BadRow."""
    first = next(filter(str.strip, cells), "")
    return len(first) > 1 and is_total(first)


def _unpacked(cells: Sequence[str]) -> list[str]:
    """The values in cells such as "00100" or "0 0 1"."""
    values: list[str] = []
    for cell in cells:
        if len(cell) > 1 and _PACKED.fullmatch(packed := cell.replace(" ", "")):
            values += packed
        else:
            values.append(cell)
    return values


def _is_plain(titles: list[RawRow], names: list[tuple[str, ...]], tails: list[Sequence[str]]) -> bool:
    """Whether the rows can only be sequences. A row such as M1,100,1 could also be a lot."""
    named, widths = any(names), {len(tail) for tail in tails}
    if named and len(set(names)) < len(names):
        return False
    packed = [cell for tail in tails for cell in tail if _PACKED.fullmatch(cell)]
    if packed:
        return (widths == {1} or not named) and max(map(len, packed)) >= 4
    if widths == {1} and not named:
        return not titles
    return max(len(_unpacked(tail)) for tail in tails) >= 3


class _SequenceFinder:
    def __init__(self, rows: RawRows, source: Source, chosen: bool) -> None:
        self._rows, self._chosen = rows, chosen
        self._machine, self._is_result = source.machine, Recogniser(source).is_result
        self._one_machine = source.machine or from_place(source.columns.machine or "machine", source)

    def _are_results(self, cells: Sequence[str]) -> bool:
        values = [cell for cell in cells[:2000] if cell.strip()]
        share = 0.5 if self._chosen else _SHARE
        return bool(values) and sum(map(self._is_result, values)) >= share * len(values)

    def down_columns(self, head: list[RawRow]) -> Table | None:
        """A header of machines, perhaps with a column that numbers or dates the rows."""
        tables = (self._below(row, head[place + 1 :]) for place, row in enumerate(head[:20]))
        return next(filter(None, tables), None)

    def _below(self, header: RawRow, below: list[RawRow]) -> Table | None:
        below = [row for row in below if not _is_totals_row(row.cells)]
        if not below or len(header.cells) > limits.COLUMNS:
            return None
        names = [tidy(cell) for cell in header.cells]
        if any(len(_trimmed(row.cells)) > len(names) for row in below[:3]):
            return None
        columns = [[row.cells[c] for row in below if c < len(row.cells)] for c in range(len(names))]
        used = [c for c, values in enumerate(columns) if names[c] or any(values)]
        side = used[0] if len(used) > 1 and self._numbers_or_dates(names[used[0]], columns[used[0]]) else None
        machines = [column for column in used if column != side]
        if not self._are_machines([names[column] for column in machines]):
            return None
        if not any(self._is_result(cell) for c, cell in enumerate(below[0].cells) if c != side):
            return None
        if not all(self._are_results(columns[column]) or not any(columns[column]) for column in machines):
            return None
        if len(machines) == 1 and self._machine:
            names[machines[0]] = self._machine
        timed = side is not None and (
            heading(names[side]) in _TIME_WORDS or any(map(looks_like_date, columns[side][:1]))
        )
        runs = partial(self._down, header.line, names, machines, side if timed else None)
        return _table(header.line, runs, named=True, timed=timed)

    def _are_machines(self, names: list[str]) -> bool:
        if not names or not all(names) or len(set(names)) < len(names):
            return False
        if any(name.endswith(":") or heading(name) in _OTHER_WORDS for name in names):
            return False
        # Among machines numbered 1, 2, 3, the first only looks like a result.
        numbered = len(names) > 1 and all(map(str.isdecimal, names))
        return sum(map(self._is_result, names)) <= numbered

    def _numbers_or_dates(self, name: str, values: list[str]) -> bool:
        if heading(name) in _INDEX_NAMES | _TIME_WORDS:
            return True
        counted = len(values) > 2 and [tidy(v) for v in values] == [str(n + 1) for n in range(len(values))]
        return counted or (bool(values) and looks_like_date(values[0]))

    def _down(
        self, header: int, names: list[str], machines: list[int], time: int | None
    ) -> Iterator[Run | BadRow]:
        # A blank is a missing result only if its machine's sequence goes on below it.
        ends = dict.fromkeys(machines, 0)
        for line, cells in self._rows():
            if not _is_totals_row(cells):
                ends.update((c, line) for c in machines if c < len(cells) and cells[c].strip())
        for line, cells in self._rows():
            if line <= header or [tidy(cell) for cell in cells] == names:
                continue
            if _is_totals_row(cells):
                yield BadRow(line, cells, "")
                continue
            too_short = isinstance(cells, _SpacedCells) and len(cells) < len(names)
            if too_short or any(map(str.strip, cells[len(names) :])):
                why = "the row does not have one cell for each machine. Part the cells with commas."
                yield BadRow(line, cells, why)
                continue
            running = [column for column in machines if line <= ends[column]]
            values = [cells[column] if column < len(cells) else "" for column in running]
            at = "" if time is None or time >= len(cells) else cells[time]
            yield line, [names[c] for c in running], values, at

    def along_lines(self, head: list[RawRow]) -> Table | None:
        """A line for each machine that starts with its name, or one machine's bare sequence."""
        rows = [RawRow(line, _trimmed(cells)) for line, cells in head if _trimmed(cells)]
        ends = (row.cells[1:][-50:] or row.cells for row in rows)
        start = next((place for place, cells in enumerate(ends) if self._are_results(_unpacked(cells))), None)
        if start is None:
            return None
        if start and len(rows[start - 1].cells) == 1 and rows[start - 1].cells[0].endswith(":"):
            start -= 1
        titles, rows = rows[:start], rows[start:]
        summed = bool(titles) and len(titles[-1].cells) > 1 and is_total(titles[-1].cells[-1])
        if summed:
            rows = [RawRow(line, cells[:-1] or cells) for line, cells in rows]
        colons = rows[0].cells[0].endswith(":")
        size = 1 if colons else self._name_size(rows, isinstance(head[-1].cells, _SpacedCells))
        tails = [row.cells[size if not colons or row.cells[0].endswith(":") else 0 :][:50] for row in rows]
        if not self._are_results(_unpacked([cell for tail in tails for cell in tail])):
            return None
        names = [tuple(row.cells[:size]) for row in rows]
        if not (self._chosen or colons or _is_plain(titles, names, tails)):
            return None
        for title in titles:
            # A long line above the sequences may number their items. Any other is a table's header.
            if not size or not _OTHER_WORDS.isdisjoint(map(heading, title.cells[size:-1])):
                check_width(len(title.cells), title.line)
        is_matrix = len(rows) > 1 and any(len(_unpacked(tail)) > 1 for tail in tails)
        if is_matrix and not size and not self._one_machine:
            raise BadFile(
                rows[0].line,
                "these sequences have no names, so each line or each column could be a machine. Start each "
                'line with a name, as in "M1: 0 0 1", or set `machine` if they are all one machine\'s.',
                "machine",
            )
        first = rows[0].line
        return _table(first, partial(self._along, first, size, colons, summed), named=size > 0, timed=False)

    def _name_size(self, rows: list[RawRow], spaced: bool) -> int:
        """How many cells of each line are the name: two in "Press 1 0 0 1", and none in "0 0 1"."""
        # 10 is a name in "10 0 0 1", and two results in "10 00 01".
        firsts = [row.cells[0] for row in rows]
        if all(_PACKED.fullmatch(cell) for row in rows for cell in row.cells[:2]) and spaced:
            return 0
        if all(map(self._is_result, firsts)) or all(len(row.cells) == 1 for row in rows):
            return 0
        if not spaced or any(len(row.cells) < 3 for row in rows):
            return 1
        unlike_results = sum(not self._is_result(_unpacked(row.cells[1:2])[0]) for row in rows)
        repeated = len(set(firsts)) < len(firsts)
        generic = all(heading(first) in _MACHINE_WORDS for first in firsts)
        return 2 if generic or (repeated and unlike_results) or unlike_results == len(rows) else 1

    def _along(self, first: int, size: int, colons: bool, summed: bool) -> Iterator[Run | BadRow]:
        """`summed` says that each line ends in its total."""
        name = ""
        for line, row in self._rows():
            if line < first or not (cells := _trimmed(_trimmed(row)[: -1 if summed else None])):
                continue
            if colons and not cells[0].endswith(":") and self._is_result(_unpacked(cells[:1])[0]):
                values = _unpacked(cells)  # the sequence above goes on
            else:
                name, values = " ".join(cells[:size]).removesuffix(":"), _unpacked(cells[size:])
            for start in range(0, len(values), limits.BATCH_ROWS):
                some = values[start : start + limits.BATCH_ROWS]
                yield line, [name] * len(some), some, ""


def _table(line: int, runs: Callable[[], Iterator[Run | BadRow]], named: bool, timed: bool) -> Table:
    roles = {"result": (1,)} | ({"machine": (0,)} if named else {}) | ({"time": (2,)} if timed else {})
    structure = Structure(["machine", "result", "time"], line, ColumnMap(dict(roles), named=1), proven=True)
    return Table(structure, lambda: _chunks(runs()), non_data_rows=False, sequences=True)


def _chunks(runs: Iterator[Run | BadRow]) -> Iterator[Chunk]:
    lines: list[int] = []
    columns: tuple[list[str], ...] = ([], [], [])
    bad_rows: list[BadRow] = []

    def chunk() -> Chunk:
        return Chunk(np.array(lines, np.int64), dict(enumerate(map(arrays.strings, columns))), bad_rows)

    for run in runs:
        if isinstance(run, BadRow):
            bad_rows.append(run)
            continue
        line, machines, results, time = run
        lines += [line] * len(results)
        for column, values in zip(columns, (machines, results, [time] * len(results)), strict=True):
            column += values
        if len(lines) >= limits.BATCH_ROWS:
            yield chunk()
            lines, columns, bad_rows = [], ([], [], []), []
    yield chunk()
