"""Messages on their way out, and every attempt to deliver them."""

from collections.abc import Sequence
from datetime import datetime
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, select

from sqc.model import Actor, Attempt, Backlog, Delivery, Message, from_micros, to_micros
from sqc.store.db import tables as t
from sqc.store.ledger import ledger, stored

_o, _m = t.outbox.c, t.messages.c


class Waiting(NamedTuple):
    number: int
    channel: str
    attempts: int
    queued_at: datetime
    next_at: datetime
    stopped_machine: str | None  # the key of the machine's name, if the message is about a stop
    alert: int
    is_latest: bool  # no later message about its alert waits behind it


class LastTry(NamedTuple):
    at: datetime
    done: list[str]  # the recipients that have the message
    refused: bool
    asked_to_wait: bool


def queue(
    conn: Connection, at: datetime, actor: Actor, alert: int, letters: Sequence[tuple[str, Message]]
) -> None:
    """Queue a message for each channel. The caller holds the ledger lock."""
    numbered = list(enumerate(letters, next_number(conn)))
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


def firsts(conn: Connection, channel: str) -> list[Waiting]:
    """Each alert's oldest message that a channel has not taken. The alert's later ones wait behind it."""
    ends = select(_m.alert_id, func.min(_o.message_id).label("first"), func.count().label("messages"))
    own = ends.join_from(t.outbox, t.messages, _m.id == _o.message_id).where(_o.channel == channel)
    heads, alert = own.group_by(_m.alert_id).subquery(), t.alerts.c
    machine = select(alert.machine_key).where(alert.id == heads.c.alert_id, alert.kind == "stop")
    query = select(t.outbox, heads.c.alert_id, heads.c.messages, machine.scalar_subquery().label("machine"))
    return [
        Waiting(
            *(row.message_id, channel, row.attempts, from_micros(row.queued_at), from_micros(row.next_at)),
            *(row.machine, row.alert_id, row.messages == 1),
        )
        for row in conn.execute(query.join(heads, heads.c.first == _o.message_id).order_by(_o.message_id))
    ]


def message(conn: Connection, waiting: Waiting) -> Message:
    return stored.read(Message, conn.execute(select(_m.body).filter_by(id=waiting.number)).scalar_one())


def last_try(conn: Connection, waiting: Waiting) -> LastTry | None:
    entries = conn.scalars(select(t.attempts.c.entry).filter_by(message_id=waiting.number))
    last = ledger.entry(conn, number) if (number := max(entries, default=0)) else None
    if last is None:
        return None
    return LastTry(last.at, last.note.get("done", []), "refused" in last.note, "asked_to_wait" in last.note)


def next_number(conn: Connection) -> int:
    """The number of the next message to be queued."""
    return ledger.next_id(conn, t.messages)


def record_attempt(
    conn: Connection,
    at: datetime,
    actor: Actor,
    waiting: Waiting,
    error: str | None,
    retry_at: datetime | None,
    **detail: Any,
) -> None:
    """Record an attempt, under the ledger lock. With no `retry_at` the message leaves the outbox."""
    row = {"id": ledger.next_id(conn, t.attempts), "message_id": waiting.number, "error": error}
    note = {"message": message(conn, waiting).id, "channel": waiting.channel, "error": error}
    note |= {name: value for name, value in detail.items() if value}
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
    """Every attempt to deliver a message about an alert, in order."""
    tried = sorted((row for row in _with_attempts(conn, alert) if row.attempt), key=lambda row: row.attempt)
    return [Attempt(**_about(row), at=from_micros(row.tried_at), error=row.error) for row in tried]


def deliveries(conn: Connection, alert: int) -> list[Delivery]:
    """What became of each message about an alert, also of one that was never tried."""
    found = []
    for _, rows in groupby(_with_attempts(conn, alert), lambda row: row.id):
        *earlier, last = rows
        found.append(
            Delivery(
                **_about(last),
                queued_at=from_micros(last.queued_at),
                attempts=len(earlier) + bool(last.attempt),
                delivered_at=from_micros(last.tried_at) if last.attempt and not last.error else None,
                error=last.error,
                waiting=not last.final,
                partly=bool(last.error) and "done" in ledger.entry(conn, last.tried_in).note,
            )
        )
    return found


def _with_attempts(conn: Connection, alert: int) -> Sequence[Any]:
    """A row for each attempt at each of an alert's messages, or one for a message with none."""
    tries = t.attempts.c
    queued_at, tried_at = (
        select(t.ledger.c.at).where(t.ledger.c.entry == entry).scalar_subquery()
        for entry in (_m.entry, tries.entry)
    )
    query = select(
        t.messages, tries.id.label("attempt"), tries.error, tries.final, tries.entry.label("tried_in")
    )
    query = query.add_columns(queued_at.label("queued_at"), tried_at.label("tried_at"))
    query = query.outerjoin_from(t.messages, t.attempts, tries.message_id == _m.id).where(
        _m.alert_id == alert
    )
    # "+ 0" keeps PostgreSQL from reading every message in the order of its ids.
    return conn.execute(query.order_by(_m.id + 0, tries.id + 0)).all()


def _about(row: Any) -> dict[str, Any]:
    message = stored.read(Message, row.body)
    return {"message": message.id, "channel": row.channel, "event": message.event}
