"""A layout with a row for each lot, whose result is a tally with an x for each defect, such as "..x.."."""

from dataclasses import replace

from sqc.readers import arrays
from sqc.readers.structure import by_names
from sqc.readers.table import Chunk
from sqc.settings.source import Source


def arrange(grid, source, chosen):
    if not chosen or (table := grid.table()) is None:
        return None
    [machine], [result] = table.roles["machine"], table.roles["result"]

    def chunks():
        for chunk in table.chunks():
            tallies = chunk.columns[result].to_pylist()
            inspected = arrays.strings([str(len(tally)) for tally in tallies])
            defects = arrays.strings([str(tally.count("x")) for tally in tallies])
            yield Chunk(chunk.line, {0: chunk.columns[machine], 1: inspected, 2: defects}, chunk.bad_rows)

    return replace(table, structure=by_names(["machine", "inspected", "defects"], Source()), chunks=chunks)
