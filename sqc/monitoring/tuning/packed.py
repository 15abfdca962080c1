"""Compressed columns. Tuning weighs all streams together, but needs only one's rows at a time."""

import zlib
from typing import Any

import numpy as np

from sqc.model import Ints
from sqc.stats.resampling import History, Series


class Packed:
    """Whole numbers. With `rising`, the steps between them are kept, which are smaller."""

    def __init__(self, column: Any, rising: bool = False) -> None:
        self._first = int(column[0]) if rising else None
        column = np.diff(column, prepend=column[0]) if rising else column
        self._kind = np.min_scalar_type(int(column.max(initial=0)))
        planes = column.astype(self._kind).view(np.uint8).reshape(-1, self._kind.itemsize).T
        self._data = zlib.compress(planes.tobytes(), 1)

    def __call__(self) -> Ints:
        planes = np.frombuffer(zlib.decompress(self._data), np.uint8).reshape(self._kind.itemsize, -1)
        column: Ints = np.ascontiguousarray(planes.T).view(self._kind).ravel().astype(np.int64)
        return column if self._first is None else self._first + np.cumsum(column)


class PackedHistory(History):
    """A history that unpacks a column whenever it is asked for, and keeps nothing as long as its rows."""

    _columns: tuple[Packed, Packed]

    def __init__(self, defects: Ints, inspected: Ints, threshold: float, per_unit: bool = False) -> None:
        vars(self).update(
            threshold=threshold, per_unit=per_unit, _columns=(Packed(defects), Packed(inspected))
        )

    @classmethod
    def of(cls, history: History) -> History:
        return cls(history.defects, history.inspected, history.threshold, history.per_unit)

    @property
    def defects(self) -> Ints:
        return self._columns[0]()

    @property
    def inspected(self) -> Ints:
        return self._columns[1]()

    @property
    def _held(self) -> Ints:
        return self[:]._held

    @property
    def series(self) -> Series:
        return self[:].series
