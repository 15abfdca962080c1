"""What a monitor's settings cost in false stops, and how soon they catch a rise, in items and in hours."""

import math
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from sqc.errors import UsageError
from sqc.model import Rated, Record, StreamKey
from sqc.monitoring import rules
from sqc.settings import Monitor, Startup
from sqc.stats.planning import Basis

_RISES = (1.5, 2.0, 3.0, 5.0, 10.0)
_GAPS = 101
_HOUR = timedelta(hours=1)


class Wait(Record):
    """A mean wait for a stop. `items` is None if none ever comes, and `hours` also with no `per_hour`."""

    items: float | None
    hours: float | None
    basis: Basis
    standard_error: float


class DetectionDelay(Wait):
    """The wait after one machine's rate has risen."""

    rise: float | None  # as a multiple of the standard, unless that is 0
    rate: float


class PlanResult(Rated):
    """`false_stops` counts the items of the whole line, and the hours between its stops."""

    rule: str
    standard: float
    threshold: float
    allowance: int
    ceiling: float | None
    startup: Startup | None  # every count of items here is of judged items
    by: list[str]
    reasons: list[str]  # every rate here is of defects of these types, if there are any
    values: int  # of the labels in `by`, on each machine. A delay is that of one, in the machine's items.
    machines: int
    per_hour: float | None
    lot_size: int
    look_hours: float
    budget: Wait | None  # what the sequential rule promises
    window: int | None  # in items
    alpha: float | None
    false_stops: Wait
    delays: list[DetectionDelay]


def plan(
    monitor: Monitor,
    zone: ZoneInfo,
    now: datetime,
    *,
    part: str | None = None,
    machines: int = 1,
    per_hour: float | None = None,
    lot_size: int = 1,
    machine: str | None = None,
    values: int = 1,
) -> PlanResult:
    """Forecast a monitor's false stops and delays. `per_hour` is the items that one machine makes.

    `part` and `machine` choose from a standard by part and an allowance by machine. With `by`, each
    machine's items are shared evenly between so many label `values`.
    """
    standard, threshold = monitor.standard_for(part), monitor.threshold_for(part)
    look_hours = _hours_between_looks(monitor, zone, now)
    rises = _rises(standard, threshold, math.inf if monitor.per_unit else 1)
    allowance = monitor.allowance_for(StreamKey(machine or "", part))
    scenario = rules.Scenario(
        standard,
        threshold,
        rises,
        machines * values,
        lot_size,
        per_hour and per_hour / values,
        look_hours,
        allowance,
    )
    try:
        found, budget, window = rules.of(monitor).forecast(scenario)
    except ValueError as error:
        raise UsageError(str(error)) from None

    def wait(items: float, basis: Basis, error: float, sharing: int) -> Wait:
        if not math.isfinite(items):
            return Wait(items=None, hours=None, basis=basis, standard_error=0)
        hours = items / (per_hour * sharing) if per_hour else None
        return Wait(items=items, hours=hours, basis=basis, standard_error=error)

    return PlanResult(
        rule=monitor.rule,
        standard=standard,
        threshold=threshold,
        allowance=allowance,
        ceiling=monitor.ceiling,
        startup=monitor.startup,
        by=list(monitor.by),
        reasons=list(monitor.reasons),
        values=values,
        machines=machines,
        per_hour=per_hour,
        lot_size=lot_size,
        look_hours=look_hours,
        budget=wait(budget, "at_least", 0, machines) if budget else None,
        window=window,
        alpha=monitor.alpha if window else None,
        false_stops=wait(found.items_per_false_stop, found.basis, found.standard_error, machines),
        delays=[
            DetectionDelay(
                **dict(wait(d.items * values, d.basis, d.standard_error * values, 1)),
                rise=d.rise if standard else None,
                rate=d.rate,
            )
            for d in found.delays
        ],
    )


def _rises(standard: float, threshold: float, highest: float) -> list[float]:
    """The rises to forecast, as multiples of the standard. A high threshold adds multiples of itself."""
    beyond = [float(f"{rise * threshold / standard:.6g}") for rise in _RISES] if standard else []
    return [*_RISES, *(rise for rise in beyond if rise > _RISES[-1] and rise * standard <= highest)]


def _hours_between_looks(monitor: Monitor, zone: ZoneInfo, now: datetime) -> float:
    """The median gap, so that a cron line's nights and weekends, when nothing is made, don't count."""
    schedule = monitor.schedule(zone)
    gaps: list[timedelta] = []
    slot = schedule.following(now)
    while not gaps or (len(gaps) < _GAPS and slot - now < timedelta(days=366)):
        gaps.append((following := schedule.following(slot)) - slot)
        slot = following
    return sorted(gaps)[len(gaps) // 2] / _HOUR
