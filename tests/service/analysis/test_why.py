"""`sqc why` on files, stored rows and stops, and its finding in a stop's message."""

import threading
from datetime import timedelta

import numpy as np
import pytest

from sqc.service.alerts import incidents
from sqc.service.analysis.why import stop_message, stored
from tests.plant import ENGINEER, LINE, START

SOURCE = '[[sources]]\nname = "presses"\nlabels = ["cavity", "resin"]\n'
HEADER = "machine,time,result,cavity,resin,reason\n"


def rows(results, machine="M1", start=0, resin="R1", reason="flash"):
    """Items a second apart, from eight cavities in turn."""
    return "".join(
        f"{machine},{(START + timedelta(seconds=n)).isoformat()},{'NOK' if bad else 'OK'},{n % 8 + 1},"
        f"{resin},{reason if bad else ''}\n"
        for n, bad in enumerate(results, start)
    )


def cavity_3(items):
    return np.arange(items) % 8 == 2


def stopped(plant, monitor=LINE):
    """400 good items, and then 160 in which cavity 3 always fails."""
    plant.configure(SOURCE + monitor).clock.advance(seconds=560)
    plant.ingest(HEADER + rows([0] * 400) + rows(cavity_3(160), start=400))
    plant.evaluate()
    return plant.alerts(kind="stop")[0]


def named(finding):
    return finding["kind"], finding["name"], finding["value"], finding["clear"]


def test_a_stop_says_where_to_look_and_why_counts_its_parts_to_hold(plant):
    stop = stopped(plant)
    plant.clock.advance(seconds=1)
    incidents.release(plant.app, stop.id, ENGINEER, "cleaned")
    plant.clock.advance(seconds=200)
    plant.ingest(HEADER + rows([0] * 100, start=600))
    held = list(incidents.parts(plant.app, stop.id))
    found = plant.json("why", "--alert", stop.id)
    cavity = found["findings"][0]

    assert stop.text.split("\n")[4].startswith("Where to look: cavity 3 has 20 of ")
    assert named(cavity) == ("label", "cavity", "3", True)
    assert (cavity["defects"], cavity["inspected"]) == (20, sum(r.labels["cavity"] == "3" for r in held))
    assert cavity["inspected"] + cavity["other_inspected"] == found["inspected"] == len(held)
    assert named(found["findings"][1]) == ("reason", "flash", "flash", True)
    plant.sqc("audit", "verify")
    plant.sqc("audit", "replay", stop.decision)


def test_the_report_of_an_incident_has_its_findings_and_their_chart(sqlite_plant):
    stop, out = stopped(sqlite_plant), sqlite_plant.folder / "report.html"
    sqlite_plant.sqc("audit", "report", "--incident", stop.id, "--out", out)

    assert "Defect rates for cavity 3" in out.read_text(encoding="utf-8")


@pytest.mark.parametrize("key", ['by = ["cavity"]', 'reasons = ["flash"]'])
def test_the_stop_of_a_monitor_that_chooses_its_rows_is_looked_into(sqlite_plant, key):
    stop = stopped(sqlite_plant, f"{LINE}{key}\n")
    found = sqlite_plant.json("why", "--alert", stop.id)

    assert (found["defects"], found["inspected"]) == (
        20,
        len(list(incidents.parts(sqlite_plant.app, stop.id))),
    )
    assert ("Where to look: cavity 3" in stop.text) == key.startswith("reasons")


@pytest.mark.parametrize("trouble", ["fails", "hangs"])
def test_a_stop_goes_out_without_its_finding_if_the_search_fails_or_hangs(sqlite_plant, monkeypatch, trouble):
    over = threading.Event()

    def search(*_):
        if trouble == "hangs":
            over.wait()
        raise ZeroDivisionError

    monkeypatch.setattr(stored, "search", search)
    monkeypatch.setattr(stop_message, "_MOST_SECONDS", 0.2)
    try:
        text = stopped(sqlite_plant).text
    finally:
        over.set()

    assert text.startswith("STOP M1") and "Leading reasons: flash" in text and "Where to look" not in text


def test_a_resin_lot_shows_in_each_stop_and_in_one_machines_period(plant):
    rng = np.random.default_rng(1)
    plant.configure(SOURCE + LINE).clock.advance(seconds=1200)
    for machine in ("M1", "M2", "M3"):
        before, after = rng.random(900) < 0.005, rng.random(300) < 0.15
        plant.ingest(HEADER + rows(before, machine) + rows(after, machine, 900, "R2"))
    plant.evaluate()
    found = plant.json("why", "--machine", "m3", "--from", "2026-03-02 06:15")
    change = found["findings"][0]

    assert ["resin R2 began as the rate rose" in stop.text for stop in plant.alerts(kind="stop")] == [
        True
    ] * 3
    assert (found["inspected"], named(change)) == (300, ("change", "resin", "R2", True))
    assert (change["defects"], change["other_defects"]) == (after.sum(), before.sum())
    assert change["text"].endswith("M1, M2 rose with it too.")


def test_files_need_no_labels_and_no_database_and_people_are_not_tried(sqlite_plant):
    text = (HEADER + rows(cavity_3(400))).replace("cavity,resin", "pos_x,operator")
    found = sqlite_plant.json("why", sqlite_plant.write(text))

    assert (named(found["findings"][0]), found["labels"]) == (("label", "pos_x", "3", True), ["pos_x"])
    assert not (sqlite_plant.folder / "sqc.db").exists()


def test_a_reading_is_not_blamed_for_the_items_that_its_tolerance_failed(sqlite_plant):
    bores = np.random.default_rng(2).normal(8, 0.012, 600).round(4)
    path = sqlite_plant.write("bore\n" + "".join(f"{bore}\n" for bore in bores))
    found = sqlite_plant.json("why", path, "--read", "tolerances.bore.upper=8.02")

    assert found["findings"] == []
    assert found["reasons"] == [{"reason": "bore", "defects": (bores > 8.02).sum()}]


def test_rows_without_labels_say_how_to_get_some_and_mistakes_name_their_fix(sqlite_plant):
    sqlite_plant.make("M1", np.arange(200) % 50 == 7)
    said = sqlite_plant.sqc("why").stdout

    assert "4 of 200 defective" in said and "Nothing stands out." in said and "sqc imports fill" in said
    assert 'Did you mean "M1"' in sqlite_plant.sqc("why", "--machine", "M11", status=2).stderr
    assert "Widen it" in sqlite_plant.sqc("why", "--to", "2020-01-01", status=2).stderr
    assert "There is no alert 9" in sqlite_plant.sqc("why", "--alert", 9, status=2).stderr
    assert "--alert alone" in sqlite_plant.sqc("why", "--alert", 1, "--machine", "M1", status=2).stderr


@pytest.mark.parametrize("command", ["baseline", "tune"])
def test_baseline_and_tune_mention_a_label_with_most_of_the_defects(sqlite_plant, command):
    bad = np.random.default_rng(3).random(4000) < np.where(cavity_3(4000), 0.1, 0.002)
    path = sqlite_plant.write(HEADER + rows(bad))
    said = sqlite_plant.sqc(command, path, "--read", "labels=cavity").stdout

    assert f"go with cavity 3: {100 * bad[2::8].sum() / bad.sum():.3g}% of them, in 12.5% of" in said


def test_the_screws_that_were_marked_as_exceptions_stand_out(sqlite_plant, shared_data):
    reading = ("--read", "columns.machine=workpiece_location", "--read", "columns.result=workpiece_result")
    finding = sqlite_plant.json("why", shared_data / "screw_static_data.csv", *reading)["findings"][0]

    assert named(finding) == ("label", "scenario_exception", "1", True)
    assert (finding["defects"], finding["inspected"]) == (218, 415)


def test_a_column_of_people_is_named_as_not_tried(sqlite_plant):
    file = sqlite_plant.folder / "crew.csv"
    file.write_text("operator,result\n" + "Ann,OK\nBob,NOK\n" * 20)
    found = sqlite_plant.json("why", file)

    assert found["labels"] == []
    assert found["notes"][-1].startswith("Not tried, as identifying a person: operator.")
