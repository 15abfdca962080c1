"""When things are due, and which hours count as working time."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqc.settings.cron import cron, weekdays

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_MONDAY = date(1970, 1, 5)
_SECOND = timedelta(seconds=1)
_DAY = timedelta(days=1)
_SPAN = re.compile(r"([a-z][a-z, -]*)?(?:(\d\d?:[0-5]\d) ?- ?(\d\d?:[0-5]\d))?")


class Schedule:
    """The slots of a duration or a cron line, as times in UTC.

    A duration's slots are its multiples since 1970, so every worker agrees on them. Whole days begin at
    the zone's midnight, and whole weeks on Monday.

    >>> shifts = Schedule("0 6,14,22 * * mon-fri", ZoneInfo("Europe/Berlin"))
    >>> print(shifts.following(datetime(2026, 3, 28, tzinfo=UTC)))
    2026-03-30 04:00:00+00:00
    """

    def __init__(self, every: timedelta | str, zone: ZoneInfo) -> None:
        if isinstance(every, timedelta) and every <= timedelta():
            raise ValueError('a schedule needs a duration above zero. Write "30s", "5m" or "8h"')
        self._every = every if isinstance(every, timedelta) else cron(every, zone)
        self._zone = zone

    def latest(self, now: datetime) -> datetime:
        """The last slot at or before `now`."""
        return self._around(now.astimezone(UTC))[0]

    def following(self, now: datetime) -> datetime:
        """The first slot after `now`."""
        return self._around(now.astimezone(UTC))[1]

    def _around(self, now: datetime) -> tuple[datetime, datetime]:
        step = self._every
        if not isinstance(step, timedelta):
            return step.around(now)
        if step % _DAY:
            latest = now - (now - _EPOCH) % step
            return latest, latest + step
        origin = _EPOCH.date() if step.days % 7 else _FIRST_MONDAY
        today = now.astimezone(self._zone).date()
        day = today - (today - origin) % step
        # Where clocks change at midnight, the date on the clock can be one step off either way.
        slots = [datetime.combine(day + n * step, time(), self._zone).astimezone(UTC) for n in (-1, 0, 1, 2)]
        return max(slot for slot in slots if slot <= now), min(slot for slot in slots if slot > now)


class _Span(NamedTuple):
    days: frozenset[int]  # the weekdays on which the span begins; Sunday is 0
    start: timedelta  # on the clock, from that day's midnight
    end: timedelta


class WorkingHours:
    """The times at which the plant's clock lies in one of the spans; with no spans, all times.

    An overnight span belongs to the day on which it begins, for weekdays and for days off alike.

    >>> hours = WorkingHours(["mon-fri 06:00-22:00"], [], ZoneInfo("UTC"))
    >>> print(hours.before(datetime(2026, 3, 9, 7, tzinfo=UTC), timedelta(hours=2)))
    2026-03-06 21:00:00+00:00
    """

    def __init__(self, spans: Sequence[str], days_off: Sequence[date], zone: ZoneInfo) -> None:
        self._always = not spans and not days_off
        self._calendar = (tuple(map(_span, spans or ["00:00-24:00"])), frozenset(days_off), zone)

    def before(self, now: datetime, length: timedelta) -> datetime:
        """The latest moment that lies `length` of working time before `now`; 1970 at the earliest."""
        now = now.astimezone(UTC)
        if self._always or length <= timedelta():
            return now - length
        for day in range((now - _EPOCH).days, -1, -1):
            for start, end in reversed(_worked(*self._calendar, day)):
                end = min(end, now)
                if end - start >= length:
                    return end - length
                length -= max(end - start, timedelta())
        return _EPOCH

    def between(self, start: datetime, end: datetime) -> timedelta:
        """The working time from `start` to `end`, which is negative if `end` comes first."""
        start, end = start.astimezone(UTC), end.astimezone(UTC)
        if self._always:
            return end - start
        if end < start:
            return -self.between(end, start)
        total = timedelta()
        for day in range((start - _EPOCH).days, (end - _EPOCH).days + 1):
            for first, last in _worked(*self._calendar, day):
                total += max(min(last, end) - max(first, start), timedelta())
        return total


@lru_cache(maxsize=256)
def _span(text: str) -> _Span:
    mistake = f'"{text}" is not a span of working hours'
    fix = 'Write "mon-fri 06:00-22:00", "sat,sun" or "22:00-06:00"'
    match = _SPAN.fullmatch(" ".join(text.lower().replace("–", "-").split()))
    if not match or not match[0]:
        raise ValueError(f"{mistake}. {fix}")
    try:
        days = weekdays(re.sub(" ?([,-]) ?", r"\1", (match[1] or "*").strip()))
    except ValueError as error:
        raise ValueError(f"{mistake}: {error}. {fix}") from None
    clocks = (match[2] or "00:00", match[3] or "24:00")
    start, end = (timedelta(hours=int(clock[:-3]), minutes=int(clock[-2:])) for clock in clocks)
    if start >= _DAY or end > _DAY:
        raise ValueError(f"{mistake}: it must begin before 24:00 and end by 24:00. {fix}")
    return _Span(days, start, end if end > start else end + _DAY)


@lru_cache(maxsize=4096)
def _worked(
    spans: tuple[_Span, ...], days_off: frozenset[date], zone: ZoneInfo, utc_day: int
) -> tuple[tuple[datetime, datetime], ...]:
    """The working time within one day of UTC, counted from 1970, as separate periods in order."""
    periods = []
    for first, last, offset in _steady_pieces(_EPOCH + utc_day * _DAY, zone):
        for day in ((first + offset).date() + n * _DAY for n in (-1, 0, 1)):
            midnight = datetime.combine(day, time(), UTC) - offset
            periods += [
                (max(midnight + span.start, first), min(midnight + span.end, last))
                for span in spans
                if day.isoweekday() % 7 in span.days and day not in days_off
            ]
    merged: list[tuple[datetime, datetime]] = []
    for start, end in sorted(periods):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        elif start < end:
            merged.append((start, end))
    return tuple(merged)


def _steady_pieces(start: datetime, zone: ZoneInfo) -> list[tuple[datetime, datetime, timedelta]]:
    """Cut the 24 hours from `start` where the zone's clocks change, and give each piece its offset."""

    def offset(second: int) -> timedelta:
        return (start + second * _SECOND).astimezone(zone).utcoffset() or timedelta()

    early, late = offset(0), offset(86_400)
    if early == late:
        return [(start, start + _DAY, early)]
    change = start + bisect_left(range(86_400), True, key=lambda second: offset(second) != early) * _SECOND
    return [(start, change, early), (change, start + _DAY, late)]
