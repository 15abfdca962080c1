"""Setting up and upgrading the schema, now and with the migrations of later releases."""

import lzma
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import exc, inspect

from sqc import settings
from sqc.errors import DatabaseError
from sqc.service.app import system_clock
from sqc.service.setup import database
from sqc.store import Database, service_state
from sqc.store.db import schema, tables
from tests.plant import Plant

FIXTURES = Path(__file__).parents[2] / "fixtures"
REBUILD = """
    with op.batch_alter_table("inspections", recreate="auto" if op.get_bind().dialect.name != "sqlite" else "always") as batch:
        batch.add_column(sa.Column("cavity", sa.Text()))
"""  # noqa: E501


@pytest.fixture
def next_release(tmp_path, monkeypatch):
    """Call it with the body of a migration to become the release that has it."""

    def become(body=REBUILD):
        folder = shutil.copytree(schema.scripts(), tmp_path / "next 100%")
        (folder / "versions" / "next.py").write_text(
            f'import sqlalchemy as sa\nfrom alembic import op\nrevision = "next"\n'
            f'down_revision = "{schema.REVISIONS[-1]}"\ndef upgrade():{body}'
        )
        monkeypatch.setattr(schema, "scripts", lambda: folder)
        monkeypatch.setattr(schema, "REVISIONS", (*schema.REVISIONS, "next"))

    return become


def execute(db, *statements):
    with db.write() as conn:
        for statement in statements:
            conn.exec_driver_sql(statement)


def assert_append_only(db):
    for statement in ("UPDATE inspections SET defects = 0", "DELETE FROM inspections", "DELETE FROM ledger"):
        with pytest.raises(DatabaseError, match="append-only"):
            execute(db, statement)


def test_the_list_of_revisions_is_that_of_the_scripts():
    newest_first = [script.revision for script in ScriptDirectory(str(schema.scripts())).walk_revisions()]
    assert newest_first[::-1] == list(schema.REVISIONS)


def described(db):
    with db.read() as conn:
        known = inspect(conn)
        return {
            name: (
                {
                    column["name"]: (repr(column["type"]), column["nullable"])
                    for column in known.get_columns(name)
                },
                known.get_pk_constraint(name)["constrained_columns"],
                [
                    (
                        index["name"],
                        index["column_names"],
                        [*map(str, index.get("dialect_options", {}).values())],
                    )
                    for index in known.get_indexes(name)
                ],
            )
            for name in tables.metadata.tables
        }


def test_the_migrations_make_the_declared_schema(plant):
    db = plant.app.db
    with db.read() as conn:
        assert compare_metadata(MigrationContext.configure(conn), tables.metadata) == []
    migrated = described(db)  # Alembic overlooks keys, and the conditions of indexes
    with db.write() as conn:
        tables.metadata.drop_all(conn)
        tables.metadata.create_all(conn)
    assert migrated == described(db)


def test_two_commands_that_set_up_or_upgrade_at_once_both_succeed(plant):
    both = [plant.spawn("db", "upgrade"), plant.spawn("db", "upgrade")]
    assert [process.wait(60) for process in both] == [0, 0], plant.log
    assert plant.json("db", "upgrade")["before"] == schema.REVISIONS[-1]


def test_of_several_upgrades_at_the_same_moment_one_does_the_work(plant, next_release):
    known = settings.load(plant.config)

    def befores():
        with ThreadPoolExecutor(3) as pool:
            return [done.before for done in pool.map(database.upgrade, [known] * 3)]

    assert befores().count(None) == 1
    next_release()
    assert befores().count("next") == 2


def test_upgrade_puts_back_a_trigger_that_was_dropped_or_switched_off(plant):
    plant.make("M1", [1])
    db = plant.app.db
    if db.path:
        execute(db, "DROP TRIGGER inspections_no_update", "DROP TRIGGER ledger_no_delete")
    else:
        execute(
            db, "DROP TRIGGER ledger_append_only ON ledger", "ALTER TABLE inspections DISABLE TRIGGER USER"
        )
    with db.read() as conn:
        assert schema.unguarded(conn) == ["ledger", "inspections"]

    plant.sqc("db", "upgrade")
    assert_append_only(db)


def test_a_migration_that_rebuilds_a_table_keeps_its_triggers_indexes_and_children(plant, next_release):
    plant.make("M1", [0, 1, 0])
    plant.evaluate()
    db = plant.app.db
    indexes = described(db)["inspections"][2]
    execute(
        db,
        "CREATE TABLE notes (row_id bigint REFERENCES inspections (id) ON DELETE CASCADE)",
        "INSERT INTO notes VALUES (2)",
    )
    next_release()
    assert "older sqc" in plant.sqc("status", status=1).stderr

    assert plant.json("db", "upgrade")["after"] == "next"
    assert_append_only(db)
    assert described(db)["inspections"][2] == indexes
    with db.read() as conn:
        assert conn.exec_driver_sql("SELECT row_id FROM notes").all() == [(2,)]
    assert plant.json("audit", "verify")["rows"] == 3
    assert plant.json("audit", "replay")["ok"]


def test_a_migration_that_fails_halfway_changes_nothing(plant, next_release):
    before = described(plant.app.db)
    next_release(REBUILD + '    op.execute("SELECT * FROM missing")\n')

    with pytest.raises(exc.DBAPIError, match="missing"):
        database.upgrade(settings.load(plant.config))
    assert described(plant.app.db) == before


def test_a_migration_that_orphans_rows_on_sqlite_is_undone(sqlite_plant, next_release):
    db = sqlite_plant.app.db
    execute(db, "CREATE TABLE notes (row_id integer REFERENCES inspections (id))")
    next_release('\n    op.execute("INSERT INTO notes VALUES (7)")\n')

    assert "rows of notes without their inspections" in sqlite_plant.sqc("db", "upgrade", status=1).stderr


def test_the_format_is_not_changed_under_a_running_service(plant, next_release):
    db = plant.app.db
    next_release()
    with db.write() as conn:
        service_state.note_worker(conn, "host 1", system_clock())
    with db.claim("service" if db.path else "other"):
        assert "Stop every worker" in plant.sqc("db", "upgrade", status=1).stderr


@pytest.mark.parametrize("command", [["status"], ["db", "upgrade"], ["db", "backup", "never.db"]])
def test_a_database_from_a_newer_sqc_is_refused(plant, command, monkeypatch):
    monkeypatch.chdir(plant.folder)
    execute(plant.app.db, "UPDATE alembic_version SET version_num = '9999'")
    assert "from a newer sqc" in plant.sqc(*command, status=1).stderr


def test_an_older_database_can_be_backed_up_as_it_is_and_is_upgraded_when_restored(plant, next_release):
    plant.make("M1", [0, 1])
    older, backup = schema.REVISIONS[-1], plant.folder / "backup.db"
    next_release()
    plant.sqc("db", "backup", backup)
    with closing(sqlite3.connect(backup)) as file:
        assert file.execute("SELECT * FROM alembic_version").fetchall() == [(older,)]

    plant.database = "sqlite:///restored.db"
    plant.configure("").sqc("db", "restore", backup)
    assert plant.json("db", "upgrade")["before"] == "next"


def unpacked(revision, folder):
    (folder / "sqc.db").write_bytes(lzma.decompress((FIXTURES / f"format_{revision}.db.xz").read_bytes()))
    return folder / "sqc.db"


@pytest.mark.parametrize("revision", schema.REVISIONS)
def test_the_database_of_every_release_upgrades_verifies_replays_and_moves(tmp_path, postgres_url, revision):
    unpacked(revision, tmp_path)
    old = Plant(tmp_path)
    assert old.json("db", "upgrade")["before"] == revision
    verified, replayed = old.json("audit", "verify"), old.json("audit", "replay")
    assert verified["rows"] > 1000
    assert replayed["replayed"] > 10
    with closing(Database("sqlite:///fresh.db", tmp_path)) as fresh:
        schema.upgrade(fresh)
        assert described(old.app.db) == described(fresh), "tests/fixtures/make_database.py makes it anew"
    old.sqc("db", "move", postgres_url)
    old.close()

    moved = Plant(tmp_path, postgres_url)
    assert (moved.json("audit", "verify"), moved.json("audit", "replay")) == (verified, replayed)


def test_the_newest_fixture_has_rows_in_every_table(tmp_path):
    with closing(sqlite3.connect(unpacked(schema.REVISIONS[-1], tmp_path))) as file:
        empty = [
            name for name in tables.metadata.tables if not file.execute(f"SELECT 1 FROM {name}").fetchone()
        ]
        assert empty == ["workers", "staging"]  # a backup leaves them out
        assert file.execute("SELECT DISTINCT os_user FROM ledger").fetchall() == [("quality",)]
