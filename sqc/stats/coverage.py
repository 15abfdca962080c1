"""How an interval for a linear combination really behaves, by enumerating the outcomes (Hort 2008)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sqc.stats import _checks, _linear
from sqc.stats._checks import Floats
from sqc.stats.binomial import _likely_range, _mass
from sqc.stats.contrasts import _coefficients

_MOST_OUTCOMES = 50_000_000
_BATCH_OUTCOMES = 1 << 15
_NEGLIGIBLE = 1e-25  # counts less likely than this change no figure
_TOUCHING = 1e-11  # a limit this near the target, relative to the coefficients, covers it


@dataclass(frozen=True)
class CoverageResult:
    coverage: float  # the chance that the interval holds the target
    rejection: float  # the chance that it does not: the size of the test at the true value, else its power
    mean_length: float
    # The mean length when covering over that when not; None if either never happens or the latter is 0.
    length_ratio: float | None
    target: float


def contrast_coverage(
    inspected: ArrayLike,
    rates: ArrayLike,
    coefficients: ArrayLike,
    confidence: float = 0.95,
    method: str = "ebmle",
    *,
    target: float | None = None,
) -> CoverageResult:
    """The exact coverage and length of one of Hort's seven intervals, when the true rates are `rates`.

    Parameters: `method` names the interval; `target`, the value to cover, by default the true Σ c_i p_i.
    Returns: `CoverageResult`. With a target of 0, its `rejection` is the size or the power of the test that
        rejects when the interval leaves 0 out.

    >>> result = contrast_coverage([10, 25], [0.2, 0.7], [1, -1], method="jeffreys_perks", target=0)
    >>> round(result.coverage, 7), round(result.mean_length, 7)
    (0.1817852, 0.5692779)
    """
    n = _checks.row("inspected", _checks.counts("inspected", inspected))
    p = _checks.for_each("rates", _checks.rates("rates", rates), inspected=n)
    c = _coefficients(coefficients, inspected=n)
    confidence = _checks.level("confidence", confidence)
    _checks.choice("method", method, _linear.METHODS)
    target = _checks.single("target", _checks.numbers("target", (c * p).sum() if target is None else target))
    n, p, c = n[c != 0], p[c != 0], c[c != 0]
    laws = [_likely_counts(size, rate) for size, rate in zip(n, p, strict=True)]
    shape = [len(counts) for counts, _ in laws]
    outcomes = math.prod(shape)
    _check_size(outcomes)

    slack = _TOUCHING * np.abs(c).max()
    chance, length = np.zeros((2, 2))  # each when missing, then when covering
    for start in range(0, outcomes, _BATCH_OUTCOMES):
        rest = np.arange(start, min(start + _BATCH_OUTCOMES, outcomes))
        x, mass = np.empty((len(rest), len(n))), np.ones(len(rest))
        for group, (counts, masses) in enumerate(laws):
            rest, index = np.divmod(rest, len(counts))
            x[:, group] = counts[index]
            mass *= masses[index]
        lower, upper = _linear.interval(x, n, c, confidence, method)
        covers = (lower - slack <= target) & (target <= upper + slack)
        chance += np.bincount(covers, mass, minlength=2)
        length += np.bincount(covers, mass * (upper - lower), minlength=2)
    ratio = float(length[1] / chance[1]) / float(length[0] / chance[0]) if chance[1] and length[0] else None
    missed, covered = np.minimum(chance, 1).tolist()
    return CoverageResult(covered, missed, float(length.sum()), ratio, target)


def _likely_counts(n: Floats, p: Floats) -> tuple[Floats, Floats]:
    least, most = _likely_range(n, p, -math.log(_NEGLIGIBLE))
    _check_size(int(most - least))
    counts = np.arange(float(least), float(most) + 1)
    masses = _mass(counts, n, p)
    return counts[masses > _NEGLIGIBLE], masses[masses > _NEGLIGIBLE]


def _check_size(outcomes: int) -> None:
    if outcomes > _MOST_OUTCOMES:
        raise ValueError(
            f"inspected gives more than {_MOST_OUTCOMES:,} likely outcomes, too many to enumerate. "
            "Use fewer or smaller groups."
        )
