"""A large import's rows on SQLite: written in short transactions, and counted from its ledger entry on.

Staged rows lie beyond the last import's `last_row`, where no reader looks, and the imports lock keeps other
imports out. The one row of `staging` says where they begin. Whoever next takes or leaves that lock
discards what no ledger entry has recorded. On PostgreSQL, writers work side by side without this.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, func, select

from sqc.errors import DatabaseError
from sqc.store.db import tables as t
from sqc.store.db.direct import is_sqlite
from sqc.store.db.write_lock import WriteLock

# In SQL, the last row and the last block of details that the ledger has recorded.
LAST_ROW = "coalesce((SELECT last_row FROM imports ORDER BY id DESC LIMIT 1), 0)"
LAST_BLOCK = "coalesce((SELECT max(id) FROM detail_seals), 0)"
ROWS_AT_ONCE = 50_000
_BLOCKS_AT_ONCE = 2


class Staged(NamedTuple):
    """What no ledger entry covers yet: rows and blocks of details from these on, and a file's bytes."""

    first_row: int
    first_block: int
    sha256: str | None


def let_go(conn: Connection) -> None:
    """Let others write until `lock(conn, "ledger")`. The caller holds the imports lock, and wrote nothing."""
    if (lock := WriteLock.of(conn)) and not lock.is_for_good:
        lock.let_go()


@contextmanager
def step(conn: Connection, sha256: str | None = None) -> Iterator[None]:
    """Write rows, details or the bytes of a file: after `let_go`, in a transaction of their own."""
    if (lock := WriteLock.of(conn)) is None or lock.is_held:
        yield
        return
    resume(conn, lock)
    if lock.staged_as is None:
        lock.staged_as = secrets.token_hex(8)
        row, block = (
            (conn.scalar(select(func.max(column))) or 0) + 1
            for column in (t.inspections.c.id, t.detail_blocks.c.block)
        )
        conn.execute(t.staging.insert(), {"token": lock.staged_as, "first_row": row, "first_block": block})
    if sha256 is not None:
        conn.execute(t.staging.update().values(sha256=sha256))
    yield
    lock.let_go()


def resume(conn: Connection, lock: WriteLock) -> None:
    """Take the write lock again, and make sure that what was staged is still there."""
    if not lock.is_held:
        lock.take()
        if conn.scalar(select(t.staging.c.token)) != lock.staged_as:
            raise DatabaseError(
                "Two imports ran at once, so this one stored nothing. Import the file again, "
                "and leave the folder of locks beside the database in place."
            )


def staged(conn: Connection) -> Staged | None:
    if (row := conn.execute(select(t.staging)).first()) is None:
        return None
    last_row, last_block = conn.exec_driver_sql(f"SELECT {LAST_ROW}, {LAST_BLOCK}").one()
    is_recorded = conn.scalar(select(t.files.c.size).filter_by(sha256=row.sha256)) is not None
    return Staged(
        max(row.first_row, last_row + 1),
        max(row.first_block, last_block + 1),
        None if is_recorded else row.sha256,
    )


def is_begun(conn: Connection, token: str | None = None) -> bool:
    """Whether an import, or the one with this token, has staged anything. The format can be an older one."""
    if is_sqlite(conn):
        exists = "SELECT 1 FROM sqlite_master WHERE name = 'staging'"
    else:
        exists = "SELECT to_regclass('staging')"
    ask = conn.exec_driver_sql
    found = ask(exists).scalar() and ask("SELECT token FROM staging").scalar()
    return bool(found) and token in (None, found)


def discard(conn: Connection, token: str | None = None) -> None:
    """Delete what is staged, the last of it first. The caller holds the imports lock, and wrote nothing."""
    lock = WriteLock.of(conn)
    if is_begun(conn, token):  # under a new token, no import can take up what is half discarded
        conn.execute(t.staging.update().values(token=(token := secrets.token_hex(8))))
    while is_begun(conn, token):
        if not _discard_some(conn):
            conn.execute(t.staging.delete())
        elif lock is not None:
            lock.let_go()
            lock.take()


def _discard_some(conn: Connection) -> bool:
    found = staged(conn)
    assert found is not None
    if (last := conn.scalar(select(func.max(t.inspections.c.id))) or 0) >= found.first_row:
        _delete(conn, t.inspections, t.inspections.c.id >= max(found.first_row, last - ROWS_AT_ONCE))
    elif (last := conn.scalar(select(func.max(t.detail_blocks.c.block))) or 0) >= found.first_block:
        for table in t.DETAILS:
            _delete(conn, table, table.c.block >= max(found.first_block, last - _BLOCKS_AT_ONCE))
    else:
        own = t.chunks.c.sha256 == found.sha256
        if (number := conn.scalar(select(func.max(t.chunks.c.number)).where(own))) is None:
            return False
        _delete(conn, t.chunks, own & (t.chunks.c.number == number))
    return True


def _delete(conn: Connection, table: Table, which: ColumnElement[bool]) -> None:
    """The table's trigger is put back within the transaction, so no other program ever finds it missing."""
    run = conn.exec_driver_sql
    if is_sqlite(conn):
        name = f"{table.name}_no_delete"
        back = run("SELECT sql FROM sqlite_master WHERE name = ?", (name,)).scalar()
        run(f"DROP TRIGGER IF EXISTS {name}")
    else:  # a copy of a SQLite file is being restored
        back = f"ALTER TABLE {table.name} ENABLE TRIGGER USER"
        run(f"ALTER TABLE {table.name} DISABLE TRIGGER USER")
    conn.execute(table.delete().where(which))
    if back:
        run(back)
