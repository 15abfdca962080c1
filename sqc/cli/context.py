"""What a command works on: the settings, the database, and the files that it was given."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import click

from sqc import settings as settings_file
from sqc.errors import SettingsError
from sqc.readers.formats.qdas.pairs import with_values
from sqc.service import App
from sqc.service.ingest import source_for
from sqc.settings import Settings, Source

T = TypeVar("T")


def config_path() -> Path | None:
    return settings_file.find(click.get_current_context().meta.get("config"))


def load_settings() -> Settings:
    return settings_file.load(config_path())


def open_app(settings: Settings | None = None) -> App:
    """The database of the settings, closed when the command ends."""
    return click.get_current_context().with_resource(App.open(settings or load_settings()))


def open_stored() -> App:
    """The same, for a command that only reads: it leaves no empty database in a folder without settings."""
    from sqc.service.setup import database

    if (settings := load_settings()).path is None and database.is_absent(settings):
        raise SettingsError("There are no settings and no stored rows here. Give --config.")
    return open_app(settings)


def require_monitors(settings: Settings) -> Settings:
    if not settings.monitors:
        where = f"{settings.path} has" if settings.path else "There is no sqc.toml here, so there are"
        raise SettingsError(f"{where} no [[monitors]], and nothing to judge. `sqc init` writes an example.")
    return settings


def with_sources(
    settings: Settings, paths: Sequence[Path], name: str | None, changes: Sequence[str], loosely: bool = False
) -> list[tuple[Path, Source]]:
    """Each file with the source that reads it. With `loosely`, a file of no source gets the defaults."""
    found = []
    for path in with_values(paths):
        source = source_for(settings, path, name, Source() if loosely else None)
        if changes:
            source = settings_file.with_changes(Source, source, changes, "--read")
        found.append((path, source))
    return found


def latest(find: Callable[..., Iterator[T]], limit: int | None, as_json: bool) -> Iterator[T]:
    """The records that a list command shows, oldest first: the last `limit`, or 50, or all for JSON."""
    if limit is None and as_json:
        return find()
    return reversed(list(find(limit=limit or 50, newest_first=True)))
