"""Trying settings on the past. Nothing is stored and nothing is sent."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

from sqc.model import Flag, Window, from_micros
from sqc.model.backtest import Backtest, BacktestRun, BacktestStream
from sqc.monitoring import rules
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
    """Run one monitor, or two to be compared, over the stored rows."""
    read: dict[object, list[Window]] = {}
    runs, assumptions = [], []
    for name, monitor in zip("AB", monitors, strict=False):
        if (scope := (monitor.source, monitor.machines)) not in read:
            read[scope] = history.read(app, monitor, choice)
        histories = history.by_part(read[scope]) if monitor.by_part else read[scope]
        tested = Backtester(monitor, histories, app.settings.zone, look_every)
        streams = [
            BacktestStream(
                **own.key.fields,
                **own.rows.counts,
                threshold=monitor.threshold_for(own.key),
                stops=tested.own_stops[index],
                levels=tested.levels(index) if charted else [],
            )
            for index, own in enumerate(histories)
        ]
        runs.append(
            BacktestRun(
                name=name,
                description=describe(monitor, tested.scheduled),
                settings=monitor.model_dump(mode="json", exclude_none=True),
                machines=streams,
                stops=tested.stops,
            )
        )
        assumptions += _assumptions(tested, histories, look_every)
    every = [machine.rows for machines in read.values() for machine in machines]
    return Backtest(
        monitor=monitors[0].name,
        start=from_micros(min(rows.at[0] for rows in every)) if tested.timed else None,
        end=from_micros(max(rows.at[-1] for rows in every)) if tested.timed else None,
        assumptions=list(dict.fromkeys(assumptions)),
        runs=runs,
    )


def count_stops(monitor: Monitor, machines: Sequence[Window], zone: ZoneInfo) -> int:
    return len(Backtester(monitor, history.by_part(machines) if monitor.by_part else machines, zone).stops)


def describe(monitor: Monitor, scheduled: bool = True) -> str:
    """The settings that decide a stop, in a line."""
    threshold = display.rate(monitor.threshold_for(None)) + (", or the part's own" if monitor.by_part else "")
    schedule = f", every {monitor.every}" if scheduled else ""
    return f"{monitor.rule} rule, threshold {threshold}, {rules.of(monitor).brief()}{schedule}"


def _assumptions(tested: Backtester, histories: Sequence[Window], look_every: int | None) -> list[str]:
    found = [
        "Each stop is taken as released at once, and counting starts again with the next item. "
        "Nothing is repaired, so one lasting fault gives many stops."
    ]
    if look_every is not None:
        found.append(f"A look follows every {display.count(look_every, 'item')} of a machine.")
    elif not tested.timed:
        found.append("The rows have no times, so a look follows every row or lot. --look-every changes that.")
    else:
        found.append("Each row is seen at the first look from its own time on, as if no file came late.")
        for flag, words in (
            (Flag.DATE_ONLY, "Rows with only a date are seen together, at the start of their day."),
            (Flag.NO_TIME, "Rows with no time of their own are seen together, at their time of import."),
        ):
            found += [words] * any((own.rows.flags & flag).any() for own in histories)
    return found
