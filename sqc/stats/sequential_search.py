"""Finds the first stretch that signals. Only rows with a defect are held, so good items cost nothing."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sqc.stats._checks import Bools, Floats, Ints
from sqc.stats.binomial import upper_tail
from sqc.stats.sequential_boundary import CLEARANCE, HIGHEST_LEVEL, Boundary

_FIRST_BLOCK = 1 << 12  # stretches examined at once; blocks start small because a signal ends the search
_LARGEST_BLOCK = 1 << 17
_WORTH_SCREENING = 1 << 15  # fewer stretches than this are quicker to check than to screen
_TYPICAL_DEFECTS = 20  # a lot gets its own level only if that is above the boundary's for this many defects


@dataclass(frozen=True, eq=False)
class DefectRows:
    """The rows of one machine that hold a defect, in production order, as running totals."""

    items_before: Ints
    items_through: Ints
    defects_before: Ints
    defects_through: Ints
    lot_level: Floats  # the level of every stretch that ends here, or 0 where the boundary's levels apply

    def counts(self, starts: Ints, ends: Ints | int) -> tuple[Ints, Ints]:
        """The defects and the items in each stretch."""
        return (
            self.defects_through[ends] - self.defects_before[starts],
            self.items_through[ends] - self.items_before[starts],
        )

    def earliest_start(self, ends: Ints, longest: int) -> Ints:
        """Where the longest stretch to each end starts. A lot longer than `longest` stands alone."""
        return np.minimum(np.searchsorted(self.items_before, self.items_through[ends] - longest), ends)


def lot_levels(boundary: Boundary, false_stop_every: float, sizes: Ints, stretches: Ints) -> Floats:
    """The level for lots of `sizes` items that each end so many `stretches`; 0 for the boundary's levels.

    A lot of n items may signal falsely with chance n / false_stop_every, and either of two arguments
    holds it to that. Whole lots that cross the boundary contain a stretch of items that crosses it,
    ending on one of the last lot's n items. Or the K stretches share the allowance equally
    (Bonferroni). Each lot takes one argument for all its stretches, chosen by lot sizes alone:
    taking the better level stretch by stretch could spend the allowance twice.
    """
    shared = np.minimum(sizes / (stretches * false_stop_every), HIGHEST_LEVEL)
    typical = boundary.levels[min(_TYPICAL_DEFECTS, len(boundary.levels)) - 1]
    better = (sizes > 1) & (shared * CLEARANCE > typical)
    return np.where(better | (sizes > boundary.longest), shared, 0.0)


def signalling(boundary: Boundary, rows: DefectRows, starts: Ints, ends: Ints) -> Bools:
    """Whether each stretch signals."""
    defects, items = rows.counts(starts, ends)
    level = rows.lot_level[ends]
    by_boundary = level == 0
    signals: Bools = by_boundary & (items <= boundary.spans.take(defects - 1, mode="clip"))
    if not by_boundary.all():
        signals |= limit_exceeds(defects, items, boundary.threshold, level * CLEARANCE)
    return signals


def limit_exceeds(defects: Ints, items: Ints, rate: float, levels: Floats) -> Bools:
    """Whether each lower limit exceeds `rate`, with the exact tail computed only where it might.

    The tail is at least the normal tail at the signed root of the deviance (the Zubkov-Serov
    inequality), and the deviance is at most twice Pearson's chi-square.
    """
    exceeds: Bools = levels > 0
    if (highest := levels.max(initial=0.0)) == 0:
        return exceeds
    if highest < 0.5:
        excess = defects - items * rate
        exceeds &= (excess > 0) & (excess**2 >= special.ndtri(highest) ** 2 / 2 * rate * (1 - rate) * items)
    close = np.flatnonzero(exceeds)
    exceeds[close] = upper_tail(defects[close], items[close], rate) < levels[close]
    return exceeds


def first_signal(boundary: Boundary, rows: DefectRows, latest_start: Ints) -> int | None:
    """The first row that ends a signalling stretch starting no later than its `latest_start`."""
    ends = np.flatnonzero(latest_start >= 0)
    if len(ends) * len(boundary.spans) > _WORTH_SCREENING:
        ends = ends[_worth_checking(boundary, rows)[ends]]
    first = rows.earliest_start(ends, boundary.longest)
    widths = np.maximum(latest_start[ends] - first + 1, 0)
    through = np.cumsum(widths)
    before = through - widths

    done, block = 0, _FIRST_BLOCK
    while done < len(ends):
        stop = max(done + 1, int(np.searchsorted(through, before[done] + block)))
        part = slice(done, stop)
        offsets = np.repeat(first[part] - before[part], widths[part])
        starts = np.arange(before[done], through[stop - 1]) + offsets
        stretch_ends = np.repeat(ends[part], widths[part])
        signals = signalling(boundary, rows, starts, stretch_ends)
        if signals.any():
            return int(stretch_ends[signals.argmax()])
        done, block = stop, min(2 * block, _LARGEST_BLOCK)
    return None


def _worth_checking(boundary: Boundary, rows: DefectRows) -> Bools:
    """False for rows that certainly end no signalling stretch.

    Each doubling of the defect count has its part of the boundary above a straight line,
    defects - slope * items >= height, and a cumulative sum finds every crossing of a line in one pass.
    """
    worth: Bools = rows.lot_level > 0
    if worth.all():
        return worth
    defects = np.arange(1, len(boundary.spans) + 1)
    possible = boundary.spans >= defects
    defects, spans = defects[possible], boundary.spans[possible]
    octaves = np.frexp(defects)[1]
    for octave in np.unique(octaves):
        part = octaves == octave
        rate = defects[part].sum() / spans[part].sum()
        slope = (rate - boundary.threshold) / np.log(rate / boundary.threshold)
        height = (defects[part] - slope * spans[part]).min()
        lowest = np.minimum.accumulate(rows.defects_before - slope * rows.items_before)
        worth |= rows.defects_through - slope * rows.items_through - lowest >= height - 0.01
    return worth
