"""Times as people type them into a command or a form."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Literal

from sqc.errors import UsageError
from sqc.names import one_line
from sqc.settings import parse_duration

_CLOCK = re.compile(r"(\d\d?)(?::(\d\d)(?::(\d\d))?|(?= ?[ap]))(?: ?([ap])\.?m\.?)?")
_DAYS = {"yesterday": -1, "today": 0, "tomorrow": 1}
_SPOKEN = {  # as a form's question is answered, and what is read
    r"^(for|until|till) ": "",
    r"\bhalf an hour\b": "30 min",
    r"\b(an?|one) (?=minute|hour|day|week)": "1 ",
    r"^(\d+),(?=\d\d? ?[a-z])": r"\1.",
}


def parse_time(
    text: str,
    zone: tzinfo,
    now: datetime,
    *,
    end_of_day: bool = False,
    durations: Literal[-1, 1] = -1,
    clock_from: datetime | None = None,
) -> datetime:
    """Read a date, a time or a duration, on the plant's clock unless it has an offset.

    A duration counts back from now, or forward. A time of day is the nearest one in that same direction,
    from `clock_from` if that is given. A date alone is its start, or its end.

    >>> noon = datetime(2026, 3, 2, 12, tzinfo=UTC)
    >>> [f"{parse_time(text, UTC, noon):%d %H:%M}" for text in ("22:00", "2 hours", "today 6 am")]
    ['01 22:00', '02 10:00', '02 06:00']
    """
    words = " ".join(text.lower().split())
    for spoken, written in _SPOKEN.items():
        words = re.sub(spoken, written, words)
    try:
        if words == "now":
            return now
        if (clock := _clock(words)) is not None:
            return _nearest(clock, zone, clock_from or now, durations)
        if words[-1:].isalpha() and not (
            words.endswith("z") or words.startswith(tuple(_DAYS)) or "-" in words
        ):
            way = 1 if words.startswith("in ") else -1 if words.endswith(" ago") else durations
            return now + way * parse_duration(words.removeprefix("in ").removesuffix(" ago"))
        at = _on_a_day(words, now.astimezone(zone).date(), end_of_day)
        if not 1900 <= at.year <= 9998:
            raise ValueError
        return (at if at.tzinfo else at.replace(tzinfo=zone)).astimezone(UTC)
    except (ValueError, OverflowError):
        raise UsageError(
            f'"{one_line(text)[:60]}" is not a time. '
            'Write 2026-03-02, "2026-03-02 06:00", 22:00, or a duration such as 8h or "2 hours".'
        ) from None


def parse_period(
    start: str | None, end: str | None, zone: tzinfo, now: datetime
) -> tuple[datetime | None, datetime | None]:
    """Read the two ends of a period. Either may be left open, and a last date is included whole.

    An end that is only a time of day is the first such time after the start.
    """
    first = parse_time(start, zone, now) if start else None
    if first and end and _CLOCK.fullmatch(end.strip().lower()):
        return first, parse_time(end, zone, first, durations=1)
    last = parse_time(end, zone, now, end_of_day=True) if end else None
    if first and last and first >= last:
        raise UsageError(f"The period from {start} to {end} ends before it begins. Swap the two.")
    return first, last


def _clock(words: str) -> timedelta | None:
    """A time of day, as what the clock has run since midnight."""
    if not (match := _CLOCK.fullmatch(words)):
        return None
    hours, minutes, seconds = (int(part or 0) for part in match.groups()[:3])
    if match[4]:
        if not 1 <= hours <= 12:
            raise ValueError
        hours = hours % 12 + 12 * (match[4] == "p")
    if max(minutes, seconds) > 59 or (hours, minutes, seconds) > (24, 0, 0):
        raise ValueError
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _nearest(clock: timedelta, zone: tzinfo, now: datetime, way: int) -> datetime:
    midnight = datetime.combine(now.astimezone(zone).date(), time(), zone)
    times = [(midnight + timedelta(days) + clock).astimezone(UTC) for days in range(-2, 3)]
    return min(at for at in times if at > now) if way > 0 else max(at for at in times if at <= now)


def _on_a_day(words: str, today: date, end_of_day: bool) -> datetime:
    first, _, rest = words.partition(" ")
    clock = _clock(rest.removeprefix("at "))
    if len(first) > len("2026-03-02") or (rest and clock is None):
        return datetime.fromisoformat(words.upper())
    day = today + timedelta(_DAYS[first]) if first in _DAYS else date.fromisoformat(first.upper())
    return datetime.combine(day, time()) + (timedelta(days=end_of_day) if clock is None else clock)
