"""What a report says was made: it follows the rows, whenever they came, and a stop's own report its hold."""

from datetime import timedelta

import pytest

from sqc.service.alerts import incidents
from sqc.service.setup import machines
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows
from tests.reports.reading import Page, as_json, as_rows

DAY = {"start": START - timedelta(hours=6), "end": START + timedelta(hours=18)}


def column_sums(rows, machine=None):
    own = [row for row in rows if machine in (None, row["machine"])]
    return tuple(sum(int(row[f"period_{name}"] or 0) for row in own) for name in ("inspected", "defects"))


def test_a_machine_whose_first_file_came_late_is_in_its_days_report(plant):
    for _ in range(3):  # three windows that overlap
        plant.make("M1", [1] + [0] * 99)
        plant.evaluate()
    plant.clock.advance(days=1)
    plant.ingest(HEADER + item_rows("M2", [1] * 4 + [0] * 46, START))
    plant.make("M1", [0] * 7)
    plant.evaluate()
    page, whole, rows = Page(plant, **DAY), as_json(plant, **DAY), as_rows(plant, **DAY)

    assert "Made 7 of 350 items defective (2%)" in page.sections["summary"]
    assert "M2 4 of 50 items defective (8%). This period's decisions do not" in page.sections["machines"]
    assert (whole["totals"]["inspected"], whole["totals"]["defects"]) == column_sums(rows) == (350, 7)
    assert [(m["machine"], m["inspected"]) for m in whole["production"]] == [("M1", 300), ("M2", 50)]
    assert column_sums(rows, "M2") == (50, 4) and [row["decision"] for row in rows] == ["1", "2", "3", ""]
    assert "4 of 50 items" in Page(plant, machine="m2", **DAY).text


def test_a_late_part_and_a_renamed_machine_are_counted_once(sqlite_plant):
    plant = sqlite_plant.configure(LINE.replace('"2%"', '{ default = "2%", A = "3%" }'))
    lots = "machine,time,part,inspected,defects\n"
    plant.ingest(f"{lots}M1,2026-03-02T05:00:00Z,A,100,1\n")
    plant.evaluate()
    plant.clock.advance(days=1)
    plant.ingest(f"{lots}M1,2026-03-02T07:00:00Z,B,200,5\n")
    machines.rename(plant.app, "M1", "Press", ENGINEER, "a new sign")

    assert [(r["part"], r["period_inspected"]) for r in as_rows(plant, **DAY)] == [("A", "100"), ("B", "200")]
    assert "Press 6 of 300 items" in Page(plant, **DAY).sections["machines"]


@pytest.mark.parametrize("scope", [{}, {"monitor": "line"}])
def test_a_month_that_was_loaded_afterwards_has_its_quality_told(sqlite_plant, scope):
    plant = sqlite_plant.configure(LINE + 'machines = ["M*"]\n')
    rows = item_rows("M1", [1] * 3 + [0] * 97, START) + item_rows("Other", [0] * 50, START)
    plant.clock.advance(days=40)
    plant.ingest(HEADER + rows, history=True)
    text = Page(plant, **DAY, **scope).text

    assert "says nothing about quality" not in text and "was not judged at the time" in text
    assert f"Made 3 of {100 if scope else 150} items defective" in text


def test_defects_per_unit_are_not_added_to_defective_items(sqlite_plant):
    plant = sqlite_plant.configure(f'{LINE}[[sources]]\nname = "a"\n[[sources]]\nname = "u"\nper_unit = true')
    plant.make("M1", [1] + [0] * 9, source="a")
    plant.ingest("machine,time,inspected,defects\nOven,2026-03-02T05:00:00Z,20,50\n", source="u")

    assert "1 of 10 items defective (10%); 50 defects on 20 units (2.5 per unit)" in Page(plant).text
    assert as_json(plant)["totals"] == {"inspected": 30, "defects": 51, "units": 20, "unit_defects": 50}


def test_json_says_that_its_times_are_utc_and_gives_the_period_on_the_plants_clock(sqlite_plant):
    whole = as_json(sqlite_plant.configure(f'timezone = "Europe/Berlin"\n{LINE}'), start=START)

    assert (whole["times_in"], whole["scope"]["start"]) == ("UTC", "2026-03-02T06:00:00Z")
    assert whole["local_period"] == {"start": "2026-03-02T07:00:00+01:00", "end": None}


def test_an_incidents_report_counts_the_parts_to_hold_and_nothing_after_the_restart(plant):
    plant.make("M1", [0] * 100 + [1] * 30)
    plant.evaluate()
    plant.make("M1", [0] * 20)
    plant.clock.advance(seconds=1)
    restart = plant.clock.now
    plant.make("M1", [0] * 241)
    plant.clock.advance(seconds=1)
    incidents.release(plant.app, 1, ENGINEER, "mended", restart)
    page, whole = Page(plant, incident=1), as_json(plant, incident=1)

    assert sum(row.inspected for row in incidents.parts(plant.app, 1)) == 50
    assert "30 of 50 items defective" in page.sections["machines"]
    assert "Parts to hold 50 items, with 30 defects" in page.sections["incidents"]
    assert whole["totals"]["inspected"] == whole["incidents"][0]["held"]["inspected"] == 50
    assert column_sums(as_rows(plant, incident=1)) == (50, 30)
    assert as_json(plant)["totals"]["inspected"] == 391
