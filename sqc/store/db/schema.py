"""Setting up and upgrading the schema with Alembic."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sqlalchemy import Connection, inspect

from sqc.errors import DatabaseError
from sqc.store.db import failures, suitability, views
from sqc.store.db.database import Database
from sqc.store.db.direct import is_sqlite
from sqc.store.db.tables import APPEND_ONLY
from sqc.store.ledger import machine_names

# Oldest first. Listing them here spares every command the import of Alembic; a test keeps the list true.
REVISIONS = ("0001", "0002", "0003")


def scripts() -> Path:
    """The migrations: inside the package when installed from a wheel, else beside it."""
    package = Path(__file__).resolve().parents[2]
    return package / "_migrations" if (package / "_migrations").is_dir() else package.parent / "migrations"


def revision(conn: Connection) -> str | None:
    if not inspect(conn).has_table("alembic_version"):
        return None
    found: str | None = conn.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    return found


def prepare(db: Database) -> None:
    """Set up an empty database, and refuse one that this release cannot use as it is."""
    with db.read() as conn:
        found = known(conn, db.name)
        suitability.require_utf8(conn, db.name, in_use=found is not None)
    if found is None:
        upgrade(db)
    elif found != REVISIONS[-1]:
        raise DatabaseError(
            f"The database {db.name} is from an older sqc. Back it up with `sqc db backup`, "
            "then run `sqc db upgrade`."
        )


def upgrade(db: Database) -> tuple[str | None, str]:
    """Bring the schema up to date in one transaction. Returns the revisions before and after."""
    with db.migration() as conn:
        before = known(conn, db.name)
        suitability.require_utf8(conn, db.name, in_use=before is not None)
        migrate(conn, REVISIONS[-1])
    return before, REVISIONS[-1]


def migrate(conn: Connection, target: str) -> None:
    """Run the scripts up to a revision, within `Database.migration`."""
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(scripts()).replace("%", "%%"))
    config.attributes["connection"] = conn
    if is_sqlite(conn):
        views.drop(conn)  # SQLite cannot rebuild a table that a view reads
    command.upgrade(config, target)
    if target == REVISIONS[-1]:
        guard(conn, unguarded(conn))  # rebuilding a table on SQLite drops its triggers
        views.create(conn)
        with suppress(ValueError, LookupError, TypeError):  # a damaged record, which `audit verify` names
            machine_names.refresh(conn)


def unguarded(conn: Connection) -> list[str]:
    """The append-only tables that lack a working trigger."""
    if is_sqlite(conn):
        query, endings = "SELECT name FROM sqlite_master WHERE type = 'trigger'", ["no_update", "no_delete"]
    else:
        query = "SELECT tgname FROM pg_trigger WHERE tgenabled IN ('O', 'A') AND pg_table_is_visible(tgrelid)"
        endings = ["append_only"]
    found = set(conn.exec_driver_sql(query).scalars())
    return [table.name for table in APPEND_ONLY if {f"{table.name}_{end}" for end in endings} - found]


def guard(conn: Connection, tables: Iterable[str]) -> None:
    """Make tables append-only."""
    refusal = "sqc records are append-only; use sqc void to withdraw rows"
    run = conn.exec_driver_sql
    if not is_sqlite(conn):
        run(
            "CREATE OR REPLACE FUNCTION sqc_refuse() RETURNS trigger LANGUAGE plpgsql "
            f"AS $$ BEGIN RAISE EXCEPTION '{refusal}'; END $$"
        )
    for table in tables:
        if is_sqlite(conn):
            for change in ("update", "delete"):
                run(
                    f"CREATE TRIGGER IF NOT EXISTS {table}_no_{change} BEFORE {change} ON {table} "
                    f"BEGIN SELECT RAISE(ABORT, '{refusal}'); END"
                )
        else:
            run(f"DROP TRIGGER IF EXISTS {table}_append_only ON {table}")
            run(
                f"CREATE TRIGGER {table}_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
                "FOR EACH STATEMENT EXECUTE FUNCTION sqc_refuse()"
            )


def known(conn: Connection, name: str) -> str | None:
    """Return a database's revision, or raise if it is another program's or from a newer sqc."""
    tables = set(inspect(conn).get_table_names())
    if "alembic_version" in tables and len(tables & {"inspections", "ledger", "seals"}) < 2:
        raise DatabaseError(f"Cannot use the database {name}. {failures.TAKEN}")
    found = revision(conn)
    if found is not None and found not in REVISIONS:
        raise DatabaseError(
            f"The database {name} is from a newer sqc (its format is {found}; this one knows "
            f"{REVISIONS[-1]}). Install the newer sqc."
        )
    return found
