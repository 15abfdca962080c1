"""Notices a file that is sorted by result, whose runs of defects would look like a machine going bad."""

import math

import numpy as np
from numpy.typing import NDArray

from sqc.model import Batch, Ints, name_key
from sqc.readers.faults import Remark, shown

_CHANCE = math.log(1e-4)  # an order this unlikely in a steady process is taken for sorting
_FEWEST = 3  # defects, and good items, below which a run means nothing


class SortDetector:
    """Follows each machine's results. It gives up if rows have distinct times, which restore their order."""

    def __init__(self, active: bool) -> None:
        self._active = active
        self._coarse = True  # no row has a time of day
        self._names: dict[str, str] = {}
        self._tallies: dict[str, Ints] = {}
        self._last: dict[str, tuple[int, int]] = {}

    def see(self, batch: Batch) -> None:
        if not self._active or not len(batch):
            return
        at = np.zeros(len(batch), np.int64) if batch.at is None else batch.at
        self._coarse &= batch.at is None or (batch.date_only is not None and bool(batch.date_only.all()))
        if not self._coarse and len(batch) > 100 and np.count_nonzero(at[1:] == at[:-1]) < len(batch) / 5:
            self._active = False
            return
        keys: dict[str, int] = {}
        for name in batch.machine.values:
            self._names.setdefault(name_key(name), name)
        numbers = [keys.setdefault(name_key(name), len(keys)) for name in batch.machine.values]
        codes = np.array(numbers, np.uint16)[batch.machine.codes]
        order = np.argsort(codes, kind="stable")
        for key, rows in zip(keys, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True):
            self._follow(key, batch.defects[rows].astype(np.int8), at[rows])

    def _follow(self, key: str, results: NDArray[np.int8], at: Ints) -> None:
        own = [len(results), np.count_nonzero(results)]
        if key in self._last:
            results, at = np.append(np.int8(self._last[key][0]), results), np.append(self._last[key][1], at)
        self._last[key] = int(results[-1]), int(at[-1])
        step, tied = np.diff(results), at[1:] == at[:-1]
        changed = step != 0
        kinds = (changed, changed & (at[1:] > at[:-1]), tied, tied & (step > 0), tied & (step < 0))
        tally = np.array([*own, *map(np.count_nonzero, kinds)], np.int64)
        self._tallies[key] = self._tallies.get(key, 0) + tally

    def remarks(self) -> list[Remark]:
        found = [key for key, tally in self._tallies.items() if self._is_sorted(*tally.tolist())]
        if not self._active or not found:
            return []
        why = (
            f"the rows look sorted by result: the defects of {shown(self._names[found[0]])} stand together, "
            "which can cause false stops. Set `ordered` to false if the rows are not in production order, "
            "or to true if they are."
        )
        return [Remark(None, why, "ordered", False)]

    def _is_sorted(
        self, items: int, defects: int, changes: int, later: int, ties: int, up: int, down: int
    ) -> bool:
        """Judge the counts of neighbouring rows: `changes` of result, those that came with a `later` time,
        `ties` in time, and the ties where the result went `up` to defective or `down` to good."""
        if min(defects, items - defects) < _FEWEST:
            return False
        shared = ties / items
        if changes == 1:  # sorted as a whole, unless the results changed as time went on
            orders = math.lgamma(items + 1) - math.lgamma(defects + 1) - math.lgamma(items - defects + 1)
            return not later and (self._coarse or shared > 0.5) and math.log(2) - orders < _CHANCE
        # Sorted within each day or shift: among rows of one time, the result only ever changes one way.
        one_way = up + down if min(up, down) == 0 else 0
        return one_way > 1 and defects > one_way and one_way * math.log(1 - shared) < _CHANCE
