"""Settles what a table keeps, once its format and layout have had their say."""

from sqc.readers.columns import column_finder
from sqc.readers.details import hints
from sqc.readers.details.kept import Bounds
from sqc.readers.faults import BadFile, Remark
from sqc.readers.table import Table
from sqc.settings.source import MOST_KEPT, Source


def with_details(table: Table, source: Source) -> Table:
    """Add `Table.details` and the source's keys to the mapping, and question what looks misread."""
    structure, own = table.structure, table.details
    mapping, header = structure.mapping, structure.header
    find, kept = column_finder(header, source, structure.line, mapping), mapping.kept
    kept.add_source(source, header, find)
    for key in ("labels", "readings", "defect_types"):
        kept.add(key, getattr(own, key), header, find)
    for name, limits in own.tolerances.items():
        if (place := find(name, "tolerances")) is not None:
            kept.add("readings", [name], header, find)
            if limits != (None, None):
                kept.judge(name, place, Bounds(*limits), header)
    mapping.drop_settled_doubts()
    for key, most in MOST_KEPT.items():
        if (found := len(getattr(kept, key))) > most:
            why = f"it has {found:,} {key.replace('_', ' ')}, and the limit is {most:,}."
            if key == "readings":
                structure.remarks.append(Remark(structure.line, f"{why} The rest are judged, but not kept."))
            else:
                mapping.doubts.append(BadFile(structure.line, f"{why} Export fewer."))
    hints.question(table, source)
    return table
