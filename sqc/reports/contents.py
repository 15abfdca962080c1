"""What an audit report holds. Whatever can be long is read as it is written, and never kept."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from sqc.model import (
    Alert,
    Decision,
    Delivery,
    Entry,
    Import,
    Origin,
    Problem,
    RateSeries,
    Record,
    Step,
    StreamKey,
    Verification,
    Withdrawal,
    name_key,
)
from sqc.model.before_after import FixCheck
from sqc.model.findings import Why
from sqc.model.made import Made
from sqc.model.notes import Note, Resolution
from sqc.reports.monitor_summary import MonitorSummary, StreamSummary
from sqc.reports.scope import Scope
from sqc.text import ledger_text


class ReportedAlert(Record):
    """An alert with its whole history and, for a stop, its evidence."""

    alert: Alert
    steps: list[Step]
    deliveries: list[Delivery]
    explanation: str | None = None
    origins: list[Origin] = []
    corrections: list[Withdrawal] = []
    notes: list[Note] = []
    resolution: Resolution = Resolution()
    fix: FixCheck | None = None
    held: Made | None = None  # the parts to hold
    why: Why | None = None  # only in an incident's own report


@dataclass(frozen=True)
class Production:
    """A machine's rows in the period, as they stand today."""

    series: RateSeries | None
    start: datetime | None
    reasons: list[tuple[str | None, int]]


@dataclass(frozen=True)
class MachineTotals:
    """What a machine made in the period, whether or not a decision saw it."""

    machine: str
    names: frozenset[str]  # all that it has had, as `name_key` gives them
    parts: dict[str | None, Made]
    production: Callable[[], Production]

    @property
    def made(self) -> Made:
        return sum(self.parts.values(), Made())

    def is_among(self, streams: Iterable[StreamKey]) -> bool:
        """Whether these streams take in every part that it made."""
        listed = {key.part and name_key(key.part) for key in streams if name_key(key.machine) in self.names}
        return listed == {None} or all((part and name_key(part)) in listed for part in self.parts)


@dataclass(frozen=True)
class ReportContents:
    """A report's data, all from one read of the database. Each callable field may be called repeatedly."""

    scope: Scope
    made_at: datetime
    zone: ZoneInfo
    head: str
    verification: Verification
    summaries: Callable[[], list[MonitorSummary]]
    decisions: Callable[[], Iterator[Decision]]
    alerts: Callable[[], Iterator[Alert]]
    steps: Callable[[Alert], list[Step]]
    case: Callable[[Alert], ReportedAlert]
    production: Callable[[MonitorSummary, StreamSummary], Production | None]
    machines: Callable[[], list[MachineTotals]]
    entries: Callable[[str], Iterator[Entry]]  # of one kind
    later_voids: int
    imports: Callable[[], Iterator[Import]]
    troubled: Callable[[], Iterator[Import]]  # refused, or with rejected rows, when last read in the period
    problems: Callable[[Import], Iterator[Problem]]

    @property
    def rest_of_record(self) -> str:
        return ledger_text.rest_of_record(self.verification, self.zone)

    def made(self) -> Made:
        return sum((machine.made for machine in self.machines()), Made())
