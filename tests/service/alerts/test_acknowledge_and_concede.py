from datetime import timedelta

import pytest

from sqc.errors import StateError, UsageError
from sqc.model import Actor
from sqc.service.alerts import deliver, incidents, lifecycle
from sqc.service.decisions import status
from tests.plant import ENGINEER, LINE
from tests.servers import WebhookServer


def stop(plant, settings=""):
    plant.configure(LINE + settings).make("M1", [1] * 30)
    plant.evaluate()


def test_each_acknowledgement_is_kept_but_a_double_click_counts_once(plant):
    stop(plant)
    said = [("a", "seen"), ("b", "seen"), ("b", "tool is on its way"), ("c", None)]
    for name, note in said:
        for _ in range(2):
            incidents.acknowledge(plant.app, 1, Actor(name), note)
    assert [(step.by, step.reason) for step in incidents.show(plant.app, 1).steps[1:]] == said


def test_an_acknowledgement_during_a_concession_is_kept_and_the_concession_runs_its_time(plant):
    stop(plant)
    conceded = incidents.concede(plant.app, 1, ENGINEER, "2h")
    plant.clock.advance(hours=1)
    assert incidents.acknowledge(plant.app, 1, Actor("lead"), "sorting") == conceded
    plant.clock.advance(hours=1)
    lifecycle.take_due_steps(plant.app)
    steps = incidents.show(plant.app, 1).steps[2:]
    assert [(step.event, step.reason) for step in steps] == [("acknowledged", "sorting"), ("reopened", None)]


def test_a_monitors_limit_holds_for_concessions_that_run_into_one_another(plant):
    stop(plant, 'longest_concession = "8h"')
    with pytest.raises(UsageError, match="8 h at most"):
        incidents.concede(plant.app, 1, ENGINEER, "520w", "sorting")
    with pytest.raises(UsageError, match="needs a reason"):
        incidents.concede(plant.app, 1, ENGINEER, "1h", " ")
    for length in ("4h", "4h", "2h"):
        incidents.concede(plant.app, 1, ENGINEER, length, "sorting")
        plant.clock.advance(hours=3 if length == "4h" else 1)
        with pytest.raises(UsageError, match="until 2026-03-02 14:00:30"):
            incidents.concede(plant.app, 1, ENGINEER, "6h", "sorting")
    plant.clock.advance(hours=1)  # the stop is back
    again = incidents.concede(plant.app, 1, ENGINEER, "8h", "sorting")
    assert again.conceded_until == plant.clock.now + timedelta(hours=8)


def test_a_revoked_concession_brings_the_stop_back_and_tells_the_channels(plant):
    with WebhookServer() as hook:
        stop(plant, f'[[channels]]\nname = "andon"\nwebhook = "{hook.url}"')
        with pytest.raises(StateError, match="no concession"):
            incidents.revoke(plant.app, 1, ENGINEER)
        plant.sqc("alerts", "concede", 1, "--by", "engineer", "--for", "520w")
        revoked = plant.json("alerts", "revoke", 1, "--by", "lead", "--reason", "sorting missed some")
        deliver.drain_all(plant.app)
    assert (revoked["state"], revoked["conceded_until"]) == ("open", None)
    assert not status.permission(plant.app, "M1").may_run
    assert hook.requests[-1].json["text"].splitlines()[:2] == [
        "STOP M1 (lead has revoked the concession)",
        "Reason: sorting missed some",
    ]
