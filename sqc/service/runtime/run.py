"""`sqc run`: a worker, and the signals that steer it."""

import signal
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from datetime import timedelta

from sqc.service.app import App
from sqc.service.logs import log
from sqc.service.runtime.worker import Worker

Companion = Callable[[Worker], AbstractContextManager[object]]
_SIGNAL_SECONDS = 0.2  # between looks at the signals and the clock


def run(app: App, *companions: Companion) -> bool:
    """Serve until SIGTERM or SIGINT, reloading the settings on SIGHUP.

    Each companion, such as the web server, lives as long as the worker. Returns whether every job
    finished in time; the work of an unfinished job is rolled back.
    """
    stopping, reloading = threading.Event(), threading.Event()
    for name, event in (("SIGTERM", stopping), ("SIGINT", stopping), ("SIGHUP", reloading)):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_, event=event: event.set())
    with ExitStack() as running:
        running.enter_context(app.db.serving())
        worker = Worker(app)
        worker.faults.settings_refused(None)
        for companion in companions:
            running.enter_context(companion(worker))
        worker.start()
        try:
            log.info("running", database=app.db.name, monitors=[m.name for m in app.settings.monitors])
            while not stopping.is_set():
                time.sleep(_SIGNAL_SECONDS)
                # APScheduler goes by the wall clock, and would sleep through the time that was set back.
                if worker.faults.clock_jump() < timedelta(seconds=-1):
                    worker.restart_schedule()
                if reloading.is_set():
                    reloading.clear()
                    worker.ask_to_reload()
        finally:
            finished = worker.stop()
    log.info("stopped")
    return finished
