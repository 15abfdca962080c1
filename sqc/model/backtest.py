"""What settings would have done on past rows."""

from datetime import datetime
from typing import Any

from pydantic import Field

from sqc.model.base import Record
from sqc.model.rates import Rated
from sqc.model.stream import StreamRecord


class Hold(Record):
    """The parts from where containment begins to the stop."""

    start: datetime | None
    item: int
    inspected: int
    defects: int


class BacktestStop(Rated, StreamRecord):
    """A stop that would have come. Its counts are the evidence. Rows with no times give no `at`."""

    at: datetime | None
    item: int  # how many items of this stream had been made
    defects: int
    inspected: int
    lower_limit: float
    threshold: float
    containment: Hold


class LimitPoint(Record):
    """The lower limit at one look."""

    at: datetime | None
    item: int
    lower_limit: float | None


class BacktestStream(Rated, StreamRecord):
    """One stream through the whole period."""

    inspected: int
    defects: int
    threshold: float
    stops: int
    startup_items: int = 0  # those of `inspected` that were not judged
    startup_defects: int = 0
    levels: list[LimitPoint] = Field(default=[], exclude=True)  # only for a chart


class BacktestRun(Record):
    """One set of settings."""

    name: str
    description: str
    settings: dict[str, Any]
    machines: list[BacktestStream]
    stops: list[BacktestStop]

    @property
    def inspected(self) -> int:
        return sum(machine.inspected for machine in self.machines)

    @property
    def held(self) -> int:
        return sum(stop.containment.inspected for stop in self.stops)


class Backtest(Rated):
    """`start` and `end` are those of the rows, if they have times."""

    monitor: str
    start: datetime | None
    end: datetime | None
    assumptions: list[str]
    runs: list[BacktestRun]

    def side_by_side(self) -> list[tuple[str, int, int, list[int | None]]]:
        """Each machine's defects and items, and its stops in each run that watches it."""
        names = dict.fromkeys(stream.machine for run in self.runs for stream in run.machines)
        lines = []
        for name in names:
            own = [[stream for stream in run.machines if stream.machine == name] for run in self.runs]
            first = next(filter(None, own))
            # The stop of a whole machine belongs to none of its parts' streams.
            counts = (sum(stop.machine == name for stop in run.stops) for run in self.runs)
            stops = [count if streams else None for count, streams in zip(counts, own, strict=True)]
            lines.append((name, sum(c.defects for c in first), sum(c.inspected for c in first), stops))
        return lines
