"""The exact test beside a vectorised NumPy Monte Carlo of 100,000 draws.

    python benchmarks/exact_test.py [--large]

Each line has sizes from 500 to 2,000, a 2% standard and a p-value near 0.01. Times are the process's CPU
time over all its threads, the best of several runs. The exit status is 1 if a target is missed.
--large adds 1,000 machines and lots of a million items, with their peak memory.
"""

import argparse
import tracemalloc
from functools import partial

import numpy as np
from timing import best_time

from sqc.stats import standard_test

STANDARD = 0.02
DRAWS = 100_000
TARGETS = {20: (20, 0.005), 100: (8, 0.01)}  # machines: least speed-up, widest relative gap


def terms(x, n):
    return np.maximum(x - n * STANDARD, 0) ** 2 / (n * STANDARD * (1 - STANDARD))


def monte_carlo(x, n, draws=DRAWS):
    """The peer. Drawing one machine at a time lets NumPy set up its sampler once, and stays in cache."""
    generator = np.random.default_rng(0)
    totals = np.zeros(draws)
    for size in n:
        totals += terms(np.arange(size + 1), size)[generator.binomial(size, STANDARD, draws)]
    return np.mean(totals >= terms(x, n).sum() * (1 - 1e-12))


def line(machines, sizes, seed):
    """Of 2,000 simulated looks at a line on its standard, the one at the 99th percentile of T."""
    generator = np.random.default_rng(seed)
    n = generator.integers(*sizes, machines, endpoint=True)
    looks = generator.binomial(n, STANDARD, (2000, machines))
    return looks[np.argsort(terms(looks, n).sum(axis=1))[-20]], n


def gap(result):
    low, high = result.pvalue_bounds
    return high / low - 1


def beside_monte_carlo():
    met = True
    print("machines  p-value  bounds apart  exact ms  simulated p  simulation ms  speed-up")
    for machines, (speed_up, widest) in TARGETS.items():
        for seed in range(3):
            x, n = line(machines, (500, 2000), seed)
            ours, result = best_time(partial(standard_test, x, n, STANDARD), 20)
            theirs, simulated = best_time(partial(monte_carlo, x, n), 3)
            good = theirs / ours >= speed_up and gap(result) <= widest
            met &= good
            print(
                f"{machines:8} {result.pvalue:8.5f} {gap(result):13.2%} {ours * 1000:9.1f} {simulated:12.5f}"
                f" {theirs * 1000:14.0f} {theirs / ours:8.0f}x{'' if good else '  target missed'}"
            )
    return met


def large_lines():
    print("\nmachines  sizes up to  p-value  bounds apart  seconds  peak MB")
    for machines, largest in [(1000, 2000), (20, 1_000_000), (100, 1_000_000), (1000, 1_000_000)]:
        test = partial(standard_test, *line(machines, (largest // 4, largest), 0), STANDARD)
        seconds, result = best_time(test, 2)
        tracemalloc.start()
        test()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(
            f"{machines:8} {largest:12,} {result.pvalue:8.5f} {gap(result):13.2%} {seconds:8.3f} {peak:8.0f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--large", action="store_true", help="also time the largest lines")
    large = parser.parse_args().large
    targets_met = beside_monte_carlo()
    if large:
        large_lines()
    raise SystemExit(0 if targets_met else 1)
