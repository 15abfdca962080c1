"""A database's address, and how each connection to it is set up."""

import re
import sqlite3
import threading
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

from sqc.errors import SettingsError
from sqc.store.db.write_lock import WriteLock

PAGE_SIZE = 32768
SQLITE_WAIT_SECONDS = 300  # for the write lock, or for another import to end
_SQLITE_SETUP = (
    "foreign_keys = ON",
    "synchronous = FULL",
    "recursive_triggers = ON",  # without it, INSERT OR REPLACE would bypass the append-only triggers
    "cache_size = -32768",
    "journal_size_limit = 67108864",
)
_POSTGRES_CLIENT = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "target_session_attrs": "read-write",
    "tcp_user_timeout": "25000",  # keepalives are sent only while nothing else waits for an answer
    "client_encoding": "utf8",
}
_POSTGRES_SETUP = (
    # The server drops a vanished worker, and so frees its locks, within 25 s.
    "tcp_keepalives_idle = 10",
    "tcp_keepalives_interval = 5",
    "tcp_keepalives_count = 3",
    "tcp_user_timeout = 25000",
    # A claim is an open transaction, and lasts as long as its job.
    "idle_in_transaction_session_timeout = 0",
    # Discourage full scans: every query has an index, but the planner's statistics lag after an import.
    "enable_seqscan = off",
    "enable_bitmapscan = off",
    "enable_sort = off",
    "jit = off",
)


def shown(url: URL) -> str:
    """The address without its password or options."""
    hosts = url.host or ",".join(url.normalized_query.get("host", ()))
    return str(url.set(drivername="postgresql", host=hosts, query={}))


def _with_hosts_as_options(address: str) -> str:
    """Rewrite PostgreSQL's list of servers, `//user@a:5432,b:5432/name`, as SQLAlchemy wants it."""
    found = re.fullmatch(r"(postgres[\w+]*://(?:[^/@]*@)?)([^/@?]*,[^/@?]*)(/[^?@]*)(?:\?(.*))?", address)
    if found is None:
        return address
    servers = [re.fullmatch(r"\[?(.*?)\]?(?::(\d+))?", server) for server in found[2].split(",")]
    hosts, ports = zip(*((server[1], server[2] or "5432") for server in servers if server), strict=True)
    return f"{found[1]}{found[3]}?host={','.join(hosts)}&port={','.join(ports)}&{found[4] or ''}"


def parse(address: str | URL, folder: Path) -> URL:
    advice = 'Write "sqlite:///sqc.db" or "postgresql://user@host/name".'
    try:
        url = make_url(_with_hosts_as_options(address) if isinstance(address, str) else address)
    except (exc.ArgumentError, ValueError):
        raise SettingsError(f"`database` is not a database address. {advice}") from None
    kind = url.get_backend_name()
    if kind == "sqlite" and url.database and url.database != ":memory:":
        return URL.create("sqlite", database=str(folder.absolute() / Path(url.database).expanduser()))
    if kind in ("postgres", "postgresql"):
        if "@" in (url.host or ""):
            raise SettingsError('`database` has an "@" in its password. Write it as %40.')
        return url.set(drivername="postgresql+psycopg")
    raise SettingsError(f"`database` must be a SQLite file or a PostgreSQL database. {advice}")


def sqlite(url: URL) -> Engine:
    engine = create_engine(
        url, connect_args={"timeout": SQLITE_WAIT_SECONDS}, max_overflow=-1, hide_parameters=True
    )

    @event.listens_for(engine, "connect")
    def set_up(raw: sqlite3.Connection, _: object) -> None:
        raw.isolation_level = None  # the driver would open no transaction for SELECT or DDL
        raw.execute(f"PRAGMA page_size = {PAGE_SIZE}")  # only a new file takes this
        _use_write_ahead_log(raw)
        for pragma in _SQLITE_SETUP:
            raw.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(conn: Connection) -> None:
        if own := WriteLock.of(conn):
            own.take()
        else:
            writes = conn.get_execution_options().get("sqc_writes")
            conn.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine


def _use_write_ahead_log(raw: sqlite3.Connection) -> None:
    # When two programs open a new file at once, the pragma fails without waiting for the lock, so retry.
    for tries_left in reversed(range(100)):
        try:
            raw.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or not tries_left:
                raise
            threading.Event().wait(0.05)


def postgres(url: URL, name: str, **pool: int) -> Engine:
    client = _POSTGRES_CLIENT | {"application_name": name}
    url = url.update_query_dict({key: value for key, value in client.items() if key not in url.query})
    try:
        engine = create_engine(url, pool_pre_ping=True, hide_parameters=True, **pool)
    except exc.ArgumentError as error:
        raise SettingsError(f"`database` is not a database address: {error}") from None
    except ImportError:
        raise SettingsError(
            'PostgreSQL needs an extra. In the sqc folder, run: pip install ".[postgres]"'
        ) from None

    @event.listens_for(engine, "connect")
    def set_up(raw: Any, _: object) -> None:
        raw.execute("; ".join(f"SET {setting}" for setting in _POSTGRES_SETUP))
        raw.commit()

    return engine
