"""Writing the reports of `[[reports]]` when they are due, once each, whichever worker comes first."""

import re
from contextlib import ExitStack
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

from sqc.errors import DatabaseError, SqcError, cause_of
from sqc.model import Actor
from sqc.reports.scope import Scope
from sqc.service.alerts import lifecycle, topics
from sqc.service.app import App
from sqc.service.audit import report, report_contents
from sqc.service.logs import log
from sqc.settings import Report
from sqc.store import service_state
from sqc.store.ledger import ledger
from sqc.text import alert_text

_SETTLE = timedelta(seconds=5)  # for an evaluation that began just before the slot
_CLOCK_SLACK = timedelta(minutes=1)


def write_if_due(app: App, planned: Report) -> list[Path]:
    """Write the report of the latest slot. After downtime it covers all the time since the last one."""
    with app.db.read() as conn:
        if _is_done(app, planned, service_state.report_slot(conn, planned.name)):
            return []
    topic = topics.report(planned.name)
    with app.db.claim(f"report {planned.name}") as mine:
        if not mine or (scope := _due(app, planned)) is None:
            return []
        try:
            paths = _write(app, planned, scope)
        except DatabaseError:
            raise
        except Exception as error:
            lifecycle.report_fault(app, topic, alert_text.failed_report(planned.name, cause_of(error)))
            raise
        lifecycle.report_fault(app, topic, None)
    return paths


def _slot(app: App, planned: Report, before: datetime | None = None) -> datetime:
    at = app.now() - _SETTLE if before is None else before - timedelta(microseconds=1)
    return planned.schedule(app.settings.zone).latest(at)


def _is_done(app: App, planned: Report, last: datetime | None) -> bool:
    return last is not None and _slot(app, planned) <= last <= app.now() + _CLOCK_SLACK


def _due(app: App, planned: Report) -> Scope | None:
    slot = _slot(app, planned)
    with app.db.write() as conn:
        last = service_state.report_slot(conn, planned.name)
        if last is None or last > app.now() + _CLOCK_SLACK:
            # A new report, or a clock that was set back: start with the last whole period that has a record.
            begun = ledger.head(conn).entry and ledger.entry(conn, 1).at < slot
            last = _slot(app, planned, before=slot) if begun else slot
            service_state.note_report(conn, planned.name, last)
    if last >= slot:
        return None
    return Scope(start=last, end=slot, monitor=planned.monitor, machine=planned.machine)


def _write(app: App, planned: Report, scope: Scope) -> list[Path]:
    assert scope.end is not None
    folder = app.settings.resolve(planned.folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SqcError(f"Cannot make the folder {folder}: {error.strerror}. Check `folder`.") from None
    paths = _unused(folder, planned, scope.end.astimezone(app.settings.zone))
    try:
        with ExitStack() as stack:
            files = {path: stack.enter_context(report.whole_file(path)) for path in paths}
            contents = stack.enter_context(report_contents.opened(app, scope))
            written = {p: report.render(contents, file, report.format_of(p)) for p, file in files.items()}
        with app.db.write("ledger") as conn:
            for path, done in written.items():
                note = {"report": planned.name, "file": path.name, "start": scope.start, "end": scope.end}
                proof = {"sha256": done.sha256, "head": done.head, "verified": done.verification.ok}
                ledger.append(conn, app.now(), Actor.service(), "report", note | proof)
            service_state.note_report(conn, planned.name, scope.end)
    except BaseException:
        for path in paths:
            if path.is_file():
                path.unlink()
        raise
    log.info("report written", report=planned.name, files=[path.name for path in paths])
    problem = contents.verification.problem
    text = alert_text.damaged_record(problem.message) if problem else None
    lifecycle.report_fault(app, topics.RECORD, text)
    return paths


def _unused(folder: Path, planned: Report, end: datetime) -> list[Path]:
    """A name for each format. No earlier report is overwritten, even when the clock goes back."""
    name = re.sub(r"[^\w-]+", "-", planned.name)[:60]
    stem = f"{name}-{end:%Y-%m-%dT%H%M%S}"
    choices = (
        [folder / f"{stem}{f'-{n}' if n > 1 else ''}.{format}" for format in dict.fromkeys(planned.formats)]
        for n in count(1)
    )
    return next(paths for paths in choices if not any(path.exists() for path in paths))
