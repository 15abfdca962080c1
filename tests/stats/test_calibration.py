"""Resampling a history, and the allowance that is calibrated on it."""

import numpy as np
import pytest
from scipy import stats

from sqc.stats import bursts, sensitivity, sequential_rule
from sqc.stats.calibration import least_allowance
from sqc.stats.resampling import History


def runs_of_defects(rng, items):
    """1.5% of single items, in runs with a mean length of 4."""
    lengths = np.column_stack([rng.geometric(1 / 263, items // 100), rng.geometric(1 / 4, items // 100)])
    results = np.repeat(np.tile([0, 1], len(lengths)), lengths.ravel())[:items]
    return History(results, np.ones(items, int), 0.02)


def test_a_resample_is_the_blocks_that_plain_indexing_gives():
    rng = np.random.default_rng(0)
    sizes = rng.choice([1, 1, 1, 5], 3000)
    history = History(rng.binomial(sizes, 0.1), sizes, 0.2)
    starts = np.random.default_rng(1).integers(3000, size=round(4 * 3000 / history.block))
    rows = (starts[:, None] + np.arange(history.block)).ravel() % 3000
    defects, inspected, runs = history.resampled(4, np.random.default_rng(1))
    repeats = np.where(runs, inspected, 1)
    found = np.column_stack([defects, np.where(runs, 1, inspected)]).repeat(repeats, axis=0)

    assert found.tolist() == np.column_stack([history.defects, sizes])[rows][: len(found)].tolist()
    assert found[:, 0].sum() == history.defects[rows].sum()


def test_blocks_grow_where_the_rate_moves_slowly():
    rng, sizes = np.random.default_rng(0), np.full(2000, 5000)
    steady, slow = (0.02 + swing * np.sin(np.arange(2000) / 40) for swing in (0, 0.005))
    assert History(rng.binomial(sizes, steady), sizes, 0.03).block == 8
    assert History(rng.binomial(sizes, slow), sizes, 0.03).block >= 64


def test_the_worst_runs_are_left_out_until_the_rate_is_within_the_threshold():
    defects = np.array([0, 9, 0, 9, *[0] * 20, 30, *[0] * 20, 5])
    found = [bursts.runs_above_threshold(History(defects, np.full(46, 100), t)) for t in (0.012, 0.01)]
    assert found == [[], [slice(24, 25)]]  # 53 of 4,600 is 1.15%, and 23 of 4,500 is 0.51%


@pytest.mark.parametrize("seed", range(2))
def test_an_allowance_tuned_on_runs_of_defects_keeps_the_budget_on_fresh_ones(seed):
    rng = np.random.default_rng(seed)
    allowance = least_allowance([runs_of_defects(rng, 1_000_000)], 100_000)
    fresh = runs_of_defects(rng, 4_000_000)
    assert 4 <= fresh.stops(100_000, allowance) <= 48


def test_a_budget_too_long_to_resample_covers_the_runs_that_it_will_hold():
    history = runs_of_defects(np.random.default_rng(0), 200_000)
    # 10**9 items hold 3.75 million runs, and 0.75 ** n of them are longer than n: under one from n = 53.
    rule = sequential_rule(0.02, 10**9, least_allowance([history], 10**9))
    assert 53 <= sensitivity.largest_burst(rule, 1) < 150


@pytest.mark.parametrize(("allowance", "ceiling"), [(0, None), (30, None), (3000, 0.3)])
def test_the_largest_burst_passes_and_one_more_defect_stops(allowance, ceiling):
    rule = sequential_rule(0.03, 1e6, allowance, ceiling)
    assert rule.first_stop([1] * 5000) == sensitivity.largest_burst(rule, 1) + 1
    most = sensitivity.largest_burst(rule, 2000)
    assert [rule.scan([0] * 300 + [x], [2000] * 301).signal for x in (most, most + 1)] == [False, True]


def test_the_delay_of_lots_that_are_judged_alone_is_geometric():
    critical = stats.binom.isf(0.01, 10_000, 0.03) + 1  # each lot takes 10,000 / 1,000,000 of a stop
    expected = 10_000 / stats.binom.sf(critical - 1, 10_000, 0.034)
    rule = sequential_rule(0.03, 1e6)
    delays = [sensitivity.mean_delay(rule, 0.034, np.array([10_000]), seed) for seed in range(20)]
    assert np.mean(delays) == pytest.approx(expected, rel=0.1)
