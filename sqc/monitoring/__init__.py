"""Decides from windows and settings alone. With no clock or I/O, backtests and replays match live runs."""

from collections.abc import Sequence
from datetime import datetime

from sqc.model import Result, StreamKey, Window
from sqc.monitoring import methods
from sqc.monitoring.rules.sequential import StretchRule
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
    return StretchRule(monitor).reach(StreamKey("", part))
