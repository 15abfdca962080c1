"""What the last full verification found: the chain's hashes at intervals, or else the damage.

Checkpoints are no part of the record. Keeping one adds no ledger entry, and leaves the head as it is.
"""

from datetime import datetime

from sqlalchemy import Connection, exists, func, select

from sqc.model import Checkpoint, Finding, Verification, from_micros, to_micros
from sqc.store.db import tables as t

STEP = 100  # entries from one checkpoint to the next
_FAILED = 0  # in place of an entry: the last full verification found damage
_c = t.checkpoints.c


def latest(conn: Connection) -> Checkpoint | None:
    row = conn.execute(select(t.checkpoints).order_by(_c.through.desc()).limit(1)).first()
    if row is None or row.through == _FAILED:
        return None
    return Checkpoint(entry=row.through, head=row.hash, at=from_micros(row.at))


def damage_is_known(conn: Connection) -> bool:
    return bool(conn.scalar(select(exists().where(_c.through == _FAILED))))


def first_lost(conn: Connection, first: int = 1, last: int | None = None) -> int | None:
    """The first checkpoint among some entries that the chain no longer passes through."""
    stored = select(t.ledger.c.hash).where(t.ledger.c.entry == _c.through).scalar_subquery()
    query = select(func.min(_c.through)).where(_c.through >= first, func.coalesce(stored, "") != _c.hash)
    lost: int | None = conn.scalar(query if last is None else query.where(_c.through <= last))
    return lost


def difference(conn: Connection) -> Finding | None:
    """What shows that a chain, sound in itself, is not the one that was verified."""
    if (lost := first_lost(conn)) is None:
        return None
    what = "is not as it was at a checkpoint: the chain was rebuilt, or its end was cut off."
    return Finding(
        table=t.ledger.name, record=f"entry {lost}", entry=lost, message=f"ledger entry {lost} {what}"
    )


def new_hashes(conn: Connection, found: Verification) -> dict[int, str]:
    """What to keep of a full verification, by entry. Call it in the transaction that verified."""
    if not (found.ok and found.entries):
        return {}
    entry = t.ledger.c.entry
    query = select(entry, t.ledger.c.hash).where(entry > _last(conn), entry % STEP == 0)
    return dict(conn.execute(query).all()) | {found.entries: found.head}


def keep(conn: Connection, at: datetime, hashes: dict[int, str]) -> None:
    """Note that the whole record verified. The caller holds the ledger lock."""
    last, now = _last(conn), to_micros(at)
    conn.execute(t.checkpoints.delete().filter_by(through=_FAILED))
    if last in hashes:
        conn.execute(t.checkpoints.update().filter_by(through=last).values(at=now))
    if new := [{"through": entry, "hash": hashes[entry], "at": now} for entry in hashes if entry > last]:
        conn.execute(t.checkpoints.insert(), new)


def keep_failure(conn: Connection, at: datetime) -> None:
    """Note that the record did not verify. The caller holds the ledger lock."""
    if not damage_is_known(conn):
        conn.execute(t.checkpoints.insert().values(through=_FAILED, hash="", at=to_micros(at)))


def _last(conn: Connection) -> int:
    return conn.scalar(select(func.max(_c.through))) or 0
