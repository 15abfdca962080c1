"""The summary of a period."""

from typing import Annotated, Any, BinaryIO, Literal

from fastapi import Query, Request, Response

from sqc.model.summary import Summary
from sqc.service.analysis.row_choice import RowChoice
from sqc.service.analysis.summary import summarise, writing
from sqc.web import files, thread_pools
from sqc.web.access import Visiting, visit_of
from sqc.web.api.common import api_routes
from sqc.web.api.rows import Chosen

viewer = api_routes("viewer")
ROUTERS = (viewer,)

_BY = "machine (the default), part, lot, hour, day, week, month or a label; repeated, or with commas"
_FILES: dict[str, Any] = {"content": {files.TYPES[format]: {} for format in ("html", "xlsx")}}


@viewer.get("/summary", response_model=Summary, responses={200: _FILES})
async def get_summary(
    request: Request,
    visit: Visiting,
    choice: Chosen,
    by: Annotated[list[str], Query(default_factory=list, description=_BY)],
    format: Literal["json", "html", "xlsx"] = "json",
) -> Any:
    """Yields, trend, reasons, rankings, stops and what went unjudged, by production time."""
    if format != "json":
        return await download(request, choice, by, format)
    return await thread_pools.run(request, "downloads", lambda: summarise.summarise(visit.app, choice, by))


async def download(request: Request, choice: RowChoice, by: list[str], format: str) -> Response:
    app = visit_of(request).app

    def write(out: BinaryIO) -> None:
        writing.write(out, summarise.summarise(app, choice, by), format)

    name = f"sqc-summary-{files.period_name(app, choice.start, choice.end)}"
    return await files.download(request, name, format, write)
