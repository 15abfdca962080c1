"""Locks in a folder beside a SQLite database. They die with their process."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sqc.errors import DatabaseError

_POLL = 0.005  # seconds
_LONGEST_IN_LINE = 2.0  # seconds; the one in front may be frozen


def lock_number(name: str) -> int:
    return int.from_bytes(hashlib.sha256(f"sqc {name}".encode(errors="replace")).digest()[:8]) >> 1


class FileLocks:
    def __init__(self, database: Path) -> None:
        self._database, self._folder = database, Path(f"{database.resolve()}-locks")

    @contextmanager
    def held(self, name: str, patience: float = 0) -> Iterator[bool]:
        """Take a lock, and say whether it came free within so many seconds."""
        from filelock import FileLock, Timeout

        guard = FileLock(self._folder / f"{lock_number(name):x}")
        try:
            guard.acquire(patience, _POLL)
            self._share_owner(Path(guard.lock_file))
        except Timeout:
            pass
        except OSError as error:
            raise DatabaseError(
                f"Cannot write beside the database {self._database}: {error.strerror}. "
                "Check the folder's permissions and free space."
            ) from None
        try:
            yield guard.is_locked
        finally:
            guard.release()

    @contextmanager
    def next_in_line(self, name: str) -> Iterator[None]:
        """Wait for something within this block, and whoever has it cannot take it twice in a row.

        It only makes waiting fair, so the block runs even if the place in line cannot be had.
        """
        with ExitStack() as stack:
            with suppress(DatabaseError):
                stack.enter_context(self.held(f"next for {name}", _LONGEST_IN_LINE))
            yield

    def has_line(self, name: str) -> bool:
        with self.held(f"next for {name}") as is_free:
            return not is_free

    def _share_owner(self, lock_file: Path) -> None:
        """A command run as root must not leave lock files that the service's user cannot open."""
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            with suppress(OSError):
                owner = self._database.stat()
                for path in (lock_file.parent, lock_file):
                    os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
