"""Readings to their control charts and capability indices. They describe, and never stop a machine."""

from dataclasses import dataclass, replace

import numpy as np

from sqc import stats
from sqc.model import Flag, Floats, Ints, Names, Rows, StreamKey, from_micros
from sqc.model.capability import ChartedStudy, Study
from sqc.model.details import Limits
from sqc.names import one_line
from sqc.text import capability_text, display


class Unchartable(Exception):
    """The readings give no chart. The text says why."""


@dataclass(frozen=True)
class Sample:
    """The readings of one stream, or of several that are pooled, in production order."""

    keys: list[StreamKey]
    rows: Rows
    values: Floats
    subgroups: Names | None
    tolerance: Limits
    warnings: list[str]

    @property
    def name(self) -> str:
        names = list(dict.fromkeys(key.name for key in self.keys))
        return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")


def study(sample: Sample, reading: str, subgroup: str | None) -> ChartedStudy:
    numbers, names = None, None
    if sample.subgroups is not None:
        sample, numbers, names = _in_subgroups(sample, sample.subgroups, one_line(subgroup or ""))
    values, rows = sample.values, sample.rows
    if len(values) < 2:
        raise Unchartable("there is only one reading, and a chart needs two.")
    try:
        charts = stats.reading_charts(values, numbers)
    except ValueError:
        raise Unchartable("a reading is too large to compute with. Leave it out.") from None
    times = None if (rows.flags & Flag.NO_TIME).any() else rows.at
    if times is not None and numbers is not None:
        times = np.full(len(charts.sizes), rows.at[0])
        np.maximum.at(times, numbers, rows.at)
    found = _figures(sample, charts, reading, subgroup, timed=times is not None)
    warnings = [*capability_text.warnings(found, len(np.unique(values))), *sample.warnings]
    return ChartedStudy(found.model_copy(update={"warnings": warnings}), values, charts, names, times)


def _in_subgroups(sample: Sample, label: Names, name: str) -> tuple[Sample, Ints, list[str]]:
    """The readings that have the label, each one's subgroup, and the subgroups' names.

    Where a value's readings mostly follow each other, a value that comes again begins a new subgroup, since
    sample numbers often start over. Otherwise each value is one subgroup.
    """
    if not len(own := np.flatnonzero(label.codes >= 0)):
        raise Unchartable(f'no reading has the label "{name}". Check the name, and the source\'s `labels`.')
    codes = label.codes[own]
    begins = np.diff(codes, prepend=-1) != 0
    if begins.sum() <= 0.6 * len(codes):
        numbers, firsts = np.cumsum(begins) - 1, np.flatnonzero(begins)
    else:
        _, firsts, which = np.unique(codes, return_index=True, return_inverse=True)
        numbers, firsts = np.argsort(np.argsort(firsts))[which], np.sort(firsts)
    if len(firsts) == len(codes):
        raise Unchartable(f'no two readings have the same "{name}". Chart them without a subgroup.')
    lacking = len(label.codes) - len(own)
    warnings = [f'Left out: {display.count(lacking, "reading")} with no "{name}".'] * bool(lacking)
    kept = replace(
        sample, rows=sample.rows[own], values=sample.values[own], warnings=sample.warnings + warnings
    )
    return kept, numbers, [label.values[code] for code in codes[firsts].tolist()]


def _figures(
    sample: Sample, charts: stats.ReadingCharts, reading: str, subgroup: str | None, timed: bool
) -> Study:
    values, (lower, upper), level, spread = sample.values, sample.tolerance, charts.level, charts.spread
    within = stats.capability_indices(charts.mean, charts.sigma, len(values), lower, upper)
    overall = stats.capability_indices(charts.mean, charts.overall_sigma, len(values), lower, upper)
    indices = dict(zip(("cp", "cpk", "pp", "ppk"), (*within, *overall), strict=True))
    size = int(np.bincount(charts.sizes[charts.sizes > 1]).argmax()) if subgroup else 1
    usual = int(np.argmax(charts.sizes == size))
    machines, parts = {key.machine for key in sample.keys}, {key.part for key in sample.keys}
    outside = (values < (-np.inf if lower is None else lower)) | (
        values > (np.inf if upper is None else upper)
    )
    return Study(
        name=sample.name,
        machine=machines.pop() if len(machines) == 1 else None,
        part=parts.pop() if len(parts) == 1 else None,
        reading=reading,
        subgroup=subgroup,
        readings=len(values),
        points=len(charts.sizes),
        start=from_micros(sample.rows.at[0]) if timed else None,
        end=from_micros(sample.rows.at[-1]) if timed else None,
        chart="xbar_r" if subgroup else "individuals",
        mean=charts.mean,
        sigma=charts.sigma,
        overall_sigma=charts.overall_sigma,
        subgroup_size=size,
        limits=(level.lower[usual], level.upper[usual]),
        mean_range=spread.centre[usual],
        range_limits=(spread.lower[usual], spread.upper[usual]),
        tolerance=sample.tolerance,
        out_of_tolerance=int(outside.sum()),
        **{name: index and index.estimate for name, index in indices.items()},
        intervals={name: (index.lower, index.upper) for name, index in indices.items() if index},
        beyond_limits=int(level.outside.sum()),
        ranges_beyond_limits=int(spread.outside.sum()),
        longest_run=charts.longest_run,
        in_control=charts.in_control,
        far_from_normal=stats.far_from_normal(values),
    )
