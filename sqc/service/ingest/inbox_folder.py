"""What lies in an inbox. This runs every second, so it works on plain strings."""

import errno
import fnmatch
import os
import re
import shutil
import threading
import time
from collections.abc import Iterable
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

from sqc.store.db.database import storable

_UNFINISHED = ("~*", ".*", "*~", "*.tmp", "*.temp", "*.part", "*.partial", "*.filepart", "*.crdownload")
_LITTER = ("*.swp", "*.lock", "thumbs.db", "desktop.ini")
_LOGS = (".csv", ".tsv", ".txt", ".log", ".dat", ".data", ".jsonl", ".ndjson", ".dfx")
_LOOKOUT_WAIT = 0.05  # seconds
_SYSTEM_FOLDERS = ("lost+found", "$recycle.bin", "system volume information", "@eadir", "#recycle")


def is_log(name: str) -> bool:
    return name.lower().endswith(_LOGS)


def _matcher(globs: Iterable[str]) -> re.Pattern[str]:
    return re.compile("|".join(map(fnmatch.translate, globs)), re.IGNORECASE)


IGNORED = _matcher((*_UNFINISHED, *_LITTER, *_SYSTEM_FOLDERS))


class File(NamedTuple):
    path: str
    size: int
    modified: int

    def again(self) -> "File | None":
        """The file as it is now, or None if it has gone."""
        try:
            stat = Path(self.path).stat()
        except FileNotFoundError:
            return None
        return File(self.path, stat.st_size, stat.st_mtime_ns)

    def move(self, wanted: Path) -> Path:
        """Move the file, under a numbered name if that one is taken."""
        wanted.parent.mkdir(parents=True, exist_ok=True)
        numbered = (wanted.with_stem(f"{wanted.stem}-{number}") for number in count(2))
        target = next(path for path in chain([wanted], numbered) if not path.exists())
        try:
            shutil.move(self.path, target)
        except OSError:
            if Path(self.path).exists():  # a copy to another disk was made, or begun
                target.unlink(missing_ok=True)
            raise
        return target

    def ends_a_line(self) -> bool:
        try:
            with Path(self.path).open("rb") as file:
                file.seek(max(0, self.size - 2))
                return file.read(2).rstrip(b"\0").endswith((b"\n", b"\r"))
        except OSError:
            return True  # the import will say what is wrong


class Folder:
    """A folder with its subfolders, except those that are `others`."""

    def __init__(self, path: Path, globs: Iterable[str], others: Iterable[Path]) -> None:
        self._path, self._wanted, self._others = path, _matcher(globs), {str(other) for other in others}
        self._mount: Path | None = None

    def scan(self) -> tuple[dict[str, File], list[OSError]]:
        """The files by their names within the folder, and what could not be listed."""
        files: dict[str, File] = {}
        errors: list[OSError] = []
        waiting = [(str(self._path), "")]
        while waiting:
            folder, prefix = waiting.pop()
            try:
                with os.scandir(folder) as found:
                    entries = [entry for entry in found if not IGNORED.match(entry.name)]
            except OSError as error:
                if not (prefix and isinstance(error, FileNotFoundError)):
                    errors.append(error)
                continue
            for entry in entries:
                name = prefix + (entry.name if entry.name.isascii() else storable(entry.name))
                try:
                    if entry.is_dir(follow_symlinks=False):
                        if entry.path not in self._others:
                            waiting.append((entry.path, f"{name}/"))
                    elif self._wanted.match(entry.name) and entry.is_file():
                        # On Windows, entry.stat() is out of date while a writer holds the file open.
                        stat = os.stat(entry.path)  # noqa: PTH116
                        files[name] = File(entry.path, stat.st_size, stat.st_mtime_ns)
                except FileNotFoundError:
                    pass
                except OSError as error:
                    errors.append(error)
        return files, errors or self._unmounted(bool(files))

    def _unmounted(self, has_files: bool) -> list[OSError]:
        """Detect a share that is no longer mounted. Its empty folder would pass for an idle inbox."""
        if self._mount is not None and not has_files and not os.path.ismount(self._mount):
            return [OSError(errno.ENODEV, f"{self._mount} is no longer mounted", str(self._path))]
        real = self._path.resolve()
        self._mount = next((path for path in (real, *real.parents) if os.path.ismount(path)), None)
        return []


class Lookout:
    """Lists a folder on another thread, for a caller that holds a lock and so must not wait for a share."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._found = folder, list[dict[str, File]]()
        self._thread: threading.Thread | None = None
        self._next = 0.0

    def latest(self) -> dict[str, File] | None:
        """A listing that is new since the last call, if there is one."""
        if not (self._thread and self._thread.is_alive()) and time.monotonic() >= self._next:
            self._thread = threading.Thread(target=self._scan, daemon=True)
            self._thread.start()
            self._thread.join(_LOOKOUT_WAIT)
        return self._found.pop() if self._found else None

    def _scan(self) -> None:
        began = time.thread_time()
        self._found[:] = [self._folder.scan()[0]]
        self._next = time.monotonic() + 10 * (time.thread_time() - began)
