"""Settles what a table keeps, once its format and layout have had their say."""

from dataclasses import replace

import numpy as np

from sqc.readers import arrays
from sqc.readers.columns import column_finder
from sqc.readers.details import hints
from sqc.readers.details.kept import Bounds, Kept
from sqc.readers.details.reader import DetailReader
from sqc.readers.faults import BadFile, Remark, RowFaults
from sqc.readers.table import Chunk, Table
from sqc.readers.values.counts import CountReader
from sqc.readers.values.results import ResultReader, meanings
from sqc.settings.schema import MOST_KEPT, Source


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
    if kept.tolerances and mapping.counts:
        why = "`tolerances` judge single items, and these rows are lots. List the columns in `readings`."
        mapping.doubts.append(BadFile(structure.line, why, "tolerances"))
    for key, most in MOST_KEPT.items():
        if (found := len(getattr(kept, key))) > most:
            why = f"it has {found:,} {key.replace('_', ' ')}, and the limit is {most:,}."
            if key == "readings":
                structure.remarks.append(Remark(structure.line, f"{why} The rest are judged, but not kept."))
            else:
                mapping.doubts.append(BadFile(structure.line, f"{why} Export fewer."))
    hints.question(table, source)
    return table


def with_results(table: Table | None, source: Source) -> Table | None:
    """For a layout that needs a result in each row: a table judged by limits alone gets a column of them."""
    if table is None or "result" in table.roles or not table.structure.mapping.of_items:
        return table
    structure, place = table.structure, len(table.structure.header)
    words = {meaning: word for word, meaning in reversed(meanings(source).items())}
    texts = arrays.strings([words.get(0, ""), words.get(1, ""), "no number to judge"])
    reader = DetailReader(source, ResultReader(source, {}), CountReader(source, None, lambda: iter(()), {}))

    def judged(chunk: Chunk) -> Chunk:
        rows = len(chunk.line)
        results = reader.items(table, chunk, RowFaults(rows)) if rows else np.zeros(0, np.int64)
        column = arrays.take(texts, results % len(texts))
        if rows:  # an empty row stays empty
            empty = np.flatnonzero(arrays.all_blank(list(chunk.columns.values())))
            column = arrays.patched(column, empty, [""] * len(empty))
        return replace(chunk, columns=chunk.columns | {place: column})

    old = structure.mapping.kept
    kept = Kept(old.labels, old.readings, old.defect_types)
    mapping = replace(structure.mapping, roles=table.roles | {"result": (place,)}, kept=kept)
    structure = replace(structure, header=[*structure.header, "result by limits"], mapping=mapping)
    return replace(table, structure=structure, chunks=lambda: map(judged, table.chunks()))
