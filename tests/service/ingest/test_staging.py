"""A large file is stored while others write, and counts at one moment."""

import shutil
import sqlite3
import threading
from contextlib import closing
from datetime import timedelta

import pytest
from sqlalchemy import text

from sqc.errors import DatabaseError
from sqc.readers import limits
from sqc.service.audit import records, replay
from sqc.service.ingest import arrival, filling, giving_way, restore, void
from sqc.store.db import schema, staging
from sqc.store.db.database import is_awaited, lock
from sqc.store.ledger import period_check
from tests.plant import ENGINEER, HEADER, LINE, START, Plant, item_rows, wait_until

SOURCE = '[[sources]]\nlabels = ["cavity"]\ndefect_types = ["dent"]\ncolumns = { serial = "serial" }\n'
BY = ("--by", "Ada", "--reason", "a mistake")
TABLES = ("inspections", "chunks", "detail_blocks", "row_labels", "row_defects", "staging")


def items(first, count, machine="M1"):
    start = START - timedelta(hours=5)
    lines = (
        f"{machine},{start + timedelta(seconds=n)},S{n},L{n // 50},C{n % 2},{int(n % 100 == 7)}\n"
        for n in range(first, first + count)
    )
    return "machine,time,serial,lot,cavity,dent\n" + "".join(lines)


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(arrival, "_LARGE_BYTES", 5000)
    monkeypatch.setattr(limits, "BATCH_ROWS", 100)
    monkeypatch.setattr(staging, "ROWS_AT_ONCE", 40)


@pytest.fixture
def line(plant):
    plant.configure(SOURCE + LINE).ingest(items(200, 20))
    return plant


def sizes(plant, names=TABLES):
    with plant.app.db.read() as conn:
        return {name: conn.scalar(text(f"SELECT count(*) FROM {name}")) for name in names}


def seen(plant):
    """What each reader of rows says."""
    plant.sqc("export", "--out", out := plant.folder / "rows.csv")
    exported = out.read_text()
    out.unlink()
    verified = records.verify(plant.app)
    with plant.app.db.read() as conn:
        of_period = period_check.verify(conn, START - timedelta(days=1), None)
    return {
        "counts": plant.counts(),
        "views": sizes(plant, ("sqc_rows", "sqc_labels", "sqc_defect_types")),
        "export": exported,
        "trace": [plant.json("trace", *how)["rows"] for how in (["--lot", "L4"], ["--label", "cavity=C1"])],
        "verify": (verified.problem, verified.rows),
        "report": (of_period.problem, of_period.checked, of_period.rows),
        "replay": replay.replay(plant.app).mismatches,
    }


def elsewhere(work):
    """Run on another thread, which must not be kept waiting."""
    found = []
    thread = threading.Thread(target=lambda: found.append(work()), daemon=True)
    thread.start()
    thread.join(120)
    return found[0]


def at_row(number, work):
    return lambda rows: work() if rows == number else None


@pytest.mark.parametrize("dry_run", [False, True])
def test_others_write_during_an_import_and_see_none_of_it(line, dry_run):
    before, stored, during = seen(line), sizes(line), []
    if dry_run:  # as when new settings are tried out
        line.configure(SOURCE + "retest_within = '9d'\n" + LINE)
    other = Plant(line.folder, line.database).configure(SOURCE + LINE)

    def look():
        during.append((elsewhere(lambda: seen(other)), sizes(other)["inspections"]))

    # Its rows would make retests of the stored ones.
    earlier = items(0, 300).replace(",S10,", ",S210,")
    with closing(other):
        totals = line.ingest(earlier, progress=at_row(200, look), dry_run=dry_run)

    assert during == [(before, 220 if line.app.db.path else 20)]
    assert sizes(line)["staging"] == 0
    if dry_run:
        assert sizes(line) == stored
    else:
        assert (records.verify(line.app).problem, sizes(line)["inspections"]) == (None, 20 + totals.added)


@pytest.mark.parametrize("command", ["void", "restore", "fill"])
def test_others_write_until_a_void_a_restore_or_a_fill_is_recorded(plant, command, monkeypatch):
    plant.configure(SOURCE.replace('labels = ["cavity"]\n', "") + LINE).ingest(items(0, 300), "a.csv")
    plant.configure(SOURCE + LINE).ingest(items(300, 10))
    if command == "restore":
        plant.sqc("void", "a.csv", *BY)
    plant.evaluate()
    before, during = seen(plant), []
    module = {"void": void, "restore": restore, "fill": filling}[command]

    def look_first(conn, name):
        if not during:
            during.append(elsewhere(lambda: (seen(other), other.evaluate().outcome)))
        lock(conn, name)

    monkeypatch.setattr(module, "lock", look_first)
    with closing(Plant(plant.folder, plant.database).configure(SOURCE + LINE)) as other:
        if command == "fill":
            filling.fill(plant.app, plant.app.settings.all_sources, [], ENGINEER, "a study")
        else:
            getattr(module, f"{command}_file")(plant.app, "a.csv", ENGINEER, "a mistake")

    after = seen(plant)
    assert during[0][0] == before != after
    assert (after["verify"][0], after["replay"], sizes(plant)["staging"]) == (None, [], 0)


def test_a_file_that_is_refused_at_its_end_leaves_only_its_bytes(line):
    before, stored = seen(line), sizes(line)
    totals = line.ingest(
        items(1000, 300) + 'M1,"never closed\n' + items(2000, 3).partition("\n")[2], history=True
    )

    assert (totals.refused, totals.added) == (1, 0)
    assert sizes(line) == stored | {"chunks": stored["chunks"] + 1}
    assert seen(line) == before


@pytest.fixture
def crashed(sqlite_plant, tmp_path_factory, monkeypatch):
    """The database as a kill leaves it, just before the ledger entry of a large file."""
    plant, folder = sqlite_plant.configure(SOURCE + LINE), tmp_path_factory.mktemp("crashed")
    plant.ingest(items(0, 20))
    before, real = seen(plant), staging.resume

    def copy_first(conn, write_lock):
        with (
            closing(sqlite3.connect(plant.app.db.path)) as old,
            closing(sqlite3.connect(folder / "sqc.db")) as new,
        ):
            old.backup(new)
        real(conn, write_lock)

    with monkeypatch.context() as patch:
        patch.setattr(staging, "resume", copy_first)
        plant.ingest(items(0, 300).replace("M1", "m1"))
    with closing(Plant(folder).configure(SOURCE + LINE)) as copy:
        assert (sizes(copy)["inspections"], sizes(copy)["chunks"]) == (300, 2)
        yield copy, before, plant


def test_a_crash_leaves_nothing_that_counts_and_the_file_is_then_stored_once(crashed):
    copy, before, whole = crashed
    assert seen(copy) == before

    totals = copy.ingest(items(0, 300).replace("M1", "m1"))

    assert (totals.added, totals.duplicates) == (280, 20)
    assert (sizes(copy), copy.counts(), records.verify(copy.app).problem) == (
        sizes(whole),
        {"M1": (3, 300)},
        None,
    )
    with copy.app.db.read() as conn:
        assert schema.unguarded(conn) == []


def test_staged_rows_stay_under_the_triggers_and_hide_no_tampering(crashed):
    with closing(sqlite3.connect(crashed[0].app.db.path, isolation_level=None)) as raw:
        with pytest.raises(sqlite3.IntegrityError, match="append-only"):
            raw.execute("DELETE FROM inspections WHERE id = 300")
        raw.execute("UPDATE staging SET first_row = 30")
        assert records.verify(crashed[0].app).problem.message == "inspections row 21 was inserted."
        raw.execute("UPDATE staging SET first_row = 1, first_block = 1, sha256 = (SELECT sha256 FROM files)")
    crashed[0].ingest(items(20, 1))
    assert crashed[0].counts() == {"M1": (1, 21)}


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_backup_and_a_restore_leave_staged_rows_out(crashed, database_url, tmp_path_factory, by_hand):
    copy, before, _ = crashed
    file = copy.folder / "backup.db"
    if by_hand:
        copy.close()
        shutil.copy(copy.folder / "sqc.db", file)
    else:
        assert copy.json("db", "backup", file)["rows"] == 20
    with closing(Plant(tmp_path_factory.mktemp("new"), database_url).configure(SOURCE + LINE)) as new:
        new.sqc("db", "restore", file)
        assert (seen(new), sizes(new)["inspections"], sizes(new)["staging"]) == (before, 20, 0)


def test_an_import_whose_lock_file_was_deleted_stores_nothing(sqlite_plant):
    plant = sqlite_plant.configure(SOURCE + LINE)

    def second():
        shutil.rmtree(plant.folder / "sqc.db-locks")
        elsewhere(lambda: plant.ingest(items(0, 150, "M2")))

    with pytest.raises(DatabaseError, match="Two imports ran at once"):
        plant.ingest(items(0, 300), progress=at_row(100, second))
    assert (plant.counts(), records.verify(plant.app).problem) == ({"M2": (2, 150)}, None)


def test_a_long_import_steps_aside_for_one_that_waits(line, monkeypatch):
    monkeypatch.setattr(giving_way, "_FEWEST_ROWS_LEFT", 0)
    short = []
    waiting = threading.Thread(
        target=lambda: short.append(line.ingest(HEADER + item_rows("M2", [1], START), "b.csv"))
    )
    line.configure(LINE)

    def once_it_waits(conn):
        if waiting.ident is None:
            waiting.start()
            wait_until(lambda: is_awaited(conn))
        return is_awaited(conn)

    monkeypatch.setattr(giving_way, "is_awaited", once_it_waits)
    long = line.ingest(HEADER + item_rows("M3", [0] * 500, START - timedelta(hours=1)), "a.csv")
    waiting.join()

    assert (short[0].imports, long.imports, long.added, records.verify(line.app).rows) == ([2], [3], 500, 521)
