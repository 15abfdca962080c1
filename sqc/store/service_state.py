"""What the service remembers between rounds. None of it is part of the record."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table, select
from sqlalchemy.dialects import sqlite

from sqc.errors import SqcError
from sqc.model import InboxFile, from_micros, to_micros
from sqc.store.db import direct
from sqc.store.db import tables as t
from sqc.store.db.database import Database, storable
from sqc.store.db.direct import is_sqlite

PENDING = "pending"  # marks a file that is read except for its last line, which has no line end yet
_WORKER_TIMEOUT = timedelta(seconds=30)


class SeenFile(NamedTuple):
    """An inbox file as it was when last read."""

    stamp: str
    problem: str | None


def put(conn: Connection, table: Table, **row: Any) -> None:
    """Insert a row, or replace the one with its key."""
    dialect: Any = sqlite
    if not is_sqlite(conn):
        from sqlalchemy.dialects import postgresql

        dialect = postgresql
    statement = dialect.insert(table).values(row)
    conn.execute(statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=row))


def seen(conn: Connection, source: str, *paths: str) -> dict[str, SeenFile]:
    """All of a source's files, or those of some paths."""
    query = "SELECT path, stamp, problem FROM inbox_files WHERE source = ?"
    query += f" AND path IN ({direct.marks(paths)})" if paths else ""
    return {
        name: SeenFile(stamp, problem) for name, stamp, problem in direct.rows(conn, query, source, *paths)
    }


def note_seen(conn: Connection, source: str, path: str, file: SeenFile) -> None:
    statement = (
        "INSERT INTO inbox_files (source, path, stamp, problem) VALUES (?, ?, ?, ?) "
        "ON CONFLICT (source, path) DO UPDATE SET stamp = excluded.stamp, problem = excluded.problem"
    )
    direct.run(conn, statement, source, path, file.stamp, file.problem and storable(file.problem))


def forget(conn: Connection, source: str, paths: Collection[str]) -> None:
    for path in paths:
        conn.execute(t.inbox_files.delete().filter_by(source=source, path=path))


def bad_files(conn: Connection, source: str) -> dict[str, str]:
    files = t.inbox_files.c
    query = select(files.path, files.problem).where(files.source == source, files.problem.is_not(None))
    return dict(conn.execute(query).all())


def unsettled_files(conn: Connection) -> list[InboxFile]:
    """The inbox files that are bad, or whose last line is pending."""
    files = t.inbox_files.c
    query = select(t.inbox_files).where(files.problem.is_not(None) | (files.stamp == PENDING))
    return [
        InboxFile(source=row.source, file=row.path, pending=row.stamp == PENDING, problem=row.problem)
        for row in conn.execute(query.order_by(files.source, files.path))
    ]


def note_worker(conn: Connection, name: str, at: datetime | None) -> None:
    """Say that a worker is alive or, with no time, that it has left."""
    if at is None:
        conn.execute(t.workers.delete().filter_by(name=name))
        return
    put(conn, t.workers, name=name, seen_at=to_micros(at))
    long_gone = t.workers.c.seen_at < to_micros(at - timedelta(days=1))
    conn.execute(t.workers.delete().where(long_gone))


def workers(conn: Connection, now: datetime) -> list[str]:
    """The workers that have lately said that they are alive."""
    return sorted(name for name, at in worker_clocks(conn).items() if abs(now - at) < _WORKER_TIMEOUT)


@contextmanager
def no_service(db: Database, now: datetime, what: str) -> Iterator[None]:
    """Raise if a service is using the database. On SQLite, none can start until the block ends."""
    with db.claim("service") as free:
        with db.read() as conn:
            if not free or (db.takes_several_services and workers(conn, now)):
                raise SqcError(f"`sqc run` is using {db.name}. Stop every worker before {what}.")
        yield


def worker_clocks(conn: Connection) -> dict[str, datetime]:
    """What each worker's own clock said when it last gave a sign of life."""
    return {row.name: from_micros(row.seen_at) for row in conn.execute(select(t.workers))}


def report_slot(conn: Connection, name: str) -> datetime | None:
    """The end of the last period for which a scheduled report was written."""
    slot = conn.scalar(select(t.report_slots.c.slot).filter_by(name=name))
    return None if slot is None else from_micros(slot)


def note_report(conn: Connection, name: str, slot: datetime) -> None:
    put(conn, t.report_slots, name=name, slot=to_micros(slot))
