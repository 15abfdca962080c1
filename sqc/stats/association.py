"""Whether some rows hold more defects than their neighbours, on a line whose defects come in bursts.

The rows are cut into blocks of neighbours, and each block is one witness. A burst then counts once, however
many defects it has, and a rate that wanders from block to block counts for nothing.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, xlogy

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

FEWEST_ROWS = 8  # of a block
FEWEST_WITNESSES = 3  # blocks with a defect, in which a candidate has some of the rows but not all
_MOST_BLOCKS = 200  # of one machine
_STAKES = (0.3, 0.6, 0.9)
_LEAST_RATIO = 1.2  # to the rate of the neighbours; a slow drift gives less
_LARGEST_SHARE = 0.8  # of the items. A value that nearly all have is no place to look.
_MOST_DENSE_CELLS = 1 << 22


@dataclass(frozen=True)
class Scores:
    """The candidates that could be tested, with the logarithms of their one-sided p-values."""

    candidates: Ints
    log_p: Floats


def cut_blocks(defects: Ints, edges: Ints, rows_each: int | None = None) -> Ints:
    """Each row's block. No block crosses one of the `edges`, which begin with 0 and end with the length.

    Between two edges there are as many blocks as defects, within limits, unless `rows_each` is given.
    """
    block, used = np.empty(len(defects), np.int64), 0
    for start, end in pairwise(np.unique(edges).tolist()):
        rows = end - start
        usual = min(int(defects[start:end].sum()), _MOST_BLOCKS, rows // FEWEST_ROWS)
        count = max(rows // rows_each if rows_each else usual, 1)
        block[start:end] = used + np.arange(rows) * count // rows
        used += count
    return block


class Blocks:
    """Rows in blocks, in which candidates are tested."""

    def __init__(self, block: Ints, defects: Ints, inspected: Ints) -> None:
        self._block, self._defects, self._inspected = block, defects.astype(float), inspected.astype(float)
        self._x, self._n = np.bincount(block, self._defects), np.bincount(block, self._inspected)
        rate, rows = self._x / np.maximum(self._n, 1), np.bincount(block)
        squares = np.bincount(block, (self._defects - self._inspected * rate[block]) ** 2)
        # How much a block's rows vary, and at least as much as independent items would.
        self._spread = np.maximum(squares * rows / np.maximum(rows - 1, 1), self._x * (1 - rate))

    def of_values(self, codes: Ints) -> Scores:
        """Test each value of a label against all other rows. A code of -1 is no candidate."""
        width = int(codes.max(initial=0)) + 2
        cells = self._block * width + codes + 1
        if len(self._x) * width <= _MOST_DENSE_CELLS:
            n, x = np.bincount(cells, self._inspected), np.bincount(cells, self._defects)
            cells = np.flatnonzero(n)
            n, x = n[cells], x[cells]
        else:
            cells, which = np.unique(cells, return_inverse=True)
            n, x = np.bincount(which, self._inspected), np.bincount(which, self._defects)
        named = cells % width > 0
        return self._scores(
            cells[named] % width - 1, cells[named] // width, *np.array([x, n], float)[:, named]
        )

    def of_tails(self, bands: Ints, count: int) -> tuple[Scores, Scores]:
        """For each k of `count` ordered bands, test the bands up to k, and the bands from k on."""
        cells, size = self._block * count + bands, len(self._x) * count
        x, n = (np.bincount(cells, w, size).reshape(-1, count) for w in (self._defects, self._inspected))
        block, band = np.divmod(np.arange(size), count)
        low = (own.cumsum(1).ravel() for own in (x, n))
        high = (own[:, ::-1].cumsum(1)[:, ::-1].ravel() for own in (x, n))
        return self._scores(band, block, *low), self._scores(band, block, *high)

    def _scores(self, candidate: Ints, block: Ints, x: Floats, n: Floats) -> Scores:
        """`x` and `n` are what a candidate has in a block."""
        telling = (n > 0) & (n < self._n[block]) & (self._spread[block] > 1e-9)
        block, x, n = block[telling], x[telling], n[telling]
        candidates, which = np.unique(candidate[telling], return_inverse=True)

        def total(values: Floats) -> Floats:
            return np.bincount(which, values, len(candidates)).astype(float)

        share, all_defects = n / self._n[block], self._x[block]
        expected = share * all_defects
        excess = x - expected
        # Alone, the excesses would make a common value look sure: most are small and positive.
        variance = np.maximum(total(excess**2), total(share * (1 - share) * self._spread[block]))
        log_p = log_ndtr(-total(excess) / np.sqrt(variance))
        # z cannot exceed the root of the number of blocks, and a stop rests on few. So also bet, in each
        # block, that the candidate has more than its share. A fair bet multiplies its stake by k or more
        # with a chance of at most 1/k, however the block's defects hang together.
        winnings = [total(np.log1p(stake * (x / expected - 1))) for stake in _STAKES]
        log_p = np.minimum(log_p, np.log(len(_STAKES)) - np.logaddexp.reduce(winnings))
        own, others = total(x) * total(all_defects - expected), total(all_defects - x) * total(expected)
        log_p[own <= _LEAST_RATIO * others] = 0
        tested = total(np.ones(len(x))) >= FEWEST_WITNESSES
        tested &= total(n) <= _LARGEST_SHARE * total(self._n[block])
        return Scores(candidates[tested], log_p[tested])


def excess_strengths(codes: Ints, machine: Ints, block: Ints, defects: Ints, inspected: Ints) -> Floats:
    """For each value of a label, how far it is above its machines' other rows, whenever it ran.

    That is a squared z. It allows for the spread between a value's blocks, but not for a long bad spell.
    """
    width = int(codes.max(initial=0)) + 2
    cells, first, which = np.unique(block * width + codes + 1, return_index=True, return_inverse=True)
    x, n = np.bincount(which, defects), np.bincount(which, inspected)
    value, machine = cells % width, machine[first]
    pair = np.unique(machine * width + value, return_inverse=True)[1]
    own, usual = (n * (np.bincount(by, x) / np.maximum(np.bincount(by, n), 1))[by] for by in (pair, machine))
    if (freedom := len(cells) - pair.max() - 1) < FEWEST_WITNESSES:
        return np.zeros(width - 1)
    dispersion = max(float(((x - own) ** 2 / np.maximum(own, 1)).sum()) / freedom, 1.0)
    seen, expected = (np.bincount(value, each, width)[1:] for each in (x, usual))
    strengths = 2 * (xlogy(seen, seen / np.maximum(expected, 1e-9)) - seen + expected) / dispersion
    return np.where(seen > expected, strengths, 0.0)


def holm_limit(log_p: Floats, alpha: float) -> float:
    """The largest of the log p-values that Holm's method rejects at `alpha`, or minus infinity.

    >>> round(float(np.exp(holm_limit(np.log([0.01, 0.04, 0.03, 0.005]), 0.05))), 3)
    0.01
    """
    rising = np.sort(log_p)
    passed = np.logical_and.accumulate(rising <= np.log(alpha / np.arange(len(rising), 0, -1)))
    return float(rising[passed].max(initial=-np.inf))
