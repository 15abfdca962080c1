"""Binomial tails and Clopper–Pearson limits that stay right for very large and very small values.

The four functions of a count broadcast their arguments as NumPy does.
"""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sqc.stats import _checks
from sqc.stats._checks import Floats

__all__ = ["clean_items_needed", "lower_limit", "lower_tail", "upper_limit", "upper_tail"]

_LIMIT_TOLERANCE = 1e-9  # a limit must give back its error to this relative precision


def upper_tail(x: ArrayLike, n: ArrayLike, p: ArrayLike) -> Floats:
    """P(B >= x) for B ~ Binomial(n, p).

    Parameters: `x` defects among `n` items at the defect rate `p`.
    Returns: an array of chances: 1 for x <= 0, and 0 for x > n.

    >>> round(float(upper_tail(1e8, 2e8, 0.5)), 7)
    0.5000282
    """
    return _at_least(*_tail_arguments(x, n, p))


def lower_tail(x: ArrayLike, n: ArrayLike, p: ArrayLike) -> Floats:
    """P(B <= x) for B ~ Binomial(n, p).

    Parameters: `x` defects among `n` items at the defect rate `p`.
    Returns: an array of chances: 0 for x < 0, and 1 for x >= n.
    """
    return _at_most(*_tail_arguments(x, n, p))


def lower_limit(x: ArrayLike, n: ArrayLike, error: ArrayLike) -> Floats:
    """The Clopper–Pearson lower limit: the rate at which P(B >= x) is `error`.

    Parameters: `x` defects among `n` items; `error`, the chance that the true rate lies beyond the limit.
    Returns: an array of rates: 0 for x = 0.
    """
    x, n, error = _limit_arguments(x, n, error)
    limit = np.zeros(x.shape)
    some = x > 0
    a, b, error = x[some], (n - x + 1)[some], error[some]
    limit[some] = _repaired(special.betaincinv(a, b, error), special.betainc, a, b, error, rising=True)
    return limit


def upper_limit(x: ArrayLike, n: ArrayLike, error: ArrayLike) -> Floats:
    """The Clopper–Pearson upper limit: the rate at which P(B <= x) is `error`.

    Parameters: `x` defects among `n` items; `error`, the chance that the true rate lies beyond the limit.
    Returns: an array of rates: 1 for x = n.

    >>> round(float(upper_limit(0, 10, 0.025)), 6)
    0.308497
    """
    x, n, error = _limit_arguments(x, n, error)
    limit = np.ones(x.shape)
    some = x < n
    a, b, error = (x + 1)[some], (n - x)[some], error[some]
    limit[some] = _repaired(special.betainccinv(a, b, error), special.betaincc, a, b, error, rising=False)
    return limit


def clean_items_needed(
    threshold: float,
    confidence: float = 0.95,
    defects: int = 0,
    inspected: int = 0,
    *,
    per_unit: bool = False,
) -> int | None:
    """How many more good items in a row bring the one-sided upper limit below `threshold`.

    Parameters: `defects` and `inspected` are the counts so far.
    Returns: that number: 0 if the limit is already below, None if none will do (a threshold of 0).

    >>> clean_items_needed(0.02)
    149
    """
    error = 1 - _checks.level("confidence", confidence)
    return _clean_items_needed("threshold", threshold, error, defects, inspected, per_unit)


def _clean_items_needed(
    name: str, rate: float, error: float, defects: int, inspected: int, per_unit: bool, worth: float = 1.0
) -> int | None:
    """`worth` is how many items count as one."""
    given = _checks.numbers(name, rate) if per_unit else _checks.rates(name, rate)
    _checks.require(name, given, given >= 0, "0 or more")
    rate = _checks.single(name, given)
    x, n = _checks.one_group(defects, inspected, 0, per_unit)

    def enough(more: int) -> bool:
        if per_unit:
            return bool(special.gammaincc(x / worth + 1, (n + more) / worth * rate) < error)
        return n + more > x and bool(special.betaincc(x / worth + 1, (n + more - x) / worth, rate) < error)

    too_few, plenty = -1, 0
    while not enough(plenty):
        if plenty > _checks.LARGEST_COUNT:
            return None
        too_few, plenty = plenty, 2 * plenty + 1
    return bisect_left(range(plenty), True, too_few + 1, key=enough)


def _broadcast(**arrays: Floats) -> tuple[Floats, ...]:
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ValueError(f"The arguments must have the same length or broadcast, got {shapes}.") from None


def _tail_arguments(x: ArrayLike, n: ArrayLike, p: ArrayLike) -> tuple[Floats, ...]:
    x = _checks.numbers("x", x)
    _checks.require("x", x, x == np.floor(x), "a whole number")
    return _broadcast(x=x, n=_checks.counts("n", n), p=_checks.rates("p", p))


def _limit_arguments(x: ArrayLike, n: ArrayLike, error: ArrayLike) -> tuple[Floats, ...]:
    x, n, error = _broadcast(
        x=_checks.counts("x", x), n=_checks.counts("n", n), error=_checks.levels("error", error)
    )
    _checks.not_more(x, n, ("x", "n"))
    return x, n, error


def _at_least(x: Floats, n: Floats | float, p: Floats | float) -> Floats:
    tail = special.betainc(np.maximum(x, 1), np.maximum(n - x + 1, 1), p)
    return np.where(x <= 0, 1.0, np.where(x > n, 0.0, tail))


def _at_most(x: Floats, n: Floats | float, p: Floats | float) -> Floats:
    tail = special.betaincc(np.maximum(x + 1, 1), np.maximum(n - x, 1), p)
    return np.where(x < 0, 0.0, np.where(x >= n, 1.0, tail))


def _repaired(
    limit: Floats, tail: Callable[..., Floats], a: Floats, b: Floats, error: Floats, rising: bool
) -> Floats:
    """Put each limit back through its tail, and find the root afresh where SciPy's inverse missed it."""
    wrong = ~(np.abs(tail(a, b, limit) - error) <= _LIMIT_TOLERANCE * error)
    if wrong.any():
        a, b, error = a[wrong], b[wrong], error[wrong]
        # Positive floats are ordered like their bits, so bisecting the bits ends on two neighbours.
        low, high = np.zeros(len(a)).view(np.int64), np.ones(len(a)).view(np.int64)
        while (high - low > 1).any():
            middle = (low + high) // 2
            beyond = (tail(a, b, middle.view(np.float64)) > error) == rising
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        limit[wrong] = (low if rising else high).view(np.float64)
    return limit


_SMALL = np.arange(1.0, 32.0)
_SMALL_STIRLING = special.gammaln(_SMALL + 1) - (_SMALL + 0.5) * np.log(_SMALL) + _SMALL
_SMALL_STIRLING -= np.log(2 * np.pi) / 2


def _stirling_error(k: Floats) -> Floats:
    """log k! less Stirling's formula, for k >= 1."""
    r = 1 / (k * k)
    error = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / k
    small = k <= len(_SMALL)
    error[small] = _SMALL_STIRLING[k[small].astype(np.intp) - 1]
    return error


def _log_mass(x: Floats, n: Floats | float, p: Floats | float) -> Floats:
    """log P(B = x) for an array of x from 0 to n.

    This is the saddle-point form. Differences of log-gamma would lose nine digits at a million items.
    """
    x, n, p = np.broadcast_arrays(x, n, p)
    log = np.full(x.shape, -np.inf)
    ends = (x == 0) | (x == n)
    log[ends] = special.xlogy(x[ends], p[ends]) + special.xlog1py((n - x)[ends], -p[ends])
    inside = ~ends & (p > 0) & (p < 1)
    x, n, p = x[inside], n[inside], p[inside]
    y, d = n - x, x - n * p
    with np.errstate(over="ignore", divide="ignore"):  # a rate near 1e-308 leaves no mass
        deviance = x * np.log1p(d / (n * p)) + y * np.log1p(-d / (n * (1 - p)))
    stirling = _stirling_error(n) - _stirling_error(x) - _stirling_error(y)
    log[inside] = stirling - deviance - np.log(2 * np.pi * x * y / n) / 2
    return log


def _mass(x: Floats, n: Floats | float, p: Floats | float) -> Floats:
    return np.exp(_log_mass(x, n, p))


def _likely_range(n: Floats, p: Floats, depth: float) -> tuple[Floats, Floats]:
    """The counts beyond which each tail holds less than exp(-depth), by Bernstein's inequality."""
    reach = depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * n * p * (1 - p))
    return np.maximum(np.floor(n * p - reach), 0), np.minimum(np.ceil(n * p + reach), n)
