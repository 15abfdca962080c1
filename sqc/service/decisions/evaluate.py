"""Making a decision, and recording it together with its alerts and their messages."""

import time
from datetime import timedelta

from sqc import monitoring
from sqc.errors import DatabaseError, SqcError, cause_of
from sqc.model import Actor, Decision, Inputs, MachineResult, StreamKey
from sqc.service.alerts import lifecycle, topics
from sqc.service.app import App
from sqc.service.decisions.inputs import inputs_now, read_windows, selection_now
from sqc.service.logs import log
from sqc.settings import Monitor
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import Topic
from sqc.store.ledger import decisions, ledger, settings_versions
from sqc.store.ledger.decisions import Slot
from sqc.store.rows import tracing
from sqc.text import alert_text

# A clock that is behind the last slot by less than this is waited for; by more, it was set back.
_CLOCK_SLACK = timedelta(seconds=30)


def evaluate(app: App, monitor: Monitor, actor: Actor) -> Decision:
    """Decide now, after any evaluation of this monitor that is under way."""
    while True:
        with app.db.claim(f"monitor {monitor.name}") as mine:
            if mine and (decision := _evaluate(app, monitor, actor, None)):
                return decision
        time.sleep(0.05)


def evaluate_if_due(app: App, monitor: Monitor) -> Decision | None:
    """Decide for the latest slot, unless that is done or another worker is at it.

    After downtime that is one evaluation, which records the gap and judges all that arrived meanwhile.
    """
    with app.db.claim(f"monitor {monitor.name}") as mine:
        while mine and (slot := due(app, monitor)):
            if decision := _evaluate(app, monitor, Actor.service(), slot):
                return decision
    return None


def due(app: App, monitor: Monitor) -> Slot | None:
    with app.db.read() as conn:
        last = decisions.last_slot(conn, monitor.name)
    now, schedule = app.now(), monitor.schedule(app.settings.zone)
    slot = schedule.latest(now)
    if last is None:
        return Slot(slot)
    if slot > last.at:
        expected = schedule.following(last.at)
        return Slot(slot, last.epoch, expected if expected < slot else None)
    return Slot(slot, last.epoch + 1) if now < last.at - _CLOCK_SLACK else None


def _evaluate(app: App, monitor: Monitor, actor: Actor, slot: Slot | None) -> Decision | None:
    try:
        return _decide_and_record(app, monitor, actor, slot)
    except DatabaseError as error:
        failure: Exception = error
    except Exception as error:
        log.exception("evaluation failed", monitor=monitor.name)
        failure = error
    cause = cause_of(failure)
    lifecycle.report_fault(
        app, topics.evaluation(monitor.name), alert_text.failed_evaluation(monitor.name, cause)
    )
    raise SqcError(f'The evaluation of "{monitor.name}" failed. {cause}')


def _decide_and_record(app: App, monitor: Monitor, actor: Actor, slot: Slot | None) -> Decision | None:
    """Read, decide and record. Returns None, to be retried, if a release or a decision came in between."""
    settings_id = app.record_settings(actor)
    with app.db.read() as conn:
        now = app.now()
        inputs = inputs_now(conn, app, monitor, settings_id, now)
        windows = read_windows(selection_now(conn, monitor, inputs.entry), inputs)
    result = monitoring.decide(monitor, windows, inputs.stale_before)
    with app.db.write("ledger") as conn:
        if _overtaken(conn, monitor, inputs, slot):
            return None
        decision = decisions.add(conn, now, actor, monitor.name, slot, inputs, result)
        _open_stops(conn, app, monitor, decision, inputs)
        causes = _lesser_alerts(conn, app, monitor, decision, inputs)
        lifecycle.reconcile(conn, app, causes, decision)
    log.info("decided", monitor=monitor.name, decision=decision.id, outcome=decision.outcome)
    return decision


def _overtaken(conn: Connection, monitor: Monitor, inputs: Inputs, slot: Slot | None) -> bool:
    before = decisions.last(conn, monitor.name)
    if (before.entry if before else 0) != inputs.judged_entry:
        return True
    if (
        slot
        and (last := decisions.last_slot(conn, monitor.name))
        and (last.epoch, last.at) >= (slot.epoch, slot.at)
    ):
        return True
    steps = list(ledger.entries(conn, ["incident"], after=inputs.entry))
    return any(step.note["event"] == "released" for step in steps)


def _open_stops(conn: Connection, app: App, monitor: Monitor, decision: Decision, inputs: Inputs) -> None:
    if not (stopped := [result for result in decision.machines if result.signal and not result.held]):
        return
    seen = selection_now(conn, monitor, inputs.entry)
    for result in stopped:
        assert result.containment is not None
        reasons = tracing.reasons(conn, seen.snapshot, seen.stream(result.key), result.containment.position)
        text = alert_text.stop(alerts.next_id(conn), decision, result, reasons, app.settings.zone)
        lifecycle.open_alert(conn, app, Topic("stop", monitor.name, result.key), text, decision.id, result)


def _lesser_alerts(
    conn: Connection, app: App, monitor: Monitor, decision: Decision, inputs: Inputs
) -> dict[Topic, str]:
    """The warning and stale alerts that this decision gives cause for."""
    causes = {}
    if decision.outcome == "warning":
        causes[Topic("warning", monitor.name)] = alert_text.warning(decision)
    if monitor.stale_after is None or inputs.stale_before is None:
        return causes
    began = settings_versions.monitor_starts(conn)[monitor.name].at
    by_machine: dict[StreamKey, list[MachineResult]] = {}
    for machine in decision.machines:
        by_machine.setdefault(machine.key.whole, []).append(machine)
    already = {a.key for a in alerts.find(conn, monitor=monitor.name, kind="stale")}
    running = {
        stop.key and stop.key.whole
        for stop in alerts.find(conn, monitor=monitor.name, kind="stop")
        if stop.conceded_until and stop.conceded_until > decision.at and stop.changed_at < inputs.stale_before
    }
    for key, results in by_machine.items():
        newest = results[0].newest
        if (newest or began) >= inputs.stale_before:
            continue
        # A machine that was told to stop is expected to be silent, until `stale_after` past its release
        # or the start of a concession.
        excused = any(r.held or (r.restarted_at and r.restarted_at >= inputs.stale_before) for r in results)
        if not excused or key in already | running:
            causes[Topic("stale", monitor.name, key)] = alert_text.stale(
                monitor, key.machine, newest, app.settings.zone
            )
    if not by_machine and began < inputs.stale_before:
        causes[Topic("stale", monitor.name)] = alert_text.stale(monitor, None, None, app.settings.zone)
    return causes
