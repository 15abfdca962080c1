"""Refused messages, dead addresses, long outages, and the alert that a channel fails."""

import pytest

from sqc.service.alerts import deliver, incidents
from sqc.service.audit import records
from sqc.service.decisions import status
from tests.plant import ENGINEER, LINE
from tests.servers import MailServer, WebhookServer
from tests.service.alerts.test_delivery import BURST, channel, drain, stop_both, titles


@pytest.fixture
def hook():
    with WebhookServer() as server:
        yield server


def stop(plant, *machines):
    for machine in machines:
        plant.make(machine, BURST)
    plant.evaluate()


def test_a_refused_stop_stays_in_sight_until_a_later_step_takes_its_place(plant, hook):
    hook.status = lambda body: 400 if b'"opened"' in body and b"STOP M1" in body else 200
    stop_both(plant.configure(LINE + channel("andon", hook)))
    drain(plant)
    stop(plant, "M3")
    drain(plant)
    (backlog,) = status.status(plant.app).undelivered
    assert (backlog.messages, backlog.error) == (1, "the receiver answered 400")
    assert len(plant.alerts(kind="system")) == 1

    incidents.release(plant.app, 1, ENGINEER, "mended")
    drain(plant)
    assert titles(hook, "andon") == ["STOP M2", "STOP M3", "Released: M1 may run"]
    assert incidents.show(plant.app, 1).deliveries[-2].error == "the receiver answered 400; not tried again"
    assert plant.alerts(kind="system") == [] and records.verify(plant.app).ok


@pytest.mark.parametrize("dead", "abc")
def test_a_dead_address_in_to_cc_or_bcc_repeats_nobodys_mail(sqlite_plant, dead):
    with MailServer() as mail:
        url = mail.url.replace(
            "quality@example.com", "a@x.example,d@x.example&cc=b@x.example&bcc=c@x.example"
        )
        plant = sqlite_plant.configure(f'{LINE}[[channels]]\nname = "mail"\nurl = "{url}"\n')
        mail.refusals = {f"{dead}@x.example": "550 no such user"}
        stop(plant, "M1")
        for _ in range(3):
            drain(plant)
            plant.clock.advance(minutes=5)
    assert sorted(each["to"][0] for each in mail.messages) == sorted(set("abcd") - {dead})
    assert status.status(plant.app).undelivered == []
    report = plant.folder / "report.html"
    plant.sqc("audit", "report", "--from", "2026-03-01", "--to", "2026-03-03", "--out", report)
    assert "partly delivered" in report.read_text() and "delivered to 3 of 4" in report.read_text()

    (alert,) = plant.alerts(kind="system")
    assert incidents.release(plant.app, alert.id, ENGINEER, "address removed").state == "ended"


def test_a_greylisted_address_does_not_hide_a_dead_one(sqlite_plant):
    with MailServer() as mail:
        url = mail.url.replace("quality@example.com", "dead@x.example,grey@x.example")
        plant = sqlite_plant.configure(f'{LINE}[[channels]]\nname = "mail"\nurl = "{url}"\n')
        for machine in ("M1", "M2"):
            stop(plant, machine)
            for grey in ({"grey@x.example": "451 later"}, {}):
                mail.refusals = {"dead@x.example": "550 no such user"} | grey
                drain(plant)
                plant.clock.advance(minutes=1)
    assert [each["subject"] for each in mail.messages] == ["STOP M1", "STOP M2"]
    assert "550 (recipient 1 of 2); delivered to 1 of 2" in incidents.show(plant.app, 1).deliveries[-1].error
    assert [alert.state for alert in plant.alerts(finished=True, kind="system")] == ["open"]


@pytest.mark.parametrize("tried_in_the_outage", [False, True])
def test_an_old_release_does_not_arrive_after_the_machines_new_stop(plant, hook, tried_in_the_outage):
    hook.status = 503
    stop(plant.configure(LINE + channel("andon", hook)), "M1")
    for _ in range(10):
        plant.clock.advance(minutes=5)
        drain(plant)
    incidents.release(plant.app, 1, ENGINEER, "mended")
    stop(plant, "M1")
    if tried_in_the_outage:
        drain(plant)
    hook.status = 200
    plant.clock.advance(seconds=2)
    drain(plant)
    assert titles(hook, "andon") == ["STOP M1", "Released: M1 may run", "STOP M1"]


def test_a_long_outage_costs_two_tries_a_minute_and_all_follow_the_first_that_arrives(sqlite_plant, hook):
    plant, hook.status = sqlite_plant.configure(LINE + channel("andon", hook)), 503
    stop(plant, *(f"M{number}" for number in range(12)))
    for _ in range(9):
        drain(plant)
        plant.clock.advance(minutes=5)
    before = len(hook.requests)
    for _ in range(12):
        drain(plant)
        plant.clock.advance(seconds=10)
    assert len(hook.requests) - before == 4
    hook.status = 200
    assert drain(plant) == 12
    assert [alert.state for alert in plant.alerts(finished=True, kind="system")] == ["ended"]


def test_channels_that_refuse_news_of_each_other_come_to_rest(sqlite_plant, hook):
    hook.status = lambda body: 400 if b"STOP M1" in body or b'"event":"ended"' in body else 200
    plant = sqlite_plant.configure(LINE + "".join(channel(name, hook) for name in "abc"))
    stop(plant, "M1")
    drain(plant)
    incidents.release(plant.app, 1, ENGINEER, "mended")
    hook.status = lambda body: 400 if b'"event":"ended"' in body else 200
    for _ in range(6):
        plant.clock.advance(seconds=1)
        drain(plant)
    assert [alert.state for alert in plant.alerts(finished=True, kind="system")] == ["ended"] * 3


def test_without_a_service_the_other_channels_hear_of_a_failure_at_once(sqlite_plant, hook):
    with WebhookServer(404, delay=0.3) as wrong:
        stop(plant := sqlite_plant.configure(LINE + channel("wrong", wrong) + channel("other", hook)), "M1")
        deliver.drain_all(plant.app)
    assert titles(hook, "other") == ["STOP M1", "sqc cannot deliver to wrong"]
