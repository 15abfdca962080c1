"""After a void in a layout that joins files: storing the rows that the other files make without it."""

import hashlib
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sqc import readers
from sqc.errors import InputError
from sqc.model import Actor, Batch, Ints
from sqc.readers.details.present import with_present
from sqc.service.app import App
from sqc.service.ingest.across_files import AcrossFiles, is_joined
from sqc.service.ingest.arrival import Arrival
from sqc.service.ingest.corrections import Corrections
from sqc.service.ingest.duplicates import DuplicateFinder
from sqc.service.ingest.loading import Load
from sqc.settings import Source
from sqc.store import Connection
from sqc.store.imports import entries, files, imports
from sqc.store.imports.imports import NO_RANGES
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
    with tempfile.TemporaryDirectory(prefix="sqc-") as folder:
        path = Path(folder) / "file"
        with path.open("wb") as copy:
            copy.writelines(files.original(conn, last["sha256"]))
        try:
            source = _source(conn, app, path, last, voided)
            zone, now = app.settings.zone_of(source), app.now()
            reading = readers.read(path, last["name"], source, zone=zone, now=now, origin=last["origin"])
            across = AcrossFiles(conn, reading, None, Corrections.none())
            batches = list(across.without(voided, rows, now))
        except InputError:
            return 0, []  # a void must not fail for the sake of a file that is withdrawn
        arrival = Arrival(path, source, history=bool(last["history"]))
        return _store(conn, app, actor, arrival, last, batches), across.outdated


def _source(conn: Connection, app: App, path: Path, file: dict[str, Any], voided: Sequence[int]) -> Source:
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
    name, zone = f"rows without {voided['name']}", app.settings.zone_of(arrival.source)
    finder = DuplicateFinder(
        conn,
        name,
        zone,
        lambda: NO_RANGES,
        lambda: NO_RANGES,
        "keep",
        False,
        True,
        Corrections.none(),
        NO_RANGES,
    )
    load = Load(conn, arrival, app.now(), finder, [])
    load.run(batches, NO_RANGES)
    text = f"Import {load.number} holds rows of other files, joined without import {voided['id']}.\n".encode()
    arrival.path.write_bytes(text)
    sha256 = hashlib.sha256(text).hexdigest()
    row = voided | dict.fromkeys(("duplicates", "excluded", "rejected", "resumed", "distinctive"), 0)
    row |= {"id": load.number, "family": load.number, "base": None, "added": load.added, "warnings": []}
    row |= {"name": name, "origin": f"{entries.REJOINED}{load.number}", "progress": imports.progress(None)}
    row |= {"sha256": sha256, "size": len(text), "opening": sha256[:32]}
    imports.add(
        conn,
        app.now(),
        actor,
        row,
        file=files.keep(conn, sha256, len(text), None, files.compressed(arrival.path, 0)),
        catalogue=load.catalogue,
        seals=load.seals,
        detail_seals=load.details.seals,
        holdings=load.holdings,
        newest=load.newest,
    )
    return load.added
