"""What became of each message about an alert."""

from datetime import datetime

from sqlalchemy import Connection, func, select

from sqc.model import Delivery, Message, from_micros
from sqc.store.db import tables as t
from sqc.store.ledger import stored

_m, _a, _l = t.messages.c, t.attempts.c, t.ledger.c


def of_alert(conn: Connection, alert: int) -> list[Delivery]:
    """Every message, also one that was never tried, with its last attempt."""
    queued = select(_m.id, _m.channel, _m.body, _l.at).join_from(t.messages, t.ledger, _l.entry == _m.entry)
    found = []
    for row in conn.execute(queued.where(_m.alert_id == alert).order_by(_m.id + 0)).all():
        tries = select(func.count(), func.max(_a.id)).where(_a.message_id == row.id)
        attempts, last = conn.execute(tries).one()
        error, final, at = _attempt(conn, last) if attempts else (None, False, None)
        message = stored.read(Message, row.body)
        found.append(
            Delivery(
                message=message.id,
                channel=row.channel,
                event=message.event,
                queued_at=from_micros(row.at),
                attempts=attempts,
                delivered_at=None if error else at,
                error=error,
                waiting=not final,
            )
        )
    return found


def _attempt(conn: Connection, number: int) -> tuple[str | None, bool, datetime]:
    query = select(_a.error, _a.final, _l.at).join_from(t.attempts, t.ledger, _l.entry == _a.entry)
    row = conn.execute(query.where(_a.id == number)).one()
    return row.error, bool(row.final), from_micros(row.at)
