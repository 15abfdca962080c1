"""A block of details as bytes, and the index rows that follow from it.

`audit verify` makes the index rows again from stored blocks, so neither form may change once released.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sqc.model import Details, Floats, Ints, Names, name_key

SPAN = 8192  # a block's row ids all have the same quotient by this, so a search by id is bounded
PAGE = 60  # row ids for each row of `row_labels`, as the bits of a positive 64-bit number
_LONGEST_KEY = 500  # characters; PostgreSQL cannot index much more
_MOST_DECIMALS = 9
_NO_READING = -(2**62)


def label_key(text: str) -> str:
    """The form in which `row_labels` holds a label's name or value."""
    return name_key(text)[:_LONGEST_KEY]


@dataclass(frozen=True)
class DetailBlock:
    """The details of some rows of one import."""

    rows: Ints  # their ids, rising
    machines: Ints
    details: Details

    def encode(self) -> bytes:
        """A Zstandard frame: a line of JSON, then each column as 64-bit numbers, split into byte planes."""
        details = self.details
        columns: list[Any] = [np.diff(self.rows, prepend=0), self.machines]
        head: dict[str, Any] = {"rows": len(self.rows), "labels": {}, "readings": {}}
        for name, label in details.labels.items():
            used, codes = np.unique(np.append(label.codes, -1), return_inverse=True)
            head["labels"][name] = [label.values[code] for code in used[1:].tolist()]
            columns.append(codes[:-1])
        for name, values in details.readings.items():
            head["readings"][name], whole = _as_whole_numbers(values)
            columns.append(whole)
        head["defect_types"] = list(details.defect_types)
        table = np.array([*columns, *details.defect_types.values()], "<i8")
        planes = table.view(np.uint8).reshape(len(table), -1, 8).transpose(0, 2, 1).tobytes()
        content = json.dumps(head, separators=(",", ":")).encode() + b"\n" + planes
        return bytes(pa.Codec("zstd", compression_level=1).compress(content, asbytes=True))

    @classmethod
    def decode(cls, data: bytes) -> "DetailBlock":
        first_line, _, planes = (
            pa.CompressedInputStream(pa.BufferReader(data), "zstd").read().partition(b"\n")
        )
        head = json.loads(first_line)
        split = np.frombuffer(planes, np.uint8).reshape(-1, 8, head["rows"])
        columns = iter(np.ascontiguousarray(split.transpose(0, 2, 1)).view("<i8")[:, :, 0])
        rows, machines = np.cumsum(next(columns)), next(columns)
        details = Details(
            {name: Names(next(columns) - 1, values) for name, values in head["labels"].items()},
            {name: _as_readings(next(columns), decimals) for name, decimals in head["readings"].items()},
            {name: next(columns) for name in head["defect_types"]},
        )
        return cls(rows, machines, details)

    def label_rows(self, number: int) -> Iterator[tuple[str, str, int, int, int, int]]:
        """Its rows of `row_labels`."""
        for name, label in self.details.labels.items():
            own = np.flatnonzero(label.codes >= 0)
            used, codes = np.unique(label.codes[own], return_inverse=True)
            keys: dict[str, int] = {}
            merged = [keys.setdefault(label_key(label.values[code]), len(keys)) for code in used.tolist()]
            pages, places = np.divmod(self.rows[own], PAGE)
            table = np.stack([np.array(merged, np.int64)[codes], self.machines[own], pages])
            order = np.lexsort(table[::-1])
            starts = np.flatnonzero(np.diff(table[:, order], prepend=-1).any(axis=0))
            bits = np.add.reduceat(1 << places[order], starts).tolist() if len(own) else []
            values, key = list(keys), label_key(name)
            for (code, machine, page), marks in zip(table[:, order[starts]].T.tolist(), bits, strict=True):
                yield key, values[code], machine, page, number, marks

    def defect_rows(self, number: int) -> Iterator[tuple[int, str, int, int]]:
        """Its rows of `row_defects`."""
        for name, counts in self.details.defect_types.items():
            own = np.flatnonzero(counts)
            for row, defects in zip(self.rows[own].tolist(), counts[own].tolist(), strict=True):
                yield row, name, number, defects


def _as_whole_numbers(values: Floats) -> tuple[int | None, Ints]:
    """The decimals, and the readings as whole numbers, which pack far better; or None and their bits."""
    known = np.where(np.isnan(values), 0, values)
    for decimals in range(_MOST_DECIMALS + 1 if np.abs(known).max() < 1e9 else 0):
        scale = 10.0**decimals
        if all((np.round(some * scale) / scale == some).all() for some in (known[:20], known)):
            return decimals, np.where(np.isnan(values), _NO_READING, np.round(known * scale).astype(np.int64))
    return None, np.ascontiguousarray(values).view(np.int64)


def _as_readings(whole: Ints, decimals: int | None) -> Floats:
    if decimals is None:
        return whole.view("<f8")
    return np.where(whole == _NO_READING, np.nan, whole / 10.0**decimals)
