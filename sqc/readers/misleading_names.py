"""Columns whose name promises a role that their values do not bear out."""

from itertools import pairwise

from sqc.readers import column_kinds, limits
from sqc.readers.faults import Remark, shown
from sqc.readers.table import Table
from sqc.readers.vocabulary import COLUMN_NAMES, heading
from sqc.settings.source import Source

# These are also short for a pressure, a line's number, a load cell or the moisture content.
_LOOSE_MACHINES = ("press", "presse", "prensa", "line", "linie", "ligne", "linea", "cell", "mc")
_MOST_NUMBERED_MACHINES = 60
_MOST_LINES = 20


def misleading(table: Table, source: Source) -> dict[str, str]:
    """The columns not to recognise, each with what it holds. What the settings name is not questioned."""
    if table.sequences or table.own_columns or not (source.header and any(table.structure.header)):
        return {}
    header, mapping, found = table.structure.header, table.structure.mapping, {}
    for column in () if source.columns.machine else table.roles.get("machine", ()):
        if column not in mapping.derived and _is_no_machine(table, column):
            found[header[column]] = "holds measurements or running numbers, so it is not read as the machine"
    sizes = table.roles.get("inspected") or mapping.lone_count.get("inspected", ())
    if "result" in table.roles and not source.columns.result:  # a size beside it would be asked about
        sizes = tuple(c for c, name in enumerate(header) if heading(name) in COLUMN_NAMES["inspected"][2])
    for column in () if source.columns.inspected or source.layout not in (None, "rows") else sizes:
        if (
            column not in mapping.derived
            and not found
            and header[column] not in source.ignore
            and _is_no_size(table, column)
        ):
            found[header[column]] = "counts up from row to row, so it is not read as the size of a lot"
    return found


def explain(table: Table, ignored: dict[str, str]) -> None:
    """Say why columns were passed over: in a warning, and in any refusal that may follow from it."""
    if not ignored:
        return
    why = " ".join(f"The column {shown(name)} {holds}." for name, holds in ignored.items())
    for doubt in table.structure.mapping.doubts:
        doubt.why += f" {why}"
    fix = "Confirm that with `ignore`, or name it in `columns`."
    table.structure.remarks.append(Remark(table.structure.line, f"t{why[1:]} {fix}", "ignore", list(ignored)))


def _cells(table: Table, column: int) -> list[str]:
    """A column's first values."""
    if head := table.structure.head:
        return [row.cells[column] if column < len(row.cells) else "" for row in head]
    return first_cells(table, column, limits.HEAD_ROWS)


def first_cells(table: Table, column: int, most: int) -> list[str]:
    """The values in a table's first chunk, of a column that need not have a role."""
    table.roles["sample"] = (column,)  # some formats give only the columns that have a role
    try:
        chunk = next(table.chunks(), None)
    finally:
        del table.roles["sample"]
    return chunk.columns[column][:most].to_pylist() if chunk and column in chunk.columns else []


def _is_no_machine(table: Table, column: int) -> bool:
    name = table.structure.header[column]
    if not (heading(name) in _LOOSE_MACHINES or column_kinds.has_unit(name)):
        return False
    values = column_kinds.with_values(_cells(table, column))
    if not column_kinds.are_numbers(values):
        return False
    different, of_items = len(set(values)), not table.structure.mapping.counts
    if column_kinds.has_unit(name) or different > _MOST_NUMBERED_MACHINES:
        return True
    if column_kinds.are_fractional(values):  # lines may be numbered 1.1 and 1.2, but seldom presses
        return different > 12 or heading(name).startswith("pre")
    if different < len(values) and max(column_kinds.whole(v) or 0 for v in values) <= _MOST_LINES:
        return False  # a short file of a few numbered lines
    # No machine makes just one or two items.
    return of_items and len(values) >= 10 and different > len(values) / 2


def _is_no_size(table: Table, column: int) -> bool:
    header, mapping = table.structure.header, table.structure.mapping
    if any(heading(header[column]) in names for names in COLUMN_NAMES["inspected"][:2]):
        return False
    cells = _cells(table, column)
    machines = [own for own in table.roles.get("machine", ()) if own not in mapping.derived]
    machine = _cells(table, machines[0]) if machines else []
    if not column_kinds.is_counter(cells, machine):
        return False
    # Beside another running total it is one too, which is for the layout "counters".
    for other in mapping.counts - {column} - mapping.derived.keys():
        numbers = [column_kinds.whole(cell) or 0 for cell in _cells(table, other)]
        if max(numbers, default=0) <= 1 and heading(header[other]) in COLUMN_NAMES["result"][-1]:
            return True
        rows = zip(machine or [""] * len(cells), map(column_kinds.whole, cells), numbers, strict=False)
        ordered = sorted((row for row in rows if row[1] is not None), key=lambda row: row[0])
        moves = [((b[1] or 0) - (a[1] or 0)) * (b[2] - a[2]) for a, b in pairwise(ordered) if a[0] == b[0]]
        return sum(move < 0 for move in moves) > sum(move > 0 for move in moves) / 3
    return True
