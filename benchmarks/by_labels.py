"""False stops, delays and cost of a monitor by cavity. Seeded. The peer is the same monitor without `by`.

python benchmarks/by_labels.py

A mould has eight cavities at a standard of 2%. A look follows every item, by the service's own decision
function, and each stop is released at once. A fault begins after 4,000 items.
"""

import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.monitoring import cavities
from tests.plant import Plant

BUDGET, BEFORE_FAULT, TRIALS = 1_000_000, 4000, 40
MONITORS = {"pooled": "", "by": 'by = ["cavity"]', "reasons": 'reasons = ["crack"]'}


def false_stops(budget: int, items: int) -> None:
    defects = cavities.results(np.random.default_rng(budget), items)
    apart, pooled = (cavities.stops(defects, budget, by) for by in (True, False))
    print(
        f"{items:,} items, budget {budget:,}: {len(apart)} of {items // budget} stops; pooled, {len(pooled)}"
    )


def delays(rate: float, enough: int) -> None:
    chance, found, named = np.random.default_rng(1), [], 0
    while len(found) < TRIALS:
        defects = cavities.results(chance, BEFORE_FAULT + enough, rate, BEFORE_FAULT)
        firsts = [first_stop(defects, by) for by in (True, False)]
        if min(items for items, _ in firsts) > BEFORE_FAULT:  # one with a false stop is drawn again
            found.append([items - BEFORE_FAULT for items, _ in firsts])
            named += firsts[0][1] == "0"
    apart, pooled = np.mean(found, axis=0)
    print(
        f"One cavity at {rate:.0%}: {apart:,.0f} items, named in {named} of {TRIALS}; pooled, {pooled:,.0f}"
    )


def first_stop(defects, by_cavity: bool):
    """Longer and longer beginnings are tried, since the stops after the first are not needed."""
    items = BEFORE_FAULT + 1000
    while not (found := cavities.stops(defects[:items], BUDGET, by_cavity)) and items < len(defects):
        items *= 2
    return found[0]


def cost() -> None:
    """CPU time of an evaluation with 400 new items, some of them defective, as the history grows."""
    chance = np.random.default_rng(3)
    with tempfile.TemporaryDirectory() as folder:
        monitors = (f'[[monitors]]\nname = "{n}"\nstandard = "2%"\n{keys}\n' for n, keys in MONITORS.items())
        plant = Plant(Path(folder)).configure('[[sources]]\nlabels = ["cavity"]\n' + "".join(monitors))

        def look(items: int) -> list[float]:
            lines = (
                f"M1,{plant.clock.now + timedelta(seconds=n):%Y-%m-%dT%H:%M:%SZ},{n % 8},{result}\n"
                for n, result in enumerate(np.where(chance.random(items) < 0.015, "NOK,crack", "OK,"))
            )
            text = "machine,time,cavity,result,reason\n" + "".join(lines)
            plant.clock.advance(seconds=items)
            plant.ingest(text)
            times = [time.process_time()]
            for name in MONITORS:
                plant.evaluate(name)
                times.append(time.process_time())
            return list(np.diff(times))

        for stored, more in ((100_000, 100_000), (500_000, 400_000)):
            look(more)
            best = np.min([look(400) for _ in range(3)], axis=0)
            said = (
                f"{n} {s * 1000:.0f} ms (×{s / best[0]:.1f})" for n, s in zip(MONITORS, best, strict=True)
            )
            print(f"After {stored:,} rows: {', '.join(said)}")
        plant.close()


if __name__ == "__main__":
    false_stops(10_000, 2_000_000)
    false_stops(BUDGET, 10_000_000)
    for rate, enough in ((0.3, 20_000), (0.1, 200_000)):
        delays(rate, enough)
    cost()
