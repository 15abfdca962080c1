"""Order-aware comparisons of machines by Iyer and Bhattacharyya's X_s and Y_s, with exact tests."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sqc.stats import _checks
from sqc.stats._checks import Bits, Bools, Floats, Ints, frozen
from sqc.stats._swap import swap_pvalues
from sqc.stats._windows import Correlator, nearby, partners

_BATCH_ITEMS = 1 << 16  # items transformed at once: enough to spread the overhead, and still in cache


@dataclass(frozen=True)
class SequenceTestResult:
    x: int  # X_s: positive when the first machine has more defects
    y: int  # Y_s: small when the machines fail together
    x_pvalue: float  # the two-sided swap test
    y_pvalue_together: float  # the share of circular shifts with Y_s at or below the observed one
    y_pvalue_apart: float  # the share at or above it
    x_pvalue_exact: bool  # if not, `x_pvalue` is an upper bound, so the test is still valid
    n: int
    lag: int


@dataclass(frozen=True, eq=False)
class LineComparison:
    """The fields of `SequenceTestResult` for all pairs a < b, in lexicographic order."""

    a: Ints
    b: Ints
    n: Ints
    x: Ints
    y: Ints
    x_pvalue: Floats
    x_pvalue_holm: Floats
    y_pvalue_together: Floats
    y_pvalue_apart: Floats
    x_pvalue_exact: Bools


def sequence_test(x: ArrayLike, y: ArrayLike, lag: int) -> SequenceTestResult:
    """Compare two machines' results `x` and `y`, of one length, in production order with 1 for a defect.

    Over all pairs of positions k and l at most `lag` apart, X_s = Σ (x_k − y_l) and Y_s = Σ |x_k − y_l|.
    The swap test of X_s asks whether one machine is worse. The rotation test of Y_s asks whether they
    fail together, or apart, more than when `y` is shifted round.
    Returns: `SequenceTestResult`, with both statistics and the p-values of both tests.

    >>> result = sequence_test([1, 1, 1, 0, 0, 0, 0, 1], [0, 0, 0, 0, 0, 0, 0, 0], lag=1)
    >>> result.x, result.y, result.x_pvalue
    (10, 10, 0.125)
    """
    first, second = _checks.sequence("x", x), _checks.sequence("y", y)
    _checks.same_length(x=first, y=second)
    lag = _checks.count("lag", lag)
    pair = _compare([first, second], lag)
    return SequenceTestResult(
        x=int(pair.x[0]),
        y=int(pair.y[0]),
        x_pvalue=float(pair.x_pvalue[0]),
        y_pvalue_together=float(pair.y_pvalue_together[0]),
        y_pvalue_apart=float(pair.y_pvalue_apart[0]),
        x_pvalue_exact=bool(pair.x_pvalue_exact[0]),
        n=len(first),
        lag=lag,
    )


def compare_line(sequences: Sequence[ArrayLike], lag: int) -> LineComparison:
    """`sequence_test` for every pair of machines, each on the last items that both have.

    No sequence may be empty. Fewer than two machines give no pairs.
    Returns: `LineComparison`, whose arrays have one entry for each pair.

    >>> line = compare_line([[0, 1, 1, 0], [1, 0, 0], [0, 0, 0, 1]], lag=0)
    >>> line.a.tolist(), line.b.tolist(), line.n.tolist(), line.x.tolist()
    ([0, 0, 1], [1, 2, 2], [3, 4, 3], [1, 1, 0])
    """
    return _compare(_machines(sequences), _checks.count("lag", lag))


def holm(pvalues: ArrayLike) -> Floats:
    """Adjust a family of `pvalues` by Holm's method, which holds the family's error under any dependence.

    Returns: an array of the adjusted p-values, in the order given.

    >>> holm([0.01, 0.04, 0.03]).tolist()
    [0.03, 0.06, 0.06]
    """
    p = _checks.rates("pvalues", pvalues)
    p = _checks.row("pvalues", p) if p.size else np.zeros(0)
    order = np.argsort(p, kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def _machines(sequences: Sequence[ArrayLike]) -> list[Bits]:
    return [_checks.sequence(f"sequences[{i}]", results) for i, results in enumerate(sequences)]


def _compare(machines: list[Bits], lag: int) -> LineComparison:
    a, b = (index.astype(np.int64) for index in np.triu_indices(len(machines), 1))
    lengths = np.array([len(results) for results in machines], np.int64)
    n = np.minimum(lengths[a], lengths[b])
    x, y, together, apart, inner, smaller = np.zeros((6, len(n)), np.int64)
    # Pairs that differ at edge positions of the same weights share the convolution of their swap tests.
    alike: dict[tuple[int, bytes], list[int]] = defaultdict(list)
    for length in np.unique(n).tolist():
        cut = _Cut(machines, length, min(lag, length - 1))
        of_length, batch = np.flatnonzero(n == length), max(1, _BATCH_ITEMS // length)
        for pairs in np.split(of_length, range(batch, len(of_length), batch)):
            y[pairs], together[pairs], apart[pairs] = cut.rotations(a[pairs], b[pairs])
            x[pairs], inner[pairs], smaller[pairs], edges = cut.swaps(a[pairs], b[pairs])
            for pair, edge in zip(pairs.tolist(), edges, strict=True):
                alike[cut.full, edge.tobytes()].append(pair)
    pvalue, exact = np.ones(len(n)), np.ones(len(n), np.bool_)
    for (full, weights), same in alike.items():
        edge = np.frombuffer(weights, np.int64)
        pvalue[same], exact[same] = swap_pvalues(edge, full, inner[same], smaller[same])
    return LineComparison(
        a=frozen(a),
        b=frozen(b),
        n=frozen(n),
        x=frozen(x),
        y=frozen(y),
        x_pvalue=frozen(pvalue),
        x_pvalue_holm=frozen(holm(pvalue)),
        y_pvalue_together=frozen(together / n),
        y_pvalue_apart=frozen(apart / n),
        x_pvalue_exact=frozen(exact),
    )


class _Cut:
    """The last n items of every machine that has so many."""

    def __init__(self, machines: list[Bits], n: int, lag: int) -> None:
        self.machines, self.n, self.lag = machines, n, lag
        self.weights = partners(n, lag)
        self.full = int(self.weights.max())
        edge = np.flatnonzero(self.weights < self.full)
        self.edge = edge[np.argsort(self.weights[edge])]
        self.correlator = Correlator(n)

    def rows(self, which: Ints) -> Bits:
        return np.array([self.machines[i][-self.n :] for i in which.tolist()])

    def rotations(self, a: Ints, b: Ints) -> tuple[Ints, Ints, Ints]:
        """Y_s, and how many shifts of `b` give a Y_s at most as large, and at least as large."""
        (first, of_first), (second, of_second) = (np.unique(ab, return_inverse=True) for ab in (a, b))
        x, y = self.rows(first), self.rows(second)
        # Y_s = Σ w_r x_r + Σ cost_r y_r, and only the second sum moves with the shift.
        cost = self.weights - 2 * nearby(x, self.lag)
        level = cost[:, self.n // 2]  # taken out to keep the transform's rounding error small
        spectra = self.correlator.spectrum(cost - level[:, None]), self.correlator.spectrum(y)
        sums = self.correlator.shifts(spectra[0][of_first], spectra[1][of_second])
        observed = sums[:, :1]
        fixed = (x @ self.weights)[of_first] + level[of_first] * y.sum(axis=1, dtype=np.int64)[of_second]
        return (
            fixed + observed[:, 0].astype(np.int64),
            np.count_nonzero(sums <= observed, axis=1),
            np.count_nonzero(sums >= observed, axis=1),
        )

    def swaps(self, a: Ints, b: Ints) -> tuple[Ints, Ints, Ints, list[Ints]]:
        """X_s, and what `swap_pvalues` needs to know of the positions where each pair differs."""
        x, y = self.rows(a), self.rows(b)
        differ = x != y
        shares = (x > y) @ self.weights, (x < y) @ self.weights
        at_edge, edge_weights = differ[:, self.edge], self.weights[self.edge]
        inner = np.count_nonzero(differ, axis=1) - np.count_nonzero(at_edge, axis=1)
        return shares[0] - shares[1], inner, np.minimum(*shares), [edge_weights[row] for row in at_edge]
