"""The page that compares machines, the values of a label, or a machine before and after a time."""

from datetime import timedelta
from typing import Any

from fastapi import Request, Response

from sqc.errors import UsageError
from sqc.reports import intervals
from sqc.service import App
from sqc.service.analysis import compare, compared_rows
from sqc.service.analysis.row_choice import RowChoice
from sqc.service.times import parse_time
from sqc.web import errors, thread_pools
from sqc.web.access import Visiting, routes
from sqc.web.periods import Period, TypedPeriod
from sqc.web.rendering import page

viewer = routes("viewer", include_in_schema=False)
ROUTERS = (viewer,)

_MOST_PAIRS = 200
_USUAL_PERIOD = timedelta(days=30)  # of an empty form, since all the rows of a large plant take long to read


@viewer.get("/compare")
async def compare_page(
    request: Request, visit: Visiting, period: Period, machine: str = "", split: str = "", label: str = ""
) -> Response:
    def answer() -> Response:
        machines, labels = compared_rows.names(visit.app)
        typed = {"machine": machine, "split": split.strip(), "label": label}
        shown: dict[str, Any] = {"machines": machines, "labels": labels, "found": None, "problem": None}
        shown |= {"period": period, "typed": typed, "most_pairs": _MOST_PAIRS, "chart": intervals.chart}
        try:
            if set(request.query_params) - {"machine"}:
                shown["found"] = _compared(visit.app, period, **typed)
            else:
                start = (visit.app.now() - _USUAL_PERIOD).astimezone(visit.app.settings.zone)
                shown["period"] = TypedPeriod(start.date().isoformat())
        except UsageError as error:
            shown["problem"] = errors.explain(error).message
        return page(request, "compare", 422 if shown["problem"] else 200, **shown)

    return await thread_pools.run(request, "comparisons", answer)


def _compared(
    app: App, period: TypedPeriod, machine: str, split: str, label: str
) -> compare.Compared | compare.Split:
    choice = RowChoice([machine] if machine else (), **app.period(*period.ends))
    request = compare.Request(by=label or None)
    if machine and not (split or label):
        raise UsageError("To compare within one machine, give a time or a label. Or choose all machines.")
    if not split:
        return compare.compare(app, choice, request)
    if not machine:
        raise UsageError("Before and after are of one machine. Choose it.")
    return compare.split(app, choice, parse_time(split, app.settings.zone, app.now()), request)
