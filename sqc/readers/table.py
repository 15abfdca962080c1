"""What every format is turned into: columns of text, a chunk of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sqc.model.rows import Ints
from sqc.readers import arrays, limits
from sqc.readers.streams import Text
from sqc.readers.structure import RawRow, Structure


class BadRow(NamedTuple):
    """A row that cannot be split into the table's columns, with the reason."""

    line: int
    cells: Sequence[str]
    why: str
    machine: str | None = None  # given by a format whose `cells` do not stand in columns


@dataclass(frozen=True)
class Chunk:
    """Rows as string arrays without nulls, by column number. The mapped columns are always there."""

    line: Ints
    columns: dict[int, pa.Array]
    bad_rows: list[BadRow] = field(default_factory=list)

    @classmethod
    def of(cls, rows: Sequence[RawRow], columns: Iterable[int], bad_rows: list[BadRow]) -> Chunk:
        """Make a chunk of rows whose cells belong, in order, to the given column numbers."""
        found = {c: arrays.strings([row.cells[place] for row in rows]) for place, c in enumerate(columns)}
        return cls(np.array([row.line for row in rows], np.int64), found, bad_rows)

    def take(self, rows: Ints) -> Chunk:
        columns = {c: arrays.take(array, rows) for c, array in self.columns.items()}
        return Chunk(self.line[rows], columns, self.bad_rows)

    def merged(self, other: Chunk) -> Chunk:
        """The rows of both, in the order of their lines."""
        bad_rows = self.bad_rows + other.bad_rows
        if not len(other.line):
            return Chunk(self.line, self.columns, bad_rows)
        line = np.concatenate([self.line, other.line])
        columns = {c: pa.concat_arrays([array, other.columns[c]]) for c, array in self.columns.items()}
        return Chunk(line, columns, bad_rows).take(np.argsort(line, kind="stable"))

    def in_batches(self) -> Iterator[Chunk]:
        bad_rows = self.bad_rows
        for start in range(0, max(len(self.line), 1), limits.BATCH_ROWS):
            end = start + limits.BATCH_ROWS
            limit = self.line[end] if end < len(self.line) else np.inf
            columns = {c: array[start:end] for c, array in self.columns.items()}
            yield Chunk(self.line[start:end], columns, [m for m in bad_rows if m.line < limit])
            bad_rows = [bad_row for bad_row in bad_rows if bad_row.line >= limit]


@dataclass
class Table:
    """A file's table, or one sheet's. `chunks` starts afresh each time it is called."""

    structure: Structure
    chunks: Callable[[], Iterator[Chunk]]
    text: Text | None = None
    delimiter: str | None = None
    sheet: str | None = None
    date_cells: bool = False  # the format has cells of a date type, which arrive as ISO text
    non_data_rows: bool = True  # there may be titles, empty rows and repeated headers among the rows
    resumable: bool = False  # `chunks` starts at `InputFile.after`, and `text` tells where it ended
    sequences: bool = False  # the file has no such columns, and items are told apart by their order
    laid_out: bool = False  # a layout has been applied

    @property
    def roles(self) -> dict[str, tuple[int, ...]]:
        return self.structure.mapping.roles
