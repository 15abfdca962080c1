"""A period's production, summed up for a meeting. docs/summary.md explains each figure."""

from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import ConfigDict, computed_field

from sqc.model.base import Record
from sqc.model.decision import Basis
from sqc.model.made import Made
from sqc.model.rates import Rated
from sqc.model.rows import Totals

Span = Literal["hour", "day", "week", "month"]


class Figures(Made):
    """Totals with their yields. Those rest on items alone, since defects per unit tell no yield."""

    final_defects: int = 0  # the items whose last test failed

    @computed_field  # type: ignore[prop-decorator]
    @property
    def rate(self) -> float | None:
        return self.defective / self.items if self.items else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def ppm(self) -> float | None:
        return 1e6 * self.defective / self.items if self.items else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def first_pass_yield(self) -> float | None:
        return (self.items - self.defective) / self.items if self.items else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def final_yield(self) -> float | None:
        return (self.items - self.final_defects) / self.items if self.items else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def defects_per_unit(self) -> float | None:
        return self.unit_defects / self.units if self.units else None

    def of_kind(self, per_unit: bool) -> tuple[int, int]:
        """The defects and the units, or the defective items and all items."""
        return (self.unit_defects, self.units) if per_unit else (self.defective, self.items)


class Group(Figures):
    """It has one more field for each name in the summary's `by`, which is null for rows with a blank."""

    model_config = ConfigDict(extra="allow")

    @property
    def names(self) -> dict[str, str | None]:
        return self.model_extra or {}


class TrendPoint(Figures):
    start: datetime
    end: datetime


class Reason(Record):
    reason: str | None
    defects: int


class Change(Rated):
    """The counts and rate of the period before, and this period's rate less that one."""

    inspected: int
    defects: int
    rate: float
    estimate: float
    lower: float
    upper: float
    basis: Basis
    clear: bool  # more than chance and wander explain, allowing for the number of changes in its list


class Estimate(Rated):
    """A rate with its 95% interval. Rank 1 is the worst, and those that cannot be told apart share ranks."""

    name: str | None
    inspected: int
    defects: int
    rate: float
    lower: float
    upper: float
    basis: Basis
    rank_from: int | None = None
    rank_to: int | None = None
    change: Change | None = None


class Stop(Record):
    """A stop that was open in the period, as it stands today."""

    alert: int
    name: str
    machine: str
    monitor: str | None
    opened_at: datetime
    carried_over: bool  # it opened before the period, and is in none of its counts
    state: str
    seconds_to_acknowledge: float | None
    seconds_to_release: float | None
    held: int | None
    cause: str | None
    action: str | None
    release_reason: str | None


class StopCause(Record):
    cause: str | None
    stops: int
    seconds_to_release: float  # in all, of those that are released


class Waits(Record):
    """How long some stops waited for a step, in seconds."""

    stops: int
    median: float | None
    longest: float | None


class NotJudged(Record):
    cause: str
    inspected: int
    defects: int


class NotStored(Record):
    """What the period's files held, and no total does."""

    rejected_rows: int = 0
    excluded_rows: int = 0
    refused_files: int = 0


class Period(Record):
    """From `start` to before `end`."""

    start: datetime
    end: datetime


class Summary(Figures):
    """Times are on the plant's clock, with their offset."""

    timezone: str
    made_at: datetime
    period: Period | None  # an open end is that of the rows; None if there are none
    period_before: Period | None
    only: list[str]  # the filters, in words
    by: list[str]
    groups: list[Group]
    reasons: list[Reason]
    trend_by: Span
    trend: list[TrendPoint]
    overall: list[Estimate]  # one for defective items and one for defects per unit, where there are any
    machines: list[Estimate]
    parts: list[Estimate]
    labels: list[str]  # that the rows have, and can be grouped by
    stops: list[Stop] = []
    stop_causes: list[StopCause] = []
    to_acknowledge: Waits | None = None
    to_release: Waits | None = None
    unjudged: list[NotJudged]
    not_stored: NotStored
    input: Totals | None = None  # of a summary of files

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)
