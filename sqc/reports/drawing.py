"""The frame that every chart shares: axes, marks and a legend, as SVG with no script and no style.

A chart is laid out for a phone, where type of `FONT` units comes out at 12 px or more. The pages' style
sheets make the type smaller where a chart is wide, so text that fits here fits everywhere. Each meaning has
its own shape or dash, so that nothing depends on colour.
"""

import math
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from typing import Literal

from markupsafe import Markup

from sqc.names import one_line
from sqc.text import display

WIDTH, HEIGHT = 600, 274
LEFT, RIGHT, TOP, BOTTOM = 104, 590, 22, 232
FONT, LINE = 23, 28  # the size of type, and the height of a line of it
BLUE, RED, GREEN = "#2f6fb5", "#d0342c", "#23874b"
_MARK_SPACING = 6
_SHAPES = {  # each is drawn from its centre
    "square": "m-5 -5h10v10h-10z",
    "right": "m-4 -6l11 6l-11 6z",
    "up": "m0 -8l7 13h-14z",
    "down": "m0 7l6 -11h-12z",
    "diamond": "m0 -7l7 7l-7 7l-7 -7z",
    "dot": "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0 -8 0z",
}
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


@dataclass(frozen=True)
class Symbol:
    """One kind of point, with the words that a legend gives it."""

    words: str
    shape: Literal["square", "right", "up", "down", "diamond", "dot"]
    colour: str
    hollow: bool = False

    def at(self, x: float, y: float, about: str | None = None) -> Markup:
        paint = {"fill": "#fff", "stroke": self.colour, "stroke_width": 2} if self.hollow else {}
        steps = f"M{x:.1f} {y:.1f}{_SHAPES[self.shape]}"
        return tag("path", about and hint(about), d=steps, **(paint or {"fill": self.colour}))


# As on a control panel.
FLAGS = {"stop": Symbol("stop", "square", RED), "release": Symbol("release", "right", GREEN)}

Key = Symbol | tuple[str, str, str]  # of a legend: a kind of point, or a line's words, colour and dashes


def tag(name: str, content: str | None = None, /, **attributes: object) -> Markup:
    """One element. Its content and attributes are escaped unless they are Markup."""
    written = Markup().join(
        Markup(' {}="{}"').format(key.replace("_", "-"), f"{v:.1f}" if isinstance(v, float) else v)
        for key, v in attributes.items()
    )
    if content is None:
        return Markup("<{}{}/>").format(name, written)
    return Markup("<{0}{1}>{2}</{0}>").format(name, written, content)


def text(x: float, y: float, words: str, anchor: str = "start", **more: object) -> Markup:
    """One line of text, with its middle at the height `y`."""
    return tag("text", one_line(words), x=x, y=y, dy=".35em", text_anchor=anchor, **more)


def width_of(words: str) -> float:
    """The room that some text needs, a little more than it takes in the usual fonts."""

    def ems(letter: str) -> float:
        if letter in "MWmw%@…" or unicodedata.east_asian_width(letter) in "WF":
            return 1.0
        return 0.34 if letter in " .,:;'′-/()fijlt" else 0.72 if letter.isupper() else 0.63

    return FONT * sum(map(ems, words))


def shortened(words: str, room: float) -> str:
    """Text that fits `room`. It loses its middle, since names often differ only at their end."""
    words = one_line(words)
    if width_of(words) <= room:
        return words
    cuts = (
        f"{words[: n - n // 3]}…{words[len(words) - n // 3 :]}" for n in range(min(len(words), 80), 0, -1)
    )
    return next((cut for cut in cuts if width_of(cut) <= room), "…")


def _wrapped(words: str) -> list[str]:
    lines: list[str] = []
    for word in words.split():
        if lines and width_of(f"{lines[-1]} {word}") <= WIDTH - 8:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def path(steps: str, colour: str = "currentColor", width: str = "1", **more: object) -> Markup:
    return tag("path", d=steps, fill="none", stroke=colour, stroke_width=width, **more)


def hint(words: str) -> Markup:
    return tag("title", one_line(words))


def svg(
    title: str, parts: Iterable[Markup], height: int = HEIGHT, keys: Iterable[Key] = (), note: str = ""
) -> Markup:
    """A chart whose `parts` take up `height`. Its legend and note go below, on as many lines as needed."""
    legend, height = _legend(keys, height)
    notes = [text(4, height + LINE * (n + 0.5), line) for n, line in enumerate(_wrapped(note))]
    return tag(
        "svg",
        hint(title) + Markup().join([*parts, *legend, *notes]),
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {WIDTH} {height + LINE * len(notes)}",
        width="100%",
        role="img",
        aria_label=one_line(title),
        font_size=FONT,
        fill="currentColor",
        **{"class": "chart"},
    )


def nothing(title: str, why: str) -> Markup:
    return svg(title, [], 8, note=why)


def rate_label(rate: float, per_unit: bool) -> str:
    """A rate on an axis. The legend says so where it is in defects per unit."""
    return f"{rate:,.6g}" if per_unit else display.rate(rate)


def rate_axis(highest: float, per_unit: bool = False) -> tuple[Callable[[float], float], list[Markup]]:
    """Where each rate is drawn, and the grid."""
    highest = min(max(highest * 1.04, 1e-9), math.inf if per_unit else 1.0) if highest > 0 else 0.01
    step = display.round_up(highest / 5)
    steps = math.ceil(highest / step - 1e-9)

    def y(value: float) -> float:
        return BOTTOM - (BOTTOM - TOP) * min(value / (steps * step), 1.0)

    return y, grid((y(n * step), rate_label(n * step, per_unit)) for n in range(steps + 1))


def grid(levels: Iterable[tuple[float, str]]) -> list[Markup]:
    """Both axes, and a labelled line at each height."""
    levels = list(levels)
    lines = "".join(f"M{LEFT} {y:.1f}H{RIGHT}" for y, _ in levels)
    labels = [text(max(LEFT - 6, width_of(words)), y, words, "end") for y, words in levels]
    return [path(lines, stroke_opacity="0.15"), path(f"M{LEFT} {TOP}V{BOTTOM}H{RIGHT}"), *labels]


def ticks(places: Iterable[tuple[float, str]], y: float = BOTTOM) -> list[Markup]:
    """Labels under an axis, from the left. Where they would touch, only every second or third is drawn."""
    every = list(places)
    return _fitting((every[::stride] for stride in range(1, len(every) + 1)), y)


def time_ticks(places: Iterable[tuple[float, datetime]], zone: tzinfo) -> list[Markup]:
    every = list(places)

    def labelled(some: list[tuple[float, datetime]]) -> list[tuple[float, str]]:
        return list(zip((x for x, _ in some), time_labels([at for _, at in some], zone), strict=True))

    return _fitting((labelled(every[::stride]) for stride in range(1, len(every) + 1)), BOTTOM)


def _fitting(choices: Iterable[list[tuple[float, str]]], y: float) -> list[Markup]:
    """The first choice of labels in which none touches the next."""
    for places in choices:
        drawn, taken = [], -math.inf
        for x, words in places:
            half = width_of(words) / 2
            middle = min(max(x, half), WIDTH - half)
            if middle - half < taken + 4:
                break
            taken = middle + half
            drawn += [path(f"M{x:.1f} {y}v4"), text(middle, y + 25, words, "middle")]
        else:
            return drawn
    return []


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


def round_times(start: datetime, end: datetime, zone: tzinfo) -> list[datetime]:
    """At most six round times of the plant's clock."""
    seconds = (end - start).total_seconds()
    step = next((s for s in _TIME_STEPS if s * 5 >= seconds), math.ceil(seconds / 5 / _DAY) * _DAY)
    local = start.astimezone(zone)
    midnight = local.replace(hour=0, minute=0, second=0, microsecond=0)
    skipped = math.floor((local - midnight).total_seconds() / step)
    times = (midnight + timedelta(seconds=step * (skipped + n)) for n in range(8))
    return [at for at in times if start <= at <= end] or [local]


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
        head = FLAGS[mark.kind].at(x, TOP - 8 if mark.kind == "stop" else TOP + 2)
        drawn.append(tag("g", hint(f"{words} and {len(others)} more" if others else words) + line + head))
    return drawn


def flags(shown: Iterable[Mark]) -> list[Key]:
    """The legend's keys for some marks."""
    return [FLAGS[kind] for kind in sorted({mark.kind for mark in shown}, reverse=True)]


def _legend(keys: Iterable[Key], top: int) -> tuple[list[Markup], int]:
    """The legend, and the height at which it ends."""
    drawn, x, bottom = [], math.inf, top
    for key in keys:
        words = shortened(key.words if isinstance(key, Symbol) else key[0], WIDTH - 36)
        if x + 28 + width_of(words) > WIDTH:
            x, bottom = 4.0, bottom + LINE
        y = bottom - LINE / 2
        if isinstance(key, Symbol):
            drawn.append(key.at(x + 11, y))
        else:
            drawn.append(path(f"M{x:.1f} {y}h22", key[1], "1.8", stroke_dasharray=key[2]))
        drawn.append(text(x + 28, y, words))
        x += 42 + width_of(words)
    return drawn, bottom
