"""Simulates how long a machine runs before a rule stops it. Only lots that hold a defect are drawn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sqc.stats._checks import Ints
from sqc.stats.laws import Law

_CALL_COST = 1000  # what one judgement costs, counted in rows
_FEWEST_ROWS, _MOST_ROWS = 64, 1 << 16


@dataclass(frozen=True)
class Machine:
    """A machine that makes equal lots under one rule, and starts with no history after every stop.

    `judge` gets the numbers of the lots that hold defects, counted from 1 at the last stop, their
    defects, and how many of those rows it has seen before. It returns the lot after which it stops.
    """

    lot_size: int
    memory: int  # lots that the rule looks back on
    judge: Callable[[Ints, Ints, int], int | None]
    law: Law
    row_cost: float = 1.0


class Simulation:
    """Runs machines until its effort is used. Effort counts rows, not time, so results can be repeated."""

    def __init__(self, machine: Machine, effort: float, rng: np.random.Generator) -> None:
        self._machine, self._effort, self._rng = machine, effort, rng
        self._rows_per_run = _FEWEST_ROWS
        self.lengths: list[int] = []  # items to each stop
        self.unfinished = 0  # items of a last run that had not stopped

    def run(self, rate: float, healthy_rate: float, healthy_lots: int) -> bool:
        """Make `healthy_lots`, then go on at `rate` to the next stop. False once the effort is used."""
        machine = self._machine
        lots, defects = self._healthy(healthy_rate, healthy_lots)
        fault, made, seen, rows = healthy_lots, healthy_lots, 0, self._rows_per_run
        drawn = 0
        while self._effort > 0:
            if seen == len(lots) or made == fault:
                new_lots, new_defects = self._draw(rate, rows)
                lots, defects = np.append(lots, made + new_lots), np.append(defects, new_defects)
                made, drawn, rows = int(lots[-1]), drawn + rows, min(2 * rows, _MOST_ROWS)
            self._effort -= _CALL_COST + machine.row_cost * len(lots)
            stop = machine.judge(lots, defects, seen)
            if stop is None:
                kept = lots > made - machine.memory
                lots, defects = lots[kept], defects[kept]
                seen = len(lots)
            elif stop <= fault:  # a false stop before the fault
                kept = lots > stop
                lots, defects, fault, made = lots[kept] - stop, defects[kept], fault - stop, made - stop
            else:
                self.lengths.append((stop - fault) * machine.lot_size)
                needed = drawn - int((lots > stop).sum())  # size the next run's first draw by this one
                wanted = (self._rows_per_run + needed) * 3 // 5
                self._rows_per_run = min(max(_FEWEST_ROWS, wanted), _MOST_ROWS)
                return self._effort > 0
        self.unfinished = (made - fault) * machine.lot_size if seen else 0
        return False

    def _healthy(self, rate: float, count: int) -> tuple[Ints, Ints]:
        rows = self._rng.binomial(count, self._machine.law.any_defect(self._machine.lot_size, rate))
        lots = np.sort(self._rng.choice(count, rows, replace=False, shuffle=False)) + 1
        return lots, self._defects(rate, rows)

    def _draw(self, rate: float, rows: int) -> tuple[Ints, Ints]:
        gaps = self._rng.geometric(self._machine.law.any_defect(self._machine.lot_size, rate), rows)
        return np.cumsum(gaps), self._defects(rate, rows)

    def _defects(self, rate: float, rows: int) -> Ints:
        return self._machine.law.draw_some(self._rng, self._machine.lot_size, rate, rows)
