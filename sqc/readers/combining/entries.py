"""What a layout that combines rows works with, and what it must provide."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from sqc.model.details import Limits
    from sqc.readers.faults import Remark
    from sqc.readers.table import Chunk

SECOND = 1_000_000
HOUR, DAY = 3600 * SECOND, 86_400 * SECOND


class Entry(NamedTuple):
    """One checked row of a file, or an item or lot made of such rows.

    Imports keep their entries as lists, so a new field goes at the end and has a default.
    """

    line: int  # -1 for an entry of an earlier file
    machine: str
    at: int | None
    date_only: bool = False
    inspected: int | None = None  # a count is None where it is blank, and may be negative
    defects: int | None = None
    good: int | None = None
    part: str | None = None
    id: str | None = None
    serial: str | None = None
    lot: str | None = None
    reason: str | None = None
    kind: str = ""  # what the layout says of the row: a check's name, a tag's role, or a mark
    labels: tuple[tuple[str, str], ...] = ()
    readings: tuple[tuple[str, float], ...] = ()
    defect_types: tuple[tuple[str, int], ...] = ()


@dataclass(slots=True)
class Made:
    """What some entries come to: an item or lot, or nothing, or a cause for rejecting them."""

    parts: list[Entry]
    row: Entry | None = None  # one with no items has gone into earlier lots, as late scrap does
    why: str = ""
    needs_earlier: bool = False  # entries from further back might give another result
    waits: bool = False  # though rejected, the entries are kept, and count once what they lack arrives


class Combiner:
    """The rules of one layout."""

    noun = "lot"
    by_serial = False  # the stored rows with a serial show where its earlier entries are
    one_row_a_time = True  # a machine has one row for each time, serial, lot and part
    ties: tuple[int, ...] = ()  # columns in which the rows of one item or lot agree, even unreadable ones
    shows_sizes = False  # the counts of a row that is left out are those of its lot

    def kinds(self, chunk: "Chunk") -> Sequence[str] | None:
        """Each row's `Entry.kind`."""
        return None

    def limits(self, chunk: "Chunk") -> "dict[str, Limits]":
        """The limits of readings that the layout names itself."""
        return {}

    def checked(self, entry: Entry) -> Entry | str:
        """The entry as it is to be combined, or why it is rejected."""
        return entry

    def group(self, entry: Entry) -> Hashable:
        """What the entries of one machine must share in order to be combined."""
        return None

    def subject(self, entry: Entry) -> Hashable | None:
        """What the entry is about, if two files that both speak of it must agree."""
        return entry.id

    def spans_files(self, entry: Entry) -> bool:
        """Whether the entry can be placed among those of other files."""
        return entry.at is not None

    def combine(self, entries: list[Entry]) -> Iterator[Made]:
        """Combine one group's entries, which are in order of time. Each goes into exactly one result."""
        raise NotImplementedError

    def remarks(self, entries: list[Entry]) -> Iterator["Remark"]:
        """Warnings about one group's entries in the file."""
        return iter(())


def joined(first: Entry, parts: Sequence[Entry]) -> Entry:
    """The first entry, with each label and reading that any of the parts has."""
    if not any(part.labels or part.readings for part in parts):
        return first._replace(kind="")
    labels = {name: value for part in reversed(parts) for name, value in part.labels}
    readings = {name: value for part in reversed(parts) for name, value in part.readings}
    return first._replace(
        kind="", labels=tuple(sorted(labels.items())), readings=tuple(sorted(readings.items()))
    )
