"""The usual layout: each row under the header is already one item or one lot."""

from sqc.readers.layouts import Grid
from sqc.readers.table import Table
from sqc.settings.source import Source


def arrange(grid: Grid, source: Source, chosen: bool) -> Table | None:
    return grid.table()
