"""Values of slow labels, such as a resin lot, that began as a machine's rate rose.

Something began shortly before any fault, so the test is of the timing: how likely is a value that begins
at random to fit the start of the rise so well, and its end, and on so many machines?
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from sqc.model import Floats, Ints
from sqc.model.findings import Finding, Group, MachineChange
from sqc.service.analysis.why.pool import Pool, Span
from sqc.stats import rises
from sqc.stats.rises import Rise, Series

_SLOW = 3  # the fewest rows for each run of a value
_SLIGHT, _PLAIN = 3.0, 10.0  # the strength of a rise that is timed at all, and of one worth a mention
_ROSE, _ROSE_TIMES = 2.0, 1.5  # the gain and the ratio at which a machine is said to have risen
_MOST_VALUES = 3  # findings of one label
_MOST_GROUPS, _MOST_RISES = 6, 3


class Course(NamedTuple):
    """How one machine's rate ran."""

    span: Span
    series: Series
    rise: Rise | None
    stopped: bool  # a stop has shown that its rate is too high
    peer: bool  # it is not asked about


class _Runs(NamedTuple):
    """The runs of a label's values on one machine but for the first, whose start was not seen."""

    course: Course
    codes: Ints
    starts: Ints
    ends: Ints


class _Fit(NamedTuple):
    """The run of a value that best fits a machine's rise, and the chances of its start and its end."""

    course: Course
    start: int
    end: int
    chances: list[float]

    @property
    def fits(self) -> bool:
        return self.chances[0] < 1


def courses(pool: Pool, stopped: bool, own: int | None = None) -> list[Course]:
    """The machines after the first `own` are peers. `stopped` says that the others' rows are a stop's."""
    found = []
    for number, span in enumerate(pool.spans):
        series = Series(pool.rows.defects[span.rows], pool.rows.inspected[span.rows])
        peer = own is not None and number >= own
        rise = rises.largest(series, span.earliest_rise)
        if rise and (rise.strength < _SLIGHT or rise.end <= span.first - span.start):
            rise = None
        found.append(Course(span, series, rise, stopped and not peer, peer))
    return found


def strongest_rises(courses: list[Course]) -> list[Span]:
    """The rows of the few plainest rises, as far as they are asked about."""
    risen = [(own.rise, own.span) for own in courses if own.rise and own.rise.strength >= _PLAIN]
    return [
        replace(span, first=max(span.start + rise.start, span.first), end=span.start + rise.end)
        for rise, span in sorted(risen, key=lambda pair: -pair[0].strength)[:_MOST_RISES]
    ]


def find(pool: Pool, courses: list[Course], alpha: float) -> list[Finding]:
    slow = {name: runs for name in pool.labels if (runs := list(_runs(pool, name, courses)))}
    slow = {name: runs for name, runs in slow.items() if not all(own.course.peer for own in runs)}
    found = []
    for name, runs in slow.items():
        begun = np.unique(np.hstack([own.codes for own in runs if not own.course.peer]))
        timed = [(own, _start_chances(own)) for own in runs]
        fitting = [own.codes[chances < 1] for own, chances in timed if not own.course.peer]
        own_findings = []
        for code in np.unique(np.hstack(fitting)).tolist():
            fits = [_fit(own, chances, code) for own, chances in timed if code in own.codes]
            chances = [chance for fit in fits for chance in fit.chances]
            pvalue = float(chdtrc(2 * len(chances), -2 * np.log(chances).sum()))  # Fisher's method
            clear = pvalue * len(begun) * len(slow) <= alpha
            if (clear or _worth_mention(fits, pvalue * len(begun))) and (
                finding := _finding(pool, name, code, fits, pvalue, clear)
            ):
                own_findings.append(finding)
        found += sorted(own_findings, key=lambda finding: finding.pvalue or 0)[:_MOST_VALUES]
    return found


def _runs(pool: Pool, name: str, courses: list[Course]) -> Iterator[_Runs]:
    for course in courses:
        codes = pool.labels[name].codes[course.span.rows]
        filled = np.flatnonzero(codes >= 0)  # a blank does not end a run
        starts = filled[np.flatnonzero(np.diff(codes[filled])) + 1]
        if len(filled) and filled[0] > len(codes) // len(filled) * _SLOW:
            starts = np.concatenate([filled[:1], starts])
        if 0 < len(starts) * _SLOW <= len(filled):
            yield _Runs(course, codes[starts], starts, np.append(starts[1:], len(codes)))


def _start_chances(runs: _Runs) -> Floats:
    if (rise := runs.course.rise) is None:
        return np.ones(len(runs.starts))
    lasting = runs.ends - runs.starts >= max(_SLOW, (rise.end - rise.start) / 4)
    return np.where(lasting, rise.start_chances(runs.starts), 1.0)


def _fit(runs: _Runs, start_chances: Floats, code: int) -> _Fit:
    own, rise = np.flatnonzero(runs.codes == code), runs.course.rise
    best = own[::-1][start_chances[own][::-1].argmin()]
    chances = [min(float(start_chances[best]) * len(own), 1.0)]
    if rise is not None and rise.ended and chances[0] < 1:
        # Once its start fits, a run's end is not far off, and the less so the more runs there are.
        chances.append(min(float(rise.end_chances(runs.ends[best : best + 1])[0]) * len(runs.ends), 1.0))
    return _Fit(runs.course, int(runs.starts[best]), int(runs.ends[best]), chances)


def _worth_mention(fits: list[_Fit], chance: float) -> bool:
    rose = [fit.course for fit in fits if fit.fits]
    strength = sum(course.rise.strength for course in rose if course.rise)
    return chance < 0.5 and (strength >= _PLAIN or any(course.stopped for course in rose))


def _before_and_after(pool: Pool, fit: _Fit) -> MachineChange:
    series = fit.course.series
    (x, n), (x0, n0) = series.counts(fit.start, fit.end), series.counts(0, fit.start)
    strength = float(rises.gain(x0, n0, x, n)) / series.dispersion(fit.start, fit.end)
    return MachineChange(
        machine=fit.course.span.machine,
        since=pool.time(fit.course.span.start + fit.start),
        **{"defects": x, "inspected": n, "other_defects": x0, "other_inspected": n0},
        rose=strength >= _ROSE and (fit.fits or x * n0 >= _ROSE_TIMES * x0 * n),
    )


def _finding(
    pool: Pool, name: str, code: int, fits: list[_Fit], pvalue: float, clear: bool
) -> Finding | None:
    """The counts are those of the machines asked about that rose."""
    machines = [_before_and_after(pool, fit) for fit in fits]
    rose = [own for own, fit in zip(machines, fits, strict=True) if own.rose and not fit.course.peer]
    if not rose:
        return None
    machines.sort(key=lambda own: (own not in rose, not own.rose))
    groups = [
        group
        for own in machines[:_MOST_GROUPS]
        for group in (
            Group(name=f"{own.machine} before", defects=own.other_defects, inspected=own.other_inspected),
            Group(name=f"{own.machine} with it", defects=own.defects, inspected=own.inspected, marked=True),
        )
    ]
    return Finding(
        kind="change",
        name=name,
        value=pool.labels[name].values[code],
        defects=sum(own.defects for own in rose),
        inspected=sum(own.inspected for own in rose),
        other_defects=sum(own.other_defects for own in rose),
        other_inspected=sum(own.other_inspected for own in rose),
        clear=clear,
        pvalue=pvalue,
        since=min((own.since for own in rose if own.since), default=None),
        machines=machines,
        groups=groups,
    )
