"""Reading all the parts and label values of a machine as one stream, so that it can be judged as a whole."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from sqc.model import Flag, Inputs, MachineResult, Rows, StreamKey, Trail, Window
from sqc.model.mixed_parts import MOST_ROWS, emptied, merged, rates
from sqc.store.rows import windows
from sqc.store.rows.snapshots import Stream, made_after
from sqc.store.selections.selection_1 import Selection

# A stretch reaches back `stats.expected_count_reach(allowance)` expected defects, which is less than these
# give. Reading more changes no answer.
_EXPECTED_NEARBY, _EXPECTED_PER_SET_ASIDE = 201, 4


def is_whole(selection: Selection, result: MachineResult) -> bool:
    """Whether a result is about all of a machine's streams. The rows that name no part have the same key."""
    monitor = selection.monitor
    return (monitor.by_part and not result.by_part) or (
        bool(monitor.by) and result.signal and not result.labels
    )


def stream_of(selection: Selection, result: MachineResult) -> Stream:
    """The rows that a result is about, and that its stop holds."""
    return (
        _whole_stream(selection, result.key) if is_whole(selection, result) else selection.stream(result.key)
    )


def only_judged(
    selection: Selection, whole: Stream, results: Sequence[MachineResult], since_row: int
) -> Stream:
    """The whole machine's rows that a decision with these `results` judged: none of a stream that signals."""
    signals = [result for result in results if result.signal and result.key.whole == whole.key]
    apart = {result.key for result in signals if result.by_part and not result.labels}
    cases = [
        f"WHEN {part:d} THEN {row:d}"
        for part, row in _since_rows(selection, whole.key, results, since_row).items()
        if selection.monitor.threshold_for(whole.part_names.get(part)) > 0
        and StreamKey(whole.key.machine, whole.part_names.get(part)) not in apart
    ]
    live = f"i.id + 0 > CASE i.part_id {' '.join(cases)} ELSE {windows.UNLIMITED} END"
    if not cases:
        live = f"i.id + 0 > {since_row:d}"
    for value in (selection.stream(result.key) for result in signals if result.labels):
        live += f" AND NOT ({' OR '.join(value.conditions())})"
    return replace(whole, only=f"{whole.only} AND {live} AND (i.flags & {Flag.HISTORY:d}) = 0")


def with_whole_machines(selection: Selection, inputs: Inputs, found: list[Window]) -> list[Window]:
    """The windows, with `whole` on the first of each machine that could signal as a whole."""
    if not (selection.monitor.by_part or selection.monitor.by):
        return found
    done = []
    for _, group in groupby(found, lambda window: window.key.whole):
        first, *others = own = list(group)
        machine = first.key.whole
        has_several = first.values or selection.lacks_parts(machine) or len(_parts(selection, machine)) > 1
        if has_several and not any(window.held for window in own):
            first = replace(first, whole=_MachineReader(selection, inputs, own).window())
        done += [first, *others]
    return done


def _whole_stream(selection: Selection, machine: StreamKey) -> Stream:
    whole = selection.whole_stream(machine)
    if whole.restart is None:
        return whole
    # The last release may be backdated to before another part's restart, whose old defects must stay out.
    parts = _parts(selection, whole.key)
    restarts = (one.restart for part in parts for one in (part, *selection.stopped_values(part.key)))
    later = {made_after(restart) for restart in restarts if restart and restart.at > whole.restart.at}
    return replace(whole, only=" AND ".join([whole.only, *sorted(later)]))


def _parts(selection: Selection, machine: StreamKey) -> list[Stream]:
    identity = machine.identity[0]  # making each key's `whole` would take longer than the rest of a look
    return [stream for key, stream in selection.streams.items() if key.identity[0] == identity]


def _since_rows(
    selection: Selection, machine: StreamKey, listed: Iterable[Window | MachineResult], otherwise: int
) -> dict[int, int]:
    """By part id, the last row that is older than the monitor's watch over that part."""
    known = {one.key.pooled: one.since_row for one in listed if one.since_row is not None}
    return {
        part: known.get(stream.key, otherwise)
        for stream in _parts(selection, machine)
        for _, part in stream.pairs or ()
    }


class _MachineReader:
    """One look at a whole machine. Its parts' windows are already read, and say whether more is needed."""

    def __init__(self, selection: Selection, inputs: Inputs, parts: list[Window]) -> None:
        self._selection, self._inputs, self._parts = selection, inputs, parts
        self._machine = parts[0].key.whole
        self._stream = _whole_stream(selection, self._machine)
        allowance = selection.monitor.allowance_of_machine(self._machine)
        self._reach = _EXPECTED_NEARBY + _EXPECTED_PER_SET_ASIDE * allowance

    def window(self) -> Window | None:
        trail = None
        if trails := [part.trail for part in self._parts if part.trail]:
            if not len(changed := self._changed(trails)):
                return None
            trail = self._trail(changed)
        lacks_parts = self._selection.lacks_parts(self._machine)
        rows = merged([part.rows for part in self._parts])
        if isinstance(size := self._selection.monitor.window, int):
            rows = rows.last(size)
        if trail is None and not rows.defects.any() and not lacks_parts:
            return None
        if (restart := self._stream.restart) or lacks_parts:
            rows = self._selection.window_rows(self._stream, self._inputs)
        return Window.of(
            self._machine,
            self._live(rows),
            newest=self._parts[0].newest,
            trail=trail,
            restarted_at=restart and restart.at,
            part_names=self._stream.part_names,
            paused_until=self._parts[0].paused_until,
        )

    def _changed(self, trails: list[Trail]) -> Rows:
        """The rows that could bring a signal: new defects, and voided rows, which bring old ones closer."""
        pieces = [
            trail.rows[trail.fresh & ((trail.rows.defects > 0) | (trail.rows.inspected == 0))]
            for trail in trails
        ]
        if self._stream.released_entry > self._inputs.judged_entry:
            # Nothing was judged as a whole during the stop, and a backdated restart lets those rows count.
            rows = self._live(windows.period(self._selection.conn, self._selection.snapshot, self._stream))
            pieces.append(rows[rows.defects > 0])
        return merged(pieces)

    def _trail(self, changed: Rows) -> Trail:
        """The changed rows and all that a stretch could join to them. No stretch spans what is left out."""
        conn, snapshot, times = self._selection.conn, self._selection.snapshot, changed.at
        pieces = [changed[changed.inspected == 0]]
        while len(times):
            start = end = int(times[0])
            while len(times) and times[0] <= end:
                within = int(np.searchsorted(times, end, "right"))
                end, times = self._end_of_reach(int(times[within - 1])), times[within:]
            pieces += [self._before(start), windows.period(conn, snapshot, self._stream, start, end + 1)]
        rows = self._live(merged(pieces))
        voided_or_judged = np.isin(rows.id, pieces[0].id) | (self._expected(rows) > 0)
        return Trail(rows, np.isin(rows.id, changed.id) & voided_or_judged)

    def _before(self, at: int) -> Rows:
        """The rows within reach before a time."""
        snapshot, limit = replace(self._selection.snapshot, newest=at - 1), 64
        while True:
            rows = windows.latest(self._selection.conn, snapshot, self._stream, -windows.UNLIMITED, limit)
            if len(rows) < limit or (limit := self._rows_needed(rows)) <= len(rows):
                return rows

    def _end_of_reach(self, at: int) -> int:
        """The time of the last row within reach after a time."""
        conn, snapshot, limit = self._selection.conn, self._selection.snapshot, 1024
        while True:
            rows = windows.earliest(conn, snapshot, self._stream, at + 1, limit)
            if len(rows) < limit:
                return snapshot.newest
            if (limit := self._rows_needed(rows)) <= len(rows):
                return int(rows.at[-1])

    def _rows_needed(self, rows: Rows) -> int:
        """How many rows would pass the reach, judging by these. If these do, it is no more than they."""
        expected = float(self._expected(self._live(rows)).sum())
        if expected >= self._reach:
            return len(rows)
        return min(int(1.25 * len(rows) * self._reach / max(expected, 1e-9)) + 1, MOST_ROWS + 1)

    def _expected(self, rows: Rows) -> NDArray[np.float64]:
        return rows.inspected * rates(rows, self._stream.part_names, self._selection.monitor.threshold_for)

    def _live(self, rows: Rows) -> Rows:
        """History, and rows from before the monitor watched their part, stop nothing."""
        parts, which = np.unique(rows.part, return_inverse=True)
        of_all = 0 if self._selection.monitor.by_part else self._parts[0].since_row or 0
        since = np.array([self._since_row(part, of_all) for part in parts.tolist()], np.int64)[which]
        return emptied(rows, (rows.id <= since) | ((rows.flags & Flag.HISTORY) != 0))

    def _since_row(self, part: int, otherwise: int) -> int:
        if part in self._since_rows or not self._selection.lacks_parts(self._machine):
            return self._since_rows.get(part, otherwise)
        finished = StreamKey(self._machine.machine, self._stream.part_names.get(part))
        own = self._selection.earlier_since_row(finished)
        return self._inputs.since_row if own is None else own

    @cached_property
    def _since_rows(self) -> dict[int, int]:
        return _since_rows(self._selection, self._machine, self._parts, self._inputs.since_row)
