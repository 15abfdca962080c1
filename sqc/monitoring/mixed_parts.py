"""Judging a machine as a whole, where a standard by part leaves each part too few items to show a fault."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sqc.model import MachineResult, Rows, StreamKey, Trail, Window, from_micros
from sqc.model.mixed_parts import emptied, rates
from sqc.monitoring import rules
from sqc.settings import Monitor


def for_parts(monitor: Monitor) -> Monitor:
    """The monitor with the false stops that are left for the parts, once the whole machine has its share."""
    if not monitor.by_part:
        return monitor
    budget = min(math.ceil(monitor.false_stop_every / (1 - rules.WHOLE_SHARE)), 10**18)
    return monitor.model_copy(update={"false_stop_every": budget})


def with_whole_machines(
    monitor: Monitor, windows: Sequence[Window], parts: list[MachineResult]
) -> list[MachineResult]:
    """The results, with each machine that signals as a whole, and has no part stopped, before its parts."""
    stopped = {result.key.whole for result in parts if result.state == "stop"}
    running = len({window.key.whole for window in windows if len(window.rows)})
    found: dict[StreamKey, MachineResult] = {}
    for window in windows:
        whole = window.whole
        if whole and whole.key not in stopped and (result := _stop(monitor, whole, running)):
            found[result.key] = result
    listed = []
    for result in parts:
        listed += [found.pop(result.key.whole), result] if result.key.whole in found else [result]
    return listed


def _stop(monitor: Monitor, whole: Window, machines: int) -> MachineResult | None:
    def judged(rows: Rows) -> Rows:
        """A part with a threshold of 0 stops on its own first defect, so its rows are left to it."""
        return emptied(rows, rates(rows, whole.part_names, monitor.threshold_for) == 0)

    rows, trail = judged(whole.rows), whole.trail and Trail(judged(whole.trail.rows), whole.trail.fresh)
    rows = evidence = rows[rows.inspected > 0]
    verdict = rules.of(monitor).judge_whole(replace(whole, rows=rows, trail=trail), machines)
    if not verdict.signal:
        return None
    assert verdict.lower_limit is not None
    if trail and verdict.stretch:
        first, last = np.flatnonzero(
            np.isin(trail.rows.id, [verdict.stretch.first_row, verdict.stretch.last_row])
        )[[0, -1]]
        evidence = trail.rows[first : last + 1]

    def mean(rate_for: Callable[[str | None], float]) -> float:
        total = math.fsum(evidence.inspected * rates(evidence, whole.part_names, rate_for))
        return float(f"{total / evidence.inspected.sum():.12g}")  # the mean of equal rates is that rate

    threshold = mean(monitor.threshold_for)
    return MachineResult(
        **whole.key.fields,
        **rows.counts,
        lower_limit=max(verdict.lower_limit, math.nextafter(threshold, 1)),
        threshold=threshold,
        state="stop",
        standard=mean(monitor.standard_for),
        signal=True,
        window_start=from_micros(rows.at[0]) if len(rows) else None,
        window_end=from_micros(rows.at[-1]) if len(rows) else None,
        newest=whole.newest,
        stretch=verdict.stretch,
        containment=verdict.containment,
        restarted_at=whole.restarted_at,
        paused_until=whole.paused_until,
    )
