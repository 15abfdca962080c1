"""The `budget` alert: a monitor stops much more often than its budget of false stops."""

import math

import numpy as np
import pytest

from sqc.service.alerts import incidents, lifecycle, over_budget
from sqc.store.rows import item_counts, snapshots
from tests.plant import ENGINEER, LINE

BURST = [0] * 40 + [1] * 10
LOTS = "machine,time,inspected,defects\n"


def stop_and_release(plant, times=1, machines=("M1",)):
    for _ in range(times):
        for machine in machines:
            plant.make(machine, BURST)
        plant.evaluate()
        stops = plant.alerts(kind="stop")
        assert len(stops) == len(machines)
        for stop in stops:
            incidents.release(plant.app, stop.id, ENGINEER, "found nothing")


def good_lot(plant, items, machine="M1", **how):
    plant.clock.advance(seconds=1)
    plant.ingest(f"{LOTS}{machine},{plant.clock.now.isoformat()},{items},0\n", **how)


def told(plant):
    return plant.alerts(True, kind="budget")


def test_the_fifth_quick_stop_is_told_once_and_a_person_can_close_it(plant):
    stop_and_release(plant, 4)
    assert told(plant) == []

    stop_and_release(plant)
    (alert,) = told(plant)
    assert "5 stops in about 250 items, against a budget of one false stop in 1,000,000" in alert.text
    assert "Real faults look the same" in alert.text and "`sqc tune`" in alert.text

    stop_and_release(plant)
    plant.evaluate()
    assert [(a.id, a.state) for a in told(plant)] == [(alert.id, "open")]
    assert alert.title in plant.sqc("status").stdout

    plant.sqc("alerts", "release", alert.id, "--by", "engineer", "--reason", "they were real faults")
    plant.configure(LINE + 'every = "5m"\n')  # no stopping setting
    stop_and_release(plant, 5)
    assert [a.state for a in told(plant)] == ["ended"]
    plant.sqc("audit", "verify")


def test_new_stopping_settings_end_it_and_count_afresh(plant):
    stop_and_release(plant, 5)
    plant.configure(LINE + "allowance = 1\n")
    plant.evaluate()
    assert [a.state for a in told(plant)] == ["ended"]

    stop_and_release(plant, 4)
    assert len(told(plant)) == 1
    stop_and_release(plant)
    assert [a.state for a in told(plant)] == ["ended", "open"]
    assert "5 stops in about 250 items" in told(plant)[1].text


def test_a_line_that_keeps_its_budget_hears_nothing_until_its_stops_speed_up(plant):
    for _ in range(14):
        good_lot(plant, 1_000_000)
        stop_and_release(plant)
    assert told(plant) == []

    stop_and_release(plant, 8)
    assert len(told(plant)) == 1


def test_history_and_other_monitors_machines_do_not_excuse_the_stops(plant):
    plant.configure(LINE + 'machines = ["M1"]\n')
    stop_and_release(plant)
    good_lot(plant, 50_000_000, history=True)
    good_lot(plant, 50_000_000, "other")
    stop_and_release(plant, 4)

    assert "in about 250 items" in told(plant)[0].text


def test_one_fault_that_stops_a_machine_twice_is_not_enough(sqlite_plant):
    stop_and_release(sqlite_plant, 2)
    stop_and_release(sqlite_plant, 1, machines=["M2"])
    assert told(sqlite_plant) == []


def test_one_event_that_stops_every_machine_is_not_enough(sqlite_plant):
    stop_and_release(sqlite_plant, machines=[f"M{n}" for n in range(6)])
    assert told(sqlite_plant) == []


@pytest.mark.parametrize("monitor", [LINE + 'rule = "window"\n', LINE.replace('"2%"', "0")])
def test_a_monitor_with_no_budget_is_never_told(sqlite_plant, monitor):
    stop_and_release(sqlite_plant.configure(monitor), 6)
    assert told(sqlite_plant) == []


def test_a_failure_leaves_the_stop_alone_and_the_next_stop_tries_again(plant, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(item_counts, "since", lambda *_: 1 / 0)
        stop_and_release(plant, 5)
    assert [alert.kind for alert in plant.alerts(True)] == ["stop"] * 5

    stop_and_release(plant)
    assert len(told(plant)) == 1


def test_it_goes_to_the_people_who_get_stops_but_not_to_a_webhook_that_takes_only_stops(sqlite_plant):
    channels = {
        "all": 'webhook = "http://127.0.0.1:9/"',
        "andon": 'webhook = "http://127.0.0.1:9/"\nkinds = ["stop"]',
        "asked": 'webhook = "http://127.0.0.1:9/"\nkinds = ["budget"]',
        "lead": 'url = "json://127.0.0.1:9/"\nkinds = ["stop"]',
        "it": 'url = "json://127.0.0.1:9/"\nkinds = ["system"]',
        "elsewhere": 'url = "json://127.0.0.1:9/"\nmonitors = ["other*"]',
    }
    text = "".join(f'[[channels]]\nname = "{name}"\n{keys}\n' for name, keys in channels.items())
    other = '[[monitors]]\nname = "other"\nmachines = ["X*"]\nstandard = "2%"\n'
    stop_and_release(sqlite_plant.configure(LINE + other + text), 5)

    routed = lifecycle.routed(sqlite_plant.app.settings, told(sqlite_plant)[0])
    assert [channel.name for channel in routed] == ["all", "asked", "lead"]


@pytest.mark.parametrize("stops", [4, 5, 10, 200])
def test_far_above_needs_five_stops_three_budgets_and_a_small_poisson_tail(stops):
    for allowed in np.geomspace(0.01, 200, 60):
        tail = 1 - sum(math.exp(k * math.log(allowed) - allowed - math.lgamma(k + 1)) for k in range(stops))
        expected = stops >= 5 and stops >= 3 * allowed and tail < 1e-4
        assert over_budget.far_above_budget(stops, allowed) == expected


def test_a_busy_machines_items_are_estimated_and_a_quiet_ones_counted(plant):
    good_lot(plant, 7000, "lots")
    for machine, items in (("busy", 6000), ("other", 9000)):
        plant.make(machine, [0] * items)
    with plant.app.db.read() as conn:
        snapshot = snapshots.latest(conn, plant.app.settings)
        busy, lots, _ = snapshots.streams(conn, snapshot)

        assert item_counts.since(conn, snapshot, [lots], 0) == 7000
        assert item_counts.since(conn, snapshot, [busy, lots], 0) == pytest.approx(13_000, abs=200)
        assert item_counts.since(conn, snapshot, [busy, lots], 5501) == 500
