"""A monitor with `by`: each label value is a stream of its own."""

from datetime import timedelta

import pytest

from sqc.model import StreamKey, labelling
from sqc.service.alerts import incidents
from sqc.service.audit import replay
from sqc.service.decisions import explain, status
from tests.plant import ENGINEER, START, Plant

RULES = pytest.mark.parametrize(
    "rule", ['rule = "sequential"', 'rule = "window"\nwindow = 50'], ids=["sequential", "window"]
)


def configure(plant, more="", labels='"Cavity"', by='"cavity"', standard='"2%"'):
    plant.configure(
        f'[[sources]]\nlabels = [{labels}]\n[[monitors]]\nname = "line"\nstandard = {standard}\n'
        f"by = [{by}]\n{more}\n"
    )
    plant.app.record_settings(ENGINEER)
    return plant


def mould(plant, shots, bad=(), cavities="12345678", machine="M1", start=None, part="A"):
    """A shot each second. Every second item of the `bad` cavities is defective."""
    begin = start or plant.clock.now
    lines = [
        f'{machine},{(begin + timedelta(seconds=shot + 1)).isoformat()},{part},early,"{cavity}",'
        f"{'NOK' if cavity in bad and shot % 2 else 'OK'}\n"
        for shot in range(shots)
        for cavity in cavities
    ]
    plant.clock.advance(seconds=shots + 1)
    assert plant.ingest("machine,time,part,shift,cavity,result\n" + "".join(lines)).added == len(lines)


def states(decision):
    return {result.labels.get("cavity"): result.state for result in decision.machines}


def assert_replays(plant):
    assert replay.replay(plant.app).mismatches == []
    assert plant.json("audit", "verify")["ok"]


@RULES
def test_one_bad_cavity_is_stopped_held_released_and_proved_by_itself(plant, rule):
    configure(plant, rule)
    mould(plant, 30)
    assert states(plant.evaluate()) == dict.fromkeys("12345678", "ok")
    mould(plant, 20, bad="3")
    decision = plant.evaluate()

    assert states(decision) == dict.fromkeys("12345678", "ok") | {"3": "stop"}
    (stop,) = plant.alerts(kind="stop")
    assert (stop.labels, stop.title) == ({"cavity": "3"}, "STOP M1 (cavity 3)")
    assert "Hold parts with cavity 3 made since" in stop.text
    assert not status.permission(plant.app, "m1").may_run
    held = list(incidents.parts(plant.app, stop.id))
    assert {item.labels["Cavity"] for item in held} == {"3"}
    assert sum(item.defects for item in held) == 10
    account = next(a for a in explain.explain(plant.app, decision.id).accounts if a.labels == stop.labels)
    assert sum(origin.inspected for origin in account.window) == 50

    incidents.release(plant.app, stop.id, ENGINEER, "insert changed")
    assert states(plant.evaluate())["3"] == "no_data"
    assert status.permission(plant.app, "M1").state == "ok"
    mould(plant, 10)
    after = plant.evaluate()
    assert after.outcome == "ok"
    counts = {result.labels["cavity"]: result.inspected for result in after.machines}
    assert (counts["3"], counts["4"]) == (10, 50 if "window" in rule else 60)
    proofs = {m.labels["cavity"]: m.proof.inspected for m in status.status(plant.app).machines if m.proof}
    assert proofs == {"3": 10}
    assert_replays(plant)


def test_a_second_cavity_stops_while_the_first_is_held_and_both_outlast_a_rename(sqlite_plant):
    plant = configure(sqlite_plant)
    mould(plant, 20, bad="3")
    plant.evaluate()
    plant.sqc("machines", "rename", "M1", "Press", "--by", "planner", "--reason", "new export")
    mould(plant, 20, bad="35", machine="Press")

    assert plant.evaluate().stopped == ["Press (cavity 3)", "Press (cavity 5)"]
    first, second = plant.alerts(kind="stop")
    assert sum(item.defects for item in incidents.parts(plant.app, first.id)) == 20
    incidents.release(plant.app, first.id, ENGINEER, "mended")
    assert plant.evaluate().stopped == ["Press (cavity 5)"]
    assert not status.permission(plant.app, "M1").may_run
    assert plant.json("alerts", "show", second.id)["labels"] == {"cavity": "5"}
    assert_replays(plant)


@RULES
def test_rows_with_no_value_are_a_stream_too(plant, rule):
    configure(plant, rule)
    mould(plant, 20, bad=[""], cavities=["A'%", "Ö", ""])
    decision = plant.evaluate()

    assert states(decision) == {"A'%": "ok", "Ö": "ok", "": "stop"}
    (stop,) = plant.alerts(kind="stop")
    assert stop.title == "STOP M1 (no cavity)"
    held = list(incidents.parts(plant.app, stop.id))
    assert (sum(item.defects for item in held), [item for item in held if item.labels]) == (10, [])


def test_a_cavity_that_is_blocked_off_after_its_stop_leaves_the_machine_ok(sqlite_plant):
    plant = configure(sqlite_plant, 'stale_after = "1h"')
    mould(plant, 20, bad="3")
    plant.evaluate()
    incidents.release(plant.app, plant.alerts(kind="stop")[0].id, ENGINEER, "blocked off")
    plant.clock.advance(hours=3)
    mould(plant, 20, cavities="12")

    assert states(plant.evaluate()) == {"1": "ok", "2": "ok"}
    assert {line.state for line in status.status(plant.app).machines} == {"ok"}
    assert plant.alerts() == []


def test_late_rows_of_a_released_cavity_are_counted_as_unjudged_and_those_of_others_are_judged(sqlite_plant):
    plant = configure(sqlite_plant)
    earlier = plant.clock.now - timedelta(hours=1)
    mould(plant, 20, bad="3")
    plant.evaluate()
    incidents.release(plant.app, plant.alerts(kind="stop")[0].id, ENGINEER, "mended")
    mould(plant, 20, bad="36", start=earlier)
    decision = plant.evaluate()

    assert decision.stopped == ["M1 (cavity 6)"]
    left_out = [(u.cause, u.inspected, u.defects) for result in decision.machines for u in result.unjudged]
    assert left_out == [("before_restart", 20, 10)]


def test_a_backdated_restart_has_the_cavitys_stored_rows_judged(sqlite_plant):
    plant = configure(sqlite_plant)
    mould(plant, 20, bad="3")
    plant.evaluate()
    restart = plant.clock.now
    mould(plant, 20, bad="3")
    plant.evaluate()
    incidents.release(plant.app, plant.alerts(kind="stop")[0].id, ENGINEER, "mended", restart)

    assert [result.key for result in plant.evaluate().new_stops] == [
        StreamKey.of("M1", None, {"cavity": "3"})
    ]


@RULES
@pytest.mark.parametrize("standard", ['"2%"', "0"])
def test_a_label_with_a_value_for_each_item_hides_no_fault_and_opens_one_stop(sqlite_plant, rule, standard):
    plant = configure(sqlite_plant, rule, standard=standard)
    mould(plant, 1, cavities=[f"s{n}" for n in range(600)])
    assert len(plant.evaluate().machines) <= labelling.MOST_SHOWN
    lines = [f"M1,{plant.clock.now.isoformat()},t{n},{'OK' if n % 2 else 'NOK'}\n" for n in range(100)]
    plant.ingest("machine,time,cavity,result\n" + "".join(lines))
    decision = plant.evaluate()

    (stop,) = plant.alerts(kind="stop")
    assert (stop.title, stop.labels) == ("STOP M1", {})
    assert len(plant.evaluate().machines) <= labelling.MOST_SHOWN + 1
    assert len(plant.alerts(kind="stop")) == 1
    assert "M1 was stopped" in explain.explain(plant.app, decision.id).accounts[0].text
    assert_replays(plant)


def test_bad_values_among_hundreds_are_found(plant):
    configure(plant)
    mould(plant, 14, bad=["s7", ""], cavities=[f"s{n}" for n in range(250)] + [""])

    assert plant.evaluate().stopped == ["M1 (no cavity)", "M1 (cavity s7)"]
    assert [len(list(incidents.parts(plant.app, stop.id))) for stop in plant.alerts(kind="stop")] == [13, 13]


def test_several_labels_work_with_a_standard_by_part(sqlite_plant):
    plant = configure(
        sqlite_plant, "", '"cavity", "shift"', '"cavity", "shift"', '{ default = "2%", B = "60%" }'
    )
    mould(plant, 20, bad="2", cavities="12", part="B")
    mould(plant, 20, bad="1", cavities="12", part="A")

    assert plant.evaluate().stopped == ["M1 (part A, cavity 1, shift early)"]


def test_a_label_that_no_row_has_is_not_green_and_filling_it_in_changes_no_past_decision(plant):
    configure(plant, labels="")
    mould(plant, 20, bad="3")
    before = plant.evaluate()
    assert (before.outcome, before.machines[0].unjudged[0].cause) == ("not_judged", "no_label")

    configure(plant)
    plant.sqc("imports", "fill", "--by", "engineer", "--reason", "cavities")
    assert plant.evaluate().stopped == ["M1 (cavity 3)"]
    assert_replays(plant)


def test_filling_in_labels_neither_empties_a_hold_list_nor_brings_a_released_stop_back(sqlite_plant):
    plant = configure(sqlite_plant, labels="")
    mould(plant, 20, bad="12", cavities="12")
    plant.evaluate()
    (stop,) = plant.alerts(kind="stop")
    held = len(list(incidents.parts(plant.app, stop.id)))
    incidents.release(plant.app, stop.id, ENGINEER, "mended")
    configure(plant).sqc("imports", "fill", "--by", "engineer", "--reason", "cavities")

    assert plant.evaluate().stopped == []
    assert len(list(incidents.parts(plant.app, stop.id))) == held == 38


def test_a_stop_holds_when_by_is_added_or_removed(sqlite_plant):
    plant = configure(sqlite_plant)
    mould(plant, 20, bad="3")
    plant.evaluate()
    assert configure(plant, by="").evaluate().stopped == ["M1"]
    incidents.release(plant.app, plant.alerts(kind="stop")[0].id, ENGINEER, "mended")
    mould(plant, 20, bad="12345678")
    plant.evaluate()

    assert set(states(configure(plant).evaluate()).values()) == {"stop"}
    assert len(plant.alerts(kind="stop")) == 1


def test_a_near_miss_of_a_kept_label_is_refused(sqlite_plant):
    sqlite_plant.configure(
        '[[sources]]\nlabels = ["cavity"]\n[[monitors]]\nname = "m"\nstandard = "2%"\nby = ["cavty"]'
    )
    assert 'Did you mean "cavity"?' in sqlite_plant.sqc("status", status=2).output


@RULES
@pytest.mark.parametrize("case", ["history", "voided", "released", "start-up", "per unit"])
def test_a_machine_with_no_row_to_judge_is_evaluated_as_without_by(tmp_path, rule, case):
    rows = "".join(f"M1,{START.isoformat()},{n % 8},{'NOK' if n < 8 else 'OK'}\n" for n in range(16))
    outcomes = []
    for by in ('"cavity"', ""):
        (folder := tmp_path / str(len(by))).mkdir()
        more = rule + '\nstartup = { items = 16, after = "5m" }' * (case == "start-up")
        plant = configure(
            Plant(folder), more, by=by, standard='"1 per unit"' if case == "per unit" else '"1%"'
        )
        plant.ingest("machine,time,cavity,result\n" + rows, "a.csv", history=case == "history")
        plant.clock.advance(minutes=1)
        plant.evaluate()
        if case == "voided":
            plant.sqc("void", "a.csv", "--by", "engineer", "--reason", "test shots")
        for stop in plant.alerts(kind="stop"):
            incidents.release(plant.app, stop.id, ENGINEER, "repaired")
        outcomes.append(plant.evaluate().outcome)
        assert_replays(plant)
        plant.close()
    assert outcomes[0] == outcomes[1]
