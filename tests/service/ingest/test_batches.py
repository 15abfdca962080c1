"""Small files share a transaction, and fresh ones go before a backlog."""

import gzip
import os
import random
from contextlib import closing
from datetime import timedelta
from itertools import count

import pytest
from sqlalchemy import text

from sqc.errors import DatabaseError, SqcError
from sqc.model import Totals
from sqc.readers import limits
from sqc.service.audit import records
from sqc.service.ingest import (
    Arrival,
    arrival,
    batches,
    fresh_first,
    giving_way,
    importing,
    inbox,
    ingest,
    new_files,
)
from sqc.service.setup import machines
from sqc.store.db import tables
from tests.plant import ENGINEER, HEADER, LINE, START, Plant, item_rows
from tests.service.ingest.test_inbox import Watcher

INBOX = '[[sources]]\nname = "press"\ninbox = "in"\n'


def rows(machine, first, results=(0,)):
    return item_rows(machine, results, START - timedelta(hours=5, seconds=-first))


def table(plant, query):
    with plant.app.db.read() as conn:
        return [tuple(row) for row in conn.execute(text(query))]


def arrivals(plant, paths):
    return [Arrival(path, plant.app.settings.all_sources[0]) for path in paths]


def test_a_batch_gives_the_very_record_that_single_files_give(plant, tmp_path_factory):
    chance, contents = random.Random(3), []
    for number in range(40):
        machine, results = f"M{chance.randrange(number // 8 + 1)}", [chance.random() < 0.3 for _ in range(3)]
        new, old = HEADER + rows(machine, 10 * number, results), chance.choice(contents or [HEADER])
        kinds = [new, new, old, old + new.removeprefix(HEADER), old.replace(",OK", ",NOK", 1)]
        contents.append(chance.choice([*kinds, new + "M1,never,OK\n", "no,such\ncolumns,here\n"]))
    paths = [plant.write(content, f"{n}/{n % 7}.csv") for n, content in enumerate(contents)]
    paths.insert(20, plant.folder / "gone.csv")

    together = batches.ingest_all(plant.app, arrivals(plant, paths), ENGINEER)
    with closing(Plant(tmp_path_factory.mktemp("single"))) as single:
        apart = sum((ingest(single.app, one, ENGINEER) for one in arrivals(single, paths)), Totals())
        for name in ("imports", "inspections", "machines"):
            assert table(plant, f"SELECT * FROM {name} ORDER BY id") == table(single, f"SELECT * FROM {name}")

    assert together == apart
    assert min(apart.added, apart.duplicates, apart.rejected, apart.refused) > 1
    assert records.verify(plant.app).problem is None


ONE_FOR_EACH_PART = {  # the source's settings, and a file's name and text
    "plain": ("", "{n}.csv", "machine,time,result\n{machine},{at:%FT%T}Z,{result}\n"),
    "serials": (
        "columns.serial = 'serial'",
        "{n}.csv",
        "machine;time;serial;part;result\r\n{machine};{at:%F %T};S{item};{part};{result}\r\n",
    ),
    "ids": ("columns.id = 'no'", "{n}.csv", "machine,time,no,result\n{machine},{at:%F %T},{item},{result}\n"),
    "kept": ("repeats = 'keep'", "{n}.csv", "machine,remark,result\n{machine},S{item},{result}\n"),
    "untimed": (
        "columns.serial = 'serial'",
        "{n}.csv",
        "machine,serial,result\n{machine},S{item},{result}\n",
    ),
    "day first": ("", "{n}.csv", "machine,time,result\n{machine},{day}.02.2026 {at:%T},{result}\n"),
    "clocks go back": (
        "timezone = 'Europe/Berlin'",
        "{n}.csv",
        "machine,time,result\n{machine},2025-10-26 0{hour}:{at:%M:%S},{result}\n",
    ),
    "by folder": ("columns.machine = '@folder'", "{machine}/{n}.csv", "time,result\n{at:%F %T},{result}\n"),
    "one machine": ("machine = 'M1'", "{n}.csv", "time,lot,result\n{at:%F %T},{part},{result}\n"),
    "lots": ("", "{n}.csv", "machine,time,inspected,defects\n{machine},{at:%F %T},50,{hour}\n"),
    "json with details": (
        "labels = ['cavity']",
        "{n}.json",
        '{{"machine": "{machine}", "time": "{at:%FT%T}Z", "cavity": "{part}", "result": "{result}"}}\n',
    ),
}


@pytest.mark.parametrize("kind", ONE_FOR_EACH_PART)
def test_new_files_that_are_stored_together_give_the_record_of_single_files(
    plant, tmp_path_factory, monkeypatch, kind
):
    source, name, content = ONE_FOR_EACH_PART[kind]
    settings, chance, paths, moment = f"[[sources]]\n{source}\n{LINE}", random.Random(kind), [], 0
    for n in range(60):
        moment += chance.choice([0, 1, 7, 7, 7, 13, 60 - moment % 60, -7])
        values = {
            "n": n,
            "machine": "M3" if n == 40 else chance.choice(["M1", "M2"]),
            "at": START - timedelta(hours=5, seconds=-moment),
            "item": 100 + n - (chance.random() < 0.1),
            "part": "new" if n == 30 else "A",
            "day": 11 if chance.random() < 0.1 else 25,
            "hour": 2 if chance.random() < 0.1 else 4,
            "result": chance.choices(["OK", "NOK", "1", "what"], [30, 8, 1, 1])[0],
        }
        paths.append(plant.write(content.format(**values), name.format(**values)))
    runs, real = [], new_files.store_first
    monkeypatch.setattr(new_files, "store_first", lambda *given: runs.append(real(*given)) or runs[-1])
    monkeypatch.setattr(batches, "_USUAL_SECONDS", 600)
    plant.configure(settings)

    with closing(Plant(tmp_path_factory.mktemp("single")).configure(settings)) as single:
        for grown in (False, True):
            some = paths[20:30] if grown else paths
            for n, path in enumerate(some if grown else ()):
                later = values | {"at": START - timedelta(seconds=n + 1), "item": n, "result": "OK"}
                path.write_bytes(path.read_bytes() + content.format(**later).splitlines(True)[-1].encode())
            together = batches.ingest_all(plant.app, arrivals(plant, some), ENGINEER)
            assert together == Totals.sum([ingest(single.app, a, ENGINEER) for a in arrivals(single, some)])
        columns = ", ".join(set(tables.imports.c.keys()) - {"progress", "resumed", "distinctive"})
        columns += ", CASE WHEN base IS NULL THEN distinctive END"  # a resumed reading sees fewer rows
        names = ("inspections", "machines", "parts", "files", "seals", "holdings", "detail_seals")
        for query in (f"SELECT {columns} FROM imports", *(f"SELECT * FROM {name}" for name in names)):
            assert set(table(plant, query)) == set(table(single, query)), query

    assert sum(map(len, runs)) >= 15
    assert records.verify(plant.app).problem is None


def test_a_file_among_new_ones_brings_its_retired_machine_back(sqlite_plant):
    plant = sqlite_plant
    plant.ingest(HEADER + rows("M1", 1) + rows("M2", 1))
    machines.retire(plant.app, "M2", ENGINEER, "sold")
    paths = [plant.write(HEADER + rows("M2" if n == 5 else "M1", n + 2)) for n in range(10)]
    batches.ingest_all(plant.app, arrivals(plant, paths), ENGINEER)
    assert plant.counts() == {"M1": (0, 10), "M2": (0, 2)}


def failing_at(monkeypatch, name, error):
    """Fail when all of the file is written."""
    real = importing._FileImport._link

    def link(job, *given):
        if job.copy.name == name:
            raise error
        real(job, *given)

    monkeypatch.setattr(importing._FileImport, "_link", link)


def test_a_file_that_fails_halfway_harms_no_other(plant, monkeypatch):
    paths = [plant.write(HEADER + rows(f"M{n}", n), f"{n}.csv") for n in range(3)]
    failing_at(monkeypatch, "1.csv", ZeroDivisionError())

    done = [
        type(outcome)
        for batch in batches.in_batches(plant.app, arrivals(plant, paths), ENGINEER)
        for _, outcome in batch
    ]

    assert done == [Totals, ZeroDivisionError, Totals]
    assert (plant.counts(), records.verify(plant.app).problem) == ({"M0": (0, 1), "M2": (0, 1)}, None)


def test_a_batch_that_the_database_loses_is_read_again(plant, monkeypatch):
    watcher = Watcher(plant.configure(INBOX + LINE))
    for number in range(3):
        plant.write(f"machine,result\nM{number},OK\n", f"in/{number}.csv")
    with monkeypatch.context() as patch, pytest.raises(DatabaseError):
        failing_at(patch, "2.csv", DatabaseError("gone"))
        watcher.wait()

    assert (plant.counts(), watcher.wait(), watcher.wait()) == ({}, 3, 0)


@pytest.fixture
def watcher(sqlite_plant, monkeypatch):
    monkeypatch.setattr(fresh_first, "MOST_FILES", 3)
    return Watcher(sqlite_plant.configure(INBOX + LINE))


def order_of(watcher, **contents):
    for age, (name, content) in enumerate(contents.items()):
        os.utime(watcher.plant.write(content, f"in/{name}.csv"), (1e9 + age, 1e9 + age))
    watcher.wait(), watcher.wait()
    return "".join(name[0] for (name,) in table(watcher.plant, "SELECT name FROM imports ORDER BY id"))


def of(*names):
    return HEADER + "".join(rows(name, random.randrange(10_000)) for name in names)


@pytest.fixture(autouse=True)
def only_the_newest(monkeypatch):
    random.seed(1)
    monkeypatch.setattr(fresh_first, "_NEWEST", 1)


def test_a_fresh_file_goes_first_with_the_files_that_its_machine_must_wait_for(watcher):
    files = {"a": of("M3"), "b": of("M10"), "c": of("m2"), "d": of("M2", "M1"), "e": of("M2"), "f": of("M1")}
    assert order_of(watcher, **files)[:3] == "cdf"


def test_only_the_newest_of_a_backlog_go_first_however_many_looks_it_takes(watcher, monkeypatch):
    monkeypatch.setattr(batches, "MOST_FILES", 1)
    monkeypatch.setattr(inbox, "_LOOK_AGAIN", 0)
    monkeypatch.setattr(watcher.inbox, "_seconds", count(step=10).__next__)
    assert order_of(watcher, **{name: of(f"M{name}") for name in "abcdefg"}) == "gabcdef"


def test_a_backlog_is_stored_in_order_when_the_search_for_fresh_files_takes_too_long(watcher, monkeypatch):
    monkeypatch.setattr(fresh_first, "_LONGEST_SEARCH", 0)
    assert order_of(watcher, **{name: of(f"M{name}") for name in "abcde"}) == "abcde"


@pytest.mark.parametrize(
    "earlier",
    [of("M1").encode("utf-16"), of("M\u200b1"), of("M9") + "M1,never,OK\n", of("Old")],
    ids=["wide", "invisible", "rejected", "renamed"],
)
def test_a_file_never_passes_one_of_its_machine(watcher, earlier):
    watcher.plant.ingest(of("Old"), "z.csv")
    machines.rename(watcher.plant.app, "Old", "M1", ENGINEER, "a new sign")
    assert order_of(watcher, a=of("M3"), b=earlier, c=of("M4"), d=of("M1"))[:3] == "zbd"


def test_a_file_never_passes_one_that_cannot_be_read_and_may_be_its_machines(watcher):
    assert order_of(watcher, a=of("M3"), b="who,what\nM1,x\n", c=of("M4"), d=of("M1")) == "abcd"


@pytest.fixture
def order_behind_heavy(plant, monkeypatch):
    """The order of storing, if `meanwhile` gives files to write at each listing during a heavy import."""
    for module, name, value in (
        *((inbox, "HEAVY_BYTES", 5000), (fresh_first, "HEAVY_BYTES", 5000), (arrival, "_LARGE_BYTES", 5000)),
        *((limits, "BATCH_ROWS", 100), (giving_way, "_FEWEST_ROWS_LEFT", 0)),
    ):
        monkeypatch.setattr(module, name, value)
    watcher = Watcher(plant.configure(INBOX + LINE))

    def order(meanwhile, seconds_a_batch):
        numbers = count()

        def listing(_):
            for name, content in meanwhile(next(numbers)).items():
                plant.write(content, f"in/{name}.csv")
            watcher.seconds += seconds_a_batch
            return watcher.inbox._folder.scan()[0]

        monkeypatch.setattr(inbox.Lookout, "latest", listing)
        return order_of(watcher, a=HEADER + rows("M1", 0, [0] * 3000))

    return order


@pytest.mark.parametrize("seconds_a_batch", [1, 0], ids=["settled", "still settling"])
@pytest.mark.parametrize(("machine", "result", "order"), [("M2", 1, "ba"), ("M2", 0, "ab"), ("M1", 1, "ab")])
def test_a_heavy_file_gives_way_to_another_machines_defects(
    plant, order_behind_heavy, machine, result, order, seconds_a_batch
):
    def meanwhile(number):
        return {} if number else {"b": HEADER + rows(machine, 5000, [result])}

    assert order_behind_heavy(meanwhile, seconds_a_batch) == order
    assert records.verify(plant.app).rows == 3001


def test_a_half_copied_file_does_not_keep_a_later_one_behind_a_heavy_one(order_behind_heavy):
    first = gzip.compress((HEADER + rows("M2", 5000, [0, 0])).encode())
    written = {0: {"b": first[:30]}, 1: {"c": HEADER + rows("M2", 6000, [1])}, 2: {"b": first}}
    order = order_behind_heavy(lambda number: written.get(number, {}), 0.4)
    assert order.index("c") < order.index("a")


def test_a_growing_file_does_not_use_up_a_heavy_ones_giving_way(plant, order_behind_heavy, monkeypatch):
    grown, scan = count(1), inbox.Folder.scan

    def grow_and_scan(folder):
        if (plant.folder / "in/g.csv").exists():
            plant.write(HEADER + rows("M3", 5000, [1] * next(grown)), "in/g.csv")
        return scan(folder)

    monkeypatch.setattr(inbox.Folder, "scan", grow_and_scan)
    written = {0: {"g": HEADER}, 4: {"b": HEADER + rows("M2", 5000, [1])}}
    order = order_behind_heavy(lambda number: written.get(number, {}), 0.4)
    assert order.index("b") < order.index("a")


def test_a_heavy_file_with_no_room_for_its_copy_holds_up_no_other(watcher, monkeypatch):
    def no_room(_):
        raise SqcError("a.csv: cannot copy it")

    for module, name in ((inbox, "HEAVY_BYTES"), (fresh_first, "HEAVY_BYTES"), (batches, "SMALL_BYTES")):
        monkeypatch.setattr(module, name, 500)
    monkeypatch.setattr(importing, "copied", no_room)
    assert order_of(watcher, a=HEADER + rows("M1", 0, [0] * 100), b=of("M1"), c=of("M1")) == "bc"
    assert any("cannot copy" in alert.text for alert in watcher.plant.alerts())
