"""A summary as HTML. The site's page and the file to print share templates/summary/body.html."""

from typing import Any, BinaryIO

from sqc.model.summary import Figures, Summary
from sqc.reports import charts, pages, summary_charts
from sqc.text import summary_text

_MOST_GROUPS = 400
_MOST_RANKED = {"machines": 100, "parts": 10}


def values(summary: Summary) -> dict[str, Any]:
    """What the shared template needs. Groups that are too many to list share a last line."""
    others = summary.groups[_MOST_GROUPS:]
    rest = {name: sum(getattr(group, name) for group in others) for name in Figures.model_fields}
    return {
        "summary": summary,
        "listed_groups": summary.groups[:_MOST_GROUPS],
        "other_groups": len(others),
        "rest": Figures(**rest),
        "most_ranked": _MOST_RANKED,
        "reasons": [(each.reason, each.defects) for each in summary.reasons],
        "words": summary_text,
        "charts": charts,
        "summary_charts": summary_charts,
    }


def write_html(out: BinaryIO, summary: Summary) -> None:
    page = pages.environment().get_template("summary.html").render(values(summary))
    out.write(page.encode(errors="replace"))


def write_json(out: BinaryIO, summary: Summary) -> None:
    out.write(summary.model_dump_json(indent=2).encode() + b"\n")
