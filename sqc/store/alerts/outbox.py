"""Messages on their way out, and every attempt to deliver them."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from sqc.model import Actor, Attempt, Backlog, Message, from_micros, to_micros
from sqc.store.db import tables as t
from sqc.store.ledger import ledger, stored

_o, _m = t.outbox.c, t.messages.c


class Waiting(NamedTuple):
    number: int
    channel: str
    message: Message
    attempts: int
    next_at: datetime


def queue(
    conn: Connection, at: datetime, actor: Actor, alert: int, letters: Sequence[tuple[str, Message]]
) -> None:
    """Queue a message for each channel. The caller holds the ledger lock."""
    numbered = list(enumerate(letters, ledger.next_id(conn, t.messages)))
    rows = [
        {"id": number, "channel": channel, "alert_id": alert, "body": message.model_dump_json()}
        for number, (channel, message) in numbered
    ]
    note = {"alert": alert, "messages": {channel: message.id for channel, message in letters}}
    ledger.append(conn, at, actor, "message", note, {t.messages: rows})
    fresh = {"queued_at": to_micros(at), "attempts": 0, "next_at": to_micros(at)}
    conn.execute(
        t.outbox.insert(), [{"message_id": n, "channel": channel, **fresh} for n, (channel, _) in numbered]
    )


def first(conn: Connection, channel: str) -> Waiting | None:
    """The oldest message that a channel has not taken. Later ones wait behind it."""
    query = select(t.outbox, _m.body).join(t.messages, _m.id == _o.message_id).where(_o.channel == channel)
    row = conn.execute(query.order_by(_o.message_id).limit(1)).first()
    if row is None:
        return None
    message = stored.read(Message, row.body)
    return Waiting(row.message_id, channel, message, row.attempts, from_micros(row.next_at))


def record_attempt(
    conn: Connection,
    at: datetime,
    actor: Actor,
    waiting: Waiting,
    error: str | None,
    retry_at: datetime | None,
) -> None:
    """Record an attempt, under the ledger lock. With no `retry_at` the message leaves the outbox."""
    row = {"id": ledger.next_id(conn, t.attempts), "message_id": waiting.number, "error": error}
    note = {"message": waiting.message.id, "channel": waiting.channel, "error": error}
    ledger.append(conn, at, actor, "delivery", note, {t.attempts: [{**row, "final": int(retry_at is None)}]})
    this = _o.message_id == waiting.number
    if retry_at is None:
        conn.execute(t.outbox.delete().where(this))
    else:
        again = {"attempts": _o.attempts + 1, "next_at": to_micros(retry_at), "error": error}
        conn.execute(t.outbox.update().where(this).values(again))


def told(conn: Connection, alert: int) -> set[str]:
    """The channels that have had a message about an alert."""
    return set(conn.scalars(select(_m.channel).where(_m.alert_id == alert)))


def backlogs(conn: Connection) -> list[Backlog]:
    groups = select(func.min(_o.message_id).label("first"), func.count().label("messages"))
    heads = groups.group_by(_o.channel).subquery()
    rows = conn.execute(select(t.outbox, heads.c.messages).join(heads, heads.c.first == _o.message_id))
    return [
        Backlog(
            channel=row.channel,
            messages=row.messages,
            oldest=from_micros(row.queued_at),
            attempts=row.attempts,
            error=row.error,
        )
        for row in sorted(rows, key=lambda row: row.channel)
    ]


def attempts(conn: Connection, alert: int) -> list[Attempt]:
    query = select(_m.body, _m.channel, t.attempts.c.error, t.ledger.c.at)
    query = query.join_from(t.messages, t.attempts, t.attempts.c.message_id == _m.id)
    query = query.join(t.ledger, t.ledger.c.entry == t.attempts.c.entry)
    found = []
    # With a plain id PostgreSQL would go through every attempt in order.
    query = query.where(_m.alert_id == alert).order_by(t.attempts.c.id + 0)
    for body, channel, error, at in conn.execute(query):
        sent = stored.read(Message, body)
        found.append(
            Attempt(message=sent.id, channel=channel, event=sent.event, at=from_micros(at), error=error)
        )
    return found
