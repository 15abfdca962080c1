"""A monitor run over past rows, as if they had come in order and each stop had been released at once.

Every stop comes from `monitoring.decide`. This module only skips the looks at which nothing can stop.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import chain, groupby
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from sqc import stats
from sqc.errors import UsageError
from sqc.model import Flag, Ints, MachineResult, StreamKey, Trail, Window, from_micros, to_micros
from sqc.model.backtest import BacktestStop, Hold, LimitPoint
from sqc.model.mixed_parts import MOST_ROWS, rates
from sqc.monitoring import decide, rules
from sqc.monitoring.label_values import MOST_STOPS
from sqc.monitoring.startup import marks_by_stream
from sqc.monitoring.timeline import MICROSECOND, Pool, Room, Timeline, looks_by_count, slots
from sqc.settings import Monitor

# Rows or looks are judged in growing blocks. A stop discards the rest of its block, so blocks restart small.
_FIRST_BLOCK, _LARGEST_BLOCK = 256, 1 << 18
_POINTS, _ROWS_FOR_POINTS = 240, 20_000_000
_WHOLE = -1  # in place of a history's index: all the parts of a machine


@dataclass(frozen=True)
class _Machine:
    """All the streams of one machine."""

    streams: list[int]  # the indexes of the histories that have rows to judge
    timeline: Timeline  # the rows to judge
    stored: Timeline  # the start-up rows too
    second_part: int  # the look that first sees a second part, from which the service judges the whole
    expected: NDArray[np.float64] | None  # with several parts: the running total of expected defects
    released: list[int] = field(default_factory=list)  # the looks that stopped it or any of its parts


class Backtester:
    """Finds a monitor's stops in past rows. Each of `histories` holds all of one stream's rows, at least one.

    Looks follow the schedule, unless `look_every` gives a number of items or the rows have no times.
    A machine's histories come one after another. With `timed`, which says whether any of the monitor's
    rows has a time, they are taken only once, and put in the `room`.
    """

    def __init__(
        self,
        monitor: Monitor,
        histories: Iterable[Window],
        zone: ZoneInfo,
        look_every: int | None = None,
        timed: bool | None = None,
        room: Room | None = None,
    ) -> None:
        if timed is None:
            histories = list(histories)
            timed = not all((history.rows.flags & Flag.NO_TIME).all() for history in histories)
        self.timed, self.scheduled = timed, timed and look_every is None
        self._rule, self._monitor, self._zone, self._room = rules.of(monitor), monitor, zone, room or Room()
        self._reaches: dict[StreamKey, int | None] = {}
        self._stored: list[Timeline] = []
        self._timelines: dict[int, Timeline] = {}
        self._pools: dict[int, Pool] = {}
        self._machines: dict[StreamKey, _Machine] = {}
        for _, own in groupby(histories, lambda history: history.key.whole):
            self._add(list(own), look_every)
        self.histories = [timeline.history for timeline in self._stored]
        # For each timeline, the looks that stopped it.
        self._released: list[list[int]] = [[] for _ in self._stored]
        by_window = None in self._reaches.values()
        found = self._by_window() if by_window else chain(*map(self._by_stretch, self._machines.values()))
        self._stops = sorted(found, key=lambda entry: (entry[0], entry[2].key))
        self.stops = [stop for _, _, stop in self._stops]
        self.looks_of_stops = [look for look, _, _ in self._stops]
        self.own_stops = Counter(index for _, index, _ in self._stops)  # by history

    def startup_totals(self, index: int) -> tuple[int, int]:
        """One history's start-up items, and their defects."""
        stored, judged = self._stored[index], self._timelines.get(index)
        items, defects = (judged.items[-1], judged.defects[-1]) if judged else (0, 0)
        return int(stored.items[-1] - items), int(stored.defects[-1] - defects)

    def levels(self, index: int) -> list[LimitPoint]:
        """One history's lower limit at its stops, and at a sample of its other looks."""
        if (timeline := self._timelines.get(index)) is None:
            return []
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
                result = self._look_at_stretches(timeline, self._first_row(index, look), seen, seen)
            else:
                result = dict(self._decide(self._windows(look)))[index]
            stored = self._stored[index]
            at, item = self._time(stored, look), int(stored.items[stored.seen(look)])
            found[look] = LimitPoint(at=at, item=item, lower_limit=result.lower_limit)
        return [found[look] for look in sorted(found)]

    def _add(self, histories: list[Window], look_every: int | None) -> None:
        """Take in one machine."""
        self._reaches |= (reaches := {history.key: self._rule.reach(history.key) for history in histories})
        if self.scheduled:
            looks = [slots(history.rows.at, self._monitor, self._zone) for history in histories]
        else:
            looks = looks_by_count(histories, look_every)
            if isinstance(self._monitor.window, timedelta) and None in reaches.values():
                raise UsageError(
                    "A window that is a duration needs rows with times and looks on a schedule. "
                    "Give a number of items, as in --set window=1000."
                )
        first = len(self._stored)
        self._stored += map(Timeline.of, histories, looks)
        streams = list(range(first, len(self._stored)))
        self._timelines |= (judged := dict(self._to_judge(streams)))
        made = self._stored[first:], judged, Pool.of_each(judged), self._machine(streams)
        self._stored[first:], judged, pools, self._machines[histories[0].key.whole] = self._room.put(made)
        self._timelines |= judged
        self._pools |= pools

    def _to_judge(self, streams: list[int]) -> list[tuple[int, Timeline]]:
        """One machine's timelines without their start-up rows. A part that has no others is left out."""
        own = [self._stored[index] for index in streams]
        if (startup := self._monitor.startup) is not None:
            marks = marks_by_stream([timeline.history for timeline in own], startup)
            own = list(map(Timeline.without, own, marks))
        return [(index, one) for index, one in zip(streams, own, strict=True) if len(one.rows)]

    def _machine(self, streams: list[int]) -> _Machine:
        judged = [index for index in streams if index in self._timelines]
        timeline = stored = Timeline.of_machine([self._stored[index] for index in streams])
        if self._monitor.startup is not None:
            timeline = Timeline.of_machine([self._timelines[index] for index in judged])
        if len(streams) == 1 and not self._monitor.by:
            return _Machine(judged, timeline, stored, 0, None)
        whole = replace(timeline.history, part=None, labels={})
        thresholds = rates(whole.rows, whole.part_names, self._monitor.threshold_for)
        second_part = sorted(int(self._stored[index].looks[0]) for index in streams)[not self._monitor.by]
        expected = np.append(0, np.cumsum(whole.rows.inspected * thresholds))
        return _Machine(judged, replace(timeline, history=whole), stored, second_part, expected)

    def _by_stretch(self, machine: _Machine) -> Iterator[tuple[int, int, BacktestStop]]:
        """The stops of a rule with a trail. Batching does not move its signal, so many looks go as one."""
        looks, judged, block = machine.timeline.looks, 0, _FIRST_BLOCK
        reaches = (self._reaches[self._timelines[index].history.key] or 0 for index in machine.streams)
        largest = max(_LARGEST_BLOCK, *reaches)
        while judged < len(looks):
            last_look = int(looks[min(judged + block, len(looks)) - 1])
            look, signals = self._first_signals(machine, int(looks[judged]), last_look)
            yield from [self._stop(index, look, result) for index, result in signals]
            judged = int(machine.timeline.seen(look))
            block = _FIRST_BLOCK if signals else min(4 * block, largest)

    def _first_signals(
        self, machine: _Machine, look: int, last_look: int
    ) -> tuple[int, list[tuple[int, MachineResult]]]:
        """The first look from `look` on that stops something, or else `last_look`, with what it stops."""
        signals: list[tuple[int, MachineResult]] = []
        for index in machine.streams:
            if result := self._first_signal(index, look, last_look):
                if (stopped := _signalling_look(self._timelines[index], result)) < last_look:
                    last_look, signals = stopped, []
                signals.append((index, result))
        whole = self._look_at_whole(machine, look, last_look)
        if whole and ((stopped := _signalling_look(machine.timeline, whole)) < last_look or not signals):
            return stopped, [(_WHOLE, whole)]
        if whole or len(signals) > MOST_STOPS:
            signals = self._look_at_both(machine, [index for index, _ in signals], last_look)
        return last_look, signals

    def _first_signal(self, index: int, look: int, last_look: int) -> MachineResult | None:
        """One stream's first stop from `look` to `last_look`."""
        timeline, until = self._timelines[index], last_look
        while look <= last_look:
            judged, seen = int(timeline.seen(look - 1)), int(timeline.seen(until))
            result = None
            if timeline.defects[seen] > timeline.defects[judged]:
                result = self._look_at_stretches(timeline, self._first_row(index, look), judged, seen)
            if result is None or not result.signal:
                look, until = until + 1, last_look
            elif index not in self._pools or (stopped := _signalling_look(timeline, result)) == look:
                return result
            else:  # that look reads less far back for a label value, so it is made again by itself
                look = until = stopped
        return None

    def _first_row(self, index: int, look: int) -> int:
        """The first row of a stream that can be in a stretch at a look."""
        timeline = self._timelines[index]
        restart, reach = _restart(timeline, self._released[index], look), self._reaches[timeline.history.key]
        return (
            max(restart, pool.first_for_stretch(look, reach or 0))
            if (pool := self._pools.get(index))
            else restart
        )

    def _look_at_both(
        self, machine: _Machine, parts: list[int], look: int
    ) -> list[tuple[int, MachineResult]]:
        """What is stopped at a look at which these parts and the whole machine all signal."""
        windows = {}
        for index in parts:
            timeline = self._timelines[index]
            restart, judged = self._first_row(index, look), int(timeline.seen(look - 1))
            windows[index] = self._with_trail(timeline, restart, judged, int(timeline.seen(look)))
        windows[parts[0]] = replace(windows[parts[0]], whole=self._whole_with_trail(machine, look, look))
        return self._decide(windows, only_stops=True)

    def _look_at_whole(self, machine: _Machine, look: int, last_look: int) -> MachineResult | None:
        """The whole machine's first stop from `look` to `last_look`, if none of its parts stops."""
        if (whole := self._whole_with_trail(machine, look, last_look)) is None:
            return None
        idle_part = replace(self._timelines[machine.streams[0]].history, rows=whole.rows, whole=whole)
        result = decide(self._monitor, [idle_part], advise=False).machines[0]
        return result if result.signal else None

    def _whole_with_trail(self, machine: _Machine, look: int, last_look: int) -> Window | None:
        """The whole machine as the looks from `look` to `last_look` see it, if they bring a defect."""
        if machine.expected is None:
            return None
        timeline, expected, look = machine.timeline, machine.expected, max(look, machine.second_part)
        judged, seen = int(timeline.seen(look - 1)), int(timeline.seen(last_look))
        if timeline.defects[seen] <= timeline.defects[judged]:
            return None
        reach = stats.expected_count_reach(self._monitor.allowance_of_machine(timeline.history.key))
        in_reach = int(np.searchsorted(expected, expected[judged] - reach))
        first = max(_restart(timeline, machine.released, look), in_reach - 1, judged - MOST_ROWS - 1)
        rows = timeline.rows[first:seen]
        trail = Trail(rows, (np.arange(first, seen) >= judged) & (np.diff(expected[first : seen + 1]) > 0))
        return replace(timeline.history, rows=rows[:0], trail=trail)

    def _look_at_stretches(self, timeline: Timeline, restart: int, judged: int, seen: int) -> MachineResult:
        window = self._with_trail(timeline, restart, judged, seen)
        return decide(self._monitor, [window], advise=False).machines[0]

    def _with_trail(self, timeline: Timeline, restart: int, judged: int, seen: int) -> Window:
        context = (self._reaches[timeline.history.key] or 0) + 1
        if judged == seen:  # no row is new, so the limit is from an earlier defect: read further back
            context *= 2
        first = max(restart, int(timeline.start_of_last(judged, context)))
        rows = timeline.rows[first:seen]
        return replace(timeline.history, rows=rows, trail=Trail(rows, np.arange(first, seen) >= judged))

    def _by_window(self) -> Iterator[tuple[int, int, BacktestStop]]:
        """A rule with no trail may share α between the machines, so they are judged together."""
        looks = self._changes()
        done, block, extra = 0, _FIRST_BLOCK, np.empty(0, np.int64)
        while len(batch := np.union1d(extra, looks[done : done + block])):
            done, block, extra = done + block, min(4 * block, _LARGEST_BLOCK // 8), extra[:0]
            for look in self._worth_judging(batch).tolist():
                if signals := self._decide(self._windows(look), only_stops=True):
                    yield from [self._stop(index, look, result) for index, result in signals]
                    # Look again next time: the released machine's share of α now goes to the others.
                    extra = np.array([look + 1])
                    extra = slots(extra, self._monitor, self._zone) if self.scheduled else extra
                    extra = extra[extra <= looks[-1]]
                    done, block = int(np.searchsorted(looks, look, "right")), _FIRST_BLOCK
                    break

    def _changes(self) -> Ints:
        """The looks at which a window gains a row or, being a duration, loses one."""
        looks = np.empty(0, np.int64)
        for timeline in self._stored:
            looks = np.union1d(looks, _distinct(timeline.looks))
            self._room.rest()
        if isinstance(window := self._monitor.window, timedelta):
            for timeline in self._timelines.values():
                gone = _distinct(
                    slots(timeline.rows.at + window // MICROSECOND + 1, self._monitor, self._zone)
                )
                looks = np.union1d(looks, gone[gone <= looks[-1]])
                self._room.rest()
        return looks

    def _bounds(
        self, timeline: Timeline, released: list[int], looks: Ints, pool: Pool | None = None
    ) -> tuple[Ints, Ints]:
        """The first row of a window, and the one after its last, at looks with no stop among them."""
        window, ends = self._monitor.window, timeline.seen(looks)
        if isinstance(window, timedelta):
            starts = np.searchsorted(timeline.rows.at, looks - window // MICROSECOND)
        else:
            starts = timeline.start_of_last(ends, window)
            starts = np.maximum(starts, pool.first_for_window(looks, window)) if pool else starts
        return np.minimum(np.maximum(starts, _restart(timeline, released, int(looks[0]))), ends), ends

    def _worth_judging(self, looks: Ints) -> Ints:
        """The looks at which the rule may stop something."""

        def counts() -> Iterator[tuple[StreamKey, Ints, Ints]]:
            for index, timeline in self._timelines.items():
                if timeline.looks[0] <= looks[-1]:
                    starts, ends = self._bounds(
                        timeline, self._released[index], looks, self._pools.get(index)
                    )
                    defects = timeline.defects[ends] - timeline.defects[starts]
                    yield timeline.history.key, defects, timeline.items[ends] - timeline.items[starts]
                    self._room.rest()

        if (possible := self._rule.may_stop(len(looks), counts())) is None:
            return looks
        for machine in self._machines.values():
            if machine.expected is not None:
                starts, ends = self._bounds(machine.timeline, machine.released, looks)
                defects = machine.timeline.defects[ends] - machine.timeline.defects[starts]
                possible |= self._rule.may_stop_whole(
                    defects, machine.expected[ends] - machine.expected[starts]
                )
                self._room.rest()
        return looks[possible]

    def _windows(self, look: int) -> dict[int, Window]:
        """Each history's window at a look, by its index."""

        def window(timeline: Timeline, released: list[int], pool: Pool | None = None) -> Window:
            (start,), (end,) = self._bounds(timeline, released, np.array([look]), pool)
            return replace(timeline.history, rows=timeline.rows[start:end])

        windows = {
            index: window(own, self._released[index], self._pools.get(index))
            for index, own in self._timelines.items()
        }
        for machine in self._machines.values():
            if machine.expected is not None:
                first = machine.streams[0]
                windows[first] = replace(windows[first], whole=window(machine.timeline, machine.released))
        return windows

    def _decide(
        self, windows: dict[int, Window], only_stops: bool = False
    ) -> list[tuple[int, MachineResult]]:
        """Each history's result with its index, and that of each machine which stops as a whole."""
        indexes = {window.key: index for index, window in windows.items()}
        decided = decide(self._monitor, list(windows.values()), advise=False)
        return [
            (indexes.get(result.key, _WHOLE) if result.by_part == self._monitor.by_part else _WHOLE, result)
            for result in (decided.new_stops if only_stops else decided.machines)
        ]

    def _stop(self, index: int, look: int, result: MachineResult) -> tuple[int, int, BacktestStop]:
        assert result.containment is not None and result.lower_limit is not None
        machine, evidence = self._machines[result.key.whole], result.counts
        timeline = machine.stored if index == _WHOLE else self._stored[index]
        machine.released.append(look)
        for stream in machine.streams if index == _WHOLE else [index]:
            self._released[stream].append(look)
        first, seen = (_place(timeline, *result.containment.position), int(timeline.seen(look)))
        hold = Hold(
            start=self._last_check(machine, look, result.containment.start) if self.timed else None,
            item=int(timeline.items[first]) + 1,
            inspected=int(timeline.items[seen] - timeline.items[first]),
            defects=int(timeline.defects[seen] - timeline.defects[first]),
        )
        stop = BacktestStop(
            **result.key.fields,
            at=self._time(timeline, look),
            item=int(timeline.items[seen]),
            defects=evidence.defects,
            inspected=evidence.inspected,
            lower_limit=result.lower_limit,
            threshold=result.threshold,
            containment=hold,
        )
        return look, index, stop

    def _last_check(self, machine: _Machine, look: int, first_held: datetime) -> datetime:
        """The machine's last counted inspection before the first held row or, failing that, its restart."""
        timeline = machine.stored
        restart = _restart(timeline, machine.released, look)
        if (earlier := int(np.searchsorted(timeline.rows.at, to_micros(first_held)))) > restart:
            return from_micros(timeline.rows.at[earlier - 1])
        if not restart:
            return first_held
        released = machine.released[bisect_left(machine.released, look) - 1]
        return min(self._time(timeline, released) or first_held, first_held)

    def _time(self, timeline: Timeline, look: int) -> datetime | None:
        if not self.timed:
            return None
        return from_micros(look if self.scheduled else timeline.rows.at[int(timeline.seen(look)) - 1])


def _restart(timeline: Timeline, released: list[int], look: int) -> int:
    """The first row that counts at a look: the one after the last stop before it."""
    earlier = bisect_left(released, look)
    return int(timeline.seen(released[earlier - 1])) if earlier else 0


def _signalling_look(timeline: Timeline, result: MachineResult) -> int:
    assert result.stretch is not None
    return int(timeline.looks[_place(timeline, result.stretch.end, result.stretch.last_row)])


def _place(timeline: Timeline, at: datetime, row: int) -> int:
    """The index of a row, from its time and its id."""
    first, after = np.searchsorted(timeline.rows.at, [to_micros(at), to_micros(at) + 1]).tolist()
    return int(first + np.searchsorted(timeline.rows.id[first:after], row))


def _distinct(ordered: Ints) -> Ints:
    return np.asarray(ordered[np.append(True, ordered[1:] != ordered[:-1])])
