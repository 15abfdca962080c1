"""Whether the fix of a released stop worked: its held rows against those since the restart."""

from dataclasses import replace
from typing import Any

from sqc import stats
from sqc.model import Alert, Proof, Restart, Window, to_micros
from sqc.model.before_after import FixCheck, FixVerdict
from sqc.monitoring import before_after
from sqc.service.alerts import stopped_rows
from sqc.service.app import App
from sqc.service.decisions import proof
from sqc.service.decisions.inputs import selection_now
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.ledger import decisions, ledger, roster, settings_versions
from sqc.store.rows import tracing, windows
from sqc.store.rows.snapshots import Stream
from sqc.store.selections import mixed_parts
from sqc.store.selections.selection_1 import Selection

_ERROR = 0.05  # one-sided, as in the proof


def of(conn: Connection, app: App, stop: Alert) -> FixCheck | None:
    """None unless it is a released stop. Rows count as they do for the monitor that stopped the machine."""
    last = alerts.steps(conn, stop.id)[-1]  # of a released stop, this is the release or its latest correction
    if stop.evidence is None or stop.evidence.containment is None or (restart := last.restart) is None:
        return None
    selection = _selection(conn, app, stop)
    stream = mixed_parts.stream_of(selection, stop.evidence)
    until, again = to_micros(restart.at + proof.SHOWN_FOR), _next_stop(selection, stop)
    since = replace(stream, restart=restart, only=f"{stream.only} AND i.at < {until}{_before(conn, again)}")
    progress = proof.progress(selection, since, stop.evidence.standard)
    after = windows.earliest(conn, selection.snapshot, since, to_micros(restart.day), progress.rows)
    is_over = progress.is_complete or selection.snapshot.newest >= until
    if again and (progress.is_complete or again.opened_at > restart.at + proof.SHOWN_FOR):
        again = None
    spreads = [progress.spread] * 2
    before = _held(selection, stream, stop, restart)
    found = before_after.compare(before, replace(before, rows=after), restart.at, spreads=spreads)
    verdict = "stopped_again" if again else _verdict(progress.proof, found.change == "lower", is_over)
    return FixCheck(
        **dict(found) | {"per_unit": stop.evidence.per_unit},
        verdict=verdict,
        proof=progress.proof,
        final=is_over or again is not None,
        stopped_again=again and again.id,
    )


def _verdict(found: Proof, is_lower: bool, is_over: bool) -> FixVerdict:
    if found.clean_items_needed == 0:
        return "worked"
    worth = found.items_per_independent
    defects, inspected = int(found.defects / worth), max(round(found.inspected / worth), 1)
    if stats.law(found.per_unit).lower_limit(defects, inspected, _ERROR) > (found.standard or 0):
        return "above_standard"
    return "lower" if is_lower else "undecided" if is_over else "too_early"


def _selection(conn: Connection, app: App, stop: Alert) -> Selection:
    """Today's rows or, since a retired machine has none, those from just before it was retired."""
    decision = decisions.get(conn, stop.decision or 0)
    assert decision is not None and stop.key is not None
    entry, key = ledger.head(conn).entry, stop.key

    def is_retired(at: int) -> bool:
        known = roster.at_entry(conn, at)
        return known.is_retired(known.current(key))

    if is_retired(entry):
        changes = [change.entry for change in ledger.entries(conn, ["machine"], after=decision.entry or 0)]
        entry = next((n - 1 for n in changes if is_retired(n)), entry)
    return selection_now(conn, app, settings_versions.monitor_of(conn, decision), entry)


def _next_stop(selection: Selection, stop: Alert) -> Alert | None:
    """The monitor's first stop of the same rows after this one was released."""
    assert stop.key is not None
    current, names = selection.roster.current, selection.roster.aliases(stop.key)
    filters: dict[str, Any] = {"monitor": stop.monitor, "machine": stop.machine, "kind": "stop"}
    found = list(alerts.find(selection.conn, True, aliases=names, start=stop.changed_at, **filters))
    later = (other for other in found if other.id > stop.id and other.opened_at >= stop.changed_at)
    return next((one for one in later if one.key and current(one.key).overlaps(current(stop.key))), None)


def _before(conn: Connection, again: Alert | None) -> str:
    """A further SQL condition: the next stop's decision saw the row."""
    return "" if again is None else f" AND i.id + 0 <= {stopped_rows.evidence(conn, again).last_row:d}"


def _held(selection: Selection, stream: Stream, stop: Alert, restart: Restart) -> Window:
    evidence = stopped_rows.evidence(selection.conn, stop)
    held = replace(stream, restart=None, only=f"{stream.only} AND {tracing.to_hold(evidence, restart)}")
    end = stopped_rows.end_of_hold(selection.conn, stop, selection.snapshot)[1] + 1
    rows = windows.period(selection.conn, selection.snapshot, held, to_micros(evidence.start[0]), end)
    return Window.of(stream.key, rows, part_names=stream.part_names)
