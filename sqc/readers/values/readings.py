"""Measured values, with a point or a comma as their decimal mark."""

import unicodedata
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sqc.model import Bools, Floats
from sqc.readers import arrays

_NUMBER = r"^[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?$"
_NO_READING = r"(?i)^(?:|-+|\?+|#?n/?a|null|none|nan)$"
_COMMAS_GROUP = r"^[-+]?[1-9]\d{0,2}(?:(?:,\d{3})+\.\d*|(?:,\d{3}){2,})$"
_POINTS_GROUP = r"^[-+]?[1-9]\d{0,2}(?:(?:\.\d{3})+,\d*|(?:\.\d{3}){2,})$"
_DOUBTFUL = {",": r"^[-+]?[1-9]\d{0,2},\d{3}$", ".": r"^[-+]?[1-9]\d{0,2}\.\d{3}$"}


class Numbers(NamedTuple):
    values: Floats  # NaN where there is no number
    unreadable: Bools  # the cell holds something else than a number or a word for none
    doubtful: Bools  # read with a decimal comma that could also group thousands


def read_numbers(array: pa.Array, thousands: str | None = None) -> Numbers:
    """Read a column. A lone point or comma is a decimal mark, unless `thousands` says that it groups.

    >>> read_numbers(arrays.strings(["8,02", "1.234,5", "1,234.5", " -1e-3", "n/a"])).values.tolist()
    [8.02, 1234.5, 1234.5, -0.001, nan]
    """
    no = np.zeros(len(array), bool)
    # Arrow is slow to fail on a whole column, so a look at the bytes comes first.
    data = arrays.raw(array)[1]
    if thousands != "." and data.min(initial=48) >= ord("-") and data.max(initial=48) <= ord("9"):
        try:
            values = _floats(array, arrays.blank(array))
            return Numbers(np.where(np.isinf(values), np.nan, values), np.isinf(values), no)
        except pa.ArrowInvalid:
            pass
    if data.max(initial=0) > 127:
        codes, cells = arrays.distinct(array)
        plain = [unicodedata.normalize("NFKC", cell).replace("−", "-") for cell in cells]
        array = arrays.take(arrays.strings(plain), codes)
    array = pc.ascii_trim(array, ' \t="')
    missing = _matches(array, _NO_READING)
    if np.isin(arrays.raw(array)[1], (ord(" "), ord("'"), 0xE2)).any():
        array = pc.replace_substring_regex(array, r"(\d)[ '’](\d{3})", r"\1\2")
    for mark, pattern in ((",", _COMMAS_GROUP), (".", _POINTS_GROUP)):
        grouped = f"{pattern}|{_DOUBTFUL[mark]}" if mark == thousands else pattern
        array = pc.if_else(
            pc.match_substring_regex(array, grouped), pc.replace_substring(array, mark, ""), array
        )
    doubtful = _matches(array, _DOUBTFUL[","]) if thousands is None else no
    array = pc.replace_substring(array, ",", ".")
    values = _floats(array, ~_matches(array, _NUMBER))
    values[np.isinf(values)] = np.nan
    return Numbers(values, np.isnan(values) & ~missing, doubtful)


def _matches(array: pa.Array, pattern: str) -> Bools:
    return arrays.flags(pc.match_substring_regex(array, pattern))


def _floats(array: pa.Array, skipped: Bools) -> Floats:
    values = np.full(len(array), np.nan)
    if len(rows := np.flatnonzero(~skipped)):
        cast = (arrays.take(array, rows) if skipped.any() else array).cast(pa.float64())
        values[rows] = np.frombuffer(cast.buffers()[1], np.float64, len(rows), cast.offset * 8)
    return values
