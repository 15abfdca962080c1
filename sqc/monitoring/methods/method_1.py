"""Method 1. It is released, so it must give the same answers for ever."""

import math
from collections.abc import Sequence
from datetime import datetime

from sqc import stats
from sqc.model import LineTest, MachineResult, Outcome, Result, Window, from_micros
from sqc.monitoring import line_warning, rules, spread
from sqc.monitoring.comparisons import Findings, compare
from sqc.monitoring.state import machine_state
from sqc.settings import Monitor


def decide(
    monitor: Monitor,
    windows: Sequence[Window],
    stale_before: datetime | None,
    advise: bool,
    wander: bool = False,
    most_in_full: int | None = None,
) -> Result:
    """The last two are for later methods: advice that allows for wander, and comparisons in groups."""
    # History alone stops nothing, under any rule. A trail never holds it.
    verdicts = [
        rules.Verdict(verdict.lower_limit) if window.only_history and window.trail is None else verdict
        for window, verdict in zip(windows, rules.of(monitor).judge(windows), strict=True)
    ]
    spreads = spread.of_line(monitor, windows, [v.signal for v in verdicts]) if wander and advise else None
    findings = Findings()
    if advise:
        findings = compare(windows, monitor.lag, monitor.alpha, spreads=spreads, most_in_full=most_in_full)
    machines = [
        MachineResult(
            **window.key.fields,
            **window.rows.counts,
            per_unit=monitor.per_unit,
            lower_limit=verdict.lower_limit,
            threshold=monitor.threshold_for(window.key),
            state=machine_state(
                verdict.signal or window.held, bool(window.rows), window.newest, stale_before
            ),
            standard=monitor.standard_for(window.key),
            by_part=monitor.by_part,
            signal=verdict.signal,
            held=window.held,
            window_start=from_micros(window.rows.at[0]) if len(window.rows) else None,
            window_end=from_micros(window.rows.at[-1]) if len(window.rows) else None,
            newest=window.newest,
            stretch=verdict.stretch,
            containment=verdict.containment,
            restarted_at=window.restarted_at,
            worse_than=len(findings.better[index]),
            peers=findings.peers[index],
        )
        for index, (window, verdict) in enumerate(zip(windows, verdicts, strict=True))
    ]
    test = _line_test(machines) if advise else None
    if test and spreads:
        test = line_warning.allowing_for_spread(test, machines, [own.whole for own in spreads], monitor.alpha)
    return Result(
        rule=monitor.rule,
        outcome=_outcome(machines, test is not None and test.deciding_pvalue <= monitor.alpha),
        alpha=monitor.alpha,
        test=test,
        machines=machines,
        comparisons=findings.comparisons,
        pairs_tested=findings.pairs_tested,
        together=findings.together,
        group_size=findings.group_size,
    )


def _line_test(machines: list[MachineResult]) -> LineTest | None:
    if not (judged := [machine for machine in machines if machine.inspected]):
        return None
    test = stats.standard_test(
        [m.defects for m in judged],
        [m.inspected for m in judged],
        [m.standard for m in judged],
        per_unit=judged[0].per_unit,
    )
    statistic = test.statistic if math.isfinite(test.statistic) else None
    return LineTest(statistic=statistic, pvalue=test.pvalue, pvalue_bounds=test.pvalue_bounds)


def _outcome(machines: list[MachineResult], rejected: bool) -> Outcome:
    states = {machine.state for machine in machines}
    if "stop" in states:
        return "stop"
    if "ok" not in states:
        return "no_data"
    return "warning" if rejected else "ok"
