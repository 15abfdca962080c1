import json
import logging

from sqc.model import Actor
from sqc.service.audit import records
from sqc.service.runtime import reload
from tests.plant import ENGINEER, LINE, Plant
from tests.servers import WebhookServer
from tests.service.runtime.test_worker import Crew

WHY = ("--by", "lead", "--reason", "new customer")
CHANGE = {"key": "monitors.line.standard", "before": 0.02, "after": 0.03}


def reloaded(plant, settings, before=lambda other: None):
    """Edit the file and reload it from another connection, as the command does, on the plant's clock."""
    other = Plant(plant.folder, plant.database).configure(settings)
    other.clock = plant.clock
    before(other)
    done = reload.reload(other.app, Actor("lead"), "new customer")
    other.close()
    return done


def test_every_worker_takes_up_a_reload_which_is_recorded_under_its_name_and_reason(plant):
    crew = Crew(plant, 2)
    crew.work()
    done = reloaded(plant, LINE.replace("2%", "3%"))
    crew.work(2)
    assert (done.changes, done.workers) == ([CHANGE], ["host0", "host1"])
    assert [worker.app.settings.monitors[0].standard for worker in crew.workers] == [0.03, 0.03]
    versions = records.entries(plant.app, ["settings"])
    assert [(e.by, e.note.get("reason")) for e in versions] == [("sqc", None), ("lead", "new customer")]
    assert "version 2, 1 difference: new customer" in plant.sqc("audit", "log").stdout
    plant.sqc("audit", "report", "--out", plant.folder / "report.html")
    assert "“new customer”" in (plant.folder / "report.html").read_text(encoding="utf-8")


def test_the_differences_are_from_what_the_service_uses_although_a_command_saw_the_file_first(plant):
    Crew(plant).work()
    done = reloaded(plant, LINE.replace("2%", "3%"), lambda other: other.app.record_settings(ENGINEER))
    assert done.changes == [CHANGE]


def test_a_reload_that_changes_only_a_secret_reaches_the_workers_and_does_not_record_it(plant):
    with WebhookServer() as old, WebhookServer() as new:
        settings = LINE + '[[channels]]\nname = "andon"\nkinds = ["stop"]\nwebhook = "{}"\n'
        crew = Crew(plant.configure(settings.format(old.url)))
        crew.work()
        assert reloaded(plant, settings.format(new.url)).changes == []
        plant.make("M1", [1] * 30)
        crew.work(3, step=30)
        assert (len(old.requests), len(new.requests)) == (0, 1)
        assert new.url not in plant.sqc("audit", "log", "--json").stdout


def test_a_change_that_needs_a_restart_is_named_and_not_recorded_as_in_force(plant):
    crew = Crew(plant)
    crew.work()
    done = reloaded(plant, LINE + '[web]\nlisten = "127.0.0.1:0"')
    crew.work(2)
    assert (done.changes, [change["key"] for change in done.needs_restart]) == ([], ["web"])
    assert len(list(records.entries(plant.app, ["settings"]))) == 1


def test_the_command_shows_the_differences_refuses_bad_settings_and_says_that_no_service_runs(plant):
    plant.evaluate()
    for bad in (LINE + "windwo = 5", "", LINE + '[[channels]]\nname = "x"\nurl = "nothing://"'):
        plant.configure(bad).sqc("reload", *WHY, status=2)
    said = plant.configure(LINE.replace("2%", "3%")).sqc("reload", *WHY).stdout
    assert "monitors.line.standard: 0.02 → 0.03" in said and "No service is running" in said
    assert plant.json("reload", *WHY) == {"settings": 2, "changes": [], "needs_restart": [], "workers": []}


def test_a_reload_by_signal_logs_what_changed(sqlite_plant, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("sqc"), "handlers", [caplog.handler])
    caplog.set_level(logging.INFO, "sqc")
    crew = Crew(sqlite_plant)
    sqlite_plant.config.write_text(sqlite_plant.config.read_text().replace("2%", "3%"))
    crew.worker.ask_to_reload()
    crew.work()
    said = next(json.loads(line) for line in caplog.messages if "settings reloaded" in line)
    assert said["changes"] == ["monitors.line.standard: 0.02 → 0.03"]
