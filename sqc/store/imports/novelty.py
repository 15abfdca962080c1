"""Asking of many small files at once whether anything stored is like them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection

from sqc.store.db import direct

_VALUES_AT_ONCE = 400
_OF_FILES = {
    "sha256": "files WHERE",
    "origin": "imports WHERE",
    "name": "imports WHERE",
    "opening": "imports WHERE distinctive = 1 AND",  # a file that another could continue
}
_OF_ROWS = {
    "key": "key IS NOT NULL AND key = v.column3",
    "serial": "serial IS NOT NULL AND serial = v.column3",
    # From a time to a time, with a serial and an id, which can be blank. Another one marks another item.
    "span": (
        "at BETWEEN v.column3 AND v.column4 AND (v.column6 = '' OR coalesce(key, '') = '') "
        "AND (v.column5 = '' OR coalesce(serial, v.column5) = v.column5)"
    ),
}


def known(conn: Connection, column: str, values: Iterable[str]) -> set[str]:
    """Those of some digests, origins, names or openings that a stored file has."""
    found = set()
    for page in _pages(list(set(values))):
        query = f"SELECT DISTINCT {column} FROM {_OF_FILES[column]} {column} IN ({direct.marks(page)})"
        found |= {value for (value,) in direct.rows(conn, query, *page)}
    return found


def with_rows(conn: Connection, kind: str, probes: Sequence[tuple[Any, ...]]) -> set[int]:
    """Which probes find a row, voided or not. Each is a number, a machine's id, and its kind's values."""
    found = set()
    for page in _pages(probes):
        listed = ", ".join([f"({direct.marks(page[0])})"] * len(page))
        row = f"SELECT 1 FROM inspections WHERE machine_id = v.column2 AND {_OF_ROWS[kind]} LIMIT 1"
        query = f"SELECT v.column1 FROM (VALUES {listed}) v WHERE ({row}) IS NOT NULL"
        found |= {number for (number,) in direct.rows(conn, query, *(one for probe in page for one in probe))}
    return found


def finds(kind: str, values: Sequence[Any], row: Mapping[str, Any]) -> bool:
    """The same question, of a row of that machine which is not yet stored."""
    if kind != "span":
        return bool(row[kind] == values[0])
    first, last, serial, key = values
    is_another = (serial and row["serial"] not in (None, serial)) or (key and row["key"])
    return first <= row["at"] <= last and not is_another


def _pages(values: Sequence[Any]) -> Iterator[Sequence[Any]]:
    return (values[start : start + _VALUES_AT_ONCE] for start in range(0, len(values), _VALUES_AT_ONCE))
