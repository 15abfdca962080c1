"""Storing a Q-DAS .dfx together with the .dfd that describes it, as one file under the name of the .dfx."""

import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sqc.errors import SqcError
from sqc.model import Problem, Totals
from sqc.readers.faults import BadFile
from sqc.readers.formats.qdas import pairs
from sqc.service.app import App
from sqc.service.ingest.arrival import Arrival
from sqc.service.ingest.inbox_folder import File
from sqc.store.db.database import storable
from sqc.store.imports import files, imports

# The start of a line of values, or of a field that begins a value.
_NEW_VALUE = re.compile(rb"^(?:K00(?:01|20)(?:/\d+)?(?=[ /])|(?=[^K\r\n]))", re.MULTILINE)


def ingest(app: App, arrival: Arrival, store: Callable[[Arrival], Totals]) -> Totals:
    """Store a .dfx, or each .dfx that a .dfd describes. `store` imports one joined file."""
    totals = Totals()
    for path in pairs.with_values([arrival.path]):
        own = arrival if path == arrival.path else replace(arrival, path=path, name=None, origin=None)
        name = storable(own.name or path.name)
        try:
            if pairs.is_values(path):
                totals += _ingest_values(app, own, name, store)
            else:
                path.stat()
                totals.warnings.append(f"{name}: no .dfx lies beside it yet. It is read with its .dfx.")
        except (OSError, BadFile) as error:
            why = error.why if isinstance(error, BadFile) else _unreadable(error)
            totals += Totals(refused=1, problems=[Problem(file=name, line=None, message=f"{name}: {why}")])
    return totals


def _unreadable(error: OSError) -> str:
    which = "its .dfd" if pairs.is_description(error.filename or "") else "it"
    return f"cannot read {which} ({error.strerror}). Check its path and permissions."


def _ingest_values(app: App, arrival: Arrival, name: str, store: Callable[[Arrival], Totals]) -> Totals:
    origin, modified = (
        storable(arrival.origin or str(arrival.path.resolve())),
        arrival.path.stat().st_mtime_ns,
    )
    values = b"".join(pairs.content(arrival.path))
    if arrival.still_growing and not (values := _without_last_item(values)):
        return Totals()
    description = b"".join(pairs.content(pairs.description_of(arrival.path)))
    warnings = []
    # Other limits would make other rows of the values that are stored, and so count them twice.
    if (earlier := _earlier_description(app, arrival, origin, values)) and earlier != description:
        if description:
            warnings.append(
                f"{name}: its .dfd has changed, but it is read by the one that it was stored with. "
                "Begin a new .dfx, or void this one and import it again."
            )
        description = earlier
    with tempfile.TemporaryDirectory(prefix="sqc-") as folder:
        joined = Path(folder) / "joined"
        try:
            joined.write_bytes(description + pairs.SEAM + values)
        except OSError as error:
            raise SqcError(
                f"{name}: cannot copy it to {Path(folder).parent} ({error.strerror}). "
                "Check the free space there, or set TMPDIR; nothing was stored."
            ) from None
        os.utime(joined, ns=(modified, modified))
        return Totals(warnings=warnings) + store(replace(arrival, path=joined, name=name, origin=origin))


def _without_last_item(values: bytes) -> bytes:
    """The values up to the item that is being written, which more lines may yet belong to."""
    first = _NEW_VALUE.search(values)
    starts = (found.start() for found in _NEW_VALUE.finditer(values) if first and found[0] == first[0])
    return values[: max(starts, default=0)]


def _earlier_description(app: App, arrival: Arrival, origin: str, values: bytes) -> bytes | None:
    """The description with which this .dfx, or a shorter version of it, is stored."""
    with app.db.read() as conn:
        last = imports.earlier(conn, arrival.source.name, 1, origin=origin, refusal=None)
        if not last or last[0].voided or not last[0].added + last[0].duplicates or arrival.replace:
            return None
        description, seam, earlier = b"".join(files.original(conn, last[0].sha256)).partition(pairs.SEAM)
    return description if seam and values[: len(earlier)] == earlier[: len(values)] else None


class Partner(NamedTuple):
    """The .dfd of a .dfx in an inbox."""

    stamp: str  # changes when the .dfd does, so that the .dfx is read again
    in_doubt: bool  # there is none of the same name, and one may be on its way


def partners(listing: dict[str, File]) -> dict[str, Partner]:
    """The partner of each .dfx in an inbox. A .dfd is never read alone, so it leaves the listing."""
    halves = [name for name in listing if pairs.is_half(name)]
    found: dict[str, Partner] = {}
    folders: dict[Path, pairs.Neighbours] = {}
    for name in halves:
        if pairs.is_description(name):
            del listing[name]
            continue
        path = Path(listing[name].path)
        if path.parent not in folders:
            folders[path.parent] = pairs.Neighbours(path.parent)
        near = folders[path.parent]
        stamp = _stamp(near.description(path.name))
        found[name] = Partner(stamp, not (stamp and near.has_own(path.name)))
    return found


def _stamp(path: Path | None) -> str:
    """Nothing for a file that is missing or empty."""
    with suppress(OSError):
        if path and (stat := path.stat()).st_size:
            return f" {stat.st_size} {stat.st_mtime_ns}"
    return ""
