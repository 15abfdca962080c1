"""Getting messages from the outbox to their channels: at least once, under one id, each alert's in order."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

from sqc import channels
from sqc.errors import NotFoundError, SettingsError, StateError
from sqc.model import Actor, Message, Record
from sqc.service.alerts import incidents, lifecycle, topics
from sqc.service.app import App
from sqc.service.logs import log
from sqc.settings import Channel, Settings
from sqc.store import Connection, service_state
from sqc.store.alerts import alerts, outbox
from sqc.text import alert_text

_FIRST_RETRY = timedelta(seconds=2)
_LONGEST_WAIT = timedelta(minutes=5)
_LONGEST_ASKED_WAIT = timedelta(hours=1)
_MOST_SILENCES = 2  # end a round, so that a dead receiver does not cost a timeout for each message
_FAILURES_BEFORE_ALERT = 6  # about a minute of retries


class ChannelTrial(Record):
    """How a trial message fared."""

    channel: str
    delivered: bool
    error: str | None


def drain(app: App, channel: Channel, now_anyway: bool = False, stopping: Callable[[], bool] = bool) -> int:
    """Try each of a channel's messages that is due, and return how many arrived.

    A message leaves the outbox only after it has arrived, so a crash in between sends it again.
    `now_anyway` does not wait out any backoff.
    """
    delivered, silences, failed = 0, 0, set[int]()
    if _next(app, channel, now_anyway, failed) is None:
        return 0
    with app.db.claim(f"channel {channel.name}") as mine:
        while mine and silences < _MOST_SILENCES and not stopping():
            if (waiting := _next(app, channel, now_anyway, failed)) is None:
                break
            if error := _attempt(app, channel, waiting):
                failed.add(waiting.number)
                silences += error.failure == "silent"
            else:
                delivered += 1
    return delivered


def drain_all(app: App) -> int:
    """Try every channel once, side by side, so that a slow one delays no other."""
    with ThreadPoolExecutor(max(1, len(app.settings.channels))) as pool:
        return sum(pool.map(lambda channel: drain(app, channel, now_anyway=True), app.settings.channels))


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
        now, actor = app.now(), Actor.service()
        if error is None:
            outbox.record_attempt(conn, now, actor, waiting, None, None)
        else:
            asked = min(error.retry_after or timedelta(), _LONGEST_ASKED_WAIT)
            retry_at = (
                None if error.failure == "permanent" else now + max(_backoff(waiting.attempts + 1), asked)
            )
            outbox.record_attempt(conn, now, actor, waiting, str(error), retry_at, done=error.done)
        _report(conn, app, waiting, message, error)
    return error


def _report(
    conn: Connection,
    app: App,
    waiting: outbox.Waiting,
    message: Message,
    error: channels.DeliveryError | None,
) -> None:
    """Tell the other channels that this one fails, until a message queued since then has arrived."""
    topic = topics.channel(waiting.channel)
    alert = alerts.about(conn, topic)
    if error is not None:
        is_lasting = (
            error.lost or error.failure == "misconfigured" or waiting.attempts + 1 >= _FAILURES_BEFORE_ALERT
        )
        if alert is None and is_lasting:
            text = alert_text.failed_channel(waiting.channel, message.text, str(error), error.lost)
            lifecycle.open_alert(conn, app, topic, text)
    elif alert is not None and (waiting.attempts or waiting.queued_at > alert.opened_at):
        still_failing = any(other.attempts for other in outbox.firsts(conn, waiting.channel))
        if not still_failing:
            lifecycle.take_step(conn, app, Actor.service(), alert, "ended", "ended")


def _next(app: App, channel: Channel, now_anyway: bool, failed: set[int]) -> outbox.Waiting | None:
    """The message to try next: an untried one before a retry, and among each a stop's before any other."""
    with app.db.read() as conn:
        firsts = [each for each in outbox.firsts(conn, channel.name) if each.number not in failed]
        firsts.sort(
            key=lambda each: (each.attempts > 0, not each.is_stop, each.next_at if each.attempts else 0)
        )
        return next((each for each in firsts if now_anyway or _is_due(conn, each, app.now())), None)


def _is_due(conn: Connection, waiting: outbox.Waiting, now: datetime) -> bool:
    if not waiting.attempts or waiting.next_at <= now:
        return True
    if waiting.next_at - now <= _backoff(waiting.attempts):
        return False
    last = outbox.last_try(conn, waiting)
    return last is not None and now < last.at  # the clock was set back


def _backoff(failures: int) -> timedelta:
    return min(_FIRST_RETRY * (1 << min(failures - 1, 10)), _LONGEST_WAIT)
