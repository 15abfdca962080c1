"""Linking a file that was refused, or had rows rejected, to the import that put it right."""

import re
from itertools import islice

import numpy as np

from sqc.model import Flag
from sqc.service.ingest.arrival import Arrival, Copy
from sqc.store import Connection
from sqc.store.imports import files, imports, versions
from sqc.store.imports.imports import EarlierImport, Ranges

_COMPARED_BYTES = 1 << 16
_ALIKE = 0.6  # the next day's file has other times, which are most of the distinct cells


def fixed_by(conn: Connection, arrival: Arrival, copy: Copy, held: Ranges, base: int | None) -> list[int]:
    """The troubled imports of which a clean one, holding these rows and continuing `base`, is the fix."""
    found = imports.troubled(conn, arrival.source.name, copy.origin)
    related = versions.storing(conn, held[:1, 0].tolist()) if found else []
    troubled = {
        file.id: file
        for file in found
        if file.id in (*related, arrival.replaces)
        or file.origin == copy.origin
        or file.name == copy.name
        or file.sha256 == copy.sha256
    }
    if not troubled:
        return []
    earlier = imports.ancestry(conn, base) if base else []
    numbers = set()
    for number in troubled.keys() - imports.fixes(conn).keys():
        if number in (*earlier, arrival.replaces) or _is_put_right(
            conn, troubled[number], arrival, copy, held
        ):
            numbers.update(imports.ancestry(conn, number))
    return imports.troubled_among(conn, numbers - imports.fixes(conn).keys())


def _is_put_right(conn: Connection, file: EarlierImport, arrival: Arrival, copy: Copy, held: Ranges) -> bool:
    if file.sha256 == copy.sha256:
        return True
    if len(own := imports.held_with_ancestors(conn, file)):
        missing = versions.numbered(conn, imports.without(own, held))
        return all(row.voided for row in missing) and not file.voided
    # With no row stored, only the text or the times can tell a mended file from the next one of its name.
    before = b"".join(islice(files.original(conn, file.sha256), 1))[:_COMPARED_BYTES]
    with copy.path.open("rb") as opened:
        now = opened.read(2 * _COMPARED_BYTES)
    cells = set() if b"\0" in before else _cells(before)
    if len(cells & _cells(now)) > _ALIKE * len(cells):
        return True
    if file.origin != copy.origin or (cells and not file.rejected) or not len(held):
        return False
    (middle,) = versions.numbered(conn, np.full((1, 2), held[len(held) // 2].sum() // 2))
    return not (arrival.from_inbox or cells) if middle.flags & Flag.NO_TIME else middle.at <= file.at


def _cells(text: bytes) -> set[bytes]:
    """The cells that hold a digit."""
    return {cell.strip() for cell in re.split(rb'[,;\t|"\r\n]', text) if re.search(rb"\d", cell)}
