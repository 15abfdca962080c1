"""Several machines' rates with their intervals, on one axis."""

import math
from collections.abc import Sequence

from markupsafe import Markup

from sqc.model.peers import RateBar
from sqc.model.rates import is_per_unit
from sqc.reports import drawing
from sqc.reports.drawing import BLUE, LINE, RED, RIGHT, WIDTH, Key, Symbol, path, tag, text
from sqc.text import display

_MOST_BARS = 12
_PITCH = LINE + 4
_MOST_NAME_ROOM = 230
_RATE = Symbol("rate", "dot", BLUE)
_WORSE = Symbol("clearly worse than another", "diamond", RED)


def chart(bars: Sequence[RateBar], title: str) -> Markup:
    """A row for each bar, in their order. Of many: the worst, the page's own, the middle and the last."""
    shown = _chosen(bars)
    names = dict(zip(shown, _names([bars[n].name for n in shown]), strict=True))
    left = 24 + 1.1 * max(map(drawing.width_of, names.values()))  # a name may be bold
    # A machine with a handful of items has an interval that would squeeze all the others.
    uppers = sorted(bars[n].upper for n in shown)
    highest = max(min(uppers[-1], 4 * uppers[(len(uppers) - 1) // 2]), *(bars[n].rate for n in shown))
    step = display.round_up(highest / 4)
    steps = math.ceil(highest / step - 1e-9)

    def x(rate: float) -> float:
        return left + (RIGHT - 8 - left) * min(rate / (steps * step), 1.0)

    parts, y, before = [], _PITCH / 2, -1
    for n in shown:
        if n > before + 1:
            parts.append(text(left + 8, y, f"… {n - before - 1:,} more"))
            y += _PITCH
        parts += _row(bars[n], names[n], y, left, (x(bars[n].lower), x(bars[n].rate), x(bars[n].upper)))
        if bars[n].upper > steps * step:
            parts.append(path(f"M{RIGHT - 14} {y - 6}l7 6l-7 6", BLUE, "2"))
        y, before = y + _PITCH, n
    bottom, levels = y - _PITCH / 2, [n * step for n in range(steps + 1)]
    parts.insert(0, path("".join(f"M{x(level):.1f} 0V{bottom}" for level in levels), stroke_opacity="0.15"))
    parts.append(path(f"M{left:.1f} {bottom}H{RIGHT - 8}"))
    per_unit = is_per_unit(bars[0].rate)
    parts += drawing.ticks(((x(level), drawing.rate_label(level, per_unit)) for level in levels), bottom)
    keys: list[Key] = [
        Symbol("defects per unit", "dot", BLUE) if per_unit else _RATE,
        ("95% interval", BLUE, "none"),
    ]
    keys += [_WORSE] * any(bars[n].worse_than for n in shown)
    return drawing.svg(title, parts, int(bottom) + 42, keys)


def _names(names: list[str]) -> list[str]:
    """Where room is short, a part that all share goes first, and otherwise the word "part".

    >>> _names(["Press 155 (part Housing 40)", "Press 9 (part Housing 40)"])
    ['Press 155', 'Press 9']
    >>> _names(["Press 155 (part Lid)", "Press 9 (part Clip)"])
    ['Press 155 (Lid)', 'Press 9 (Clip)']
    """
    if max(map(drawing.width_of, names)) > _MOST_NAME_ROOM:
        shared = len({name.partition(" (part ")[2] for name in names}) == 1
        names = [name.partition(" (part ")[0] if shared else name.replace(" (part ", " (") for name in names]
    return [drawing.shortened(name, _MOST_NAME_ROOM) for name in names]


def _chosen(bars: Sequence[RateBar]) -> list[int]:
    places = range(len(bars))
    if len(bars) <= _MOST_BARS:
        return list(places)
    worst = sorted(places, key=lambda n: -bars[n].worse_than)[: _MOST_BARS // 2]
    return sorted({0, *worst, *(n for n in places if bars[n].own), len(bars) // 2, len(bars) - 1})


def _row(bar: RateBar, name: str, y: float, left: float, xs: tuple[float, float, float]) -> list[Markup]:
    counts = display.out_of(bar.defects, bar.inspected, is_per_unit(bar.rate))
    about = f"{bar.name}: {counts}, {display.interval(bar.lower, bar.upper)}"
    band = tag("rect", x=0, y=y - _PITCH / 2, width=WIDTH, height=_PITCH, fill_opacity="0.07")
    return [
        *[band] * bar.own,
        text(left - 14, y, name, "end", font_weight="bold" if bar.own else "normal"),
        path(f"M{xs[0]:.1f} {y}H{xs[2]:.1f}", BLUE, "3"),
        (_WORSE if bar.worse_than else _RATE).at(xs[1], y, about),
    ]
