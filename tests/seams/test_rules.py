"""A new stopping rule is one module and one line in the registry."""

import pytest

from sqc import registry
from tests.plant import HEADER, LINE, START, item_rows

TOY = LINE + 'rule = "three"\n'


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(registry.RULES, "three", "tests.seams.toy_rule:ThreeInARow")


def test_a_new_rule_stops_explains_reports_and_replays(plant, registered):
    plant.configure(TOY)
    plant.make("M1", [1, 1, 0] * 20)
    assert plant.evaluate().outcome == "warning"
    plant.make("M1", [0, 1, 1, 1])

    (decision,) = plant.json("evaluate")
    assert (decision["rule"], decision["outcome"]) == ("three", "stop")
    (stop,) = plant.alerts(kind="stop")
    assert [row["defects"] for row in plant.json("alerts", "parts", stop.id)] == [1, 1, 1]
    assert "rule of three defects in a row" in plant.json("audit", "show", decision["id"])["summary"]
    assert plant.json("audit", "replay") == {"ok": True, "replayed": 2, "mismatches": []}
    plant.sqc("audit", "report", "--out", report := plant.folder / "report.html")
    assert "The three rule</b> stops a machine whose last three" in report.read_text(encoding="utf-8")


def test_a_new_rule_is_backtested(sqlite_plant, registered):
    results = [0, 1, 1, 0, 1, 1, 1, 1, 0, 0, 1, 1, 1]
    file = sqlite_plant.configure(TOY).write(HEADER + item_rows("M1", results, START))

    (run,) = sqlite_plant.json("backtest", file, "--look-every", 1)["runs"]
    assert [(stop["item"], stop["containment"]["item"]) for stop in run["stops"]] == [(7, 5), (13, 11)]
    assert "cannot be planned" in sqlite_plant.sqc("plan", status=2).stderr


def test_a_rule_that_is_not_registered_is_refused(sqlite_plant):
    said = sqlite_plant.configure(TOY).sqc("evaluate", status=2).stderr
    assert 'rule: this is not one of the choices. Write "sequential" or "window"' in said


def test_a_decision_by_a_rule_that_has_gone_fails_its_replay(sqlite_plant, registered):
    sqlite_plant.configure(TOY).make("M1", [0])
    sqlite_plant.evaluate()
    del registry.RULES["three"]

    (mismatch,) = sqlite_plant.configure(LINE).json("audit", "replay", status=1)["mismatches"]
    assert "cannot be recomputed" in mismatch["differences"][0]


def test_history_alone_stops_nothing_under_a_new_rule(sqlite_plant, registered):
    sqlite_plant.configure(TOY).make("M1", [1] * 5, history=True)
    assert sqlite_plant.evaluate().outcome == "warning"
