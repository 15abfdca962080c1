"""Getting messages from the outbox to their channels: in order, at least once, under one id."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

from sqc import channels
from sqc.errors import NotFoundError, SettingsError, StateError
from sqc.model import Actor, Message, Record
from sqc.service.alerts import incidents, lifecycle
from sqc.service.app import App
from sqc.service.logs import log
from sqc.settings import Channel, Settings
from sqc.store import service_state
from sqc.store.alerts import outbox

_FIRST_RETRY = timedelta(seconds=2)
_LONGEST_WAIT = timedelta(minutes=5)


class ChannelTrial(Record):
    """How a trial message fared."""

    channel: str
    delivered: bool
    error: str | None


def drain(app: App, channel: Channel, now_anyway: bool = False, stopping: Callable[[], bool] = bool) -> int:
    """Send a channel's messages until one fails, and return how many arrived.

    A message leaves the outbox only after it has arrived, so a crash in between sends it again.
    `now_anyway` tries the first without waiting out its backoff.
    """
    delivered = 0
    if _next(app, channel, now_anyway) is None:
        return 0
    with app.db.claim(f"channel {channel.name}") as mine:
        while mine and not stopping() and (waiting := _next(app, channel, now_anyway)):
            error = send(channel, waiting.message, app.now())
            wait = _backoff(waiting.attempts + 1)
            with app.db.write("ledger") as conn:
                now = app.now()
                outbox.record_attempt(
                    conn, now, Actor.service(), waiting, error, now + wait if error else None
                )
            if error:
                log.warning("delivery failed", channel=channel.name, message=waiting.message.id, cause=error)
                break
            log.info("delivered", channel=channel.name, message=waiting.message.id)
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
    text = f"sqc trial message\nChannel {channel.name} works. No machine is stopped; there is nothing to do."
    message = Message(id=lifecycle.message_id(), event="test", alert=None, text=text)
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
            while waiting := outbox.first(conn, name):
                outbox.record_attempt(conn, app.now(), actor, waiting, error, None)
                dropped += 1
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


def _next(app: App, channel: Channel, now_anyway: bool) -> outbox.Waiting | None:
    with app.db.read() as conn:
        waiting = outbox.first(conn, channel.name)
    if waiting is None or now_anyway or not waiting.attempts:
        return waiting
    # A wait longer than the backoff means that the clock was set back.
    return None if timedelta() < waiting.next_at - app.now() <= _backoff(waiting.attempts) else waiting


def _backoff(failures: int) -> timedelta:
    return min(_FIRST_RETRY * (1 << min(failures - 1, 10)), _LONGEST_WAIT)
