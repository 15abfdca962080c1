"""What a monitor's last look had read, kept for the next. It is no part of the record, and may be deleted."""

import hashlib
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, select

from sqc.model import Ints
from sqc.store.db import tables as t

_c = t.look_cache.c
_STOPS = "stops"  # every look writes this piece, so its entry says which look the others are of


class Piece(NamedTuple):
    start: int  # a time, whose meaning is the caller's
    columns: Ints


class Cache:
    """The pieces that a look takes over, and those that it leaves. An empty one changes no answer.

    A piece's name says all that chooses its rows. Change the name when its form changes.
    """

    def __init__(self, is_used: bool) -> None:
        """A look that is not recorded, such as a replay, does not use it."""
        self._is_used = is_used
        self._known: dict[str, bytes] = {}
        self._kept: dict[str, bytes] = {}

    def load(self, conn: Connection, monitor: str, entry: int) -> None:
        """Take over the stored pieces, if they are of the look that saw this ledger entry."""
        rows = conn.execute(select(_c.name, _c.entry_seen, _c.data).where(_c.monitor == monitor)).all()
        if any((row.name, row.entry_seen) == (_STOPS, entry) for row in rows):
            self._known = {row.name: row.data for row in rows}

    def get(self, name: str) -> Piece | None:
        return _unpacked(self._known.get(_short(name)))

    def keep(self, name: str, piece: Piece) -> None:
        if self._is_used:
            self._kept[_short(name)] = _packed(piece)

    def keep_unchanged(self, name: str) -> None:
        if (short := _short(name)) in self._known:
            self._kept[short] = self._known[short]

    def mark(self, name: str) -> bool:
        """Keep a piece that is only a name, and say whether the last look did."""
        self._kept[short := _short(name)] = b""
        return short in self._known

    def forget(self, name: str) -> Piece | None:
        """Take back what this look has kept."""
        return _unpacked(self._kept.pop(_short(name), None))

    def keep_stops(self, alerts: Sequence[int]) -> None:
        self._kept[_STOPS] = _packed(Piece(0, np.array([alerts], np.int64)))

    def store(self, conn: Connection, monitor: str, entry: int) -> None:
        """Write the pieces that have changed. The caller holds the ledger lock."""
        same = {name for name, data in self._kept.items() if self._known.get(name) == data} - {_STOPS}
        delete = t.look_cache.delete().where(_c.monitor == monitor)
        if same:
            outdated = [{"old": name} for name in self._known.keys() - same]
            conn.execute(delete.where(_c.name == bindparam("old")), outdated)
        else:
            conn.execute(delete)
        own = {"monitor": monitor, "entry_seen": entry}
        if new := [own | {"name": name, "data": self._kept[name]} for name in self._kept.keys() - same]:
            conn.execute(t.look_cache.insert(), new)


def known_stops(conn: Connection, monitor: str, entry: int) -> list[int]:
    """The ids of the stops that still mattered at a look before this ledger entry, if any is cached."""
    own = select(_c.data).where(_c.monitor == monitor, _c.name == _STOPS, _c.entry_seen <= entry)
    piece = _unpacked(conn.scalar(own))
    return piece.columns[0].tolist() if piece else []


def _short(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:32]


def _packed(piece: Piece) -> bytes:
    steps = piece.columns.copy()  # from one row to the next, which compress far better than the values
    steps[:, 1:] -= piece.columns[:, :-1]
    return zlib.compress(np.append([piece.start, len(steps)], steps).astype("<i8", copy=False).tobytes(), 1)


def _unpacked(data: bytes | None) -> Piece | None:
    """None if it is missing or damaged."""
    try:
        numbers = np.frombuffer(zlib.decompress(data or b""), "<i8")
        return Piece(int(numbers[0]), numbers[2:].reshape(numbers[1], -1).cumsum(axis=1))
    except (zlib.error, TypeError, ValueError, IndexError):
        return None
