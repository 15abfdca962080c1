"""The templates of printable pages. Everything put into them is escaped."""

from jinja2 import BaseLoader, ChoiceLoader, Environment, PackageLoader, StrictUndefined

from sqc import __version__
from sqc.names import one_line
from sqc.reports import charts, finding_chart
from sqc.text import (
    before_after_text,
    detail_keys_text,
    display,
    made_text,
    note_text,
    spread_text,
    stop_text,
    unjudged_text,
    why_text,
)


def environment(*extra_loaders: BaseLoader) -> Environment:
    """Templates come from the given loaders first. A self-contained page extends "printable.html".

    The functions of `sqc.text.display` are filters: `limit|rate`, `at|moment(zone)`, `n|count("item")`.
    `defects|observed(inspected, per_unit)` and `out_of` write counts, and `n|number` writes thousands apart.
    """
    pages = Environment(
        loader=ChoiceLoader([*extra_loaders, PackageLoader("sqc.reports")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name in (
        "rate",
        "observed",
        "out_of",
        "quality",
        "rates_apart",
        "pvalue",
        "p_is",
        "moment",
        "span",
        "count",
    ):
        pages.filters[name] = getattr(display, name)
    pages.filters["one_line"] = one_line
    pages.filters["number"] = lambda value: "–" if value is None else f"{value:,}"
    pages.globals |= {
        "version": __version__,
        "before_after_text": before_after_text,
        "detail_keys_text": detail_keys_text,
        "note_text": note_text,
        "made_text": made_text,
        "spread_text": spread_text,
        "stop_text": stop_text,
        "unjudged_text": unjudged_text,
        "why_text": why_text,
        "finding_chart": finding_chart.chart,
        "pareto_chart": charts.pareto_chart,
    }
    return pages
