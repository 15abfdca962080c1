"""Making a decision, and recording it together with its alerts and their messages."""

import time
from datetime import timedelta

from sqc import monitoring
from sqc.errors import DatabaseError, SqcError, cause_of
from sqc.model import Actor, Decision, Inputs, StreamKey
from sqc.model.findings import Finding
from sqc.service.alerts import lifecycle, over_budget, topics
from sqc.service.analysis.why import stop_message
from sqc.service.app import App
from sqc.service.decisions import lesser_alerts, reason_doubts
from sqc.service.decisions.inputs import inputs_now, read_windows, selection_now
from sqc.service.logs import log
from sqc.settings import Monitor
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import Topic
from sqc.store.ledger import decisions, ledger
from sqc.store.ledger.decisions import Slot
from sqc.store.rows import tracing
from sqc.store.selections import mixed_parts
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
    """Returns None, to be retried, if a release, a change to a machine or a decision came in between."""
    settings_id = app.record_settings(actor)
    with app.db.read() as conn:
        now = app.now()
        inputs = inputs_now(conn, app, monitor, settings_id, now)
        selection = selection_now(conn, app, monitor, inputs.entry)
        windows = read_windows(selection, inputs)
        doubts = reason_doubts.alert(selection, app.settings)
        unwatched = lesser_alerts.of_unwatched(conn, app)
    result, advised = monitoring.decide_stops_first(
        monitor,
        windows,
        inputs.stale_before,
        selection.unchanged_since,
        _log_failed_advice,
    )
    result, inputs = selection.noted(result), inputs.model_copy(update={"advised": advised})
    if any(machine.signal for machine in result.machines):
        with app.db.read() as conn:
            result = selection_now(conn, app, monitor, inputs.entry).completed(result)
    leads = stop_message.findings(app, monitor, inputs.entry, result.new_stops) if advised else {}
    with app.db.write("ledger") as conn:
        if _overtaken(conn, monitor, inputs, slot):
            return None
        decision = decisions.add(conn, now, actor, monitor.name, slot, inputs, result)
        _open_stops(conn, app, monitor, decision, inputs, leads)
        lifecycle.reconcile(
            conn, app, lesser_alerts.of_decision(conn, app, monitor, decision) | doubts, decision
        )
        lifecycle.reconcile(conn, app, unwatched, None)
        selection.cache.store(conn, monitor.name, inputs.entry)
    log.info("decided", monitor=monitor.name, decision=decision.id, outcome=decision.outcome)
    over_budget.review(app, monitor, decision)
    return decision


def _log_failed_advice(error: Exception) -> None:
    log.error("the stop goes without advice", exc_info=error)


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
    later = list(ledger.entries(conn, ["incident", "machine"], after=inputs.entry))
    return any(entry.kind == "machine" or "restart" in entry.note for entry in later)


def _open_stops(
    conn: Connection,
    app: App,
    monitor: Monitor,
    decision: Decision,
    inputs: Inputs,
    leads: dict[StreamKey, Finding],
) -> None:
    if not (stopped := decision.new_stops):
        return
    seen = selection_now(conn, app, monitor, inputs.entry)
    for result in stopped:
        assert result.containment is not None
        stream = mixed_parts.stream_of(seen, result)
        reasons = tracing.reasons(conn, seen.snapshot, stream, result.containment.position)
        text = alert_text.stop(
            alerts.next_id(conn), decision, result, reasons, app.settings.zone, leads.get(result.key)
        )
        lifecycle.open_alert(conn, app, Topic("stop", monitor.name, result.key), text, decision.id, result)
