"""Databases that sqc refuses or warns of, and values that a database refuses."""

import random
import sqlite3
import string
from contextlib import closing

import pytest

from sqc.readers import limits
from sqc.store.db import suitability
from tests.plant import LINE, Plant
from tests.service.ingest.test_inbox import SOURCE, Watcher


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_postgresql_database_in_another_encoding_is_refused(
    sqlite_plant, postgres_server, monkeypatch, encoding
):
    name = encoding.lower()
    postgres_server.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
    url = postgres_server.url(name)
    sqlite_plant.make("Łódź", [0])
    assert f"encoding {encoding}" in sqlite_plant.sqc("db", "move", url, status=1).stderr
    monkeypatch.setenv("SQC_DATABASE", url)
    for command in (["status"], ["db", "upgrade"]):
        assert "needs UTF8" in sqlite_plant.sqc(*command, status=1).stderr
    postgres_server.drop(url)


def test_a_record_in_another_encoding_can_be_moved_out(tmp_path, postgres_server, monkeypatch):
    postgres_server.execute("CREATE DATABASE old_latin ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
    with closing(Plant(tmp_path, postgres_server.url("old_latin"))) as old:
        with monkeypatch.context() as unchecked:
            unchecked.setattr(suitability, "require_utf8", lambda *_, **__: None)
            old.make("Süd", [0, 1])
        assert "sqc db move" in old.sqc("status", status=1).stderr
        assert old.json("db", "move", f"sqlite:///{tmp_path}/moved.db")["rows"] == 2
    postgres_server.drop(old.database)


def long_ids():
    """Three rows. The second's id is too long for an index of PostgreSQL's, and too random to be packed."""
    cells = ["".join(random.Random(n).choices(string.ascii_letters, k=490)) for n in range(8)]
    rows = [list("abcdefgh"), ["1"] * 8, cells, ["2"] * 8]
    ends = ["machine,result", *["M1,OK"] * 3]
    return "".join(f"{','.join(row)},{end}\n" for row, end in zip(rows, ends, strict=True))


WITH_IDS = SOURCE + f"columns = {{ id = {list('abcdefgh')} }}\n" + LINE


def test_an_id_that_is_too_long_for_an_index_rejects_its_row_on_both_databases(plant):
    totals = plant.configure(WITH_IDS).ingest(long_ids())
    assert (totals.added, [problem.line for problem in totals.problems]) == (2, [3])


def test_a_value_that_postgresql_refuses_is_its_files_fault_and_blocks_no_other(
    tmp_path, postgres_url, monkeypatch
):
    monkeypatch.setattr(limits, "ID_BYTES", 10**6)
    with closing(Plant(tmp_path, postgres_url)) as plant:
        watcher = Watcher(plant.configure(WITH_IDS))
        watcher.append("a.csv", long_ids())
        watcher.append("b.csv", "".join(long_ids().splitlines(keepends=True)[:2]))
        watcher.wait()
        assert plant.counts() == {"M1": (0, 1)}
        (alert,) = plant.alerts(kind="input")
        assert "a.csv: the database cannot hold a value" in alert.text


def test_an_old_sqlite_is_refused(sqlite_plant, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 31, 1))
    assert "SQLite 3.31.1, and sqc needs 3.32" in sqlite_plant.sqc("status", status=1).stderr


@pytest.mark.parametrize(("outer", "inner", "warned"), [("ext4", "cifs", True), ("nfs4", "ext4", False)])
def test_sqlite_on_a_network_share_is_warned_of(sqlite_plant, tmp_path, monkeypatch, outer, inner, warned):
    (tmp_path / "mounts").write_text(f"a / {outer} rw 0 0\n//server/share {tmp_path} {inner} rw 0 0\n")
    monkeypatch.setattr(suitability, "_MOUNTS", tmp_path / "mounts")
    assert ("network share" in sqlite_plant.sqc("status").stderr) == warned


@pytest.mark.parametrize("version", ["0001", "ae1027a6acf"])
def test_another_programs_database_is_not_taken_for_sqcs(sqlite_plant, version):
    with closing(sqlite3.connect(sqlite_plant.folder / "sqc.db")) as other, other:
        other.execute(f"CREATE TABLE alembic_version AS SELECT '{version}' AS version_num")
        other.execute("CREATE TABLE inspections (id)")  # as any program for a factory may have
    for command in (["status"], ["db", "upgrade"]):
        assert "Another program's tables" in sqlite_plant.sqc(*command, status=1).stderr
