"""The pages of the record: past decisions, reports and imports."""

from collections.abc import AsyncIterator
from functools import partial
from itertools import islice
from typing import Annotated, Literal

from fastapi import Form, Query, Request, Response, UploadFile
from fastapi.responses import RedirectResponse

from sqc.errors import UsageError
from sqc.model import Outcome
from sqc.registry import REPORT_FORMATS
from sqc.service.audit import records, report
from sqc.service.decisions.explain import explain
from sqc.text import detail_text
from sqc.web import board, errors, files
from sqc.web.access import Visiting, routes
from sqc.web.rendering import PageNumber, page, paged, rows_of

viewer = routes("viewer", include_in_schema=False)
uploader = routes("operator", uploads=True, include_in_schema=False)
ROUTERS = viewer, uploader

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


@viewer.get("/imports")
def imports_page(
    request: Request, visit: Visiting, source: str = "", problems: bool = False, number: PageNumber = 1
) -> Response:
    filters = {"source": source or None, "troubled": problems, **rows_of(number)}
    return page(
        request,
        "imports",
        imports=paged(request, records.find_imports(visit.app, newest_first=True, **filters), number),
        sources=[source.name for source in visit.app.settings.all_sources],
        source=source,
        problems=problems,
        limit=visit.upload_limit >> 20,
    )


@viewer.get("/imports/{id}")
def import_page(request: Request, visit: Visiting, id: int, number: PageNumber = 1) -> Response:
    found, rows = records.one_import(visit.app, id), rows_of(number)
    problems = islice(records.rejected_rows(visit.app, id), rows["offset"], rows["offset"] + rows["limit"])
    kept = detail_text.lines(records.kept_names(visit.app, id))
    return page(request, "import", found=found, kept=kept, problems=paged(request, problems, number))


@uploader.post("/imports/upload")
async def upload(
    request: Request,
    visit: Visiting,
    source: Annotated[str, Form()],
    file: UploadFile,
    replace: Annotated[bool, Form()] = False,
    reason: Annotated[str, Form()] = "",
) -> Response:
    async def chunks() -> AsyncIterator[bytes]:
        while chunk := await file.read(files.CHUNK):
            yield chunk

    totals = await files.store(
        request, visit.app.settings.source(source), file.filename, chunks(), replace, reason
    )
    if totals.imports and (totals.added or totals.replaced or totals.refused):
        return RedirectResponse(f"/imports/{totals.imports[0]}", 303)
    # Nothing was added. Don't redirect to the earlier import, whose counts would look like this upload's.
    return page(request, "nothing_new", totals=totals)
