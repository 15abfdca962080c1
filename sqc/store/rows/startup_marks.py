"""Finding the start-up rows among stored ones. No mark is stored, as a late row or a void can change it."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from sqc.model import Bools, Ints, Rows, StreamKey
from sqc.model.mixed_parts import merged
from sqc.model.startup import context_items, startup_rows
from sqc.settings import Startup
from sqc.store.rows import windows
from sqc.store.rows.snapshots import Snapshot, Stream
from sqc.store.rows.trails import Changes

_SMALLEST_PAGE, _LARGEST_PAGE = 256, 250_000


class StartupMarks:
    """The start-up rows of one snapshot. Each period of a machine is read once, for all its parts."""

    def __init__(self, conn: Connection, snapshot: Snapshot, startup: Startup) -> None:
        self._conn, self._snapshot, self._startup = conn, snapshot, startup
        self._machines: dict[StreamKey, _MachineMarks] = {}
        self._changes: dict[int, Changes] = {}
        self._remarked: dict[tuple[StreamKey, int], Rows] = {}

    def among(self, stream: Stream, rows: Rows) -> Bools:
        """Mark the start-up rows among some of a stream's rows."""
        if (key := stream.key.whole) not in self._machines:
            self._machines[key] = _MachineMarks(self._conn, self._snapshot, stream.whole(), self._startup)
        return self._machines[key].among(rows)

    def remarked(self, stream: Stream, before: Snapshot) -> Rows:
        """The stream's rows in an earlier snapshot that have since become start-up rows, or ceased to be."""
        if (key := (stream.key.whole, before.entry)) not in self._remarked:
            self._remarked[key] = self._remarked_of(stream.whole(), before) if before.row else Rows.join([])
        rows = self._remarked[key]
        return rows if stream.pairs is None else rows[np.isin(rows.part, [part for _, part in stream.pairs])]

    def _remarked_of(self, machine: Stream, before: Snapshot) -> Rows:
        """A row's mark can change only if a row shortly before it, of any part, has come or gone."""
        conn, pieces = self._conn, []
        if before.entry not in self._changes:
            self._changes[before.entry] = Changes.between(conn, before, self._snapshot, 0, history=True)
        for start, end in self._changes[before.entry].spans(machine):
            later = windows.earliest(conn, before, machine, end + 1, context_items(self._startup))
            pieces.append(windows.period(conn, before, machine, start, int(later.at.max(initial=end)) + 1))
        rows = merged(pieces)
        earlier_marks = _MachineMarks(conn, before, machine, self._startup).among(rows)
        return rows[earlier_marks != self.among(machine, rows)]


class _MachineMarks:
    """One machine's start-up rows, in the periods that have been asked about."""

    def __init__(self, conn: Connection, snapshot: Snapshot, machine: Stream, startup: Startup) -> None:
        self._conn, self._snapshot, self._machine, self._startup = conn, snapshot, machine, startup
        self._starts: list[int] = []  # of the periods that are read; `_ends` are included in them
        self._ends: list[int] = []
        self._ids: list[Ints] = [np.empty(0, np.int64)]

    def among(self, rows: Rows) -> Bools:
        # A part's rows may lie months apart, so the pages skip what is between, and shrink where it is much.
        times = self._unread(rows.at)
        page = len(times) + 1
        while len(times):
            end = self._read(int(times[0]), int(times[-1]), min(max(page, _SMALLEST_PAGE), _LARGEST_PAGE))
            done = int(np.searchsorted(times, end, "right"))
            times, page = times[done:], 4 * done
        return np.isin(rows.id, np.concatenate(self._ids))

    def _unread(self, times: Ints) -> Ints:
        begun = np.searchsorted(np.sort(self._starts), times, "right")
        return np.asarray(times[begun == np.searchsorted(np.sort(self._ends), times)])

    def _read(self, start: int, latest: int, page: int) -> int:
        """Mark about `page` rows from `start` on, and none after `latest`. Returns the last time covered."""
        conn, machine, end = self._conn, self._machine, latest
        rows = windows.earliest(conn, self._until(latest), machine, start, page)
        if len(rows) == page:  # the page may end amid the rows of one time
            end = int(rows.at[-1])
            rows = Rows.join([rows[rows.at < end], windows.period(conn, self._until(end), machine, end)])
        lead_in = windows.last(conn, self._until(start - 1), machine, context_items(self._startup))
        marks = startup_rows(Rows.join([lead_in, rows]), self._startup, machine.part_names)
        self._ids.append(rows.id[marks[len(lead_in) :]])
        self._starts.append(start)
        self._ends.append(end)
        return end

    def _until(self, at: int) -> Snapshot:
        return replace(self._snapshot, newest=min(at, self._snapshot.newest))
