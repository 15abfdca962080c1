"""Notes on alerts. Each is a ledger entry and no step, so it cannot change its alert's state."""

import json
from collections import defaultdict
from datetime import datetime

from sqlalchemy import Connection, select

from sqc.model import Actor, from_micros
from sqc.model.notes import Note, NoteContent, Resolution
from sqc.store.db import tables as t
from sqc.store.ledger import ledger, stored

_l = t.ledger.c


def add(conn: Connection, at: datetime, actor: Actor, alert: int, content: NoteContent) -> None:
    """The caller holds the ledger lock."""
    ledger.append(conn, at, actor, "note", {"alert": alert, **content.model_dump(exclude_none=True)})


def find(conn: Connection, alert: int | None = None) -> list[Note]:
    """The notes on one alert or on all, oldest first."""
    query = select(t.ledger).where(_l.kind == "note").order_by(_l.kind, _l.entry)
    if alert is not None:
        # The keys are sorted, so a note with only an action ends after the alert's id.
        query = query.where(
            _l.note.contains(f'"alert":{alert:d},') | _l.note.endswith(f'"alert":{alert:d}}}')
        )
    return [
        stored.read(
            Note,
            json.loads(row.note)
            | {"at": from_micros(row.at), "by": row.actor, "via": row.via}
            | {"os_user": row.os_user, "entry": row.entry},
        )
        for row in conn.execute(query)
    ]


def resolutions(conn: Connection) -> dict[int, Resolution]:
    """The current cause, action and dispositions of each alert that has a note, by its id."""
    notes = defaultdict(list)
    for note in find(conn):
        notes[note.alert].append(note)
    return {alert: Resolution.of(own) for alert, own in notes.items()}
