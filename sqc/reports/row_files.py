"""Tables of rows as CSV, Parquet or a workbook, written a page at a time."""

import re
import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, BinaryIO
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sqc.model import from_micros
from sqc.reports.spreadsheet import FORMULA_STARTS

UTC_COLUMN = "time_utc"  # a workbook's dates have no zone, so there each time stands twice
SHEET_ROWS = 1_048_576 - 1  # below the headings
_QUARTER_HOUR = 900_000_000  # microseconds; clocks change only on one
_FORMULA = rf"^([\t\r]|[\s\pZ]*[{re.escape(''.join(FORMULA_STARTS))}])"


def write_csv(out: BinaryIO, schema: pa.Schema, pages: Iterable[pa.Table]) -> None:
    """Text is always quoted, and a time has its offset."""
    from pyarrow import csv

    names = _without_formulas(pa.array(schema.names)).to_pylist()

    def write(page: pa.Table, headings: bool) -> None:
        cells = pa.table([_csv_cells(column) for column in page.columns], names)
        csv.write_csv(cells, out, csv.WriteOptions(include_header=headings))

    write(schema.empty_table(), True)
    for page in pages:
        write(page, False)


def _csv_cells(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(column.type):
        local, offsets = _on_the_clock(column)
        text = pc.replace_substring(pc.replace_substring(local.cast(pa.string()), " ", "T"), ".000000", "")
        return pc.binary_join_element_wise(text, offsets, "")
    return _without_formulas(column) if pa.types.is_string(column.type) else column


def _on_the_clock(times: pa.ChunkedArray) -> tuple[pa.Array, pa.Array]:
    """Each time on its zone's clock, and its offset as text. Arrow's own zones are not on every system."""
    zone, micros = ZoneInfo(times.type.tz), times.cast(pa.int64()).to_numpy()
    quarters, codes = np.unique(micros - micros % _QUARTER_HOUR, return_inverse=True)
    local = [from_micros(at).astimezone(zone) for at in quarters]
    shifts = np.array([at.utcoffset() for at in local], "timedelta64[us]").astype(np.int64)
    offsets = pa.array([at.isoformat()[len("2026-03-02T06:00:00") :] for at in local], pa.string())
    return pa.array(micros + shifts[codes], pa.timestamp("us")), offsets.take(codes)


def _without_formulas(texts: Any) -> Any:
    return pc.replace_substring_regex(texts, _FORMULA, r"'\1", max_replacements=1)


def write_parquet(out: BinaryIO, schema: pa.Schema, pages: Iterable[pa.Table]) -> None:
    from pyarrow import parquet

    with parquet.ParquetWriter(out, schema, compression="zstd") as writer:
        for page in pages:
            writer.write_table(page)


def write_xlsx(out: BinaryIO, schema: pa.Schema, pages: Iterable[pa.Table]) -> None:
    """Rows that a sheet cannot hold go on in another."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    headings = _with_plain_times(schema.empty_table()).schema
    with tempfile.TemporaryDirectory(prefix="sqc-", ignore_cleanup_errors=True) as folder:
        path = Path(folder) / "rows.xlsx"  # not `out`, which XlsxWriter would try again after a failure
        book = Workbook(path, {"constant_memory": True, "tmpdir": folder, "use_zip64": True})
        sheet = _Sheet(book, headings)
        for page in map(_with_plain_times, pages):
            for some in page.to_batches(1000):
                for row in zip(*(column.to_pylist() for column in some.columns), strict=True):
                    if sheet.rows == SHEET_ROWS:
                        sheet = _Sheet(book, headings)
                    sheet.add(row)
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None  # the OSError
        with path.open("rb") as written:
            shutil.copyfileobj(written, out)


def _with_plain_times(page: pa.Table) -> pa.Table:
    place, times = page.schema.get_field_index("time"), page["time"]
    page = page.set_column(place, "time", _on_the_clock(times)[0])
    return page.add_column(place + 1, UTC_COLUMN, times.cast(pa.timestamp("us")))


class _Sheet:
    def __init__(self, book: Any, headings: pa.Schema) -> None:
        number = len(book.worksheets()) + 1
        sheet = book.add_worksheet("Rows" if number == 1 else f"Rows {number}")
        self._writers: list[Callable[[int, int, Any], object]] = []
        self.rows = 0
        date, text = (book.add_format({"num_format": code}) for code in ("yyyy-mm-dd hh:mm:ss", "@"))
        sheet.set_row(0, None, book.add_format({"bold": True}))
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, SHEET_ROWS, len(headings) - 1)
        for place, column in enumerate(headings):
            write, look, width = sheet.write_number, None, 10
            if pa.types.is_timestamp(column.type):
                write, look, width = lambda *cell: sheet.write_datetime(*cell, date), date, 20
            elif pa.types.is_string(column.type):
                write, look, width = sheet.write_string, text, 16
            elif pa.types.is_boolean(column.type):
                write = sheet.write_boolean
            sheet.set_column(place, place, max(width, min(len(column.name) + 4, 40)), look)
            sheet.write_string(0, place, column.name)
            self._writers.append(write)

    def add(self, row: tuple[Any, ...]) -> None:
        self.rows += 1
        for place, value in enumerate(row):
            if value is not None:
                self._writers[place](self.rows, place, value)


WRITERS = {"csv": write_csv, "parquet": write_parquet, "xlsx": write_xlsx}
