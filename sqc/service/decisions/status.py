"""How things stand now: each machine's state, the open alerts, the outbox and the scheduler."""

import math
from datetime import datetime, timedelta

from sqc import stats
from sqc.errors import NotFoundError
from sqc.model import (
    Alert,
    Backlog,
    Decision,
    InboxFile,
    MachineResult,
    MachineState,
    Outcome,
    Proof,
    Record,
    from_micros,
    name_key,
)
from sqc.names import one_line
from sqc.service.alerts.incidents import as_of
from sqc.service.app import App
from sqc.settings import Monitor
from sqc.store import Connection, service_state
from sqc.store.alerts import alerts, outbox
from sqc.store.ledger import decisions, ledger
from sqc.store.rows import selection, snapshots, windows
from sqc.store.rows.snapshots import Snapshot, Stream
from sqc.text import display

_GRACE = timedelta(seconds=30)  # an evaluation may take this long before its monitor is behind
_PROOF_SHOWN_FOR = timedelta(days=30)
_WORST_FIRST: tuple[MachineState, ...] = ("stop", "no_data", "stale", "ok")


class MachineStatus(Record):
    """One machine, or machine and part, under one monitor. A stop shows the limit that stopped it."""

    monitor: str
    machine: str
    part: str | None
    state: MachineState
    may_run: bool
    reason: str
    inspected: int = 0
    defects: int = 0
    rate: float | None = None
    lower_limit: float | None = None
    threshold: float | None = None
    newest: datetime | None = None
    alert: int | None = None
    proof: Proof | None = None


class MonitorStatus(Record):
    monitor: str
    decision: int | None
    at: datetime | None
    outcome: Outcome | None
    behind: bool  # an evaluation is overdue, so its states may be out of date


class Status(Record):
    at: datetime
    machines: list[MachineStatus]  # stops first
    monitors: list[MonitorStatus]
    alerts: list[Alert]
    undelivered: list[Backlog]
    files: list[InboxFile]
    workers: list[str]
    head: str


class Permission(Record):
    """Whether a machine may run. Only a stop that is not conceded says no."""

    machine: str
    state: MachineState
    may_run: bool
    reason: str
    behind: bool = False  # one of its monitors is overdue, so the state may be out of date


def status(app: App, only: str | None = None) -> Status:
    """The state of every machine, or of one."""
    now = app.now()
    with app.db.read() as conn:
        head = ledger.head(conn)
        view = snapshots.at_entry(conn, head.entry)
        current = [as_of(alert, now) for alert in alerts.current(conn)]
        stops = [alert for alert in current if alert.kind == "stop"]
        machines: list[MachineStatus] = []
        monitors = []
        for monitor in app.settings.monitors:
            decision = decisions.latest(conn, monitor.name)
            monitors.append(_monitor(app, monitor, decision))
            own = [stop for stop in stops if stop.monitor == monitor.name]
            machines += _Line(conn, app, view, monitor, decision, own).machines(only)
        inboxes = {source.name for source in app.settings.sources if source.inbox}
        shown = {machine.alert for machine in machines}
        machines += [
            _stopped(app, stop) for stop in stops if stop.id not in shown and _is(stop.machine, only)
        ]
        return Status(
            at=now,
            machines=sorted(machines, key=lambda m: (m.state != "stop", m.may_run)),
            monitors=monitors,
            alerts=current,
            undelivered=outbox.backlogs(conn),
            files=[file for file in service_state.unsettled_files(conn) if file.source in inboxes],
            workers=service_state.workers(conn, now),
            head=head.hash,
        )


def monitors(app: App) -> list[MonitorStatus]:
    with app.db.read() as conn:
        return [
            _monitor(app, monitor, decisions.latest(conn, monitor.name)) for monitor in app.settings.monitors
        ]


def permission(app: App, machine: str) -> Permission:
    """The worst that any monitor says of a machine, on any part."""
    standing = status(app, machine)
    if not (found := standing.machines):
        raise NotFoundError(f'No monitor knows a machine named "{one_line(machine)}".')
    worst = min(found, key=lambda m: (m.may_run, _WORST_FIRST.index(m.state)))
    if worst.state == "no_data":  # a part that is not in production says nothing against the others
        worst = next((m for m in found if m.monitor == worst.monitor and m.state != "no_data"), worst)
    behind = any(m.behind and m.monitor == line.monitor for m in standing.monitors for line in found)
    doubt = " An evaluation is overdue, so this may be out of date." if behind and worst.may_run else ""
    return Permission(
        machine=worst.machine,
        state=worst.state,
        may_run=worst.may_run,
        reason=worst.reason + doubt,
        behind=behind,
    )


def _monitor(app: App, monitor: Monitor, decision: Decision | None) -> MonitorStatus:
    owed = monitor.schedule(app.settings.zone).latest(app.now() - _GRACE)
    return MonitorStatus(
        monitor=monitor.name,
        decision=decision and decision.id,
        at=decision and decision.at,
        outcome=decision and decision.outcome,
        behind=decision is None or decision.at < owed,
    )


def _is(machine: str | None, wanted: str | None) -> bool:
    return wanted is None or name_key(machine or "") == name_key(wanted)


def _stopped(app: App, stop: Alert, **known: object) -> MachineStatus:
    evidence = stop.evidence
    assert evidence is not None and stop.monitor is not None
    counts = evidence.stretch or evidence
    limit, threshold = display.rates_apart(evidence.lower_limit or 0, evidence.threshold)
    reason = (
        f"Stopped at {display.moment(stop.opened_at, app.settings.zone)}: {counts.defects:,} of "
        f"{counts.inspected:,} defective, and the lower limit of {limit} is above {threshold} "
        f"(alert {stop.id})."
    )
    if stop.conceded_until is not None:
        reason += f" It may run by concession until {display.moment(stop.conceded_until, app.settings.zone)}."
    return MachineStatus.model_validate(
        {
            "monitor": stop.monitor,
            "machine": evidence.machine,
            "part": stop.part,
            **_figures(evidence),
            **known,
        }
        | {"state": "stop", "may_run": stop.state == "conceded", "reason": reason, "alert": stop.id}
        | {"lower_limit": evidence.lower_limit, "threshold": evidence.threshold}
    )


def _figures(result: MachineResult) -> dict[str, object]:
    return {name: getattr(result, name) for name in ("inspected", "defects", "rate", "lower_limit", "newest")}


class _Line:
    """A monitor's last decision, brought up to date with releases and the passing of time."""

    def __init__(
        self,
        conn: Connection,
        app: App,
        view: Snapshot,
        monitor: Monitor,
        decision: Decision | None,
        stops: list[Alert],
    ) -> None:
        self.conn, self.app, self.view, self.monitor, self.stops = conn, app, view, monitor, stops
        self.decision = decision
        self.stale_before = monitor.hours(app.settings.zone).before(app.now(), monitor.silence)

    def machines(self, only: str | None) -> list[MachineStatus]:
        streams = [s for s in selection.watched(self.conn, self.view, self.monitor) if _is(s.machine, only)]
        newest = {
            name: windows.newest(self.conn, self.view, stream)
            for name, stream in {name_key(s.machine): s for s in streams}.items()
        }
        by_key = {selection.key(s.machine, s.part): s for s in streams}
        results = (
            {selection.key(m.machine, m.part): m for m in self.decision.machines} if self.decision else {}
        )
        names = {key: (m.machine, m.part) for key, m in results.items() if _is(m.machine, only)}
        unjudged = [s.machine for s in streams if newest[name_key(s.machine)] is not None]
        judged = {machine for machine, _ in names}
        for name in reversed([*unjudged, *self.monitor.named_machines]):
            if name_key(name) not in judged and _is(name, only):
                names[selection.key(name, None)] = name, None
        return [
            self._machine(*names[key], results.get(key), by_key.get(key), newest.get(key[0]))
            for key in sorted(names)
        ]

    def _machine(
        self,
        machine: str,
        part: str | None,
        result: MachineResult | None,
        stream: Stream | None,
        at: int | None,
    ) -> MachineStatus:
        newest = None if at is None else from_micros(at)
        known = {**(_figures(result) if result and result.inspected else {}), "newest": newest, "part": part}
        for stop in self.stops:
            if stop.evidence and selection.concerns(stop.evidence, machine, part, self.monitor):
                return _stopped(self.app, stop, **known)
        state: MachineState = "no_data"
        if result is None:
            reason = "It has not been evaluated yet." if newest else "No data has arrived."
        elif result.state == "stop":
            known, reason = {"newest": newest, "part": part}, "Released, and not evaluated since."
        elif result.state == "no_data":
            reason = "No items since the restart." if result.restarted_at else "No items in the window."
        elif result.newest is not None and result.newest < self.stale_before:
            state = "stale"
            reason = f"The newest row judged is from {display.moment(result.newest, self.app.settings.zone)}."
        elif (result.lower_limit or 0) > result.threshold:
            state, reason = "ok", "Its window is above the threshold, but holds only history."
        else:
            state, reason = "ok", "No evidence that its rate is above the threshold."
        threshold = self.monitor.threshold_for(part)
        return MachineStatus.model_validate(
            {**known, "monitor": self.monitor.name, "machine": machine, "threshold": threshold}
            | {
                "state": state,
                "may_run": True,
                "reason": reason,
                "proof": stream and self._proof(stream, threshold),
            }
        )

    def _proof(self, stream: Stream, threshold: float) -> Proof | None:
        """Progress toward an upper limit below the threshold, while the restart is still recent."""
        if stream.restart is None or self.app.now() - stream.restart.at > _PROOF_SHOWN_FOR:
            return None
        most = max(10_000, min(math.ceil(20 / threshold), 2_000_000) if threshold else 0)
        rows, inspected, defects = windows.first_totals(self.conn, self.view, stream, most)
        if rows == most:
            return None
        return Proof(
            since=stream.restart.at,
            inspected=inspected,
            defects=defects,
            upper_limit=float(stats.upper_limit(defects, inspected, 0.05)) if inspected else 1.0,
            clean_items_needed=stats.clean_items_needed(threshold, 0.95, defects, inspected),
        )
