"""A finding of `sqc why` as bars."""

from markupsafe import Markup

from sqc.model.findings import Finding
from sqc.reports import drawing
from sqc.reports.drawing import BLUE, LINE, RED, RIGHT, Symbol, hint, tag, text
from sqc.text import display, why_text

_FOUND = Symbol("the finding", "diamond", RED)
_LEFT = 24


def chart(finding: Finding, per_unit: bool) -> Markup:
    """The rate of each group, with its counts. A diamond marks those that the finding is about."""
    highest = max(group.defects / group.inspected for group in finding.groups)
    parts, pitch = [], LINE + 12
    for row, group in enumerate(finding.groups):
        y, share = LINE / 2 + pitch * row, group.defects / group.inspected / highest
        rate = display.observed(group.defects, group.inspected, per_unit)
        counts = f"{group.defects:,} / {group.inspected:,} = {rate}"
        name = (
            f"{finding.name} {group.name}" if finding.kind == "label" and len(group.name) < 4 else group.name
        )
        bar = {"x": _LEFT, "y": y + 13, "width": max((RIGHT - _LEFT) * share, 1.0), "height": 9}
        parts += [
            text(_LEFT, y, drawing.shortened(name, RIGHT - _LEFT - 12 - drawing.width_of(counts))),
            text(RIGHT, y, counts, "end"),
            tag("rect", hint(f"{name}: {counts}"), **bar, fill=RED if group.marked else BLUE),
            *[_FOUND.at(9, y)] * group.marked,
        ]
    return drawing.svg(f"Defect rates for {why_text.subject(finding)}", parts, pitch * len(finding.groups))
