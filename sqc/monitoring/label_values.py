"""Judging a machine's label values apart, for a monitor with `by`."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby

from sqc.model import MachineResult, Result, Window
from sqc.model.labelling import MOST_SHOWN
from sqc.monitoring.methods import method_1
from sqc.settings import Monitor

MOST_STOPS = 20  # of one machine's values at a time. With more, the machine is stopped as a whole.


def streams(windows: Sequence[Window]) -> list[Window]:
    """The values' windows in place of each machine's. What is the whole machine's goes with the latest."""
    found = []
    for window in windows:
        if not window.values:
            found.append(window if window.values is None else replace(window, trail=None))
            continue
        latest = max(window.values, key=lambda own: (*own.rows.at[-1:].tolist(), *own.rows.id[-1:].tolist()))
        shared = replace(latest, arrivals=window.arrivals, whole=window.whole, unlisted=window.unlisted)
        found += [
            replace(shared if own is latest else own, paused_until=window.paused_until)
            for own in window.values
        ]
    return found


def with_advice(monitor: Monitor, windows: Sequence[Window], result: Result) -> Result:
    """Add the exact test and the comparisons, which take each machine's values together."""
    stopped = {own.key.pooled for own in result.machines if own.state == "stop"}
    pooled = [replace(window, trail=None, held=window.key in stopped) for window in windows]
    advice = method_1.decide(monitor, pooled, None, True, wander=True)
    warns = result.outcome == "ok" and advice.test and advice.test.deciding_pvalue <= monitor.alpha
    outcome = "warning" if warns else result.outcome
    return advice.model_copy(update={"machines": result.machines, "outcome": outcome})


def with_few_stops(results: list[MachineResult]) -> list[MachineResult]:
    """The results, with one stop of the whole machine where too many of its values would be stopped."""
    found = []
    for machine, group in groupby(results, lambda result: result.key.whole):
        own = list(group)
        new = [result for result in own if result.signal and not result.held]
        if any(not result.labels for result in new):  # it is stopped as a whole anyway
            found += [r for r in own if len(new) <= MOST_STOPS or not (r.labels and r.signal)]
            continue
        if not new or sum(result.state == "stop" for result in own) <= MOST_STOPS:
            found += own
            continue
        first = min(new, key=lambda result: result.containment.position if result.containment else ())
        carrier = next((result for result in new if result.tally), first)
        whole = {
            **machine.fields,
            **{
                name: sum(getattr(result.counts, name) for result in new) for name in ("inspected", "defects")
            },
            **{"labels": {}, "by_part": False, "stretch": None},
            **{"tally": carrier.tally, "unjudged": carrier.unjudged},
            "window_end": max(filter(None, (r.stretch.end if r.stretch else r.window_end for r in new))),
        }
        found += [first.model_copy(update=whole), *(r for r in own if r.held or not r.signal)]
    return found


def worth_showing(results: list[MachineResult], silence: timedelta | None) -> list[MachineResult]:
    """Leave out all but a machine's latest values, and those last made a `silence` before its latest."""
    found = []
    for _, group in groupby(results, lambda result: result.key.whole):
        own = list(group)
        ends = sorted(
            ((r.window_end, n) for n, r in enumerate(own) if r.labels and r.window_end), reverse=True
        )
        hidden = {
            n for rank, (end, n) in enumerate(ends) if rank >= MOST_SHOWN or _is_old(end, ends[0][0], silence)
        }
        # With no rows and no restart to wait on, a value came only with late or voided rows.
        hidden |= {n for n, r in enumerate(own) if ends and r.labels and not (r.inspected or r.restarted_at)}
        found += [
            r for n, r in enumerate(own) if n not in hidden or r.signal or r.tally or _is_stopped(r, own)
        ]
    return found


def _is_old(end: datetime, latest: datetime, silence: timedelta | None) -> bool:
    return silence is not None and latest - end > silence


def _is_stopped(result: MachineResult, machine: list[MachineResult]) -> bool:
    """Whether it is held by a stop of its own, and not just with the whole machine."""
    return result.held and not all(other.held for other in machine)
