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
from sqc.monitoring.spread import Spread, WindowSpread, basis_of

WELCH = "welch_blocks"  # the `method` of an interval that allows for wander
_MOST_MACHINES_IN_FULL = 12
_MOST_PAIRS = 66
_GROUP = 12  # the most machines in each of the groups into which a large line is cut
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
    group_size: int | None = None  # the most machines in a group, if any part's were compared in groups


@dataclass(frozen=True)
class _Member:
    """A window's rows of one part."""

    window: int
    machine: str
    rows: Rows
    defects: int
    inspected: int
    in_order: bool  # single items, each good or defective, so X_s and Y_s apply
    spread: Spread | None  # None where items are taken as independent without a look, as in method 1


@dataclass
class _Pair:
    part: str | None
    a: _Member
    b: _Member
    rank: float
    sequence: dict[str, Any]
    worse: _Member | None = None
    welch: tuple[float, float, float] | None = None  # the estimate and its limits, where a rate wanders
    welch_pvalue: float | None = None  # where Welch's t decides `worse`
    welch_pvalue_holm: float | None = None
    over_recent_lots: bool = False


def compare(
    windows: Sequence[Window],
    lag: int,
    alpha: float,
    keep_all: bool = False,
    spreads: Sequence[WindowSpread] | None = None,
    most_in_full: int | None = None,
) -> Findings:
    """With each window's `spreads`, a pair in which either rate wanders is compared in blocks.

    A part's machines, if more than `most_in_full`, are compared within groups of neighbours by name.
    """
    findings = Findings()
    groups = _groups(windows, spreads)
    peers = [(part, some) for part, members in groups.items() for some in _cut(members, most_in_full)]
    findings.group_size = _GROUP if len(peers) > len(groups) else None
    pairs = [pair for part, members in peers for pair in _pairs(part, members, lag, alpha)]
    if ordered := [pair for pair in pairs if pair.sequence]:
        adjusted = stats.holm([pair.sequence["x_pvalue"] for pair in ordered])
        for pair, pvalue in zip(ordered, adjusted.tolist(), strict=True):
            pair.sequence |= {"x_pvalue_holm": pvalue, "lag": lag}
            if pvalue <= alpha:
                pair.worse = pair.a if pair.sequence["x"] > 0 else pair.b
    _decide_by_welch(pairs, alpha)
    for pair in pairs:
        if pair.worse is not None:
            findings.better[pair.worse.window].add((pair.b if pair.worse is pair.a else pair.a).machine)
    met: dict[int, set[str]] = defaultdict(set)
    for _, members in peers:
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


def _groups(
    windows: Sequence[Window], spreads: Sequence[WindowSpread] | None
) -> dict[str | None, list[_Member]]:
    groups: dict[str | None, list[_Member]] = defaultdict(list)
    for index, window in enumerate(windows):
        for own in window.by_part():
            counts = own.rows.counts
            in_order = len(own.rows.lot_starts()) == counts["inspected"] and not own.rows.per_unit
            spread = spreads[index].of_part(own.part) if spreads else None
            groups[own.part].append(
                _Member(index, window.machine, own.rows, **counts, in_order=in_order, spread=spread)
            )
    return {
        part: sorted(groups[part], key=lambda member: member.machine)
        for part in sorted(groups, key=lambda part: part or "")
        if len(groups[part]) > 1
    }


def _cut(members: list[_Member], most_in_full: int | None) -> list[list[_Member]]:
    """Groups of nearly equal size."""
    total = len(members)
    groups = 1 if most_in_full is None or total <= most_in_full else -(-total // _GROUP)
    return [members[total * n // groups : total * (n + 1) // groups] for n in range(groups)]


def _pairs(part: str | None, members: list[_Member], lag: int, alpha: float) -> list[_Pair]:
    sequences: dict[tuple[int, int], dict[str, Any]] = {}
    law = stats.law(members[0].rows.per_unit)
    if len(in_order := [i for i, member in enumerate(members) if member.in_order]) > 1:
        line = stats.compare_line([members[i].rows.defects for i in in_order], lag)
        columns = [getattr(line, name).tolist() for name in ("a", "b", *_SEQUENCE_FIELDS)]
        for a, b, *values in zip(*columns, strict=True):
            sequences[in_order[a], in_order[b]] = dict(zip(_SEQUENCE_FIELDS, values, strict=True))
    if len(in_order) < len(members):
        counts = [m.defects for m in members], [m.inspected for m in members]
        limits = stats.simultaneous_limits(*counts, confidence=1 - alpha, side="both", per_unit=law.per_unit)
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
            pairs.append(_Pair(part, a, b, _rough_pvalue(a, b, law), {}, worse))
    wandering = {member.window for member in members if member.spread and member.spread.wanders}
    if in_blocks := [pair for pair in pairs if pair.a.window in wandering or pair.b.window in wandering]:
        _swap_blocks([pair for pair in in_blocks if pair.sequence], members, lag)
        _widen(in_blocks, alpha)
    return pairs


def _swap_blocks(pairs: list[_Pair], members: list[_Member], lag: int) -> None:
    """Test X_s again with whole blocks swapped."""
    if not pairs:
        return
    in_order = [member for member in members if member.in_order]
    place = {member.window: index for index, member in enumerate(in_order)}
    sides = [place[pair.a.window] for pair in pairs], [place[pair.b.window] for pair in pairs]
    pvalues = stats.block_swap_test([member.rows.defects for member in in_order], *sides, lag)
    for pair, pvalue in zip(pairs, pvalues.tolist(), strict=True):
        found = pair.sequence
        found["x_pvalue"] = pvalue
        pair.rank = min(pvalue, found["y_pvalue_together"], found["y_pvalue_apart"])


def _widen(pairs: list[_Pair], alpha: float) -> None:
    """Give each pair Welch's interval, and its p-value where that is to decide which machine is worse."""
    found = _welch(pairs, alpha, recent=False)
    columns = (column.tolist() for column in (found.estimate, found.lower, found.upper, found.pvalue))
    for pair, estimate, lower, upper, pvalue in zip(pairs, *columns, strict=True):
        pair.welch, higher = (estimate, lower, upper), (pair.a if estimate > 0 else pair.b).spread
        # A fault fills only a block or two, so swapping blocks could never find it, however grave it is.
        if not pair.sequence or (higher and higher.has_fault):
            pair.welch_pvalue = pvalue
            pair.rank = min(pair.rank, pvalue) if pair.sequence else pvalue
    # A lot or two that wander cannot show even a large lasting difference, so the recent lots are tested too.
    if short := [pair for pair in pairs if any(m.spread and m.spread.recent for m in (pair.a, pair.b))]:
        found = _welch(short, alpha, recent=True)
        for pair, estimate, pvalue in zip(short, found.estimate.tolist(), found.pvalue.tolist(), strict=True):
            assert pair.welch and pair.welch_pvalue is not None
            pair.over_recent_lots = estimate * pair.welch[0] > 0 and pvalue < pair.welch_pvalue
            pair.rank = pair.welch_pvalue = min(
                2 * (pvalue if pair.over_recent_lots else pair.welch_pvalue), 1
            )


def _welch(pairs: list[_Pair], alpha: float, recent: bool) -> stats.WelchIntervals:
    # A machine's figures are worked out once for all its pairs, unless it borrows a peer's spread.
    places: dict[tuple[int, int | None], int] = {}
    figures: list[tuple[int, int, float, int]] = []
    sides = []
    for pair in pairs:
        for own, other in (pair.a, pair.b), (pair.b, pair.a):
            assert own.spread and other.spread
            key = own.window, other.window if own.spread.in_doubt else None
            if key not in places:
                counts = own.spread.recent if recent and own.spread.recent else (own.defects, own.inspected)
                places[key] = len(figures)
                figures.append((*counts, *own.spread.beside(other.spread).for_counts(*counts)))
            sides.append(places[key])
    defects, inspected, inflation, degrees = np.array(figures)[sides].T.reshape(4, -1, 2)
    return stats.welch_intervals(
        defects, inspected, inflation, degrees, [1, -1], 1 - alpha, per_unit=pairs[0].a.rows.per_unit
    )


def _decide_by_welch(pairs: list[_Pair], alpha: float) -> None:
    if all(pair.welch_pvalue is None for pair in pairs):
        return
    # The other pairs stay in Holm's family, with a p-value of 1 where they have none.
    family = [p.sequence.get("x_pvalue", 1.0) if p.welch_pvalue is None else p.welch_pvalue for p in pairs]
    for pair, pvalue in zip(pairs, stats.holm(family).tolist(), strict=True):
        if pair.welch and pair.welch_pvalue is not None:
            pair.welch_pvalue_holm = pvalue
            pair.worse = None if pvalue > alpha else pair.a if pair.welch[0] > 0 else pair.b


def _rough_pvalue(a: _Member, b: _Member, law: stats.Law) -> float:
    """An approximate p-value, used only to choose which pairs of lots to keep. It is never shown."""
    pooled = (a.defects + b.defects) / (a.inspected + b.inspected)
    spread = (float(law.variance(pooled)) * (1 / a.inspected + 1 / b.inspected)) ** 0.5
    gap = abs(a.defects / a.inspected - b.defects / b.inspected)
    return float(2 * ndtr(-gap / spread)) if spread else 1.0


def _comparisons(pairs: list[_Pair], alpha: float) -> list[Comparison]:
    if not pairs:
        return []
    sides = [member for pair in pairs for member in (pair.a, pair.b)]
    first, per_unit = np.arange(0, len(sides), 2), sides[0].rows.per_unit
    gaps = stats.rate_differences(
        [m.defects for m in sides],
        [m.inspected for m in sides],
        first,
        first + 1,
        1 - alpha,
        per_unit=per_unit,
    )
    return [
        Comparison(
            per_unit=per_unit,
            a=pair.a.machine,
            b=pair.b.machine,
            part=pair.part,
            same_period=_same_period([pair.a, pair.b], pair.sequence.get("n")),
            worse=pair.worse and pair.worse.machine,
            basis=basis_of([pair.a.spread, pair.b.spread]) if pair.a.spread and pair.b.spread else None,
            welch_pvalue_holm=pair.welch_pvalue_holm,
            over_recent_lots=pair.over_recent_lots,
            difference=Difference(
                estimate=pair.welch[0], lower=pair.welch[1], upper=pair.welch[2], method=WELCH
            )
            if pair.welch
            else Difference(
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
