"""Where the defects are."""

from typing import Annotated

from fastapi import Query, Request

from sqc.model.findings import Why
from sqc.service.analysis.row_choice import RowChoice
from sqc.service.analysis.why import stored
from sqc.web import thread_pools
from sqc.web.access import Visiting
from sqc.web.api.common import Period, api_routes

viewer = api_routes("viewer", 409)
ROUTERS = (viewer,)


@viewer.get("/alerts/{id}/why")
async def why_of_alert(request: Request, visit: Visiting, id: int) -> Why:
    """The labels, readings, defect types and changes that go with the defects in a stop's parts to hold."""
    return await thread_pools.run(request, "downloads", lambda: stored.of_alert(visit.app, id))


@viewer.get("/why")
async def why_of_period(
    request: Request,
    visit: Visiting,
    period: Period,
    machine: Annotated[str | None, Query(description="Default: all machines")] = None,
) -> Why:
    """The same for the rows of a period."""
    choice = RowChoice([machine] if machine else [], start=period["start"], end=period["end"])
    return await thread_pools.run(request, "downloads", lambda: stored.of_period(visit.app, choice))
