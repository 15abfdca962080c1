"""One monitor's decisions, summed up in one pass and in flat memory."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import IO, Any, get_args

from sqc.model import Decision, MachineResult, MachineState, Record, StreamKey
from sqc.reports.charts import Point
from sqc.reports.scope import Scope, SettingsPeriod

_MOST_RUNS = 200
_MOST_COLUMNS = 360
_OVERDUE = timedelta(minutes=1)  # an evaluation that is not yet this late may be under way


class Lapse(Record):
    """A time in which a monitor did not evaluate or, with a machine, had no recent data from it."""

    monitor: str
    machine: str | None = None
    part: str | None = None
    labels: dict[str, str] = {}
    start: datetime
    end: datetime
    unfinished: bool = False  # it had not ended by `end`
    newest: datetime | None = None  # the machine's newest row when it began

    @property
    def key(self) -> StreamKey | None:
        return None if self.machine is None else StreamKey.of(self.machine, self.part, self.labels)


class Lapses:
    """Lapses kept in a file, since there is no limit to their number."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.count = 0
        self.length = timedelta()

    def add(self, lapse: Lapse) -> None:
        self._file.write(lapse.model_dump_json().encode() + b"\n")
        self.count += 1
        self.length += lapse.end - lapse.start

    def __iter__(self) -> Iterator[Lapse]:
        self._file.seek(0)
        return map(Lapse.model_validate_json, self._file)


class Series:
    """A limit over time, in columns that widen as it grows. Each keeps its lowest, highest and last point."""

    def __init__(self) -> None:
        self._seconds = 1
        self._columns: dict[int, list[Point]] = {}

    def add(self, point: Point) -> None:
        self._put(point)
        while len(self._columns) > _MOST_COLUMNS:
            points, self._columns, self._seconds = self.points(), {}, self._seconds * 2
            for kept in points:
                self._put(kept)

    def points(self) -> list[Point]:
        kept = (point for column in self._columns.values() for point in dict.fromkeys(column))
        return sorted(kept, key=lambda point: (point[0], point[1] is None))

    def _put(self, point: Point) -> None:
        column = self._columns.setdefault(int(point[0].timestamp()) // self._seconds, [point] * 3)
        if (limit := point[1]) is not None:
            if column[0][1] is None or limit < column[0][1]:
                column[0] = point
            if column[1][1] is None or limit > column[1][1]:
                column[1] = point
        column[2] = point


@dataclass
class StreamSummary:
    """One stream through the period."""

    last: MachineResult
    states: Counter[str] = field(default_factory=Counter)
    worse: int = 0  # decisions that found it worse than a peer
    highest: float | None = None
    series: Series = field(default_factory=Series)
    silent: tuple[datetime, datetime | None] | None = None  # when it fell silent, and its newest row's time
    seen: datetime | None = None


@dataclass
class OutcomeRun:
    """Decisions in a row that said the same, with no gap between them."""

    outcome: str
    stopped: list[str]
    first: int | None
    last: int | None
    start: datetime
    end: datetime
    decisions: int = 0


class MonitorSummary:
    """A monitor's period, summed up. `add` each decision in order, even on other machines, then `close`."""

    def __init__(
        self,
        terms: list[SettingsPeriod],
        scope: Scope,
        before: Decision | None,
        gaps: Lapses,
        silences: Lapses,
    ) -> None:
        self.name, self.terms = terms[0].monitor.name, terms
        self.outcomes: Counter[str] = Counter()
        self.streams: dict[StreamKey, StreamSummary] = {}
        self.runs: list[OutcomeRun] = []
        self.unlisted = 0  # decisions after the last run that is listed
        self.common_causes = 0
        self.last: Decision | None = None
        self.gaps, self.silences = gaps, silences
        self._scope, self._previous = scope, before
        self._by_version = {version: each for each in terms for version in each.versions}
        self._versions: Counter[int] = Counter()

    def add(self, decision: Decision) -> None:
        gap = self._gap_before(decision)
        self._previous = decision
        if gap:
            for stream in self.streams.values():
                stream.series.add((max(gap.start, stream.seen or gap.start), None, stream.last.threshold))
        machines = self._scope.machines(decision)
        if not machines and self._scope.machine is not None:
            return
        outcome: str = decision.outcome
        if self._scope.machine is not None:
            outcome = min((result.state for result in machines), key=get_args(MachineState).index)
        self.last = decision
        self.outcomes[outcome] += 1
        self._versions[decision.inputs.settings if decision.inputs else 0] += 1
        self.common_causes += any(test.common_cause for test in decision.together)
        for result in machines:
            self._follow(decision.at, result)
        if len(machines) < len(self.streams):
            self._end_absent(decision.at, machines)
        self._extend(decision, outcome, [m.key.name for m in machines if m.state == "stop"], gap)

    def close(self, after: Decision | None, now: datetime) -> None:
        """`after` is the monitor's first decision after the period."""
        end = min(self._scope.end or now, now)
        removed = self.terms[-1].end
        if after is not None:
            self._gap_before(after)
        else:
            until = min(removed or now, now)
            due = self._due(self._terms_of(self._previous), self.terms[-1])[0]
            if until - due > _OVERDUE:
                self._gap(due, until, unfinished=removed is None)
        for stream in self.streams.values():
            self._end_silence(stream, min(removed or end, end), unfinished=True)

    def in_force(self) -> list[tuple[SettingsPeriod, int]]:
        """The settings that held in the period, each with the number of decisions made under them."""
        start, end = self._scope.start, self._scope.end
        return [
            (terms, used)
            for terms in self.terms
            if (used := sum(self._versions[version] for version in terms.versions))
            or ((not end or terms.start < end) and (not start or not terms.end or terms.end > start))
        ]

    def _terms_of(self, decision: Decision | None) -> SettingsPeriod:
        if decision is None or decision.inputs is None:
            return self.terms[0]
        return self._by_version.get(decision.inputs.settings, self.terms[-1])

    def _due(self, *terms: SettingsPeriod) -> tuple[datetime, datetime]:
        """The next two slots. Where the schedule changed, a slot is missed only if both versions say so."""
        since = self._previous.at if self._previous else self.terms[0].start
        schedules = [each.monitor.schedule(each.zone) for each in terms]
        slots = [(due := schedule.following(since), schedule.following(due)) for schedule in schedules]
        return max(first for first, _ in slots), max(second for _, second in slots)

    def _gap_before(self, decision: Decision) -> Lapse | None:
        previous = self._previous
        if previous is not None and previous.slot and decision.slot and decision.gap is None:
            return None
        due, next_due = self._due(self._terms_of(previous), self._terms_of(decision))
        return self._gap(due, decision.at) if decision.at >= next_due else None

    def _gap(self, start: datetime, end: datetime, unfinished: bool = False) -> Lapse | None:
        first, last = max(start, self._scope.start or start), min(end, self._scope.end or end)
        if first >= last:
            return None
        gap = Lapse(monitor=self.name, start=first, end=last, unfinished=unfinished or last < end)
        self.gaps.add(gap)
        return gap

    def _follow(self, at: datetime, result: MachineResult) -> None:
        key = result.key
        stream = self.streams.get(key) or self.streams.setdefault(key, StreamSummary(result))
        stream.last, stream.seen = result, at
        stream.states[result.state] += 1
        stream.worse += result.worse_than > 0
        silent = result.state in ("stale", "no_data")
        if result.lower_limit is not None:
            stream.highest = max(stream.highest or 0.0, result.lower_limit)
        stream.series.add((at, None if silent else result.shown_limit, result.threshold))
        if not silent:
            self._end_silence(stream, at)
        elif stream.silent is None:
            stream.silent = at, result.newest

    def _end_absent(self, at: datetime, machines: list[MachineResult]) -> None:
        """End the silence of streams that are no longer listed, as when a machine first sends parts."""
        present = {result.key for result in machines}
        for key, stream in self.streams.items():
            if key not in present:
                self._end_silence(stream, at)

    def _end_silence(self, stream: StreamSummary, at: datetime, unfinished: bool = False) -> None:
        if stream.silent is not None:
            (start, newest), stream.silent = stream.silent, None
            period: dict[str, Any] = {"start": start, "end": max(at, start), "unfinished": unfinished}
            self.silences.add(Lapse(monitor=self.name, **stream.last.key.fields, **period, newest=newest))

    def _extend(self, decision: Decision, outcome: str, stopped: list[str], gap: Lapse | None) -> None:
        run = self.runs[-1] if self.runs else None
        if self.unlisted or run is None or gap or (run.outcome, run.stopped) != (outcome, stopped):
            if len(self.runs) == _MOST_RUNS:
                self.unlisted += 1
                return
            run = OutcomeRun(outcome, stopped, decision.id, decision.id, decision.at, decision.at)
            self.runs.append(run)
        run.last, run.end = decision.id, decision.at
        run.decisions += 1

    def sorted_streams(self, stopped_first: bool = False) -> list[StreamSummary]:
        streams = [self.streams[key] for key in sorted(self.streams)]
        return sorted(streams, key=lambda stream: stopped_first and not stream.states["stop"])
