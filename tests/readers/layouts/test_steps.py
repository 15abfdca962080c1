import random

import pytest

from tests.readers.layouts.samples import STEPS, at, steps, text


def test_any_failed_check_fails_the_item_and_the_first_is_the_reason(read):
    found = read(text(STEPS, steps(range(3), {(1, "amps"), (1, "leak")})), layout="steps")
    assert [(r.line, r.serial, r.defects, r.reason) for r in found.rows] == [
        (2, "U0", 0, None),
        (5, "U1", 1, "amps"),
        (8, "U2", 0, None),
    ]


def test_the_order_of_the_rows_and_other_machines_play_no_part(read):
    rows = steps(range(20), {(3, "leak"), (7, "volts")}) + steps(range(10), {(3, "amps")}, machine="T2")
    random.Random(1).shuffle(rows)
    assert read(text(STEPS, rows), layout="steps").counts == {"T1": (2, 20), "T2": (1, 10)}


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_check_that_comes_again_begins_a_retest(read, newest_first):
    first = [(at(9), "T1", "U9", "volts", "PASS"), (at(9, 1), "T1", "U9", "amps", "FAIL")]
    again = [(at(10, n), "T1", "U9", check, "PASS") for n, check in enumerate(("volts", "amps", "leak"))]
    rows = (first + again)[:: -1 if newest_first else 1]
    found = read(text(STEPS, rows), layout="steps")
    assert [row.defects for row in sorted(found.rows, key=lambda row: row.at)] == [1, 0]


def test_a_skipped_check_is_excluded_and_judges_nothing(read):
    rows = [
        (at(), "T1", "U1", "a", "Passed"),
        (at(), "T1", "U1", "b", "Skipped"),
        (at(), "T1", "U1", "c", "Done"),
    ]
    found = read(text(STEPS, rows), layout="steps")
    assert (found.counts, found.excluded, found.rejected) == ({"T1": (0, 1)}, 2, [])


@pytest.mark.parametrize("broken", ["T1,U1,amps,ERROR", "T1,U1,amps", "T1,U1,,PASS"])
def test_an_item_with_an_unreadable_check_is_not_good(read, broken):
    content = text(STEPS, steps(range(3))).replace("T1,U1,amps,PASS", broken)
    found = read(content, layout="steps")
    assert (found.column("serial"), found.rejected) == (["U0", "U2"], [5, 6, 7])
    assert found.problems[0].message == "line 6, of the same item, was rejected. Correct that one."


def test_an_item_that_failed_anyway_counts_in_spite_of_an_unreadable_check(read):
    content = text(STEPS, steps([1], {(1, "volts")})).replace("amps,PASS", "amps,ERROR")
    found = read(content, layout="steps")
    assert (found.counts, found.rejected) == ({"T1": (1, 1)}, [3])


def test_a_check_may_be_named_by_two_columns_and_the_file_need_have_no_time(read):
    content = "unit,what,pin,result\nA,volts,1,OK\nA,volts,2,NOK\nB,volts,1,OK\nB,volts,2,OK\n"
    found = read(content, layout="steps", columns={"check": ["what", "pin"]})
    assert found.column("reason") == ["volts 2", None]


def test_a_missing_column_is_named(refusal):
    assert "Set `columns.check`" in refusal("serial,what,result\nA,x,OK\n", layout="steps")


def test_a_steps_own_result_is_preferred_to_the_items(read):
    content = "sn,test,Step Result,Overall Result\nA,volts,PASS,FAIL\nA,leak,FAIL,FAIL\n"
    assert read(content, layout="steps").column("reason") == ["leak"]
