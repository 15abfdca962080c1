import re
import threading
from datetime import timedelta

import pytest

from sqc import channels
from sqc.service.alerts import deliver, incidents, lifecycle
from sqc.service.audit import records
from sqc.service.decisions import status
from sqc.text import alert_text
from tests.plant import ENGINEER, LINE, wait_until
from tests.servers import MailServer, WebhookServer

BURST = [1] * 30


@pytest.fixture
def hook():
    with WebhookServer() as server:
        yield server


def channel(name, server, keys=""):
    return f'\n[[channels]]\nname = "{name}"\nwebhook = "{server.url}/{name}"\n{keys}\n'


def heard(server):
    return [(r.path.rpartition("/")[2], r.json["alert"]["kind"], r.json["event"]) for r in server.requests]


def drain(plant):
    return sum(deliver.drain(plant.app, each) for each in plant.app.settings.channels)


def test_retries_back_off_from_seconds_to_five_minutes_and_keep_the_order(plant, hook):
    plant.configure(LINE + channel("andon", hook))
    hook.status = 500
    plant.make("M1", BURST)
    plant.evaluate()
    incidents.acknowledge(plant.app, 1, ENGINEER)
    for wait in (0, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300):
        tried = len(hook.requests)
        if wait:
            plant.clock.advance(seconds=wait - 1)
            drain(plant)
            plant.clock.advance(seconds=1)
        drain(plant)
        assert len(hook.requests) == tried + 1
    (backlog,) = status.status(plant.app).undelivered
    assert (backlog.channel, backlog.messages, backlog.attempts) == (
        "andon",
        2,
        11,
    ) and "500" in backlog.error

    hook.status = 200
    plant.clock.advance(minutes=5)
    assert drain(plant) == 2
    assert [r.json["event"] for r in hook.requests] == ["opened"] * 12 + ["acknowledged"]
    assert len({r.body for r in hook.requests[:12]}) == 1
    assert [a.error is None for a in incidents.show(plant.app, 1).deliveries] == [False] * 11 + [True] * 2
    assert records.verify(plant.app, hook.requests[0].json["head"]).ok


def test_a_clock_set_back_does_not_hold_up_a_retry(sqlite_plant, hook):
    plant = sqlite_plant.configure(LINE + channel("andon", hook))
    hook.status = 500
    plant.make("M1", BURST)
    plant.evaluate()
    drain(plant)
    hook.status = 200
    plant.clock.advance(hours=-1)
    assert drain(plant) == 1


def test_messages_are_routed_by_monitor_and_kind(sqlite_plant, hook):
    monitors = (
        LINE
        + 'machines = ["M1"]\n'
        + LINE.replace("line", "paint")
        + 'machines = ["P1"]\nstale_after = "1h"\n'
    )
    wanted = (
        channel("all", hook)
        + channel("paint", hook, 'monitors = "paint"')
        + channel("stops", hook, 'kinds = ["stop"]')
    )
    plant = sqlite_plant.configure(monitors + wanted)
    plant.make("M1", BURST)
    plant.clock.advance(hours=2)
    for name in ("line", "paint"):
        plant.evaluate(name)
    drain(plant)
    assert [(name, kind) for name, kind, _ in heard(hook)] == [
        ("all", "stop"), ("all", "stale"), ("paint", "stale"), ("stops", "stop"),
    ]  # fmt: skip


@pytest.mark.parametrize(("rule", "told"), [("sequential", ["keen"]), ("window", ["plain", "keen"])])
def test_a_sequential_warning_goes_only_to_channels_that_ask(sqlite_plant, hook, rule, told):
    wanted = channel("plain", hook) + channel("keen", hook, 'kinds = ["stop", "warning"]')
    plant = sqlite_plant.configure(LINE + f'rule = "{rule}"' + wanted)
    plant.ingest("machine,inspected,defects\n" + "".join(f"M{n},200,7\n" for n in range(20)))
    assert plant.evaluate().outcome == "warning"
    drain(plant)
    assert [name for name, _, _ in heard(hook)] == told


def test_an_unanswered_stop_escalates_once_and_that_channel_hears_how_it_ends(plant, hook):
    plant.configure(LINE + channel("lead", hook) + channel("manager", hook, 'escalate_after = "15m"'))
    plant.make("M1", BURST)
    plant.make("M2", BURST)
    plant.evaluate()
    incidents.acknowledge(plant.app, 2, ENGINEER)
    for minutes, expected in ((14, 0), (1, 1), (60, 1)):
        plant.clock.advance(minutes=minutes)
        lifecycle.take_due_steps(plant.app)
        drain(plant)
        assert heard(hook).count(("manager", "stop", "escalated")) == expected
    for number in (1, 2):
        incidents.release(plant.app, number, ENGINEER, "repaired")
    drain(plant)
    told = [
        (r.json["alert"]["machine"], r.json["event"]) for r in hook.requests if r.path.endswith("manager")
    ]
    assert told == [("M1", "escalated"), ("M1", "released")]


def test_a_stop_is_sent_again_when_its_concession_ends(sqlite_plant, hook):
    plant = sqlite_plant.configure(LINE + channel("andon", hook))
    plant.make("M1", BURST)
    plant.evaluate()
    incidents.concede(plant.app, 1, ENGINEER, plant.clock.now + timedelta(hours=1))
    plant.clock.advance(hours=1)
    lifecycle.take_due_steps(plant.app)
    drain(plant)
    assert [event for _, _, event in heard(hook)] == ["opened", "conceded", "reopened"]
    assert hook.requests[-1].json["text"].startswith("STOP M1")


def test_a_hanging_channel_delays_no_other_and_no_evaluation(plant, hook, monkeypatch):
    plant.configure(LINE + channel("slow", hook) + channel("quick", hook))
    let_go, send = threading.Event(), channels.send

    def hanging(to, *rest):
        assert to.name == "quick" or let_go.wait(30)
        return send(to, *rest)

    monkeypatch.setattr(channels, "send", hanging)
    plant.make("M1", BURST)
    plant.evaluate()
    sender = threading.Thread(target=deliver.drain_all, args=(plant.app,))
    sender.start()
    try:
        wait_until(lambda: [b.channel for b in status.status(plant.app).undelivered] == ["slow"])
        assert plant.evaluate().outcome == "stop"
    finally:
        let_go.set()
        sender.join()
    assert [name for name, _, _ in heard(hook)] == ["quick", "slow"]


def test_messages_for_a_channel_that_is_gone_can_be_given_up(sqlite_plant, hook):
    plant = sqlite_plant.configure(LINE + channel("old", hook))
    plant.make("M1", BURST)
    plant.evaluate()
    plant.configure(LINE)
    assert "Undelivered: 1 message for old" in plant.sqc("status").stdout
    assert plant.json("channels", "drop", "old", "--by", "it", "--reason", "replaced")["dropped"] == 1
    assert plant.json("status")["undelivered"] == []
    assert list(records.entries(plant.app, kinds=["delivery"]))[-1].note["error"] == "given up: replaced"
    assert records.verify(plant.app).ok


def titles(server, name):
    return [
        r.json["text"].split("\n")[0] for r in server.requests if r.path.endswith(name) and r.status == 200
    ]


def stop_both(plant):
    for machine in ("M1", "M2"):
        plant.make(machine, BURST)
        plant.evaluate()


@pytest.mark.parametrize(("refusal", "tries"), [(400, 8), (410, 1), (404, 8), (500, 8)])
def test_a_message_that_fails_for_ever_holds_up_no_other_stop_and_is_told_of(plant, hook, refusal, tries):
    with WebhookServer(lambda body: refusal if b"STOP M1" in body else 200) as picky:
        stop_both(plant.configure(LINE + channel("picky", picky) + channel("other", hook)))
        drain(plant)
        assert titles(picky, "picky") == ["STOP M2"]
        for _ in range(7):
            plant.clock.advance(minutes=5)
            drain(plant)
        assert [request.status for request in picky.requests].count(refusal) == tries
        assert titles(hook, "other") == ["STOP M1", "STOP M2", "sqc cannot deliver to picky"]
        assert f'"STOP M1" has not arrived: the receiver answered {refusal}' in hook.requests[-1].json["text"]

        picky.status = 200
        plant.clock.advance(hours=1)
        drain(plant)
        assert titles(picky, "picky") == ["STOP M2", "STOP M1"]
    assert plant.alerts(kind="system") == [] and status.status(plant.app).undelivered == []
    assert records.verify(plant.app).ok


@pytest.mark.parametrize(("reply", "in_the_end"), [("550 no such user", []), ("450 full", ["M1", "M2"])])
def test_a_dead_address_neither_repeats_nor_holds_up_the_mail_of_others(plant, hook, reply, in_the_end):
    with MailServer() as mail:
        url = mail.url.replace("to=quality@example.com", "to=a@example.com,b@example.com,c@example.com")
        stop_both(
            plant.configure(f'{LINE}[[channels]]\nname = "mail"\nurl = "{url}"\n' + channel("other", hook))
        )
        mail.refusals = {"b@example.com": reply}
        for _ in range(6):
            drain(plant)
            plant.clock.advance(minutes=5)
        mail.refusals = {}
        drain(plant)
    got = {to: [m["subject"][5:] for m in mail.messages if m["to"] == f"{to}@example.com"] for to in "abc"}
    assert got == {"a": ["M1", "M2"], "b": in_the_end, "c": ["M1", "M2"]}
    (told,) = [r.json["text"] for r in hook.requests if r.json["text"].startswith("sqc cannot deliver")]
    assert "recipient 2 of 3" in told and "example.com" not in told


@pytest.mark.parametrize("asked", ["600", "Mon, 02 Mar 2026 06:10:30 GMT"])
def test_a_retry_waits_as_long_as_the_receiver_asks(sqlite_plant, hook, asked):
    plant = sqlite_plant.configure(LINE + channel("andon", hook))
    hook.status, hook.headers = 429, {"retry-after": asked}
    plant.make("M1", BURST)
    plant.evaluate()
    for minutes, tries in ((0, 1), (9, 1), (2, 2)):
        plant.clock.advance(minutes=minutes)
        deliver.drain_all(plant.app)
        assert len(hook.requests) == tries


def test_a_stop_goes_before_older_messages_and_says_what_to_hold_within_one_sms(sqlite_plant, hook):
    plant = sqlite_plant.configure(LINE + 'stale_after = "1h"' + channel("andon", hook))
    plant.make("M2", [0])
    plant.clock.advance(hours=2)
    plant.evaluate()
    plant.make("Injection press 12 in hall B", BURST)
    plant.evaluate()
    drain(plant)
    assert [kind for _, kind, _ in heard(hook)] == ["stop", "stale"]
    text = hook.requests[0].json["text"]
    assert re.search(r"items defective.*\nHold parts made since .*\.\n", text[:160])
    assert len(alert_text.trial("andon")) >= len(text)
