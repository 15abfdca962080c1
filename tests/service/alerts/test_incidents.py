import csv
import io
from datetime import timedelta

import pytest

from sqc.errors import StateError, UsageError
from sqc.service.alerts import incidents, lifecycle
from sqc.service.decisions import status
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows

BURST = [0] * 50 + [1] * 30


def stop(plant):
    plant.make("M1", BURST)
    plant.evaluate()
    (alert,) = plant.alerts(kind="stop")
    return alert


def release(plant, alert, **how):
    plant.clock.advance(seconds=1)
    return incidents.release(plant.app, alert.id, ENGINEER, "changed the tool", **how)


def state(plant):
    return plant.evaluate().machines[0].state


@pytest.mark.parametrize(
    "settings",
    [
        LINE.replace("2%", "90%"),
        LINE + 'machines = ["M2"]',
        LINE + 'window = "1s"',
        LINE.replace('"2%"', '{ default = "2%" }'),
    ],
    ids=["a looser standard", "another machine", "an empty window", "by part"],
)
def test_a_stop_outlasts_any_change_of_settings(plant, settings):
    alert = stop(plant)
    plant.clock.advance(days=3)
    plant.configure(settings)
    decision = plant.evaluate()

    assert (decision.outcome, decision.machines[0].machine, decision.machines[0].state) == (
        "stop",
        "M1",
        "stop",
    )
    assert [a.id for a in plant.alerts()] == [alert.id]
    assert not status.permission(plant.app, "m1").may_run


def test_a_stop_outlasts_its_monitor(plant):
    alert = stop(plant)
    plant.configure(LINE.replace("line", "other"))
    lifecycle.take_due_steps(plant.app)
    assert not status.permission(plant.app, "M1").may_run
    release(plant, alert)
    assert status.permission(plant.app, "M1").may_run


def test_a_concession_lets_the_machine_run_and_then_the_stop_is_back(plant):
    alert = stop(plant)
    with pytest.raises(UsageError, match="future"):
        incidents.concede(plant.app, alert.id, ENGINEER, plant.clock.now)
    incidents.concede(plant.app, alert.id, ENGINEER, plant.clock.now + timedelta(hours=2), "sorting by hand")
    allowed = status.permission(plant.app, "M1")
    assert (allowed.state, allowed.may_run, state(plant)) == ("stop", True, "stop")

    plant.clock.advance(hours=2)
    assert not status.permission(plant.app, "M1").may_run
    lifecycle.take_due_steps(plant.app)
    lifecycle.take_due_steps(plant.app)
    assert [step.event for step in incidents.show(plant.app, alert.id).steps] == [
        "opened",
        "conceded",
        "reopened",
    ]


def test_a_release_needs_a_name_and_a_reason_and_happens_once(sqlite_plant):
    alert = stop(sqlite_plant)
    with pytest.raises(UsageError, match="reason"):
        incidents.release(sqlite_plant.app, alert.id, ENGINEER, " \n")
    release(sqlite_plant, alert)
    with pytest.raises(StateError, match=r"released at .* by engineer"):
        release(sqlite_plant, alert)


@pytest.mark.parametrize("rule", ["sequential", "window"])
def test_late_rows_from_before_the_release_join_the_parts_and_stop_nothing(plant, rule):
    plant.configure(LINE + f'rule = "{rule}"')
    alert = stop(plant)
    made = plant.clock.now
    plant.clock.advance(minutes=10)
    release(plant, alert)
    plant.ingest(HEADER + item_rows("M1", [1] * 20, made + timedelta(seconds=1)))
    plant.make("M1", [0] * 7)

    (machine,) = plant.evaluate().machines
    assert (machine.state, machine.defects, machine.inspected) == ("ok", 0, 7)
    parts = list(incidents.parts(plant.app, alert.id))
    assert [part.late for part in parts] == [False] * (30 if rule == "sequential" else 80) + [True] * 20


def test_items_since_an_earlier_restart_count_although_they_came_before_the_release(plant):
    alert = stop(plant)
    restart = plant.clock.now + timedelta(seconds=1)
    plant.make("M1", [0] * 10 + [1] * 10)
    plant.evaluate()
    release(plant, alert, restart_at=restart)

    (machine,) = plant.evaluate().machines
    assert (machine.signal, machine.defects, machine.inspected) == (True, 10, 20)
    assert len(list(incidents.parts(plant.app, alert.id))) == 30


def test_rows_stamped_ahead_by_a_fast_clock_do_not_outlive_the_release(plant):
    plant.ingest(HEADER + item_rows("M1", BURST, START + timedelta(hours=1)))
    plant.evaluate()
    release(plant, plant.alerts()[0])
    assert state(plant) == "no_data"


@pytest.mark.parametrize("day", ["2026-03-02,", ""], ids=["only dates", "no times"])
def test_without_times_of_day_the_rest_of_the_day_is_judged_by_arrival(plant, day):
    plant.configure('timezone = "America/New_York"\n' + LINE)
    header = ("date," if day else "") + "machine,inspected,defects\n"
    plant.ingest(f"{header}{day}M1,100,30\n")
    plant.evaluate()
    release(plant, plant.alerts()[0])
    plant.ingest(f"{header}{day}M1,100,1\n" + ("2026-03-01,M1,100,50\n" if day else ""))
    assert plant.counts() == {"M1": (1, 100)} and not plant.alerts()
    plant.ingest(f"{header}{day}M1,100,31\n")
    assert state(plant) == "stop"


def test_status_counts_down_to_proof_of_the_repair(plant):
    release(plant, stop(plant))
    needed = []
    for clean in (0, 100, 49):
        if clean:
            plant.make("M1", [0] * clean)
        proof = status.status(plant.app).machines[0].proof
        needed.append(proof.clean_items_needed)
    assert needed == [149, 49, 0]
    assert proof.upper_limit == pytest.approx(1 - 0.05 ** (1 / 149))


def test_the_alert_and_the_parts_say_what_to_hold_and_why(sqlite_plant):
    plant = sqlite_plant.configure(
        '[[sources]]\nname = "cell"\ncolumns = { id = "no", serial = "sn" }\n' + LINE
    )
    reasons = [""] * 50 + ["=burr"] * 20 + ["crack"] * 10
    rows = zip(reasons, item_rows("M1", BURST, START - timedelta(hours=1)).splitlines(True), strict=True)
    text = "".join(f"{n},S{n},L{n // 60},{reason},{row}" for n, (reason, row) in enumerate(rows))
    good = item_rows("M2", [0] * 80, START - timedelta(hours=1)).splitlines(True)
    plant.ingest(
        "no,sn,lot,reason," + HEADER + text + "".join(f"{n},S{n},,,{row}" for n, row in enumerate(good))
    )
    plant.evaluate()
    (alert,) = plant.alerts()

    assert alert.title == "STOP M1"
    for words in (
        "since 2026-03-02 05:00:49",
        "=burr (20), crack (10)",
        "Worse than its peers: M2",
        "threshold of 2%",
    ):
        assert words in alert.text
    parts = list(csv.DictReader(io.StringIO(plant.sqc("alerts", "parts", alert.id).stdout)))
    assert len(parts) == 30
    assert [parts[0][key] for key in ("id", "serial", "lot", "time", "reason", "line")] == [
        "50", "S50", "L0", "2026-03-02T05:00:50+00:00", "'=burr", "52",
    ]  # fmt: skip


def test_silence_raises_one_stale_alert_that_ends_when_data_return(plant):
    plant.configure(LINE + 'stale_after = "1h"\nmachines = ["M*", "Press 9"]')
    plant.make("M1", [0] * 10)
    assert [m.state for m in plant.evaluate().machines] == ["ok", "no_data"] and not plant.alerts()
    plant.clock.advance(minutes=61)
    assert status.permission(plant.app, "M1").state == "stale"
    assert [plant.evaluate().outcome for _ in range(2)] == ["no_data", "no_data"]
    assert [(a.kind, a.machine) for a in plant.alerts()] == [("stale", "M1"), ("stale", "Press 9")]

    plant.make("M1", [0])
    plant.evaluate()
    assert [a.state for a in plant.alerts(finished=True)] == ["ended", "open"]


def test_without_stale_after_old_data_is_shown_as_stale_but_raises_nothing(sqlite_plant):
    sqlite_plant.make("M1", [0] * 10)
    sqlite_plant.clock.advance(hours=25)
    assert state(sqlite_plant) == "stale" and not sqlite_plant.alerts()


def test_a_monitor_that_never_hears_of_any_machine_raises_a_stale_alert(sqlite_plant):
    plant = sqlite_plant.configure(LINE + 'stale_after = "1h"')
    assert plant.evaluate().outcome == "no_data" and not plant.alerts()
    plant.clock.advance(hours=2)
    plant.evaluate()
    assert [a.kind for a in plant.alerts()] == ["stale"]


def test_nights_and_weekends_stay_quiet(sqlite_plant):
    plant = sqlite_plant.configure(LINE + 'stale_after = "2h"\nworking_hours = "mon-fri 06:00-22:00"')
    plant.clock.now = START + timedelta(days=4, hours=15)  # Friday, 21:00
    plant.make("M1", [0])
    plant.clock.now = START + timedelta(days=7, minutes=59)
    assert state(plant) == "ok"
    plant.clock.advance(minutes=2)
    assert state(plant) == "stale" and plant.alerts()


def test_a_stopped_machine_is_expected_to_be_silent(sqlite_plant):
    plant = sqlite_plant.configure(LINE + 'stale_after = "1h"')
    alert = stop(plant)
    plant.clock.advance(hours=5)
    plant.evaluate()
    release(plant, alert)
    plant.evaluate()
    assert not plant.alerts()
    plant.clock.advance(hours=2)
    plant.evaluate()
    assert [a.kind for a in plant.alerts()] == ["stale"]


def test_an_evaluation_that_fails_raises_an_alert_and_its_rows_are_judged_later(plant, monkeypatch):
    plant.make("M1", BURST)
    with monkeypatch.context() as patch:
        patch.setattr("sqc.monitoring.rules.of", lambda _: 1 / 0)
        for _ in range(2):
            assert "ZeroDivisionError" in plant.sqc("evaluate", status=1).stderr
    assert [(a.kind, a.monitor) for a in plant.alerts()] == [("system", "line")]
    plant.evaluate()
    assert [a.kind for a in plant.alerts()] == ["stop"]


def test_twenty_machines_a_little_high_give_a_warning_and_no_stop(plant):
    for number in range(20):
        plant.ingest(HEADER + item_rows(f"M{number}", [index % 29 == 0 for index in range(200)], START))
    decision = plant.evaluate()

    assert {(m.defects, m.inspected, m.state) for m in decision.machines} == {(7, 200, "ok")}
    assert (decision.outcome, decision.pairs_tested, len(decision.comparisons)) == ("warning", 190, 66)
    assert [a.kind for a in plant.alerts()] == ["warning"]
    assert "failing together" in plant.alerts()[0].text


BY_PART = LINE.replace('"2%"', '{ default = "2%", "Hard" = "20%" }') + 'stale_after = "1h"\n'


def make_part(plant, machine, part, results):
    rows = item_rows(machine, results, plant.clock.now).splitlines(True)
    plant.clock.advance(seconds=len(results))
    plant.ingest("part," + HEADER + "".join(f"{part},{row}" for row in rows))


def test_a_changeover_to_a_harder_part_does_not_look_like_a_bad_machine(plant):
    plant.configure(BY_PART)
    for machine in ("M1", "M2"):
        make_part(plant, machine, "easy", [0] * 200)
    plant.clock.advance(hours=5)
    make_part(plant, "M1", "HARD", [1, 0, 0, 0, 0, 0] * 50)
    decision = plant.evaluate()

    assert [(m.machine, m.part, m.threshold, m.state) for m in decision.machines] == [
        ("M1", "easy", 0.02, "ok"), ("M1", "HARD", 0.2, "ok"), ("M2", "easy", 0.02, "stale"),
    ]  # fmt: skip
    assert [(c.a, c.b, c.part, c.x) for c in decision.comparisons] == [("M1", "M2", "easy", 0)]
    assert [(a.kind, a.machine, a.part) for a in plant.alerts()] == [("stale", "M2", None)]


def test_each_part_is_stopped_and_released_on_its_own(plant):
    plant.configure(BY_PART)
    for part in ("", "A", "B"):
        make_part(plant, "M1", part, BURST if part != "B" else [0] * 40)
    assert [(m.part, m.state) for m in plant.evaluate().machines] == [
        (None, "stop"),
        ("A", "stop"),
        ("B", "ok"),
    ]
    blank, first = plant.alerts()
    release(plant, blank)
    assert [(m.part, m.state, m.inspected) for m in plant.evaluate().machines] == [
        (None, "no_data", 0), ("A", "stop", 80), ("B", "ok", 40),
    ]  # fmt: skip
    assert {part.part for part in incidents.parts(plant.app, first.id)} == {"A"}
