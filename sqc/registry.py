"""Everything that is added as one module: stopping rules, file formats, layouts and report formats.

An entry is a name and the address of its code, which is imported on first use. The settings can then
check a name without importing the layers above them, and a command loads only what it needs.
"""

from collections.abc import Iterable
from functools import cache
from importlib import import_module
from typing import Any

__all__ = [
    "FILE_FORMATS",
    "LAYOUTS",
    "REPORT_FORMATS",
    "RULES",
    "SUMMARY_FORMATS",
    "check_name",
    "choices",
    "load",
]

# Subclasses of sqc.monitoring.rules.Rule.
RULES = {
    "sequential": "sqc.monitoring.rules.sequential:StretchRule",
    "window": "sqc.monitoring.rules.window:WindowRule",
}

# Functions from a ReportContents to pieces of text. The name is also the file's extension.
REPORT_FORMATS = {
    "html": "sqc.reports.document:as_html",
    "csv": "sqc.reports.data_files:as_csv",
    "json": "sqc.reports.data_files:as_json",
}

# Functions that write a Summary to a binary file. The name is also the file's extension.
SUMMARY_FORMATS = {
    "html": "sqc.reports.summary_page:write_html",
    "xlsx": "sqc.reports.summary_workbook:write_xlsx",
    "json": "sqc.reports.summary_page:write_json",
}

# Functions as described in sqc.readers.formats. They are asked from the last to the first, so a new
# format gets its turn before the more general ones. Delimited text takes whatever is left.
FILE_FORMATS = {
    "delimited": "sqc.readers.formats.delimited:read_tables",
    "json": "sqc.readers.formats.jsonlines:read_tables",
    "workbook": "sqc.readers.formats.workbook:read_tables",
    "parquet": "sqc.readers.formats.parquet:read_tables",
    "openhtf": "sqc.readers.formats.openhtf:read_tables",
    "qdas": "sqc.readers.formats.qdas:read_tables",
    "stdf": "sqc.readers.formats.stdf:read_tables",
}

# Functions as described in sqc.readers.layouts. Without a `layout` setting they are asked in that order too.
LAYOUTS = {
    "rows": "sqc.readers.layouts.rows:arrange",
    "sequences": "sqc.readers.layouts.sequences:arrange",
    "steps": "sqc.readers.layouts.steps:arrange",
    "reasons": "sqc.readers.layouts.reasons:arrange",
    "counters": "sqc.readers.layouts.counters:arrange",
    "tags": "sqc.readers.layouts.tags:arrange",
    "bookings": "sqc.readers.layouts.bookings:arrange",
    "record": "sqc.readers.layouts.record:arrange",
}


_module = cache(import_module)


def load(address: str) -> Any:
    module, _, name = address.partition(":")
    return getattr(_module(module), name)


def check_name(table: dict[str, str], name: object) -> str:
    """Pass on a name from the settings, or raise ValueError if the table lacks it."""
    if isinstance(name, str) and name in table:
        return name
    raise ValueError("this is not one of the choices. Write " + choices(f'"{known}"' for known in table))


def choices(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}"
