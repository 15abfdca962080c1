"""The backtest against the real service, which gets the same rows look by look and is released at once."""

import random
from datetime import timedelta

import pytest

from sqc.model import to_micros
from sqc.service.alerts import incidents
from sqc.service.decisions import evaluate
from sqc.service.tuning import backtest, history
from tests.plant import ENGINEER, START

MINUTES = 24
BY_PART = '{ default = "2%", B = "5%" }'
STARTUP = 'startup = { items = 12, after = "30s" }'
TUNED = f'allowance = {{ default = 2, M2 = 4 }}\nceiling = "7%"\n{STARTUP}'
CASES = {
    "items": ('standard = "2%"\nfalse_stop_every = 2000', 1, ""),
    "lots": ('standard = "2%"\nfalse_stop_every = 20000', 30, ""),
    "parts": (f"standard = {BY_PART}\nfalse_stop_every = 2000", 1, ""),
    "unordered": ('standard = "2%"\nfalse_stop_every = 2000', 1, "ordered = false"),
    "cron": ('standard = "2%"\nfalse_stop_every = 2000\nevery = "1,2,7,11,12,19,24 * * * *"', 1, ""),
    "window of items": ('standard = "2%"\nrule = "window"\nwindow = 70', 1, ""),
    "window of lots": ('standard = "2%"\nrule = "window"\nwindow = 700\nadjustment = "bonferroni"', 30, ""),
    "window by part": (f'standard = {BY_PART}\nrule = "window"\nwindow = 50\nalpha = 0.2', 1, ""),
    "window of time": ('standard = "2%"\nrule = "window"\nwindow = "150s"\nalpha = 0.1', 1, ""),
    "window, unordered": ('standard = "2%"\nrule = "window"\nwindow = 70', 1, "ordered = false"),
    "tuned items": (f'standard = "2%"\nfalse_stop_every = 2000\n{TUNED}', 1, ""),
    "tuned lots": (f'standard = "2%"\nfalse_stop_every = 20000\n{TUNED.replace("2", "40")}', 30, ""),
    "tuned parts": (f"standard = {BY_PART}\nfalse_stop_every = 2000\n{TUNED}", 1, "ordered = false"),
    "start-up window": (f'standard = {BY_PART}\nrule = "window"\nwindow = 50\n{STARTUP}', 1, ""),
}


def production(seed, lot):
    """(time, line) for three machines that go bad now and then, and pause now and then."""
    chance, rows = random.Random(seed), []
    for machine in ("M1", "M2", "M3"):
        for minute in range(MINUTES):
            if minute % 4 == 0:
                rate, part = chance.choice([0.01, 0.03, 0.08, 0.2]), chance.choice("AB")
            if chance.random() < 0.2 and minute < MINUTES - 1:
                continue
            for second in sorted(chance.choices(range(3, 61, 3), k=40 if lot == 1 else 4)):
                size = lot if lot == 1 else chance.randint(lot // 2, lot * 2)
                defects = sum(chance.random() < rate for _ in range(size))
                at = START + timedelta(minutes=minute, seconds=second)
                rows.append((at, f"{len(rows)},{machine},{at.isoformat()},{part},{size},{defects}\n"))
    return rows


def serve(plant, rows, minutes=MINUTES):
    """The stops of the real service."""
    monitor, stops = plant.app.settings.monitors[0], []
    plant.app.record_settings(ENGINEER)
    for _ in range(minutes):
        before = plant.clock.now
        plant.clock.advance(minutes=1)
        if lines := [line for at, line in rows if before < at <= plant.clock.now]:
            assert plant.ingest("n,machine,time,part,inspected,defects\n" + "".join(lines)).clean
        if monitor.schedule(plant.app.settings.zone).latest(plant.clock.now) == plant.clock.now:
            evaluate.evaluate_if_due(plant.app, monitor)
        for alert in plant.alerts(kind="stop"):
            incidents.release(plant.app, alert.id, ENGINEER, "at once")
            counts, parts = (
                alert.evidence.stretch or alert.evidence,
                list(incidents.parts(plant.app, alert.id)),
            )
            stops.append(
                (
                    *(alert.opened_at, alert.machine, alert.part, counts.defects, counts.inspected),
                    *(alert.evidence.lower_limit, alert.evidence.containment.start),
                    sum(part.inspected for part in parts),
                )
            )
    return stops


def predict(plant):
    (run,) = backtest.backtest(plant.app, plant.app.settings.monitors, history.RowFilter()).runs
    return [
        (
            *(s.at, s.machine, s.part, s.defects, s.inspected, s.lower_limit),
            *(s.containment.start, s.containment.inspected),
        )
        for s in run.stops
    ]


def configure(plant, monitor, source=""):
    plant.configure(f'[[sources]]\ncolumns.id = "n"\n{source}\n[[monitors]]\nname = "line"\n{monitor}\n')


@pytest.mark.parametrize("case", CASES)
def test_the_backtest_gives_the_stops_that_the_service_gave(sqlite_plant, case):
    monitor, lot, source = CASES[case]
    configure(sqlite_plant, monitor, source)
    real = serve(sqlite_plant, production(case, lot))

    assert len(real) >= 4
    assert predict(sqlite_plant) == real


def short_runs(seed, lot):
    """(time, line) for two machines that change part every few items, and go bad now and then."""
    chance, rows = random.Random(seed), []
    for machine in ("M1", "M2"):
        for minute in range(12):
            if minute % 2 == 0:
                rate = chance.choice(
                    {1: [0.01, 0.15, 0.2], 20: [0.01, 0.1, 0.12], 800: [0.02, 0.028, 0.03]}[lot]
                )
            for second in sorted(chance.choices(range(3, 61, 3), k=60 if lot == 1 else 15)):
                part, size = chance.choice(["", *"ABCDEFGHIJKLMNOPQRSZ"]), chance.randint(1, lot)
                defects = sum(chance.random() < (0.02 / lot if part == "Z" else rate) for _ in range(size))
                at = START + timedelta(minutes=minute, seconds=second)
                rows.append((at, f"{len(rows)},{machine},{at.isoformat()},{part},{size},{defects}\n"))
    return rows


SHORT_RUNS = {
    "items": ("false_stop_every = 20000", 1, ""),
    "lots": ("false_stop_every = 1000000", 20, ""),
    "lots beyond the reach": ("false_stop_every = 20000000", 800, ""),
    "unordered": ("false_stop_every = 20000", 1, "ordered = false"),
    "window of items": ('rule = "window"\nwindow = 150\nalpha = 0.01', 1, ""),
    "window of time": ('rule = "window"\nwindow = "150s"\nalpha = 0.01', 20, "ordered = false"),
    "tuned": ('false_stop_every = 20000\nallowance = 3\nstartup = { items = 6, after = "9s" }', 20, ""),
    "start-up window": ('rule = "window"\nwindow = 900\nstartup = { items = 6, after = "9s" }', 20, ""),
}


@pytest.mark.parametrize("case", SHORT_RUNS)
def test_the_backtest_gives_the_stops_of_whole_machines_too(sqlite_plant, case):
    monitor, lot, source = SHORT_RUNS[case]
    configure(sqlite_plant, f'standard = {{ default = "2%", B = "5%", C = "1%", Z = 0 }}\n{monitor}', source)
    real = serve(sqlite_plant, short_runs(case, lot), 12)

    stops = sqlite_plant.alerts(finished=True, kind="stop")
    assert sum(not stop.evidence.by_part for stop in stops) >= 2
    assert any(stop.evidence.by_part for stop in stops)
    assert predict(sqlite_plant) == real


def lots(*rows):
    times = (START + timedelta(seconds=second) for second, *_ in rows)
    return [
        (at, f"{n},{machine},{at.isoformat()},A,{size},{defects}\n")
        for n, (at, (_, machine, size, defects)) in enumerate(zip(times, rows, strict=True))
    ]


def test_a_stop_comes_with_no_new_row_when_good_items_leave_a_window_of_time(plant):
    configure(plant, 'standard = "2%"\nrule = "window"\nwindow = "3m"')
    real = serve(plant, lots((30, "M1", 2000, 0), (150, "M1", 100, 12), (470, "M1", 100, 0)), 8)

    assert [stop[0] for stop in real] == [START + timedelta(minutes=4)]
    assert predict(plant) == real


def test_a_stop_comes_with_no_new_row_when_a_release_leaves_one_machine_all_of_alpha(sqlite_plant):
    # P(10 or more of 100 at 5%) is 0.028: above the Šidák share of two machines, and below 0.05.
    configure(sqlite_plant, 'standard = "5%"\nrule = "window"')
    real = serve(sqlite_plant, lots((30, "M1", 100, 30), (30, "M2", 100, 10), (290, "M2", 900, 0)), 5)

    assert [(to_micros(at) - to_micros(START), name) for at, name, *_ in real] == [(6e7, "M1"), (12e7, "M2")]
    assert predict(sqlite_plant) == real
