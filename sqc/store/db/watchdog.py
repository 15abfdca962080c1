"""Freeing the locks of a frozen process, on PostgreSQL.

The server frees those of a process that has died. One that is suspended or swapped out still answers
TCP keepalives, and would hold up the whole plant. So every process that takes locks sends a query
every two seconds, and ends the sessions of any other that has locks and has sent nothing for fifteen.
"""

import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import datetime

from sqlalchemy import Engine, text

from sqc.errors import DatabaseError

BEAT_SECONDS = 2.0
_SILENT_BEATS = 7  # counted, not timed, so that a clock jump or a paused server ends no healthy session
_IDLE_BEATS = 15

_OURS = "datname = current_database() AND usename = session_user"
_LAST_HEARD = text(
    f"SELECT application_name, max(query_start) FROM pg_stat_activity WHERE {_OURS} "
    "AND application_name ~ '^sqc [0-9a-f]{12}$' GROUP BY application_name "
    "HAVING bool_or(pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory'))"
)
_END = text(
    f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {_OURS} AND application_name = :name"
)


def session_name() -> str:
    """The `application_name` that tells one process's sessions from another's."""
    return f"sqc {uuid.uuid4().hex[:12]}"


class Watchdog:
    """Runs on a thread of its own while locks are held or wanted, and for a little longer."""

    def __init__(self, engine: Engine, explained: Callable[[], AbstractContextManager[None]]) -> None:
        self._engine, self._explained = engine, explained
        self._guard = threading.Lock()
        self._closed = threading.Event()
        self._thread: threading.Thread | None = None
        self._users = self._idle = 0
        self._silences: dict[tuple[str, datetime], int] = {}

    @contextmanager
    def watching(self) -> Iterator[None]:
        with self._guard:
            self._users, self._idle = self._users + 1, 0
            if self._thread is None:
                self._closed = threading.Event()
                self._thread = threading.Thread(target=self._run, args=(self._closed,), daemon=True)
                self._thread.start()
        try:
            yield
        finally:
            with self._guard:
                self._users -= 1

    def close(self) -> None:
        with self._guard:
            self._closed.set()
            thread, self._thread = self._thread, None
        if thread is not None:
            thread.join(1)

    def _run(self, closed: threading.Event) -> None:
        while not closed.wait(BEAT_SECONDS):
            with self._guard:
                self._idle = 0 if self._users else self._idle + 1
                if self._idle > _IDLE_BEATS:
                    self._thread = None
                    return
            with suppress(DatabaseError), self._explained():  # whoever needs the database reports the outage
                self._beat()

    def _beat(self) -> None:
        before, self._silences = self._silences, {}
        with self._engine.begin() as conn:
            for name, heard in conn.execute(_LAST_HEARD).all():
                self._silences[name, heard] = beats = before.get((name, heard), -1) + 1
                if beats >= _SILENT_BEATS:
                    conn.execute(_END, {"name": name})
