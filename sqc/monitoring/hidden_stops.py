"""Whether the defects that a monitor with `reasons` leaves out would stop a stream, if they counted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sqc.model import Arrivals, Cause, Flag, MachineResult, StreamKey, Trail, Window
from sqc.monitoring import rules
from sqc.settings import Monitor


def marked(monitor: Monitor, windows: Sequence[Window], results: Sequence[MachineResult]) -> list[Window]:
    """The streams' windows, with `would_stop` set in their arrivals.

    A machine's tally knows neither the order of its defects nor their part or label values. The rule does.
    """
    arrivals = {window.key.whole: window.arrivals for window in windows if window.arrivals}
    hiding: dict[StreamKey, set[Cause]] = {machine: set() for machine in arrivals}
    if any(one.untyped for one in arrivals.values()):
        at_worst = [_at_worst(window, arrivals.get(window.key.whole)) for window in windows]
        for own, worst, verdict in zip(results, at_worst, rules.of(monitor).judge(at_worst), strict=True):
            if verdict.signal and own.state != "stop" and worst.trail and worst.trail.fresh.any():
                hiding[own.key.whole].add("unknown_type")
    for window in windows:
        # The first test may have failed in a harmless way, so that this one alone shows the defect.
        if window.arrivals and monitor.threshold_for(window.key) == 0:
            hiding[window.key.whole].add("retest")
    return [
        replace(window, arrivals=_with_marks(window.arrivals, hiding[window.key.whole]))
        if window.arrivals
        else window
        for window in windows
    ]


def _at_worst(window: Window, arrivals: Arrivals | None) -> Window:
    """The window with its defects of unknown type counted. Only the new ones can signal."""
    if arrivals is None:
        return replace(window, trail=None)
    rows = window.rows[(window.rows.flags & Flag.HISTORY) == 0]
    untyped = np.array([arrivals.untyped.get(row, 0) for row in rows.id.tolist()], np.int64)
    rows = replace(rows, defects=rows.defects + untyped)
    return replace(window, rows=rows, trail=Trail(rows, (untyped > 0) & (rows.id > arrivals.seen_row)))


def _with_marks(arrivals: Arrivals, causes: set[Cause]) -> Arrivals:
    left_out = [
        each.model_copy(update={"would_stop": 1}) if each.cause in causes and each.defects else each
        for each in arrivals.left_out
    ]
    return replace(arrivals, left_out=left_out)
