"""Tunes on simulated lines that are not binomial, and runs the settings on fresh data.

    python benchmarks/tuning.py [main] [others] [margin] [--trials N]

`main` has two lines, with Laney's p′ chart and a raised threshold beside the allowance. Both peers are set
on the fresh data themselves, to give as many stops there as the allowance gave, and the chart of single
items takes its best of four subgroup sizes. `others` has lines of other kinds. `margin` tries a larger share
of the budget, and the usual ceiling. A rise multiplies the line's rate, bursts and all, after a healthy run.

Everything is seeded. Exits with 1 if a line of `main` misses its limit for stops or for delay.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import signal

from sqc import stats
from sqc.model import Rows, Window
from sqc.model.startup import startup_rows
from sqc.monitoring.tuning import tuner
from sqc.settings import Monitor, Startup
from sqc.stats import calibration
from sqc.stats.resampling import History

RISES, EPISODES, FRESH_BUDGETS, MOST_STOPS = (2, 3, 5), 30, 50, 1.2
SECOND = 1_000_000


def runs(rng, rows, mean, run=4):
    """Single items. Defects come in runs whose lengths are geometric with mean `run`."""
    count = int(rows * mean / run * 1.5) + 50
    lengths = np.column_stack(
        [rng.geometric(mean / (run * (1 - mean)), count), rng.geometric(1 / run, count)]
    )
    return np.resize(np.repeat(np.tile([0, 1], count), lengths.ravel()), rows), np.ones(rows, int)


def wander(rng, rows, sigma, memory):
    """A log-normal factor with mean 1, whose logarithm is AR(1)."""
    noise = rng.normal(0, np.sqrt(1 - memory**2), rows)
    noise[0] = rng.normal()
    return np.exp(sigma * signal.lfilter([1], [1, -memory], noise) - sigma**2 / 2)


def drawn(rng, sizes, rates):
    return rng.binomial(sizes, np.minimum(rates, 1)), sizes


def lots(rng, rows, mean, size=5000):
    return drawn(rng, np.full(rows, size), mean * wander(rng, rows, 0.5, 0.6))


def drift(rng, rows, mean):
    return drawn(rng, np.full(rows, 5000), mean * wander(rng, rows, 0.25, 0.95))


def uneven(rng, rows, mean):
    sizes = np.ceil(rng.lognormal(np.log(5000) - 1.3**2 / 2, 1.3, rows)).astype(int)
    return drawn(rng, sizes, mean * wander(rng, rows, 0.5, 0.6))


def huge_bursts(rng, rows, mean):
    """One lot in 200 has about twelve times the usual rate."""
    factor = np.where(rng.random(rows) < 1 / 200, 12, 1) * wander(rng, rows, 0.3, 0)
    return drawn(rng, np.full(rows, 5000), mean / 1.055 * factor)


def long_bursts(rng, rows, mean):
    """About one lot in 400 begins a spell, of ten lots on average, at eight times the usual rate."""
    factor = np.ones(rows)
    for start in np.flatnonzero(rng.random(rows) < 1 / 400):
        factor[start : start + rng.geometric(0.1)] = 8
    return drawn(rng, np.full(rows, 5000), mean / 1.17 * factor * wander(rng, rows, 0.3, 0))


def shifts(rng, rows, mean):
    """Shifts of 500 single items. The first five of each hold about half of the defects."""
    scrap = np.arange(rows) % 500 < 5
    rates = np.where(scrap, 0.7, (mean - 0.007) * np.repeat(wander(rng, rows // 500 + 1, 0.3, 0), 500)[:rows])
    return drawn(rng, np.ones(rows, int), rates)


def independent(rng, rows, mean):
    return drawn(rng, np.ones(rows, int), mean)


@dataclass
class Line:
    name: str
    make: Callable
    mean: float
    threshold: float
    budget: int
    history: int  # rows of each machine
    row: int = 1  # the mean items in a row
    machines: int = 1
    startup: Startup | None = None
    keep_rises: bool = False
    longest_delay: float = np.inf  # in rows, at three times the threshold

    def rows(self, rng, count, rate=None):
        defects, sizes = self.make(rng, count, rate or self.mean)
        order, zeros = np.arange(count), np.zeros(count, int)
        pauses = order // 500 * 3600 if self.make is shifts else 0
        return Rows(order, (order + pauses) * SECOND, sizes, defects, zeros, zeros)

    def judged(self, rng, count, rate=None):
        if self.startup is None:
            return self.make(rng, count, rate or self.mean)
        rows = self.rows(rng, count + 500, rate)
        rows = rows[~startup_rows(rows, self.startup) & (rows.id >= 500)]
        return rows.defects, rows.inspected


MAIN = [
    Line("Runs of defects", runs, 0.015, 0.02, 100_000, 200_000, longest_delay=1500),
    Line("Lots", lots, 0.025, 0.03, 1_500_000, 1200, 5000, longest_delay=4.8),
]
OTHERS = [
    Line("Runs with a mean of 12", partial(runs, run=12), 0.015, 0.02, 100_000, 200_000),
    Line("Lots of 200", partial(lots, size=200), 0.025, 0.03, 100_000, 2000, 200),
    Line("Lots of 100,000 at 200 ppm", partial(lots, size=100_000), 2e-4, 3e-4, 30_000_000, 1200, 100_000),
    Line("Slow drift", drift, 0.022, 0.03, 1_500_000, 1200, 5000),
    Line("Start-up scrap", shifts, 0.014, 0.015, 100_000, 200_000),
    Line(
        "The same, with `startup`",
        shifts,
        0.014,
        0.015,
        100_000,
        200_000,
        startup=Startup(items=5, after="5m"),
    ),
    Line("Rare huge bursts", huge_bursts, 0.02, 0.03, 1_500_000, 1200, 5000),
    Line("Rare long bursts", long_bursts, 0.02, 0.03, 1_500_000, 1200, 5000),
    Line("The same, with --keep-rises", long_bursts, 0.02, 0.03, 1_500_000, 1200, 5000, keep_rises=True),
    Line("Uneven lots", uneven, 0.025, 0.03, 1_500_000, 1200, 5000),
    Line("40 machines, 30 lots each", lots, 0.025, 0.03, 1_500_000, 30, 5000, machines=40),
    Line("Runs, 0.2 budgets of history", runs, 0.015, 0.02, 100_000, 20_000),
    Line("Runs, 0.03 budgets of history", runs, 0.015, 0.02, 200_000, 6000),
    Line("Lots, 0.2 budgets of history", lots, 0.025, 0.03, 1_500_000, 60, 5000),
    Line("Independent items", independent, 0.019, 0.02, 100_000, 200_000),
]


def rule_stops(rule, most=None):
    def stops(defects, sizes):
        if sizes.max() > 1:
            return np.array(rule.stops(defects, sizes, most=most), int)
        series = History(defects, sizes, rule.threshold).series
        found = rule.stops(series.defects, series.inspected, runs=series.runs, most=most)
        return np.cumsum(series.inspected)[found] - 1

    return stops


def laney(past, fresh, group, wanted):
    """The p′ chart of the history, with its upper limit moved until `fresh` gives the stops wanted."""

    def grouped(rows):
        return (own[: len(own) // group * group].reshape(-1, group).sum(1) for own in rows)

    chart = stats.p_chart(*grouped(past))

    def z(rows):
        defects, sizes = grouped(rows)
        return (
            (defects / sizes - chart.centre)
            / np.sqrt(chart.centre * (1 - chart.centre) / sizes)
            / chart.sigma_z
        )

    limit = np.sort(z(fresh))[-wanted - 1]
    return lambda *rows: (np.flatnonzero(z(rows) > limit) + 1) * group - 1


def raised_threshold(line, fresh, wanted):
    low, high = line.threshold, 0.9
    for _ in range(9):
        middle = np.sqrt(low * high)
        found = rule_stops(stats.sequential_rule(middle, line.budget), wanted + 1)(*fresh)
        low, high = (middle, high) if len(found) > wanted else (low, middle)
    return rule_stops(stats.sequential_rule(high, line.budget), 6)


def episodes(line, rng, rise):
    """Healthy rows and then risen ones, with the row at which the rise comes."""
    for _ in range(EPISODES):
        healthy, risen = (3000 + rng.integers(1000), 60_000) if line.row == 1 else (30, 300)
        before, after = line.judged(rng, healthy), line.judged(rng, risen, rise * line.threshold)
        yield len(before[0]), *map(np.concatenate, zip(before, after, strict=True))


def delay(stops, trials):
    """Mean rows to the first stop after the rise. A rise that is missed counts as caught in the last row."""
    delays = []
    for start, defects, sizes in trials:
        found = stops(defects, sizes)
        delays.append(min(found[found >= start], default=len(sizes) - 1) - start + 1)
    return np.mean(delays)


def trial(line, seed, peers=False, spent=None, ceiling=None):
    """The allowance, then the stops in budgets with none, then each method's stops and delays."""
    rng = np.random.default_rng(seed)
    machines = [Window(f"M{n}", None, line.rows(rng, line.history)) for n in range(line.machines)]
    monitor = Monitor(
        name="line", standard=line.threshold, false_stop_every=line.budget, startup=line.startup
    )
    tuned = tuner.tune(monitor, machines, with_options=False, keep_rises=line.keep_rises).settings
    past, allowance = (machines[0].rows.defects, machines[0].rows.inspected), tuned.allowance
    if spent is not None:
        allowance = calibration.least_allowance([History(*past, line.threshold)], line.budget, spent=spent)
    rule = stats.sequential_rule(line.threshold, line.budget, allowance, ceiling or tuned.ceiling)
    fresh = line.judged(rng, FRESH_BUDGETS * line.budget // line.row)
    stops = len(rule_stops(rule)(*fresh))
    untuned = rule_stops(stats.sequential_rule(line.threshold, line.budget))(
        *(own[: len(own) // 25] for own in fresh)
    )
    methods = {"Allowance": [rule_stops(rule, 6)]}
    if peers:
        groups = (100, 250, 500, 1000) if line.row == 1 else (1,)
        methods["Laney's p′ chart"] = [laney(past, fresh, group, stops) for group in groups]
        methods["Raised threshold"] = [raised_threshold(line, fresh, stops)]
    risen = [list(episodes(line, rng, rise)) for rise in (RISES if peers or spent or ceiling else (3,))]
    delays = {name: [[delay(own, each) for each in risen] for own in ways] for name, ways in methods.items()}
    return allowance, len(untuned) * 25 / FRESH_BUDGETS, stops / FRESH_BUDGETS, delays


def report(line, trials, **how):
    began = time.process_time()
    allowances, untuned, stops, delays = zip(
        *(trial(line, seed, **how) for seed in range(trials)), strict=True
    )
    print(
        f"{line.name}: allowance {min(allowances)}–{max(allowances)}; stops in budgets {np.mean(stops):.2f} "
        f"({min(stops):.2f}–{max(stops):.2f}), with no allowance {np.mean(untuned):.1f} "
        f"[{time.process_time() - began:.0f} s]"
    )
    best = {}
    for name in delays[0]:
        means = np.mean([own[name] for own in delays], axis=0)
        best[name] = means[means[:, means.shape[1] // 2].argmin()]
        print(f"  {name}: delays in rows {', '.join(f'{d:,.1f}' for d in best[name])}", flush=True)
    return (
        np.mean(stops) <= MOST_STOPS and best["Allowance"][len(best["Allowance"]) // 2] <= line.longest_delay
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["main", "others", "margin"])
    parser.add_argument("--trials", type=int, default=10)
    given, passed = parser.parse_args(), True
    if "main" in given.parts:
        print(f"Delays are for rises to {RISES} times the threshold.")
        passed = all([report(line, given.trials, peers=True) for line in MAIN])  # noqa: C419 (run every line)
    if "others" in given.parts:
        print("Delays are for a rise to three times the threshold.")
        for line in OTHERS:
            report(line, given.trials)
    if "margin" in given.parts:
        print(f"Spending 0.75 of the budget, where sqc spends {calibration.SPENT}.")
        for line in MAIN:
            report(line, given.trials, spent=0.75)
        print("With the usual ceiling, of ten times the threshold.")
        report(MAIN[1], given.trials, ceiling=10 * MAIN[1].threshold)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
