"""Getting messages from the outbox to their channels: at least once, under one id, each alert's in order."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial

from sqc import channels
from sqc.errors import NotFoundError, SettingsError, StateError
from sqc.model import Actor, Message, Record
from sqc.service.alerts import incidents, lifecycle, retries, topics
from sqc.service.app import App
from sqc.service.logs import log
from sqc.settings import Channel, Settings
from sqc.store import Connection, service_state
from sqc.store.alerts import alerts, outbox
from sqc.text import alert_text

_FAILURES_BEFORE_ALERT = 6  # about a minute of retries


class ChannelTrial(Record):
    """How a trial message fared."""

    channel: str
    delivered: bool
    error: str | None


def drain(app: App, channel: Channel, now_anyway: bool = False, stopping: Callable[[], bool] = bool) -> int:
    """Try each of a channel's messages that is due, and return how many arrived.

    A message leaves the outbox only after its try, so a crash in between sends it again.
    `now_anyway` waits only where the receiver has asked for that.
    """
    with app.db.read() as conn:
        if retries.Round(channel.name, now_anyway).next(conn, app.now()) is None:
            return 0
    delivered, turns = 0, retries.Round(channel.name, now_anyway)
    with app.db.claim(f"channel {channel.name}") as mine:
        while mine and not stopping():
            with app.db.read() as conn:
                waiting = turns.next(conn, app.now())
            if waiting is None:
                break
            error = _attempt(app, channel, waiting)
            turns.note(waiting, error)
            delivered += error is None
    return delivered


def drain_all(app: App) -> int:
    """Try every channel, side by side, so that a slow one delays no other."""
    delivered = 0
    with ThreadPoolExecutor(max(1, len(app.settings.channels))) as pool:
        for now_anyway in (True, False):  # the second round is for what the first finds out about channels
            before = _next_number(app)
            delivered += sum(pool.map(partial(drain, app, now_anyway=now_anyway), app.settings.channels))
            if _next_number(app) == before:
                break
    return delivered


def _next_number(app: App) -> int:
    with app.db.read() as conn:
        return outbox.next_number(conn)


def unless_served(app: App) -> None:
    """Try every channel now, unless a running service is about to."""
    with app.db.read() as conn:
        served = service_state.workers(conn, app.now())
    if not served:
        drain_all(app)


def check_channels(settings: Settings) -> None:
    for channel in settings.channels:
        try:
            channels.check(channel)
        except SettingsError as error:
            raise SettingsError(f"{settings.path or 'The settings'}, {error}") from None


def try_channel(channel: Channel, now: datetime) -> ChannelTrial:
    """Send a trial message, which is not stored and not retried."""
    message = Message(
        id=lifecycle.message_id(), event="test", alert=None, text=alert_text.trial(channel.name)
    )
    error = send(channel, message, now)
    return ChannelTrial(channel=channel.name, delivered=error is None, error=error)


def give_up(app: App, name: str, actor: Actor, reason: str) -> int:
    """Drop what waits for a channel that is gone for good. Each message is recorded as not delivered."""
    error = f"given up: {incidents.required(reason, 'reason')}"
    incidents.required(actor.name, "name")
    dropped = 0
    with app.db.claim(f"channel {name}") as mine:
        if not mine:
            raise StateError(f'A message to "{name}" is being sent. Try again in a moment.')
        with app.db.write("ledger") as conn:
            while firsts := outbox.firsts(conn, name):
                for waiting in firsts:
                    outbox.record_attempt(conn, app.now(), actor, waiting, error, None)
                dropped += len(firsts)
    if not dropped:
        raise NotFoundError(f'No message waits for "{name}". `sqc status` shows those that do.')
    return dropped


def send(channel: Channel, message: Message, now: datetime) -> str | None:
    """Try once, and return what went wrong."""
    try:
        channels.send(channel, message, now)
    except channels.DeliveryError as error:
        return str(error)
    return None


def _attempt(app: App, channel: Channel, waiting: outbox.Waiting) -> channels.DeliveryError | None:
    with app.db.read() as conn:
        message, last = outbox.message(conn, waiting), outbox.last_try(conn, waiting)
    error = None
    try:
        channels.send(channel, message, app.now(), last.done if last else ())
        log.info("delivered", channel=channel.name, message=message.id)
    except channels.DeliveryError as failure:
        error = failure
        log.warning("delivery failed", channel=channel.name, message=message.id, cause=str(error))
    with app.db.write("ledger") as conn:
        now, actor, retry_at = app.now(), Actor.service(), None
        if error is None:
            outbox.record_attempt(conn, now, actor, waiting, None, None)
        else:
            retry_at, refused = retries.retry_at(conn, waiting, error, now), error.failure == "refused"
            cause = str(error) if retry_at else f"{error}; not tried again"
            detail = {"done": error.done, "refused": refused, "asked_to_wait": bool(error.retry_after)}
            outbox.record_attempt(conn, now, actor, waiting, cause, retry_at, **detail)
        _report(conn, app, waiting, message, error, given_up=retry_at is None)
    return error


def _report(
    conn: Connection,
    app: App,
    waiting: outbox.Waiting,
    message: Message,
    error: channels.DeliveryError | None,
    given_up: bool,
) -> None:
    """Tell the other channels that this one fails, until it takes a message and no failed one waits."""
    topic = topics.channel(waiting.channel)
    alert = alerts.about(conn, topic)
    if error is not None:
        is_lasting = error.needs_mending or waiting.attempts + 1 >= _FAILURES_BEFORE_ALERT
        # Channels that fail to tell of each other could go on doing so for ever.
        is_an_echo = message.alert is not None and message.alert.is_about_a_channel
        if alert is None and is_lasting and not is_an_echo:
            text = alert_text.failed_channel(waiting.channel, message.text, str(error), given_up)
            lifecycle.open_alert(conn, app, topic, text)
    elif alert is not None and (waiting.attempts or waiting.queued_at > alert.opened_at):
        still_failing = any(other.attempts for other in outbox.firsts(conn, waiting.channel))
        if not still_failing:
            lifecycle.take_step(conn, app, Actor.service(), alert, "ended", "ended")
