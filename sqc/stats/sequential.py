"""The sequential rule: stop a machine when a lower limit exceeds the threshold, however often we look.

docs/stopping.md states the promise and the method.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sqc.stats import _checks
from sqc.stats._checks import Bools, Floats, Ints
from sqc.stats.laws import Law, law
from sqc.stats.sequential_allowance import LARGEST_ALLOWANCE, Criterion
from sqc.stats.sequential_boundary import Boundary, budget_boundary
from sqc.stats.sequential_checks import checked_flags, checked_rows, checked_runs
from sqc.stats.sequential_search import DefectRows, above_ceiling, first_signal, lot_levels, signalling

_LOWEST_THRESHOLD, _HIGHEST_THRESHOLD = 1e-12, 0.99
_MOST_PER_UNIT = 1e6
_LARGEST_BUDGET = 1e18
_FIRST_BLOCK, _LARGEST_BLOCK = 1 << 9, 1 << 16  # rows that `stops` judges at once
# Containment goes back to the earliest start whose tail chance is within a factor e**5.5 of the smallest.
# With a smaller factor, over 5% of the stops that follow a rise of 1.5 times would fail to hold its defects.
_CONTAINMENT_REACH = 5.5


@dataclass(frozen=True)
class Stretch:
    """Rows `start` to `end`, inclusive, with their exact lower limit at the level `error`.

    The limit leaves out `set_aside` of the `defects`. `ceiling` is given when one lot's limit exceeds it.
    """

    start: int
    end: int
    inspected: int
    defects: int
    lower_limit: float
    error: float
    set_aside: int = 0
    ceiling: float | None = None


@dataclass(frozen=True)
class Scan:
    """One look at one machine.

    With a signal, `stretch` is the evidence and `containment` the first row to hold. Without one,
    `stretch` has the highest limit of those that end at the last defect. It is None when there is no
    defect, or when that defect ends a stretch which signalled at an earlier look.
    """

    signal: bool
    stretch: Stretch | None
    containment: int | None


@dataclass(frozen=True)
class SequentialRule:
    """A stopping rule with a false-stop budget. Build one with `sequential_rule`."""

    threshold: float
    false_stop_every: float
    boundary: Boundary = field(repr=False, compare=False)
    allowance: int = 0
    ceiling: float | None = None
    per_unit: bool = False

    @cached_property
    def criterion(self) -> Criterion:
        return Criterion(
            self.boundary, self.allowance, self.ceiling if self.allowance else None, law(self.per_unit)
        )

    @property
    def longest(self) -> int:
        """The most items in a stretch, and so all the history that a look needs."""
        return self.criterion.longest

    @property
    def chance(self) -> float:
        """The exact chance that a given item ends a signalling stretch, at the threshold rate.

        Per unit it is only an upper bound: the budget's.
        """
        return self.criterion.chance

    def first_stop(self, results: ArrayLike) -> int | None:
        """Return how many `results` (1 for a defect, else 0) are read when the rule first stops, or None.

        Per unit, a result is the number of defects on one unit.
        """
        if self.per_unit:
            stops = self.stops(results, np.ones(np.shape(results), np.int64), most=1)
            return stops[0] + 1 if stops else None
        at = np.flatnonzero(checked_flags("results", results))
        order = np.arange(len(at))
        end = first_signal(self.criterion, DefectRows(at, at + 1, order, order + 1, np.zeros(len(at))), order)
        return None if end is None else int(at[end]) + 1

    def scan(
        self,
        defects: ArrayLike,
        inspected: ArrayLike,
        fresh: ArrayLike | None = None,
        *,
        runs: ArrayLike | None = None,
    ) -> Scan:
        """Judge one machine's rows, items or lots, given in production order.

        Only stretches that hold a `fresh` row (by default, any row) are checked, and the first row
        that ends a signalling one is reported. Supply `longest` items on both sides of the fresh rows,
        where they exist. A row with nothing inspected marks a voided row: it counts for nothing, but
        when it is fresh the stretches across it are checked again. `runs` marks the rows that stand
        for that many good single items rather than for one lot.
        Returns: `Scan`, which says whether there is a `signal`, and gives the `stretch` behind it.

        >>> scan = sequential_rule(0.02, 600_000).scan([1, 0, 9, 0], [1, 900, 20, 50])
        >>> scan.signal, scan.stretch.start, scan.stretch.defects, scan.stretch.inspected
        (True, 2, 9, 20)
        """
        bad, sizes = checked_rows(defects, inspected, self.per_unit)
        is_fresh = None if fresh is None else checked_flags("fresh", fresh, len(bad))
        is_run = checked_runs(runs, bad)
        at = np.flatnonzero(bad > 0)
        if not len(at):
            return Scan(False, None, None)

        rows = self._defect_rows(bad, sizes, is_run, at)
        latest_start = _latest_starts(at, is_fresh)
        end = first_signal(self.criterion, rows, latest_start)
        if end is None:
            return Scan(False, self._nearest_miss(rows, at), None)
        return self._evidence(rows, at, end, int(latest_start[end]))

    def stops(
        self,
        defects: ArrayLike,
        inspected: ArrayLike,
        *,
        runs: ArrayLike | None = None,
        most: int | None = None,
    ) -> list[int]:
        """Return the rows that stop the machine, if counting starts again after each; at `most` so many.

        >>> sequential_rule(0.02, 600_000).stops([1] * 12, [1] * 12)
        [4, 9]
        """
        bad, sizes = checked_rows(defects, inspected, self.per_unit)
        is_run, through = checked_runs(runs, bad), np.cumsum(sizes)
        found: list[int] = []
        restart, judged, block = 0, 0, _FIRST_BLOCK
        while judged < len(bad) and len(found) != most:
            first = max(restart, int(np.searchsorted(through, through[judged] - self.longest)))
            part = slice(first, judged + max(block, judged - first))
            at = np.flatnonzero(bad[part])
            rows = self._defect_rows(bad[part], sizes[part], None if is_run is None else is_run[part], at)
            end = first_signal(self.criterion, rows, np.where(first + at < judged, -1, np.arange(len(at))))
            if end is None:
                judged, block = part.stop, min(4 * block, _LARGEST_BLOCK)
            else:
                found.append(first + int(at[end]))
                restart, judged, block = found[-1] + 1, found[-1] + 1, _FIRST_BLOCK
        return found

    def _defect_rows(self, defects: Ints, sizes: Ints, runs: Bools | None, at: Ints) -> DefectRows:
        through = np.cumsum(sizes)
        level = np.zeros(len(at))
        is_lot = self.criterion.are_lots(sizes[at])
        if is_lot.any():
            lots = at[is_lot]
            stretches = _stretches_ending_at(lots, sizes, through, runs, self.longest)
            level[is_lot] = lot_levels(self.criterion, self.false_stop_every, sizes[lots], stretches)
        found = np.cumsum(defects[at])
        return DefectRows(through[at] - sizes[at], through[at], found - defects[at], found, level)

    def _stretches_to(self, rows: DefectRows, end: int) -> tuple[Ints, Ints, Ints, Floats, Bools]:
        """The start, defects, items and level of every stretch to `end`, and whether it signals."""
        starts = np.arange(rows.earliest_start(np.array([end]), self.longest)[0], end + 1)
        defects, items = rows.counts(starts, end)
        levels = self.criterion.levels(defects - self.allowance, float(rows.lot_level[end]))
        signals = signalling(self.criterion, rows, starts, np.full_like(starts, end))
        return starts, defects, items, levels, signals

    def _evidence(self, rows: DefectRows, at: Ints, end: int, latest_start: int) -> Scan:
        starts, defects, items, levels, signals = self._stretches_to(rows, end)
        log_tails = self.criterion.law.log_upper_tail(defects, items, self.threshold)
        if latest_start == end and above_ceiling(self.criterion, rows, np.array([end]))[0]:
            best, set_aside, ceiling = len(starts) - 1, 0, self.ceiling
            levels = self.criterion.levels(defects, float(rows.lot_level[end]))
        else:
            eligible = np.flatnonzero(signals & (starts <= latest_start))
            set_aside, ceiling = self.allowance, None
            counted = self.criterion.law.log_upper_tail(
                defects[eligible] - set_aside, items[eligible], self.threshold
            )
            best = int(eligible[counted.argmin()])
        plausible = min(best, int((log_tails <= log_tails.min() + _CONTAINMENT_REACH).argmax()))
        limit = float(self.criterion.law.lower_limit(defects[best] - set_aside, items[best], levels[best]))
        # The inverse is less precise than the tail.
        limit = max(limit, math.nextafter(ceiling or self.threshold, 1))
        stretch = _stretch(at[starts[best]], at[end], items[best], defects[best], limit, levels[best])
        return Scan(True, replace(stretch, set_aside=set_aside, ceiling=ceiling), int(at[starts[plausible]]))

    def _nearest_miss(self, rows: DefectRows, at: Ints) -> Stretch | None:
        starts, defects, items, levels, signals = self._stretches_to(rows, len(at) - 1)
        if signals.any():
            return None
        counted = np.maximum(defects - self.allowance, 0)
        if counted.any():
            best, limit = _highest_limit(counted, items, levels, self.criterion.law)
        else:  # every limit is 0, so show the stretch that has used most of the allowance
            best, limit = int(np.argmax(defects - items * self.threshold)), 0.0
        limit = min(limit, self.threshold)  # a tie with the threshold may round above it
        stretch = _stretch(at[starts[best]], at[-1], items[best], defects[best], limit, levels[best])
        return replace(stretch, set_aside=min(self.allowance, stretch.defects))


def sequential_rule(
    threshold: float,
    false_stop_every: float,
    allowance: int = 0,
    ceiling: float | None = None,
    *,
    per_unit: bool = False,
) -> SequentialRule:
    """The rule that stops falsely at most once in `false_stop_every` items, on average.

    That holds for independent items whose defect rate is at or below `threshold`, for any schedule
    of looks. A threshold of 0 stops on the first defect. Rules are cached.
    Parameters: `allowance`, the defects that are set aside from each stretch before its limit is taken;
        `ceiling`, a rate: a lot whose own lower limit exceeds it stops, whatever the allowance.
        With `per_unit` the limits are Poisson ones, and every row is judged as a lot.
    Returns: `SequentialRule`, whose `first_stop` judges single items and whose `scan` judges rows.

    >>> rule = sequential_rule(0.02, 600_000)
    >>> rule.first_stop([0] * 1000 + [1] * 10), rule.first_stop(([0] * 49 + [1]) * 1000)
    (1005, None)
    >>> sequential_rule(0.02, 600_000, allowance=20).first_stop([1] * 100)
    28
    """
    counts, highest = law(per_unit), _MOST_PER_UNIT if per_unit else _HIGHEST_THRESHOLD
    rate, budget = counts.rate("threshold", threshold), _checks.numbers("false_stop_every", false_stop_every)
    if rate != 0 and not _LOWEST_THRESHOLD <= rate <= highest:
        raise ValueError(f"threshold is {rate}, but must be 0, or from {_LOWEST_THRESHOLD} to {highest}.")
    items = _checks.single("false_stop_every", budget)
    if not 1 <= items <= _LARGEST_BUDGET:
        raise ValueError(f"false_stop_every is {items:g}, but must be from 1 to {_LARGEST_BUDGET:g} items.")
    allowance = _checks.count("allowance", allowance)
    if allowance > LARGEST_ALLOWANCE:
        raise ValueError(f"allowance is {allowance}, but must be at most {LARGEST_ALLOWANCE}.")
    if allowance and rate == 0:
        raise ValueError(f"allowance is {allowance}, but must be 0: a threshold of 0 tolerates no defect.")
    if ceiling is not None and not rate < (ceiling := counts.rate("ceiling", ceiling)) < counts.highest:
        below = "" if per_unit else " and below 1"
        raise ValueError(f"ceiling is {ceiling}, but must be above the threshold ({rate}){below}.")
    return _cached_rule(rate, int(items) if items.is_integer() else items, allowance, ceiling, per_unit)


@lru_cache(maxsize=4096)
def _cached_rule(
    threshold: float, budget: float, allowance: int, ceiling: float | None, per_unit: bool
) -> SequentialRule:
    if per_unit:
        boundary = Boundary(
            threshold, 1, np.zeros(1), np.zeros(1, np.int64), 1 / budget if threshold else 0.0
        )
    else:
        boundary = _cached_boundary(threshold, budget)
    return SequentialRule(threshold, budget, boundary, allowance, ceiling, per_unit)


_cached_boundary = lru_cache(maxsize=4096)(budget_boundary)


def _highest_limit(defects: Ints, items: Ints, levels: Floats, counts: Law) -> tuple[int, float]:
    """Which stretch has the highest lower limit, and that limit."""
    # Inverting every tail is slow. Guess with Wilson's limit, then invert only what beats the guess.
    z = -special.ndtri(levels)
    spread = z * np.sqrt(defects * counts.q(defects / items) + z * z / 4)
    guess = np.argmax(np.where(defects > z * z, defects + z * z / 2 - spread, 0) / (items + z * z))
    floor = counts.lower_limit(defects[guess], items[guess], levels[guess])
    beats = counts.upper_tail(defects, items, floor) < levels
    beats[guess] = True
    rivals = np.flatnonzero(beats)
    limits = counts.lower_limit(defects[rivals], items[rivals], levels[rivals])
    return int(rivals[limits.argmax()]), float(limits.max())


def _latest_starts(at: Ints, fresh: Bools | None) -> Ints:
    """For each defect row, the last one from which a stretch to it holds a fresh row, or -1."""
    if fresh is None:
        return np.arange(len(at))
    fresh_rows = np.append(-1, np.flatnonzero(fresh))
    last_fresh = fresh_rows[np.searchsorted(fresh_rows, at, side="right") - 1]
    return np.searchsorted(at, last_fresh, side="right") - 1


def _stretches_ending_at(lots: Ints, sizes: Ints, through: Ints, runs: Bools | None, longest: int) -> Ints:
    """K: the rows within `longest` items of each lot's end. Each item of a run counts as a row.

    Rows without a defect count too, because a lot's level must not depend on the results.
    """
    before = through - sizes
    reach = through[lots] - longest
    first = np.minimum(np.searchsorted(before, reach), lots)
    weights = np.minimum(sizes, 1) if runs is None else np.where(runs, sizes, np.minimum(sizes, 1))
    total = np.cumsum(weights)
    stretches: Ints = total[lots] - total[first] + weights[first]
    if runs is not None:
        cut_run = (first > 0) & runs[first - 1]
        stretches += np.where(cut_run, np.maximum(before[first] - reach, 0), 0)
    return stretches


def _stretch(start: int, end: int, items: int, defects: int, limit: float, level: float) -> Stretch:
    return Stretch(int(start), int(end), int(items), int(defects), limit, float(level))
