"""What an audit report holds. Whatever can be long is read as it is written, and never kept."""

from collections.abc import Callable, Iterator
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
    Verification,
    Withdrawal,
)
from sqc.reports.monitor_summary import MonitorSummary, StreamSummary
from sqc.reports.scope import Scope


class ReportedAlert(Record):
    """An alert with its whole history and, for a stop, its evidence."""

    alert: Alert
    steps: list[Step]
    deliveries: list[Delivery]
    explanation: str | None = None
    origins: list[Origin] = []
    corrections: list[Withdrawal] = []


@dataclass(frozen=True)
class Production:
    """A machine's rows in the period, as they stand today."""

    series: RateSeries | None
    start: datetime | None
    reasons: list[tuple[str | None, int]]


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
    production: Callable[[MonitorSummary, StreamSummary], Production]
    entries: Callable[[str], Iterator[Entry]]  # of one kind
    later_voids: int
    imports: Callable[[], Iterator[Import]]
    troubled: Callable[[], Iterator[Import]]  # refused, or with rejected rows, when last read in the period
    problems: Callable[[Import], Iterator[Problem]]
