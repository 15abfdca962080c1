"""The tallies of unjudged items that decisions carry, read without the rest of each decision."""

from collections.abc import Iterator
from datetime import datetime

from sqlalchemy import Connection, select

from sqc.model import Decision, Tally, to_micros
from sqc.store.db import tables as t
from sqc.store.ledger import decisions, ledger, results, stored

_d = t.decisions.c


def last_before(conn: Connection, monitor: str, at: datetime | None) -> Decision | None:
    """A monitor's last decision before a time, or of all."""
    query = select(_d.id).where(_d.monitor == monitor).order_by(_d.at.desc(), _d.id.desc()).limit(1)
    number = conn.scalar(query.where(_d.at < to_micros(at)) if at else query)
    return None if number is None else decisions.get(conn, number)


def last_of_each(
    conn: Connection, monitor: str, start: datetime | None, end: datetime | None
) -> Iterator[tuple[str, Tally]]:
    """Each tally of a period's decisions as it last stood, with its machine."""
    query = results.query().where(_d.monitor == monitor, _d.result.is_not(None))
    found = {}
    for row in ledger.stream(conn, ledger.between(query, _d.at, start, end).order_by(_d.at, _d.id), 200):
        for result in results.unpacked(row)["machines"] if results.mentions(row, "since_entry") else ():
            if tally := result.get("tally"):
                found[result["machine"], tally["since_entry"]] = tally
    return ((machine, stored.read(Tally, tally)) for (machine, _), tally in found.items())
