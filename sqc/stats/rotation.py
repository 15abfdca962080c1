"""The line-wide rotation test: do the machines of a line fail together?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from sqc.stats import _checks
from sqc.stats._checks import Bits, Ints
from sqc.stats._windows import Correlator, nearby
from sqc.stats.sequences import _machines

_BATCH_ITEMS = 1 << 17


@dataclass(frozen=True)
class LineRotationResult:
    statistic: int  # Y_s summed over all pairs of machines
    pvalue: float  # (1 + the draws at or below the statistic) / (1 + draws)
    n: int  # the length that all sequences were cut to
    draws: int


def line_rotation_test(
    sequences: Sequence[ArrayLike], lag: int, draws: int = 999, seed: int = 0
) -> LineRotationResult:
    """Test whether defects on two or more machines fall near each other, which points to a common cause.

    All sequences are cut to their last items, as many as the shortest has. Each draw shifts every machine
    round independently, which keeps its own bursts. In draw d of m machines, machine i moves later by
    output d · m + i of `PCG64(seed)`, modulo n, so a seed gives the same answer on any NumPy.
    Returns: `LineRotationResult`, whose `pvalue` is small when the machines fail together.

    >>> burst = [0] * 40 + [1, 1, 1] + [0] * 57
    >>> line_rotation_test([burst, burst, burst], lag=2).pvalue < 0.01
    True
    """
    machines = _machines(sequences)
    if len(machines) < 2:
        raise ValueError(f"sequences holds {len(machines)}, but must hold at least two machines.")
    lag, draws = _checks.count("lag", lag), _checks.count("draws", draws, least=1)
    m, n = len(machines), min(map(len, machines))
    shifts = np.zeros((draws + 1, m), np.int64)  # the first row is the line as observed
    shifts[1:] = np.random.PCG64(_checks.seed(seed)).random_raw((draws, m)) % np.uint64(n)
    totals = _totals(np.array([results[-n:] for results in machines]), min(lag, n - 1), shifts)
    return LineRotationResult(int(totals[0]), int((totals <= totals[0]).sum()) / (draws + 1), n, draws)


def _totals(line: Bits, lag: int, shifts: Ints) -> Ints:
    """Σ Y_s over all pairs of machines, for each row of shifts.

    First count as if the sequences were rings, or, at a long lag, as if all positions were partners.
    Either way, what was counted in excess pairs the first few positions with the last few.
    """
    m, n = line.shape
    defects = line.sum(axis=1, dtype=np.int64)
    total = int(defects.sum())
    if 2 * lag + 1 < n:
        full, reach = 2 * lag + 1, lag
        # Counting by pairs and by draws give the same whole numbers, so take the one that costs less.
        few = m * (m - 1) * (n + len(shifts) / 2) < len(shifts) * (n + 2 * total) / 2
        both = (_ring_by_pairs if few else _ring_by_draws)(line, lag, shifts)
    else:
        full, reach = n, n - 1 - lag
        both = np.full(len(shifts), (total**2 - int(defects @ defects)) // 2)
    return np.asarray((m - 1) * full * total - 2 * both - _excess(line, reach, shifts))


def _ring_by_pairs(line: Bits, lag: int, shifts: Ints) -> Ints:
    """Pairs of defects of different machines within `lag` on the ring: one transform for two machines."""
    m, n = line.shape
    correlator = Correlator(n)
    both = np.zeros(len(shifts), np.int64)
    for i in range(m - 1):
        near = correlator.spectrum(nearby(line[i], lag, circular=True))
        for j in range(i + 1, m):
            table = correlator.shifts(near, correlator.spectrum(line[j]))
            both += table[(shifts[:, j] - shifts[:, i]) % n].astype(np.int64)
    return both


def _ring_by_draws(line: Bits, lag: int, shifts: Ints) -> Ints:
    """The same count from all machines' defects pooled, less each machine's pairs with itself."""
    n = line.shape[1]
    positions = [np.flatnonzero(results) for results in line]
    own = sum(int(nearby(line[i], lag, circular=True)[at].sum()) for i, at in enumerate(positions))
    at, defects = np.concatenate(positions), [len(at) for at in positions]
    both = np.zeros(len(shifts), np.int64)
    for draw, shift in enumerate(shifts):
        unrolled = np.bincount(at + np.repeat(shift, defects), minlength=2 * n)
        pooled = unrolled[:n] + unrolled[n:]
        both[draw] = (pooled @ nearby(pooled, lag, circular=True) - own) // 2
    return both


def _excess(line: Bits, reach: int, shifts: Ints) -> Ints:
    """What Σ Y_s would gain from pairing position v with position n − 1 − u, for all u + v < reach."""
    m, n = line.shape
    excess = np.zeros(len(shifts), np.int64)
    if not reach:
        return excess
    windows = sliding_window_view(np.concatenate([line, line[:, :reach]], axis=1), reach, axis=1)
    lost = np.arange(reach, 0, -1)  # partners that each of the first positions lacks
    size = max(1, _BATCH_ITEMS // reach)
    for start in range(0, len(shifts), size):
        batch = shifts[start : start + size]
        heads, tails = np.zeros((2, len(batch), reach), np.int64)
        both = np.zeros(len(batch), np.int64)
        for i in range(m):
            head, tail = windows[i, -batch[:, i] % n], windows[i, (-batch[:, i] - reach) % n]
            both -= np.einsum("ij,ij->i", np.cumsum(head, axis=1, dtype=np.int64), tail)
            heads += head
            tails += tail
        both += np.einsum("ij,ij->i", np.cumsum(heads, axis=1), tails)
        excess[start : start + size] = (m - 1) * (heads @ lost + tails @ lost[::-1]) - 2 * both
    return excess
