"""The cells of a sheet that the parser gives as blank or 0, though they hold an error or a formula."""

import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

from sqc.readers.faults import UNSAVED

Lost = dict[tuple[int, int], str]
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_MOST_REPEATED = 1000  # of equal rows or cells, which .ods writes once
_SHEET, _FORMULA, _BOOLEAN_OR_ERROR, _BEGIN, _END = 0x85, 0x06, 0x205, 0x809, 0x0A  # records of [MS-XLS]
_ERRORS = {0x00: "#NULL!", 0x07: "#DIV/0!", 0x0F: "#VALUE!", 0x17: "#REF!", 0x1D: "#NAME?", 0x24: "#NUM!"}


def lost_values(path: Path, sheet: int) -> Lost:
    """What to read instead, by row number and column index. An .xlsb file gives nothing."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return _of_xls(path, sheet)
    with zipfile.ZipFile(path) as archive:
        names = set(archive.namelist())
        if {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= names:
            return _of_xlsx(archive, sheet)
        return _of_ods(archive, sheet) if "content.xml" in names else {}


def _of_xlsx(archive: zipfile.ZipFile, sheet: int) -> Lost:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    link = next(v for k, v in book.findall("{*}sheets/{*}sheet")[sheet].items() if k.endswith("}id"))
    target = next(found.attrib["Target"] for found in links if found.get("Id") == link)
    lost, zeros, is_computed = {}, {}, False
    with archive.open(posixpath.join("/xl", target).lstrip("/")) as file:
        for _, element in ElementTree.iterparse(file):
            if not element.tag.endswith("}row"):
                continue
            for cell in element:
                value, kind = cell.findtext("{*}v"), cell.get("t")
                if kind == "e":
                    lost[_place(cell)] = value or "#N/A"
                elif cell.find("{*}f") is None or kind == "inlineStr":
                    continue
                elif value is None or (not value and kind != "str"):
                    lost[_place(cell)] = UNSAVED
                elif value == "0":
                    zeros[_place(cell)] = UNSAVED
                else:
                    is_computed = True
            element.clear()
    # Some libraries save 0 for every formula, and ask the spreadsheet to compute them on opening.
    is_due = any(found.get("fullCalcOnLoad") in ("1", "true") for found in book.findall("{*}calcPr"))
    return lost | zeros if is_due and not is_computed else lost


def _place(cell: ElementTree.Element) -> tuple[int, int]:
    found, column = re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "")), 0
    for letter in found[1] if found else "":
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(found[2]) if found else 0, column - 1


def _of_ods(archive: zipfile.ZipFile, sheet: int) -> Lost:
    lost, line = {}, 1
    with archive.open("content.xml") as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag == f"{_TABLE}table":
                sheet, line = sheet - 1, 1
            elif element.tag == f"{_TABLE}table-row":
                rows, column = int(element.get(f"{_TABLE}number-rows-repeated", 1)), 0
                for cell in element if sheet == 0 else ():
                    columns = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                    text = cell.findtext("{*}p", "")
                    is_unsaved = cell.get(f"{_TABLE}formula") and not cell.get(_VALUE_TYPE) and not len(cell)
                    if is_unsaved or re.match(r"#[A-Z]|Err:\d", text):
                        for down, across in product(
                            *(range(min(n, _MOST_REPEATED)) for n in (rows, columns))
                        ):
                            lost[line + down, column + across] = text or UNSAVED
                    column += columns
                line += rows
                element.clear()
    return lost


def _of_xls(path: Path, sheet: int) -> Lost:
    import olefile

    with olefile.OleFileIO(str(path)) as file:
        stream = file.openstream("Workbook" if file.exists("Workbook") else "Book").read()
    starts = [int.from_bytes(data[:4], "little") for kind, data in _records(stream, 0) if kind == _SHEET]
    lost, blanks, is_computed = {}, {}, False
    for kind, data in _records(stream, starts[sheet]):
        if kind not in (_FORMULA, _BOOLEAN_OR_ERROR):
            continue
        row, column = struct.unpack_from("<HH", data)
        result = data[6] if kind == _FORMULA and data[12:14] == b"\xff\xff" else None  # None for a number
        if result == 2 or (kind == _BOOLEAN_OR_ERROR and data[7]):
            lost[row + 1, column] = _ERRORS.get(data[8 if result else 6], "#N/A")
        elif result == 3:
            blanks[row + 1, column] = UNSAVED
        else:
            is_computed |= kind == _FORMULA
    # Libraries save an empty text for every formula.
    return lost if is_computed else lost | blanks


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """The kind and the bytes of each record of one part of an .xls file, which may hold charts as parts."""
    depth = 0
    while start + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, start)
        if (depth := depth + (kind == _BEGIN) - (kind == _END)) <= 0:
            return
        yield kind, stream[start + 4 : (start := start + 4 + size)]
