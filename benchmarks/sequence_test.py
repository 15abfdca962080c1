"""The order-aware comparisons at full size, beside a direct NumPy computation where one can finish.

    python benchmarks/sequence_test.py

Defects come at 2%. Times are the process's CPU time over all its threads, the best of three runs.
"""

from functools import partial
from itertools import combinations

import numpy as np
from timing import best_time

from sqc.stats import compare_line, line_rotation_test, rate_differences, sequence_test

GENERATOR = np.random.default_rng(0)


def results(n):
    return (GENERATOR.random(n) < 0.02).astype(np.uint8)


def direct_rotations(x, y, lag):
    """The peer: Y_s as one dot product for each shift. It leaves out the swap test."""
    window = np.ones(2 * lag + 1)
    cost = np.convolve(1 - 2.0 * x, window, "same")
    sums = np.lib.stride_tricks.sliding_window_view(np.tile(y.astype(float), 2), len(y))[:-1] @ cost
    return np.mean(sums <= sums[0])


def long_pairs():
    x, y = results(1_000_000), results(1_000_000)
    print(
        "two sequences of a million items\n      lag  seconds  swap p-value  exact  line-wide test, seconds"
    )
    for lag in (0, 5, 100, 1000, 10_000, 100_000, 500_000, 999_999):
        seconds, result = best_time(partial(sequence_test, x, y, lag))
        line_wide, _ = best_time(partial(line_rotation_test, [x, y], lag), 1)
        print(
            f"{lag:9,} {seconds:8.2f} {result.x_pvalue:13.5f} {result.x_pvalue_exact!s:>6} {line_wide:8.2f}"
        )


def whole_lines():
    print("\n100 machines at lag 5\n   items  all pairs, s  line-wide, s  direct, s  speed-up")
    for name, sizes in [("2,000", [2000] * 100), ("unequal", GENERATOR.integers(1500, 2001, 100))]:
        line = [results(n) for n in sizes]
        pairs, comparison = best_time(partial(compare_line, line, 5))
        line_wide, _ = best_time(partial(line_rotation_test, line, 5))
        direct = 0.0
        for i, (x, y) in list(enumerate(combinations(line, 2)))[::50]:  # scaled up from one pair in fifty
            n = comparison.n[i]
            seconds, together = best_time(partial(direct_rotations, x[-n:], y[-n:], 5), 1)
            assert together == comparison.y_pvalue_together[i]
            direct += 50 * seconds
        print(f"{name:>8} {pairs:13.2f} {line_wide:13.2f} {direct:10.1f} {direct / pairs:8.0f}x")
    n = GENERATOR.integers(500, 2001, 100)
    seconds, _ = best_time(
        partial(rate_differences, GENERATOR.binomial(n, 0.02), n, *np.triu_indices(100, 1))
    )
    print(f"\nintervals for 4,950 differences of rates: {seconds:.2f} s")


if __name__ == "__main__":
    long_pairs()
    whole_lines()
