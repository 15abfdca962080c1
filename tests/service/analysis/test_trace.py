"""`sqc trace`."""

import csv
from datetime import timedelta

import openpyxl
import pytest
from sqlalchemy import event

from sqc.service.alerts import incidents
from sqc.service.analysis import trace
from sqc.service.analysis.row_choice import RowChoice
from sqc.service.ingest import void
from sqc.service.setup import machines
from tests.plant import ENGINEER, LINE

SOURCE = '[[sources]]\nname = "line"\nlabels = ["cavity"]\nreadings = ["bore"]\n'
SOURCE += 'columns = { id = "id", serial = "serial" }\n'
HEADER = "machine,time,id,serial,lot,cavity,bore,result\n"


def make(plant, machine, numbers, bad=(), prefix="k", name=None):
    """An item a second: number 7 has the serial S7, the cavity 1, and the lot Resin-0."""
    lines = []
    for n in numbers:
        plant.clock.advance(seconds=1)
        names = f"{prefix}{n},S{n},Resin-{n // 50},{n % 2},8.{n}"
        lines.append(f"{machine},{plant.clock.now.isoformat()},{names},{'NOK' if n in bad else 'OK'}\n")
    assert plant.ingest(HEADER + "".join(lines), name).clean


@pytest.fixture
def line(plant):
    make(plant.configure(SOURCE + LINE), "Press", range(100), bad=[7], name="press.csv")
    make(plant, "Leak", [7], bad=[7], prefix="a")
    make(plant, "Leak", [7], prefix="b")
    make(plant, "Leak", [7], prefix="c")
    void.void_ids(plant.app, ["c7"], ENGINEER, "a trial")
    return plant


def test_a_serial_has_every_test_on_every_machine(line):
    found = line.json("trace", "S7")
    assert [(r["machine"], r["defects"], r["retest"], r["voided"]) for r in found["rows"]] == [
        ("Press", 1, False, False),
        ("Leak", 1, False, False),
        ("Leak", 0, True, False),
        ("Leak", 0, True, True),
    ]
    first = found["rows"][0]
    assert (first["file"], first["line"], first["alerts"]) == ("press.csv", 9, [])
    assert (first["labels"], first["readings"]) == ({"cavity": "1"}, {"bore": 8.7})
    assert [row["serial"] for row in first["before"] + first["after"]] == [
        "S4",
        "S5",
        "S6",
        "S8",
        "S9",
        "S10",
    ]
    assert [(m["machine"], m["inspected"], m["retests"], m["voided"]) for m in found["machines"]] == [
        ("Leak", 1, 1, 1),
        ("Press", 1, 0, 0),
    ]
    said = line.sqc("trace", "s7").stdout
    assert all(words in said for words in ("good, retest", "by engineer: a trial", "press.csv, line 9"))


def test_a_row_of_a_workbook_has_its_sheet_and_its_line_in_that_sheet(sqlite_plant):
    plant, book = sqlite_plant.configure(SOURCE + 'sheet = "*"\n' + LINE), openpyxl.Workbook()
    for name, sheet in (("M1", book.active), ("M2", book.create_sheet())):
        sheet.append(HEADER.strip().split(","))
        sheet.append([name, "2026-03-02 05:00", "k", "S7", "L", "1", 8, "OK"])
    book.save(plant.folder / "two.xlsx")
    plant.sqc("ingest", plant.folder / "two.xlsx")

    assert [(row["sheet"], row["line"]) for row in plant.json("trace", "S7")["rows"]] == [(1, 2), (2, 2)]
    assert "two.xlsx,2,2," in plant.sqc("trace", "S7", "--csv").stdout
    assert "two.xlsx, sheet 2, row 2 " in plant.sqc("trace", "S7").stdout


def test_ids_lots_and_labels_find_rows_alone_or_together_and_in_pages(line):
    def ids(*options):
        return [row["id"] for row in line.json("trace", *options)["rows"]]

    assert ids("--id", "b7") == ["b7"]
    assert ids("--lot", "rESIN-1") == [f"k{n}" for n in range(50, 100)]
    assert ids("--label", "Cavity=0") == [f"k{n}" for n in range(0, 100, 2)]
    assert ids("--lot", "Resin-1", "--label", "cavity=1", "--offset", "1", "--limit", "2") == ["k53", "k55"]
    assert ids("S7", "--lot", "Resin-0", "--machine", "press") == ["k7"]
    assert ids("S7", "--lot", "Resin-1") == ids("--lot", "Resin") == ids("%' OR :a") == ids("S\0") == []
    assert "50 of 53 rows shown" in line.sqc("trace", "--lot", "Resin-0").stdout
    rows = list(csv.DictReader(line.sqc("trace", "--lot", "Resin-0", "--csv").stdout.splitlines()))
    assert (len(rows), rows[-1]["voided"], rows[-1]["bore"]) == (53, "true", "8.7")
    assert "No stored row" in line.sqc("trace", "S700").stdout
    assert "Say what to trace" in line.sqc("trace", "--machine", "Press", status=2).stderr


@pytest.mark.parametrize("by", ["", 'by = ["cavity"]\n'])
def test_the_stops_of_a_row_are_those_whose_parts_to_hold_list_it(plant, by):
    plant.configure(SOURCE + LINE + by)
    for start in (0, 300):
        make(plant, "Press", range(start, start + 200), bad=range(start + 161, start + 200, 2))
        plant.evaluate()
        make(plant, "Press", range(start + 200, start + 250))
        plant.clock.advance(seconds=1)
        if not start:
            incidents.release(plant.app, plant.alerts(kind="stop")[0].id, ENGINEER, "new tool")
            plant.clock.now -= timedelta(seconds=10)
            make(plant, "Press", range(250, 300))  # late, and partly from before the release
    machines.rename(plant.app, "Press", "Press 1", ENGINEER, "a new plate")
    first, second = stops = [alert.id for alert in plant.alerts(True, kind="stop")]
    plant.sqc("alerts", "note", first, "--by", "qa", "--cause", "worn punch", "--scrapped", "20")
    held = {stop: {item.row for item in incidents.parts(plant.app, stop)} for stop in stops}

    found = plant.json("trace", "--label", "cavity=0", "--label", "cavity=1")
    assert {stop: {r["row"] for r in found["rows"] if stop in r["alerts"]} for stop in stops} == held
    assert [(s["id"], s["held"], s["release_reason"], s["cause"], s["scrapped"]) for s in found["stops"]] == [
        (first, len(held[first]), "new tool", "worn punch", 20),
        (second, len(held[second]), None, None, None),
    ]
    serials = {row["row"]: row["serial"] for row in found["rows"]}
    for row in {n for own in held.values() for n in (min(own) - 1, min(own), max(own), max(own) + 1)} & {
        *serials
    }:
        [alone] = trace.find(plant.app, trace.Search(serials[row])).rows
        assert alone.alerts == [stop for stop in stops if row in held[stop]]
    assert "Cause: worn punch" in plant.sqc("trace", "S199").stdout


def test_no_search_reads_through_a_machines_rows(line):
    statements = []

    @event.listens_for(line.app.db.engine, "before_cursor_execute")
    def note(conn, cursor, statement, values, *_):
        if "i.at + 0 >=" in statement or "i.lot >=" in statement or "i.serial >=" in statement:
            statements.append((statement, values))

    lot, label = RowChoice(["Press"], lots=["resin-1"]), RowChoice(["Press"], labels=[("cavity", "1")])
    for search in (
        trace.Search("s7"),
        trace.Search(id="k7"),
        *(trace.Search(choice=c) for c in (lot, label)),
    ):
        assert trace.find(line.app, search).total
    event.remove(line.app.db.engine, "before_cursor_execute", note)
    explain = "EXPLAIN QUERY PLAN " if line.app.db.path else "EXPLAIN "
    with line.app.db.read() as conn:
        plans = str([conn.exec_driver_sql(explain + text, values).all() for text, values in statements])
    assert all(f"inspections_by_{name}" in plans for name in ("serial", "key", "lot"))
    assert "inspections_by_machine" not in plans
    assert "Seq Scan on inspections" not in plans
