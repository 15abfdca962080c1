"""Layouts: a table to items or lots. Each is one function, listed in `sqc.registry.LAYOUTS`:

    def arrange(grid: Grid, source: Source, chosen: bool) -> Table | None

`chosen` says that the source's `layout` names it. It then returns a new table with a row for each item or
lot, or raises BadFile. Without that setting every layout is asked, and returns None unless it is sure.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

from sqc import registry
from sqc.readers.derived_columns import with_derived
from sqc.readers.places import Place
from sqc.readers.streams import Text
from sqc.readers.structure import RawRow
from sqc.readers.table import Table
from sqc.settings.schema import Source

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
