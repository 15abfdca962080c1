"""Windows and settings to a result. No clock and no I/O, so a backtest predicts and a replay proves."""

from collections.abc import Sequence
from datetime import datetime

from sqc.model import Result, StreamKey, Window
from sqc.monitoring import methods
from sqc.monitoring.rules.sequential import SequentialRule
from sqc.settings import Monitor

__all__ = ["METHOD", "decide", "reach"]

METHOD = max(methods.METHODS)  # the one that makes new decisions


def decide(
    monitor: Monitor, windows: Sequence[Window], stale_before: datetime | None = None, advise: bool = True
) -> Result:
    """Judge each window by today's method, then test the line and compare its machines.

    Without `advise` the exact test and the comparisons are left out. Neither can stop a machine.
    """
    return methods.numbered(METHOD).decide(monitor, windows, stale_before, advise)


def reach(monitor: Monitor, part: str | None) -> int:
    """How many items on each side of a new row the sequential rule needs."""
    return SequentialRule(monitor).reach(StreamKey("", part))
