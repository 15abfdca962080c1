"""The defect types that rose."""

import math
from typing import NamedTuple

import numpy as np

from sqc.model import Ints
from sqc.model.findings import Finding, Group
from sqc.service.analysis.why.changes import Course
from sqc.service.analysis.why.pool import Pool
from sqc.stats import rises

_MOST_TYPES = 12  # of each machine, the commonest
_MOST_CELLS = 4000  # a longer line is pooled into so many, which times a rise well enough
_POSSIBLE, _PLAIN = math.log(0.05), math.log(1e-6)
_FEWEST_APART = 6  # lots, or runs of defective items, in a clear rise


class _Risen(NamedTuple):
    """A type's largest rise, with its places among the machine's rows."""

    name: str
    rise: rises.Rise
    start: int
    end: int
    apart: int


def find(pool: Pool, courses: list[Course], alpha: float) -> list[Finding]:
    types = [_types(pool, course) for course in courses]
    found = []
    for course, own in zip(courses, types, strict=True):
        risen = list(filter(None, (_risen(pool, course, *each) for each in own)))
        for one in [one for one in risen if one.end > course.span.first - course.span.start]:
            alone, beside_others = _log_p(course, one, risen)
            if beside_others <= _POSSIBLE or (alone <= _PLAIN and one.apart >= _FEWEST_APART):
                found.append(_finding(pool, course, one, beside_others, alpha / sum(map(len, types))))
    return found


def _types(pool: Pool, course: Course) -> list[tuple[str, Ints, Ints]]:
    """A machine's commonest types, each with its rows and counts."""
    span, found = course.span, []
    for name, (rows, counts) in pool.reasons.items():
        start, first, end = np.searchsorted(rows, [span.start, span.first, span.end])
        if first < end:
            found.append((-counts[first:end].sum(), name, rows[start:end] - span.start, counts[start:end]))
    return [own[1:] for own in sorted(found, key=lambda own: own[:2])[:_MOST_TYPES]]


def _risen(pool: Pool, course: Course, name: str, rows: Ints, counts: Ints) -> _Risen | None:
    inspected = pool.rows.inspected[course.span.rows]
    edges = np.append(np.arange(0, len(inspected), -(-len(inspected) // _MOST_CELLS)), len(inspected))
    defects = np.bincount(np.searchsorted(edges, rows, "right") - 1, counts, len(edges) - 1).astype(np.int64)
    series = rises.Series(defects, np.add.reduceat(inspected, edges[:-1]))
    if (rise := rises.largest(series, int(np.searchsorted(edges, course.span.earliest_rise)))) is None:
        return None
    start, end = int(edges[rise.start]), int(edges[rise.end])
    rows = rows[(rows >= start) & (rows < end)]
    apart = (np.diff(rows, prepend=-2) > 1) | (inspected[rows] > 1)
    return _Risen(name, rise, start, end, int(apart.sum()))


def _log_p(course: Course, one: _Risen, risen: list[_Risen]) -> tuple[float, float]:
    """A rise's chance alone, and beside the line's other bursts, each of which may have its own type."""
    dispersion = course.series.dispersion(one.start, one.end)
    if (alone := one.rise.log_p(dispersion, 0)) > _POSSIBLE or course.stopped:
        return alone, alone
    elsewhere = (own.rise.gain for own in risen if own.end <= one.start or own.start >= one.end)
    return alone, one.rise.log_p(dispersion, max([one.rise.rival(), *elsewhere]))


def _finding(pool: Pool, course: Course, one: _Risen, log_p: float, alpha: float) -> Finding:
    (name, rise, start, end, apart), span, whole = one, course.span, course.series
    (x, n), (x0, n0) = rise.series.counts(rise.start, rise.end), rise.series.counts(0, rise.start)
    everything, everything0 = whole.counts(start, end)[0], whole.counts(0, start)[0]
    # When all types rise alike, none of them says where to look.
    leads = (
        x - x0 * n / n0 >= (everything - everything0 * n / n0) / 2 or x * everything0 > 2 * x0 * everything
    )
    return Finding(
        kind="reason",
        name=name,
        value=name,
        defects=x,
        inspected=n,
        other_defects=x0,
        other_inspected=n0,
        clear=leads and (course.stopped or apart >= _FEWEST_APART) and log_p <= math.log(alpha),
        pvalue=math.exp(log_p),
        machine=span.machine,
        since=pool.time(span.start + start),
        groups=[
            Group(name="before", defects=x0, inspected=n0),
            Group(name="in the rise", defects=x, inspected=n, marked=True),
        ],
    )
