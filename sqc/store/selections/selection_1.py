"""Method 1's choice of rows. It is released, so it must choose the same rows for ever."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property

from sqlalchemy import Connection

from sqc.model import Decision, Flag, Inputs, MachineResult, Result, Rows, StreamKey, Trail, Window, to_micros
from sqc.settings import Monitor
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import StoredStop
from sqc.store.rows import snapshots, trails, windows
from sqc.store.rows.cache import Cache
from sqc.store.rows.snapshots import PartFilter, Snapshot, Stream


class Selection:
    """A monitor's rows at a ledger entry. A later choice is a subclass."""

    uses_cache = False  # only a look at the present may; a replay reads the record alone
    unchanged_since: Decision | None = None  # the last decision, if it has advice and nothing is new since

    def __init__(
        self,
        conn: Connection,
        monitor: Monitor,
        entry: int,
        retest_limits: dict[str, timedelta],
        snapshot: Snapshot | None = None,
    ) -> None:
        """A `snapshot` takes the place of the entry's rows. The stops and releases stay the entry's."""
        self.conn, self.monitor, self.entry, self.retest_limits = conn, monitor, entry, retest_limits
        self.snapshot = self._with_rules(snapshot or snapshots.at_entry(conn, entry))
        self.roster = self.snapshot.roster
        self.cache = Cache(is_used=False)  # what `windows` leaves for the next look
        self._changes: dict[tuple[int, int], trails.Changes] = {}
        self._newest: dict[StreamKey, datetime | None] = {}

    @cached_property
    def streams(self) -> dict[StreamKey, Stream]:
        """The monitor's streams, each counted from its last release."""
        return self._streams_of(None)

    @cached_property
    def _stops(self) -> list[StoredStop]:
        return [stop._replace(key=self.roster.current(stop.key)) for stop in self._stored_stops()]

    def _stored_stops(self) -> list[StoredStop]:
        return alerts.stops(self.conn, self.monitor.name, self.entry)

    def _streams_of(self, parts: PartFilter | None) -> dict[StreamKey, Stream]:
        by_machine: dict[StreamKey, list[StoredStop]] = {}
        for stop in self._stops:
            by_machine.setdefault(stop.key.whole, []).append(stop)
        found, monitor = {}, self.monitor
        for stream in snapshots.streams(self.conn, self.snapshot, monitor.source, monitor.by_part, parts):
            if self.watches(stream.key):
                own = [stop for stop in by_machine.get(stream.key.whole, []) if self.holds(stop, stream.key)]
                found[stream.key] = self._under_stops(stream, own)
        return found

    @property
    def named(self) -> list[StreamKey]:
        """The machines that the monitor names outright, and so expects data from."""
        keys = (self.roster.current(StreamKey(name)) for name in self.monitor.named_machines)
        return [key for key in keys if not self.roster.is_retired(key)]

    def watches(self, key: StreamKey) -> bool:
        return not self.roster.is_retired(key) and any(map(self.monitor.watches, self.roster.aliases(key)))

    def stream(self, key: StreamKey) -> Stream:
        return self.streams.get(self.roster.current(key), Stream(key))

    def whole_stream(self, key: StreamKey) -> Stream:
        """All the rows of a stream's machine, counted from the last release of any of its parts."""
        stops = [stop for stop in self._stops if stop.key.whole == self.roster.current(key).whole]
        own = next(
            (s for s in self.streams.values() if s.key.whole == self.roster.current(key).whole), Stream(key)
        )
        return self._since_release(own.whole(), stops)

    def released_stop(self, stream: Stream) -> int | None:
        """The id of the alert that the stream's last release ended."""
        return next(
            (stop.alert for stop in self._stops if stop.released_entry == stream.released_entry), None
        )

    def restarts(self, stream: Stream) -> tuple[datetime, ...]:
        """When the stream was restarted after each of its stops, in order."""
        return tuple(sorted(s.restart.at for s in self._stops if s.restart and self.holds(s, stream.key)))

    def holds(self, stop: StoredStop | MachineResult, key: StreamKey) -> bool:
        """A stop of a whole machine holds each of its parts, and one of a part holds the whole."""
        stopped = self.roster.current(stop.key)
        by_part = stop.by_part and self.monitor.by_part
        same = stopped.pooled == key.pooled if by_part else stopped.whole == key.whole
        return same and stopped.labels_agree(key)

    def stopped_values(self, key: StreamKey) -> list[Stream]:
        """Those of a stream's label values that have been stopped, each counted from its own last release."""
        return []

    def newest(self, stream: Stream) -> datetime | None:
        """The time of the newest row of the stream's machine."""
        if (machine := stream.key.whole) not in self._newest:
            self._newest[machine] = self._newest_of(stream)
        return self._newest[machine]

    def window_rows(self, stream: Stream, inputs: Inputs) -> Rows:
        return self._stored_window(stream, inputs)

    def _stored_window(self, stream: Stream, inputs: Inputs) -> Rows:
        if isinstance(self.monitor.window, int):
            return windows.last(self.conn, self.snapshot, stream, self.monitor.window)
        assert inputs.window_from is not None
        return windows.period(self.conn, self.snapshot, stream, to_micros(inputs.window_from))

    def windows(self, inputs: Inputs, reach: Callable[[StreamKey], int | None]) -> list[Window]:
        """Everything that a decision needs. `reach` is the stopping rule's."""
        found: dict[StreamKey, Window] = {}
        idle = self.named
        for key, stream in self.streams.items():
            if (newest := self.newest(stream)) is None:
                continue  # every row of it was voided
            rows = self.window_rows(stream, inputs)
            trail, (since_row, anew_from) = None, self._rows_to_judge(stream, rows, inputs)
            if (items := reach(key)) is not None:
                trail = self._trail(stream, inputs, items, since_row, anew_from)
            if len(rows) or stream.held or stream.restart or (trail and trail.fresh.any()):
                found[key] = Window.of(
                    key,
                    rows,
                    newest=newest,
                    trail=trail,
                    held=stream.held,
                    restarted_at=stream.restart and stream.restart.at,
                    since_row=since_row,
                    part_names=stream.part_names,
                    only_history=bool((rows.flags & Flag.HISTORY).all()),
                )
            else:
                idle.insert(0, key.whole)

        # A stop outlasts any change of settings, even one that takes its machine out of the monitor.
        for stop in self._stops:
            if stop.restart is None and not any(w.held and self.holds(stop, key) for key, w in found.items()):
                found[stop.key] = self._empty(stop.key, held=True)
        listed = {key.whole for key in found}
        for key in idle:
            if key not in listed and key not in found:
                found[key] = self._empty(key, held=False)
        return [found[key] for key in sorted(found)]

    def changes(self, inputs: Inputs, since_entry: int | None = None) -> trails.Changes:
        """Where rows were added or voided since the last look, or since some other ledger entry."""
        entry = inputs.judged_entry if since_entry is None else since_entry
        since_row = inputs.since_row if since_entry is None and inputs.since_row > inputs.judged_row else 0
        if (entry, since_row) not in self._changes:
            before = self._with_rules(snapshots.at_entry(self.conn, entry))
            self._changes[entry, since_row] = trails.Changes.between(
                self.conn, before, self.snapshot, since_row
            )
        return self._changes[entry, since_row]

    def completed(self, result: Result) -> Result:
        """The result, with whatever can be looked up only once it is known which machines stop."""
        return result

    def noted(self, result: Result) -> Result:
        """The result, with a note of the streams that `windows` left out. It reads nothing."""
        return result

    def lacks_parts(self, machine: StreamKey) -> bool:
        """Whether `windows` left out finished parts of a machine."""
        return False

    def earlier_since_row(self, key: StreamKey) -> int | None:
        """A stream's `since_row` in an earlier look, if it had one of its own."""
        return None

    def end_of_finished(self, stream: Stream, inputs: Inputs) -> datetime | None:
        """Where a stream's window ended, if the last look left it out as finished."""
        return None

    def _with_rules(self, snapshot: Snapshot) -> Snapshot:
        return snapshot

    def _trail(
        self, stream: Stream, inputs: Inputs, reach: int, since_row: int, anew_from: int | None
    ) -> Trail:
        return trails.read(self.conn, self.changes(inputs), stream, reach, since_row, anew_from)

    def _under_stops(self, stream: Stream, stops: list[StoredStop]) -> Stream:
        return self._since_release(stream, stops)

    def _since_release(self, stream: Stream, stops: list[StoredStop]) -> Stream:
        releases = {stop.released_entry or 0: stop.restart for stop in stops if stop.restart}
        last, held = max(releases, default=0), any(stop.restart is None for stop in stops)
        return replace(stream, restart=releases.get(last), released_entry=last, held=held)

    def _newest_of(self, stream: Stream) -> datetime | None:
        return windows.newest(self.conn, self.snapshot, stream)

    def _rows_to_judge(self, stream: Stream, window: Rows, inputs: Inputs) -> tuple[int, int | None]:
        """The last row that a trail leaves out, and the time from which it judges old rows anew."""
        if stream.restart and stream.released_entry > inputs.judged_entry:
            return inputs.since_row, to_micros(stream.restart.day)
        return inputs.since_row, None

    def _empty(self, key: StreamKey, held: bool) -> Window:
        return Window.of(key, Rows.join([]), newest=self._newest.get(key.whole), held=held)
