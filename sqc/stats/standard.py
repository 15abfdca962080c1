"""The test of several machines against a standard, after Krishnamoorthy, Thomson and Cai (2004)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sqc.stats import _checks
from sqc.stats._checks import ALTERNATIVES, Alternative, Bools, Floats
from sqc.stats._tail import tail_bounds
from sqc.stats._terms import TIE_TOLERANCE, MachineKinds
from sqc.stats.laws import law

Method = Literal["exact", "monte_carlo", "approximate"]

_BATCH_DRAWS = 1 << 16


@dataclass(frozen=True)
class StandardTestResult:
    statistic: float
    pvalue: float
    # The exact p-value certainly lies between these. Only the exact method can narrow them from (0, 1).
    pvalue_bounds: tuple[float, float]
    method: str
    standard_error: float | None = None  # of a Monte Carlo p-value


@dataclass(frozen=True)
class PowerResult:
    power: float  # the lower of the bounds
    power_bounds: tuple[float, float]  # equal where the answer is exact


def standard_test(
    defects: ArrayLike,
    inspected: ArrayLike,
    standard: ArrayLike,
    alternative: Alternative = "greater",
    method: Method = "exact",
    *,
    draws: int = 100_000,
    seed: int = 0,
    per_unit: bool = False,
) -> StandardTestResult:
    """Test whether every machine's defect rate equals `standard`: one rate, or one for each machine.

    The statistic is T = Σ (x_i − n_i p)² / (n_i p (1 − p)), over the machines above the standard for
    "greater", those below it for "less", and all for "two-sided". The p-value is P(T >= t): ties count.
    With `per_unit`, the counts follow Poisson laws and the denominator is n_i p.

    The `method` "exact" gives `pvalue_bounds`, which are equal where the sum can be done in full and else
    close; `pvalue` is the upper one, so the test is valid. A p-value below 1e-290 is given as 1e-290.
    "monte_carlo" simulates `draws` lines from `seed`. "approximate" is Kulkarni and Shah's χ² formula,
    which can reject three times as often as it should.

    A machine with no items is left out. So is one with a standard of 0 or 1, unless it shows what that
    standard rules out, on a side that is tested: then the statistic is `math.inf` and the p-value is 0.
    Returns: `StandardTestResult`, with T as its `statistic`, the `pvalue` and the `pvalue_bounds`.

    >>> round(standard_test([11, 6, 2, 8, 8, 4], [100] * 6, 0.05).pvalue, 6)
    0.031209
    """
    x, n = _checks.groups(defects, inspected, per_unit)
    p = _checks.for_each("standard", law(per_unit).rates("standard", standard), defects=x)
    _checks.choice("alternative", alternative, ALTERNATIVES)
    _checks.choice("method", method, get_args(Method))
    draws, seed = _checks.count("draws", draws, least=1), _checks.seed(seed)
    random, no_defects, all_defects = _roles(n, p, alternative, law(per_unit).highest)
    line = MachineKinds.of(n[random], p[random], p[random], alternative, law(per_unit))
    t = sum(sorted(line.terms(x[random], line.kind).tolist()), 0.0)
    if (x[no_defects] > 0).any() or (x < n)[all_defects].any():
        t = math.inf

    if t == 0 or t == math.inf:
        certain = float(t == 0)
        error = 0.0 if method == "monte_carlo" else None
        return StandardTestResult(t, certain, (certain, certain), method, error)
    if method == "exact":
        low, high = tail_bounds(line, t)
        return StandardTestResult(t, high, (low, high), method)
    if method == "approximate":
        return StandardTestResult(t, _approximation(line)(t), (0.0, 1.0), method)
    share = _simulated(line, t, draws, seed)
    return StandardTestResult(t, share, (0.0, 1.0), method, math.sqrt(share * (1 - share) / draws))


def standard_test_power(
    inspected: ArrayLike,
    standard: ArrayLike,
    rates: ArrayLike | None = None,
    alpha: float = 0.05,
    alternative: Alternative = "greater",
    method: Literal["exact", "approximate"] = "exact",
) -> PowerResult:
    """The chance that the p-value is at most `alpha` when the machines' true rates are `rates`.

    Parameters: `rates` default to the standard, giving the true size; `method`, "exact" or "approximate".
    Returns: `PowerResult`, with the `power` and the bounds that the exact figure lies between.

    >>> round(standard_test_power([20, 20], 0.1, rates=[0.1, 0.35]).power, 4)
    0.8004
    """
    n = _checks.row("inspected", _checks.counts("inspected", inspected))
    p = _checks.for_each("standard", _checks.rates("standard", standard), inspected=n)
    true = p if rates is None else _checks.for_each("rates", _checks.rates("rates", rates), inspected=n)
    alpha = _checks.level("alpha", alpha)
    _checks.choice("alternative", alternative, ALTERNATIVES)
    _checks.choice("method", method, ("exact", "approximate"))
    random, no_defects, all_defects = _roles(n, p, alternative)
    null = MachineKinds.of(n[random], p[random], p[random], alternative)
    actual = MachineKinds.of(n[random], p[random], true[random], alternative)
    approximation = _approximation(null)

    @cache
    def pvalue(t: float) -> tuple[float, float]:
        return tail_bounds(null, t) if method == "exact" else (approximation(t),) * 2

    # The test certainly rejects from `sure` on, and certainly does not up to `spared`.
    sure, spared = _crossing(pvalue, 1, alpha)[1], _crossing(pvalue, 0, alpha)[0]
    low = tail_bounds(actual, sure)[0]
    high = tail_bounds(actual, sure if sure - spared <= 2 * TIE_TOLERANCE * sure else spared)[1]
    # An outcome that a standard of 0 or 1 rules out rejects whatever the other machines do.
    log_allowed = special.xlog1py(n, -true)[no_defects].sum() + special.xlogy(n, true)[all_defects].sum()
    low, high = (min(1.0, -math.expm1(log_allowed) + math.exp(log_allowed) * rest) for rest in (low, high))
    return PowerResult(low, (low, high))


def _roles(n: Floats, p: Floats, alternative: str, highest: float = 1.0) -> tuple[Bools, Bools, Bools]:
    """The machines whose term is random, those allowed no defect, and those allowed no good item."""
    return (
        (n > 0) & (p > 0) & (p < highest),
        (p == 0) & (alternative != "less"),
        (p == highest) & (alternative != "greater"),
    )


def _crossing(
    pvalue: Callable[[float], tuple[float, float]], bound: int, alpha: float
) -> tuple[float, float]:
    """Two close values of T between which one bound on the p-value falls to `alpha`."""
    level = max(alpha * (1 + TIE_TOLERANCE), 1e-280)
    low, high = 0.0, 1.0
    while pvalue(high)[bound] > level:
        low, high = high, 2 * high
    while high > 1e-30:
        exact = pvalue(high)[0] == pvalue(high)[1] or pvalue(high)[0] == 0
        if high - low <= (TIE_TOLERANCE if exact else 1e-5) * high:
            break
        middle = (low + high) / 2
        low, high = (middle, high) if pvalue(middle)[bound] > level else (low, middle)
    return low, high


def _approximation(line: MachineKinds) -> Callable[[float], float]:
    """The Kulkarni–Shah p-value at t > 0: χ² with as many degrees of freedom as terms are kept."""
    if line.alternative == "greater":
        kept = line.law._at_least(line.last_below() + 1, line.n, line.rate)
    elif line.alternative == "less":
        kept = line.law._at_most(line.first_above() - 1, line.n, line.rate)
    else:
        kept = np.ones(len(line.n))
    chances = np.ones(1)
    for chance in np.repeat(kept, line.copies):
        chances = np.convolve(chances, [1 - chance, chance])
    degrees = np.arange(1, len(chances))
    return lambda t: min(1.0, float((chances[1:] * special.chdtrc(degrees, t)).sum()))


def _simulated(line: MachineKinds, t: float, draws: int, seed: int) -> float:
    generator = np.random.default_rng(seed)
    reached = 0
    for start in range(0, draws, _BATCH_DRAWS):
        totals = np.zeros(min(_BATCH_DRAWS, draws - start))
        for kind in np.sort(line.kind).tolist():
            x = line.law.draw(generator, np.full(len(totals), int(line.n[kind])), line.rate[kind])
            totals += line.terms(x.astype(np.float64), kind)
        reached += int(np.count_nonzero(totals >= t * (1 - TIE_TOLERANCE)))
    return reached / draws
