"""What imports say of the rows that they do not store, and what decisions make of that."""

import json
import shutil
from datetime import timedelta
from pathlib import Path

import pytest
from sqlalchemy import text

from sqc.model import Flag
from sqc.service.alerts import lifecycle
from sqc.service.ingest import batches
from sqc.service.ingest.inbox_folder import File
from sqc.service.setup import machines
from sqc.store.ledger import ledger, roster
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows
from tests.service.ingest.test_inbox import LOTS, SOURCE, Watcher

PLAIN = '[[sources]]\nname = "press"\n'
EXCLUDING = PLAIN + 'exclude = { result = ["SETUP"] }\n'


def listed(plant):
    """(machine, cause, rows, inspected, defects, unknown) from every import so far."""
    keys = ("machine", "cause", "rows", "inspected", "defects", "unknown")
    return [tuple(each[key] for key in keys) for each in notes(plant)]


def notes(plant):
    with plant.app.db.read() as conn:
        return [each for entry in ledger.entries(conn, ["import"]) for each in entry.note.get("left_out", ())]


def states(plant):
    return {machine.machine: machine.state for machine in plant.evaluate().machines}


def blind(plant):
    return [alert.machine for alert in plant.alerts() if alert.kind == "blind"]


def made(plant, results, machine="M1"):
    """Rows of items that are made from now on."""
    start = plant.clock.now + timedelta(seconds=1)
    plant.clock.advance(seconds=len(results))
    return item_rows(machine, results, start)


def lot(plant, counts, machine="M1"):
    plant.clock.advance(minutes=1)
    return f"{machine},{plant.clock.now.isoformat()},{counts}\n"


def running(plant, settings=PLAIN):
    """Two machines that are judged and well."""
    plant.configure(settings + LINE)
    for machine in ("M1", "M2"):
        plant.make(machine, [0] * 300)
    assert states(plant) == {"M1": "ok", "M2": "ok"}
    return plant


def as_json_lines(rows):
    cells = (row.split(",") for row in rows.splitlines())
    return "".join(
        json.dumps(dict(zip(("machine", "time", "result"), row, strict=True))) + "\n" for row in cells
    )


SPOILERS = {
    "refused": lambda rows: "machine,time,verdict code\n" + rows.replace("NOK", "7").replace("OK", "8"),
    "every row": lambda rows: HEADER + rows.replace("2026-", "2062-"),
    "the word for a defect": lambda rows: HEADER + rows.replace("NOK", "E17"),
    "a cell too many": lambda rows: HEADER + rows.replace("NOK", "NOK,burr"),
    "broken JSON": lambda rows: as_json_lines(rows).replace('"NOK"', "NOK"),
}


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_a_machine_whose_defects_are_not_stored_is_not_judged_until_judging_resumes(plant, spoil):
    running(plant).ingest(spoil(made(plant, [0, 0, 0, 1] * 50)))
    assert states(plant) == {"M1": "not_judged", "M2": "ok"}
    assert blind(plant) == ["M1"]
    plant.make("M1", [0] * 200)
    assert states(plant) == {"M1": "ok", "M2": "ok"}
    assert blind(plant) == []


def test_an_inbox_that_cannot_be_read_leaves_its_machines_not_judged_until_it_is_back(plant):
    watcher = Watcher(running(plant, SOURCE))
    watcher.wait()
    shutil.rmtree(watcher.inbox.folder)
    watcher.wait(1)
    assert states(plant) == {"M1": "not_judged", "M2": "not_judged"}
    watcher.inbox.folder.mkdir()
    watcher.wait(1)
    assert states(plant) == {"M1": "ok", "M2": "ok"}
    assert plant.alerts() == []


def test_an_inbox_that_is_taken_out_of_the_settings_blinds_no_longer(plant):
    watcher = Watcher(running(plant, SOURCE))
    shutil.rmtree(watcher.inbox.folder)
    watcher.wait(1)
    lifecycle.take_due_steps(plant.app)
    assert states(plant)["M1"] == "not_judged"
    lifecycle.take_due_steps(plant.configure(PLAIN + LINE).app)
    assert states(plant)["M1"] == "ok"


@pytest.mark.parametrize("fault", ["locked", "bug"])
def test_an_inbox_file_that_cannot_be_read_at_all_counts_once(plant, monkeypatch, fault):
    watcher, real_open = Watcher(running(plant, SOURCE)), Path.open
    watcher.append("M1_night.csv", HEADER + made(plant, [0] * 100))

    def locked(path, *how, **more):
        if path.name == "M1_night.csv":
            raise PermissionError(13, "Permission denied")
        return real_open(path, *how, **more)

    with monkeypatch.context() as patch:
        if fault == "locked":
            patch.setattr(Path, "open", locked)
        else:
            patch.setattr(batches, "ingest_copy", lambda *_: 1 / 0)
        watcher.wait(30)
    rows = 0 if fault == "locked" else 100
    assert listed(plant) == [("M1", "refused", rows, rows, 0, 0)]
    assert states(plant) == {"M1": "not_judged", "M2": "ok"}
    assert watcher.leap(60) == 100
    assert states(plant) == {"M1": "ok", "M2": "ok"}


def test_the_alert_about_the_archive_blinds_nothing_and_ends_when_the_file_has_gone(plant, monkeypatch):
    watcher = Watcher(running(plant, SOURCE + 'archive = "done"\narchive_after = "1m"\n'))
    monkeypatch.setattr(File, "move", lambda *_: Path("/").read_text())
    watcher.append("a.csv", HEADER + made(plant, [0] * 10))
    watcher.wait()
    watcher.leap(61)
    assert states(plant) == {"M1": "ok", "M2": "ok"}
    assert [alert.kind for alert in plant.alerts()] == ["system"]
    (watcher.inbox.folder / "a.csv").unlink()
    watcher.wait(1)
    assert plant.alerts() == []


def test_check_does_not_say_ok_after_rejecting_the_worst_lots(sqlite_plant):
    plant = sqlite_plant
    rows = [lot(plant, counts) for counts in ["500,5"] * 6 + ["500,250 (burrs)", "500,>200"]]
    found = plant.json("check", plant.write(LOTS + "".join(rows)), "--standard", "2%", status=3)
    assert [machine["state"] for machine in found["machines"]] == ["not_judged"]


def test_an_occasional_bad_row_and_a_few_exclusions_stay_quiet(plant):
    running(plant, EXCLUDING)
    for _ in range(8):
        rows = made(plant, [0] * 200) + made(plant, [1]).replace("NOK", "?") + made(plant, [0] * 100)
        plant.ingest(HEADER + made(plant, [1] * 5).replace("NOK", "SETUP") + rows)
        assert states(plant)["M1"] == "ok"
    assert (
        sorted(listed(plant)) == [("M1", "excluded", 5, 5, 0, 0)] * 8 + [("M1", "rejected", 1, 1, 0, 1)] * 8
    )


def test_an_occasional_bad_lot_stays_quiet(plant):
    for counts in (["500,5"] * 12 + ["500,"]) * 2 + ["500,5"]:
        plant.ingest(LOTS + lot(plant, counts))
        assert states(plant) == {"M1": "ok"}


def test_junk_lists_nothing(plant):
    running(plant)
    for name, content in {"notes.txt": "Ring Jo about M12.\n", "IMG_1.jpg": b"\xff\xd8\xff\0 M1 "}.items():
        assert plant.ingest(content, name).refused
    assert listed(plant) == []
    assert states(plant) == {"M1": "ok", "M2": "ok"}


@pytest.mark.parametrize("resumable", [True, False])
def test_a_bad_row_counts_once_as_its_log_grows_and_is_read_again(plant, resumable):
    running(plant)
    log = (
        HEADER + made(plant, [0] * 50) + "M1,,?\nM1,,?\n" if resumable else "M1: OK OK OK OK ? OK OK OK OK ?"
    )
    for _ in range(4):
        for _ in range(2):
            plant.ingest(log, "log.csv")
        assert states(plant)["M1"] == "ok"
        log += made(plant, [0] * 5) if resumable else " OK OK OK"
    plant.ingest(log + ("M1,,?\n" if resumable else " ?"), "log.csv")
    assert listed(plant) == [("M1", "rejected", 2, 2, 0, 2), ("M1", "rejected", 1, 1, 0, 1)]


@pytest.mark.parametrize("bad", [[40], [49], [50], [89], [60, 61, 62]])
@pytest.mark.parametrize("timed", [True, False])
def test_a_bad_row_counts_once_in_overlapping_exports(plant, bad, timed):
    rows = made(running(plant), [0] * 150).splitlines(keepends=True)
    for place in bad:
        rows[place] = rows[place].replace("OK", "?") if timed else f"M1,,E{place}\n"
    for start in range(0, 100, 10):
        plant.ingest(HEADER + "".join(rows[start : start + 50]))
    assert sum(each["rows"] for each in notes(plant)) == len(bad)
    assert states(plant)["M1"] == "ok"


def test_new_bad_rows_count_between_the_duplicates_of_other_machines(plant):
    old = [made(plant, [0] * 20, machine) for machine in ("M1", "M2")]
    plant.ingest(HEADER + "M3,,?\n" * 30 + "".join(old))
    plant.ingest(HEADER + old[0] + made(plant, [1] * 10).replace("NOK", "?") + old[1])
    assert listed(plant)[1:] == [("M1", "rejected", 10, 10, 0, 10)]


def test_conflicts_count_as_defects_though_they_lie_among_duplicates(plant):
    plant.configure(PLAIN + 'columns = { id = "id" }\n' + LINE)
    for second in ("OK", "NOK"):
        rows = (f"M1,{number},{second if number % 4 == 1 else 'OK'}\n" for number in range(100))
        plant.ingest("machine,id,result\n" + "".join(rows))
    assert listed(plant) == [("M1", "rejected", 25, 25, 25, 0)]
    assert notes(plant)[0]["among"] == 72
    assert states(plant) == {"M1": "not_judged"}


@pytest.mark.parametrize(
    ("counts", "expected"),
    [("80,x", (80, 0, 80)), ("x,7", (50, 7, 0)), ("10,12", (10, 10, 0)), ("1,2,3", (50, 0, 50))],
)
def test_a_rejected_lot_has_its_own_size_or_the_usual_one(plant, counts, expected):
    plant.ingest(LOTS + lot(plant, "50,0") + lot(plant, "0,0") + lot(plant, "50,1"))
    plant.ingest(LOTS + lot(plant, counts))
    assert listed(plant) == [("M1", "rejected", 1, *expected)]


def test_a_row_that_names_no_machine_goes_to_the_only_one_or_to_none(plant):
    plant.ingest(HEADER + made(plant, [0] * 9) + "printer offline\n")
    plant.ingest(HEADER + made(plant, [0] * 9) + made(plant, [1], "") + made(plant, [0] * 9, "M2"))
    plant.ingest(HEADER + made(plant, [0] * 9) + ",M2,2026-03-02,NOK\n" + made(plant, [0], "M2"))
    assert listed(plant) == [
        ("M1", "rejected", 1, 1, 0, 1),
        (None, "rejected", 1, 1, 1, 0),
        ("M2", "rejected", 1, 1, 0, 1),
    ]


def test_garbage_and_excluded_names_make_no_machines(plant):
    running(plant, PLAIN + 'exclude = { machine = ["Test rig"] }\n')
    plant.ingest(HEADER + made(plant, [1] * 50, "Test rig") + made(plant, [0]))
    plant.ingest(HEADER + "".join(f"X{number},never,NOK\n" for number in range(3000)))
    assert listed(plant) == [(None, "rejected", 3000, 3000, 3000, 0)]


def test_a_refused_file_is_put_on_the_machines_that_it_points_to(plant):
    running(plant).ingest(HEADER + made(plant, [0] * 5, "M2"), "export.csv")
    for name, content in [("a.csv", "M1;x"), ("M2/b.csv", "y"), ("export.csv", "z"), ("c.csv", "M10")]:
        for _ in range(2):
            assert plant.ingest(f"what\n{content}\n", name).refused
    assert plant.ingest("what\nM1;x\nM1;y\nM1;z\n", "a.csv").refused
    assert plant.ingest("what\nM1\n", history=True).refused
    found = [(machine, rows) for machine, _, rows, *_ in listed(plant)]
    assert found == [("M1", 1), ("M2", 1), ("M2", 1), (None, 1), ("M1", 2)]


def test_rows_stamped_ahead_are_flagged_and_still_known_as_duplicates(plant):
    rows = item_rows("M1", [0, 0, 0], START + timedelta(minutes=14), step=60) + "M2,2026-03-03,OK\n"
    assert plant.ingest(HEADER + rows).added == 4
    with plant.app.db.read() as conn:
        flags = conn.scalars(text("SELECT flags FROM inspections ORDER BY id")).all()
    assert flags == [0, 0, Flag.AHEAD, Flag.DATE_ONLY]
    plant.clock.advance(hours=1)
    assert plant.ingest(HEADER + rows + made(plant, [0])).duplicates == 4


def test_only_new_rows_bring_back_a_retired_machine(plant):
    def retired():
        with plant.app.db.read() as conn:
            return roster.at_entry(conn).retired

    old = made(plant, [0] * 5)
    plant.ingest(HEADER + old)
    with plant.app.db.write("ledger") as conn:
        after = roster.EMPTY.model_copy(update={"retired": ["m1"]})
        roster.record(conn, plant.clock.now, ENGINEER, after, machine="M1", event="retired", reason="sold")
    plant.make("M1", [0], history=True)
    plant.ingest(HEADER + old + made(plant, [0], "M2"))
    assert retired() == ["m1"]
    plant.make("M1", [0])
    assert retired() == []


@pytest.mark.parametrize(
    "spoil", [SPOILERS["refused"], SPOILERS["every row"], SPOILERS["the word for a defect"]]
)
@pytest.mark.parametrize("same_rows", [True, False])
def test_a_later_file_of_the_same_name_mends_only_if_it_brings_the_missing_rows(plant, spoil, same_rows):
    rows = made(running(plant), [0] * 270 + [1] * 30)
    plant.ingest(spoil(rows), "export.csv")
    plant.ingest(HEADER + (rows if same_rows else made(plant, [0] * 300)), "export.csv")
    machine = plant.evaluate().machines[0]
    assert (machine.state, bool(machine.unjudged)) == (("stop", False) if same_rows else ("not_judged", True))


def test_an_export_that_changes_its_format_is_no_junk(plant):
    assert running(plant).ingest(b"PK\x03\x04\0 cut off", "export.xlsx").refused
    assert states(plant) == {"M1": "not_judged", "M2": "not_judged"}


@pytest.mark.parametrize("content", ["", "To do\nring the supplier\n"])
def test_an_empty_file_or_a_note_blinds_nothing(plant, content):
    running(plant).ingest(content, "notes.csv")
    assert states(plant) == {"M1": "ok", "M2": "ok"}


def test_rows_that_name_no_machine_count_for_stale_machines_too(plant):
    running(plant).clock.advance(days=2)
    plant.ingest(HEADER + made(plant, [0, 1] * 100, ""))
    assert states(plant) == {"M1": "not_judged", "M2": "not_judged"}


def test_a_named_machine_whose_first_file_is_refused_is_not_judged(plant):
    plant.configure(PLAIN + LINE + 'machines = "M1"').ingest(SPOILERS["refused"](made(plant, [0, 1] * 100)))
    assert (states(plant), blind(plant)) == ({"M1": "not_judged"}, ["M1"])


def test_a_retired_machine_whose_rows_are_all_rejected_comes_back(plant):
    machines.retire(running(plant).app, "M1", ENGINEER, "sold")
    plant.ingest(SPOILERS["every row"](made(plant, [0, 1] * 100)))
    assert states(plant) == {"M1": "not_judged", "M2": "ok"}


@pytest.mark.parametrize(("scrap", "state"), [(30, "ok"), (250, "not_judged")])
def test_exclude_may_take_set_up_scrap_but_not_a_quarter_of_the_production(plant, scrap, state):
    plant.configure(PLAIN + 'exclude = { mode = ["setup"] }\n' + LINE)
    rows = made(plant, [1] * scrap + [0] * (1000 - scrap))
    plant.ingest("machine,time,result,mode\n" + rows.replace("NOK", "NOK,setup").replace(",OK", ",OK,run"))
    assert states(plant) == {"M1": state}


def test_check_does_not_excuse_a_run_of_unreadable_lots_in_a_long_file(sqlite_plant):
    plant = sqlite_plant
    rows = [lot(plant, counts) for counts in ["500,5"] * 200 + ["500,>200"] * 5]
    found = plant.json("check", plant.write(LOTS + "".join(rows)), "--standard", "2%", status=3)
    assert [machine["state"] for machine in found["machines"]] == ["not_judged"]
