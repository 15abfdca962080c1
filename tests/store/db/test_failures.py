"""What the user can mend is explained to them. A bug in sqc is not passed off as their failure."""

from contextlib import closing

import pytest
from sqlalchemy import exc, select, text

from sqc.errors import DatabaseError
from sqc.service.alerts import lifecycle
from sqc.service.runtime import worker as worker_module
from sqc.service.runtime.worker import Worker
from sqc.store import Database
from sqc.store.db import engines
from sqc.store.db import tables as t
from tests.plant import Plant

ADD_WORKER = "INSERT INTO workers VALUES ('a', 1)"


def execute(db, *statements):
    with db.write() as conn:
        for statement in statements:
            conn.execute(text(statement) if isinstance(statement, str) else statement)


def assert_explained(db, advice, *statements):
    with pytest.raises(DatabaseError, match=f"^Cannot use the database .*{advice}"):
        execute(db, *statements)


def test_a_bug_keeps_its_own_error(plant):
    for statements in (
        ["SELEC 1"],
        ["SELECT * FROM no_such_table"],
        ["SELECT locked_or_full FROM ledger"],
        [text("SELECT :value").bindparams(value=object())],
        [ADD_WORKER, ADD_WORKER],
        ["INSERT INTO workers VALUES ('a', NULL)"],
    ):
        with pytest.raises(exc.DBAPIError):
            execute(plant.app.db, *statements)


def test_a_dropped_table_or_column_is_explained_and_excuses_no_bug(plant):
    db = plant.app.db
    execute(db, "DROP TABLE report_slots", "ALTER TABLE workers DROP COLUMN seen_at")
    for statement in (
        select(t.report_slots),
        select(t.workers),
        t.workers.insert().values(name="a", seen_at=1),
    ):
        assert_explained(db, "is gone. Restore a backup", statement)
    with pytest.raises(exc.DBAPIError):
        execute(db, "SELECT mistyped FROM ledger")


def test_a_table_of_another_program_is_explained(plant):
    with closing(Database(plant.database, plant.folder)) as db:
        execute(db, "CREATE TABLE users (name text)")
    assert "a database of its own" in plant.sqc("status", status=1).stderr


def test_the_append_only_trigger_is_explained(plant):
    plant.make("M1", [1])
    assert_explained(plant.app.db, "append-only.*nothing was changed", "DELETE FROM ledger")


def test_sqlite_failures_are_explained(sqlite_plant, tmp_path, monkeypatch):
    db = sqlite_plant.app.db
    large = "INSERT INTO chunks VALUES ('a', 1, zeroblob(1000000))"
    assert_explained(db, "Free some disk space", "PRAGMA max_page_count = 1", large)
    assert_explained(db, "can be written", "PRAGMA query_only = ON", ADD_WORKER)
    with pytest.raises(DatabaseError, match="audit verify"), db.read() as conn:
        conn.exec_driver_sql("SELECT CAST(x'c328' AS TEXT)").all()

    (tmp_path / "junk.db").write_text("not a database" * 100)
    for name, advice in (("junk.db", "damaged"), ("no/folder.db", "folder exists")):
        with closing(Database(f"sqlite:///{name}", tmp_path)) as other:
            assert_explained(other, advice)

    monkeypatch.setattr(engines, "SQLITE_WAIT_SECONDS", 0)
    one, other = (Database("sqlite:///shared.db", tmp_path) for _ in range(2))
    with closing(one), closing(other), one.write():
        assert_explained(other, "Another program")


def test_postgresql_failures_are_explained(tmp_path, postgres_url):
    with closing(Plant(tmp_path, postgres_url).app.db) as db:
        assert_explained(db, "promote a standby", "SET TRANSACTION READ ONLY", ADD_WORKER)
        assert_explained(db, "the owner", "SET LOCAL ROLE pg_monitor", ADD_WORKER)
        assert_explained(db, "server is running", "SELECT pg_terminate_backend(pg_backend_pid())")
        assert_explained(db, "disk space", "DO $$ BEGIN RAISE disk_full; END $$")
        assert_explained(db, "damaged", "DO $$ BEGIN RAISE data_corrupted; END $$")
        with db.write() as other:
            other.exec_driver_sql("LOCK workers")
            assert_explained(db, "Another program", "LOCK workers NOWAIT")


def test_the_service_survives_a_bug_in_a_job_and_reports_no_outage(plant, monkeypatch):
    logged = []
    monkeypatch.setattr(lifecycle, "take_due_steps", lambda app: execute(app.db, "SELEC 1"))
    monkeypatch.setattr(worker_module.log, "error", lambda event, **more: logged.append((event, more)))
    worker = Worker(plant.app)
    for _ in range(2):
        plant.make("M1", [1] * 60)
        worker.run_all()

    assert [(event, more["job"], more["exc_info"]) for event, more in logged] == [
        ("job failed", "alerts", True)
    ] * 2
    assert worker.faults.outage is None
    assert [alert.machine for alert in plant.alerts(kind="stop")] == ["M1"]


def test_moving_a_value_of_the_wrong_type_says_to_verify(sqlite_plant, postgres_url):
    execute(sqlite_plant.app.db, "INSERT INTO report_slots VALUES ('daily', 'noon')")
    assert "Cannot copy report_slots" in sqlite_plant.sqc("db", "move", postgres_url, status=1).stderr
