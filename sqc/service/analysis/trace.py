"""`sqc trace`: every test of a serial, an id, a lot or a label, with the stops that hold it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from sqc.errors import NotFoundError, UsageError
from sqc.model import SHEET_STRIDE, Alert, Flag, from_micros
from sqc.model.notes import Resolution
from sqc.model.trace import HoldingStop, Neighbour, Trace, TracedMachine, TracedRow, Void
from sqc.reports import spreadsheet
from sqc.service.alerts import incidents, stopped_rows
from sqc.service.analysis.row_choice import RowChoice, snapshot_now
from sqc.service.app import App
from sqc.store import Connection
from sqc.store.alerts import alerts, notes, reaching
from sqc.store.ledger import ledger
from sqc.store.rows import arrow_pages, details, finding
from sqc.store.rows.snapshots import Snapshot, Stream

NEIGHBOURS, MOST_NEIGHBOURS = 3, 100
_IN_CSV = (
    *("row", "machine", "part", "time", "id", "serial", "lot", "inspected", "defects", "reason"),
    *("retest", "voided", "alerts", "file", "sheet", "line"),
)


@dataclass(frozen=True)
class Search:
    """A row must meet all that is given, which includes a serial, an id, a lot or a label."""

    serial: str | None = None
    id: str | None = None
    choice: RowChoice = field(default_factory=RowChoice)
    neighbours: int | None = None  # on each side; by default a few for a serial or an id, and else none


class _Hold(NamedTuple):
    stop: Alert
    condition: str


def find(app: App, search: Search, limit: int | None = None, offset: int = 0) -> Trace:
    """The totals and stops of all the rows, with one page of them."""
    with opened(app, search) as found:
        return found.overview().model_copy(update={"rows": list(found.rows(limit, offset))})


def has_rows(app: App, search: Search) -> bool:
    with app.db.read() as conn, suppress(NotFoundError):
        return _match(conn, snapshot_now(conn, app), search).has_rows()
    return False


def write_csv(app: App, search: Search, out: BinaryIO) -> None:
    with opened(app, replace(search, neighbours=0)) as found:
        for line in spreadsheet.parts(found.rows(), app.settings.zone, _IN_CSV):
            out.write(line.encode())


@contextmanager
def opened(app: App, search: Search) -> Iterator["Found"]:
    with app.db.read() as conn:
        yield Found(conn, app, search)


class Found:
    """The rows of a search, at one moment of the database."""

    def __init__(self, conn: Connection, app: App, search: Search) -> None:
        self._conn, self._now, self._snapshot = conn, app.now(), snapshot_now(conn, app)
        usual = NEIGHBOURS if search.serial or search.id else 0
        self._neighbours = usual if search.neighbours is None else search.neighbours
        self._match = match = _match(conn, self._snapshot, search)
        self._streams = {own: stream for stream in match.streams for own in stream.machine_ids}
        sums = defaultdict(list)
        for own in match.totals():
            sums[self._streams[own.machine_id].key].append(own)
        self._machines = {key: _totals(key.machine, sums[key]) for key in sorted(sums)}
        self._holds = self._holding()

    def overview(self) -> Trace:
        machines = list(self._machines.values())
        stops = [self._outcome(hold.stop, items) for hold, items in self._holds]
        return Trace(total=sum(own.rows for own in machines), machines=machines, stops=stops)

    def rows(self, limit: int | None = None, offset: int = 0) -> Iterator[TracedRow]:
        conn = self._conn
        for page in self._match.pages(limit, offset):
            ids = [row.id for row in page]
            kept = details.read(conn, np.array(ids, np.int64), self._snapshot.entry)
            files = arrow_pages.file_names(conn, list({row.import_id for row in page}))
            voids = {entry: _void(conn, entry) for entry in {row.void_entry for row in page} - {None}}
            holding = defaultdict(list)
            for hold, _ in self._holds:
                for held in finding.meeting(conn, ids, hold.condition):
                    holding[held].append(hold.stop.id)
            for place, row in enumerate(page):
                stream = self._streams[row.machine_id]
                before, after = finding.neighbours(conn, self._snapshot, stream, row, self._neighbours)
                yield TracedRow(
                    **_in_brief(row, stream),
                    **kept.of_row(place),
                    machine=stream.key.machine,
                    per_unit=bool(row.flags & Flag.PER_UNIT),
                    retest=bool(row.retest),
                    voided=row.void_entry is not None,
                    void=voids.get(row.void_entry),
                    alerts=holding.get(row.id, []),
                    import_id=row.import_id,
                    file=files[row.import_id],
                    sheet=row.line // SHEET_STRIDE + 1,
                    line=row.line % SHEET_STRIDE,
                    before=[Neighbour(**_in_brief(other, stream)) for other in before],
                    after=[Neighbour(**_in_brief(other, stream)) for other in after],
                )

    def _holding(self) -> list[tuple[_Hold, int]]:
        """Each stop that holds some of the rows, with the number of their items."""
        holds = []
        for key, machine in self._machines.items():
            names = self._snapshot.roster.aliases(key)
            for number in reaching.stops(self._conn, names, machine.first, machine.last):
                stop = alerts.get(self._conn, number)
                if stop and (rows := stopped_rows.held(self._conn, stop)):
                    holds.append(_Hold(stop, finding.within(*rows)))
        holds.sort(key=lambda hold: hold.stop.id)
        items = self._match.items_where([hold.condition for hold in holds])
        return [(hold, held) for hold, held in zip(holds, items, strict=True) if held]

    def _outcome(self, stop: Alert, items: int) -> HoldingStop:
        said = notes.find(self._conn, stop.id)
        release = next((step for step in alerts.steps(self._conn, stop.id) if step.event == "released"), None)
        return HoldingStop(
            **dict(Resolution.of(said)),
            id=stop.id,
            title=stop.title,
            state=incidents.as_of(stop, self._now).state,
            opened_at=stop.opened_at,
            held=items,
            released_at=release.at if release else None,
            released_by=release.by if release else None,
            release_reason=release.reason if release else None,
            notes=said,
        )


def _match(conn: Connection, snapshot: Snapshot, search: Search) -> finding.Match:
    choice = search.choice
    if not (search.serial or search.id or choice.lots or choice.labels):
        raise UsageError("Say what to trace: a serial, an id, a lot or a label.")
    match = finding.Match(conn, snapshot, choice.streams(conn, snapshot), **choice.micros)
    if search.serial:
        match.with_text("serial", [search.serial])
    if search.id:
        match.with_text("key", [search.id])
    if choice.lots:
        match.with_text("lot", choice.lots)
    match.with_labels(choice.labels)
    return match


def _totals(machine: str, sums: Sequence[Any]) -> TracedMachine:
    counting = [own for own in sums if not (own.voided or own.retest)]
    return TracedMachine(
        machine=machine,
        first=from_micros(min(own.first for own in sums)),
        last=from_micros(max(own.last for own in sums)),
        rows=sum(own.rows for own in sums),
        retests=sum(own.rows for own in sums if own.retest and not own.voided),
        voided=sum(own.rows for own in sums if own.voided),
        inspected=sum(int(own.inspected) for own in counting),
        defects=sum(int(own.defects) for own in counting),
    )


def _in_brief(row: Any, stream: Stream) -> dict[str, Any]:
    same = {name: getattr(row, name) for name in ("serial", "lot", "inspected", "defects", "reason")}
    part = stream.part_names.get(row.part_id)
    return {"row": row.id, "time": from_micros(row.at), "part": part, "id": row.key, **same}


def _void(conn: Connection, number: int) -> Void:
    entry = ledger.entry(conn, number)
    return Void(at=entry.at, by=entry.by, reason=entry.note["reason"])
