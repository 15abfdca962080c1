"""The settings, the database and the clock that every use case works with."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Self

from sqc.model import Actor
from sqc.service.logs import log
from sqc.service.times import parse_period
from sqc.settings import Settings
from sqc.store import Database
from sqc.store.db import database, schema, suitability
from sqc.store.ledger import settings_versions

Clock = Callable[[], datetime]


def system_clock() -> datetime:
    return datetime.now(UTC)


@dataclass
class App:
    """One set of settings on one database. New settings make a new App, with `with_settings`."""

    settings: Settings
    db: Database
    now: Clock = system_clock
    _settings_id: int | None = field(default=None, repr=False)

    @classmethod
    def open(cls, settings: Settings, clock: Clock = system_clock) -> Self:
        """Connect, setting up an empty database on first use."""
        db = Database(settings.database, settings.folder)
        try:
            schema.prepare(db)
        except BaseException:
            db.close()
            raise
        if warning := suitability.share_warning(db.path):
            log.warning(warning)
        return cls(settings, db, clock)

    @classmethod
    @contextmanager
    def scratch(cls, settings: Settings, clock: Clock = system_clock) -> Iterator[Self]:
        """The real pipeline on a database that is thrown away."""
        with database.scratch() as db:
            yield cls(settings, db, clock)

    def with_settings(self, settings: Settings) -> "App":
        return App(settings, self.db, self.now)

    def record_settings(self, actor: Actor) -> int:
        """Enter these settings in the ledger if they differ from the last, and return their id.

        That happens once for each App, so a running service that has not reloaded does not overwrite
        the newer settings of a command. Each decision names the version that it used.
        """
        if (number := self._settings_id) is None:
            body = self.settings.for_the_record()
            with self.db.read() as conn:
                number = settings_versions.current(conn, body)
            if number is None:
                with self.db.write("ledger") as conn:
                    number = settings_versions.record(conn, self.now(), actor, body)
            self._settings_id = number
        return number

    def period(self, start: str | None, end: str | None) -> dict[str, Any]:
        """A period as a person typed it, as the `start` and `end` that look-ups take."""
        return dict(
            zip(("start", "end"), parse_period(start, end, self.settings.zone, self.now()), strict=True)
        )

    def forget_settings_id(self) -> None:
        """Look the settings up again when next needed: a failover may have lost their entry."""
        self._settings_id = None

    def close(self) -> None:
        self.db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
