"""One finding for each new stop's message. The stop matters more, and goes without it if need be."""

import threading
from collections.abc import Sequence
from dataclasses import replace

from sqc.model import MachineResult, StreamKey, to_micros
from sqc.model.findings import Finding
from sqc.service.analysis.why import stored
from sqc.service.app import App
from sqc.service.decisions.inputs import selection_now
from sqc.service.logs import log
from sqc.settings import Monitor
from sqc.store.rows import tracing, windows
from sqc.store.selections import mixed_parts

_MOST_ROWS = 3000  # held, and as many earlier ones
_MOST_SECONDS = 2.0  # for all the stops of a decision


def findings(
    app: App, monitor: Monitor, entry: int, stops: Sequence[MachineResult]
) -> dict[StreamKey, Finding]:
    """What is found in time, in the rows up to a ledger entry. Call it outside any transaction."""
    if not stops:
        return {}
    found: dict[StreamKey, Finding] = {}
    late = threading.Event()

    def look() -> None:
        for stop in stops:
            if late.is_set():
                return
            try:
                if finding := _clearest(app, monitor, entry, stop):
                    found[stop.key] = finding
            except Exception:
                log.exception("no finding for the stop message", machine=stop.key.name)

    # A thread of its own, since a slow query cannot be cut short.
    thread = threading.Thread(target=look, name="sqc-why", daemon=True)
    try:
        thread.start()
        thread.join(_MOST_SECONDS)
    except RuntimeError:
        log.exception("no finding for the stop message")
    late.set()
    if thread.is_alive():
        log.info("the stop message did not wait for a finding", monitor=monitor.name)
    return dict(found)


def _clearest(app: App, monitor: Monitor, entry: int, stop: MachineResult) -> Finding | None:
    assert stop.containment is not None
    start = stop.containment.position
    with app.db.read() as conn:
        seen = selection_now(conn, app, monitor, entry)
        stream = mixed_parts.stream_of(seen, stop)
        hold = replace(stream, only=f"{stream.only} AND {tracing.from_on(start)}")
        held = windows.earliest(conn, seen.snapshot, hold, to_micros(start[0]), _MOST_ROWS)
        why = stored.of_held(conn, seen.snapshot, stream, start, held, _MOST_ROWS, app.settings.zone)
    return next((own for own in why.clear if own.kind != "reason"), None)  # the message lists its reasons
