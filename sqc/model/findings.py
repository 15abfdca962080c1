"""What `sqc why` finds. Each finding is an association, and not yet a cause."""

from datetime import datetime
from typing import Literal

from sqc.model.base import Record

# The rows that a finding counts. "all": those asked about. "with_earlier": a stop's held rows and the rows
# before them. "rise": those of one machine's rise. "own_machines": those of the machines that had the value.
Among = Literal["all", "with_earlier", "rise", "own_machines"]


class Group(Record):
    """One bar of a finding's chart."""

    name: str
    defects: int
    inspected: int
    marked: bool = False  # the finding is about it


class MachineChange(Record):
    """One machine with a value, and before that value began on it."""

    machine: str
    since: datetime | None
    defects: int
    inspected: int
    other_defects: int
    other_inspected: int
    rose: bool


class Finding(Record):
    """Some rows against the others or, for a `reason` and a `change`, against those before."""

    kind: Literal["label", "reading", "reason", "change"]
    name: str
    value: str
    defects: int
    inspected: int
    other_defects: int
    other_inspected: int
    clear: bool
    pvalue: float | None  # unadjusted. None for a value that ran in too few stretches to be tested.
    among: Among = "all"
    side: Literal["below", "above"] | None = None  # of a reading, with its `cut`
    cut: float | None = None
    machine: str | None = None  # of a reason, or of a finding within a rise
    since: datetime | None = None  # of those and of a change, where rows have times
    machines: list[MachineChange] = []  # of a change: each machine on which the value began
    groups: list[Group] = []
    text: str = ""


class ReasonCount(Record):
    reason: str | None
    defects: int


class Why(Record):
    """The findings, clear ones first, and what they were looked for in."""

    findings: list[Finding]
    alert: int | None = None
    machines: list[str]
    start: datetime | None
    end: datetime | None
    inspected: int
    defects: int
    per_unit: bool
    labels: list[str]
    readings: list[str]
    reasons: list[ReasonCount]  # the commonest first
    left_out: list[str] = []  # labels and readings that cannot explain a defect
    notes: list[str] = []

    @property
    def clear(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.clear]

    @property
    def possible(self) -> list[Finding]:
        return [finding for finding in self.findings if not finding.clear]

    @property
    def reason_counts(self) -> list[tuple[str | None, int]]:
        return [(own.reason, own.defects) for own in self.reasons]
