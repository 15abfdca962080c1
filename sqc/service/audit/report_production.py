"""What a report's machines made. It is read from the rows, so it does not depend on any decision."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sqc.model import Rows, StreamKey, from_micros, to_micros
from sqc.model.made import Made
from sqc.monitoring import rate_series
from sqc.reports.contents import MachineTotals, Production
from sqc.reports.scope import Scope
from sqc.service.alerts import stopped_rows
from sqc.settings import Monitor
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.rows import snapshots, tracing, windows
from sqc.store.rows.snapshots import Snapshot, Stream
from sqc.store.selections import monitored

_LONG_AGO = -(2**55)  # the year 828, in microseconds


class ProductionReader:
    """The rows of a report's period. For a stop's own report, they are its parts to hold."""

    def __init__(self, conn: Connection, snapshot: Snapshot, scope: Scope) -> None:
        self._conn, self._snapshot, self._scope = conn, snapshot, scope
        self._start = to_micros(scope.start) if scope.start else _LONG_AGO
        if scope.end is not None:
            self._snapshot = replace(snapshot, newest=min(snapshot.newest, to_micros(scope.end) - 1))
        self._streams = cache(partial(snapshots.streams, conn, snapshot))
        stop = alerts.get(conn, scope.incident) if scope.incident and scope.held_only else None
        self._held = stop and stopped_rows.held(conn, stop)

    def machines(self, monitors: Sequence[Monitor] | None) -> list[MachineTotals]:
        """Each machine that made anything. With `monitors`, only those that one of them watches."""
        found = []
        for snapshot, stream in [self._held] if self._held else self._watched(monitors):
            parts: dict[str | None, Made] = defaultdict(Made)
            for page in windows.pages(self._conn, replace(snapshot, per_unit=None), stream, self._start):
                for part in np.unique(page.part).tolist():
                    parts[stream.part_names.get(part)] += Made.of(page[page.part == part])
            if parts:
                names = frozenset(snapshot.roster.aliases(stream.key))
                per_unit = any(made.units for made in parts.values()) and not any(
                    made.items for made in parts.values()
                )
                chart = partial(self._production, replace(snapshot, per_unit=per_unit), stream)
                found.append(MachineTotals(stream.key.machine, names, dict(parts), chart))
        return found

    def of_stream(
        self, key: StreamKey, source: str | None, reasons: Sequence[str] = (), per_unit: bool = False
    ) -> Production | None:
        """None for another part than the stopped one, in a stop's own report."""
        key = self._snapshot.roster.current(key)
        if self._held:
            return self._production(*self._held) if key.overlaps(self._held[1].key) else None
        among = self._streams(source, key.part is not None)
        stream = monitored.stream(self._conn, self._snapshot, among, key, reasons)
        return self._production(replace(self._snapshot, per_unit=per_unit), stream)

    def _watched(self, monitors: Sequence[Monitor] | None) -> Iterator[tuple[Snapshot, Stream]]:
        sources = {monitor.source for monitor in monitors or ()}
        for stream in self._streams(sources.pop() if len(sources) == 1 else None, False):
            names = self._snapshot.roster.aliases(stream.key)
            watched = monitors is None or any(any(map(monitor.watches, names)) for monitor in monitors)
            if watched and self._scope.covers(stream.key.machine):
                yield self._snapshot, stream

    def _production(self, snapshot: Snapshot, stream: Stream) -> Production:
        first, lots = None, Rows.join([])
        for page in windows.pages(self._conn, snapshot, stream, self._start):
            first = first or (from_micros(page.at[0]) if len(page) else None)
            lots = Rows.join([rate_series.pooled(lots) if len(lots) > 5000 else lots, page])
        reasons = tracing.reasons(self._conn, snapshot, stream, (from_micros(self._start), 0))
        return Production(rate_series.series(*rate_series.subgroups(lots), lots.per_unit), first, reasons)
