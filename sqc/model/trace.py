"""What a trace finds: every test of a serial, an id, a lot or a label."""

from datetime import datetime

from sqc.model.base import Record
from sqc.model.incident import AlertState
from sqc.model.notes import Note, Resolution
from sqc.model.rows import SHEET_STRIDE


class Neighbour(Record):
    """A row that its machine made just before or after a traced one."""

    row: int
    time: datetime
    part: str | None
    id: str | None
    serial: str | None
    lot: str | None
    inspected: int
    defects: int
    reason: str | None


class Void(Record):
    at: datetime
    by: str
    reason: str


class TracedRow(Neighbour):
    machine: str
    per_unit: bool
    retest: bool
    voided: bool
    void: Void | None
    alerts: list[int]  # the stops whose parts to hold it is among
    import_id: int
    file: str
    sheet: int  # of a workbook, from 1; any other file has one
    line: int
    labels: dict[str, str]
    readings: dict[str, float]
    defect_types: dict[str, int]
    before: list[Neighbour]
    after: list[Neighbour]

    @property
    def stored_line(self) -> int:
        """The sheet and the line as the one number that `place` takes."""
        return (self.sheet - 1) * SHEET_STRIDE + self.line


class TracedMachine(Record):
    """One machine's share of a trace. `inspected` and `defects` are of the rows that count."""

    machine: str
    first: datetime
    last: datetime
    rows: int
    retests: int
    voided: int
    inspected: int
    defects: int


class HoldingStop(Resolution):
    """A stop that holds some of the traced rows, and what became of it."""

    id: int
    title: str
    state: AlertState
    opened_at: datetime
    held: int  # the traced items among its parts to hold
    released_at: datetime | None
    released_by: str | None
    release_reason: str | None
    notes: list[Note]


class Trace(Record):
    total: int  # rows found, on all pages
    machines: list[TracedMachine]
    stops: list[HoldingStop]
    rows: list[TracedRow] = []
