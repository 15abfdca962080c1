"""Defects against their expectation, for rows that have different thresholds.

docs/methods.md states the method.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sqc.stats import _checks
from sqc.stats._checks import Bools, Floats, Ints
from sqc.stats.laws import POISSON
from sqc.stats.sequential import _CONTAINMENT_REACH, _latest_starts
from sqc.stats.sequential_boundary import CLEARANCE, HIGHEST_LEVEL
from sqc.stats.sequential_checks import _counts, checked_flags

_ROUNDING = 1e-6  # a stretch that expects exactly the reach is within it, however its sum was rounded
_FIRST_BLOCK, _LARGEST_BLOCK = 1 << 12, 1 << 17  # stretches examined at once; a signal ends the search


@dataclass(frozen=True)
class ExpectedCountSignal:
    """The evidence, rows `start` to `end` inclusive, and the first row to hold.

    `lower_limit` is the Poisson limit at the level `error`, for each item. It exceeds expected / inspected.
    """

    start: int
    end: int
    inspected: int
    defects: int
    expected: float
    lower_limit: float
    error: float
    containment: int


def expected_count_reach(allowance: int = 0) -> float:
    """The most defects that a stretch of several rows may expect, and so all the history that a look needs.

    Returns: that expectation.

    >>> round(expected_count_reach()), round(expected_count_reach(allowance=25))
    (200, 300)
    """
    return 200 + 4 * _checks.count("allowance", allowance) + _ROUNDING


def expected_count_tail(defects: ArrayLike, expected: ArrayLike) -> Floats:
    """An upper bound on the chance of so many `defects`, among independent items that expect `expected`.

    It is P(Poisson(expected) >= defects) where defects >= expected + 1, whatever each item's own rate
    (Hoeffding, 1956; Anderson and Samuels, 1967). Elsewhere that is no bound, and the answer is 1.
    Returns: an array of chances.

    >>> expected_count_tail([3, 2], [1.0, 1.5]).round(4).tolist()
    [0.0803, 1.0]
    """
    found, mean = _checks.counts("defects", defects), _checked_expectations(expected)
    return np.where(found >= mean + 1, special.gammainc(np.maximum(found, 1), mean), 1.0)


def expected_count_signal(
    defects: ArrayLike,
    inspected: ArrayLike,
    expected: ArrayLike,
    false_stop_every: float,
    fresh: ArrayLike | None = None,
    *,
    allowance: int = 0,
    earliest: ArrayLike | None = None,
) -> ExpectedCountSignal | None:
    """Find the first row, of items or lots in production order, that ends a stretch with too many defects.

    `expected` is each row's items times its own threshold. A stretch with j defects signals when
    `expected_count_tail` of j - `allowance` is below n / (K * `false_stop_every`), at most 0.05, where
    n is the items of its last row and K the rows from which a stretch could reach that row. So N
    independent items at or below their thresholds signal at most N / `false_stop_every` times on average.

    Only stretches that hold a `fresh` row (by default, any row) are checked. Supply the rows within
    `expected_count_reach` on both sides of the fresh ones, and batching changes nothing. A row that
    expects nothing counts for nothing, but when it is fresh the stretches across it are checked.
    `earliest` shortens the reach: for each row, the first row of any stretch to it. It must not
    depend on the results.
    Returns: `ExpectedCountSignal`, or None if no stretch signals.

    >>> found = expected_count_signal([0, 1, 9, 8], [500, 20, 20, 20], [5, 0.4, 0.2, 1], 1e8)
    >>> found.start, found.end, found.defects, round(found.lower_limit, 4)
    (2, 2, 9, 0.0355)
    """
    bad, sizes, means = (
        _counts("defects", defects),
        _counts("inspected", inspected),
        _checked_expectations(expected),
    )
    first = np.zeros(len(bad), np.int64) if earliest is None else _counts("earliest", earliest)
    _checks.same_length(defects=bad, inspected=sizes, expected=np.atleast_1d(means), earliest=first)
    _checks.require("expected", means, (sizes > 0) | (means == 0), "0 where nothing was inspected")
    budget = _checks.single("false_stop_every", _checks.numbers("false_stop_every", false_stop_every))
    if budget < 1:
        raise ValueError(f"false_stop_every is {budget:g}, but must be at least 1 item.")
    reach = expected_count_reach(allowance)
    is_fresh = None if fresh is None else checked_flags("fresh", fresh, len(bad))

    judged = means > 0
    at = np.flatnonzero(judged & (bad > 0))
    expected_before, rows_before = _totals(means), _totals(judged)
    first = np.maximum(first[at], np.searchsorted(expected_before, expected_before[at + 1] - reach))
    first = np.minimum(first, at)  # a lot beyond the reach is judged alone
    levels = np.minimum(sizes[at] / ((rows_before[at + 1] - rows_before[first]) * budget), HIGHEST_LEVEL)
    stretches = _Stretches(
        _totals(bad[at]), expected_before[at], expected_before[at + 1], levels, int(allowance)
    )
    earliest_start, latest_start = np.searchsorted(at, first), _latest_starts(at, is_fresh)
    if (end := stretches.first_signal(earliest_start, latest_start)) is None:
        return None

    starts = np.arange(earliest_start[end], end + 1)
    ends = np.full_like(starts, end)
    found, mean = stretches.counts(starts, ends)
    eligible = np.flatnonzero(stretches.signalling(starts, ends) & (starts <= latest_start[end]))
    best = eligible[_log_tail(found[eligible] - allowance, mean[eligible]).argmin()]
    log_tails = _log_tail(found, mean)
    plausible = min(best, (log_tails <= log_tails.min() + _CONTAINMENT_REACH).argmax())
    rows = slice(at[starts[best]], at[end] + 1)
    items, total = int(sizes[rows][judged[rows]].sum()), math.fsum(means[rows])
    limit = float(special.gammaincinv(found[best] - allowance, levels[end])) / items
    return ExpectedCountSignal(
        start=int(rows.start),
        end=int(at[end]),
        inspected=items,
        defects=int(found[best]),
        expected=total,
        lower_limit=max(limit, math.nextafter(total / items, math.inf)),  # the inverse is less precise
        error=float(levels[end]),
        containment=int(at[starts[plausible]]),
    )


@dataclass(frozen=True, eq=False)
class _Stretches:
    """The stretches between the rows that hold a defect. Starts and ends count only those rows."""

    defects_before: Ints  # and last, the total
    expected_before: Floats
    expected_through: Floats
    levels: Floats  # of every stretch that ends at the row
    allowance: int

    def counts(self, starts: Ints, ends: Ints) -> tuple[Ints, Floats]:
        """The defects in each stretch, and their expectation."""
        return (
            self.defects_before[ends + 1] - self.defects_before[starts],
            self.expected_through[ends] - self.expected_before[starts],
        )

    def signalling(self, starts: Ints, ends: Ints) -> Bools:
        found, mean = self.counts(starts, ends)
        found, levels = found - self.allowance, self.levels[ends] * CLEARANCE
        # The exact tail is slow. It is at least the normal tail of Pearson's statistic, which rules out most.
        least = special.ndtri(levels.max(initial=0.0)) ** 2 / 2
        signals: Bools = (found > mean) & ((found - mean) ** 2 >= least * mean)
        signals[signals] = expected_count_tail(found[signals], mean[signals]) < levels[signals]
        return signals

    def first_signal(self, earliest_start: Ints, latest_start: Ints) -> int | None:
        """The first row that ends a signalling stretch which starts between its two bounds."""
        ends = np.flatnonzero(latest_start >= earliest_start)
        widths = latest_start[ends] - earliest_start[ends] + 1
        before, done, block = _totals(widths), 0, _FIRST_BLOCK
        while done < len(ends):
            stop = max(done + 1, int(np.searchsorted(before[1:], before[done] + block)))
            own = slice(done, stop)
            offsets = np.repeat(earliest_start[ends[own]] - before[own], widths[own])
            stretch_ends = np.repeat(ends[own], widths[own])
            if (
                signals := self.signalling(np.arange(before[done], before[stop]) + offsets, stretch_ends)
            ).any():
                return int(stretch_ends[signals.argmax()])
            done, block = stop, min(2 * block, _LARGEST_BLOCK)
        return None


def _checked_expectations(values: ArrayLike) -> Floats:
    means = _checks.numbers("expected", values)
    _checks.require("expected", means, means >= 0, "0 or more")
    return means


def _totals(values: Ints | Floats | Bools) -> np.ndarray:
    """The running total before each value, and then the grand total."""
    return np.append(0, np.cumsum(values))


def _log_tail(defects: Ints, mean: Floats) -> Floats:
    """log P(Poisson(mean) >= defects), also where the tail itself underflows."""
    return POISSON.log_upper_tail(defects, np.maximum(mean, np.finfo(float).tiny), 1.0)
