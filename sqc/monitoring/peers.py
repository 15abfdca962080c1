"""The rates of the machines that a decision compared, each with its interval."""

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
        _bar(key, [r for r in results if not r.labels] or results, own is not None and key == own.pooled)
        for key, results in machines.items()
        if any(result.peers for result in results)
    ]
    return sorted(found, key=lambda bar: (-bar.rate, -bar.inspected))


def _bar(key: StreamKey, results: list[MachineResult], own: bool) -> RateBar:
    defects, inspected = sum(r.defects for r in results), sum(r.inspected for r in results)
    law = stats.law(per_unit := results[0].per_unit)
    limits = (limit(defects, inspected, _EACH_SIDE) for limit in (law.lower_limit, law.upper_limit))
    rate, lower, upper = (of_kind(float(value), per_unit) for value in (defects / inspected, *limits))
    return RateBar(key.name, defects, inspected, rate, lower, upper, max(r.worse_than for r in results), own)
