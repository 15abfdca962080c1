import json
import random

import pytest

from tests.readers.layouts.samples import COUNTERS, TAGS, at, readings, text


@pytest.mark.parametrize(
    ("totals", "lots"),
    [
        ([(5000, 70), (5100, 71), (5100, 71), (5300, 75)], [(1, 100), (4, 200)]),
        ([(0, 0), (900, 9), (0, 0), (800, 7)], [(9, 900), (7, 800)]),
        ([(0, 0), (1000, 5), (2000, 9), (400, 2)], [(5, 1000), (4, 1000), (2, 400)]),
        ([(0, 0), (1000, 1), (2000, 2), (400, 30)], [(1, 1000), (1, 1000), (30, 400)]),
        ([(64000, 300), (65000, 305), (464, 310)], [(5, 1000), (5, 1000)]),
        ([(65000, 300), (464, 310)], [(10, 1000)]),
        ([(64000, 0), (65000, 0), (464, 0)], [(0, 1000), (0, 1000)]),
        ([(64000, 300), (65000, 305), (464, 2)], [(5, 1000), (2, 464)]),
        ([(31000, 30), (32000, 35), (-32536, 40), (-31536, 41)], [(5, 1000), (5, 1000), (1, 1000)]),
        ([(2**32 - 150, 8), (2**32 - 50, 9), (50, 11)], [(1, 100), (2, 100)]),
        ([(9800, 40), (9900, 41), (0, 43), (100, 44)], [(1, 100), (2, 100), (1, 100)]),
        ([(8500, 0), (9500, 0), (400, 0)], [(0, 1000), (0, 400)]),
        ([(700000, 9990), (701000, 9998), (702000, 6)], [(8, 1000), (8, 1000)]),
        ([(1000, 40), (2000, 45), (3000, 2)], [(5, 1000), (2, 1000)]),
        ([(5000, 50), (5100, 51), (0, 0), (0, 0), (5400, 53)], [(1, 100), (2, 300)]),
        ([(0, 0), (100, 1), (100, 13)], [(13, 100)]),
        ([(0, 0), (100, 12), (200, 11)], [(11, 100), (0, 100)]),
    ],
    ids=[
        *("the first sets the start", "reset seen at 0", "reset between readings", "a fault after a reset"),
        *(
            "16 bits",
            "16 bits at once",
            "16 bits with no defects",
            "a reset near 16 bits",
            "signed",
            "32 bits",
        ),
        *("four digits", "a reset near four digits", "the defects wrap", "only the defects are reset"),
        *("zeros of a lost connection", "defects that lag", "a defect taken back"),
    ],
)
def test_each_lot_is_what_was_made_between_two_readings(read, totals, lots):
    found = read(text(COUNTERS, readings(*totals)), layout="counters")
    assert ([(row.defects, row.inspected) for row in found.rows], found.rejected) == (lots, [])


def test_machines_may_be_interleaved_and_rows_unsorted(read):
    rows = readings(*((100 * n, n) for n in range(9))) + readings(
        *((7000 + 50 * n, 2 * n) for n in range(5)), machine="P2"
    )
    random.Random(2).shuffle(rows)
    assert read(text(COUNTERS, rows), layout="counters").counts == {"P1": (8, 800), "P2": (8, 200)}


@pytest.mark.parametrize("header", ["good,scrap", "GoodCounter,RejectCounter"])
def test_good_and_scrap_counters_add_up(read, header):
    rows = readings((980, 20), (1970, 30), (95, 5))
    assert read(text(f"time,machine,{header}", rows), layout="counters").counts == {"P1": (15, 1100)}


def test_total_and_good_counters_give_the_defects(read):
    rows = readings((1000, 990), (2000, 1970), (100, 95))
    assert read(text("time,machine,total,good", rows), layout="counters").counts == {"P1": (25, 1100)}


@pytest.mark.parametrize("order", [1, -1])
def test_a_shift_may_end_and_the_next_begin_at_one_time(read, order):
    change = [(at(60), "P1", 800, 8), (at(60), "P1", 0, 0)][::order]
    rows = [(at(0), "P1", 100, 0), *change, (at(120), "P1", 900, 1)]
    assert read(text(COUNTERS, rows), layout="counters").counts == {"P1": (9, 1600)}


@pytest.mark.parametrize(
    ("reading", "cause"), [((8150, ""), "blank"), ((7990, 81), "fell from 8,100 to 7,990")]
)
def test_a_bad_reading_is_rejected_with_its_line(read, reading, cause):
    found = read(text(COUNTERS, readings((8000, 80), (8100, 81), reading)), layout="counters")
    assert (found.counts, found.rejected) == ({"P1": (1, 100)}, [4])
    assert cause in found.problems[0].message


def test_what_was_made_up_to_an_excluded_reading_is_left_out(read):
    rows = readings((0, 0, "run"), (100, 1, "run"), (130, 25, "setup"), (230, 26, "run"))
    found = read(text(COUNTERS + ",mode", rows), layout="counters", exclude={"mode": ["setup"]})
    assert found.counts == {"P1": (2, 200)}


def test_lots_that_are_read_as_counters_give_a_warning(read):
    found = read(text(COUNTERS, readings(*[(500, 4), (90, 1)] * 4)), layout="counters")
    assert "may be no running total" in found.warnings[0]


def test_tags_are_sorted_into_machines_and_others_are_excluded(read):
    names = ("L1.Press1.GoodCount", "L1.Press1.RejectCount", "Good_P2", "NOK_P2", "L1.Press1.Reject_Rate")
    rows = [
        (at(n), tag, value * n)
        for n in range(3)
        for tag, value in zip(names, (99, 1, 45, 5, 0.5), strict=True)
    ]
    found = read(text(TAGS, rows), layout="tags")
    assert (found.counts, found.rejected) == ({"L1.Press1": (2, 200), "P2": (10, 100)}, [])


def test_tags_may_be_logged_only_when_they_change(read):
    log = [
        ("Good", 0),
        ("Bad", 0),
        ("Good", 40),
        ("Bad", 1),
        ("Good", 99),
        ("Good", 0),
        ("Bad", 0),
        ("Good", 50),
    ]
    rows = [(at(n), tag, value) for n, (tag, value) in enumerate(log)]
    assert read(text(TAGS, rows), layout="tags").counts == {"shift": (1, 150)}


@pytest.mark.parametrize(("good", "bad"), [("DB5.W2", "DB5.W4"), ("W2", "*W4")])
def test_tags_are_named_in_columns_whole_or_by_their_endings(read, good, bad):
    rows = [
        {"ts": at(n), "name": f"DB5.{tag}", "value": v * n}
        for n in range(2)
        for tag, v in (("W2", 97), ("W4", 3))
    ]
    content = "".join(json.dumps(row) + "\n" for row in rows)
    found = read(content, layout="tags", machine="M", columns={"good": good, "defects": bad})
    assert found.counts == {"M": (3, 100)}


def test_a_log_with_no_known_tag_lists_its_tags(refusal):
    assert 'no tag among "W2", "W4"' in refusal(text(TAGS, [(at(), "W2", 1), (at(), "W4", 0)]), layout="tags")


def test_a_machine_with_one_counter_is_never_taken_to_have_no_defects(read):
    found = read(text(TAGS, [(at(n), "C1_Good", 50 * n) for n in range(3)]), layout="tags")
    assert (found.rows, found.rejected) == ([], [2, 3, 4])


def test_tags_may_count_only_their_own_interval(read):
    rows = [
        (at(n), f"P1.{tag}", v)
        for n, good in enumerate([490, 485] * 3)
        for tag, v in (("Good", good), ("Bad", 500 - good))
    ]
    assert "running_totals = false" in read(text(TAGS, rows), layout="tags").warnings[0]
    assert read(text(TAGS, rows), layout="tags", running_totals=False).counts == {"P1": (75, 3000)}


def test_a_tag_may_hold_each_items_result(read):
    rows = [(at(0), "P1.Verdict", "OK"), (at(0), "P1.Speed", 7), (at(1), "P1.Verdict", "NOK")]
    assert read(text(TAGS, rows), layout="tags", columns={"result": "Verdict"}).counts == {"P1": (1, 2)}
