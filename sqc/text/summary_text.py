"""A summary's figures in words, for the command line, the page and the workbook."""

import math
from datetime import timedelta

from sqc.model.rates import PerUnit
from sqc.model.summary import Change, Estimate, Figures, NotJudged, Summary, Waits
from sqc.names import one_line
from sqc.text import display, made_text, unjudged_text
from sqc.text.display import count

NO_REASON = "(no reason given)"
BLANK = "(blank)"
_CAUSES = {
    "retest": "tested again, and counted only in the final yield",
    "history": "stored as history",
    "not_evaluated": "stored before their monitor began, or since its last evaluation",
}


def title(summary: Summary) -> str:
    period = summary.period
    return "Quality summary" + (
        f", {made_text.period(period.start, period.end, summary.zone)}" if period else ""
    )


def before(summary: Summary) -> str:
    period = summary.period_before
    return made_text.period(period.start, period.end, summary.zone) if period else ""


def percent(value: float | None) -> str:
    """A yield, with the decimals that keep it from being rounded up to 100%.

    >>> percent(0.962338), percent(1 - 3e-6), percent(1.0)
    ('96.23%', '99.9997%', '100%')
    """
    if value is None or value in (0, 1):
        return display.rate(value)
    return f"{value:.{max(2, math.ceil(-math.log10(1 - value) - 1e-6) - 2)}%}"


def ppm(value: float | None) -> str:
    return "–" if value is None else f"{value:,.0f}" if value >= 100 or not value else f"{value:.3g}"


def per_unit(figures: Figures) -> str:
    value = figures.defects_per_unit
    return "–" if value is None else display.rate(PerUnit(value)).removesuffix(" per unit")


def columns(summary: Summary) -> list[str]:
    """The headings of `cells`. Those of a kind of row that the summary lacks are left out."""
    of_items = ["items", "defective", "ppm", "first-pass yield", "final yield"]
    return of_items * bool(summary.items or not summary.units) + ["units", "defects", "per unit"] * bool(
        summary.units
    )


def cells(figures: Figures, summary: Summary) -> list[str]:
    said = {
        "items": f"{figures.items:,}",
        "defective": f"{figures.defective:,}",
        "ppm": ppm(figures.ppm),
        "first-pass yield": percent(figures.first_pass_yield),
        "final yield": percent(figures.final_yield),
        "units": f"{figures.units:,}",
        "defects": f"{figures.unit_defects:,}",
        "per unit": per_unit(figures),
    }
    return [said[name] for name in columns(summary)]


def name(value: str | None) -> str:
    return BLANK if value is None else one_line(value)


def rank(one: Estimate) -> str:
    if one.rank_from is None:
        return "–"
    return str(one.rank_from) if one.rank_from == one.rank_to else f"{one.rank_from}–{one.rank_to}"


def verdict(change: Change) -> str:
    return ("worse" if change.estimate > 0 else "better") if change.clear else "no clear change"


def overall(one: Estimate, summary: Summary) -> list[str]:
    """The rate of all the production, and its change."""
    what = "Defects" if one.per_unit else "Defect rate"
    said = [
        f"{what}: {display.rate(one.rate)}, with a 95% interval of {display.interval(one.lower, one.upper)}."
    ]
    if change := one.change:
        moved = "no clear change" if not change.clear else f"this period is clearly {verdict(change)}"
        limits = display.interval(change.lower, change.upper)
        was = f"In the period before, {before(summary)}, it was {display.rate(change.rate)}"
        said.append(f"{was}: {moved} (difference {limits}).")
    elif summary.period_before:
        said.append(f"The period before, {before(summary)}, has nothing to compare with.")
    return said


def seconds(value: float | None) -> str:
    return "–" if value is None else display.span(timedelta(seconds=value))


def waits(found: Waits | None) -> str:
    if found is None or not found.stops:
        return "none yet"
    if found.stops == 1:
        return seconds(found.median)
    return f"median {seconds(found.median)}, longest {seconds(found.longest)}"


def stops(summary: Summary) -> str:
    own = [stop for stop in summary.stops if not stop.carried_over]
    earlier, holding = len(summary.stops) - len(own), sum(stop.state != "released" for stop in own)
    said = count(len(own), "stop") if own else "No stop"
    said += " opened in this period" + f"; {holding:,} not yet released" * bool(holding) + "."
    if own:
        said += f" To acknowledge: {waits(summary.to_acknowledge)}. To release: {waits(summary.to_release)}."
    return said + f" Open when it began: {earlier:,}." * bool(earlier)


def cause(one: NotJudged) -> str:
    return _CAUSES.get(one.cause) or unjudged_text.meaning(one.cause)


def unjudged(summary: Summary) -> list[str]:
    """A sentence for each cause, and for what was not stored."""
    noun = "item" if not summary.units else "unit" if not summary.items else "item or unit"
    said = [
        f"{count(one.inspected, noun).replace('item or units', 'items or units')} {cause(one)} "
        f"({count(one.defects, 'defect')})."
        for one in summary.unjudged
    ]
    files = summary.not_stored
    left_out = [(files.rejected_rows, "rejected row"), (files.excluded_rows, "excluded or idle row")]
    if listed := [count(n, what) for n, what in [*left_out, (files.refused_files, "refused file")] if n]:
        said.append(f"In this period's files, and in no total: {', '.join(listed)}.")
    return said
