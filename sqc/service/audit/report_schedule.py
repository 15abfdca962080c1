"""Writing the reports of `[[reports]]` when they are due, once each, whichever worker comes first."""

import hashlib
import io
import re
from contextlib import ExitStack
from datetime import datetime, timedelta, tzinfo
from itertools import count
from pathlib import Path
from typing import BinaryIO

from sqc.errors import DatabaseError, SqcError, cause_of
from sqc.model import Actor
from sqc.reports.scope import Scope
from sqc.service.alerts import lifecycle, topics
from sqc.service.analysis.row_choice import RowChoice
from sqc.service.analysis.summary import summarise, writing
from sqc.service.app import App
from sqc.service.audit import records, report, report_contents
from sqc.service.logs import log
from sqc.settings import Report
from sqc.store import service_state
from sqc.store.ledger import checkpoints, ledger
from sqc.store.rows import snapshots
from sqc.text import alert_text, made_text

Proofs = dict[Path, dict[str, object]]  # what the ledger notes of each file

_SETTLE = timedelta(seconds=5)  # for an evaluation that began just before the slot
_CLOCK_SLACK = timedelta(minutes=1)
_VERIFY_EVERY = timedelta(days=7)


def write_if_due(app: App, planned: Report) -> list[Path]:
    """Write the report of the latest slot. After downtime it covers all the time since the last one.

    A summary keeps to its period, so each call writes the next of those that were missed.
    """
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
    at = app.now() - (planned.wait or _SETTLE) if before is None else before - timedelta(microseconds=1)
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
            begun = begun or (
                planned.kind == "summary" and snapshots.latest(conn).row > 0
            )  # rows may be older
            last = _slot(app, planned, before=slot) if begun else slot
            service_state.note_report(conn, planned.name, last)
    if last >= slot:
        return None
    if planned.kind == "summary":
        slot = min(planned.schedule(app.settings.zone).following(last), slot)
    return Scope(start=last, end=slot, monitor=planned.monitor, machine=planned.machine)


def _write(app: App, planned: Report, scope: Scope) -> list[Path]:
    assert scope.end is not None
    folder = app.settings.resolve(planned.folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SqcError(f"Cannot make the folder {folder}: {error.strerror}. Check `folder`.") from None
    paths, problem = _unused(folder, planned, scope, app.settings.zone), None
    try:
        with ExitStack() as stack:
            files = {path: stack.enter_context(report.whole_file(path)) for path in paths}
            if planned.kind == "summary":
                proofs = _summary(app, planned, scope, files)
            else:
                proofs, problem = _audit_report(app, scope, files)
        with app.db.write("ledger") as conn:
            for path, proof in proofs.items():
                note = {"report": planned.name, "file": path.name, "start": scope.start, "end": scope.end}
                ledger.append(conn, app.now(), Actor.service(), "report", note | proof)
            service_state.note_report(conn, planned.name, scope.end)
    except BaseException:
        for path in paths:
            if path.is_file():
                path.unlink()
        raise
    log.info("report written", report=planned.name, files=[path.name for path in paths])
    if planned.kind != "summary":  # which verifies nothing
        lifecycle.report_fault(app, topics.RECORD, problem and alert_text.damaged_record(problem))
    return paths


def _audit_report(app: App, scope: Scope, files: dict[Path, BinaryIO]) -> tuple[Proofs, str | None]:
    """Also returns what is wrong with the record, if anything."""
    if _verification_is_due(app):
        records.verify(app, checkpoint=True)
    with report_contents.opened(app, scope) as contents:
        written = {
            path: report.render(contents, file, report.format_of(path)) for path, file in files.items()
        }
    checked = contents.verification
    if not checked.ok:  # or the next report, whose own period is sound, would end the alert
        with app.db.write("ledger") as conn:
            checkpoints.keep_failure(conn, app.now())
    proof = {"head": contents.head, "verified": checked.ok, "checked": checked.checked}
    proofs: Proofs = {path: {"sha256": done.sha256, **proof} for path, done in written.items()}
    return proofs, checked.problem.message if checked.problem else None


def _verification_is_due(app: App) -> bool:
    with app.db.read() as conn:
        last = checkpoints.latest(conn)
        return last is None or abs(app.now() - last.at) >= _VERIFY_EVERY or checkpoints.damage_is_known(conn)


def _summary(app: App, planned: Report, scope: Scope, files: dict[Path, BinaryIO]) -> Proofs:
    choice = RowChoice([scope.machine] if scope.machine else [], start=scope.start, end=scope.end)
    found, proofs = summarise.summarise(app, choice, planned.by or ()), Proofs()
    for path, file in files.items():
        writing.write(whole := io.BytesIO(), found, writing.format_of(path))
        file.write(whole.getvalue())
        proofs[path] = {"sha256": hashlib.sha256(whole.getvalue()).hexdigest()}
    return proofs


def _unused(folder: Path, planned: Report, scope: Scope, zone: tzinfo) -> list[Path]:
    """A name for each format. No earlier report is overwritten, even when the clock goes back."""
    assert scope.end is not None
    when = f"{scope.end.astimezone(zone):%Y-%m-%dT%H%M%S}"
    if planned.kind == "summary":
        when = made_text.file_period(scope.start, scope.end, zone)
    stem = re.sub(r"[^\w-]+", "-", planned.name)[:60] + f"-{when}"
    choices = (
        [folder / f"{stem}{f'-{n}' if n > 1 else ''}.{format}" for format in dict.fromkeys(planned.formats)]
        for n in count(1)
    )
    return next(paths for paths in choices if not any(path.exists() for path in paths))
