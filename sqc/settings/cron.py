"""Cron lines, read as cron reads them, and their slots across daylight saving."""

import re
from bisect import bisect_right
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

_DAY = timedelta(days=1)
_EXAMPLE = 'Write minute, hour, day, month and weekday, as in "0 6,14,22 * * mon-fri"'
_SHORTHANDS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
_LONGEST_MONTHS = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_ITEM = re.compile(r"(?:\*|(\w{1,9})(?:-(\w{1,9}))?)(?:/(\d{1,9}))?", re.ASCII)


class _Field(NamedTuple):
    noun: str
    low: int
    high: int
    names: str = ""  # the names of the values from `low` up, separated by spaces

    def number(self, word: str) -> int:
        names = self.names.split()
        for number, name in enumerate(names, self.low):
            if len(word) >= 3 and name.startswith(word):
                return number
        if word.isdecimal() and self.low <= int(word) <= self.high:
            return int(word)
        named = f", or {names[0][:3]} to {names[-1][:3]}" if names else ""
        raise ValueError(f'"{word}" is not {self.noun} ({self.low} to {self.high}{named})')

    def values(self, text: str) -> set[int]:
        """Spell out a list of values, ranges and steps. A range may wrap, as 22-5 and fri-mon do."""
        found: set[int] = set()
        for item in text.split(","):
            if not (match := _ITEM.fullmatch(item)):
                raise ValueError(f'"{item}" is not {self.noun}, a range or a step')
            first = self.number(match[1]) if match[1] else self.low
            last = self.number(match[2]) if match[2] else first if match[1] and not match[3] else self.high
            run = list(range(first, last + 1))
            if last < first:
                end = 6 if self is _WEEKDAY else self.high  # Sunday is both 0 and 7, and must count once
                run = [*range(first, end + 1), *range(self.low, last + 1)]
            step = int(match[3] or 1)
            if not 1 <= step <= self.high - self.low + 1:
                raise ValueError(f'the step in "{item}" must be from 1 to {self.high - self.low + 1}')
            found.update(run[::step])
        return found


_MINUTE = _Field("a minute", 0, 59)
_HOUR = _Field("an hour", 0, 23)
_DAY_OF_MONTH = _Field("a day of the month", 1, 31)
_MONTH = _Field(
    "a month", 1, 12, "january february march april may june july august september october november december"
)
_WEEKDAY = _Field("a weekday", 0, 7, "sunday monday tuesday wednesday thursday friday saturday")


def weekdays(text: str) -> frozenset[int]:
    """The days of a weekday field, with Sunday as 0.

    >>> sorted(weekdays("fri-mon")), sorted(weekdays("6-7"))
    ([0, 1, 5, 6], [0, 6])
    """
    return frozenset(day % 7 for day in _WEEKDAY.values(text))


class Cron:
    """A cron line on one zone's clock.

    APScheduler finds the days, and runs in UTC because in a zone it skips or repeats slots when the clocks
    change. A time that the change skips fires as much later as the clocks jumped. A time that comes twice
    fires the first time, and again only if the line fires every hour or on a range or step of minutes.
    """

    def __init__(self, line: str, zone: ZoneInfo) -> None:
        fields = _SHORTHANDS.get(line.strip().lower(), line).lower().split()
        if len(fields) != 5:
            if line.strip().startswith("@"):
                raise ValueError(f'"{line}" is not a schedule. Write one of {", ".join(_SHORTHANDS)}')
            raise ValueError(f'"{line}" is not a cron line, which has five fields. {_EXAMPLE}')
        minute, hour, day, month, weekday = fields
        try:
            minutes, hours = _MINUTE.values(minute), _HOUR.values(hour)
            days, months, week = _DAY_OF_MONTH.values(day), _MONTH.values(month), weekdays(weekday)
        except ValueError as error:
            raise ValueError(f'"{line}" is not a cron line: {error}. {_EXAMPLE}') from None
        if day != "*" and weekday != "*":
            raise ValueError(
                f'"{line}" gives both a day of the month and a weekday, which could mean either or both. '
                "Write * for one of them"
            )
        if min(days) > max(_LONGEST_MONTHS[number - 1] for number in months):
            raise ValueError(
                f'"{line}" never fires: its months have no day {min(days)}. Choose an earlier day'
            )

        from apscheduler.triggers.cron import CronTrigger

        self._days = CronTrigger(
            month=",".join(map(str, months)),
            day="*" if day == "*" else ",".join(map(str, days)),
            day_of_week=",".join(str((number - 1) % 7) for number in week),  # APScheduler's Monday is 0
            hour=0,
            timezone=UTC,
        )
        self._times = [time(h, m) for h in hours for m in minutes]
        self._repeats = len(hours) == 24 or bool(set(minute) & set("*/-"))
        self._zone = zone
        self._near = lru_cache(maxsize=4)(self._slots_near)

    def around(self, now: datetime) -> tuple[datetime, datetime]:
        """The last slot at or before `now`, and the first after it."""
        slots = self._near(now.astimezone(self._zone).date())
        after = bisect_right(slots, now)
        return slots[after - 1], slots[after]

    def _slots_near(self, today: date) -> list[datetime]:
        """The slots from the last firing day before yesterday to the first after tomorrow."""
        reach = 2 * _DAY
        while (day := self._first_day_from(today - reach)) >= today - _DAY:
            reach *= 2
        days = [day]
        while days[-1] <= today + _DAY:
            days.append(self._first_day_from(days[-1] + _DAY))
        return sorted({slot for day in days[-5:] for slot in self._slots_on(day)})

    def _first_day_from(self, day: date) -> date:
        found: datetime = self._days.get_next_fire_time(None, datetime.combine(day, time(), UTC))
        return found.date()

    def _slots_on(self, day: date) -> list[datetime]:
        slots = []
        for clock in self._times:
            wall = datetime.combine(day, clock, self._zone)
            slots.append(wall.astimezone(UTC))
            if self._repeats and (again := wall.replace(fold=1).astimezone(UTC)) > slots[-1]:
                slots.append(again)
        return slots


@lru_cache(maxsize=128)
def cron(line: str, zone: ZoneInfo) -> Cron:
    """One object for each line and zone, so that the slots it has worked out are used again."""
    return Cron(line, zone)
