"""One machine's recent past, at a cost that does not grow with its history."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from sqc.errors import NotFoundError
from sqc.model import Alert, Decision, MachineResult, RateSeries, Rows, StreamKey, from_micros, to_micros
from sqc.monitoring import rate_series
from sqc.reports import charts
from sqc.service.alerts.incidents import as_of
from sqc.service.app import App
from sqc.service.decisions import status
from sqc.service.decisions.status import MachineStatus, Status
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.ledger import decisions, roster
from sqc.store.rows import snapshots, tracing, windows
from sqc.store.rows.snapshots import Stream
from sqc.text import display, stop_text

MOST_ROWS = 250_000
MOST_DECISIONS = 80
_MOST_ALERTS = 30


@dataclass(frozen=True)
class RecentRows:
    """The counted rows of a period, across any restarts."""

    rows: Rows
    reasons: list[tuple[str | None, int]]
    cut_short: bool = False  # the period holds more than MOST_ROWS, and these are its last
    earlier: bool = False  # the period holds none, so it was moved back to end at the newest

    @property
    def series(self) -> RateSeries | None:
        return rate_series.series(*rate_series.subgroups(self.rows))


@dataclass(frozen=True)
class MachineHistory:
    status: Status  # of this machine, under every monitor and for every part
    line: MachineStatus  # the stream and monitor that the fields below are about
    standard: float | None
    production: RecentRows
    limits: list[charts.Point]
    marks: list[charts.Mark]
    alerts: list[Alert]  # the latest, newest first
    decision: Decision | None  # the monitor's last, with only this machine's comparisons
    findings: list[str]


def history(app: App, key: StreamKey, length: timedelta, monitor: str | None = None) -> MachineHistory:
    """A machine's past over the last `length`. With no monitor or part given, that in the worst state."""
    with app.db.read() as conn:
        key = roster.at_entry(conn).current(key)
    found = status.status(app, key.machine)
    line = _line(found, key, monitor)
    start = found.at - length
    settings = next((m for m in app.settings.monitors if m.name == line.monitor), None)
    by_part = line.key != key.whole or (settings is not None and settings.by_part and bool(line.inspected))
    stop = next((alert.evidence for alert in found.alerts if alert.id == line.alert), None)
    if line.key == key.whole and stop is not None and not stop.by_part:
        by_part = False  # the machine was stopped as a whole
    with app.db.read() as conn:
        snapshot = snapshots.latest(conn, app.settings)
        streams = snapshots.streams(conn, snapshot, settings.source if settings else None, by_part)
        stream = snapshots.named(streams, line.key)
        find = partial(alerts.find, conn, True, monitor=line.monitor, limit=_MOST_ALERTS, newest_first=True)
        recent = [alert for name in snapshot.roster.aliases(key) for alert in find(machine=name)]
        own = [
            as_of(alert, found.at)
            for alert in sorted(recent, key=lambda alert: -alert.id)
            if alert.key and snapshot.roster.current(alert.key).overlaps(line.key)
        ]
        last = decisions.latest(conn, line.monitor or "")
        if last is not None:
            last = last.model_copy(
                update={"comparisons": [c for c in last.comparisons if c.concerns(line.key)]}
            )
        stops = [alert for alert in own if alert.kind == "stop"]
        return MachineHistory(
            status=found,
            line=line,
            standard=settings.standard_for(line.key) if settings else None,
            production=_production(conn, snapshot, stream, start, length),
            limits=_limits(conn, line, stops, start, found.at),
            marks=_marks(stops),
            alerts=own,
            decision=last,
            findings=_findings(last, line) if last else [],
        )


def _line(found: Status, key: StreamKey, monitor: str | None) -> MachineStatus:
    lines = [line for line in found.machines if monitor in (None, line.monitor)]
    exact = [line for line in lines if line.key == key]
    if exact and (monitor or key != key.whole):
        return exact[0]
    if lines and key == key.whole:
        return lines[0]
    raise NotFoundError(f'No monitor knows "{key.name}". The board shows what is watched.')


def _result(decision: Decision, line: MachineStatus) -> MachineResult | None:
    return next((result for result in decision.machines if result.key == line.key), None)


def _production(
    conn: Connection, snapshot: snapshots.Snapshot, stream: Stream, start: datetime, length: timedelta
) -> RecentRows:
    rows = windows.latest(conn, snapshot, stream, to_micros(start), MOST_ROWS + 1)
    earlier = False
    if not len(rows) and len(newest := windows.last(conn, snapshot, stream, 1)):
        start, earlier = from_micros(newest.at[-1]) - length, True
        rows = windows.latest(conn, snapshot, stream, to_micros(start), MOST_ROWS + 1)
    if not len(rows):
        return RecentRows(rows, [])
    kept = rows[-MOST_ROWS:]
    reasons = tracing.reasons(conn, snapshot, stream, kept.position(0))
    return RecentRows(kept, reasons, len(rows) > len(kept), earlier)


def _limits(
    conn: Connection, line: MachineStatus, stops: list[Alert], start: datetime, end: datetime
) -> list[charts.Point]:
    """A sample of the period's decisions, and each that stopped the machine."""
    points: list[charts.Point] = []
    for number in decisions.spread(conn, line.monitor or "", start, end, MOST_DECISIONS):
        decision = decisions.get(conn, number)
        if decision is not None and (result := _result(decision, line)) is not None:
            limit = None if result.state == "stale" else result.shown_limit
            points.append((decision.at, limit, result.threshold))
    for stop in stops:
        if stop.evidence is not None and stop.opened_at >= start:
            points.append((stop.opened_at, stop.evidence.lower_limit, stop.evidence.threshold))
    return sorted(points, key=lambda point: point[0])


def _marks(stops: list[Alert]) -> list[charts.Mark]:
    marks = [charts.Mark(stop.opened_at, "stop", f"Stop, alert {stop.id}") for stop in stops]
    released = [stop for stop in stops if stop.state == "released"]
    return marks + [charts.Mark(s.changed_at, "release", f"Release of alert {s.id}") for s in released]


def _findings(decision: Decision, line: MachineStatus) -> list[str]:
    if (result := _result(decision, line)) is None:
        return []
    worse = {pair.worse for pair in decision.comparisons} - {None, result.machine}
    if not worse:
        return stop_text.findings(decision, result)
    # Hide the peers of a machine that is only better than others, or it would read "no clear difference".
    adverse = stop_text.findings(
        decision, result if result.worse_than else result.model_copy(update={"peers": 0})
    )
    return [*adverse, f"Better than {display.count(len(worse), 'peer')} in the table."]
