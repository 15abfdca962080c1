"""Keeping the memory of a long-running process level."""

import ctypes
import os
import sys
from contextlib import suppress

_M_ARENA_MAX = -8  # from malloc.h


def share_one_heap() -> None:
    """Have all threads that start from here on use one heap, unless MALLOC_ARENA_MAX says otherwise.

    glibc gives each thread a heap of its own, which keeps the most that it ever held. Every job has a thread,
    and SQLite's pages are read in by one and dropped by another, so all those heaps would slowly swell.
    """
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(AttributeError, OSError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
