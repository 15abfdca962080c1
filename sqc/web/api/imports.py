"""Sending files, and what became of them."""

from email.message import Message
from typing import Annotated

from fastapi import HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse

from sqc.model import (
    Import,
    Problem,
    Totals,
)
from sqc.service.audit import records
from sqc.web import files
from sqc.web.access import Visiting
from sqc.web.api.common import Failure, Page, Period, api_routes

viewer = api_routes("viewer")
uploader = api_routes("operator", 403, 413, 415, uploads=True)
ROUTERS = viewer, uploader


@viewer.get("/imports")
def list_imports(
    visit: Visiting,
    page: Page,
    period: Period,
    source: str | None = None,
    problems: Annotated[bool, Query(description="Only those refused, or with rejected rows")] = False,
) -> list[Import]:
    """The files that were read. The Link header leads to the next page."""
    return page.of(records.find_imports(visit.app, source=source, troubled=problems, **period, **page.bounds))


@viewer.get("/imports/{id}")
def get_import(visit: Visiting, id: int) -> Import:
    """One reading of one file."""
    return records.one_import(visit.app, id)


@viewer.get("/imports/{id}/problems")
def list_problems(visit: Visiting, id: int, page: Page) -> list[Problem]:
    """An import's rejected rows, each with its line and cause."""
    return page.cut_from(records.rejected_rows(visit.app, records.one_import(visit.app, id).id))


@uploader.post(
    "/sources/{source:any_name}/files",
    response_model=Totals,
    responses={
        422: {"model": Failure, "description": "The file is refused. The totals stand beside `detail`"}
    },
    openapi_extra={
        "requestBody": {
            "required": True,
            "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
        }
    },
)
async def upload(
    request: Request,
    visit: Visiting,
    source: str,
    name: Annotated[str | None, Query(description="The file's name. Default: Content-Disposition's")] = None,
    replace: Annotated[bool, Query(description="It corrects a stored file. Needs an engineer")] = False,
    reason: Annotated[str | None, Query(description="Why rows are replaced")] = None,
) -> Totals | Response:
    """Store the file that is the body, as `sqc ingest` does. Rejected rows are listed in `problems`."""
    chosen = visit.app.settings.source(source)
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise HTTPException(415, "Send the file itself as the body, not a form: curl --data-binary @FILE.")
    totals = await files.store(
        request, chosen, name or _sent_name(request), request.stream(), replace, reason
    )
    if totals.refused:
        return JSONResponse({**totals.model_dump(mode="json"), "detail": totals.problems[0].message}, 422)
    return totals


def _sent_name(request: Request) -> str | None:
    header = Message()
    sent = request.headers.get("content-disposition", "")
    header["content-disposition"] = sent.encode("latin-1").decode(errors="replace")
    try:
        return header.get_filename()
    except (ValueError, TypeError):  # a character set that does not exist, or pieces that do not join
        return None
