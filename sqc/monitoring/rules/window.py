"""The window rule: each machine's latest items are judged, at a confidence that holds for all at once."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sqc import stats
from sqc.errors import UsageError
from sqc.model import Bools, Containment, Ints, StreamKey, Window
from sqc.model.mixed_parts import rates
from sqc.monitoring.rules import WHOLE_SHARE, Forecast, Rule, Scenario, Verdict
from sqc.text import decision_text

_ADJUSTMENTS = {"sidak": "Šidák", "bonferroni": "Bonferroni"}
_MARGIN = 1.001  # slack for rounding, so that `may_stop` never skips a look at which `judge` would stop


class WindowRule(Rule):
    explanation = (
        "takes the limit from each machine's latest items, at a confidence that holds for all machines at "
        "once. Its α is the chance of a false stop in one evaluation."
    )
    own_settings = ("window", "alpha", "adjustment")

    def judge(self, windows: Sequence[Window]) -> list[Verdict]:
        verdicts = [Verdict(None)] * len(windows)
        if judged := {index: window for index, window in enumerate(windows) if window.rows.inspected.any()}:
            unlisted = sum(window.unlisted for window in windows)
            limits = stats.simultaneous_limits(
                [int(window.rows.defects.sum()) for window in judged.values()] + [0] * unlisted,
                [int(window.rows.inspected.sum()) for window in judged.values()] + [1] * unlisted,
                confidence=1 - self.monitor.alpha,
                adjustment=self.monitor.adjustment,
                per_unit=self.monitor.per_unit,
            )
            for (index, window), limit in zip(
                judged.items(), limits.lower[: len(judged)].tolist(), strict=True
            ):
                signal = limit > self.monitor.threshold_for(window.key)
                verdicts[index] = Verdict(
                    limit, signal, None, Containment.at(window.rows, 0) if signal else None
                )
        return verdicts

    def judge_whole(self, whole: Window, machines: int) -> Verdict:
        """The parts have all of α, so the whole machines share a further hundredth of it."""
        rows, error = whole.rows, self.monitor.alpha * WHOLE_SHARE / max(machines, 1)
        parts = {whole.part_names.get(part) for part in np.unique(rows.part).tolist()}
        if len(parts) < 2 and not (self.monitor.by and parts):
            return Verdict(None)  # the one part's own window holds all these rows
        defects = int(rows.defects.sum())
        expected = rows.inspected @ rates(rows, whole.part_names, self.monitor.threshold_for)
        if stats.expected_count_tail(defects, expected) >= error:
            return Verdict(None)
        limit = float(special.gammaincinv(defects, error) / rows.inspected.sum())
        return Verdict(limit, True, None, Containment.at(rows, 0))

    def describe_whole(self) -> str:
        return (
            "Its parts were judged together, against their mean threshold. With that test, the chance of a "
            f"false stop in one evaluation is at most {self.monitor.alpha * (1 + WHOLE_SHARE):g}."
        )

    def may_stop_whole(self, defects: Ints, expected: NDArray[np.float64]) -> Bools:
        return stats.expected_count_tail(defects, expected / _MARGIN) <= self.monitor.alpha * WHOLE_SHARE

    def describe(self) -> str:
        monitor = self.monitor
        return (
            f"window rule on {decision_text.window(monitor)}, "
            f"α = {monitor.alpha:g} ({_ADJUSTMENTS[monitor.adjustment]})"
        )

    def brief(self) -> str:
        return f"{decision_text.window(self.monitor)} at α = {self.monitor.alpha:g}"

    def may_stop(self, looks: int, counts: Iterable[tuple[StreamKey, Ints, Ints]]) -> Bools:
        monitor, machines, least = self.monitor, np.zeros(looks, np.int64), np.full(looks, np.inf)
        for key, defects, items in counts:
            machines += items > 0
            if (some := defects > 0).any():
                tail = stats.law(monitor.per_unit).upper_tail(
                    defects[some], items[some], monitor.threshold_for(key)
                )
                least[some] = np.minimum(least[some], tail)
        sharing, which = np.unique(np.maximum(machines, 1), return_inverse=True)
        errors = np.array([_error(monitor.alpha, monitor.adjustment, n) for n in sharing.tolist()])
        return np.asarray(least <= errors[which] * _MARGIN)

    def forecast(self, scenario: Scenario) -> Forecast:
        monitor, size, per_hour = self.monitor, self.monitor.window, scenario.per_hour
        if per_hour is None:
            raise UsageError(
                "The window rule's false stops depend on the items between looks. Give --per-hour."
            )
        items = size if isinstance(size, int) else max(round(per_hour * (size / timedelta(hours=1))), 1)
        line = scenario.machines, per_hour * scenario.look_hours, scenario.lot_size, scenario.threshold
        plan = stats.plan_window(
            scenario.standard,
            items,
            monitor.alpha,
            *line,
            monitor.adjustment,
            scenario.rises,
            per_unit=monitor.per_unit,
        )
        return Forecast(plan, window=items)


@cache
def _error(alpha: float, adjustment: Literal["sidak", "bonferroni"], machines: int) -> float:
    """The share of α that each of so many machines gets."""
    return stats.simultaneous_limits([0] * machines, [1] * machines, 1 - alpha, adjustment=adjustment).error
