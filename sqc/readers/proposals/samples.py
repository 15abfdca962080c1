"""The files of a sample, and the first cells of their columns."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from pathlib import Path
from zoneinfo import ZoneInfo

from sqc.errors import InputError
from sqc.model import Batch
from sqc.readers import column_kinds
from sqc.readers.details.kept import Kept
from sqc.readers.faults import BadFile
from sqc.readers.formats import open_tables
from sqc.readers.places import Place
from sqc.readers.reading import read
from sqc.readers.table import Table
from sqc.readers.values.names import tidy
from sqc.settings.source import Source

_ROWS, _CELLS = 5000, 500_000
_BATCHES = 4  # of each file


@dataclass
class Columns:
    """The columns that all tables of a sample have, by name. One whose name comes twice is left out."""

    cells: dict[str, list[str]] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)  # the first column of each role
    used: set[str] = field(default_factory=set)
    kept: Kept = field(default_factory=Kept)
    lone_count: str | None = None  # the role of a count that lacks a second one
    of_items: bool = False
    countable: bool = False
    own_columns: bool = False  # the format says what they mean, and `cells` is empty
    personal: list[str] = field(default_factory=list)  # those that identify a person, and are not read

    @property
    def free(self) -> dict[str, list[str]]:
        """Those that nothing reads yet, and that identify no person."""
        unused = ((name, cells) for name, cells in self.cells.items() if name not in self.used)
        return {name: cells for name, cells in unused if not column_kinds.is_personal(name)}


@dataclass(frozen=True)
class Sample:
    files: Sequence[Path]
    zone: ZoneInfo
    now: datetime

    def spread(self, most: int) -> "Sample":
        """At most so many of the files, evenly spaced."""
        return Sample(self.files[:: -(-len(self.files) // most)], self.zone, self.now)

    def batches(self, source: Source) -> Iterator[Batch]:
        """The first rows of each file that these settings can read."""
        for path in self.files:
            origin = str(path.absolute())
            reading = read(
                path, path.name, source, zone=self.zone, now=self.now, fallback_machine="?", origin=origin
            )
            with suppress(InputError):
                yield from islice(reading, _BATCHES)

    def totals(self, source: Source) -> Counter[str]:
        found = Counter[str]()
        for batch in self.batches(source):
            found.update(inspected=int(batch.inspected.sum()), defects=int(batch.defects.sum()))
            found.update(rejected=len(batch.problems))
        return found

    def columns(self, source: Source) -> Columns:
        found: Columns | None = None
        for path in self.files:
            place = Place.of(path.name, str(path.absolute()))
            with suppress(BadFile), open_tables(path, source, None, [], place) as tables:
                for table in tables:
                    own = _columns(table, max(_ROWS // len(self.files) // len(tables), 50))
                    if found is not None:
                        own.cells = {
                            n: cells + own.cells[n] for n, cells in found.cells.items() if n in own.cells
                        }
                    found = own
        return found or Columns()


def _columns(table: Table, rows: int) -> Columns:
    structure, mapping = table.structure, table.structure.mapping
    header, times = structure.header, Counter(structure.header)
    found = Columns(
        roles={role: header[own[0]] for role, own in (mapping.lone_count | table.roles).items()},
        used={header[column] for column in mapping.used},
        kept=mapping.kept,
        lone_count=None if mapping.countable else next((r for r in mapping.lone_count), None),
        of_items=mapping.of_items,
        countable=mapping.countable,
        own_columns=table.own_columns,
    )
    found.used |= set(found.roles.values())
    if table.sequences:
        return found
    named = [c for c, name in enumerate(header) if name and times[name] == 1 and c not in structure.aside]
    cells = first_cells(table, named, rows)
    own = {header[column]: cells[column] for column in named if column in cells}
    unread = (name for name in own if name not in found.used and any(own[name]))
    found.personal = list(filter(column_kinds.is_personal, unread))
    found.cells = {} if table.own_columns else own
    return found


def first_cells(table: Table, columns: Sequence[int], rows: int) -> dict[int, list[str]]:
    """The first values of some columns, also in a format that gives only those with a role."""

    def attempt(wanted: Sequence[int]) -> dict[int, list[str]]:
        table.roles["sample"] = tuple(wanted)
        try:
            chunk = next((chunk for chunk in table.chunks() if len(chunk.line)), None)
        finally:
            del table.roles["sample"]
        arrays = (
            {column: chunk.columns[column] for column in wanted if column in chunk.columns} if chunk else {}
        )
        return {column: [tidy(cell) for cell in array[:most].to_pylist()] for column, array in arrays.items()}

    most = min(rows, _CELLS // max(len(columns), 1))
    try:
        return attempt(columns)
    except BadFile:  # one of them holds lists or the like
        found: dict[int, list[str]] = {}
        for column in columns:
            with suppress(BadFile):
                found |= attempt([column])
        return found
