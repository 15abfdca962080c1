"""The allowance that keeps a budget on a line's own history. This is a calibration, and proves nothing.

docs/tuning.md gives the method in words.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sqc.stats import _checks
from sqc.stats.bursts import has_bursts
from sqc.stats.resampling import History, Series
from sqc.stats.sequential import sequential_rule
from sqc.stats.sequential_allowance import LARGEST_ALLOWANCE

#: The share of the budget that an allowance may spend on the past. The rest is for a future that differs.
SPENT = 0.5

_BUDGETS = 60  # the length of a resample, unless that would take more than `_MOST_ROWS`
_MOST_ROWS = 400_000
_FEWEST_STOPS = 8  # in a resample, for their count to be trusted
_STOPS_IN_HISTORY = 1  # a history can say which allowance gives this many stops in it, but hardly fewer
_TIMES_FOR_COMMON_STOPS = 30
_MORE = 6  # a line is drawn through the allowances for some number of stops, and for this many times as many
_MOST_BEYOND = 2  # times the allowance that the resample itself needs
_PRECISION = 0.02
_DOUBTFUL = 2  # a run that was left out may be ordinary if its excess is within so many allowances
_MILD = 2  # a run below so many times its threshold may be ordinary production with bad luck
_HEALTHY = 0.75  # of its threshold: the rate at which a run that was left out is taken to show its bursts


def least_allowance(
    histories: Sequence[History],
    false_stop_every: int,
    seed: int = 0,
    left_out: Sequence[History] = (),
    spent: float = SPENT,
) -> int:
    """The least allowance that spends at most `spent` of the budget, or 0 if none is needed to keep it.

    Each history must have a threshold above 0, and a rate no higher. `left_out` are the runs that
    were taken out to make that so.
    """
    # By chance, a short history can lie a little above its threshold nearly throughout. What is then kept
    # is its cleanest part, so the bursts are also learned from such runs, against a threshold that they meet.
    mild = [
        own
        for own in left_out
        if own.rate < _MILD * own.threshold and (own.per_unit or own.rate < _HEALTHY**2)
    ]
    if sum(own.items for own in mild) > sum(own.items for own in histories):
        lifted = (replace(own, threshold=float(f"{own.rate / _HEALTHY:.2g}")) for own in mild)
        histories = [*histories, *lifted]
    items, cost = sum(own.items for own in histories), sum(own.cost for own in histories)
    if not cost:
        return 0
    times = min(_BUDGETS * false_stop_every / items, _MOST_ROWS / cost)
    trial, budgets = _Trial(histories, times, false_stop_every, seed), items / false_stop_every
    if trial.fits(0, budgets):
        return 0
    # Resampling repeats the chance clusters of independent items, which the future will not do.
    if not has_bursts(histories):
        return 1

    wanted, guess = spent * budgets, max(*(int(own.defects.max()) for own in histories), 16)
    countable = max(wanted, _FEWEST_STOPS / times)
    found = (
        trial.least(wanted, guess) if wanted == countable else trial.extrapolated(countable, wanted, guess)
    )
    if budgets < 1:
        # A budget of production will hold worse bursts than a shorter history does, or any resample of it.
        short = _Trial(histories, min(times, _TIMES_FOR_COMMON_STOPS), false_stop_every, seed)
        beyond = short.extrapolated(max(_STOPS_IN_HISTORY, countable), wanted, max(found // 2, 1))
        found = min(max(found, beyond), _MOST_BEYOND * found, LARGEST_ALLOWANCE)

    # In a short history, an ordinary burst can lift a machine's rate above its threshold. Leaving out all
    # such bursts would hide the worst that the line does, so the stops of the smaller ones count as false.
    doubtful = [own for own in left_out if own.excess <= _DOUBTFUL * found]

    def stops_in_doubtful(allowance: int) -> int:
        return sum(own.stops(false_stop_every, allowance) for own in doubtful)

    if not stops_in_doubtful(found):
        return found
    return _least(lambda more: more >= found and trial.fits(more, countable - stops_in_doubtful(more)), found)


class _Trial:
    """Tries allowances on a resample that is so many `times` the history. Stops are counted per history."""

    def __init__(self, histories: Sequence[History], times: float, false_stop_every: int, seed: int) -> None:
        self._times, self._budget = times, false_stop_every
        self._per_unit = any(own.per_unit for own in histories)
        self._resamples = _resamples(histories, times, np.random.default_rng(seed))

    def fits(self, allowance: int, stops: float) -> bool:
        left = math.floor(stops * self._times + 1e-9)
        for threshold, (defects, inspected, runs) in self._resamples:
            if left >= 0:
                rule = sequential_rule(threshold, self._budget, allowance, per_unit=self._per_unit)
                left -= len(rule.stops(defects, inspected, runs=runs, most=left + 1))
        return left >= 0

    def least(self, stops: float, guess: int) -> int:
        return _least(lambda allowance: self.fits(allowance, stops), guess)

    def extrapolated(self, stops: float, wanted: float, guess: int) -> int:
        """From so many `stops` to the fewer `wanted`: their logarithm falls evenly with the allowance."""
        high = self.least(stops, guess)
        slope = max(high - self.least(_MORE * stops, max(high // 2, 1)), 1) / math.log(_MORE)
        return min(math.ceil(high + slope * math.log(stops / wanted)), LARGEST_ALLOWANCE)


def _resamples(
    histories: Sequence[History], times: float, rng: np.random.Generator
) -> list[tuple[float, Series]]:
    """One series for each threshold. Between two histories lie enough good items to cancel any burst."""
    pieces: dict[float, list[Series]] = {}
    for own in histories:
        if own.rate:
            gap = min(math.ceil(10 * own.defects.sum() / own.threshold), _checks.LARGEST_COUNT >> 10)
            between = Series(np.array([0]), np.array([gap]), np.array([True]))
            pieces.setdefault(own.threshold, []).extend([own.resampled(times, rng), between])
    return [(rate, Series(*map(np.concatenate, zip(*own, strict=True)))) for rate, own in pieces.items()]


def _least(fits: Callable[[int], bool], guess: int) -> int:
    """The least whole number from 1 up that fits, to within `_PRECISION`."""
    low, high = 0, min(guess, LARGEST_ALLOWANCE)
    while high < LARGEST_ALLOWANCE and not fits(high):
        low, high = high, min(2 * high, LARGEST_ALLOWANCE)
    while high - low > max(_PRECISION * high, 1):
        middle = (low + high) // 2
        low, high = (low, middle) if fits(middle) else (middle, high)
    return high
