"""One moment of a whole database, copied into a file or another database in flat memory.

Backup, restore and move all work this way. A backup is a SQLite file, whichever database it came from.
"""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from sqlalchemy import Connection, LargeBinary, MetaData, NullPool, Table, create_engine, exc, inspect, select

from sqc.errors import DamagedError, DatabaseError, SqcError, UsageError
from sqc.store.db import direct, failures, schema, staging, suitability, views
from sqc.store.db import tables as t
from sqc.store.db.database import Database
from sqc.store.db.direct import driver, is_sqlite
from sqc.store.db.engines import PAGE_SIZE
from sqc.store.ledger import ledger


class Contents(NamedTuple):
    revision: str
    head: ledger.Head
    rows: int


def backup(db: Database, path: Path) -> Contents:
    """Write a new file, which appears whole or not at all. Writers are not held up."""
    with snapshot(db) as (source, contents), _new_file(path) as draft, _file(draft, "rw") as target:
        try:
            raw = driver(target)
            raw.execute(f"PRAGMA page_size = {PAGE_SIZE}")
            # No other program has the draft open, and a network share cannot hold a write-ahead log's index.
            raw.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = OFF")
            if is_sqlite(source):
                driver(source).backup(raw)
                raw.execute("PRAGMA journal_mode = OFF")
            else:
                raw.execute("BEGIN")
                _fill(source, target, contents.revision)
            _tidy(target)
            raw.commit()
        except (sqlite3.Error, exc.DBAPIError) as error:
            from_sqlite = isinstance(getattr(error, "orig", error), sqlite3.Error)
            if not from_sqlite or not failures.advice(error, target):
                raise
            advice = "Check the free space there; nothing was left."
            raise SqcError(f"Cannot write the backup {path}: {failures.cause(error)}. {advice}") from None
    return contents


@contextmanager
def snapshot(db: Database) -> Iterator[tuple[Connection, Contents]]:
    """One moment of a database of this release or an older one."""
    nothing = UsageError(f"There is no sqc database at {db.name}. Check `database` in the settings.")
    if db.is_absent:
        raise nothing
    with db.read() as conn:
        if (contents := _contents(conn, db.name)) is None:
            raise nothing
        yield conn, contents


@contextmanager
def opened_backup(path: Path) -> Iterator[tuple[Connection, Contents]]:
    """A backup, which is only read."""
    advice = "Give a file that `sqc db backup` wrote."
    with _file(path, "ro") as conn:
        try:
            driver(conn).execute("BEGIN")
            contents = _contents(conn, str(path))
            state = driver(conn).execute("PRAGMA quick_check(1)").fetchone()[0]
        except (sqlite3.Error, exc.DBAPIError) as error:
            if failures.advice(error, conn) is None:
                raise
            raise DamagedError(f"{path} cannot be read: {failures.cause(error)}. {advice}") from None
        if contents is None:
            raise UsageError(f"{path} is not a backup of sqc. {advice}")
        if state != "ok":
            raise DamagedError(f"{path} is damaged ({' '.join(state.split())}). Use another backup.")
        yield conn, contents


def load(source: Connection, contents: Contents, db: Database) -> None:
    """Fill an empty database, wholly or not at all, and bring it to the format of this release."""
    with db.migration() as target:
        _clear(target, db.name)
        # SQLite's own way of copying is much quicker, but needs pages of one size.
        if not (is_sqlite(source) and is_sqlite(target) and _page_size(source) == _page_size(target)):
            _fill(source, target, contents.revision)
            _tidy(target)
            schema.migrate(target, schema.REVISIONS[-1])
            return
    with db.explained(), db.engine.connect() as target:
        driver(source).backup(driver(target))
    with db.migration() as target:
        _tidy(target)
        schema.migrate(target, schema.REVISIONS[-1])


def _tidy(copy: Connection) -> None:
    """Leave out the work that was under way."""
    copy.execute(t.workers.delete())
    staging.discard(copy)


def _page_size(conn: Connection) -> Any:
    return conn.exec_driver_sql("PRAGMA page_size").scalar()


def _contents(conn: Connection, name: str) -> Contents | None:
    revision = schema.known(conn, name)
    if revision is None:
        return None
    return Contents(revision, ledger.head(conn), direct.value(conn, f"SELECT {staging.LAST_ROW}"))


def _clear(conn: Connection, name: str) -> None:
    """Refuse a database that holds anything. Any command sets up the tables, so empty ones are dropped."""
    suitability.require_utf8(conn, name)
    if schema.known(conn, name) is None:
        return
    names = [table for table in inspect(conn).get_table_names() if table in t.metadata.tables]
    if any(conn.exec_driver_sql(f'SELECT 1 FROM "{table}" LIMIT 1').first() for table in names):
        raise UsageError(
            f"The database {name} is not empty, and sqc never overwrites a record. Use a new database."
        )
    views.drop(conn)
    for table in (*names, "alembic_version"):
        conn.exec_driver_sql(f'DROP TABLE "{table}"')


def _fill(source: Connection, target: Connection, revision: str) -> None:
    # The tables are those that the revision's own scripts make, so an older database is copied as it is.
    others = set(inspect(target).get_table_names()) | {"alembic_version"}
    schema.migrate(target, revision)
    made = MetaData()
    made.reflect(target, only=lambda name, _: name not in others)
    for table in made.sorted_tables:
        indexes = _indexes(target, table.name)
        for name in indexes:
            target.exec_driver_sql(f'DROP INDEX "{name}"')
        with closing(_rows(source, table)) as rows:
            _insert(target, table, rows)
        for statement in indexes.values():
            target.exec_driver_sql(statement)
        if not is_sqlite(target):
            target.exec_driver_sql(f'ANALYZE "{table.name}"')


def _indexes(conn: Connection, table: str) -> dict[str, str]:
    """The statements that make a table's plain indexes, which are quicker to build after the rows are in."""
    if is_sqlite(conn):
        query = "SELECT name, sql FROM sqlite_master WHERE type = 'index' AND sql NOT NULL AND tbl_name = ?"
    else:
        query = (
            "SELECT relname, pg_get_indexdef(indexrelid) FROM pg_index JOIN pg_class c ON c.oid = indexrelid "
            "WHERE NOT indisunique AND indrelid = %s::regclass"
        )
    return dict(conn.exec_driver_sql(query, (table,)).all())


def _rows(conn: Connection, table: Table) -> Any:
    bulky = any(isinstance(column.type, LargeBinary) for column in table.c)
    size = 2 if table.name == t.chunks.name else 50 if bulky else 5000
    raw = driver(conn)
    cursor = raw.cursor() if is_sqlite(conn) else raw.cursor("copying", binary=True)
    with closing(cursor):
        cursor.execute(str(select(table).compile(conn)))
        while page := cursor.fetchmany(size):
            yield from page


def _insert(conn: Connection, table: Table, rows: Iterator[Any]) -> None:
    columns = f'"{table.name}" (' + ", ".join(f'"{column.name}"' for column in table.c) + ")"
    if is_sqlite(conn):
        driver(conn).executemany(f"INSERT INTO {columns} VALUES ({', '.join('?' * len(table.c))})", rows)
        return
    try:
        with driver(conn).cursor() as cursor, cursor.copy(f"COPY {columns} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)
    except conn.dialect.loaded_dbapi.DataError as error:  # SQLite lets in values of any type
        advice = failures.advice(error, conn) or "Run `sqc audit verify`."
        raise DamagedError(f"Cannot copy {table.name}: {failures.cause(error)}. {advice}") from None


@contextmanager
def _file(path: Path, mode: str) -> Iterator[Connection]:
    """A SQLite file, without the write-ahead log that a Database would give it."""
    name = path.absolute().as_posix()
    # A Windows path gets a slash before its drive, and a share keeps its two.
    address = f"file://{quote(name if name.startswith('/') else '/' + name, '/:', errors='surrogateescape')}"
    try:
        raw = sqlite3.connect(f"{address}?mode={mode}", uri=True, isolation_level=None)
    except sqlite3.Error as error:
        raise DatabaseError(f"Cannot open {path}: {error}. Check its permissions.") from None
    engine = create_engine("sqlite://", creator=lambda: raw, poolclass=NullPool, hide_parameters=True)
    with closing(raw), engine.connect() as conn:
        yield conn


@contextmanager
def _new_file(path: Path) -> Iterator[Path]:
    """A draft beside `path` that only its owner can read, and that takes the name once it is on disk."""
    taken = UsageError(f"{path} exists, and a backup never overwrites. Give a new name.")
    if os.path.lexists(path):
        raise taken
    try:
        handle, name = tempfile.mkstemp(".partial", f".{path.name[:100]}.", path.parent)
    except OSError as error:
        raise SqcError(f"Cannot write the backup {path}: {error.strerror}. Check its folder.") from None
    draft = Path(name)
    try:
        try:
            yield draft
            os.fsync(handle)
        finally:
            os.close(handle)
        try:
            os.link(draft, path)  # unlike a rename, this fails if the name has been taken meanwhile
        except OSError:
            if os.path.lexists(path):
                raise taken from None
            draft.rename(path)
        with suppress(OSError):  # Windows cannot open a folder
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    finally:
        for ending in ("", "-journal", "-wal", "-shm"):
            Path(name + ending).unlink(missing_ok=True)
