"""One machine's recent past, at a cost that does not grow with its history."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqc.errors import NotFoundError
from sqc.model import Alert, Decision, MachineResult, Rows, from_micros, name_key, to_micros
from sqc.reports import charts
from sqc.service.alerts.incidents import as_of
from sqc.service.app import App
from sqc.service.decisions import status
from sqc.service.decisions.status import MachineStatus, Status
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.ledger import decisions, ledger
from sqc.store.rows import selection, snapshots, tracing, windows
from sqc.store.rows.snapshots import Stream
from sqc.text import alert_text, display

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


@dataclass(frozen=True)
class MachineHistory:
    status: Status  # of this machine, under every monitor and for every part
    line: MachineStatus  # the one of those that the rest is about
    standard: float | None
    production: RecentRows
    limits: list[charts.Point]
    marks: list[charts.Mark]
    alerts: list[Alert]  # the latest, newest first
    decision: Decision | None  # the monitor's last, with only this machine's comparisons
    findings: list[str]


def history(
    app: App, machine: str, length: timedelta, monitor: str | None = None, part: str | None = None
) -> MachineHistory:
    """The last `length` of a machine. Of several monitors or parts, the worst stands for one not named."""
    found = status.status(app, machine)
    line = _line(found, machine, monitor, part)
    start = found.at - length
    settings = next((m for m in app.settings.monitors if m.name == line.monitor), None)
    by_part = line.part is not None or (settings is not None and settings.by_part and bool(line.inspected))
    with app.db.read() as conn:
        view = snapshots.at_entry(conn, ledger.head(conn).entry)
        streams = snapshots.streams(conn, view, settings.source if settings else None, by_part)
        stream = next((s for s in streams if _is(line, s)), Stream(line.machine, line.part, ()))
        recent = alerts.find(
            conn, True, monitor=line.monitor, machine=line.machine, limit=_MOST_ALERTS, newest_first=True
        )
        own = [as_of(a, found.at) for a in recent if a.part is None or line.part is None or _is(line, a)]
        last = decisions.latest(conn, line.monitor)
        last = last and _own_comparisons(last, line)
        stops = [alert for alert in own if alert.kind == "stop"]
        return MachineHistory(
            status=found,
            line=line,
            standard=settings.standard_for(line.part) if settings else None,
            production=_production(conn, view, stream, start, length),
            limits=_limits(conn, line, stops, start, found.at),
            marks=_marks(stops),
            alerts=own,
            decision=last,
            findings=_findings(last, line) if last else [],
        )


def _line(found: Status, machine: str, monitor: str | None, part: str | None) -> MachineStatus:
    lines = [line for line in found.machines if monitor in (None, line.monitor)]
    exact = [line for line in lines if name_key(line.part or "") == name_key(part or "")]
    if exact and (monitor or part):
        return exact[0]
    if lines and not part:
        return lines[0]
    raise NotFoundError(
        f'No monitor knows "{display.label(machine, part)}". The board shows what is watched.'
    )


def _is(line: MachineStatus, other: Stream | Alert | MachineResult) -> bool:
    return selection.key(line.machine, line.part) == selection.key(other.machine or "", other.part)


def _result(decision: Decision, line: MachineStatus) -> MachineResult | None:
    return next((result for result in decision.machines if _is(line, result)), None)


def _production(
    conn: Connection, view: snapshots.Snapshot, stream: Stream, start: datetime, length: timedelta
) -> RecentRows:
    rows = windows.latest(conn, view, stream, to_micros(start), MOST_ROWS + 1)
    earlier = False
    if not len(rows) and len(newest := windows.last(conn, view, stream, 1)):
        start, earlier = from_micros(newest.at[-1]) - length, True
        rows = windows.latest(conn, view, stream, to_micros(start), MOST_ROWS + 1)
    if not len(rows):
        return RecentRows(rows, [])
    kept = rows[-MOST_ROWS:]
    reasons = tracing.reasons(conn, view, stream, (from_micros(kept.at[0]), int(kept.id[0])))
    return RecentRows(kept, reasons, len(rows) > len(kept), earlier)


def _limits(
    conn: Connection, line: MachineStatus, stops: list[Alert], start: datetime, end: datetime
) -> list[charts.Point]:
    """A sample of the period's decisions, and each that stopped the machine."""
    points: list[charts.Point] = []
    for number in decisions.spread(conn, line.monitor, start, end, MOST_DECISIONS):
        decision = decisions.get(conn, number)
        if decision is not None and (result := _result(decision, line)) is not None:
            # A stopped machine makes nothing new to judge, and its limit of 0 would look like a recovery.
            idle = result.state == "stale" or (result.held and not result.lower_limit)
            limit = None if idle else result.lower_limit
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
        return alert_text.findings(decision, result)
    # An alert's text would say "no clear difference" of a machine that is only better than others.
    adverse = alert_text.findings(
        decision, result if result.worse_than else result.model_copy(update={"peers": 0})
    )
    return [*adverse, f"Better than {display.count(len(worse), 'peer')} in the table."]


def _own_comparisons(decision: Decision, line: MachineStatus) -> Decision:
    own = [
        pair
        for pair in decision.comparisons
        if name_key(line.machine) in (name_key(pair.a), name_key(pair.b))
        and (line.part is None or name_key(pair.part or "") == name_key(line.part))
    ]
    return decision.model_copy(update={"comparisons": own})
