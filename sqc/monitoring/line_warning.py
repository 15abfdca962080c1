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
    # One defect disproves a standard of 0, however the defects cluster.
    wandering = {m.key: own for m, own in zip(judged, spreads, strict=True) if own.wanders and m.standard > 0}
    if not wandering:
        basis = basis_of([own for own in spreads if not own.wanders])
        return test.model_copy(
            update={"basis": basis, "warning_pvalue": test.pvalue, "wandering": [], "over_recent_lots": False}
        )

    def tested(recent: bool) -> float:
        counts = [_independent_counts(m, wandering.get(m.key), alpha, recent) for m in judged]
        defects, inspected = zip(*counts, strict=True)
        return stats.standard_test(
            defects, inspected, [m.standard for m in judged], per_unit=judged[0].per_unit
        ).pvalue

    pvalue, over_recent_lots = tested(recent=False), False
    if any(own.recent for own in wandering.values()):
        # A lot or two that wander cannot show even a large lasting rise, so the recent lots are tested too.
        lasting = tested(recent=True)
        pvalue, over_recent_lots = min(2 * min(pvalue, lasting), 1.0), lasting < pvalue
    return test.model_copy(
        update={
            "basis": "blocks",
            "warning_pvalue": max(pvalue, test.pvalue),  # the windows themselves must be above the standard
            "wandering": [key.name for key in wandering],
            "over_recent_lots": over_recent_lots,
        }
    )


def _independent_counts(
    machine: MachineResult, spread: Spread | None, alpha: float, recent: bool
) -> tuple[int, int]:
    """The defects and items of the independent run that tells as much as the machine's rows."""
    if spread is None:
        return machine.defects, machine.inspected
    defects, inspected = spread.recent if recent and spread.recent else (machine.defects, machine.inspected)
    items = max(round(inspected / spread.for_items(inspected).items_per_independent(alpha)), 1)
    return round(items * defects / inspected), items
