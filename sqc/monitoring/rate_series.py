"""Rows cut into the subgroups of a p or u chart, with its limits. They describe, and never stop a machine."""

import math
from dataclasses import replace
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from sqc import stats
from sqc.model import RateSeries, Rows, from_micros, of_kind
from sqc.text import display

_LEAST_SIGMA_Z = 1.2  # below it, subgroups that differ do so by a drift or a step, which plain limits show


def series(
    times: list[datetime], defects: ArrayLike, inspected: ArrayLike, per_unit: bool = False
) -> RateSeries | None:
    """A p or u chart's points and limits, or None with no items. Overdispersed subgroups get Laney's."""
    sizes = np.asarray(inspected, np.int64)
    if not len(used := np.flatnonzero(sizes > 0)):
        return None
    times, bad, sizes = [times[n] for n in used.tolist()], np.asarray(defects, np.int64)[used], sizes[used]
    chart = stats.p_chart(bad, sizes, per_unit=per_unit)
    centre = of_kind(chart.centre, per_unit)
    if chart.overdispersed and chart.sigma_z >= _LEAST_SIGMA_Z:
        limits = chart.lower_prime, chart.upper_prime, chart.outside_prime
        return RateSeries(times, bad, sizes, centre, *limits, chart.sigma_z)
    return RateSeries(times, bad, sizes, centre, chart.lower, chart.upper, chart.outside, None)


def subgroups(rows: Rows, most: int = 60) -> tuple[list[datetime], list[int], list[int]]:
    """At most `most` subgroups for a p chart: the time each ends, its defects and its items.

    Lots stay as they are while they fit, and are never split. Items go into groups of one round size.
    """
    if not len(rows):
        return [], [], []
    starts = rows.lot_starts()
    items = int(rows.inspected.sum())
    if len(starts) > most or items < 5 * len(starts):
        size = _subgroup_size(items, int(rows.defects.sum()), most)
        before = (np.cumsum(rows.inspected) - rows.inspected)[starts]
        group = np.minimum(before // size, max(round(items / size), 1) - 1)  # leftovers join the last one
        starts = starts[np.unique(group, return_index=True)[1]]
    ends = np.append(starts[1:], len(rows)) - 1
    return (
        [from_micros(at) for at in rows.at[ends]],
        np.add.reduceat(rows.defects, starts).tolist(),
        np.add.reduceat(rows.inspected, starts).tolist(),
    )


def _subgroup_size(items: int, defects: int, most: int) -> int:
    """A round size that expects five defects, if that leaves a dozen subgroups, and gives at most `most`."""
    telling = min(5 * items / max(defects, 1), items / 24)
    return math.ceil(display.round_up(max(items / most, telling, 1)))


def pooled(rows: Rows) -> Rows:
    """Rows pooled into a few thousand lots, which is fine enough to make a chart's subgroups from."""
    starts = rows.lot_starts()
    before = (np.cumsum(rows.inspected) - rows.inspected)[starts]
    starts = starts[np.unique(before // (int(rows.inspected.sum()) // 4000 + 1), return_index=True)[1]]
    lasts = rows[np.append(starts[1:], len(rows)) - 1]
    inspected, defects = (np.add.reduceat(column, starts) for column in (rows.inspected, rows.defects))
    return replace(lasts, inspected=inspected, defects=defects)
