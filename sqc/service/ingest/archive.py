"""Moving stored files out of an inbox, without losing what their writers still add to them."""

import json
import os
import stat
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from sqc.model import to_micros
from sqc.service.app import App
from sqc.service.ingest.inbox_folder import File, is_log
from sqc.store import service_state
from sqc.store.service_state import SeenFile

_WATCHED_FOR = timedelta(days=7)
_CHECKED_EVERY = 5.0  # seconds, and longer for many files
_CHECKS_A_SECOND = 100


class Archive:
    """One source's archive. A log that grows there, since its writer kept it open, goes back to the inbox."""

    def __init__(self, app: App, source: str, inbox: Path, folder: Path) -> None:
        self._app, self._inbox, self._folder = app, inbox, folder
        self._key = f"{source}\n archive"  # under which the moved logs are remembered; no source is named so
        self._next_check = 0.0

    def take(self, name: str, file: File) -> None:
        target = file.move(self._folder / name)
        if is_log(name):
            stamp = json.dumps([name, file.size, to_micros(self._app.now() + _WATCHED_FOR)])
            with self._app.db.write() as conn:
                service_state.note_seen(conn, self._key, str(target), SeenFile(stamp, None))

    def return_grown(self, seconds: float) -> None:
        """Move back the logs that have grown, and stop watching those that have long been still."""
        if seconds < self._next_check:
            return
        with self._app.db.read() as conn:
            watched = service_state.seen(conn, self._key)
        self._next_check = seconds + max(_CHECKED_EVERY, len(watched) / _CHECKS_A_SECOND)
        done = []
        for path, seen in watched.items():
            name, size, until = json.loads(seen.stamp)
            with suppress(OSError):  # the next check tries again
                file = File(path, size, 0).again()
                if file is not None and file.size > size:
                    file.move(self._inbox / name)
                if file is None or file.size > size or to_micros(self._app.now()) > until:
                    done.append(path)
        if done:
            with self._app.db.write() as conn:
                service_state.forget(conn, self._key, done)


def open_for_writing(files: dict[str, File]) -> set[str]:
    """The names of those that a program has open for writing, as far as Linux shows it to this user."""
    names = {os.path.realpath(file.path): name for name, file in files.items()}
    found = set()
    for folder in Path("/proc").glob("[0-9]*/fd"):
        with suppress(OSError):
            for link in folder.iterdir():
                with suppress(OSError):
                    if (path := str(link.readlink())) in names and link.lstat().st_mode & stat.S_IWUSR:
                        found.add(names[path])
    return found
