"""Showing how a file would be read, without keeping anything."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime
from typing import Any

from sqc import readers
from sqc.errors import InputError
from sqc.model import SHEET_STRIDE, Actor, Batch, KeptNames, Record, Totals, from_micros
from sqc.service.app import App
from sqc.service.ingest.arrival import Arrival
from sqc.service.ingest.importing import ingest
from sqc.settings import Settings
from sqc.store import Database
from sqc.store.db import schema

_ROWS_SHOWN = 5


class PreviewRow(Record):
    line: int
    machine: str
    time: datetime | None  # None where it would take the time of import
    inspected: int
    defects: int
    part: str | None
    id: str | None
    serial: str | None
    reason: str | None
    labels: dict[str, str] = {}
    readings: dict[str, float] = {}
    defect_types: dict[str, int] = {}


class Preview(Record):
    """One file as it would be read. A file that would be refused may have no columns and no rows."""

    file: str
    source: str
    form: str
    columns: dict[str, Any]
    rows: list[PreviewRow]  # the first few that pass the checks
    kept: KeptNames = KeptNames()


@contextmanager
def opened(settings: Settings) -> Iterator[App]:
    """The database to compare with or, where none has been set up, an empty one that is thrown away."""
    with closing(Database(settings.database, settings.folder)) as db:
        is_new = db.is_absent
        if not is_new:
            with db.read() as conn:
                is_new = schema.revision(conn) is None
    with App.scratch(settings) if is_new else App.open(settings) as app:
        yield app


def preview(app: App, arrival: Arrival, actor: Actor) -> tuple[Totals, Preview]:
    """The counts that storing the file would give now, and what it is taken for."""
    totals = ingest(app, replace(arrival, dry_run=True), actor)
    name, source = arrival.recorded_name, arrival.source
    origin, zone = arrival.origin or str(arrival.path.resolve()), app.settings.zone_of(source)
    reading = readers.read(arrival.path, name, source, zone=zone, now=app.now(), origin=origin)
    try:
        batch = next(filter(len, reading), None)
    except InputError:  # the totals say why
        batch = None
    rows = [_row(batch, index) for index in range(min(len(batch), _ROWS_SHOWN))] if batch else []
    columns = {role: names[0] if len(names) == 1 else names for role, names in reading.columns.items()}
    kept = KeptNames.of(batch.details) if batch and batch.details else KeptNames()
    shown = Preview(file=name, source=source.name, form=reading.form, columns=columns, rows=rows, kept=kept)
    return totals.model_copy(update={"imports": []}), shown


def _row(batch: Batch, index: int) -> PreviewRow:
    part = -1 if batch.part is None else batch.part.codes[index]
    return PreviewRow(
        line=int(batch.line[index]) % SHEET_STRIDE,
        machine=batch.machine.values[batch.machine.codes[index]],
        time=None if batch.at is None else from_micros(batch.at[index]),
        inspected=int(batch.inspected[index]),
        defects=int(batch.defects[index]),
        part=batch.part.values[part] if batch.part and part >= 0 else None,
        id=None if batch.id is None else batch.id[index].as_py(),
        serial=None if batch.serial is None else batch.serial[index].as_py(),
        reason=None if batch.reason is None else batch.reason[index].as_py(),
        **(batch.details.of_row(index) if batch.details else {}),
    )
