"""Checks on a series of rows. They run at every look, so integers that are plainly right take a short cut."""

import numpy as np
from numpy.typing import ArrayLike

from sqc.stats import _checks
from sqc.stats._checks import Bools, Ints


def checked_rows(defects: ArrayLike, inspected: ArrayLike, per_unit: bool = False) -> tuple[Ints, Ints]:
    """Both series as integers. They may be empty, and a row may have nothing inspected."""
    bad, sizes = _counts("defects", defects), _counts("inspected", inspected)
    _checks.same_length(defects=bad, inspected=sizes)
    if (bad > sizes).any():
        _checks.possible(bad.astype(float), sizes.astype(float), per_unit)
    return bad, sizes


def checked_flags(name: str, values: ArrayLike, rows: int | None = None) -> Bools:
    """A series of 0 and 1, or of booleans, with one value for each of `rows` if that is given."""
    array = _series(name, values)
    if rows is not None and len(array) != rows:
        raise ValueError(f"{name} must have one value for each of the {rows} rows, got {len(array)}.")
    if array.dtype != bool:
        if array.dtype.kind not in "iu":
            array = _checks.numbers(name, values)
        _checks.require(name, array, (array == 0) | (array == 1), "0 or 1")
    return array.astype(bool, copy=False)


def checked_runs(runs: ArrayLike | None, defects: Ints) -> Bools | None:
    """The marks of the rows that stand for good single items."""
    if runs is None:
        return None
    marks = checked_flags("runs", runs, len(defects))
    if (wrong := marks & (defects > 0)).any():
        raise ValueError(f"row {wrong.argmax()} is marked as a run of good items but has defects.")
    return marks


def _counts(name: str, values: ArrayLike) -> Ints:
    array = _series(name, values)
    whole = array.dtype.kind in "biu" and len(array)
    if not (whole and array.min() >= 0 and array.max() <= _checks.LARGEST_COUNT):
        array = _checks.counts(name, values)
    return array.astype(np.int64, copy=False)


def _series(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat sequence, got an array of shape {array.shape}.")
    return array
