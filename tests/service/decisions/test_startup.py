"""Start-up rows are stored, counted and held, but not judged, and a machine with little else says so."""

from datetime import timedelta

import pytest

from sqc.service.alerts import incidents
from sqc.service.audit import replay
from sqc.service.ingest import void
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows
from tests.service.decisions.stories import RULES, SERIALS, look, send, unjudged

STARTUP = 'startup = { items = 5, after = "5m" }\n'
SCRAP, GOOD = [1] * 5, [0] * 100
OK, BLIND, STOP = ("ok", []), ("not_judged", ["blind"]), ("stop", ["stop"])


def after_pause(plant, results):
    plant.clock.advance(minutes=6)
    return send(plant, results)


def in_runs(*runs):
    """One file of runs with ten minutes between them, which ends before the plant's clock begins."""
    starts = (START - timedelta(minutes=10 * (len(runs) - n)) for n in range(len(runs)))
    return HEADER + "".join(item_rows("M1", run, start) for run, start in zip(runs, starts, strict=True))


@pytest.mark.parametrize("rule", RULES)
def test_ordinary_scrap_is_listed_and_stays_quiet(plant, rule):
    plant.configure(rule + STARTUP)
    send(plant, GOOD)
    for _ in range(3):
        assert after_pause(plant, SCRAP).added == 5
        assert look(plant) == OK
        send(plant, GOOD)
        assert look(plant) == OK

    assert unjudged(plant) == {"startup": (15, 15)}
    assert plant.counts() == {"M1": (0, 400)}
    assert replay.replay(plant.app).ok


def test_without_the_setting_the_same_scrap_stops(sqlite_plant):
    send(sqlite_plant, GOOD)
    after_pause(sqlite_plant, SCRAP)
    assert (look(sqlite_plant), unjudged(sqlite_plant)) == (STOP, {})


def test_a_change_of_part_begins_a_start_up(plant):
    plant.configure(SERIALS + LINE + STARTUP)
    send(plant, GOOD)
    send(plant, SCRAP + GOOD, part="B")
    assert (look(plant), unjudged(plant)) == (OK, {"startup": (5, 5)})


def test_a_lot_is_left_out_only_if_it_lies_within_the_first_items(plant):
    plant.configure(LINE + 'startup = { items = 50, after = "1h" }\n')
    lots = "machine,time,inspected,defects\n"
    plant.ingest(
        lots + "M1,2026-03-02T00:00Z,500,0\nM1,2026-03-02T02:00Z,50,40\nM1,2026-03-02T02:30Z,500,0\n"
    )
    assert (look(plant), unjudged(plant)) == (OK, {"startup": (40, 50)})
    plant.ingest(lots + "M1,2026-03-02T05:00Z,51,40\n")
    assert look(plant) == STOP


def test_one_long_start_up_is_not_most_of_the_production(sqlite_plant):
    plant = sqlite_plant.configure(LINE + 'startup = { items = 300, after = "5m" }\n')
    send(plant, GOOD)
    for _ in range(5):
        for results in ([1] * 300, [0] * 900):
            plant.clock.advance(minutes=6 * results[0])
            send(plant, results)
            assert look(plant) == OK


@pytest.mark.parametrize(("items", "judged"), [(5, 1), (300, 100), (2000, 1100)])
def test_a_machine_that_makes_mostly_start_up_items_is_not_judged_until_it_runs_longer(plant, items, judged):
    plant.configure(LINE + f'startup = {{ items = {items}, after = "5m" }}\n')
    send(plant, [0] * 10)
    states = []
    for _ in range(6):
        after_pause(plant, [1] * items)
        states.append(look(plant))
        send(plant, [0] * judged)
        states.append(look(plant))

    assert states == [OK] * 6 + [BLIND] * 6
    assert "made at start-up" in plant.alerts()[0].text and "`startup.items`" in plant.alerts()[0].text
    send(plant, [0] * 10 * items)
    assert look(plant) == OK


@pytest.mark.parametrize("rule", RULES)
def test_a_machine_that_pauses_after_every_four_items_is_judged_after_three_attempts(plant, rule):
    plant.configure(rule + STARTUP)
    plant.ingest(in_runs([0] * 4, *[[1, 0, 1, 0]] * 9))
    assert (look(plant), unjudged(plant)) == (STOP, {"startup": (6, 12)})


@pytest.mark.parametrize("size", [5, 100])
def test_a_machine_whose_every_lot_follows_a_pause_is_judged(plant, size):
    plant.configure(LINE + STARTUP)
    lots = (f"M1,2026-03-01T1{hour}:00Z,{size},{size * 2 // 5}\n" for hour in range(10))
    plant.ingest("machine,time,inspected,defects\n" + "".join(lots))
    assert look(plant) == STOP


def test_start_up_items_are_held_and_the_stop_says_so(plant):
    plant.configure(LINE + "allowance = 3\n" + STARTUP)
    plant.ingest(in_runs(GOOD + [1] * 4, [1, 1, 0, 1, 1] + [1] * 6))
    (machine,) = plant.evaluate().machines
    (alert,) = plant.alerts(kind="stop")

    assert machine.stretch.defects == machine.stretch.inspected <= 10
    assert len(list(incidents.parts(plant.app, alert.id))) == 15
    assert "Even with 3 defects set aside for ordinary bursts" in alert.text
    assert "That includes 5 start-up items (4 defective), which did not count toward the stop." in alert.text
    assert "not judged: the first 5 items after a pause of over 5 min" in plant.sqc("audit", "show", 1).stdout


def test_scrap_after_a_repair_does_not_put_off_the_restart(plant):
    plant.configure(LINE + STARTUP)
    plant.ingest(in_runs(GOOD + [1] * 10, SCRAP + GOOD))
    assert look(plant) == STOP
    restart = START - timedelta(minutes=11)
    incidents.release(plant.app, plant.alerts()[0].id, ENGINEER, "repaired", restart)
    assert (look(plant), plant.counts()) == (OK, {"M1": (0, 100)})


def test_a_late_file_that_fills_the_pause_has_the_rows_judged_and_a_void_undoes_that(plant):
    plant.configure(LINE + STARTUP)
    plant.ingest(in_runs(GOOD, SCRAP + GOOD))
    assert (look(plant), unjudged(plant)) == (OK, {"startup": (5, 5)})
    plant.ingest(HEADER + item_rows("M1", [0], START - timedelta(minutes=14)))
    assert (look(plant), unjudged(plant)) == (STOP, {})
    void.void_rows(plant.app, [(206, 206)], ENGINEER, "another machine's")
    assert plant.counts() == {"M1": (0, 200)}
    assert replay.replay(plant.app).ok


def test_check_backtest_and_plan_say_what_they_leave_out(sqlite_plant):
    plant = sqlite_plant.configure(LINE + STARTUP)
    file = plant.write(in_runs(GOOD, *[[*SCRAP, 0]] * 50))
    check = ["check", file, "--standard", "2%"]

    assert plant.json(*check)["outcome"] == "stop"
    (machine,) = plant.json(*check, "--set", STARTUP)["machines"]
    assert (machine["state"], machine["inspected"]) == ("not_judged", 150)
    assert machine["unjudged"] == [{"cause": "startup", "inspected": 250, "defects": 250}]
    with_it, without = plant.json("backtest", file, "--against", "startup=none")["runs"]
    (stream,) = with_it["machines"]
    assert (stream["inspected"], stream["startup_items"], stream["stops"]) == (400, 250, 0)
    assert without["stops"]
    assert "250 of them defective. That is most of what M1 made." in plant.sqc("backtest", file).stdout
    assert "not in the figures below: the first 5 items" in plant.sqc("plan", "--lot-size", 400_000).stdout


def test_check_stops_a_half_defective_lot_through_the_ceiling(sqlite_plant):
    file = sqlite_plant.write("machine,inspected,defects\nM1,2000,1000\n")
    check = ["check", file, "--standard", "2%", "--set", "rule=sequential", "--set", "allowance=3000"]
    assert sqlite_plant.json(*check)["outcome"] != "stop"
    assert "above the ceiling of 20%" in sqlite_plant.sqc(*check, "--set", "ceiling=20%").stdout
