"""Telling people about faults of the service itself: the database, the clock and the settings."""

import math
import threading
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqc.errors import DatabaseError
from sqc.model import Actor, Alert, Message
from sqc.service.alerts import deliver, lifecycle, topics
from sqc.service.app import App
from sqc.service.logs import log
from sqc.settings import Channel
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import Topic
from sqc.store.ledger import ledger
from sqc.text import alert_text

_TELL_AFTER = 30.0  # seconds of outage; a restart of the database is over sooner
_TELL_AGAIN = 60.0  # if a channel did not take the message
_OVER_AFTER = 3.0  # seconds with no failure, so that a database that comes and goes is one outage
_CLOCK_JUMP = timedelta(seconds=30)


@dataclass
class _Outage:
    start: datetime
    began: float
    cause: str
    failed: float
    jobs: set[str] = field(default_factory=set)  # those that have not worked since they failed
    messages: dict[str, tuple[str, float]] = field(default_factory=dict)  # by channel: id, and next try


class _PastFault(NamedTuple):
    """An outage or a jump of the clock, until the database has recorded it."""

    topic: Topic
    text: str
    start: datetime
    note: dict[str, Any]  # for its ledger entry


class ServiceFaults:
    def __init__(self, app: Callable[[], App], seconds: Callable[[], float]) -> None:
        self._app, self._seconds = app, seconds
        self._lock = threading.Lock()
        self._clock: tuple[datetime, float] | None = None
        self._unrecorded: list[_PastFault] = []
        self.outage: _Outage | None = None

    def database_failed(self, job: str, error: DatabaseError) -> None:
        """Note an outage. If it lasts, tell the channels directly, since the outbox is in the database."""
        app, now = self._app(), self._seconds()
        app.forget_settings_id()
        with self._lock:
            if self.outage is None:
                log.error("database unavailable", cause=str(error))
                self.outage = _Outage(app.now(), now, str(error), now)
            self.outage.failed = now
            self.outage.jobs.add(job)
            if now - self.outage.began >= _TELL_AFTER:
                self._tell(app, self.outage, now)

    def job_works(self, job: str) -> None:
        with self._lock:
            if self.outage is not None:
                self.outage.jobs.discard(job)

    def database_works(self, jobs: Collection[str]) -> None:
        """Record an outage that is over, and whatever else waited for the database.

        A nearly full disk takes small writes, so it is over only when each of `jobs` has worked again.
        """
        app = self._app()
        with self._lock:
            outage = self.outage
            if outage and outage.jobs.isdisjoint(jobs) and self._seconds() - outage.failed >= _OVER_AFTER:
                log.info("database is back")
                end = outage.start + timedelta(seconds=outage.failed - outage.began + 1)
                text = alert_text.outage(outage.start, end, outage.cause, app.settings.zone)
                self._unrecorded.append(_PastFault(topics.DATABASE, text, outage.start, {}))
                self.outage = None
        while self._unrecorded:
            fault = self._unrecorded[0]
            with app.db.write("ledger") as conn:
                if not _recorded(conn, fault, app.now()):
                    alert = lifecycle.open_alert(conn, app, fault.topic, fault.text, **fault.note)
                    lifecycle.take_step(conn, app, Actor.service(), alert, "ended", "ended")
            del self._unrecorded[0]

    def _tell(self, app: App, outage: _Outage, now: float) -> None:
        text = alert_text.outage(outage.start, None, outage.cause, app.settings.zone)
        unstored = Alert(
            **topics.DATABASE.fields,
            id=0,
            state="open",
            opened_at=outage.start,
            changed_at=outage.start,
            decision=None,
            text=text,
        )

        def send(channel: Channel, message: Message) -> None:
            error = deliver.send(channel, message, app.now())
            outage.messages[channel.name] = message.id, self._seconds() + _TELL_AGAIN if error else math.inf

        for channel in lifecycle.routed(app.settings, unstored):
            first = outage.began + (channel.escalate_after or timedelta()).total_seconds()
            number, due = outage.messages.get(channel.name, (lifecycle.message_id(), first))
            if now >= due:
                outage.messages[channel.name] = number, math.inf
                message = Message(id=number, event="opened", alert=unstored, text=text)
                threading.Thread(target=send, args=(channel, message), daemon=True).start()

    def clock_jump(self) -> timedelta:
        """How far the clock has moved against elapsed time since the last call. A large jump is reported."""
        app = self._app()
        before, self._clock = self._clock, (app.now(), self._seconds())
        now, seconds = self._clock
        jump = now - before[0] - timedelta(seconds=seconds - before[1]) if before else timedelta()
        if abs(jump) >= _CLOCK_JUMP:
            log.warning("the clock jumped", seconds=round(jump.total_seconds()))
            text = alert_text.clock_jump(jump, now, app.settings.zone)
            note = {"seconds": jump.total_seconds()}
            self._unrecorded.append(_PastFault(topics.CLOCK_JUMP, text, now, note))
        return jump

    def settings_refused(self, cause: str | None) -> None:
        """Report settings that could not be loaded or, with no cause, that they now have been."""
        if cause is not None:
            log.error("settings refused; the old ones stay", cause=cause)
        lifecycle.report_fault(self._app(), topics.SETTINGS, cause and alert_text.bad_settings(cause))


def _recorded(conn: Connection, fault: _PastFault, now: datetime) -> bool:
    """Whether another worker has recorded the same outage or jump."""
    latest = alerts.find(conn, True, kind="system", limit=50, newest_first=True)
    other = next((alert for alert in latest if Topic.of(alert) == fault.topic), None)
    if other is None:
        return False
    if fault.topic == topics.CLOCK_JUMP:
        seconds = ledger.entry(conn, alerts.steps(conn, other.id)[0].entry).note.get("seconds", math.inf)
        return abs(seconds - fault.note["seconds"]) < 5 and abs(other.opened_at - fault.start) < _CLOCK_JUMP
    return fault.start <= other.opened_at <= now  # a later alert dates from before the clock was set back


class WorkerClocks:
    """The other workers' clocks. If two disagreed, each would mistake the other's decisions for a jump."""

    _BEHIND = 15.0  # seconds; well above the five by which another worker's reading may be out of date
    _REPORTED = 60.0
    _GONE = 15.0

    def __init__(self, seconds: Callable[[], float]) -> None:
        self._seconds = seconds
        self._since = seconds()
        # By worker: its clock, when that was seen, and its last leads.
        self._seen: dict[str, tuple[datetime, float, list[float]]] = {}

    def note(self, clocks: dict[str, datetime], now: datetime, but: str) -> None:
        """Note the other workers' clocks. One counts as alive if its reading has changed since last time."""
        seen = {}
        for name, at in clocks.items():
            seen[name] = before, _, leads = self._seen.get(name, (at, -math.inf, []))
            if at != before and name != but:
                seen[name] = at, self._seconds(), [*leads[-1:], (at - now).total_seconds()]
        self._seen = seen

    @property
    def behind(self) -> bool:
        """Whether a live worker's clock is well ahead. Then the schedule is left to it."""
        return any(lead > self._BEHIND for lead in self._leads().values())

    def report(self, app: App, own_name: str) -> None:
        leads = self._leads()
        name = max(leads, key=lambda name: abs(leads[name]), default="")
        gap, topic = abs(leads.get(name, 0)), topics.WORKER_CLOCKS
        if gap > self._REPORTED:
            ahead, behind = (name, own_name) if leads[name] > 0 else (own_name, name)
            text = alert_text.clocks_differ(ahead, behind, timedelta(seconds=gap))
            lifecycle.report_fault(app, topic, text)
        elif gap < self._REPORTED / 2 and self._seconds() - self._since > 2 * self._GONE:
            lifecycle.report_fault(app, topic, None)

    def _leads(self) -> dict[str, float]:
        # Require two readings: if all the clocks jump together, a single one can show a false difference.
        return {
            name: min(leads, key=abs)
            for name, (_, when, leads) in self._seen.items()
            if len(leads) == 2 and self._seconds() - when < self._GONE
        }
