"""The allowance and the ceiling, from the settings to a stop's text, a backtest and a replay."""

import pytest

from sqc.service.audit import replay
from tests.plant import LINE

LOTS = "machine,time,inspected,defects\n"


def test_each_machine_has_its_own_allowance_and_a_stop_says_what_was_set_aside(plant):
    plant.configure(LINE + "allowance = { default = 20, m2 = 60 }\n")
    for machine in ("M1", "M2"):
        plant.make(machine, [0] * 50 + [1] * 15)
    assert plant.evaluate().stopped == []
    for machine in ("M1", "M2"):
        plant.make(machine, [1] * 25)
    first, second = plant.evaluate().machines
    (alert,) = [alert for alert in plant.alerts() if alert.kind == "stop"]

    assert (first.state, first.stretch.set_aside, second.state, second.lower_limit) == ("stop", 20, "ok", 0)
    assert "Even with 20 defects set aside for ordinary bursts, the lower limit" in alert.text
    assert replay.replay(plant.app).ok
    (stop,) = plant.json("backtest", "--look-every", 1)["runs"][0]["stops"]
    assert (stop["machine"], stop["defects"]) == ("M1", first.stretch.defects)


def test_a_half_defective_lot_stops_at_once_through_the_ceiling(plant):
    plant.configure(LINE + 'allowance = 3000\nceiling = "20%"\n')
    plant.ingest(LOTS + "M1,2026-03-02T05:00:00Z,5000,500\n")
    assert plant.evaluate().stopped == []
    plant.ingest(LOTS + "M1,2026-03-02T05:30:00Z,2000,1000\n")
    (machine,) = plant.evaluate().machines
    (alert,) = [alert for alert in plant.alerts() if alert.kind == "stop"]

    assert (machine.state, machine.stretch.defects, machine.stretch.ceiling) == ("stop", 1000, 0.2)
    assert "above the ceiling of 20%" in alert.text
    assert replay.replay(plant.app).ok


def test_a_part_with_zero_tolerance_gets_no_allowance(sqlite_plant):
    sqlite_plant.configure(LINE.replace('"2%"', '{ default = "2%", B = 0 }') + "allowance = 50\n")
    sqlite_plant.ingest("machine,part,inspected,defects\nM1,A,100,30\nM2,B,100,1\n")
    assert sqlite_plant.evaluate().stopped == ["M2 (part B)"]


def test_plan_takes_an_allowance_from_its_options_or_from_a_machine(sqlite_plant):
    sqlite_plant.configure(LINE + "allowance = { M2 = 900 }\n")
    plans = [
        sqlite_plant.json("plan", "--lot-size", 400_000, *more)
        for more in (
            [],
            ["--machine", "m2"],
            ["--allowance", 5000],
            ["--allowance", 5000, "--ceiling", "2.5%"],
        )
    ]
    assert [plan["allowance"] for plan in plans] == [0, 900, 5000, 5000]
    # A lot at 3% has 4,000 defects too many.
    assert [plan["delays"][0]["items"] < 401_000 for plan in plans] == [True, True, False, True]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("allowance = -1", "not a number of defects"),
        ('allowance = { M1 = "5%" }', 'for "M1", "5%" is not a number of defects'),
        ("allowance = { M1 = 1, m1 = 2 }", "names a machine twice"),
        ('allowance = 5\nrule = "window"', "window rule has no `allowance`"),
        ('ceiling = "20%"\nrule = "window"', "window rule has no `ceiling`"),
        ("allowance = 5\nthreshold = 0", "takes no `allowance`"),
        ('ceiling = "5%"\nthreshold = { A = "6%" }', "above the threshold, 6%"),
        ("startup = { items = 5 }", "after"),
        ("startup = 5", "startup"),
    ],
)
def test_settings_that_cannot_work_are_refused(sqlite_plant, keys, words):
    assert words in sqlite_plant.configure(f"{LINE}{keys}\n").sqc("status", status=2).stderr
