"""Hours, days, weeks and months on the plant's clock, and the period before a period."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo

import numpy as np

from sqc.errors import UsageError
from sqc.model import Ints, from_micros, to_micros
from sqc.model.summary import Period, Span
from sqc.text.made_text import is_midnight

_LONGEST: dict[Span, timedelta] = {
    "hour": timedelta(hours=49),
    "day": timedelta(days=93),
    "week": timedelta(weeks=54),
}


def around(at: datetime, span: Span, zone: tzinfo) -> tuple[datetime, datetime]:
    """The start and the end of the span that holds a time. A week begins on Monday."""
    local = at.astimezone(zone)
    if span == "hour":
        start = at.astimezone(UTC) - timedelta(0, local.second, local.microsecond, minutes=local.minute)
        return start, start + timedelta(hours=1)
    first = local.date() - timedelta({"day": 0, "week": local.weekday(), "month": local.day - 1}[span])
    last = _months_on(first, 1) if span == "month" else first + timedelta(7 if span == "week" else 1)
    return _midnight(first, zone), _midnight(last, zone)


def cut(times: Ints, span: Span, zone: tzinfo) -> tuple[Ints, list[datetime]]:
    """The span of each of some rising times, as an index into the starts of the spans."""
    codes, starts, done = np.empty(len(times), np.int64), list[datetime](), 0
    while done < len(times):
        start, end = around(from_micros(times[done]), span, zone)
        following = max(int(np.searchsorted(times, to_micros(end))), done + 1)
        codes[done:following], done = len(starts), following
        starts.append(start)
    return codes, starts


def name(start: datetime, span: Span, zone: tzinfo) -> str:
    """A span as ISO 8601 writes it.

    >>> [name(datetime(2027, 1, 1, tzinfo=UTC), span, UTC) for span in ("hour", "day", "week", "month")]
    ['2027-01-01T00:00+00:00', '2027-01-01', '2026-W53', '2027-01']
    """
    local = start.astimezone(zone)
    if span == "hour":
        return local.isoformat(timespec="minutes")
    return local.strftime({"day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m"}[span])


def for_a_trend(period: Period) -> Span:
    return next((span for span, most in _LONGEST.items() if period.end - period.start <= most), "month")


def month(text: str, zone: tzinfo, now: datetime) -> tuple[datetime, datetime]:
    """A month as a person types it: 2026-11, `this` or `last`."""
    text, this = text.strip().lower(), now.astimezone(zone).date().replace(day=1)
    if text in ("this", "last"):
        first = _months_on(this, -(text == "last"))
    elif found := re.fullmatch(r"(19[0-9]{2}|[2-8][0-9]{3})-(0?[1-9]|1[0-2])", text):
        first = date(int(found[1]), int(found[2]), 1)
    else:
        raise UsageError(f'"{text[:60]}" is not a month. Write 2026-11, or "last" or "this".')
    return _midnight(first, zone), _midnight(_months_on(first, 1), zone)


def before(period: Period, zone: tzinfo) -> Period | None:
    """As many months or days on the plant's clock, or else as long a time. None before the year 1900."""
    start, end = (at.astimezone(zone).replace(tzinfo=None) for at in (period.start, period.end))
    if is_midnight(period.start, zone) and is_midnight(period.end, zone):
        start, end = (datetime.combine(at.date(), time()) for at in (start, end))
    if (end - start).days > (start.date() - date(1900, 1, 1)).days:
        return None
    if start.time() != end.time() or start.date() == end.date():
        return Period(start=period.start - (period.end - period.start), end=period.start)
    first = start.date() - (end.date() - start.date())
    if start.day == end.day <= 28:
        first = _months_on(start.date(), 12 * (start.year - end.year) + start.month - end.month)
    return Period(start=datetime.combine(first, start.time(), zone).astimezone(UTC), end=period.start)


def _months_on(day: date, months: int) -> date:
    year, number = divmod(12 * day.year + day.month - 1 + months, 12)
    return day.replace(year, number + 1)


def _midnight(day: date, zone: tzinfo) -> datetime:
    return datetime.combine(day, time(), zone).astimezone(UTC)
