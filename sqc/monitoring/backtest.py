"""A monitor run over past rows, as if they had come in order and each stop had been released at once.

Every stop is `decide`'s own. The work here is to pass over the looks at which it cannot stop anything.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from sqc import stats
from sqc.errors import UsageError
from sqc.model import Bools, Flag, Ints, MachineResult, Trail, Window, from_micros, to_micros
from sqc.model.backtest import BacktestStop, Hold, LimitPoint
from sqc.monitoring.decision import decide, reach
from sqc.monitoring.timeline import MICROSECOND, Timeline, counted, slots
from sqc.settings import Monitor

# Rows or looks are taken in blocks that start small after a stop, because the next may be near.
_FIRST_BLOCK, _LARGEST_BLOCK = 256, 1 << 18
_MARGIN = 1.001  # a look this close to a stop is left to `decide`
_POINTS, _ROWS_FOR_POINTS = 240, 20_000_000


class Backtester:
    """`histories` hold all their rows, and none is empty.

    Looks follow the schedule, unless `look_every` gives a number of items or the rows have no times.
    """

    def __init__(
        self, monitor: Monitor, histories: Sequence[Window], zone: ZoneInfo, look_every: int | None = None
    ) -> None:
        self.timed = not all((history.rows.flags & Flag.NO_TIME).all() for history in histories)
        self.scheduled = self.timed and look_every is None
        if self.scheduled:
            looks = [slots(history.rows.at, monitor, zone) for history in histories]
        else:
            looks = counted(histories, look_every)
            if isinstance(monitor.window, timedelta) and monitor.rule == "window":
                raise UsageError(
                    "A window that is a duration needs rows with times and looks on a schedule. "
                    "Give a number of items, as in --set window=1000."
                )
        self._monitor, self._zone = monitor, zone
        self._tracks = [Timeline.of(history, own) for history, own in zip(histories, looks, strict=True)]
        # For each track, the looks that stopped it.
        self._released: list[list[int]] = [[] for _ in histories]
        found = self._by_window() if monitor.rule == "window" else self._by_stretch()
        self._stops = sorted(found, key=lambda entry: entry[:2])
        self.stops = [stop for _, _, stop in self._stops]

    def levels(self, index: int) -> list[LimitPoint]:
        """One history's lower limit at its stops, and at a sample of its other looks."""
        track = self._tracks[index]
        sequential = self._monitor.rule == "sequential"
        span = reach(self._monitor, track.history.part) if sequential else self._monitor.window
        cost = min(len(track.rows), span) if isinstance(span, int) else 1
        sample = np.linspace(0, len(track.rows) - 1, int(np.clip(_ROWS_FOR_POINTS // cost, 24, _POINTS)))
        found = {
            look: LimitPoint(at=stop.at, item=stop.item, lower_limit=stop.lower_limit)
            for look, stopped, stop in self._stops
            if stopped == index
        }
        for look in set(track.looks[sample.astype(np.int64)].tolist()) - found.keys():
            seen = int(track.seen(look))
            if sequential:
                result = self._look_at_stretches(track, self._restart(index, look), seen, seen)
            else:
                result = self._look_at_windows(look)[index]
            at, item = self._time(track, look, seen), int(track.items[seen])
            found[look] = LimitPoint(at=at, item=item, lower_limit=result.lower_limit)
        return [found[look] for look in sorted(found)]

    def _restart(self, index: int, look: int) -> int:
        """The first row that counts at a look: the one after the last stop before it."""
        released = self._released[index]
        earlier = bisect_left(released, look)
        return int(self._tracks[index].seen(released[earlier - 1])) if earlier else 0

    def _by_stretch(self) -> Iterator[tuple[int, int, BacktestStop]]:
        """The rule names the same item however rows are batched, so many looks are judged as one."""
        for index, track in enumerate(self._tracks):
            restart, judged, block = 0, 0, _FIRST_BLOCK
            while judged < len(track.rows):
                seen = int(track.seen(track.looks[min(judged + block, len(track.rows)) - 1]))
                result = self._look_at_stretches(track, restart, judged, seen)
                if result.signal:
                    assert result.stretch is not None
                    look = int(track.looks[_place(track, result.stretch.end, result.stretch.last_row)])
                    yield self._stop(index, look, result)
                    restart = judged = int(track.seen(look))
                    block = _FIRST_BLOCK
                else:
                    largest = max(_LARGEST_BLOCK, reach(self._monitor, track.history.part))
                    judged, block = seen, min(4 * block, largest)

    def _look_at_stretches(self, track: Timeline, restart: int, judged: int, seen: int) -> MachineResult:
        context = reach(self._monitor, track.history.part) + 1
        if judged == seen:  # the limit is then that of a stretch to the last defect, which lies further back
            context *= 2
        first = max(restart, int(track.back(judged, context)))
        rows = track.rows[first:seen]
        window = replace(track.history, rows=rows, trail=Trail(rows, np.arange(first, seen) >= judged))
        return decide(self._monitor, [window], advise=False).machines[0]

    def _by_window(self) -> Iterator[tuple[int, int, BacktestStop]]:
        """The machines share α, so they are judged together."""
        looks = self._changes()
        done, block, extra = 0, _FIRST_BLOCK, np.empty(0, np.int64)
        while len(batch := np.union1d(extra, looks[done : done + block])):
            done, block, extra = done + block, min(4 * block, _LARGEST_BLOCK // 8), extra[:0]
            for look in batch[self._may_stop(batch)].tolist():
                signals = [
                    (n, result) for n, result in enumerate(self._look_at_windows(look)) if result.signal
                ]
                if signals:
                    yield from [self._stop(index, look, result) for index, result in signals]
                    # A released machine has no items and takes no share of α, which may stop another.
                    extra = np.array([look + 1])
                    extra = slots(extra, self._monitor, self._zone) if self.scheduled else extra
                    extra = extra[extra <= looks[-1]]
                    done, block = int(np.searchsorted(looks, look, "right")), _FIRST_BLOCK
                    break

    def _changes(self) -> Ints:
        """The looks at which a window gains a row or, being a duration, loses one."""
        looks = np.unique(np.concatenate([_distinct(track.looks) for track in self._tracks]))
        if isinstance(window := self._monitor.window, timedelta):
            for track in self._tracks:
                gone = _distinct(slots(track.rows.at + window // MICROSECOND + 1, self._monitor, self._zone))
                looks = np.union1d(looks, gone[gone <= looks[-1]])
        return looks

    def _bounds(self, index: int, looks: Ints) -> tuple[Ints, Ints]:
        """The first row of a window, and the one after its last, at looks with no stop among them."""
        track, window = self._tracks[index], self._monitor.window
        ends = track.seen(looks)
        if isinstance(window, timedelta):
            starts = np.searchsorted(track.rows.at, looks - window // MICROSECOND)
        else:
            starts = track.back(ends, window)
        return np.minimum(np.maximum(starts, self._restart(index, int(looks[0]))), ends), ends

    def _may_stop(self, looks: Ints) -> Bools:
        """False for the looks at which no lower limit comes close to its threshold."""
        machines, least = np.zeros(len(looks), np.int64), np.full(len(looks), np.inf)
        for index, track in enumerate(self._tracks):
            if track.looks[0] > looks[-1]:
                continue
            starts, ends = self._bounds(index, looks)
            items, defects = (
                track.items[ends] - track.items[starts],
                track.defects[ends] - track.defects[starts],
            )
            machines += items > 0
            if (some := defects > 0).any():
                threshold = self._monitor.threshold_for(track.history.part)
                least[some] = np.minimum(least[some], stats.upper_tail(defects[some], items[some], threshold))
        sharing, which = np.unique(np.maximum(machines, 1), return_inverse=True)
        errors = np.array(
            [_error(self._monitor.alpha, self._monitor.adjustment, n) for n in sharing.tolist()]
        )
        return np.asarray(least <= errors[which] * _MARGIN)

    def _look_at_windows(self, look: int) -> list[MachineResult]:
        windows = []
        for index, track in enumerate(self._tracks):
            (start,), (end,) = self._bounds(index, np.array([look]))
            windows.append(replace(track.history, rows=track.rows[start:end]))
        return decide(self._monitor, windows, advise=False).machines

    def _stop(self, index: int, look: int, result: MachineResult) -> tuple[int, int, BacktestStop]:
        assert result.containment is not None and result.lower_limit is not None
        self._released[index].append(look)
        track, evidence = self._tracks[index], result.stretch or result
        first, seen = (
            _place(track, result.containment.start, result.containment.first_row),
            int(track.seen(look)),
        )
        hold = Hold(
            start=result.containment.start if self.timed else None,
            item=int(track.items[first]) + 1,
            inspected=int(track.items[seen] - track.items[first]),
            defects=int(track.defects[seen] - track.defects[first]),
        )
        stop = BacktestStop(
            machine=result.machine,
            part=result.part,
            at=self._time(track, look, seen),
            item=int(track.items[seen]),
            defects=evidence.defects,
            inspected=evidence.inspected,
            lower_limit=result.lower_limit,
            threshold=result.threshold,
            containment=hold,
        )
        return look, index, stop

    def _time(self, track: Timeline, look: int, seen: int) -> datetime | None:
        return from_micros(look if self.scheduled else track.rows.at[seen - 1]) if self.timed else None


def _place(track: Timeline, at: datetime, row: int) -> int:
    """The index of a row, from its time and its id."""
    first, after = np.searchsorted(track.rows.at, [to_micros(at), to_micros(at) + 1]).tolist()
    return int(first + np.searchsorted(track.rows.id[first:after], row))


def _distinct(ordered: Ints) -> Ints:
    return np.asarray(ordered[np.append(True, ordered[1:] != ordered[:-1])])


@cache
def _error(alpha: float, adjustment: Literal["sidak", "bonferroni"], machines: int) -> float:
    """The share of α that each of so many machines gets."""
    return stats.simultaneous_limits([0] * machines, [1] * machines, 1 - alpha, adjustment=adjustment).error
