"""False stops and delays of a machine that makes many parts in short runs. Seeded.

python benchmarks/mixed_parts.py

The machine picks among 100 parts with thresholds of 0.5, 1, 2 and 5%, for runs of 20 items or lots of 10 to
30. A look follows every row, by the service's own decision function, and each stop is released at once. A
fault begins after 5,000 items at the thresholds. The peer is the same rule on each part alone.
"""

import sys
from pathlib import Path

import numpy as np

from sqc import stats

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.monitoring import many_parts

BUDGET, BEFORE_FAULT, TRIALS = 1_000_000, 5000, 40
FAULTS = {"25%": (lambda thresholds: 0.25, 600), "3 times": (lambda thresholds: 3 * thresholds, 3000)}


def false_stops(lots: bool, budget: int, items: int) -> None:
    rows = many_parts.production(np.random.default_rng(budget), items, lots)
    stops = many_parts.stops(many_parts.monitor(budget), rows)
    whole, allowed = sum(stop.part is None for stop in stops), rows.inspected.sum() / budget
    print(f"  {items:,} items, budget {budget:,}: {len(stops)} of {allowed:.0f} stops, {whole} of the whole")


def parts_alone(rows) -> int:
    """The items made when the first part stops."""
    made, ends = np.cumsum(rows.inspected), []
    for part in many_parts.NAMES:
        own = np.flatnonzero(rows.part == part)
        rule = stats.sequential_rule(many_parts.THRESHOLDS[part], BUDGET)
        if (scan := rule.scan(rows.defects[own], rows.inspected[own])).signal:
            ends.append(made[own[scan.stretch.end]])
    return min(ends)


def delays(lots: bool, name: str) -> None:
    (fault, enough), chance, found = FAULTS[name], np.random.default_rng(1), []
    while len(found) < TRIALS:
        rows = many_parts.production(
            chance, 60_000, lots, lambda rates, made: np.where(made < BEFORE_FAULT, rates, fault(rates))
        )
        made = np.cumsum(rows.inspected)
        ends = []
        for stop in many_parts.stops(many_parts.monitor(BUDGET), rows[made <= BEFORE_FAULT + enough]):
            own = rows.inspected * (stop.part is None or rows.part == int(stop.part[1:]))
            ends.append(made[np.searchsorted(np.cumsum(own), stop.item)])
        if min(ends) > BEFORE_FAULT:  # a trial with a false stop before the fault is drawn again
            found.append((min(ends) - BEFORE_FAULT, parts_alone(rows) - BEFORE_FAULT))
    together, alone = np.mean(found, axis=0)
    print(f"  at {name}: stopped after {together:,.0f} items; by the parts alone, {alone:,.0f}", flush=True)


if __name__ == "__main__":
    for lots in (False, True):
        print("Lots" if lots else "Items")
        false_stops(lots, 10_000, 2_000_000)
        false_stops(lots, BUDGET, 10_000_000)
        for name in FAULTS:
            delays(lots, name)
