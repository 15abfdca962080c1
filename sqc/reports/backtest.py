"""A backtest as one HTML file: the stops, and each machine's lower limit under each set of settings."""

from datetime import tzinfo

from markupsafe import Markup

from sqc.model import StreamKey
from sqc.model.backtest import Backtest, BacktestRun, BacktestStop, BacktestStream
from sqc.reports import charts, drawing, pages
from sqc.reports.drawing import BLUE, BOTTOM, LEFT, RED, RIGHT, TOP, path
from sqc.text import display

_MOST_STOPS = 1000


def html(found: Backtest, zone: tzinfo) -> str:
    figures: dict[str, list[tuple[BacktestRun, BacktestStream, Markup]]] = {}
    for run in found.runs:
        stops: dict[StreamKey, list[BacktestStop]] = {}
        for stop in run.stops:
            stops.setdefault(stop.key, []).append(stop)
        for stream in run.machines:
            chart = _chart(stream, stops.get(stream.key, []), zone)
            figures.setdefault(stream.machine, []).append((run, stream, chart))
    for own in figures.values():
        own.sort(key=lambda figure: figure[1].key)
    page = pages.environment().get_template("backtest.html")
    return page.render(backtest=found, figures=figures, zone=zone, most=_MOST_STOPS)


def _chart(stream: BacktestStream, stops: list[BacktestStop], zone: tzinfo) -> Markup:
    title = f"Lower limit of {stream.key.name}"
    points = [(level.at, level.lower_limit, stream.threshold) for level in stream.levels if level.at]
    if not points:
        return _by_item(stream, stops, title)
    marks = [
        charts.Mark(s.at, "stop", f"Stop: {display.out_of(s.defects, s.inspected, s.per_unit)}")
        for s in stops
        if s.at
    ]
    return charts.limit_chart(points, marks, zone, title)


def _by_item(stream: BacktestStream, stops: list[BacktestStop], title: str) -> Markup:
    """For rows with no times: the same chart, along the items made."""

    def x(item: float) -> float:
        return round(LEFT + (RIGHT - LEFT - 6) * item / stream.inspected)

    y, parts = drawing.rate_axis(max(stream.threshold, *(level.lower_limit or 0 for level in stream.levels)))
    step = max(int(display.round_up(stream.inspected / 5)), 1)
    parts += drawing.ticks((x(n), display.count(n, "item")) for n in range(step, stream.inspected + 1, step))
    parts.append(path(f"M{LEFT} {y(stream.threshold):.1f}H{RIGHT}", width="1.4", stroke_dasharray="6 3"))
    for place in sorted({x(stop.item) for stop in stops}):
        parts += [path(f"M{place} {TOP - 4}V{BOTTOM}", RED), drawing.FLAGS["stop"].at(place, TOP - 8)]
    corners = dict.fromkeys(f"{x(level.item)} {y(level.lower_limit or 0):.0f}" for level in stream.levels)
    parts.append(
        path(f"M{'L'.join(corners)}h0", BLUE, "1.8", stroke_linecap="round", stroke_linejoin="round")
    )
    threshold = f"threshold {display.rate(stream.threshold)}"
    keys = [("lower limit", BLUE, "none"), (threshold, "currentColor", "6 3")]
    return drawing.svg(title, parts, keys=[*keys, *[drawing.FLAGS["stop"]] * bool(stops)])
