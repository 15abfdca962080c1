"""The sequential rule: every stretch between two defects is judged, within a budget of false stops."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sqc import stats
from sqc.model import Containment, Ints, StreamKey, Stretch, Window, from_micros
from sqc.monitoring.rules import Forecast, Rule, Scenario, Verdict, whole_stretches
from sqc.names import one_line
from sqc.text import decision_text
from sqc.text.display import count, rate

_RATES_AT_ZERO_TOLERANCE = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1)


@lru_cache(maxsize=4096)
def _made_once(
    make: Callable[..., stats.SequentialRule], *given: object, **named: object
) -> stats.SequentialRule:
    """Spares checking a rule's arguments again for every stream."""
    return make(*given, **named)


class StretchRule(Rule):
    explanation = (
        "takes the limit from every stretch of items that begins and ends on a defect. Its confidence is set "
        "so that, for independent items at or below the threshold, false stops come no more often than "
        "stated, however often it looks."
    )
    own_settings = ("false_stop_every", "allowance", "ceiling")
    sends_warnings = False  # a warning's α is for one look, so warnings come far more often than stops

    def judge(self, windows: Sequence[Window]) -> list[Verdict]:
        return [self._verdict(window) for window in windows]

    def judge_whole(self, whole: Window, machines: int) -> Verdict:
        return whole_stretches.verdict(self.monitor, whole)

    def describe_whole(self) -> str:
        return "Its parts were judged together, against their mean threshold, on a hundredth of the budget."

    def describe(self) -> str:
        return (
            f"sequential rule, allowing one false stop in {count(self.monitor.false_stop_every, 'item')}"
            f"{self._for_bursts()}; "
            f"warnings from {decision_text.window(self.monitor)}, α = {self.monitor.alpha:g}"
        )

    def brief(self) -> str:
        return f"at most one false stop in {self.monitor.false_stop_every:,} items{self._for_bursts()}"

    def reach(self, key: StreamKey) -> int:
        return self._for(key).longest

    def forecast(self, scenario: Scenario) -> Forecast:
        standard, threshold, budget = scenario.standard, scenario.threshold, self.monitor.false_stop_every
        if standard == threshold == 0:
            return Forecast(_zero_tolerance(scenario.lot_size, stats.law(self.monitor.per_unit)))
        plan = stats.plan_sequential(
            *(standard, budget, scenario.lot_size, threshold, scenario.rises),
            allowance=scenario.allowance,
            ceiling=self.monitor.ceiling,
            per_unit=self.monitor.per_unit,
        )
        return Forecast(plan, budget if 0 < standard <= threshold else None)

    def _for(self, key: StreamKey) -> stats.SequentialRule:
        monitor = self.monitor
        return _made_once(
            stats.sequential_rule,
            monitor.threshold_for(key),
            monitor.false_stop_every,
            monitor.allowance_for(key),
            monitor.ceiling,
            per_unit=monitor.per_unit,
        )

    def _for_bursts(self) -> str:
        """The allowance and the ceiling, as the end of a description. Empty where there is neither."""
        allowance, ceiling, said = self.monitor.allowance, self.monitor.ceiling, []
        if isinstance(allowance, dict):
            each = ", ".join(f"{one_line(machine)} {defects:,}" for machine, defects in allowance.items())
            said.append(f"an allowance by machine ({each})")
        elif allowance:
            said.append(f"an allowance of {count(allowance, 'defect')}")
        if ceiling is not None:
            said.append(f"a ceiling of {rate(ceiling)}")
        return f", with {' and '.join(said)}" if said else ""

    def _verdict(self, window: Window) -> Verdict:
        quiet = Verdict(0.0 if len(window.rows) else None)
        trail = window.trail
        if trail and trail.known:
            return Verdict(trail.known.lower_limit, False, trail.known)
        if trail is None or not trail.rows.defects.any():
            return quiet
        rows = trail.rows
        firsts = rows.lot_starts()
        ends = np.append(firsts[1:], len(rows))
        rule = self._for(window.key)
        defects, inspected = np.add.reduceat(rows.defects, firsts), np.add.reduceat(rows.inspected, firsts)
        runs = None if trail.runs is None else trail.runs[firsts]
        scan = rule.scan(defects, inspected, np.logical_or.reduceat(trail.fresh, firsts), runs=runs)
        if scan.stretch is None and window.held:
            # A held machine has no new rows. Show the limit at its last defect, but do not signal again.
            last_defect = np.arange(len(firsts)) == np.flatnonzero(defects)[-1]
            scan = replace(
                rule.scan(defects, inspected, last_defect, runs=runs), signal=False, containment=None
            )
        if scan.stretch is None:
            return quiet

        def unvoided(lot: int) -> Ints:
            """A lot's rows, without the placeholders for voided ones."""
            own = np.arange(firsts[lot], ends[lot])
            return own[rows.inspected[own] > 0]

        first, last = unvoided(scan.stretch.start)[0], unvoided(scan.stretch.end)[-1]
        stretch = Stretch(
            start=from_micros(rows.at[first]),
            end=from_micros(rows.at[last]),
            first_row=int(rows.id[first]),
            last_row=int(rows.id[last]),
            inspected=scan.stretch.inspected,
            defects=scan.stretch.defects,
            lower_limit=scan.stretch.lower_limit,
            set_aside=scan.stretch.set_aside,
            ceiling=scan.stretch.ceiling,
        )
        containment = (
            None if scan.containment is None else Containment.at(rows, unvoided(scan.containment)[0])
        )
        return Verdict(stretch.lower_limit, scan.signal, stretch, containment)


def _zero_tolerance(lot_size: int, law: stats.Law) -> stats.Plan:
    """The first lot with a defect stops the machine, and a machine with no defects never stops."""
    delays = (
        stats.Delay(math.inf, rate, lot_size / float(law.upper_tail(1, lot_size, rate)), "exact", 0.0)
        for rate in _RATES_AT_ZERO_TOLERANCE
    )
    return stats.Plan(math.inf, "exact", 0.0, tuple(delays))
