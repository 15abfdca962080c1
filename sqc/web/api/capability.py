"""Control charts and capability indices of readings."""

from typing import Annotated

from fastapi import Query

from sqc.model.capability import Study
from sqc.service.analysis import capability
from sqc.service.analysis.row_choice import label_pairs
from sqc.web.access import Visiting
from sqc.web.api.common import Period, api_routes

viewer = api_routes("viewer")
ROUTERS = (viewer,)

_MOST_ROWS = 250_000


@viewer.get("/capability")
def get_capability(
    visit: Visiting,
    period: Period,
    machine: str,
    reading: str,
    subgroup: Annotated[str | None, Query(description="The label that readings of one sample share")] = None,
    part: str | None = None,
    label: Annotated[list[str] | None, Query(description="Only rows with this value: NAME=VALUE")] = None,
    lower: Annotated[float | None, Query(description="Instead of the tolerance's own lower limit")] = None,
    upper: Annotated[float | None, Query(description="Instead of its upper limit")] = None,
) -> list[Study]:
    """A reading's control limits and indices, for each part of a machine, from its last 250,000 rows."""
    which = (subgroup or None, machine, part, label_pairs(label or ()))
    asked = capability.Question(
        reading, *which, period["start"], period["end"], lower, upper, most_rows=_MOST_ROWS
    )
    return [each.study for each in capability.study(visit.app, asked).charted]
