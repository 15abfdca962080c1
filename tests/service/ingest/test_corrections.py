"""Files that are corrected, voided and fixed."""

from datetime import timedelta

import pytest
from sqlalchemy import create_engine, inspect, make_url

from sqc.service.audit import records, replay
from sqc.service.ingest import void
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows
from tests.service.ingest.test_exactly_once import EARLIER, LOTS, counts, lines, refusal, source, workbook
from tests.service.ingest.test_inbox import Watcher

TIMED = "machine,time,inspected,defects\n"
REPLACE = 'corrections = "replace"\n'


def lots(*defects, machine="M1", day="2026-03-01", first=8):
    return TIMED + "".join(f"{machine},{day} {hour:02}:00,500,{d}\n" for hour, d in enumerate(defects, first))


def numbered(text):
    return "".join(f"{n or 'no'},{line}" for n, line in enumerate(text.splitlines(True)))


def as_workbook(text):
    return workbook(line.split(",") for line in text.splitlines())


RIGHT, ITEMS = lots(5, 6, 6), HEADER + "".join(lines(20))
RESAVED = item_rows("M1", [n % 10 == 0 for n in range(20)], EARLIER, 7)
# The source's keys, the first version, the second, how many rows it changes, and the true counts.
CORRECTIONS = {
    "a lot": ("", lots(5, 60, 6), RIGHT, 1, (17, 1500)),
    "the last lot": ("", lots(5, 6, 60), RIGHT, 1, (17, 1500)),
    "the only lot": ("", lots(60), lots(6), 1, (6, 500)),
    "a lot, as the file grows": ("", lots(60), lots(6, 5), 1, (11, 1000)),
    "a workbook": ("", as_workbook(lots(5, 60, 6)), as_workbook(RIGHT), 1, (17, 1500)),
    "an item": ("", ITEMS.replace(",OK", ",NOK", 1), ITEMS, 1, (2, 20)),
    "a machine": ("", RIGHT.replace("M1", "M11", 1), RIGHT, 1, (17, 1500)),
    "every row's machine": ("", lots(5, 6, 6, machine="Ml"), RIGHT, 3, (17, 1500)),
    "a time": ("", RIGHT.replace("03-01 09", "02-01 09"), RIGHT, 1, (17, 1500)),
    "seconds": (
        "",
        HEADER + RESAVED,
        HEADER + "".join(line[:19] + line[28:] for line in RESAVED.splitlines(True)),
        19,
        (2, 20),
    ),
    "an id": ('columns = { id = "no" }', numbered(lots(5, 60, 6)), numbered(RIGHT), 1, (17, 1500)),
    "a serial": (
        'columns = { serial = "no" }',
        numbered(ITEMS.replace(",OK", ",NOK", 1)),
        numbered(ITEMS),
        1,
        (2, 20),
    ),
    "no times": (
        "",
        LOTS + "M1,500,5\nM1,500,60\nM1,500,6\n",
        LOTS + "M1,500,5\nM1,500,6\nM1,500,6\n",
        1,
        (17, 1500),
    ),
    "only a date": (
        "",
        TIMED + "M1,2026-03-01,500,0\nM1,2026-03-01,500,60\n",
        TIMED + "M1,2026-03-01,500,0\nM1,2026-03-01,500,6\n",
        1,
        (6, 1000),
    ),
}


@pytest.mark.parametrize("case", CORRECTIONS)
def test_a_correction_conflicts_until_it_is_told_to_replace(plant, case):
    keys, first, second, changed, true = CORRECTIONS[case]
    plant.configure(source(keys)).ingest(first, "shift.csv")
    before = plant.evaluate()
    for _ in range(2):
        totals = plant.ingest(second, "shift.csv")
        assert (totals.rejected, totals.replaced) == (changed, 0)
        assert not any("lacks" in warning for warning in totals.warnings)
        assert "conflict" in totals.problems[0].message and "--replace" in totals.problems[0].message

    totals = plant.ingest(second, "shift.csv", replace=True)
    assert (totals.added, totals.replaced, totals.rejected) == (changed, changed, 0)
    assert plant.ingest(second, "shift.csv", replace=True).added == 0
    assert plant.counts() == {"M1": true}
    assert not list(records.find_imports(plant.app, troubled=True))
    assert records.verify(plant.app).ok and replay.replay(plant.app, before.id).ok


@pytest.mark.parametrize("case", CORRECTIONS)
def test_a_source_can_replace_by_itself(sqlite_plant, case):
    keys, first, second, changed, true = CORRECTIONS[case]
    sqlite_plant.configure(source(REPLACE + keys)).ingest(first, "shift.csv", from_inbox=True)
    assert sqlite_plant.ingest(second, "shift.csv", from_inbox=True).replaced == changed
    assert sqlite_plant.counts() == {"M1": true}


NO_CORRECTIONS = {
    "a rolling log": (lots(6, 6, 7, first=9), {"M1": (24, 2000)}),
    "sorted again": (TIMED + "".join(reversed(RIGHT.splitlines(True)[1:])), {"M1": (17, 1500)}),
    "another machine": (lots(5, 6, 6, machine="M2"), {"M1": (17, 1500), "M2": (17, 1500)}),
    "another day": (lots(5, 6, 6, day="2026-02-28"), {"M1": (34, 3000)}),
}


@pytest.mark.parametrize("case", NO_CORRECTIONS)
def test_other_files_of_the_same_name_replace_nothing(plant, case):
    second, true = NO_CORRECTIONS[case]
    plant.configure(source()).ingest(RIGHT, "export.csv")
    totals = plant.ingest(second, "export.csv", replace=True)
    assert (totals.replaced, totals.rejected, plant.counts()) == (0, 0, true)


@pytest.mark.parametrize(("step", "name", "more"), [(1, "a.csv", 0), (9, "copy.csv", 0), (9, "a.csv", 3)])
def test_a_file_that_lost_its_seconds_is_never_counted_twice(sqlite_plant, step, name, more):
    rows = item_rows("M1", [1] + [0] * 22, EARLIER + timedelta(seconds=5), step).splitlines(True)
    sqlite_plant.configure(source(REPLACE)).ingest(HEADER + "".join(rows[:20]), "a.csv")
    resaved = "".join(line[:19] + line[28:] for line in rows[:20]) + "".join(rows[20 : 20 + more])
    sqlite_plant.ingest(HEADER + resaved, name)
    assert sqlite_plant.counts() == {"M1": (1, 20 + more)}


def test_ids_that_start_again_the_next_day_replace_nothing(sqlite_plant):
    plant = sqlite_plant.configure(source(REPLACE + 'columns = { id = "no" }'))
    plant.ingest(numbered(lots(5, 6, day="2026-02-28")), "day.csv")
    totals = plant.ingest(numbered(lots(1, 2)), "day.csv")
    assert (totals.replaced, totals.rejected) == (0, 2)


def test_a_deleted_row_counts_until_the_file_replaces_it(plant):
    plant.configure(source()).ingest(lots(5, 60, 6), "a.csv")
    shorter = lots(5, 60, 6).replace("M1,2026-03-01 09:00,500,60\n", "")
    assert "a.csv, line 3" in plant.ingest(shorter, "a.csv").warnings[0]
    assert plant.ingest(shorter, "a.csv", replace=True).replaced == 1
    assert plant.counts() == {"M1": (11, 1000)}


def test_a_correction_can_be_taken_back_but_an_old_export_does_not_undo_it(plant):
    plant.configure(source(REPLACE)).ingest(lots(5, 60, 6), "a.csv")
    plant.ingest(RIGHT, "a.csv")
    assert counts(plant.ingest(lots(60, 6, 1, first=9), "late.csv")) == (1, 2, 0, 0)
    assert plant.counts() == {"M1": (18, 2000)}
    assert plant.ingest(lots(5, 60, 6), "a.csv").replaced == 1
    assert plant.counts() == {"M1": (72, 2000)}


def test_a_correction_under_another_name_is_found_by_the_rows_around_it(plant):
    plant.configure(source()).ingest(lots(5, 60, 6), "a.csv")
    assert plant.ingest(RIGHT, "a-fixed.csv", replace=True).replaced == 1
    assert "may correct" in plant.ingest(lots(4), "one-lot.csv").warnings[0]


def test_a_log_with_an_unsettled_conflict_goes_on_growing(plant):
    plant.configure(source()).ingest(lots(5, 60, 6), "log.csv")
    plant.ingest(RIGHT, "log.csv")
    assert counts(plant.ingest(lots(5, 6, 6, 1), "log.csv")) == (1, 2, 0, 1)
    assert plant.ingest(lots(5, 6, 6, 1, 2), "log.csv", replace=True).replaced == 1
    assert plant.counts() == {"M1": (20, 2500)}


def test_a_file_with_no_times_and_no_evidence_is_refused_until_a_person_says(plant):
    plant.configure(source()).ingest(LOTS + "M1,500,0\nM1,500,60\n", "a.csv")
    assert "--replace" in refusal(plant.ingest(LOTS + "M1,500,0\nM1,500,6\n", "a.csv"))
    assert plant.ingest(LOTS + "M1,500,0\nM1,500,6\n", "a.csv", replace=True).replaced == 1
    assert plant.counts() == {"M1": (6, 1000)}


def test_a_corrected_file_can_be_voided_by_its_name_and_imported_anew(plant):
    plant.configure(source('columns = { id = "no" }')).ingest(numbered(lots(5, 60, 6)), "a.csv")
    plant.ingest(numbered(RIGHT), "a.csv")
    assert void.void_file(plant.app, "a.csv", ENGINEER, "typing error").rows == 3
    assert counts(plant.ingest(numbered(RIGHT), "a.csv")) == (3, 0, 0, 0)


def test_a_correction_for_the_worse_is_not_judged_as_a_conflict_and_stops_once_it_replaces(plant):
    plant.ingest(RIGHT, "a.csv")
    assert plant.evaluate().outcome == "ok"
    plant.ingest(lots(5, 60, 6), "a.csv")
    (machine,) = plant.evaluate().machines
    assert machine.state == "not_judged"
    assert [(u.cause, u.inspected, u.defects) for u in machine.unjudged] == [("rejected", 500, 60)]
    plant.ingest(lots(5, 60, 6), "a.csv", replace=True)
    assert plant.evaluate().outcome == "stop"


def test_a_replacement_is_shown_first_and_recorded_and_the_stop_says_so_and_holds(plant):
    plant.ingest(lots(5, 60, 6), "a.csv")
    plant.evaluate()
    (stop,) = plant.alerts(kind="stop")
    path, head = plant.write(RIGHT, "a.csv"), records.head(plant.app)
    shown = plant.sqc("ingest", path, "--replace", "--dry-run").stdout
    assert "line 3: M1, 2026-03-01 09:00:00, 60 of 500 defective → M1, 2026-03-01 09:00:00, 6 of" in shown
    assert records.head(plant.app) == head

    assert plant.json("ingest", path, "--replace", "--by", "qe", "--reason", "a slip")["replaced"] == 1
    (entry,) = records.entries(plant.app, ["void"])
    assert (entry.by, entry.note["reason"], entry.note["replaced_by"]) == ("qe", "a slip", 2)
    assert plant.evaluate().outcome == "stop"
    said = "1 row of its evidence (60 of 500 defective) was corrected by import 2: a slip"
    assert said in plant.sqc("alerts", "show", stop.id).stdout
    plant.sqc("audit", "report", "--incident", stop.id, "--out", plant.folder / "report.html")
    assert said in (plant.folder / "report.html").read_text()
    plant.sqc("audit", "verify")
    plant.sqc("audit", "replay")


@pytest.mark.parametrize(("number", "left"), [("2", (5, 500)), ("1", (12, 1000))])
def test_voiding_one_import_of_a_grown_file_withdraws_what_it_brought(plant, number, left):
    plant.configure(source()).ingest(lots(5), "log.csv")
    plant.ingest(RIGHT, "log.csv")
    shown = plant.json("void", number, "--dry-run")
    assert plant.counts() == {"M1": (17, 1500)}
    done = plant.json("void", number, "--by", "qe", "--reason", "a trial")
    assert shown == done | {"entry": None}
    assert (done["imports"], done["defects"]) == ([int(number)], 17 - left[0])
    assert plant.counts() == {"M1": left}


def test_an_import_whose_rows_all_count_through_another_is_not_called_voided(plant):
    plant.ingest(lots(5, 6), "morning.csv")
    plant.ingest(RIGHT, "day.csv")
    assert void.void_file(plant.app, "morning.csv", ENGINEER, "a trial").kept_by == [2]
    found = records.one_import(plant.app, 1)
    assert (found.voided, found.kept, found.kept_by) == (False, 2, [2])
    assert "2 rows still count through import 2" in plant.sqc("imports", "list").stdout
    void.void_file(plant.app, "day.csv", ENGINEER, "a trial")
    assert records.one_import(plant.app, 1).voided


DAILY = TIMED + "M1,2026-03-01,500,0\nM2,2026-03-01,500,BAD\nM3,2026-03-01,500,0\n"
BROKEN = {
    "a daily file": (DAILY, DAILY.replace("BAD", "3")),
    "no times": (LOTS + "M1,500,0\nM1,500,x\nM1,500,0\n", LOTS + "M1,500,0\nM1,500,3\nM1,500,0\n"),
    "a refused file": (RIGHT.replace("inspected,defects", "a,b"), RIGHT),
}


@pytest.mark.parametrize("case", BROKEN)
def test_a_bad_file_in_an_inbox_is_fixed_by_an_upload_and_linked_to_it(plant, case):
    bad, good = BROKEN[case]
    watcher = Watcher(plant.configure(source('inbox = "in"')), "cell")
    plant.write(bad, "in/day.csv")
    watcher.wait()
    assert len(plant.alerts(kind="input")) == 1

    assert plant.ingest(good, "day.csv", origin="upload:day.csv").clean
    assert sum(inspected for _, inspected in plant.counts().values()) == 1500
    assert plant.json("imports", "list", "--problems") == []
    assert plant.json("imports", "show", 1)["fixed_by"] == 2
    assert (watcher.leap(600), plant.alerts(kind="input")) == (0, [])


def test_a_daily_file_is_fixed_under_another_name(sqlite_plant):
    sqlite_plant.ingest(DAILY, "day.csv")
    assert counts(sqlite_plant.ingest(DAILY.replace("BAD", "3"), "day-fixed.csv")) == (1, 2, 0, 0)
    assert records.one_import(sqlite_plant.app, 1).fixed_by == 2


@pytest.mark.parametrize("bad", [RIGHT.replace(",5\n", ",x\n"), RIGHT.replace("inspected,defects", "a,b")])
def test_the_next_file_of_the_same_name_is_no_fix(sqlite_plant, bad):
    sqlite_plant.ingest(bad, "day.csv")
    sqlite_plant.ingest(lots(5, 6, 6, day=(START - timedelta(days=3)).date()), "day.csv")
    assert [found.id for found in records.find_imports(sqlite_plant.app, troubled=True)] == [1]


def test_a_dry_run_sets_up_no_database(plant):
    assert plant.configure(LINE).json("ingest", plant.write(RIGHT), "--dry-run")["added"] == 3
    assert not list(plant.folder.glob("sqc.db*"))
    if plant.database.startswith("postgresql"):
        engine = create_engine(make_url(plant.database).set(drivername="postgresql+psycopg"))
        assert inspect(engine).get_table_names() == []
        engine.dispose()


@pytest.mark.parametrize("mark", ["id", "serial"])
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("dated", [True, False])
def test_a_rolling_log_with_no_time_of_day_replaces_nothing(sqlite_plant, mark, order, dated):
    rows = [f"P{n},M1,{'2026-03-01,' * dated}{'NOK' if n % 4 == 1 else 'OK'}\n" for n in range(12)]
    header = f"no,machine,{'time,' * dated}result\n"
    sqlite_plant.configure(source(REPLACE + f'columns = {{ {mark} = "no" }}'))
    for first in (0, 2, 4, 6):
        totals = sqlite_plant.ingest(header + "".join(rows[first : first + 6][::order]), "log.csv")
        assert totals.replaced == 0
    assert sqlite_plant.counts() == {"M1": (3, 12)}


def test_a_row_with_an_id_and_only_a_date_can_be_deleted(sqlite_plant):
    rows = [f"P{n},M1,2026-03-01,OK\n" for n in range(3)]
    sqlite_plant.configure(source(REPLACE + 'columns = { id = "no" }'))
    sqlite_plant.ingest(f"no,{HEADER}" + "".join(rows), "a.csv")
    assert sqlite_plant.ingest(f"no,{HEADER}" + "".join(rows[::2]), "a.csv").replaced == 1


@pytest.mark.parametrize(
    ("size", "first", "second", "true"),
    [(1, [1, 0, 0, 0], [0, 0, 0, 0], (0, 4)), (500, [5, 2, 3, 4, 6], [3, 4, 6, 5, 7], (32, 3500))],
    ids=["the first row corrected", "rolling"],
)
def test_replace_tells_a_correction_from_a_rolling_log_with_no_times(sqlite_plant, size, first, second, true):
    sqlite_plant.configure(source())
    for defects in (first, second):
        sqlite_plant.ingest(LOTS + "".join(f"M1,{size},{d}\n" for d in defects), "a.csv", replace=True)
    assert sqlite_plant.counts() == {"M1": true}


@pytest.mark.parametrize(("day", "fixed_by"), [("2026-03-01", 2), ("2026-03-03", None)])
def test_a_refused_workbook_is_not_fixed_by_the_next_days(sqlite_plant, day, fixed_by):
    sqlite_plant.ingest(as_workbook(RIGHT.replace("inspected,defects", "a,b")), "day.xlsx")
    sqlite_plant.clock.advance(days=2)
    sqlite_plant.ingest(as_workbook(lots(5, 6, 6, day=day)), "day.xlsx")
    assert records.one_import(sqlite_plant.app, 1).fixed_by == fixed_by


def test_a_rolling_log_of_one_days_lots_replaces_nothing(sqlite_plant):
    rows = [f"M1,2026-03-01,500,{defects}\n" for defects in (2, 3, 5, 6, 7, 2, 9)]
    sqlite_plant.configure(source(REPLACE)).ingest(TIMED + "".join(rows[:5]), "log.csv")
    assert "`repeats`" in refusal(sqlite_plant.ingest(TIMED + "".join(rows[2:]), "log.csv"))


def test_the_oldest_day_of_a_rolling_log_can_be_corrected(sqlite_plant):
    sqlite_plant.configure(source(REPLACE))
    for first, defects in ((1, (1, 60, 3)), (2, (60, 3, 4)), (2, (6, 3, 4))):
        rows = (f"M1,2026-02-{day:02},500,{d}\n" for day, d in enumerate(defects, first))
        sqlite_plant.ingest(TIMED + "".join(rows), "log.csv")
    assert sqlite_plant.counts() == {"M1": (14, 2000)}


def test_a_corrected_row_with_no_time_still_counts_once_it_has_rolled_off(sqlite_plant):
    sqlite_plant.configure(source(REPLACE + 'columns = { id = "no" }'))
    for first, slip in ((0, 60), (0, 6), (1, 6), (2, 6), (3, 6)):
        rows = (f"P{n},M1,500,{slip if n == 2 else 1}\n" for n in range(first, first + 5))
        sqlite_plant.ingest(f"no,{LOTS}" + "".join(rows), "log.csv")
    assert sqlite_plant.counts() == {"M1": (13, 4000)}
