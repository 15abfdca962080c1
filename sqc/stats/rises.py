"""The largest rise in one machine's rate: where it began and ended, and how sure that is.

A rise is measured by its gain: the log likelihood ratio of two Poisson rates against one. Dividing a gain
by the dispersion allows for bursts.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from sqc.stats.association import FEWEST_ROWS, Floats, Ints

_GRID = 100  # places at which a rise is first looked for
_FEWEST_BEFORE = 3  # rows
_ENDED = 5.0  # the gain of a fall that ends a rise
_NEAR = 6.0  # a place fits as the start or the end if its gain is within this of the best
_USUAL_RIVAL = 3.0  # the largest gain that independent items commonly give
_MOST_BATCHES, _BATCH_DEFECTS, _BATCH_ROWS = 15, 4, 3


def gain(x_low: ArrayLike, n_low: ArrayLike, x_high: ArrayLike, n_high: ArrayLike) -> Floats:
    """The gain of the second rate over the first, and 0 where it is not the higher.

    >>> round(float(gain(0, 100, 10, 100)), 3), float(gain(10, 100, 0, 100))
    (6.931, 0.0)
    """
    a, m, b, n = (np.asarray(value, float) for value in (x_low, n_low, x_high, n_high))
    fits = [xlogy(x, np.maximum(x, 0) / np.maximum(size, 1)) for x, size in ((a, m), (b, n), (a + b, m + n))]
    return np.where((b * m > a * n) & (m > 0) & (n > 0), fits[0] + fits[1] - fits[2], 0.0)


class Series:
    """One machine's counts in production order. A place is the number of rows before it."""

    def __init__(self, defects: Ints, inspected: Ints) -> None:
        self.rows = len(defects)
        self._x, self._n = (np.concatenate([[0], np.cumsum(own)]) for own in (defects, inspected))

    def counts(self, start: int, end: int) -> tuple[int, int]:
        """The defects and the items between two places."""
        return int(self._x[end] - self._x[start]), int(self._n[end] - self._n[start])

    def rising(self, start: Ints | int, end: Ints | int) -> Floats:
        """The gain of the rows between two places over all rows before them."""
        x, n = self._x, self._n
        return gain(x[start], n[start], x[end] - x[start], n[end] - n[start])

    def falling(self, start: int, end: Ints | int) -> Floats:
        """The same over all rows after them."""
        x, n = self._x, self._n
        return gain(x[-1] - x[end], n[-1] - n[end], x[end] - x[start], n[end] - n[start])

    def dispersion(self, *places: int) -> float:
        """How many times chance batches of rows vary, if the rate may change at `places`. At least 1."""
        squares, freedom = 0.0, 0
        for start, end in pairwise([0, *places, self.rows]):
            x, n = self.counts(start, end)
            batches = min(_MOST_BATCHES, -(-x // _BATCH_DEFECTS), (end - start) // _BATCH_ROWS)
            if batches > 1:
                edges = np.linspace(start, end, batches + 1).astype(int)
                expected = np.maximum(np.diff(self._n[edges]), 1) * (x / n)
                squares += float(((np.diff(self._x[edges]) - expected) ** 2 / expected).sum())
                freedom += batches - 1
        return max(squares / max(freedom, 1), 1.0)

    def without(self, start: int, end: int) -> "Series":
        return Series(*(np.delete(np.diff(own), slice(start, end)) for own in (self._x, self._n)))

    def reversed(self) -> "Series":
        return Series(np.diff(self._x)[::-1], np.diff(self._n)[::-1])


@dataclass(frozen=True)
class Rise:
    series: Series
    earliest: int  # the first place at which it was looked for
    start: int
    end: int
    gain: float
    dispersion: float

    @property
    def strength(self) -> float:
        return self.gain / self.dispersion

    @property
    def ended(self) -> bool:
        return self.end < self.series.rows

    def start_chances(self, places: Ints) -> Floats:
        """For each place, the chance that a random one fits as well as the start; 1 if it does not fit."""
        gains = np.zeros(self.series.rows + 1)
        gains[self.earliest : self.end] = self.series.rising(np.arange(self.earliest, self.end), self.end)
        return self._chances(gains, places)

    def end_chances(self, places: Ints) -> Floats:
        gains = np.zeros(self.series.rows + 1)
        gains[self.start :] = self.series.falling(self.start, np.arange(self.start, len(gains)))
        return self._chances(gains, places)

    def _chances(self, gains: Floats, places: Ints) -> Floats:
        least = max(gains.max() - _NEAR * self.dispersion, gains.max() / 2)
        fitting = np.sort(gains[gains >= least])
        as_good = len(fitting) - np.searchsorted(fitting, gains[places])
        return np.where(gains[places] >= least, (as_good - 0.5) / self.series.rows, 1.0)

    def rival(self) -> float:
        """The largest gain, forward or backward, in the rows outside it."""
        rest = self.series.without(self.start, self.end)
        return max((own.gain for own in map(largest, (rest, rest.reversed())) if own), default=0.0)

    def log_p(self, dispersion: float, rival: float) -> float:
        """Roughly, the log of the chance of so large a rise anywhere.

        A long burst passes for a rise, so the gain of the line's next largest also counts as dispersion.
        """
        searched = math.log(min(self.series.rows, max(self.series.counts(0, self.series.rows)[0], _GRID)))
        return min(searched - self.gain / max(self.dispersion, dispersion, rival - _USUAL_RIVAL), 0.0)


def largest(series: Series, earliest: int = 0) -> Rise | None:
    """The largest rise that begins at `earliest` or later."""
    rows, earliest = series.rows, max(earliest, _FEWEST_BEFORE)
    if rows < FEWEST_ROWS or earliest >= rows:
        return None

    def best_start(end: int) -> int:
        return earliest + int(series.rising(np.arange(earliest, end), end).argmax())

    grid = np.unique(np.linspace(earliest, rows, _GRID + 1).astype(np.int64))
    starts, ends = (grid[places] for places in np.triu_indices(len(grid), 1))
    end = int(ends[series.rising(starts, ends).argmax()])
    start = best_start(end)
    falls = series.falling(start, np.arange(start + 1, rows + 1))
    end = start + 1 + int(falls.argmax())
    if falls.max() < _ENDED * series.dispersion(start, end):
        end = rows
    start = best_start(end)
    found = float(series.rising(start, end))
    return Rise(series, earliest, start, end, found, series.dispersion(start, end)) if found > 0 else None
