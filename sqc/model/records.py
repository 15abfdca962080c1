"""Records that are listed and traced: ledger entries, imports, single rows and deliveries."""

from datetime import datetime
from typing import Any, Literal

from sqc.model.base import Record


class Entry(Record):
    """One link of the ledger."""

    entry: int
    at: datetime
    kind: str
    by: str
    via: str
    os_user: str
    note: dict[str, Any]
    hash: str


class Import(Record):
    """One reading of one file. The counts are of the whole file, also where only its new end was read."""

    id: int
    at: datetime
    source: str
    name: str
    sha256: str
    size: int
    history: bool
    refusal: str | None
    added: int
    duplicates: int
    excluded: int
    rejected: int
    warnings: list[str]
    by: str
    os_user: str
    voided: bool  # not if all its rows still count
    entry: int
    kept: int = 0  # rows that still count after its void, since the imports `kept_by` hold them too
    kept_by: list[int] = []
    fixed_by: int | None = None  # the import that put its problems right
    replaced: int = 0  # stored rows that it corrected
    replaced_by: int | None = None  # the import that a person put in its place
    restored_by: int | None = None  # the import that stands for it, since its void was undone
    kind: Literal["file", "sample", "restored", "rejoined"] = "file"  # sqc itself makes the last two


class Withdrawal(Record):
    """A void or a correction that took rows from a stop's evidence, after the stop."""

    entry: int
    at: datetime
    by: str
    reason: str
    replaced_by: int | None  # the import with the corrected rows
    rows: int
    inspected: int
    defects: int
    restored: int = 0  # of those rows, since
    per_unit: bool = False  # they count defects per unit


class InboxFile(Record):
    """A file in an inbox that is not wholly stored."""

    source: str
    file: str
    pending: bool  # its last line has no line end yet, and waits for the quiet period
    problem: str | None


class Item(Record):
    """One stored row, with where it came from."""

    row: int
    machine: str
    part: str | None
    time: datetime
    id: str | None
    serial: str | None
    lot: str | None
    inspected: int
    defects: int
    reason: str | None
    retest: bool
    late: bool  # it arrived after the release
    file: str
    line: int
    labels: dict[str, str] = {}
    readings: dict[str, float] = {}
    defect_types: dict[str, int] = {}


class Origin(Record):
    """The lines of one import that lie behind a window or a stretch."""

    import_id: int
    file: str
    sha256: str
    first_line: int
    last_line: int
    rows: int
    inspected: int
    defects: int


class Attempt(Record):
    """One try at delivering a message. It has no error if it arrived."""

    message: str
    channel: str
    event: str
    at: datetime
    error: str | None


class Delivery(Record):
    """What became of one message to one channel."""

    message: str
    channel: str
    event: str
    queued_at: datetime
    attempts: int
    delivered_at: datetime | None
    error: str | None  # of the last attempt
    waiting: bool
    partly: bool = False  # some of the channel's recipients have it


class Backlog(Record):
    """The messages that one channel has not yet taken."""

    channel: str
    messages: int
    oldest: datetime
    attempts: int
    error: str | None


class Finding(Record):
    """The first place at which the record differs from what was written."""

    table: str
    record: str
    entry: int | None
    message: str


class Checkpoint(Record):
    """The ledger's head at a time when the whole record verified."""

    entry: int
    head: str
    at: datetime


class Verification(Record):
    """`entries` and `rows` count what was checked."""

    ok: bool
    entries: int
    rows: int
    head: str
    problem: Finding | None = None
    checked: Literal["all", "period"] = "all"
    checkpoint: Checkpoint | None = None  # the latest, where only a period was checked
    warning: str | None = None  # the chain is sound, but differs from a checkpoint
