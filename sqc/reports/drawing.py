"""The frame that every chart shares: axes, marks and a legend, as SVG that needs no style sheet.

Each meaning has its own shape or dash, so that nothing depends on colour.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from typing import Literal

from markupsafe import Markup

from sqc.names import one_line
from sqc.text import display

WIDTH, HEIGHT = 600, 204
LEFT, RIGHT, TOP, BOTTOM = 62, 588, 34, 180
BLUE, RED, GREEN = "#2f6fb5", "#d0342c", "#23874b"
_MARK_SPACING = 6
_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_TIME_STEPS = (
    *(1, 2, 5, 10, 15, 30),
    *(n * _MINUTE for n in (1, 2, 5, 10, 15, 30)),
    *(n * _HOUR for n in (1, 2, 3, 6, 12)),
    *(n * _DAY for n in (1, 2, 4, 7, 14)),
)


@dataclass(frozen=True)
class Mark:
    """An event to show on a chart's time axis."""

    at: datetime
    kind: Literal["stop", "release"]
    label: str


def tag(name: str, content: str | None = None, /, **attributes: object) -> Markup:
    """One element. Its content and attributes are escaped unless they are Markup."""
    written = Markup().join(
        Markup(' {}="{}"').format(key.replace("_", "-"), f"{v:.1f}" if isinstance(v, float) else v)
        for key, v in attributes.items()
    )
    if content is None:
        return Markup("<{}{}/>").format(name, written)
    return Markup("<{0}{1}>{2}</{0}>").format(name, written, content)


def text(x: float, y: float, words: str, anchor: str = "start") -> Markup:
    return tag("text", one_line(words), x=x, y=y, text_anchor=anchor)


def path(steps: str, colour: str = "currentColor", width: str = "1", **more: object) -> Markup:
    return tag("path", d=steps, fill="none", stroke=colour, stroke_width=width, **more)


def hint(words: str) -> Markup:
    return tag("title", one_line(words))


def svg(title: str, parts: Iterable[Markup], height: int = HEIGHT) -> Markup:
    return tag(
        "svg",
        hint(title) + Markup().join(parts),
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {WIDTH} {height}",
        width="100%",
        role="img",
        aria_label=one_line(title),
        font_size=12,
        fill="currentColor",
        **{"class": "chart"},
    )


def nothing(title: str, why: str) -> Markup:
    return svg(title, [text(WIDTH / 2, 26, why, "middle")], 44)


def rate_axis(highest: float) -> tuple[Callable[[float], float], list[Markup]]:
    """Where each rate is drawn, and the grid."""
    highest = min(max(highest * 1.04, 1e-9), 1.0) if highest > 0 else 0.01
    step = display.round_up(highest / 5)
    steps = math.ceil(highest / step - 1e-9)

    def y(value: float) -> float:
        return BOTTOM - (BOTTOM - TOP) * min(value / (steps * step), 1.0)

    grid = "".join(f"M{LEFT} {y(n * step):.1f}H{RIGHT}" for n in range(1, steps + 1))
    labels = [text(LEFT - 6, y(n * step) + 4, display.rate(n * step), "end") for n in range(steps + 1)]
    return y, [path(grid, stroke_opacity="0.15"), path(f"M{LEFT} {TOP}V{BOTTOM}H{RIGHT}"), *labels]


def ticks(places: Iterable[tuple[float, str]]) -> list[Markup]:
    drawn = []
    for x, words in places:
        half = 3.4 * len(words)
        drawn.append(path(f"M{x:.1f} {BOTTOM}v4"))
        drawn.append(text(min(max(x, half), WIDTH - half), BOTTOM + 17, words, "middle"))
    return drawn


def time_labels(times: Sequence[datetime], zone: tzinfo) -> list[str]:
    """The shortest labels that tell the times apart. A date is written only on its first label."""
    local = [at.astimezone(zone) for at in times]
    length = times[-1] - times[0]
    if length > timedelta(days=15) or all(at.time() == time() for at in local):
        return [f"{at:%Y-%m-%d}" for at in local]
    clock = "%H:%M" if length > timedelta(minutes=5) or not any(at.second for at in local) else "%H:%M:%S"
    return [
        at.strftime(clock if n and at.date() == local[n - 1].date() else f"%d %b {clock}")
        for n, at in enumerate(local)
    ]


def round_times(start: datetime, end: datetime, zone: tzinfo) -> list[tuple[datetime, str]]:
    """At most six round times of the plant's clock, with their labels."""
    seconds = (end - start).total_seconds()
    step = next((s for s in _TIME_STEPS if s * 5 >= seconds), math.ceil(seconds / 5 / _DAY) * _DAY)
    local = start.astimezone(zone)
    midnight = local.replace(hour=0, minute=0, second=0, microsecond=0)
    skipped = math.floor((local - midnight).total_seconds() / step)
    times = (midnight + timedelta(seconds=step * (skipped + n)) for n in range(8))
    within = [at for at in times if start <= at <= end] or [local]
    return list(zip(within, time_labels(within, zone), strict=True))


def flag(kind: str, x: float, y: float) -> Markup:
    """A square for a stop and a triangle for a release, as on a control panel."""
    if kind == "stop":
        return tag("path", d=f"M{x - 4:.1f} {y - 4}h8v8h-8z", fill=RED)
    return tag("path", d=f"M{x - 3:.1f} {y - 5}l9 5l-9 5z", fill=GREEN)


def marks(placed: Iterable[tuple[float, Mark]], zone: tzinfo) -> list[Markup]:
    """Marks of one kind that would cover each other are drawn as one."""
    crowds: dict[tuple[str, int], list[tuple[float, Mark]]] = {}
    for x, mark in placed:
        crowds.setdefault((mark.kind, round(x / _MARK_SPACING)), []).append((x, mark))
    drawn = []
    for (x, mark), *others in crowds.values():
        words = f"{mark.label}, {display.moment(mark.at, zone)}"
        if mark.kind == "stop":
            line = path(f"M{x:.1f} {TOP - 4}V{BOTTOM}", RED)
        else:
            line = path(f"M{x:.1f} {TOP + 4}V{BOTTOM}", GREEN, stroke_dasharray="2 2")
        head = flag(mark.kind, x, TOP - 8 if mark.kind == "stop" else TOP + 2)
        drawn.append(tag("g", hint(f"{words} and {len(others)} more" if others else words) + line + head))
    return drawn


def legend(lines: Sequence[tuple[str, str, str]], kinds: Iterable[str]) -> list[Markup]:
    """`lines` are (words, colour, dashes), and `kinds` those of the marks that are drawn."""
    drawn, x = [], 4.0
    for words, colour, dashes in lines:
        drawn += [path(f"M{x:.1f} 9h16", colour, "1.6", stroke_dasharray=dashes), text(x + 20, 13, words)]
        x += 32 + 6.9 * len(words)
    for kind in sorted(set(kinds), reverse=True):
        drawn += [flag(kind, x + 4, 9), text(x + 13, 13, kind)]
        x += 22 + 6.9 * len(kind)
    return drawn
