"""Moving the last look's window on, so that only the rows that have changed are read."""

from dataclasses import fields, replace

import numpy as np
from sqlalchemy import Connection

from sqc.model import Rows
from sqc.store.rows import windows
from sqc.store.rows.cache import Cache, Piece
from sqc.store.rows.snapshots import Stream
from sqc.store.rows.trails import Changes

_MOST_ROWS = 100_000  # a longer window would be written at a greater cost than it is read


def last(conn: Connection, cache: Cache, changes: Changes, stream: Stream, items: int) -> Rows:
    """The same rows as `windows.last`."""
    name, rows = _name(stream, f"last {items}"), None
    if known := cache.get(name):
        old = Rows(*known.columns)
        if not (spans := changes.spans_with_startup(stream)):
            cache.keep_unchanged(name)
            return old
        start = spans[0][0]
        since = replace(stream, only=f"{stream.only} AND i.at >= {start:d}")
        rows = Rows.join([old[old.at < start], windows.last(conn, changes.now, since, items)])
        if rows.inspected.sum() < items <= old.inspected.sum():
            rows = None  # after a void, older rows come back into the window
    rows = windows.last(conn, changes.now, stream, items) if rows is None else rows.last(items)
    return _kept(cache, name, 0, rows)


def period(conn: Connection, cache: Cache, changes: Changes, stream: Stream, start: int) -> Rows:
    """The same rows as `windows.period`."""
    name = _name(stream, "period")
    known = cache.get(name)
    if known is None or known.start > start:
        return _kept(cache, name, start, windows.period(conn, changes.now, stream, start))
    old = Rows(*known.columns)
    old = old[old.at >= start]
    if not (spans := changes.spans_with_startup(stream)):
        cache.keep_unchanged(name)
        return old
    since = max(spans[0][0], start)
    rows = Rows.join([old[old.at < since], windows.period(conn, changes.now, stream, since)])
    return _kept(cache, name, start, rows)


def _name(stream: Stream, extent: str) -> str:
    return f"window {stream.conditions()} {stream.admits()} {extent}"


def _kept(cache: Cache, name: str, start: int, rows: Rows) -> Rows:
    if len(rows) <= _MOST_ROWS:
        cache.keep(name, Piece(start, np.stack([getattr(rows, column.name) for column in fields(rows)])))
    return rows
