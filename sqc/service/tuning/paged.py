"""Arrays that lie in temporary files, for work that goes to and fro between all machines."""

import mmap
import pickle
import tempfile
from typing import IO, TypeVar

from sqc.monitoring.timeline import Room
from sqc.service.tuning.shelf import writing
from sqc.store.spools import close_with

T = TypeVar("T")
_IN_MEMORY = 1 << 24  # bytes, before any file is used
_FILE_SIZE = 1 << 28  # several machines share a file, since only so many may be open
_ALIGNMENT = 64


class Paged(Room):
    """The system reads the pages that are used, and `rest` gives them back."""

    def __init__(self) -> None:
        self._bytes = 0
        self._files: list[tuple[IO[bytes], mmap.mmap]] = []

    def put(self, value: T) -> T:
        buffers: list[pickle.PickleBuffer] = []
        frame = pickle.dumps(value, 5, buffer_callback=buffers.append)
        self._bytes += sum(own.raw().nbytes for own in buffers)
        if self._bytes <= _IN_MEMORY:
            return value
        with writing():
            again: T = pickle.loads(frame, buffers=[self._written(own.raw()) for own in buffers])
        return again

    def rest(self) -> None:
        if hasattr(mmap, "MADV_DONTNEED"):  # Windows takes pages back by itself
            for _, mapped in self._files:
                mapped.madvise(mmap.MADV_DONTNEED)

    def _written(self, data: memoryview) -> memoryview:
        if not self._files or self._files[-1][0].tell() + data.nbytes > len(self._files[-1][1]):
            new = tempfile.TemporaryFile()  # noqa: SIM115
            close_with(self, new)
            new.truncate(max(_FILE_SIZE, data.nbytes))
            self._files.append((new, mmap.mmap(new.fileno(), 0, access=mmap.ACCESS_READ)))
        file, mapped = self._files[-1]
        start = file.tell()
        file.write(data)
        file.flush()
        file.seek(-data.nbytes % _ALIGNMENT, 1)
        return memoryview(mapped)[start : start + data.nbytes]
