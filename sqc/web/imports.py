"""The pages of imports: uploading, replacing, voiding and restoring."""

import re
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from itertools import islice
from typing import Annotated, Any

from fastapi import Form, HTTPException, Query, Request, Response, UploadFile
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from pydantic import BaseModel

from sqc.errors import InputError, UsageError
from sqc.model import SHEET_STRIDE
from sqc.service.audit import records
from sqc.service.ingest import file_lines, replacing, restore, samples, void
from sqc.text import detail_text
from sqc.web import errors, files, thread_pools
from sqc.web.access import Visiting, routes, visit_of
from sqc.web.rendering import PageNumber, page, paged, rows_of

viewer = routes("viewer", include_in_schema=False)
uploader = routes("operator", uploads=True, include_in_schema=False)
engineer = routes("engineer", include_in_schema=False)
replacer = routes("engineer", uploads=True, include_in_schema=False)
ROUTERS = viewer, uploader, engineer, replacer

_LINES_SHOWN = 50
_LINES_BEFORE = 3  # shown above a line that is linked to
Line = Annotated[int, Query(ge=0, le=2**62)]


class _Upload(BaseModel):
    file: UploadFile
    source: str = ""
    replace: bool = False
    reason: str = ""
    preview: bool = False


class _Step(BaseModel):
    """A void or a restore: of the whole file or, from the table of lines, of those chosen."""

    reason: str = ""
    only_this: bool = False  # of the file's versions
    start: int | None = None  # the table's first line
    chosen: list[int] = []
    lines: str = ""  # typed, by their numbers on the table's first sheet

    def ranges(self) -> list[tuple[int, int]]:
        sheet = (self.start or 0) // SHEET_STRIDE * SHEET_STRIDE
        typed = void.parse_ranges(self.lines) if self.lines.strip() else []
        if not (found := [*((n, n) for n in self.chosen), *((sheet + a, sheet + b) for a, b in typed)]):
            raise UsageError("No row is chosen. Tick some, or type their numbers.")
        return found


@viewer.get("/imports")
def imports_page(
    request: Request, source: str = "", problems: bool = False, number: PageNumber = 1
) -> Response:
    return _list_page(request, source, problems, number)


@viewer.get("/imports/{id}")
async def import_page(
    request: Request, id: int, number: PageNumber = 1, lines: str = "", start: Line = 0, sheet: Line = 0
) -> Response:
    """`lines`, such as 5-9, are marked. The table begins at `start`, or else just before those."""
    ends = [sheet * SHEET_STRIDE + int(end) for end in re.findall(r"\d{1,18}", lines)]
    marked = (min(ends), max(ends)) if ends else None
    if marked and not start:
        start = marked[0] - min(_LINES_BEFORE, marked[0] % SHEET_STRIDE)
    return await _import_page(request, id, number=number, start=start, marked=marked)


@viewer.get("/imports/{id}/original")
async def original(request: Request, id: int) -> Response:
    return await files.original(request, id)


@uploader.post("/imports/upload")
async def upload(request: Request, visit: Visiting, form: Annotated[_Upload, Form()]) -> Response:
    try:
        source = visit.app.settings.source(form.source)
        sent = files.Upload(form.file.filename, _chunks(form.file), form.replace, form.reason, form.preview)
        totals, preview = await files.store(request, source, sent)
    except (UsageError, HTTPException) as error:
        return await run_in_threadpool(_list_page, request, form.source, typed=form, error=error)
    if totals.imports and (totals.added or totals.replaced or totals.refused):
        return RedirectResponse(f"/imports/{totals.imports[0]}", 303)
    # Don't redirect to an earlier import of the same file, whose counts would look like this upload's.
    return await run_in_threadpool(
        _list_page, request, form.source, typed=form, totals=totals, preview=preview
    )


@replacer.post("/imports/{id}/replace")
async def replace(request: Request, visit: Visiting, id: int, form: Annotated[_Upload, Form()]) -> Response:
    shown: dict[str, Any] = {"step": "replace", "typed": form}
    try:
        source = await run_in_threadpool(replacing.source_of, visit.app, id)
        sent = files.Upload(form.file.filename, _chunks(form.file), True, form.reason, form.preview, id)
        totals, preview = await files.store(request, source, sent)
    except (UsageError, HTTPException) as error:
        return await _import_page(request, id, error=error, **shown)
    if totals.imports and not totals.refused:
        return RedirectResponse(f"/imports/{totals.imports[0]}", 303)
    return await _import_page(request, id, totals=totals, preview=preview, **shown)


@engineer.post("/imports/{id}/void")
async def withdraw(request: Request, visit: Visiting, id: int, form: Annotated[_Step, Form()]) -> Response:
    def step(file: str) -> str:
        if form.start is None:
            void.void_file(visit.app, file, visit.actor, form.reason, all_versions=not form.only_this)
        else:
            void.void_lines(visit.app, file, form.ranges(), visit.actor, form.reason, this_version=True)
        return file

    return await _take(request, id, form, step)


@engineer.post("/imports/{id}/restore")
async def bring_back(request: Request, visit: Visiting, id: int, form: Annotated[_Step, Form()]) -> Response:
    def step(file: str) -> str:
        if form.start is not None:
            restore.restore_lines(visit.app, file, form.ranges(), visit.actor, form.reason)
            return file
        restore.restore_file(visit.app, file, visit.actor, form.reason)
        return str(records.one_import(visit.app, id).restored_by or file)

    return await _take(request, id, form, step)


async def _take(request: Request, id: int, form: _Step, step: Callable[[str], str]) -> Response:
    """Take a step, which returns the import to show next. A mistake shows the form again."""
    found = await run_in_threadpool(records.one_import, visit_of(request).app, id)
    try:
        following = await run_in_threadpool(step, str(found.id))
    except (UsageError, InputError) as error:
        where = "file" if form.start is None else "lines"
        return await _import_page(request, id, start=form.start or 0, step=where, typed=form, error=error)
    return RedirectResponse(f"/imports/{following}" + (f"?start={form.start}" if form.start else ""), 303)


async def _chunks(file: UploadFile) -> AsyncIterator[bytes]:
    while chunk := await file.read(files.CHUNK):
        yield chunk


def _list_page(
    request: Request, source: str, problems: bool = False, number: int = 1, **sent: Any
) -> Response:
    app = visit_of(request).app
    filters = {"source": source or None, "troubled": problems, **rows_of(number)}
    found = paged(request, records.find_imports(app, newest_first=True, **filters), number)
    sources = [source.name for source in app.settings.all_sources]
    return _page(request, "imports", imports=found, sources=sources, source=source, problems=problems, **sent)


async def _import_page(
    request: Request,
    id: int,
    number: int = 1,
    start: int = 0,
    marked: tuple[int, int] | None = None,
    **sent: Any,
) -> Response:
    def render() -> Response:
        app, rows = visit_of(request).app, rows_of(number)
        found = records.one_import(app, id)
        rejected = islice(records.rejected_rows(app, id), rows["offset"], rows["offset"] + rows["limit"])
        can_replace = False
        with suppress(UsageError):
            can_replace = bool(replacing.source_of(app, id))
        return _page(
            request,
            "import",
            found=found,
            kept=detail_text.lines(records.kept_names(app, id)),
            problems=paged(request, rejected, number),
            fortunes=file_lines.fortunes(app, id),
            sample=samples.stored(app, id),
            table=file_lines.lines(app, id, max(0, min(start, 2**62)), _LINES_SHOWN),
            earlier=_earlier_lines(start),
            marked=marked,
            stride=SHEET_STRIDE,
            can_replace=can_replace,
            **sent,
        )

    return await thread_pools.run(request, "downloads", render)  # it unpacks the file


def _earlier_lines(start: int) -> int | None:
    """Where the page before this one begins, on the same sheet."""
    number = start % SHEET_STRIDE
    return start - min(_LINES_SHOWN, number - 1) if number > 1 else None


def _page(request: Request, template: str, error: Exception | None = None, **values: Any) -> Response:
    """After a form, it also shows what was `typed`, for which `step`, and the `totals` and `preview`."""
    status, problem, _ = errors.explain(error) if error else (200, None, None)
    blank = dict.fromkeys(("typed", "step", "totals", "preview"))
    limit = visit_of(request).upload_limit >> 20
    return page(request, template, status, **blank | values, problem=problem, limit=limit)
