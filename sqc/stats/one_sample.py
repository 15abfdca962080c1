"""Tests and intervals for the defect rate of one machine."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import special

from sqc.stats import _checks
from sqc.stats._checks import Side
from sqc.stats._normal import deviate, normal_quantile
from sqc.stats.binomial import _log_mass, lower_limit, lower_tail, upper_limit, upper_tail
from sqc.stats.standard import standard_test

IntervalMethod = Literal["clopper_pearson", "wald", "wilson", "wilson_cc"]

_LIKELIHOOD_TOLERANCE = 1e-7  # outcomes this close, relatively, are equally likely; R uses the same


@dataclass(frozen=True)
class BinomialTestResult:
    estimate: float
    p_greater: float  # P(B >= x)
    p_less: float  # P(B <= x)
    p_doubled: float  # twice the smaller tail
    p_minlike: float  # all outcomes no more likely than x
    p_distance: float  # all outcomes at least as far from the expected count
    z: float
    z_corrected: float  # half a count nearer to 0; its square is Yates's χ²
    p_z_greater: float
    p_z_less: float
    p_z_two_sided: float
    standard_error: float  # at the observed rate
    null_standard_error: float  # at the standard


@dataclass(frozen=True)
class RateInterval:
    estimate: float
    lower: float
    upper: float
    method: str


def binomial_test(defects: int, inspected: int, standard: float) -> BinomialTestResult:
    """Test whether one machine's defect rate equals `standard`, exactly and by the normal approximation.

    Returns: `BinomialTestResult`, with the p-value of each kind of test. Its `z` is infinite only for a count
        that a standard of 0 or 1 rules out.

    >>> result = binomial_test(725, 10_000, 0.07)
    >>> round(result.p_greater, 4), round(result.p_z_greater, 4)
    (0.1683, 0.1636)
    """
    x, n = _checks.one_group(defects, inspected)
    p = _checks.rate("standard", standard)
    greater, less = float(upper_tail(x, n, p)), float(lower_tail(x, n, p))
    excess, deviation = x - n * p, math.sqrt(n * p * (1 - p))
    z = deviate(excess, deviation)
    return BinomialTestResult(
        estimate=x / n,
        p_greater=greater,
        p_less=less,
        p_doubled=min(1.0, 2 * min(greater, less)),
        p_minlike=_no_more_likely(x, n, p),
        p_distance=standard_test(x, n, p, "two-sided").pvalue,
        z=z,
        z_corrected=deviate(math.copysign(max(abs(excess) - 0.5, 0), excess), deviation) if deviation else z,
        p_z_greater=float(special.ndtr(-z)) if deviation else greater,
        p_z_less=float(special.ndtr(z)) if deviation else less,
        p_z_two_sided=float(2 * special.ndtr(-abs(z))),
        standard_error=math.sqrt(x * (n - x) / n**3),
        null_standard_error=deviation / n,
    )


def binomial_interval(
    defects: int,
    inspected: int,
    confidence: float = 0.95,
    method: IntervalMethod = "clopper_pearson",
    side: Side = "both",
) -> RateInterval:
    """An interval for one machine's defect rate.

    Parameters: `method` is "clopper_pearson", which alone is sure to cover; "wald", which is not clipped to
        [0, 1]; "wilson"; or "wilson_cc", which always corrects by half a count.
    Returns: `RateInterval`, with the `estimate` and its `lower` and `upper` limits.

    >>> round(binomial_interval(725, 10_000, 0.90).upper, 8)
    0.07690823
    """
    x, n = _checks.one_group(defects, inspected)
    confidence = _checks.level("confidence", confidence)
    _checks.choice("method", method, get_args(IntervalMethod))
    _checks.choice("side", side, get_args(Side))
    error = min(1 - confidence, math.nextafter(1, 0)) / (2 if side == "both" else 1)
    z = normal_quantile(error)
    if method == "clopper_pearson":
        lower, upper = float(lower_limit(x, n, error)), float(upper_limit(x, n, error))
    elif method == "wald":
        half = z * math.sqrt(x * (n - x) / n**3)
        lower, upper = x / n - half, x / n + half
    else:
        correction = 0.5 if method == "wilson_cc" else 0.0
        lower = _wilson(x - correction, n, -z) if x > 0 else 0.0
        upper = _wilson(x + correction, n, z) if x < n else 1.0
    return RateInterval(x / n, 0.0 if side == "upper" else lower, 1.0 if side == "lower" else upper, method)


def _wilson(x: float, n: int, z: float) -> float:
    return min(1.0, (x + z * z / 2 + z * math.sqrt(x * (n - x) / n + z * z / 4)) / (n + z * z))


def _no_more_likely(x: int, n: int, p: float) -> float:
    def log_mass(count: int) -> float:
        return float(_log_mass(np.array([float(count)]), float(n), p)[0])

    level = log_mass(x) + _LIKELIHOOD_TOLERANCE
    mode = min(n, math.floor((n + 1) * p))
    if log_mass(mode) <= level:
        return 1.0
    # The masses rise to the mode and then fall, so the likelier outcomes are one run around it.
    first = bisect_left(range(mode), True, key=lambda count: log_mass(count) > level)
    beyond = mode + bisect_left(range(mode, n + 1), True, key=lambda count: log_mass(count) <= level)
    return min(1.0, float(lower_tail(first - 1, n, p) + upper_tail(beyond, n, p)))
