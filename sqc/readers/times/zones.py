"""From the plant's clock to UTC, through the repeated and the missing hour of daylight saving."""

from copy import deepcopy
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from sqc.model import Bools, Ints, Names, from_micros, name_key
from sqc.readers.faults import CannotResume, Remark
from sqc.readers.times.parsing import DAY, HOUR, MINUTE, SECOND

_JITTER = 2 * MINUTE  # a smaller step back is rows written out of turn, not the clock being set back
_COMMON = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}


def abbreviations(zone: ZoneInfo, now: datetime) -> dict[str, int]:
    """The offsets of the zone's own abbreviations, and of those that mean the same everywhere."""
    found = {name: hours * HOUR for name, hours in _COMMON.items()}
    for month in (1, 7):
        at = datetime(now.year, month, 15, tzinfo=zone)
        found[(at.tzname() or "z").lower()] = _offset(zone, int(at.timestamp()))
    return found


def _offset(zone: ZoneInfo, second: int) -> int:
    offset = from_micros(second * SECOND).astimezone(zone).utcoffset()
    return round(offset.total_seconds()) * SECOND if offset else 0


@lru_cache(maxsize=1024)
def _changes(zone: ZoneInfo, year: int) -> list[tuple[int, int, int]]:
    """Each change of the clock in a year: its moment, and the offsets before and after."""
    start, end = (int(datetime(y, 1, 1, tzinfo=UTC).timestamp()) for y in (year, year + 1))
    found, before = [], _offset(zone, start)
    for low in range(start, end, 86_400):
        high = low + 86_400
        if (after := _offset(zone, high)) != before:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if _offset(zone, middle) == before else (low, middle)
            found.append((high * SECOND, before, after))
            before = after
    return found


class PlantClock:
    """Converts one file's times. Whether 02:30 is the first or the second is told by the rows before it."""

    def __init__(self, zone: ZoneInfo, ordered: bool, state: dict[str, Any]) -> None:
        self._zone, self._ordered = zone, ordered
        self._nights: dict[str, dict[str, Any]] = deepcopy(state.get("nights", {}))
        self._trend: int = state.get("trend", 0)  # steps forward in time, less steps back
        self._last: int | None = state.get("last")
        self._resumed = bool(self._nights)
        self._skipped: Remark | None = None
        self._touched: set[str] = set()
        self.prefers_second = False  # where the rows do not tell
        self._hours: dict[str, tuple[int, int]] = {}  # the first and last moment of each first pass
        self._led_in: set[str] = set()

    def state(self) -> dict[str, Any]:
        return {"nights": self._nights, "trend": self._trend, "last": self._last}

    def to_utc(self, wall: Ints, timed: Bools, machine: Names, line: Ints) -> Ints:
        low, high = int(wall.min()) - 2 * DAY, int(wall.max()) + 2 * DAY
        years = range(from_micros(low).year, from_micros(high).year + 1)
        changes = [c for year in years for c in _changes(self._zone, year) if low < c[0] <= high]
        offsets = [_offset(self._zone, low // SECOND), *(after for _, _, after in changes)]
        if self._zone.key != "UTC":
            self._follow(wall)
        if not changes:
            return wall - offsets[0]
        ends = [moment + max(before, after) for moment, before, after in changes]
        at: Ints = wall - np.array(offsets)[np.searchsorted(ends, wall, "right")]
        for (_, before, after), end in zip(changes, ends, strict=True):
            shift = abs(before - after)
            odd = timed & (wall >= end - shift) & (wall < end)
            if after < before:
                lead = (end - 2 * shift, end) if not self._falling else (end - shift, end + shift)
                rows = np.flatnonzero(timed & (wall >= lead[0]) & (wall < lead[1]))
                if len(rows):
                    keys = [name_key(name) for name in machine.values] + [""]
                    names = [keys[code] for code in machine.codes[rows].tolist()]
                    later = self._second_time(end, shift, wall[rows].tolist(), names, line[rows].tolist())
                    self._hours[str(end)] = end - shift - before, end - before - 1
                    if (timed & (wall < end - shift) & (wall >= end - 2 * shift)).any():
                        self._led_in.add(str(end))
                    at[rows[odd[rows] if self.prefers_second else later]] += shift
            elif odd.any() and self._skipped is None:
                row = int(np.argmax(odd))
                self._skipped = Remark(
                    int(line[row]),
                    f"{_written(int(wall[row]))} does not exist in {self._zone.key}, where the clocks went "
                    "forward. It was read as if they had not yet. Check the machine's clock, or `timezone`.",
                )
        return at

    @property
    def repeated_hour(self) -> tuple[int, int] | None:
        """The first pass of an hour that came twice, if rows were put there that may be of the second."""
        unsure = (key for key in self._hours.keys() - self._led_in if not self._nights[key]["stepped"])
        return next((self._hours[key] for key in unsure if self._nights[key]["first"]), None)

    def remarks(self) -> list[Remark]:
        found = [self._skipped] if self._skipped else []
        for night in (self._nights[key] for key in sorted(self._touched)):
            if night["first"] and (night["muddled"] or not (night["stepped"] or self.prefers_second)):
                line, wall = night["first"]
                why = (
                    f"{_written(wall)} came twice in {self._zone.key}, and the order of the rows does not "
                    "tell which is meant, so times in that hour may be an hour off. Export them with offsets."
                )
                found.append(Remark(line, why))
        return found

    @property
    def _falling(self) -> bool:
        return self._trend < -2  # newest first; a step or two back could be stray rows

    def _follow(self, wall: Ints) -> None:
        """Learn whether the file runs from old to new or from new to old."""
        was_falling = self._falling
        self._trend += int(np.count_nonzero(wall[1:] > wall[:-1]) - np.count_nonzero(wall[1:] < wall[:-1]))
        if self._last is not None:
            self._trend += int(np.sign(wall[0] - self._last))
        self._last = int(wall[-1])
        if self._resumed and (was_falling or self._falling):
            raise CannotResume

    def _second_time(
        self, end: int, shift: int, walls: list[int], names: list[str], lines: list[int]
    ) -> Bools:
        """Which of the rows in and just before a repeated hour belong to its second pass."""
        # Bookmarks store these keys. "first": the first row in the hour. "tidy": rows are in time order.
        # "back", "stepped": the file's time, or a machine's, went back. "muddled": a machine's did twice.
        fresh: dict[str, Any] = {"machines": {}, "last": None, "first": None, "tidy": True}
        fresh |= dict.fromkeys(("back", "stepped", "muddled"), False)
        night = self._nights.setdefault(str(end), fresh)
        self._touched.add(str(end))
        falling = self._falling
        later = np.zeros(len(walls), bool)
        for row, (wall, name) in enumerate(zip(walls, names, strict=True)):
            repeated = end - shift <= wall < end
            time = -wall if falling else wall
            if night["last"] is not None and time < night["last"] - _JITTER:
                # One machine's step back shows that the clock changed for all, if the file is in time order.
                night["tidy"] = night["tidy"] and repeated and not night["back"]
                night["back"] = night["tidy"]
            night["last"] = time
            last, step, passed = night["machines"].get(name, (None, None, False))
            if repeated:
                night["first"] = night["first"] or [lines[row], wall]
                if last is not None:
                    stepped = time < last - _JITTER or (time == last and step == shift)  # or an hourly report
                    night["muddled"] |= stepped and passed
                    passed = passed or stepped or night["back"]
                night["stepped"] |= passed and self._ordered
                later[row] = self._ordered and passed != falling
            night["machines"][name] = [time, None if last is None else time - last, passed and repeated]
        return later


def _written(wall: int) -> str:
    return from_micros(wall).strftime("%Y-%m-%d %H:%M")
