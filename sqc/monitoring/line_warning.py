"""The test behind the line-wide warning, allowing for machines whose rate wanders."""

from collections.abc import Sequence

from sqc import stats
from sqc.model import LineTest, MachineResult
from sqc.monitoring.spread import Spread, basis_of, beside_the_line


def allowing_for_spread(
    test: LineTest, machines: Sequence[MachineResult], spreads: Sequence[Spread], alpha: float
) -> LineTest:
    """The exact test again, with each wandering machine's counts cut to the independent items they equal."""
    spreads = beside_the_line([spread for m, spread in zip(machines, spreads, strict=True) if m.inspected])
    judged = [machine for machine in machines if machine.inspected]
    counts, wandering = [], []
    for machine, spread in zip(judged, spreads, strict=True):
        # One defect disproves a standard of 0, however the defects cluster.
        if spread.wanders and machine.standard > 0:
            wandering.append(machine.key.name)
            worth = spread.for_items(machine.inspected).items_per_independent(alpha)
            items = max(round(machine.inspected / worth), 1)
            counts.append((round(items * machine.defects / machine.inspected), items))
        else:
            counts.append((machine.defects, machine.inspected))
    pvalue = test.pvalue
    if wandering:
        defects, inspected = zip(*counts, strict=True)
        # Rounding the counts must never raise a warning that the exact test does not.
        pvalue = max(stats.standard_test(defects, inspected, [m.standard for m in judged]).pvalue, pvalue)
    basis = "blocks" if wandering else basis_of([spread for spread in spreads if not spread.wanders])
    return test.model_copy(update={"basis": basis, "warning_pvalue": pvalue, "wandering": wandering})
