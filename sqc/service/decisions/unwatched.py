"""Machines that have rows, but no monitor to judge them."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from sqc.model import Flag, StreamKey, Unjudged
from sqc.service.app import App
from sqc.store import Connection
from sqc.store.rows import snapshots, windows

_LATELY = timedelta(days=1)
_MOST_ROWS = 10_000


class Unwatched(NamedTuple):
    key: StreamKey
    newest: datetime
    unjudged: list[Unjudged]  # those of its latest rows that arrived in the last day, but not as history
    per_unit: bool


def unwatched(conn: Connection, app: App) -> Iterator[Unwatched]:
    """A machine that sends to two sources is listed for any source that no monitor of it takes."""
    snapshot, sources = snapshots.latest(conn, app.settings), snapshots.sources(conn)
    for stream in snapshots.streams(conn, snapshot):
        names = snapshot.roster.aliases(stream.key)
        taken = {monitor.source for monitor in app.settings.monitors if any(map(monitor.watches, names))}
        if None in taken or snapshot.roster.is_retired(stream.key):
            continue
        stream = replace(stream, machine_ids=tuple(n for n in stream.machine_ids if sources[n] not in taken))
        if not stream.machine_ids or (newest := windows.newest(conn, snapshot, stream)) is None:
            continue
        rows = windows.latest(conn, replace(snapshot, per_unit=None), stream, -windows.UNLIMITED, _MOST_ROWS)
        recent = rows.id > snapshots.last_row_before(conn, app.now() - _LATELY)
        rows = rows[recent & ((rows.flags & Flag.HISTORY) == 0)]
        if len(rows) or not taken:
            yield Unwatched(
                stream.key, newest, [Unjudged(cause="unwatched", **rows.counts)] * bool(rows), rows.per_unit
            )
