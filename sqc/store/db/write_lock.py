"""SQLite's one write lock, which a long import lets go of between its writes."""

import sqlite3
import threading
from contextlib import suppress

from sqlalchemy import Connection

from sqc.store.db.file_locks import FileLocks


class WriteLock:
    """One `Database.write`'s hold on it. `threads` spares those of one process from polling."""

    def __init__(self, raw: sqlite3.Connection, files: FileLocks, threads: threading.RLock) -> None:
        self._raw, self.files, self._threads = raw, files, threads
        self.is_held = self._has_let_go = False
        self.is_for_good = False  # what is written from here on must commit together
        self.staged_as: str | None = None  # the token in `staging`, once anything is staged

    @staticmethod
    def of(conn: Connection) -> "WriteLock | None":
        """None on PostgreSQL."""
        found = conn.get_execution_options().get("sqc_writes")
        return found if isinstance(found, WriteLock) else None

    def take(self) -> None:
        if not self.is_held:
            with self.files.next_in_line("writing"):
                self._threads.acquire()
                self.is_held = True
                self._allow_writes()
                self._raw.execute("BEGIN IMMEDIATE")

    def let_go(self) -> None:
        """Commit. Until the lock is taken again, a write is an error, since nothing could undo it."""
        if self.is_held:
            self._raw.execute("COMMIT")
            self._raw.execute("PRAGMA query_only = ON")
            self.is_held, self._has_let_go = False, True
            self._threads.release()

    def close(self) -> None:
        """Call this once the transaction has ended."""
        if self.is_held:
            self.is_held = False
            self._threads.release()
        else:
            with suppress(sqlite3.ProgrammingError):  # an interrupt has closed the connection
                self._allow_writes()

    def _allow_writes(self) -> None:
        if self._has_let_go:
            self._raw.execute("PRAGMA query_only = OFF")
            self._has_let_go = False
