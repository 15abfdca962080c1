"""Counting what each machine has sent since the last look: what is judged, and by cause what is not."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta
from functools import cache, cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any

from sqc.model import Arrivals, Decision, Flag, Inputs, LeftOut, Rows, StreamKey, Tally, Window, to_micros
from sqc.model.startup import most_items
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import Topic
from sqc.store.imports import left_out
from sqc.store.ledger import ledger, source_names
from sqc.store.rows import snapshots, windows
from sqc.store.rows.snapshots import DAY, Stream

if TYPE_CHECKING:
    from sqc.store.selections.selection_2 import Selection2

_MOST_TESTS = 10  # of one item; a serial that comes more often is a placeholder or a stuck counter
_MANY_ROWS = 10
_MOST_SPANS = 20
_FIRST_COUNT = timedelta(days=1)  # how far back the count goes for a machine that is new to a monitor
_LATE_FILE_GAP = timedelta(minutes=15)  # a late file's rows follow on from the stored ones within this time
# Fates of rows that a hold list covers, with a time of day and without. What came with them gives the cause.
_HELD, _HELD_DAY = "held", "held_day"


class ArrivalCounter:
    """One look's arrivals. `is_renewed` says that a stream's old rows now count differently."""

    def __init__(
        self,
        selection: "Selection2",
        inputs: Inputs,
        previous: Decision | None,
        is_renewed: Callable[[Stream], bool],
    ) -> None:
        self._selection, self._conn, self._inputs, self._is_renewed = (
            selection,
            selection.conn,
            inputs,
            is_renewed,
        )
        current, results = selection.roster.current, previous.machines if previous else []
        self._tallies = {current(result.key).whole: result.tally for result in results if result.tally}
        ends = [(r.key, r.window_end) for r in results if not r.labels]
        ends += sorted(
            ((r.key, r.window_end) for r in results if r.labels and r.window_end), key=lambda e: e[1]
        )
        self._window_ends = {current(key).pooled: end for key, end in ends}
        self._inboxes_lost = {
            current(result.key).whole
            for result in results
            if any(u.cause == "inbox" for u in result.unjudged)
        }
        self._counted_before = bool(previous and previous.inputs and previous.inputs.method > 1)
        self._began = left_out.monitor_entry(self._conn, selection.monitor.name)
        self._last_look = max(inputs.judged_entry, self._began)
        self._files = cache(self._read_files)
        self._is_kept = cache(selection.labels.is_kept)
        self._sharers = cache(self._find_sharers)
        self._inbox_is_lost = cache(self._read_inbox_alerts)

    def with_arrivals(self, found: list[Window]) -> list[Window]:
        """The windows, with each machine's arrivals on that of its latest part.

        A machine none of whose rows could be stored gets an empty window.
        """
        named = {*self._tallies, *self._files(self._last_look)} - {window.key.whole for window in found}
        strangers = [Window.of(key, Rows.join([])) for key in named if key and self._selection.watches(key)]
        streams: dict[StreamKey, list[Stream]] = {}
        for key, stream in self._selection.streams.items():
            streams.setdefault(key.whole, []).append(stream)
        done = []
        for machine, group in groupby(sorted(found + strangers, key=lambda w: w.key), lambda w: w.key.whole):
            own = list(group)
            running = max(own, key=lambda window: window.rows.at[-1] if len(window.rows) else -(2**62))
            arrivals = self._arrivals(machine, own, streams.get(machine, []))
            done += [replace(window, arrivals=arrivals) if window is running else window for window in own]
        return done

    def _arrivals(self, machine: StreamKey, own: list[Window], streams: list[Stream]) -> Arrivals:
        selection = self._selection
        ids = streams[0].machine_ids if streams else ()
        sources = {self._sources[number] for number in ids}
        active = any(machine in self._active.get(source, ()) for source in sources)
        values = [one for stream in streams for one in selection.stopped_values(stream.key)]
        arrivals = Arrivals(*self._starting_point(machine, own, streams + values))
        arrivals.lacks_label = not all(map(self._is_kept, selection.monitor.by))
        arrivals.one_start = most_items(selection.monitor.startup)
        arrivals.retests_declared = bool(ids) and sources <= selection.retest_limits.keys()
        if active or machine in self._inboxes_lost:
            arrivals.inbox_lost = any(map(self._inbox_is_lost, sources))

        by_key = {window.key: window for window in own}
        for stream in streams:
            for cause, counts in self._stored_rows(stream, by_key.get(stream.key), arrivals.since_entry):
                if cause == "judged":
                    arrivals.judged += counts["inspected"]
                    arrivals.judged_defects += counts["defects"]
                else:
                    arrivals.left_out.append(LeftOut.model_validate({"cause": cause, **counts}))
        if any(each.cause == "unknown_type" for each in arrivals.left_out) and streams[0].reasons:
            rows = Rows.join([one.rows for window in own for one in window.values or [window]])
            arrivals.untyped = streams[0].reasons.untyped(rows.id)
            arrivals.seen_row = selection.changes(self._inputs, arrivals.since_entry).before.row
        files = self._files(arrivals.since_entry)
        unstored = [one.counts for one in files.get(machine, [])]
        for one in files.get(None, []):
            if machine in (sharers := self._sharers(one.source)):
                unstored.append(one.counts.share(len(sharers)))
        arrivals.left_out += unstored
        if streams and (unstored or arrivals.earlier):
            latest = windows.latest(
                self._conn, selection.snapshot, streams[0].whole(), -windows.UNLIMITED, _MANY_ROWS
            )
            arrivals.many_rows = len(latest) == _MANY_ROWS
        return arrivals

    def _starting_point(
        self, machine: StreamKey, own: list[Window], streams: list[Stream]
    ) -> tuple[int, Tally | None]:
        """The entry to count from, and the tally so far. One that may be out of date is counted again."""
        judged, tally = self._last_look, self._tallies.get(machine)
        if not streams and not tally and self._inputs.stale_before:
            # No decision lists a name with a stray rejected row or two, so none has kept its tally.
            return max(
                left_out.entry_before(self._conn, self._inputs.stale_before, judged), self._began
            ), None
        if (released := max((stream.released_entry for stream in streams), default=0)) > judged:
            return self._release_entry(streams, released), None
        if tally and (
            self._voided or any(map(self._is_renewed, streams)) or any(map(self._is_remarked, streams))
        ):
            return tally.since_entry, None
        if not tally and (not self._counted_before or any(map(self._is_renewed, streams))):
            release = self._release_entry(streams, released) if released else 0
            return min(judged, max(self._before_last_judged(own), release)), None
        return judged, tally

    def _is_remarked(self, stream: Stream) -> bool:
        """Whether a late row has changed which of the stream's earlier rows are start-up rows."""
        marks = stream.startup
        return bool(marks and marks.remarked(stream, self._selection.changes(self._inputs).before))

    def _before_last_judged(self, own: list[Window]) -> int:
        """Where a first count begins: what came after the last judged row may be all that was lately made."""
        assert self._inputs.at is not None
        day_ago = left_out.entry_before(self._conn, self._inputs.at - _FIRST_COUNT, self._inputs.entry)
        last_row = max((int(window.rows.id.max()) for window in own if len(window.rows)), default=0)
        return max(day_ago, left_out.entry_of_row(self._conn, last_row) - 1 if last_row else 0)

    def _release_entry(self, streams: list[Stream], entry: int) -> int:
        """The entry of the release itself, where `entry` may be that of a correction of its restart time."""
        stream = next(stream for stream in streams if stream.released_entry == entry)
        steps = alerts.steps(self._conn, self._selection.released_stop(stream) or 0)
        return next(step.entry for step in steps if step.event == "released")

    @cached_property
    def _sources(self) -> dict[int, str]:
        return snapshots.sources(self._conn, self._inputs.entry)

    @cached_property
    def _active(self) -> dict[str, set[StreamKey]]:
        """Each source's machines that are not stale."""
        found: dict[str, set[StreamKey]] = {}
        for key, stream in self._selection.streams.items():
            newest = self._selection.newest(stream)
            if newest is not None and newest >= (self._inputs.stale_before or newest):
                for number in stream.machine_ids:
                    found.setdefault(self._sources[number], set()).add(key.whole)
        return found

    def _find_sharers(self, source: str) -> set[StreamKey]:
        """The machines that may have made those of a source's rows that name none."""
        selection = self._selection
        own = {
            key.whole
            for key, stream in selection.streams.items()
            if source in map(self._sources.get, stream.machine_ids)
        }
        unpaused = {key for key in own if not selection.roster.paused_until(key, self._inputs.at)}
        unheard_of = set(selection.named) - {key.whole for key in selection.streams}
        return unpaused & self._active.get(source, set()) or unpaused or own or unheard_of

    @cached_property
    def _voided(self) -> bool:
        later = list(ledger.entries(self._conn, ["void"], after=self._inputs.judged_entry))
        return any(void.entry <= self._inputs.entry for void in later)

    def _read_inbox_alerts(self, source: str) -> bool:
        topics = Topic.inbox(source), Topic.job(f"inbox {source}")
        return any(alerts.open_at(self._conn, topic, self._inputs.entry) for topic in topics)

    def _read_files(self, since_entry: int) -> dict[StreamKey | None, list[left_out.Unstored]]:
        """What imports could not store, by machine."""
        found: dict[StreamKey | None, list[left_out.Unstored]] = {}
        heirs = source_names.heirs(self._conn, self._inputs.entry)
        for one in left_out.between(self._conn, since_entry, self._inputs.entry):
            one = one._replace(source=heirs.get(one.source, one.source))
            if self._selection.monitor.source in (None, one.source):
                key = None if one.machine is None else self._selection.roster.current(StreamKey(one.machine))
                found.setdefault(key, []).append(one)
        return found

    def _stored_rows(
        self, stream: Stream, window: Window | None, since_entry: int
    ) -> Iterator[tuple[str, dict[str, Any]]]:
        """The stream's new rows by what became of them."""
        changes = self._selection.changes(self._inputs, since_entry)
        if not (spans := changes.spans(stream)):
            return
        seen_row = changes.before.row
        new = f"i.id + 0 > {seen_row} AND (i.flags & {Flag.HISTORY:d}) = 0"
        fate = (
            f"CASE {' '.join(self._fates(stream, window, since_entry, seen_row))} ELSE 'judged' END AS fate"
        )
        if len(spans) > _MOST_SPANS:
            spans = [(spans[0][0], spans[-1][1])]
        where = (
            f"i.at BETWEEN {start} AND {end} AND {new} AND {changes.now.stands()}" for start, end in spans
        )
        rows = " UNION ALL ".join(f"SELECT * FROM ({_with_fates(stream, fate, one)}) s" for one in where)
        sums = (
            "count(*), sum(inspected), sum(defects), sum(untyped), count(DISTINCT import_id), max(import_id)"
        )
        query = f"SELECT fate, {sums} FROM ({rows}) w GROUP BY fate"
        found = {fate: totals for fate, *totals in self._conn.exec_driver_sql(query)}
        for cause, (number, inspected, defects, untyped, files, last_import) in found.items():
            if cause in (_HELD, _HELD_DAY):
                # A file that goes on past the restart shows that the machine's clock is not the trouble.
                _, judged, *_, judged_import = found.get("judged", (0, 0, 0))
                goes_on = judged_import >= last_import and (cause == _HELD or judged >= inspected)
                cause = "late_file" if goes_on else "before_restart"
            inspected, defects, untyped = int(inspected), int(defects), int(untyped)
            counts = {"rows": number, "files": files, "unknown": 0, "among": 0}
            if cause == "judged" and untyped:
                items = min(untyped, inspected)
                yield (
                    "unknown_type",
                    counts | {"rows": min(items, number), "inspected": items, "defects": untyped},
                )
                inspected, untyped = inspected - items, 0
            yield cause, counts | {"inspected": inspected, "defects": defects + untyped}

    def _fates(self, stream: Stream, window: Window | None, since_entry: int, seen_row: int) -> Iterator[str]:
        """The WHEN clauses that give a new row's cause for not being judged."""
        snapshot = self._selection.snapshot
        other_kind = "= 0 THEN 'not_per_unit'" if snapshot.per_unit else "<> 0 THEN 'per_unit'"
        yield f"WHEN (i.flags & {Flag.PER_UNIT:d}) {other_kind}"
        yield from self._fates_before_restart(stream, seen_row)
        first_new = self._selection.changes(self._inputs, since_entry).spans(stream)[0][0]
        for value in self._selection.stopped_values(stream.key):
            if value.restart and first_new <= to_micros(value.restart.at):
                for fate in self._fates_before_restart(value, seen_row):
                    yield f"WHEN {value.labelled} AND {fate.removeprefix('WHEN ')}"
        if snapshot.serials:
            earlier = snapshot.earlier_tests()
            failed = f"EXISTS (SELECT 1 {earlier} AND f.defects > 0)"
            too_often = f"EXISTS (SELECT 1 {earlier} LIMIT 1 OFFSET {_MOST_TESTS - 1})"
            yield f"WHEN {snapshot.retest()} THEN CASE WHEN {too_often} THEN 'shared_serial' "
            yield f"WHEN {failed} THEN 'retest' ELSE 'repeated_serial' END"
        if stream.startup is not None:
            for first, last in self._selection.changes(self._inputs, since_entry).spans(stream):
                new = f"i.at BETWEEN {first} AND {last} AND i.id + 0 > {seen_row} AND {snapshot.stands()}"
                if len(marked := windows.startup_rows(self._conn, stream, new)):
                    yield f"WHEN {windows.one_of(marked.id)} THEN 'startup'"
        if window is not None and window.trail is not None:
            return  # a rule with a trail judges every new row, whatever its time
        yield f"WHEN NOT ({self._selection.without_future(stream).only}) THEN 'ahead'"
        if window is None or not len(window.rows):
            yield "WHEN 1 = 1 THEN 'late'"
            return
        rows = window.rows
        outside = f"(i.at, i.id) < ({rows.at[0]}, {rows.id[0]})"
        if values := self._selection.values_of(stream.key, self._inputs):
            outside = values.outside(seen_row)
        late = f"i.import_id > (SELECT w.import_id FROM inspections w WHERE w.id = {rows.id.max()})"
        otherwise = "before_window"
        end = self._window_ends.get(stream.key) or self._selection.end_of_finished(stream, self._inputs)
        if since_entry == self._inputs.judged_entry and end:
            late, otherwise = f"{late} OR i.at < {to_micros(end)}", "passed_window"
        yield f"WHEN {outside} THEN CASE WHEN {late} THEN 'late' ELSE '{otherwise}' END"

    def _fates_before_restart(self, stream: Stream, seen_row: int) -> Iterator[str]:
        yield from self._fates_of_held_rows(stream, seen_row)
        yield f"WHEN NOT {stream.admits()} THEN 'before_restart'"

    def _fates_of_held_rows(self, stream: Stream, seen_row: int) -> Iterator[str]:
        """The same for rows dated between the start of a released stop's hold and its restart.

        Those of a late file fill a gap in the stopped production, or follow on from it. Those from a slow
        clock may have the same times, but they lie amid rows that are stored already.
        """
        stop = alerts.get(self._conn, self._selection.released_stop(stream) or 0) if stream.restart else None
        if stop is None or stop.evidence is None or stop.evidence.containment is None:
            return
        release = ledger.entry(self._conn, self._release_entry([stream], stream.released_entry))
        at_release = snapshots.at_entry(self._conn, release.entry)
        first = to_micros(stop.evidence.containment.position[0])
        held = f"i.at BETWEEN {first} AND {to_micros(release.at)} AND NOT {stream.admits()}"
        date_only = f"(i.flags & {Flag.DATE_ONLY:d}) <> 0"
        yield f"WHEN {date_only} AND i.at >= {first - DAY} AND NOT {stream.admits()} THEN '{_HELD_DAY}'"
        new = f"{held} AND NOT {date_only} AND i.id + 0 > {seen_row} AND {self._selection.snapshot.stands()}"
        times = f"SELECT min(at), max(at) FROM ({windows.ordered(stream, 'i.at, i.id', new)}) w"
        start, end = self._conn.exec_driver_sql(times).one()
        amid = windows.ordered(
            stream, "i.at, i.id", f"i.at > {start} AND i.at < {end} AND {at_release.stands()}", 1
        )
        if start is not None and not self._conn.exec_driver_sql(amid).first():
            last = (windows.newest(self._conn, at_release, stream) or stop.opened_at) + _LATE_FILE_GAP
            yield f"WHEN {held} THEN CASE WHEN i.at <= {to_micros(last)} THEN 'late_file' ELSE '{_HELD}' END"


def _with_fates(stream: Stream, fate: str, where: str) -> str:
    """SQL for some rows with their fates. With `reasons`, defects of no known type are `untyped`."""
    defects, untyped = stream.reasons.columns(stream, where) if stream.reasons else ("i.defects", "0")
    columns = f"i.at, i.id, i.import_id, i.inspected, {defects} AS defects, {untyped} AS untyped, {fate}"
    return windows.ordered(stream, columns, where)
