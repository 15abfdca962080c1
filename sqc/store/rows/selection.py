"""Each released method's choice of rows. The same inputs give the same windows, for ever."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import cached_property

from sqlalchemy import Connection

from sqc.model import Flag, Inputs, MachineResult, Rows, StreamKey, Window, to_micros
from sqc.settings import Monitor
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import StoredStop
from sqc.store.rows import snapshots, trails, windows
from sqc.store.rows.snapshots import Snapshot, Stream


class Selection:
    """Method 1's choice of a monitor's rows, at a ledger entry. A later choice is a subclass."""

    def __init__(
        self, conn: Connection, monitor: Monitor, entry: int, snapshot: Snapshot | None = None
    ) -> None:
        """Rows come from `snapshot` if it is given. Stops and releases are always those at `entry`."""
        self.conn, self.monitor = conn, monitor
        self.snapshot = snapshot or snapshots.at_entry(conn, entry)
        self._stops = alerts.stops(conn, monitor.name, entry)
        self._newest: dict[StreamKey, datetime | None] = {}

    @cached_property
    def streams(self) -> dict[StreamKey, Stream]:
        """The monitor's streams, each counted from its last release."""
        by_machine: dict[StreamKey, list[StoredStop]] = {}
        for stop in self._stops:
            by_machine.setdefault(stop.key.whole, []).append(stop)
        found = {}
        for stream in snapshots.streams(self.conn, self.snapshot, self.monitor.source, self.monitor.by_part):
            if self.monitor.watches(stream.key.machine):
                own = [stop for stop in by_machine.get(stream.key.whole, []) if self.holds(stop, stream.key)]
                releases = {stop.released_entry or 0: stop.restart for stop in own if stop.restart}
                last, held = max(releases, default=0), any(stop.restart is None for stop in own)
                found[stream.key] = replace(
                    stream, restart=releases.get(last), released_entry=last, held=held
                )
        return found

    def stream(self, key: StreamKey) -> Stream:
        return self.streams.get(key, Stream(key))

    def holds(self, stop: StoredStop | MachineResult, key: StreamKey) -> bool:
        """A stop of a whole machine holds each of its parts, and one of a part holds the whole."""
        return stop.key == key if stop.by_part and self.monitor.by_part else stop.key.whole == key.whole

    def newest(self, stream: Stream) -> datetime | None:
        """The time of the newest row of the stream's machine."""
        if (machine := stream.key.whole) not in self._newest:
            self._newest[machine] = windows.newest(self.conn, self.snapshot, stream)
        return self._newest[machine]

    def window_rows(self, stream: Stream, inputs: Inputs) -> Rows:
        if isinstance(self.monitor.window, int):
            return windows.last(self.conn, self.snapshot, stream, self.monitor.window)
        assert inputs.window_from is not None
        return windows.period(self.conn, self.snapshot, stream, to_micros(inputs.window_from))

    def windows(self, inputs: Inputs, reach: Callable[[StreamKey], int | None]) -> list[Window]:
        """Everything that a decision needs. `reach` is the stopping rule's."""
        changes = None
        found: dict[StreamKey, Window] = {}
        idle = [StreamKey(name) for name in self.monitor.named_machines]
        for key, stream in self.streams.items():
            if (newest := self.newest(stream)) is None:
                continue  # every row of it was voided
            trail = None
            if (items := reach(key)) is not None:
                changes = changes or self._changes(inputs)
                restarted = stream.released_entry > inputs.judged_entry
                trail = trails.read(self.conn, changes, stream, items, restarted)
            rows = self.window_rows(stream, inputs)
            if len(rows) or stream.held or stream.restart or (trail and trail.fresh.any()):
                found[key] = Window.of(
                    key,
                    rows,
                    newest=newest,
                    trail=trail,
                    held=stream.held,
                    restarted_at=stream.restart and stream.restart.at,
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

    def _changes(self, inputs: Inputs) -> trails.Changes:
        judged = snapshots.at_entry(self.conn, inputs.judged_entry)
        return trails.Changes.between(self.conn, judged, self.snapshot, inputs.since_row)

    def _empty(self, key: StreamKey, held: bool) -> Window:
        return Window.of(key, Rows.join([]), newest=self._newest.get(key.whole), held=held)


SELECTIONS = {1: Selection}
