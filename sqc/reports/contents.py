"""What an audit report holds. Whatever can be long is read as it is written, and never kept."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from sqc.model import (
    Alert,
    Decision,
    Delivery,
    Entry,
    Import,
    MachineResult,
    Origin,
    Problem,
    Record,
    Step,
    Verification,
    name_key,
)
from sqc.settings import Monitor

if TYPE_CHECKING:
    from sqc.reports.monitor_summary import MonitorSummary, StreamSummary


class Scope(Record):
    """From `start` to before `end`. None leaves that end open, or means all."""

    start: datetime | None = None
    end: datetime | None = None
    monitor: str | None = None
    machine: str | None = None
    incident: int | None = None

    def holds(self, at: datetime) -> bool:
        return (self.start is None or self.start <= at) and (self.end is None or at < self.end)

    def machines(self, decision: Decision) -> list[MachineResult]:
        if self.machine is None:
            return decision.machines
        key = name_key(self.machine)
        return [result for result in decision.machines if name_key(result.machine) == key]


@dataclass
class SettingsPeriod:
    """A monitor's settings, for as long as they stayed the same."""

    monitor: Monitor
    zone: ZoneInfo
    start: datetime
    by: str
    versions: list[int] = field(default_factory=list)
    end: datetime | None = None


class Lapse(Record):
    """A time in which a monitor did not evaluate or, with a machine, had no recent data from it."""

    monitor: str
    machine: str | None = None
    part: str | None = None
    start: datetime
    end: datetime
    unfinished: bool = False  # it had not ended by `end`
    newest: datetime | None = None  # the machine's newest row when it began


class ReportedAlert(Record):
    """An alert with its whole history and, for a stop, its evidence."""

    alert: Alert
    steps: list[Step]
    deliveries: list[Delivery]
    explanation: str | None = None
    origins: list[Origin] = []


class Production(Record):
    """A machine's rows in the period, as they stand today."""

    times: list[datetime]
    defects: list[int]
    inspected: list[int]
    start: datetime | None
    reasons: list[tuple[str | None, int]]


@dataclass(frozen=True)
class ReportContents:
    """One moment of the record. Its functions may be called any number of times."""

    scope: Scope
    made_at: datetime
    zone: ZoneInfo
    head: str
    verification: Verification
    digests: Callable[[], list["MonitorSummary"]]
    decisions: Callable[[], Iterator[Decision]]
    alerts: Callable[[], Iterator[Alert]]
    steps: Callable[[Alert], list[Step]]
    case: Callable[[Alert], ReportedAlert]
    production: Callable[["MonitorSummary", "StreamSummary"], Production]
    entries: Callable[[str], Iterator[Entry]]  # of one kind
    later_voids: int
    imports: Callable[[], Iterator[Import]]
    troubled: Callable[[], Iterator[Import]]  # refused, or with rejected rows, when last read in the period
    problems: Callable[[Import], Iterator[Problem]]
