"""Remembering each stream's latest defects and runs of good items, so that a look reads only new rows."""

from dataclasses import dataclass

import numpy as np

from sqc.model import Flag, Ints, Rows
from sqc.store.rows.cache import Cache, Piece
from sqc.store.rows.snapshots import Stream
from sqc.store.rows.trails import FEWEST_ROWS, FRESH, ITEMS, RUN, WIDTH, Found, TrailReader
from sqc.store.rows.windows import UNLIMITED


@dataclass(frozen=True)
class LeadIns:
    """Reads the rows that come before a look's changes, as a `TrailReader` gives them.

    A piece of the cache holds the rows within reach before its `start`.
    """

    cache: Cache
    window: Rows  # the stream's latest rows, which this look has read already

    def read(self, reader: TrailReader, start: int, reach: int) -> Ints:
        """The rows within reach before `start`, which is the time of the stream's earliest change."""
        name = _name(reader.stream, reader.since_row, reach)
        known = self.cache.get(name)
        table, is_plain = self._moved_on(reader, known, start, reach)
        if start == UNLIMITED and known:
            self.cache.keep_unchanged(name)  # the stream is idle, and its next rows will follow on from these
        elif is_plain:
            self.cache.keep(name, Piece(start, table.T))
        return table

    def rests(self, stream: Stream, since_row: int, reach: int) -> bool:
        """Note that a stream is idle, and say whether it was at the last look too."""
        name = _name(stream, since_row, reach)
        self.cache.keep_unchanged(name)
        return self.cache.mark(f"idle {name}")

    def catch_up(self, reader: TrailReader, end: int, reach: int) -> None:
        """After a large file, move on to its `end`, so that the next look need not read it again."""
        if known := self.cache.forget(name := _name(reader.stream, reader.since_row, reach)):
            table, is_plain = self._moved_on(reader.settled(), known, end, reach)
            if is_plain:
                self.cache.keep(name, Piece(end, table.T))

    def _moved_on(
        self, reader: TrailReader, known: Piece | None, start: int, reach: int
    ) -> tuple[Ints, bool]:
        """The rows within reach before `start`, and whether a later look would read them alike."""
        found = None
        if known and known.start <= start:
            found = self._in_window(reader, known.start, start)
            found = found or reader.near(known.start, start - 1, reach, backward=True)
            if found.whole and found.skipped:
                found = None  # skipped rows use up some of the reach, and only a full read knows how much
            elif found.whole:
                found = found._replace(table=np.concatenate([known.columns.T, found.table]))
        found = found or reader.near(-UNLIMITED, start - 1, reach, backward=True)
        table = _within_reach(found.table, reach)
        is_plain = table[:, ITEMS].all() and not table[:, FRESH].any() and not found.skipped_amid
        return table, bool(is_plain)

    def _in_window(self, reader: TrailReader, start: int, end: int) -> Found | None:
        """What the reader would find among the unchanged rows from `start` to before `end`, if known."""
        if reader.stream.reasons or not len(self.window) or self.window.at[0] >= start:
            return None
        rows = self.window[(self.window.at >= start) & (self.window.at < end)]
        if (rows.id <= reader.since_row).any() or (rows.flags & Flag.HISTORY).any():
            return None
        table = np.zeros((len(rows), WIDTH), np.int64)
        table[:, :5] = np.column_stack([rows.id, rows.at, rows.inspected, rows.defects, rows.flags])
        good_items = (rows.inspected == 1) & (rows.defects == 0) & (rows.flags & Flag.UNORDERED == 0)
        table[good_items] = 0
        table[good_items, ITEMS] = table[good_items, RUN] = 1
        return Found(table, whole=True)


def _name(stream: Stream, since_row: int, reach: int) -> str:
    return f"lead-in {stream.conditions()} {stream.admits()} {since_row} {reach}"


def _within_reach(table: Ints, reach: int) -> Ints:
    """The last `reach` items or the last few rows, whichever are more, with neighbouring runs as one."""
    if not len(table):
        return table
    is_run = table[:, RUN] == 1
    firsts = np.flatnonzero(np.append(True, ~(is_run[1:] & is_run[:-1])))
    items, is_run = np.add.reduceat(table[:, ITEMS], firsts), is_run[firsts]
    fresh = np.maximum.reduceat(table[:, FRESH], firsts)
    rows = np.where(is_run, items, 1)
    wanted = np.maximum(
        reach - (items.sum() - np.cumsum(items)), min(FEWEST_ROWS, reach) - (rows.sum() - np.cumsum(rows))
    )
    table = table[firsts]
    table[:, ITEMS], table[:, FRESH] = np.where(is_run, np.minimum(items, wanted), items), fresh
    return np.asarray(table[wanted > 0])
