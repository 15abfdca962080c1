"""The moments and exact laws of X_s and Y_s at given defect rates, and Iyer and Bhattacharyya's z."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sqc.stats import _checks
from sqc.stats._checks import Floats, Ints, frozen
from sqc.stats._normal import deviate
from sqc.stats._windows import nearby, partners

_MOST_STEPS = 600_000  # states of the walk along the sequences, times their length
_MOST_WORK = 1_000_000_000  # those steps, times the number of values that Y_s can take


@dataclass(frozen=True)
class SequenceMoments:
    x_mean: float
    x_variance: float
    y_mean: float
    y_variance: float


@dataclass(frozen=True)
class SequenceZResult:
    x: int
    y: int
    x_z: float
    y_z: float
    moments: SequenceMoments


@dataclass(frozen=True, eq=False)
class SequenceDistribution:
    """The values that each statistic can take, in rising order, and their probabilities."""

    x_values: Ints
    x_probabilities: Floats
    y_values: Ints
    y_probabilities: Floats


def sequence_moments(n: int, lag: int, p1: float, p2: float) -> SequenceMoments:
    """The means and variances of X_s and Y_s for independent sequences of n items at the rates p1 and p2.

    Returns: `SequenceMoments`, with the mean and the variance of each statistic.

    >>> round(sequence_moments(30, 1, 0.1, 0.1).y_variance ** 0.5, 3)
    5.727
    """
    n, s, p1, p2 = _arguments(n, lag, p1, p2)
    # At each end, `edge` positions lack 1, 2, ..., `edge` of the partners that the others have.
    full, edge = min(2 * s + 1, n), min(s, n - 1 - s)
    lacking = edge * (edge + 1)
    pairs = n * full - lacking
    squares = n * full**2 - 2 * full * lacking + lacking * (2 * edge + 1) // 3
    v1, v2 = p1 * (1 - p1), p2 * (1 - p2)
    return SequenceMoments(
        x_mean=pairs * (p1 - p2),
        x_variance=squares * (v1 + v2),
        y_mean=pairs * (p1 * (1 - p2) + (1 - p1) * p2),
        y_variance=squares * ((1 - 2 * p2) ** 2 * v1 + (1 - 2 * p1) ** 2 * v2) + 4 * pairs * v1 * v2,
    )


def sequence_z(x: ArrayLike, y: ArrayLike, lag: int, p: float) -> SequenceZResult:
    """X_s and Y_s as normal deviates, supposing that both machines have the known defect rate p.

    Do not estimate p from the same data: the test of Y_s then has the wrong size or no power. Use
    `sequence_test` to decide. A deviate is infinite only for data that a p of 0 or 1 rules out.
    Parameters: `x` and `y` are two `sequences` of one length.
    Returns: `SequenceZResult`, with both statistics, their deviates `x_z` and `y_z`, and the `moments`.

    >>> round(sequence_z([1, 1, 0, 1], [0, 0, 0, 0], lag=0, p=0.5).x_z, 3)
    2.121
    """
    first, second = _checks.sequence("x", x), _checks.sequence("y", y)
    _checks.same_length(x=first, y=second)
    p = _checks.rate("p", p)
    n, s, _, _ = _arguments(len(first), lag, p, p)
    moments, weights = sequence_moments(n, s, p, p), partners(n, s)
    ours, theirs, both = int(weights @ first), int(weights @ second), int(nearby(first, s) @ second)
    x_s, y_s = ours - theirs, ours + theirs - 2 * both
    x_z = deviate(x_s - moments.x_mean, math.sqrt(moments.x_variance))
    y_z = deviate(y_s - moments.y_mean, math.sqrt(moments.y_variance))
    return SequenceZResult(x_s, y_s, x_z, y_z, moments)


def sequence_distribution(n: int, lag: int, p1: float, p2: float) -> SequenceDistribution:
    """The exact laws of X_s and Y_s for independent sequences of n items at the rates p1 and p2.

    Any lag works up to 16 items, and short lags work for hundreds. A larger case raises ValueError.
    Returns: `SequenceDistribution`, with the values of each statistic and their probabilities.

    >>> law = sequence_distribution(2, 0, 0.5, 0.5)
    >>> law.y_values.tolist(), law.y_probabilities.tolist()
    ([0, 1, 2], [0.25, 0.5, 0.25])
    """
    n, s, p1, p2 = _arguments(n, lag, p1, p2)
    queue, pairs = min(s, n - 1 - s), n * (2 * s + 1) - s * (s + 1)
    steps = 4 ** min(queue, 30) * (s - queue + 1) ** 2 * n
    if steps > _MOST_STEPS or steps * pairs > _MOST_WORK:
        raise ValueError(
            f"n = {n} at lag {lag} is too large for the exact laws. "
            "Use fewer items or a shorter lag, or use sequence_moments."
        )
    chances = {(a, b): (p1 if a else 1 - p1) * (p2 if b else 1 - p2) for a in (0, 1) for b in (0, 1)}
    x_law = np.zeros(2 * pairs + 1)
    x_law[pairs] = 1.0
    for weight in partners(n, s).tolist():
        x_law = np.sum([chance * np.roll(x_law, weight * (a - b)) for (a, b), chance in chances.items()], 0)
    y_law = _y_law(n, s, pairs, chances)
    x_at, y_at = np.flatnonzero(x_law), np.flatnonzero(y_law)
    return SequenceDistribution(frozen(x_at - pairs), frozen(x_law[x_at]), frozen(y_at), frozen(y_law[y_at]))


def _arguments(n: int, lag: int, p1: float, p2: float) -> tuple[int, int, float, float]:
    n = _checks.count("n", n, least=1)
    return n, min(_checks.count("lag", lag), n - 1), _checks.rate("p1", p1), _checks.rate("p2", p2)


def _y_law(n: int, s: int, pairs: int, chances: dict[tuple[int, int], float]) -> Floats:
    """Walk along both sequences, carrying the law of Y_s so far for each state of the last s positions.

    A state is each machine's defects among them, and the results of those that will drop out before the end.
    """
    State = tuple[int, int, tuple[tuple[int, int], ...]]
    laws: dict[State, Floats] = {(0, 0, ()): np.ones(1)}
    end = 1
    for r in range(n):
        behind = min(r, s)
        following: dict[State, Floats] = defaultdict(lambda: np.zeros(pairs + 1))
        for (xs, ys, queue), law in laws.items():
            for (a, b), chance in chances.items():
                gain = (behind - ys if a else ys) + (behind - xs if b else xs) + (a != b)
                waiting = (*queue, (a, b)) if r + s < n - 1 else queue
                (gone_a, gone_b), waiting = (waiting[0], waiting[1:]) if s <= r < n - 1 else ((0, 0), waiting)
                following[xs + a - gone_a, ys + b - gone_b, waiting][gain : gain + end] += chance * law[:end]
        laws, end = following, end + 2 * behind + 1
    return np.asarray(np.sum(list(laws.values()), axis=0))
