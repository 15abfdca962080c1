"""Reading what a decision needs. The same inputs give the same windows, for ever."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from sqc import monitoring
from sqc.model import Flag, Inputs, MachineResult, Restart, Rows, Window, from_micros, name_key, to_micros
from sqc.settings import Monitor
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import StoredStop
from sqc.store.rows import snapshots, windows
from sqc.store.rows.snapshots import Snapshot, Stream


def watched(conn: Connection, view: Snapshot, monitor: Monitor) -> list[Stream]:
    """The monitor's machines, or machines and parts, each counted from its last release."""
    stops = alerts.stops(conn, monitor.name, view.entry)
    return [stream for stream, _, _ in _streams(conn, view, monitor, stops)]


def stream_of(conn: Connection, view: Snapshot, monitor: Monitor, machine: str, part: str | None) -> Stream:
    """One of those, by name. It is empty if the machine has sent nothing."""
    wanted = key(machine, part)
    found = (s for s in watched(conn, view, monitor) if key(s.machine, s.part) == wanted)
    return next(found, Stream(machine, part, ()))


def gather(conn: Connection, monitor: Monitor, inputs: Inputs, view: Snapshot | None = None) -> list[Window]:
    """With `view`, other rows take the place of those that the inputs name."""
    view = view or snapshots.at_entry(conn, inputs.entry)
    stops = alerts.stops(conn, monitor.name, inputs.entry)
    news = None
    if monitor.rule == "sequential":
        news = windows.Changes.between(
            conn, snapshots.at_entry(conn, inputs.judged_entry), view, inputs.since_row
        )
    newest: dict[str, int | None] = {}
    found: dict[tuple[str, str], Window] = {}
    idle: list[tuple[str, str | None]] = [(name, None) for name in monitor.named_machines]
    for stream, held, released_entry in _streams(conn, view, monitor, stops):
        if (machine := name_key(stream.machine)) not in newest:
            newest[machine] = windows.newest(conn, view, stream)
        if (latest := newest[machine]) is None:
            continue  # every row of it was voided
        trail = None
        if news is not None:
            restarted = released_entry > inputs.judged_entry
            trail = windows.trail(conn, news, stream, monitoring.reach(monitor, stream.part), restarted)
        rows = window_rows(conn, view, stream, monitor.window, inputs.window_from)
        if len(rows) or held or stream.restart or (trail and trail.fresh.any()):
            found[key(stream.machine, stream.part)] = Window(
                stream.machine,
                stream.part,
                rows,
                from_micros(latest),
                trail,
                held,
                stream.restart.at if stream.restart else None,
                stream.part_names,
                only_history=bool((rows.flags & Flag.HISTORY).all()),
            )
        else:
            idle.insert(0, (stream.machine, None))

    def empty(machine: str, part: str | None, held: bool) -> Window:
        latest = newest.get(name_key(machine))
        return Window(
            machine, part, Rows.join([]), None if latest is None else from_micros(latest), held=held
        )

    # A stop outlasts any change of settings, even one that takes its machine out of the monitor.
    for stop in stops:
        if stop.restart is None and not any(
            w.held and concerns(stop, w.machine, w.part, monitor) for w in found.values()
        ):
            found[key(stop.machine, stop.part)] = empty(stop.machine, stop.part, True)
    for machine, part in idle:
        if not any(name == name_key(machine) for name, _ in found):
            found[key(machine, part)] = empty(machine, part, False)
    return [found[names] for names in sorted(found)]


def window_rows(
    conn: Connection, view: Snapshot, stream: Stream, size: int | timedelta, start: datetime | None
) -> Rows:
    if isinstance(size, int):
        return windows.last(conn, view, stream, size)
    assert start is not None
    return windows.period(conn, view, stream, to_micros(start))


def _streams(
    conn: Connection, view: Snapshot, monitor: Monitor, stops: list[StoredStop]
) -> Iterator[tuple[Stream, bool, int]]:
    """Each stream, whether a stop holds it, and the ledger entry of its last release."""
    by_machine: dict[str, list[StoredStop]] = {}
    for stop in stops:
        by_machine.setdefault(name_key(stop.machine), []).append(stop)
    for stream in snapshots.streams(conn, view, monitor.source, monitor.by_part):
        if monitor.watches(stream.machine):
            own = by_machine.get(name_key(stream.machine), [])
            own = [stop for stop in own if concerns(stop, stream.machine, stream.part, monitor)]
            releases: dict[int, Restart] = {s.released_entry or 0: s.restart for s in own if s.restart}
            last = max(releases, default=0)
            yield replace(stream, restart=releases.get(last)), any(s.restart is None for s in own), last


def concerns(stop: StoredStop | MachineResult, machine: str, part: str | None, monitor: Monitor) -> bool:
    """A stop of a whole machine concerns each of its parts, and one of a part concerns the whole."""
    if stop.by_part and monitor.by_part:
        return key(stop.machine, stop.part) == key(machine, part)
    return name_key(stop.machine) == name_key(machine)


def key(machine: str, part: str | None) -> tuple[str, str]:
    return name_key(machine), name_key(part or "")
