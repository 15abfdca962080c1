"""A .dfd and its .dfx files, given to a command or dropped in an inbox."""

import pytest

from sqc.model import Totals
from sqc.service.ingest.inbox import Inbox
from sqc.service.ingest.void import original
from tests.plant import LINE
from tests.readers.trade_files import SHAFT, qdas, shafts

WIDER = SHAFT.replace(b"8.02", b"9.50")


class Watched:
    """An inbox with a clock of its own."""

    def __init__(self, plant, settings=""):
        plant.configure(f'[[sources]]\nname = "gauge"\ninbox = "in"\n{settings}\n{LINE}')
        self.plant, self.now = plant, 0.0
        self.inbox = Inbox(plant.app, plant.app.settings.sources[0], lambda: self.now)
        self.inbox.create()

    def drop(self, name, content, seconds=3):
        """Write a file, and poll for some seconds."""
        self.plant.write(content, f"in/{name}")
        return self.poll(seconds)

    def poll(self, seconds):
        totals = Totals()
        for _ in range(seconds):
            totals += self.inbox.poll()
            self.now += 1
        return totals


@pytest.mark.parametrize("given", [["a.DFD"], ["a.dfx"], ["a.DFD", "a.dfx"], ["a.dfx", "a.DFD"]])
def test_either_or_both_files_count_once(plant, given):
    plant.write(SHAFT, "a.DFD"), plant.write(shafts(8, 9, 8), "a.dfx")
    paths = [plant.folder / name for name in given]
    checked = plant.json("check", *paths, "--standard", "50%")
    assert [(m["defects"], m["inspected"]) for m in checked["machines"]] == [(1, 3)]
    assert len(plant.json("ingest", "--dry-run", *paths)["files"][0]["rows"]) == 3
    first, again = plant.json("ingest", *paths), plant.json("ingest", *paths)
    assert (first["added"], first["duplicates"], again["added"], again["duplicates"]) == (3, 0, 0, 3)


def test_the_kept_original_is_read_again_without_the_files(plant):
    plant.write(SHAFT, "a.dfd")
    totals = plant.ingest(shafts(8, 9) + qdas("x~0|50"), "a.dfx")
    assert [(problem.file, problem.line) for problem in totals.problems] == [("a.dfx", 3)]
    kept = b"".join(original(plant.app, "a.dfx")[1])
    assert kept.startswith(SHAFT) and kept.endswith(shafts(8, 9) + qdas("x~0|50"))
    path = plant.write(kept, "elsewhere/kept")
    assert plant.json("check", path, "--standard", "90%", status=3)["machines"][0]["inspected"] == 2


def test_each_dfx_has_the_last_dfd_before_it(sqlite_plant):
    files = {"8.dfd": SHAFT, "8.dfx": 0, "9.dfx": 1, "10.dfd": WIDER, "11.dfx": 2, "7.dfx": 3}
    for name, content in files.items():
        sqlite_plant.write(content if name.endswith("d") else shafts(8, 9, minute=content), name)
    assert (
        sqlite_plant.json("ingest", sqlite_plant.folder / "8.dfd", sqlite_plant.folder / "10.dfd")["added"]
        == 6
    )
    assert sqlite_plant.counts() == {"Lathe": (2, 6)}
    assert "Put its .dfd in the same folder" in sqlite_plant.ingest(shafts(8), "7.dfx").problems[0].message


def test_a_half_alone_says_what_is_missing(sqlite_plant):
    assert "no .dfx lies beside it" in sqlite_plant.ingest(SHAFT, "one/a.dfd").warnings[0]
    assert "nothing describes them" in sqlite_plant.ingest(qdas(8, 9), "two/a.dfx").problems[0].message
    sqlite_plant.write(SHAFT + b"junk\r\n", "two/a.dfd")
    assert "line 12 of its .dfd" in sqlite_plant.ingest(qdas(8, 9), "two/a.dfx").problems[0].message


def test_init_needs_no_columns(sqlite_plant):
    sqlite_plant.write(shafts(8, 9), "a.dfx")
    written = sqlite_plant.json("init", "--force", sqlite_plant.write(SHAFT, "a.dfd"))
    assert written["sample"]["machines"] == [{"machine": "Lathe", "inspected": 2, "defects": 1}]
    assert "\ncolumns" not in sqlite_plant.config.read_text()


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("settings", ["", 'pattern = "*.dfx"'])
def test_either_file_may_reach_an_inbox_first(plant, order, settings):
    inbox = Watched(plant, settings)
    first, second = [inbox.drop(*file) for file in [("a.dfd", SHAFT), ("a.dfx", shafts(8, 9))][::order]]
    assert (first, second.added, plant.alerts()) == (Totals(), 2, [])


def test_a_dfx_that_stays_alone_is_reported_until_its_dfd_comes(plant):
    inbox = Watched(plant)
    assert inbox.drop("a.dfx", shafts(8, 9), 15).refused == 1
    assert len(plant.alerts()) == 1
    assert (inbox.drop("a.dfd", SHAFT).added, plant.alerts()) == (2, [])


def test_a_dfx_waits_for_a_dfd_of_its_own_before_it_shares_one(sqlite_plant):
    inbox = Watched(sqlite_plant, 'archive = "done"\narchive_after = "5s"')
    inbox.drop("001.dfd", SHAFT)
    assert inbox.drop("002.dfx", shafts(9), 20).added == 1
    assert inbox.drop("003.dfx", shafts(9, minute=1)).added == 0
    assert inbox.drop("003.dfd", WIDER, 10).added == 1
    assert sqlite_plant.counts() == {"Lathe": (1, 2)}
    assert sorted(path.name for path in inbox.inbox.folder.iterdir()) == ["001.dfd", "003.dfd"]


@pytest.mark.parametrize("item", ["8.00|{}", "K0001/1 8.00\nK0001/2 {}"])
def test_a_dfx_that_grows_a_few_bytes_at_a_time_counts_each_item_once(plant, item):
    inbox, totals = Watched(plant), Totals()
    inbox.drop("a.dfd", SHAFT)
    values = qdas(*(item.format(length) for length in ["50.0", "50.0", "60.0", "50.0"] * 3))
    for size in range(3, len(values), 3):
        totals += inbox.drop("a.dfx", values[:size], 1)
    assert totals.added > 6
    totals += inbox.drop("a.dfx", values)
    assert (totals.added, totals.clean, plant.counts()) == (12, True, {"Lathe": (3, 12)})


def test_a_changed_dfd_does_not_count_stored_values_again(plant):
    inbox = Watched(plant)
    inbox.drop("a.dfd", SHAFT, 0), inbox.drop("a.dfx", shafts(8, 9))
    assert "its .dfd has changed" in inbox.drop("a.dfd", WIDER).warnings[0]
    assert inbox.drop("a.dfx", shafts(8, 9, 8)).added == 1
    assert inbox.drop("a.dfx", shafts(9, minute=5)).warnings == []  # begun again, under the new limits
    assert plant.counts() == {"Lathe": (1, 4)}
