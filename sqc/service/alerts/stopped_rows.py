"""The rows of a stop: its evidence, and the parts to hold."""

from collections.abc import Generator
from dataclasses import replace
from datetime import datetime

import numpy as np

from sqc.model import Alert, Decision, Item, Restart, Withdrawal, to_micros
from sqc.model.made import Made
from sqc.service.decisions.inputs import selection_of
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.ledger import decisions, ledger, roster
from sqc.store.rows import label_values, snapshots, tracing, voids, windows
from sqc.store.rows.snapshots import Snapshot, Stream
from sqc.store.selections import monitored


def to_hold(conn: Connection, stop: Alert) -> Generator[Item, None, None]:
    """The rows from where containment begins to the restart, or to now, and always all the evidence."""
    snapshot, stream = _stream(conn, stop, snapshots.latest(conn))
    restart, until = end_of_hold(conn, stop, snapshot)
    return tracing.items(conn, snapshot, stream, evidence(conn, stop), restart, until)


def held(conn: Connection, alert: Alert) -> tuple[Snapshot, Stream] | None:
    """The same rows without retests, as a stream to read. None for an alert that holds no parts."""
    if alert.evidence is None or alert.evidence.containment is None:
        return None
    snapshot, stream = _stream(conn, alert, snapshots.latest(conn))
    restart, until = end_of_hold(conn, alert, snapshot)
    only = f"{stream.only} AND {tracing.to_hold(evidence(conn, alert), restart)}"
    return replace(snapshot, newest=until), replace(stream, only=only, startup=None, reasons=None)


def whole(conn: Connection, stop: Alert) -> tuple[Snapshot, Stream]:
    """All that the stopped stream has made, before the stop and since, without its start-up items."""
    return _stream(conn, stop, snapshots.latest(conn))


def held_totals(conn: Connection, alert: Alert) -> Made | None:
    """What the parts to hold add up to."""
    if (found := held(conn, alert)) is None:
        return None
    start = to_micros(evidence(conn, alert).start[0])
    pages = windows.pages(conn, replace(found[0], per_unit=None), found[1], start)
    return sum(map(Made.of, pages), Made())


def end_of_hold(conn: Connection, stop: Alert, snapshot: Snapshot) -> tuple[Restart | None, int]:
    """The restart, and the latest time that a row to hold can have."""
    last = alerts.steps(conn, stop.id)[-1]  # of a released stop, this is the release or its latest correction
    if last.restart is None:
        return None, snapshot.newest
    return last.restart, max(to_micros(last.restart.at), snapshots.at_entry(conn, last.entry).newest)


def withdrawn(conn: Connection, alert: Alert) -> list[Withdrawal]:
    """The voids and corrections that have taken rows from a stop's evidence since."""
    result = alert.evidence
    if result is None or result.containment is None:
        return []
    snapshot, stream = _stream(conn, alert, None)
    if not stream.machine_ids or not any(ledger.entries(conn, ["void"], after=snapshot.entry, last=1)):
        return []
    found = evidence(conn, alert)
    start = found.start[0] if result.stretch else min(found.start[0], result.window_start or found.start[0])
    rows = f"i.at BETWEEN {to_micros(start)} AND {to_micros(found.end[0])} AND {snapshot.stands()}"
    return voids.since(conn, snapshot.entry, f"{rows} AND ({' OR '.join(stream.conditions())})")


def earliest_restart(conn: Connection, stop: Alert) -> datetime | None:
    """The first time by which all of a stop's evidence had been made."""
    snapshot, stream = _stream(conn, stop, None)
    return tracing.made_by(conn, snapshot, stream, evidence(conn, stop))


def evidence(conn: Connection, stop: Alert) -> tracing.Evidence:
    """From where containment begins to the end of the window, or of the bad run that the stretch begins."""
    result, inputs = stop.evidence, _decision(conn, stop).inputs
    assert result is not None and result.containment is not None and inputs is not None
    start = result.containment.position
    whole_day = inputs.method > 1  # a stop of method 1 keeps the list of parts that was acted on
    if (stretch := result.stretch) is None:
        return tracing.Evidence(start, (result.window_end or start[0], inputs.row), inputs.row, whole_day)
    # A stretch ends as soon as it justifies the stop, but the decision may have seen the fault go on. The run
    # ends where defects are furthest in excess of the threshold, so a stray later defect does not prolong it.
    end = stretch.end, stretch.last_row
    rows = windows.period(conn, *_stream(conn, stop, None), to_micros(stretch.end))
    later = (rows.at > to_micros(stretch.end)) | (rows.id > stretch.last_row)
    excess = np.cumsum((rows.defects - result.threshold * rows.inspected) * later)
    if excess.max(initial=0) > 0:
        end = rows.position(int(excess.argmax()))
    return tracing.Evidence(start, end, inputs.row, whole_day)


def _decision(conn: Connection, stop: Alert) -> Decision:
    decision = decisions.get(conn, stop.decision or 0)
    assert decision is not None
    return decision


def _stream(conn: Connection, stop: Alert, snapshot: Snapshot | None) -> tuple[Snapshot, Stream]:
    """The stopped machine's rows under all its names, in `snapshot` or else as the stop's decision saw them.

    The stream is not the monitor's own, which would be empty once the machine is retired.
    """
    assert stop.key is not None and stop.evidence is not None
    decision = _decision(conn, stop)
    selection = selection_of(conn, decision, snapshot)
    names = roster.at_entry(conn, selection.snapshot.entry)
    renamed = replace(selection.snapshot, roster=names)
    streams = snapshots.streams(conn, renamed, selection.monitor.source, stop.evidence.by_part)
    stream = monitored.stream(conn, renamed, streams, names.current(stop.key), selection.monitor.reasons)
    if (
        decision.inputs
        and stream.labelled
        and label_values.last_fill(conn, renamed.entry) > decision.inputs.entry
    ):
        # Rows that were held for lacking a label stay held when they are given one.
        then = label_values.LabelIndex(conn, decision.inputs.entry).narrowed(stream, stop.key).labelled
        stream = replace(
            stream, labelled=f"({stream.labelled} OR (i.id + 0 <= {decision.inputs.row} AND {then}))"
        )
    startup = selection.stream(stop.key.pooled).startup  # start-up scrap is held, but prolongs no bad run
    return renamed, replace(stream, startup=startup)
