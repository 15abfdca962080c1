"""Charts as inline SVG, with no script and no style: for the screen, a phone, and black-and-white print."""

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from itertools import groupby

import numpy as np
from markupsafe import Markup

from sqc.model import RateSeries
from sqc.model.rates import is_per_unit
from sqc.names import one_line
from sqc.reports import drawing
from sqc.reports.drawing import BLUE, GREEN, LEFT, LINE, RED, RIGHT, Key, Mark, Symbol, hint, path, tag, text
from sqc.text import display

__all__ = ["Mark", "Point", "limit_chart", "p_chart", "pareto_chart"]

Point = tuple[datetime, float | None, float]

_COLUMN = 3  # points closer than this on the page are thinned out
_MOST_SUBGROUPS = 120
_MOST_REASONS = 8
_MANY = Symbol("unusually many", "up", RED)
_FEW = Symbol("unusually few", "down", GREEN, hollow=True)


def limit_chart(points: Sequence[Point], marks: Sequence[Mark], zone: tzinfo, title: str) -> Markup:
    """A machine's lower limit against its threshold.

    A point is (time, lower limit, threshold). With None for its limit, the line breaks there.
    """
    if all(limit is None for _, limit, _ in points):
        return drawing.nothing(title, "No lower limit was computed in this period.")
    points = sorted(points, key=lambda point: point[0])
    times = [points[0][0], points[-1][0], *(mark.at for mark in marks)]
    start, end = min(times), max(times)
    if end - start < timedelta(seconds=1):
        start, end = start - timedelta(minutes=1), end + timedelta(minutes=1)

    def x(at: datetime) -> float:
        return LEFT + 6 + (RIGHT - LEFT - 12) * ((at - start) / (end - start))

    y, parts = drawing.rate_axis(
        max(max(limit or 0, threshold) for _, limit, threshold in points), is_per_unit(points[-1][2])
    )
    parts += drawing.time_ticks(((x(at), at) for at in drawing.round_times(start, end, zone)), zone)
    line, level, broken = "", f"M{LEFT} {y(points[0][2]):.1f}", True
    in_force = points[0][2]
    for _, crowd in groupby(points, lambda point: x(point[0]) // _COLUMN):
        for at, limit, threshold in _thinned(list(crowd)):
            if threshold != in_force:
                level, in_force = f"{level}H{x(at):.1f}V{y(threshold):.1f}", threshold
            if limit is not None:
                place = f"{x(at):.1f} {y(limit):.1f}"
                line += f"M{place}h0" if broken else f"L{place}"
            broken = limit is None
    parts.append(path(f"{level}H{RIGHT}", width="1.4", stroke_dasharray="6 3"))
    parts += drawing.marks(((x(mark.at), mark) for mark in marks), zone)
    width = "1.8" if "L" in line else "6"
    parts.append(path(line, BLUE, width, stroke_linecap="round", stroke_linejoin="round"))
    keys = [("lower limit", BLUE, "none"), (f"threshold {display.rate(in_force)}", "currentColor", "6 3")]
    return drawing.svg(title, parts, keys=[*keys, *drawing.flags(marks)])


def _thinned(points: list[Point]) -> list[Point]:
    """The highest, the lowest and the last of some points, in their order."""
    known = [(limit, n) for n, (_, limit, _) in enumerate(points) if limit is not None]
    kept = {len(points) - 1, *((min(known)[1], max(known)[1]) if known else ())}
    return [points[n] for n in sorted(kept)]


def p_chart(
    series: RateSeries | None, marks: Sequence[Mark], zone: tzinfo, title: str, standard: float | None = None
) -> Markup:
    """A p or u chart: each subgroup's rate, evenly spaced in production order, with its limits."""
    if series is None:
        return drawing.nothing(title, "Nothing was inspected in this period.")
    per_unit = is_per_unit(series.centre)
    times, bad, sizes = series.times, series.defects, series.inspected
    lower, upper, rates = series.lower, series.upper, bad / sizes
    many, few = series.outside & (rates > series.centre), series.outside & (rates < series.centre)
    crowds = np.array_split(np.arange(len(rates)), min(len(rates), _MOST_SUBGROUPS))
    shown = [int(crowd[np.lexsort((rates[crowd], many[crowd]))[-1]]) for crowd in crowds]
    step = (RIGHT - LEFT) / len(shown)
    xs = [LEFT + step * (n + 0.5) for n in range(len(shown))]

    y, parts = drawing.rate_axis(max(rates.max(), float(np.median(upper)), standard or 0), per_unit)
    ends = [times[n] for n in shown]
    labelled = {ends[n]: xs[n] for n in np.linspace(0, len(shown) - 1, 5).round().astype(int).tolist()}
    parts += drawing.time_ticks(((x, at) for at, x in labelled.items()), zone)
    for limit in (lower, upper):
        if limit.any():
            stairs = "".join(f"V{y(limit[n]):.1f}H{x + step / 2:.1f}" for x, n in zip(xs, shown, strict=True))
            parts.append(path(f"M{LEFT} {y(limit[shown[0]]):.1f}{stairs}", stroke_dasharray="1.5 2.5"))
    parts.append(path(f"M{LEFT} {y(series.centre):.1f}H{RIGHT}", width="0.8"))
    keys: list[Key] = [
        ("defects per unit" if per_unit else "rate", BLUE, "none"),
        (f"mean {display.rate(series.centre)}", "currentColor", "none"),
        (
            "3σ limits" if series.sigma_z is None else "u′ limits" if per_unit else "p′ limits",
            "currentColor",
            "1.5 2.5",
        ),
    ]
    if standard is not None:
        parts.append(path(f"M{LEFT} {y(standard):.1f}H{RIGHT}", width="1.4", stroke_dasharray="6 3"))
        keys.append((f"standard {display.rate(standard)}", "currentColor", "6 3"))

    # Each subgroup's time is that of its end, which is the right edge of its place on the axis.
    edges = [at.timestamp() for at in ends], [x + step / 2 for x in xs]
    parts += drawing.marks(((float(np.interp(m.at.timestamp(), *edges, LEFT)), m) for m in marks), zone)
    line = "L".join(f"{x:.1f} {y(rates[n]):.1f}" for x, n in zip(xs, shown, strict=True))
    parts.append(path(f"M{line}", BLUE, "1.3", stroke_linejoin="round"))
    for x, n in zip(xs, shown, strict=True):
        words = f"{display.out_of(bad[n], sizes[n], per_unit)}, to {display.moment(times[n], zone)}"
        if many[n] or few[n]:
            symbol = _MANY if many[n] else _FEW
            parts.append(symbol.at(x, y(rates[n]), f"{words}: {symbol.words}"))
        else:
            parts.append(tag("circle", hint(words), cx=x, cy=float(y(rates[n])), r=2.5, fill=BLUE))
    keys += [symbol for symbol, found in ((_MANY, many), (_FEW, few)) if found[shown].any()]
    note = ""
    if series.sigma_z is not None:
        note = f"Overdispersed: subgroups vary more than chance explains. Laney's σz is {series.sigma_z:.2f}."
    return drawing.svg(title, parts, keys=[*keys, *drawing.flags(marks)], note=note)


def pareto_chart(reasons: Sequence[tuple[str | None, int]], title: str) -> Markup:
    """Defects by reason, the commonest first, each with its share and the running share."""
    named = ((one_line(name or "") or "(no reason given)", n) for name, n in reasons if n > 0)
    bars = sorted(named, key=lambda bar: -bar[1])
    if not bars:
        return drawing.nothing(title, "There were no defects in this period.")
    if len(bars) > _MOST_REASONS:
        rest = bars[_MOST_REASONS - 1 :]
        bars[_MOST_REASONS - 1 :] = [(f"({len(rest):,} other reasons)", sum(n for _, n in rest))]
    total, longest = sum(n for _, n in bars), max(n for _, n in bars)
    parts = [text(490, LINE / 2, "share", "end"), text(RIGHT, LINE / 2, "running", "end")]
    running, pitch = 0, LINE + 12
    for row, (name, n) in enumerate(bars):
        running += n
        y, length = 1.5 * LINE + pitch * row, max((RIGHT - 4) * n / longest, 1.0)
        parts += [
            text(4, y, drawing.shortened(name, 390 - drawing.width_of(f"{n:,}"))),
            text(410, y, f"{n:,}", "end"),
            text(490, y, f"{n / total:.0%}", "end"),
            text(RIGHT, y, f"{running / total:.0%}", "end"),
            tag("rect", hint(f"{name}: {n:,}"), x=4, y=y + 13, width=length, height=9, fill=BLUE),
        ]
    return drawing.svg(title, parts, LINE + pitch * len(bars))
