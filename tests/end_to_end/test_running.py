"""The real `sqc run`, with real signals and faults."""

import resource
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import psutil
import pytest

from sqc import settings
from sqc.errors import DatabaseError
from sqc.service import App
from sqc.store.db import watchdog
from tests.plant import HEADER, LINE, Plant, item_rows, wait_until
from tests.postgres import Postgres, free_port
from tests.servers import WebhookServer

SETTINGS = '[[sources]]\ninbox = "in"\n' + LINE + 'every = "1s"\n'
HOLD_LOCKS = """
import os, signal, sys
from pathlib import Path
from sqc.store import Database
db = Database(sys.argv[1], Path())
with db.claim("inbox default"), db.write("imports", "ledger"):
    os.kill(os.getpid(), signal.SIGSTOP)
"""


@pytest.fixture
def andon():
    with WebhookServer() as server:
        yield server


def configured(plant, andon, top=""):
    return plant.configure(f'{top}{SETTINGS}[[channels]]\nname = "andon"\nwebhook = "{andon.url}"\n')


def burst(machine):
    return HEADER + item_rows(machine, [1] * 20, datetime.now(UTC) - timedelta(minutes=1))


def told(andon, beginning):
    return andon.wait_for(lambda sent: sent.body and sent.json["text"].startswith(beginning), 30)


def assert_sound(plant, rows):
    assert plant.json("audit", "verify")["rows"] == rows
    assert plant.json("audit", "replay")["ok"]
    assert "Traceback" not in plant.log


def test_on_sqlite_commands_work_beside_the_service_and_a_second_service_is_refused(sqlite_plant, andon):
    plant = configured(sqlite_plant, andon, f'heartbeat = "{andon.url}"\n')
    with plant.running():
        second = plant.spawn("run", stderr=subprocess.PIPE, text=True)
        plant.sqc("ingest", plant.write(burst("M1")))
        plant.sqc("evaluate")
        stop = told(andon, "STOP M1").json["alert"]["id"]
        plant.sqc("alerts", "release", stop, "--by", "engineer", "--reason", "new tool")
        told(andon, "Released: M1")
        plant.sqc("db", "upgrade")
        assert plant.json("db", "backup", plant.folder / "backup.db")["rows"] == 20
        assert (
            "Stop every worker" in plant.sqc("db", "move", f"sqlite:///{plant.folder}/b.db", status=1).stderr
        )
        andon.wait_for(lambda sent: sent.method == "GET")
        (message,) = second.communicate(timeout=60)[1].splitlines()

    assert second.returncode == 1
    assert "Another `sqc run` is already using" in message
    assert plant.json("status")["workers"] == []
    assert len(plant.alerts(finished=True, kind="stop")) == 1
    assert_sound(plant, 20)


def test_sighup_refuses_bad_settings_and_takes_up_good_ones(sqlite_plant, andon):
    plant = configured(sqlite_plant, andon)
    good = plant.config.read_text()
    with plant.running() as service:
        plant.config.write_text(good.replace("standard", "standrad"))
        service.send_signal(signal.SIGHUP)
        assert 'Did you mean "standard"' in told(andon, "sqc refused new settings").json["text"]
        plant.write(burst("M1"), "in/a.csv")
        assert "threshold of 2%" in told(andon, "STOP M1").json["text"]

        plant.config.write_text(good.replace("2%", "3%"))
        service.send_signal(signal.SIGHUP)
        told(andon, "Ended: sqc refused")
        plant.write(burst("M2"), "in/b.csv")
        assert "threshold of 3%" in told(andon, "STOP M2").json["text"]
    assert_sound(plant, 40)


def test_the_reload_command_reaches_a_running_service(plant, andon):
    with configured(plant, andon).running():
        wait_until(lambda: plant.json("status")["workers"])
        plant.config.write_text(plant.config.read_text().replace("2%", "3%"))
        assert "1 worker will" in plant.sqc("reload", "--by", "lead", "--reason", "new customer").stdout
        wait_until(lambda: "settings reloaded" in plant.log)
        plant.write(burst("M1"), "in/a.csv")
        assert "threshold of 3%" in told(andon, "STOP M1").json["text"]
    assert [entry["by"] for entry in plant.json("audit", "log", "--kind", "settings")] == ["sqc", "lead"]


def test_sigterm_during_a_delivery_that_hangs_ends_cleanly_and_keeps_the_message(sqlite_plant, andon):
    plant, andon.delay = configured(sqlite_plant, andon), 60
    plant.write(burst("M1"), "in/a.csv")
    with plant.running():
        first = told(andon, "STOP M1")

    andon.delay = 0
    plant.sqc("evaluate")
    assert [request.json["id"] for request in andon.requests] == [first.json["id"]] * 2
    assert plant.json("status")["undelivered"] == []


def test_a_database_that_is_down_at_the_start_gives_one_clear_message(tmp_path):
    port = free_port()
    plant = Plant(tmp_path, f"postgresql://sqc:hunter2@127.0.0.1:{port}/plant")

    assert plant.spawn("run").wait(60) == 1
    (message,) = plant.log.splitlines()
    assert f"Cannot use the database postgresql://sqc:***@127.0.0.1:{port}/plant" in message
    assert "Check that the server is running" in message


@pytest.mark.usefixtures("postgres_server")
def test_the_service_rides_out_a_crash_of_the_database(tmp_path, andon):
    with Postgres() as server:
        plant = configured(Plant(tmp_path, server.new_database()), andon)
        with plant.running():
            server.stop("immediate")
            plant.write(burst("M1"), "in/a.csv")
            wait_until(lambda: "database unavailable" in plant.log)
            server.start()
            told(andon, "STOP M1")
            told(andon, "Ended: sqc could not use its database")
        assert_sound(plant, 20)
        plant.close()


def test_the_service_rides_out_a_full_disk(sqlite_plant, andon):
    plant = configured(sqlite_plant, andon)
    with plant.running() as service:
        limits = resource.prlimit(service.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(
            service.pid, resource.RLIMIT_FSIZE, (1, limits[1])
        )  # no write succeeds, even a log's
        plant.write(burst("M1"), "in/a.csv")
        time.sleep(3)
        assert plant.json("imports", "list") == []

        resource.prlimit(service.pid, resource.RLIMIT_FSIZE, limits)
        told(andon, "STOP M1")
        assert "free space" in told(andon, "sqc could not use its database").json["text"]
    assert plant.json("audit", "verify")["rows"] == 20
    assert plant.json("audit", "replay")["ok"]


def test_a_worker_killed_while_sending_is_taken_over_and_the_message_keeps_its_id(
    tmp_path, postgres_url, andon
):
    plant, andon.delay = configured(Plant(tmp_path, postgres_url), andon), 60
    plant.config.write_text(plant.config.read_text() + 'timeout = "2m"\n')
    with plant.running() as first:
        plant.write(burst("M1"), "in/a.csv")
        begun = told(andon, "STOP M1")
        with plant.running():
            andon.delay = 0
            assert len(andon.requests) == 1
            first.kill()
            first.wait()
            assert andon.wait_for(2, 30)[1].json["id"] == begun.json["id"]
            plant.write(burst("M2"), "in/b.csv")
            told(andon, "STOP M2")
    assert_sound(plant, 40)
    plant.close()


def test_frozen_processes_lose_their_claims_and_locks_within_thirty_seconds(tmp_path, postgres_url, andon):
    plant, andon.delay = configured(Plant(tmp_path, postgres_url), andon), 60
    plant.config.write_text(plant.config.read_text() + 'timeout = "2m"\n')
    with ExitStack() as stack:
        first = stack.enter_context(plant.running())
        plant.write(burst("M1"), "in/a.csv")
        begun = told(andon, "STOP M1")
        stack.enter_context(plant.running())
        command = stack.enter_context(subprocess.Popen([sys.executable, "-c", HOLD_LOCKS, postgres_url]))
        stack.callback(command.kill)
        wait_until(lambda: psutil.Process(command.pid).status() == psutil.STATUS_STOPPED)
        first.send_signal(
            signal.SIGSTOP
        )  # it holds the channel, and the command holds the inbox and the ledger
        andon.delay = 0
        plant.write(burst("M2"), "in/b.csv")

        told(andon, "STOP M2")
        assert andon.requests[1].json["id"] == begun.json["id"]
        andon.stop()
        andon.start()
        first.send_signal(signal.SIGCONT)
        told(andon, "Ended: sqc could not use its database")
    assert [alert.machine for alert in plant.alerts(finished=True, kind="stop")] == ["M1", "M2"]
    assert_sound(plant, 40)
    plant.close()


def test_a_process_that_is_only_slow_keeps_its_locks(tmp_path, postgres_url, monkeypatch):
    monkeypatch.setattr(watchdog, "BEAT_SECONDS", 0.1)
    known = settings.load(Plant(tmp_path, postgres_url).config)
    with App.open(known) as slow, App.open(known) as other, slow.db.claim("job"):
        with slow.db.write("ledger"), other.db.write():
            time.sleep(2)
        with other.db.claim("job") as taken:
            assert not taken


def test_nothing_can_be_written_under_a_claim_that_was_lost(tmp_path, postgres_url, postgres_server):
    plant = Plant(tmp_path, postgres_url)
    with pytest.raises(DatabaseError), plant.app.db.claim("job"):
        postgres_server.execute(
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE locktype = 'advisory' AND database = "
            f"(SELECT oid FROM pg_database WHERE datname = '{postgres_url.rpartition('/')[2]}')"
        )
        plant.make("M1", [0])
    assert plant.json("imports", "list") == []
    plant.close()
