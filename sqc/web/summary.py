"""The summary's page, with its downloads."""

from datetime import timedelta
from typing import Any, Literal
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from sqc.errors import UsageError
from sqc.model.summary import Summary
from sqc.reports import summary_page
from sqc.service.analysis.row_choice import RowChoice, with_month
from sqc.service.analysis.summary import grouping, summarise
from sqc.text import made_text
from sqc.web import errors, thread_pools
from sqc.web.access import Visiting, routes, visit_of
from sqc.web.api.summary import download
from sqc.web.periods import Period, TypedPeriod
from sqc.web.rendering import page
from sqc.web.rows import typed_choice

viewer = routes("viewer", include_in_schema=False)
ROUTERS = (viewer,)

_FILTERS = ("machine", "part", "lot", "label", "source")


@viewer.get("/summary")
async def summary_of_period(
    request: Request,
    visit: Visiting,
    period: Period,
    month: str = "",
    format: Literal["html", "xlsx"] | None = None,
) -> Response:
    """With no period, it shows the month of the newest row."""
    app, by = visit.app, request.query_params.getlist("by")
    try:
        choice = typed_choice(app, request)
        if choice.start or choice.end:
            month = ""
        elif not month.strip():
            month = await run_in_threadpool(summarise.latest_month, app)
        choice = with_month(app, choice, month)
        if format is not None:
            return await download(request, choice, by, format)

        def shown() -> Response:
            found = summarise.summarise(app, choice, by)
            values = _form(request, period, month, found.by, found.labels) | _links(request, choice, found)
            return page(request, "summary", problem=None, **values, **summary_page.values(found))

        return await thread_pools.run(request, "downloads", shown)
    except UsageError as error:
        status, problem, _ = errors.explain(error)
        form = _form(request, period, month, by, [])
        return page(request, "summary", status, summary=None, months=None, problem=problem, **form)


def _form(
    request: Request, period: TypedPeriod, month: str, by: list[str], labels: list[str]
) -> dict[str, Any]:
    return {
        "typed": request.query_params,
        "period": period,
        "month": month,
        "sources": [source.name for source in visit_of(request).app.settings.sources],
        "groupings": {name: name in by for name in (*grouping.BUILT_IN, *labels, *by)},
    }


def _links(request: Request, choice: RowChoice, found: Summary) -> dict[str, Any]:
    """The queries of the same summary and of its rows, and the addresses of the months on either side."""
    filters = [
        (name, value) for name, value in request.query_params.multi_items() if name in _FILTERS and value
    ]
    ends = [(name, at.isoformat()) for name, at in (("from", choice.start), ("to", choice.end)) if at]
    by, months = [("by", name) for name in found.by], []
    if found.period and (first := made_text.whole_month(found.period.start, found.period.end, found.zone)):
        for words, day in (("← {:%B}", first - timedelta(1)), ("{:%B} →", first + timedelta(31))):
            months.append(
                (words.format(day), "/summary?" + urlencode([("month", f"{day:%Y-%m}"), *filters, *by]))
            )
    return {
        "query": urlencode(ends + filters + by),
        "rows_query": urlencode(ends + filters),
        "months": months,
    }
