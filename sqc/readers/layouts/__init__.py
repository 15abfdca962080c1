"""Layouts: a table to items or lots. Each is one function, listed in `sqc.registry.LAYOUTS`:

    def arrange(grid: Grid, source: Source, chosen: bool) -> Table | None

`chosen` says that the source's `layout` names it. It then returns a new table with a row for each item or
lot, or raises BadFile. Without that setting every layout is asked, and returns None unless it is sure.
Where an item or lot can span files, it returns the rows as they are, `combined` with the rules to join them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

from sqc import registry
from sqc.readers import arrays, limits
from sqc.readers.combining.entries import Combiner
from sqc.readers.derived_columns import with_derived
from sqc.readers.faults import BadFile, listing
from sqc.readers.places import Place
from sqc.readers.streams import Text
from sqc.readers.structure import RawRow
from sqc.readers.table import Chunk, Table
from sqc.readers.values.names import tidy
from sqc.settings.source import Source

RawRows = Callable[[], Iterator[RawRow]]


class Grid:
    """The cells of a file or sheet. `rows` (of a sheet) and `text` serve layouts that have no header."""

    def __init__(
        self,
        table: Callable[[], Table | None],
        rows: RawRows | None = None,
        text: Text | None = None,
        place: Place | None = None,
    ) -> None:
        def whole() -> Table | None:
            found = table()
            return with_derived(found, place) if found and place else found

        self.table = cache(whole)  # looks for the header, and gives the rows under it; None if all is blank
        self.rows, self.text = rows, text


def apply_layout(grid: Grid, source: Source) -> Table | None:
    """The grid's items or lots, or None if it is blank."""
    for name in [source.layout] if source.layout else reversed(registry.LAYOUTS):
        table: Table | None = registry.load(registry.LAYOUTS[name])(grid, source, name == source.layout)
        if table:
            # A layout may combine rows, so a table that it has made is always read from its start.
            return replace(table, laid_out=True, resumable=table.resumable and table is grid.table())
    return None


def combined(table: Table, combiner: Combiner) -> Table:
    return replace(table, combiner=combiner)


def require(table: Table, layout: str, **meanings: str) -> bool:
    """Whether the table has a column for each of these roles. If not, it is refused when it is read."""
    found = table.structure
    missing = [role for role in meanings if role not in table.roles]
    asked = {doubt.setting for doubt in found.mapping.doubts}
    among = f", and none is known among {listing(filter(None, found.header))}" if any(found.header) else ""
    for role in missing:
        if f"columns.{role}" not in asked:
            why = f'layout = "{layout}" needs a column with {meanings[role]}{among}. Set `columns.{role}`.'
            found.mapping.doubts.append(BadFile(found.line, why, f"columns.{role}"))
    found.mapping.lacking |= bool(missing)
    return not missing


def tidied(chunk: Chunk, columns: tuple[int, ...]) -> list[str]:
    """Each row's text in one column, or in several joined by a space."""
    found = []
    for column in columns:
        codes, values = arrays.distinct(chunk.columns[column])
        values = [tidy(value[: limits.TEXT].replace("\0", "")) for value in values]
        found.append([values[code] for code in codes.tolist()])
    return found[0] if len(found) == 1 else [" ".join(filter(None, row)) for row in zip(*found, strict=True)]
