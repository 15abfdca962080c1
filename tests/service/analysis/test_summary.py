"""The summary's counts. Its intervals are tested in tests/monitoring/test_ranking.py."""

import csv
import random
from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from sqc.model.notes import NoteContent
from sqc.model.summary import Period
from sqc.service.alerts import incidents, notes
from sqc.service.analysis.row_choice import RowChoice
from sqc.service.analysis.summary import spans
from sqc.service.analysis.summary.summarise import summarise
from sqc.service.ingest import void
from sqc.service.setup import machines
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows

BERLIN = ZoneInfo("Europe/Berlin")
LOTS = "machine,time,inspected,defects\n"
MOULDING = {
    "machine": "machineNo",
    "time": "recordDate",
    "part": "itemCode",
    "inspected": "itemTotalQuantity",
    "good": "itemGoodQuantity",
}


def summary(plant, *by, **choice):
    return summarise(plant.app, RowChoice(**choice), by)


def unjudged(found):
    return {each.cause: (each.inspected, each.defects) for each in found.unjudged}


def test_november_of_the_moulding_file(sqlite_plant, shared_data):
    path = shared_data / "moulding_2018_11.csv"
    reading = [word for key, name in MOULDING.items() for word in ("--read", f"columns.{key}={name}")]
    reading += ["--read", 'defect_types=["itemScratch", "otherNG"]']
    found = sqlite_plant.json("summary", path, *reading, "--month", "2018-11", "--by", "workingShift")
    with path.open() as file:
        rows = list(csv.DictReader(file))
    shifts = Counter()
    for row in rows:
        shifts[row["workingShift"]] += int(row["itemTotalQuantity"] or 0)

    assert (found["defects"], found["inspected"]) == (203_273, 5_397_276)
    assert {group["workingShift"]: group["inspected"] for group in found["groups"]} == +shifts
    assert found["reasons"][0] == {"reason": "otherNG", "defects": sum(int(r["otherNG"] or 0) for r in rows)}
    assert sum(each["defects"] for each in found["reasons"]) == 203_273
    assert {one["basis"] for one in found["machines"]} == {"blocks"}
    assert all(one["rank_from"] < one["rank_to"] for one in found["machines"])
    assert found["not_stored"]["excluded_rows"] == 36 and not (sqlite_plant.folder / "sqc.db").exists()


def test_groups_are_those_of_a_plain_count_across_pages_and_a_change_of_the_clock(plant, monkeypatch):
    monkeypatch.setattr("sqc.store.rows.windows._PAGE", 70)
    plant.configure('timezone = "Europe/Berlin"\n[[sources]]\nlabels = ["cavity", "week"]')
    pick, first = random.Random(1), datetime(2025, 10, 24, tzinfo=UTC)
    rows = [
        {
            "machine": pick.choice(["M1", "M2"]),
            "time": first + timedelta(minutes=47 * n),
            "part": pick.choice(["A", "B", ""]),
            "lot": pick.choice(["L1", "L2", ""]),
            "cavity": pick.choice(["2", "10", ""]),
            "week": pick.choice(["early", "late"]),
            "inspected": pick.randint(5, 50),
            "defects": pick.randint(0, 5),
        }
        for n in range(300)
    ]
    lines = [list(rows[0]), *(row.values() for row in rows)]
    assert plant.ingest("".join(",".join(map(str, line)) + "\n" for line in lines), history=True).added == 300
    for row in rows:
        local = row["time"].astimezone(BERLIN)
        row |= {"label:week": row["week"], "day": str(local.date()), "month": str(local)[:7]}
        row |= {
            "week": f"2025-W{local.isocalendar().week}",
            "hour": local.replace(minute=0).isoformat("T", "minutes"),
        }

    for by in (["day"], ["hour"], ["machine", "week", "cavity"], ["month", "part", "lot", "label:week"]):
        expected = Counter()
        for row in rows:
            expected[tuple(row[name] or None for name in by)] += complex(row["inspected"], row["defects"])
        found = summary(plant, ",".join(by))
        assert {tuple(g.names.values()): complex(g.inspected, g.defects) for g in found.groups} == expected
        assert complex(found.inspected, found.defects) == expected.total()
    assert [group.names["cavity"] for group in summary(plant, "cavity").groups] == ["2", "10", None]
    october = plant.json("summary", "--month", "2025-10")
    assert october["inspected"] == sum(row["inspected"] for row in rows if row["month"] == "2025-10")
    assert sum(point["inspected"] for point in october["trend"]) == october["inspected"]
    assert october["period"] == {"start": "2025-10-01T00:00:00+02:00", "end": "2025-11-01T00:00:00+01:00"}


def test_final_yield_follows_each_item_to_its_last_test(plant):
    plant.configure('[[sources]]\nretest_within = "1h"\ncolumns = { serial = "serial" }')
    tests = {
        "mended": [(0, "NOK"), (50, "NOK"), (100, "OK")],  # the third is within reach of the second only
        "scrap": [(1, "NOK"), (20, "NOK")],
        "broke": [(2, "OK"), (21, "NOK")],
        "reused": [(3, "NOK"), (200, "OK")],  # a new item
        "good": [(4, "OK")],
        "mended2": [(5, "NOK"), (6, "OK")],
    }
    first = START - timedelta(hours=5)
    rows = [
        f"M1,{first + timedelta(minutes=n)},{result},{name}\n" for name in tests for n, result in tests[name]
    ]
    plant.ingest("machine,time,result,serial\n" + "".join(rows))
    plant.ingest(f"machine,time,result,serial\nM1,{first + timedelta(minutes=30)},OK,scrap\n", "wrong.csv")
    void.void_file(plant.app, "wrong.csv", ENGINEER, "another item's")
    found = summary(plant, end=first + timedelta(minutes=25))

    assert (found.inspected, found.first_pass_yield, found.final_yield) == (6, 2 / 6, 3 / 6)
    assert found.ppm == pytest.approx(666_666.67) and unjudged(found)["retest"] == (3, 2)
    assert (summary(plant).inspected, summary(plant).final_defects) == (7, 3)


def test_defects_per_unit_give_no_yield_and_are_ranked_apart(sqlite_plant):
    plant = sqlite_plant.configure('[[sources]]\nname = "a"\n[[sources]]\nname = "u"\nper_unit = true')
    plant.ingest(f"{LOTS}Oven 1,2026-03-01,20,50\nOven 2,2026-03-01,20,5\n", source="u")
    only_units = plant.json("summary")
    plant.ingest(f"{LOTS}M1,2026-03-01,100,2\n", source="a")
    found = summary(plant)

    assert [only_units[name] for name in ("first_pass_yield", "final_yield", "ppm", "rate")] == [None] * 4
    assert (found.inspected, found.defects, found.first_pass_yield) == (140, 57, 0.98)
    assert found.defects_per_unit == only_units["defects_per_unit"] == 55 / 40
    assert [(m.name, m.per_unit, m.rank_to) for m in found.machines] == [
        *(("M1", False, 1), ("Oven 1", True, 1), ("Oven 2", True, 2))
    ]
    assert "2 of 100 items defective (2%); 55 defects on 40 units" in plant.sqc("summary").stdout
    plant.sqc("summary", "--out", plant.folder / "s.xlsx")
    plant.sqc("summary", "--out", plant.folder / "s.html", "--source", "u")
    assert "First-pass yield</" not in (plant.folder / "s.html").read_text()


def test_types_and_reasons_make_one_pareto(sqlite_plant):
    plant = sqlite_plant.configure('[[sources]]\ndefect_types = ["Flash", "Sink"]')
    rows = ["100,10,4,1,", "100,6,2,,sink", "100,0,,,noted", "1,1,1,,Burr", "1,1,1,,flash"]
    lines = "".join(f"M1,2026-03-01 0{n}:00,{row}\n" for n, row in enumerate(rows))
    plant.ingest("machine,time,inspected,defects,Flash,Sink,reason\n" + lines)

    assert [tuple(dict(r).values()) for r in summary(plant).reasons] == [
        ("Flash", 8),
        (None, 5),
        ("Sink", 5),
        ("Burr", 1),
    ]


def test_the_change_is_from_the_month_before_under_either_name(sqlite_plant):
    lots = [("Old", "01", 10), ("New", "02", 30), ("M2", "01", 10), ("M2", "02", 10)]
    rows = "".join(f"{name},2026-{m}-{day:02},1000,{bad}\n" for name, m, bad in lots for day in range(1, 21))
    sqlite_plant.ingest(f"{LOTS}{rows}Old,2025-12-31,1000,900\n")
    machines.rename(sqlite_plant.app, "Old", "New", ENGINEER, "a new sign")
    found = sqlite_plant.json("summary", "--month", "2026-02")
    changes = {one["name"]: one["change"] for one in found["machines"] + found["overall"]}

    assert {name: (c["rate"], round(c["estimate"], 9), c["clear"]) for name, c in changes.items()} == {
        "New": (0.01, 0.02, True),
        "M2": (0.01, 0, False),
        None: (0.01, 0.01, True),
    }
    assert (
        "January 2026, it was 1%: this period is clearly worse"
        in sqlite_plant.sqc("summary", "--month", "2026-02").stdout
    )


@pytest.mark.parametrize(
    ("start", "end", "before"),
    [
        ("2026-03-01", "2026-04-01", "2026-02-01"),
        ("2026-01-01 06:00", "2026-04-01 06:00", "2025-10-01 06:00"),
        ("2026-03-30", "2026-03-31", "2026-03-29"),  # a day of 23 hours
        ("2026-03-31", "2026-05-31", "2026-01-29"),
        ("2026-03-02 06:00", "2026-03-02 14:00", "2026-03-01 22:00"),
    ],
)
def test_the_period_before(start, end, before):
    start, end, before = (
        datetime.fromisoformat(at).replace(tzinfo=BERLIN).astimezone(UTC) for at in (start, end, before)
    )
    assert spans.before(Period(start=start, end=end), BERLIN) == Period(start=before, end=start)


def test_stops_have_their_causes_and_waits(plant):
    for number, (machine, minutes, cause) in enumerate(
        [("M1", 10, "Tool"), ("M2", 30, "tool"), ("M3", 80, None)], 1
    ):
        plant.make(machine, [1] * 30)
        plant.evaluate()
        plant.clock.advance(minutes=2)
        incidents.acknowledge(plant.app, stop := plant.alerts(kind="stop")[0].id, ENGINEER)
        plant.clock.advance(minutes=minutes - 2)
        incidents.release(plant.app, stop, ENGINEER, f"repair {number}")
        if cause:
            notes.add(plant.app, stop, ENGINEER, NoteContent(cause=cause))
    found, later = summary(plant), summary(plant, start=START + timedelta(minutes=20))

    assert [(s.machine, s.held, s.release_reason) for s in found.stops][2] == ("M3", 30, "repair 3")
    assert [tuple(dict(c).values()) for c in found.stop_causes] == [("Tool", 2, 2400), (None, 1, 4800)]
    assert (found.to_acknowledge.median, found.to_release.median, found.to_release.longest) == (
        120,
        1800,
        4800,
    )
    assert [(s.machine, s.carried_over) for s in later.stops] == [("M2", True), ("M3", False)]
    assert later.to_release.stops == 1 and len(summary(plant, machines=["m2"]).stops) == 1


def test_what_went_unjudged_is_told_by_cause(plant):
    plant.configure(LINE + 'machines = ["M*"]\nstartup = { items = 5, after = "5m" }').evaluate()
    plant.ingest(HEADER + item_rows("M1", [1] + [0] * 39, START - timedelta(hours=1)), history=True)
    plant.make("Other", [1, 1, 0])
    for _ in range(2):
        plant.make("M1", [1] + [0] * 99)
        plant.evaluate()
        plant.evaluate()
        plant.clock.advance(minutes=10)
    growing = HEADER + "M1,2026-03-02T06:19:00Z,perhaps\n"
    for second in (1, 2):
        plant.ingest(growing := growing + f"M1,2026-03-02T06:19:0{second}Z,OK\n", "log.csv")
    plant.ingest("a,b\n1,2\n")
    found = summary(plant)

    assert unjudged(found) == {
        "history": (40, 1),
        "unwatched": (3, 2),
        "startup": (10, 2),
        "not_evaluated": (2, 0),
    }
    assert dict(found.not_stored) == {"rejected_rows": 1, "excluded_rows": 0, "refused_files": 1}
    assert unjudged(summary(plant, start=START + timedelta(minutes=5)))["startup"] == (5, 1)
    earlier = summary(plant, end=START)
    assert unjudged(earlier) == {"history": (40, 1)} and not any(dict(earlier.not_stored).values())


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--month", "November"], "is not a month"),
        (["--month", "2026-13"], "is not a month"),
        (["--month", "2026-03", "--from", "7d"], "Leave out either"),
        (["--by", "machin"], 'Did you mean "machine"'),
        (["--by", "label:"], "needs the name"),
        (["--machine", "M7"], "No machine is named"),
        (["--out", "s.pdf"], ".html, .xlsx or .json"),
    ],
)
def test_a_mistake_is_named(sqlite_plant, words, said):
    sqlite_plant.make("M1", [0, 1])
    assert said in sqlite_plant.sqc("summary", *words, status=2).stderr


@pytest.mark.parametrize(
    "period", [[], ["--month", "last"], ["--from", "9000-01-01"], ["--to", "1900-01-02"]]
)
def test_no_rows_give_no_yield(sqlite_plant, period):
    found = sqlite_plant.json("summary", *period)
    assert (found["inspected"], found["groups"], found["first_pass_yield"]) == (0, [], None)
    for name in ("s.html", "s.xlsx"):
        assert "no items" in sqlite_plant.sqc("summary", *period, "--out", sqlite_plant.folder / name).stdout
