"""Sending files and samples, what became of them, and correcting them."""

import json
from email.message import Message
from functools import partial
from typing import Annotated, Any

from fastapi import HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field, StrictBool, StrictFloat, StrictInt

from sqc.errors import UsageError
from sqc.model import Entry, Import, Problem, Totals
from sqc.service.audit import records
from sqc.service.ingest import Preview, file_lines, replacing, restore, samples, void
from sqc.service.ingest.sample_checks import Sample, UnknownNameError
from sqc.settings import Source
from sqc.web import files, thread_pools
from sqc.web.access import Visiting
from sqc.web.api.common import A_TIME, Body, Failure, Page, Period, api_routes

viewer = api_routes("viewer")
uploader = api_routes("operator", 403, 413, 415, uploads=True)
operator = api_routes("operator", 400, 403, 409, 413)
engineer = api_routes("engineer", 400, 403, 409, 413)
replacer = api_routes("engineer", 403, 409, 413, 415, uploads=True)
ROUTERS = viewer, uploader, operator, engineer, replacer

_BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_TAKES_A_FILE: dict[str, Any] = {
    "responses": {
        422: {"model": Failure, "description": "The file is refused. The totals stand beside `detail`"}
    },
    "openapi_extra": {"requestBody": {"required": True, "content": _BYTES}},
}
FileName = Annotated[str | None, Query(description="The file's name. Default: Content-Disposition's")]
Reason = Annotated[str | None, Query(description="Why rows are replaced")]
DryRun = Annotated[bool, Query(description="Store nothing, and say what would be done")]


class Uploaded(Totals):
    preview: Preview | None = Field(None, description="In a dry run: how the file is read")


class RowChange(Body):
    reason: str = Field("", description="Required, unless it is a dry run")
    lines: str | None = Field(None, description="Only the rows of these lines", examples=["5,9-12"])
    dry_run: StrictBool = False


class Void(RowChange):
    all_versions: StrictBool = Field(True, description="If false, only what this import brought")


class NewSample(Body):
    id: str = Field(min_length=1, max_length=200, description="Any text, new for each sample of this user")
    machine: str = Field("", description="Default: the source's `machine`")
    inspected: StrictInt
    defects: StrictInt
    time: str | None = Field(None, description=f"{A_TIME}. Default: now")
    part: str | None = None
    lot: str | None = None
    serial: str | None = None
    reason: str | None = None
    labels: dict[str, str] = {}
    readings: dict[str, StrictFloat] = {}
    defect_types: dict[str, StrictInt] = {}
    new_names: StrictBool = Field(False, description="Confirms a machine or part that sqc does not know")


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


@viewer.get("/imports/{id}/lines")
async def list_lines(
    request: Request,
    visit: Visiting,
    id: int,
    start: Annotated[
        int, Query(ge=0, le=2**62, description="The first line, or an answer's `following`")
    ] = 1,
    limit: Annotated[int, Query(ge=1, le=1000, description="The most to return")] = 100,
) -> file_lines.FileLines:
    """The lines of an import's file, with what became of each."""
    return await thread_pools.run(
        request, "downloads", partial(file_lines.lines, visit.app, id, start, limit)
    )


@viewer.get("/imports/{id}/changes")
def list_changes(visit: Visiting, id: int) -> list[Entry]:
    """The ledger's entries that voided, restored or replaced an import or its rows: who, when and why."""
    return file_lines.fortunes(visit.app, id).steps


@viewer.get("/imports/{id}/original", response_class=Response, responses={200: {"content": _BYTES}})
async def get_original(request: Request, id: int) -> Response:
    """The file's bytes as they arrived."""
    return await files.original(request, id)


@uploader.post("/sources/{source:any_name}/files", response_model=Uploaded, **_TAKES_A_FILE)
async def upload(
    request: Request,
    visit: Visiting,
    source: str,
    name: FileName = None,
    replace: Annotated[bool, Query(description="It corrects a stored file. Needs an engineer")] = False,
    reason: Reason = None,
    dry_run: DryRun = False,
) -> Response:
    """Store the file that is the body, as `sqc ingest` does. Rejected rows are listed in `problems`."""
    sent = files.Upload(name or _sent_name(request), request.stream(), replace, reason, dry_run)
    return await _store(request, visit.app.settings.source(source), sent)


@replacer.post("/imports/{id}/replace", response_model=Uploaded, **_TAKES_A_FILE)
async def replace_import(
    request: Request,
    visit: Visiting,
    id: int,
    name: FileName = None,
    reason: Reason = None,
    dry_run: DryRun = False,
) -> Response:
    """Put the file that is the body in an import's place. Rows that it changes or lacks are withdrawn."""
    sent = files.Upload(name or _sent_name(request), request.stream(), True, reason, dry_run, id)
    return await _store(request, await run_in_threadpool(replacing.source_of, visit.app, id), sent)


@engineer.post("/imports/{id}/void")
def void_import(visit: Visiting, id: int, body: Void) -> void.Voided:
    """Withdraw a file, or the rows of some of its lines. Nothing is deleted."""
    app, file, who = visit.app, str(records.one_import(visit.app, id).id), (visit.actor, body.reason)
    if body.lines is None:
        return void.void_file(app, file, *who, dry_run=body.dry_run, all_versions=body.all_versions)
    lines = void.parse_ranges(body.lines)
    return void.void_lines(app, file, lines, *who, dry_run=body.dry_run, this_version=True)


@engineer.post("/imports/{id}/restore")
def restore_import(visit: Visiting, id: int, body: RowChange) -> restore.Restored:
    """Undo the void of a file or, if it has none, of its rows."""
    app, file, who = visit.app, str(records.one_import(visit.app, id).id), (visit.actor, body.reason)
    if body.lines is None:
        return restore.restore_file(app, file, *who, dry_run=body.dry_run)
    return restore.restore_lines(app, file, void.parse_ranges(body.lines), *who, dry_run=body.dry_run)


@operator.post("/sources/{source:any_name}/samples")
def add_sample(visit: Visiting, source: str, body: NewSample) -> samples.StoredSample:
    """Store one item or lot, whatever the source's columns. A request that is sent again adds nothing."""
    sample, chosen = Sample(**body.model_dump(exclude={"id", "new_names"})), visit.app.settings.source(source)
    try:
        return samples.store(visit.app, chosen, sample, body.id, visit.actor, new_names=body.new_names)
    except UnknownNameError as error:
        raise UsageError(f'{str(error).removesuffix(".")} with "new_names": true.') from None


async def _store(request: Request, source: Source, sent: files.Upload) -> Response:
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise HTTPException(415, "Send the file itself as the body, not a form: curl --data-binary @FILE.")
    totals, preview = await files.store(request, source, sent)
    answer = totals.model_dump(mode="json") | (
        {"preview": preview.model_dump(mode="json")} if preview else {}
    )
    if totals.refused:
        answer["detail"] = totals.problems[0].message
    return Response(json.dumps(answer), 422 if totals.refused else 200, media_type="application/json")


def _sent_name(request: Request) -> str | None:
    header = Message()
    sent = request.headers.get("content-disposition", "")
    header["content-disposition"] = sent.encode("latin-1").decode(errors="replace")
    try:
        return header.get_filename()
    except (ValueError, TypeError):  # a character set that does not exist, or pieces that do not join
        return None
