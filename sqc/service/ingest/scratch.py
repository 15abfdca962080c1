"""Working on files with no database: they pass through the real pipeline into one that is thrown away."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from sqc.errors import InputError
from sqc.model import Actor, Totals
from sqc.service.app import App, Clock, system_clock
from sqc.service.ingest import Arrival, folders, ingest
from sqc.settings import Settings, Source

Progress = Callable[[str, int], None]  # is told a file's name, and how many of its rows have been read


@contextmanager
def loaded(
    settings: Settings,
    files: Sequence[tuple[Path, Source]],
    clock: Clock = system_clock,
    progress: Progress | None = None,
) -> Iterator[tuple[App, Totals]]:
    """An App that holds just these files. Raises InputError if any is refused.

    A file with no machine column is a machine of its own name.
    """
    now = clock()
    with App.scratch(settings, lambda: now) as app:
        totals = Totals()
        for (path, source), beside in zip(files, folders.companions(files), strict=True):
            machine = folders.own_name(path)
            told = progress and partial(progress, path.name)
            totals += ingest(
                app,
                Arrival(path, source, fallback_machine=machine, beside=beside, progress=told),
                Actor.command(),
            )
        if totals.refused:
            raise InputError("\n".join(p.message for p in totals.problems if p.line is None))
        yield app, totals.model_copy(update={"imports": []})
