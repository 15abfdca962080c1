"""Simulated lines whose items are not independent."""

import numpy as np

LOT = 5000


def wandering_lots(rng, lots, mean=0.025):
    """Defects in lots of 5,000, at a log-normal rate with σ = 0.5 and a lot-to-lot correlation of 0.6."""
    level = rng.normal(size=lots)
    for lot in range(1, lots):
        level[lot] = 0.6 * level[lot - 1] + 0.8 * level[lot]
    return rng.binomial(LOT, mean * np.exp(0.5 * level - 0.125))


def clustered_items(rng, items, mean=0.015):
    """Results whose defects come in runs of a geometric length with mean 4."""
    results = np.zeros(items, np.int64)
    for start in np.flatnonzero(rng.random(items) < mean / 4):
        results[start : start + rng.geometric(0.25)] = 1
    return results


def independent_items(rng, items, mean=0.015):
    return (rng.random(items) < mean).astype(np.int64)
