"""Makes files, and gathers what a reading of one gives."""

import io
from collections import namedtuple
from dataclasses import dataclass, field
from datetime import UTC, datetime

import openpyxl

from sqc.model import Details, from_micros

NOW = datetime(2026, 12, 1, tzinfo=UTC)
Row = namedtuple("Row", "line machine at inspected defects date_only part id serial lot reason")


@dataclass
class Outcome:
    rows: list = field(default_factory=list)
    excluded: int = 0
    problems: list = field(default_factory=list)
    warnings: list = field(default_factory=list)
    bookmark: dict | None = None
    sizes: list = field(default_factory=list)
    details: list = field(default_factory=list)  # of each row
    tolerances: dict = field(default_factory=dict)

    @property
    def counts(self):
        """Each machine's (defects, inspected)."""
        found = {}
        for row in self.rows:
            defects, inspected = found.get(row.machine, (0, 0))
            found[row.machine] = (defects + row.defects, inspected + row.inspected)
        return found

    @property
    def rejected(self):
        return [problem.line for problem in self.problems]

    def kept(self, kind):
        return [row[kind] for row in self.details]

    def column(self, name):
        return [getattr(row, name) for row in self.rows]


def gather(reading):
    outcome = Outcome()
    for batch in reading:
        nothing = [None] * len(batch)
        texts = (batch.id, batch.serial, batch.lot, batch.reason)
        outcome.rows += map(
            Row,
            batch.line.tolist(),
            _names(batch.machine),
            nothing if batch.at is None else map(from_micros, batch.at),
            batch.inspected.tolist(),
            batch.defects.tolist(),
            [False] * len(batch) if batch.date_only is None else batch.date_only.tolist(),
            nothing if batch.part is None else _names(batch.part),
            *(nothing if array is None else array.to_pylist() for array in texts),
        )
        outcome.details += map((batch.details or Details()).of_row, range(len(batch)))
        outcome.tolerances |= (batch.details or Details()).tolerances
        outcome.excluded += batch.excluded
        outcome.problems += batch.problems
        outcome.sizes.append(len(batch))
    outcome.warnings, outcome.bookmark = reading.warnings, reading.bookmark
    return outcome


def _names(column):
    return [column.values[code] if code >= 0 else None for code in column.codes.tolist()]


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def xlsx(merge=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merge:
            sheet.merge_cells(cells)
    return saved(book)


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()
