"""Method 3: it stops as method 2 does, but advises in a step of its own, at a cost that follows the line."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from sqc.model import MachineResult, Result, Window
from sqc.monitoring.methods import method_1, method_2
from sqc.settings import Monitor

MOST_IN_FULL = 30  # machines on one part that are all compared with each other; more are compared in groups
_ADVICE = ("test", "comparisons", "pairs_tested", "together", "group_size", "machines")


def decide(
    monitor: Monitor, windows: Sequence[Window], stale_before: datetime | None, advise: bool
) -> Result:
    result = method_2.decide(monitor, windows, stale_before, False)
    return with_advice(monitor, windows, result) if advise else result


def with_advice(
    monitor: Monitor, windows: Sequence[Window], result: Result, earlier: Result | None = None
) -> Result:
    """Add the exact test and the comparisons, which take each machine's label values together.

    `earlier` is a result on the same stored rows. Its advice stands, if the windows have not moved on.
    """

    def is_compared(own: MachineResult) -> bool:
        return not monitor.by and own.by_part == monitor.by_part

    if earlier and list(map(_basis, earlier.machines)) == list(map(_basis, result.machines)):
        advice = result.model_copy(update={name: getattr(earlier, name) for name in _ADVICE})
    else:
        own_stops = (r for r in result.machines if r.state == "stop" and (monitor.by or is_compared(r)))
        stopped = {stop.key.pooled for stop in own_stops}
        running = (window for window in windows if window.key in stopped or not window.is_finished)
        judged = [replace(window, trail=None, held=window.key in stopped) for window in running]
        advice = method_1.decide(monitor, judged, None, True, wander=True, most_in_full=MOST_IN_FULL)
    found = {own.key: {"worse_than": own.worse_than, "peers": own.peers} for own in advice.machines}
    machines = [
        own.model_copy(update=found.get(own.key)) if is_compared(own) else own for own in result.machines
    ]
    warns = result.outcome == "ok" and advice.test and advice.test.deciding_pvalue <= monitor.alpha
    return advice.model_copy(update={"machines": machines, "outcome": "warning" if warns else result.outcome})


def _basis(own: MachineResult) -> tuple[object, ...]:
    """What the advice on a stream rests on, besides the stored rows."""
    return own.machine, own.part, own.span, own.inspected, own.signal, own.held
