"""The timer that the benchmarks of `sqc.stats` share."""

import time


def best_time(function, runs=3):
    """The least CPU time of several runs, in seconds over all threads, and the function's result."""
    times = []
    for _ in range(runs):
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return min(times), result
