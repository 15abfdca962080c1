"""A file format and a layout are each one module and one entry in the registry."""

import gzip
import json
from datetime import UTC, datetime

import pytest

from sqc import registry
from tests.plant import LINE
from tests.readers.samples import xlsx
from tests.seams.toy_format import ITEM, MARK

TALLIES = [("machine", "result"), ("M1", "..x.."), ("M2", "...."), ("M1", "xx.")]
TALLY_SOURCE = '[[sources]]\nname = "tallies"\nlayout = "tally"\n'


@pytest.fixture
def toy_format(monkeypatch):
    monkeypatch.setitem(registry.FILE_FORMATS, "toy", "tests.seams.toy_format:read_tables")


@pytest.fixture
def toy_layout(monkeypatch):
    monkeypatch.setitem(registry.LAYOUTS, "tally", "tests.seams.toy_layout:arrange")


def toy_file():
    """In the last few minutes, M1 made 100 items with 1 defect, and M2 made 60 whose last 20 failed."""
    start = int(datetime.now(UTC).timestamp()) // 60 * 60 - 300
    items = [(1, start + n, n == 50) for n in range(100)] + [(2, start + n, n >= 40) for n in range(60)]
    return MARK + b"".join(ITEM.pack(*item) for item in items)


def test_a_new_format_is_stored_judged_backtested_and_replayed(plant, toy_format):
    file = plant.write(toy_file(), "line.toy")
    assert plant.json("ingest", file)["added"] == 160
    [decision] = plant.json("evaluate")
    judged = {m["machine"]: (m["defects"], m["inspected"], m["state"]) for m in decision["machines"]}
    assert judged == {"M1": (1, 100, "ok"), "M2": (20, 60, "stop")}
    for rows in ([], [file]):  # the stored rows, then the file itself
        [run] = plant.json("backtest", *rows)["runs"]
        # At a standard of 2%, five defects in a row are a stop.
        assert [(s["machine"], s["defects"], s["inspected"]) for s in run["stops"][:1]] == [("M2", 5, 5)]
        assert {stop["machine"] for stop in run["stops"]} == {"M2"}
    assert plant.json("audit", "replay") == {"ok": True, "replayed": 1, "mismatches": []}


def test_a_new_format_may_be_packed_and_refuses_in_its_own_words(sqlite_plant, toy_format):
    plant = sqlite_plant
    assert plant.json("ingest", plant.write(gzip.compress(toy_file())))["added"] == 160
    refused = plant.json("ingest", plant.write(toy_file()[:-1], "cut.toy"), status=3)
    assert refused["problems"][0]["message"].endswith("line 160: the item is cut off. Copy the file again.")


def test_other_files_pass_a_new_format_and_a_new_layout_by(sqlite_plant, toy_format, toy_layout):
    sqlite_plant.ingest("machine,result\nM1,OK\nM1,NOK\n")
    assert sqlite_plant.counts() == {"M1": (1, 2)}


@pytest.mark.parametrize(
    "content",
    [
        "".join(f"{machine},{tally}\n" for machine, tally in TALLIES),
        "".join(json.dumps(dict(zip(TALLIES[0], row, strict=True))) + "\n" for row in TALLIES[1:]),
        xlsx(Data=TALLIES),
    ],
    ids=["text", "json", "workbook"],
)
def test_a_new_layout_is_stored_and_judged_from_any_format(plant, toy_layout, content):
    plant.configure(LINE + TALLY_SOURCE)
    assert plant.json("ingest", plant.write(content))["added"] == 3
    [decision] = plant.json("evaluate")
    judged = {m["machine"]: (m["defects"], m["inspected"]) for m in decision["machines"]}
    assert judged == {"M1": (3, 8), "M2": (0, 4)}
    assert plant.json("audit", "replay")["ok"]


def test_a_file_in_a_new_layout_may_grow(sqlite_plant, toy_layout):
    plant = sqlite_plant.configure(LINE + TALLY_SOURCE)
    plant.ingest("machine,result\nM1,..x..\n", "log.csv")
    assert plant.ingest("machine,result\nM1,..x..\nM1,xx.\n", "log.csv").added == 1
    assert plant.counts() == {"M1": (3, 8)}
