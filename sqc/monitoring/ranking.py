"""Rates with intervals that allow for wander, ranked only as far as they can be told apart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sqc import stats
from sqc.model import Floats, Ints, Rows
from sqc.model.summary import Change, Estimate
from sqc.monitoring.spread import Spread, basis_of, beside_the_line, measure

_ERROR = 0.05
_MOST_RANKED = 300  # the pairs grow with its square


@dataclass(frozen=True)
class Sample:
    """One machine's or part's counts, of one kind."""

    defects: int
    inspected: int
    spread: Spread

    @property
    def blocks(self) -> stats.BlockSpread:
        """Independent items have no inflation, and nothing about it is estimated."""
        return self.spread.for_items(self.inspected) if self.spread.wanders else stats.BlockSpread(1, 10**6)


def samples(rows: Mapping[Any, Rows], whole: Spread | None = None) -> dict[Any, Sample]:
    """Lots too few to show their spread get that of their peers, or else that of the `whole` production."""
    spreads = beside_the_line([measure(own) for own in rows.values()])
    return {
        name: Sample(**own.counts, spread=spread.beside(whole) if whole else spread)
        for (name, own), spread in zip(rows.items(), spreads, strict=True)
    }


def ranked(now: Mapping[Any, Sample], before: Mapping[Any, Sample], per_unit: bool) -> list[Estimate]:
    """Those that are most surely bad come first: by their lower limits."""
    largest = sorted(now, key=lambda name: -now[name].inspected)[:_MOST_RANKED]
    ranks = dict(zip(largest, _ranks([now[name] for name in largest], per_unit), strict=True))
    both = [name for name in now if name in before]
    changes = dict(zip(both, _changes([(now[n], before[n]) for n in both], per_unit), strict=True))
    found = [
        Estimate(
            name=name,
            per_unit=per_unit,
            **_counts(sample),
            **_limits(sample, per_unit),
            basis=sample.spread.basis,
            **ranks.get(name, {}),
            change=changes.get(name),
        )
        for name, sample in now.items()
    ]
    return sorted(found, key=lambda one: (-one.lower, -one.rate, one.name or ""))


def _counts(sample: Sample) -> dict[str, Any]:
    return {
        "inspected": sample.inspected,
        "defects": sample.defects,
        "rate": sample.defects / sample.inspected,
    }


def _limits(sample: Sample, per_unit: bool) -> dict[str, Any]:
    """Clopper–Pearson's limits, or Garwood's, on the number of independent items that the counts equal."""
    tail = _ERROR / 2
    worth = sample.blocks.items_per_independent(tail) if sample.spread.wanders else 1
    x, n = sample.defects / worth, sample.inspected / worth
    if per_unit:
        lower, upper = special.gammaincinv(x, tail) / n, special.gammainccinv(x + 1, tail) / n
    else:
        lower = special.betaincinv(x, n - x + 1, tail)
        upper = special.betainccinv(x + 1, n - x, tail) if x < n else 1
    return {"lower": float(lower) if x else 0.0, "upper": float(upper)}


def _ranks(own: Sequence[Sample], per_unit: bool) -> list[dict[str, Any]]:
    """The ranks that each may have: after all that are clearly worse, and before all clearly better."""
    first, second = np.triu_indices(len(own), 1)
    worse = better = np.empty(0, np.int64)
    if len(first):
        clear = stats.holm(_pvalues(own, first, second, per_unit)) <= _ERROR
        rates = np.array([sample.defects / sample.inspected for sample in own])
        higher = rates[first] > rates[second]
        worse, better = np.where(higher, first, second)[clear], np.where(higher, second, first)[clear]
    above, below = (np.bincount(side, minlength=len(own)).tolist() for side in (better, worse))
    return [{"rank_from": 1 + a, "rank_to": len(own) - b} for a, b in zip(above, below, strict=True)]


def _changes(pairs: Sequence[tuple[Sample, Sample]], per_unit: bool) -> list[Change]:
    if not pairs:
        return []
    own = [sample for a, b in pairs for sample in _lent(a, b)]
    now = np.arange(0, len(own), 2)
    clear = stats.holm(_pvalues(own, now, now + 1, per_unit)) <= _ERROR
    x, n, *_ = _columns(own)
    plain, welch = (
        stats.rate_differences(x, n, now, now + 1, per_unit=per_unit),
        _welch(own, now, now + 1, per_unit),
    )
    changes = []
    for place, (a, b) in enumerate(zip(own[::2], own[1::2], strict=True)):
        basis = basis_of([a.spread, b.spread])
        found: Any = welch if basis == "blocks" else plain
        ends = {name: float(getattr(found, name)[place]) for name in ("estimate", "lower", "upper")}
        is_clear = bool(clear[place]) and ends["lower"] * ends["upper"] > 0
        changes.append(Change(per_unit=per_unit, **_counts(b), **ends, basis=basis, clear=is_clear))
    return changes


def _lent(a: Sample, b: Sample) -> list[Sample]:
    """A period with too few lots has the spread of the other."""
    return [
        Sample(one.defects, one.inspected, one.spread.beside(other.spread)) for one, other in ((a, b), (b, a))
    ]


def _pvalues(own: Sequence[Sample], first: Ints, second: Ints, per_unit: bool) -> Floats:
    """Two-sided, that a pair shares one rate. Where either wanders, Welch's t must agree.

    Given a pair's defects, one side's share of them is binomial. That keeps its level with few defects,
    where Welch's t does not.
    """
    x, n, inflation, _ = _columns(own)
    a, b, size_a, size_b = (column[side] / inflation[side] for column in (x, n) for side in (first, second))
    if not per_unit:  # count whichever is rarer, the defective items or the good
        mostly_bad = 2 * (a + b) > size_a + size_b
        a, b = np.where(mostly_bad, size_a - a, a), np.where(mostly_bad, size_b - b, b)
    share = size_a / (size_a + size_b)
    at_least_a = np.where(a > 0, special.betainc(a, b + 1, share), 1)
    at_least_b = np.where(b > 0, special.betainc(b, a + 1, 1 - share), 1)
    exact = np.minimum(2 * np.minimum(at_least_a, at_least_b), 1)
    wanders = np.array([sample.spread.wanders for sample in own])
    welch = _welch(own, first, second, per_unit).pvalue
    return np.asarray(np.where(wanders[first] | wanders[second], np.maximum(exact, welch), exact))


def _welch(own: Sequence[Sample], first: Ints, second: Ints, per_unit: bool) -> stats.WelchIntervals:
    pairs = np.column_stack([first, second])
    x, n, inflation, degrees = (column[pairs] for column in _columns(own))
    return stats.welch_intervals(x, n, inflation, degrees, [1, -1], 1 - _ERROR, per_unit=per_unit)


def _columns(own: Sequence[Sample]) -> list[Any]:
    """The defects, the items, the inflation and its degrees of freedom."""
    rows = [(s.defects, s.inspected, s.blocks.inflation, s.blocks.degrees) for s in own]
    return [np.array(column) for column in zip(*rows, strict=True)]
