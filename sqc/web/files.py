"""Files in and out. Each passes through a temporary file, so that a slow client holds no transaction."""

import tempfile
import uuid
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast
from urllib.parse import quote

import anyio
from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from sqc.errors import SqcError
from sqc.model import Totals
from sqc.names import one_line
from sqc.readers import places
from sqc.reports import spreadsheet
from sqc.service import App
from sqc.service.alerts import incidents
from sqc.service.audit import records
from sqc.service.ingest import Arrival, Preview, ingest, preview, replacing, void
from sqc.settings import Source
from sqc.text import made_text
from sqc.web import thread_pools
from sqc.web.access import file_too_large, visit_of

CHUNK = 1 << 18
TYPES = {
    "html": "text/html",
    "csv": "text/csv",
    "json": "application/json",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_LONGEST_NAME = 255


@dataclass(frozen=True)
class Upload:
    """A file that is being sent, and what is to be done with it."""

    name: str | None
    chunks: AsyncIterator[bytes]
    replace: bool = False
    reason: str | None = None
    dry_run: bool = False
    replaces: int | None = None  # an import


async def store(request: Request, source: Source, sent: Upload) -> tuple[Totals, Preview | None]:
    """Import an upload. Uploads of the same name are versions of one file; a nameless one is always new."""
    visit = visit_of(request)
    if sent.replace and not (visit.user and visit.user.may("engineer")):
        raise HTTPException(403, "Replacing stored rows needs the role engineer. Nothing was stored.")
    reason = incidents.required(sent.reason, "reason") if sent.reason else None
    name = (
        (sent.name or "").replace("\\", "/").removeprefix("C:/fakepath/")
    )  # browsers may invent that folder
    name = name if places.uses_folder(source) else name.rpartition("/")[2]
    name = one_line(name)[-_LONGEST_NAME:].lstrip("/")
    origin = f"{places.UPLOAD}{name or f'/{uuid.uuid4().hex}'}"

    def read(path: Path) -> tuple[Totals, Preview | None]:
        arrival = Arrival(
            path, source, name or "upload", origin, reason=reason, replace=sent.replace, dry_run=sent.dry_run
        )
        if sent.replaces is not None:
            arrival = replacing.in_place_of(visit.app, sent.replaces, arrival)
        if sent.dry_run:
            return preview(visit.app, arrival, visit.actor)
        return ingest(visit.app, arrival, visit.actor), None

    with _disk_errors_explained(), tempfile.TemporaryDirectory(prefix="sqc-") as folder:
        path, size = Path(folder) / "upload", 0
        async with await anyio.open_file(path, "wb") as file:
            async for chunk in sent.chunks:
                if (size := size + len(chunk)) > visit.upload_limit:
                    raise file_too_large(visit)
                await file.write(chunk)
        return await thread_pools.run(request, "uploads", partial(read, path))


async def original(request: Request, number: int) -> StreamingResponse:
    """An import's bytes under its own name, as something that a browser saves and never shows."""
    app = visit_of(request).app
    found = await run_in_threadpool(records.one_import, app, number)

    def write(out: BinaryIO) -> None:
        out.writelines(void.original(app, str(found.id))[1])

    answer = await download(request, f"import-{found.id}", "bin", write)
    name = quote(one_line(found.name).rpartition("/")[2], safe="", errors="replace")
    answer.headers["content-disposition"] += f"; filename*=UTF-8''{name}"
    return answer


async def download(
    request: Request, stem: str, format: str, write: Callable[[BinaryIO], object]
) -> StreamingResponse:
    def written() -> BinaryIO:
        file = cast(BinaryIO, tempfile.SpooledTemporaryFile(4 * CHUNK, prefix="sqc-"))  # noqa: SIM115
        try:
            write(file)
        except BaseException:
            file.close()
            raise
        return file

    def chunks(file: BinaryIO) -> Iterator[bytes]:
        with file:
            file.seek(0)
            yield from iter(partial(file.read, CHUNK), b"")

    with _disk_errors_explained():
        file = await thread_pools.run(request, "downloads", written)
    headers = {
        "content-disposition": f'attachment; filename="{stem}.{format}"',
        "content-length": str(file.tell()),
    }
    media_type = TYPES.get(format, "application/octet-stream")
    return StreamingResponse(chunks(file), media_type=media_type, headers=headers)


def period_name(app: App, start: datetime | None, end: datetime | None) -> str:
    """A download's period, for its name. One with no end runs to the end of today."""
    today = app.period(None, app.now().astimezone(app.settings.zone).date().isoformat())["end"]
    return made_text.file_period(start, end or today, app.settings.zone)


async def parts_to_hold(request: Request, number: int) -> StreamingResponse:
    app = visit_of(request).app

    def write(out: BinaryIO) -> None:
        for line in spreadsheet.parts(incidents.parts(app, number), app.settings.zone):
            out.write(line.encode())

    return await download(request, f"parts-to-hold-{number}", "csv", write)


@contextmanager
def _disk_errors_explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "Free some disk space, or set TMPDIR."
        raise SqcError(f"The server cannot write a temporary file ({error.strerror}). {advice}") from None
