"""Lots as an ERP system books them: scrap may be booked after its lot, and a booking may be reversed."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

from sqc.model import name_key
from sqc.readers import limits
from sqc.readers.combining.entries import Combiner, Entry, Made
from sqc.readers.combining.late_scrap import EarlierLots
from sqc.readers.layouts import Grid, combined, require, tidied
from sqc.readers.table import Chunk, Table
from sqc.readers.values.names import word
from sqc.settings.source import Source

_UNMARKED = frozenset({"", "-", "false", "f", "no", "n", "nein", "non", "falsch", "faux", "null", "none"})
_TAKES_BACK = re.compile("(?i)revers|cancel|storn|annul")
_REVERSAL, _REVERSED = "reversal", "reversed"


def arrange(grid: Grid, source: Source, chosen: bool) -> Table | None:
    if not chosen or (table := grid.table()) is None:
        return None
    if table.structure.mapping.of_items:
        require(table, "bookings", inspected="the number of items", defects="the number of defects")
    return combined(table, Bookings(table, source.per_unit))


def is_marked(cell: str) -> bool:
    """Whether a cell says yes, in any way: true, X, 1, or the number of another booking."""
    return word(cell) not in _UNMARKED and bool(word(cell).strip("0"))


def is_reversal_type(cell: str) -> bool:
    return _TAKES_BACK.search(cell[:100]) is not None


class Bookings(Combiner):
    one_row_a_time = False
    shows_sizes = True

    def __init__(self, table: Table, per_unit: bool) -> None:
        self._roles, self._per_unit = table.roles, per_unit

    def kinds(self, chunk: Chunk) -> Sequence[str]:
        found = [""] * len(chunk.line)
        for role, test, kind in (
            ("type", is_reversal_type, _REVERSAL),
            (_REVERSED, is_marked, _REVERSED),
            (_REVERSAL, is_marked, _REVERSAL),
        ):
            if role in self._roles:
                cells = tidied(chunk, self._roles[role])
                marked = set(filter(test, set(cells)))
                found = [kind if cell in marked else other for cell, other in zip(cells, found, strict=True)]
        return found

    def checked(self, entry: Entry) -> Entry | str:
        """Give every booking a size and defects. Those of a reversal are negative."""
        size, defects, good = entry.inspected, entry.defects, entry.good
        if "defects" in self._roles and defects is None and None in (size, good):
            return "the `defects` count is blank, and a blank is not 0. Fill it in."
        if "good" in self._roles and "inspected" in self._roles and defects is None and None in (size, good):
            return "a count is blank, and a blank is not 0. Fill it in."
        defects = (size or 0) - (good or 0) if defects is None else defects
        size = (size or 0) if "inspected" in self._roles else (good or 0) + defects
        if max(abs(size), abs(defects)) > limits.COUNT:
            return f"the lot exceeds {limits.COUNT:,} items. Split it."
        if size and good is not None and good + defects != size:
            return f"{defects:,} defects and {good:,} good do not add up to {size:,} inspected. Correct them."
        if size and not 0 <= defects / size <= 1 and "inspected" in self._roles and not self._per_unit:
            return f"{defects:,} defects do not fit {size:,} inspected. Correct the counts."
        if entry.kind == _REVERSAL and size >= 0 and defects >= 0:
            size, defects = -size, -defects
        is_reversal = size < 0 or (size == 0 and defects <= 0)
        kind = _REVERSAL if is_reversal else "" if entry.kind == _REVERSAL else entry.kind
        return entry._replace(inspected=size, defects=defects, good=None, kind=kind)

    def group(self, entry: Entry) -> Hashable:
        return entry.part and name_key(entry.part)

    def subject(self, entry: Entry) -> Hashable | None:
        return None if entry.kind else entry.id

    def combine(self, entries: list[Entry]) -> Iterator[Made]:
        standing, cancelled = _without_reversed(entries)
        yield from cancelled
        lots: dict[str | None, EarlierLots] = defaultdict(lambda: EarlierLots(self._per_unit))
        # Bookings of one day have no order, and scrap needs its lot to be there.
        standing.sort(key=lambda e: (e.at or 0, e.at is not None and e.inspected in (0, e.defects)))
        named = None
        for entry in standing:
            size, defects, made = (
                entry.inspected or 0,
                entry.defects or 0,
                Made([entry], entry._replace(kind="")),
            )
            # Beside a count of good items, scrap that is booked alone is further items of the last lot.
            is_more = size == defects > 0 and "inspected" not in self._roles
            earlier = lots[named if entry.lot is None and (is_more or not size) else entry.lot]
            if is_more and earlier.grow(defects):
                made.row = entry._replace(inspected=0)
            elif size > 0 and 0 <= defects <= earlier.room(size):
                earlier.add(made)
                named, made.needs_earlier = entry.lot, is_more
            elif not size and 0 < defects <= earlier.good:
                earlier.scrap(defects, entry.reason)
            elif not size and 0 < -defects <= earlier.defects:
                earlier.restore(-defects)
            else:
                made = Made([entry], why=_unmatched(entry), needs_earlier=True, waits=True)
            yield made


def _without_reversed(entries: list[Entry]) -> tuple[list[Entry], list[Made]]:
    """The bookings that stand, and those that cancel. A reversal takes the latest booking that equals it."""
    booked: dict[Hashable, list[Entry]] = defaultdict(list)  # by counts, and whether marked as reversed
    gone: set[int] = set()
    unmarked: dict[Hashable, list[Entry]] = defaultdict(list)
    for entry in entries:
        if not entry.kind:
            unmarked[entry[2:12]].append(entry)
    # A later export has the same booking again, with the mark that it has been reversed since.
    for entry in entries:
        if entry.kind == _REVERSED and (twins := unmarked.get(entry[2:12])) and twins[0].line < 0:
            gone.add(id(twins.pop(0)))
    for entry in sorted(
        entries, key=lambda entry: (entry.at or 0, entry.at is not None and entry.kind == _REVERSAL)
    ):
        counts = abs(entry.inspected or 0), abs(entry.defects or 0), entry.lot
        if id(entry) in gone:
            continue
        if entry.kind != _REVERSAL:
            booked[counts, entry.kind].append(entry)
        elif equal := booked[counts, _REVERSED] or booked[counts, ""]:
            gone.update((id(entry), id(equal.pop())))
        if entry.kind == _REVERSED or not any(counts[:2]):
            gone.add(id(entry))
    return [e for e in entries if id(e) not in gone], [Made([e]) for e in entries if id(e) in gone]


def _unmatched(entry: Entry) -> str:
    if entry.inspected or (entry.defects or 0) < 0:
        cause = "this row takes back a booking, and no earlier one has the same counts."
    else:
        cause = (
            f"{entry.defects:,} defects are booked with no items, and earlier lots have too few good ones."
        )
    return f"{cause} Import the earlier booking, and this row will count. If there is none, correct it."
