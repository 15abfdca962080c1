"""Method 2: as method 1, but a machine is ok only if what it lately made was judged.

With `by` or a standard by part, each machine is also judged as a whole.
"""

from collections.abc import Sequence
from datetime import datetime

from sqc.model import Flag, MachineResult, Outcome, Result, StreamKey, Unjudged, Window
from sqc.monitoring import hidden_stops, label_values, mixed_parts, unjudged
from sqc.monitoring.methods import method_1
from sqc.monitoring.state import machine_state
from sqc.settings import Monitor


def decide(
    monitor: Monitor, windows: Sequence[Window], stale_before: datetime | None, advise: bool
) -> Result:
    pooled, windows = windows, label_values.streams(windows)
    for_streams = mixed_parts.for_parts(monitor)
    result = method_1.decide(for_streams, windows, stale_before, advise and not monitor.by, wander=True)
    if advise and monitor.by:
        result = label_values.with_advice(monitor, pooled, result)
    if monitor.reasons:
        windows = hidden_stops.marked(for_streams, windows, result.machines)
    assessments = {
        window.key: unjudged.assess(
            window.arrivals, monitor.threshold_for(window.key), window.rows.counts["inspected"]
        )
        for window in windows
        if window.arrivals is not None
    }
    blind: set[StreamKey] = {key.whole for key, found in assessments.items() if found.blind}
    machines = []
    for window, own in zip(windows, result.machines, strict=True):
        _, left_out, tally = assessments.get(window.key, (False, [], None))
        state = machine_state(
            own.state == "stop",
            bool(own.inspected),
            own.newest,
            stale_before,
            blind=window.key.whole in blind,
            paused=window.paused_until is not None,
        )
        known = {"since_row": window.since_row, "paused_until": window.paused_until, "labels": window.labels}
        # A name that only a stray rejected row has is no machine.
        if (
            state != "no_data"
            or own.newest
            or not left_out
            or window.key in map(StreamKey, monitor.named_machines)
        ):
            machines.append(
                own.model_copy(
                    update={"state": state, "unjudged": left_out + _history(window), "tally": tally, **known}
                )
            )
    if monitor.by_part or monitor.by:
        machines = mixed_parts.with_whole_machines(monitor, windows, machines)
    if monitor.by:
        machines = label_values.with_few_stops(machines)
    if any(window.values for window in pooled):
        machines = label_values.worth_showing(machines, monitor.silence if stale_before else None)
    machines = [own.model_copy(update={"reasons": list(monitor.reasons)}) for own in machines]
    return result.model_copy(update={"machines": machines, "outcome": _outcome(result.outcome, machines)})


def _history(window: Window) -> list[Unjudged]:
    """History is only listed, being left out on purpose. A rule with no trail judges it with newer rows."""
    rows = window.rows[(window.rows.flags & Flag.HISTORY) != 0]
    left_out = len(rows) and (window.trail is not None or window.only_history)
    return [Unjudged(cause="history", **rows.counts)] if left_out else []


def _outcome(so_far: Outcome, machines: list[MachineResult]) -> Outcome:
    states = {machine.state for machine in machines}
    return "stop" if "stop" in states else "not_judged" if "not_judged" in states else so_far
