"""Transactions, locks and claims, on SQLite and on PostgreSQL."""

import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal

from sqlalchemy import URL, Connection, event, exc, func, select

from sqc.errors import DatabaseError, SqcError, UnstorableError
from sqc.store.db import direct, engines, failures, staging, suitability
from sqc.store.db.direct import driver, is_sqlite
from sqc.store.db.file_locks import FileLocks, lock_number
from sqc.store.db.tables import metadata
from sqc.store.db.watchdog import Watchdog, session_name
from sqc.store.db.write_lock import WriteLock

Lock = Literal["imports", "ledger", "schema"]


class _ThreadClaims(threading.local):
    """The connections that hold this thread's claims, and its batch."""

    claims: tuple[Connection, ...] = ()
    batch: Connection | None = None


class Database:
    """One database. A failure that the user can mend leaves here as a DatabaseError, and a bug as it is."""

    def __init__(self, address: str | URL, folder: Path) -> None:
        self.url = engines.parse(address, folder)
        self.path = Path(self.url.database or "") if self.url.drivername == "sqlite" else None
        self.name = str(self.path or engines.shown(self.url))
        self._writer: Callable[[], AbstractContextManager[Any]]
        self._held = _ThreadClaims()
        self._inode: int | None = None
        if self.path:
            suitability.require_recent_sqlite()
            self.engine = self._claims = engines.sqlite(self.url)
            self._threads, self._files = threading.RLock(), FileLocks(self.path)
            self._writer, self._watchdog = lambda: self._threads, None
        else:
            name = session_name()
            self.engine = engines.postgres(self.url, name, pool_size=5, max_overflow=15)
            # Claims have their own pool, or they could take every connection and leave none for work.
            self._claims = engines.postgres(self.url, name, pool_size=3, max_overflow=-1)
            self._watchdog = Watchdog(self._claims, self.explained)
            self._writer = self._watchdog.watching

    def close(self) -> None:
        if self._watchdog is not None:
            self._watchdog.close()
        self._claims.dispose()
        self.engine.dispose()

    @property
    def is_absent(self) -> bool:
        """Whether it is a file that does not exist yet, and that connecting would create."""
        return self.path is not None and not self.path.exists()

    @property
    def takes_several_services(self) -> bool:
        return self.path is None

    def silence_error(self) -> DatabaseError | None:
        """The error for a query that gets no answer. None on SQLite, where a long import is the cause."""
        silence = f"The database {self.name} does not answer. Check the server and its standby."
        return None if self.path else DatabaseError(silence)

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Use the database as a service, or raise if it has no room for one more."""
        with nullcontext(True) if self.takes_several_services else self.claim("service") as free:
            if not free:
                raise SqcError(
                    f"Another `sqc run` is already using {self.name}. SQLite takes one service: "
                    "stop the other, or move to PostgreSQL for several."
                )
            yield

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction that sees one moment and blocks nobody."""
        if self._held.batch is not None:
            with self.explained():
                yield self._held.batch
            return
        with self.explained(), self._connect() as conn:
            if not self.path:
                conn.execution_options(isolation_level="REPEATABLE READ")
            with conn.begin():
                yield conn

    @contextmanager
    def write(self, *locks: Lock) -> Iterator[Connection]:
        """A transaction that holds the given locks until it ends.

        Take "ledger" before reading anything that a new entry depends on, and "imports" before "ledger".
        SQLite has one writer at a time, which amounts to holding "ledger".
        """
        if self._held.batch is not None:
            with self.explained(), self._savepoint(self._held.batch) as conn:
                yield conn
        elif self.path is None:
            with (
                self.explained(),
                self._writer(),
                self._connect() as conn,
                conn.execution_options(sqc_writes=True).begin(),
            ):
                for name in locks:
                    lock(conn, name)
                # If a claim has been lost, another worker may have done the job since.
                for claim in self._held.claims:
                    claim.exec_driver_sql("SELECT 1")
                yield conn
        else:
            with self.explained(), self._sqlite_write(locks) as conn:
                yield conn

    @contextmanager
    def long_write(self) -> Iterator[Connection]:
        """Hold the imports lock, but let others write until `lock(conn, "ledger")`.

        Before that, the caller may write only in a `staging.step`.
        """
        with self.write("imports") as conn:
            staging.let_go(conn)
            yield conn

    @contextmanager
    def batch(self) -> Iterator[None]:
        """Make this thread's transactions commit together. One that fails is undone alone."""
        with self.write("imports", "ledger") as conn:
            self._held.batch = conn.execution_options(**{direct.MEMORY: {}})
            try:
                yield
                with self._savepoint(conn):
                    pass  # fails if an error has ended the transaction, which a commit would not tell
            finally:
                self._held.batch = None

    @contextmanager
    def _savepoint(self, conn: Connection) -> Iterator[Connection]:
        raw = driver(conn)
        if self.path and not raw.in_transaction:
            raise DatabaseError(
                f"The database {self.name} undid a transaction. Check the memory and the disk."
            )
        raw.execute("SAVEPOINT one")
        try:
            yield conn
        except BaseException as error:
            direct.forget(conn)
            if isinstance(error, Exception) and not conn.invalidated and getattr(raw, "in_transaction", True):
                raw.execute("ROLLBACK TO one")
                raw.execute("RELEASE one")
            raise
        raw.execute("RELEASE one")

    @contextmanager
    def _sqlite_write(self, locks: tuple[Lock, ...]) -> Iterator[Connection]:
        with self._connect() as conn, ExitStack() as stack:
            if "imports" in locks:
                with self._files.next_in_line("importing"):
                    if not stack.enter_context(self._files.held("imports lock", engines.SQLITE_WAIT_SECONDS)):
                        raise DatabaseError(f"Cannot use the database {self.name}. {failures.LOCKED}")
                self._discard_staged(conn)
            own = self._write_lock(conn)
            try:
                with closing(own), conn.begin():
                    own.is_for_good = "ledger" in locks
                    yield conn
            finally:
                if own.staged_as and not conn.invalidated:
                    with suppress(DatabaseError), self.explained():  # the next import tries again
                        self._discard_staged(conn, own.staged_as)

    def _discard_staged(self, conn: Connection, token: str | None = None) -> None:
        with conn.execution_options(sqc_writes=False).begin():
            if not staging.is_begun(conn, token):
                return
        with closing(self._write_lock(conn)), conn.begin():
            staging.discard(conn, token)

    def _write_lock(self, conn: Connection) -> WriteLock:
        """The lock that the connection's next transaction takes."""
        conn.execution_options(sqc_writes=(own := WriteLock(driver(conn), self._files, self._threads)))
        return own

    @contextmanager
    def migration(self) -> Iterator[Connection]:
        """A transaction that holds every lock, in which tables can be rebuilt."""
        if self.path is None:
            with self.write("schema", "imports", "ledger") as conn:
                conn.exec_driver_sql("SET LOCAL enable_seqscan = on; SET LOCAL enable_sort = on")
                yield conn
            return
        with self.explained(), self._writer(), self.engine.connect() as conn:
            raw = driver(conn)
            # Dropping a table would delete the rows that refer to it. The pragma must precede BEGIN.
            raw.execute("PRAGMA foreign_keys = OFF")
            try:
                with conn.execution_options(sqc_writes=True).begin():
                    yield conn
                    if broken := conn.exec_driver_sql("PRAGMA foreign_key_check").first():
                        raise DatabaseError(
                            f"Changing {self.name} would leave rows of {broken[0]} without their "
                            f"{broken[2]}, so nothing was changed. Run `sqc audit verify`."
                        )
            finally:
                raw.execute("PRAGMA foreign_keys = ON")

    @contextmanager
    def claim(self, job: str) -> Iterator[bool]:
        """Take a job unless another thread or process has it.

        A process that dies gives up its claims. On PostgreSQL so does one that freezes, and what it
        tries to write under them afterwards is refused.
        """
        if self.path is None:
            with self.explained(), self._writer(), self._claims.begin() as conn:
                mine = bool(conn.scalar(select(func.pg_try_advisory_xact_lock(lock_number(job)))))
                self._held.claims += (conn,)
                try:
                    yield mine
                finally:
                    self._held.claims = tuple(held for held in self._held.claims if held is not conn)
            return
        with self._files.held(job) as mine:
            yield mine

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Give the database's name, the cause and the fix of a driver's error, unless it is sqc's bug."""
        try:
            yield
        except (exc.SQLAlchemyError, self.engine.dialect.loaded_dbapi.Error) as error:
            if failures.is_about_a_value(error):
                raise UnstorableError(f"the database cannot hold a value: {failures.cause(error)}.") from None
            if (advice := failures.advice(error, self.engine)) is None:
                raise
            raise DatabaseError(
                f"Cannot use the database {self.name}: {failures.cause(error)}. {advice}"
            ) from None

    def _connect(self) -> Connection:
        """Refuse a file that was deleted or replaced: SQLite would go on writing where nobody can read."""
        if self.path is None:
            return self.engine.connect()
        inode = None
        with suppress(OSError):
            inode = self.path.stat().st_ino
        if self._inode not in (None, inode):
            raise DatabaseError(
                f"The database {self.name} was moved, deleted or replaced while in use. "
                "Put it back, or restart sqc."
            )
        self._inode = inode
        return self.engine.connect()


@contextmanager
def scratch() -> Iterator[Database]:
    """An empty database that is thrown away, for commands that store nothing."""
    with (
        tempfile.TemporaryDirectory(prefix="sqc-") as folder,
        closing(Database("sqlite:///scratch.db", Path(folder))) as database,
    ):
        event.listen(database.engine, "connect", lambda raw, _: raw.execute("PRAGMA synchronous = OFF"))
        with database.write() as conn:
            metadata.create_all(conn, checkfirst=False)
        yield database


def lock(conn: Connection, name: Lock) -> None:
    """Wait for a lock, and hold it until the transaction ends."""
    if own := WriteLock.of(conn):
        staging.resume(conn, own)
        own.is_for_good = True
    elif not is_sqlite(conn):
        take = partial(direct.rows, conn, f"SELECT pg_advisory_xact_lock({lock_number(name)})")
        direct.remembered(conn, name, take)


def is_awaited(conn: Connection) -> bool:
    """Whether another transaction waits for the imports lock, which this one holds."""
    if own := WriteLock.of(conn):
        return own.files.has_line("importing")
    waiting = (
        "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted AND database = "
        "(SELECT oid FROM pg_database WHERE datname = current_database()) "
        f"AND (classid::bigint << 32 | objid::bigint) = {lock_number('imports')}"
    )
    return bool(direct.rows(conn, waiting))


def storable(text: str) -> str:
    """Replace what PostgreSQL cannot hold: NUL, and the stand-ins for bytes that are not text."""
    if text.isascii() and "\0" not in text:
        return text
    return re.sub("[\x00\ud800-\udfff]", "\ufffd", text)
