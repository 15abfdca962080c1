"""Counting only the defects of some types, for a monitor with `reasons`.

Names are matched here and not in SQL, where the two databases differ in what is upper and lower case.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from sqlalchemy import Connection

from sqc.model import Flag, Ints, Rows, name_key
from sqc.store.rows import details, windows
from sqc.store.rows.snapshots import Snapshot, Stream

# Reasons that name no type, without their punctuation: "?" is "", and "n/a" is "na".
_NO_TYPE = {
    *("", "0", "na", "nan", "none", "null", "tbd", "unknown", "unclassified", "undefined", "unspecified"),
    *("unassigned", "unbekannt", "inconnu", "desconocido", "nok", "nio", "ng", "fail", "failed"),
}
_PAGE = 20_000


def names_in(reason: str) -> list[str]:
    """A reason, and each of the types that it may list.

    >>> names_in("Flash; crack")
    ['Flash; crack', 'Flash', 'crack']
    """
    return list(dict.fromkeys([reason, *filter(None, map(str.strip, re.split(r"[,;|/+&]", reason)))]))


@lru_cache(1000)
def _is_no_type(name: str) -> bool:
    return re.sub(r"[\W_]", "", name_key(name)) in _NO_TYPE


def _leaves_open(reason: str | None) -> bool:
    """Whether a reason, or one of the types that it lists, says nothing of what was wrong.

    >>> [_leaves_open(one) for one in (None, "N.A.", "flash; ?", "flash", "flash;", "E/0")]
    [True, True, True, False, False, False]
    """
    return _is_no_type(reason or "") or any(_is_no_type(n) for n in names_in(reason or "") if n != "0")


def counting(conn: Connection, snapshot: Snapshot, stream: Stream, reasons: Sequence[str]) -> Stream:
    """The stream with only the defects of these types or, if none is given, as it is."""
    return replace(stream, reasons=ListedReasons(conn, snapshot.entry, reasons)) if reasons else stream


def seen(
    conn: Connection, snapshot: Snapshot, streams: Iterable[Stream], rows: int | None
) -> tuple[list[str], list[str]]:
    """The types that each stream's last `rows` rows, or all, have columns for, and those in their reasons."""
    imports, written = set[int](), set[str]()
    where = f"i.at <= {snapshot.newest} AND {snapshot.stands()}"
    for stream in streams:
        inner = windows.ordered(
            stream, "i.at, i.id, i.import_id, i.reason", where, rows or windows.UNLIMITED, True
        )
        for number, reason in conn.exec_driver_sql(f"SELECT DISTINCT import_id, reason FROM ({inner}) w"):
            imports.add(number)
            written.update(names_in(reason or ""))
    kept = details.names_of(conn, imports)
    return [*kept.defect_types, *kept.tolerances], sorted(one for one in written if not _is_no_type(one))


def unknown(conn: Connection, snapshot: Snapshot, stream: Stream, start: int, end: int) -> int:
    """How many defects of a stream with `reasons` have no known type, from `start` to before `end`."""
    assert stream.reasons is not None
    where = f"i.at >= {start:d} AND i.at < {end:d} AND {windows.counted(snapshot, stream)}"
    return int(stream.reasons.split(_defective(conn, stream, where))[1].sum())


class ListedReasons:
    """Defect types that `imports fill` adds after the ledger entry are not seen."""

    def __init__(self, conn: Connection, entry: int, reasons: Sequence[str]) -> None:
        self._conn, self._entry, self._keys = conn, entry, set(map(name_key, reasons))
        self._listed: dict[str, bool] = {}

    def lists(self, name: str | None) -> bool:
        """Whether a defect type, or a row's reason, is one that counts."""
        if name is not None and name not in self._listed:
            self._listed[name] = not self._keys.isdisjoint(map(name_key, names_in(name)))
        return name is not None and self._listed[name]

    def counted(self, rows: Rows) -> Rows:
        """The same rows, with only the defects that count."""
        defects, defective = rows.defects.copy(), np.flatnonzero(rows.defects)
        defects[defective] = self.split(rows.id[defective])[0]
        return replace(rows, defects=defects)

    def columns(self, stream: Stream, where: str, limit: int = windows.UNLIMITED) -> tuple[str, str]:
        """`split` as two SQL expressions, for the stream's first `limit` rows that meet a condition."""
        ids = _defective(self._conn, stream, where, limit)
        counted, untyped = self.split(ids)
        return _by_row(ids, counted), _by_row(ids, untyped)

    def untyped(self, ids: Ints) -> dict[int, int]:
        """Those of these rows that have defects of no known type, with how many."""
        query = f"SELECT {windows.joined(self._conn, 'i.id', ' ')} FROM inspections i WHERE i.defects > 0 AND"
        found: dict[int, int] = {}
        for start in range(0, len(ids), _PAGE):
            page = ", ".join(map(str, ids[start : start + _PAGE].tolist()))
            defective = windows.numbers(self._conn.exec_driver_sql(f"{query} i.id IN ({page})").scalar())
            found |= zip(defective.tolist(), self.split(defective)[1].tolist(), strict=True)
        return {row: defects for row, defects in found.items() if defects}

    def split(self, ids: Ints) -> tuple[Ints, Ints]:
        """How many of each row's defects are of a listed type, and how many more have no known type."""
        found: dict[int, tuple[int, int]] = {}
        for start in range(0, len(ids), _PAGE):
            found |= self._split_page(", ".join(map(str, ids[start : start + _PAGE].tolist())))
        counted, untyped = np.array([found[row] for row in ids.tolist()], np.int64).reshape(-1, 2).T
        return counted, untyped

    def _split_page(self, ids: str) -> dict[int, tuple[int, int]]:
        typed, listed, unnamed, found = Counter[int](), Counter[int](), Counter[int](), {}
        types = f"SELECT row_id, name, defects FROM row_defects WHERE row_id IN ({ids})"
        for row, name, defects in self._conn.exec_driver_sql(f"{types} AND block + 0 <= {self._block:d}"):
            typed[row] += defects
            listed[row] += defects * self.lists(name)
            unnamed[row] += defects * (_is_no_type(name) and not self.lists(name))
        rows = f"SELECT id, inspected, defects, flags, reason FROM inspections WHERE id IN ({ids})"
        for row, inspected, defects, flags, reason in self._conn.exec_driver_sql(rows):
            # A row's own reason goes to the defects that its types leave over. An item can have both.
            rest, own = max(defects - typed[row], 0), self.lists(reason)
            is_item = inspected == 1 and not flags & Flag.PER_UNIT
            counted = min(listed[row] + own * (defects if is_item else rest), defects)
            found[row] = counted, min(unnamed[row] + rest * _leaves_open(reason), defects - counted)
        return found

    @cached_property
    def _block(self) -> int:
        return details.last_block(self._conn, self._entry)


def _defective(conn: Connection, stream: Stream, where: str, limit: int = windows.UNLIMITED) -> Ints:
    inner = windows.ordered(stream, "i.at, i.id, i.defects", where, limit)
    query = f"SELECT {windows.joined(conn, 'id', ' ')} FROM ({inner}) w WHERE defects > 0"
    return windows.numbers(conn.exec_driver_sql(query).scalar())


def _by_row(ids: Ints, counts: Ints) -> str:
    """An SQL expression for the count that belongs to row `i`, or else 0."""
    cases = [f"WHEN {windows.one_of(ids[counts == n])} THEN {n:d}" for n in np.unique(counts).tolist() if n]
    return f"CASE {' '.join(cases)} ELSE 0 END" if cases else "0"
