"""Dates and times as text, read a whole column at once.

A value's shape is the value with every digit set to 0. A column has few shapes, so each is matched once,
to learn where its numbers stand, and the digits of all its rows are then read together.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sqc.model import Bools, Ints
from sqc.readers import arrays, east_asian
from sqc.readers.values.names import tidy, unaccented

SECOND = 1_000_000
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
_SERIAL_OF_1970 = 25_569
_FIRST_YEAR, _LAST_YEAR = 1800, 9999
_MONTH_STARTS = (
    np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="datetime64[M]")
    .astype("datetime64[D]")
    .astype(np.int64)
)
_MONTH_NAMES = (
    "january januar janner janvier enero",
    "february februar fevrier febrero",
    "march marz maerz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|do|mi|so|lu|ma|me|je|ju|ve|vi)[a-z]*\.?,? +)??"
_NAME = r"(?P<name>[a-z]{3,10})"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|er)?"
_DATES = (
    r"(?P<year>0000)(?P<mark>[-/._ ]) ?(?P<month>00?)(?P=mark) ?(?P<day>00?)\.?",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)(?P=mark) ?(?P<year>0000|00)",
    rf"{_DAY}[-/. ]*(?:de )?{_NAME}[-/., ]*(?:de )?(?P<year>0000|00)",
    rf"{_NAME}[-/. ]*{_DAY}[-/, ]+(?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
_CLOCK = (
    r"(?P<h>00?)(?:(?P<colon>[:.h-])(?P<m>00?)(?:(?P=colon)(?P<s>00?)(?:[.,:](?P<f>0+))?)?|(?= ?[ap]\.? ?m))"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?uhr| ?h)?"
)
_PACKED_CLOCK = r"(?P<h>00)(?P<m>00)(?:(?P<s>00)(?:[.,]?(?P<f>0+))?)?"
_ZONE = (
    r"(?: ?(?:utc|gmt)? ?(?P<sign>[-+])(?P<oh>00?)(?::?(?P<om>00))?(?: ?\[[\w/+-]+\]| \(.*\)| [a-z]{3,4})?"
    r"| ?(?P<zone>z|[a-z]{3,4}))?"
)
_BETWEEN = r"(?:(?P<iso>t)|[ ,_:-]+| (?:at|um|a) )"
_NUMBERS = (
    r"(?P<serial>00000)(?:[.,](?P<f>0+))?",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?:(?P<h>00)(?P<m>00)(?:(?P<s>00)(?P<f>000)?)?)?(?:\.0)?",
    r"/date\((?P<epoch>0{10})(?P<f>000)\)/",
    r"(?P<epoch>0{9,10})(?:[.,](?P<f>0+))?",
    r"(?P<epoch>0{10})(?P<f>000|0{6}|0{9})(?:\.0+)?",
)
_MOMENTS = (
    *(f"{_WEEKDAY}{date}(?:{_BETWEEN}{_CLOCK}{_ZONE})?" for date in _DATES),
    *_NUMBERS,
    *(f"{date}{_BETWEEN}{_PACKED_CLOCK}{_ZONE}" for date in (_DATES[0], _DATES[-1])),
    f"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>0000)",
)
# Beside a date column. Four bare digits are left out: 1500 may be 15:00 or 00:15:00.
_TIMES_OF_DAY: tuple[str, ...] = (r"(?P<share>0)(?:[.,](?P<f>0+))?", r"(?P<h>00?)(?P<m>00)(?P<s>00)(?:\.0)?")
_TIMES_OF_DAY += (r"pt(?P<h>00?)h(?P<m>00?)m(?P<s>00?)s",)  # as OData writes it
_SIGNS = str.maketrans({"−": "-", "–": "-"})
_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)


@dataclass(frozen=True)
class _Shape:
    spans: dict[str, tuple[int, int]]
    words: dict[str, str]
    month: int | None


@dataclass(frozen=True)
class Times:
    """A column of times as written: a day, a time of day and an offset, each of which may be absent."""

    valid: Bools
    dated: Bools
    timed: Bools
    zoned: Bools
    serial: Bools  # written as a spreadsheet's number of days
    day: Ints  # since 1970
    clock: Ints  # microseconds into the day
    offset: Ints


@dataclass(frozen=True)
class AmbiguousDates:
    """Dates such as 01/02/2026, whose day may stand first or second."""

    first: Ints
    second: Ints
    year: Ints
    short: bool  # three pairs of digits, so the first might even be the year
    dotted: bool
    rows: Ints | slice


DateResolver = Callable[[AmbiguousDates], tuple[Ints, Bools]]


def days(year: Ints, month: Ints | int, day: Ints) -> tuple[Ints, Bools]:
    """Days since 1970, and which of the dates exist."""
    index = np.clip((year - _FIRST_YEAR) * 12 + month - 1, 0, len(_MONTH_STARTS) - 2)
    found = _MONTH_STARTS[index] + (day - 1)
    exists = (found < _MONTH_STARTS[1:][index]) & (day >= 1) & (year >= _FIRST_YEAR)
    return found, exists & (month >= 1) & (month <= 12)


def _month(name: str) -> int | None:
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if any(x.startswith(name) for x in names.split())]
    return months[0] if len(months) == 1 else None


@lru_cache(maxsize=4096)
def _understand(shape: str, beside_date: bool) -> _Shape | None:
    for pattern in (*(_TIMES_OF_DAY if beside_date else ()), *_MOMENTS, _CLOCK + _ZONE):
        match = re.fullmatch(rf"\s*{pattern}\s*", shape.lower())
        if match is None:
            continue
        words = {name: text for name, text in match.groupdict().items() if text}
        month = _month(words["name"]) if "name" in words else None
        is_range = words.get("sign") == "-" and "s" not in words and "iso" not in words  # 22:00-06:00
        if not is_range and (month or "name" not in words):
            return _Shape({name: match.span(name) for name in words}, words, month)
    return None


def looks_like_date(cell: str) -> bool:
    """Whether a cell is shaped like a date, and not merely like a number."""
    shape = _understand(_ascii(cell[:100]).encode().translate(_SHAPE).decode(), False)
    return shape is not None and ("mark" in shape.words or "name" in shape.words)


def looks_like_time_of_day(cell: str) -> bool:
    shape = _understand(_ascii(cell[:100]).encode().translate(_SHAPE).decode(), False)
    return shape is not None and "h" in shape.words and "year" not in shape.words


def is_month(name: str) -> bool:
    return len(name) > 2 and _month(name) is not None


def _ascii(value: str) -> str:
    value = tidy(value)
    if not value.isascii() or value.startswith("R"):
        value = east_asian.western_time(value[:200])
    return unaccented(value.translate(_SIGNS)).encode("ascii", "replace").decode()


def _has_era(text: bytes) -> bool:
    return b"R" in text and re.search(rb"R\d\d?[./-]\d", text) is not None


def _by_shape(array: pa.Array) -> Iterator[tuple[str, Ints | slice, arrays.Bytes]]:
    """Each shape, with its rows and their bytes as a matrix."""
    offsets, data = arrays.raw(array)
    text = data.tobytes()
    # A cell may be written as ="2026-03-20", or as R8.3.20 in the Japanese era.
    if data.max(initial=0) >= ord("=") and (not text.isascii() or b"=" in text or _has_era(text)):
        codes, values = arrays.distinct(array)
        array = arrays.take(arrays.strings([_ascii(value) for value in values]), codes)
        offsets, data = arrays.raw(array)
        text = data.tobytes()
    shapes, width = text.translate(_SHAPE), int(offsets[1])
    if (np.diff(offsets) == width).all() and shapes == shapes[:width] * len(array):
        yield shapes[:width].decode(), slice(None), data.reshape(len(array), width)
        return
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(shapes)]
    codes, distinct = arrays.distinct(pa.Array.from_buffers(pa.string(), len(array), buffers))
    order = np.argsort(codes.astype(np.min_scalar_type(len(distinct))), kind="stable")
    ordered = arrays.raw(arrays.take(array, order))[1]
    row = byte = 0
    for shape, rows in zip(distinct, np.bincount(codes).tolist(), strict=True):
        size = rows * len(shape)
        yield shape, order[row : row + rows], ordered[byte : byte + size].reshape(rows, len(shape))
        row, byte = row + rows, byte + size


class _Digits:
    """The numbers in rows of one shape."""

    def __init__(self, shape: _Shape, matrix: arrays.Bytes) -> None:
        self._spans, self._matrix = shape.spans, matrix

    def number(self, name: str, most: int = 18) -> Ints:
        start, end = self._spans.get(name, (0, 0))
        end = min(end, start + most)
        if start == end:
            return np.zeros(len(self._matrix), np.int64)
        kind = np.uint8 if end - start <= 2 else np.uint16 if end - start <= 4 else np.uint64
        value: NDArray[Any] = (self._matrix[:, start] & 15).astype(kind)
        for column in range(start + 1, end):
            value *= 10
            value += self._matrix[:, column] & 15
        return value.astype(np.int64)

    def width(self, name: str) -> int:
        start, end = self._spans.get(name, (0, 0))
        return end - start

    def fraction(self, places: int) -> Ints:
        """The decimals, in units of the given decimal place."""
        scale: int = 10 ** (places - min(self.width("f"), places))
        return self.number("f", places) * scale


def parse(array: pa.Array, order: DateResolver, zones: dict[str, int], beside_date: bool = False) -> Times:
    """Read a column. `zones` gives the offset that each abbreviation stands for."""
    times = Times(*(np.zeros(len(array), kind) for kind in [bool] * 5 + [np.int64] * 3))
    for text, rows, matrix in _by_shape(array) if len(array) else ():
        shape = _understand(text, beside_date) if len(text) <= 100 else None
        if shape is None or shape.words.get("zone", "z") not in zones:
            continue
        digits, words = _Digits(shape, matrix), shape.words
        valid = np.ones(len(matrix), bool)
        if "epoch" in words:
            micros = digits.number("epoch") * SECOND + digits.fraction(6)
            times.day[rows], times.clock[rows] = divmod(micros, DAY)
            times.dated[rows] = times.timed[rows] = times.zoned[rows] = True
        elif "serial" in words or "share" in words:
            # A spreadsheet's time is a fraction of a day: round it to the precision that its digits give.
            step = 1000 if digits.width("f") > 8 else SECOND
            times.clock[rows] = np.rint(digits.fraction(15) * (DAY / step / 1e15)).astype(np.int64) * step
            times.day[rows] = digits.number("serial") - _SERIAL_OF_1970
            times.dated[rows] = times.serial[rows] = "serial" in words
            times.timed[rows] = "f" in words or "share" in words
            valid &= digits.number("share") == 0
        if "year" in words:
            times.day[rows], exists = _dates(shape, digits, rows, order)
            times.dated[rows] = True
            valid &= exists
        if "h" in words:
            times.clock[rows], exists = _clocks(shape, digits)
            times.timed[rows] = True
            valid &= exists
        if "zone" in words:
            times.offset[rows], times.zoned[rows] = zones[words["zone"]], True
        elif "sign" in words:
            hours, minutes = digits.number("oh"), digits.number("om")
            times.offset[rows] = (hours * 60 + minutes) * (MINUTE if words["sign"] == "+" else -MINUTE)
            times.zoned[rows] = True
            valid &= (hours <= 14) & (minutes < 60)
        times.valid[rows] = valid
    return times


def _dates(shape: _Shape, digits: _Digits, rows: Ints | slice, order: DateResolver) -> tuple[Ints, Bools]:
    year = digits.number("year")
    if digits.width("year") == 2:
        year += np.where(year < 70, 2000, 1900)
    if "first" not in shape.words:
        return days(year, shape.month or digits.number("month"), digits.number("day"))
    dotted = shape.words["mark"] == "."
    short = not dotted and all(digits.width(name) == 2 for name in ("first", "second", "year"))
    return order(AmbiguousDates(digits.number("first"), digits.number("second"), year, short, dotted, rows))


def _clocks(shape: _Shape, digits: _Digits) -> tuple[Ints, Bools]:
    hour, minute, second = digits.number("h"), digits.number("m"), digits.number("s")
    exists = (minute < 60) & (second <= 60)
    if half := shape.words.get("half"):
        exists &= (hour <= 12) | (half == "p") & (hour < 24)
        hour = hour % 12 + (12 if half == "p" else 0)
    clock = ((hour * 60 + minute) * 60 + second) * SECOND
    if "f" in shape.words:
        clock += digits.fraction(6)
    return clock, exists & (clock <= DAY)
