"""Putting a new file in the place of an import that a person names."""

from dataclasses import replace

from sqc.errors import StateError
from sqc.readers import places
from sqc.service.alerts.incidents import required
from sqc.service.app import App
from sqc.service.audit import records
from sqc.service.ingest.arrival import Arrival
from sqc.settings import Source
from sqc.store.imports import imports, lineage
from sqc.store.ledger import source_names


def source_of(app: App, number: int) -> Source:
    """The source that reads a replacement. Raises if the import cannot be replaced."""
    found = records.one_import(app, number)
    with app.db.read() as conn:
        later = found.replaced_by or found.restored_by or lineage.later_version(conn, found.id)
        is_voided = lineage.void_of(conn, found.id) is not None
        name = source_names.heirs(conn).get(found.source, found.source)
    if found.kind != "file":
        raise StateError(f"Import {found.id} is not of a file, so no file can replace it.")
    if later:
        raise StateError(f"Import {later} is a later version of {found.name}. Replace that one.")
    if is_voided:
        raise StateError(
            f"{found.name} is voided, so nothing is left to replace. Upload the new file as usual."
        )
    return app.settings.source(name)


def in_place_of(app: App, number: int, arrival: Arrival) -> Arrival:
    """The arrival as the import's replacement.

    Where a file's name or folder says its machine, day or lot, the replacement keeps those of the old file.
    """
    reason = arrival.reason if arrival.dry_run else required(arrival.reason or "", "reason")
    found = records.one_import(app, number)
    with app.db.read() as conn:
        old = imports.one(conn, found.id)
    if places.identity(arrival.source, places.Place.of(old.name, old.origin)):
        path = old.origin.removeprefix(places.UPLOAD).lstrip("/")
        arrival = replace(arrival, name=old.name, origin=f"{places.UPLOAD}{path}")
    return replace(arrival, replace=True, replaces=old.id, reason=reason, history=found.history)
