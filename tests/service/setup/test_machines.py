"""Renaming, retiring and pausing machines."""

import pytest

from sqc.errors import StateError
from sqc.service.alerts import incidents
from sqc.service.audit import records, replay
from sqc.service.decisions import status
from sqc.service.setup import machines
from tests.plant import ENGINEER, LINE
from tests.reports.reading import Page, as_json
from tests.service.decisions.stories import GOOD, HALF, look, send

WHO = ["--by", "planner", "--reason", "new cell"]
WATCHFUL = LINE + 'stale_after = "1h"\n'


def states(plant):
    return {line.machine: line.state for line in status.status(plant.app).machines}


def test_a_stop_follows_its_machine_to_a_new_name_and_the_old_name_is_gone(plant):
    plant.configure(WATCHFUL + 'machines = ["M1"]')
    send(plant, HALF)
    plant.evaluate()
    send(plant, GOOD, machine="Press 1")
    machines.rename(plant.app, "m1", "Press 1", ENGINEER, "the export changed")

    for _ in range(2):  # before and after the next evaluation
        assert states(plant) == {"Press 1": "stop"}
        assert not status.permission(plant.app, "Press 1").may_run
        assert not status.permission(plant.app, "M1").may_run
        (result,) = plant.evaluate().machines
    assert (result.machine, result.inspected, len(plant.alerts(kind="stop"))) == ("Press 1", 400, 1)
    assert len(list(incidents.parts(plant.app, 1))) == 400

    incidents.release(plant.app, 1, ENGINEER, "repaired")
    plant.clock.advance(hours=3)
    send(plant, GOOD, machine="Press 1")
    plant.evaluate()
    assert states(plant) == {"Press 1": "ok"} and plant.alerts() == []
    assert replay.replay(plant.app).mismatches == [] and records.verify(plant.app).ok


def test_a_rename_has_the_rows_judged_that_came_under_the_unwatched_name(plant):
    plant.configure(LINE + 'machines = "Press *"')
    send(plant, GOOD, machine="Press 1")
    send(plant, HALF, machine="Press-1")
    assert look(plant, "Press-1") == ("not_judged", ["blind"])
    machines.rename(plant.app, "Press 1", "Press-1", ENGINEER, "the export changed")
    assert look(plant, "Press-1") == ("stop", ["stop"])


def test_names_can_be_changed_back_but_not_taken_from_another_machine(plant):
    for name in ("A", "B"):
        send(plant, GOOD, machine=name)
    machines.rename(plant.app, "A", "C", ENGINEER, "moved")
    with pytest.raises(StateError, match="former name of C"):
        machines.rename(plant.app, "B", "A", ENGINEER, "moved")
    assert machines.rename(plant.app, "C", "A", ENGINEER, "moved back").machine == "A"
    assert plant.counts() == {"A": (1, 200), "B": (1, 200)}


def test_a_retired_machine_leaves_the_board_and_comes_back_with_new_rows(plant):
    plant.configure(WATCHFUL + 'machines = ["M1", "M2"]')
    send(plant, GOOD)
    plant.clock.advance(hours=2)
    send(plant, GOOD, machine="M2")
    assert look(plant) == ("stale", ["stale"])

    machines.retire(plant.app, "M1", ENGINEER, "sold")
    assert states(plant) == {"M2": "ok"}
    assert plant.evaluate().outcome == "ok" and plant.alerts() == []
    send(plant, HALF)
    assert look(plant) == ("stop", ["stop"])
    with pytest.raises(StateError, match="Release that first"):
        machines.retire(plant.app, "M1", ENGINEER, "sold")
    assert replay.replay(plant.app).mismatches == []


def test_a_paused_machine_may_be_silent_and_has_time_to_start_again(plant):
    send(plant.configure(WATCHFUL), GOOD)
    machines.pause(plant.app, "M1", "8h", ENGINEER, "new mould")
    for minutes, expected in ((300, ("paused", [])), (210, ("stale", [])), (60, ("stale", ["stale"]))):
        plant.clock.advance(minutes=minutes)
        assert look(plant) == expected
    assert replay.replay(plant.app).mismatches == []


def test_a_paused_machines_rows_are_still_judged(plant):
    send(plant, GOOD)
    machines.pause(plant.app, "M1", "8h", ENGINEER, "new mould")
    send(plant, HALF)
    assert look(plant) == ("stop", ["stop"])


def test_the_commands_record_who_and_why(sqlite_plant):
    plant = sqlite_plant
    send(plant, GOOD)
    plant.sqc("machines", "rename", "M1", "Press 1", *WHO)
    assert plant.json("machines", "pause", "Press 1", "--for", "2h", *WHO)["state"] == "paused"
    assert plant.json("machines", "resume", "M1", *WHO)["paused_until"] is None
    plant.sqc("machines", "retire", "Press 1", *WHO)

    (listed,) = plant.json("machines", "list")
    assert (listed["machine"], listed["former_names"], listed["retired"]) == ("Press 1", ["M1"], True)
    assert "machine M1 renamed to Press 1: new cell" in plant.sqc("audit", "log", "--kind", "machine").stdout
    assert {entry["by"] for entry in plant.json("audit", "log", "--kind", "machine")} == {"planner"}
    assert 'Did you mean "Press 1"?' in plant.sqc("machines", "retire", "Pres 1", *WHO, status=2).stderr
    assert "--for" in plant.sqc("machines", "pause", "Press 1", *WHO, status=2).stderr


@pytest.mark.parametrize("name", ["M1", "Press 1"])
def test_a_report_on_a_renamed_machine_covers_both_its_names(sqlite_plant, name):
    plant = sqlite_plant
    send(plant, HALF)
    plant.evaluate()
    machines.rename(plant.app, "M1", "Press 1", ENGINEER, "the export changed")
    plant.evaluate()

    report = as_json(plant, machine=name)
    assert [decision["machines"][0]["machine"] for decision in report["decisions"]] == ["M1", "Press 1"]
    assert [incident["alert"]["kind"] for incident in report["incidents"]] == ["stop"]
    assert "Press 1" in Page(plant, machine=name).text
