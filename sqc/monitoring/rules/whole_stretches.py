"""The sequential rule for a whole machine: stretches of all its parts, against the defects they expect."""

import numpy as np

from sqc import stats
from sqc.model import Containment, Ints, Stretch, Window, from_micros
from sqc.model.mixed_parts import MOST_ROWS, emptied, rates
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
    earliest = np.searchsorted(stored_before[firsts], stored_before[ends] - MOST_ROWS)
    allowance, fresh = monitor.allowance_of_machine(whole.key), trail.fresh
    if trail.left_out is not None:
        # The trail holds only what a stretch of all the rows can reach, so none may reach further.
        expected_before, reach = np.append(0, np.cumsum(expected)), stats.expected_count_reach(allowance)
        in_reach = np.searchsorted(expected_before[firsts], expected_before[ends] - reach)
        earliest, rows = np.maximum(earliest, in_reach), emptied(rows, trail.left_out)
        expected, fresh = expected * ~trail.left_out, fresh & ~trail.left_out
    found = stats.expected_count_signal(
        np.add.reduceat(rows.defects, firsts),
        np.add.reduceat(rows.inspected, firsts),
        np.add.reduceat(expected, firsts),
        monitor.false_stop_every / WHOLE_SHARE,
        np.logical_or.reduceat(fresh, firsts),
        allowance=allowance,
        earliest=earliest,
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
        set_aside=allowance,
    )
    return Verdict(found.lower_limit, True, stretch, Containment.at(rows, with_items(found.containment)[0]))
