"""What people record about an alert: its cause, the corrective action, and what became of the held parts."""

from collections.abc import Iterable
from datetime import datetime

from sqc.model.base import Record

DISPOSITIONS = ("scrapped", "reworked", "passed")


class Resolution(Record):
    """An alert's cause, corrective action and dispositions. None is not recorded, which 0 is."""

    cause: str | None = None
    action: str | None = None
    scrapped: int | None = None
    reworked: int | None = None
    passed: int | None = None

    @classmethod
    def of(cls, notes: Iterable["Note"]) -> "Resolution":
        """Each value as the latest note that gives it has it. Counts replace earlier ones, and do not add."""
        return cls(**{name: value for note in notes for name, value in note.given.items()})

    @property
    def given(self) -> dict[str, str | int]:
        return self.model_dump(include=set(Resolution.model_fields), exclude_none=True)

    @property
    def disposed(self) -> int | None:
        """How many items were scrapped, reworked or passed, if any of that is recorded."""
        counts = [count for name in DISPOSITIONS if (count := getattr(self, name)) is not None]
        return sum(counts) if counts else None


class NoteContent(Resolution):
    """What a person writes in one note."""

    text: str | None = None


class Note(NoteContent):
    """A note as the ledger holds it."""

    alert: int
    at: datetime
    by: str
    via: str
    os_user: str
    entry: int
