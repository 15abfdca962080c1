"""Stored rows that an incoming row may repeat.

A voided row matches nothing, which frees its id. With `withdrawn`, rows that were replaced, or that a person
voided singly and not with their whole file, do match, so that the next export does not bring them back.
"""

import json
from collections.abc import Generator, Sequence
from typing import Any

from sqlalchemy import Connection, TextClause, text

from sqc.model import Flag, place
from sqc.store.db import direct
from sqc.store.db.direct import is_sqlite

# What a lookup returns of each row.
COLUMNS = ("id", "key", "flags", "at", "part_id", "inspected", "defects", "serial", "lot", "reason")
_SELECT = (
    f"SELECT {', '.join(f'i.{name}' for name in COLUMNS)} FROM inspections i WHERE i.machine_id = :machine"
    f" AND (i.flags & {Flag.TYPED:d}) = 0"
)
_VOID = "SELECT 1 FROM voided_rows v WHERE v.row_id = i.id"
_VOIDED_SINGLY = (
    "NOT EXISTS (SELECT 1 FROM voided_imports f WHERE f.entry = v.entry) "
    "AND EXISTS (SELECT 1 FROM ledger l WHERE l.entry = v.entry "
    """AND (l.via <> 'service' OR l.note LIKE '%"replaced_by":%'))"""
)
_PAGE = 5000
# These statements hold row numbers, so each is new and would only crowd SQLAlchemy's cache.
_ONE_OFF = {"compiled_cache": None}
_TIMED = f"(i.flags & {Flag.NO_TIME:d}) = 0"


def any_key_between(conn: Connection, machine: int, low: str, high: str, shortest: int) -> bool:
    """Whether any stored id sorts in this range; if none does, no id need be looked up.

    Ids sort as text, so `shortest`, the least length, keeps "13" out of the range "129" to "140".
    """
    query = (
        "SELECT 1 FROM inspections WHERE machine_id = ? AND key BETWEEN ? AND ? "
        f"AND length(key) >= {shortest:d} LIMIT 1"
    )
    return direct.value(conn, query, machine, low, high) is not None


def any_time_between(conn: Connection, machine: int, low: int, high: int, last_row: int) -> bool:
    query = (
        "SELECT 1 FROM inspections WHERE machine_id = ? AND at BETWEEN ? AND ? AND id + 0 <= ? "
        f"AND (flags & {Flag.TYPED:d}) = 0 LIMIT 1"
    )
    return direct.value(conn, query, int(machine), int(low), int(high), last_row) is not None


def any_voided(conn: Connection) -> bool:
    query = "SELECT 1 FROM voided_rows LIMIT 1"
    return direct.remembered(conn, query, lambda: direct.value(conn, query)) is not None


def with_keys(conn: Connection, machine: int, keys: Sequence[str], withdrawn: bool = False) -> list[Any]:
    """The standing rows with these ids or, with `withdrawn`, only those that were voided singly."""
    condition = f"i.key IS NOT NULL AND EXISTS ({_VOID})" if withdrawn else "i.key IS NOT NULL"
    return _among(conn, machine, "key", keys, condition, withdrawn)


def with_values(
    conn: Connection, machine: int, column: str, values: Sequence[Any], last_row: int, withdrawn: bool
) -> list[Any]:
    """The rows up to `last_row` whose `serial`, or whose own time `at`, is one of the values."""
    filled = _TIMED if column == "at" else f"i.{column} IS NOT NULL"
    return _among(conn, machine, column, values, f"{filled} AND i.id + 0 <= {last_row}", withdrawn)


def without_time(
    conn: Connection, machine: int, last_row: int, withdrawn: bool
) -> Generator[Sequence[Any], None, None]:
    """The machine's rows that have no time of their own, a page at a time."""
    query = _query(f"NOT {_TIMED} AND i.id + 0 <= {last_row}", withdrawn)
    with conn.execute(query.execution_options(yield_per=_PAGE), {"machine": machine}) as result:
        yield from result.partitions(_PAGE)


def times_near(conn: Connection, machine: int, at: int, last_row: int) -> list[int]:
    """The times of the machine's rows at and just before a time."""
    query = _query(f"i.at <= {at} AND i.id + 0 <= {last_row} ORDER BY i.at DESC LIMIT 50", False)
    return [row.at for row in conn.execute(query, {"machine": machine}, execution_options=_ONE_OFF)]


def where(conn: Connection, row: int) -> str:
    """The file and line of a row; only the line while its import is still under way."""
    query = "SELECT f.name, i.line FROM inspections i LEFT JOIN imports f ON f.id = i.import_id WHERE i.id = "
    name, line = conn.exec_driver_sql(f"{query}{row:d}").one()
    return place(line) if name is None else f"{name}, {place(line, name)}"


def _among(
    conn: Connection, machine: int, column: str, values: Sequence[Any], condition: str, withdrawn: bool
) -> list[Any]:
    among = "IN (SELECT value FROM json_each(:values))" if is_sqlite(conn) else "= ANY(:values)"
    query = _query(f"i.{column} {among} AND {condition}", withdrawn)
    given = {"machine": machine, "values": json.dumps(values) if is_sqlite(conn) else list(values)}
    return list(conn.execute(query, given, execution_options=_ONE_OFF).all())


def _query(condition: str, withdrawn: bool) -> TextClause:
    gone = f"{_VOID} AND NOT ({_VOIDED_SINGLY})" if withdrawn else _VOID
    return text(f"{_SELECT} AND NOT EXISTS ({gone}) AND {condition}")
