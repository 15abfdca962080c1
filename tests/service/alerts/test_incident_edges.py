"""Incidents where concessions, history, untimed rows and warnings meet."""

from datetime import timedelta

import pytest

from sqc.service.alerts import deliver, incidents, lifecycle
from sqc.service.audit import replay
from sqc.service.decisions import explain, status
from tests.plant import ENGINEER, LINE, START
from tests.servers import WebhookServer


@pytest.fixture
def hook():
    with WebhookServer() as server:
        yield server


def channel(hook, keys=""):
    return f'[[channels]]\nname = "andon"\nwebhook = "{hook.url}"\n{keys}\n'


def heard(plant, hook):
    deliver.drain_all(plant.app)
    return [request.json for request in hook.requests]


def conceded(plant, **length):
    plant.make("M1", [1] * 30)
    plant.evaluate()
    incidents.concede(plant.app, 1, ENGINEER, plant.clock.now + timedelta(**length))


def test_a_machine_that_runs_by_concession_is_expected_to_send_data(plant):
    plant.configure(LINE + 'stale_after = "1h"')
    conceded(plant, hours=8)
    kinds = []
    for minutes in (59, 2):
        plant.clock.advance(minutes=minutes)
        plant.evaluate()
        kinds.append([alert.kind for alert in plant.alerts()])
    assert kinds == [["stop"], ["stop", "stale"]]


def test_the_end_of_a_concession_is_sent_although_someone_acknowledged_first(sqlite_plant, hook):
    plant = sqlite_plant.configure(LINE + channel(hook))
    conceded(plant, hours=1)
    plant.clock.advance(hours=2)
    incidents.acknowledge(plant.app, 1, ENGINEER)
    lifecycle.take_due_steps(plant.app)
    assert [body["event"] for body in heard(plant, hook)] == [
        "opened",
        "conceded",
        "reopened",
        "acknowledged",
    ]


def test_a_machine_is_not_said_to_be_free_while_another_stop_holds_it(plant, hook):
    plant.configure(LINE + LINE.replace("line", "other") + channel(hook))
    plant.make("M1", [1] * 30)
    for monitor in ("line", "other"):
        plant.evaluate(monitor)
    incidents.concede(plant.app, 1, ENGINEER, plant.clock.now + timedelta(hours=1))
    incidents.release(plant.app, 2, ENGINEER, "repaired")
    assert [body["text"].splitlines()[0] for body in heard(plant, hook)[2:]] == [
        "Concession: M1, but the machine is still stopped by alert 2",
        "Released: M1 may run",
    ]


def test_an_escalation_counts_from_the_end_of_the_concession(sqlite_plant, hook):
    plant = sqlite_plant.configure(LINE + channel(hook, 'escalate_after = "15m"'))
    conceded(plant, hours=3)
    for minutes in (180, 15):
        plant.clock.advance(minutes=minutes)
        lifecycle.take_due_steps(plant.app)
    (body,) = heard(plant, hook)
    assert body["text"].startswith("STOP M1 (nobody has acknowledged it in 15 min)")


@pytest.mark.parametrize(
    ("results", "hours", "why"),
    [
        ([1] * 30, 0, "Reason: a machine is now stopped"),
        ([0], 25, "Reason: no machine has recent data"),
        ([0] * 1000, 0, "Its cause has gone."),
    ],
)
def test_a_warning_that_ends_says_whether_the_line_got_better(sqlite_plant, hook, results, hours, why):
    plant = sqlite_plant.configure(LINE + channel(hook, 'kinds = ["warning"]'))
    plant.make("M1", [1, *[0] * 19] * 10)
    assert plant.evaluate().outcome == "warning"
    plant.make("M1", results)
    plant.clock.advance(hours=hours)
    plant.evaluate()
    assert heard(plant, hook)[-1]["text"].splitlines()[1:] == [why, "Alert 1."]


def test_history_alone_stops_nothing_under_the_window_rule_either(plant):
    plant.configure(LINE + 'rule = "window"')
    plant.make("M1", [1] * 30, history=True)
    decision = plant.evaluate()

    assert (decision.outcome, decision.machines[0].defects) == ("warning", 30)
    assert "history" in explain.explain(plant.app, decision.id).accounts[0].text
    assert "history" in status.permission(plant.app, "M1").reason
    plant.make("M1", [1])
    assert plant.evaluate().outcome == "stop"


@pytest.mark.parametrize(("restart", "counts"), [(90, (3, 300)), (30, (5, 500)), (-30, (5, 500))])
def test_rows_with_only_a_date_count_if_they_arrived_after_an_earlier_restart(plant, restart, counts):
    for inspected, defects in ((100, 30), (200, 2), (300, 3)):
        plant.ingest(f"date,machine,inspected,defects\n2026-03-02,M1,{inspected},{defects}\n")
        plant.evaluate()
        plant.clock.advance(hours=1)
    incidents.release(plant.app, 1, ENGINEER, "repaired", START + timedelta(minutes=restart))

    assert plant.counts() == {"M1": counts} and not plant.alerts()
    assert sum(part.inspected for part in incidents.parts(plant.app, 1)) == 600 - counts[1]
    assert replay.replay(plant.app).ok
