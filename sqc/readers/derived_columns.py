"""Adds the derived columns to a table, so that layouts and row checks can treat them like any other."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from sqc.readers import arrays
from sqc.readers.columns import ColumnMap
from sqc.readers.faults import BadFile, RowFaults, shown
from sqc.readers.places import PLACE_COLUMNS, Derived, Place
from sqc.readers.table import Chunk, Table
from sqc.readers.values.names import word

_NEVER_BLANK = ("machine", "time", "result", "inspected", "defects", "good", "id")
_IF_ABSENT = {
    "@file": "Give the upload a `name`",
    "@folder": "Give the upload a `name` such as press1/shift.csv",
    "@path": "Give the upload a `name`",
    "@sheet": "Only a workbook has sheets. Send one",
}


def with_derived(table: Table, place: Place) -> Table:
    """The table with its derived columns after the file's own."""
    structure, mapping = table.structure, table.structure.mapping
    if mapping.complete or not mapping.derived:
        return table
    fixed = {c: d.of(place.value(d.root)) for c, d in mapping.derived.items() if isinstance(d.root, str)}
    machine = fixed.get(mapping.roles.get("machine", (-1,))[0])

    def chunks() -> Iterator[Chunk]:
        for chunk in table.chunks():
            columns = dict(chunk.columns)
            for column, derived in mapping.derived.items():
                if isinstance(derived.root, int):
                    codes, values = arrays.distinct(chunk.columns[derived.root])
                    columns[column] = arrays.take(arrays.strings([derived.of(v) for v in values]), codes)
                else:
                    columns[column] = pa.repeat(arrays.text(fixed[column]), len(chunk.line))
            bad_rows = (
                [row._replace(machine=machine) for row in chunk.bad_rows] if machine else chunk.bad_rows
            )
            yield Chunk(chunk.line, columns, bad_rows)

    doubts = list(mapping.doubts)
    if not any(word(fixed[c]) in unwanted for c, unwanted in mapping.exclude.items() if c in fixed):
        blank = [(role, derived) for role, c, derived in _required(mapping) if fixed.get(c) == ""]
        doubts += [_not_in_place(role, derived, place) for role, derived in blank]
    header = [*structure.header, *(derived.name for derived in mapping.derived.values())]
    whole = replace(structure, header=header, mapping=replace(mapping, doubts=doubts, complete=True))
    return replace(table, structure=whole, chunks=chunks)


def _required(mapping: ColumnMap) -> list[tuple[str, int, Derived]]:
    """The derived columns that no row may leave blank, each after its role and number."""
    columns = [(role, column) for role in _NEVER_BLANK for column in mapping.roles.get(role, ())]
    return [(role, column, mapping.derived[column]) for role, column in columns if column in mapping.derived]


def _not_in_place(role: str, derived: Derived, place: Place) -> BadFile:
    root = str(derived.root)
    if value := place.value(root):
        why = f"the {PLACE_COLUMNS[root]} {shown(value)} does not fit the pattern of `extract.{derived.name}`"
        return BadFile(
            None, f"{why}, which gives the {role}. Correct one or the other.", f"extract.{derived.name}"
        )
    why = f"the {role} is taken from the {PLACE_COLUMNS[root]}, and there is none."
    return BadFile(None, f"{why} {_IF_ABSENT[root]}, or change `columns.{role}`.", f"columns.{role}")


def check_patterns(mapping: ColumnMap, chunk: Chunk, faults: RowFaults) -> None:
    """Reject the rows with a cell in which `extract` does not find what a role needs."""
    for role, column, derived in _required(mapping):
        if isinstance(derived.root, int) and (cells := chunk.columns.get(derived.root)) is not None:
            _check_pattern(role, derived.name, cells, chunk.columns[column], faults)


def _check_pattern(role: str, name: str, cells: pa.Array, found: pa.Array, faults: RowFaults) -> None:
    fix = f"the pattern of `extract.{name}`, which gives the {role}. Correct one or the other."
    unmatched = arrays.blank(found) & ~arrays.blank(cells)
    faults.add(unmatched, lambda row: f"{shown(cells[row].as_py())} does not fit {fix}")
