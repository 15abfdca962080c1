"""The pages of the record: past decisions and reports."""

from functools import partial
from typing import Annotated, Literal

from fastapi import Query, Request, Response

from sqc.errors import UsageError
from sqc.model import Outcome
from sqc.registry import REPORT_FORMATS
from sqc.service.audit import records, report
from sqc.service.decisions.explain import explain
from sqc.web import board, errors, files
from sqc.web.access import Visiting, routes
from sqc.web.rendering import PageNumber, page, paged, rows_of

viewer = routes("viewer", include_in_schema=False)
ROUTERS = (viewer,)

From = Annotated[str, Query(alias="from")]
To = Annotated[str, Query(alias="to")]


@viewer.get("/decisions")
def decisions_page(
    request: Request,
    visit: Visiting,
    monitor: str = "",
    outcome: Literal[Outcome, ""] = "",
    start: From = "",
    end: To = "",
    number: PageNumber = 1,
) -> Response:
    app = visit.app
    chosen = {"monitor": monitor, "outcome": outcome, "start": start, "end": end}
    shown = {
        "chosen": chosen,
        "formats": list(REPORT_FORMATS),
        "monitors": [monitor.name for monitor in app.settings.monitors],
    }
    try:
        filters = {"monitor": monitor or None, "outcome": outcome or None, **app.period(start, end)}
    except UsageError as error:
        problem = errors.explain(error).message
        return page(request, "decisions", 422, decisions=None, problem=problem, **shown)
    found = records.find_decisions(app, newest_first=True, **filters, **rows_of(number))
    return page(request, "decisions", decisions=paged(request, found, number), problem=None, **shown)


@viewer.get("/decisions/{id}")
def decision_page(request: Request, visit: Visiting, id: int) -> Response:
    return page(request, "decision", decision=explain(visit.app, id), at_a_glance=board.at_a_glance)


@viewer.get("/report")
async def download_report(
    request: Request,
    visit: Visiting,
    format: str = "html",
    start: From = "",
    end: To = "",
    monitor: str = "",
    machine: str = "",
    incident: int | None = None,
) -> Response:
    app = visit.app
    scope = {"monitor": monitor or None, "machine": machine or None, **app.period(start, end)}
    write = partial(report.write, app, format=format, incident=incident, **scope)
    about = f"{app.now().astimezone(app.settings.zone):%Y-%m-%d}" if incident is None else f"alert-{incident}"
    return await files.download(request, f"sqc-report-{about}", format, write)
