"""The stored rows: exporting them, and tracing some."""

from functools import partial
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from sqc.model.trace import Trace
from sqc.service import App
from sqc.service.analysis import export, trace
from sqc.service.analysis.row_choice import RowChoice, label_pairs, with_month
from sqc.web import files
from sqc.web.access import Visiting
from sqc.web.api.common import Ends, Page, api_routes

viewer = api_routes("viewer")
ROUTERS = (viewer,)


def _choice(
    visit: Visiting,
    period: Ends,
    machine: Annotated[list[str], Query(default_factory=list)],
    part: Annotated[list[str], Query(default_factory=list)],
    lot: Annotated[list[str], Query(default_factory=list)],
    label: Annotated[list[str], Query(default_factory=list, description="NAME=VALUE, such as cavity=3")],
    source: str = "",
    month: Annotated[str, Query(description="2026-11, last or this; in place of `from` and `to`")] = "",
) -> RowChoice:
    return with_month(visit.app, chosen_rows(visit.app, period, source, [machine, part, lot, label]), month)


def chosen_rows(app: App, period: dict[str, Any], source: str, lists: list[list[str]]) -> RowChoice:
    """`lists` are the machines, parts, lots and labels. A form's blank fields choose nothing."""
    machines, parts, lots, labels = ([value for value in own if value.strip()] for own in lists)
    name = app.settings.source(source).name if source else None
    return RowChoice(machines, name, parts, lots, label_pairs(labels), **period)


Chosen = Annotated[RowChoice, Depends(_choice)]
Format = Literal["csv", "parquet", "xlsx"]
_A_FILE: dict[str, Any] = {"content": {files.TYPES[format]: {} for format in export.FORMATS}}


def export_name(app: App, choice: RowChoice) -> str:
    return f"sqc-rows-{files.period_name(app, choice.start, choice.end)}"


@viewer.get("/export", response_class=StreamingResponse, responses={200: _A_FILE})
async def export_rows(request: Request, visit: Visiting, choice: Chosen, format: Format = "csv") -> Response:
    """The rows that count, with their labels, readings and defect types, as a file."""
    return await files.download(
        request, export_name(visit.app, choice), format, partial(export.write, visit.app, choice, format)
    )


def _search(
    choice: Chosen,
    serial: str = "",
    id: Annotated[str, Query(description="The row's `id` in its file")] = "",
    neighbours: Annotated[int | None, Query(ge=0, le=trace.MOST_NEIGHBOURS)] = None,
) -> trace.Search:
    return trace.Search(serial.strip(), id.strip(), choice, neighbours)


Searched = Annotated[trace.Search, Depends(_search)]


@viewer.get("/trace")
def trace_rows(visit: Visiting, search: Searched, page: Page) -> Trace:
    """Every test of a serial, id, lot or label, oldest first. The Link header leads to the next rows."""
    found = trace.find(visit.app, search, **page.bounds)
    return found.model_copy(update={"rows": page.of(found.rows)})


@viewer.get("/trace.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}})
async def trace_as_csv(request: Request, visit: Visiting, search: Searched) -> Response:
    """All the rows of a trace."""
    return await files.download(request, "sqc-trace", "csv", partial(trace.write_csv, visit.app, search))
