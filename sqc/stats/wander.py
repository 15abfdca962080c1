"""Intervals and tests for rates that wander, or whose defects cluster. They rest on consecutive blocks.

All are approximate: they suppose that a block is long enough to be nearly independent of the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sqc.stats import _checks
from sqc.stats._checks import Floats, Ints, frozen
from sqc.stats._windows import partners
from sqc.stats.binomial import _clean_items_needed
from sqc.stats.laws import law
from sqc.stats.sequential_checks import checked_rows

_SWAP_BLOCKS = 20  # ten could give no p-value below 0.002, which Holm's method silences from eight machines
_BATCH_SUMS = 1 << 16


@dataclass(frozen=True)
class BlockSpread:
    """How much more a rate varies than that of independent items."""

    inflation: float  # its variance over the binomial one; at least 1
    degrees: int  # of freedom of that estimate: one less than the blocks

    def __post_init__(self) -> None:
        inflation = _checks.numbers("inflation", self.inflation)
        _checks.require("inflation", inflation, inflation >= 1, "at least 1")
        _checks.count("degrees", self.degrees, least=1)

    def items_per_independent(self, error: float = 0.05) -> float:
        """How many items tell as much as one independent item, in a one-sided limit or test at `error`.

        It is the inflation times (t / z)², which allows for the inflation being only an estimate.
        """
        error = min(_checks.level("error", error), 0.25)  # both quantiles are 0 at ½
        return self.inflation * float(special.stdtrit(self.degrees, error) / special.ndtri(error)) ** 2


@dataclass(frozen=True, eq=False)
class WelchIntervals:
    """One entry for each combination of rates."""

    estimate: Floats
    lower: Floats
    upper: Floats
    pvalue: Floats  # two-sided, of the hypothesis that the combination is 0


def block_spread(
    defects: ArrayLike, inspected: ArrayLike, blocks: int = 10, *, per_unit: bool = False
) -> BlockSpread:
    """Measure the spread of one machine's rate p from its lots, or items, in production order.

    They are cut into B consecutive `blocks`, or one for each lot if there are fewer. The variance of p
    is B / (B − 1) · Σ (x_b − p n_b)² / (Σ n_b)², and at least the binomial one.
    Returns: `BlockSpread`, with that variance as a multiple of the binomial one.

    >>> spread = block_spread([2, 30, 5, 41, 3, 25], [1000] * 6)
    >>> round(spread.inflation, 1), spread.degrees
    (15.8, 5)
    """
    x, n = checked_rows(defects, inspected, per_unit)
    x, n = x[n > 0].astype(np.float64), n[n > 0].astype(np.float64)
    if len(n) < 2:
        raise ValueError(f"inspected must hold at least two lots with items, got {len(n)}.")
    starts = _block_starts(len(n), _checks.count("blocks", blocks, least=2))
    rate, blocks = x.sum() / n.sum(), len(starts)
    squares = (np.add.reduceat(x - rate * n, starts) ** 2).sum() * blocks / (blocks - 1)
    binomial = n.sum() * rate * law(per_unit).q(rate)
    return BlockSpread(max(float(squares / binomial), 1.0) if binomial else 1.0, blocks - 1)


def welch_intervals(
    defects: ArrayLike,
    inspected: ArrayLike,
    inflation: ArrayLike,
    degrees: ArrayLike,
    coefficients: ArrayLike,
    confidence: float = 0.95,
    *,
    per_unit: bool = False,
) -> WelchIntervals:
    """Two-sided intervals for Σ c_i p_i by Welch's t, where p_i has the variance inflation_i · p_i q_i / n_i.

    Parameters: `inflation` and `degrees` are each group's, from `block_spread`. The five arrays broadcast.
        Their last axis is the groups, so a table of them gives an interval for each of its rows.
    Returns: `WelchIntervals`, clipped to the values that the sum can take.

    >>> found = welch_intervals([300, 200], [10_000, 10_000], [12, 9], 9, [1, -1])
    >>> found.lower.round(4).tolist(), found.upper.round(4).tolist()
    ([-0.0054], [0.0254])
    """
    confidence = _checks.level("confidence", confidence)
    given = {
        "defects": _checks.counts("defects", defects),
        "inspected": _checks.counts("inspected", inspected),
        "inflation": _checks.numbers("inflation", inflation),
        "degrees": _checks.counts("degrees", degrees),
        "coefficients": _checks.numbers("coefficients", coefficients),
    }
    for name in ("inspected", "inflation", "degrees"):
        _checks.require(name, given[name], given[name] >= 1, "at least 1")
    try:
        x, n, factor, freedom, c = np.broadcast_arrays(*map(np.atleast_2d, given.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in given.items())
        raise ValueError(f"The arguments must have the same length or broadcast, got {shapes}.") from None
    _checks.possible(x, n, per_unit)
    if not c.any(axis=-1).all():
        raise ValueError("coefficients are all 0, but at least one must not be.")
    # A group with no defects, or no good items, would seem to be known exactly. It is given half of one.
    p = np.clip(x, 0.5, None if per_unit else n - 0.5) / n
    scale = np.abs(c).max(axis=-1)  # taken out, so that the squares neither overflow nor vanish
    variances = (c / scale[..., None]) ** 2 * factor * p * law(per_unit).q(p) / n
    total = variances.sum(axis=-1)
    welch = total**2 / (variances**2 / freedom).sum(axis=-1)
    estimate, error = (c * x / n).sum(axis=-1), scale * np.sqrt(total)
    half = -special.stdtrit(welch, (1 - confidence) / 2) * error
    least, most = np.minimum(c, 0).sum(axis=-1), np.maximum(c, 0).sum(axis=-1)
    if per_unit:
        least, most = np.where(least < 0, -np.inf, 0), np.where(most > 0, np.inf, 0)
    return WelchIntervals(
        estimate=frozen(estimate),
        lower=frozen(np.maximum(estimate - half, least)),
        upper=frozen(np.minimum(estimate + half, most)),
        pvalue=frozen(2 * special.stdtr(welch, -np.abs(estimate) / error)),
    )


def block_swap_test(sequences: Sequence[ArrayLike], a: ArrayLike, b: ArrayLike, lag: int) -> Floats:
    """The swap test of X_s with whole blocks swapped, so that a cluster of defects counts as one event.

    The last items that both machines have are cut into 20 consecutive blocks. With D_b the part of X_s
    from block b, the p-value is P(|Σ ±D_b| ≥ |X_s|), counted over all choices of the signs.
    Parameters: `a` and `b` index `sequences`, with one entry for each pair.
    Returns: an array of two-sided p-values.

    >>> block_swap_test([[1] * 5 + [0] * 95, [0] * 100], [0], [1], lag=0).tolist()
    [1.0]
    """
    machines = [_checks.sequence(f"sequences[{i}]", results) for i, results in enumerate(sequences)]
    lag = _checks.count("lag", lag)
    first, second = _indices("a", a, len(machines)), _indices("b", b, len(machines))
    _checks.same_length(a=first, b=second)
    lengths = np.array([len(results) for results in machines])
    common = np.minimum(lengths[first], lengths[second])
    gaps = np.zeros((len(common), _SWAP_BLOCKS), np.int64)
    for n in np.unique(common).tolist():
        pairs = np.flatnonzero(common == n)
        weights, starts = partners(n, min(lag, n - 1)), _block_starts(n, _SWAP_BLOCKS)
        sums = np.zeros((len(machines), _SWAP_BLOCKS), np.int64)
        for i in np.union1d(first[pairs], second[pairs]).tolist():
            sums[i, : len(starts)] = np.add.reduceat(machines[i][-n:] * weights, starts)
        gaps[pairs] = sums[first[pairs]] - sums[second[pairs]]
    return frozen(_sign_flip_pvalues(gaps))


def wandering_upper_limit(
    defects: int, inspected: int, spread: BlockSpread, confidence: float = 0.95, *, per_unit: bool = False
) -> float:
    """The one-sided Clopper–Pearson upper limit, with both counts divided by `items_per_independent`.

    Returns: a rate, which is 1 where no item was good or, with `per_unit`, infinite where there is none.

    >>> round(wandering_upper_limit(0, 5000, BlockSpread(100, 9)), 3)
    0.072
    """
    x, n = _checks.one_group(defects, inspected, 0, per_unit)
    error = 1 - _checks.level("confidence", confidence)
    worth = spread.items_per_independent(error)
    if per_unit:
        return float(special.gammainccinv(x / worth + 1, error)) * worth / n if n else np.inf
    return float(special.betainccinv(x / worth + 1, (n - x) / worth, error)) if x < n else 1.0


def wandering_clean_items_needed(
    standard: float,
    spread: BlockSpread,
    confidence: float = 0.95,
    defects: int = 0,
    inspected: int = 0,
    *,
    per_unit: bool = False,
) -> int | None:
    """How many more good items in a row bring `wandering_upper_limit` below `standard`.

    Parameters: `defects` and `inspected` are the counts so far.
    Returns: that number: 0 if the limit is already below, None if none will do (a standard of 0).

    >>> wandering_clean_items_needed(0.02, BlockSpread(100, 9))
    18417
    """
    error = 1 - _checks.level("confidence", confidence)
    worth = spread.items_per_independent(error)
    return _clean_items_needed("standard", standard, error, defects, inspected, per_unit, worth)


def _block_starts(rows: int, blocks: int) -> Ints:
    blocks = min(blocks, rows)
    return np.arange(blocks) * rows // blocks


def _indices(name: str, values: ArrayLike, machines: int) -> Ints:
    array = _checks.row(name, _checks.counts(name, values))
    _checks.require(name, array, array < machines, f"the index of one of the {machines} sequences")
    return array.astype(np.int64)


def _sign_flip_pvalues(gaps: Ints) -> Floats:
    """P(|Σ ±d| ≥ |Σ d|) for each row of `gaps`: twice the share of subsets up to its lesser side.

    The subset sums of each half of a row are listed and then joined, which takes 2 · 2¹⁰ steps and not 2²⁰.
    """
    lesser = np.minimum(np.maximum(gaps, 0).sum(axis=1), np.maximum(-gaps, 0).sum(axis=1))
    sizes = np.sort(np.abs(gaps), axis=1)[:, ::-1]
    unequal = np.count_nonzero(sizes, axis=1)
    shares = np.ones(len(gaps))
    for k in np.unique(unequal).tolist():
        alike, batch = np.flatnonzero(unequal == k), _BATCH_SUMS >> (k // 2)
        for rows in np.split(alike, range(batch, len(alike), batch)):
            left, right = _subset_sums(sizes[rows, : k // 2]), _subset_sums(sizes[rows, k // 2 : k])
            room = np.sort(lesser[rows, None] - left)  # sorted values are found several times faster
            # Each row is moved to a range of its own, so that one search serves them all.
            place = np.arange(len(rows))[:, None]
            offset = place * (2 * int(sizes[rows].sum(axis=1).max()) + 1)
            fitting = np.searchsorted((np.sort(right) + offset).ravel(), room + offset, "right")
            shares[rows] = (fitting - place * right.shape[1]).sum(axis=1) / 2**k
    return np.minimum(2 * shares, 1.0)


def _subset_sums(sizes: Ints) -> Ints:
    sums = np.zeros((len(sizes), 1 << sizes.shape[1]), np.int64)
    for j in range(sizes.shape[1]):
        np.add(sums[:, : 1 << j], sizes[:, j, None], out=sums[:, 1 << j : 2 << j])
    return sums
