"""The cells of an .xlsx sheet that the parser gives as blank or 0, though they hold an error or a formula."""

import posixpath
import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from sqc.readers.faults import UNSAVED


def lost_values(path: Path, sheet: int) -> dict[tuple[int, int], str]:
    """What to read instead, by row number and column index. Other kinds of workbook give nothing."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
            return {}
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
