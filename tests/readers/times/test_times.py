import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.readers.samples import utc

BERLIN = "Europe/Berlin"


def timed(*times):
    return "machine;time;result\n" + "".join(f"M1;{time};OK\n" for time in times)


SPELLINGS = [
    "2026-03-20 18:05:00", "2026-03-20T18:05", " 2026/3/20 18:05 ", "20.03.2026 18:05:00",
    "20.3.26 18.05", "20/03/2026, 18:05", "3/20/2026 6:05 PM", "3/20/26 6:05:00 p.m.",
    "20-Mar-2026 18:05", "20MAR2026:18:05:00", "March 20th, 2026 at 6:05pm", "20. März 2026 18:05 Uhr",
    "20 mars 2026 18h05", "20 de marzo de 2026 18:05", "Fri Mar 20 18:05:00 2026",
    "Fri, 20 Mar 2026 17:05:00 GMT", "2026年3月20日 18:05", "2026-03-20_18-05-00", "20260320180500",
    "202603201805", "20260320T170500Z", "20260320 180500", "2026-03-20T17:05:00.000000000Z",
    "2026-03-20T22:35:00+05:30", "2026-03-20 12:05:00-0500", "2026-03-20 19:05:00+02",
    "2026-03-20 18:05 CET", "2026-03-20 17:05 UTC", "2026-03-20T12:05-05:00", "46101.7534722222",
    "46101,753472", "1774026300", "1774026300.0", "1774026300000", "1774026300000000",
    "1774026300000000000",
]  # fmt: skip


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_usual_spellings_of_a_moment(read, spelling):
    [row] = read(timed(spelling), zone=BERLIN).rows
    assert (row.at, row.date_only) == (utc("2026-03-20 17:05"), False)


def test_one_column_may_mix_spellings(read):
    spellings = [spelling for spelling in SPELLINGS if not spelling.startswith("3/")]
    assert read(timed(*spellings * 2), zone=BERLIN).column("at") == [utc("2026-03-20 17:05")] * 2 * len(
        spellings
    )


@pytest.mark.parametrize("date", ["2026-03-20", "20260320", "20.03.2026", "46101", "20 Mar 2026"])
def test_a_date_alone_is_the_start_of_the_plants_day(read, date):
    [row] = read(timed(date), zone=BERLIN).rows
    assert (row.at, row.date_only) == (utc("2026-03-19 23:00"), True)


def test_noon_midnight_and_fractions(read):
    found = read(
        timed("3/20/2026 12:00 AM", "3/20/2026 12:00 PM", "2026-03-20 24:00", "2026-03-20 01:02:03,25")
    )
    expected = ["2026-03-20 00:00", "2026-03-20 12:00", "2026-03-21 00:00", "2026-03-20 01:02:03.250"]
    assert found.column("at") == list(map(utc, expected))
    assert read(timed("46101", "46101.5")).column("date_only") == [False, False]


@pytest.mark.parametrize(
    "cells",
    ["2026-03-20;6:00", "2026-03-20 00:00:00;06:00:00", "46101;0.25", "20260320;60000", "20.03.2026;6 AM",
     "2026-03-20;1899-12-30 06:00:00", "2026-03-19;2026-03-20 06:00", "2026-03-20;07:00:00+01:00"],
)  # fmt: skip
def test_date_and_time_in_two_columns(read, cells):
    assert read(f"date;time;result\n{cells};OK\n").column("at") == [utc("2026-03-20 06:00")]


def test_a_time_of_day_that_could_be_misread_is_rejected(read):
    found = read("date;time;result\n2026-03-20;22:00-06:00;OK\n2026-03-20;1500;OK\n2026-03-20;;OK\n")
    assert (found.rejected, found.column("date_only")) == ([2, 3], [True])


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("", "blank"),
        ("2026-02-29", "no known date"),
        ("2026-03-20 25:00", "no known date"),
        ("2026-03-20 06:00 XYZ", "no known date"),
        ("yesterday", "no known date"),
        ("17", "no known date"),
        ("06:00", "has no date"),
        ("1900-01-01", "before 1970"),
        ("2026-12-02 00:00:01", "in the future"),
        ("9999-12-31 23:59", "in the future"),
    ],
)
def test_an_unusable_time_rejects_its_row(read, value, cause):
    found = read(timed("2026-12-02 00:00:00", value))
    assert (len(found.rows), found.rejected) == (1, [3])
    assert cause in found.problems[0].message


@pytest.mark.parametrize(("last", "month"), [("13/02/2026", 2), ("02/13/2026", 1)])
def test_the_last_row_can_settle_day_or_month_for_the_first(read, small_blocks, last, month):
    assert read(timed(*["01/02/2026"] * 40, last)).rows[0].at.month == month


@pytest.mark.parametrize("date", ["01/02/2026", "01.02.2026", "1-2-26", "26-03-10"])
def test_day_or_month_is_never_guessed(refusal, date):
    message = refusal(timed("2026-01-01", date))
    assert "line 3" in message and date in message and "`day_first`" in message


def test_dates_that_read_the_same_either_way_need_no_setting(read):
    found = read(timed("05/05/2026", "31/02/2026", "00/05/2026"))
    assert (found.column("at"), found.rejected) == ([utc("2026-05-05")], [3, 4])


def test_dates_that_disagree_refuse_the_file_until_the_setting_is_given(read, refusal):
    table = timed("13/01/2026", "01/02/2026", "01/14/2026")
    assert 'line 4: "01/14/2026" and "13/01/2026" on line 2 disagree' in refusal(table)
    found = read(table, day_first=False)
    assert (found.column("at"), found.rejected) == ([utc("2026-01-02"), utc("2026-01-14")], [2])


def test_a_time_format_reads_anything_else(read):
    found = read(timed("260310 0600", "2026-03-10"), time_format="%y%m%d %H%M", zone=BERLIN)
    assert (found.column("at"), found.rejected) == ([utc("2026-03-10 05:00")], [3])


def test_an_unusable_time_format_is_named(refusal):
    assert "`time_format`" in refusal(timed("1"), time_format="%d %d")


def night(step_minutes, machines=("M1",)):
    """Rows through the night on which Berlin's clocks go back, and their true times."""
    steps = range(0, 5 * 60, step_minutes)
    moments = [utc("2026-10-24 22:00") + timedelta(minutes=minutes) for minutes in steps]
    return [(machine, at) for at in moments for machine in machines]


def on_the_clock(rows):
    lines = (f"{machine},{at.astimezone(ZoneInfo(BERLIN)):%Y-%m-%d %H:%M:%S},OK\n" for machine, at in rows)
    return "machine,time,result\n" + "".join(lines)


NIGHTS = {
    "every ten minutes": night(10),
    "hourly": night(60, "AB"),
    "machines in turn": night(7, "ABC"),
    "machine by machine": sorted(night(7, "ABC")),
    "newest first": night(7, "AB")[::-1],
    "one machine pausing": [(m, at) for m, at in night(10, "AB") if m == "A" or at.hour != 0],
}


@pytest.mark.parametrize("case", NIGHTS)
def test_row_order_settles_the_repeated_hour(read, small_blocks, case):
    found = read(on_the_clock(NIGHTS[case]), zone=BERLIN)
    assert (found.column("at"), found.warnings) == ([at for _, at in NIGHTS[case]], [])


def test_a_repeated_time_that_nothing_settles_is_the_first_and_gets_a_warning(read):
    found = read(timed("2026-10-25 02:30:05", "2026-10-25 02:30:00"), zone=BERLIN)
    assert found.column("at") == [utc("2026-10-25 00:30:05"), utc("2026-10-25 00:30")]
    assert "line 2: 2026-10-25 02:30 came twice" in found.warnings[0]


def test_a_time_in_the_missing_hour_is_kept_with_a_warning(read):
    found = read(timed("2026-03-29 01:59", "2026-03-29 02:30", "2026-03-29 03:00"), zone=BERLIN)
    assert found.column("at") == [utc("2026-03-29 00:59"), utc("2026-03-29 01:30"), utc("2026-03-29 01:00")]
    assert "line 3: 2026-03-29 02:30 does not exist" in found.warnings[0]


@pytest.mark.parametrize(
    "zone", ["America/Sao_Paulo", "Australia/Lord_Howe", "Asia/Kolkata", "Europe/Dublin"]
)
def test_times_agree_with_the_standard_library(read, zone):
    rng = random.Random(zone)
    walls = [datetime(1990, 1, 1) + timedelta(seconds=rng.randrange(36 * 365 * 86_400)) for _ in range(3000)]
    expected = [wall.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC) for wall in walls]
    assert read(timed(*walls), zone=zone, ordered=False).column("at") == expected
