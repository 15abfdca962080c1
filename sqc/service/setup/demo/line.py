"""Six simulated moulding presses, and the CSV files that their inspection station would write."""

import csv
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

STANDARD = "2%"
HEALTHY = {"M1": 0.009, "M2": 0.012, "M3": 0.007, "M4": 0.011, "M5": 0.013, "M6": 0.010}
_HEADER = ("id", "time", "machine", "lot", "cavity", "result", "reason")
_REASONS = {"flash": 5, "sink mark": 3, "black speck": 2, "short shot": 1, "scratch": 1}
_LOT_SIZE = 250
_CAVITIES = 4
_MEAN_RUN = 2.5  # defects in a row, as when a speck of dirt spoils a few shots and clears


def ordinary_defects(press: str, chance: random.Random) -> Iterator[str]:
    """Each item's reason for rejection, or "" for a good one. Defects come in short runs."""
    begins = HEALTHY[press] / (1 - HEALTHY[press]) / _MEAN_RUN
    reason = ""
    while True:
        if reason:
            reason = "" if chance.random() < 1 / _MEAN_RUN else reason
        elif chance.random() < begins:
            (reason,) = chance.choices(list(_REASONS), list(_REASONS.values()))
        yield reason


@dataclass(frozen=True)
class Fault:
    """One cavity goes bad, which raises the whole press to `rate`."""

    start: datetime
    rate: float
    reason: str
    cavity: int


@dataclass
class Press:
    """Each press draws its own numbers, so pausing one changes no other's results."""

    name: str
    chance: random.Random
    due: datetime
    made: int = 0
    fault: Fault | None = None
    paused: bool = False
    _ordinary: Iterator[str] = field(init=False)

    def __post_init__(self) -> None:
        self._ordinary = ordinary_defects(self.name, self.chance)

    def item(self) -> tuple[str, ...]:
        self.made += 1
        reason, draw, healthy = next(self._ordinary), self.chance.random(), HEALTHY[self.name]
        fault = self.fault if self.fault and self.due >= self.fault.start else None
        cavity = (self.made - 1) % _CAVITIES + 1
        if fault and fault.cavity == cavity and draw < _CAVITIES * (fault.rate - healthy) / (1 - healthy):
            reason = reason or fault.reason
        return (
            f"{self.name}-{self.made:06}",
            self.due.isoformat(timespec="milliseconds"),
            self.name,
            f"{self.name}-L{(self.made - 1) // _LOT_SIZE + 1:03}",
            str(cavity),
            "NOK" if reason else "OK",
            reason,
        )


class Line:
    """The presses from `start` on, each making one item per `cycle`."""

    def __init__(self, inbox: Path, start: datetime, cycle: timedelta, seed: int) -> None:
        self.inbox, self._cycle = inbox, cycle
        self.presses = {
            name: Press(name, random.Random(f"{seed} {name}"), start + cycle * number / 10)
            for number, name in enumerate(HEALTHY, 1)
        }

    def export(self, until: datetime) -> Path | None:
        """Write the items made since the last file, if any. The file appears whole."""
        rows = []
        for press in self.presses.values():
            while press.due <= until:
                if not press.paused:
                    rows.append(press.item())
                press.due += self._cycle
        if not rows:
            return None
        path = self.inbox / f"inspection-{until.astimezone(UTC):%Y%m%d-%H%M%S}.csv"
        unfinished = path.with_suffix(".tmp")
        with unfinished.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([_HEADER, *sorted(rows, key=lambda row: row[1])])
        return unfinished.replace(path)
