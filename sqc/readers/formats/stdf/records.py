"""The records of an STDF file, as stdf-convert reads them: those about parts, and those about tests."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import stdf_convert
from numpy.typing import NDArray

from sqc.readers import arrays, limits
from sqc.readers.faults import BadFile
from sqc.readers.own_columns import ColumnNames, Tolerance, readings_to_keep
from sqc.readers.values.cells import as_text
from sqc.settings.source import Source

Record = dict[str, Any]
_DAMAGED = "the STDF file is damaged or cut off. Copy it again, once the tester has ended the lot."
_BATCH = 4096
_MOST_TESTS = 100_000  # further test numbers are still reasons, but have no name
_MOST_OTHER_RECORDS = 200_000
# The fields that are read of each type of record.
_FIELDS = {
    "MIR": "SETUP_T START_T RTST_COD MODE_COD LOT_ID SBLOT_ID PART_TYP "
    "NODE_NAM TSTR_TYP SERL_NUM JOB_NAM TEST_COD",
    "MRR": "FINISH_T",
    "RDR": "",
    "WIR": "HEAD_NUM START_T WAFER_ID",
    "WRR": "HEAD_NUM FINISH_T WAFER_ID",
    "HBR": "HBIN_NUM HBIN_PF HBIN_NAM",
    "SBR": "SBIN_NUM SBIN_PF SBIN_NAM",
    "PRR": "HEAD_NUM SITE_NUM PART_FLG HARD_BIN SOFT_BIN X_COORD Y_COORD PART_ID",
}
# Bits of a test's TEST_FLG, and of a parametric test's OPT_FLAG.
_NO_VALUE = 0b0011_1110  # invalid, unreliable, timed out, not executed or aborted
_VERDICT, _FAILED = 0b1100_0000, 0b1000_0000  # bit 6 says that bit 7 means nothing
_NO_LOWER, _NO_UPPER = 0b0101_0000, 0b1010_0000


def _batches(path: Path, kinds: list[str]) -> Iterator[tuple[str, pa.RecordBatch]]:
    try:
        yield from stdf_convert.batches(path, kinds, batch_size=_BATCH)
    except stdf_convert.StdfError as error:
        raise BadFile(None, _DAMAGED) from error


def flags(cell: bytes | None) -> int:
    return cell[0] if cell else 0


def lot_records(path: Path) -> dict[str, list[Record]]:
    """The records about the lot, its wafers, bins and parts. Raises BadFile unless it is one whole lot."""
    found: dict[str, list[Record]] = defaultdict(list)
    for kind, batch in _batches(path, list(_FIELDS)):
        found[kind] += batch.select(["sequence_number", *_FIELDS[kind].split()]).to_pylist()
        if len(found[kind]) > (most := limits.OWN_ROWS if kind == "PRR" else _MOST_OTHER_RECORDS):
            raise BadFile(None, f"it holds more than {most:,} {kind} records. Split the file.")
    if len(found["MIR"]) > 1:
        raise BadFile(None, "it holds several STDF files, one after another. Import them apart.")
    if not found["MIR"] or not found["MRR"]:
        raise BadFile(None, _DAMAGED)
    if found["PRR"] and found["PRR"][-1]["sequence_number"] > found["MRR"][-1]["sequence_number"]:
        raise BadFile(None, _DAMAGED)
    return found


class _Test(NamedTuple):
    name: str
    tolerance: Tolerance


@dataclass
class TestResults:
    """What the tests say of each part. Sites are tested together, so their records are interleaved."""

    parts: list[Record]
    names: ColumnNames
    source: Source
    first_failures: dict[int, tuple[int, str]] = field(default_factory=dict)  # by part: where, and which

    def __post_init__(self) -> None:
        self._tests: dict[tuple[str, int], _Test] = {}
        self._values: dict[int, NDArray[np.float32]] = {}
        self._kept: list[str] = []
        places = np.array([_place(p["HEAD_NUM"], p["SITE_NUM"], p["sequence_number"]) for p in self.parts])
        self._order = np.argsort(places)
        self._places = np.append(places[self._order], 2**62).astype(np.int64)

    def read(self, path: Path) -> None:
        for kind, batch in _batches(path, ["PTR", "MPR", "FTR"]):
            head, site, at, number = (
                _numbers(batch[name]) for name in ("HEAD_NUM", "SITE_NUM", "sequence_number", "TEST_NUM")
            )
            self._learn(kind, batch, number)
            # A test belongs to the next part that ends on its site.
            place = _place(head, site, at)
            following = np.searchsorted(self._places, place)
            rows = np.flatnonzero(self._places[following] >> 40 == place >> 40)
            part, at, number = self._order[following[rows]], at[rows], number[rows]
            flag = np.array([flags(cell) for cell in batch["TEST_FLG"].to_pylist()], np.int64)[rows]
            failed = flag & _VERDICT == _FAILED
            for own, where, test in zip(*(c[failed].tolist() for c in (part, at, number)), strict=True):
                known = self._tests.get((kind, test))
                failure = where, known.name if known else f"test {test}"
                self.first_failures[own] = min(failure, self.first_failures.get(own, failure))
            if kind == "PTR":
                value = np.array(batch["RESULT"].to_pylist(), np.float32)[rows]
                for test in self._values.keys() & set(number.tolist()):
                    own_rows = (number == test) & (flag & _NO_VALUE == 0)
                    self._values[test][part[own_rows]] = value[own_rows]

    def _learn(self, kind: str, batch: pa.RecordBatch, number: NDArray[np.int64]) -> None:
        """Take a test's name and limits from its first record, which alone need have them."""
        new = {}
        for row in np.sort(np.unique(number, return_index=True)[1]).tolist():
            if (key := (kind, int(number[row]))) not in self._tests and len(self._tests) < _MOST_TESTS:
                (first,) = batch.slice(row, 1).to_pylist()
                name = self.names.new((first["TEST_TXT"] or "").strip() or f"test {key[1]}")
                self._tests[key] = _Test(name, _tolerance(first) if kind == "PTR" else (None, None))
                new[name] = key[1]
        if kind == "PTR" and new:
            self._kept = readings_to_keep([*self._kept, *new], len(self.parts), self.source)
            for name in new.keys() & set(self._kept):
                self._values[new[name]] = np.full(len(self.parts), np.nan, np.float32)

    def readings(self) -> dict[str, pa.Array]:
        by_name = {self._tests["PTR", number].name: values for number, values in self._values.items()}
        return {name: _text(by_name[name]) for name in self._kept}

    def tolerances(self) -> dict[str, Tolerance]:
        return dict(self._tests["PTR", number] for number in self._values)


def _place(head: Any, site: Any, sequence: Any) -> Any:
    """A number that sorts records by head, then by site, then as they stand in the file."""
    return head << 48 | site << 40 | sequence


def _numbers(array: pa.Array) -> NDArray[np.int64]:
    wide = array.cast(pa.int64())
    return np.frombuffer(wide.buffers()[1], np.int64, len(wide), wide.offset * 8)


def _text(values: NDArray[np.float32]) -> pa.Array:
    """Each number in the fewest digits that a float of four bytes needs."""
    valid = np.packbits(np.isfinite(values), bitorder="little")
    numbers = pa.Array.from_buffers(pa.float32(), len(values), [pa.py_buffer(valid), pa.py_buffer(values)])
    return as_text(numbers.cast(pa.string()), False) if len(values) else arrays.strings([])


def _tolerance(test: Record) -> Tolerance:
    def limit(name: str, absent: int) -> float | None:
        value = test[name]
        if value is None or flags(test["OPT_FLAG"]) & absent or not np.isfinite(value):
            return None
        return float(str(np.float32(value)))

    return limit("LO_LIMIT", _NO_LOWER), limit("HI_LIMIT", _NO_UPPER)
