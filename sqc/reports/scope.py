"""What a report is about, and the settings that were in force."""

from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

from pydantic import Field

from sqc.model import Decision, MachineResult, Record
from sqc.names import name_key
from sqc.settings import Monitor


class Scope(Record):
    """From `start` to before `end`. None leaves that end open, or means all."""

    start: datetime | None = None
    end: datetime | None = None
    monitor: str | None = None
    machine: str | None = None
    incident: int | None = None
    names: frozenset[str] = Field(default=frozenset(), exclude=True)  # all that the machine has had
    held_only: bool = Field(default=False, exclude=True)  # the production is a stop's parts to hold

    def holds(self, at: datetime) -> bool:
        return (self.start is None or self.start <= at) and (self.end is None or at < self.end)

    def covers(self, machine: str) -> bool:
        return self.machine is None or name_key(machine) in self.names

    def machines(self, decision: Decision) -> list[MachineResult]:
        return [result for result in decision.machines if self.covers(result.machine)]


@dataclass
class SettingsPeriod:
    """A monitor's settings, for as long as they stayed the same."""

    monitor: Monitor
    zone: ZoneInfo
    start: datetime
    by: str
    rule: str  # the stopping rule with its settings, in words
    rule_explanation: str
    versions: list[int] = field(default_factory=list)
    end: datetime | None = None
