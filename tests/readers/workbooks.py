"""Writes the kinds of workbook that openpyxl does not."""

import io
import struct
import zipfile

from odf import opendocument, table, text

from tests.readers.samples import saved

_LINK = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def _seven_bits(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _seven_bits(number >> 7)


def _record(kind, data=b""):
    return _seven_bits(kind) + _seven_bits(len(data)) + data


def _wide(value):
    return struct.pack("<I", len(value)) + value.encode("utf-16-le")


def _links(*links):
    items = (
        f'<Relationship Id="rId{n}" Type="{_LINK}/{k}" Target="{t}"/>' for n, (k, t) in enumerate(links, 1)
    )
    namespace = "http://schemas.openxmlformats.org/package/2006/relationships"
    return f'<?xml version="1.0"?><Relationships xmlns="{namespace}">{"".join(items)}</Relationships>'


def _binary_sheet(rows, merge):
    size = struct.pack("<4I", 0, len(rows) - 1, 0, max(map(len, rows)) - 1)
    data = _record(129) + _record(148, size) + _record(145)  # BrtBeginSheet, BrtWsDim, BrtBeginSheetData
    for number, row in enumerate(rows):
        data += _record(0, struct.pack("<IIH3xI", number, 0, 300, 0))  # BrtRowHdr
        for column, value in enumerate(row):
            cell = struct.pack("<II", column, 0)
            if isinstance(value, str):
                data += _record(6, cell + _wide(value))  # BrtCellSt
            elif value is not None:
                data += _record(5, cell + struct.pack("<d", value))  # BrtCellReal
    data += _record(146)  # BrtEndSheetData
    if merge:  # BrtBeginMergeCells, BrtMergeCell, BrtEndMergeCells
        ranges = b"".join(_record(176, struct.pack("<4I", *cells)) for cells in merge)
        data += _record(177, struct.pack("<I", len(merge))) + ranges + _record(178)
    return data + _record(130)  # BrtEndSheet


def xlsb(merge=(), **sheets):
    """A binary workbook, by [MS-XLSB]. `merge` has the last sheet's (top, bottom, left, right), from 0."""
    book = _record(131) + _record(143)  # BrtBeginBook, BrtBeginBundleShs
    for number, name in enumerate(sheets, 1):  # BrtBundleSh
        book += _record(156, struct.pack("<II", 0, number) + _wide(f"rId{number}") + _wide(name))
    book += _record(144) + _record(157, bytes(26)) + _record(132)  # BrtEndBundleShs, BrtCalcProp, BrtEndBook
    parts = [f"worksheets/sheet{number}.bin" for number in range(1, len(sheets) + 1)]
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("_rels/.rels", _links(("officeDocument", "xl/workbook.bin")))
        archive.writestr("xl/workbook.bin", book)
        archive.writestr("xl/_rels/workbook.bin.rels", _links(*(("worksheet", part) for part in parts)))
        for part, rows in zip(parts, sheets.values(), strict=True):
            archive.writestr(f"xl/{part}", _binary_sheet(rows, merge if part == parts[-1] else ()))
    return file.getvalue()


def merged_ods(**sheets):
    """An OpenDocument workbook. A cell is text, (text, rows spanned), or None if a merge covers it.

    A number in place of a cell or a row stands for so many empty ones.
    """
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow(numberrowsrepeated=row if isinstance(row, int) else 1))
            for value in [1] if isinstance(row, int) else row:
                if value is None:
                    line.addElement(table.CoveredTableCell())
                elif isinstance(value, int):
                    line.addElement(table.TableCell(numbercolumnsrepeated=value))
                else:
                    value, span = (value, 1) if isinstance(value, str) else value
                    line.addElement(cell := table.TableCell(valuetype="string", numberrowsspanned=span))
                    cell.addElement(text.P(text=value))
    return saved(book)
