"""The two laws of a count: binomial for defective items, and Poisson for defects per unit.

The rules, tests and charts are written once, and ask a `Law` for all that differs.
"""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sqc.stats import _checks, binomial
from sqc.stats._checks import Floats, Ints

_UNDERFLOW = 1e-280


class Law:
    """How x defects among n items vary at a rate. This one is the binomial law. Arguments broadcast."""

    per_unit = False
    highest = 1.0  # the highest possible rate

    def q(self, rate: Floats | float) -> Floats | float:
        """A count's variance over its mean."""
        return 1 - rate

    def variance(self, rate: Floats | float) -> Floats | float:
        """The variance of one item's count."""
        return rate * self.q(rate)

    def rates(self, name: str, values: ArrayLike) -> Floats:
        """The `values` as an array. Raises ValueError, with their `name`, if one is not a possible rate."""
        return _checks.rates(name, values)

    def rate(self, name: str, value: float) -> float:
        """As `rates`, for one."""
        return _checks.single(name, self.rates(name, value))

    def upper_tail(self, x: ArrayLike, n: ArrayLike, rate: ArrayLike) -> Floats:
        """The chance of x defects or more."""
        return binomial.upper_tail(x, n, rate)

    def lower_tail(self, x: ArrayLike, n: ArrayLike, rate: ArrayLike) -> Floats:
        """The chance of x defects or fewer."""
        return binomial.lower_tail(x, n, rate)

    def lower_limit(self, x: ArrayLike, n: ArrayLike, error: ArrayLike) -> Floats:
        """The rate at which `upper_tail` is `error`."""
        return binomial.lower_limit(x, n, error)

    def upper_limit(self, x: ArrayLike, n: ArrayLike, error: ArrayLike) -> Floats:
        """The rate at which `lower_tail` is `error`."""
        return binomial.upper_limit(x, n, error)

    def log_upper_tail(self, x: Ints, n: Ints | Floats, rate: float) -> Floats:
        """The logarithm of `upper_tail`, also where the tail itself underflows."""
        if rate == 0:
            return np.full(len(x), -math.inf)
        tails = self.upper_tail(x, n, rate)
        tiny = tails < _UNDERFLOW
        logs: Floats = np.log(np.where(tiny, 1.0, tails))
        logs[tiny] = self._log_far_tail(x[tiny], n[tiny], rate)
        return logs

    def deviance(self, x: Ints | Floats, n: Ints | Floats, rate: float) -> Floats:
        """Twice the log likelihood ratio of the observed rate to `rate`."""
        return np.asarray(2 * (special.rel_entr(x, n * rate) + special.rel_entr(n - x, n * (1 - rate))))

    def any_defect(self, n: int, rate: float) -> float:
        """The chance that n items have a defect."""
        return 1.0 if rate == 1 else -math.expm1(n * math.log1p(-rate))

    def fewest(self, n: int, enough: Callable[[int], bool]) -> int:
        """The fewest defects, from 1 up, that are `enough` in n items; if none are, one too many."""
        most = n
        while self.per_unit and most < _checks.LARGEST_COUNT // 4 and not enough(most):
            most *= 4
        return bisect_left(range(most + 1), True, 1, key=enough)

    def draw(self, rng: np.random.Generator, n: Ints, rate: float) -> Ints:
        """The defects in lots of n items."""
        return rng.binomial(n, rate)

    def draw_some(self, rng: np.random.Generator, n: int, rate: float, lots: int) -> Ints:
        """The same for so many `lots` that hold a defect: place the first one, then draw what follows it."""
        if n == 1 or rate == 1:
            return np.full(lots, n)
        good = np.log1p(-rng.random(lots) * self.any_defect(n, rate)) / math.log1p(-rate)
        return 1 + rng.binomial(np.maximum(n - 1 - good.astype(np.int64), 0), rate)

    def _log_far_tail(self, x: Ints, n: Ints | Floats, rate: float) -> Floats:
        """Far above the mean, the terms of the tail fall geometrically from the first."""
        first = (
            x * math.log(rate) + (n - x) * math.log1p(-rate) - special.betaln(x + 1, n - x + 1) - np.log1p(n)
        )
        return np.asarray(first - np.log1p(-(n - x) / (x + 1) * rate / (1 - rate)))

    # These take arrays that are known to be sound, and skip the checks.
    _at_least = staticmethod(binomial._at_least)
    _at_most = staticmethod(binomial._at_most)
    _mass = staticmethod(binomial._mass)
    _likely_range = staticmethod(binomial._likely_range)


class _Poisson(Law):
    per_unit = True
    highest = math.inf

    def q(self, rate: Floats | float) -> float:
        return 1.0

    def rates(self, name: str, values: ArrayLike) -> Floats:
        array = _checks.numbers(name, values)
        _checks.require(name, array, array >= 0, "0 or more defects per unit")
        return array

    def upper_tail(self, x: ArrayLike, n: ArrayLike, rate: ArrayLike) -> Floats:
        return self._at_least(_checks.numbers("x", x), self.rates("n", n), self.rates("rate", rate))

    def lower_tail(self, x: ArrayLike, n: ArrayLike, rate: ArrayLike) -> Floats:
        return self._at_most(_checks.numbers("x", x), self.rates("n", n), self.rates("rate", rate))

    def lower_limit(self, x: ArrayLike, n: ArrayLike, error: ArrayLike) -> Floats:
        x, n, error = _checks.counts("x", x), _checks.counts("n", n), _checks.levels("error", error)
        return np.where(x > 0, special.gammaincinv(np.maximum(x, 1), error) / np.maximum(n, 1), 0.0)

    def upper_limit(self, x: ArrayLike, n: ArrayLike, error: ArrayLike) -> Floats:
        x, n, error = _checks.counts("x", x), _checks.counts("n", n), _checks.levels("error", error)
        return np.where(n > 0, special.gammainccinv(x + 1, error) / np.maximum(n, 1), math.inf)

    def deviance(self, x: Ints | Floats, n: Ints | Floats, rate: float) -> Floats:
        return np.asarray(2 * special.kl_div(x, n * rate))

    def any_defect(self, n: int, rate: float) -> float:
        return -math.expm1(-n * rate)

    def draw(self, rng: np.random.Generator, n: Ints, rate: float) -> Ints:
        return rng.poisson(n * rate)

    def draw_some(self, rng: np.random.Generator, n: int, rate: float, lots: int) -> Ints:
        before_first = -np.log1p(-rng.random(lots) * self.any_defect(n, rate))
        return 1 + rng.poisson(np.maximum(n * rate - before_first, 0))

    def _log_far_tail(self, x: Ints, n: Ints | Floats, rate: float) -> Floats:
        mean = n * rate
        return np.asarray(x * np.log(mean) - mean - special.gammaln(x + 1) - np.log1p(-mean / (x + 1)))

    @staticmethod
    def _at_least(x: Floats, n: Floats | float, p: Floats | float) -> Floats:
        return np.where(x <= 0, 1.0, special.gammainc(np.maximum(x, 1), n * p))

    @staticmethod
    def _at_most(x: Floats, n: Floats | float, p: Floats | float) -> Floats:
        return np.where(x < 0, 0.0, special.gammaincc(np.maximum(x + 1, 1), n * p))

    @staticmethod
    def _mass(x: Floats, n: Floats | float, p: Floats | float) -> Floats:
        """The saddle-point form, which keeps its digits at a large mean."""
        some, mean = np.maximum(x, 1), n * p
        with np.errstate(over="ignore", divide="ignore"):  # a mean near 1e-308 leaves no mass
            deviance = some * np.log1p((some - mean) / mean) - (some - mean)
        log = -binomial._stirling_error(some) - deviance - np.log(2 * np.pi * some) / 2
        return np.exp(np.where(x == 0, -mean, log))

    @staticmethod
    def _likely_range(n: Floats, p: Floats, depth: float) -> tuple[Floats, Floats]:
        reach = depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * n * p)
        return np.maximum(np.floor(n * p - reach), 0), np.ceil(n * p + reach)


BINOMIAL, POISSON = Law(), _Poisson()


def law(per_unit: bool = False) -> Law:
    """The Poisson law of defects per unit, or else the binomial law of defective items.

    Returns: `Law`, with its tails and its exact limits.

    >>> round(float(law(per_unit=True).upper_limit(10, 2, 0.025)), 3)
    9.195
    """
    return POISSON if per_unit else BINOMIAL
