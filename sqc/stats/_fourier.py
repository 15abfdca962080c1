"""Certain bounds on P(T >= t) from the characteristic function, at a cost that barely grows with the line.

Rounding the terms to a grid blurs T once for every machine. Here it is blurred once in all.

1. Tilt the laws by exp(θ T). The tail is then C(θ) · E f(T − t), with C(θ) = E exp(θ (T − t)), and
   f(u) = exp(−θ u) for u >= 0 and 0 below. The last mean is not small, so rounding does not drown it.
2. Repeat f with period L. That only adds, and Chernoff's bound limits how much.
3. The periodic function lies between two trigonometric polynomials of degree N, by Vaaler's bounds on the
   sawtooth. Their means need only N values of the characteristic function, a product over the machines.

Every θ, L and N give true bounds. Choosing them well only makes the bounds close.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sqc.stats._checks import Floats
from sqc.stats._terms import SMALLEST_TAIL, Laws

Complexes = NDArray[np.complex128]

_ALIASING = 2e-5  # the share of the tail that the repeats of f are meant to add on each side
_PRUNING = 2e-6  # the share that may be lost each time frequencies are given up
_CANDIDATES = np.array([-6, -4, -2.5, -1.5, -0.75, 0, 0.5, 1, 1.5, 2.25, 3, 4.5, 7, 12])  # in deviations
_BATCH_VALUES = 240
_TILE = 16
_ROUNDING = 1e-14  # generous for one machine's factor at the first frequency; it grows with the frequency


@dataclass(frozen=True)
class _Tilt:
    theta: float
    period: float
    log_scale: float  # log C(θ)
    expected: float  # a guess at E f(T − t)
    blur: float  # a guess at the relative gap, times N
    aliased: float  # the most that the repeats of f add to it


def by_fourier(laws: Laws, gap: float, most_frequencies: int) -> tuple[float, float]:
    """Bounds on the tail. Where the law of T is smooth, they are about `gap` apart, relatively."""
    alone = laws.any_reaching()
    if not np.maximum.reduceat(laws.masses, laws.starts[:-1]).all():
        return alone, alone  # some term is never below the threshold
    tilter = _Tilter(laws)
    tilt = _best_tilt(tilter)
    chernoff = alone + math.exp(tilter.least_log_scale)
    if tilt is None or chernoff <= max(alone * (1 + gap / 100), SMALLEST_TAIL):
        return alone, chernoff
    frequencies = min(max(math.ceil(tilt.blur / gap), 1024), most_frequencies)

    # In units of t. Over one period the function falls from 1 / (1 − exp(−θL)), then jumps back by 1.
    k = np.arange(frequencies)
    u = k[1:] / frequencies
    coefficients = 1 / (tilt.theta * tilt.period + 2j * np.pi * k)
    vaaler = np.append(1, 2 * (np.pi * u * (1 - u) / np.tan(np.pi * u) + u))
    fejer = np.append(1, 2 * (1 - u))
    centre = vaaler * coefficients
    # The error is at most Fejér's kernel spread by the function's variation: the jump, and θ times itself.
    spread = fejer * (1 + tilt.theta * tilt.period * coefficients) / (2 * frequencies)
    weights = np.abs(centre) + np.abs(spread)

    phi, pruned = _characteristic(tilter, tilt, weights)
    kept = len(phi)
    phi *= np.exp(-2j * np.pi / tilt.period * k[:kept])
    middle = float((centre[:kept] * phi).real.sum())
    rounding = _ROUNDING * (laws.copies.sum() + 10 / tilt.period) * (weights * (k + 100)).sum()
    margin = float((spread[:kept] * phi).real.sum() + pruned + rounding)
    low, high = middle - margin - tilt.aliased, min(middle + margin, 1.0)
    scale = math.exp(tilt.log_scale)
    return alone + scale * max(low, 0.0), min(alone + scale * high, chernoff)


class _Tilter:
    """The laws in units of the threshold, under exponential tilts."""

    def __init__(self, laws: Laws) -> None:
        self.values = laws.values / laws.threshold
        self.logs = np.log(laws.masses, out=np.full(len(laws.masses), -np.inf), where=laws.masses > 0)
        self.starts, self.sizes, self.copies = laws.starts[:-1], np.diff(laws.starts), laws.copies
        self.least_log_scale = 0.0  # each C(θ) is itself a bound on the tail: Chernoff's

    def tilted(self, theta: float) -> tuple[Floats, Floats, float]:
        """The tilted masses up to a factor for each kind, those factors, and log C(θ)."""
        masses = theta * self.values + self.logs
        top = np.maximum.reduceat(masses, self.starts)
        masses -= np.repeat(top, self.sizes)
        totals = np.add.reduceat(np.exp(masses, out=masses), self.starts)
        log_scale = float((self.copies * (top + np.log(totals))).sum()) - theta
        self.least_log_scale = min(self.least_log_scale, log_scale)
        return masses, totals, log_scale

    def moments(self, theta: float) -> tuple[float, float]:
        """The mean and deviation of T."""
        masses, totals, _ = self.tilted(theta)
        masses *= self.values
        mean = np.add.reduceat(masses, self.starts) / totals
        square = np.add.reduceat(masses * self.values, self.starts) / totals
        return float((self.copies * mean).sum()), math.sqrt(max((self.copies * (square - mean**2)).sum(), 0))


def _saddle(tilter: _Tilter) -> tuple[float, float] | None:
    """A θ >= 0 that brings the mean of T near the threshold, and the deviation there."""
    low, high, theta = 0.0, math.inf, 0.0
    for _ in range(40):
        mean, deviation = tilter.moments(theta)
        if deviation > 1e-6 and (abs(mean - 1) < deviation / 4 or (mean > 1 and not theta)):
            return theta, deviation
        low, high = (theta, high) if mean < 1 else (low, theta)
        # Newton's step for log(mean), kept within the bracket and from leaping far ahead of it.
        step = -mean * math.log(mean) / deviation**2 if deviation > 1e-6 else math.inf
        theta = min(theta + step, 4 * theta + 50)
        if not low < theta < high:
            theta = (low + high) / 2
        if theta > 1e7 or tilter.least_log_scale < math.log(SMALLEST_TAIL) - 1:
            break
    return None


def _best_tilt(tilter: _Tilter) -> _Tilt | None:
    saddle = _saddle(tilter)
    if saddle is None:
        return None
    best, deviation = saddle
    thetas = np.unique(np.maximum(best + _CANDIDATES / deviation, 0))
    logs = np.array([tilter.tilted(theta)[2] for theta in thetas])
    log_tail = logs.min() - math.log(1 + best * deviation * math.sqrt(2 * math.pi))

    # The repeats on one side add at most C(θ') r / (1 − r), r = exp(−|θ − θ'| L), for any θ' on that side.
    apart = thetas - thetas[:, None]
    lengths = (logs - log_tail - math.log(_ALIASING)) / np.where(apart == 0, 1, np.abs(apart))
    left, right = (np.where(side, lengths, np.inf) for side in (apart < 0, apart > 0))
    periods = np.maximum(left.min(axis=1), right.min(axis=1))
    blur = np.where(logs - log_tail < 8, periods * (thetas + best + 1 / deviation), np.inf)
    i = int(blur.argmin())
    if not np.isfinite(blur[i]):
        return None
    aliased = 0.0
    for j in (left[i].argmin(), right[i].argmin()):
        decay = abs(apart[i, j]) * periods[i]
        aliased += math.exp(logs[j] - logs[i] - decay) / -math.expm1(-decay)
    expected = math.exp(log_tail - logs[i])
    return _Tilt(float(thetas[i]), float(periods[i]), float(logs[i]), expected, float(blur[i]), aliased)


def _characteristic(tilter: _Tilter, tilt: _Tilt, weights: Floats) -> tuple[Complexes, float]:
    """E exp(2πik T / L) under the tilt, for k from 0, and a bound on what the frequencies given up add.

    No factor exceeds 1 in size, so frequencies that have died out after some machines stay dead.
    """
    masses, totals, _ = tilter.tilted(tilt.theta)
    masses /= np.repeat(totals, tilter.sizes)
    starts, copies = [*tilter.starts.tolist(), len(masses)], tilter.copies.tolist()
    phi, pruned = np.ones(len(weights), np.complex128), 0.0
    factor: Complexes | float = 0.0
    kind = 0
    for begin in range(0, len(masses), _BATCH_VALUES):
        end = min(begin + _BATCH_VALUES, len(masses))
        # With k = row · width + column, a machine's factor is one product of two small matrices.
        width = _TILE * math.ceil(math.sqrt(len(phi)) / _TILE)
        unit = np.exp(2j * np.pi / tilt.period * tilter.values[begin:end])
        columns = _powers(unit, width + 1, 1.0)
        rows = _powers(columns[width], _TILE * math.ceil(len(phi) / width / _TILE), masses[begin:end])
        finished = kind
        while kind < len(copies) and starts[kind] < end:
            part = slice(max(starts[kind] - begin, 0), starts[kind + 1] - begin)
            product = _product(rows[:, part], columns[:width, part])[: len(phi)]
            factor = product if starts[kind] >= begin else product + np.asarray(factor)[: len(phi)]
            if starts[kind + 1] > end:
                break
            phi *= factor if copies[kind] == 1 else factor ** copies[kind]
            kind += 1
        if kind > finished:
            beyond = np.cumsum((weights[: len(phi)] * np.abs(phi))[:0:-1])
            dead = int(np.searchsorted(beyond, _PRUNING * tilt.expected))
            if 4 * dead > len(phi):
                phi, pruned = phi[:-dead], pruned + float(beyond[dead - 1])
    return phi, pruned


def _product(rows: Complexes, columns: Complexes) -> Complexes:
    """rows @ columns.T, flattened.

    It is taken in tiles, because for a larger product BLAS starts threads. They cost more than they save
    on a busy machine, and could change the order of the additions.
    """
    values = rows.shape[1]
    left, right = rows.reshape(-1, 1, _TILE, values), columns.reshape(1, -1, _TILE, values)
    product = np.empty((len(left), _TILE, right.shape[1], _TILE), np.complex128)
    np.matmul(left, right.swapaxes(2, 3), out=product.swapaxes(1, 2))
    return product.ravel()


def _powers(base: Complexes, count: int, first: Floats | float) -> Complexes:
    """Rows first · base ** j for j below `count`, by doubling."""
    powers = np.empty((count, len(base)), np.complex128)
    powers[0], done = first, 1
    while done < count:
        more = min(done, count - done)
        np.multiply(powers[:more], base, out=powers[done : done + more])
        base, done = base * base, done + more
    return powers
