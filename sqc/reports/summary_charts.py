"""The charts of a summary: its trend, and the intervals of a ranking."""

from collections.abc import Sequence
from datetime import datetime

from markupsafe import Markup

from sqc.model.summary import Estimate, Summary
from sqc.reports import drawing
from sqc.reports.drawing import BLUE, BOTTOM, LEFT, RIGHT, Key, Mark, Symbol, hint, path, tag
from sqc.text import display, made_text

_LABELS = {"hour": "%H:%M", "day": "%d %b", "week": "%d %b", "month": "%b %Y"}


def trend_chart(summary: Summary, overall: Estimate) -> Markup:
    """A bar for each hour, day, week or month that made anything, on a true axis of time."""
    per_unit, zone = overall.per_unit, summary.zone
    assert summary.period is not None
    bars = [(point, *point.of_kind(per_unit)) for point in summary.trend if point.of_kind(per_unit)[1]]
    start = min(summary.period.start.timestamp(), bars[0][0].start.timestamp())
    end = max(summary.period.end.timestamp(), bars[-1][0].end.timestamp())

    def x(at: datetime) -> float:
        return LEFT + 3 + (RIGHT - LEFT - 3) * (at.timestamp() - start) / (end - start)

    levels = [(f"mean {display.rate(overall.rate)}", overall.rate, "none")]
    if overall.change:
        levels.append((f"before {display.rate(overall.change.rate)}", overall.change.rate, "6 3"))
    highest = max(*(defects / n for _, defects, n in bars), *(rate for _, rate, _ in levels))
    y, parts = drawing.rate_axis(highest, per_unit)
    ticks: list[tuple[float, str]] = []
    for point, defects, n in bars:
        left, width = x(point.start), x(point.end) - x(point.start)
        top = min(y(defects / n), BOTTOM - 2.0)  # a day with no defects still shows that it was worked
        counts = f"{display.out_of(defects, n, per_unit)} ({display.observed(defects, n, per_unit)})"
        words = hint(f"{made_text.period(point.start, point.end, zone)}: {counts}")
        place = {"x": left + 0.12 * width, "y": top, "width": max(0.76 * width, 1.0), "height": BOTTOM - top}
        parts.append(tag("rect", words, **place, fill=BLUE, fill_opacity="0.75"))
        label = point.start.strftime(_LABELS[summary.trend_by])
        if not ticks or left + width / 2 - ticks[-1][0] > drawing.width_of(label) + 24:
            ticks.append((left + width / 2, label))
    parts += drawing.ticks(ticks)
    for _, rate, dashes in levels:
        parts.append(path(f"M{LEFT} {y(rate):.1f}H{RIGHT}", width="1.6", stroke_dasharray=dashes))
    stops = [Mark(s.opened_at, "stop", f"Stop of {s.name}") for s in summary.stops if not s.carried_over]
    stops = [mark for mark in stops if start <= mark.at.timestamp() < end]
    parts += drawing.marks(((x(mark.at), mark) for mark in stops), zone)
    what = "defects per unit" if per_unit else "defect rate"
    keys: list[Key] = [Symbol(what, "square", BLUE), *((words, "currentColor", d) for words, _, d in levels)]
    return drawing.svg(f"{what.capitalize()} by {summary.trend_by}", parts, keys=keys + drawing.flags(stops))


def interval_bar(one: Estimate, peers: Sequence[Estimate], overall: Estimate) -> Markup:
    """For a table's cell, on the scale of its peers. An interval that runs off the scale has no end mark."""
    highest = min(max(peer.upper for peer in peers), 2.5 * max(peer.rate for peer in peers)) or 1.0
    highest = max(highest, overall.rate)

    def x(rate: float) -> str:
        return f"{3 + 94 * min(rate / highest, 1):.1f}%"

    def line(first: float, last: float, top: int, bottom: int, **paint: object) -> Markup:
        return tag("line", x1=x(first), x2=x(last), y1=top, y2=bottom, **paint)

    parts = [
        line(overall.rate, overall.rate, 0, 16, stroke="currentColor", stroke_dasharray="2 2"),
        line(one.lower, one.upper, 8, 8, stroke=BLUE, stroke_width=2),
        *(line(end, end, 4, 12, stroke=BLUE) for end in (one.lower, one.upper) if end <= highest),
        tag("circle", cx=x(one.rate), cy=8, r=4, fill=BLUE),
    ]
    return tag("svg", Markup().join(parts), width="100%", height=16, aria_hidden="true")
