"""A line's past as tuning sees it: each stream's judged lots, less those that are not ordinary production."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from sqc.model import Bools, Flag, Ints, StreamKey, Window, from_micros, to_micros
from sqc.model.startup import startup_rows
from sqc.model.tuning import LeftOutPeriod, Period
from sqc.monitoring.tuning.packed import Packed, PackedHistory
from sqc.settings import Monitor
from sqc.stats import bursts
from sqc.stats.laws import law
from sqc.stats.resampling import History
from sqc.stats.sequential_search import limit_exceeds

_CAUSES = ("fault", "above_threshold", "above_ceiling", "lasting_rise")
_KEPT, _FAULT, _ABOVE_THRESHOLD, _ABOVE_CEILING, _LASTING_RISE = range(5)
_TYPICAL_STRETCHES = 50  # a lot's level depends on the allowance, which is not yet known


@dataclass(frozen=True)
class Fault:
    """A period that a person names as a fault: times, or item numbers from 1. Both ends are included."""

    start: datetime | int
    end: datetime | int
    machine: str | None = None
    name: str = ""  # as it was written


@dataclass(frozen=True, eq=False)
class PastStream:
    """One stream's lots. `causes` says why each is left out, or that it is kept."""

    key: StreamKey
    whole: History
    _at: Packed
    _timed: Packed
    _causes: Packed

    @classmethod
    def of(cls, window: Window, threshold: float) -> "PastStream":
        rows, firsts = window.rows, window.rows.lot_starts()
        whole = PackedHistory(
            np.add.reduceat(rows.defects, firsts),
            np.add.reduceat(rows.inspected, firsts),
            threshold,
            rows.per_unit,
        )
        timed = (rows.flags[firsts] & Flag.NO_TIME) == 0
        at, causes = Packed(rows.at[firsts], rising=True), Packed(np.full(len(firsts), _KEPT))
        return cls(window.key, whole, at, Packed(timed), causes)

    @property
    def at(self) -> Ints:
        return self._at()

    @property
    def timed(self) -> Bools:
        return self._timed() > 0

    @property
    def causes(self) -> Ints:
        return self._causes()

    def kept(self) -> History | None:
        return self._kept

    @cached_property
    def _kept(self) -> History | None:
        if (kept := self.causes == _KEPT).all():
            return self.whole
        return PackedHistory.of(self.whole[kept]) if kept.any() else None

    def _with(self, causes: Ints) -> "PastStream":
        return replace(self, _causes=Packed(causes))

    def within(self, fault: Fault) -> Bools:
        if fault.machine is not None and StreamKey(fault.machine) != self.key.whole:
            return np.zeros(len(self.at), bool)
        if isinstance(fault.start, datetime) and isinstance(fault.end, datetime):
            return self.timed & (self.at >= to_micros(fault.start)) & (self.at <= to_micros(fault.end))
        through = np.cumsum(self.whole.inspected)
        assert isinstance(fault.start, int) and isinstance(fault.end, int)
        return np.asarray((through >= fault.start) & (through - self.whole.inspected < fault.end))

    def without_faults(self, faults: Sequence[Fault]) -> "PastStream":
        """Leave out the named faults, and then the worst runs until the rate is within the threshold."""
        causes = self.causes
        for fault in faults:
            causes[self.within(fault)] = _FAULT
        named = self._with(causes)
        rest = named.kept()
        return named.without_runs([] if rest is None else bursts.runs_above_threshold(rest), _ABOVE_THRESHOLD)

    def without_runs(self, runs: Sequence[slice], cause: int) -> "PastStream":
        """The `runs` count kept rows only."""
        causes, places = self.causes, np.flatnonzero(self.causes == _KEPT)
        for run in runs:
            causes[places[run]] = cause
        return self._with(causes)

    def worst_lot(self) -> float:
        """The highest defect rate of a lot that is in no named fault."""
        lots = self.whole.lots & (self.causes != _FAULT)
        return float((self.whole.defects[lots] / self.whole.inspected[lots]).max(initial=0))

    def lots_above_ceiling(self) -> int:
        return int((self.causes == _ABOVE_CEILING).sum())

    def above(self, ceiling: float, budget: int) -> Bools:
        """The kept lots that this ceiling would stop."""
        sizes = self.whole.inspected
        levels = np.minimum(sizes / (_TYPICAL_STRETCHES * budget), 0.05) * self.whole.lots
        return limit_exceeds(
            self.whole.defects, sizes, ceiling, levels * (self.causes == _KEPT), law(self.whole.per_unit)
        )

    def without_lots_above(self, ceiling: float, budget: int) -> "PastStream":
        """These lots stop whatever the allowance, so it need not cover them."""
        return self._with(np.where(self.above(ceiling, budget), _ABOVE_CEILING, self.causes))

    def left_out(self) -> Iterator[LeftOutPeriod]:
        firsts = np.flatnonzero(np.diff(causes := self.causes, prepend=-1))
        columns = self._columns()
        for first, after in zip(firsts.tolist(), [*firsts[1:].tolist(), len(causes)], strict=True):
            if cause := causes[first]:
                yield LeftOutPeriod(**self._period(first, after - 1, *columns), cause=_CAUSES[cause - 1])

    def worst_kept(self) -> tuple[float, Period] | None:
        """The run of kept rows with the most defects in excess of the threshold, and that excess."""
        kept, whole = self.causes == _KEPT, self.whole[:]
        # A row that was left out must end a run, so it counts as enough good items to cancel any.
        barrier = min(int(whole.defects.sum() / whole.threshold) + 1, 10**15)
        apart = History(whole.defects * kept, np.where(kept, whole.inspected, 0), whole.threshold)
        apart.inspected[np.flatnonzero(np.diff(kept, prepend=True) & ~kept)] = barrier
        for run, excess in bursts.worst_runs(apart):
            return excess, Period(**self._period(run.start, run.stop - 1, *self._columns()))
        return None

    def _columns(self) -> tuple[Ints, Ints, Ints, Bools]:
        """The running totals of items and of defects, the times, and which rows have one."""
        items, defects = (np.append(0, np.cumsum(own)) for own in (self.whole.inspected, self.whole.defects))
        return items, defects, self.at, self.timed

    def _period(
        self, first: int, last: int, items: Ints, defects: Ints, at: Ints, timed: Bools
    ) -> dict[str, Any]:
        return self.key.fields | {
            "start": from_micros(at[first]) if timed[first] else None,
            "end": from_micros(at[last]) if timed[last] else None,
            "first_item": int(items[first]) + 1,
            "last_item": int(items[last + 1]),
            "inspected": int(items[last + 1] - items[first]),
            "defects": int(defects[last + 1] - defects[first]),
        }


def streams(
    monitor: Monitor, machines: Iterable[Window], faults: Sequence[Fault], keep_rises: bool = False
) -> list[PastStream]:
    """The streams that the monitor judges. Those with a threshold of 0 take no allowance, and are absent."""
    found = []
    for machine in machines:
        rows = machine.rows[~startup_rows(machine.rows, monitor.startup, machine.part_names)]
        judged = replace(machine, rows=rows)
        for window in judged.streams(monitor.by_part):
            if len(window.rows) and (threshold := monitor.threshold_for(window.key)):
                found.append(PastStream.of(window, threshold).without_faults(faults))
    if keep_rises:
        return found
    rises = iter(bursts.lasting_rises(kept(found)))
    return [own if own.kept() is None else own.without_runs(next(rises), _LASTING_RISE) for own in found]


def kept(past: Sequence[PastStream]) -> list[History]:
    return [history for stream in past if (history := stream.kept()) is not None]


def runs_above_threshold(past: Sequence[PastStream]) -> list[History]:
    """The runs that were left out to bring their streams within the threshold."""
    found = []
    for stream in past:
        edges = np.flatnonzero(np.diff(stream.causes == _ABOVE_THRESHOLD, prepend=False, append=False))
        whole = stream.whole[:]
        for first, after in edges.reshape(-1, 2).tolist():
            found.append(PackedHistory.of(whole[first:after]))
    return found


def startup_items(monitor: Monitor, machines: Sequence[Window]) -> int:
    if monitor.startup is None:
        return 0
    marked = (own.rows.inspected[startup_rows(own.rows, monitor.startup, own.part_names)] for own in machines)
    return sum(int(own.sum()) for own in marked)
