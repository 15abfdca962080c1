"""Trying settings on the past. Nothing is stored and nothing is sent."""

from collections import Counter
from collections.abc import Sequence
from zoneinfo import ZoneInfo

from sqc.errors import UsageError
from sqc.model import Flag, Unjudged, from_micros
from sqc.model.backtest import Backtest, BacktestRun, BacktestStop, BacktestStream
from sqc.monitoring import rules
from sqc.monitoring.backtest import Backtester
from sqc.monitoring.timeline import Room
from sqc.service.app import App
from sqc.service.tuning import history
from sqc.service.tuning.paged import Paged
from sqc.service.tuning.shelf import Shelf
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
    read: dict[object, Shelf] = {}
    runs, assumptions = [], []
    for name, monitor in zip("AB", monitors, strict=False):
        if (scope := (monitor.source, monitor.machines, monitor.by, monitor.reasons)) not in read:
            read[scope] = history.read(app, monitor, choice)
        machines = read[scope]
        streams, stops = _run(monitor, machines, app.settings.zone, look_every, charted)
        runs.append(
            BacktestRun(
                name=name,
                description=describe(monitor, machines.timed and look_every is None),
                settings=monitor.model_dump(mode="json", exclude_none=True),
                machines=streams,
                stops=stops,
            )
        )
        assumptions += _assumptions(machines, look_every)
        assumptions += history.notes(app, monitor, choice)
        if monitor.startup is not None:
            assumptions.append(f"{name}: " * (len(monitors) > 1) + _not_judged(streams))
    times = [at for shelf in read.values() for span in shelf.spans for at in span]
    return Backtest(
        per_unit=monitors[0].per_unit,
        monitor=monitors[0].name,
        start=from_micros(min(times)) if machines.timed else None,
        end=from_micros(max(times)) if machines.timed else None,
        assumptions=list(dict.fromkeys(assumptions)),
        runs=runs,
    )


def count_stops(monitor: Monitor, machines: Shelf, zone: ZoneInfo) -> int:
    return len(_run(monitor, machines, zone)[1])


def _run(
    monitor: Monitor, machines: Shelf, zone: ZoneInfo, look_every: int | None = None, charted: bool = False
) -> tuple[list[BacktestStream], list[BacktestStop]]:
    """A machine at a time, unless the rule has no trail: it may then share α between the machines."""
    together = None in map(rules.of(monitor).reach, machines.keys)
    room = Paged() if together else Room()
    streams, stops = list[BacktestStream](), list[tuple[int, BacktestStop]]()
    for group in [machines] if together else ([own] for own in machines):
        histories = (stream for own in group for stream in own.streams(monitor.by_part))
        tested = Backtester(monitor, histories, zone, look_every, machines.timed, room)
        stops += zip(tested.looks_of_stops, tested.stops, strict=True)
        for index, own in enumerate(tested.histories):
            streams.append(
                BacktestStream(
                    **own.key.fields,
                    **own.rows.counts,
                    threshold=monitor.threshold_for(own.key),
                    stops=tested.own_stops[index],
                    startup_items=tested.startup_totals(index)[0],
                    startup_defects=tested.startup_totals(index)[1],
                    levels=tested.levels(index) if charted else [],
                )
            )
            room.rest()
        del tested  # before the next machine is unpacked
    return streams, [stop for _, stop in sorted(stops, key=lambda own: (own[0], own[1].key))]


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


def _assumptions(machines: Shelf, look_every: int | None) -> list[str]:
    found = [
        "Each stop is taken as released at once, and counting starts again with the next item. "
        "Nothing is repaired, so one lasting fault gives many stops."
    ]
    if look_every is not None:
        found.append(f"A look follows every {display.count(look_every, 'item')} of a machine.")
    elif not machines.timed:
        found.append("The rows have no times, so a look follows every row or lot. --look-every changes that.")
    else:
        found.append("Each row is seen at the first look from its own time on, as if no file came late.")
        for flag, words in (
            (Flag.DATE_ONLY, "Rows with only a date are seen together, at the start of their day."),
            (Flag.NO_TIME, "Rows with no time of their own are seen together, at their time of import."),
        ):
            found += [words] * bool(machines.flags & flag)
    return found
