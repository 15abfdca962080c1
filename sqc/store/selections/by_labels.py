"""Reading the streams of a monitor with `by`: a machine's rows are read once, and split by their labels."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sqc.model import Bools, Flag, Inputs, Ints, Rows, StreamKey, Trail, Window, to_micros
from sqc.model.labelling import LEAST_ROWS, MOST_SHOWN, Labelling, stretch_items, window_items
from sqc.store.rows import trails, windows
from sqc.store.rows.label_values import LabelIndex
from sqc.store.rows.snapshots import Stream, are_made_after

if TYPE_CHECKING:
    from sqc.store.selections.selection_2 import Selection2


class ValueReader:
    """One look at the label values of a `stream`, which is a machine or a machine and part."""

    def __init__(self, selection: "Selection2", stream: Stream, inputs: Inputs) -> None:
        self._selection, self._stream, self._inputs = selection, stream, inputs
        self._stopped = selection.stopped_values(stream.key)
        self._latest_items = 0
        self._rows = self._latest_rows(stream)
        if (self._rows.flags & Flag.AHEAD).any():
            self._rows = self._latest_rows(selection.without_future(stream))
        self._labelling = self._labelling_of(self._rows)

    @property
    def judged(self) -> Rows:
        """The rows of all the values' windows."""
        return self._rows[self._in_a_window]

    def outside(self, after_row: int) -> str:
        """An SQL condition: a row that was stored after this one is in no value's window."""
        rows = self._rows
        passed = windows.one_of(rows.id[~self._in_a_window & (rows.id > after_row)])
        return f"((i.at, i.id) < ({rows.at[0]}, {rows.id[0]}) OR {passed})"

    def window_rows(self, key: StreamKey) -> Rows:
        return self._windows.get(key, Rows.join([]))

    def trail(self, reach: int, since_row: int, anew_from: int | None) -> Trail:
        """The trail of all the values together, with every row in full."""
        conn, changes = self._selection.conn, self._selection.changes(self._inputs)
        for one in self._stopped:
            if one.restart and one.restart.backdated and one.released_entry > self._inputs.judged_entry:
                anew_from = min(to_micros(one.restart.day), anew_from or windows.UNLIMITED)
        depth = max(stretch_items(reach), self._latest_items)
        if not _may_signal(trails.read(conn, changes, self._stream, 0, since_row, anew_from)).any():
            depth = min(reach, self._latest_items)  # enough for the limits that are shown
        found = trails.read(conn, changes, self._stream, depth, since_row, anew_from, in_full=True)
        assert found.runs is not None
        before = int(found.fresh.argmax()) if found.fresh.any() else 0
        # A run stands for rows that were skipped, and must end every value's stretches.
        rows = replace(found.rows, inspected=np.where(found.runs, reach + 1, found.rows.inspected))
        return _cut(replace(found, rows=rows), slice(before - len(rows[:before].last(depth)), None))

    def with_values(self, pooled: Window) -> Window:
        """The stream's window, with those of its values."""
        trail, own_trails = self._split(pooled.trail) if pooled.trail else (None, {})
        empty, values = replace(pooled, trail=trail and _cut(trail, slice(0))), []
        for key in sorted({*self._windows, *own_trails, *self._waiting}):
            own, rows = self._selection.stream(key), self.window_rows(key)
            values.append(
                replace(
                    empty,
                    labels=dict(key.labels),
                    rows=rows,
                    trail=own_trails.get(key, empty.trail),
                    held=own.held,
                    restarted_at=own.restart.at if own.restart else None,
                    only_history=bool((rows.flags & Flag.HISTORY).all()),
                )
            )
        judged, size = self.judged, self._selection.monitor.window
        unlisted = len(np.unique(self._labelling.groups_of(judged.id))) - len(self._windows)
        rows = judged.last(size) if isinstance(size, int) else judged
        return replace(pooled, rows=rows, trail=trail, values=values, unlisted=unlisted)

    def _latest_rows(self, stream: Stream) -> Rows:
        selection, size = self._selection, self._selection.monitor.window
        read = selection.conn, selection.snapshot, stream
        latest = windows.latest(*read, -windows.UNLIMITED, LEAST_ROWS)
        self._latest_items = int(latest.inspected.sum())
        if not isinstance(size, int):
            assert self._inputs.window_from is not None
            return windows.period(*read, to_micros(self._inputs.window_from))
        if len(latest) < LEAST_ROWS or (self._latest_items >= window_items(size) and _is_in_order(latest)):
            return latest
        return windows.last(*read, max(window_items(size), self._latest_items))

    @cached_property
    def _in_a_window(self) -> Bools:
        rows, size = self._rows, self._selection.monitor.window
        inside = self._admitted(rows, self._labelling)
        if isinstance(size, int):
            groups = self._labelling.groups_of(rows.id)
            full = np.flatnonzero(inside & (np.bincount(groups, rows.inspected * inside) > size)[groups])
            for _, places in self._labelling.places(rows.id[full]):
                own = full[places]
                inside[own[: len(own) - len(rows[own].last(size))]] = False
        return inside

    @cached_property
    def _windows(self) -> dict[StreamKey, Rows]:
        """The windows of the latest values, and of all that hold a defect."""
        rows = self.judged
        groups = self._labelling.groups_of(rows.id)
        found, ages = np.unique(groups[::-1], return_index=True)
        rows = rows[np.isin(groups, [*found[np.argsort(ages)[:MOST_SHOWN]], *groups[rows.defects > 0]])]
        return {key: rows[own] for key, own in self._keyed(self._labelling, rows.id)}

    @property
    def _waiting(self) -> list[StreamKey]:
        """The values that are stopped, or were released so lately that the machine has made nothing since."""
        return [
            one.key
            for one in self._stopped
            if one.held
            or (one.restart and not are_made_after(self._rows, one.restart).any() and self._is_due(one))
        ]

    def _is_due(self, released: Stream) -> bool:
        newest = self._selection.newest(self._stream)
        return bool(len(self._rows)) or not (newest and released.restart and newest > released.restart.at)

    def _split(self, trail: Trail) -> tuple[Trail, dict[StreamKey, Trail]]:
        """The trail without what restarts keep out, and that of each value which is shown or may signal."""
        assert trail.runs is not None
        labelling = self._labelling_of(trail.rows)
        trail = _cut(trail, trail.runs | self._admitted(trail.rows, labelling))
        assert trail.runs is not None
        groups, runs = labelling.groups_of(trail.rows.id), np.flatnonzero(trail.runs)
        defective = np.unique(groups[trail.rows.defects > 0]).tolist()
        wanted = [g for g in defective if self._key(labelling.values[g]) in self._windows]
        chosen = np.flatnonzero(np.isin(groups, [*wanted, *groups[_may_signal(trail)]]) & ~trail.runs)
        own = self._keyed(labelling, trail.rows.id[chosen])
        return trail, {key: _cut(trail, np.union1d(chosen[places], runs)) for key, places in own}

    def _admitted(self, rows: Rows, labelling: Labelling) -> Bools:
        """Mark the rows that no restart of their own value keeps out."""
        admitted = np.ones(len(rows), bool)
        for one in self._stopped:
            if one.restart is None or (counts := are_made_after(rows, one.restart)).all():
                continue
            own = labelling.matches(rows.id, one.key)
            if self._selection.is_filled_since(one.released_entry):
                # The release has dealt with its rows, whatever labels they were given afterwards.
                dealt_with = rows.id <= one.restart.row
                own |= self._labelling_of(rows, one.released_entry).matches(rows.id, one.key) & dealt_with
            admitted &= counts | ~own
        return admitted

    def _labelling_of(self, rows: Rows, entry: int | None = None) -> Labelling:
        index = self._selection.labels if entry is None else LabelIndex(self._selection.conn, entry)
        return index.labelling(self._stream, rows.id, self._selection.monitor.by)

    def _keyed(self, labelling: Labelling, ids: Ints) -> Iterator[tuple[StreamKey, Ints]]:
        return ((self._key(labelling.values[group]), own) for group, own in labelling.places(ids))

    def _key(self, labels: dict[str, str]) -> StreamKey:
        return replace(self._stream.key, labels=tuple(labels.items()))


def _is_in_order(rows: Rows) -> bool:
    """Whether the first row is surely no piece of a lot that began earlier."""
    return not rows.flags[0] & Flag.UNORDERED


def _cut(trail: Trail, which: slice | Ints | Bools) -> Trail:
    assert trail.runs is not None
    return Trail(trail.rows[which], trail.fresh[which], trail.runs[which])


def _may_signal(trail: Trail) -> Bools:
    """Mark the new defects, and the voided rows, which bring old ones closer."""
    marked: Bools = trail.fresh & ((trail.rows.defects > 0) | (trail.rows.inspected == 0))
    return marked
