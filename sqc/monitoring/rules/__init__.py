"""Stopping rules. A new one is a subclass of Rule in a module here, and a line in `sqc.registry.RULES`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqc import registry, stats
from sqc.errors import UsageError
from sqc.model import Bools, Containment, Ints, StreamKey, Stretch, Window
from sqc.settings import Monitor

WHOLE_SHARE = 0.01  # of the false stops, for the test of a machine's parts taken together


@dataclass(frozen=True)
class Verdict:
    """A rule's answer for one window. `signal` stops it, and needs `lower_limit` and `containment`."""

    lower_limit: float | None
    signal: bool = False
    stretch: Stretch | None = None
    containment: Containment | None = None


@dataclass(frozen=True)
class Scenario:
    """The line that `sqc plan` asks about. `per_hour` is one machine's items."""

    standard: float
    threshold: float
    rises: list[float]
    machines: int
    lot_size: int
    per_hour: float | None
    look_hours: float
    allowance: int = 0


class Forecast(NamedTuple):
    plan: stats.Plan
    budget: int | None = None  # the items per false stop that the rule promises
    window: int | None = None  # the items that each look judges


class Rule(ABC):
    """A monitor's way of deciding to stop. Once released, it gives the same verdicts for ever."""

    explanation: ClassVar[str]  # completes "The NAME rule ..." in an audit report's methods
    own_settings: ClassVar[tuple[str, ...]] = ()  # the options of `sqc plan` that only this rule takes
    sends_warnings: ClassVar[bool] = True  # whether channels with no `kinds` setting get its warnings

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor

    @abstractmethod
    def judge(self, windows: Sequence[Window]) -> list[Verdict]:
        """A verdict for each window, from the windows and the monitor alone."""

    @abstractmethod
    def describe(self) -> str:
        """The rule with its settings, for an auditor."""

    def brief(self) -> str:
        """Its settings in a few words, for a backtest's heading."""
        return self.describe()

    def reach(self, key: StreamKey) -> int | None:
        """How many items on each side of a new row `Window.trail` must hold. None asks for no trail.

        A rule with a trail judges each stream alone, and names the first stretch that signals
        however the rows are batched.
        """
        return None

    def may_stop(self, looks: int, counts: Iterable[tuple[StreamKey, Ints, Ints]]) -> Bools | None:
        """Mark the looks that could stop, so a backtest can skip the rest. None means that any could."""
        return None

    def judge_whole(self, whole: Window, machines: int) -> Verdict:
        """A verdict for all the parts of one of so many `machines`. By default, only parts are judged."""
        return Verdict(None)

    def describe_whole(self) -> str:
        """How `judge_whole` judges and what that risks, in a sentence for an auditor."""
        return "Its parts were judged together."

    def may_stop_whole(self, defects: Ints, expected: NDArray[np.float64]) -> Bools:
        """As `may_stop`, from the defects in a whole machine's window at each look and their expectation."""
        return defects > 0

    def forecast(self, scenario: Scenario) -> Forecast:
        raise UsageError(f"The {self.monitor.rule} rule cannot be planned. Try it with `sqc backtest`.")


def of(monitor: Monitor) -> Rule:
    rule: Rule = registry.load(registry.RULES[monitor.rule])(monitor)
    return rule
