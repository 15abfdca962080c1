"""A file's lines as a person would look them up, under the numbers that its stored rows have."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Literal

from sqc.readers.faults import BadFile
from sqc.readers.formats import InputFile, open_tables, workbook
from sqc.readers.places import Place
from sqc.readers.structure import RawRow
from sqc.readers.table import Table
from sqc.settings.source import Source

_JSON = re.compile(r"\s*(\[\s*)?\{")


@dataclass
class RawLines:
    """Text has one cell to a line. A format with no lines of its own shows the records that were read."""

    form: Literal["text", "sheets", "records"]
    rows: list[RawRow]
    header: list[str] = field(default_factory=list)  # of records
    sheets: list[str] = field(default_factory=list)


def raw_lines(path: Path, source: Source, place: Place, first: int, most: int) -> RawLines:
    """Up to `most` lines from `first` on, without the empty ones. Raises BadFile if none can be shown."""
    file = InputFile(path, source, None, [], place)
    with file.cleanup:
        if (rows := workbook.raw_rows(file, first)) is not None:
            return RawLines("sheets", list(islice(rows, most)), sheets=file.sheet_names)
        is_binary = bool(file.other_kind) or "\0" in file.first_text[:200]
        if is_binary or _JSON.match(file.first_text):
            try:
                with open_tables(path, source, None, [], place) as tables:
                    if tables[0].text is None:
                        return _records(tables[0], first, most)
            except BadFile:
                if is_binary:
                    raise
        return RawLines("text", list(islice(_text(file, first), most)))


def _text(file: InputFile, first: int) -> Iterator[RawRow]:
    for block in file.text.blocks():
        if block.first + block.lines > first:
            lines = enumerate(block.data.decode(errors="replace").split("\n"), block.first)
            yield from (RawRow(number, [text]) for number, text in lines if number >= first and text.strip())


def _records(table: Table, first: int, most: int) -> RawLines:
    found = RawLines("records", [])
    for chunk in table.chunks():
        some = chunk.take((chunk.line >= first).nonzero()[0][:most])
        columns = sorted(some.columns)
        found.header = [table.structure.header[column] for column in columns]
        cells = zip(*(some.columns[column].to_pylist() for column in columns), strict=True)
        found.rows += map(RawRow, some.line.tolist(), map(list, cells))
        found.rows += [RawRow(row.line, list(row.cells)) for row in chunk.bad_rows if row.line >= first]
        if len(found.rows) >= most:
            break
    found.rows = sorted(found.rows, key=lambda row: row.line)[:most]
    return found
