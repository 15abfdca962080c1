"""Method 3's choice of rows: as method 2's, but without finished parts, and with a cache for a live look."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import cached_property

import numpy as np
from sqlalchemy import func, select

from sqc.model import (
    Flag,
    Inputs,
    Result,
    Rows,
    StreamKey,
    Trail,
    Window,
    from_micros,
    to_micros,
)
from sqc.model.decision import FinishedParts
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import StoredStop
from sqc.store.db import tables as t
from sqc.store.ledger import decisions, ledger
from sqc.store.rows import cache, cached_windows, trails, windows
from sqc.store.rows.lead_ins import LeadIns
from sqc.store.rows.snapshots import Stream
from sqc.store.selections import finished_parts
from sqc.store.selections.finished_parts import PartChooser
from sqc.store.selections.selection_2 import Selection2

_NO_ROWS = Trail(Rows.join([]), np.empty(0, bool), np.empty(0, bool))


class Selection3(Selection2):
    _chooser: PartChooser | None = None
    _sharing_alpha = 0

    def windows(self, inputs: Inputs, reach: Callable[[StreamKey], int | None]) -> list[Window]:
        """From here on, `streams` lacks the finished parts."""
        self._recall(inputs)
        self._windows_read.clear()
        self.cache = cache.Cache(self.uses_cache)
        self.cache.keep_stops([stop.alert for stop in self._stops])
        has_many_parts = self._has_many_parts()
        judges_windows = has_many_parts and any(reach(key) is None for key, _ in self._earlier)
        if self._counts_as_before(inputs):
            if self.uses_cache:
                self.cache.load(self.conn, self.monitor.name, inputs.judged_entry)
            if has_many_parts and not self._has_new_voids(inputs):
                self._leave_out_finished(inputs, judges_windows)
            if self.uses_cache:
                self._recall_idle(inputs, with_advice=not has_many_parts)
        found = super().windows(inputs, reach)
        if has_many_parts and (chooser := self._chooser or self._new_chooser(inputs, judges_windows)):
            idle = filter(chooser.is_finished, self.streams.values())
            finished = {stream.key for stream in idle if self._was_listed(stream, inputs)}
            found = [replace(one, is_finished=True) if one.key in finished else one for one in found]
        return [replace(found[0], unlisted=self._sharing_alpha), *found[1:]] if self._sharing_alpha else found

    def noted(self, result: Result) -> Result:
        if not (self._chooser and self._chooser.left_out):
            return result
        assert self._previous is not None and self._previous.id is not None
        earlier = self._previous.finished_parts
        finished = FinishedParts(
            count=sum(self._chooser.left_out.values()),
            all_listed_in=earlier.all_listed_in if earlier else self._previous.id,
            sharing_alpha=self._sharing_alpha,
        )
        return result.model_copy(update={"finished_parts": finished})

    def lacks_parts(self, machine: StreamKey) -> bool:
        return self._chooser is not None and machine in self._chooser.left_out

    def earlier_since_row(self, key: StreamKey) -> int | None:
        if key in self._earlier_results:
            return super().earlier_since_row(key)
        return self._since_rows_of_finished.get(key)

    def end_of_finished(self, stream: Stream, inputs: Inputs) -> datetime | None:
        last = self._last_row_of_finished(stream, inputs)
        return from_micros(last.at[0]) if last else None

    def _last_row_of_finished(self, stream: Stream, inputs: Inputs) -> Rows | None:
        if not (self._previous and self._previous.finished_parts) or stream.key in self._earlier_results:
            return None
        assert self._earlier_choice is not None
        earlier = self._earlier_choice[0]
        had_it = earlier.watches(stream.key) and earlier.monitor.source in (None, self.monitor.source)
        if not (had_it and self.monitor.by_part):
            return None
        assert self._previous.inputs is not None
        start = to_micros(since) if (since := self._previous.inputs.window_from) else -windows.UNLIMITED
        return windows.latest(self.conn, self.changes(inputs).before, stream, start, 1)

    def _stored_stops(self) -> list[StoredStop]:
        known = cache.known_stops(self.conn, self.monitor.name, self.entry) if self.uses_cache else ()
        return alerts.latest_stops(self.conn, self.monitor.name, self.entry, known)

    def _stored_window(self, stream: Stream, inputs: Inputs) -> Rows:
        if self.monitor.by or not self.uses_cache:
            return super()._stored_window(stream, inputs)
        if stream is not self.streams.get(stream.key):
            return self._cached_window(stream, inputs)
        if stream.key not in self._windows_read:
            self._windows_read[stream.key] = self._cached_window(stream, inputs)
        return self._windows_read[stream.key]

    def _cached_window(self, stream: Stream, inputs: Inputs) -> Rows:
        changes = self.changes(inputs)
        if isinstance(self.monitor.window, int):
            return cached_windows.last(self.conn, self.cache, changes, stream, self.monitor.window)
        assert inputs.window_from is not None
        return cached_windows.period(self.conn, self.cache, changes, stream, to_micros(inputs.window_from))

    def _trail(
        self, stream: Stream, inputs: Inputs, reach: int, since_row: int, anew_from: int | None
    ) -> Trail:
        if self.monitor.by:
            return super()._trail(stream, inputs, reach, since_row, anew_from)
        changes = self.changes(inputs)
        lead_ins = LeadIns(self.cache, self._windows_read.get(stream.key, _NO_ROWS.rows))
        is_idle = self.uses_cache and anew_from is None and not changes.spans_with_startup(stream)
        if is_idle and lead_ins.rests(stream, since_row, reach + 1):
            last = self._earlier_results.get(stream.key)
            if last and not last.signal and (last.held, last.since_row) == (stream.held, since_row):
                return replace(_NO_ROWS, known=last.stretch)
        return trails.read(self.conn, changes, stream, reach, since_row, anew_from, lead_ins=lead_ins)

    def _recall_idle(self, inputs: Inputs, with_advice: bool) -> None:
        """Take over from the last decision what no change to the rows has touched."""
        assert self._previous is not None
        changes = self.changes(inputs)
        for key, stream in self.streams.items():
            last = self._earlier_results.get(key)
            if last and last.newest and (newest := self._newest_since(last.newest, stream, inputs)):
                self._newest[key.whole] = newest
        has_advice = self._previous.inputs and self._previous.inputs.advised and not self.monitor.by
        if with_advice and has_advice and not (changes.days or self._is_released_since(inputs)):
            self.unchanged_since = self._previous

    def _newest_since(self, earlier: datetime, stream: Stream, inputs: Inputs) -> datetime | None:
        """The machine's newest time, if that is still the `earlier` one or ends the stream's window."""
        if (changed := self.changes(inputs).latest(stream)) is None:
            return earlier
        if self.monitor.by or not len(rows := self._stored_window(stream, inputs)):
            return None
        is_newest = rows.at[-1] >= max(changed, to_micros(earlier)) and not rows.flags[-1] & Flag.AHEAD
        return from_micros(rows.at[-1]) if is_newest else None

    def _counts_as_before(self, inputs: Inputs) -> bool:
        """Whether the rows of the last look count as they did, but for the `changes` and the releases."""
        before = self._previous.inputs if self._previous else None
        if before is None or (before.method, before.settings) != (inputs.method, inputs.settings):
            return False
        if inputs.since_row > inputs.judged_row or self.is_filled_since(before.entry):
            return False
        if self._has_serials_under_two_names():
            return False  # `changes` does not follow a retest across a machine's names
        since = list(ledger.entries(self.conn, ["settings", "source", "machine"], after=before.entry))
        new = f"id > {inputs.judged_row:d} AND id <= {self.snapshot.row:d}"
        history = f"SELECT count(*) FROM inspections WHERE {new} AND (flags & {Flag.HISTORY:d}) <> 0"
        return (
            all(one.entry > self.entry for one in since) and not self.conn.exec_driver_sql(history).scalar()
        )

    def _has_serials_under_two_names(self) -> bool:
        """The snapshot's `renamed` and `serials` also tell of later rows, which must not sway a replay."""
        for ids in self.snapshot.renamed if self.snapshot.serials else ():
            known = select(t.machines.c.id).where(t.machines.c.id.in_(ids), t.machines.c.entry <= self.entry)
            if len(then := self.conn.scalars(known).all()) > 1:
                i = t.inspections.c
                own = i.machine_id.in_(then), i.serial.is_not(None), i.id + 0 <= self.snapshot.row
                if self.conn.scalar(select(i.id).where(*own).limit(1)) is not None:
                    return True
        return False

    def _has_many_parts(self) -> bool:
        if not self.monitor.by_part:
            return False
        stored = select(func.count()).select_from(t.parts).where(t.parts.c.entry <= self.entry)
        return self.conn.execute(stored).scalar_one() > finished_parts.most_listed(0)

    def _has_new_voids(self, inputs: Inputs) -> bool:
        """A void has every tally counted again, from the rows of all parts."""
        entry = t.voided_rows.c.entry
        in_rows = select(entry).where(entry > inputs.judged_entry, entry <= self.snapshot.entry).limit(1)
        voids = list(ledger.entries(self.conn, ["void"], after=inputs.judged_entry))
        return any(void.entry <= self.entry for void in voids) or self.conn.scalar(in_rows) is not None

    def _new_chooser(self, inputs: Inputs, judges_windows: bool) -> PartChooser | None:
        """None if no part can be finished."""
        if not self._earlier or (judges_windows and self.monitor.by):
            return None
        # As its good rows pass out of a window of some duration, an idle part can come to signal.
        keeps_listed = judges_windows and inputs.window_from is not None
        return PartChooser(inputs, self.changes(inputs), self._earlier, self._stops, keeps_listed)

    def _leave_out_finished(self, inputs: Inputs, judges_windows: bool) -> None:
        assert self._previous is not None
        if not (chooser := self._new_chooser(inputs, judges_windows)):
            return
        streams = self._streams_of(
            lambda machine, parts: (
                chooser.chosen(replace(machine, startup=self._startup), parts)
                if self.watches(machine.key)
                else ()
            )
        )
        if judges_windows and (chooser.found_new_marks or self._may_widen_alpha(inputs)):
            return
        if judges_windows and chooser.left_out and inputs.window_from is None:
            back = [last for one in streams.values() if (last := self._last_row_of_finished(one, inputs))]
            if any(last.flags[0] & Flag.AHEAD for last in back):
                return  # a fast clock's rows pass in and out of windows, so the shares are counted again
            before = self._previous.finished_parts
            finished = sum(
                one.inspected > 0 for key, one in self._earlier if one.by_part and key not in streams
            )
            self._sharing_alpha = (before.sharing_alpha if before else 0) + finished - len(back)
        self._chooser, self.streams = chooser, streams

    def _may_widen_alpha(self, inputs: Inputs) -> bool:
        """Whether fewer streams may share α than at the last look, or older rows be back in the windows.

        Under the window rule, either can make a finished part signal.
        """
        assert self._previous is not None and self._previous.inputs is not None
        now, then = inputs.window_from, self._previous.inputs.window_from
        return self._is_released_since(inputs) or bool(now and then and now < then)

    def _is_released_since(self, inputs: Inputs) -> bool:
        return any((stop.released_entry or 0) > inputs.judged_entry for stop in self._stops)

    @cached_property
    def _windows_read(self) -> dict[StreamKey, Rows]:
        return {}

    @cached_property
    def _since_rows_of_finished(self) -> dict[StreamKey, int]:
        """Those that differ from the monitor's own. They change only in a look that lists every part."""
        last = self._previous
        if last is None or last.finished_parts is None or last.inputs is None:
            return {}
        return {
            self.roster.current(StreamKey(one["machine"], one["part"])): one["since_row"]
            for one in decisions.recorded_machines(self.conn, last.finished_parts.all_listed_in)
            if one["since_row"] not in (None, last.inputs.since_row)
        }

    def _was_listed(self, stream: Stream, inputs: Inputs) -> bool:
        return super()._was_listed(stream, inputs) or self.end_of_finished(stream, inputs) is not None
