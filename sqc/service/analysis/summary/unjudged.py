"""What a period made that no decision judged, by cause."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from sqc.model import Bools, Decision, Flag, MachineResult, Rows, StreamKey, Tally
from sqc.model.summary import NotJudged, NotStored
from sqc.service.analysis.row_choice import RowChoice
from sqc.service.audit.report_contents import monitor_history
from sqc.store import Connection
from sqc.store.imports import of_period
from sqc.store.ledger import decisions, source_names, tallies
from sqc.store.rows import production, snapshots
from sqc.store.rows.production import Production
from sqc.store.rows.snapshots import Snapshot, Stream

# Only the decisions know these, since they depend on a monitor's settings and on when a row arrived.
_FROM_DECISIONS = (
    *("startup", "before_restart", "late_file", "late", "ahead", "passed_window"),
    *("per_unit", "not_per_unit", "unknown_type"),
)


class UnjudgedCount:
    """Without `monitored`, as for files, it counts only retests and what was not stored."""

    def __init__(
        self,
        conn: Connection,
        snapshot: Snapshot,
        choice: RowChoice,
        streams: Sequence[Stream],
        monitored: bool,
    ) -> None:
        self._conn, self._snapshot, self._choice, self._monitored = conn, snapshot, choice, monitored
        self._streams = {stream.key.whole: stream for stream in streams}
        self._sources = snapshots.sources(conn)
        self._history = monitor_history(conn) if monitored else {}
        self._last_looks = [
            (terms.monitor, tallies.last_before(conn, name, terms.end))
            for name, history in self._history.items()
            for terms in history
        ]
        self._looked_at = cache(self._rows_looked_at)
        self._counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2, np.int64))
        self._ids: list[int] = []
        self._listings: dict[int, list[MachineResult]] = {}

    def add(self, page: Production) -> None:
        rows = page.rows
        self._ids += [int(rows.id.min()), int(rows.id.max())]
        if not self._monitored:
            return
        unseen = (rows.flags & Flag.HISTORY) == 0
        self._count("history", rows, ~unseen)
        for after, last in (watches := self._looked_at(page.key.whole)):
            unseen &= (rows.id <= after) | (rows.id > last)
        self._count("not_evaluated" if watches else "unwatched", rows, unseen)

    def causes(self) -> list[NotJudged]:
        """Once all pages are added."""
        self._count_retests()
        most: dict[tuple[StreamKey, str], tuple[int, int]] = {}
        for monitor in self._history:
            for key, counts in self._left_out_by(monitor):
                most[key] = max(most.get(key, counts), counts)  # monitors may leave out the same rows
        for (_, cause), counts in most.items():
            self._counts[cause] += counts
        found = [NotJudged(cause=cause, inspected=n, defects=x) for cause, (n, x) in self._counts.items()]
        return sorted((each for each in found if each.inspected > 0), key=lambda each: -each.inspected)

    def not_stored(self) -> NotStored:
        choice, ids = self._choice, [n for stream in self._streams.values() for n in stream.machine_ids]
        own = (
            {choice.source} if choice.source else {self._sources[n] for n in ids} if choice.machines else None
        )
        sources = own and {name for source in own for name in source_names.of(self._conn, source)}
        rows = range(min(self._ids), max(self._ids) + 1) if self._ids else range(0)
        # Files were read just now, whatever the period.
        start, end = (choice.start, choice.end) if self._monitored else (None, None)
        return of_period.not_stored(self._conn, start, end, rows, ids, sources)

    def _count(self, cause: str, rows: Rows, which: Bools) -> None:
        self._counts[cause] += rows.inspected[which].sum(), rows.defects[which].sum()

    def _count_retests(self) -> None:
        if not self._snapshot.serials:
            return
        every_test = replace(self._snapshot, serials=False)
        for stream in self._streams.values():
            retests = replace(stream, only=self._snapshot.retest())
            for page in production.pages(self._conn, every_test, retests, **self._choice.micros):
                self._count("retest", page.rows, self._choice.keeps(page))

    def _rows_looked_at(self, machine: StreamKey) -> list[tuple[int, int]]:
        """For each monitor that has watched a machine: the row after which it began, and the last it saw."""
        roster, found = self._snapshot.roster, []
        sources = {None, *(self._sources[number] for number in self._streams[machine].machine_ids)}
        heirs = source_names.heirs(self._conn, self._snapshot.entry)
        for monitor, decision in self._last_looks:
            source = monitor.source and heirs.get(monitor.source, monitor.source)
            if source in sources and any(map(monitor.watches, roster.aliases(machine))):
                results = self._with_finished_parts(decision)
                since = [r.since_row or 0 for r in results if roster.current(r.key).whole == machine]
                found.append(
                    (min(since, default=0), decision.inputs.row if decision and decision.inputs else 0)
                )
        return found

    def _with_finished_parts(self, decision: Decision | None) -> list[MachineResult]:
        """A decision's results, and those of the last that listed the parts which it leaves out."""
        if decision is None or decision.finished_parts is None:
            return decision.machines if decision else []
        if (number := decision.finished_parts.all_listed_in) not in self._listings:
            listing = decisions.get(self._conn, number)
            self._listings[number] = listing.machines if listing else []
        return decision.machines + self._listings[number]

    def _left_out_by(self, monitor: str) -> Iterator[tuple[tuple[StreamKey, str], tuple[int, int]]]:
        """What the period's decisions added to their tallies. A tally runs on from one to the next."""
        choice, current = self._choice, self._snapshot.roster.current
        before = tallies.last_before(self._conn, monitor, choice.start) if choice.start else None
        results = before.machines if before else []
        earlier = {(current(r.key).whole, r.tally.since_entry): r.tally for r in results if r.tally}
        last = {
            (current(StreamKey(machine)), tally.since_entry): tally
            for machine, tally in tallies.last_of_each(self._conn, monitor, choice.start, choice.end)
        }
        added: dict[tuple[StreamKey, str], np.ndarray] = defaultdict(lambda: np.zeros(2, np.int64))
        for (machine, since), tally in last.items():
            for cause in _FROM_DECISIONS if machine in self._streams else ():
                more = _of_cause(tally, cause) - _of_cause(earlier.get((machine, since)), cause)
                added[machine, cause] += np.maximum(more, 0)
        return ((key, (int(n), int(x))) for key, (n, x) in added.items())


def _of_cause(tally: Tally | None, cause: str) -> np.ndarray:
    own = [each for each in (tally.left_out if tally else ()) if each.cause == cause]
    return np.array([sum(each.inspected for each in own), sum(each.defects for each in own)])
