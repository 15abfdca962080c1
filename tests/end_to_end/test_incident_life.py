"""A stop from the first defect to the restarted machine, through the commands."""

import signal
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from standardwebhooks import Webhook

from tests.plant import HEADER, LINE, item_rows, wait_until
from tests.servers import MailServer, WebhookServer

SECRET = "whsec_" + "c3FjLXRlc3Qtc2VjcmV0LTAxMjM0NTY3"


def ago(**length):
    return datetime.now(UTC) - timedelta(**length)


def andon(server):
    return f'\n[[channels]]\nname = "andon"\nwebhook = "{server.url}/t0ken"\nsecret = "{SECRET}"\n'


@pytest.mark.parametrize("rule", ["sequential", "window"])
def test_stop_acknowledge_good_parts_release_and_a_new_stop(plant, rule):
    def store(results, start):
        plant.sqc("ingest", plant.write(HEADER + item_rows("M1", results, start, step=0.001)))
        return plant.json("evaluate")[0]["machines"][0]["state"]

    with WebhookServer() as hook:
        plant.configure(LINE + f'rule = "{rule}"' + andon(hook))
        assert store([0, 0, 1] * 50, ago(hours=2)) == "stop"
        assert plant.json("alerts", "ack", 1, "--by", "line lead")["state"] == "acknowledged"
        assert store([0] * 5000, ago(hours=1)) == "stop"
        plant.sqc("status", "--fail-on-stop", status=4)
        assert plant.json("alerts", "release", 1, "--by", "qe", "--reason", "new tool")["state"] == "released"
        assert plant.json("evaluate", "--fail-on-stop")[0]["outcome"] == "no_data"
        assert store([0] * 100, ago()) == "ok"
        assert "49 more clean items" in plant.sqc("status").stdout
        assert store([1] * 20, ago(seconds=-1)) == "stop"

        events = [(r.json["alert"]["id"], r.json["event"]) for r in hook.requests]
    assert events == [(1, "opened"), (1, "acknowledged"), (1, "released"), (2, "opened")]
    assert [alert["state"] for alert in plant.json("alerts", "list", "--all")] == ["released", "open"]
    assert len(plant.json("alerts", "parts", 1)) == (5148 if rule == "sequential" else 5150)
    assert plant.json("audit", "replay")["ok"] and plant.json("audit", "verify")["ok"]


@pytest.mark.parametrize("fault", ["down", "500"])
def test_an_alert_arrives_under_one_id_after_the_receiver_and_sqc_were_both_down(plant, fault):
    with WebhookServer() as hook:
        plant.configure(LINE + 'every = "1s"' + andon(hook))
        hook.status = 500
        if fault == "down":
            hook.stop()
        plant.sqc("ingest", plant.write(HEADER + item_rows("M1", [1] * 30, ago(hours=1))))
        with plant.running() as service:
            wait_until(lambda: any(b["attempts"] for b in plant.json("status")["undelivered"]))
            service.kill()
            service.wait()
        with plant.running():
            hook.status = 200
            if fault == "down":
                hook.start()
            arrived = hook.wait_for(lambda request: request.status == 200, 30)
            wait_until(lambda: not plant.json("status")["undelivered"])

    deliveries = plant.json("alerts", "show", 1)["deliveries"]
    assert {attempt["message"] for attempt in deliveries} == {r.json["id"] for r in hook.requests}
    assert {attempt["message"] for attempt in deliveries} == {arrived.json["id"]} and len(deliveries) > 1
    assert Webhook(SECRET).verify(arrived.body, dict(arrived.headers))["alert"]["machine"] == "M1"
    record = plant.log + "".join(str(value) for value in plant.json("audit", "log"))
    assert SECRET[6:] not in record and "t0ken" not in record


# Runs a command, and is killed just before or after its Nth commit.
KILLER = """
import os, signal, sys
from sqlalchemy import Connection
from sqc.cli import main
commit, left = Connection._commit_impl, [int(sys.argv.pop(1))]
def step():
    left[0] -= 1
    if not left[0]:
        os.kill(os.getpid(), signal.SIGKILL)
def committing(conn):
    writes = conn.get_execution_options().get("sqc_writes")
    writes and step()
    commit(conn)
    writes and step()
Connection._commit_impl = committing
main()
"""


def killed_at(plant, step, *arguments):
    command = [sys.executable, "-c", KILLER, str(step), "--config", plant.config, *map(str, arguments)]
    status = subprocess.run(command, capture_output=True).returncode
    assert status in (0, -signal.SIGKILL)
    return status != 0


def test_killing_sqc_between_any_two_steps_loses_no_alert(plant):
    with WebhookServer() as hook:
        plant.configure(LINE + "false_stop_every = 100\n" + andon(hook))  # so that no `budget` alert joins in
        for step in range(1, 10):
            plant.sqc("ingest", plant.write(HEADER + item_rows(f"M{step}", [1] * 30, ago(hours=1))))
            killed = killed_at(plant, step, "evaluate")
            plant.sqc("evaluate")
            ids = {r.json["id"] for r in hook.requests if r.json["alert"]["machine"] == f"M{step}"}
            assert len(ids) == 1
            if not killed:
                break
    assert not killed and step == 5  # around the decision's commit, and around the delivery's
    assert len(plant.json("alerts", "list")) == step and plant.json("audit", "verify")["ok"]


def test_an_import_killed_at_any_moment_and_run_again_gives_the_right_counts(plant):
    plant.configure(LINE + 'rule = "window"\nwindow = 1000000').sqc("evaluate")
    results = [index % 100 == 0 for index in range(150_000)]  # more than one batch
    for step in (1, 2):
        path = plant.write(HEADER + item_rows(f"M{step}", results, ago(days=9)))
        assert killed_at(plant, step, "ingest", path)
        totals = plant.json("ingest", path)
        assert (totals["added"], totals["duplicates"]) == ((150_000, 0) if step == 1 else (0, 150_000))
    machines = plant.json("evaluate")[0]["machines"]
    assert [(m["defects"], m["inspected"]) for m in machines] == [(1500, 150_000)] * 2
    assert plant.json("audit", "verify")["rows"] == 300_000


@pytest.mark.parametrize("name", ["<b>M1</b>", "@everyone", "M1\nBcc: someone"])
def test_an_odd_machine_name_arrives_as_plain_text(sqlite_plant, name):
    with WebhookServer() as hook, MailServer() as mail:
        plant = sqlite_plant.configure(
            LINE + andon(hook) + f'[[channels]]\nname = "mail"\nurl = "{mail.url}"'
        )
        plant.sqc("ingest", plant.write(f'machine,inspected,defects\n"{name}",100,30\n'))
        printed = plant.sqc("evaluate").stdout
        (request,), (letter,) = hook.wait_for(1), mail.wait_for(1)

    title = "STOP " + name.replace("\n", " ")
    assert title in printed
    assert request.json["alert"]["machine"] == name
    assert request.json["text"].replace("\u200b", "").startswith(f"{title}\n30 of 100 items defective")
    assert "@everyone" not in request.json["text"]
    assert (letter.get_content_type(), letter["Subject"], letter["Bcc"]) == ("text/plain", title, None)
    assert "30 of 100 items defective" in letter.get_content()
    assert plant.json("audit", "verify", "--head", letter.get_content().split()[-1])["ok"]


def test_a_trial_message_shows_which_channels_work(sqlite_plant):
    with WebhookServer() as hook, WebhookServer() as broken:
        broken.status = 503
        plant = sqlite_plant.configure(andon(hook) + andon(broken).replace('"andon"', '"spare"'))
        trials = plant.json("channels", "test", status=1)
        assert [(trial["channel"], trial["delivered"]) for trial in trials] == [
            ("andon", True),
            ("spare", False),
        ]
        assert hook.requests[0].json["event"] == "test"
