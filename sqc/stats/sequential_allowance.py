"""The boundary with an allowance: j defects signal when j - allowance would have."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from sqc.stats import _checks
from sqc.stats._checks import Bools, Floats, Ints
from sqc.stats.laws import BINOMIAL, Law
from sqc.stats.sequential_boundary import (
    EXPECTED_DEFECTS,
    NEGLIGIBLE,
    Boundary,
    most_defects,
    signal_chance,
    spans_at,
)

LARGEST_ALLOWANCE = 10**9
# The longest stretch expects this many more defects for each one set aside. A lasting rise to somewhat
# over 1 + 1/4 times the threshold therefore outgrows any allowance within one stretch.
_REACH_PER_DEFECT = 4


@dataclass(frozen=True, eq=False)
class Criterion:
    """All that decides whether a stretch signals. The boundary is always the one for no allowance.

    A count beyond the boundary's table keeps its last level, and is judged by its own tail when it
    comes. So no table grows with the allowance, and a large one takes no time to build.
    """

    boundary: Boundary
    allowance: int = 0
    ceiling: float | None = None  # only with an allowance: with none, such a lot signals anyway
    law: Law = BINOMIAL  # per unit, every row is a lot with a level of its own, and the boundary is empty

    @cached_property
    def longest(self) -> int:
        if not self.boundary.threshold or not (self.allowance or self.law.per_unit):
            return self.boundary.longest
        items = (EXPECTED_DEFECTS + _REACH_PER_DEFECT * self.allowance) / self.boundary.threshold
        if self.law.per_unit:
            return min(max(math.floor(round(items, 3)), 1), _checks.LARGEST_COUNT)
        return min(max(math.ceil(round(items, 3)), self.boundary.longest), _checks.LARGEST_COUNT)

    def are_lots(self, sizes: Ints) -> Bools:
        """Which rows of these sizes are judged as lots."""
        return sizes > (0 if self.law.per_unit else 1)

    def levels(self, defects: Ints, lot_levels: Floats | float) -> Floats:
        """The error level of stretches in which so many `defects` count."""
        return np.where(lot_levels, lot_levels, self.boundary.levels.take(defects - 1, mode="clip"))

    @cached_property
    def chance(self) -> float:
        """The exact chance that a given item ends a signalling stretch, or 0 where that is below 1e-80."""
        if not self.allowance or self.law.per_unit:
            return self.boundary.chance
        threshold, known = self.boundary.threshold, self.boundary.levels
        # Bernstein's maximal inequality bounds the chance that any stretch exceeds its mean by the allowance.
        excess = self.allowance - 1
        if excess**2 / (2 * (self.longest * threshold + excess / 3)) > -math.log(NEGLIGIBLE):
            return 0.0
        size = max(most_defects(threshold, self.longest, float(known[-1])), len(known))
        spans = spans_at(threshold, self.longest, known.take(np.arange(size), mode="clip"))
        return signal_chance(np.append(np.zeros(self.allowance, np.int64), spans), threshold)


@lru_cache(maxsize=1024)
def lines_below(threshold: float, level: float, longest: int, law: Law) -> tuple[tuple[float, float], ...]:
    """Slopes and heights. Whatever signals at `level` has defects >= slope * items + height for one pair.

    A signal needs a deviance above the square of the level's normal quantile (the Zubkov-Serov
    inequality). The counts with exactly that deviance are concave in the items, so their chords lie below.
    """
    knots = max(math.ceil(math.log(max(longest * threshold, 1), 3)), 1) + 2
    items = longest / 3.0 ** np.arange(knots)[::-1]
    low, high = np.full(knots, threshold), np.ones(knots)
    if law.per_unit:
        high = 2 * (threshold + special.ndtri(level) ** 2 / items)
    for _ in range(60):
        rate = (low + high) / 2
        short = items * law.deviance(rate, np.ones(knots), threshold) < special.ndtri(level) ** 2
        low, high = np.where(short, rate, low), np.where(short, high, rate)
    defects = low * items
    slopes = np.diff(defects, prepend=0) / np.diff(items, prepend=0)
    return tuple(zip(slopes.tolist(), (defects - slopes * items).tolist(), strict=True))
