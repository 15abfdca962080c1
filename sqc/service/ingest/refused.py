"""Whose production a refused file may hold, and about how much."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import PurePath
from typing import Any

from sqc.model import name_key
from sqc.readers.skimming import skim
from sqc.service.ingest.arrival import Arrival, Copy
from sqc.store import Connection
from sqc.store.imports import recent
from sqc.store.imports.imports import Catalogue
from sqc.store.imports.left_out import listed

_DATA_KINDS = {
    ".csv",
    ".tsv",
    ".json",
    ".jsonl",
    ".ndjson",
    ".parquet",
    ".xlsx",
    ".xlsm",
    ".xlsb",
    ".xls",
    ".ods",
}
_FEWEST_ROWS = 3  # a shorter text that points to no machine may be a note, so it counts as stray rows


def left_out(conn: Connection, arrival: Arrival, copy: Copy, known_bytes: int) -> list[dict[str, Any]]:
    """The list for the refusal's ledger entry. An earlier import has covered the first `known_bytes`."""
    with suppress(OSError):
        if not (copy.size or arrival.path.stat().st_size):
            return []
    source, known = arrival.source, Catalogue(conn, arrival.source.name).names
    fixed = source.machine or arrival.fallback_machine
    text, lines = skim(copy.path, source.encoding, known_bytes)
    kinds = recent.kinds(conn, source.name)
    is_usual_kind = not kinds or recent.kind_of(copy.name) in kinds | _DATA_KINDS
    # A number in the name of a photo or a note is no machine.
    names = [name for name in known.values() if is_usual_kind or not name.isdecimal()]
    place = f"{PurePath(copy.origin).parent.name}/{copy.name}"
    machines: list[str | None] = [*sorted({*_named_in(place, names), *_named_in(text, known.values(), True)})]
    if not (machines or is_usual_kind):
        return []
    if fixed:
        machines = [fixed]
    machines = machines or [known[n] for n in recent.machines_from(conn, source.name, copy.origin)] or [None]
    rows = max(lines - (source.header and not known_bytes), 0)
    if machines == [None] and lines and rows < _FEWEST_ROWS:
        return [listed(None, "rejected", rows, rows, unknown=rows)] if rows else []
    share = -(-rows // len(machines))
    return [listed(machine, "refused", share, share) for machine in machines]


def _named_in(text: str, names: Iterable[str], in_cells: bool = False) -> list[str]:
    """The names that stand in the text as whole words. With `in_cells`, a number must fill a whole cell."""
    text, found = text.casefold(), []
    for name in names:
        key = name_key(name)
        edge = r'[^,;|"\s]' if in_cells and key.isdecimal() else r"[^\W_]"
        word = re.escape(key)
        if re.search(rf"{word}(?<!{edge}{word})(?!{edge})", text):
            found.append(name)
    return found
