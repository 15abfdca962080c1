"""Layouts, details, places and corrections, where one meets another."""

import html
import random
import re
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from click.testing import CliRunner

from sqc import readers
from sqc.cli import main
from sqc.store.rows import details
from tests.plant import LINE
from tests.readers import trade_files
from tests.readers.layouts.samples import COUNTERS, FILES, REASONS, STEPS, at, readings, steps, text
from tests.service.ingest.test_across_files import fates, production, using
from tests.web.site import WEB, cheap_hashes, serve

LAYOUTS = ["counters", "tags", "steps", "reasons", "bookings"]
REPLACE = 'corrections = "replace"\n'
WHO = ("--by", "Ann", "--reason", "a slip")


def with_keys(plant, keys):
    return plant.configure(f'{LINE}window = 10000000\n[[sources]]\nname = "s"\n{keys}')


def standing(plant, kind="labels"):
    """The details of each standing row, in order of time."""
    query = "SELECT id FROM inspections WHERE id NOT IN (SELECT row_id FROM voided_rows) ORDER BY at, id"
    with plant.app.db.read() as conn:
        rows = conn.exec_driver_sql(query).scalars().all()
        found = details.read(conn, np.array(rows, np.int64))
    return [found.of_row(n)[kind] for n in range(len(rows))]


def mistyped(layout, rows):
    """The rows with one wrong value in their middle."""
    column = {"counters": 3, "tags": 2, "steps": 4, "reasons": 5, "bookings": 3}[layout]
    n = next(n for n in range(len(rows) // 2, len(rows)) if layout != "bookings" or rows[n][2] > 60)
    value = rows[n][column]
    wrong = {"PASS": "FAIL", "FAIL": "PASS"}[value] if layout == "steps" else value + 1
    return [*rows[:n], (*rows[n][:column], wrong, *rows[n][column + 1 :]), *rows[n + 1 :]]


@pytest.mark.parametrize("how", ["setting", "flag", "flag after a conflict"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_corrected_file_replaces_what_it_changes(plant, layout, how):
    header, rows, truth = production(layout, random.Random(layout))
    using(plant, layout, REPLACE * (how == "setting")).ingest(text(header, mistyped(layout, rows)), "a.csv")
    if how == "flag after a conflict":
        before = plant.counts()
        totals = plant.ingest(text(header, rows), "a.csv")
        assert (totals.rejected, plant.counts()) == (1, before)
        assert "--replace" in totals.problems[0].message
    totals = plant.ingest(text(header, rows), "a.csv", replace=how != "setting")
    assert (totals.rejected, totals.replaced > 0, sum(fates(totals))) == (0, True, len(rows))
    assert plant.counts() == truth
    for name, content in (("a.csv", rows), ("old export.csv", mistyped(layout, rows)[1:])):
        assert plant.ingest(text(header, content), name).added == 0
        assert plant.counts() == truth
    assert plant.json("audit", "verify")["ok"]


def test_a_changed_reason_or_size_and_a_deleted_row_are_corrections(sqlite_plant):
    rows = [(at(n), "T1", n, 100, reason, 2) for n in range(5) for reason in ("chip", "dent")]
    plant = using(sqlite_plant, "reasons")
    plant.ingest(text(REASONS, rows), "a.csv")
    rows[2] = (*rows[2][:4], "crack", 2)
    rows[4:6] = [(*row[:3], 90, *row[4:]) for row in rows[4:6]]
    assert plant.ingest(text(REASONS, rows), "a.csv", replace=True).replaced == 2
    assert plant.counts() == {"T1": (20, 490)}
    assert standing(plant, "defect_types")[1] == {"crack": 2, "dent": 2}
    del rows[6:8]
    plant.ingest(text(REASONS, rows), "a.csv")
    assert plant.counts() == {"T1": (20, 490)}
    assert plant.ingest(text(REASONS, rows), "a.csv", replace=True).replaced == 1
    assert plant.counts() == {"T1": (16, 390)}


def test_voiding_a_correction_brings_back_the_check_that_it_replaced(plant):
    using(plant, "steps", REPLACE).ingest(text(STEPS, steps([1], {(1, "leak")})))
    plant.ingest(text(STEPS, steps([1])), "fix.csv")
    assert plant.counts() == {"T1": (0, 1)}
    assert "1 row stored anew" in plant.sqc("void", "fix.csv", *WHO).output
    assert plant.counts() == {"T1": (1, 1)}
    assert plant.json("void", 1, *WHO)["defects"] == 1
    assert plant.counts().get("T1", (0, 0)) == (0, 0)
    assert plant.json("audit", "replay")["ok"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_after_voids_the_totals_are_those_of_the_other_files(plant, layout, seed):
    chance = random.Random(f"{layout}{seed}")
    header, rows, _ = production(layout, chance)
    ends = [*sorted(chance.sample(range(1, len(rows)), 5)), len(rows)]
    files = {f"{a}.csv": rows[a:b] for a, b in zip([0, *ends], ends, strict=False)}
    using(plant, layout)
    for name in chance.sample(list(files), len(files)):
        plant.ingest(text(header, files[name]), name)
    for name in chance.sample(list(files), 3):
        plant.sqc("void", name, *WHO)
        del files[name]
        rest = plant.write(text(header, [row for some in files.values() for row in some]))
        truth = {}
        for batch in readers.read(
            rest, "rest", plant.app.settings.source("s"), zone=ZoneInfo("UTC"), now=plant.clock.now
        ):
            for code, defects, size in zip(batch.machine.codes, batch.defects, batch.inspected, strict=True):
                before = truth.get(machine := batch.machine.values[code], (0, 0))
                truth[machine] = before[0] + defects, before[1] + size
        assert {machine: own for machine, own in plant.counts().items() if own[1]} == truth
    assert plant.json("audit", "verify")["ok"]


BY_PART = [
    (at(30 * n), "P1", part, start + 100 * turn, bad + turn)
    for n, (turn, (part, start, bad)) in enumerate(
        (turn, own) for turn in range(4) for own in (("A", 7000, 70), ("B", 300, 9))
    )
]


@pytest.mark.parametrize("layout", ["counters", "tags"])
def test_counters_of_each_part_are_refused_until_the_settings_say_so(sqlite_plant, layout):
    header, rows = "time,machine,part,total,rejects", BY_PART
    if layout == "tags":
        header = "time,machine,part,tag,value"
        rows = [(*row[:3], *own) for row in rows for own in (("Total", row[3]), ("Scrap", row[4]))]
    [problem] = using(sqlite_plant, layout).ingest(text(header, rows)).problems
    assert problem.message.endswith('counters_by = "part"')
    using(sqlite_plant, layout, 'counters_by = "part"')
    for start in range(0, len(rows), 6):
        assert sqlite_plant.ingest(text(header, rows[start : start + 6])).clean
    assert sqlite_plant.counts() == {"P1": (6, 600)}


@pytest.mark.parametrize("totals", [range(100, 900, 100), (100, 200, 100, 200, 100, 200, 100, 200)])
def test_one_counter_for_all_parts_needs_no_setting(sqlite_plant, totals):
    rows = [(at(30 * n), "P1", "AB"[n // 2 % 2], total, total // 100) for n, total in enumerate(totals)]
    using(sqlite_plant, "counters").ingest(text("time,machine,part,total,rejects", rows))
    assert sqlite_plant.counts() == {"P1": (7, 700)}


@pytest.mark.parametrize("keys", ["", REPLACE, 'repeats = "skip"\n', 'layout = "bookings"\n'])
@pytest.mark.parametrize("way", ["a file each", "one name", "halves", "a log each", "folders"])
def test_cavities_of_one_shot_are_different_items(sqlite_plant, way, keys):
    label = "@folder" if way == "folders" else "cavity"
    plant, header = with_keys(sqlite_plant, f'labels = ["{label}"]\n{keys}'), "time,machine,inspected,scrap"
    shots = [[(at(n, 7), "M1", 1, int(n == 1), cavity) for cavity in range(8)] for n in range(3)]
    files = [[row] for shot in shots for row in shot]
    if way == "halves":
        files = [half for shot in shots for half in (shot[:4], shot[4:])]
    elif way in ("a log each", "folders"):
        files = list(zip(*shots, strict=True))
    for n, rows in enumerate(files):
        if way == "folders":
            totals = plant.ingest(text(header, [row[:4] for row in rows]), f"cavity{n}/log.csv")
        else:
            totals = plant.ingest(text(f"{header},cavity", rows), "a.csv" if way == "one name" else None)
        assert (fates(totals), totals.replaced, totals.warnings) == ((len(rows), 0, 0, 0), 0, [])
    assert plant.counts() == {"M1": (8, 24)}
    if way != "folders":
        assert plant.ingest(text(f"{header},cavity", [row for shot in shots for row in shot])).added == 0


LOTS = "time,machine,inspected,defects,mould,Flash"


def lots(mould="A"):
    return [(at(n), "M1", 100, n, mould, n) for n in range(1, 5)]


def test_a_replaced_row_has_its_new_details(plant):
    with_keys(plant, f'labels = ["mould"]\ndefect_types = ["Flash"]\n{REPLACE}').ingest(
        text(LOTS, lots()), "a.csv"
    )
    rows = lots()
    rows[1], rows[2] = (at(2), "M1", 100, 9, "B", 8), (*rows[2][:4], "C", 3)
    assert plant.ingest(text(LOTS, rows), "a.csv").replaced == 2
    assert [own["mould"] for own in standing(plant)] == list("ABCA")
    assert [own["Flash"] for own in standing(plant, "defect_types")] == [1, 8, 3, 4]


def test_a_file_saved_again_with_another_label_throughout_is_not_doubled(sqlite_plant):
    with_keys(sqlite_plant, 'labels = ["mould"]').ingest(text(LOTS, lots()), "a.csv")
    assert fates(sqlite_plant.ingest(text(LOTS, lots("B")), "a.csv")) == (0, 0, 0, 4)
    assert sqlite_plant.ingest(text(LOTS, lots("B")), "a.csv", replace=True).replaced == 4
    assert standing(sqlite_plant) == [{"mould": "B"}] * 4


@pytest.mark.parametrize(("before", "after"), [("", '"mould"'), ('"mould"', ""), ('"@file"', '"@file"')])
def test_exports_overlap_although_the_labels_were_set_later_or_name_the_file(sqlite_plant, before, after):
    with_keys(sqlite_plant, f"labels = [{before}]").ingest(text(LOTS, lots()[:3]))
    assert fates(with_keys(sqlite_plant, f"labels = [{after}]").ingest(text(LOTS, lots()[1:]))) == (
        1,
        2,
        0,
        0,
    )


def test_one_id_with_two_labels_is_a_conflict(sqlite_plant):
    plant = with_keys(sqlite_plant, 'labels = ["cavity"]\ncolumns.id = "shot"')
    totals = plant.ingest(text("time,machine,shot,cavity,result", [(at(), "M1", 7, n, "OK") for n in (1, 2)]))
    assert "with another cavity" in totals.problems[0].message


@pytest.mark.parametrize("layout", LAYOUTS)
def test_labels_are_filled_in_for_rows_that_were_joined_across_files(sqlite_plant, layout):
    header, rows, truth = production(layout, random.Random(1))
    plant = using(sqlite_plant, layout)
    for start in range(0, len(rows), 7):
        plant.ingest(text(f"{header},tool", [(*row, "X") for row in rows[start : start + 7]]))
    filled = using(plant, layout, 'labels = ["tool"]').json("imports", "fill", *WHO)
    assert filled["rows"] >= 24
    assert standing(plant) == [{"tool": "X"}] * 24
    assert plant.counts() == truth


@pytest.mark.parametrize("layout", FILES)
def test_a_layout_takes_its_machine_and_labels_from_the_files_place(sqlite_plant, layout):
    keys = (
        'columns.machine = "@folder"\nlabels = ["tool"]\nextract.tool = { from = "@file", pattern = "_(.*)" }'
    )
    content, _, counts = FILES[layout]
    for folder in ("left", "right") * 2:
        assert using(sqlite_plant, layout, keys).ingest(content, f"{folder}/log_T7.csv").clean
    [own] = counts.values()
    assert sqlite_plant.counts() == {"left": own, "right": own}
    assert {labels["tool"] for labels in standing(sqlite_plant)} == {"T7"}


def test_a_renamed_source_goes_on_from_its_last_reading(sqlite_plant):
    using(sqlite_plant, "counters").ingest(text(COUNTERS, readings((500, 5), (600, 6))))
    sqlite_plant.configure(f'{LINE}[[sources]]\nname = "t"\nlayout = "counters"')
    sqlite_plant.ingest(text(COUNTERS, readings((700, 8), start=180)))
    assert sqlite_plant.counts() == {"P1": (3, 200)}


TYPES = 'defect_types = ["Flash", "Sink"]\n'


def test_any_defect_type_fails_an_item_that_has_no_result(sqlite_plant):
    marks = [("", ""), ("x", ""), (0, 0), (1, 1), ("-", "?!")]
    content = text("time,machine,Flash,Sink", [(at(n), "M1", *own) for n, own in enumerate(marks)])
    assert fates(with_keys(sqlite_plant, TYPES).ingest(content)) == (4, 0, 0, 1)
    assert sqlite_plant.counts() == {"M1": (2, 4)}
    assert standing(sqlite_plant, "defect_types") == [{}, {"Flash": 1}, {}, {"Flash": 1, "Sink": 1}]


def test_lots_whose_size_is_not_recognised_are_not_taken_for_items(sqlite_plant):
    content = text("time,machine,Zq,Flash,Sink", [(at(), "M1", 500, 4, 0)])
    assert "columns.inspected" in with_keys(sqlite_plant, TYPES).ingest(content).problems[0].message
    with_keys(sqlite_plant, f'{TYPES}layout = "rows"').ingest(content)
    assert sqlite_plant.counts() == {"M1": (1, 1)}


@pytest.mark.parametrize("name", ["a_T7.dfq", "a_T7.dfx", "a_T7.json"])
def test_a_trade_format_takes_its_machine_and_labels_from_the_files_place(sqlite_plant, name):
    keys = (
        'columns.machine = "@folder"\nlabels = ["tool"]\nextract.tool = { from = "@file", pattern = "_(.*)" }'
    )
    plant, content = with_keys(sqlite_plant, keys), trade_files.SHAFT + trade_files.shafts(8.5)
    if name.endswith("json"):
        content = trade_files.openhtf("SN1", "FAIL", trade_files.phase(outcome="FAIL"))
    for folder in ("left", "right") * 2:
        if name.endswith("dfx"):
            plant.write(trade_files.SHAFT, f"{folder}/a_T7.dfd")
            content = trade_files.shafts(8.5)
        assert plant.ingest(content, f"{folder}/{name}").problems == []
    assert plant.counts() == {"left": (1, 1), "right": (1, 1)}
    assert [own["tool"] for own in standing(plant)] == ["T7"] * 2


@pytest.mark.parametrize("keys", ["", "per_unit = true\n", "mixed"])
def test_every_analysis_and_page_takes_defect_types_and_defects_per_unit(sqlite_plant, monkeypatch, keys):
    chance, is_mixed = random.Random(1), keys == "mixed"
    rows = [
        (at(n - 400), machine, 200, chance.randint(0, 3) + 40 * (n > 395), chance.randint(0, 1))
        for n in range(400)
        for machine in ("M1", "M2")
    ]
    header, plant = (
        "time,machine,inspected,Flash,Sink",
        with_keys(sqlite_plant, TYPES + keys * (not is_mixed)),
    )
    plant.evaluate()
    if is_mixed:
        plant.configure(
            plant.config.read_text().partition("\n")[2] + f'[[sources]]\nname = "u"\nper_unit = true\n{TYPES}'
        )
        plant.ingest(text(header, [(row[0], "U1", 10, 30, 1) for row in rows[::2]]), source="u")
    plant.ingest(text(header, rows), "a.csv", source="s")
    states = {machine.machine: machine.state for machine in plant.evaluate().machines}
    is_judged = "per_unit" not in keys
    assert states == dict.fromkeys(("M1", "M2"), "stop" if is_judged else "not_judged") | (
        {"U1": "not_judged"} if is_mixed else {}
    )
    given = [str(plant.folder / "a.csv"), "--source", "s"]
    assert plant.json("baseline")["per_unit"] != is_judged
    for command in (["backtest"], ["tune"], ["tune", *given]):
        result = CliRunner().invoke(main, ["--config", str(plant.config), *command], catch_exceptions=False)
        assert ("Rows of M1, M2 are from a source with `per_unit`" in result.output) != is_judged, (
            result.output
        )
        assert (result.exit_code == 0) == is_judged, result.output
    assert plant.json("compare", *given)["per_unit"] != is_judged
    plant.sqc("audit", "report", "--out", plant.folder / "report.html")
    assert ("Flash" in (plant.folder / "report.html").read_text(encoding="utf-8")) == is_judged
    cheap_hashes(monkeypatch)
    with serve(plant, plant.config.read_text().partition("\n")[2] + WEB) as site:
        client, seen, waiting = site.person("engineer"), set(), ["/", "/alerts", "/decisions", "/imports"]
        while waiting:
            if (link := waiting.pop(0)) not in seen and len(seen) < 25:
                seen.add(link)
                page = client.get(link)
                assert page.status_code == 200, link
                links = re.findall(r'href="(/(?:machine|alerts/|decisions/|imports/)[^"]*)"', page.text)
                waiting += map(html.unescape, links)
        assert any(link.startswith("/machine") for link in seen)
