"""The service's jobs, and how often each runs. What is done lives in the database, not here.

Every job runs on a thread of its own, so a slow channel or a large file delays nothing else.
"""

import os
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sqc import channels
from sqc import settings as settings_file
from sqc.errors import DatabaseError, SqcError, cause_of
from sqc.model import Actor, Entry
from sqc.service.alerts import deliver, lifecycle, topics
from sqc.service.app import App
from sqc.service.audit import report_schedule
from sqc.service.decisions import evaluate, status
from sqc.service.ingest.inbox import Inbox
from sqc.service.logs import log
from sqc.service.runtime import memory, reload
from sqc.service.runtime.failing_jobs import FailingJobs
from sqc.service.runtime.faults import ServiceFaults, WorkerClocks
from sqc.service.runtime.scheduler import Scheduler
from sqc.settings import Channel, Monitor, Report, Settings
from sqc.store import service_state
from sqc.store.alerts.alerts import Topic
from sqc.store.ledger import reloads, settings_versions
from sqc.text import ledger_text

_AFTER_FAILURE = 2.0  # seconds before a job that failed runs again
_PULSE = "pulse"
_STALLED = 30.0  # seconds without a pulse before the scheduler counts as stopped
_NO_ANSWER = 60.0  # longer than it takes to free the locks of a dead or frozen worker
_INBOX_TURN = 3.0  # seconds of reading files before other inboxes get their turn
# More threads would not speed up one process, and would leave no work for the other workers.
_EVALUATIONS_AT_ONCE = 2
_INBOXES_AT_ONCE = 4
OVERDUE = "an evaluation is overdue"  # unlike the other troubles, it concerns only some monitors


@dataclass
class Job:
    """Work that repeats. `run` may return the seconds until it is next worth running."""

    run: Callable[[], float | None]
    every: float
    own_alert: Topic | None = None  # of the alert that the job raises itself when it fails


class Worker:
    """One process's share of the work. It works from `start` to `stop`."""

    def __init__(self, app: App, seconds: Callable[[], float] = time.monotonic) -> None:
        memory.share_one_heap()
        self.name = f"{socket.gethostname()} {os.getpid()}"
        self.faults = ServiceFaults(lambda: self.app, seconds)
        self.is_listening: Callable[[], bool] | None = None  # set while it has a web server
        self._seconds = seconds
        self._scheduler: Scheduler | None = None
        self._stopping = threading.Event()
        self._reload_wanted = threading.Event()
        self._evaluating = threading.Semaphore(_EVALUATIONS_AT_ONCE)
        self._importing = threading.Semaphore(_INBOXES_AT_ONCE)
        self._peers = WorkerClocks(seconds)
        self._asked: float | None = None  # when the presence job sent its still unanswered query
        self._pulsed = seconds()
        self._failing = FailingJobs(seconds)
        self._last_reload = _last_reload(app)
        deliver.check_channels(app.settings)
        self._adopt(app)

    def ask_to_reload(self) -> None:
        """Have the settings file read again, as soon as the database can record that."""
        self._reload_wanted.set()
        self._hurry("settings")

    def reload(self, settings: Settings) -> None:
        """Take up new settings. Raises, and keeps the old ones, if they cannot be used."""
        old = self.app.settings
        reload.check(settings, serves_pages=old.web is not None)
        if (settings.database, settings.web) != (old.database, old.web):
            log.warning("`database` and [web] change only at a restart")
        kept = {"database": old.database, "web": old.web}
        self._adopt(self.app.with_settings(settings.model_copy(update=kept)))
        changes = settings_versions.differences(old.for_the_record(), self.app.settings.for_the_record())
        log.info("settings reloaded", changes=ledger_text.differences(changes))

    def start(self) -> None:
        self._scheduler = Scheduler(self._run_by_name)
        self.restart_schedule()

    def restart_schedule(self) -> None:
        """Run every job at once, and time each from now."""
        if self._scheduler is not None and not self._stopping.is_set():
            self._scheduler.set_jobs({_PULSE: 1} | {name: job.every for name, job in self._jobs.items()})

    def run_all(self) -> None:
        """Run every job once, in the order that data flows, on this thread."""
        for name in (_PULSE, *self._jobs):
            self._run_by_name(name)

    def trouble(self, but: str | None = None) -> str | None:
        """Why this worker is not doing all its work, or None if it is. The job named by `but` is left out."""
        if self.is_listening is not None and not self.is_listening():
            return "the web server has stopped listening"
        failing = self._failing.any_of(name for name in self._jobs if name != but)
        return self.judging_trouble() or ("a job keeps failing" if failing else None)

    def judging_trouble(self) -> str | None:
        """Why the machines' states may be out of date, or None."""
        if self._seconds() - self._pulsed > _STALLED:
            return "the scheduler has stopped"
        if self.faults.outage:
            return "the database cannot be used"
        try:
            behind = [monitor.monitor for monitor in status.monitors(self.app) if monitor.behind]
        except DatabaseError:
            return "the database cannot be reached"
        return OVERDUE if behind else None

    def stop(self, patience: float = 8.0) -> bool:
        """Let running jobs finish, and say whether all did. One that is cut short loses nothing."""
        self._stopping.set()
        if self._scheduler is not None and not self._scheduler.stop(patience):
            return False
        leaving = threading.Thread(target=self._run, args=("leave", Job(self._leave, 0)), daemon=True)
        leaving.start()
        leaving.join(2)
        return not leaving.is_alive()

    def _adopt(self, app: App) -> None:
        settings = app.settings
        app.record_settings(Actor.service())
        jobs = {"presence": Job(self._presence, 5), "reloads": Job(self._look_for_reload, 1)}
        jobs["settings"] = Job(self._reload_if_wanted, 1)
        for source in settings.sources:
            if source.inbox is not None:
                inbox = Inbox(app, source, self._seconds, self._importing)
                inbox.create()
                jobs[f"inbox {source.name}"] = Job(partial(self._poll, inbox), 0.5)
                jobs[f"watch {source.name}"] = Job(inbox.report_if_hung, 10)
        for monitor in settings.monitors:
            jobs[f"monitor {monitor.name}"] = Job(
                partial(self._evaluate, app, monitor), 1, topics.evaluation(monitor.name)
            )
        jobs["alerts"] = Job(partial(lifecycle.take_due_steps, app), 1)
        for channel in settings.channels:
            jobs[f"channel {channel.name}"] = Job(partial(self._deliver, app, channel, [True]), 0.5)
        for report in settings.reports:
            jobs[f"report {report.name}"] = Job(
                partial(self._report, app, report), 2, topics.report(report.name)
            )
        if settings.heartbeat is not None:
            jobs["heartbeat"] = Job(self._heartbeat, 60)
        self.app, self._jobs = app, jobs
        self.restart_schedule()

    def _hurry(self, kind: str) -> None:
        """Run the jobs of one kind now."""
        if self._scheduler is not None:
            self._scheduler.hurry(name for name in self._jobs if name.split()[0] == kind)

    def _run_by_name(self, name: str) -> float:
        if name == _PULSE:
            self._pulse()
        return self._run(name, job) if (job := self._jobs.get(name)) else 1

    def _pulse(self) -> None:
        """Show that the scheduler works, and notice a database that takes a query and never answers."""
        self._pulsed = now = self._seconds()
        waited = 0 if (asked := self._asked) is None else now - asked
        if waited > _NO_ANSWER and (silence := self.app.db.silence_error()):
            self.faults.database_failed("presence", silence)

    def _run(self, name: str, job: Job) -> float:
        """Returns the seconds until the job's next run."""
        wait = None
        try:
            wait = job.run()
        except DatabaseError as error:
            self.faults.database_failed(name, error)
            return _AFTER_FAILURE
        except Exception as error:
            log.error("job failed", job=name, cause=str(error), exc_info=not isinstance(error, SqcError))
            wait = max(_AFTER_FAILURE, min(job.every * 10, 60))
            if name in self._jobs:
                self._failing.failed(self.app, name, cause_of(error), job.own_alert)
        else:
            if name in self._jobs:
                self._failing.worked(self.app, name)
        self.faults.job_works(name)
        return job.every if wait is None else wait

    def _presence(self) -> float | None:
        app, self._asked = self.app, self._seconds()
        try:
            with app.db.write("ledger") as conn:
                self._peers.note(service_state.worker_clocks(conn), app.now(), but=self.name)
                service_state.note_worker(conn, self.name, app.now())
        finally:
            self._asked = None
        self.faults.job_works("presence")
        self.faults.database_works(self._jobs)
        self._peers.report(app, self.name)
        return 1 if self.faults.outage else None

    def _leave(self) -> None:
        with self.app.db.write("ledger") as conn:
            service_state.note_worker(conn, self.name, None)

    def _look_for_reload(self) -> None:
        """Notice a `sqc reload`, which may have been run on any host."""
        if (last := _last_reload(self.app)) != self._last_reload:
            self._last_reload = last
            self.ask_to_reload()

    def _reload_if_wanted(self) -> None:
        if not self._reload_wanted.is_set():
            return
        self._reload_wanted.clear()
        try:
            self.faults.settings_refused(self._reload_file())
        except DatabaseError:
            self._reload_wanted.set()
            raise

    def _reload_file(self) -> str | None:
        """Returns why the settings were refused."""
        try:
            self.reload(settings_file.load(self.app.settings.path))
        except DatabaseError:
            raise
        except Exception as error:  # a reload is tried once, so even a bug in sqc must be reported now
            return cause_of(error)
        return None

    def _poll(self, inbox: Inbox) -> float:
        until = self._seconds() + _INBOX_TURN
        inbox.poll(lambda: self._stopping.is_set() or self._seconds() > until)
        return inbox.pause

    def _evaluate(self, app: App, monitor: Monitor) -> float:
        began = app.now()
        if not self._peers.behind and evaluate.due(app, monitor):
            with self._evaluating:
                decided = not self._stopping.is_set() and evaluate.evaluate_if_due(app, monitor)
            if decided:
                self._hurry("channel")
        # Look again within seconds anyway: the clock may jump, or the worker with the slot may die.
        return min((monitor.schedule(app.settings.zone).following(began) - app.now()).total_seconds(), 2.0)

    def _deliver(self, app: App, channel: Channel, first_round: list[bool]) -> None:
        # After a restart or new settings, what made the last attempt fail may have been mended.
        deliver.drain(app, channel, now_anyway=bool(first_round), stopping=self._stopping.is_set)
        first_round.clear()

    def _report(self, app: App, report: Report) -> None:
        report_schedule.write_if_due(app, report)

    def _heartbeat(self) -> float | None:
        if self.app.settings.heartbeat is None or self.trouble(but="heartbeat"):
            return 2
        try:
            channels.ping(self.app.settings.heartbeat)
        except channels.DeliveryError as error:
            log.warning("heartbeat failed", cause=str(error))
        return None


def _last_reload(app: App) -> Entry | None:
    with app.db.read() as conn:
        return reloads.latest(conn)
