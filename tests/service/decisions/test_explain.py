from datetime import timedelta

import numpy as np
import pytest

from sqc.service.alerts import incidents
from sqc.service.decisions.explain import explain
from sqc.service.ingest import void
from tests.plant import ENGINEER, HEADER, LINE, START, Plant, item_rows

WINDOW = LINE + 'rule = "window"\nwindow = 100\n'
RULES = pytest.mark.parametrize("monitor", [LINE, WINDOW], ids=["sequential", "window"])


def seconds(n):
    return START + timedelta(seconds=n)


def test_each_machine_is_explained_and_traced_under_the_settings_of_the_time(plant):
    plant.configure(WINDOW + 'machines = ["M1", "M2", "M3", "M4"]\nstale_after = "1h"')
    plant.ingest(HEADER + item_rows("M3", [0] * 5, START - timedelta(hours=2)), "old.csv")
    plant.make("M1", [0] * 70, name="a.csv")
    plant.make("M1", [0] * 40 + [1] * 20, name="b.csv")
    plant.make("M2", [0] * 97 + [1] * 3, name="c.csv")
    decision = plant.evaluate()
    plant.configure(WINDOW.replace("2%", "50%")).evaluate()
    found = explain(plant.app, decision.id)
    first, second, third, fourth = found.accounts

    assert found.summary.startswith(
        "Stop M1. Judged under version 1 of the settings: standard 2%; window rule"
    )
    assert "M1 was stopped. In its window, 20 of 100 items" in first.text
    assert "M2 was not stopped" in second.text and "The observed rate was higher" in second.text
    assert "stale: its newest row was from 2026-03-02 04:00:04" in third.text
    assert "M4 could not be judged" in fourth.text
    assert [(o.file, o.first_line, o.last_line, o.defects) for o in first.window] == [
        ("a.csv", 32, 71, 0),
        ("b.csv", 2, 61, 20),
    ]


def test_a_stretch_is_traced_and_a_held_stop_is_told_from_a_new_one(plant):
    plant.make("M1", [0] * 50 + [1] * 9, name="a.csv")
    stop = plant.evaluate()
    plant.make("M1", [0] * 50)
    held = plant.evaluate()
    incidents.release(plant.app, 1, ENGINEER, "mended")
    released = plant.evaluate()

    ((origin,),) = (account.stretch for account in explain(plant.app, stop.id).accounts)
    assert (origin.file, origin.first_line, origin.rows) == ("a.csv", 52, stop.machines[0].stretch.inspected)
    assert "nobody had yet released" in explain(plant.app, held.id).accounts[0].text
    assert "no items in the window since its release" in explain(plant.app, released.id).accounts[0].text


@RULES
def test_a_late_file_would_have_stopped_the_machine_but_later_production_would_not(plant, monitor):
    plant.configure(monitor).make("M1", [0] * 50)
    plant.clock.advance(seconds=20)
    decision = plant.evaluate()
    plant.make("M1", [1] * 30)
    later = explain(plant.app, decision.id).later
    assert (later.arrived, later.voided, later.changed) == (0, 0, False)

    plant.ingest(HEADER + item_rows("M1", [1] * 15, seconds(51)))
    later = explain(plant.app, decision.id).later
    assert (later.arrived, later.changed, later.outcome) == (15, True, "stop")
    assert (later.machines[0].defects, later.machines[0].inspected) == (15, 65)
    assert "15 rows made before it arrived. That would have changed it: M1 would have been stop" in later.text


@RULES
def test_a_void_would_have_spared_the_stop_whatever_was_released_since(plant, monitor):
    plant.configure(monitor).make("M1", [0] * 50)
    plant.make("M1", [1] * 15, name="bad.csv")
    decision = plant.evaluate()
    incidents.release(plant.app, 1, ENGINEER, "the gauge was loose")
    void.void_lines(plant.app, "bad.csv", [(2, 2)], ENGINEER, "a trial")
    assert not explain(plant.app, decision.id).later.changed

    void.void_file(plant.app, "bad.csv", ENGINEER, "the gauge was loose")
    found = explain(plant.app, decision.id)
    assert (found.outcome, found.later.outcome, found.later.voided) == ("stop", "ok", 15)
    assert found.accounts[0].window[-1].file == "bad.csv"


def test_rows_that_may_have_been_made_afterwards_are_not_late(sqlite_plant):
    sqlite_plant.make("M1", [0] * 9)
    decision = sqlite_plant.evaluate()
    sqlite_plant.ingest("machine,result\n" + "M1,NOK\n" * 9)
    sqlite_plant.ingest("machine,date,inspected,defects\nM1,2026-03-01,50,0\nM1,2026-03-02,50,50\n")
    later = explain(sqlite_plant.app, decision.id).later

    assert (later.arrived, later.changed, later.machines[0].inspected) == (1, False, 59)


@RULES
@pytest.mark.parametrize("seed", range(3))
def test_hindsight_equals_a_plant_that_had_the_right_files_in_time(sqlite_plant, tmp_path, monitor, seed):
    random = np.random.default_rng(seed)
    files = {
        name: HEADER + item_rows(machine, random.random(60) < random.choice([0.01, 0.3]), seconds(start))
        for name, machine, start in [
            ("first", "M1", 0),
            ("late", "M1", 60),
            ("wrong", "M1", 120),
            ("ahead", "M1", 290),  # from a clock that runs fast; the decision saw it
            ("new machine", "M2", 0),
            ("future", "M1", 400),
        ]
    }
    (tmp_path / "other").mkdir()
    informed = Plant(tmp_path / "other").configure(monitor)
    informed.clock.now = sqlite_plant.configure(monitor).clock.now = seconds(300)
    for name in ("first", "wrong", "ahead"):
        sqlite_plant.ingest(files[name], f"{name}.csv")
    decision = sqlite_plant.evaluate()
    sqlite_plant.clock.now = seconds(500)
    for name in ("late", "future", "new machine"):
        sqlite_plant.ingest(files[name])
    void.void_file(sqlite_plant.app, "wrong.csv", ENGINEER, "wrong")
    for name in ("first", "ahead", "late", "new machine"):
        informed.ingest(files[name])
    expected, later = informed.evaluate(), explain(sqlite_plant.app, decision.id).later
    informed.close()

    def figures(result):
        return result.outcome, [
            (m.machine, m.state, m.defects, m.inspected, m.lower_limit) for m in result.machines
        ]

    assert figures(later) == figures(expected)
    assert (later.arrived, later.voided) == (120, 60)


def test_the_command_prints_one_decision_with_its_explanation(sqlite_plant):
    sqlite_plant.make("M1", [1] * 9, name="a.csv")
    sqlite_plant.evaluate()
    (listed,), shown = sqlite_plant.json("audit", "list"), sqlite_plant.json("audit", "show", 1)
    text = sqlite_plant.sqc("audit", "show", 1).stdout

    assert listed.items() < shown.items() and shown["settings"]["standard"] == 0.02
    assert all(
        part in text for part in ("M1 was stopped", "a.csv", "line 2 to line 10", "No row made before")
    )
    assert "There is no decision 2" in sqlite_plant.sqc("audit", "show", 2, status=2).stderr
