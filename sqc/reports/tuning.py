"""The result of tuning as one HTML file: what each budget of false stops costs in delay and in bursts."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import tzinfo

from markupsafe import Markup

from sqc.model.tuning import Tuning
from sqc.reports import drawing, pages
from sqc.reports.drawing import (
    BLUE,
    BOTTOM,
    GREEN,
    HEIGHT,
    LEFT,
    LINE,
    RED,
    RIGHT,
    TOP,
    hint,
    path,
    tag,
    text,
)
from sqc.text import display, tuning_text
from sqc.text.tuning_text import rounded

_STYLES = ((BLUE, "none"), (RED, "6 3"), (GREEN, "2 2"), ("currentColor", "8 2 2 2"))
_MARGIN = 40

Lines = Mapping[str, Sequence[float | None]]  # each has a value for each option


def html(found: Tuning, settings: str, zone: tzinfo) -> str:
    """`settings` are the monitor's keys, as TOML."""
    options = found.options
    delays = {
        f"×{delay.rise:g}": [option.delays[place].items for option in options]
        for place, delay in enumerate(found.chosen.delays)
    }
    bursts = {
        "largest burst let through": [option.largest_burst for option in options],
        "allowance": [option.allowance for option in options],
    }
    return (
        pages.environment()
        .get_template("tuning.html")
        .render(
            tuning=found,
            settings=settings,
            zone=zone,
            words=tuning_text,
            delay_chart=_chart(found, "Items made before a rise is caught", delays, _logarithmic),
            burst_chart=_chart(found, "Defects let through", bursts, _linear),
        )
    )


Scale = tuple[Callable[[float], float], list[float]]  # a value's share of the height, and the grid's values


def _logarithmic(values: Sequence[float]) -> Scale:
    low, high = math.floor(math.log10(min(values))), math.floor(math.log10(max(values))) + 1
    return lambda value: (math.log10(value) - low) / (high - low), [10.0**n for n in range(low, high + 1)]


def _linear(values: Sequence[float]) -> Scale:
    step = math.ceil(display.round_up(max(*values, 5) / 5))
    steps = max(math.ceil(max(values) / step), 1)
    return lambda value: value / (step * steps), [n * step for n in range(steps + 1)]


def _chart(found: Tuning, title: str, lines: Lines, scale: Callable[[Sequence[float]], Scale]) -> Markup:
    """Lines over the budgets, which are evenly spaced because each is about three times the last."""
    values = [value for line in lines.values() for value in line if value is not None]
    if not values:
        return drawing.nothing(title, "No simulated rise was caught.")
    share, grid = scale(values)
    step = (RIGHT - LEFT - 2 * _MARGIN) / max(len(found.options) - 1, 1)
    xs = [LEFT + _MARGIN + step * place for place in range(len(found.options))]

    def y(value: float) -> float:
        return BOTTOM - (BOTTOM - TOP) * share(value)

    chosen = xs[found.options.index(found.chosen)]
    parts = [
        tag("rect", x=chosen - 14, y=TOP, width=28, height=BOTTOM - TOP, fill_opacity="0.08"),
        text(chosen, TOP - 9, "chosen", "middle"),
        *drawing.grid((y(value), _short(value)) for value in grid),
        *drawing.ticks((x, _short(o.false_stop_every)) for x, o in zip(xs, found.options, strict=True)),
        text((LEFT + RIGHT) / 2, HEIGHT + 12, "items for each false stop", "middle"),
    ]
    keys = []
    for (name, line), (colour, dashes) in zip(lines.items(), _STYLES, strict=False):
        points = [(x, value) for x, value in zip(xs, line, strict=True) if value is not None]
        if points:
            corners = "L".join(f"{x:.1f} {y(value):.1f}" for x, value in points)
            parts.append(path(f"M{corners}", colour, "1.8", stroke_dasharray=dashes))
            parts += [
                tag("circle", hint(f"{name}: {rounded(value, 4)}"), cx=x, cy=y(value), r=3, fill=colour)
                for x, value in points
            ]
            keys.append((name, colour, dashes))
    return drawing.svg(title, parts, HEIGHT + LINE, keys)


def _short(number: float) -> str:
    """A number that fits an axis.

    >>> _short(300_000), _short(16_200_000)
    ('300,000', '16.2 M')
    """
    return f"{rounded(number / 1e6, 3)} M" if number >= 1e6 else rounded(number, 3)
