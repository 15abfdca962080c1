"""Items and lots whose rows stand in several files."""

import random

import pytest

from tests.plant import LINE
from tests.readers.layouts.samples import (
    BOOKINGS,
    COUNTERS,
    FILES,
    REASONS,
    STEPS,
    TAGS,
    at,
    readings,
    steps,
    text,
)


def using(plant, layout, more=""):
    return plant.configure(f'{LINE}window = 10000000\n[[sources]]\nname = "s"\nlayout = "{layout}"\n{more}')


def fates(totals):
    return totals.added, totals.duplicates, totals.excluded, totals.rejected


def production(layout, chance):
    """A header, rows in order of time, and the true totals."""
    rows, truth = [], {}
    for machine in ("A", "B"):
        lots = [(chance.choice([0, 0, 1, 4]), chance.randint(80, 120)) for _ in range(12)]
        total, bad = (65_000, 300) if machine == "A" else (4000, 40)  # A wraps, and B is reset
        for n, (defects, size) in enumerate([(0, 0), *lots] if layout in ("counters", "tags") else lots):
            total, bad = (0, 0) if (machine, n) == ("B", 7) else (total, bad)
            total, bad, time = total + size, bad + defects, at(30 * n)
            if layout == "counters":
                rows.append((time, machine, total % 2**16, bad))
            elif layout == "tags":
                rows += [(time, f"{machine}.Total", total % 2**16), (time, f"{machine}.Scrap", bad)]
            elif layout == "steps":
                rows += steps([n], {(n, chance.choice(["amps", "leak"]))} if defects else (), machine=machine)
            elif layout == "reasons":
                rows += [
                    (time, machine, n, size, "chip", defects // 2),
                    (time, machine, n, size, "dent", defects - defects // 2),
                ]
            else:
                rows += [(time, machine, size, 0, ""), (at(30 * n + 1), machine, 0, defects, "")]
                rows += [
                    (at(30 * n + m), machine, 60, 30, mark) for m, mark in ((2, ""), (3, "X")) if n % 4 == 0
                ]
        sizes = len(lots) if layout == "steps" else sum(size for _, size in lots)
        truth[machine] = sum(min(defects, 1) if layout == "steps" else defects for defects, _ in lots), sizes
    headers = {"counters": COUNTERS, "tags": TAGS, "steps": STEPS, "reasons": REASONS, "bookings": BOOKINGS}
    return headers[layout], sorted(rows, key=lambda row: row[0]), truth


@pytest.mark.parametrize("how", ["in turn", "growing", "overlapping", "late"])
@pytest.mark.parametrize("layout", ["counters", "tags", "steps", "reasons", "bookings"])
def test_the_totals_do_not_depend_on_how_the_rows_are_divided_among_files(plant, layout, how):
    chance = random.Random(layout + how)
    header, rows, truth = production(layout, chance)
    ends = [*sorted(chance.sample(range(1, len(rows)), 6)), len(rows)]
    starts = [0] * 7 if how == "growing" else [max(n - 5 * (how != "in turn"), 0) for n in (0, *ends[:-1])]
    files = [rows[start:end] for start, end in zip(starts, ends, strict=True)]
    if how == "late":
        chance.shuffle(files)
    using(plant, layout)
    for some in files + files[1:2]:
        totals = plant.ingest(text(header, some), "log.csv" if how == "growing" else None)
        assert sum(fates(totals)) == len(some)
    assert plant.counts() == truth
    assert plant.json("audit", "verify")["ok"]


@pytest.mark.parametrize("layout", FILES)
def test_the_four_counts_are_of_the_files_rows_and_a_second_reading_adds_none(sqlite_plant, layout):
    content, rows, counts = FILES[layout]
    plant = using(sqlite_plant, layout, 'columns.serial = "Serial No"' * (layout == "record"))
    first, again = plant.ingest(content), plant.ingest(content.replace("\n", "\r\n"))
    assert (sum(fates(first)), first.duplicates, first.rejected) == (rows, 0, 0)
    assert fates(again) == (0, first.added, first.excluded, 0)
    assert plant.counts() == counts


def test_one_check_carries_the_counters_from_file_to_file(sqlite_plant):
    rows = readings(*((1000 + 100 * n, n) for n in range(4)))
    files = [sqlite_plant.write(text(COUNTERS, [row])) for row in reversed(rows)]
    [machine] = sqlite_plant.json("check", *files, "--standard", "2%", "--read", "layout=counters")[
        "machines"
    ]
    assert (machine["defects"], machine["inspected"]) == (3, 300)


def test_a_counter_goes_on_after_weeks_without_a_file(plant):
    using(plant, "counters").ingest(text(COUNTERS, readings((500, 5), start=-60 * 24 * 50)))
    plant.ingest(text(COUNTERS, readings((10, 0), (20, 0), machine="P2")))
    assert fates(plant.ingest(text(COUNTERS, readings((600, 7))))) == (1, 0, 0, 0)
    assert plant.counts()["P1"] == (2, 100)


def test_a_last_check_that_fails_in_the_next_file_replaces_the_good_item_on_the_record(plant):
    rows = steps([1], {(1, "leak")})
    using(plant, "steps").ingest(text(STEPS, rows[:2]))
    assert plant.counts() == {"T1": (0, 1)}
    assert fates(plant.ingest(text(STEPS, rows[2:]))) == (1, 0, 0, 0)
    assert plant.counts() == {"T1": (1, 1)}
    assert plant.json("audit", "replay")["ok"]


def test_a_retest_in_the_next_file_leaves_the_first_test_standing(plant):
    using(plant, "steps").ingest(text(STEPS, steps([1], {(1, "leak")})))
    plant.ingest(text(STEPS, [(at(30, n), *row[1:]) for n, row in enumerate(steps([1]))]))
    assert plant.counts() == {"T1": (1, 1)}


def test_a_check_with_another_result_than_before_is_a_conflict(sqlite_plant):
    using(sqlite_plant, "steps").ingest(text(STEPS, steps([1], {(1, "leak")})))
    totals = sqlite_plant.ingest(text(STEPS, steps([1])))
    assert (fates(totals), totals.problems[0].line) == ((0, 2, 0, 1), 4)


def test_a_log_of_steps_with_no_time_may_grow(plant):
    log = "machine,serial,step,result\nT1,A,x,OK\nT1,A,y,OK\nT1,B,x,OK\n"
    using(plant, "steps").ingest(log, "log.csv")
    assert fates(plant.ingest(log + "T1,B,y,NOK\nT1,C,x,OK\n", "log.csv")) == (2, 3, 0, 0)
    assert plant.counts() == {"T1": (1, 3)}


def test_a_reading_that_was_half_written_is_replaced(plant):
    log = text("time,machine,rejects,total", readings((70, 7000), (71, 7100), (72, 7200)))
    using(plant, "counters").ingest(log[:-3], "log.csv")
    plant.ingest(log, "log.csv")
    plant.ingest(text("time,machine,rejects,total", readings((73, 7300), start=180)))
    assert plant.counts() == {"P1": (3, 300)}


def test_a_voided_file_of_readings_can_be_replaced_by_a_right_one(plant):
    rows = readings(*((100 * n, n) for n in range(6)))
    using(plant, "counters").ingest(text(COUNTERS, rows[:2]))
    plant.ingest(text(COUNTERS, [rows[2], (*rows[3][:2], 90_000, 3)]), "wrong.csv")
    plant.ingest(text(COUNTERS, rows[4:]))
    plant.sqc("void", "wrong.csv", "--by", "Ann", "--reason", "a typo")
    plant.ingest(text(COUNTERS, rows[2:4]))
    assert plant.counts() == {"P1": (5, 500)}


def test_rows_that_another_file_holds_too_outlast_a_void(plant):
    using(plant, "steps").ingest(text(STEPS, steps(range(3))), "first.csv")
    plant.ingest(text(STEPS, steps(range(2, 4))))
    plant.sqc("void", "first.csv", "--by", "Ann", "--reason", "a trial")
    plant.ingest(text(STEPS, steps(range(2, 5))))
    assert plant.counts() == {"T1": (0, 3)}


def test_a_later_export_may_mark_a_stored_booking_as_reversed(plant):
    header, rows = BOOKINGS + ",reversed", [(at(0), "W1", 100, 2, "", ""), (at(1), "W1", 100, 40, "", "")]
    using(plant, "bookings").ingest(text(header, rows))
    plant.ingest(text(header, [rows[0], (*rows[1][:5], "X"), (at(2), "W1", 100, 40, "X", "")]))
    assert plant.counts() == {"W1": (2, 100)}


def test_scrap_that_was_rejected_counts_once_the_layout_is_set(plant):
    content = text(BOOKINGS, [(at(0), "W1", 100, 0, ""), (at(1), "W1", 0, 12, "")])
    assert plant.configure(LINE + '[[sources]]\nname = "s"\n').ingest(content, "erp.csv").rejected == 1
    assert fates(using(plant, "bookings").ingest(content, "erp.csv")) == (1, 1, 0, 0)
    assert plant.counts() == {"W1": (12, 100)}


def test_equal_bookings_of_one_day_in_two_files_need_repeats(sqlite_plant):
    first, second = (
        text(BOOKINGS, [("2026-03-01", "W1", *c, "") for c in ((100, 0), own)]) for own in ((50, 1), (60, 2))
    )
    using(sqlite_plant, "bookings").ingest(first)
    assert "Set `repeats`" in sqlite_plant.ingest(second).problems[0].message
    using(sqlite_plant, "bookings", 'repeats = "keep"').ingest(second)
    assert sqlite_plant.counts() == {"W1": (3, 310)}


def test_an_item_with_rejected_checks_is_one_item_that_was_not_judged(sqlite_plant):
    rows = [
        (*row[:4], "ERROR" if row[3] != "volts" and int(row[2][1:]) % 2 else "PASS")
        for row in steps(range(40))
    ]
    assert fates(using(sqlite_plant, "steps").ingest(text(STEPS, rows))) == (60, 0, 0, 60)
    [machine] = sqlite_plant.evaluate().machines
    assert [(u.cause, u.inspected, u.defects) for u in machine.unjudged] == [("rejected", 20, 20)]
    assert machine.state == "not_judged"


def test_a_log_of_counters_that_grows_a_row_at_a_time_is_noticed(sqlite_plant):
    rows = readings(*((100 * n, n) for n in range(1, 9)))
    results = [sqlite_plant.ingest(text(COUNTERS, rows[:n]), "log.csv") for n in range(1, 9)]
    assert 'layout = "counters"' in results[2].warnings[0]
    assert results[-1].refused
