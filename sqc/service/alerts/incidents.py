"""What people do about alerts: look, acknowledge, concede, revoke, release, and list the parts to hold."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from sqc.errors import NotFoundError, StateError, UsageError
from sqc.model import (
    Actor,
    Alert,
    AlertState,
    Attempt,
    Event,
    Item,
    Record,
    Restart,
    Step,
    StreamKey,
    Withdrawal,
)
from sqc.model.before_after import FixCheck
from sqc.model.notes import Note, Resolution
from sqc.names import one_line
from sqc.service.alerts import fix_check, lifecycle, restarts, stopped_rows
from sqc.service.app import App
from sqc.service.times import parse_time
from sqc.store import Connection
from sqc.store.alerts import alerts, notes, outbox
from sqc.store.db.database import storable
from sqc.store.ledger import roster
from sqc.text import alert_text, display, stop_text

_LONGEST_TEXT = 2000
_REPEATED_WITHIN = timedelta(minutes=1)
_RESTART_AHEAD = timedelta(hours=4)  # a restart typed as a time of day is still to come if it is this near


class AlertHistory(Alert):
    """An alert with its steps, its notes and each attempt to deliver it."""

    steps: list[Step]
    deliveries: list[Attempt]
    corrections: list[Withdrawal]
    notes: list[Note]
    resolution: Resolution
    fix: FixCheck | None  # of a released stop
    held_by: list[int]  # the other stops that keep its machine from running


class Incident(Record):
    """An alert with its history."""

    alert: Alert
    steps: list[Step]
    deliveries: list[Attempt]
    corrections: list[Withdrawal] = []  # of a stop's evidence
    notes: list[Note] = []
    fix: FixCheck | None = None
    other_stops: list[Alert] = []  # open on the same machine

    @property
    def resolution(self) -> Resolution:
        return Resolution.of(self.notes)

    @property
    def flat(self) -> "AlertHistory":
        others = {name: value for name, value in self if name not in ("alert", "other_stops")}
        held_by = stop_text.holding(self.other_stops)
        return AlertHistory(**dict(self.alert), **others, resolution=self.resolution, held_by=held_by)

    @property
    def restart(self) -> Restart | None:
        """The restart of its release, as last corrected."""
        return next((step.restart for step in reversed(self.steps) if step.restart), None)


class Released(Alert):
    """An alert after its release, or after a correction of the restart time."""

    warning: str | None = None  # that the restart is in the future


def as_of(alert: Alert, now: datetime) -> Alert:
    """The alert as it stands now: an expired concession is over, even if no service has recorded that."""
    if alert.conceded_until is not None and alert.conceded_until <= now:
        return alert.model_copy(update={"state": "open", "conceded_until": None})
    return alert


def find(app: App, finished: bool = False, *, machine: str | None = None, **filters: Any) -> list[Alert]:
    """The open alerts, or all. `machine` may be any name that it has had. See `store.alerts.find`."""
    with app.db.read() as conn:
        aliases = roster.at_entry(conn).aliases(StreamKey(machine)) if machine else ()
        found = alerts.find(conn, finished, machine=machine, aliases=aliases, **filters)
        return [as_of(alert, app.now()) for alert in found]


def show(app: App, number: int) -> Incident:
    with app.db.read() as conn:
        alert = get(conn, app, number)
        return Incident(
            alert=alert,
            steps=alerts.steps(conn, number),
            deliveries=outbox.attempts(conn, number),
            corrections=stopped_rows.withdrawn(conn, alert),
            notes=notes.find(conn, number),
            fix=fix_check.of(conn, app, alert),
            other_stops=[as_of(other, app.now()) for other in lifecycle.other_stops(conn, alert)],
        )


def acknowledge(app: App, number: int, actor: Actor, note: str | None = None) -> Alert:
    """Say that someone has seen an alert. That ends escalation; a stop or a concession stays."""
    required(actor.name, "name")
    note = optional(note, "note")
    with app.db.write("ledger") as conn:
        alert = _unfinished(conn, app, number)
        last = alerts.steps(conn, number)[-1]
        if last.state == "conceded" and alert.state != "conceded":
            # The concession expired while the service was down, so the channels have not heard
            # that the stop is back.
            lifecycle.take_step(conn, app, Actor.service(), alert, "reopened", "open")
        elif (last.event, last.by, last.reason) == ("acknowledged", actor.name, note):
            return alert  # an exact repeat, as from a double click
        state: AlertState = "conceded" if alert.state == "conceded" else "acknowledged"
        return lifecycle.take_step(conn, app, actor, alert, "acknowledged", state, reason=note)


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
        reason = optional(reason, "reason")
        if _is_repeat(conn, app, number, actor, ["conceded"], reason, until):
            return alert
        if (longest := longest_concession(app, alert)) is not None:
            latest = _running_since(alerts.steps(conn, number), app.now()) + longest
            if until > latest:
                raise UsageError(
                    f"Monitor {alert.monitor} lets a stopped machine run for {display.span(longest)} at most "
                    f"without a break (`longest_concession`), which is until "
                    f"{display.moment(latest, app.settings.zone)}. Give an earlier end, or release the stop."
                )
            if reason is None:
                raise UsageError(f"Monitor {alert.monitor} needs a reason for a concession. Write one.")
        return lifecycle.take_step(
            conn, app, actor, alert, "conceded", "conceded", until=until, reason=reason
        )


def longest_concession(app: App, stop: Alert) -> timedelta | None:
    """The limit that a stop's monitor sets today."""
    return next((m.longest_concession for m in app.settings.monitors if m.name == stop.monitor), None)


def _running_since(steps: list[Step], now: datetime) -> datetime:
    """When the concessions that run into one another up to now began. With none, that is now."""
    since, until = now, None
    for step in steps:
        if step.event == "conceded":
            since, until = since if until and step.at < until else step.at, step.until
        elif step.event == "reopened":
            until = None
    return since if until and now < until else now


def revoke(app: App, number: int, actor: Actor, reason: str | None = None) -> Alert:
    """End a concession early. The stop is back, and is sent again."""
    required(actor.name, "name")
    reason = optional(reason, "reason")
    with app.db.write("ledger") as conn:
        alert = _unfinished(conn, app, number)
        if _is_repeat(conn, app, number, actor, ["reopened"], reason):
            return alert
        if alert.state != "conceded":
            raise StateError(f"Alert {number} is {alert.state}, and has no concession to revoke.")
        return lifecycle.take_step(conn, app, actor, alert, "reopened", "open", reason=reason)


def release(
    app: App,
    number: int,
    actor: Actor,
    reason: str,
    restart_at: datetime | str | None = None,
    confirmed: bool = True,
) -> Released:
    """Lift a stop. Only items made from now on, or from `restart_at`, count for that machine.

    A restart in the future is refused unless `confirmed`. An alert that is `closable` is closed this way.
    """
    required(actor.name, "name")
    reason = required(reason, "reason")
    if isinstance(restart_at, str):
        restart_at = _restart_time(app, restart_at) if restart_at.strip() else None
    with app.db.write("ledger") as conn:
        if _is_repeat(conn, app, number, actor, ["released", "ended"], reason, restart_at):
            return Released(**dict(get(conn, app, number)))
        alert = _unfinished(conn, app, number)
        if alert.closable:
            ended = lifecycle.take_step(conn, app, actor, alert, "ended", "ended", reason=reason)
            return Released(**dict(ended))
        if alert.kind != "stop":
            raise StateError(f"Alert {number} is not a stop. It ends by itself when its cause has gone.")
        if restart_at is None:
            restart = restarts.now(conn, app)
        else:
            restart = restarts.given(conn, app, alert, restart_at, confirmed)
        return _set_restart(conn, app, actor, alert, "released", reason, restart)


def correct_restart(
    app: App, number: int, actor: Actor, reason: str, at: datetime | str, confirmed: bool = True
) -> Released:
    """Give a release another restart time. The next evaluation and the parts to hold follow it."""
    required(actor.name, "name")
    reason = required(reason, "reason")
    if isinstance(at, str):
        at = _restart_time(app, at)
    with app.db.write("ledger") as conn:
        alert = get(conn, app, number)
        if alert.state != "released":
            raise StateError(f"Alert {number} is not a released stop, so it has no restart time to correct.")
        if _is_repeat(conn, app, number, actor, ["corrected"], reason, at):
            return Released(**dict(alert))
        restart = restarts.corrected(conn, app, alert, at, confirmed)
        return _set_restart(conn, app, actor, alert, "corrected", reason, restart)


def _restart_time(app: App, typed: str) -> datetime:
    return parse_time(typed, app.settings.zone, app.now(), clock_from=app.now() + _RESTART_AHEAD)


def _is_repeat(
    conn: Connection,
    app: App,
    number: int,
    actor: Actor,
    events: list[Event],
    reason: str | None,
    time: datetime | None = None,
) -> bool:
    """Whether a page has sent the alert's last step again, as a double click does."""
    if actor.via != "web":
        return False
    get(conn, app, number)
    last = alerts.steps(conn, number)[-1]
    age = app.now() - last.at
    if last.event not in events or (last.by, last.reason) != (actor.name, reason) or age > _REPEATED_WITHIN:
        return False
    given = last.restart.at if last.restart and last.restart.backdated else last.until
    if given is None or time is None:
        return given is time
    return abs(time - given) <= age + timedelta(seconds=5)  # "2h" ends later with each sending


def _set_restart(
    conn: Connection, app: App, actor: Actor, stop: Alert, event: Event, reason: str, restart: Restart
) -> Released:
    warning = alert_text.future_restart(restart.at, app.now(), app.settings.zone)
    after = lifecycle.take_step(
        conn, app, actor, stop, event, "released", reason=reason, restart=restart.model_dump()
    )
    return Released(**dict(after), warning=warning)


def parts(app: App, number: int) -> Iterator[Item]:
    """The rows from where containment begins to the restart, or to now. Late rows join them."""
    with app.db.read() as conn:
        alert = get(conn, app, number)
    if alert.evidence is None or alert.evidence.containment is None:
        raise StateError(f"Alert {number} is not a stop, so it has no parts to hold.")
    return _parts(app, alert)


def _parts(app: App, stop: Alert) -> Iterator[Item]:
    with app.db.read() as conn:
        yield from stopped_rows.to_hold(conn, stop)


def get(conn: Connection, app: App, number: int) -> Alert:
    if (alert := alerts.get(conn, number)) is None:
        raise NotFoundError(f"There is no alert {number}. `sqc alerts list --all` shows their ids.")
    return as_of(alert, app.now())


def _unfinished(conn: Connection, app: App, number: int) -> Alert:
    alert = get(conn, app, number)
    if alert.finished:
        last = next(step for step in alerts.steps(conn, number) if step.state == alert.state)
        when = display.moment(last.at, app.settings.zone)
        raise StateError(f"Alert {number} was {alert.state} at {when}, by {one_line(last.by)}.")
    return alert


def optional(text: str | None, what: str) -> str | None:
    return required(text, what) if text and text.strip() else None


def required(text: str, what: str) -> str:
    """A name or a reason that a person gave for the record."""
    if not one_line(text):
        raise UsageError(f"The {what} is blank. The record needs it, so write one.")
    if len(text) > _LONGEST_TEXT:
        raise UsageError(f"The {what} is too long. Keep it to {_LONGEST_TEXT:,} characters.")
    return storable(text.strip())
