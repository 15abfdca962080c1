"""Past rows, whole, for the commands that help to choose settings. Nothing here writes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqc.errors import NotFoundError
from sqc.model import Window, to_micros
from sqc.names import nearest
from sqc.service.app import App
from sqc.settings import Monitor
from sqc.store.rows import snapshots, windows
from sqc.text import unjudged_text


@dataclass(frozen=True)
class RowFilter:
    """Which rows. `every_source` is for files that were named outright, whatever the monitor's source."""

    every_source: bool = False
    start: datetime | None = None
    end: datetime | None = None


def read(app: App, monitor: Monitor, choice: RowFilter) -> list[Window]:
    """Each watched machine's rows: history included, voided rows and retests not, past stops ignored."""
    limits = {name: to_micros(at) for name, at in (("start", choice.start), ("end", choice.end)) if at}
    source = None if choice.every_source else monitor.source
    with app.db.read() as conn:
        snapshot = snapshots.latest(conn, app.settings)
        streams = snapshots.streams(conn, snapshot, source)
        watched = [
            stream for stream in streams if any(map(monitor.watches, snapshot.roster.aliases(stream.key)))
        ]
        found = [
            Window.of(stream.key, rows, part_names=stream.part_names)
            for stream in watched
            if len(rows := windows.period(conn, snapshot, stream, **limits))
        ]
        per_unit = not found and any(windows.is_per_unit(conn, snapshot, stream) for stream in watched)
    if found:
        return found
    if per_unit:
        raise NotFoundError(unjudged_text.ONLY_PER_UNIT)
    if watched and limits:
        raise NotFoundError("No row lies in that period. Widen --from and --to.")
    if streams and not watched:
        hint = nearest(monitor.machines[0], [stream.key.machine for stream in streams])
        raise NotFoundError(f'Monitor "{monitor.name}" watches none of the machines that have rows. {hint}')
    of_source = f' of source "{source}"' if source else ""
    raise NotFoundError(
        f"There are no rows{of_source}. Name files that have some, or store them with `sqc ingest --history`."
    )


def by_part(machines: Sequence[Window]) -> list[Window]:
    """Each machine's rows of each part, by name."""
    return [window for machine in machines for window in machine.by_part()]
