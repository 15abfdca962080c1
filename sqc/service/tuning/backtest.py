"""Trying settings on the past. Nothing is stored and nothing is sent."""

from collections import Counter
from collections.abc import Sequence
from datetime import timedelta
from zoneinfo import ZoneInfo

from sqc.model import Flag, Window, from_micros
from sqc.model.backtest import Backtest, BacktestRun, BacktestStream
from sqc.monitoring.backtest import Backtester
from sqc.service.app import App
from sqc.service.tuning import history
from sqc.settings import Monitor
from sqc.text import display


def backtest(
    app: App,
    monitors: Sequence[Monitor],
    choice: history.RowFilter,
    look_every: int | None = None,
    charted: bool = False,
) -> Backtest:
    """BacktestRun one monitor, or two to be compared, over the stored rows."""
    read: dict[object, list[Window]] = {}
    runs, assumptions = [], []
    for name, monitor in zip("AB", monitors, strict=False):
        if (scope := (monitor.source, monitor.machines)) not in read:
            read[scope] = history.read(app, monitor, choice)
        histories = history.by_part(read[scope]) if monitor.by_part else read[scope]
        rerun = Backtester(monitor, histories, app.settings.zone, look_every)
        stops = Counter((stop.machine, stop.part) for stop in rerun.stops)
        courses = [
            BacktestStream(
                machine=own.machine,
                part=own.part,
                inspected=int(own.rows.inspected.sum()),
                defects=int(own.rows.defects.sum()),
                threshold=monitor.threshold_for(own.part),
                stops=stops[own.machine, own.part],
                levels=rerun.levels(index) if charted else [],
            )
            for index, own in enumerate(histories)
        ]
        runs.append(
            BacktestRun(
                name=name,
                description=describe(monitor, rerun.scheduled),
                settings=monitor.model_dump(mode="json", exclude_none=True),
                machines=courses,
                stops=rerun.stops,
            )
        )
        assumptions += _assumptions(rerun, histories, look_every)
    every = [machine.rows for machines in read.values() for machine in machines]
    return Backtest(
        monitor=monitors[0].name,
        start=from_micros(min(rows.at[0] for rows in every)) if rerun.timed else None,
        end=from_micros(max(rows.at[-1] for rows in every)) if rerun.timed else None,
        assumptions=list(dict.fromkeys(assumptions)),
        runs=runs,
    )


def count_stops(monitor: Monitor, machines: Sequence[Window], zone: ZoneInfo) -> int:
    return len(Backtester(monitor, history.by_part(machines) if monitor.by_part else machines, zone).stops)


def describe(monitor: Monitor, scheduled: bool = True) -> str:
    """The settings that decide a stop, in a line."""
    threshold = display.rate(monitor.threshold_for(None)) + (", or the part's own" if monitor.by_part else "")
    if monitor.rule == "sequential":
        rule = f"at most one false stop in {monitor.false_stop_every:,} items"
    elif isinstance(monitor.window, timedelta):
        rule = f"the last {display.span(monitor.window)} at α = {monitor.alpha:g}"
    else:
        rule = f"the last {display.count(monitor.window, 'item')} at α = {monitor.alpha:g}"
    return f"{monitor.rule} rule, threshold {threshold}, {rule}" + f", every {monitor.every}" * scheduled


def _assumptions(rerun: Backtester, histories: Sequence[Window], look_every: int | None) -> list[str]:
    found = [
        "Each stop is taken as released at once, and counting starts again with the next item. "
        "Nothing is repaired, so one lasting fault gives many stops."
    ]
    if look_every is not None:
        found.append(f"A look follows every {display.count(look_every, 'item')} of a machine.")
    elif not rerun.timed:
        found.append("The rows have no times, so a look follows every row or lot. --look-every changes that.")
    else:
        found.append("Each row is seen at the first look from its own time on, as if no file came late.")
        for flag, words in (
            (Flag.DATE_ONLY, "Rows with only a date are seen together, at the start of their day."),
            (Flag.NO_TIME, "Rows with no time of their own are seen together, at their time of import."),
        ):
            found += [words] * any((own.rows.flags & flag).any() for own in histories)
    return found
