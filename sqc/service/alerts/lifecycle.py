"""Opening and ending alerts, and queueing their messages in the same transaction.

A function that takes a connection needs the ledger lock.
"""

import uuid
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from sqc.model import Actor, Alert, AlertState, Decision, Event, MachineResult, Message
from sqc.monitoring import rules
from sqc.service.alerts import topics
from sqc.service.app import App
from sqc.service.logs import log
from sqc.settings import Channel, Settings
from sqc.store import Connection
from sqc.store.alerts import alerts, outbox
from sqc.store.alerts.alerts import Topic
from sqc.store.ledger import ledger, roster
from sqc.text import alert_text

# Outcomes that end a warning although the line may be no better.
_NOT_BETTER = {"stop": "a machine is now stopped", "no_data": "no machine has recent data"}


def open_alert(
    conn: Connection,
    app: App,
    topic: Topic,
    text: str,
    decision: int | None = None,
    evidence: MachineResult | None = None,
    **detail: Any,
) -> Alert:
    actor = Actor.service()
    number = alerts.open_alert(conn, app.now(), actor, topic, text, decision, evidence, **detail)
    return _announce(conn, app, actor, number)


def take_step(
    conn: Connection, app: App, actor: Actor, alert: Alert, event: Event, state: AlertState, **detail: Any
) -> Alert:
    given = {name: value for name, value in detail.items() if value is not None}
    alerts.add_step(conn, app.now(), actor, alert.id, event, state, **given)
    return _announce(conn, app, actor, alert.id)


def reconcile(conn: Connection, app: App, causes: Mapping[Topic, str], decision: Decision | None) -> None:
    """Give each of a decision's causes an open alert, and end its monitor's other alerts.

    A stop and a `budget` alert outlast the decision that opened them, and are left alone.
    With no decision, the causes are those of all the machines that no monitor watches.
    """
    wanted, monitor = dict(causes), decision.monitor if decision else None
    for alert in alerts.find(conn, monitor=monitor, kind=None if decision else "blind"):
        lasting = alert.kind in ("stop", "budget")
        if not lasting and alert.monitor == monitor and wanted.pop(Topic.of(alert), None) is None:
            take_step(
                conn, app, Actor.service(), alert, "ended", "ended", reason=_not_better(alert, decision)
            )
    for topic, text in wanted.items():
        open_alert(conn, app, topic, text, decision.id if decision else None)


def _not_better(alert: Alert, decision: Decision | None) -> str | None:
    """Why an alert ends although its cause may not have gone."""
    if decision is not None and alert.kind == "warning":
        return _NOT_BETTER.get(decision.outcome)
    own = [result for result in decision.machines if result.key.whole == alert.key] if decision else []
    reasons = {"stop": "the machine is now stopped", "paused": "the machine is paused"}
    reasons |= {"not_judged": "its rows arrive, but are not judged"}
    return next((reasons[result.state] for result in own if result.state in reasons), None)


def report_fault(app: App, topic: Topic, text: str | None) -> None:
    """Open an alert about a fault unless one is open or, with no text, end it."""
    with app.db.read() as conn:
        if (alerts.about(conn, topic) is None) == (text is None):
            return
    with app.db.write("ledger") as conn:
        alert = alerts.about(conn, topic)
        if alert is None and text is not None:
            open_alert(conn, app, topic, text)
        elif alert is not None and text is None:
            take_step(conn, app, Actor.service(), alert, "ended", "ended")


def take_due_steps(app: App) -> None:
    """Take the steps that time brings: concessions run out, and unanswered alerts escalate."""
    with app.db.read() as conn:
        if not _overdue(conn, app):
            return
    with app.db.write("ledger") as conn:
        for alert, event, detail in _overdue(conn, app):
            take_step(
                conn, app, Actor.service(), alert, event, "ended" if event == "ended" else "open", **detail
            )


def routed(settings: Settings, alert: Alert) -> list[Channel]:
    """The channels that want this alert, at once or by escalation."""
    monitors = [
        m.name
        for m in settings.monitors
        if alert.kind == "input"
        and (m.source is None or Topic.of(alert) in (topics.bad_files(m.source), topics.doubts(m.source)))
    ]
    monitors = [alert.monitor] if alert.monitor else monitors
    only_on_request = alert.kind == "warning" and any(
        monitor.name == alert.monitor and not rules.of(monitor).sends_warnings
        for monitor in settings.monitors
    )
    return [
        channel
        for channel in settings.channels
        if (not only_on_request if channel.kinds is None else _is_listed(alert, channel))
        and (not monitors or any(map(channel.follows, monitors)))
        and Topic.of(alert) != topics.channel(channel.name)
    ]


def _is_listed(alert: Alert, channel: Channel) -> bool:
    """People who get stops hear that there are too many. A webhook for stops may halt a machine."""
    kinds = channel.kinds or ()
    people_get_stops = "stop" in kinds and channel.url is not None and channel.escalate_after is None
    return alert.kind in kinds or (alert.kind == "budget" and people_get_stops)


def message_id() -> str:
    return f"msg_{uuid.uuid4().hex}"


def _announce(conn: Connection, app: App, actor: Actor, number: int) -> Alert:
    alert, steps = alerts.get(conn, number), alerts.steps(conn, number)
    step = steps[-1]
    assert alert is not None
    names = step.channels
    if step.event != "escalated":
        told = outbox.told(conn, number)
        at_once = {c.name for c in routed(app.settings, alert) if c.escalate_after is None}
        names = [channel.name for channel in app.settings.channels if channel.name in told | at_once]
    others = other_stops(conn, alert) if step.event in ("conceded", "released") else []
    holding = [stop.id for stop in others if (stop.conceded_until or step.at) <= step.at]
    text, head = alert_text.step(alert, steps, holding, app.settings.zone), ledger.head(conn).hash
    if names:
        letters = [
            (n, Message(id=message_id(), event=step.event, alert=alert, text=text, head=head)) for n in names
        ]
        outbox.queue(conn, step.at, actor, number, letters)
    log.info(f"alert {step.event}", alert=number, kind=alert.kind, title=alert.title)
    return alert


def other_stops(conn: Connection, alert: Alert) -> list[Alert]:
    """The other open stops, of any monitor or stream, on the machine of a stop."""
    if alert.kind != "stop" or alert.key is None:
        return []
    stops = alerts.find(
        conn, machine=alert.machine, aliases=roster.at_entry(conn).aliases(alert.key), kind="stop"
    )
    return [stop for stop in stops if stop.id != alert.id]


def _overdue(conn: Connection, app: App) -> list[tuple[Alert, Event, dict[str, Any]]]:
    now, settings = app.now(), app.settings
    found: list[tuple[Alert, Event, dict[str, Any]]] = []
    for alert in alerts.current(conn):
        if alert.kind != "stop" and not topics.still_possible(settings, Topic.of(alert)):
            found.append((alert, "ended", {"reason": "it is no longer in the settings"}))
        elif alert.conceded_until is not None and alert.conceded_until <= now:
            found.append((alert, "reopened", {}))
        elif alert.state == "open" and (later := [c for c in routed(settings, alert) if c.escalate_after]):
            steps = alerts.steps(conn, alert.id)
            since = max(index for index, step in enumerate(steps) if step.event in ("opened", "reopened"))
            done = {name for step in steps[since:] for name in step.channels}
            waited = now - steps[since].at
            if due := [
                c.name for c in later if c.name not in done and waited >= (c.escalate_after or timedelta())
            ]:
                found.append((alert, "escalated", {"channels": due}))
    return found
