"""Inspection rows in bulk: writing them quickly, and sealing them for the ledger."""

import hashlib
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection

from sqc.errors import DatabaseError
from sqc.model import Bools, Details, Ints
from sqc.store.db.direct import driver, is_sqlite
from sqc.store.spools import close_with

_ROWS_PER_STATEMENT = 500  # by measurement; 2,000 are slower
_MIX = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Block:
    """Rows as they are stored. A text column that is missing is null throughout."""

    numbers: dict[str, Ints]
    texts: dict[str, pa.Array]
    details: Details | None = None

    def __len__(self) -> int:
        return len(self.numbers["at"])

    def where(self, keep: Bools) -> "Block":
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def take(self, rows: Ints) -> "Block":
        return Block(
            {name: column[rows] for name, column in self.numbers.items()},
            {name: self.text(name, rows) for name in self.texts},
            self.details and self.details.take(rows),
        )

    def part(self, rows: slice) -> "Block":
        """Like `take`, but the numbers and texts are not copied."""
        return Block(
            {name: column[rows] for name, column in self.numbers.items()},
            {name: column[rows] for name, column in self.texts.items()},
            self.details and self.details.take(np.arange(len(self))[rows]),
        )

    def by_machine(self) -> Ints:
        """The row indexes grouped by machine, keeping the order within each machine."""
        ids = self.numbers["machine_id"]
        return np.argsort(ids.astype(np.uint16) if ids.max() < 2**16 else ids, kind="stable")

    def text(self, name: str, rows: Ints) -> pa.Array:
        return self.texts[name].take(_arrow(rows))

    def tuples(self, *names: str) -> Iterator[tuple[Any, ...]]:
        def values(name: str) -> list[Any]:
            if name in self.numbers:
                return list(self.numbers[name].tolist())
            return list(self.texts[name].to_pylist()) if name in self.texts else [None] * len(self)

        return zip(*map(values, names), strict=True)


def insert(conn: Connection, block: Block, first_row: int) -> None:
    """Store rows under consecutive ids. The caller holds the imports lock."""
    (_insert_sqlite if is_sqlite(conn) else _copy_postgres)(driver(conn), block, first_row)


@dataclass(frozen=True)
class SealVersion:
    """One way of sealing rows. Stored seals depend on it, so a released one never changes."""

    prefix: str  # starts each stored digest and names this version; the ledger covers it too
    numbers: tuple[str, ...]
    texts: tuple[str, ...]

    def seal(self, block: Block, first_row: int) -> dict[str, Any]:
        """The `seals` row for a block: a SHA-256 of its columns, and a two-byte checksum of each row."""
        digest = hashlib.sha256()
        prints = np.zeros(len(block), np.uint64)
        for name in self.numbers:
            column = np.ascontiguousarray(block.numbers[name], "<i8")
            digest.update(column.data)
            prints += column.view(np.uint64)
            prints *= _MIX
        for name in self.texts:
            if name in block.texts and block.texts[name].null_count < len(block):
                lengths, data, sums = _text_parts(block.texts[name])
                for piece in (name.encode(), lengths.data, data.data):
                    digest.update(piece)
                prints += sums
            prints *= _MIX
        return {
            "first_row": first_row,
            "last_row": first_row + len(block) - 1,
            "digest": self.prefix + digest.hexdigest(),
            "prints": (prints >> np.uint64(48)).astype("<u2").tobytes(),
        }


# The last one seals new rows. To add a column, append a version with the prefix "2:", "3:" and so on, and
# leave the column null in older rows, which `audit verify` checks. Another algorithm needs a subclass.
SEAL_VERSIONS = [
    SealVersion(
        prefix="",
        numbers=("at", "line", "import_id", "machine_id", "part_id", "inspected", "defects", "flags"),
        texts=("key", "serial", "lot", "reason"),
    ),
]


def seal_version(digest: str) -> SealVersion:
    """The version that made a stored digest."""
    number, colon, _ = digest.rpartition(":")
    for version in SEAL_VERSIONS:
        if version.prefix == number + colon:
            return version
    raise DatabaseError(
        f"Some rows have a seal of version {number}, which this sqc lacks. Install a newer sqc."
    )


def present(column: pa.Array) -> Bools:
    """Which values of a text column are not null."""
    if not column.null_count:
        return np.ones(len(column), bool)
    bits = np.unpackbits(np.frombuffer(column.buffers()[0], np.uint8), bitorder="little")
    return bits[column.offset : column.offset + len(column)].astype(bool)


class Seals:
    """Holds an import's seals until its ledger entry is made, with the rows' checksums on disk."""

    def __init__(self) -> None:
        self._rows: list[dict[str, Any]] = []
        self._prints = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115
        close_with(self, self._prints)
        self.last_row: int | None = None

    def add(self, block: Block, first_row: int) -> None:
        row = SEAL_VERSIONS[-1].seal(block, first_row)
        self._prints.write(row.pop("prints"))
        at = block.numbers["at"]
        self._rows.append(row | {"oldest": int(at.min()), "newest": int(at.max())})
        self.last_row = row["last_row"]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        self._prints.seek(0)
        for row in self._rows:
            yield {**row, "prints": self._prints.read(2 * (row["last_row"] - row["first_row"] + 1))}


def _text_parts(column: pa.Array) -> tuple[Any, Any, Any]:
    """Each text's length (-1 for null), all their bytes, and a sum that depends on each one's bytes."""
    filled = present(column)
    column = column.drop_null() if column.null_count else column
    _, offset_buffer, data_buffer = column.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32)[column.offset : column.offset + len(column) + 1]
    data = np.frombuffer(data_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
    lengths = np.full(len(filled), -1, "<i4")
    lengths[filled] = np.diff(offsets)
    running = np.zeros(len(data) + 1, np.uint32)
    np.cumsum(data, dtype=np.uint32, out=running[1:])
    sums = np.zeros(len(filled), np.uint64)
    sums[filled] = np.diff(running[offsets - offsets[0]]) + np.uint32(1)
    return lengths, data, sums


def _arrow(column: Ints) -> pa.Array:
    # pa.array() would import pandas where that is installed.
    data = pa.py_buffer(np.ascontiguousarray(column, np.int64))
    return pa.Array.from_buffers(pa.int64(), len(column), [None, data])


def _insert_sqlite(raw: Any, block: Block, first_row: int) -> None:
    # Binding costs more than storing, so a column with one value goes into the statement itself,
    # and SQLite numbers all rows but the first. OR FAIL spares it a journal for undoing each statement;
    # a failure undoes the whole import anyway.
    rows = len(block)
    fixed = {name: int(c[0]) for name, c in block.numbers.items() if (c == c[0]).all()}
    bound = {name: column for name, column in block.numbers.items() if name not in fixed}
    texts = {name: column for name, column in block.texts.items() if column.null_count < rows}
    width = len(bound) + len(texts)
    table = np.zeros((rows, width), np.int64)
    for position, column in enumerate(bound.values()):
        table[:, position] = column

    def values(start: int, count: int) -> list[Any]:
        """One statement's values. Making so few at a time keeps them in the processor's cache."""
        flat: list[Any] = table[start : start + count].ravel().tolist()
        for position, column in enumerate(texts.values(), len(bound)):
            flat[position::width] = column.slice(start, count).to_pylist()
        return flat

    names = ", ".join([*fixed, *bound, *texts])
    slots = ", ".join([*map(str, fixed.values()), *"?" * width])
    raw.execute(f"INSERT INTO inspections (id, {names}) VALUES ({first_row}, {slots})", values(0, 1))
    done = 1
    for step in (_ROWS_PER_STATEMENT, 20, 1):
        if starts := range(done, rows - step + 1, step):
            several = ", ".join([f"({slots})"] * step)
            statement = f"INSERT OR FAIL INTO inspections ({names}) VALUES {several}"
            raw.executemany(statement, (values(start, step) for start in starts))
            done += len(starts) * step


def _copy_postgres(raw: Any, block: Block, first_row: int) -> None:
    from pyarrow import csv

    columns = {"id": _arrow(np.arange(first_row, first_row + len(block)))}
    columns |= {name: _arrow(column) for name, column in block.numbers.items()} | block.texts
    text = pa.BufferOutputStream()
    table = pa.Table.from_arrays(list(columns.values()), list(columns))
    csv.write_csv(table, text, csv.WriteOptions(include_header=False))
    statement = f"COPY inspections ({', '.join(columns)}) FROM STDIN (FORMAT csv)"
    with raw.cursor() as cursor, cursor.copy(statement) as copy:
        copy.write(memoryview(text.getvalue()).cast("B"))
