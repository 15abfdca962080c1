"""The charts of a reading: its level, its spread and a histogram, singly and as one HTML file."""

import math
from collections.abc import Callable
from datetime import tzinfo
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from markupsafe import Markup

from sqc.model import Floats, from_micros
from sqc.model.capability import Capability, ChartedStudy
from sqc.reports import drawing, pages
from sqc.reports.drawing import BLUE, BOTTOM, LEFT, RED, RIGHT, TOP, Key, Symbol, hint, path, tag
from sqc.text import capability_text, display

if TYPE_CHECKING:
    from sqc.stats.readings import ControlChart

_MOST_POINTS = 200
_MOST_BARS = 40
_BEYOND = Symbol("beyond the limits", "diamond", RED)
_TOLERANCE = ("tolerance", RED, "8 4")


def html(found: Capability, zone: tzinfo) -> str:
    studies = [(each.study, charts(each, zone)) for each in found.charted]
    page = pages.environment().get_template("capability.html")
    return page.render(studies=studies, left_out=found.left_out, zone=zone, words=capability_text)


def charts(found: ChartedStudy, zone: tzinfo) -> dict[str, Markup]:
    """Each chart under its heading."""
    study, of = found.study, f" of {capability_text.heading(found.study)}"
    level, spread = ("Means (X̄)", "Ranges (R)") if study.subgroup else ("Readings", "Moving ranges")
    return {
        level: _control_chart(found, found.charts.level, _tolerance(found), zone, level + of),
        spread: _control_chart(found, found.charts.spread, [], zone, spread + of),
        "Histogram": _histogram(found, "Histogram" + of),
    }


def _tolerance(found: ChartedStudy) -> list[float]:
    return [limit for limit in found.study.tolerance if limit is not None]


def _in_view(low: float, high: float, limits: list[float]) -> list[float]:
    """The limits that are near enough to draw without flattening all else."""
    return [
        limit for limit in limits if low == high or low - 5 * (high - low) <= limit <= high + 5 * (high - low)
    ]


def _with_room(low: float, high: float, limits: list[float]) -> tuple[float, float]:
    """A range that holds the limits too, none of them on its edge, where an axis would hide it."""
    room = (max([high, *limits]) - min([low, *limits])) / 100
    return min([low, *(limit - room for limit in limits)]), max([high, *(limit + room for limit in limits)])


def _levels(low: float, high: float) -> list[float]:
    """Round values that enclose two others."""
    step = display.round_up(max(high - low, abs(high) * 1e-9) / 5 if high > low else abs(high) / 100 or 1)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [n * step for n in range(first, max(last, first + 1) + 1)]


def _labels(levels: list[float]) -> list[str]:
    return [capability_text.number(level, levels[1] - levels[0]) for level in levels]


def _value_axis(low: float, high: float) -> tuple[Callable[[float], float], list[Markup], str]:
    """Where each value is drawn, the grid, and a note if its labels had to be shortened."""
    levels, note = _levels(low, high), ""

    def y(value: float) -> float:
        return float(BOTTOM - (BOTTOM - TOP) * (value - levels[0]) / (levels[-1] - levels[0]))

    labels = _labels(levels)
    if levels[0] and max(map(drawing.width_of, labels)) > LEFT:
        note = f"The scale counts from {labels[0]}."
        labels = [f"{level - levels[0]:+.3g}" for level in levels]
    return y, drawing.grid(zip(map(y, levels), labels, strict=True)), note


def _control_chart(
    found: ChartedStudy, chart: "ControlChart", limits: list[float], zone: tzinfo, title: str
) -> Markup:
    points, outside = chart.points, chart.outside
    low, high = min(np.nanmin(points), chart.lower.min()), max(np.nanmax(points), chart.upper.max())
    near = _in_view(low, high, limits)
    y, parts, note = _value_axis(*_with_room(low, high, near))
    step = (RIGHT - LEFT - 8) / len(points)

    def x(n: float) -> float:
        return LEFT + 4 + step * (n + 0.5)

    shown = _thinned(points)
    parts += _ticks(found, x, zone)
    for line, dashes in ((chart.lower, "1.5 2.5"), (chart.upper, "1.5 2.5"), (chart.centre, "none")):
        changes = [(a, b) for a, b in pairwise(shown) if line[a] != line[b]]
        stairs = "".join(f"H{x((a + b) / 2):.1f}V{y(line[b]):.1f}" for a, b in changes)
        parts.append(path(f"M{LEFT} {y(line[shown[0]]):.1f}{stairs}H{RIGHT}", stroke_dasharray=dashes))
    parts += [path(f"M{LEFT} {y(limit):.1f}H{RIGHT}", RED, "1.8", stroke_dasharray="8 4") for limit in near]
    corners = "L".join(f"{x(n):.1f} {y(points[n]):.1f}" for n in shown)
    parts.append(path(f"M{corners}", BLUE, "1.3", stroke_linejoin="round"))
    for n in shown:
        words = f"{_name(found, n, zone)}: {capability_text.number(points[n], found.study.overall_sigma)}"
        if outside[n]:
            parts.append(_BEYOND.at(x(n), y(points[n]), words))
        elif len(shown) <= _MOST_POINTS // 2:
            parts.append(tag("circle", hint(words), cx=x(n), cy=y(points[n]), r=2.5, fill=BLUE))
    keys: list[Key] = [("mean", "currentColor", "none"), ("3σ limits", "currentColor", "1.5 2.5")]
    keys += [_TOLERANCE] * bool(near)
    keys += [_BEYOND] * bool(outside[shown].any())
    notes = [note, _off_scale(limits, near)]
    if len(points) > _MOST_POINTS:
        notes.append(f"Of {len(points):,} points, the highs and lows are drawn.")
    return drawing.svg(title, parts, keys=keys, note=" ".join(notes))


def _off_scale(limits: list[float], near: list[float]) -> str:
    far = " and ".join(f"{limit:.12g}" for limit in limits if limit not in near)
    return far and f"Off the scale: the tolerance at {far}."


def _thinned(points: Floats) -> list[int]:
    """The places of all points or, of too many, of the highest and the lowest in each stretch."""
    known = np.flatnonzero(~np.isnan(points))
    if len(points) <= _MOST_POINTS:
        return list(known.tolist())
    crowds = np.array_split(known, min(len(known), _MOST_POINTS // 2))
    return sorted({int(crowd[pick(points[crowd])]) for crowd in crowds for pick in (np.argmin, np.argmax)})


def _name(found: ChartedStudy, n: int, zone: tzinfo) -> str:
    if found.names is not None:
        return f"{found.study.subgroup} {found.names[n]}"
    return f"Reading {n + 1:,}" if found.times is None else display.moment(from_micros(found.times[n]), zone)


def _ticks(found: ChartedStudy, x: Callable[[float], float], zone: tzinfo) -> list[Markup]:
    places = np.unique(np.linspace(0, found.study.points - 1, 5).round().astype(int)).tolist()
    if found.names is not None:
        return drawing.ticks((x(n), drawing.shortened(found.names[n], 170)) for n in places)
    if found.times is None or found.times[0] == found.times[-1]:
        return drawing.ticks((x(n), f"{n + 1:,}") for n in places)
    return drawing.time_ticks(((x(n), from_micros(found.times[n])) for n in places), zone)


def _edges(values: Floats) -> Floats:
    """The edges of a histogram's bars. Each bar spans a whole number of the gauge's steps."""
    distinct = np.unique(values)
    if len(distinct) == 1:
        return np.array(distinct[0] + (abs(distinct[0]) / 1000 or 0.1) * np.array([-0.5, 0.5]))
    spread = float(distinct[-1] - distinct[0])
    grain = max(float(np.diff(distinct).min()), spread * 1e-6)
    width = grain * math.ceil(spread / min(math.sqrt(len(values)) + 1, _MOST_BARS) / grain)
    return np.array(distinct[0] - grain / 2 + width * np.arange(math.floor((spread + grain / 2) / width) + 2))


def _histogram(found: ChartedStudy, title: str) -> Markup:
    mean, sigma, limits = found.study.mean, found.study.overall_sigma, _tolerance(found)
    counts, edges = np.histogram(found.values, _edges(found.values))
    low, high = min(edges[0], mean - 3 * sigma), max(edges[-1], mean + 3 * sigma)
    near = _in_view(low, high, limits)
    across = _levels(*_with_room(low, high, near))

    def x(value: float) -> float:
        return float(LEFT + 8 + (RIGHT - LEFT - 16) * (value - across[0]) / (across[-1] - across[0]))

    peak = len(found.values) * (edges[1] - edges[0]) / (sigma * math.sqrt(2 * math.pi)) if sigma else 0
    y, parts, _ = _value_axis(0, max(counts.max(), min(peak, 2 * counts.max()), 5))
    parts += drawing.ticks(zip(map(x, across), _labels(across), strict=True))
    for count, left, right in zip(counts.tolist(), edges, edges[1:], strict=False):
        if count:
            span = " to ".join(capability_text.number(edge, sigma) for edge in (left, right))
            height, width = max(BOTTOM - y(count), 2.0), max(x(right) - x(left) - 1, 1.5)
            words = hint(f"{span}: {count:,}")
            parts.append(
                tag("rect", words, x=x(left), y=BOTTOM - height, width=width, height=height, fill=BLUE)
            )
    keys: list[Key] = [Symbol("readings", "square", BLUE)]
    if sigma:
        curve = ((x(mean + z * sigma), y(peak * math.exp(-z * z / 2))) for z in np.linspace(-3, 3, 41))
        parts.append(path("M" + "L".join(f"{a:.1f} {max(b, TOP):.1f}" for a, b in curve), width="1.4"))
        keys.append(("normal curve", "currentColor", "none"))
    parts += [path(f"M{x(limit):.1f} {TOP}V{BOTTOM}", RED, "1.8", stroke_dasharray="8 4") for limit in near]
    return drawing.svg(title, parts, keys=[*keys, *[_TOLERANCE] * bool(near)], note=_off_scale(limits, near))
