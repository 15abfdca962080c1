"""The allowance that keeps a budget on a line's own history. This is a calibration, and proves nothing.

docs/tuning.md gives the method in words.
"""

import math
from collections.abc import Callable, Sequence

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
_FEWEST_STOPS, _MANY_STOPS = 8, 64
_PRECISION = 0.02


def least_allowance(
    histories: Sequence[History], false_stop_every: int, seed: int = 0, spent: float = SPENT
) -> int:
    """The least allowance that spends at most `spent` of the budget, or 0 if none is needed to keep it.

    Each history must have a threshold above 0, and a rate no higher.
    """
    items, cost = sum(own.items for own in histories), sum(own.cost for own in histories)
    if not cost:
        return 0
    times = min(_BUDGETS * false_stop_every / items, _MOST_ROWS / cost)
    budgets = times * items / false_stop_every
    resamples = _resamples(histories, times, np.random.default_rng(seed))

    def fits(allowance: int, allowed: float) -> bool:
        left = math.floor(allowed + 1e-9)
        for threshold, (defects, inspected, runs) in resamples:
            rule = sequential_rule(threshold, false_stop_every, allowance)
            left -= len(rule.stops(defects, inspected, runs=runs, most=left + 1))
            if left < 0:
                return False
        return True

    if fits(0, budgets):
        return 0
    # Resampling repeats the chance clusters of independent items, which the future will not do.
    if not has_bursts(histories):
        return 1
    guess = max(round(max(float(own.defects.max()) for own in histories)), 16)
    wanted = spent * budgets
    if wanted >= _FEWEST_STOPS:
        return _least(lambda allowance: fits(allowance, wanted), guess)
    # The resample is too short for so few stops. Their logarithm falls about evenly as the allowance grows.
    few = _least(lambda allowance: fits(allowance, _FEWEST_STOPS), guess)
    many = _least(lambda allowance: fits(allowance, _MANY_STOPS), max(few // 2, 1))
    slope = max(few - many, 1) / math.log(_MANY_STOPS / _FEWEST_STOPS)
    return min(math.ceil(few + slope * math.log(_FEWEST_STOPS / wanted)), LARGEST_ALLOWANCE)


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
