"""The merged cells of ods and xlsb workbooks, which the workbook library does not report."""

import re
import struct
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from xml.parsers import expat

from sqc.readers.faults import BadFile

CellRange = tuple[tuple[int, int], tuple[int, int]]  # top and left, bottom and right, counted from 0
_TABLE = "urn:oasis:names:tc:opendocument:xmlns:table:1.0 "
_SHEET_RECORD = 156  # BrtBundleSh in [MS-XLSB]
# BrtBeginMergeCells, each BrtMergeCell, and BrtEndMergeCells
_MERGE_RECORDS = re.compile(rb"\xb1\x01\x04.{4}((?:\xb0\x01\x10.{16})++)\xb2\x01\x00", re.DOTALL)


class MergedCells:
    def __init__(self, path: Path) -> None:
        self._path = path

    def on_sheet(self, index: int) -> list[CellRange]:
        return self._by_sheet.get(index, [])

    @cached_property
    def _by_sheet(self) -> dict[int, list[CellRange]]:
        with self._path.open("rb") as file:
            if file.read(2) != b"PK":
                return {}
        try:
            with zipfile.ZipFile(self._path) as archive:
                if "xl/workbook.bin" in archive.namelist():
                    return _in_xlsb(archive)
                return _in_ods(archive.read("content.xml")) if "content.xml" in archive.namelist() else {}
        except (
            zipfile.BadZipFile,
            zlib.error,
            expat.ExpatError,
            struct.error,
            LookupError,
            ValueError,
        ) as error:
            raise BadFile(None, "the workbook is damaged. Copy or save it again.") from error


def _in_ods(content: bytes) -> dict[int, list[CellRange]]:
    found: dict[int, list[CellRange]] = defaultdict(list)
    sheet, row, next_row, column = -1, 0, 0, 0

    def element(name: str, attributes: dict[str, str]) -> None:
        nonlocal sheet, row, next_row, column
        name = name.removeprefix(_TABLE)
        if name == "table":
            sheet, next_row = sheet + 1, 0
        elif name == "table-row":
            row, column = next_row, 0
            next_row += int(attributes.get(f"{_TABLE}number-rows-repeated", 1))
        elif name in ("table-cell", "covered-table-cell"):
            if (rows := int(attributes.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                right = column + int(attributes.get(f"{_TABLE}number-columns-spanned", 1)) - 1
                found[sheet].append(((row, column), (row + rows - 1, right)))
            column += int(attributes.get(f"{_TABLE}number-columns-repeated", 1))

    if b"number-rows-spanned" in content:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler = element
        parser.Parse(content, True)
    return found


def _in_xlsb(archive: zipfile.ZipFile) -> dict[int, list[CellRange]]:
    links: list[dict[str, str]] = []
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda _, attributes: links.append(attributes)
    parser.Parse(archive.read("xl/_rels/workbook.bin.rels"), True)
    parts = {link["Id"]: link["Target"].removeprefix("/xl/") for link in links if "Id" in link}
    found = {}
    sheets = (data for kind, data in _records(archive.read("xl/workbook.bin")) if kind == _SHEET_RECORD)
    for index, data in enumerate(sheets):
        (length,) = struct.unpack_from("<I", data, 8)
        part = parts.get(data[12 : 12 + 2 * length].decode("utf-16-le", "replace"))
        if part and (match := _MERGE_RECORDS.search(archive.read(f"xl/{part}"))):
            ranges = struct.iter_unpack("<3x4I", match[1])
            found[index] = [((top, left), (bottom, right)) for top, bottom, left, right in ranges]
    return found


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record's type and content. Its type and size come first, written seven bits to a byte."""
    at = 0
    while at < len(data):
        numbers = [0, 0]
        for which in (0, 1):
            for shift in (0, 7, 14, 21):
                byte, at = data[at], at + 1
                numbers[which] |= (byte & 127) << shift
                if byte < 128:
                    break
        yield numbers[0], data[at : at + numbers[1]]
        at += numbers[1]
