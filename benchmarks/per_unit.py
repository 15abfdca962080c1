"""False stops and delays of a monitor with a standard per unit, before and after tuning. Seeded.

python benchmarks/per_unit.py

Stops are counted in budgets, so 1 or less keeps the promise. Each stop is released at once. Tuning is that of
`sqc tune`, on one simulated history, and its settings are then run on fresh rows.
"""

import numpy as np
from scipy import signal

from sqc import stats
from sqc.model import Flag, Rows, Window
from sqc.monitoring.tuning import tuner
from sqc.settings import Monitor
from sqc.stats import sensitivity

BUDGETS, TRIALS, FRESH_BUDGETS = 200, 5, 40


def clusters(rng: np.random.Generator, rows: int) -> np.ndarray:
    """Single units at 0.16 defects each, which come in geometric clusters with a mean of 4."""
    found = rng.poisson(0.04, rows)
    return found + rng.negative_binomial(np.maximum(found, 1), 0.25) * (found > 0)


def wander(rng: np.random.Generator, rows: int) -> np.ndarray:
    """Lots of 100 at a log-normal rate with a mean of 16 per unit, σ 0.3 and AR(1) 0.6."""
    level = signal.lfilter([0.8], [1, -0.6], rng.normal(size=rows))
    return rng.poisson(1600 * np.exp(0.3 * level - 0.3**2 / 2))


def at_the_threshold(threshold: float, size: int) -> None:
    budget = 2000 * size
    rows = BUDGETS * budget // size
    defects = np.random.default_rng(0).poisson(threshold * size, rows)
    rule = stats.sequential_rule(threshold, budget, per_unit=True)
    stops = len(rule.stops(defects, np.full(rows, size))) / BUDGETS
    delays = (sensitivity.mean_delay(rule, rise * threshold, np.array([size])) for rise in (1.5, 2, 5))
    caught = ", ".join(f"{units:,.0f}" for units in delays)
    print(f"  {threshold} per unit, rows of {size}, budget {budget:,}: {stops:.3f}; ×1.5, ×2, ×5: {caught}")


def tuned(line, threshold: float, size: int, budget: int, history: int) -> None:
    monitor = Monitor(name="line", standard=f"{threshold} per unit", false_stop_every=budget)
    found = []
    for rng in map(np.random.default_rng, range(TRIALS)):
        order, same = np.arange(history), np.ones(history, np.int64)
        past = Rows(order, order * 10**6, size * same, line(rng, history), Flag.PER_UNIT * same, 0 * same)
        settings = tuner.tune(monitor, [Window("M", None, past)], with_options=False).settings
        fresh = line(rng, FRESH_BUDGETS * budget // size)
        rules = (
            stats.sequential_rule(threshold, budget, *keys, per_unit=True)
            for keys in ((), (settings.allowance, settings.ceiling))
        )
        stops = [len(rule.stops(fresh, np.full(len(fresh), size))) / FRESH_BUDGETS for rule in rules]
        found.append((*stops, settings.allowance))
    before, after, allowance = np.array(found).T
    print(
        f"  {line.__name__}: {before.mean():.0f} untuned; allowance {allowance.min():,.0f} to "
        f"{allowance.max():,.0f}; {after.mean():.2f} ({after.min():.2f} to {after.max():.2f}) tuned"
    )


if __name__ == "__main__":
    print("Poisson counts at the threshold: stops in budgets, and the units to catch a rise")
    for case in (0.2, 1), (20, 1), (0.2, 100), (20, 100):
        at_the_threshold(*case)
    print("Clustered counts: stops in budgets")
    tuned(clusters, 0.2, 1, 10_000, 40_000)
    tuned(wander, 20, 100, 30_000, 1200)
