"""Method 2's choice of rows: it follows renames and wrong clocks, and counts what it leaves out."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property

from sqc.model import (
    Decision,
    Flag,
    Inputs,
    MachineResult,
    Result,
    Rows,
    StreamKey,
    Trail,
    Window,
    name_key,
    to_micros,
)
from sqc.settings import Monitor
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import StoredStop
from sqc.store.ledger import decisions, roster, settings_versions
from sqc.store.rows import label_values, snapshots, tracing, windows
from sqc.store.rows.label_values import LabelIndex
from sqc.store.rows.listed_reasons import ListedReasons
from sqc.store.rows.snapshots import DAY, Snapshot, Stream
from sqc.store.rows.startup_marks import StartupMarks
from sqc.store.selections import mixed_parts
from sqc.store.selections.arrivals import ArrivalCounter
from sqc.store.selections.by_labels import ValueReader
from sqc.store.selections.selection_1 import Selection

_AHEAD = f"(i.flags & {Flag.AHEAD:d}) <> 0"
_RECENT_LOTS, _MOST_RECENT_ROWS = 60, 5000


class Selection2(Selection):
    _previous: Decision | None = None

    def windows(self, inputs: Inputs, reach: Callable[[StreamKey], int | None]) -> list[Window]:
        self._recall(inputs)
        found = [
            reader.with_values(window) if (reader := self.values_of(window.key, inputs)) else window
            for window in super().windows(inputs, reach)
        ]
        counter = ArrivalCounter(self, inputs, self._previous, self._is_renewed)
        found = [
            replace(self._with_recent(window), paused_until=self.roster.paused_until(window.key, inputs.at))
            for window in counter.with_arrivals(found)
        ]
        return mixed_parts.with_whole_machines(self, inputs, found)

    @cached_property
    def labels(self) -> LabelIndex:
        return LabelIndex(self.conn, self.snapshot.entry)

    def stream(self, key: StreamKey) -> Stream:
        if not key.labels:
            return super().stream(key)
        key, pooled = self.roster.current(key), super().stream(key.pooled)
        stops = [stop for stop in self._stops if self.holds(stop, key)]
        return self._since_release(self.labels.narrowed(pooled, key), stops)

    def stopped_values(self, key: StreamKey) -> list[Stream]:
        pooled, stops = replace(super().stream(key), only="1 = 1"), dict[StreamKey, list[StoredStop]]()
        for stop in self._stops:
            if self._is_of_a_value(stop) and self.holds(stop, key):
                stops.setdefault(replace(key, labels=stop.key.labels), []).append(stop)
        return [self._since_release(self.labels.narrowed(pooled, one), own) for one, own in stops.items()]

    def values_of(self, key: StreamKey, inputs: Inputs) -> ValueReader | None:
        """With `by`, what reads the label values of one of `streams`."""
        if not self.monitor.by or key not in self.streams:
            return None
        if (key, inputs.window_from) not in self._readers:
            self._readers[key, inputs.window_from] = ValueReader(self, self.streams[key], inputs)
        return self._readers[key, inputs.window_from]

    def is_filled_since(self, entry: int) -> bool:
        """Whether `imports fill` has given stored rows labels or defect types since a ledger entry."""
        return entry < self._last_fill

    def window_rows(self, stream: Stream, inputs: Inputs) -> Rows:
        key = stream.key.pooled
        if (stream.labelled or stream is self.streams.get(key)) and (reader := self.values_of(key, inputs)):
            return reader.window_rows(stream.key) if stream.labelled else reader.judged
        rows = super().window_rows(stream, inputs)
        if not (rows.flags & Flag.AHEAD).any():
            return rows
        return super().window_rows(self.without_future(stream), inputs)

    def without_future(self, stream: Stream) -> Stream:
        """Once a clock is put right, the rows that it had stamped ahead must not crowd out the new ones."""
        newest = self.newest(stream)
        if newest is None:
            return stream
        since = to_micros(newest) - DAY  # a row that is further ahead than this is rejected
        sound = replace(stream.whole(), only=f"i.at >= {since} AND NOT {_AHEAD}")
        if not len(last := windows.last(self.conn, self.snapshot, sound, 1)):
            return stream
        outdated = f"{_AHEAD} AND i.id + 0 < {last.id[-1]} AND i.at >= {since}"
        return replace(stream, only=f"{stream.only} AND NOT ({outdated})")

    def completed(self, result: Result) -> Result:
        return result.model_copy(update={"machines": list(map(self._held_from_last_check, result.machines))})

    def earlier_since_row(self, key: StreamKey) -> int | None:
        return before.since_row if (before := self._earlier_results.get(key)) else None

    def _recall(self, inputs: Inputs) -> None:
        if inputs.previous != (self._previous and self._previous.id):
            self._previous = decisions.get(self.conn, inputs.previous) if inputs.previous else None

    def _was_listed(self, stream: Stream, inputs: Inputs) -> bool:
        return stream.key in self._earlier_results

    def _with_recent(self, window: Window) -> Window:
        """A window of a few lots cannot show how much lots vary, so the lots before it are read as well."""
        lots = len(window.rows.lot_starts())
        if lots >= _RECENT_LOTS or lots == window.rows.inspected.sum():
            return window
        wanted = min(_RECENT_LOTS * len(window.rows) // lots, _MOST_RECENT_ROWS)
        stream = replace(self.stream(window.key), restart=None)
        recent = windows.latest(self.conn, self.snapshot, stream, -windows.UNLIMITED, wanted)
        if len(recent) <= len(window.rows):
            return window
        return replace(window, recent=recent, restarts=self.restarts(stream))

    def _held_from_last_check(self, result: MachineResult) -> MachineResult:
        """A fault may have begun at any time since the inspection before its first suspect row."""
        if (hold := result.containment) is None:
            return result
        machine = self.whole_stream(result.key)
        start = windows.time_before(self.conn, self.snapshot, machine, hold.start)
        if start is None and machine.restart is not None:
            start = min(machine.restart.at, hold.start)
        held = mixed_parts.stream_of(self, result)
        items, defects = tracing.startup_totals(self.conn, self.snapshot, held, hold.position)
        known = {"start": start or hold.start, "startup_items": items, "startup_defects": defects}
        return result.model_copy(update={"containment": hold.model_copy(update=known)})

    @cached_property
    def _startup(self) -> StartupMarks | None:
        startup = self.monitor.startup
        return StartupMarks(self.conn, self.snapshot, startup) if startup else None

    @cached_property
    def _reasons(self) -> ListedReasons | None:
        reasons = self.monitor.reasons
        return ListedReasons(self.conn, self.snapshot.entry, reasons) if reasons else None

    @cached_property
    def _readers(self) -> dict[tuple[StreamKey, datetime | None], ValueReader]:
        return {}

    @cached_property
    def _last_fill(self) -> int:
        return label_values.last_fill(self.conn, self.snapshot.entry)

    def _is_of_a_value(self, stop: StoredStop) -> bool:
        return not set(map(name_key, self.monitor.by)).isdisjoint(map(name_key, dict(stop.key.labels)))

    def _trail(
        self, stream: Stream, inputs: Inputs, reach: int, since_row: int, anew_from: int | None
    ) -> Trail:
        if reader := self.values_of(stream.key, inputs):
            return reader.trail(reach, since_row, anew_from)
        return super()._trail(stream, inputs, reach, since_row, anew_from)

    def _under_stops(self, stream: Stream, stops: list[StoredStop]) -> Stream:
        """The stop of one label value holds the machine, but its release restarts that value alone."""
        return self._since_release(stream, [s for s in stops if not (s.restart and self._is_of_a_value(s))])

    def _with_rules(self, snapshot: Snapshot) -> Snapshot:
        of_its_kind = replace(snapshot, per_unit=self.monitor.per_unit)
        return snapshots.with_todays_rules(self.conn, of_its_kind, self.retest_limits)

    def _since_release(self, stream: Stream, stops: list[StoredStop]) -> Stream:
        stream = super()._since_release(stream, stops)
        stream = replace(stream, startup=self._startup, reasons=self._reasons)
        if stream.restart is None:
            return stream
        # A row that was stored before the restart was made before it, whatever its time says.
        stored_before = f"i.id + 0 <= {stream.restart.row_then or stream.restart.row}"
        return replace(stream, only=f"NOT ({_AHEAD} AND {stored_before})")

    def _newest_of(self, stream: Stream) -> datetime | None:
        return windows.newest_by_arrival(self.conn, self.snapshot, stream)

    def _rows_to_judge(self, stream: Stream, window: Rows, inputs: Inputs) -> tuple[int, int | None]:
        """A stream that is new to the monitor, or whose rows now count differently, has its window judged."""
        since_row, anew_from = super()._rows_to_judge(stream, window, inputs)
        if (own := self.earlier_since_row(stream.key)) is not None:
            since_row = own
        if not len(window) or not self._is_renewed(stream):
            return since_row, anew_from
        first_row = int(window.id.min()) - 1
        if not self._was_listed(stream, inputs):
            # Defects that another monitor has stopped for, and a person has released, are dealt with.
            released = alerts.last_release_row(self.conn, self.roster.aliases(stream.key), inputs.entry)
            seen_row = max(inputs.judged_row, inputs.since_row)
            since_row = min(seen_row, max(first_row, released))
        return since_row, int(window.at[0]) if anew_from is None else anew_from

    @cached_property
    def _earlier(self) -> list[tuple[StreamKey, MachineResult]]:
        """The last decision's results, each under its stream. With `by`, a stream can have several."""
        results = self._previous.machines if self._previous else []
        return [(self.roster.current(result.key).pooled, result) for result in results]

    @cached_property
    def _earlier_results(self) -> dict[StreamKey, MachineResult]:
        return dict(self._earlier)

    @cached_property
    def _earlier_choice(self) -> tuple[Selection, dict[str, timedelta]] | None:
        """How the last look chose its machines, with its `retest_within`."""
        if self._previous is None or (inputs := self._previous.inputs) is None:
            return None
        monitor = settings_versions.monitor_of(self.conn, self._previous)
        limits = settings_versions.retest_limits(self.conn, inputs.settings)
        alike = (monitor, monitor.per_unit) == (self.monitor, self.monitor.per_unit)
        if alike and roster.at_entry(self.conn, inputs.entry) == self.roster:
            return self, limits
        return Selection2(self.conn, monitor, inputs.entry, limits), limits

    def _is_renewed(self, stream: Stream) -> bool:
        """Whether rows of the stream count now that did not count at the last look."""
        if self._earlier_choice is None:
            return True
        earlier, limits = self._earlier_choice
        return (
            not earlier.watches(stream.key)
            or earlier.monitor.source not in (None, self.monitor.source)
            or not self.roster.aliases(stream.key) <= earlier.roster.aliases(stream.key)
            or earlier.monitor.per_unit != self.monitor.per_unit
            or limits != self.retest_limits
            or self._reads_details_anew(earlier.monitor)
        )

    def _reads_details_anew(self, earlier: Monitor) -> bool:
        """Whether `by` or `reasons` has changed since the last look, or the details that they go by."""
        assert self._previous is not None and self._previous.inputs is not None
        keys = self.monitor.by, self.monitor.reasons
        filled = any(keys) and self.is_filled_since(self._previous.inputs.entry)
        return filled or keys != (earlier.by, earlier.reasons)
