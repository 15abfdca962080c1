import pytest

from sqc.service.alerts import deliver, lifecycle, topics
from sqc.service.decisions import evaluate
from sqc.service.runtime.worker import Worker
from tests.plant import LINE
from tests.servers import WebhookServer
from tests.service.runtime.test_worker import Crew, titles

FAILING = 'sqc\'s job "{}" keeps failing'
REPORT = '[[reports]]\nname = "hourly"\nevery = "1h"\nfolder = "sqc.toml"\n'  # a file, so it cannot be made


def broken(*_, **__):
    raise ZeroDivisionError("a bug")


@pytest.fixture
def channel():
    with WebhookServer() as server:
        yield f'[[channels]]\nname = "andon"\nwebhook = "{server.url}"\n'


def test_a_job_that_keeps_failing_raises_one_alert_which_ends_when_it_works(plant, monkeypatch):
    crew = Crew(plant, 2)
    for failures, expected in ((2, []), (2, []), (5, [(FAILING.format("alerts"), "open")])):
        with monkeypatch.context() as patch:
            patch.setattr(lifecycle, "_overdue", broken)
            crew.work(failures)
        assert titles(plant) == expected
        assert crew.worker.trouble() == ("a job keeps failing" if expected else None)
        assert crew.worker.judging_trouble() is None
        crew.work()
    assert (titles(plant), crew.worker.trouble()) == ([(FAILING.format("alerts"), "ended")], None)


def test_the_alert_stays_while_the_job_fails_on_one_worker_and_ends_after_its_restart(plant):
    crew = Crew(plant, 2)
    crew.worker._jobs["alerts"].run = broken
    crew.work(6)
    assert titles(plant) == [(FAILING.format("alerts"), "open")]
    Worker(plant.app).run_all()
    assert titles(plant) == [(FAILING.format("alerts"), "ended")]


def test_the_alert_ends_when_its_job_leaves_the_settings(plant, channel, monkeypatch):
    crew = Crew(plant.configure(LINE + channel))
    monkeypatch.setattr(deliver, "drain", broken)
    crew.work(5)
    assert titles(plant) == [(FAILING.format("channel andon"), "open")]
    plant.config.write_text(plant.config.read_text().replace(channel, ""))
    crew.worker.ask_to_reload()
    crew.work(2)
    assert (titles(plant), crew.worker.trouble()) == ([(FAILING.format("channel andon"), "ended")], None)


def test_evaluations_and_reports_keep_to_their_own_alerts(plant, monkeypatch):
    crew = Crew(plant.configure(LINE + REPORT))
    monkeypatch.setattr(evaluate.monitoring, "decide", broken)
    crew.work(6, step=3600)
    assert [title for title, _ in titles(plant)] == [
        "sqc cannot evaluate line",
        "sqc cannot write the report hourly",
    ]


def test_every_job_has_a_topic_that_the_settings_keep_alive(sqlite_plant, channel):
    everything = f'heartbeat = "http://127.0.0.1/"\n[[sources]]\ninbox = "in"\n{LINE}{channel}{REPORT}'
    app = sqlite_plant.configure(everything).app
    assert set(map(topics.job, Worker(app)._jobs)) == set(topics.jobs(app.settings))
