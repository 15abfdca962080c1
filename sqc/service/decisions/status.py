"""How things stand now: each machine's state, the open alerts, the outbox and the scheduler."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, get_args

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
    StreamKey,
    StreamRecord,
    Unjudged,
)
from sqc.model.rates import Rated
from sqc.monitoring.state import machine_state
from sqc.names import name_key, one_line
from sqc.service.alerts.incidents import as_of
from sqc.service.app import App
from sqc.service.decisions.inputs import selection_now
from sqc.service.decisions.proof import proof
from sqc.service.decisions.unwatched import Unwatched, unwatched
from sqc.settings import Monitor
from sqc.store import service_state
from sqc.store.alerts import alerts, outbox
from sqc.store.ledger import decisions, ledger, roster
from sqc.store.ledger.roster import Roster
from sqc.store.rows import windows
from sqc.store.selections.selection_1 import Selection
from sqc.text import decision_text, detail_keys_text, stop_text, unjudged_text

_GRACE = timedelta(seconds=30)  # an evaluation may take this long before its monitor is behind
_WORST_FIRST = get_args(MachineState)


class Evidence(Record):
    """The items that a stop's lower limit came from."""

    inspected: int
    defects: int
    start: datetime | None
    end: datetime | None


class MachineStatus(Rated, StreamRecord):
    """One stream under one monitor.

    `inspected`, `defects` and `rate` are the window's. A stop shows the limit that stopped it.
    """

    monitor: str | None  # None for a machine that no monitor watches
    state: MachineState
    may_run: bool
    reason: str
    inspected: int = 0
    defects: int = 0
    rate: float | None = None
    lower_limit: float | None = None
    threshold: float | None = None
    newest: datetime | None = None
    running_part: str | None = None  # the part of the machine's newest row
    window_start: datetime | None = None
    window_end: datetime | None = None
    alert: int | None = None
    evidence: Evidence | None = None  # of a stop
    reasons: list[str] = []  # the only defect types that are judged, if the monitor names some
    held_by: list[int] = []  # of a conceded stop: the other stops that keep the machine from running
    proof: Proof | None = None
    unjudged: list[Unjudged] = []
    paused_until: datetime | None = None
    counts_from: datetime | None = None  # a restart that is still in the future


class MonitorStatus(Record):
    monitor: str
    decision: int | None
    at: datetime | None
    outcome: Outcome | None
    behind: bool  # an evaluation is overdue, so its states may be out of date
    finished_parts: int = 0  # those that have no line, since they were judged before and have no new rows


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
        known = roster.at_entry(conn)
        wanted = None if only is None else known.current(StreamKey(only))
        current = [as_of(alert, now) for alert in alerts.current(conn)]
        stops = [alert for alert in current if alert.kind == "stop"]
        machines: list[MachineStatus] = []
        monitors = []
        for monitor in app.settings.monitors:
            decision = decisions.latest(conn, monitor.name)
            monitors.append(_monitor(app, monitor, decision))
            machines += _lines(app, selection_now(conn, app, monitor, head.entry), decision, stops, wanted)
        inboxes = {source.name for source in app.settings.sources if source.inbox}
        shown = {machine.alert for machine in machines}
        for stop in stops:
            if stop.key and stop.id not in shown and _is(key := known.current(stop.key), wanted):
                machines.append(_stopped(app, stop, stops, known, **key.fields))
        stopped = {machine.key.whole for machine in machines if machine.alert}
        for one in unwatched(conn, app):
            if _is(one.key, wanted) and one.key not in stopped:
                machines.append(_unwatched(one, known, now))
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
    line = worst(found)
    behind = any(m.behind and m.monitor == own.monitor for m in standing.monitors for own in found)
    doubt = " An evaluation is overdue, so this may be out of date." if behind and line.may_run else ""
    return Permission(
        machine=line.machine,
        state=line.state,
        may_run=line.may_run,
        reason=line.reason + doubt,
        behind=behind,
    )


def worst(lines: list[MachineStatus]) -> MachineStatus:
    """The line that stands for a machine, among those of all its monitors, parts and label values."""
    by_monitor: dict[str | None, list[MachineStatus]] = {}
    for line in lines:
        by_monitor.setdefault(line.monitor, []).append(line)
    return min((line for own in by_monitor.values() for line in _telling(own)), key=_gravity)


def _telling(lines: list[MachineStatus]) -> list[MachineStatus]:
    """Of one monitor's lines, the stops and those in production. A finished part tells nothing about now."""
    running = [
        line for line in lines if name_key(line.part or "") == name_key(line.running_part or "")
    ] or lines
    with_data = [line for line in running if line.state != "no_data"] or running
    # What is not judged is the whole machine's, so the running part stands for it where it can.
    lasting = {"stop", "not_judged"} - {line.state for line in with_data if line.state != "stop"}
    return with_data + [line for line in lines if line.state in lasting]


def _gravity(line: MachineStatus) -> tuple[bool, int, bool, float]:
    """Sorts the worst state first and, within a state, the limit that is nearest its threshold."""
    nearness = (line.lower_limit or 0) / (line.threshold or 1)
    return line.may_run, _WORST_FIRST.index(line.state), bool(line.held_by), -nearness


def _monitor(app: App, monitor: Monitor, decision: Decision | None) -> MonitorStatus:
    owed = monitor.schedule(app.settings.zone).latest(app.now() - _GRACE)
    return MonitorStatus(
        monitor=monitor.name,
        decision=decision and decision.id,
        at=decision and decision.at,
        outcome=decision and decision.outcome,
        behind=decision is None or decision.at < owed,
        finished_parts=decision.finished_parts.count if decision and decision.finished_parts else 0,
    )


def _is(key: StreamKey, machine: StreamKey | None) -> bool:
    return machine is None or key.whole == machine


def _unwatched(machine: Unwatched, known: Roster, now: datetime) -> MachineStatus:
    return MachineStatus(
        **machine.key.fields,
        monitor=None,
        state=machine_state(False, False, None, None, blind=True),
        may_run=True,
        per_unit=machine.per_unit,
        reason=unjudged_text.UNWATCHED,
        newest=machine.newest,
        unjudged=machine.unjudged,
        paused_until=known.paused_until(machine.key, now),
    )


def _figures(result: MachineResult) -> dict[str, Any]:
    names = "inspected", "defects", "rate", "lower_limit", "newest", "window_start", "window_end"
    return {name: getattr(result, name) for name in names}


def _stopped(app: App, stop: Alert, stops: list[Alert], names: Roster, **known: Any) -> MachineStatus:
    """`stops` are all that are open, of every monitor."""
    evidence = stop.evidence
    assert evidence is not None
    machine = names.current(evidence.key).whole
    others = [
        one for one in stops if one.id != stop.id and one.key and names.current(one.key).whole == machine
    ]
    held_by = stop_text.holding(others) if stop.state == "conceded" else []
    counts, (start, end) = evidence.counts, evidence.counts.span or (None, None)
    return MachineStatus.model_validate(
        {"monitor": stop.monitor, **evidence.key.fields, **_figures(evidence), **known}
        | {"state": "stop", "may_run": stop.state == "conceded" and not held_by, "alert": stop.id}
        | {"evidence": Evidence(inspected=counts.inspected, defects=counts.defects, start=start, end=end)}
        | {"lower_limit": evidence.lower_limit, "threshold": evidence.threshold, "reasons": evidence.reasons}
        | {"reason": decision_text.stop_reason(stop, others, app.settings.zone), "held_by": held_by}
    )


def _lines(
    app: App, selection: Selection, decision: Decision | None, stops: list[Alert], only: StreamKey | None
) -> Iterator[MachineStatus]:
    """A monitor's last decision, brought up to date with the time and with what people have done since."""
    monitor, zone, now, known = selection.monitor, app.settings.zone, app.now(), selection.roster
    own = [stop for stop in stops if stop.monitor == monitor.name]
    stale_before = monitor.hours(zone).before(now, monitor.silence)
    machines = {key.whole: stream for key, stream in selection.streams.items() if _is(key, only)}
    # By the rows' own times, so that a clock that runs ahead shows.
    newest = {
        key: windows.newest_and_part(selection.conn, selection.snapshot, stream)
        for key, stream in machines.items()
    }
    # Where a rename has made one machine of two since the decision, the worse state stands.
    results = sorted(decision.machines if decision else [], key=lambda r: -_WORST_FIRST.index(r.state))
    # The stop of a whole machine covers its parts, whose figures are out of date once it is released.
    wholes = {result.key for result in results if result.signal and not result.by_part}
    results = [r.model_copy(update={"state": "stop"}) if r.key.whole in wholes else r for r in results]
    lines = {
        known.current(result.key): result
        for result in results
        if not known.is_retired(known.current(result.key))
    }
    unjudged: dict[StreamKey, list[Unjudged]] = {}
    for result in results:
        unjudged.setdefault(known.current(result.key).whole, []).extend(result.unjudged)
    expected = {key for key, (at, _) in newest.items() if at} | set(selection.named)
    for key in sorted([*lines, *expected - {key.whole for key in lines}]):
        if not _is(key, only):
            continue
        last, restart = lines.get(key), selection.stream(key).restart
        stop = next((stop for stop in own if stop.evidence and selection.holds(stop.evidence, key)), None)
        judged = last if last and last.inspected and (stop or last.state != "stop") else None
        at, part = newest.get(key.whole, (None, None))
        shown = {**(_figures(judged) if judged else {}), **key.fields, "newest": at, "running_part": part}
        shown |= {"unjudged": last.unjudged if last else [], "paused_until": known.paused_until(key, now)}
        if stop is not None:
            yield _stopped(app, stop, stops, known, **shown)
            continue
        state = machine_state(
            False,
            judged is not None,
            last.newest if last else None,
            stale_before,
            blind=last is not None and last.state == "not_judged",
            paused=shown["paused_until"] is not None,
        )
        counts_from = restart.at if restart and restart.at > now else None
        if state == "not_judged":
            said = unjudged_text.reason(unjudged.get(key.whole, []), monitor.per_unit)
        elif state == "paused":
            said = [decision_text.pause(shown["paused_until"], zone)]
        else:
            said = [decision_text.state_reason(state, last, shown["newest"] is not None, zone)]
        said += detail_keys_text.only(monitor.reasons)
        yield MachineStatus(
            **shown,
            reasons=list(monitor.reasons),
            monitor=monitor.name,
            state=state,
            may_run=True,
            reason=" ".join(
                [decision_text.future_restart(counts_from, zone), *said] if counts_from else said
            ),
            threshold=monitor.threshold_for(key),
            proof=None if counts_from else proof(selection, key, now),
            counts_from=counts_from,
        )
