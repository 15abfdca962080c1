"""The pages of imports."""

from collections.abc import AsyncIterator
from itertools import islice
from typing import Annotated

from fastapi import Form, Request, Response, UploadFile
from fastapi.responses import RedirectResponse

from sqc.service.audit import records
from sqc.text import detail_text
from sqc.web import files
from sqc.web.access import Visiting, routes
from sqc.web.rendering import PageNumber, page, paged, rows_of

viewer = routes("viewer", include_in_schema=False)
uploader = routes("operator", uploads=True, include_in_schema=False)
ROUTERS = viewer, uploader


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
