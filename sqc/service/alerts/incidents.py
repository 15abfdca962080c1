"""What people do about alerts: look, acknowledge, concede, release, and list the parts to hold."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

from sqc.errors import NotFoundError, StateError, UsageError
from sqc.model import Actor, Alert, Attempt, Item, Record, Restart, Step, to_micros
from sqc.names import one_line
from sqc.service.alerts import lifecycle
from sqc.service.app import App
from sqc.service.decisions.inputs import selection_of
from sqc.service.times import parse_time
from sqc.store import Connection
from sqc.store.alerts import alerts, outbox
from sqc.store.db.database import storable
from sqc.store.ledger import decisions
from sqc.store.rows import snapshots, tracing
from sqc.store.rows.snapshots import Snapshot, Stream
from sqc.text import display

_LONGEST_TEXT = 2000
_FURTHEST_RESTART = timedelta(days=7)


class Incident(Record):
    """An alert with its history."""

    alert: Alert
    steps: list[Step]
    deliveries: list[Attempt]


def as_of(alert: Alert, now: datetime) -> Alert:
    """The alert as it stands now: an expired concession is over, even if no service has recorded that."""
    if alert.conceded_until is not None and alert.conceded_until <= now:
        return alert.model_copy(update={"state": "open", "conceded_until": None})
    return alert


def find(app: App, finished: bool = False, **filters: Any) -> list[Alert]:
    """The open alerts, or all. `filters` are those of `store.alerts.find`."""
    with app.db.read() as conn:
        return [as_of(alert, app.now()) for alert in alerts.find(conn, finished, **filters)]


def show(app: App, number: int) -> Incident:
    with app.db.read() as conn:
        alert = _alert(conn, app, number)
        return Incident(
            alert=alert, steps=alerts.steps(conn, number), deliveries=outbox.attempts(conn, number)
        )


def acknowledge(app: App, number: int, actor: Actor, note: str | None = None) -> Alert:
    """Say that someone has seen an alert. That ends escalation; a stop still holds."""
    required(actor.name, "name")
    with app.db.write("ledger") as conn:
        alert = _unfinished(conn, app, number)
        if alert.state == "acknowledged":
            return alert
        if alert.state == "conceded":
            raise StateError(
                f"Alert {number} is conceded, so it has been seen. Release it, or let the time run out."
            )
        reason = required(note, "note") if note and note.strip() else None
        if alerts.steps(conn, number)[-1].state == "conceded":
            # The concession expired while the service was down, so the channels have not heard
            # that the stop is back.
            lifecycle.take_step(conn, app, Actor.service(), alert, "reopened", "open")
        return lifecycle.take_step(conn, app, actor, alert, "acknowledged", "acknowledged", reason=reason)


def concede(app: App, number: int, actor: Actor, until: datetime | str, reason: str | None = None) -> Alert:
    """Let a stopped machine run until a set time. Then the stop is back, and is sent again."""
    required(actor.name, "name")
    if isinstance(until, str):
        until = parse_time(until, app.settings.zone, app.now(), end_of_day=True, durations=1)
    if until <= app.now():
        ending = display.moment(until, app.settings.zone)
        raise UsageError(f"A concession must end in the future, and {ending} has passed. Give a later time.")
    with app.db.write("ledger") as conn:
        alert = _unfinished(conn, app, number)
        if alert.kind != "stop":
            raise StateError(f"Alert {number} is not a stop, so there is nothing to concede. Acknowledge it.")
        reason = required(reason, "reason") if reason and reason.strip() else None
        return lifecycle.take_step(
            conn, app, actor, alert, "conceded", "conceded", until=until, reason=reason
        )


def release(
    app: App, number: int, actor: Actor, reason: str, restart_at: datetime | str | None = None
) -> Alert:
    """Lift a stop. Only items made from now on, or from `restart_at`, count for that machine.

    An `input` alert can be closed this way too, since a bad file may stay in its inbox for good.
    """
    required(actor.name, "name")
    reason = required(reason, "reason")
    if isinstance(restart_at, str):
        restart_at = parse_time(restart_at, app.settings.zone, app.now()) if restart_at.strip() else None
    if restart_at is not None and restart_at > app.now() + _FURTHEST_RESTART:
        raise UsageError(
            "That restart is over a week away, and nothing would be judged until then. Check it."
        )
    with app.db.write("ledger") as conn:
        alert = _unfinished(conn, app, number)
        if alert.kind == "input":
            return lifecycle.take_step(conn, app, actor, alert, "ended", "ended", reason=reason)
        if alert.kind != "stop":
            raise StateError(f"Alert {number} is not a stop. It ends by itself when its cause has gone.")
        restart = _restart(conn, app, alert, restart_at).model_dump()
        return lifecycle.take_step(
            conn, app, actor, alert, "released", "released", reason=reason, restart=restart
        )


def parts(app: App, number: int) -> Iterator[Item]:
    """The rows from where containment begins to the release, or to now. Late rows join them."""
    with app.db.read() as conn:
        alert = _alert(conn, app, number)
    if alert.evidence is None or alert.evidence.containment is None:
        raise StateError(f"Alert {number} is not a stop, so it has no parts to hold.")
    return _parts(app, alert, alert.evidence.containment.position)


def _parts(app: App, alert: Alert, start: tracing.Position) -> Iterator[Item]:
    with app.db.read() as conn:
        snapshot = snapshots.latest(conn)
        last = alerts.steps(conn, alert.id)[-1]
        until = snapshot.newest
        if last.restart is not None:
            until = max(to_micros(last.restart.at), snapshots.at_entry(conn, last.entry).newest)
        yield from tracing.items(conn, snapshot, _stream(conn, snapshot, alert), start, last.restart, until)


def _stream(conn: Connection, snapshot: Snapshot, alert: Alert) -> Stream:
    """The stopped machine's rows, as the monitor chose them at the time of the stop."""
    decision = decisions.get(conn, alert.decision or 0)
    assert decision is not None and alert.key is not None
    return replace(selection_of(conn, decision, snapshot).stream(alert.key), restart=None, only="1 = 1")


def _restart(conn: Connection, app: App, alert: Alert, given: datetime | None) -> Restart:
    # Round down to the second, as most files do, or an item made just after the release would not count.
    at = given or app.now().replace(microsecond=0)
    zones = {app.settings.zone_of(source) for source in app.settings.all_sources}
    day = min(
        datetime.combine(at.astimezone(zone).date(), time(), zone).astimezone(at.tzinfo) for zone in zones
    )
    row = snapshots.latest(conn).row
    then = None
    if given is not None and (stopped := decisions.get(conn, alert.decision or 0)) and stopped.inputs:
        # The rows behind the stop were made before the restart, even if they were stored after it.
        then = max(snapshots.last_row_before(conn, at), stopped.inputs.row)
    return Restart(at=at, day=day, row=row, backdated=given is not None, row_then=then)


def _alert(conn: Connection, app: App, number: int) -> Alert:
    if (alert := alerts.get(conn, number)) is None:
        raise NotFoundError(f"There is no alert {number}. `sqc alerts list --all` shows their ids.")
    return as_of(alert, app.now())


def _unfinished(conn: Connection, app: App, number: int) -> Alert:
    alert = _alert(conn, app, number)
    if alert.finished:
        last = alerts.steps(conn, number)[-1]
        when = display.moment(last.at, app.settings.zone)
        raise StateError(f"Alert {number} was {alert.state} at {when}, by {one_line(last.by)}.")
    return alert


def required(text: str, what: str) -> str:
    """A name or a reason that a person gave for the record."""
    if not one_line(text):
        raise UsageError(f"The {what} is blank. The record needs it, so write one.")
    if len(text) > _LONGEST_TEXT:
        raise UsageError(f"The {what} is too long. Keep it to {_LONGEST_TEXT:,} characters.")
    return storable(text.strip())
