"""Notes on alerts: the cause, the corrective action, and what became of the held parts."""

import csv
import json

import pytest

from sqc.model import Actor
from sqc.model.notes import NoteContent
from sqc.service.alerts import incidents, lifecycle, notes
from sqc.store.alerts.notes import resolutions
from tests.plant import ENGINEER, LINE


def stop(plant, machine="M1"):
    plant.make(machine, [1] * 30)
    plant.evaluate()


def test_a_later_note_corrects_an_earlier_one_and_both_stay_on_record(plant):
    stop(plant)
    plant.sqc("alerts", "note", 1, "--by", "lead", "--cause", "Resin", "--scrapped", 25, "--passed", 5)
    assert plant.alerts()[0].state == "open"
    incidents.release(plant.app, 1, ENGINEER, "mended")
    plant.sqc(
        "alerts", "note", 1, "--by", "qe", "--cause", "=Punch", "--scrapped", 0, "--text", "looked again"
    )
    plant.sqc("alerts", "note", 1, "--by", "qe", "--action", "new punch")

    shown = plant.json("alerts", "show", 1)
    current = {"cause": "=Punch", "action": "new punch", "scrapped": 0, "reworked": None, "passed": 5}
    assert (shown["state"], shown["resolution"]) == ("released", current)
    assert [(n["by"], n["cause"]) for n in shown["notes"]] == [
        ("lead", "Resin"),
        ("qe", "=Punch"),
        ("qe", None),
    ]
    assert "lead: cause: Resin; held parts: 25 scrapped, 5 passed" in plant.sqc("alerts", "show", 1).stdout
    assert "looked again" in plant.sqc("audit", "log", "--kind", "note").stdout
    assert plant.json("audit", "verify")["ok"]

    written = {}
    for kind in ("html", "json", "csv"):
        plant.sqc("audit", "report", "--incident", 1, "--out", path := plant.folder / f"report.{kind}")
        written[kind] = path.read_text(encoding="utf-8-sig")
    assert all(said in written["html"] for said in ("Resin", "0 scrapped, 5 passed", "Too early to tell"))
    assert json.loads(written["json"])["incidents"][0]["resolution"] == current
    (row,) = (row for row in csv.DictReader(written["csv"].splitlines()) if row["alert"])
    assert (row["cause"], row["scrapped"], row["fix"]) == ("'=Punch", "0", "too_early")


def test_a_note_belongs_to_one_alert_whatever_its_text_says(sqlite_plant):
    for machine in range(11):
        sqlite_plant.make(f"M{machine}", [1] * 30)
    sqlite_plant.evaluate()
    for _ in range(2):
        notes.add(sqlite_plant.app, 11, ENGINEER, NoteContent(cause='"alert":1,', text='"alert":1}'))

    assert [len(incidents.show(sqlite_plant.app, number).notes) for number in (1, 11)] == [0, 1]
    with sqlite_plant.app.db.read() as conn:
        assert list(resolutions(conn)) == [11]


def test_a_note_does_not_end_escalation(sqlite_plant):
    channel = '[[channels]]\nname = "boss"\nwebhook = "http://127.0.0.1:9/"\nescalate_after = "10m"\n'
    stop(plant := sqlite_plant.configure(LINE + channel))
    plant.clock.advance(minutes=9)
    notes.add(plant.app, 1, Actor("lead"), NoteContent(text="looking"))
    plant.clock.advance(minutes=1)
    lifecycle.take_due_steps(plant.app)

    assert [step.event for step in incidents.show(plant.app, 1).steps] == ["opened", "escalated"]


def test_a_listed_cause_is_stored_as_the_settings_spell_it(sqlite_plant):
    stop(plant := sqlite_plant.configure('causes = ["Worn tool", "Material"]\n' + LINE))
    words = "alerts", "note", 1, "--by", "qe", "--cause"

    assert plant.json(*words, "worn  TOOL")["resolution"]["cause"] == "Worn tool"
    assert "Worn tool, Material" in plant.sqc(*words, "Gremlins", status=2).stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [((1, "--text", " "), "empty"), ((1, "--passed", -1), "from 0 up"), ((9, "--text", "x"), "no alert 9")],
)
def test_a_wrong_note_is_explained(sqlite_plant, words, message):
    stop(sqlite_plant)
    assert message in sqlite_plant.sqc("alerts", "note", *words, "--by", "qe", status=2).stderr
