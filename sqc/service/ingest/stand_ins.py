"""The rows that were stored in the place of voided ones, which a restore would therefore count twice."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from sqc.model import Entry, Flag
from sqc.settings import Settings
from sqc.store import Connection
from sqc.store.imports import imports, lineage, versions
from sqc.store.imports.imports import EarlierImport
from sqc.store.imports.versions import Row
from sqc.store.ledger import source_names
from sqc.store.rows import snapshots

Mark = tuple[Any, ...]


def with_stand_ins(conn: Connection, settings: Settings, gone: dict[int, Entry]) -> dict[int, int]:
    """Those of the voided rows that a later row stands in for, each with that row's import.

    `gone` has each row's void. A later row stands in for one voided row at most. In doubt, it does.
    """
    rows = list(versions.numbered(conn, imports.as_ranges(np.array(list(gone), np.int64))))
    if not (rows := [row for row in rows if not row.flags & Flag.TYPED]):
        return {}
    last_row = {entry: snapshots.at_entry(conn, entry).row for entry in {v.entry for v in gone.values()}}
    marks = _Marks(conn, settings)
    wanted = {mark for row in rows for mark in marks.of(row)}
    later: dict[Mark, list[Row]] = defaultdict(list)
    for row in lineage.stored_since(conn, min(last_row.values()), rows):
        for mark in wanted.intersection(marks.of(row)):
            later[mark].append(row)
    found, used = {}, set[int]()
    for kind in ("id", "values", "time", "line", "bytes") if later else ():  # the surest first
        for row in (row for row in rows if row.ref not in found):
            alike = (one for mark in marks.of(row) if mark[0] == kind for one in later.get(mark, ()))
            since = last_row[gone[row.ref].entry]
            for other in alike:
                if other.ref > since and other.ref not in used and not marks.are_apart(row, other, kind):
                    found[row.ref] = other.import_id
                    used.add(other.ref)
                    break
    return found


class _Marks:
    """What a row has in common with one that stands in its place."""

    def __init__(self, conn: Connection, settings: Settings) -> None:
        self._file = cache(partial(imports.one, conn))
        self._same_lines = cache(partial(lineage.same_lines, conn))
        keeping = [source.name for source in settings.all_sources if source.repeats == "keep"]
        names = {name for source in keeping for name in source_names.of(conn, source)}
        self._all_new = {n for n, source in snapshots.sources(conn).items() if source in names}

    def of(self, row: Row) -> Iterator[Mark]:
        file, machine = self._file(row.import_id), row.machine_id
        at = None if row.flags & Flag.NO_TIME else row.at
        if row.key:
            yield "id", machine, row.key
        if row.serial or machine not in self._all_new:
            yield "values", machine, at, row.inspected, row.defects, row.part_id, row.lot, row.serial
            if at is not None:
                yield "time", machine, at, *((row.part_id, row.lot) if row.flags & Flag.DATE_ONLY else ())
        yield "line", _place(file), row.line, at  # a version of the file, perhaps with another machine
        yield "bytes", file.sha256, None if file.distinctive else _place(file), row.line  # other settings

    def are_apart(self, row: Row, other: Row, kind: str) -> bool:
        """Whether the two are different rows for all that."""
        if kind == "id":
            return False
        if kind in ("values", "time") and row.key and other.key:
            return True
        ours, theirs = row.import_id, other.import_id
        return ours in self._same_lines(theirs) or theirs in self._same_lines(ours)


def _place(file: EarlierImport) -> str:
    return file.origin.removesuffix(" (restored)")
