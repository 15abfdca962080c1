"""Finds small tables that stand beside the data, such as a summary or a list of codes."""

from collections.abc import Sequence
from itertools import groupby

from sqc.readers.columns import ColumnMap, map_columns
from sqc.settings.source import Source

Cells = Sequence[str]


def side_columns(header: Cells, below: list[Cells], source: Source) -> frozenset[int]:
    """The columns that an empty one sets apart from the table, and whose rows do not go with its rows."""
    rows = [header, *below]
    if all(name.strip() for name in header):
        return frozenset()

    def is_used(column: int) -> bool:
        return any(cells[column].strip() for cells in rows if column < len(cells))

    blocks = [list(columns) for used, columns in groupby(range(len(header)), is_used) if used]
    if not 1 < len(blocks) <= 20:
        return frozenset()
    mappings = [map_columns(only(header, block), source, None, hints=False) for block in blocks]
    filled = [
        [n for n, cells in enumerate(below) if "".join(cells[b[0] : b[-1] + 1]).strip()] for b in blocks
    ]
    whole = [n for n, mapping in enumerate(mappings) if mapping.countable and not mapping.lacking]
    if not whole:
        return frozenset()
    main = max(whole, key=lambda n: ("time" in mappings[n].roles, len(filled[n])))
    needed = mappings[main].needed
    # A form may have the machines filled in beforehand, to the left of counts that are still to come.
    first = 0 if mappings[main].roles.keys() & {"machine", "time"} else main
    return frozenset(
        column
        for n, block in enumerate(blocks)
        if first <= n != main and needed.isdisjoint(block)
        if _stands_apart([header[c] for c in block], mappings[n], filled[n], mappings[main], filled[main])
        for column in block
    )


def only(header: Cells, columns: Sequence[int]) -> list[str]:
    """The header with no names but these."""
    kept = set(columns)
    return [name if column in kept else "" for column, name in enumerate(header)]


def _stands_apart(
    names: Cells, own: ColumnMap, rows: list[int], main: ColumnMap, main_rows: list[int]
) -> bool:
    if not any(name.strip() for name in names):
        return True
    if own.countable and own.named > 1:
        # A second table like the first may hold other days or another machine, so the settings must choose.
        return "time" in main.roles and "time" not in own.roles and len(rows) < len(main_rows)
    if len(names) < 2 or not rows or "time" in own.roles.keys() - main.roles.keys():
        return False
    # Columns of the table itself are filled on its rows: on all of them, or here and there.
    is_list = rows[-1] - rows[0] < len(rows) and rows[0] <= 1 < len(rows)
    lacked = len(set(main_rows) - set(rows))  # the last may be a totals row
    return is_list and (lacked > 1 or not set(rows) <= set(main_rows))
