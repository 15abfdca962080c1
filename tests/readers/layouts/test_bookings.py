import pytest

from tests.readers.layouts.samples import BOOKINGS, at, text
from tests.readers.samples import utc


def booked(*rows, header=BOOKINGS):
    return text(header, [(at(n), "W1", *row) for n, row in enumerate(rows)])


@pytest.mark.parametrize(
    ("rows", "lots"),
    [
        ([(100, 0, ""), (100, 1, ""), (0, 12, "")], [(0, 100), (13, 100)]),
        ([(100, 0, ""), (10, 1, ""), ("", 12, "")], [(3, 100), (10, 10)]),
        ([(100, 2, ""), (100, 40, ""), (100, 40, "true"), (100, 4, "false")], [(2, 100), (4, 100)]),
        ([(100, 40, ""), (100, 2, ""), (-100, -40, "")], [(2, 100)]),
        ([(100, 40, ""), (100, 2, ""), ("100-", "40-", "X")], [(2, 100)]),
        ([(100, 1, ""), (0, 12, ""), (0, 12, "X")], [(1, 100)]),
        ([(100, 9, ""), (0, -4, "")], [(5, 100)]),
        ([(100, 1, ""), (100, 1, ""), (100, 1, "1")], [(1, 100)]),
    ],
    ids=[
        "scrap",
        "much scrap",
        "marked",
        "negative",
        "both",
        "scrap reversed",
        "scrap reduced",
        "one of two",
    ],
)
def test_scrap_goes_to_the_latest_lots_and_a_reversal_cancels_its_booking(read, rows, lots):
    found = read(booked(*rows), layout="bookings")
    assert ([(row.defects, row.inspected) for row in found.rows], found.rejected) == (lots, [])


def test_scrap_goes_to_the_lot_that_it_names(read):
    content = booked((100, 0, "A"), (50, 0, "B"), (0, 7, "A"), header="time,machine,inspected,scrap,lot")
    assert [(row.lot, row.defects) for row in read(content, layout="bookings").rows] == [("A", 7), ("B", 0)]


@pytest.mark.parametrize(("good", "lot"), [(0, (12, 112)), (-12, (12, 100))])
def test_beside_a_yield_scrap_is_further_items_unless_it_is_taken_from_the_yield(read, good, lot):
    content = booked((100, 0), (good, 12), header="time,machine,yield,scrap")
    assert [(row.defects, row.inspected) for row in read(content, layout="bookings").rows] == [lot]


@pytest.mark.parametrize("row", [(0, 101, ""), (70, 3, "X")])
def test_a_row_that_finds_no_booking_is_rejected(read, row):
    found = read(booked((100, 0, ""), row), layout="bookings")
    assert (found.counts, found.rejected) == ({"W1": (0, 100)}, [3])


def test_times_as_odata_writes_them(read):
    content = "PostingDate,ConfirmationEntryTime,yield,scrap\n/Date(1772323200000)/,PT08H05M00S,9,1\n"
    assert read(content, layout="bookings").column("at") == [utc("2026-03-01 08:05")]
