"""Blocks, Welch's t and the block swap test, against SciPy and brute force."""

import itertools

import numpy as np
import pytest
from scipy import stats as scipy_stats

from sqc import stats
from tests.lines import LOT, clustered_items, wandering_lots

pytestmark = pytest.mark.filterwarnings("error")


def test_with_equal_lots_the_interval_is_welchs_on_the_rates_of_ten_blocks():
    rng = np.random.default_rng(0)
    a, b = wandering_lots(rng, 60, 0.04), wandering_lots(rng, 30)
    inflation = [stats.block_spread(x, [LOT] * len(x)).inflation for x in (a, b)]
    found = stats.welch_intervals([a.sum(), b.sum()], [60 * LOT, 30 * LOT], inflation, 9, [1, -1], 0.9)
    expected = scipy_stats.ttest_ind(*(x.reshape(10, -1).mean(axis=1) / LOT for x in (a, b)), equal_var=False)

    assert (found.lower[0], found.upper[0]) == pytest.approx(tuple(expected.confidence_interval(0.9)))
    assert found.pvalue[0] == pytest.approx(expected.pvalue)


def test_unequal_lots_are_weighed_by_their_items_and_empty_ones_are_left_out():
    # The rate is 10%, so the lots are 10, -10 and 0 from it, and binomial items would give 600 × 0.09.
    found = stats.block_spread([20, 0, 10, 30], [100, 0, 200, 300])
    assert (found.inflation, found.degrees) == (pytest.approx(3 / 2 * 200 / 54), 2)


@pytest.mark.parametrize("defects", [5, 0, 100])
def test_the_variance_is_never_below_the_binomial_one(defects):
    assert stats.block_spread([defects] * 20, [100] * 20).inflation == 1


def test_a_small_group_with_no_defects_is_not_taken_to_be_known_exactly():
    assert stats.welch_intervals([500, 0], [10_000, 10], 1, 9, [1, -1]).lower[0] < 0


@pytest.mark.parametrize(("n", "lag"), [(60, 3), (7, 0), (7, 50)])
def test_the_block_swap_test_counts_every_way_of_swapping_blocks(n, lag):
    rng = np.random.default_rng(n)
    machines = [(rng.random(n + extra) < rate).astype(int) for extra, rate in ((0, 0.2), (9, 0.05), (0, 0))]
    pairs = list(itertools.product(range(3), repeat=2))
    expected = []
    for a, b in pairs:
        common = min(len(machines[a]), len(machines[b]))
        x, y, blocks = machines[a][-common:], machines[b][-common:], min(common, 20)
        terms = [(x[r] - y[r]) * sum(abs(r - k) <= lag for k in range(common)) for r in range(common)]
        parts = [sum(terms[i * common // blocks : (i + 1) * common // blocks]) for i in range(blocks)]
        sums = np.zeros(1)
        for part in filter(None, parts):
            sums = np.concatenate([sums + part, sums - part])
        expected.append(np.mean(np.abs(sums) >= abs(sum(terms))))

    assert stats.block_swap_test(machines, *zip(*pairs, strict=True), lag) == pytest.approx(expected)


def test_a_machine_that_is_worse_in_all_twenty_blocks_gets_the_least_pvalue():
    assert stats.block_swap_test([[1, 0] * 100, [0] * 200], [0], [1], 5)[0] == 2 / 2**20


def test_swapping_blocks_keeps_its_level_on_clustered_items_and_finds_a_doubled_rate():
    rng = np.random.default_rng(1)
    equal = [clustered_items(rng, 5000) for _ in range(600)]
    unequal = [clustered_items(rng, 40_000, mean) for mean in (0.03, 0.015) * 30]

    assert np.mean(stats.block_swap_test(equal, range(0, 600, 2), range(1, 600, 2), 5) <= 0.05) <= 0.08
    assert np.mean(stats.block_swap_test(unequal, range(0, 60, 2), range(1, 60, 2), 5) <= 0.05) >= 0.95


def test_the_wandering_limit_is_the_exact_one_of_fewer_items():
    spread = stats.BlockSpread(40, 9)
    worth = 40 * (scipy_stats.t.ppf(0.95, 9) / scipy_stats.norm.ppf(0.95)) ** 2
    more = stats.wandering_clean_items_needed(0.02, spread, 0.95, 30, 5000)
    before, after = (scipy_stats.beta.ppf(0.95, 30 / worth + 1, (4970 + n) / worth) for n in (more - 1, more))

    assert before >= 0.02 > after == pytest.approx(stats.wandering_upper_limit(30, 5000 + more, spread))
    assert stats.wandering_clean_items_needed(0, spread) is None
    assert stats.wandering_upper_limit(0, 0, spread) == 1


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        ("block_spread", ([1, 0], [9, 0]), "at least two lots"),
        ("block_spread", ([1, 1], [9, 9], 1), "blocks is 1"),
        ("welch_intervals", ([1, 1], [9, 9], 0.5, 9, [1, -1]), "inflation is 0.5"),
        ("welch_intervals", ([1, 10], [9, 9], 1, 9, [1, -1]), "more defects than items"),
        ("welch_intervals", ([1, 1], [9, 9], 1, 9, [1, -1, 0]), "same length"),
        ("welch_intervals", ([1, 1], [9, 9], 1, 9, [0, 0]), "all 0"),
        ("block_swap_test", ([[0], [1]], [0], [2], 0), r"b\[0\] is 2"),
        ("BlockSpread", (0.5, 9), "inflation is 0.5"),
        ("BlockSpread", (2, 0), "degrees is 0"),
    ],
)
def test_impossible_input_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(stats, function)(*arguments)
