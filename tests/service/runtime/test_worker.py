"""A worker's jobs and its own faults, run by hand on injected clocks."""

import threading
from contextlib import contextmanager
from datetime import timedelta

import pytest
from sqlalchemy import event

from sqc.errors import DatabaseError
from sqc.service import App
from sqc.service.alerts import incidents
from sqc.service.audit import replay
from sqc.service.decisions import evaluate, status
from sqc.service.ingest import batches
from sqc.service.runtime.worker import Worker
from sqc.store.ledger import decisions
from tests.plant import HEADER, LINE, START, Clock, Plant, item_rows, wait_until
from tests.servers import WebhookServer

SOURCE = '[[sources]]\ninbox = "in"\n'
BURST = HEADER + item_rows("M1", [1] * 20, START - timedelta(minutes=5))


class Crew:
    """Workers on one database, each with a wall clock of its own."""

    def __init__(self, plant, size=1):
        self.plant, self.seconds = plant, 0.0
        self.clocks = [plant.clock, *(Clock() for _ in range(size - 1))]
        self.workers = []
        for number, clock in enumerate(self.clocks):
            worker = Worker(App(plant.app.settings, plant.app.db, clock), lambda: self.seconds)
            worker.name = f"host{number}"
            self.workers.append(worker)
        self.worker = self.workers[0]

    def work(self, rounds=1, step=5):
        for _ in range(rounds):
            for worker in self.workers:
                worker.faults.clock_jump()
                worker.run_all()
            self.seconds += step
            for clock in self.clocks:
                clock.advance(seconds=step)


@contextmanager
def read_only(plant):
    """SQLite refuses every write, as it does on a full disk."""

    def refuse(raw, *_):
        raw.execute("PRAGMA query_only = ON")

    event.listen(plant.app.db.engine, "checkout", refuse)
    yield
    event.remove(plant.app.db.engine, "checkout", refuse)
    plant.app.db.engine.dispose()


@pytest.fixture
def andon():
    with WebhookServer() as server:
        yield server


@pytest.fixture
def site(sqlite_plant, andon):
    return sqlite_plant.configure(SOURCE + LINE + f'[[channels]]\nname = "andon"\nwebhook = "{andon.url}"\n')


def titles(plant, kind="system"):
    return [(alert.title, alert.state) for alert in plant.alerts(finished=True, kind=kind)]


def decided(plant):
    with plant.app.db.read() as conn:
        return list(decisions.find(conn))


def test_a_file_becomes_one_delivered_stop_however_many_workers_there_are(site, andon):
    crew = Crew(site, 3)
    site.write(BURST, "in/a.csv")
    crew.work(7, step=20)

    assert [request.json["text"].split("\n")[0] for request in andon.requests] == ["STOP M1"]
    assert [decision.slot for decision in decided(site)] == [START + timedelta(minutes=n) for n in range(3)]
    assert status.status(site.app).workers == ["host0", "host1", "host2"]


def test_a_worker_that_stops_is_no_longer_listed(site):
    crew = Crew(site)
    crew.work()
    assert crew.worker.stop()
    assert status.status(site.app).workers == []


def test_a_channel_that_hangs_holds_up_no_other_job_and_no_stop(site, andon):
    crew, andon.delay = Crew(site), 60
    site.make("M1", [1] * 20)

    crew.worker.start()

    def tick():
        crew.worker.restart_schedule()
        crew.seconds += 5
        site.clock.advance(minutes=1)

    wait_until(lambda: tick() or andon.requests)
    so_far = len(decided(site))
    wait_until(lambda: tick() or len(decided(site)) > so_far + 1)
    assert not crew.worker.stop(patience=0.3)
    andon.stop()
    crew.worker.stop()


def test_new_settings_take_effect_and_are_recorded(site):
    crew = Crew(site)
    site.config.write_text(site.config.read_text().replace('"2%"', '"3%"').replace('"in"', '"other"'))
    crew.worker.ask_to_reload()
    crew.work()
    site.write(BURST, "other/a.csv")
    crew.work(3, step=30)

    assert decided(site)[-1].machines[0].threshold == 0.03
    assert replay.replay(site.app).ok


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LINE + "windwo = 5\n", 'Did you mean "window"'),
        ("[[monitors", "not valid TOML"),
        ("", "no [[monitors]]"),
        (LINE + '[[channels]]\nname = "x"\nurl = "nothing://"\n', 'channel "x"'),
    ],
)
def test_bad_settings_are_refused_and_the_old_ones_stay_until_they_are_mended(site, text, cause):
    crew, good = Crew(site), site.config.read_text()
    site.config.write_text(text)
    crew.worker.ask_to_reload()
    site.write(BURST, "in/a.csv")
    crew.work(3, step=30)
    assert cause in site.alerts(kind="system")[0].text
    assert titles(site, "stop") == [("STOP M1", "open")]

    site.config.write_text(good)
    crew.worker.ask_to_reload()
    crew.work()
    assert titles(site) == [("sqc refused new settings", "ended")]


def test_settings_that_come_during_an_outage_take_effect_after_it(site):
    crew = Crew(site)
    site.config.write_text(site.config.read_text().replace('"2%"', '"3%"'))
    with read_only(site):
        crew.worker.ask_to_reload()
        crew.work(2)
        assert crew.worker.app.settings.monitors[0].standard == 0.02
    crew.work()
    assert crew.worker.app.settings.monitors[0].standard == 0.03


def test_a_short_outage_is_recorded_once_and_its_files_are_stored_afterwards(site, andon):
    crew = Crew(site, 3)
    with read_only(site):
        site.write(BURST, "in/a.csv")
        crew.work(3)
        assert crew.worker.trouble() == "the database cannot be used"
    crew.work(3, step=30)

    assert titles(site) == [("sqc could not use its database for 11 s", "ended")]
    assert titles(site, "stop") == [("STOP M1", "open")]
    assert 0 not in [request.json["alert"]["id"] for request in andon.requests]
    assert crew.worker.trouble() is None


def test_a_long_outage_is_told_past_the_outbox_under_one_id_until_it_arrives(site, andon):
    crew, andon.status = Crew(site), 503

    def sent(count):
        return crew.work(step=10) or len(andon.requests) >= count

    with read_only(site):
        crew.work(6)
        assert andon.requests == []
        wait_until(lambda: sent(1))
        andon.status = 200
        wait_until(lambda: sent(2))
        crew.work(20, step=60)

    assert [request.status for request in andon.requests] == [503, 200]
    assert len({request.json["id"] for request in andon.requests}) == 1
    assert andon.requests[0].json["text"].startswith("sqc cannot use its database")


def test_a_disk_with_room_for_small_writes_only_is_one_outage(site, monkeypatch):
    def no_room(*_):
        raise DatabaseError("database or disk is full")

    crew = Crew(site)
    site.write(BURST, "in/a.csv")
    with monkeypatch.context() as patch:
        patch.setattr(batches, "ingest_copy", no_room)
        crew.work(14)
        assert titles(site) == []
    crew.work(2)
    assert titles(site) == [("sqc could not use its database for 1 min 1 s", "ended")]


def test_a_server_that_takes_a_query_and_never_answers_is_an_outage(tmp_path, postgres_url):
    plant = Plant(tmp_path, postgres_url)
    crew = Crew(plant)
    with plant.app.db.write("ledger"):
        crew.worker.start()
        wait_until(lambda: crew.worker._asked is not None)
        crew.seconds += 61
        assert "does not answer" in wait_until(lambda: crew.worker.faults.outage).cause
    crew.worker.stop()
    plant.close()


def test_a_monitor_that_fails_is_reported_and_the_others_go_on(sqlite_plant, monkeypatch):
    crew = Crew(sqlite_plant.configure(LINE + LINE.replace("line", "other")))
    real = evaluate.monitoring.decide
    with monkeypatch.context() as patch:
        patch.setattr(
            evaluate.monitoring, "decide", lambda m, *a: real(m, *a) if m.name == "other" else 1 / 0
        )
        crew.work(2, step=60)
    assert [decision.monitor for decision in decided(sqlite_plant)] == ["other", "other"]
    assert crew.worker.trouble() is not None

    crew.work()
    assert titles(sqlite_plant) == [("sqc cannot evaluate line", "ended")]


def test_one_worker_claims_only_two_monitors_at_once_and_leaves_the_rest(sqlite_plant, monkeypatch):
    crew = Crew(sqlite_plant.configure("".join(LINE.replace("line", f"m{n}") for n in range(5))), 2)
    real, begun, go_on = evaluate.monitoring.decide, [], threading.Event()

    def decide(monitor, *rest):
        if threading.current_thread() is not threading.main_thread():
            begun.append(monitor.name)
            go_on.wait(30)
        return real(monitor, *rest)

    monkeypatch.setattr(evaluate.monitoring, "decide", decide)
    crew.worker.start()
    wait_until(lambda: len(begun) == 2)
    crew.workers[1].run_all()
    assert len(decided(sqlite_plant)) == 3
    go_on.set()
    assert crew.worker.stop()
    assert len(decided(sqlite_plant)) == 5


def test_jumps_of_the_clock_are_each_reported_once_and_evaluation_goes_on(site):
    crew = Crew(site, 2)
    crew.work(3)
    for hours in (2, -2):
        for clock in crew.clocks:
            clock.advance(hours=hours)
        crew.work(14)
        assert site.clock.now - decided(site)[-1].at <= timedelta(seconds=65)

    assert titles(site) == [
        ("The clock of sqc's server jumped forward by 2 h", "ended"),
        ("The clock of sqc's server jumped back by 2 h", "ended"),
    ]


def test_workers_whose_clocks_differ_say_so_and_do_not_fight_over_the_slots(site):
    crew = Crew(site, 2)
    crew.clocks[1].advance(minutes=10)
    crew.work(4)
    so_far = len(decided(site))
    crew.work(24)
    assert len(decided(site)) == so_far + 2
    (alert,) = site.alerts()
    assert "host1 is ahead of host0" in alert.text

    crew.workers.pop()
    crew.work(5)
    assert site.alerts() == []
    assert timedelta() <= site.clock.now - decided(site)[-1].at <= timedelta(minutes=1)


def test_the_heartbeat_beats_only_while_the_service_does_its_job(sqlite_plant, andon):
    crew = Crew(sqlite_plant.configure(f'heartbeat = "{andon.url}"\n' + LINE))
    crew.work()
    assert [request.method for request in andon.requests] == ["GET"]
    with read_only(sqlite_plant):
        crew.work(3)
    assert len(andon.requests) == 1

    andon.status = 500  # a watcher that is down harms nothing
    crew.work(2, step=60)
    assert len(andon.requests) > 1
    assert incidents.find(sqlite_plant.app) == []
