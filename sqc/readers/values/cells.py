"""Numbers, dates and other typed cells as text, so that every format passes the same checks."""

import math
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from sqc.readers import arrays


def cell_text(value: Any, count: bool = False) -> str:
    """Write a typed cell as text that reads back the same.

    As a count, a fraction gets an exponent, so that its point is never taken for a thousands separator.
    """
    if isinstance(value, str):
        return value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float | Decimal) and math.isfinite(value):
        exact = isinstance(value, Decimal) or abs(value) < 2**53
        if exact and value == int(value):
            return str(int(value))
        return f"{value:e}" if count or not exact else format(Decimal(str(value)), "f")
    if isinstance(value, timedelta) and timedelta() <= value < timedelta(days=1):
        value = (datetime.min + value).time()  # noqa: DTZ901
    if isinstance(value, date | time):
        return value.isoformat()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def as_text(array: pa.Array, count: bool) -> pa.Array:
    """An Arrow column as strings without nulls. Raises ArrowException for lists and the like."""
    if types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if types.is_timestamp(kind):
        # Arrow keeps a zoned timestamp in UTC.
        array = pc.utf8_replace_slice(array.view(pa.timestamp(kind.unit)).cast(pa.string()), 10, 11, "T")
        if kind.tz:
            array = pc.binary_join_element_wise(array, arrays.text("Z"), arrays.text(""))
    elif types.is_duration(kind):
        array = array.cast(pa.duration("us"), safe=False).view(pa.time64("us")).cast(pa.string())
    elif isinstance(kind, pa.BaseExtensionType):
        return arrays.strings([cell_text(value, count) for value in array.to_pylist()])
    elif types.is_floating(kind) or types.is_decimal(kind):
        encoded = (array.cast(pa.float64()) if types.is_floating(kind) else array).dictionary_encode()
        texts = arrays.strings([cell_text(value, count) for value in encoded.dictionary.to_pylist()])
        array = texts.take(encoded.indices)
    else:
        array = array.cast(pa.string())
    return array.fill_null(arrays.text("")) if array.null_count else array
