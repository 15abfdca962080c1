"""What a reading's control charts and capability indices say. They advise, and never stop a machine."""

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal

from sqc.model.base import Record
from sqc.model.details import Floats, Limits
from sqc.model.rows import Ints

if TYPE_CHECKING:
    from sqc.stats.readings import ReadingCharts

Interval = tuple[float, float]


class Study(Record):
    """One reading of one machine and part, under one tolerance."""

    name: str  # of the stream, or of those that were pooled
    machine: str | None  # None if several were pooled
    part: str | None
    reading: str
    subgroup: str | None
    readings: int
    points: int  # on the chart: subgroups, or single readings
    start: datetime | None  # None for rows with no times
    end: datetime | None
    chart: Literal["individuals", "xbar_r"]
    mean: float
    sigma: float  # within subgroups, or between neighbours
    overall_sigma: float
    subgroup_size: int  # the commonest, which the next three are for
    limits: Interval  # the control limits of the readings, or of the subgroups' means
    mean_range: float
    range_limits: Interval
    tolerance: Limits
    out_of_tolerance: int
    cp: float | None
    cpk: float | None
    pp: float | None
    ppk: float | None
    intervals: dict[str, Interval]  # of each index that there is, at 95%
    beyond_limits: int  # points
    ranges_beyond_limits: int
    longest_run: int
    in_control: bool
    far_from_normal: bool
    warnings: list[str] = []


@dataclass(frozen=True)
class ChartedStudy:
    study: Study
    values: Floats
    charts: "ReadingCharts"
    names: list[str] | None  # of the subgroups
    times: Ints | None  # of each point's last reading, in microseconds; None for rows with no times


@dataclass(frozen=True)
class Capability:
    charted: list[ChartedStudy]
    left_out: list[str]  # a sentence for each stream that has too few readings

    @property
    def fields(self) -> dict[str, Any]:
        """As JSON holds it. The figures of an only study also stand at the top."""
        studies = [each.study for each in self.charted]
        return (dict(studies[0]) if len(studies) == 1 else {}) | {
            "studies": studies,
            "left_out": self.left_out,
        }
