"""Why, for stored rows: a stop's parts to hold, or a period. Nothing here writes."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

from sqc.errors import NotFoundError, StateError
from sqc.model import Alert, Bools, Flag, Rows, to_micros
from sqc.model.findings import Why
from sqc.names import one_line
from sqc.service.alerts import incidents, stopped_rows
from sqc.service.analysis.row_choice import RowChoice, snapshot_now
from sqc.service.analysis.why.pool import Line
from sqc.service.analysis.why.search import search
from sqc.service.app import App
from sqc.service.logs import log
from sqc.store import Connection
from sqc.store.rows import production, snapshots, tracing, windows
from sqc.store.rows.snapshots import Snapshot, Stream
from sqc.store.rows.windows import UNLIMITED
from sqc.text import why_text

_MOST_ROWS = 20_000  # of a stop's parts to hold, and of the rows before those asked about
_FEWEST_EARLIER = 500  # rows before a period, if there are so many
_PEERS_IN_FULL, _MOST_PEERS = 5, 100  # more peers share the rows that the few would have


def of_alert(app: App, number: int) -> Why:
    alert = incidents.show(app, number).alert
    with app.db.read() as conn:
        if (found := of_stop(conn, alert, app.settings.zone)) is None:
            raise StateError(
                f"Alert {number} is not a stop, so it holds no parts. Ask about a machine's period."
            )
        return found


def beside_incident(app: App, alert: Alert) -> Why | None:
    """For the page on which a stop is acknowledged and released, which must open whatever happens here."""
    try:
        with app.db.read() as conn:
            return of_stop(conn, alert, app.settings.zone)
    except Exception:
        log.exception("no findings for the incident", alert=alert.id)
        return None


def of_stop(conn: Connection, alert: Alert, zone: tzinfo) -> Why | None:
    """None for an alert that holds no parts."""
    if (held := stopped_rows.held(conn, alert)) is None:
        return None
    snapshot, stream = stopped_rows.whole(conn, alert)
    start, hold = stopped_rows.evidence(conn, alert).start, replace(held[1], startup=stream.startup)
    rows = windows.earliest(conn, held[0], hold, to_micros(start[0]), _MOST_ROWS)
    found = of_held(conn, snapshot, stream, start, rows, _MOST_ROWS, zone)
    notes = [why_text.first_rows(_MOST_ROWS)] * (len(rows) == _MOST_ROWS)
    notes += [why_text.NO_STARTUP] * (stream.startup is not None)
    return _with_notes(found, notes, of_files=False).model_copy(update={"alert": alert.id})


def of_held(
    conn: Connection,
    snapshot: Snapshot,
    stream: Stream,
    start: tracing.Position,
    held: Rows,
    most: int,
    zone: tzinfo,
) -> Why:
    """The `held` rows of a stream, which begin at `start`, beside at most so many earlier ones."""
    before = replace(stream, restart=None, only=f"{stream.only} AND NOT ({tracing.from_on(start)})")
    earlier = windows.latest(conn, _until(snapshot, to_micros(start[0])), before, -UNLIMITED, most)
    lines = [Line(production.of_rows(conn, snapshot, stream, Rows.join([earlier, held])), len(earlier))]
    return search(lines, zone, True, lambda: _peers(conn, snapshot, lines, most))


def of_period(app: App, choice: RowChoice, of_files: bool = False) -> Why:
    with app.db.read() as conn:
        snapshot = replace(snapshot_now(conn, app), per_unit=None)
        streams = choice.streams(conn, snapshot)
        read = [(stream, windows.period(conn, snapshot, stream, **choice.micros)) for stream in streams]
        per_unit = 2 * sum(int(_per_unit(rows).sum()) for _, rows in read) > sum(
            len(rows) for _, rows in read
        )
        snapshot = replace(snapshot, per_unit=per_unit)
        asked = [(stream, own) for stream, rows in read if len(own := rows[_per_unit(rows) == per_unit])]
        lines = _with_earlier(conn, snapshot, asked, choice)
        if not lines:
            raise NotFoundError(_no_rows(choice))
        found = search(lines, app.settings.zone, peers=lambda: _peers(conn, snapshot, lines, _MOST_ROWS))
    other_kind = [stream.key.machine for stream, rows in read if (_per_unit(rows) != per_unit).any()]
    return _with_notes(found, [why_text.other_kind(other_kind, per_unit)] * bool(other_kind), of_files)


def _per_unit(rows: Rows) -> Bools:
    return (rows.flags & Flag.PER_UNIT).astype(bool)


def _until(snapshot: Snapshot, at: int) -> Snapshot:
    return replace(snapshot, newest=min(snapshot.newest, at))


def _with_earlier(
    conn: Connection, snapshot: Snapshot, asked: list[tuple[Stream, Rows]], choice: RowChoice
) -> list[Line]:
    def earlier(stream: Stream, rows: Rows) -> Rows:
        if choice.start is None:
            return Rows.join([])
        most = min(max(3 * len(rows), _FEWEST_EARLIER), _MOST_ROWS)
        return windows.latest(conn, _until(snapshot, to_micros(choice.start) - 1), stream, -UNLIMITED, most)

    joined = [(stream, Rows.join([earlier(stream, rows), rows])) for stream, rows in asked]
    read = production.of_several(conn, snapshot, joined)
    return [Line(own, len(own.rows) - len(rows)) for own, (_, rows) in zip(read, asked, strict=True)]


def _peers(conn: Connection, snapshot: Snapshot, lines: Sequence[Line], most: int) -> list[Line]:
    """The other machines over the same time, and for as long again as the rows asked about took."""
    own = {line.production.key.whole for line in lines}
    streams = [stream for stream in snapshots.streams(conn, snapshot) if stream.key not in own][:_MOST_PEERS]
    times = [(line.production.rows.at, line.first) for line in lines]
    start = min(int(at[0]) for at, _ in times)
    end = max(int(2 * at[-1] - at[min(first, len(at) - 1)]) for at, first in times)
    each = min(most, most * _PEERS_IN_FULL // max(len(streams), 1))
    read = ((stream, windows.latest(conn, _until(snapshot, end), stream, start, each)) for stream in streams)
    return list(map(Line, production.of_several(conn, snapshot, [pair for pair in read if len(pair[1])])))


def _with_notes(found: Why, notes: list[str], of_files: bool) -> Why:
    bare = not (set(found.labels) - {"part", "lot"} or found.readings or found.left_out)
    advice = [why_text.no_details(of_files)] * (bare and found.defects > 0)
    return found.model_copy(update={"notes": [*found.notes, *notes, *advice]})


def _no_rows(choice: RowChoice) -> str:
    whose = f" of {one_line(', '.join(choice.machines))}" if choice.machines else ""
    if choice.micros:
        return f"No row{whose} lies in that period. Widen it."
    return f"There are no rows{whose}. Name files that have some, or store them with `sqc ingest`."
