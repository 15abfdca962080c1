"""Temporary files that last as long as the object that writes them."""

import weakref
from contextlib import suppress
from typing import IO


def close_with(owner: object, file: IO[bytes]) -> None:
    def close() -> None:
        with suppress(OSError):  # on a full disk, closing tries the failed write again
            file.close()

    weakref.finalize(owner, close)
