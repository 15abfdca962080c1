"""A row for each reason of a lot's defects, with the lot's size repeated."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from sqc.model import name_key
from sqc.readers import arrays, limits
from sqc.readers.combining.entries import SECOND, Combiner, Entry, Made, joined
from sqc.readers.layouts import Grid, combined, require, tidied
from sqc.readers.table import Chunk, Table
from sqc.readers.vocabulary import is_total
from sqc.settings.source import Source

_PLACING = ("machine", "time", "lot", "part", "shift")  # what the rows of a lot have in common
_TYPING = 600 * SECOND  # the longest pause between the rows of a named lot


def arrange(grid: Grid, source: Source, chosen: bool) -> Table | None:
    if not chosen or (table := grid.table()) is None:
        return None
    size = {} if "good" in table.roles else {"inspected": "the lot's size"}
    if not require(table, "reasons", reason="the reason", defects="its number of defects", **size):
        return table
    return combined(replace(table, chunks=lambda: _filled_down(table)), Reasons(table, source.per_unit))


def _filled_down(table: Table) -> Iterator[Chunk]:
    """A row with a reason and no size goes on with the lot above it, whose cells it need not repeat."""
    roles = table.roles
    size = roles.get("inspected") or roles["good"]
    shared = {c for role in (*_PLACING, "inspected", "good") for c in roles.get(role, ())}
    above = dict.fromkeys(shared, arrays.strings([""]))
    for chunk in table.chunks():
        if not len(chunk.line):
            yield chunk
            continue
        columns, places = dict(chunk.columns), np.arange(1, len(chunk.line) + 1)
        goes_on = arrays.blank(columns[size[0]]) & ~arrays.blank(columns[roles["reason"][0]])
        for column in shared - set(size):  # a row with a machine or time of its own is of no other lot
            own = pa.concat_arrays([above[column], columns[column]])
            filled = arrays.take(
                own, np.maximum.accumulate(places * ~(goes_on & arrays.blank(columns[column])))
            )
            columns[column], above[column] = filled, filled[-1:]
        yield Chunk(chunk.line, columns, chunk.bad_rows)


class Reasons(Combiner):
    shows_sizes = True

    def __init__(self, table: Table, per_unit: bool) -> None:
        self._shift, self._per_unit = table.roles.get("shift"), per_unit
        self.ties = tuple(c for role in _PLACING for c in table.roles.get(role, ()))

    def kinds(self, chunk: Chunk) -> Sequence[str] | None:
        return tidied(chunk, self._shift) if self._shift else None

    def checked(self, entry: Entry) -> Entry | str:
        if min(entry.inspected or 0, entry.defects or 0, entry.good or 0) < 0:
            return "a count is negative. Correct it."
        if entry.defects is None and entry.reason:
            return "the `defects` count is blank beside a reason, and a blank is not 0. Fill it in."
        return entry

    def group(self, entry: Entry) -> Hashable:
        return entry.lot, entry.kind, entry.part and name_key(entry.part)

    def subject(self, entry: Entry) -> Hashable | None:
        return entry.at, entry.reason, _size(entry)

    def spans_files(self, entry: Entry) -> bool:
        return entry.at is not None and (entry.lot is not None or not entry.date_only)

    def combine(self, entries: list[Entry]) -> Iterator[Made]:
        lots: list[list[Entry]] = []
        begun: dict[Hashable, tuple[list[Entry], set[str | None]]] = {}  # by size: the rows and their reasons
        sizes = {
            entry.at: _size(entry) for entry in reversed(entries) if _size(entry)
        }  # the first of each time
        size: Hashable = None
        for entry in entries:
            size = _size(entry) or sizes.get(entry.at) or size
            sizes[entry.at] = _size(entry) or sizes.get(entry.at)
            if size not in begun or not self._goes_on(entry, *begun[size]):
                begun[size] = [], set()
                lots.append(begun[size][0])
            begun[size][0].append(entry)
            begun[size][1].add(entry.reason)
        for rows in lots:
            totals = [row for row in rows if is_total(row.reason or "")]
            if 0 < len(totals) < len(rows):
                yield Made(totals)
                rows = [row for row in rows if not is_total(row.reason or "")]
            yield _lot(rows, self._per_unit)

    def _goes_on(self, entry: Entry, lot: list[Entry], reasons: set[str | None]) -> bool:
        pause = (entry.at or 0) - (lot[-1].at or 0)
        if pause > (_TYPING if entry.lot else 0):
            return False
        if entry.labels != lot[0].labels and entry.labels and not self.spans_files(entry):
            return False  # such as the next shift of that day
        # Where nothing else tells lots apart, a reason that comes again begins the next.
        is_told_apart = not pause and (entry.lot is not None or self.spans_files(entry))
        return is_told_apart or (entry.reason not in reasons and None not in {entry.reason, *reasons})


def _size(entry: Entry) -> tuple[int | None, int | None] | None:
    return None if entry.inspected is None and entry.good is None else (entry.inspected, entry.good)


def _lot(rows: list[Entry], per_unit: bool) -> Made:
    first, by_reason = next(filter(_size, rows), rows[0]), Counter[str]()
    for row in rows:
        by_reason[row.reason or ""] += row.defects or 0
    defects = by_reason.total()
    if _size(first) is None:
        return Made(rows, why="the lot's size is blank. Fill it in.")
    size = (first.good or 0) + defects if first.inspected is None else first.inspected
    named = {reason: count for reason, count in sorted(by_reason.items()) if reason and count}
    lot = joined(first, rows)._replace(
        inspected=size,
        defects=defects,
        good=None,
        # A lot's reason goes to the defects that its types leave over, and those of a blank row have none.
        reason=None if by_reason[""] else max(named, key=named.__getitem__, default=None),
        defect_types=() if defects in named.values() else tuple((n[:100], c) for n, c in named.items()),
    )
    if max(size, defects) > limits.COUNT:
        return Made(rows, why=f"the lot exceeds {limits.COUNT:,} items. Split it.")
    if defects > size and not (per_unit and size):
        why = f"the lot's reasons add up to {defects:,} defects, but only {size:,} inspected. Correct them."
        return Made(rows, lot, why)
    return Made(rows, lot if size else None)
