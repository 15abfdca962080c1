"""`sqc run`: a worker, the ticker that drives it, and the signals that steer it."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from sqc.service.app import App
from sqc.service.logs import log
from sqc.service.runtime.worker import Worker

Companion = Callable[[Worker], AbstractContextManager[object]]
_TICK_SECONDS = 0.2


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
        with _ticking(worker) as restart_ticker:
            log.info("running", database=app.db.name, monitors=[m.name for m in app.settings.monitors])
            while not stopping.is_set():
                time.sleep(_TICK_SECONDS)
                # APScheduler goes by the wall clock, and would sleep through the time that was set back.
                if worker.faults.clock_jump() < timedelta(seconds=-1):
                    restart_ticker()
                if reloading.is_set():
                    reloading.clear()
                    worker.ask_to_reload()
        finished = worker.stop()
    log.info("stopped")
    return finished


class _TickTrigger(BaseTrigger):  # type: ignore[misc]
    """Times each tick from now. APScheduler's interval trigger would list all that a clock jump skipped."""

    def get_next_fire_time(self, previous: datetime | None, now: datetime) -> datetime:
        return now + timedelta(seconds=_TICK_SECONDS)


@contextmanager
def _ticking(worker: Worker) -> Iterator[Callable[[], None]]:
    logging.getLogger("apscheduler").setLevel(logging.ERROR)  # a late tick is harmless, and not JSON
    ticker = BackgroundScheduler(timezone=UTC)

    def restart() -> None:
        ticker.add_job(worker.tick, _TickTrigger(), id="tick", replace_existing=True, misfire_grace_time=None)

    restart()
    ticker.start()
    try:
        yield restart
    finally:
        ticker.shutdown()
