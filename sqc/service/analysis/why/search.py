"""From rows to findings, with no database."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, tzinfo

import numpy as np

from sqc.model import Flag
from sqc.model.findings import Finding, ReasonCount, Why
from sqc.service.analysis.why import associations, changes, echoes, reasons
from sqc.service.analysis.why.pool import Line, Pool, pooled
from sqc.text import why_text

# The chance of a false clear finding, 5% in all, is shared out among the kinds.
_FOR_ASSOCIATIONS, _FOR_CHANGES, _FOR_REASONS = 0.025, 0.02, 0.005
_MOST_CLEAR, _MOST_POSSIBLE, _MOST_REASONS = 20, 3, 50


def search(
    lines: Sequence[Line], zone: tzinfo, stopped: bool = False, peers: Callable[[], list[Line]] = list
) -> Why:
    """`stopped` says that the rows asked about are a stop's. `peers` are read only to follow up a change."""
    pool, left_out = _without_echoes(pooled(lines))
    courses = changes.courses(pool, stopped)
    changed = changes.find(pool, courses, _FOR_CHANGES)
    if changed and (others := peers()):
        wider = pooled([*lines, *others])
        wider = replace(wider, labels={name: wider.labels[name] for name in pool.labels})
        changed = changes.find(wider, changes.courses(wider, stopped, len(lines)), _FOR_CHANGES)
    risen = [] if stopped else changes.strongest_rises(courses)
    found = associations.find(pool, _FOR_ASSOCIATIONS, stopped, risen)
    found += [own for own in changed if not _is_one_of_its_runs(own, found)]
    found += reasons.find(pool, courses, _FOR_REASONS)
    start, end = _period(pool)
    why = Why(
        findings=[],
        machines=[span.machine for span in pool.spans],
        start=start,
        end=end,
        **pool.rows[pool.asked].counts,
        per_unit=bool((pool.rows.flags & Flag.PER_UNIT).any()),
        labels=list(pool.labels),
        readings=list(pool.readings),
        reasons=_reason_counts(pool),
        left_out=[*left_out, *pool.unique],
    )
    worded = [own.model_copy(update={"text": why_text.sentence(own, why, zone)}) for own in _ranked(found)]
    notes = why_text.notes(why, len(pool.asked), left_out, pool.unique, pool.judged)
    notes += [why_text.blank(own, why.per_unit) for own in associations.blanks(pool)][:_MOST_POSSIBLE]
    return why.model_copy(update={"findings": worded, "notes": notes})


def holding_most(lines: Sequence[Line]) -> Finding | None:
    """The clearest value of a label that has most of the defects, in less than half of the items."""
    pool, _ = _without_echoes(pooled(lines))
    for own in sorted(associations.find(pool, _FOR_ASSOCIATIONS), key=lambda own: own.pvalue or 0):
        if (
            own.clear
            and own.among == "all"
            and 2 * own.defects > pool.rows.defects.sum()
            and own.inspected < own.other_inspected
        ):
            return own
    return None


def _without_echoes(pool: Pool) -> tuple[Pool, list[str]]:
    labels = {n: own for n, own in pool.labels.items() if not echoes.label_is_echo(n, own, pool.rows)}
    readings = {n: own for n, own in pool.readings.items() if not echoes.reading_is_echo(n, own, pool.rows)}
    left_out = [n for n in pool.labels if n not in labels] + [n for n in pool.readings if n not in readings]
    return replace(pool, labels=labels, readings=readings), left_out


def _is_one_of_its_runs(change: Finding, found: list[Finding]) -> bool:
    """A value that is bad whenever it runs, such as a try shot, did not begin with its worst run."""
    same = (own for own in found if own.clear and (own.name, own.value) == (change.name, change.value))
    return len(change.machines) == 1 and any(own.inspected >= 2 * change.inspected for own in same)


def _ranked(found: list[Finding]) -> list[Finding]:
    """A reason says what went wrong and not where, so it follows the other kinds."""
    found = sorted(found, key=lambda own: (own.kind == "reason", own.pvalue or 0))
    clear = [own for own in found if own.clear][:_MOST_CLEAR]
    said = {(own.name, own.value) for own in clear}
    possible = [own for own in found if not own.clear and (own.name, own.value) not in said]
    changed = {(own.name, own.value) for own in possible if own.kind == "change"}
    possible = [own for own in possible if own.pvalue is not None or (own.name, own.value) not in changed]
    timed = [own for own in possible if own.kind in ("change", "reason")][:_MOST_POSSIBLE]
    # A mould and the part that it makes have the same rows, so one of them will do.
    alike = {
        (own.defects, own.inspected): own for own in reversed(possible) if own.kind in ("label", "reading")
    }
    placed = [own for own in possible if own in alike.values()][:_MOST_POSSIBLE]
    return clear + [own for own in possible if own in timed or own in placed]


def _period(pool: Pool) -> tuple[datetime | None, datetime | None]:
    timed = pool.asked[(pool.rows.flags[pool.asked] & Flag.NO_TIME) == 0]
    if not len(timed):
        return None, None
    return pool.time(timed[pool.rows.at[timed].argmin()]), pool.time(timed[pool.rows.at[timed].argmax()])


def _reason_counts(pool: Pool) -> list[ReasonCount]:
    asked, unnamed = np.zeros(len(pool.rows), bool), pool.rows.defects.copy()
    asked[pool.asked] = True
    totals: dict[str | None, int] = {}
    for name, (rows, counts) in pool.reasons.items():
        totals[name] = int(counts[asked[rows]].sum())
        unnamed[rows] -= counts
    if any(totals.values()):
        totals[None] = int(np.maximum(unnamed[asked], 0).sum())
    commonest = sorted(totals.items(), key=lambda pair: -pair[1])[:_MOST_REASONS]
    return [ReasonCount(reason=name, defects=count) for name, count in commonest if count]
