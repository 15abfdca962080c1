"""Audit reports: for a period, a monitor, a machine or an incident, as HTML, CSV or JSON."""

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from sqc.errors import SqcError, UsageError
from sqc.model import Record, Verification
from sqc.registry import REPORT_FORMATS, choices, load
from sqc.reports.contents import ReportContents
from sqc.reports.scope import Scope
from sqc.service.app import App
from sqc.service.audit import report_contents

_PIECES_PER_WRITE = 100


class WrittenReport(Record):
    """A report that was written."""

    format: str
    size: int
    sha256: str
    head: str
    verification: Verification


def write(app: App, out: BinaryIO, format: str, **about: Any) -> WrittenReport:
    """`about` are the fields of Scope. An unknown name raises before anything is written."""
    if format not in REPORT_FORMATS:
        raise UsageError(f'"{format}" is not a format of reports. Choose {choices(REPORT_FORMATS)}.')
    with report_contents.opened(app, Scope(**about)) as report:
        return render(report, out, format)


def render(report: ReportContents, out: BinaryIO, format: str) -> WrittenReport:
    digest, size = hashlib.sha256(), 0
    pieces = load(REPORT_FORMATS[format])(report)
    while some := list(islice(pieces, _PIECES_PER_WRITE)):
        data = "".join(some).encode(errors="replace")
        out.write(data)
        digest.update(data)
        size += len(data)
    return WrittenReport(
        format=format,
        size=size,
        sha256=digest.hexdigest(),
        head=report.head,
        verification=report.verification,
    )


def format_of(path: Path) -> str:
    found = "html" if path.suffix.lower() == ".htm" else path.suffix.lower().removeprefix(".")
    if found not in REPORT_FORMATS:
        endings = choices(f".{name}" for name in REPORT_FORMATS)
        raise UsageError(f"The name {path} does not say which format to write. End it in {endings}.")
    return found


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that appears complete or not at all. Until then, an older one of that name stays."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        file = draft.open("xb")
        try:
            with file:  # Windows can neither move nor delete a file that is open
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise SqcError(
            f"Cannot write {path}: {error.strerror}. Check its folder, the permissions and the free space."
        ) from None
