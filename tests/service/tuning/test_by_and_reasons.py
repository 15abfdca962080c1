"""`by` and `reasons` on past rows. The backtest must give the stops that the service gave."""

import random
from datetime import timedelta

import pytest

from sqc.model import labelling
from sqc.service.alerts import incidents
from sqc.service.decisions import evaluate
from sqc.service.tuning import backtest, history
from sqc.store.selections import by_labels
from tests.plant import ENGINEER, START

HEADER = "n,machine,time,part,cavity,reason,inspected,defects\n"
MINUTES = 12
BUDGET, WINDOW = "false_stop_every = 1000", 'rule = "window"\nwindow = 30\nalpha = 0.2'
CASES = {
    "items": (f'standard = "5%"\n{BUDGET}', 1),
    "lots of one type": (f'standard = "3%"\n{BUDGET}\nreasons = ["crack"]', 20),
    "parts": (
        f'standard = {{ default = "2%", B = "5%" }}\n{BUDGET}\nstartup = {{ items = 5, after = "30s" }}',
        1,
    ),
    "window": (f'standard = "5%"\n{WINDOW}', 1),
    "window of time": ('standard = "2%"\nrule = "window"\nwindow = "150s"\nreasons = ["crack"]', 1),
}


def production(seed, lot):
    """(time, line) for two machines. Now and then one cavity goes bad, or all do. One cavity is rare."""
    chance, rows = random.Random(seed), []
    for machine in ("M1", "M2"):
        for minute in range(MINUTES):
            if minute % 3 == 0:
                bad, part = chance.choice(["", "1", "2", "r", "123r"]), chance.choice("AB")
            for second in sorted(chance.choices(range(3, 61, 3), k=60 if lot == 1 else 6)):
                cavity = chance.choices(["1", "2", "3", "r", ""], [8, 8, 8, 1, 2])[0]
                rate = 0.02 if not cavity or cavity not in bad else 0.3 if len(bad) > 1 else 0.5
                defects = sum(chance.random() < rate for _ in range(lot))
                at, reason = (
                    START + timedelta(minutes=minute, seconds=second),
                    chance.choice(["crack"] * 2 + ["x"]),
                )
                rows.append(
                    (at, f"{len(rows)},{machine},{at.isoformat()},{part},{cavity},{reason},{lot},{defects}\n")
                )
    return rows


def configure(plant, monitor):
    source = '[[sources]]\ncolumns.id = "n"\nlabels = ["cavity"]'
    plant.configure(f'{source}\n[[monitors]]\nname = "line"\nby = ["cavity"]\n{monitor}\n')
    plant.app.record_settings(ENGINEER)


def served(plant, rows):
    stops = []
    for _ in range(MINUTES):
        before = plant.clock.now
        plant.clock.advance(minutes=1)
        assert plant.ingest(
            HEADER + "".join(line for at, line in rows if before < at <= plant.clock.now)
        ).clean
        evaluate.evaluate_if_due(plant.app, plant.app.settings.monitors[0])
        for alert in plant.alerts(kind="stop"):
            incidents.release(plant.app, alert.id, ENGINEER, "at once")
            found, held = alert.evidence, sum(p.inspected for p in incidents.parts(plant.app, alert.id))
            figures = found.counts.defects, found.counts.inspected, found.lower_limit, found.containment.start
            stops.append((alert.opened_at, alert.key.name, *figures, held))
    return stops


@pytest.mark.parametrize("case", CASES)
def test_the_backtest_gives_the_stops_that_the_service_gave(sqlite_plant, case, monkeypatch):
    # So little is read for a label value that the limits of that matter in these few rows.
    for module in (labelling, by_labels):
        monkeypatch.setattr(module, "LEAST_ROWS", 40)
    monkeypatch.setattr(labelling, "_WINDOWS", 2)
    monkeypatch.setattr(labelling, "_MOST_ITEMS", 60)
    monitor, lot = CASES[case]
    configure(sqlite_plant, monitor)
    real = served(sqlite_plant, production(case, lot))
    (run,) = backtest.backtest(sqlite_plant.app, sqlite_plant.app.settings.monitors, history.RowFilter()).runs

    assert sum("cavity" in stop[1] for stop in real) >= 2
    assert real == [
        (
            s.at,
            s.key.name,
            s.defects,
            s.inspected,
            s.lower_limit,
            s.containment.start,
            s.containment.inspected,
        )
        for s in run.stops
    ]


def test_check_baseline_plan_and_tune_take_both_keys(sqlite_plant):
    lines = [
        f"M1,{(START + timedelta(seconds=shot)).isoformat()},{cavity},"
        + ("NOK,crack" if cavity == 3 and shot % 10 == 0 else "NOK,flash" if shot % 5 == 1 else "OK,")
        for shot in range(300)
        for cavity in range(1, 9)
    ]
    file = sqlite_plant.write(
        "machine,time,cavity,result,reason\n" + "\n".join([*lines, "M1,2026-03-02T07:00:00Z,1,NOK,\n"])
    )
    keys = ["--standard", "2%", "--set", "by=cavity", "--set", "reasons=crack"]
    given = [file, "--read", "labels=cavity", *keys]

    stopped = [m for m in sqlite_plant.json("check", *given)["machines"] if m["state"] == "stop"]
    assert [(m["labels"], m["defects"], m["inspected"]) for m in stopped] == [({"cavity": "3"}, 30, 300)]
    measured = sqlite_plant.json("baseline", *given)
    assert [own["defects"] for own in measured["values"]] == [0, 0, 30, 0, 0, 0, 0, 0]
    assert any("1 defect of unknown type" in note for note in measured["notes"])
    assert {one["labels"]["cavity"] for one in sqlite_plant.json("tune", *given)["left_out"]} == {"3"}
    one, eight = (sqlite_plant.json("plan", *keys, "--values", n) for n in (1, 8))
    assert eight["delays"][0]["items"] == 8 * one["delays"][0]["items"]
    assert eight["false_stops"] == one["false_stops"]
    assert "which no row has" in sqlite_plant.sqc("backtest", file, *keys, status=2).output
