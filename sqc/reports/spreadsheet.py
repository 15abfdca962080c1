"""CSV that a spreadsheet opens without running anything in it."""

import csv
import io
import json
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, tzinfo

from sqc.model import SHEET_STRIDE, Item, name_key
from sqc.model.details import KINDS
from sqc.model.trace import TracedRow

FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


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


def parts(
    items: Iterable[Item | TracedRow], zone: tzinfo, fields: Sequence[str] = tuple(Item.model_fields)
) -> Iterator[str]:
    """The parts to hold, with a column for each label, reading and defect type that any of them has.

    `fields` end with the line, but for the details.
    """
    headings = [name for name in fields if name not in KINDS]
    details: dict[tuple[str, str], str] = {}
    # The rows wait on disk until all the columns are known.
    with tempfile.SpooledTemporaryFile(1 << 22, "w+", encoding="ascii") as waiting:
        for item in items:
            values = [getattr(item, name) for name in headings[:-1]]
            cells = [value if isinstance(value, str | int) else _cell(value, zone) for value in values]
            own = [(kind, name, value) for kind in KINDS for name, value in getattr(item, kind).items()]
            for kind, name, _ in own:
                details.setdefault((kind, name_key(name)), name)
            waiting.write(json.dumps([[*cells, item.line % SHEET_STRIDE], own]) + "\n")
        columns = sorted(details, key=lambda column: KINDS.index(column[0]))
        for kind, key in columns:
            is_taken = key in map(name_key, headings)
            headings.append(details[kind, key] + f" ({kind[:-1].replace('_', ' ')})" * is_taken)

        def row(cells: list[object], own: list[tuple[str, str, object]]) -> list[object]:
            values = {(kind, name_key(name)): value for kind, name, value in own}
            return [*cells, *map(values.get, columns)]

        waiting.seek(0)
        yield from lines(headings, (row(*json.loads(line)) for line in waiting), zone)


def _cell(value: object, zone: tzinfo) -> str:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(FORMULA_STARTS) or value[:1] in ("\t", "\r")
        return f"'{value}" if is_formula else value
    if isinstance(value, datetime):
        return value.astimezone(zone).isoformat()
    if isinstance(value, list):
        return " ".join(map(str, value))
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)
