"""The past rows of many machines, put aside in a temporary file and taken out one machine at a time."""

import pickle
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import overload

import pyarrow as pa

from sqc.errors import SqcError
from sqc.model import Flag, StreamKey, Window
from sqc.store.spools import close_with

_IN_MEMORY = 1 << 22  # bytes, packed


@contextmanager
def writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SqcError(
            f"Cannot put the rows aside in {tempfile.gettempdir()}: {error.strerror}. "
            "Free some space there, or name another folder in TMPDIR."
        ) from None


class Shelf(Sequence[Window]):
    """Each look at a machine unpacks it anew, so go through them and keep none."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        close_with(self, self._file)
        self._codec = pa.Codec("zstd", compression_level=1)
        self._places: list[tuple[int, int, int]] = []  # where it begins, and its size packed and unpacked
        self.keys: list[StreamKey] = []
        self.spans: list[tuple[int, int]] = []  # the times of each machine's first and last rows
        self.flags = 0  # those that any row has
        self.timed = False  # some row has a time

    def add(self, machine: Window) -> None:
        rows, whole = machine.rows, pickle.dumps(machine, pickle.HIGHEST_PROTOCOL)
        packed = self._codec.compress(whole, asbytes=True)
        self._places.append((self._file.seek(0, 2), len(packed), len(whole)))
        with writing():
            self._file.write(packed)
            self._file.flush()
        self.keys.append(machine.key)
        self.spans.append((int(rows.at[0]), int(rows.at[-1])))
        self.flags |= sum(flag for flag in Flag if (rows.flags & flag).any())
        self.timed = self.timed or not (rows.flags & Flag.NO_TIME).all()

    def __len__(self) -> int:
        return len(self._places)

    @overload
    def __getitem__(self, index: int) -> Window: ...
    @overload
    def __getitem__(self, index: slice) -> list[Window]: ...
    def __getitem__(self, index: int | slice) -> Window | list[Window]:
        if isinstance(index, slice):
            return [self[own] for own in range(len(self))[index]]
        start, packed, whole = self._places[index]
        self._file.seek(start)
        machine: Window = pickle.loads(self._codec.decompress(self._file.read(packed), whole, asbytes=True))
        return machine
