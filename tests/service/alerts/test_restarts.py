"""The restart time of a release: those that are refused, those warned of, and corrections."""

from datetime import timedelta

import pytest

from sqc.errors import StateError, UsageError
from sqc.model import Actor
from sqc.service.alerts import deliver, incidents
from sqc.service.audit import replay
from sqc.service.decisions import status
from sqc.service.setup import machines
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows
from tests.servers import WebhookServer

RULES = pytest.mark.parametrize("rule", ["sequential", "window"])
LOTS = "machine,inspected,defects\nM1,100,30\n"


def at(**after_start):
    return START + timedelta(**after_start)


def stop(plant, rule="sequential", more=""):
    """Thirty defects from 06:00:01 to 06:00:30, and then ten minutes pass."""
    plant.configure(LINE + f'rule = "{rule}"\n{more}')
    plant.make("M1", [1] * 30)
    plant.evaluate()
    plant.clock.advance(minutes=10)


def release(plant, restart=None, number=1):
    return incidents.release(plant.app, number, ENGINEER, "new punch", restart)


def correct(plant, restart):
    return incidents.correct_restart(plant.app, 1, Actor("lead"), "PM for AM", restart)


def held(plant):
    return sum(part.inspected for part in incidents.parts(plant.app, 1))


@RULES
def test_a_restart_before_the_end_of_the_evidence_is_refused_with_a_time_that_will_do(plant, rule):
    stop(plant, rule)
    for early in (at(days=-1), START, at(seconds=29)):
        with pytest.raises(UsageError, match="earliest restart is 2026-03-02 06:00:30 UTC"):
            release(plant, early)
    assert plant.alerts()[0].state == "open"
    assert release(plant, "2026-03-02 06:00:30").warning is None
    assert (plant.counts(), plant.alerts(), held(plant)) == ({"M1": (0, 0)}, [], 30)


@RULES
@pytest.mark.parametrize(
    ("file", "earliest", "items"),
    [
        (HEADER + item_rows("M1", [1] * 30, at(hours=-1)), at(hours=-1, seconds=30), 30),
        (HEADER + item_rows("M1", [1] * 30, at(hours=3)), START, 30),
        ("date," + LOTS.replace("M1", "2026-03-02,M1"), at(hours=-6, seconds=1), 100),
        (LOTS, START, 100),
    ],
    ids=["a late file", "stamped ahead", "only a date", "no time"],
)
def test_no_restart_that_is_accepted_lets_the_evidence_count_again(plant, rule, file, earliest, items):
    plant.configure(LINE + f'rule = "{rule}"')
    plant.ingest(file)
    plant.evaluate()
    plant.clock.advance(minutes=10)
    release(plant)
    with pytest.raises(UsageError, match=f"earliest restart is {earliest:%F %T}"):
        correct(plant, earliest - timedelta(seconds=1))
    for restart in (earliest, at(minutes=5), at(hours=1)):
        correct(plant, restart)
        assert (plant.counts(), plant.alerts(kind="stop"), held(plant)) == ({"M1": (0, 0)}, [], items)
    assert replay.replay(plant.app).ok


@RULES
def test_a_restart_in_the_future_is_warned_of_and_its_correction_has_the_rows_since_judged(plant, rule):
    with WebhookServer() as hook:
        stop(plant, rule, f'[[channels]]\nname = "andon"\nkinds = ["stop"]\nwebhook = "{hook.url}"')
        released = release(plant, "2026-03-02 18:10:30")
        assert "12 h in the future" in released.warning
        plant.make("M1", [1] * 20)
        assert (plant.counts(), held(plant)) == ({"M1": (0, 0)}, 50)

        corrected = correct(plant, "2026-03-02 06:10:30")
        assert status.status(plant.app).machines[0].counts_from is None
        assert (plant.counts(), held(plant)) == ({"M1": (20, 20)}, 30)
        deliver.drain_all(plant.app)
    assert [request.json["event"] for request in hook.requests] == [
        "opened",
        "released",
        "corrected",
        "opened",
    ]
    assert ["in the future" in request.json["text"] for request in hook.requests[1:3]] == [True, False]
    assert (corrected.state, corrected.changed_at, corrected.warning) == ("released", at(seconds=630), None)
    with pytest.raises(StateError, match="released at 2026-03-02 06:10:30 UTC, by engineer"):
        release(plant)
    with pytest.raises(StateError, match="has stopped the machine since"):
        correct(plant, at(minutes=11))
    assert replay.replay(plant.app).ok and plant.json("audit", "verify")["ok"]


def test_a_repair_that_came_before_the_file_can_be_the_restart_despite_a_stray_defect_after_it(plant):
    plant.make("M1", [1] * 30 + [0] * 150 + [1] + [0] * 19)
    plant.evaluate()
    release(plant, at(seconds=31))
    assert (plant.counts(), plant.alerts(), held(plant)) == ({"M1": (1, 170)}, [], 30)


def test_a_later_restart_puts_the_rows_in_between_on_the_hold_list(plant):
    stop(plant)
    release(plant)
    plant.make("M1", [0] * 20)
    assert plant.counts() == {"M1": (0, 20)}
    correct(plant, at(seconds=646))
    assert plant.counts() == {"M1": (0, 5)}
    assert [part.late for part in incidents.parts(plant.app, 1)] == [False] * 30 + [True] * 15
    assert replay.replay(plant.app).ok


def test_the_commands_warn_on_standard_error_and_record_the_correction(plant):
    stop(plant)
    why = ("--by", "lead", "--reason", "PM for AM")
    assert "not a released stop" in plant.sqc("alerts", "restart", 1, "--at", "now", *why, status=2).stderr
    soon = plant.json("alerts", "concede", 1, "--for", "12h", *why)["conceded_until"]
    assert "in the future" in plant.sqc("alerts", "release", 1, "--restart-at", soon, *why).stderr
    done = plant.sqc("alerts", "restart", 1, "--at", "2026-03-02 06:05", *why)
    assert (done.stderr, "Items count from 2026-03-02 06:05:00" in done.stdout) == ("", True)
    assert "corrected, restart at 2026-03-02T06:05:00+00:00: PM for AM" in plant.sqc("audit", "log").stdout


def test_a_renamed_machines_stop_and_parts_are_found_under_either_name(plant):
    stop(plant)
    machines.rename(plant.app, "M1", "Press 1", ENGINEER, "new labels")
    plant.make("Press 1", [0] * 5)
    for name, found in {"m1": [1], "Press 1": [1], "M2": []}.items():
        assert [alert["id"] for alert in plant.json("alerts", "list", "--machine", name)] == found
    assert held(plant) == 35
    plant.clock.advance(seconds=1)
    release(plant)
    machines.retire(plant.app, "Press 1", ENGINEER, "sold")
    assert held(plant) == 35
