"""Intervals for a difference of rates, or any linear combination θ = Σ c_i p_i."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from sqc.stats import _checks, _linear
from sqc.stats._checks import Floats, frozen
from sqc.stats._normal import normal_quantile
from sqc.stats.binomial import lower_limit, upper_limit
from sqc.stats.laws import POISSON
from sqc.stats.limits import Limits, _poisson_groups, poisson_limits, simultaneous_limits

_FROM_LIMITS = ("lp", "lp_tight", "lp_large_n", "projection")
_FROM_ERROR = ("gc", "egc", "gb")
CONTRAST_METHODS = _linear.METHODS + _FROM_LIMITS + _FROM_ERROR

_FEW_DEFECTS = 5  # below this, `ebmle` can be far too short
_MOST_PATTERN_GROUPS = 1000  # 2 ** k degrees of freedom must fit in a float


@dataclass(frozen=True)
class ContrastInterval:
    estimate: float  # Σ c_i x_i / n_i, whatever the method
    lower: float
    upper: float
    method: str
    standard_error: float  # of the estimate, at the observed rates
    prior: float | None = None  # the a of the Beta(a, a) prior, for the four methods that have one


@dataclass(frozen=True, eq=False)
class RateDifferences:
    """One entry for each pair: the rate of `a` less the rate of `b`."""

    estimate: Floats
    lower: Floats
    upper: Floats
    method: NDArray[np.str_]


def contrast_interval(
    defects: ArrayLike,
    inspected: ArrayLike,
    coefficients: ArrayLike,
    confidence: float = 0.95,
    method: str = "ebmle",
    *,
    comparisons: int = 1,
    per_unit: bool = False,
) -> ContrastInterval:
    """A two-sided interval for Σ c_i p_i, by any `method` of `CONTRAST_METHODS`.

    For one combination (Hort 2008): "wald", "laplace_wald", "price_bonett", "haldane", "jeffreys_perks",
    "ebmle" and "ebmom". These are approximate, and are clipped to the values that the sum can take.

    For many at once (Lachenbruch and Perry 1971): "lp", "lp_tight", "lp_large_n" and "projection" cover
    all combinations under any dependence; "gc" all whose coefficients sum to 0; "egc" all, for equal n;
    and "gb" a number of `comparisons` planned in advance. These are not clipped, and every group with
    items counts towards them, even one whose coefficient is 0.

    With `per_unit` this is `poisson_contrast_interval`, in which "mover" takes the place of "ebmle".
    Returns: `ContrastInterval`, with the `estimate` and its `lower` and `upper` limits.

    >>> result = contrast_interval([56, 48], [70, 80], [1, -1], method="jeffreys_perks")
    >>> round(result.lower, 4), round(result.upper, 4)
    (0.0531, 0.3355)
    """
    x, n = _checks.groups(defects, inspected, per_unit)
    if per_unit:
        return poisson_contrast_interval(
            x, n, coefficients, confidence, "mover" if method == "ebmle" else method
        )
    c = _coefficients(coefficients, inspected=n)
    confidence = _checks.level("confidence", confidence)
    _checks.choice("method", method, CONTRAST_METHODS)
    comparisons = _checks.count("comparisons", comparisons, least=1)
    keep = c != 0 if method in _linear.METHODS else n > 0
    x, n, c = x[keep], n[keep], c[keep]
    p = x / n
    deviations = np.sqrt(p * (1 - p) / n)
    estimate, error = float((c * p).sum()), math.hypot(*(c * deviations))
    prior = None
    if method in _linear.METHODS:
        lower, upper = (float(end[0]) for end in _linear.interval(x[None], n, c, confidence, method))
        if method in ("haldane", "jeffreys_perks", "ebmle", "ebmom"):
            prior = float(_linear.prior(x[None], n[None], method)[0])
    elif method in _FROM_LIMITS:
        limits = simultaneous_limits(x, n, confidence, "both", "bonferroni")
        lower, upper = _from_limits(p, deviations, limits, c, method)
    else:
        if method == "egc":
            _checks.require("inspected", n, n == n[0], f"{n[0]:.0f} like the first: 'egc' needs equal sizes")
        half = error * _critical_value(method, c, confidence, comparisons)
        lower, upper = estimate - half, estimate + half
    return ContrastInterval(estimate, lower, upper, method, error, prior)


def dependent_contrast_interval(
    patterns: Mapping[str, int],
    coefficients: ArrayLike,
    confidence: float = 0.95,
    method: str = "egc",
    *,
    comparisons: int = 1,
) -> ContrastInterval:
    """An interval for Σ c_i p_i when every item is judged on all k features, which may be dependent.

    Parameters: `patterns` counts the items by their joint result: "101" is defective on the first and third
        features. `method` is "egc" or "gb", which take the standard error from the patterns, or "projection"
        or one of the "lp" family, which need only the totals.
    Returns: `ContrastInterval`, with the `estimate` and its `lower` and `upper` limits.

    >>> patterns = {"110": 9, "100": 6, "000": 12, "111": 8, "011": 2, "001": 3}
    >>> result = dependent_contrast_interval(patterns, [1, 0, -1])
    >>> round(result.estimate, 4), round(result.upper, 4)
    (0.25, 0.6422)
    """
    c = _coefficients(coefficients)
    confidence = _checks.level("confidence", confidence)
    _checks.choice("method", method, ("egc", "gb", *_FROM_LIMITS))
    comparisons = _checks.count("comparisons", comparisons, least=1)
    for pattern in patterns:
        if not isinstance(pattern, str) or len(pattern) != len(c) or set(pattern) - {"0", "1"}:
            raise ValueError(f"patterns has {pattern!r}, but each must be text: {len(c)} digits, 0 or 1.")
    items = np.array([_checks.count(f"patterns[{key!r}]", value) for key, value in patterns.items()], float)
    n = items.sum()
    if not n:
        raise ValueError("patterns counts no items, but must count at least one.")
    marks = np.array([[digit == "1" for digit in pattern] for pattern in patterns])
    scores = (marks * c).sum(axis=1)
    estimate = float((items * scores).sum() / n)
    error = math.hypot(*(np.sqrt(items) * (scores - estimate))) / float(n)
    if method in _FROM_LIMITS:
        defects = (marks * items[:, None]).sum(axis=0)
        margins = contrast_interval(defects, np.full(len(c), n), c, confidence, method)
        return ContrastInterval(estimate, margins.lower, margins.upper, method, error)
    half = error * _critical_value(method, c, confidence, comparisons)
    return ContrastInterval(estimate, estimate - half, estimate + half, method, error)


def poisson_contrast_interval(
    counts: ArrayLike,
    exposure: ArrayLike,
    coefficients: ArrayLike,
    confidence: float = 0.95,
    method: str = "projection",
) -> ContrastInterval:
    """An interval for Σ c_i λ_i of Poisson rates.

    Parameters: `counts` and `exposure` as in `poisson_limits`; `method`, "projection" or of the "lp" family,
        which cover all combinations, or "mover", which is approximate and for one: on each side, it adds in
        squares the distances from each rate to its exact limit.
    Returns: `ContrastInterval`, with the `estimate` and its `lower` and `upper` limits.
    """
    k, e = _poisson_groups(counts, exposure)
    c = _coefficients(coefficients, exposure=e)
    _checks.choice("method", method, ("mover", *_FROM_LIMITS))
    k, c, e = k[e > 0], c[e > 0], e[e > 0]
    deviations = np.sqrt(k) / e
    if method == "mover":
        lower, upper = map(float, _mover(k, e, c, _checks.level("confidence", confidence)))
    else:
        limits = poisson_limits(k, e, confidence, "both", "bonferroni")
        lower, upper = _from_limits(k / e, deviations, limits, c, method)
    return ContrastInterval(float((c * k / e).sum()), lower, upper, method, math.hypot(*(c * deviations)))


def rate_differences(
    defects: ArrayLike,
    inspected: ArrayLike,
    a: ArrayLike,
    b: ArrayLike,
    confidence: float = 0.95,
    *,
    per_unit: bool = False,
) -> RateDifferences:
    """The difference in rates, with its interval, for each pair of the groups at indices `a[i]` and `b[i]`.

    Each is `contrast_interval` on that pair alone: by "ebmle", or by "projection" when either group has
    fewer than five defects; with `per_unit`, by "mover". They are not adjusted for the number of pairs.
    Returns: `RateDifferences`, with each pair's `estimate`, `lower`, `upper` and `method`.

    >>> rate_differences([30, 12, 1], [500, 500, 500], [0, 0], [1, 2]).method.tolist()
    ['ebmle', 'projection']
    """
    x, n = _checks.groups(defects, inspected, per_unit)
    confidence = _checks.level("confidence", confidence)
    first, second = _indices("a", a, n), _indices("b", b, n)
    _checks.same_length(a=first, b=second)
    estimate = x[first] / n[first] - x[second] / n[second]
    if per_unit:
        both = np.column_stack([first, second])
        lower, upper = _mover(x[both], n[both], np.array([1.0, -1]), confidence)
        methods = frozen(np.full(len(first), "mover"))
        return RateDifferences(frozen(estimate), frozen(lower), frozen(upper), methods)
    few = np.minimum(x[first], x[second]) < _FEW_DEFECTS
    error = (1 - confidence) / 4  # two groups, two sides
    low, high = lower_limit(x, n, error), upper_limit(x, n, error)
    lower, upper = low[first] - high[second], high[first] - low[second]
    pairs = np.column_stack([first, second])[~few]
    lower[~few], upper[~few] = _linear.interval(x[pairs], n[pairs], np.array([1.0, -1]), confidence, "ebmle")
    method = np.where(few, "projection", "ebmle")
    return RateDifferences(frozen(estimate), frozen(lower), frozen(upper), frozen(method))


def contrast_multiplier(
    coefficients: ArrayLike, method: str, confidence: float = 0.95, *, comparisons: int = 1
) -> float:
    """A method's half-width in standard errors of one group, when all groups have the same one.

    It shows which method is shortest before any data exist. See Lachenbruch and Perry (1971), table 3.
    Parameters: `method` is "gc", "egc", "gb" or "lp".
    Returns: the half-width in those standard errors.

    >>> round(contrast_multiplier([1, -1, 0, 0, 0], "gb", comparisons=10), 2)
    3.97
    """
    c = _coefficients(coefficients)
    confidence = _checks.level("confidence", confidence)
    _checks.choice("method", method, (*_FROM_ERROR, "lp"))
    comparisons = _checks.count("comparisons", comparisons, least=1)
    if method == "lp":
        return float(np.abs(c).sum()) * _critical_value("gb", c, confidence, len(c))
    return math.hypot(*c) * _critical_value(method, c, confidence, comparisons)


def wilson_hilferty(degrees: float, probability: float) -> float:
    """The Wilson–Hilferty approximation to a χ² quantile, as in Lachenbruch and Perry (1971), table 4.

    Parameters: `degrees` of freedom, above 0; the `probability` that lies below the quantile.
    Returns: the approximate quantile.

    >>> round(wilson_hilferty(31, 0.95), 1)
    45.0
    """
    given = _checks.numbers("degrees", degrees)
    _checks.require("degrees", given, given > 0, "above 0")
    degrees = _checks.single("degrees", given)
    z = float(special.ndtri(_checks.level("probability", probability)))
    variance = 2 / (9 * degrees)
    return degrees * max(0.0, 1 - variance + z * math.sqrt(variance)) ** 3


def _coefficients(coefficients: ArrayLike, **sizes: Floats) -> Floats:
    c = _checks.row("coefficients", _checks.numbers("coefficients", coefficients))
    _checks.same_length(**sizes, coefficients=c)
    if not c.any():
        raise ValueError("coefficients are all 0, but at least one must not be.")
    for name, size in sizes.items():
        _checks.require(name, size, (size > 0) | (c == 0), "above 0, because its coefficient is not 0")
    return c


def _indices(name: str, values: ArrayLike, n: Floats) -> _checks.Ints:
    given = _checks.counts(name, values)
    index = _checks.row(name, given) if given.size else np.zeros(0)
    _checks.require(name, index, index < len(n), f"the index of a group, from 0 to {len(n) - 1}")
    whole = index.astype(np.int64)
    _checks.require(name, index, n[whole] > 0, "the index of a group that has items")
    return whole


def _mover(counts: Floats, exposure: Floats, c: Floats, confidence: float) -> tuple[Floats, Floats]:
    """The method of variance estimates recovery, from exact Poisson limits. The last axis is the groups."""
    error, terms = (1 - confidence) / 2, c * counts / exposure
    ends = [c * limit(counts, 1, error) / exposure for limit in (POISSON.lower_limit, POISSON.upper_limit)]
    down, up = (
        np.hypot.reduce(np.abs(end - terms), axis=-1) for end in (np.minimum(*ends), np.maximum(*ends))
    )
    return terms.sum(axis=-1) - down, terms.sum(axis=-1) + up


def _from_limits(
    rates: Floats, deviations: Floats, limits: Limits, c: Floats, method: str
) -> tuple[float, float]:
    if method == "projection":
        ends = c * limits.lower, c * limits.upper
        return float(np.minimum(*ends).sum()), float(np.maximum(*ends).sum())
    if method == "lp":
        reach = limits.upper - limits.lower
    elif method == "lp_tight":
        reach = np.maximum(limits.upper - rates, rates - limits.lower)
    else:
        reach = normal_quantile(limits.error / 2) * deviations
    estimate, half = float((c * rates).sum()), float(np.abs(c).sum() * reach.max())
    return estimate - half, estimate + half


def _critical_value(method: str, c: Floats, confidence: float, comparisons: int) -> float:
    alpha, k = 1 - confidence, len(c)
    if method == "gb":
        return normal_quantile(alpha / (2 * comparisons))
    if method == "gc" and abs(c.sum()) > 1e-9 * np.abs(c).sum():
        raise ValueError(f"coefficients sum to {c.sum():g}, but must sum to 0 for 'gc'.")
    if method == "egc" and k > _MOST_PATTERN_GROUPS:
        raise ValueError(f"There are {k} groups, but 'egc' takes at most {_MOST_PATTERN_GROUPS}. Use 'lp'.")
    return math.sqrt(special.chdtri(k - 1 if method == "gc" else 2.0**k - 1, alpha))
