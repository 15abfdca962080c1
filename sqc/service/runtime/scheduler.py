"""Running named jobs again and again with APScheduler, each on a trigger and a thread of its own."""

import logging
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from apscheduler.events import EVENT_JOB_EXECUTED, JobExecutionEvent
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger


class _Every(BaseTrigger):  # type: ignore[misc]
    """Times each run from now. APScheduler's interval trigger would list all that a clock jump skipped."""

    def __init__(self, seconds: float) -> None:
        self._pause = timedelta(seconds=seconds)

    def get_next_fire_time(self, previous: datetime | None, now: datetime) -> datetime:
        return now + self._pause


class Scheduler:
    """`run` is given a job's name, and returns the seconds until that job is next worth running."""

    def __init__(self, run: Callable[[str], float]) -> None:
        logging.getLogger("apscheduler").setLevel(logging.ERROR)  # a job that is still at work is no fault
        self._run = run
        self._at_work: set[str] = set()
        self._changed = threading.Condition()
        self._executors: dict[str, ThreadPoolExecutor] = {}
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self._scheduler.add_listener(self._plan_next, EVENT_JOB_EXECUTED)
        self._scheduler.start()

    def set_jobs(self, usual_pauses: Mapping[str, float]) -> None:
        """Run these jobs, the first time at once, and no others."""
        for name in self._executors.keys() - usual_pauses.keys():
            with suppress(JobLookupError):
                self._scheduler.remove_job(name)
            self._scheduler.remove_executor(name, shutdown=False)
            self._executors.pop(name).shutdown(wait=False)
        for name, pause in usual_pauses.items():
            if name not in self._executors:
                self._executors[name] = ThreadPoolExecutor(1, {"thread_name_prefix": name})
                self._scheduler.add_executor(self._executors[name], name)
            own = {"id": name, "executor": name, "next_run_time": datetime.now(UTC)}
            self._scheduler.add_job(self._counted, _Every(pause), [name], replace_existing=True, **own)

    def hurry(self, names: Iterable[str]) -> None:
        """Run these jobs now, unless they are at work."""
        for name in names:
            self._run_in(name, 0)

    def stop(self, patience: float) -> bool:
        """Start no more jobs, and say whether those at work finished in so many seconds."""
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)
        with self._changed:
            return self._changed.wait_for(lambda: not self._at_work, patience)

    def _counted(self, name: str) -> float:
        # This waits until APScheduler has planned the usual next run, which would overwrite the job's own.
        self._scheduler.get_job(name)
        with self._changed:
            if not self._scheduler.running:
                return 0
            if name in self._at_work:  # it was taken away and given back, and its old thread is still at it
                return 1
            self._at_work.add(name)
        try:
            return self._run(name)
        finally:
            with self._changed:
                self._at_work.remove(name)
                self._changed.notify_all()

    def _plan_next(self, done: JobExecutionEvent) -> None:
        self._run_in(done.job_id, done.retval)

    def _run_in(self, name: str, seconds: float) -> None:
        with suppress(JobLookupError):  # new settings have taken the job away
            self._scheduler.modify_job(name, next_run_time=datetime.now(UTC) + timedelta(seconds=seconds))
