import os
import platform
import subprocess
import sys

import pytest

# glibc's malloc_stats lists each heap as an arena.
THREADS_OF_A_WORKER = """
import ctypes, sys, threading
from pathlib import Path
from sqc import settings
from sqc.service import App
from sqc.service.runtime.worker import Worker

Worker(App.open(settings.load(Path(sys.argv[1]))))
ctypes.CDLL(None).malloc_stats()
print("with threads", file=sys.stderr, flush=True)
together = threading.Barrier(7)
for _ in range(6):
    threading.Thread(target=lambda: (bytes(9999), together.wait())).start()
together.wait()
ctypes.CDLL(None).malloc_stats()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has a heap for each thread")
@pytest.mark.parametrize("chosen", [{}, {"MALLOC_ARENA_MAX": "16"}])
def test_the_threads_of_a_worker_get_no_heaps_of_their_own_unless_asked(sqlite_plant, chosen):
    command = [sys.executable, "-c", THREADS_OF_A_WORKER, sqlite_plant.folder / "sqc.toml"]
    outside = {name: value for name, value in os.environ.items() if name != "MALLOC_ARENA_MAX"}
    said = subprocess.run(command, env=outside | chosen, capture_output=True, text=True, check=True).stderr
    before, after = (own.count("Arena ") for own in said.split("with threads"))
    assert (after > before) == bool(chosen)
