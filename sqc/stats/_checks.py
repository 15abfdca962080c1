"""Argument checks shared by the package. Each error names the argument, its value and what is allowed."""

from collections.abc import Collection
from typing import Any, Literal, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Bits = NDArray[np.uint8]

Alternative = Literal["greater", "less", "two-sided"]
Side = Literal["lower", "upper", "both"]
Adjustment = Literal["sidak", "bonferroni"]
ALTERNATIVES: tuple[str, ...] = get_args(Alternative)

LARGEST_COUNT = 2**53  # the last whole number that a float holds exactly

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """Make an array of our own read-only, so that a frozen result stays frozen."""
    array.setflags(write=False)
    return array


def require(name: str, values: NDArray[Any], good: Bools, rule: str) -> None:
    """Raise for the first of `values` that is not `good`."""
    if good.all():
        return
    index = tuple(int(i) for i in np.argwhere(~good)[0])
    where = f"{name}[{', '.join(map(str, index))}]" if index else name
    value = float(values[index])
    raise ValueError(f"{where} is {'NaN' if np.isnan(value) else f'{value:.15g}'}, but must be {rule}.")


def numbers(name: str, values: ArrayLike) -> Floats:
    """Finite numbers, in any shape."""
    try:
        raw = np.asarray(values)
        if raw.dtype.kind not in "biufO" or np.ma.is_masked(values):
            raise TypeError
        array = raw.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must hold only numbers, got {values!r:.80}.") from None
    require(name, array, np.isfinite(array), "a finite number")
    return array


def counts(name: str, values: ArrayLike) -> Floats:
    """Whole numbers from 0 up, in any shape."""
    array = numbers(name, values)
    require(name, array, array >= 0, "0 or more: a count cannot be negative")
    require(name, array, array == np.floor(array), "a whole number: a count cannot be fractional")
    require(name, array, array <= LARGEST_COUNT, f"at most {LARGEST_COUNT}")
    return array


def rates(name: str, values: ArrayLike) -> Floats:
    """Fractions from 0 to 1, in any shape."""
    array = numbers(name, values)
    require(name, array, (array >= 0) & (array <= 1), "a fraction from 0 to 1 (0.02 for 2%)")
    return array


def levels(name: str, values: ArrayLike) -> Floats:
    """Confidence or error levels: strictly between 0 and 1."""
    array = numbers(name, values)
    require(name, array, (array > 0) & (array < 1), "above 0 and below 1")
    return array


def single(name: str, array: Floats) -> float:
    if array.ndim:
        raise ValueError(f"{name} must be a single number, got an array of shape {array.shape}.")
    return float(array)


def level(name: str, value: float) -> float:
    return single(name, levels(name, value))


def rate(name: str, value: float) -> float:
    return single(name, rates(name, value))


def count(name: str, value: int, least: int = 0) -> int:
    array = counts(name, value)
    require(name, array, array >= least, f"at least {least}")
    return int(single(name, array))


def seed(value: int) -> int:
    if not isinstance(value, int | np.integer) or value < 0:
        raise ValueError(f"seed is {value!r}, but must be a whole number, 0 or more.")
    return int(value)


def choice(name: str, value: str, allowed: Collection[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} is {value!r}, but must be one of {', '.join(map(repr, allowed))}.")


def row(name: str, array: Floats) -> Floats:
    """One value for each group. A lone number is one group."""
    if array.ndim > 1:
        raise ValueError(f"{name} must be a flat list, got an array of shape {array.shape}.")
    if not array.size:
        raise ValueError(f"{name} is empty, but must hold at least one value.")
    return np.atleast_1d(array)


def same_length(**arrays: NDArray[Any]) -> None:
    (first, reference), *others = arrays.items()
    for name, array in others:
        if len(array) != len(reference):
            raise ValueError(
                f"{first} and {name} must have the same length, got {len(reference)} and {len(array)}."
            )


def for_each(name: str, array: Floats, **reference: Floats) -> Floats:
    """One value for all groups, or one for each."""
    if not array.ndim:
        return np.full(len(next(iter(reference.values()))), array)
    same_length(**reference, **{name: row(name, array)})
    return array


def not_more(defects: Floats, inspected: Floats, names: tuple[str, str] = ("defects", "inspected")) -> None:
    excess = defects > inspected
    if excess.any():
        rule = f"at most {names[1]} ({inspected[excess][0]:.0f}): there cannot be more defects than items"
        require(names[0], defects, ~excess, rule)


def possible(defects: Floats, inspected: Floats, per_unit: bool) -> None:
    if per_unit:
        require("inspected", inspected, (inspected > 0) | (defects == 0), "above 0 where there are defects")
    else:
        not_more(defects, inspected)


def groups(defects: ArrayLike, inspected: ArrayLike, per_unit: bool = False) -> tuple[Floats, Floats]:
    """The defects and the items of each group."""
    x = row("defects", counts("defects", defects))
    n = row("inspected", counts("inspected", inspected))
    same_length(defects=x, inspected=n)
    possible(x, n, per_unit)
    return x, n


def one_group(defects: int, inspected: int, least: int = 1, per_unit: bool = False) -> tuple[int, int]:
    x, n = count("defects", defects), count("inspected", inspected, least)
    possible(np.asarray(float(x)), np.asarray(float(n)), per_unit)
    return x, n


def sequence(name: str, values: ArrayLike) -> Bits:
    """Results in production order: 1 for a defective item and 0 for a good one."""
    array = numbers(name, values)
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat sequence of 0 and 1, got an array of shape {array.shape}.")
    require(name, array, (array == 0) | (array == 1), "0 (good) or 1 (defective)")
    return row(name, array).astype(np.uint8)
