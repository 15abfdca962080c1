"""A monitor run over past rows, as if they had come in order and each stop had been released at once.

Every stop comes from `monitoring.decide`. This module only skips the looks at which nothing can stop.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from sqc.errors import UsageError
from sqc.model import Flag, Ints, MachineResult, StreamKey, Trail, Window, from_micros, to_micros
from sqc.model.backtest import BacktestStop, Hold, LimitPoint
from sqc.monitoring import decide, rules
from sqc.monitoring.timeline import MICROSECOND, Timeline, looks_by_count, slots
from sqc.settings import Monitor

# Rows or looks are judged in growing blocks. A stop discards the rest of its block, so blocks restart small.
_FIRST_BLOCK, _LARGEST_BLOCK = 256, 1 << 18
_POINTS, _ROWS_FOR_POINTS = 240, 20_000_000


class Backtester:
    """Finds a monitor's stops in past rows. Each of `histories` holds all of one stream's rows, at least one.

    Looks follow the schedule, unless `look_every` gives a number of items or the rows have no times.
    """

    def __init__(
        self, monitor: Monitor, histories: Sequence[Window], zone: ZoneInfo, look_every: int | None = None
    ) -> None:
        self._rule = rules.of(monitor)
        self._reaches = {history.key: self._rule.reach(history.key) for history in histories}
        by_window = None in self._reaches.values()
        self.timed = not all((history.rows.flags & Flag.NO_TIME).all() for history in histories)
        self.scheduled = self.timed and look_every is None
        if self.scheduled:
            looks = [slots(history.rows.at, monitor, zone) for history in histories]
        else:
            looks = looks_by_count(histories, look_every)
            if isinstance(monitor.window, timedelta) and by_window:
                raise UsageError(
                    "A window that is a duration needs rows with times and looks on a schedule. "
                    "Give a number of items, as in --set window=1000."
                )
        self._monitor, self._zone = monitor, zone
        self._timelines = [Timeline.of(history, own) for history, own in zip(histories, looks, strict=True)]
        # For each timeline, the looks that stopped it.
        self._released: list[list[int]] = [[] for _ in histories]
        found = self._by_window() if by_window else self._by_stretch()
        self._stops = sorted(found, key=lambda entry: entry[:2])
        self.stops = [stop for _, _, stop in self._stops]

    def levels(self, index: int) -> list[LimitPoint]:
        """One history's lower limit at its stops, and at a sample of its other looks."""
        timeline = self._timelines[index]
        reach = self._reaches[timeline.history.key]
        span = self._monitor.window if reach is None else reach
        cost = min(len(timeline.rows), span) if isinstance(span, int) else 1
        sample = np.linspace(0, len(timeline.rows) - 1, int(np.clip(_ROWS_FOR_POINTS // cost, 24, _POINTS)))
        found = {
            look: LimitPoint(at=stop.at, item=stop.item, lower_limit=stop.lower_limit)
            for look, stopped, stop in self._stops
            if stopped == index
        }
        for look in set(timeline.looks[sample.astype(np.int64)].tolist()) - found.keys():
            seen = int(timeline.seen(look))
            if reach is not None:
                result = self._look_at_stretches(timeline, self._restart(index, look), seen, seen)
            else:
                result = self._look_at_windows(look)[index]
            at, item = self._time(timeline, look, seen), int(timeline.items[seen])
            found[look] = LimitPoint(at=at, item=item, lower_limit=result.lower_limit)
        return [found[look] for look in sorted(found)]

    def _restart(self, index: int, look: int) -> int:
        """The first row that counts at a look: the one after the last stop before it."""
        released = self._released[index]
        earlier = bisect_left(released, look)
        return int(self._timelines[index].seen(released[earlier - 1])) if earlier else 0

    def _by_stretch(self) -> Iterator[tuple[int, int, BacktestStop]]:
        """The stops of a rule with a trail. Batching does not move its signal, so many looks go as one."""
        for index, timeline in enumerate(self._timelines):
            restart, judged, block = 0, 0, _FIRST_BLOCK
            while judged < len(timeline.rows):
                seen = int(timeline.seen(timeline.looks[min(judged + block, len(timeline.rows)) - 1]))
                result = self._look_at_stretches(timeline, restart, judged, seen)
                if result.signal:
                    assert result.stretch is not None
                    look = int(timeline.looks[_place(timeline, result.stretch.end, result.stretch.last_row)])
                    yield self._stop(index, look, result)
                    restart = judged = int(timeline.seen(look))
                    block = _FIRST_BLOCK
                else:
                    largest = max(_LARGEST_BLOCK, self._reaches[timeline.history.key] or 0)
                    judged, block = seen, min(4 * block, largest)

    def _look_at_stretches(self, timeline: Timeline, restart: int, judged: int, seen: int) -> MachineResult:
        context = (self._reaches[timeline.history.key] or 0) + 1
        if judged == seen:  # no row is new, so the limit is from an earlier defect: read further back
            context *= 2
        first = max(restart, int(timeline.start_of_last(judged, context)))
        rows = timeline.rows[first:seen]
        window = replace(timeline.history, rows=rows, trail=Trail(rows, np.arange(first, seen) >= judged))
        return decide(self._monitor, [window], advise=False).machines[0]

    def _by_window(self) -> Iterator[tuple[int, int, BacktestStop]]:
        """A rule with no trail may share α between the machines, so they are judged together."""
        looks = self._changes()
        done, block, extra = 0, _FIRST_BLOCK, np.empty(0, np.int64)
        while len(batch := np.union1d(extra, looks[done : done + block])):
            done, block, extra = done + block, min(4 * block, _LARGEST_BLOCK // 8), extra[:0]
            for look in self._worth_judging(batch).tolist():
                signals = [
                    (n, result) for n, result in enumerate(self._look_at_windows(look)) if result.signal
                ]
                if signals:
                    yield from [self._stop(index, look, result) for index, result in signals]
                    # Look again next time: the released machine's share of α now goes to the others.
                    extra = np.array([look + 1])
                    extra = slots(extra, self._monitor, self._zone) if self.scheduled else extra
                    extra = extra[extra <= looks[-1]]
                    done, block = int(np.searchsorted(looks, look, "right")), _FIRST_BLOCK
                    break

    def _changes(self) -> Ints:
        """The looks at which a window gains a row or, being a duration, loses one."""
        looks = np.unique(np.concatenate([_distinct(timeline.looks) for timeline in self._timelines]))
        if isinstance(window := self._monitor.window, timedelta):
            for timeline in self._timelines:
                gone = _distinct(
                    slots(timeline.rows.at + window // MICROSECOND + 1, self._monitor, self._zone)
                )
                looks = np.union1d(looks, gone[gone <= looks[-1]])
        return looks

    def _bounds(self, index: int, looks: Ints) -> tuple[Ints, Ints]:
        """The first row of a window, and the one after its last, at looks with no stop among them."""
        timeline, window = self._timelines[index], self._monitor.window
        ends = timeline.seen(looks)
        if isinstance(window, timedelta):
            starts = np.searchsorted(timeline.rows.at, looks - window // MICROSECOND)
        else:
            starts = timeline.start_of_last(ends, window)
        return np.minimum(np.maximum(starts, self._restart(index, int(looks[0]))), ends), ends

    def _worth_judging(self, looks: Ints) -> Ints:
        """The looks at which the rule may stop something."""

        def counts() -> Iterator[tuple[StreamKey, Ints, Ints]]:
            for index, timeline in enumerate(self._timelines):
                if timeline.looks[0] <= looks[-1]:
                    starts, ends = self._bounds(index, looks)
                    defects = timeline.defects[ends] - timeline.defects[starts]
                    yield timeline.history.key, defects, timeline.items[ends] - timeline.items[starts]

        possible = self._rule.may_stop(len(looks), counts())
        return looks if possible is None else looks[possible]

    def _look_at_windows(self, look: int) -> list[MachineResult]:
        windows = []
        for index, timeline in enumerate(self._timelines):
            (start,), (end,) = self._bounds(index, np.array([look]))
            windows.append(replace(timeline.history, rows=timeline.rows[start:end]))
        return decide(self._monitor, windows, advise=False).machines

    def _stop(self, index: int, look: int, result: MachineResult) -> tuple[int, int, BacktestStop]:
        assert result.containment is not None and result.lower_limit is not None
        self._released[index].append(look)
        timeline, evidence = self._timelines[index], result.counts
        first, seen = (_place(timeline, *result.containment.position), int(timeline.seen(look)))
        hold = Hold(
            start=result.containment.start if self.timed else None,
            item=int(timeline.items[first]) + 1,
            inspected=int(timeline.items[seen] - timeline.items[first]),
            defects=int(timeline.defects[seen] - timeline.defects[first]),
        )
        stop = BacktestStop(
            **result.key.fields,
            at=self._time(timeline, look, seen),
            item=int(timeline.items[seen]),
            defects=evidence.defects,
            inspected=evidence.inspected,
            lower_limit=result.lower_limit,
            threshold=result.threshold,
            containment=hold,
        )
        return look, index, stop

    def _time(self, timeline: Timeline, look: int, seen: int) -> datetime | None:
        return from_micros(look if self.scheduled else timeline.rows.at[seen - 1]) if self.timed else None


def _place(timeline: Timeline, at: datetime, row: int) -> int:
    """The index of a row, from its time and its id."""
    first, after = np.searchsorted(timeline.rows.at, [to_micros(at), to_micros(at) + 1]).tolist()
    return int(first + np.searchsorted(timeline.rows.id[first:after], row))


def _distinct(ordered: Ints) -> Ints:
    return np.asarray(ordered[np.append(True, ordered[1:] != ordered[:-1])])
