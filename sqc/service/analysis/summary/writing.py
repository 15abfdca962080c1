"""A summary as a file."""

from pathlib import Path
from typing import BinaryIO

from sqc.errors import UsageError
from sqc.model.summary import Summary
from sqc.registry import SUMMARY_FORMATS, choices, load


def format_of(path: Path) -> str:
    found = "html" if path.suffix.lower() == ".htm" else path.suffix.lower().removeprefix(".")
    if found not in SUMMARY_FORMATS:
        endings = choices(f".{name}" for name in SUMMARY_FORMATS)
        raise UsageError(f"The name {path} does not say which format to write. End it in {endings}.")
    return found


def write(out: BinaryIO, summary: Summary, format: str) -> None:
    load(SUMMARY_FORMATS[format])(out, summary)
