"""Times as people type them."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from sqc.errors import UsageError
from sqc.service.times import parse_period, parse_time

BERLIN = ZoneInfo("Europe/Berlin")
NOW = datetime(2026, 3, 28, 23, 0, tzinfo=BERLIN)  # the clocks go forward three hours later


def local(at):
    return f"{at.astimezone(BERLIN):%d %H:%M}"


@pytest.mark.parametrize(
    ("text", "back", "forward"),
    [
        ("22:00", "28 22:00", "29 22:00"),
        ("23:30", "27 23:30", "28 23:30"),
        ("6:05", "28 06:05", "29 06:05"),
        ("10 PM", "28 22:00", "29 22:00"),
        ("12:15am", "28 00:15", "29 00:15"),
        ("24:00", "28 00:00", "29 00:00"),
        ("2 hours", "28 21:00", "29 01:00"),
        ("1 Hour and 30 mins", "28 21:30", "29 00:30"),
        ("for 2 hours", "28 21:00", "29 01:00"),
        ("Until 22:00", "28 22:00", "29 22:00"),
        ("for an hour", "28 22:00", "29 00:00"),
        ("half an hour ago", "28 22:30", "28 22:30"),
        ("1,5 h", "28 21:30", "29 00:30"),
        ("45 minutes ago", "28 22:15", "28 22:15"),
        ("in 0.5h", "28 23:30", "28 23:30"),
        ("tomorrow at 6 am", "29 06:00", "29 06:00"),
        ("2026-03-02 6:00", "02 06:00", "02 06:00"),
        ("2026-03-02t06:00z", "02 07:00", "02 07:00"),
        ("2026-03-02 06:00:00+03:00", "02 04:00", "02 04:00"),
    ],
)
def test_a_time_of_day_or_a_duration_goes_the_way_that_is_asked_for(text, back, forward):
    now = NOW.astimezone(ZoneInfo("UTC"))
    assert [local(parse_time(text, BERLIN, now, durations=way)) for way in (-1, 1)] == [back, forward]


@pytest.mark.parametrize(
    "text", ["", "22", "25:00", "24:01", "6:60", "13 pm", "2 months", "2 ms", "today x", "1,000 h", "for"]
)
def test_what_is_no_time_is_refused(text):
    with pytest.raises(UsageError, match="22:00"):
        parse_time(text, BERLIN, NOW)


def test_a_period_that_ends_at_a_time_of_day_ends_at_the_first_after_its_start():
    assert list(map(local, parse_period("22:00", "06:00", BERLIN, NOW))) == ["28 22:00", "29 06:00"]
    assert list(map(local, parse_period("2026-03-02", "14:00", BERLIN, NOW))) == ["02 00:00", "02 14:00"]
