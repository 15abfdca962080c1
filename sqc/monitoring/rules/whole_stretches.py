"""The sequential rule for a whole machine: stretches of all its parts, against the defects they expect."""

import numpy as np

from sqc import stats
from sqc.model import Containment, Ints, Stretch, Window, from_micros
from sqc.model.mixed_parts import MOST_ROWS, rates
from sqc.monitoring.rules import WHOLE_SHARE, Verdict
from sqc.settings import Monitor


def verdict(monitor: Monitor, whole: Window) -> Verdict:
    trail = whole.trail
    if trail is None or not trail.rows.defects.any():
        return Verdict(None)
    rows = trail.rows
    firsts = rows.lot_starts()
    ends = np.append(firsts[1:], len(rows))
    expected = rows.inspected * rates(rows, whole.part_names, monitor.threshold_for)
    voided = trail.fresh & (rows.inspected == 0)
    stored_before = np.append(0, np.cumsum(~voided))
    found = stats.expected_count_signal(
        np.add.reduceat(rows.defects, firsts),
        np.add.reduceat(rows.inspected, firsts),
        np.add.reduceat(expected, firsts),
        monitor.false_stop_every / WHOLE_SHARE,
        np.logical_or.reduceat(trail.fresh, firsts),
        earliest=np.searchsorted(stored_before[firsts], stored_before[ends] - MOST_ROWS),
    )
    if found is None:
        return Verdict(None)

    def with_items(lot: int) -> Ints:
        own = np.arange(firsts[lot], ends[lot])
        return own[rows.inspected[own] > 0]

    first, last = with_items(found.start)[0], with_items(found.end)[-1]
    stretch = Stretch(
        start=from_micros(rows.at[first]),
        end=from_micros(rows.at[last]),
        first_row=int(rows.id[first]),
        last_row=int(rows.id[last]),
        inspected=found.inspected,
        defects=found.defects,
        lower_limit=found.lower_limit,
    )
    return Verdict(found.lower_limit, True, stretch, Containment.at(rows, with_items(found.containment)[0]))
