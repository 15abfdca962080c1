"""Judging a machine as a whole, where its parts or label values each have too few items to show a fault."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from sqc.model import Bools, MachineResult, Rows, StreamKey, Trail, Window, from_micros
from sqc.model.mixed_parts import emptied, rates
from sqc.monitoring import rules
from sqc.settings import Monitor


def for_parts(monitor: Monitor) -> Monitor:
    """The monitor with the false stops that are left for the parts, once the whole machine has its share."""
    if not (monitor.by_part or monitor.by):
        return monitor
    budget = min(math.ceil(monitor.false_stop_every / (1 - rules.WHOLE_SHARE)), 10**18)
    return monitor.model_copy(update={"false_stop_every": budget})


def with_whole_machines(
    monitor: Monitor, windows: Sequence[Window], parts: list[MachineResult]
) -> list[MachineResult]:
    """The results, with each machine that signals as a whole, and is not held, before its parts."""
    held = {result.key.whole for result in parts if result.held}
    signals = {result.key for result in parts if result.signal}
    running = len({window.key.whole for window in windows if len(window.rows)})
    found: dict[StreamKey, MachineResult] = {}
    for window in windows:
        if (whole := window.whole) is None or whole.key in held:
            continue
        stop = _stop(monitor, whole, running)
        # A part's own stop deals with its defects, so the other parts must signal without them too.
        # That second test alone would spend false stops beyond the budget.
        if stop and (apart := [one for one in windows if one.key in signals and one.key.whole == whole.key]):
            stop = _stop(monitor, whole, running, apart)
        if stop:
            found[stop.key] = stop
    listed = []
    for result in parts:
        if stop := found.pop(result.key.whole, None):
            listed.append(_holding_too(stop, result) if result.key == stop.key else stop)
        listed.append(result)
    return listed


def _holding_too(whole: MachineResult, no_part: MachineResult) -> MachineResult:
    """The rows with no part have the whole machine's name, so its stop holds what theirs would have held."""
    holds = (result.containment for result in (whole, no_part) if result.containment)
    earlier = min(holds, key=lambda hold: hold.position)
    return whole.model_copy(update={"containment": earlier})


def _stop(
    monitor: Monitor, whole: Window, machines: int, apart: Collection[Window] = ()
) -> MachineResult | None:
    """The whole machine's result if it signals, without the rows of the streams in `apart`."""

    def judged(rows: Rows) -> Rows:
        """A part with a threshold of 0 stops on its own first defect, so its rows are left to it."""
        return emptied(rows, rates(rows, whole.part_names, monitor.threshold_for) == 0)

    def left_out(rows: Rows) -> Bools:
        if monitor.by:
            return np.isin(rows.id, Rows.join([(one.trail or one).rows for one in apart]).id)
        parts = {one.part for one in apart}
        return np.isin(
            rows.part, [n for n in np.unique(rows.part).tolist() if whole.part_names.get(n) in parts]
        )

    rows, trail = judged(whole.rows), whole.trail
    if trail:
        trail = Trail(judged(trail.rows), trail.fresh, left_out=left_out(trail.rows) if apart else None)
    rows = evidence = rows[(rows.inspected > 0) & ~left_out(rows)]
    verdict = rules.of(monitor).judge_whole(replace(whole, rows=rows, trail=trail), machines)
    if not verdict.signal:
        return None
    assert verdict.lower_limit is not None
    if trail and verdict.stretch:
        first, last = np.flatnonzero(
            np.isin(trail.rows.id, [verdict.stretch.first_row, verdict.stretch.last_row])
        )[[0, -1]]
        evidence = emptied(trail.rows, left_out(trail.rows))[first : last + 1]

    def mean(rate_for: Callable[[str | None], float]) -> float:
        total = math.fsum(evidence.inspected * rates(evidence, whole.part_names, rate_for))
        return float(f"{total / evidence.inspected.sum():.12g}")  # the mean of equal rates is that rate

    threshold = mean(monitor.threshold_for)
    return MachineResult(
        **whole.key.fields,
        **rows.counts,
        per_unit=monitor.per_unit,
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
