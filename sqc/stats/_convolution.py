"""P(T >= threshold) by adding one machine at a time.

Mass that reaches the threshold is added up as it leaves. Nothing is ever subtracted from 1, so the
smallest tails keep their digits.
"""

import math

import numpy as np

from sqc.stats._checks import Floats, Ints
from sqc.stats._terms import TIE_TOLERANCE, Laws

_AXPY_CELLS = 8192  # BLAS starts threads for more, which costs more than it saves on a busy machine


def by_enumeration(laws: Laws, most_sums: int) -> float | None:
    """The exact tail, from the distinct sums of each half of the line; None if a step has too many."""
    machines = sorted(laws.machines(), key=lambda machine: -len(machine[0]))
    halves = [(np.zeros(1), np.ones(1), 0.0)] * 2
    work = 0
    for values, masses, reaching in machines:
        halves.sort(key=lambda half: len(half[0]))
        sums, chances, reached = halves[0]
        # With the sums in order, each value leaves a leading run of them below the threshold.
        staying = np.searchsorted(sums, laws.threshold - values)
        reached += reaching * chances.sum() + (masses * _suffix_sums(chances)[staying]).sum()
        staying[masses == 0] = 0
        size = int(staying.sum())
        work += size
        if size > most_sums or work > 4 * most_sums:
            return None
        which = np.arange(size) - np.repeat(np.cumsum(staying) - staying, staying)
        sums, chances = sums[which] + np.repeat(values, staying), chances[which] * np.repeat(masses, staying)
        halves[0] = (*_merged(sums, chances, laws.threshold), float(reached))
    (sums, chances, reached), (other_sums, other_chances, other_reached) = halves
    meeting = _suffix_sums(other_chances)[np.searchsorted(other_sums, laws.threshold - sums)]
    return reached + float((chances * (other_reached + meeting)).sum())


def on_lattice(laws: Laws, steps: float) -> float:
    """The exact tail, where every value is a whole number of steps, and there are `steps` to the unit."""
    return _on_cells(laws, np.rint(laws.values * steps).astype(np.int64), math.ceil(laws.threshold * steps))


def on_grid(laws: Laws, cells: int) -> tuple[float, float]:
    """Bounds on the tail, from every value rounded down to a grid, and then up."""
    scaled = laws.values / laws.threshold * cells
    down, up = np.floor(scaled).astype(np.int64), np.ceil(scaled).astype(np.int64)
    return _on_cells(laws, down, cells), _on_cells(laws, up, cells)


def _on_cells(laws: Laws, offsets: Ints, cells: int) -> float:
    from scipy.linalg.blas import daxpy  # imported here because that is slow, and few inputs need it

    law, following = np.zeros((2, cells))
    law[0], used, reached = 1.0, 1, 0.0
    for kind, copies in enumerate(laws.copies.tolist()):
        entries = slice(laws.starts[kind], laws.starts[kind + 1])
        shifts, which = np.unique(np.minimum(offsets[entries], cells), return_inverse=True)
        masses = np.bincount(which, laws.masses[entries])
        # The cells from cuts[j] on are carried past the threshold by the j-th largest shift.
        cuts = cells - shifts[::-1]
        moves = [(shift, mass) for shift, mass in zip(shifts.tolist(), masses.tolist(), strict=True) if mass]
        for _ in range(copies):
            leaving = _suffix_sums(np.add.reduceat(law, cuts[cuts < cells]))[: len(cuts)]
            reached += laws.reaching[kind] * law[:used].sum() + (masses[::-1][: len(leaving)] * leaving).sum()
            following[:used] = 0
            for start in range(0, used, _AXPY_CELLS):
                size, room = min(_AXPY_CELLS, used - start), cells - start
                for shift, mass in moves:
                    if shift >= room:
                        break
                    daxpy(law, following, min(size, room - shift), mass, start, 1, start + shift, 1)
            law, following, used = following, law, min(cells, used + int(shifts[-1]))
    return float(reached)


def _suffix_sums(chances: Floats) -> Floats:
    """The sum from each entry on, and a last 0."""
    return np.append(np.cumsum(chances[::-1])[::-1], 0.0)


def _merged(sums: Floats, chances: Floats, threshold: float) -> tuple[Floats, Floats]:
    """Sort the sums, and join those that differ only by rounding."""
    if not len(sums):
        return sums, chances
    order = np.argsort(sums, kind="stable")
    sums, chances = sums[order], chances[order]
    starts = np.flatnonzero(np.diff(sums, prepend=-np.inf) > threshold * TIE_TOLERANCE / 1000)
    return sums[starts], np.add.reduceat(chances, starts)
