"""A machine whose parts run too briefly to be judged one by one is stopped as a whole."""

from datetime import timedelta

import pytest
from scipy.stats import chi2

from sqc.model import StreamKey
from sqc.service.alerts import incidents
from sqc.service.audit import replay
from sqc.service.decisions import explain, machine_history, status
from sqc.service.ingest import void
from sqc.service.tuning import backtest, history
from sqc.store.rows import windows
from sqc.store.selections import mixed_parts
from tests.plant import ENGINEER, START

RULES = ("sequential", "window")
BAD, GOOD = [0, 0, 0, 1] * 5, [0] * 20  # 5 defects in 20 items do not stop a part


def configure(plant, rule="sequential", rates="", more=""):
    alpha = "alpha = 0.00001" if rule == "window" else ""
    standard = f'standard = {{ default = "2%"{rates} }}'
    plant.configure(f'[[monitors]]\nname = "line"\n{standard}\nrule = "{rule}"\n{alpha}\n{more}\n')
    plant.evaluate()


def make(plant, runs, start=None, **how):
    """Store runs of (part, results), an item a second, made from now or from `start`."""
    items = [(part, bad) for part, results in runs for bad in results]
    times = ((start or plant.clock.now) + timedelta(seconds=n + 1) for n in range(len(items)))
    lines = [
        f"M1,{at.isoformat()},{part},{'NOK,burr' if bad else 'OK,'}\n"
        for at, (part, bad) in zip(times, items, strict=True)
    ]
    plant.clock.advance(seconds=0 if start else len(items))
    totals = plant.ingest("machine,time,part,result,reason\n" + "".join(lines), **how)
    assert totals.clean
    return totals


def runs(number, results=BAD, first=0):
    return [(f"P{n}", results) for n in range(first, first + number)]


def wholes(decision):
    return [result for result in decision.machines if not result.by_part]


@pytest.mark.parametrize("rule", RULES)
def test_a_hundred_parts_in_runs_of_twenty_stop_the_machine_until_its_release(plant, rule):
    configure(plant, rule)
    make(plant, runs(100))
    decision = plant.evaluate()

    (whole,), (alert,) = wholes(decision), plant.alerts(kind="stop")
    assert (decision.outcome, decision.stopped, alert.part) == ("stop", ["M1"], None)
    assert whole.lower_limit > whole.threshold == 0.02
    assert alert.text.startswith("STOP M1\n") and "Leading reasons: burr" in alert.text
    assert {(line.state, line.alert) for line in status.status(plant.app).machines} == {("stop", alert.id)}

    make(plant, runs(1, GOOD, first=100))
    held = plant.evaluate()
    finished = held.finished_parts.count if held.finished_parts else 0
    assert [result.held for result in held.machines] == [True] * (101 - finished)
    assert len(plant.alerts(kind="stop")) == 1

    incidents.release(plant.app, alert.id, ENGINEER, "new tool")
    make(plant, runs(2, [0] * 19 + [1]))
    after = plant.evaluate()
    assert after.stopped == [] and status.permission(plant.app, "M1").may_run
    assert sum(result.inspected for result in after.machines) == 40
    assert replay.replay(plant.app).ok


@pytest.mark.parametrize("rule", RULES)
def test_a_healthy_machine_lists_only_its_parts(sqlite_plant, rule):
    configure(sqlite_plant, rule)
    make(sqlite_plant, runs(10, [1] + [0] * 49))
    assert [result.part for result in sqlite_plant.evaluate().machines] == [f"P{n}" for n in range(10)]


def test_the_evidence_is_judged_against_the_mean_of_its_thresholds(sqlite_plant):
    configure(sqlite_plant, rates=', P1 = "1%", Z = 0')
    make(sqlite_plant, [("P0", GOOD + BAD), ("Z", GOOD), *runs(9, first=1)])
    (whole,) = wholes(decision := sqlite_plant.evaluate())

    # The 11th defect is the 64th item that is not Z's, so its level is 1 / (64 * 1e8) = 1.6e-10. It is the
    # first to signal: P(Poisson(0.62) >= 11) is 7.4e-11, and before it P(Poisson(0.54) >= 10) is 3.6e-10.
    stretch = whole.stretch
    assert (stretch.defects, stretch.inspected) == (11, 41)
    assert whole.threshold == pytest.approx((21 * 0.02 + 20 * 0.01) / 41)
    assert whole.lower_limit == pytest.approx(chi2.ppf(1 / (64 * 1e8), 22) / 2 / 41)
    assert whole.containment.start == START + timedelta(seconds=23)
    account = explain.explain(sqlite_plant.app, decision.id).accounts[0]
    assert [(one.defects, one.inspected) for one in account.stretch] == [(11, 41)]
    assert [(one.defects, one.inspected) for one in account.window] == [(50, 220)]
    assert "judged together" in account.text


@pytest.mark.parametrize("rule", RULES)
def test_rows_with_no_part_are_listed_beside_the_whole_machine(sqlite_plant, rule):
    configure(sqlite_plant, rule)
    make(sqlite_plant, [("", GOOD), *runs(20)])
    decision = sqlite_plant.evaluate()

    assert [(m.by_part, m.state, m.inspected) for m in decision.machines if m.part is None] == [
        (False, "stop", 420),
        (True, "ok", 20),
    ]
    accounts = explain.explain(sqlite_plant.app, decision.id).accounts
    assert [own.window[0].inspected for own in accounts[:2]] == [420, 20]
    assert all(result.held for result in sqlite_plant.evaluate().machines)
    assert replay.replay(sqlite_plant.app).ok


@pytest.mark.parametrize("rule", RULES)
def test_the_defects_of_a_part_that_was_stopped_do_not_stop_the_whole(sqlite_plant, rule):
    configure(sqlite_plant, rule)
    make(sqlite_plant, [("A", GOOD), ("B", [1] * 40)])
    assert sqlite_plant.evaluate().stopped == ["M1 (part B)"]

    incidents.release(sqlite_plant.app, sqlite_plant.alerts(kind="stop")[0].id, ENGINEER, "new tool")
    make(sqlite_plant, [("A", [1]), ("B", [1])])
    assert sqlite_plant.evaluate().stopped == []


def test_the_stop_of_a_whole_machine_is_shown_with_all_its_parts(plant):
    configure(plant)
    make(plant, [*runs(5), ("", GOOD)])
    plant.evaluate()
    (alert,) = plant.alerts(kind="stop")

    held = list(incidents.parts(plant.app, alert.id))
    assert (len(held), {item.part for item in held}) == (117, {"P0", "P1", "P2", "P3", "P4", None})
    page = machine_history.history(plant.app, StreamKey("M1"), timedelta(hours=1))
    assert page.production.series.inspected.sum() == 120
    assert backtest.backtest(plant.app, plant.app.settings.monitors, history.RowFilter()).side_by_side()[0][
        3
    ] == [1]

    incidents.release(plant.app, alert.id, ENGINEER, "new tool")
    assert {line.reason for line in status.status(plant.app).machines} == {
        "Released, and not evaluated since."
    }


def test_a_backdated_release_does_not_bring_back_the_defects_of_a_part_released_before(sqlite_plant):
    configure(sqlite_plant)
    make(sqlite_plant, [("A", [1] * 40), ("C", GOOD), ("B", [1] * 40)])
    sqlite_plant.evaluate()
    stops = {alert.part: alert.id for alert in sqlite_plant.alerts(kind="stop")}
    sqlite_plant.clock.advance(seconds=5)
    incidents.release(sqlite_plant.app, stops["B"], ENGINEER, "new tool")
    incidents.release(sqlite_plant.app, stops["A"], ENGINEER, "new tool", START + timedelta(seconds=50))

    make(sqlite_plant, [("C", [1])])
    assert sqlite_plant.evaluate().stopped == []


@pytest.mark.parametrize("rule", RULES)
def test_history_stops_nothing(sqlite_plant, rule):
    configure(sqlite_plant, rule)
    make(sqlite_plant, runs(20), history=True)
    make(sqlite_plant, runs(2, [1], first=20))
    assert sqlite_plant.evaluate().stopped == []


def test_rows_from_before_a_part_was_watched_stop_nothing(sqlite_plant):
    sqlite_plant.configure("")
    make(sqlite_plant, [*runs(20), *runs(20, GOOD)])
    configure(sqlite_plant, more="window = 20")
    make(sqlite_plant, runs(2, [1]))
    assert sqlite_plant.evaluate().stopped == []


@pytest.mark.parametrize("rule", RULES)
def test_a_machine_that_is_added_to_a_monitor_is_judged_as_a_whole(sqlite_plant, rule):
    configure(sqlite_plant, rule, more='machines = "M2"')
    make(sqlite_plant, runs(20))
    sqlite_plant.evaluate()
    configure(sqlite_plant, rule)
    assert [alert.key.name for alert in sqlite_plant.alerts(kind="stop")] == ["M1"]


def test_the_late_first_half_of_a_burst_is_judged_in_its_place(plant):
    configure(plant, rates=', GOOD = "20%"')
    plant.clock.advance(seconds=40)
    make(plant, [*runs(2, first=2), ("GOOD", [0] * 3000)])
    assert plant.evaluate().stopped == []

    make(plant, runs(2), start=START)
    make(plant, [("GOOD", [1])])
    (whole,) = wholes(plant.evaluate())
    assert whole.stretch.start == START + timedelta(seconds=4)
    assert START + timedelta(seconds=40) < whole.stretch.end <= START + timedelta(seconds=80)


def test_voiding_the_good_items_between_two_bursts_stops_the_machine(plant):
    configure(plant)
    make(plant, runs(2))
    (good,) = make(plant, [("GOOD", [0] * 1500)]).imports
    make(plant, runs(2, first=2))
    assert plant.evaluate().stopped == []

    void.void_file(plant.app, str(good), ENGINEER, "another machine's file")
    assert plant.evaluate().stopped == ["M1"]
    assert replay.replay(plant.app).ok


def test_a_look_reads_the_whole_machine_only_for_a_new_defect_and_only_so_far(sqlite_plant, monkeypatch):
    configure(sqlite_plant, rates=', A = "10 ppm", B = "10 ppm"')
    make(sqlite_plant, [("A", [0] * 500), ("B", [0] * 500)])
    sqlite_plant.evaluate()
    read, latest = [], windows.latest
    monkeypatch.setattr(mixed_parts, "MOST_ROWS", 300)
    monkeypatch.setattr(windows, "latest", lambda *given: read.append(rows := latest(*given)) or rows)

    make(sqlite_plant, runs(2, GOOD))
    sqlite_plant.evaluate()
    assert read == []
    make(sqlite_plant, runs(1, [1]))
    sqlite_plant.evaluate()
    assert max(map(len, read)) == 301


def test_the_whole_machine_has_its_allowance(plant):
    configure(plant, more="allowance = { M1 = 60 }")
    make(plant, runs(12))  # 60 defects
    assert plant.evaluate().stopped == []
    make(plant, runs(12, first=12))

    (whole,), (alert,) = wholes(plant.evaluate()), plant.alerts(kind="stop")
    assert whole.stretch.defects > whole.stretch.set_aside == 60
    assert "Even with 60 defects set aside" in alert.text
    assert replay.replay(plant.app).ok


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("others", "stopped"), [(GOOD, {"X"}), (BAD, {"X", None})])
def test_a_parts_stop_takes_the_machine_with_it_only_if_the_others_signal_too(plant, rule, others, stopped):
    configure(plant, rule)
    make(plant, [*runs(20, others), ("X", [1] * 30)])
    plant.evaluate()

    assert {alert.part for alert in plant.alerts(kind="stop")} == stopped
    (run,) = backtest.backtest(plant.app, plant.app.settings.monitors, history.RowFilter(), 430).runs
    assert {stop.part for stop in run.stops} == stopped
    assert replay.replay(plant.app).ok


@pytest.mark.parametrize("rule", RULES)
def test_scrap_at_each_change_of_part_does_not_stop_the_whole_machine(plant, rule):
    configure(plant, rule, more='startup = { items = 2, after = "1h" }')
    make(plant, runs(50, [1, 1] + [0] * 18))
    assert {result.state for result in plant.evaluate().machines} == {"ok"}
    make(plant, runs(20, first=50))
    assert plant.evaluate().stopped == ["M1"]
