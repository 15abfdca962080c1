"""The values of labels, and the ranges of readings, that hold more defects than their neighbours."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from sqc.model import Bools, Ints
from sqc.model.details import Floats
from sqc.model.findings import Among, Finding, Group
from sqc.service.analysis.why.pool import Pool, Span
from sqc.stats import association, rises
from sqc.stats.association import Blocks, Scores

Side = Literal["below", "above"]
_TAILS = np.array([0.003, 0.01, 0.03, 0.1, 0.3])
_POSSIBLE, _PLAIN = math.log(0.02), math.log(1e-4)
_MOST_VALUES = 5  # findings of one label
_AS_GOOD = 2.0  # cuts whose gains differ by less divide equally well
_FAR_HIGHER = 25.0  # a squared z
_MOST_GROUPS = 10
_SLOW = 3  # rows for each run of a value, at which whole runs are compared too


@dataclass(frozen=True)
class _Rows:
    """Some rows of the pool, and where the machines, and a stop's held rows, begin among them."""

    pool: Pool
    which: Ints
    among: Among
    machine: str | None = None  # whose rise they are

    @cached_property
    def counts(self) -> tuple[Ints, Ints]:
        return self.pool.rows.defects[self.which], self.pool.rows.inspected[self.which]

    @cached_property
    def edges(self) -> Ints:
        places = [place for span in self.pool.spans for place in (span.start, span.first, span.end)]
        return np.unique(np.searchsorted(self.which, places))

    @cached_property
    def block(self) -> Ints:
        return association.cut_blocks(self.counts[0], self.edges)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.block, *self.counts)

    def excess_strengths(self, codes: Ints) -> Floats:
        return association.excess_strengths(codes, self.pool.machine[self.which], self.block, *self.counts)

    def where(self, kept: Bools) -> "_Rows":
        return self if kept.all() else _Rows(self.pool, self.which[kept], self.among, self.machine)


class _Tried(NamedTuple):
    """Candidates of one label, or of one side of a reading, which has a limit for each."""

    rows: _Rows
    name: str
    scores: Scores
    side: Side | None = None
    limits: Floats | None = None


def find(pool: Pool, alpha: float, with_earlier: bool = False, risen: Sequence[Span] = ()) -> list[Finding]:
    """Test the rows asked about, those together with the rows before them, and each of `risen` alone.

    A cavity that was bad for an hour would be lost in a month of rows.
    """
    scopes = [_Rows(pool, pool.asked, "all")]
    if with_earlier and len(pool.asked) < len(pool.rows):
        scopes.append(_Rows(pool, np.arange(len(pool.rows)), "with_earlier"))
    scopes += [_Rows(pool, np.arange(span.first, span.end), "rise", span.machine) for span in risen]
    tried = [own for rows in scopes for name in pool.labels for own in _of_label(rows, name)]
    tried += [own for rows in scopes for name in pool.readings for own in _of_reading(rows, name)]
    limit = association.holm_limit(np.hstack([[], *(own.scores.log_p for own in tried)]), alpha)
    leads = [
        (float(own.scores.log_p[place]), int(own.scores.candidates[place]), own)
        for own in tried
        for place in np.argsort(own.scores.log_p)[:_MOST_VALUES]
        if own.scores.log_p[place] <= max(limit, _POSSIBLE)
    ]
    leads.sort(key=lambda lead: (lead[0] > limit, lead[2].rows.among != "all", lead[0]))
    found: dict[tuple[str, Side | int], Finding] = {}
    for log_p, candidate, own in leads:
        if (key := (own.name, own.side or candidate)) not in found:
            verdict = {"name": own.name, "clear": log_p <= limit, "pvalue": math.exp(log_p)}
            if own.side:
                finding = _reading_finding(own, candidate, verdict)
            else:
                finding = _label_finding(own.rows, candidate, verdict)
            if finding:
                found[key] = finding
    for name in pool.labels:
        for code, finding in _in_stretches(scopes[0], name):
            found.setdefault((name, code), finding)
    for own in tried:
        if own.side and (own.name, own.side) not in found and (finding := _in_excursions(own)):
            found[own.name, own.side] = finding
    return list(found.values())


def blanks(pool: Pool) -> Iterator[Finding]:
    """The labels and readings whose blank rows hold more defects than their neighbours."""
    rows = _Rows(pool, pool.asked, "all")
    lacking = {name: label.codes[rows.which] < 0 for name, label in pool.labels.items()}
    lacking |= {n: np.isnan(own[rows.which]) for n, own in pool.readings.items() if n not in pool.judged}
    for name, blank in lacking.items():
        log_p = rows.blocks.of_values(blank - 1).log_p.min(initial=0) if blank.any() else 0
        if log_p <= _PLAIN and (counts := _contrast(rows, blank, blank)):
            yield Finding(kind="label", name=name, value="", clear=False, pvalue=math.exp(log_p), **counts)


def _in_excursions(tried: _Tried) -> Finding | None:
    """The tail of a drifting reading with a far higher rate. It is not clear, as for a slow label."""
    assert tried.limits is not None
    if (rows := tried.rows).among != "all":
        return None
    strengths = np.zeros(len(tried.limits))
    values = rows.pool.readings[tried.name][rows.which]
    for band, limit in enumerate(tried.limits):
        inside = values <= limit if tried.side == "below" else values >= limit
        if 0 < np.count_nonzero(np.diff(inside)) * _SLOW <= inside.sum() <= len(values) / 2:
            strengths[band] = rows.excess_strengths(inside - 1)[0]
    if strengths.max(initial=0) < _FAR_HIGHER:
        return None
    verdict = {"name": tried.name, "clear": False, "pvalue": None}
    return _reading_finding(tried, int(strengths.argmax()), verdict)


def _in_stretches(rows: _Rows, name: str) -> Iterator[tuple[int, Finding]]:
    """Values of a slow label with a far higher rate. None is clear, since a bad spell would look the same."""
    codes = rows.pool.labels[name].codes[rows.which]
    if not 0 < np.count_nonzero(np.diff(codes)) * _SLOW <= len(codes):
        return
    strengths = rows.excess_strengths(codes)
    for code in np.argsort(-strengths)[:_MOST_VALUES].tolist():
        if strengths[code] >= _FAR_HIGHER:
            verdict = {"name": name, "clear": False, "pvalue": None}
            if finding := _label_finding(rows, code, verdict):
                yield code, finding


def _of_label(rows: _Rows, name: str) -> Iterator[_Tried]:
    codes = rows.pool.labels[name].codes[rows.which]
    yield _Tried(rows, name, rows.blocks.of_values(codes))
    # Few blocks see two shifts. So each run of a slow label is also taken as one row, beside the next runs.
    # Lots make few blocks too, and a lot with defects of its own needs few neighbours.
    begins = np.diff(codes, prepend=-2) != 0
    begins[rows.edges[:-1]] = True
    starts = np.flatnonzero(begins)
    if len(starts) * _SLOW <= len(codes) or 0 < len(codes) < rows.counts[0].sum():
        defects, inspected = (np.add.reduceat(own, starts) for own in rows.counts)
        each = int(np.clip(len(np.unique(codes[starts])), 2, association.FEWEST_ROWS))
        block = association.cut_blocks(defects, np.searchsorted(starts, rows.edges), each)
        yield _Tried(rows, name, Blocks(block, defects, inspected).of_values(codes[starts]))


def _of_reading(rows: _Rows, name: str) -> Iterator[_Tried]:
    values = rows.pool.readings[name][rows.which]
    known = np.isfinite(values)
    rows, values = rows.where(known), values[known]
    if len(values) < association.FEWEST_ROWS:
        return
    rising, depths = np.sort(values), (_TAILS * len(values)).astype(int)
    # A limit is the last value within its tail, and all rows with one value stay on one side of it.
    lows, highs = rising[depths], rising[-1 - depths]
    lows, highs = np.unique(lows[lows < rising[-1]]), np.unique(highs[highs > rising[0]])
    ends = np.union1d(lows, rising[np.searchsorted(rising, highs) - 1])
    starts = np.concatenate([rising[:1], rising[np.searchsorted(rising, ends, "right")]])
    below, above = rows.blocks.of_tails(np.searchsorted(ends, values), len(ends) + 1)
    sides: tuple[Side, Side] = "below", "above"
    for own, scores, limits, wanted in zip(sides, (below, above), (ends, starts), (lows, highs), strict=True):
        kept = np.isin(limits[scores.candidates], wanted)
        yield _Tried(rows, name, Scores(scores.candidates[kept], scores.log_p[kept]), own, limits)


def _contrast(rows: _Rows, inside: Bools, compared: Bools) -> dict[str, Any] | None:
    """The counts to show, unless they do not show the higher rate that the blocks did."""
    machine, (defects, inspected) = rows.pool.machine[rows.which], rows.counts
    own = int(defects[inside].sum()), int(inspected[inside].sum())
    for among, marks in ((rows.among, compared), ("own_machines", inside)):
        others = (np.bincount(machine, marks) > 0)[machine] & ~inside
        rest = int(defects[others].sum()), int(inspected[others].sum())
        if own[0] * rest[1] > rest[0] * own[1]:
            names = ("defects", "inspected", "other_defects", "other_inspected", "among")
            rise = {"machine": rows.machine, "since": rows.pool.time(rows.which[0])} if rows.machine else {}
            return dict(zip(names, (*own, *rest, among), strict=True)) | rise
    return None


def _label_finding(rows: _Rows, code: int, verdict: dict[str, Any]) -> Finding | None:
    label = rows.pool.labels[verdict["name"]]
    codes = label.codes[rows.which]
    if (counts := _contrast(rows, codes == code, codes >= 0)) is None:
        return None
    x, n = (np.bincount(codes + 1, own)[1:].astype(np.int64) for own in rows.counts)
    largest = [own for own in np.argsort(-n, kind="stable")[:_MOST_GROUPS].tolist() if n[own] and own != code]
    groups = [
        Group(name=label.values[own], defects=int(x[own]), inspected=int(n[own]), marked=own == code)
        for own in sorted([code, *largest[: _MOST_GROUPS - 1]], key=lambda own: -x[own] / n[own])
    ]
    left = [
        counts[k] + counts[f"other_{k}"] - sum(getattr(g, k) for g in groups)
        for k in ("defects", "inspected")
    ]
    if left[1] > 0 and counts["among"] != "own_machines":
        groups.append(Group(name="(other or blank)", defects=left[0], inspected=left[1]))
    return Finding(kind="label", value=label.values[code], groups=groups, **counts, **verdict)


def _reading_finding(tried: _Tried, band: int, verdict: dict[str, Any]) -> Finding | None:
    assert tried.limits is not None
    sign = 1 if tried.side == "below" else -1
    values = sign * tried.rows.pool.readings[tried.name][tried.rows.which]  # the tail is then the low one
    limit = sign * tried.limits[band]
    order = np.argsort(values)
    rising, series = values[order], rises.Series(*(own[order] for own in tried.rows.counts))
    depth = int(np.searchsorted(rising, limit, "right"))
    if verdict["clear"] or verdict["pvalue"] is None:  # the tails are coarse, so show the best cut
        places = np.flatnonzero(rising[1:] > rising[:-1]) + 1
        places = places[(places >= depth // 4) & (places <= depth * 4)]
        gains = series.falling(0, places)
        places = places[gains >= gains.max() - _AS_GOOD]
        depth = int(places[(rising[places] / 2 - rising[places - 1] / 2).argmax()])  # the widest gap
    cut = _roundest(float(rising[depth - 1]), float(rising[depth]))
    if (counts := _contrast(tried.rows, values < cut, np.ones(len(values), bool))) is None:
        return None
    cut = sign * cut + 0.0
    value = f"{tried.side} {cut:.15g}"
    groups = [Group(name=value, defects=counts["defects"], inspected=counts["inspected"], marked=True)]
    quarters = np.linspace(depth, len(rising), 5).astype(int)[1:]
    for end in np.unique(np.searchsorted(rising, rising[quarters - 1], "right")).tolist():
        ends = sorted({sign * rising[depth] + 0.0, sign * rising[end - 1] + 0.0})
        x, n = series.counts(depth, end)
        groups.append(Group(name=" to ".join(f"{own:.6g}" for own in ends), defects=x, inspected=n))
        depth = end
    return Finding(
        kind="reading", value=value, side=tried.side, cut=cut, groups=groups[::sign], **counts, **verdict
    )


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits that is above `low`, and not above `high`.

    >>> _roundest(287.3, 312.9), _roundest(7.981, 7.984), _roundest(-1, 0)
    (300.0, 7.982, 0.0)
    """
    if low < 0 <= high:
        return 0.0
    tried = (float(f"{own:.{digits}g}") for digits in range(1, 16) for own in (low / 2 + high / 2, high))
    return next((own for own in tried if low < own <= high), high)
