"""Decides from windows and settings alone. With no clock or I/O, backtests and replays match live runs."""

from collections.abc import Callable, Sequence
from datetime import datetime

from sqc.model import Result, StreamKey, Window
from sqc.monitoring import methods
from sqc.monitoring.rules.sequential import StretchRule
from sqc.settings import Monitor

__all__ = ["METHOD", "decide", "reach"]

METHOD = max(methods.METHODS)  # the one that makes new decisions
# Up to this size the advice takes a fraction of a second, and is worth having in the stop's message.
_SMALL_LINE_MACHINES, _SMALL_LINE_ROWS = 30, 200_000


def decide(
    monitor: Monitor, windows: Sequence[Window], stale_before: datetime | None = None, advise: bool = True
) -> Result:
    """Judge each window by today's method, then test the line and compare its machines.

    Without `advise` the exact test and the comparisons are left out. Neither can stop a machine.
    """
    return methods.numbered(METHOD).decide(monitor, windows, stale_before, advise)


def decide_stops_first(
    monitor: Monitor,
    windows: Sequence[Window],
    stale_before: datetime | None,
    earlier: Result | None,
    on_failed_advice: Callable[[Exception], object],
) -> tuple[Result, bool]:
    """The result, and whether it has advice. A new stop goes without, on a large line or if that fails.

    `earlier` is a result with advice on the same stored rows, if there is one.
    """
    method = methods.numbered(METHOD)
    if method.with_advice is None:
        return decide(monitor, windows, stale_before), True
    result = decide(monitor, windows, stale_before, False)
    machines, rows = len({window.key.whole for window in windows}), sum(len(one.rows) for one in windows)
    if result.new_stops and (machines > _SMALL_LINE_MACHINES or rows > _SMALL_LINE_ROWS):
        return result, False
    try:
        return method.with_advice(monitor, windows, result, earlier), True
    except Exception as error:
        if not result.new_stops:
            raise
        on_failed_advice(error)
        return result, False


def reach(monitor: Monitor, part: str | None) -> int:
    """How many items on each side of a new row the sequential rule needs."""
    return StretchRule(monitor).reach(StreamKey("", part))
