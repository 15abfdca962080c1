"""A long series made from a short history, in blocks of consecutive rows, so that its bursts survive.

This is the circular block bootstrap. Good single items are kept only as counts, so they cost nothing.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sqc.stats._checks import Bools, Ints
from sqc.stats.sequential import sequential_rule

_FEWEST_ROWS, _DEFECTS_IN_BLOCK = 8, 20
# Blocks double while that raises the variance per row by this factor, which shows a slowly moving rate.
_STILL_GROWING = 1.25
_FEWEST_BLOCKS = 4  # a history must hold so many of the longer blocks for their variance to mean anything


class Series(NamedTuple):
    """Rows as `SequentialRule.stops` takes them. Each of `runs` stands for that many good single items."""

    defects: Ints
    inspected: Ints
    runs: Bools

    @classmethod
    def of(cls, good_before: Ints, defects: Ints, inspected: Ints) -> "Series":
        """Rows that each follow so many good single items."""
        bad = np.column_stack([np.zeros_like(defects), defects]).ravel()
        sizes = np.column_stack([good_before, inspected]).ravel()
        used = sizes > 0
        return cls(bad[used], sizes[used], np.tile([True, False], len(defects))[used])


@dataclass(frozen=True, eq=False)
class History:
    """The rows of one machine, or of one of its parts, in production order, with their threshold."""

    defects: Ints
    inspected: Ints
    threshold: float
    per_unit: bool = False

    def __getitem__(self, which: slice | Bools) -> "History":
        return History(self.defects[which], self.inspected[which], self.threshold, self.per_unit)

    @property
    def lots(self) -> Bools:
        """The rows that can have several defects, and so can pass a ceiling."""
        return self.inspected > (0 if self.per_unit else 1)

    @cached_property
    def items(self) -> int:
        return int(self.inspected.sum())

    @cached_property
    def rate(self) -> float:
        return int(self.defects.sum()) / self.items

    @property
    def excess(self) -> float:
        """The defects beyond those that the threshold expects."""
        return (self.rate - self.threshold) * self.items

    def stops(self, false_stop_every: float, allowance: int = 0, ceiling: float | None = None) -> int:
        """How often the sequential rule stops in these rows, with a look after each."""
        defects, inspected, runs = self.series
        rule = sequential_rule(self.threshold, false_stop_every, allowance, ceiling, per_unit=self.per_unit)
        return len(rule.stops(defects, inspected, runs=runs))

    @cached_property
    def _held(self) -> Ints:
        """The rows that are not good single items."""
        return np.flatnonzero((self.defects > 0) | (self.inspected > 1))

    @cached_property
    def series(self) -> Series:
        held = self._held
        return Series.of(np.diff(held, prepend=-1) - 1, self.defects[held], self.inspected[held])

    @cached_property
    def block(self) -> int:
        """The rows in a block. The history must have a defect."""
        rows = len(self.defects)
        block = max(_FEWEST_ROWS, math.ceil(_DEFECTS_IN_BLOCK * rows / self.defects.sum()))
        excess = np.append(0, np.cumsum(self.defects - self.rate * self.inspected))[:-1]

        def variance_per_row(length: int) -> float:
            # The whole history's excess is 0, which pulls the variance of long blocks down by this factor.
            return float(np.mean((np.roll(excess, -length) - excess) ** 2)) / length / (1 - length / rows)

        while 2 * block * _FEWEST_BLOCKS <= rows and variance_per_row(
            2 * block
        ) > _STILL_GROWING * variance_per_row(block):
            block *= 2
        return min(block, max(rows // 2, 1))

    @property
    def cost(self) -> float:
        """The rows and blocks that a resample as long as the history has to hold."""
        return len(self._held) + len(self.defects) / self.block if self.rate else 0.0

    def resampled(self, times: float, rng: np.random.Generator) -> Series:
        """About `times` the history, and at least one block."""
        rows, block, held = len(self.defects), self.block, self._held
        starts = rng.integers(rows, size=max(round(times * rows / block), 1))
        twice = np.append(held, held + rows)
        first, after = np.searchsorted(twice, starts), np.searchsorted(twice, starts + block)
        counts = after - first
        taken = twice[np.arange(counts.sum()) + np.repeat(after - np.cumsum(counts), counts)]
        places = taken + np.repeat(np.arange(len(starts)) * block - starts, counts)
        taken %= rows
        return Series.of(np.diff(places, prepend=-1) - 1, self.defects[taken], self.inspected[taken])
