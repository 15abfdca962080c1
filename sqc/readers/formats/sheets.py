"""Which sheets of a workbook hold data, and whether they can be read together."""

import re

from sqc.readers import arrays
from sqc.readers.faults import BadFile, Remark, shown
from sqc.readers.place_checks import unchosen_sheets
from sqc.readers.table import Table
from sqc.readers.values import counts
from sqc.readers.vocabulary import SUMMARY_NAMES, heading, is_total
from sqc.settings.source import Source

_NOTHING = re.compile(r"[\s0-]*")


def without_empty_forms(tables: list[Table]) -> list[Table]:
    """Leave out forms that nobody has filled in, unless there is nothing else."""
    if len(tables) == 1:
        return tables
    filled = [table for table in tables if not _is_empty_form(table)]
    return filled if any(table.structure.proven for table in filled) else tables


def _is_empty_form(table: Table) -> bool:
    """Whether no count is above 0 or, for items, no row but a totals row has a result or a time."""
    mapping = table.structure.mapping
    if not mapping.countable or table.sequences:
        return False
    items = "result" in mapping.roles
    columns = [*mapping.roles["result"], *mapping.roles.get("time", ())] if items else mapping.counts
    for chunk in table.chunks():
        for column in mapping.in_file(columns):
            values = (value for value in arrays.distinct(chunk.columns[column])[1] if value.strip())
            if not all(is_total(value) or (not items and _NOTHING.fullmatch(value)) for value in values):
                return False
    return bool(mapping.in_file(columns))


def _without_summaries(tables: list[Table]) -> list[Table]:
    """Leave out sheets with a name such as "Total", which would count the other sheets' items again."""
    named = [
        (table, is_total(name := table.sheet or "") or heading(name) in SUMMARY_NAMES) for table in tables
    ]
    if not (found := [table for table, is_summary in named if not is_summary]):
        return tables
    for table in (table for table, is_summary in named if is_summary):
        why = f"the sheet {shown(table.sheet or '')} was taken for a summary, and not read."
        found[0].structure.remarks.append(Remark(None, f"{why} To read it, name it in `sheet`."))
    return found


def with_data(tables: list[Table], source: Source) -> list[Table]:
    """Leave out cover sheets and notes. If several sheets hold data, `sheet` must say which to read."""
    fitting = [t for t in tables if t.structure.mapping.countable and not t.structure.mapping.lacking]
    most = max((table.structure.mapping.named for table in fitting if table.structure.proven), default=0)
    # A sheet that only lists results for a drop-down is not data. A table with unknown result words is.
    found = [
        table
        for table in fitting
        if (table.structure.proven and table.structure.mapping.named >= min(most, 2))
        or (table.structure.mapping.named >= max(most, 2) and any(table.chunks()))
    ]
    if not found:
        return [max(tables, key=lambda table: table.structure.merit)]
    names = [table.sheet or "" for table in found]
    found = _without_summaries(found)
    if len(found) > 1 and not source.sheet:
        raise unchosen_sheets(found, source)
    for table in tables:
        if table.sheet not in names and table.structure.mapping.named >= 2 and any(table.chunks()):
            why = f"the sheet {shown(table.sheet or '')} was not read, as it lacks some of the columns."
            found[0].structure.remarks.append(Remark(None, f"{why} Set `sheet` to confirm that."))
    return found


def check_numbered_columns(tables: list[Table], source: Source) -> None:
    """Refuse to read sheets by a column's number if it may be another column on one of them."""
    numbered = _numbered(source)
    if not numbered or any(table.sequences for table in tables):
        return
    setting = max(numbered, key=lambda setting: numbered[setting])
    first = tables[0]
    for table in tables[1:]:
        if _arrangement(table, numbered[setting]) != _arrangement(first, numbered[setting]):
            why = (
                f"the sheets {shown(first.sheet or '')} and {shown(table.sheet or '')} differ in their "
                f"columns, so the number in `{setting}` may mean another column on each. Give `columns` by "
                "name, or set `sheet` to sheets that are alike."
            )
            raise BadFile(table.structure.line, why, "sheet")


def _numbered(source: Source) -> dict[str, int]:
    """The settings that give a column by its number, each with its highest."""
    given = [(f"columns.{role}", value) for role, value in source.columns]
    given += [(f"extract.{name}.from", extract.column) for name, extract in source.extract.items()]
    given += [("exclude", int(name)) for name in source.exclude if name.isascii() and name.isdecimal()]
    pairs = [(key, c) for key, value in given for c in (value if isinstance(value, tuple) else (value,))]
    return dict(sorted(((key, c) for key, c in pairs if isinstance(c, int)), key=lambda pair: pair[1]))


def _arrangement(table: Table, reach: int) -> object:
    """What must be equal on two sheets for their first `reach` columns to be the same."""
    mapping, header = table.structure.mapping, table.structure.header
    own = header[: min(mapping.derived, default=None)]
    if any(own):
        return [heading(name) for name in own[: max(reach, max(mapping.needed, default=0) + 1)]]
    # Without names, only the places of the numbers can show that a column was put in.
    found = set()
    for column, array in next((chunk.columns for chunk in table.chunks()), {}).items():
        cells = array[:200].to_pylist()
        if column < len(own) and sum(counts.parse(cell[:100]).value >= 0 for cell in cells) > len(cells) / 2:
            found.add(column)
    return found - mapping.needed
