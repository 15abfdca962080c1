"""Whether a database is one that sqc can keep its record in."""

import ctypes
import re
import sqlite3
import sys
from contextlib import suppress
from pathlib import Path

from sqlalchemy import Connection

from sqc.errors import DatabaseError

_OLDEST_SQLITE = (3, 32)  # earlier ones take at most 999 values in a statement
_MOUNTS = Path("/proc/self/mounts")
_SHARES = re.compile(r"nfs\d?|cifs|smb.*|9p|afs|ceph|glusterfs|drvfs|vboxsf|fuse\.(sshfs|glusterfs|rclone)")
_WINDOWS_NETWORK_DRIVE = 4


def require_recent_sqlite() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        found, needed = (".".join(map(str, each)) for each in (sqlite3.sqlite_version_info, _OLDEST_SQLITE))
        raise DatabaseError(
            f"This Python has SQLite {found}, and sqc needs {needed} or later. "
            "Update the system's SQLite library, or use a Python that brings its own."
        )


def require_utf8(conn: Connection, name: str, in_use: bool = False) -> None:
    """SQL_ASCII loses no text, since it keeps any bytes, so a record that is already there may stay."""
    if conn.dialect.name == "sqlite":
        return
    encoding = conn.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding != "UTF8" and not (in_use and encoding == "SQL_ASCII"):
        move = ", and copy the record there with `sqc db move`" * in_use
        raise DatabaseError(
            f"The database {name} has the encoding {encoding}, and sqc needs UTF8 to keep every name. "
            f"Make one with `createdb --encoding UTF8 --template template0`{move}."
        )


def share_warning(path: Path | None) -> str | None:
    """What to say of a SQLite file on a network share, where its write-ahead log does not work."""
    if path is None or not _is_on_a_share(path.resolve()):
        return None
    return (
        f"The database {path} is on a network share, where SQLite can damage it. "
        "Move it to a local disk, or to PostgreSQL with `sqc db move`."
    )


def _is_on_a_share(path: Path) -> bool:
    if sys.platform == "win32":
        return bool(ctypes.windll.kernel32.GetDriveTypeW(path.anchor) == _WINDOWS_NETWORK_DRIVE)
    kinds: dict[Path, str] = {}
    with suppress(OSError, ValueError):
        for line in _MOUNTS.read_text(errors="replace").splitlines():
            _, folder, kind, *_ = line.split()
            kinds[Path(folder.replace("\\040", " "))] = kind
    return bool(_SHARES.fullmatch(next((kinds[folder] for folder in path.parents if folder in kinds), "")))
