"""The last few hours of the simulated line, run through the real pipeline on a fast clock."""

from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

from sqc.model import Actor, Alert, Record
from sqc.model.tuning import Tuning
from sqc.service.alerts import deliver, incidents
from sqc.service.app import App, Clock, system_clock
from sqc.service.audit import report
from sqc.service.decisions import evaluate, status
from sqc.service.decisions.status import Status
from sqc.service.ingest.inbox import Inbox
from sqc.service.setup.demo import past
from sqc.service.setup.demo.line import HEALTHY, Fault, Line
from sqc.service.setup.demo.site import INBOX, Site
from sqc.service.tuning import backtest, history

EVERY = "5m"
LENGTH = timedelta(hours=3)
_STEP, _CYCLE = timedelta(minutes=5), timedelta(seconds=6)
_FAULT_LASTS = timedelta(minutes=33)
_FAULTY, _FAULTY_CAVITY, _FAULT_RATE = "M4", 3, 0.2
_SEED = 1


class Truth(Record):
    """What only a simulation knows."""

    machine: str
    cavity: int
    start: datetime
    rate_before: float
    rate: float


class Shift(Record):
    """What happened, and where the records are."""

    folder: Path
    config: Path
    database: Path
    report: Path
    files: int
    items: int
    decisions: int
    fault: Truth
    stops: list[Alert]
    parts_to_hold: int
    tuning: Tuning  # on the line's simulated past
    untuned_false_stops: list[str]  # with no allowance: the press of each stop, the faulty one aside
    delivered: list[str]  # the texts that the webhook received
    status: Status


def run(site: Site, real_clock: Clock = system_clock) -> Shift:
    settings = site.settings
    (source,), (monitor,) = settings.sources, settings.monitors
    end = real_clock()
    last_slot = monitor.schedule(settings.zone).latest(end)
    now = last_slot - LENGTH
    line = Line(site.folder / INBOX, now, _CYCLE, _SEED)
    fault = Fault(last_slot - _FAULT_LASTS, _FAULT_RATE, "short shot", _FAULTY_CAVITY)
    line.presses[_FAULTY].fault = fault
    files = items = decisions = 0
    with App.open(settings, lambda: now) as app:
        app.record_settings(Actor.service())
        inbox = Inbox(app, source, count(step=2.0).__next__)
        while now < end:
            now = min(now + _STEP, end)
            if not last_slot < now < last_slot + _CYCLE:  # or it would share the last file's name
                files += line.export(now) is not None
            inbox.poll()  # sees the file
            items += inbox.poll().added  # finds that it has settled
            decisions += evaluate.evaluate_if_due(app, monitor) is not None
            deliver.drain_all(app)
            stops = incidents.find(app, kind="stop")
            for stop in stops:
                line.presses[stop.machine or ""].paused = True
        with report.whole_file(report_path := site.folder / "report.html") as out:
            report.write(app, out, "html")
        return Shift(
            folder=site.folder,
            config=site.config,
            database=site.folder / "sqc.db",
            report=report_path,
            files=files,
            items=items,
            decisions=decisions,
            fault=Truth(
                machine=_FAULTY,
                cavity=fault.cavity,
                start=fault.start,
                rate_before=HEALTHY[_FAULTY],
                rate=fault.rate,
            ),
            stops=stops,
            parts_to_hold=sum(1 for stop in stops for _ in incidents.parts(app, stop.id)),
            tuning=past.tuned(),
            untuned_false_stops=_untuned_false_stops(app),
            delivered=site.received(),
            status=status.status(app),
        )


def _untuned_false_stops(app: App) -> list[str]:
    untuned = app.settings.monitors[0].model_copy(update={"allowance": 0, "ceiling": None})
    (tried,) = backtest.backtest(app, [untuned], history.RowFilter()).runs
    return [stop.machine for stop in tried.stops if stop.machine != _FAULTY]
