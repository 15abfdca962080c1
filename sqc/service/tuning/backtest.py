"""Trying settings on the past. Nothing is stored and nothing is sent."""

from collections import Counter
from collections.abc import Sequence
from zoneinfo import ZoneInfo

from sqc.errors import UsageError
from sqc.model import Flag, Unjudged, Window, from_micros
from sqc.model.backtest import Backtest, BacktestRun, BacktestStream
from sqc.monitoring import rules
from sqc.monitoring.backtest import Backtester
from sqc.service.app import App
from sqc.service.tuning import history
from sqc.settings import Monitor
from sqc.text import decision_text, display, unjudged_text


def backtest(
    app: App,
    monitors: Sequence[Monitor],
    choice: history.RowFilter,
    look_every: int | None = None,
    charted: bool = False,
) -> Backtest:
    """Run one monitor, or two to be compared, over the stored rows."""
    if len({monitor.per_unit for monitor in monitors}) > 1:
        raise UsageError(
            "A share of defective items and defects per unit judge different rows. Run a backtest for each."
        )
    read: dict[object, list[Window]] = {}
    runs, assumptions = [], []
    for name, monitor in zip("AB", monitors, strict=False):
        if (scope := (monitor.source, monitor.machines, monitor.by, monitor.reasons)) not in read:
            read[scope] = history.read(app, monitor, choice)
        histories = history.streams(monitor, read[scope])
        tested = Backtester(monitor, histories, app.settings.zone, look_every)
        streams = [
            BacktestStream(
                **own.key.fields,
                **own.rows.counts,
                threshold=monitor.threshold_for(own.key),
                stops=tested.own_stops[index],
                startup_items=tested.startup_totals(index)[0],
                startup_defects=tested.startup_totals(index)[1],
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
        assumptions += history.notes(app, monitor, choice)
        if monitor.startup is not None:
            assumptions.append(f"{name}: " * (len(monitors) > 1) + _not_judged(streams))
    every = [machine.rows for machines in read.values() for machine in machines]
    return Backtest(
        per_unit=monitors[0].per_unit,
        monitor=monitors[0].name,
        start=from_micros(min(rows.at[0] for rows in every)) if tested.timed else None,
        end=from_micros(max(rows.at[-1] for rows in every)) if tested.timed else None,
        assumptions=list(dict.fromkeys(assumptions)),
        runs=runs,
    )


def count_stops(monitor: Monitor, machines: Sequence[Window], zone: ZoneInfo) -> int:
    return len(Backtester(monitor, history.streams(monitor, machines), zone).stops)


def describe(monitor: Monitor, scheduled: bool = True) -> str:
    """The settings that decide a stop, in a line."""
    threshold = display.rate(monitor.threshold_for(None)) + (", or the part's own" if monitor.by_part else "")
    schedule = f", every {monitor.every}" if scheduled else ""
    rule = f"{monitor.rule} rule, threshold {threshold}, {rules.of(monitor).brief()}{schedule}"
    return decision_text.with_startup(monitor, rule)


def _not_judged(streams: Sequence[BacktestStream]) -> str:
    """What `startup` left out, and the machines that have few stops because it is most of their work."""
    excess: Counter[str] = Counter()
    for stream in streams:
        excess[stream.key.whole.name] += 2 * stream.startup_items - stream.inspected
    items, defects = sum(s.startup_items for s in streams), sum(s.startup_defects for s in streams)
    said = unjudged_text.line(
        Unjudged(cause="startup", inspected=items, defects=defects), streams[0].per_unit
    )
    most = [machine for machine, more in excess.items() if more > 0]
    return f"Not judged: {said}" + (
        f" That is most of what {decision_text.listed(most)} made." if most else ""
    )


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
