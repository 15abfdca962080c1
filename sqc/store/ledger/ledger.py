"""The append-only ledger, chained by SHA-256.

An entry's hash covers the hash before it, its own fields, and a digest of its rows in other tables.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Select, Table, event, func, select

from sqc.model import Actor, Entry, from_micros, to_micros
from sqc.store.db import direct
from sqc.store.db import tables as t
from sqc.store.db.database import storable

Values = Mapping[str, Any]
GENESIS = "0" * 64
LARGEST_ID = 2**63 - 1


class Head(NamedTuple):
    entry: int
    hash: str


def head(conn: Connection) -> Head:
    last = direct.rows(conn, "SELECT entry, hash FROM ledger ORDER BY entry DESC LIMIT 1")
    return Head(*last[0]) if last else Head(0, GENESIS)


def next_id(conn: Connection, table: Table) -> int:
    """The id for a new row. The caller holds the lock that guards the table."""
    return (direct.value(conn, f"SELECT max(id) FROM {table.name}") or 0) + 1


def append(
    conn: Connection,
    at: datetime,
    actor: Actor,
    kind: str,
    note: Values,
    rows: Mapping[Table, Iterable[Values]] | None = None,
    pending: direct.Pending | None = None,
    digests: Mapping[Table, str] | None = None,
) -> Head:
    """Add an entry with its rows, given in the order of their keys. The caller holds the ledger lock.

    `digests` are of the entry's rows that the caller has inserted itself.
    """
    last = pending.last(t.ledger, "entry", "hash") if pending else []
    before = Head(*last[0]) if last else head(conn)
    insert = pending.insert if pending else partial(direct.insert, conn)
    number = before.entry + 1
    covers = {table.name: digest for table, digest in (digests or {}).items()}
    for table, given in (rows or {}).items():
        digest = hashlib.sha256()
        waiting = (_storable({**row, "entry": number}) for row in given)
        while page := list(islice(waiting, 8 if table is t.seals else 10_000)):
            insert(table, page)
            digest.update(b"".join(map(canonical, page)))
            covers[table.name] = digest.hexdigest()
    fields = {"entry": number, "at": to_micros(at), "kind": kind, "note": as_json(note)}
    fields |= {"actor": actor.name, "via": actor.via, "os_user": actor.os_user, "covers": as_json(covers)}
    fields = _storable(fields)
    link = chained(before.hash, fields)
    insert(t.ledger, [{**fields, "hash": link}])
    if (
        kind != "import"
        or note.get("refusal")
        or note.get("rejected")
        or covers.keys() & {"machines", "parts"}
    ):
        direct.forget(conn)
    if kind in ("settings", "source", "machine") or t.machines.name in covers:
        from sqc.store.ledger import machine_names  # which reads the ledger, and so imports this module

        machine_names.refresh(conn)
    return Head(number, link)


def canonical(row: Values) -> bytes:
    """The bytes that stand for a row in a digest. Nulls are left out, so that columns can be added."""
    kept = {name: value for name, value in row.items() if value is not None}
    return _CANONICAL.encode(kept).encode() + b"\n"


def chained(previous: str, fields: Values) -> str:
    return hashlib.sha256(previous.encode() + canonical(fields)).hexdigest()


def as_json(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), default=datetime.isoformat)


def entries(
    conn: Connection,
    kinds: Sequence[str] = (),
    start: datetime | None = None,
    end: datetime | None = None,
    after: int = 0,
    last: int | None = None,
) -> Iterator[Entry]:
    """Entries in order, of the given kinds, from `start` to before `end`: all, or the `last` so many."""
    query = select(t.ledger).where(t.ledger.c.entry > after).order_by(t.ledger.c.entry)
    if kinds:
        query = query.where(t.ledger.c.kind.in_(kinds))
    query = between(query, t.ledger.c.at, start, end)
    if last is not None:
        newest = query.order_by(None).order_by(t.ledger.c.entry.desc()).limit(bounded(last))
        return map(_entry, reversed(conn.execute(newest).all()))
    return map(_entry, stream(conn, query))


def kinds(conn: Connection) -> Iterator[str]:
    """The kinds of entry that there are, with one step through the index for each."""
    kind: str | None = ""
    while kind := conn.scalar(select(func.min(t.ledger.c.kind)).where(t.ledger.c.kind > kind)):
        yield kind


def entry(conn: Connection, number: int) -> Entry:
    return _entry(conn.execute(select(t.ledger).where(t.ledger.c.entry == number)).one())


def stream(
    conn: Connection, query: Select[*tuple[Any, ...]], page: int = 500
) -> Iterator[Row[*tuple[Any, ...]]]:
    """Rows of a query of any size, in flat memory."""
    with conn.execute(query.execution_options(yield_per=page)) as result:
        # After an error, its traceback can keep this generator for longer than the connection lives.
        event.listen(conn, "rollback", lambda _: result.close())
        yield from result


def between(
    query: Select[*tuple[Any, ...]], column: Any, start: datetime | None, end: datetime | None
) -> Select[*tuple[Any, ...]]:
    if start is not None:
        query = query.where(column >= to_micros(start))
    return query if end is None else query.where(column < to_micros(end))


def bounded(number: int) -> int:
    """An id from outside, brought within what the databases can compare."""
    return max(-1, min(number, LARGEST_ID))


def _entry(row: Row[*tuple[Any, ...]]) -> Entry:
    return Entry(**row._asdict() | {"at": from_micros(row.at), "by": row.actor, "note": json.loads(row.note)})


def _storable(row: Values) -> dict[str, Any]:
    return {name: storable(value) if isinstance(value, str) else value for name, value in row.items()}


def _digest_of_bytes(value: bytes) -> dict[str, str]:
    return {"sha256": hashlib.sha256(value).hexdigest()}


_CANONICAL = json.JSONEncoder(sort_keys=True, separators=(",", ":"), default=_digest_of_bytes)
