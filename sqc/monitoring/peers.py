"""The rates of the machines that a decision compared, each with its interval."""

from collections.abc import Iterable

from sqc import stats
from sqc.model import Decision, MachineResult, StreamKey
from sqc.model.peers import RateBar
from sqc.model.rates import of_kind

_EACH_SIDE = 0.025


def bars(decision: Decision, own: StreamKey | None = None) -> list[RateBar]:
    """The highest rate first. With `own`, only that stream and the others on its part."""
    machines: dict[StreamKey, list[MachineResult]] = {}
    for result in decision.machines:
        key = result.key.pooled
        if result.inspected and (own is None or key == own.pooled.renamed(key.machine)):
            machines.setdefault(key, []).append(result)
    found = [
        _bar(decision, key, [r for r in results if not r.labels] or results, own)
        for key, results in machines.items()
        if any(result.peers or result.labels for result in results)
    ]
    return ranked(found)


def ranked(found: Iterable[RateBar]) -> list[RateBar]:
    return sorted(found, key=lambda bar: (-bar.rate, -bar.inspected))


def bar(name: str, defects: int, inspected: int, per_unit: bool, worse: int, own: bool = False) -> RateBar:
    law = stats.law(per_unit)
    limits = law.lower_limit(defects, inspected, _EACH_SIDE), law.upper_limit(defects, inspected, _EACH_SIDE)
    rate, lower, upper = (of_kind(float(value), per_unit) for value in (defects / inspected, *limits))
    return RateBar(name, defects, inspected, rate, lower, upper, worse, own)


def worse_than(decision: Decision, result: MachineResult) -> int:
    """How many peers were found better. A stream with labels is compared as a part of its whole machine."""
    pairs = (p for p in decision.comparisons if p.worse == result.machine and p.concerns(result.key))
    return max(result.worse_than, len({frozenset((pair.a, pair.b)) for pair in pairs}))


def _bar(decision: Decision, key: StreamKey, results: list[MachineResult], own: StreamKey | None) -> RateBar:
    defects, inspected = sum(r.defects for r in results), sum(r.inspected for r in results)
    worse = max(worse_than(decision, result) for result in results)
    is_own = own is not None and key == own.pooled
    return bar(key.name, defects, inspected, results[0].per_unit, worse, is_own)
