"""Imports that sqc makes itself, of rows that no arriving file brought."""

import hashlib
from collections.abc import Iterable
from typing import Any

from sqc.model import Actor, Batch
from sqc.service.app import App
from sqc.service.ingest.arrival import Arrival
from sqc.service.ingest.corrections import Corrections
from sqc.service.ingest.duplicates import DuplicateFinder
from sqc.service.ingest.loading import Load
from sqc.store import Connection
from sqc.store.imports import files, imports
from sqc.store.imports.imports import NO_RANGES


def load_as_new(conn: Connection, app: App, arrival: Arrival, batches: Iterable[Batch]) -> Load:
    """Store rows without comparing them with any. The caller holds the imports lock."""
    finder = DuplicateFinder(
        conn,
        arrival.recorded_name,
        app.settings.zone_of(arrival.source),
        lambda: NO_RANGES,
        lambda: NO_RANGES,
        "keep",
        grown=False,
        restoring=True,
        corrections=Corrections.none(),
        superseded=NO_RANGES,
    )
    load = Load(conn, arrival, app.now(), finder, [])
    load.run(batches, NO_RANGES)
    return load


def stored_by(load: Load) -> dict[str, Any]:
    """What a load has stored, as `enter` takes it."""
    sealed = {"seals": load.seals, "detail_seals": load.details.seals}
    return {"catalogue": load.catalogue, "holdings": load.holdings, "newest": load.newest, **sealed}


def enter(conn: Connection, app: App, actor: Actor, given: dict[str, Any], text: str, **stored: Any) -> None:
    """Record the import, with `text` as its file. `given` has its source, name, origin and `added`."""
    number, content = imports.next_id(conn), text.encode()
    sha256 = hashlib.sha256(content).hexdigest()
    row = given | dict.fromkeys(("duplicates", "excluded", "rejected", "resumed"), 0)
    row |= {"id": number, "family": number, "base": None, "progress": imports.progress(None)}
    row |= {"sha256": sha256, "size": len(content), "opening": sha256[:32]}
    chunks = [files.packed(content)]
    file = None if files.known(conn, sha256) else files.keep(conn, sha256, len(content), None, chunks)
    imports.add(conn, app.now(), actor, row, file=file, **stored)
