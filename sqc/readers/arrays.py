"""Converts between Arrow, NumPy and lists through their buffers.

`pa.array`, `pa.scalar` and `to_numpy` import pandas wherever it is installed, which takes longer
than reading a large file. So does a plain Python value passed to a compute function.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sqc.model import Bools, Ints

Bytes = NDArray[np.uint8]


def strings(values: Sequence[str]) -> pa.Array:
    """A string array. Half a surrogate pair, which JSON can spell, becomes a question mark."""
    joined = "".join(values)
    if joined.isascii():
        data, sizes = joined.encode(), map(len, values)
    else:
        encoded = [value.encode(errors="replace") for value in values]
        data, sizes = b"".join(encoded), map(len, encoded)
    offsets = np.zeros(len(values) + 1, np.int32)
    np.cumsum(np.fromiter(sizes, np.int32, len(values)), out=offsets[1:])
    return pa.Array.from_buffers(pa.string(), len(values), [None, pa.py_buffer(offsets), pa.py_buffer(data)])


def text(value: str) -> pa.Scalar:
    return strings([value])[0]


def flags(array: pa.Array) -> Bools:
    """The values of a boolean array that has no nulls."""
    if not len(array):
        return np.empty(0, bool)
    bits = np.unpackbits(np.frombuffer(array.buffers()[1], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def raw(array: pa.Array) -> tuple[NDArray[np.int32], Bytes]:
    """Where each string starts, with one more entry for the end, and the bytes of them all."""
    _, starts, data = array.buffers()
    if not len(array):
        return np.zeros(1, np.int32), np.empty(0, np.uint8)
    offsets = np.frombuffer(starts, np.int32, len(array) + 1, array.offset * 4)
    content = np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]
    return (offsets - offsets[0] if offsets[0] else offsets), content


def take(array: pa.Array, rows: Ints) -> pa.Array:
    indices = pa.py_buffer(np.ascontiguousarray(rows, np.int64))
    return array.take(pa.Array.from_buffers(pa.int64(), len(rows), [None, indices]))


def distinct(array: pa.Array) -> tuple[Ints, list[str]]:
    """The distinct strings in order of appearance, and which of them each row holds."""
    encoded = array.dictionary_encode()
    codes = np.frombuffer(encoded.indices.buffers()[1] or b"", np.int32, len(array), encoded.offset * 4)
    return codes.astype(np.int64), encoded.dictionary.to_pylist()


def patched(array: pa.Array, rows: Ints, values: Sequence[str]) -> pa.Array:
    """The array with other strings in some rows."""
    order = np.arange(len(array))
    order[rows] = len(array) + np.arange(len(rows))
    return take(pa.concat_arrays([array, strings(values)]), order)


def blank_to_null(array: pa.Array) -> pa.Array:
    offsets, data = raw(array)
    filled = offsets[1:] > offsets[:-1]
    if filled.all():
        return array
    buffers = [pa.py_buffer(part) for part in (np.packbits(filled, bitorder="little"), offsets, data)]
    return pa.Array.from_buffers(pa.string(), len(array), buffers)


def blank(array: pa.Array) -> Bools:
    return np.asarray(np.diff(raw(array)[0]) == 0)


def all_blank(columns: Sequence[pa.Array]) -> Bools:
    return np.asarray(np.logical_and.reduce([blank(column) for column in columns]))


def rows_of(columns: Sequence[pa.Array], rows: Ints) -> list[tuple[str, ...]]:
    """Some rows, cell by cell."""
    return list(zip(*(take(column, rows).to_pylist() for column in columns), strict=True))
