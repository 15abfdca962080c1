"""Limits that hold for several groups at once, and the two tests that are read from them."""

import math
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sqc.stats import _checks
from sqc.stats._checks import Adjustment, Floats, Side, frozen
from sqc.stats.binomial import lower_limit, lower_tail, upper_limit, upper_tail


@dataclass(frozen=True, eq=False)
class Limits:
    """One pair of limits for each group. A side that was not asked for is the end of the range."""

    lower: Floats
    upper: Floats
    error: float  # what each group is allowed; two-sided limits spend half of it on each side
    has_data: _checks.Bools  # a group without data gets the whole range, and takes no share of the error


@dataclass(frozen=True, eq=False)
class HomogeneityResult:
    rejected: bool
    pairs: tuple[tuple[int, int], ...]  # each (i, j), i < j, whose intervals do not overlap
    limits: Limits


@dataclass(frozen=True, eq=False)
class GivenRatesResult:
    rejected: bool
    pvalue: float  # the smallest α at which some interval misses its rate
    missed: tuple[int, ...]  # the groups whose interval misses its rate
    limits: Limits


def simultaneous_limits(
    defects: ArrayLike,
    inspected: ArrayLike,
    confidence: float = 0.95,
    side: Side = "lower",
    adjustment: Adjustment = "sidak",
    *,
    per_unit: bool = False,
) -> Limits:
    """Clopper–Pearson limits that cover every group's defect rate at once, with `confidence` or more.

    See Krishnamoorthy, Thomson and Cai (2004), section 5, and Lachenbruch and Perry (1971).
    With `per_unit` they are `poisson_limits`.
    Returns: `Limits`, with a `lower` and an `upper` rate for each group.

    >>> simultaneous_limits([11, 6, 2, 8, 8, 4], [100] * 6, 0.90).lower.round(5).tolist()
    [0.05317, 0.02054, 0.002, 0.03283, 0.03283, 0.00984]
    """
    x, n = _checks.groups(defects, inspected, per_unit)
    if per_unit:
        return poisson_limits(x, n, confidence, side, adjustment)
    error, each_side = _errors(confidence, side, adjustment, int(np.count_nonzero(n)))
    lower = np.zeros(len(x)) if side == "upper" else lower_limit(x, n, each_side)
    upper = np.ones(len(x)) if side == "lower" else upper_limit(x, n, each_side)
    return Limits(frozen(lower), frozen(upper), error, frozen(n > 0))


def poisson_limits(
    counts: ArrayLike,
    exposure: ArrayLike = 1.0,
    confidence: float = 0.95,
    side: Side = "lower",
    adjustment: Adjustment = "sidak",
) -> Limits:
    """Exact simultaneous limits for Poisson rates, such as flaws per metre.

    Parameters: each group's `counts` of flaws; the `exposure` they were found in, one for all or for each.
    Returns: `Limits`, with each group's `lower` and `upper` rate. An `upper` not asked for is infinite.

    >>> poisson_limits([10], 2.0, side="both").upper.round(3).tolist()
    [9.195]
    """
    k, e = _poisson_groups(counts, exposure)
    has_data, some = e > 0, k > 0
    error, each_side = _errors(confidence, side, adjustment, int(has_data.sum()))
    lower, upper = np.zeros(len(k)), np.full(len(k), np.inf)
    if side != "upper":
        lower[some] = special.gammaincinv(k[some], each_side) / e[some]
    if side != "lower":
        upper[has_data] = special.gammainccinv(k[has_data] + 1, each_side) / e[has_data]
    return Limits(frozen(lower), frozen(upper), error, frozen(has_data))


def homogeneity_test(
    defects: ArrayLike, inspected: ArrayLike, confidence: float = 0.95, adjustment: Adjustment = "bonferroni"
) -> HomogeneityResult:
    """Test whether all groups share one rate: reject when two simultaneous intervals do not overlap.

    The test is conservative. See Lachenbruch and Perry (1971).
    Returns: `HomogeneityResult`: whether it `rejected`, the `pairs` that differ, and the `limits`.

    >>> homogeneity_test([12, 20, 31], [50, 50, 50]).pairs
    ((0, 2),)
    """
    limits = simultaneous_limits(defects, inspected, confidence, "both", adjustment)
    above = limits.lower[:, None] > limits.upper
    pairs = tuple((int(i), int(j)) for i, j in np.argwhere(np.triu(above | above.T)))
    return HomogeneityResult(bool(pairs), pairs, limits)


def given_rates_test(
    defects: ArrayLike,
    inspected: ArrayLike,
    rates: ArrayLike,
    confidence: float = 0.95,
    adjustment: Adjustment = "bonferroni",
) -> GivenRatesResult:
    """Test whether the groups have the given `rates`: reject when a simultaneous interval misses its rate.

    Parameters: `rates` is one rate, or one for each group. See Lachenbruch and Perry (1971).
    Returns: `GivenRatesResult`: whether it `rejected`, the `pvalue`, the groups `missed`, and the `limits`.

    >>> given_rates_test([10, 5, 8, 2, 6], [35, 35, 35, 12, 35], 0.01).missed
    (0, 1, 2, 4)
    """
    x, n = _checks.groups(defects, inspected)
    p = _checks.for_each("rates", _checks.rates("rates", rates), defects=x)
    limits = simultaneous_limits(x, n, confidence, "both", adjustment)
    missed = tuple(np.flatnonzero((p < limits.lower) | (p > limits.upper)).tolist())
    least = 2 * float(np.minimum(upper_tail(x, n, p), lower_tail(x, n, p)).min())
    m = int(limits.has_data.sum())
    if least >= 1:
        pvalue = 1.0
    else:
        pvalue = min(1.0, m * least) if adjustment == "bonferroni" else -math.expm1(m * math.log1p(-least))
    return GivenRatesResult(bool(missed), pvalue, missed, limits)


def _poisson_groups(counts: ArrayLike, exposure: ArrayLike) -> tuple[Floats, Floats]:
    k = _checks.row("counts", _checks.counts("counts", counts))
    e = _checks.for_each("exposure", _checks.numbers("exposure", exposure), counts=k)
    _checks.require("exposure", e, e >= 0, "0 or more: it cannot be negative")
    _checks.require("exposure", e, (e > 0) | (k == 0), "above 0 where something was counted")
    return k, e


def _errors(confidence: float, side: str, adjustment: str, groups: int) -> tuple[float, float]:
    """The error allowed to each group, and to each side of its interval."""
    confidence = _checks.level("confidence", confidence)
    _checks.choice("side", side, get_args(Side))
    _checks.choice("adjustment", adjustment, get_args(Adjustment))
    m = max(groups, 1)
    error = -math.expm1(math.log(confidence) / m) if adjustment == "sidak" else (1 - confidence) / m
    error = min(error, math.nextafter(1, 0))
    return error, error / 2 if side == "both" else error
