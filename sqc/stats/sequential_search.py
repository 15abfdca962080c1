"""Finds the first stretch that signals. Only rows with a defect are held, so good items cost nothing."""

import math
from dataclasses import dataclass, fields

import numpy as np
from scipy import special

from sqc.stats._checks import Bools, Floats, Ints
from sqc.stats.laws import BINOMIAL, Law
from sqc.stats.sequential_allowance import Criterion, lines_below
from sqc.stats.sequential_boundary import CLEARANCE, EXPECTED_DEFECTS, HIGHEST_LEVEL, Boundary

_FIRST_BLOCK = 1 << 12  # stretches examined at once; blocks start small because a signal ends the search
_LARGEST_BLOCK = 1 << 17
_WORTH_SCREENING = 1 << 15  # fewer stretches than this are quicker to check than to screen
_WORTH_THE_DEVIANCE = 64  # fewer tails than this are quicker to compute than to bound
_TYPICAL_DEFECTS = 20  # a lot gets its own level only if that is above the boundary's for this many defects


@dataclass(frozen=True, eq=False)
class DefectRows:
    """The rows of one machine that hold a defect, in production order, as running totals."""

    items_before: Ints
    items_through: Ints
    defects_before: Ints
    defects_through: Ints
    lot_level: Floats  # the level of every stretch that ends here, or 0 where the boundary's levels apply

    def __getitem__(self, which: Ints) -> "DefectRows":
        return DefectRows(*(getattr(self, column.name)[which] for column in fields(self)))

    def counts(self, starts: Ints, ends: Ints | int) -> tuple[Ints, Ints]:
        """The defects and the items in each stretch."""
        return (
            self.defects_through[ends] - self.defects_before[starts],
            self.items_through[ends] - self.items_before[starts],
        )

    def earliest_start(self, ends: Ints, longest: int) -> Ints:
        """Where the longest stretch to each end starts. A lot longer than `longest` stands alone."""
        return np.minimum(np.searchsorted(self.items_before, self.items_through[ends] - longest), ends)


def lot_levels(criterion: Criterion, false_stop_every: float, sizes: Ints, stretches: Ints) -> Floats:
    """The level for lots of `sizes` items that each end so many `stretches`; 0 for the boundary's levels.

    A lot of n items may signal falsely with chance n / false_stop_every, and either of two arguments
    holds it to that. Whole lots that cross the boundary contain a stretch of items that crosses it,
    ending on one of the last lot's n items. Or the K stretches share that chance equally
    (Bonferroni). Each lot takes one argument for all its stretches, chosen by lot sizes alone:
    taking the better level stretch by stretch could spend it twice. Per unit there is only the second.
    """
    shared = np.minimum(sizes / (stretches * false_stop_every), HIGHEST_LEVEL)
    if criterion.law.per_unit:
        return shared
    typical = criterion.boundary.levels.take(_TYPICAL_DEFECTS - 1, mode="clip")
    better = (sizes > 1) & (shared * CLEARANCE > typical)
    return np.where(better | (sizes > criterion.longest), shared, 0.0)


def signalling(criterion: Criterion, rows: DefectRows, starts: Ints, ends: Ints) -> Bools:
    """Whether each stretch signals."""
    boundary = criterion.boundary
    defects, items = rows.counts(starts, ends)
    counted = defects - criterion.allowance
    level = rows.lot_level[ends]
    signals: Bools = (level == 0) & (counted > 0) & (items <= boundary.spans.take(counted - 1, mode="clip"))
    if criterion.allowance:
        beyond_table = (level == 0) & (counted >= len(boundary.spans))
        level = np.where(beyond_table, boundary.levels[-1], level)
    if level.any():
        signals |= limit_exceeds(counted, items, boundary.threshold, level * CLEARANCE, criterion.law)
    if criterion.ceiling is not None:
        alone = np.flatnonzero(starts == ends)
        signals[alone] |= above_ceiling(criterion, rows, ends[alone])
    return signals


def above_ceiling(criterion: Criterion, rows: DefectRows, ends: Ints) -> Bools:
    """Whether each row is a lot whose own lower limit, with nothing set aside, exceeds the ceiling."""
    if criterion.ceiling is None:
        return np.zeros(len(ends), bool)
    defects, items = rows.counts(ends, ends)
    levels = np.where(criterion.are_lots(items), criterion.levels(defects, rows.lot_level[ends]), 0.0)
    return limit_exceeds(defects, items, criterion.ceiling, levels * CLEARANCE, criterion.law)


def limit_exceeds(defects: Ints, items: Ints, rate: float, levels: Floats, law: Law = BINOMIAL) -> Bools:
    """Whether each lower limit exceeds `rate`, with the exact tail computed only where it might.

    The tail is at least the normal tail at the signed root of the deviance (the Zubkov-Serov
    inequality), and the deviance is at most twice Pearson's chi-square.
    """
    exceeds: Bools = levels > 0
    if (highest := levels.max(initial=0.0)) == 0:
        return exceeds
    if highest < 0.5:
        excess = defects - items * rate
        exceeds &= (excess > 0) & (excess**2 >= special.ndtri(highest) ** 2 / 2 * rate * law.q(rate) * items)
    close = np.flatnonzero(exceeds)
    if highest < 0.5 and len(close) > _WORTH_THE_DEVIANCE:
        x, n = defects[close], items[close]
        lost = 1e-14 * np.maximum(n, x)  # to rounding
        far = law.deviance(x, n, rate) < 0.999 * special.ndtri(highest) ** 2 - lost
        exceeds[close[far]] = False
        close = close[~far]
    exceeds[close] = law.upper_tail(defects[close], items[close], rate) < levels[close]
    return exceeds


def first_signal(criterion: Criterion, rows: DefectRows, latest_start: Ints) -> int | None:
    """The first row that ends a signalling stretch starting no later than its `latest_start`."""
    ends = np.flatnonzero(latest_start >= 0)
    per_unit = criterion.law.per_unit
    widest = min(len(ends), EXPECTED_DEFECTS) if per_unit else len(criterion.boundary.spans)
    if len(ends) * (widest + criterion.allowance) > _WORTH_SCREENING:
        if criterion.allowance or per_unit:
            ends = ends[_may_exceed_allowance(criterion, rows, ends)]
        else:
            ends = ends[_worth_checking(criterion.boundary, rows)[ends]]
    first = rows.earliest_start(ends, criterion.longest)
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
        signals = signalling(criterion, rows, starts, stretch_ends)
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


def _may_exceed_allowance(criterion: Criterion, rows: DefectRows, ends: Ints) -> Bools:
    """As `_worth_checking`, with an allowance or per unit, where there is no table to draw lines from."""
    worth = np.zeros(len(ends), bool)
    sizes = rows.items_through[ends] - rows.items_before[ends]
    lots = np.flatnonzero(criterion.are_lots(sizes))
    worth[lots] = (sizes[lots] > criterion.longest) | above_ceiling(criterion, rows, ends[lots])

    # A climb begins wherever the running excess over the threshold is at its lowest yet. No line is less
    # steep than the threshold, so the stretch that best crosses one lies within a single climb, and only
    # the climbs that gain the whole allowance need to be looked at.
    threshold = criterion.boundary.threshold
    least = criterion.allowance - 0.01 - 1e-14 * max(threshold, 1) * rows.items_through[-1]  # for rounding
    excess = rows.defects_before - threshold * rows.items_before
    lowest = np.minimum.accumulate(excess)
    high = np.flatnonzero((rows.defects_through - threshold * rows.items_through - lowest)[ends] >= least)
    if len(high):
        climb, is_high = np.cumsum(excess == lowest), np.zeros(len(excess) + 1, bool)
        is_high[climb[ends[high]]] = True
        kept = np.flatnonzero(is_high[climb])
        worth[high] |= _crosses_a_line(criterion, rows[kept], np.searchsorted(kept, ends[high]), least)
    return worth


def _crosses_a_line(criterion: Criterion, rows: DefectRows, ends: Ints, least: float) -> Bools:
    """Whether a stretch to each end is `least` defects above one of the lines below the boundary."""
    crosses = np.zeros(len(ends), bool)
    highest = max(criterion.boundary.levels.max(), rows.lot_level.max())
    level = 2.0 ** math.ceil(math.log2(highest))  # rounded up, so that the lines are found in the cache
    for slope, height in lines_below(criterion.boundary.threshold, level, criterion.longest, criterion.law):
        before = rows.defects_before - slope * rows.items_before
        needed = rows.defects_through[ends] - slope * rows.items_through[ends] - height - least
        crossing = np.flatnonzero(~crosses & (np.minimum.accumulate(before)[ends] <= needed))
        if len(crossing):  # the line is crossed, but perhaps only by a stretch that is too long
            first = rows.earliest_start(ends[crossing], criterion.longest)
            crosses[crossing] = _lowest_between(before, first, ends[crossing]) <= needed[crossing]
    return crosses


def _lowest_between(values: Floats, first: Ints, last: Ints) -> Floats:
    """The minimum of each range, inclusive. Two overlapping ranges of a power of two cover it."""
    powers = np.frexp(last - first + 1)[1] - 1
    lowest, offset = np.empty(len(first)), first.min()
    minima = values[offset : last.max() + 1]
    for power in range(powers.max() + 1):
        width, own = 1 << power, powers == power
        lowest[own] = np.minimum(minima[first[own] - offset], minima[last[own] - offset - width + 1])
        minima = np.minimum(minima[:-width], minima[width:])
    return lowest
