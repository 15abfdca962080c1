"""The p and u charts, and Laney's measure of how much more lots vary than independent items would."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sqc.stats._checks import Bools, Floats, Ints, frozen
from sqc.stats.laws import Law, law
from sqc.stats.sequential_checks import checked_rows

_MOVING_RANGE_OF_NORMAL = 1.128
_WORTH_REPORTING = 1.2  # the smallest excess spread, as a ratio of standard deviations, that we report
_FALSE_VERDICTS = 0.005  # how often the test of spread may reject binomial data


@dataclass(frozen=True, eq=False)
class PChart:
    """Three-sigma limits for each lot's defect rate: plain, and (`_prime`) scaled by `sigma_z`.

    The arrays have one entry for each lot. `outside` and `outside_prime` are True where the lot lies
    beyond its limits. A lot with nothing inspected has the limits 0 and the highest possible rate.
    """

    centre: float
    sigma_z: float
    lower: Floats
    upper: Floats
    lower_prime: Floats
    upper_prime: Floats
    outside: Bools
    outside_prime: Bools
    overdispersed: bool


def p_chart(defects: ArrayLike, inspected: ArrayLike, *, per_unit: bool = False) -> PChart:
    """Chart lots, given in production order, against their pooled defect rate. `per_unit` makes a u chart.

    `sigma_z` is the mean moving range of the lots' z scores over 1.128 (Laney's p' chart). It is
    near 1 for independent items, and is reported as 1 where nothing can vary: fewer than two lots,
    no defects, or nothing but defects.

    `overdispersed` says that the lots do not share one rate: their spread is at least 1.2 times
    the binomial one, and more than chance explains. That includes a slow drift, which `sigma_z`
    hardly sees because it compares neighbours.
    Returns: `PChart`, with the pooled rate as `centre`, each lot's limits, and those two measures.

    >>> chart = p_chart([2, 30, 5, 41, 3, 25], [1000] * 6)
    >>> round(chart.centre, 4), round(chart.sigma_z, 1), chart.overdispersed
    (0.0177, 6.3, True)
    """
    (bad, sizes), counts = checked_rows(defects, inspected, per_unit), law(per_unit)
    used = sizes > 0
    centre = float(bad.sum() / sizes.sum()) if used.any() else 0.0
    rates = bad / np.maximum(sizes, 1)
    sigma = np.sqrt(counts.variance(centre) / np.maximum(sizes, 1))

    sigma_z, overdispersed = 1.0, False
    if used.sum() > 1 and 0 < centre < counts.highest:
        z = (rates[used] - centre) / sigma[used]
        sigma_z = float(np.abs(np.diff(z)).mean() / _MOVING_RANGE_OF_NORMAL)
        overdispersed = _overdispersed(bad[used], sizes[used], centre, z, counts)

    def limits(scale: float) -> tuple[Floats, Floats, Bools]:
        reach = np.where(used, 3 * scale * sigma, counts.highest)
        lower, upper = np.maximum(centre - reach, 0.0), np.minimum(centre + reach, counts.highest)
        on_the_limit = 1e-12 * centre  # a rate that equals its limit is inside, however it rounds
        return frozen(lower), frozen(upper), frozen(np.abs(rates - centre) > reach + on_the_limit)

    (lower, upper, outside), (lower_prime, upper_prime, outside_prime) = limits(1.0), limits(sigma_z)
    return PChart(
        centre, sigma_z, lower, upper, lower_prime, upper_prime, outside, outside_prime, overdispersed
    )


def _overdispersed(defects: Ints, sizes: Ints, centre: float, z: Floats, counts: Law) -> bool:
    """Whether the spread is large enough to matter, and too large to be chance.

    Pearson's chi-square measures the spread, but cannot test it where defects are rare: one defect
    in a small lot makes it huge. The test is Fisher's combination of each lot's exact two-sided
    p-value instead, or the smallest of them with Šidák's adjustment, which finds one wild lot among
    many. They are mid-p values, which stay close to uniform for discrete counts.
    """
    lots = len(z)
    if float(z @ z) / (lots - 1) < _WORTH_REPORTING**2:
        return False
    above = (counts.upper_tail(defects, sizes, centre) + counts.upper_tail(defects + 1, sizes, centre)) / 2
    if counts.per_unit:
        fewer = counts.lower_tail(defects - 1, sizes, centre)
    else:
        fewer = counts.upper_tail(sizes - defects + 1, sizes, 1 - centre)
    below = (counts.lower_tail(defects, sizes, centre) + fewer) / 2
    pvalues = np.clip(2 * np.minimum(above, below), 1e-300, 1.0)
    combined = special.chdtrc(2 * lots, -2 * np.log(pvalues).sum())
    wildest = -math.expm1(lots * math.log1p(-min(pvalues.min(), 0.5)))
    return bool(min(combined, wildest) < _FALSE_VERDICTS / 2)
