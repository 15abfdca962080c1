"""CSV that a spreadsheet opens without running anything in it."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, tzinfo

from sqc.model import SHEET_STRIDE, Item

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def lines(headings: Sequence[str], rows: Iterable[Sequence[object]], zone: tzinfo = UTC) -> Iterator[str]:
    """One line of CSV for the headings, then one for each row."""
    buffer = io.StringIO()
    plain = csv.writer(buffer, lineterminator="\n")
    # Quote rows that hold semicolons or tabs, or some spreadsheets would start a new cell at each.
    quoted = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in (row for part in ([headings], rows) for row in part):
        cells = [_cell(value, zone) for value in row]
        (quoted if any(char in cell for cell in cells for char in ";\t\r") else plain).writerow(cells)
        yield buffer.getvalue()
        buffer.seek(0)
        buffer.truncate()


def parts(items: Iterable[Item], zone: tzinfo) -> Iterator[str]:
    """The parts to hold."""
    headings = list(Item.model_fields)
    rows = ([*(getattr(item, name) for name in headings[:-1]), item.line % SHEET_STRIDE] for item in items)
    return lines(headings, rows, zone)


def _cell(value: object, zone: tzinfo) -> str:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")
        return f"'{value}" if is_formula else value
    if isinstance(value, datetime):
        return value.astimezone(zone).isoformat()
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)
