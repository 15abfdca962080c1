"""What people have said of machines: their new names, and which are retired or paused.

Each change is a ledger entry that holds the whole roster after it, so one entry is all that a look reads.
"""

import json
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, select

from sqc.model import Actor, Record, StreamKey, name_key
from sqc.store.db import direct
from sqc.store.db import tables as t
from sqc.store.ledger import ledger, stored


class Roster(Record):
    """Machines are listed by `name_key`."""

    names: dict[str, str]  # today's name, for each name of a machine that was renamed
    retired: list[str]
    pauses: dict[str, datetime]  # when each machine's last pause ends, or ended

    def current(self, key: StreamKey) -> StreamKey:
        return key.renamed(name) if (name := self.names.get(name_key(key.machine))) else key

    def aliases(self, key: StreamKey) -> set[str]:
        """Every name that a machine has had."""
        own = name_key(self.current(key).machine)
        return {own, *(old for old, new in self.names.items() if name_key(new) == own)}

    def is_retired(self, key: StreamKey) -> bool:
        return name_key(key.machine) in self.retired

    def pause_end(self, key: StreamKey) -> datetime | None:
        return self.pauses.get(name_key(key.machine))

    def paused_until(self, key: StreamKey, now: datetime | None) -> datetime | None:
        end = self.pause_end(key)
        return end if end and now and now < end else None


EMPTY = Roster(names={}, retired=[], pauses={})


def at_entry(conn: Connection, entry: int = ledger.LARGEST_ID) -> Roster:
    changes = select(t.ledger.c.note).where(t.ledger.c.kind == "machine", t.ledger.c.entry <= entry)
    note = conn.scalar(changes.order_by(t.ledger.c.kind.desc(), t.ledger.c.entry.desc()).limit(1))
    return EMPTY if note is None else stored.read(Roster, json.loads(note)["roster"])


def record(conn: Connection, at: datetime, actor: Actor, after: Roster, **note: Any) -> None:
    """Enter a change. The caller holds the ledger lock."""
    ledger.append(conn, at, actor, "machine", {**note, "roster": after.model_dump(mode="json")})


def bring_back(conn: Connection, at: datetime, machines: Iterable[str]) -> None:
    """End the retirement of those of these machines that are retired, since they have sent new rows."""
    roster = direct.remembered(conn, "roster", lambda: at_entry(conn))
    for key in sorted({roster.current(StreamKey(name)) for name in machines} if roster.retired else ()):
        if roster.is_retired(key):
            left = [name for name in roster.retired if name != name_key(key.machine)]
            roster = roster.model_copy(update={"retired": left})
            record(
                conn,
                at,
                Actor.service(),
                roster,
                machine=key.machine,
                event="returned",
                reason="it sent new rows",
            )
