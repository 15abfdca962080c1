"""The sequential rule through the database. `first_stop` on the bare sequence is the yardstick."""

from datetime import timedelta

import numpy as np
import pytest

from sqc import stats
from sqc.service.audit import replay
from sqc.service.ingest import void
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows

EARLIER = START - timedelta(hours=12)


def machine(plant):
    return plant.evaluate().machines[0]


def test_a_burst_between_two_looks_stops_the_machine_and_the_decision_points_at_it(plant):
    plant.make("M1", [0] * 200)
    assert machine(plant).state == "ok"
    plant.make("M1", [1] * 30 + [0] * 5000)
    found = machine(plant)

    assert (found.state, found.defects, found.inspected) == ("stop", 0, 1000)
    assert found.stretch.start == START + timedelta(seconds=201)
    assert (found.containment.start, found.containment.first_row) == (START + timedelta(seconds=200), 201)
    assert found.stretch.defects == found.stretch.inspected <= 30
    assert found.lower_limit > 0.02


def test_a_burst_whose_first_half_arrives_late_is_judged_in_its_place(plant):
    rows = item_rows("M1", [0] * 100 + [1] * 6 + [0] * 30_000, EARLIER).splitlines(True)
    plant.ingest(HEADER + "".join(rows[:100] + rows[103:]))
    assert machine(plant).state == "ok"
    plant.ingest(HEADER + "".join(rows[100:103]) + item_rows("M1", [0], START))
    found = machine(plant)
    assert (found.state, found.stretch.start) == ("stop", EARLIER + timedelta(seconds=100))


def test_defects_far_apart_are_not_brought_together_by_reading_only_around_new_rows(plant):
    plant.ingest(HEADER + item_rows("M1", [0] * 40_000, EARLIER))
    machine(plant)
    before, after = EARLIER - timedelta(seconds=3), EARLIER + timedelta(seconds=40_000)
    plant.ingest(
        HEADER + item_rows("M1", [1] * 3, before - timedelta(days=1)) + item_rows("M1", [1] * 3, after)
    )
    assert machine(plant).state == "ok"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("batch", [37, 2000])
def test_the_stop_and_its_containment_do_not_depend_on_the_batches(plant, seed, batch):
    rng = np.random.default_rng(seed)
    results = np.r_[rng.random(500) < 0.02, rng.random(700) < 0.15].astype(int)
    expected = stats.sequential_rule(0.02, 1_000_000).scan(results, np.ones_like(results))
    for start in range(0, len(results), batch):
        plant.make("M1", results[start : start + batch])
        if (found := machine(plant)).state == "stop":
            break

    assert (found.stretch.first_row, found.stretch.last_row) == (
        expected.stretch.start + 1,
        expected.stretch.end + 1,
    )
    assert found.containment.first_row == expected.containment + 1


def test_withdrawing_good_rows_rechecks_the_stretches_that_spanned_them(plant):
    results = [1] * 3 + [0] * 500 + [1] * 3
    rows = item_rows("M1", results, EARLIER).splitlines(True)
    plant.ingest(HEADER + "".join(rows[:3] + rows[-3:]))
    plant.ingest(HEADER + "".join(rows[3:-3]), "other machine.csv")
    assert machine(plant).state == "ok"
    void.void_file(plant.app, "other machine.csv", ENGINEER, "mislabelled")
    assert machine(plant).state == "stop"


def test_late_first_tests_take_the_place_of_their_retests(plant):
    plant.configure('[[sources]]\nname = "cell"\ncolumns = { serial = "sn" }\n' + LINE)

    def file(serials, results, start):
        rows = item_rows("M1", results, start).splitlines(True)
        return "sn," + HEADER + "".join(f"{sn},{row}" for sn, row in zip(serials, rows, strict=True))

    plant.ingest(file([*"abc", *range(500), *"def"], [1] * 3 + [0] * 500 + [1] * 3, EARLIER))
    assert machine(plant).state == "ok"
    plant.ingest(file(range(500), [0] * 500, EARLIER - timedelta(days=2)))
    assert machine(plant).state == "stop"


def test_a_held_machine_with_no_new_rows_keeps_its_limit_above_the_threshold(plant):
    plant.make("M1", [0] * 50 + [1] * 30)
    machine(plant)
    found = machine(plant)
    assert (found.held, found.signal, found.stretch.defects, found.stretch.inspected) == (True, False, 30, 30)
    assert found.lower_limit > 0.5


def test_history_fills_the_window_but_stops_nothing(plant):
    plant.make("M1", [0] * 100 + [1] * 50, history=True)
    plant.make("M1", [1, 0, 0])
    decision = plant.evaluate()
    assert (decision.outcome, decision.machines[0].defects) == ("warning", 51)


def test_a_new_monitor_judges_the_window_that_it_finds(plant):
    plant.make("M1", [1] * 50)
    plant.configure(LINE + LINE.replace("line", "newer"))
    assert [plant.evaluate(name).outcome for name in ("line", "newer")] == ["stop", "stop"]


def test_a_change_of_settings_does_not_judge_the_past_again(plant):
    plant.configure(LINE.replace("2%", "20%"))
    plant.make("M1", [1, 0, 0, 0, 0, 0, 0] * 40)
    assert machine(plant).state == "ok"
    plant.configure(LINE)
    found = machine(plant)
    assert found.state == "ok" and found.lower_limit <= 0.02
    plant.make("M1", [1])
    assert machine(plant).state == "stop"
    assert replay.replay(plant.app).ok


def test_zero_tolerance_stops_on_the_first_defect(plant):
    plant.configure(LINE.replace('"2%"', "0"))
    plant.make("M1", [0] * 100)
    assert plant.evaluate().outcome == "ok"
    plant.make("M1", [1, 0])
    decision = plant.evaluate()
    assert (decision.outcome, decision.test.pvalue, decision.machines[0].stretch.inspected) == ("stop", 0, 1)


def test_lots_at_ten_ppm(plant):
    plant.configure(LINE.replace("2%", "10 ppm") + "window = 1000000\n")

    def lots(defects, day):
        times = (START - timedelta(days=day, minutes=-n) for n in range(len(defects)))
        rows = (f"M1,{at.isoformat()},100000,{count}\n" for at, count in zip(times, defects, strict=True))
        return "machine,time,inspected,defects\n" + "".join(rows)

    plant.ingest(lots([1, 0, 2, 1, 0] * 60, 2))
    assert not machine(plant).signal
    plant.ingest(lots([1, 14, 0], 1))
    found = machine(plant)
    assert (found.state, found.stretch.defects, found.stretch.inspected) == ("stop", 14, 100_000)
