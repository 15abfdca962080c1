"""Machines compared pair by pair, within a part. Comparisons advise; they never stop a machine."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtr

from sqc import stats
from sqc.model import Comparison, Difference, Rows, Together, Window

_MOST_MACHINES_IN_FULL = 12
_MOST_PAIRS = 66
_SEQUENCE_FIELDS = ("n", "x", "y", "x_pvalue", "y_pvalue_together", "y_pvalue_apart")
_NO_SEQUENCE: dict[str, Any] = dict.fromkeys((*_SEQUENCE_FIELDS, "lag", "x_pvalue_holm"))


@dataclass
class Findings:
    """What the comparisons found. `better` and `peers` have an entry for each window, by its index."""

    comparisons: list[Comparison] = field(default_factory=list)
    pairs_tested: int = 0
    together: list[Together] = field(default_factory=list)
    better: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))
    peers: Counter[int] = field(default_factory=Counter)


@dataclass(frozen=True)
class _Member:
    """A window's rows of one part."""

    window: int
    machine: str
    rows: Rows
    defects: int
    inspected: int
    in_order: bool  # single items, so X_s and Y_s apply


@dataclass
class _Pair:
    part: str | None
    a: _Member
    b: _Member
    rank: float
    sequence: dict[str, Any]
    worse: _Member | None = None


def compare(windows: Sequence[Window], lag: int, alpha: float, keep_all: bool = False) -> Findings:
    findings = Findings()
    groups = _groups(windows)
    pairs = [pair for part, members in groups.items() for pair in _pairs(part, members, lag, alpha)]
    if ordered := [pair for pair in pairs if pair.sequence]:
        adjusted = stats.holm([pair.sequence["x_pvalue"] for pair in ordered])
        for pair, pvalue in zip(ordered, adjusted.tolist(), strict=True):
            pair.sequence |= {"x_pvalue_holm": pvalue, "lag": lag}
            if pvalue <= alpha:
                pair.worse = pair.a if pair.sequence["x"] > 0 else pair.b
    for pair in pairs:
        if pair.worse is not None:
            findings.better[pair.worse.window].add((pair.b if pair.worse is pair.a else pair.a).machine)
    met: dict[int, set[str]] = defaultdict(set)
    for members in groups.values():
        for member in members:
            met[member.window].update(other.machine for other in members if other is not member)
    findings.peers.update({window: len(names) for window, names in met.items()})
    findings.pairs_tested = len(pairs)
    if not keep_all and len({window.machine for window in windows}) > _MOST_MACHINES_IN_FULL:
        pairs = sorted(pairs, key=lambda pair: pair.rank)[:_MOST_PAIRS]
    findings.comparisons = _comparisons(pairs, alpha)
    for part, members in groups.items():
        if len(in_order := [member for member in members if member.in_order]) > 1:
            findings.together.append(_together(part, in_order, lag, alpha))
    return findings


def _groups(windows: Sequence[Window]) -> dict[str | None, list[_Member]]:
    groups: dict[str | None, list[_Member]] = defaultdict(list)
    for index, window in enumerate(windows):
        for own in window.by_part():
            counts = own.rows.counts
            in_order = len(own.rows.lot_starts()) == counts["inspected"]
            groups[own.part].append(_Member(index, window.machine, own.rows, **counts, in_order=in_order))
    return {
        part: sorted(groups[part], key=lambda member: member.machine)
        for part in sorted(groups, key=lambda part: part or "")
        if len(groups[part]) > 1
    }


def _pairs(part: str | None, members: list[_Member], lag: int, alpha: float) -> list[_Pair]:
    sequences: dict[tuple[int, int], dict[str, Any]] = {}
    if len(in_order := [i for i, member in enumerate(members) if member.in_order]) > 1:
        line = stats.compare_line([members[i].rows.defects for i in in_order], lag)
        columns = [getattr(line, name).tolist() for name in ("a", "b", *_SEQUENCE_FIELDS)]
        for a, b, *values in zip(*columns, strict=True):
            sequences[in_order[a], in_order[b]] = dict(zip(_SEQUENCE_FIELDS, values, strict=True))
    if len(in_order) < len(members):
        counts = [m.defects for m in members], [m.inspected for m in members]
        limits = stats.simultaneous_limits(*counts, confidence=1 - alpha, side="both")
    pairs = []
    for i, j in combinations(range(len(members)), 2):
        a, b = members[i], members[j]
        if found := sequences.get((i, j)):
            rank = min(found["x_pvalue"], found["y_pvalue_together"], found["y_pvalue_apart"])
            pairs.append(_Pair(part, a, b, rank, found))
        else:
            # Lots: one machine is worse where the exact simultaneous intervals do not overlap.
            worse = (
                a if limits.lower[i] > limits.upper[j] else b if limits.lower[j] > limits.upper[i] else None
            )
            pairs.append(_Pair(part, a, b, _rough_pvalue(a, b), {}, worse))
    return pairs


def _rough_pvalue(a: _Member, b: _Member) -> float:
    """An approximate p-value, used only to choose which pairs of lots to keep. It is never shown."""
    pooled = (a.defects + b.defects) / (a.inspected + b.inspected)
    spread = (pooled * (1 - pooled) * (1 / a.inspected + 1 / b.inspected)) ** 0.5
    gap = abs(a.defects / a.inspected - b.defects / b.inspected)
    return float(2 * ndtr(-gap / spread)) if spread else 1.0


def _comparisons(pairs: list[_Pair], alpha: float) -> list[Comparison]:
    if not pairs:
        return []
    sides = [member for pair in pairs for member in (pair.a, pair.b)]
    first = np.arange(0, len(sides), 2)
    gaps = stats.rate_differences(
        [m.defects for m in sides], [m.inspected for m in sides], first, first + 1, confidence=1 - alpha
    )
    return [
        Comparison(
            a=pair.a.machine,
            b=pair.b.machine,
            part=pair.part,
            same_period=_same_period([pair.a, pair.b], pair.sequence.get("n")),
            worse=pair.worse and pair.worse.machine,
            difference=Difference(
                estimate=gaps.estimate[i],
                lower=gaps.lower[i],
                upper=gaps.upper[i],
                method=str(gaps.method[i]),
            ),
            **(_NO_SEQUENCE | pair.sequence),
        )
        for i, pair in enumerate(pairs)
    ]


def _together(part: str | None, members: list[_Member], lag: int, alpha: float) -> Together:
    pvalue = stats.line_rotation_test([member.rows.defects for member in members], lag).pvalue
    same_period = _same_period(members, min(member.inspected for member in members))
    return Together(
        part=part,
        machines=[member.machine for member in members],
        pvalue=pvalue,
        same_period=same_period,
        common_cause=same_period and pvalue <= alpha,
    )


def _same_period(members: list[_Member], last: int | None) -> bool:
    """Whether the compared rows start together and end together, to a quarter of their whole span."""
    starts = [int(member.rows.at[-(last or 0)]) for member in members]
    ends = [int(member.rows.at[-1]) for member in members]
    return 4 * max(max(starts) - min(starts), max(ends) - min(ends)) <= max(ends) - min(starts)
