"""One machine's past over any period, at a cost that grows neither with the period nor with its history."""

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import pairwise

from sqc.errors import NotFoundError
from sqc.model import Alert, Decision, MachineResult, RateSeries, Rows, StreamKey, from_micros, to_micros
from sqc.model.rates import is_per_unit
from sqc.monitoring import peers, rate_series
from sqc.reports import charts
from sqc.service.alerts.incidents import as_of
from sqc.service.app import App
from sqc.service.decisions import status
from sqc.service.decisions.status import MachineStatus, Status
from sqc.settings import Monitor
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.ledger import decisions, roster
from sqc.store.rows import snapshots, tracing, windows
from sqc.store.rows.snapshots import Snapshot, Stream
from sqc.store.rows.windows import UNLIMITED
from sqc.store.selections import monitored
from sqc.text import decision_text, display, stop_text

MOST_ROWS = 250_000
MOST_DECISIONS = 80
MOST_ALERTS = 100
_SLICES = 50  # of a period that holds more than MOST_ROWS; together they give half as many rows
_NOT_KEPT = "It is not the worse in any of the clearest pairs, which are the ones kept."
_FINISHED = "The machine has gone on to other parts. This one is judged again when it has new rows."
_RETIRED = "It is retired, so it is off the board. It comes back if it sends new rows."

# A length of time up to now, or a start and an end, either of which may be open.
Period = timedelta | tuple[datetime | None, datetime | None]


@dataclass(frozen=True)
class PeriodRows:
    """The counted rows of a period, across any restarts."""

    rows: Rows
    start: datetime | None
    end: datetime | None
    reasons: list[tuple[str | None, int]] = field(default_factory=list)
    part_names: dict[int, str] = field(default_factory=dict)
    sampled: bool = False  # the period holds more than MOST_ROWS, and these are spread over it
    earlier: bool = False  # a period up to now holds none, so it was moved back to end at the newest

    @property
    def series(self) -> RateSeries | None:
        return rate_series.series(*rate_series.subgroups(self.rows), per_unit=self.rows.per_unit)


@dataclass(frozen=True)
class MachineHistory:
    status: Status  # of this machine, under every monitor and for every stream
    line: MachineStatus  # the stream and monitor that the fields below are about
    retired: bool
    source: str | None
    standard: float | None
    production: PeriodRows
    limits: list[charts.Point]
    marks: list[charts.Mark]
    alerts: list[
        Alert
    ]  # the machine's, newest first: the latest, or those of a period with a start or an end
    decision: Decision | None  # the monitor's last in the period
    findings: list[str]


def history(app: App, key: StreamKey, period: Period, monitor: str | None = None) -> MachineHistory:
    """A machine's past. With no monitor or part given, that of the stream in the worst state."""
    with app.db.read() as conn:
        known = roster.at_entry(conn)
    key, found = known.current(key), status.status(app, key.machine)
    if retired := known.is_retired(key) and not found.machines:
        key, monitor = key.whole, None
        found = found.model_copy(update={"machines": [_retired(app, key)]})
    line = _finished(app, found, key, monitor) or _line(found, key, monitor)
    length = period if isinstance(period, timedelta) else None
    start, end = (found.at - period, None) if isinstance(period, timedelta) else period
    settings = next((m for m in app.settings.monitors if m.name == line.monitor), None)
    with app.db.read() as conn:
        snapshot = snapshots.latest(conn, app.settings)
        stream = _stream(conn, snapshot, found, line, settings)
        snapshot = replace(snapshot, per_unit=windows.is_per_unit(conn, snapshot, stream))
        own = [
            as_of(alert, found.at)
            for alert in alerts.find(
                conn,
                True,
                machine=key.machine,
                aliases=known.aliases(key),
                limit=MOST_ALERTS,
                newest_first=True,
                start=None if length else start,
                end=None if length else end,
            )
        ]
        stops = [
            alert
            for alert in own
            if (alert.kind, alert.monitor) == ("stop", line.monitor)
            and alert.key
            and known.current(alert.key).overlaps(line.key)
        ]
        since, until = start or from_micros(0), end or found.at
        sample = decisions.spread(conn, line.monitor or "", since, until, MOST_DECISIONS)
        if end is None:
            last = decisions.latest(conn, line.monitor or "")
        else:
            last = decisions.get(conn, sample[-1]) if sample else None
        standard = settings.standard_for(line.key) if settings else None
        production = _production(conn, snapshot, stream, start, end, length)
        return MachineHistory(
            status=found,
            line=line,
            retired=retired,
            source=settings.source if settings else None,
            standard=standard if is_per_unit(standard) == snapshot.per_unit else None,
            production=production,
            limits=_limits(conn, known, line, sample, [s for s in stops if since <= s.opened_at <= until]),
            marks=[mark for mark in _marks(stops) if mark.at <= until],
            alerts=own,
            decision=last,
            findings=_findings(last, line) + decision_text.limits_of_advice(last) if last else [],
        )


def _retired(app: App, key: StreamKey) -> MachineStatus:
    with app.db.read() as conn:
        snapshot = snapshots.latest(conn, app.settings)
        stream = snapshots.named(snapshots.streams(conn, snapshot), key)
        newest = windows.newest(conn, snapshot, stream)
    return MachineStatus(
        **stream.key.fields, monitor=None, state="no_data", may_run=True, reason=_RETIRED, newest=newest
    )


def _finished(app: App, found: Status, key: StreamKey, monitor: str | None) -> MachineStatus | None:
    """The line of a part that the machine has made, but that the monitor's decisions have ceased to list."""
    lines = [line for line in found.machines if monitor in (None, line.monitor)]
    if key.part is None or any(line.key.pooled == key.pooled for line in lines):
        return None
    if stops := [line for line in lines if line.state == "stop"]:
        return status.worst(stops)  # the page must not hide that the machine is stopped
    with app.db.read() as conn:
        for own in app.settings.monitors:
            if own.by_part and any(line.monitor == own.name for line in lines):
                made = snapshots.streams(conn, snapshots.latest(conn, app.settings), own.source, True)
                if any(stream.key == key.pooled for stream in made):
                    known = {"threshold": own.threshold_for(key), "reasons": list(own.reasons)}
                    line = {"monitor": own.name, "state": "no_data", "reason": _FINISHED}
                    return MachineStatus.model_validate(key.fields | known | line | {"may_run": True})
    return None


def _line(found: Status, key: StreamKey, monitor: str | None) -> MachineStatus:
    lines = [line for line in found.machines if monitor in (None, line.monitor)]
    exact = [line for line in lines if line.key == key]
    if exact and (monitor or key != key.whole):
        return exact[0]
    if within := [line for line in lines if key in (line.key.whole, line.key.pooled)]:
        return status.worst(within)
    raise NotFoundError(f'No monitor knows "{key.name}". The board shows what is watched.')


def _stream(
    conn: Connection, snapshot: Snapshot, found: Status, line: MachineStatus, monitor: Monitor | None
) -> Stream:
    by_part = line.part is not None or (monitor is not None and monitor.by_part and bool(line.inspected))
    stop = next((alert.evidence for alert in found.alerts if alert.id == line.alert), None)
    if line.part is None and stop is not None and not stop.by_part:
        by_part = False  # the machine was stopped as a whole
    streams = snapshots.streams(conn, snapshot, monitor.source if monitor else None, by_part)
    return monitored.stream(conn, snapshot, streams, line.key, line.reasons)


def _result(decision: Decision, line: MachineStatus) -> MachineResult | None:
    return next((result for result in decision.machines if result.key == line.key), None)


def _before(snapshot: Snapshot, end: int) -> Snapshot:
    return replace(snapshot, newest=min(snapshot.newest, end - 1))


def _production(
    conn: Connection,
    snapshot: Snapshot,
    stream: Stream,
    start: datetime | None,
    end: datetime | None,
    length: timedelta | None,
) -> PeriodRows:
    snapshot = _before(snapshot, to_micros(end)) if end else snapshot
    first, earlier = to_micros(start) if start else -UNLIMITED, False
    rows = windows.latest(conn, snapshot, stream, first, MOST_ROWS + 1)
    if not len(rows) and length and len(newest := windows.last(conn, snapshot, stream, 1)):
        start, earlier = from_micros(newest.at[-1]) - length, True
        rows = windows.latest(conn, snapshot, stream, first := to_micros(start), MOST_ROWS + 1)
    pieces = [rows] if len(rows) <= MOST_ROWS else _sample(conn, snapshot, stream, first, int(rows.at[-1]))
    reasons = Counter[str | None]()
    for piece in filter(len, pieces):
        own = _before(snapshot, int(piece.at[-1]) + 1)
        reasons.update(dict(tracing.reasons(conn, own, stream, piece.position(0))))
    found = Rows.join(pieces)
    return PeriodRows(
        found, start, end, reasons.most_common(), stream.part_names, len(found) < len(rows), earlier
    )


def _sample(conn: Connection, snapshot: Snapshot, stream: Stream, start: int, last: int) -> list[Rows]:
    """The last rows of each of some equal slices of the time in which the stream made anything."""
    first = int(windows.earliest(conn, snapshot, stream, start, 1).at[0])
    edges = sorted({first + (last + 1 - first) * n // _SLICES for n in range(_SLICES + 1)})
    each = max(MOST_ROWS // 2 // (len(edges) - 1), 1)
    return [
        windows.latest(conn, _before(snapshot, end), stream, begin, each) for begin, end in pairwise(edges)
    ]


def _limits(
    conn: Connection, known: roster.Roster, line: MachineStatus, sample: list[int], stops: list[Alert]
) -> list[charts.Point]:
    """A sample of the period's decisions, and each that stopped the machine. A former name counts too."""
    points: list[charts.Point] = []
    for decision in filter(None, (decisions.get(conn, number) for number in sample)):
        if result := next((r for r in decision.machines if known.current(r.key) == line.key), None):
            limit = None if result.state == "stale" else result.shown_limit
            points.append((decision.at, limit, result.threshold))
    points += [(s.opened_at, s.evidence.lower_limit, s.evidence.threshold) for s in stops if s.evidence]
    return sorted(points, key=lambda point: point[0])


def _marks(stops: list[Alert]) -> list[charts.Mark]:
    marks = [charts.Mark(stop.opened_at, "stop", f"Stop, alert {stop.id}") for stop in stops]
    released = [stop for stop in stops if stop.state == "released"]
    return marks + [charts.Mark(s.changed_at, "release", f"Release of alert {s.id}") for s in released]


def _findings(decision: Decision, line: MachineStatus) -> list[str]:
    if (result := _result(decision, line)) is None:
        return []
    if result.labels and decision.pairs_tested > len(decision.comparisons):
        # Only the clearest pairs are kept, and a stream with labels has no count of its own.
        found = peers.worse_than(decision, result)
        return [f"Worse than at least {display.count(found, 'peer')}." if found else _NOT_KEPT]
    if result.labels:
        others = sum(not bar.own for bar in peers.bars(decision, line.key))
        result = result.model_copy(update={"worse_than": peers.worse_than(decision, result), "peers": others})
    worse = {pair.worse for pair in decision.comparisons if pair.concerns(line.key)} - {None, result.machine}
    if not worse:
        return stop_text.findings(decision, result)
    # Hide the peers of a machine that is only better than others, or it would read "no clear difference".
    adverse = stop_text.findings(
        decision, result if result.worse_than else result.model_copy(update={"peers": 0})
    )
    at_least = "at least " * (decision.pairs_tested > len(decision.comparisons))
    return [*adverse, f"Better than {at_least}{display.count(len(worse), 'peer')}."]
