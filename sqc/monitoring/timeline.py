"""Which look of a monitor would first have seen each row of a past production."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from sqc.model import Bools, Ints, Rows, StreamKey, Window, from_micros, labelling, to_micros
from sqc.settings import Monitor, parse_duration

MICROSECOND = timedelta(microseconds=1)
T = TypeVar("T")


class Room:
    """Where timelines are kept. This one is the memory; the service has one on disk."""

    def put(self, value: T) -> T:
        """An equal value, whose arrays are not to be changed."""
        return value

    def rest(self) -> None:
        """What was lately read is not needed soon."""


@dataclass(frozen=True)
class Timeline:
    """One stream's whole history, ready to be cut at any look."""

    history: Window
    looks: Ints  # the look that first sees each row: its time in microseconds, or its number
    items: Ints  # running total of items before each row, then the grand total; `defects` likewise
    defects: Ints
    lots: Ints  # where each lot begins

    @classmethod
    def of(cls, history: Window, looks: Ints) -> "Timeline":
        rows = history.rows
        totals = (np.append(0, np.cumsum(column)) for column in (rows.inspected, rows.defects))
        return cls(history, looks, next(totals), next(totals), rows.lot_starts())

    @classmethod
    def of_machine(cls, parts: Sequence["Timeline"]) -> "Timeline":
        """The timelines of one machine's parts, as one."""
        if len(parts) == 1:
            return parts[0]
        rows = Rows.join([part.rows for part in parts])
        order, history = np.lexsort((rows.id, rows.at)), parts[0].history
        whole = Window.of(history.key.whole, rows[order], part_names=history.part_names)
        return cls.of(whole, np.concatenate([part.looks for part in parts])[order])

    def without(self, which: Bools) -> "Timeline":
        return self.of(replace(self.history, rows=self.rows[~which]), self.looks[~which])

    @property
    def rows(self) -> Rows:
        return self.history.rows

    def seen(self, looks: Ints | int) -> Ints:
        """How many rows each look sees."""
        return np.asarray(np.searchsorted(self.looks, looks, "right"))

    def start_of_last(self, ends: Ints | int, items: Ints | int) -> Ints:
        """Where the last `items` items before each end begin: whole lots, until that number is reached."""
        first = np.maximum(np.searchsorted(self.items, self.items[ends] - items, "right") - 1, 0)
        return np.asarray(self.lots[np.searchsorted(self.lots, first, "right") - 1])


@dataclass(frozen=True)
class Pool:
    """The rows of all the label values of a machine, or of its part. A value's rows are sought among them."""

    timeline: Timeline
    places: Ints  # of one value's rows

    @classmethod
    def of_each(cls, values: dict[int, Timeline]) -> dict[int, "Pool"]:
        """The pool of each timeline that is a label value's."""
        together: dict[StreamKey, dict[int, Timeline]] = defaultdict(dict)
        for index, own in values.items():
            if own.history.labels:
                together[own.history.key.pooled][index] = own
        found = {}
        for members in together.values():
            pooled = Timeline.of_machine(list(members.values()))
            by_id = np.argsort(pooled.rows.id)
            for index, own in members.items():
                found[index] = cls(pooled, by_id[np.searchsorted(pooled.rows.id, own.rows.id, sorter=by_id)])
        return found

    def first_for_window(self, looks: Ints, window: int) -> Ints:
        """The value's first row that each look's window can hold."""
        ends = self.timeline.seen(looks)
        return self._first(ends, np.maximum(labelling.window_items(window), self._latest_items(ends)))

    def first_for_stretch(self, look: int, reach: int) -> int:
        """The value's first row that can be in a stretch at a look."""
        depth = np.maximum(labelling.stretch_items(reach), self._latest_items(self.timeline.seen(look)))
        return int(self._first(self.timeline.seen(look - 1), depth))

    def _latest_items(self, ends: Ints) -> Ints:
        return self.timeline.items[ends] - self.timeline.items[np.maximum(ends - labelling.LEAST_ROWS, 0)]

    def _first(self, ends: Ints, items: Ints) -> Ints:
        return np.searchsorted(self.places, self.timeline.start_of_last(ends, items))


def slots(times: Ints, monitor: Monitor, zone: ZoneInfo) -> Ints:
    """The first slot of the monitor's schedule at or after each time. The times must be in order."""
    with suppress(ValueError):
        if (every := parse_duration(monitor.every)) % timedelta(days=1):
            step = every // MICROSECOND
            return -(-times // step) * step
    schedule, found, done = monitor.schedule(zone), np.empty_like(times), 0
    while done < len(times):
        slot = to_micros(schedule.following(from_micros(times[done] - 1)))
        until = int(np.searchsorted(times, slot, "right"))
        found[done:until], done = slot, until
    return found


def looks_by_count(histories: Sequence[Window], items: int | None) -> list[Ints]:
    """Give each row the number of its look, when a look follows every lot, or every `items` items.

    The machines run side by side, so the nth look sees the nth lot of every machine.
    """
    by_machine: dict[StreamKey, list[int]] = defaultdict(list)
    for index, history in enumerate(histories):
        by_machine[history.key.whole].append(index)
    found: dict[int, Ints] = {}
    for own in by_machine.values():
        rows = Rows.join([histories[index].rows for index in own])
        order = np.lexsort((rows.id, rows.at))
        rows = rows[order]
        starts = rows.lot_starts()
        numbers = np.arange(1, len(starts) + 1)
        if items is not None:
            numbers = -(-np.cumsum(np.add.reduceat(rows.inspected, starts)) // items)
        looks = np.empty(len(rows), np.int64)
        looks[order] = np.repeat(numbers, np.diff(starts, append=len(rows)))
        cuts = np.cumsum([len(histories[index].rows) for index in own])[:-1]
        found.update(zip(own, np.split(looks, cuts), strict=True))
    return [found[index] for index in range(len(histories))]
