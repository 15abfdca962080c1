"""Upgrading, backing up, restoring and moving the database."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

from sqc.errors import DamagedError, UsageError
from sqc.model import Record
from sqc.service.app import system_clock
from sqc.settings import Settings
from sqc.store import Database, service_state
from sqc.store.db import copying, schema
from sqc.store.ledger import integrity


class Upgrade(Record):
    database: str
    before: str | None
    after: str


class Copied(Record):
    """What a backup, a restore or a move holds."""

    source: str
    target: str
    entries: int
    rows: int
    head: str


def is_absent(settings: Settings) -> bool:
    """Whether the settings' database has yet to be created. Asking does not create it."""
    with closing(Database(settings.database, settings.folder)) as db:
        return db.is_absent


def upgrade(settings: Settings) -> Upgrade:
    with closing(Database(settings.database, settings.folder)) as db:
        with db.read() as conn:
            older = schema.known(conn, db.name) in schema.REVISIONS[:-1]
        with _without_service(db, "an upgrade") if older else nullcontext():
            before, after = schema.upgrade(db)
        return Upgrade(database=db.name, before=before, after=after)


def backup(settings: Settings, file: Path) -> Copied:
    with closing(Database(settings.database, settings.folder)) as db:
        return _copied(db.name, str(file), copying.backup(db, file))


def restore(settings: Settings, file: Path) -> Copied:
    """Fill the settings' database, which must be empty, from a backup."""
    with closing(Database(settings.database, settings.folder)) as db:
        with copying.opened_backup(file) as (source, contents), db.explained():
            copying.load(source, contents, db)
        return _verified(str(file), db, contents)


def move(settings: Settings, address: str) -> Copied:
    """Copy the settings' database into an empty one. The old one is left as it is."""
    with (
        closing(Database(settings.database, settings.folder)) as old,
        closing(Database(address, Path.cwd())) as new,
    ):
        if old.name == new.name:
            raise UsageError(f"{old.name} is the database in use. Give the address of a new, empty one.")
        with copying.snapshot(old):
            pass  # refuse a mistaken address now, since taking a lock would create a database there
        # With the locks held, no command can store something that the copy would lack.
        with (
            _without_service(old, "a move"),
            old.write("imports", "ledger"),
            copying.snapshot(old) as (source, contents),
        ):
            copying.load(source, contents, new)
        return _verified(old.name, new, contents)


@contextmanager
def _without_service(db: Database, what: str) -> Iterator[None]:
    """Wait for any other upgrade or move, and refuse a database that a service is using."""
    while True:
        with db.claim("upkeep") as mine:
            if mine:
                with service_state.no_service(db, system_clock(), what):
                    yield
                return
        time.sleep(0.1)


def _verified(source: str, db: Database, contents: copying.Contents) -> Copied:
    with db.read() as conn:
        found = integrity.verify(conn, contents.head.hash)
    if found.problem is not None:
        raise DamagedError(
            f"{source} was copied to {db.name}, but the record there does not verify: {found.problem.message}"
        )
    return _copied(source, db.name, contents)


def _copied(source: str, target: str, contents: copying.Contents) -> Copied:
    entries, head = contents.head
    return Copied(source=source, target=target, entries=entries, rows=contents.rows, head=head)
