"""Telling people about a job of the service that keeps failing."""

from collections.abc import Callable, Iterable

from sqc.errors import DatabaseError
from sqc.service.alerts import lifecycle, topics
from sqc.service.app import App
from sqc.service.logs import log
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import Topic
from sqc.text import alert_text

_FAILURES = 3  # in a row; a job that fails once or twice is only logged
# A job may work here and fail on another worker. So a worker where it has not failed ends the alert only
# this often, which is for an alert whose own worker has gone.
_END_OTHERS_EVERY = 3600.0


class FailingJobs:
    """One worker's count of each job's failures in a row."""

    def __init__(self, seconds: Callable[[], float]) -> None:
        self._seconds = seconds
        self._failures: dict[str, int] = {}
        self._ended_at: dict[str, float] = {}

    def any_of(self, jobs: Iterable[str]) -> bool:
        return any(self._failures.get(job, 0) >= _FAILURES for job in jobs)

    def failed(self, app: App, job: str, cause: str, own_alert: Topic | None) -> None:
        """Count a failure. `own_alert` is the topic under which the job reports its failures itself."""
        self._failures[job] = self._failures.get(job, 0) + 1
        if self.any_of([job]):
            self._ended_at.pop(job, None)
            self._report(app, job, alert_text.failing_job(job, cause), own_alert)

    def worked(self, app: App, job: str) -> None:
        self._failures.pop(job, None)
        last, now = self._ended_at.get(job), self._seconds()
        if (last is None or now - last >= _END_OTHERS_EVERY) and self._report(app, job, None, None):
            self._ended_at[job] = now

    def _report(self, app: App, job: str, text: str | None, unless: Topic | None) -> bool:
        """Open or end the alert, and say whether that worked. If not, the job's next run tries again."""
        try:
            if unless is not None:
                with app.db.read() as conn:
                    if alerts.about(conn, unless):
                        return True
            lifecycle.report_fault(app, topics.job(job), text)
        except DatabaseError:
            return False  # the presence job reports an outage
        except Exception:
            log.exception("the alert about a job could not be recorded", job=job)
            return False
        return True
