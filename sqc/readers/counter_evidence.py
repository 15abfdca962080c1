"""Tells running totals from lots, by how their counts move."""

import re

import numpy as np

from sqc.model import Batch, Ints
from sqc.readers.table import Table
from sqc.readers.vocabulary import heading

RUNNING_NAME = re.compile("counter|cumul|^cum|cum$|running|totalizer|zahler|compteur")
_SAMPLE = 10_000  # rows
_LEAST_STEP = 50  # items; the sizes of lots may creep up by less


def running_totals(table: Table, batch: Batch) -> tuple[str, bool] | None:
    """The evidence, and whether it is sure. Running totals rise with time, and fall only to begin again."""
    rows = slice(0, _SAMPLE)
    machine = batch.machine.codes[rows]
    order = np.lexsort((batch.line[rows], (batch.line if batch.at is None else batch.at)[rows], machine))
    size, defects = batch.inspected[rows][order], batch.defects[rows][order]
    same = np.diff(machine[order]) == 0
    more, worse = np.diff(size), np.diff(defects)
    restarts = same & (size[1:] <= size[:-1] / 2)
    rises = int(np.count_nonzero(same & (more > 0) & (worse >= 0)))
    misfits = int(np.count_nonzero(same & ~restarts & ((more < 0) | (worse < 0))))
    if misfits > rises / 20 or np.count_nonzero(restarts) > rises / 2:
        return None
    counts = table.structure.mapping.counts
    by_name = any(RUNNING_NAME.search(heading(table.structure.header[column])) for column in counts)
    rises -= int(np.count_nonzero(restarts))  # a lot that is larger than a very small one shows little
    worsens = int(np.count_nonzero(same & (worse > 0)))
    if batch.excluded and batch.line[0] > (table.structure.line or 0) + 1 and rises:
        rises, worsens = rises + 1, worsens + 1  # a first reading of 0 was excluded as an idle lot
    doubles = size.max() >= 1.9 * size.min()
    grows = (rises >= 2 and worsens >= 2 and doubles) or (rises >= 3 and worsens) or rises >= 5
    if not (by_name or grows or (defects.all() and _is_steady(more[same], size[1:][same]))):
        return None
    why = "the counts grow from row to row, so they seem to be running totals, which would be added up."
    if not rises:
        why = "the columns are named like running totals, which would be added up."
    if by_name:
        return why, rises >= 2
    by_one = np.count_nonzero(same & (more == 1)) >= max(10, 0.9 * rises)
    is_daily = batch.date_only is not None and batch.date_only[rows].all()  # output may creep up day by day
    is_plain = (rises >= 6 and worsens >= 3) or (by_one and worsens)
    return why, bool(is_plain and (doubles or not is_daily))


def _is_steady(steps: Ints, totals: Ints) -> bool:
    """Whether a few totals rise by like steps, and are far above what one step adds."""
    if len(steps) < 2 or steps.min() < _LEAST_STEP:
        return False
    return bool(steps.max() <= 1.5 * steps.min() and (totals >= 4 * steps).all())
