"""What a rule costs on rows of a line's own sizes: how late it is, and what it lets through."""

import math

import numpy as np

from sqc.stats._checks import Ints
from sqc.stats.resampling import Series
from sqc.stats.sequential import SequentialRule

_STOPS = 40  # a delay is the mean of so many, unless that takes more than `_MOST_ROWS`
_MOST_ROWS = 100_000


def mean_delay(rule: SequentialRule, rate: float, sizes: Ints, seed: int = 0) -> float | None:
    """The mean items to a stop, from a fresh start, for independent items at a `rate` above the threshold.

    Lots are drawn from `sizes`. None means that no stop came, as with a rate that the rule cannot see.
    """
    rng, law = np.random.default_rng(seed), rule.criterion.law
    rise = rate / rule.threshold
    # A generous guess at one delay: the time for the excess to outgrow the allowance and chance together.
    items = (rule.allowance + 30 * rise / (rise - 1)) / (rate - rule.threshold)
    if sizes.max() == 1:
        held = law.any_defect(1, rate) if rule.per_unit else rate  # the share of items that have a defect
        count = math.ceil(
            max(min(_STOPS * (items + rule.per_unit) * held, _MOST_ROWS), min(items * held, 10 * _MOST_ROWS))
        )
        gaps = rng.geometric(held, count) - 1
        series = Series.of(gaps, law.draw_some(rng, 1, rate, count), np.ones(count, np.int64))
    else:
        count = math.ceil(_STOPS * (items / sizes.mean() + 1))
        joined = math.ceil(count / _MOST_ROWS)  # lots far smaller than the delay are drawn several at once
        lots = rng.choice(sizes, math.ceil(count / joined)) * joined
        series = Series(law.draw(rng, lots, rate), lots, np.zeros(len(lots), bool))
    stops = rule.stops(series.defects, series.inspected, runs=series.runs, most=_STOPS)
    return int(series.inspected[: stops[-1] + 1].sum()) / len(stops) if stops else None


def largest_burst(rule: SequentialRule, lot_size: int) -> int:
    """The most defects that pass in one lot after a clean run or, for single items, in an unbroken row."""
    if lot_size == 1 and not rule.per_unit:
        counted = np.arange(1, len(rule.boundary.spans) + 1)
        if len(enough := np.flatnonzero(rule.boundary.spans >= counted + rule.allowance)):
            return int(enough[0]) + rule.allowance
        return (rule.first_stop(np.ones(min(rule.longest, 10**7), bool)) or rule.longest) - 1
    clean = min(rule.longest // lot_size, _MOST_ROWS)
    sizes, good = np.full(clean + 1, lot_size), np.zeros(clean, np.int64)
    return rule.criterion.law.fewest(lot_size, lambda x: bool(rule.stops(np.append(good, x), sizes))) - 1
