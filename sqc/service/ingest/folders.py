"""Keeps files in different machines' folders from being counted as one machine."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from sqc.errors import InputError
from sqc.readers.place_checks import pooled_files, pooled_folders
from sqc.readers.places import Place
from sqc.readers.reading import Locator, without_machines
from sqc.service.app import App
from sqc.service.ingest.arrival import Arrival, Copy
from sqc.settings import Source
from sqc.store.imports import imports

_EARLIER_FILES = 5


def own_name(path: Path) -> str:
    """The machine that a file stands for where nothing else names one."""
    return Path(path.name.removesuffix(".gz")).stem


def one_per_folder(paths: Iterable[str]) -> list[str]:
    return list({path.replace("\\", "/").rpartition("/")[0]: path for path in paths}.values())


def companions(files: Sequence[tuple[Path, Source]]) -> list[list[str]]:
    """`Arrival.beside` for each of some files that are given together."""
    machines = [(source.name, source.machine or own_name(path)) for path, source in files]
    paths = defaultdict(list)
    for machine, (path, _) in zip(machines, files, strict=True):
        paths[machine].append(os.path.abspath(path))  # noqa: PTH100
    folders = {machine: one_per_folder(own) for machine, own in paths.items()}
    return [folders[machine] for machine in machines]


def applies(arrival: Arrival) -> bool:
    """Whether something other than a column may name the file's machine."""
    return arrival.source.columns.machine is None and bool(arrival.source.machine or arrival.fallback_machine)


def check(app: App, arrival: Arrival, copy: Copy, reading: str) -> list[str]:
    """Raise InputError if the file would be pooled with another machine's. Returns warnings if it may be."""
    source = arrival.source
    if not applies(arrival):
        return []
    # The files that came with this one are compared by their paths as given, as a link's name may tell more.
    given = Place.of(copy.name, os.path.abspath(arrival.path))  # noqa: PTH100
    found = pooled_folders(given, (Place.of("", path).path for path in arrival.beside), source)
    if source.machine and not found:
        with app.db.read() as conn:
            earlier = imports.earlier(conn, source.name, _EARLIER_FILES)
        stored = [e for e in earlier if e.reading == reading and not (e.voided or e.refusal)]
        places = [Place.of(e.name, e.origin) for e in stored]
        found = pooled_folders(copy.place, (place.path for place in places), source)
        found = found or pooled_files(copy.place, places, source)
    if not (doubt := found and without_machines(copy.path, source, copy.place, found)):
        return []
    message = Locator(copy.name).say(None, doubt.why)
    if doubt.setting:
        raise InputError(message)
    return [message]
