"""Backup, restore and move, between both kinds of database."""

import os
import resource
import signal
import sqlite3
import subprocess
import threading
from contextlib import closing

import pytest
from sqlalchemy import select

from sqc.errors import DatabaseError
from sqc.store import Database
from sqc.store.db import copying, tables
from tests.fixtures.make_database import fill
from tests.plant import LINE, Plant


@pytest.fixture(params=["sqlite", "postgresql"])
def empty(request, tmp_path):
    """A second plant, on each database in turn."""
    (folder := tmp_path / "new").mkdir()
    server = request.getfixturevalue("postgres_server") if request.param == "postgresql" else None
    made = Plant(folder, server.new_database() if server else f"sqlite:///{folder}/new.db")
    yield made
    made.close()
    if server:
        server.drop(made.database)


def everything(plant):
    with plant.app.db.read() as conn:
        return {name: set(conn.execute(select(table))) for name, table in tables.metadata.tables.items()}


def leftovers(folder):
    return [path.name for path in folder.iterdir() if "backup" in path.name]


def test_a_restored_backup_holds_every_row_and_can_be_worked_on(plant, empty):
    fill(plant)
    backup = plant.folder / "backup 100%?.db"
    written = plant.json("db", "backup", backup)
    data = backup.read_bytes()
    empty.sqc("status")  # which sets up the tables

    assert empty.json("db", "restore", backup)["head"] == written["head"] == plant.json("status")["head"]
    assert everything(empty) == everything(plant)
    assert empty.json("audit", "replay")["ok"]
    assert (leftovers(plant.folder), backup.read_bytes()) == ([backup.name], data)
    assert backup.stat().st_mode & 0o077 == 0
    empty.clock = plant.clock
    empty.configure(LINE + 'machines = "M9"\n').make("M9", [0, 1])
    assert empty.counts() == {"M9": (1, 2)}
    with pytest.raises(DatabaseError, match="append-only"), empty.app.db.write() as conn:
        conn.exec_driver_sql("DELETE FROM inspections")


def test_a_move_keeps_the_head_and_leaves_the_old_database_as_it_was(plant, empty):
    plant.make("M\\1\t", [0, 1, 1])
    plant.evaluate()
    before = everything(plant)

    assert plant.json("db", "move", empty.database)["head"] == plant.json("status")["head"]
    assert everything(empty) == everything(plant) == before
    assert "not empty" in plant.sqc("db", "move", empty.database, status=2).stderr
    assert "database in use" in empty.sqc("db", "move", empty.database, status=2).stderr


def test_backups_made_while_files_are_stored_are_each_of_one_moment(plant):
    plant.make("M1", [0] * 50)
    done = threading.Event()

    def produce():
        while not done.is_set():
            plant.make("M1", [0] * 50)

    producer = threading.Thread(target=produce)
    producer.start()
    try:
        backups = [copying.backup(plant.app.db, plant.folder / f"{number}.db") for number in range(4)]
    finally:
        done.set()
        producer.join()
    for number, contents in enumerate(backups):
        verified = Plant(plant.folder, f"sqlite:///{number}.db").json("audit", "verify")
        assert (verified["head"], verified["rows"]) == (contents.head.hash, contents.rows)


def test_neither_a_backup_nor_a_restore_overwrites(plant):
    plant.make("M1", [0])
    plant.sqc("db", "backup", backup := plant.folder / "backup.db")
    data = backup.read_bytes()
    plant.make("M1", [1])

    assert "never overwrites" in plant.sqc("db", "backup", backup, status=2).stderr
    assert "not empty" in plant.sqc("db", "restore", backup, status=2).stderr
    assert (backup.read_bytes(), plant.counts()) == (data, {"M1": (1, 2)})


def test_a_backup_works_where_the_file_system_has_no_links(sqlite_plant, monkeypatch):
    def unsupported(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", unsupported)
    sqlite_plant.make("M1", [0])
    sqlite_plant.sqc("db", "backup", sqlite_plant.folder / "backup.db")
    assert leftovers(sqlite_plant.folder) == ["backup.db"]


def test_a_backup_with_pages_of_another_size_is_restored_too(sqlite_plant):
    sqlite_plant.make("M1", [0, 1])
    sqlite_plant.sqc("db", "backup", backup := sqlite_plant.folder / "backup.db")
    with closing(sqlite3.connect(backup)) as file:
        file.executescript("PRAGMA page_size = 1024; VACUUM")

    assert Plant(sqlite_plant.folder, "sqlite:///new.db").json("db", "restore", backup)["rows"] == 2


def test_a_database_that_does_not_exist_is_not_backed_up_as_an_empty_one(plant):
    assert "no sqc database" in plant.sqc("db", "backup", plant.folder / "backup.db", status=2).stderr
    assert [path.name for path in plant.folder.iterdir()] == ["sqc.toml"]


def test_a_backup_that_finds_no_room_leaves_no_file(plant):
    plant.make("M1", [0] * 5000)
    plant.close()
    command = plant.spawn("db", "backup", "backup.db", stderr=subprocess.PIPE, text=True)
    resource.prlimit(command.pid, resource.RLIMIT_FSIZE, (300_000, 300_000))

    (message,) = command.communicate(timeout=60)[1].splitlines()
    assert "Cannot write the backup backup.db" in message
    assert (command.returncode, leftovers(plant.folder)) == (1, [])


def test_a_backup_that_is_told_to_end_leaves_no_file(sqlite_plant, monkeypatch):
    sqlite_plant.make("M1", [0])
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    sqlite_plant.sqc("db", "backup", sqlite_plant.folder / "backup.db", status=1)
    assert leftovers(sqlite_plant.folder) == []


@pytest.mark.parametrize("damage", ["cut", "zeroed", "text", "empty"])
def test_a_damaged_backup_is_refused_and_the_database_stays_empty(sqlite_plant, empty, damage):
    sqlite_plant.make("M1", [0] * 3000)
    sqlite_plant.sqc("db", "backup", good := sqlite_plant.folder / "backup.db")
    data = good.read_bytes()
    half = len(data) // 8192 * 4096
    damaged = {"cut": data[:half], "zeroed": data[:half].ljust(len(data), b"\0"), "text": b"hello" * 99}
    bad = empty.write(damaged.get(damage, b""), "bad.db")

    assert str(bad) in empty.sqc("db", "restore", bad, status=2 if damage == "empty" else 1).stderr
    assert empty.json("db", "restore", good)["rows"] == 3000


def test_a_backup_that_was_tampered_with_is_restored_but_does_not_pass(sqlite_plant, empty):
    sqlite_plant.make("M1", [0, 1])
    sqlite_plant.sqc("db", "backup", backup := sqlite_plant.folder / "backup.db")
    with closing(sqlite3.connect(backup)) as file:
        file.executescript("DROP TRIGGER inspections_no_update; UPDATE inspections SET defects = 0")

    assert "does not verify: inspections row 2" in empty.sqc("db", "restore", backup, status=1).stderr


@pytest.mark.parametrize(
    ("address", "hosts", "ports"),
    [
        ("postgresql://sqc:secret@db1:5433,db2/plant?sslmode=require", "db1,db2", "5433,5432"),
        ("postgres://sqc:secret@[::1]:5433,[::2]/plant", "::1,::2", "5433,5432"),
        ("postgresql://sqc:secret@/plant?host=db1:5433&host=db2:5432", "db1,db2", "5433,5432"),
    ],
)
def test_an_address_can_list_a_primary_and_its_standby(tmp_path, address, hosts, ports):
    with closing(Database(address, tmp_path)) as db:
        _, given = db.engine.dialect.create_connect_args(db.engine.url)

    assert (given["host"], given["port"], given["password"]) == (hosts, ports, "secret")
    assert given["target_session_attrs"] == "read-write"
    assert "secret" not in db.name
