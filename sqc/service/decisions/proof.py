"""The proof of a repair: whether the items since a restart show a defect rate below the standard."""

import math
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from sqc import stats
from sqc.model import Proof, Rows, StreamKey
from sqc.monitoring import spread
from sqc.store.rows import windows
from sqc.store.rows.snapshots import Stream, made_after
from sqc.store.selections.selection_1 import Selection

SHOWN_FOR = timedelta(days=30)
_CONFIDENCE = 0.95
_ROWS_FOR_SPREAD, _LOTS_FOR_SPREAD = 10_000, 200  # the most on each side of the restart
_ROWS_FOR_A_VALUE = 16_000  # of its machine, among which a label value's are sought
_FEWEST_LOTS = 3  # where lots wander, one or two may be good by luck, however large they are


class Progress(NamedTuple):
    proof: Proof
    rows: int  # how many of the first rows since the restart it rests on
    is_complete: bool  # those are as many as it takes in
    spread: spread.Spread  # the stream's ordinary one


def proof(selection: Selection, key: StreamKey, now: datetime) -> Proof | None:
    """Progress toward an upper limit below the standard, while the restart is still recent."""
    stream = selection.stream(key)
    if stream.restart is None or now - stream.restart.at > SHOWN_FOR:
        return None
    found = progress(selection, stream, selection.monitor.standard_for(key))
    return None if found.is_complete else found.proof


def progress(selection: Selection, stream: Stream, standard: float) -> Progress:
    """What the first rows since a stream's restart show."""
    assert stream.restart is not None
    most = max(10_000, min(math.ceil(20 / standard), 2_000_000) if standard else 0)
    rows, inspected, defects = windows.first_totals(selection.conn, selection.snapshot, stream, most)
    since = _latest(selection, stream)
    own = _spread(selection, stream, since)
    worth, lots_needed, per_unit = 1.0, 0, selection.monitor.per_unit
    if own.wanders:
        worth = own.blocks.items_per_independent(1 - _CONFIDENCE)
        if rows == most:  # a proof takes more items here, so it is shown for longer
            most = min(round(most * worth), 2_000_000)
            rows, inspected, defects = windows.first_totals(selection.conn, selection.snapshot, stream, most)
        limit = stats.wandering_upper_limit(defects, inspected, own.blocks, _CONFIDENCE, per_unit=per_unit)
        needed = stats.wandering_clean_items_needed(
            standard, own.blocks, _CONFIDENCE, defects, inspected, per_unit=per_unit
        )
        if needed is not None and 0 < (lots := len(since.lot_starts())) < min(inspected, _FEWEST_LOTS):
            lots_needed = _FEWEST_LOTS - lots
            needed = max(needed, lots_needed * inspected // lots)
    else:
        limit = float(stats.law(per_unit).upper_limit(defects, inspected, 0.05))
        needed = stats.clean_items_needed(standard, _CONFIDENCE, defects, inspected, per_unit=per_unit)
    found = Proof(
        since=stream.restart.at,
        inspected=inspected,
        defects=defects,
        upper_limit=limit if math.isfinite(limit) else None,
        clean_items_needed=needed,
        standard=standard,
        basis=own.basis,
        items_per_independent=worth,
        lots_needed=lots_needed,
    )
    return Progress(found, rows, rows == most, own)


def _spread(selection: Selection, stream: Stream, since: Rows) -> spread.Spread:
    """The spread before the stop or since the restart. They are kept apart, as a repair changes the rate."""
    before = _latest(selection, replace(stream, restart=None, only=f"NOT {made_after(stream.restart)}"))
    # Rows with only a date, or from a clock that runs ahead, may carry a time later than the restart's.
    restarts = [
        *selection.restarts(stream)[:-1],
        *([before.position(-1)[0] + timedelta(1)] if before else []),
    ]
    ordinary = spread.without_faults(before, restarts, selection.monitor.threshold_for(stream.key))
    both = spread.measure(ordinary), spread.measure(since)
    return max(both, key=lambda one: (one.wanders, one.basis != "assumed", one.blocks.inflation))


def _latest(selection: Selection, stream: Stream) -> Rows:
    start = -windows.UNLIMITED
    if stream.labelled:  # a rare value's rows would be sought through all of history
        machine = replace(stream, labelled=None)
        start = windows.time_of_latest(selection.conn, selection.snapshot, machine, _ROWS_FOR_A_VALUE)
    read = selection.conn, selection.snapshot, stream, start
    rows = windows.latest(*read, _LOTS_FOR_SPREAD)
    if len(rows) < _LOTS_FOR_SPREAD or rows.inspected.mean() >= _ROWS_FOR_SPREAD / _LOTS_FOR_SPREAD:
        return rows
    return windows.latest(*read, round(_ROWS_FOR_SPREAD / rows.inspected.mean()))
