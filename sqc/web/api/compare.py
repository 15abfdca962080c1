"""Comparisons of the stored rows."""

from typing import Annotated

from fastapi import Depends, Query, Request

from sqc.service.analysis import compare
from sqc.service.analysis.row_choice import RowChoice, label_pairs
from sqc.service.times import parse_time
from sqc.web import thread_pools
from sqc.web.access import Visiting
from sqc.web.api.common import A_TIME, Ends, api_routes, with_plus

viewer = api_routes("viewer")
ROUTERS = (viewer,)

Confidence = Annotated[float, Query(ge=0.5, le=0.999999, description="Of each interval")]


def _choice(
    ends: Ends,
    machine: Annotated[list[str] | None, Query(description="Only these machines")] = None,
    label: Annotated[list[str] | None, Query(description="Only rows with these, as NAME=VALUE")] = None,
    source: str | None = None,
) -> RowChoice:
    labels = label_pairs(label or ())
    return RowChoice(machine or (), source, labels=labels, **ends)


@viewer.get("/compare")
async def get_comparison(
    request: Request,
    visit: Visiting,
    choice: Annotated[RowChoice, Depends(_choice)],
    split: Annotated[str | None, Query(description=f"Compare one machine before and after. {A_TIME}")] = None,
    by: Annotated[str | None, Query(description="Compare the values of this label, or part or lot")] = None,
    part: str | None = None,
    pool_parts: Annotated[bool, Query(description="Compare across parts, and not within each")] = False,
    confidence: Confidence = 0.95,
) -> compare.Compared | compare.Split:
    """Machines or a label's values in pairs or, with `split`, a machine's rate after less its rate before."""
    app, asked = visit.app, compare.Request(confidence, part=part, pool_parts=pool_parts, by=by)
    if choice.source is not None:
        app.settings.source(choice.source)

    def work() -> compare.Compared | compare.Split:
        if split is None:
            return compare.compare(app, choice, asked)
        return compare.split(app, choice, parse_time(with_plus(split), app.settings.zone, app.now()), asked)

    return await thread_pools.run(request, "comparisons", work)
