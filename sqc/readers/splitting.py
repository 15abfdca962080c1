"""Cuts delimited text into cells, one row at a time. This is the slow way, for the head and for odd rows."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from sqc.readers.faults import BadFile

ALIGNED = "  "  # columns set apart by two spaces or more, so that a cell may hold single ones
_STAND_IN = "\x1f"


class SplitRow(NamedTuple):
    line: int
    lines: int
    cells: list[str]
    quotes_pair_up: bool = True


class OpenQuote(Exception):
    """The text ends within a quoted cell of the row that starts here."""

    def __init__(self, line: int, position: int) -> None:
        self.line, self.position = line, position


def unclosed(line: int) -> BadFile:
    why = "a quote opens a cell here and is not closed, so it would swallow the rows after it."
    return BadFile(line, f"{why} Close or remove the quote.")


def separator(delimiter: str) -> str:
    """The one ASCII character that parts the cells of `normalised` text."""
    return "\t" if delimiter == ALIGNED else delimiter if delimiter.isascii() else _STAND_IN


def normalised(data: bytes, delimiter: str) -> bytes:
    """Lines in which exactly one `separator` stands between two cells."""
    if not delimiter.isascii():
        return data.replace(delimiter.encode(), _STAND_IN.encode())
    if delimiter not in (" ", ALIGNED):
        return data
    data = data.replace(b"\t", delimiter.encode())
    run = delimiter.encode()
    while run + b" " in data:
        data = data.replace(run + b" " * 8, run).replace(run + b" ", run)
    for edge in (run, b" "):
        data = data.replace(edge + b"\n", b"\n").replace(b"\n" + edge, b"\n").removeprefix(edge)
    return data.replace(run, b"\t") if delimiter == ALIGNED else data


@cache
def _patterns(mark: str) -> tuple[re.Pattern[str], re.Pattern[str], re.Pattern[str]]:
    pad, end = "" if mark == " " else " *+", re.escape(mark) + r"\n"
    inside = r'(?:[^"]++|"")*+'
    return (
        re.compile(rf'{pad}"({inside})"{pad}(?=[{end}])'),
        re.compile(rf"[^{end}]*+"),
        re.compile(rf'{pad}"{inside}\Z'),
    )


def records(text: str, mark: str, line: int, lenient: bool = False) -> Iterator[SplitRow]:
    """The rows of text that ends in a line feed. If `lenient`, an unclosed quote is just a character."""
    quoted, plain, endless = _patterns(mark)
    start = 0
    while start < len(text):
        end = text.index("\n", start)
        if text.find('"', start, end) < 0:
            yield SplitRow(line, 1, text[start:end].split(mark))
            start, line = end + 1, line + 1
            continue
        cells, sound, end = [], True, start - 1
        while end < start or text[end] != "\n":
            if match := quoted.match(text, end + 1):
                cells.append(match[1].replace('""', '"'))
            else:
                match = plain.match(text, end + 1)
                assert match is not None
                cells.append(match[0])
                if match[0].lstrip(" ").startswith('"') and match[0].count('"') % 2 and not lenient:
                    if endless.match(text, end + 1):
                        raise OpenQuote(line, start)
                    if text.count('"', end + 1, text.index("\n", end + 1)) == 1:
                        raise unclosed(line)
                    sound = False
            end = match.end()
        lines = text.count("\n", start, end) + 1
        yield SplitRow(line, lines, cells, sound)
        start, line = end + 1, line + lines
