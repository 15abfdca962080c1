"""Chooses how to compute P(T >= t): exactly where that is affordable, and otherwise between close bounds.

The choice rests on counts of work and never on a clock, so the same input always takes the same path.
"""

import math

import numpy as np

from sqc.stats._convolution import by_enumeration, on_grid, on_lattice
from sqc.stats._fourier import by_fourier
from sqc.stats._terms import SMALLEST_TAIL, TIE_TOLERANCE, Laws, MachineKinds, laws_below

_WANTED_GAP = 0.005  # relative; slower methods are tried while the bounds are further apart
_MOST_FREQUENCIES = 1 << 17
_REMOTE_TAIL, _REMOTE_GAP = 1e-15, 0.05  # a tail this small rejects at any α, so its bounds may be wider
_MOST_SUMS = 1_000_000
_MOST_CELLS = 4_000_000
_MOST_WORK = 2_000_000_000  # multiply-adds in one convolution
_CALL_WORK = 2000  # what one call costs, in multiply-adds
_DEEPEST = 700.0  # exp(-700) is near the smallest float, so no rarer count can be kept


def tail_bounds(line: MachineKinds, t: float) -> tuple[float, float]:
    """Two numbers between which P(T >= t) lies, ties included. They are equal where it is exact."""
    if t <= 0:
        return 1.0, 1.0
    if not len(line.n):
        return 0.0, 0.0
    m = int(line.copies.sum())
    # Leave out counts far less likely than the tail, judging first by Chernoff's bound for χ².
    mean = m if line.alternative == "two-sided" else m / 2
    guess = (t - mean - mean * math.log(t / mean)) / 2 if t > mean else 0.0
    depth = min(guess + math.log(m) + 40, _DEEPEST)
    while True:
        down, up, left_out = laws_below(line, t * (1 - TIE_TOLERANCE), depth)
        if down is up:
            low, high = _bounds(down, line)
        else:
            low, high = _bounds(down, None)[0], _bounds(up, None)[1]
        if left_out <= 1e-14 * high:  # the counts left out matter less than rounding does
            break
        if depth == _DEEPEST or left_out <= 1e-3 * (high - low):
            high += left_out
            break
        depth = min(math.log(m) + 36 - math.log(max(high, SMALLEST_TAIL)), _DEEPEST)
    if high < SMALLEST_TAIL:
        return 0.0, SMALLEST_TAIL
    return min(low, high, 1.0), min(high, 1.0)


def _bounds(laws: Laws, line: MachineKinds | None) -> tuple[float, float]:
    """`line` is given where the laws hold the very values of its terms."""
    sizes = np.diff(laws.starts)
    values = int((sizes * laws.copies).sum())
    cells = min(_MOST_CELLS, _MOST_WORK // values - _CALL_WORK)
    # Half the logarithm of the number of outcomes: sums in each half, before any is merged or cut off.
    few = (np.log(sizes) * laws.copies).sum() / 2 < math.log(20 * _MOST_SUMS)
    steps = line.lattice(cells / laws.threshold) if line else None
    if steps is not None and (not few or steps * laws.threshold < 100_000):
        exact: float | None = on_lattice(laws, steps)
    else:
        exact = by_enumeration(laws, _MOST_SUMS) if few else None
        if exact is None and steps is not None:
            exact = on_lattice(laws, steps)
    if exact is not None:
        return exact, exact

    low, high = by_fourier(laws, 0.7 * _WANTED_GAP, _MOST_FREQUENCIES // 4)
    if _close(low, high):
        return low, high
    # T is lumpy near t: few defects are expected, or the sizes are nearly equal.
    if not few and (exact := by_enumeration(laws, _MOST_SUMS)) is not None:
        return exact, exact
    if len(laws.values) * _MOST_FREQUENCIES < _MOST_WORK:
        finer = by_fourier(laws, _WANTED_GAP / 15, _MOST_FREQUENCIES)
        low, high = max(low, finer[0]), min(high, finer[1])
    if not _close(low, high) and cells >= 4 * laws.copies.sum():
        finer = on_grid(laws, min(cells // 2, 1 << 18))
        low, high = max(low, finer[0]), min(high, finer[1])
    return low, high


def _close(low: float, high: float) -> bool:
    gap = _REMOTE_GAP if high < _REMOTE_TAIL else _WANTED_GAP
    return min(high, 1.0) <= low * (1 + gap) or high < SMALLEST_TAIL
