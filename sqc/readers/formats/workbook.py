"""Excel and OpenDocument workbooks: which sheets hold the data, and their cells as text."""

import re
import subprocess
import sys
import zipfile
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime, time
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sqc.model import SHEET_STRIDE, name_key
from sqc.names import nearest, one_line
from sqc.readers import arrays, limits
from sqc.readers.faults import BadFile, Remark, shown
from sqc.readers.formats import InputFile
from sqc.readers.formats.lost_values import lost_values
from sqc.readers.formats.merged_cells import CellRange, MergedCells
from sqc.readers.formats.sheets import check_numbered_columns, with_data, without_empty_forms
from sqc.readers.layouts import Grid, apply_layout
from sqc.readers.places import Place
from sqc.readers.structure import RawRow, Structure, find_structure
from sqc.readers.table import Chunk, Table
from sqc.readers.values.cells import cell_text
from sqc.settings.source import Source

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CHUNK_CELLS = 200_000
_DAMAGED = (
    "the workbook is damaged or cut off, or has stray cells very far from the table. "
    "Copy or save it again, without them."
)
_AMBIGUOUS_DATE = re.compile(r"\s*(\d\d?)[-/.](\d\d?)[-/.]\d\d")
# The parser lays out every cell up to the farthest one, and aborts the process if memory runs out.
_TRIAL = """
import sys
from python_calamine import CalamineWorkbook, SheetTypeEnum
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    most = int(sys.argv[1])
    if not 0 <= resource.getrlimit(resource.RLIMIT_AS)[0] < most:
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
book = CalamineWorkbook.from_filelike(sys.stdin.buffer)
sheets = [book.get_sheet_by_name(s.name) for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
"""


@contextmanager
def _library_errors() -> Iterator[None]:
    """Report what a parser raises as damage. Only its calls belong inside, or our bugs would be too."""
    from python_calamine import PasswordError

    try:
        yield
    except PasswordError as error:
        raise BadFile(None, "the workbook has a password. Save a copy without one.") from error
    except (KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in the Rust parser is no Exception
        raise BadFile(None, _DAMAGED) from error


def _check_archive(path: Path) -> None:
    with _library_errors(), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if not any(m.filename == "content.xml" or m.filename.lower().startswith("xl/") for m in members):
        raise BadFile(None, "it is a zip archive, not a workbook. Unpack it, or use gzip.")
    if sum(member.file_size for member in members) > limits.WORKBOOK_BYTES:
        most = limits.WORKBOOK_BYTES // limits.MIB
        raise BadFile(None, f"the workbook unpacks to more than {most:,} MB. Export it as CSV.")


def _check_memory(path: Path) -> None:
    """Open the workbook in a process of its own first, so that no file can bring this one down."""
    command = [sys.executable, "-P", "-c", _TRIAL, str(limits.WORKBOOK_MEMORY_BYTES)]
    with path.open("rb") as file:
        trial = subprocess.run(command, stdin=file, capture_output=True, check=False)
    if trial.returncode not in (0, 1):  # 1 is an ordinary error, which the real reading will meet too
        most = limits.WORKBOOK_MEMORY_BYTES // limits.MIB
        why = f"the workbook needs more than {most:,} MB of memory, or is damaged."
        raise BadFile(None, f"{why} Delete stray cells far from the table, or export it as CSV.")


class _Sheet:
    def __init__(self, index: int, book: Any, path: Path, merged: Callable[[int], list[CellRange]]) -> None:
        from python_calamine import MergedCellsNotSupported

        self._index, self._path, self._merged = index, path, merged
        with _library_errors():
            try:
                self._sheet = book.get_sheet_by_index(index, load_merged_cells=True)
                self._ranges: list[CellRange] = self._sheet.merged_cell_ranges
            except MergedCellsNotSupported:
                self._sheet, self._ranges = book.get_sheet_by_index(index, load_merged_cells=False), []
        self.name, self._base = self._sheet.name, index * SHEET_STRIDE

    def values(self) -> Iterator[tuple[int, list[Any]]]:
        """Each row that holds anything, with its line, and with its cells in their true columns."""
        if start := self._sheet.start:
            with _library_errors():
                for number, cells in enumerate(self._sheet.iter_rows(), 1):
                    if cells.count("") < len(cells):
                        yield self._base + number, [""] * start[1] + cells

    @cached_property
    def _lost(self) -> dict[tuple[int, int], str]:
        with _library_errors():
            return lost_values(self._path, self._index)

    def rows(self) -> Iterator[RawRow]:
        return (RawRow(line, [cell_text(cell) for cell in cells]) for line, cells in self.values())

    def table(self, source: Source) -> Table | None:
        if (structure := find_structure(list(islice(self.rows(), limits.HEAD_ROWS)), source)) is None:
            return None
        times = structure.mapping.in_file(structure.mapping.roles.get("time", ()))
        if times and (line := self._half_converted(times[0])):
            why = (
                "dates past the 12th are text and the others are date cells, so the spreadsheet may have "
                "swapped day and month in those. Check them, or import the file that it was made from."
            )
            structure.remarks.append(Remark(line, why))
        return Table(structure, lambda: self._chunks(structure), date_cells=True)

    def _half_converted(self, column: int) -> int | None:
        """The first date cell that a spreadsheet set to another country may have misread."""
        first, left_as_text = None, False
        for line, cells in self.values():
            if isinstance(value := cells[column], date):
                if value.day > 12:
                    return None
                first = first or (line if value.day != value.month else None)
            elif isinstance(value, str) and (match := _AMBIGUOUS_DATE.match(value)):
                left_as_text |= max(int(match[1]), int(match[2])) > 12
        return first if left_as_text else None

    def _chunks(self, structure: Structure) -> Iterator[Chunk]:
        roles, counts = structure.mapping.roles, structure.mapping.counts
        # Midnight comes as a plain date, so only the rest of its column can tell the two apart.
        times = roles.get("time", ())
        times = () if times and times[0] in structure.mapping.derived else times
        timed = len(times) == 1 and any(isinstance(cells[times[0]], datetime) for _, cells in self.values())
        rows = islice(self._unmerged(structure), structure.skip, None)
        while some := list(islice(rows, max(1, _CHUNK_CELLS // len(structure.header)))):
            for line, cells in some if counts else ():
                if all(cells[column] in ("", 0) for column in counts):  # it would pass for an idle lot
                    for column in counts:
                        cells[column] = self._lost.get((line - self._base, column), cells[column])
            columns = {}
            for column in range(len(structure.header)):
                values = [cells[column] for _, cells in some]
                if timed and column == times[0]:
                    values = [datetime.combine(v, time()) if type(v) is date else v for v in values]
                columns[column] = arrays.strings([cell_text(value, column in counts) for value in values])
            yield Chunk(np.array([line for line, _ in some], np.int64), columns)

    def _unmerged(self, structure: Structure) -> Iterator[tuple[int, list[Any]]]:
        """A name or date in cells merged downwards holds for each of their rows. A count does not."""
        roles = structure.mapping.roles
        shared = {c for role in ("machine", "time", "part", "lot") for c in roles.get(role, ())}
        shared |= {
            *structure.mapping.exclude,
            *structure.mapping.kept.labels.values(),
        } - structure.mapping.needed
        shared = set(structure.mapping.in_file(shared))
        ends = {
            (self._base + top + 1, left): self._base + bottom + 1
            for (top, left), (bottom, _) in self._ranges or self._merged(self._index)
            if left in shared and bottom > top
        }
        running: dict[int, tuple[int, Any]] = {}
        for line, cells in self.values():
            for column in shared if ends else ():
                if (line, column) in ends:
                    running[column] = ends[line, column], cells[column]
                elif column in running and line <= running[column][0]:
                    cells[column] = running[column][1]
            yield line, cells


def _open(file: InputFile) -> tuple[Any, Path] | None:
    """The workbook and its unpacked path, or None for a file of another format."""
    if not file.first_bytes.startswith((_ZIP, _OLD_EXCEL)):
        return None
    from python_calamine import CalamineWorkbook

    path = file.unpacked_path()
    if file.first_bytes.startswith(_ZIP):
        _check_archive(path)
    _check_memory(path)
    with path.open("rb") as content, _library_errors():
        book = CalamineWorkbook.from_filelike(content)
    file.sheet_names[:] = book.sheet_names
    return book, path


def _sheets(book: Any, path: Path, wanted: Container[int] | None) -> Iterator[_Sheet]:
    from python_calamine import SheetTypeEnum

    merged = MergedCells(path).on_sheet
    for index, facts in enumerate(book.sheets_metadata):
        if facts.typ == SheetTypeEnum.WorkSheet and (wanted is None or index in wanted):
            yield _Sheet(index, book, path, merged)


def raw_rows(file: InputFile, first: int) -> Iterator[RawRow] | None:
    """The rows of every sheet as they stand, from the line `first` on."""
    if (opened := _open(file)) is None:
        return None
    sheets = _sheets(*opened, range(first // SHEET_STRIDE, len(file.sheet_names)))
    rows = (row for sheet in sheets for row in sheet.values())
    return (RawRow(line, [cell_text(cell) for cell in cells]) for line, cells in rows if line >= first)


def read_tables(file: InputFile) -> list[Table] | None:
    """A table for each sheet to be read."""
    if (opened := _open(file)) is None:
        return None
    source = file.source
    sheets = list(_sheets(*opened, wanted := _wanted(file.sheet_names, source)))
    tables = [table for sheet in sheets if (table := _table(sheet, source, file.place))]
    if not tables:
        raise BadFile(None, "the workbook has no sheet to read that holds anything. Check the export.")
    tables = without_empty_forms(tables)
    tables = tables if wanted is not None else with_data(tables, source)
    check_numbered_columns(tables, source)
    return tables


def _wanted(names: list[str], source: Source) -> set[int] | None:
    if not source.sheet or "*" in source.sheet:
        return None
    places = {name_key(name): index for index, name in enumerate(names)}
    for name in source.sheet:
        if name_key(name) not in places:
            hint = nearest(name, map(one_line, names))
            raise BadFile(None, f"no sheet is named {shown(name)}. {hint} Correct `sheet`.", "sheet")
    return {places[name_key(name)] for name in source.sheet}


def _table(sheet: _Sheet, source: Source, place: Place) -> Table | None:
    if not any(sheet.values()):
        return None
    grid = Grid(lambda: sheet.table(source), rows=sheet.rows, place=place._replace(sheet=sheet.name))
    try:
        table = apply_layout(grid, source)
    except BadFile as fault:
        # A sheet that does not suit a layout may be a cover or notes, unless `sheet` names it.
        if not fault.setting or (source.sheet and "*" not in source.sheet):
            raise
        table = None if source.layout else grid.table()
    return table and replace(table, sheet=sheet.name, laid_out=True)
