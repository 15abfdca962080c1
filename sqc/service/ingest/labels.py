"""The labels that tell otherwise equal rows apart, such as the cavities of one shot."""

from collections.abc import Sequence

import numpy as np

from sqc.model import Details, name_key
from sqc.store import Connection
from sqc.store.imports.versions import Row
from sqc.store.rows import details

Labels = tuple[tuple[str, str], ...]  # names and values, without regard to letter case; a blank is left out


def of(found: Details | None, rows: int, names: Sequence[str]) -> list[Labels]:
    """Each row's labels with these names."""
    given = {name_key(name): label for name, label in found.labels.items()} if found else {}
    columns = []
    for name in filter(given.__contains__, names):
        pairs = [*((name, name_key(value)) for value in given[name].values), None]
        columns.append([pairs[code] for code in given[name].codes.tolist()])
    return [tuple(filter(None, row)) for row in zip(*columns, strict=True)] if columns else [()] * rows


def stored(conn: Connection, rows: Sequence[int], names: Sequence[str]) -> list[Labels]:
    return of(details.read(conn, np.array(rows, np.int64)) if names else None, len(rows), names)


def comparable(conn: Connection, old: list[Row], new: list[Row]) -> tuple[list[Row], list[Row]]:
    """Stored rows and a file's, with the labels that the file and each of those rows' imports have."""
    if not (names := sorted({name for row in new for name, _ in row.labels})):
        return old, new
    found = stored(conn, [row.ref for row in old], names)
    kept: dict[int, set[str]] = {}
    for row, own in zip(old, found, strict=True):
        kept.setdefault(row.import_id, set()).update(name for name, _ in own)
    shared = set(names).intersection(*kept.values())

    def labelled(row: Row, own: Labels) -> Row:
        return row._replace(labels=tuple(pair for pair in own if pair[0] in shared))

    return list(map(labelled, old, found)), [labelled(row, row.labels) for row in new]
