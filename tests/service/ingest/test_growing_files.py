"""Files that come back longer, replaced or after a void, where their lines alone would mislead."""

import random

import pytest

from sqc.service.audit import records
from sqc.service.ingest import void
from sqc.store.imports import matches
from tests.plant import ENGINEER, HEADER
from tests.service.ingest.test_exactly_once import LOTS, counts, lines, refusal, source, workbook

ONES = "defective_values = [1]"


@pytest.mark.parametrize(
    ("first", "second", "added", "expected"),
    [
        ("M1: 0 0 1 0", "M1: 0 0 1 0 0 1", 2, {"M1": (2, 6)}),
        ("M1,M2\n0,1\n0,0\n1,", "M1,M2\n0,1\n0,0\n1,1\n", 1, {"M1": (1, 3), "M2": (2, 3)}),
        ("M1: 0 0 1\nM2: 0 0 0\n", "M1: 0 0 1 1\nM2: 0 0 0 0 1\n", 3, {"M1": (2, 4), "M2": (1, 5)}),
        ("M1,M2\n0,1\n0,\n1,\n", "M1,M2\n0,1\n0,0\n1,\n", 1, {"M1": (1, 3), "M2": (1, 2)}),
    ],
)
@pytest.mark.parametrize("repeats", ["", 'repeats = "keep"'])
def test_sequences_that_grow_add_only_their_new_items(sqlite_plant, first, second, added, expected, repeats):
    plant = sqlite_plant.configure(source(f"{ONES}\n{repeats}"))
    stored = plant.ingest(first, "runs.txt").added
    assert counts(plant.ingest(second, "runs.txt")) == (added, stored, 0, 0)
    assert plant.counts() == expected


def test_a_rejected_item_of_a_sequence_is_added_after_a_fix(plant):
    text = "M1: 0 0 1 0 X 0 0 0\n"
    assert counts(plant.configure(source(ONES)).ingest(text, "runs.txt")) == (7, 0, 0, 1)
    plant.configure(source('defective_values = [1, "X"]\ngood_values = [0]'))
    assert counts(plant.ingest(text, "runs.txt")) == (1, 7, 0, 0)
    assert plant.counts() == {"M1": (2, 8)}


def test_a_sequence_is_not_stored_again_under_a_corrected_machine_name(sqlite_plant):
    for name, expected in (("M1", (4, 0, 0, 0)), ("M2", (0, 4, 0, 0))):
        sqlite_plant.configure(source(f'{ONES}\nmachine = "{name}"'))
        assert counts(sqlite_plant.ingest("0 0 1 0\n", "runs.txt")) == expected


def test_equal_files_of_two_fixed_machines_are_both_stored(plant):
    for name in ("M1", "M2"):
        plant.configure(source(f'machine = "{name}"')).ingest("result\nOK\nNOK\n")
    assert plant.counts() == {"M1": (1, 2), "M2": (1, 2)}


def test_a_version_that_arrives_after_a_longer_one_is_not_added_again(plant):
    lots = [f"M1,100,{defects}\n" for defects in (1, 2, 3, 4)]
    plant.configure(source())
    for size in (2, 4):
        plant.ingest(LOTS + "".join(lots[:size]))
    assert "`repeats`" in refusal(plant.ingest(LOTS + "".join(lots[:3])))
    plant.configure(source('repeats = "skip"'))
    assert counts(plant.ingest(LOTS + "".join(lots[:3]))) == (0, 3, 0, 0)
    assert plant.counts() == {"M1": (10, 400)}


@pytest.mark.parametrize(
    ("shifts", "expected"),
    [
        (["M1,500,0\n", "M1,500,3\n", "M1,500,0\n"], (3, 1500)),
        (["M1,500,0\n", "M1,500,0\nM1,500,1\n", "M1,500,0\nM1,500,2\n"], (3, 2000)),
    ],
    ids=["overwritten", "begun again"],
)
def test_a_file_that_is_written_anew_is_not_taken_for_one_that_stood_there_before(plant, shifts, expected):
    plant.configure(source())
    for text in shifts[:-1]:
        plant.ingest(LOTS + text, "shift.csv")
    assert "`repeats`" in refusal(plant.ingest(LOTS + shifts[-1], "shift.csv"))
    plant.configure(source('repeats = "keep"')).ingest(LOTS + shifts[-1], "shift.csv")
    assert plant.counts() == {"M1": expected}


@pytest.mark.parametrize("more", ["M1,5", "M1,500,1"])
def test_a_busy_log_with_no_new_whole_line_adds_nothing(plant, more):
    plant.configure(source('repeats = "keep"'))
    plant.ingest(LOTS + "M1,500,0\n", "log.csv", from_inbox=True)
    text = LOTS + "M1,500,0\n" * 2
    plant.ingest(text + more[:-1].replace("M1,500,", ""), "log.csv", from_inbox=True)
    assert plant.ingest(text + more, "log.csv", from_inbox=True, still_growing=True).added == 0
    assert plant.counts() == {"M1": (0, 1000)}


@pytest.mark.parametrize("keys", ["", 'columns = { id = "no" }'])
def test_a_withdrawn_row_does_not_come_back_with_the_next_export(plant, keys):
    rows = [f"{number},{line}" for number, line in enumerate(lines(30))]
    plant.configure(source(keys)).ingest("no," + HEADER + "".join(rows[:20]), "a.csv")
    void.void_lines(plant.app, "a.csv", [(12, 12)], ENGINEER, "a test piece")

    assert counts(plant.ingest("no," + HEADER + "".join(rows[5:]), "b.csv")) == (10, 15, 0, 0)
    assert plant.counts() == {"M1": (2, 29)}
    corrected = rows[10].replace("NOK", "OK")
    assert counts(plant.ingest("no," + HEADER + corrected)) == (1, 0, 0, 0)
    assert plant.counts() == {"M1": (2, 30)}
    assert records.verify(plant.app).ok


@pytest.mark.parametrize("name", ["a.csv", "b.csv"])
def test_restoring_brings_back_a_withdrawn_row_from_another_file(sqlite_plant, name):
    plant, rows = sqlite_plant.configure(source()), lines(3)
    plant.ingest(HEADER + "".join(rows), "a.csv")
    void.void_lines(plant.app, "a.csv", [(2, 2)], ENGINEER, "by mistake")
    assert counts(plant.ingest(HEADER + rows[0], name, restore=True)) == (1, 0, 0, 0)


def test_a_withdrawn_row_stays_out_of_a_workbook_that_grows(sqlite_plant):
    plant = sqlite_plant.configure(source())
    rows = [LOTS.strip().split(","), ["M1", 500, 90]]
    plant.ingest(workbook(rows), "shifts.xlsx")
    void.void_lines(plant.app, "shifts.xlsx", [(2, 2)], ENGINEER, "a trial")
    assert counts(plant.ingest(workbook([*rows, ["M1", 400, 1]]), "shifts.xlsx")) == (1, 1, 0, 0)
    assert plant.counts() == {"M1": (1, 400)}


@pytest.mark.parametrize("seed", range(3))
def test_a_log_that_is_read_at_any_bytes_ends_with_the_counts_of_its_rows(sqlite_plant, seed):
    rng, plant = random.Random(seed), sqlite_plant.configure(source())
    lots = [(rng.choice(["M1", "M12"]), rng.choice([0, 0, 1, 12])) for _ in range(25)]
    text = LOTS + "".join(f"{machine},500,{defects}\n" for machine, defects in lots)
    for end in [*sorted(rng.sample(range(len(LOTS), len(text)), 12)), len(text)]:
        plant.ingest(text[:end], "log.csv", from_inbox=True, still_growing=rng.random() < 0.4)
    own = {machine: [defects for name, defects in lots if name == machine] for machine in ("M1", "M12")}
    assert plant.counts() == {machine: (sum(found), 500 * len(found)) for machine, found in own.items()}


@pytest.mark.parametrize("repeats", ["", 'repeats = "skip"'])
def test_a_match_with_no_time_is_found_on_any_page_of_the_past(plant, monkeypatch, repeats):
    monkeypatch.setattr(matches, "_PAGE", 3)
    plant.configure(source(repeats)).ingest(LOTS + "".join(f"M1,500,{defects}\n" for defects in range(10)))
    assert counts(plant.ingest(LOTS + "M1,500,10\n")) == (1, 0, 0, 0)
    totals = plant.ingest(LOTS + "M1,500,11\nM1,500,8\nM1,500,8\n")
    assert counts(totals) == (2, 1, 0, 0) if repeats else "line 3" in refusal(totals)
