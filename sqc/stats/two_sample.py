"""The usual tests of two machines, which ignore the order of the items."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sqc.stats import _checks
from sqc.stats._checks import ALTERNATIVES, Alternative
from sqc.stats._normal import deviate
from sqc.stats.binomial import _likely_range, _log_mass, lower_tail
from sqc.stats.one_sample import _LIKELIHOOD_TOLERANCE

TwoRateMethod = Literal["pooled", "unpooled", "fisher"]

_BATCH_TABLES = 1 << 18


@dataclass(frozen=True)
class TwoRateTestResult:
    estimate: float  # the first rate less the second
    z: float  # pooled, unless the method is "unpooled"; its square is then Pearson's χ²
    pvalue: float
    method: str


@dataclass(frozen=True)
class MatchedPairsResult:
    statistic: float  # McNemar's χ², without a continuity correction
    pvalue: float  # exact and two-sided


def two_rate_test(
    defects: ArrayLike,
    inspected: ArrayLike,
    alternative: Alternative = "two-sided",
    method: TwoRateMethod = "pooled",
) -> TwoRateTestResult:
    """Test whether two machines have the same defect rate, from their 2 × 2 table.

    Parameters: `method` is "pooled" or "unpooled" for a z test, or "fisher" for the exact test. The
        `alternative` "greater" means that the first rate is higher.
    Returns: `TwoRateTestResult`. An unpooled `z` is infinite if one rate is 0 and the other 1.

    >>> round(two_rate_test([6, 3], [30, 30]).z, 2)
    1.08
    """
    x, n = _checks.groups(defects, inspected)
    if len(x) != 2:
        raise ValueError(f"defects has length {len(x)}, but must hold exactly two machines.")
    _checks.require("inspected", n, n > 0, "at least 1")
    _checks.choice("alternative", alternative, ALTERNATIVES)
    _checks.choice("method", method, get_args(TwoRateMethod))
    estimate = float(x[0] / n[0] - x[1] / n[1])
    p = x / n if method == "unpooled" else x.sum() / n.sum()
    z = deviate(estimate, math.sqrt((p * (1 - p) / n).sum()))
    if method == "fisher":
        pvalue = _fisher(x, n, alternative)
    elif alternative == "two-sided":
        pvalue = float(2 * special.ndtr(-abs(z)))
    else:
        pvalue = float(special.ndtr(-z if alternative == "greater" else z))
    return TwoRateTestResult(estimate, z, pvalue, method)


def matched_pairs_test(first_only: int, second_only: int) -> MatchedPairsResult:
    """McNemar's test, from the numbers of pairs in which only the first, or only the second, is defective.

    Returns: `MatchedPairsResult`, whose `pvalue` is that of `sequence_test` at lag 0.

    >>> matched_pairs_test(4, 0)
    MatchedPairsResult(statistic=4.0, pvalue=0.125)
    """
    b, c = _checks.count("first_only", first_only), _checks.count("second_only", second_only)
    if b == c:
        return MatchedPairsResult(0.0, 1.0)
    return MatchedPairsResult((b - c) ** 2 / (b + c), min(1.0, 2 * float(lower_tail(min(b, c), b + c, 0.5))))


def _fisher(x: _checks.Floats, n: _checks.Floats, alternative: str) -> float:
    total = x.sum()
    p = total / n.sum()

    def log_weight(first: _checks.Floats) -> _checks.Floats:
        return _log_mass(first, n[0], p) + _log_mass(total - first, n[1], p)

    # Drawing without replacement has lighter tails than the binomial, so its range is wide enough.
    least, most = (int(end[0]) for end in _likely_range(n[:1], np.array([p]), 745))
    least, most = max(least, int(total - n[1])), min(most, int(total))
    observed = log_weight(x[:1])[0]
    extreme = everything = 0.0
    for start in range(least, most + 1, _BATCH_TABLES):
        first = np.arange(start, min(start + _BATCH_TABLES, most + 1), dtype=np.float64)
        logs = log_weight(first)
        if alternative == "two-sided":
            counted = logs <= observed + _LIKELIHOOD_TOLERANCE
        else:
            counted = first >= x[0] if alternative == "greater" else first <= x[0]
        extreme += float(np.exp(logs[counted]).sum())
        everything += float(np.exp(logs).sum())
    return min(1.0, extreme / everything)
