"""After a void in a layout that joins files: storing the rows that the other files make without it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sqc import readers
from sqc.errors import InputError
from sqc.model import Actor, Batch, Ints
from sqc.readers.details.present import with_present
from sqc.service.app import App
from sqc.service.ingest import own_imports
from sqc.service.ingest.across_files import AcrossFiles, is_joined
from sqc.service.ingest.arrival import Arrival
from sqc.service.ingest.corrections import Corrections
from sqc.settings import Source
from sqc.store import Connection
from sqc.store.imports import entries, files
from sqc.store.ledger import source_names, stored
from sqc.store.rows import details


def rejoin(
    conn: Connection, app: App, actor: Actor, voided: Sequence[int], rows: Ints
) -> tuple[int, list[int]]:
    """Store them as an import of their own. Returns how many, and the further rows that were withdrawn.

    The caller holds both locks of a void.
    """
    last = entries.as_stored(conn, max(voided))
    if not is_joined(last["progress"]):
        return 0, []
    with files.extracted(conn, last["sha256"]) as path:
        try:
            source = source_that_read(conn, app, path, last, voided)
            zone, now = app.settings.zone_of(source), app.now()
            reading = readers.read(path, last["name"], source, zone=zone, now=now, origin=last["origin"])
            across = AcrossFiles(conn, reading, None, Corrections.none())
            batches = list(across.without(voided, rows, now))
        except InputError:
            return 0, []  # a void must not fail for the sake of a file that is withdrawn
        arrival = Arrival(path, source, history=bool(last["history"]))
        return _store(conn, app, actor, arrival, last, batches), across.outdated


def source_that_read(
    conn: Connection, app: App, path: Path, file: dict[str, Any], voided: Sequence[int]
) -> Source:
    """The settings that read the file, under the source's present name."""
    name = source_names.heirs(conn).get(file["source"], file["source"])
    today = next((source for source in app.settings.all_sources if source.name == name), Source())
    types = tuple(details.names_of(conn, voided).defect_types)
    keys = {"name": name, "retest_within": today.retest_within, "defect_types": types}
    then = stored.read(Source, file["reading"]).model_copy(update=keys)
    return with_present(path, file["name"], file["origin"], then, today)[0]


def _store(
    conn: Connection, app: App, actor: Actor, arrival: Arrival, voided: dict[str, Any], batches: list[Batch]
) -> int:
    if not batches:
        return 0
    load = own_imports.load_as_new(conn, app, arrival, batches)
    row = voided | {"name": f"rows without {voided['name']}", "origin": f"{entries.REJOINED}{load.number}"}
    row |= {"added": load.added, "distinctive": 0, "warnings": []}
    text = f"Import {load.number} holds rows of other files, joined without import {voided['id']}.\n"
    own_imports.enter(conn, app, actor, row, text, **own_imports.stored_by(load))
    return load.added
