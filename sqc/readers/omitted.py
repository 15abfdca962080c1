"""What can still be read of the rows that are rejected or excluded: their machine, size and result."""

import re
import zlib
from collections.abc import Container, Sequence

import numpy as np

from sqc.model import Ints, Names, Omitted, name_key
from sqc.readers import arrays, limits
from sqc.readers.table import BadRow, Chunk, Table
from sqc.readers.values.names import tidy

_DIGESTED = 250  # rows at each end of a chunk, which is where two exports overlap
_DELIMITERS = re.compile(r"[,;\t|]")


def digest_of(cells: Sequence[str]) -> int:
    return zlib.crc32("\0".join(cells).encode(errors="replace")) + 1


def digests(chunk: Chunk, rows: Ints) -> Ints:
    """The `Omitted.digest` of some of a chunk's rows."""
    found, places = np.zeros(len(rows), np.int64), np.arange(len(rows))
    ends = (places < _DIGESTED) | (places >= len(rows) - _DIGESTED)
    found[ends] = [digest_of(cells) for cells in arrays.rows_of(list(chunk.columns.values()), rows[ends])]
    return found


def misfits(table: Table, rows: list[BadRow], machine: str | None, known: Container[str]) -> Omitted:
    """Rows that could not be split into columns. `known` holds the keys of the file's machines so far."""
    names: dict[str, int] = {}
    found = (_machine_of(table, row, known) if "machine" in table.roles else machine for row in rows)
    codes = [names.setdefault(name, len(names)) if name else -1 for name in found]
    line, no = np.array([row.line for row in rows], np.int64), np.zeros(len(rows), bool)
    return Omitted(
        line=line,
        slot=line,
        machine=Names(np.array(codes, np.int64), list(names)),
        inspected=np.full(len(rows), 1 if "result" in table.roles else -1),
        defects=np.full(len(rows), -1),
        digest=np.array([digest_of(row.cells) for row in rows], np.int64),
        timed=no,
        excluded=False,
        doubtful="machine" in table.roles,
    )


def _machine_of(table: Table, row: BadRow, known: Container[str]) -> str | None:
    """The cell in the machine's column, unless the cells have slipped and another names a known machine."""
    if table.sequences:  # the row holds a result of every machine
        return None
    cells, column = row.cells, table.roles["machine"][0]
    if row.machine is not None:
        return tidy(row.machine)[: limits.TEXT]
    if len(cells) == 1:
        cells = _DELIMITERS.split(cells[0])
    cells = [tidy(cell.strip(' "\0')) for cell in cells]
    own = cells[column] if column < len(cells) else ""
    if name_key(own) not in known:
        others = {cell for cell in cells if not cell.isdecimal() and name_key(cell) in known}
        own = others.pop() if len(others) == 1 else own
    return own if len(own) <= limits.TEXT and own.isprintable() else None
