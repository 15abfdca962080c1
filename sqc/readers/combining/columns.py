"""From a batch's columns to entries, and back."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow as pa

from sqc.model import Batch, Details, Ints, Names
from sqc.model.details import KINDS
from sqc.readers import arrays
from sqc.readers.combining.entries import Entry
from sqc.settings.source import MOST_KEPT


def as_entries(batch: Batch, counts: Sequence[Iterable[int | None]], kinds: Iterable[str]) -> Iterator[Entry]:
    """`counts` are the columns of `inspected`, `defects` and `good`."""
    details = batch.details or Details()
    texts = (batch.id, batch.serial, batch.lot, batch.reason)
    readings = {n: [None if math.isnan(v) else v for v in c.tolist()] for n, c in details.readings.items()}
    return map(
        Entry,
        batch.line.tolist(),
        _listed(batch.machine),
        repeat(None) if batch.at is None else batch.at.tolist(),
        repeat(False) if batch.date_only is None else batch.date_only.tolist(),
        *counts,
        repeat(None) if batch.part is None else _listed(batch.part),
        *(repeat(None) if array is None else _shared(array) for array in texts),
        kinds,
        _pairs({name: _listed(column) for name, column in details.labels.items()}),
        _pairs(readings),
        _pairs({name: [n or None for n in column.tolist()] for name, column in details.defect_types.items()}),
    )


def _listed(column: Names) -> list[str | None]:
    values = [*column.values, None]
    return [values[code] for code in column.codes.tolist()]


def _shared(array: pa.Array) -> list[str | None]:
    """Equal texts as one object each, which saves memory."""
    known: dict[str | None, str | None] = {}
    return [known.setdefault(value, value) for value in array.to_pylist()]


def _pairs(columns: dict[str, list[Any]]) -> Iterator[tuple[tuple[str, Any], ...]]:
    if not columns:
        return repeat(())
    rows = zip(*columns.values(), strict=True)
    return (tuple(pair for pair in zip(columns, row, strict=True) if pair[1] is not None) for row in rows)


def as_names(values: Sequence[str | None]) -> Names:
    known: dict[str, int] = {}
    codes = [-1 if value is None else known.setdefault(value, len(known)) for value in values]
    return Names(np.array(codes, np.int64), list(known))


def commonest_details(rows: list[Entry]) -> tuple[dict[str, set[str]], list[str]]:
    """The names that are kept of each kind, and the kinds that have more than their limit."""
    seen = {kind: Counter(name for row in rows for name, _ in getattr(row, kind)) for kind in KINDS}
    kept = {kind: {name for name, _ in seen[kind].most_common(MOST_KEPT[kind])} for kind in KINDS}
    return kept, [kind for kind in KINDS if len(seen[kind]) > MOST_KEPT[kind]]


def as_batch(rows: list[Entry], timed: bool, kept: dict[str, set[str]]) -> Batch:
    def numbers(name: str) -> Ints:
        return np.array([getattr(row, name) for row in rows], np.int64)

    def texts(name: str) -> pa.Array | None:
        values = [getattr(row, name) or "" for row in rows]
        return arrays.blank_to_null(arrays.strings(values)) if any(values) else None

    def details(kind: str, blank: Any) -> Iterator[tuple[str, list[Any]]]:
        columns: dict[str, list[Any]] = {}
        for number, row in enumerate(rows):
            for name, value in getattr(row, kind):
                if name in kept[kind]:
                    (columns.get(name) or columns.setdefault(name, [blank] * len(rows)))[number] = value
        return iter(columns.items())

    found = Details(
        {name: as_names(values) for name, values in details("labels", None)},
        {name: np.array(values, np.float64) for name, values in details("readings", math.nan)},
        {name: np.array(values, np.int64) for name, values in details("defect_types", 0)},
    )
    dates = numbers("date_only") > 0
    return Batch(
        line=numbers("line"),
        machine=as_names([row.machine for row in rows]),
        at=numbers("at") if timed else None,
        inspected=numbers("inspected"),
        defects=numbers("defects"),
        date_only=dates if dates.any() else None,
        part=as_names([row.part for row in rows]) if any(row.part for row in rows) else None,
        serial=texts("serial"),
        lot=texts("lot"),
        reason=texts("reason"),
        details=found or None,
    )
