"""The page of where a machine's defects are. A stop has the same on its own page."""

from fastapi import Request, Response

from sqc.errors import NotFoundError, UsageError
from sqc.service.analysis.row_choice import RowChoice
from sqc.service.analysis.why import stored
from sqc.web import errors, thread_pools
from sqc.web.access import Visiting, routes
from sqc.web.periods import Period
from sqc.web.rendering import page

viewer = routes("viewer", include_in_schema=False)
ROUTERS = (viewer,)


@viewer.get("/why")
async def why_page(request: Request, visit: Visiting, period: Period, machine: str = "") -> Response:
    """With no period, that is the last week."""
    if not (period.first_day or period.first_time or period.last_day or period.last_time):
        period.first_day = "7d"

    def answer() -> Response:
        why, (code, problem, headers) = None, (200, None, None)
        try:
            choice = RowChoice([machine] if machine.strip() else [], **visit.app.period(*period.ends))
            why = stored.of_period(visit.app, choice)
        except NotFoundError as error:
            problem = str(error)
        except UsageError as error:
            code, problem, headers = errors.explain(error)
        return page(request, "why", code, headers, why=why, problem=problem, machine=machine, period=period)

    return await thread_pools.run(request, "downloads", answer)
