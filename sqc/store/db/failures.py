"""Telling a failure that the user can mend from a bug in sqc, by the drivers' error codes."""

import re
import sqlite3
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection, Engine, exc, inspect

from sqc.store.db.tables import metadata

_FULL = "Free some disk space; nothing already stored is lost."
_DISK = "Check its disk and the free space there; nothing already stored is lost."
_DAMAGED = "If it is the right file, it is damaged: restore a backup with `sqc db restore`."
LOCKED = "Another program is writing to it; try again when it has finished."
_FOLDER = "Check `database` in the settings, and that its folder exists and can be written."
_SERVER = "Check that the server is running, and `database` in the settings."
_STANDBY = "No server in `database` takes writes. Start the primary, or promote a standby."
_OWNER = "Make sqc's user the owner of the database."
_REFUSED = "A trigger refused the change, so nothing was changed."
TAKEN = "Another program's tables are in it. Give sqc a database of its own."
# SQLite's result codes, and PostgreSQL's SQLSTATEs or their two-character classes.
_ADVICE: dict[str, tuple[int | str, ...]] = {
    _FULL: (sqlite3.SQLITE_FULL, "53100"),
    _DISK: (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_NOLFS, "58"),
    _DAMAGED: (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, "XX001", "XX002"),
    LOCKED: (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL, "55P03", "40"),
    _FOLDER: (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM),
    _SERVER: ("08", "28", "3D", "53", "57", "25P03", "25P04"),
    "See the server's log; it may need a VACUUM.": ("54000",),
    _STANDBY: ("25006",),
    _OWNER: ("42501", "3F000"),
    _REFUSED: (sqlite3.SQLITE_CONSTRAINT_TRIGGER, "P0001"),
    TAKEN: ("42P07",),
}
_BY_CODE = {code: text for text, codes in _ADVICE.items() for code in codes}
# A value is too long for SQLite or for an index, or out of range, or holds what is no character.
_UNSTORABLE = (sqlite3.SQLITE_TOOBIG, "54000", "22001", "22003", "22021", "22P05")
_UNKNOWN_NAME = (sqlite3.SQLITE_ERROR, "42P01", "42703")


def cause(error: Exception) -> str:
    return str(getattr(error, "orig", error)).strip().partition("\n")[0].rstrip(".")


def advice(error: Exception, database: Engine | Connection) -> str | None:
    """What the user can do about a driver's error, or None if it is a bug in sqc."""
    original, said = getattr(error, "orig", error), cause(error)
    on_sqlite, code = isinstance(original, sqlite3.Error), _code(error)
    # SQLite has no code of its own for these two failures, so only its words tell them from bugs.
    if is_undecodable(error):
        return "It holds text that sqc did not write. Run `sqc audit verify`."
    if on_sqlite and re.fullmatch(r"table \S+ already exists", said):
        return TAKEN
    if code in _UNKNOWN_NAME:
        dropped = _dropped(database) & set(re.findall(r"\w+", said))
        gone = "A table or column of sqc's is gone. Restore a backup with `sqc db restore`."
        return gone if dropped else None
    if code is not None:
        return _BY_CODE.get(code) or _BY_CODE.get(code & 0xFF if on_sqlite else code[:2])
    # A connection that fails or breaks has no SQLSTATE either.
    kinds = exc.TimeoutError, exc.PendingRollbackError, database.dialect.loaded_dbapi.OperationalError
    if on_sqlite or not (isinstance(original, kinds) or getattr(error, "connection_invalidated", False)):
        return None
    return _STANDBY if "read-only" in said else _OWNER if "permission denied" in said else _SERVER


def is_about_a_value(error: Exception) -> bool:
    # PostgreSQL also gives 54000 when it has stopped taking writes for want of a vacuum.
    return _code(error) in _UNSTORABLE and "wraparound" not in cause(error)


def _code(error: Exception) -> Any:
    original = getattr(error, "orig", error)
    return getattr(original, "sqlite_errorcode" if isinstance(original, sqlite3.Error) else "sqlstate", None)


def is_undecodable(error: Exception) -> bool:
    """Whether SQLite holds text that is not UTF-8."""
    return isinstance(getattr(error, "orig", error), sqlite3.OperationalError) and "decode" in cause(error)


def _dropped(database: Engine | Connection) -> set[str]:
    """The names of sqc's tables and columns that the database lacks."""
    names: set[str] = set()
    with suppress(exc.OperationalError):
        found = {table: columns for (_, table), columns in inspect(database).get_multi_columns().items()}
        for name, table in metadata.tables.items():
            names |= set(table.c.keys()) - {c["name"] for c in found[name]} if name in found else {name}
    return names
