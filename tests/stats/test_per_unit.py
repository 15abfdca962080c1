"""Defects per unit: the Poisson forms of the limits, the test T, the sequential rule and the plans."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats as scipy

from sqc import stats
from sqc.stats import calibration, sensitivity
from sqc.stats.resampling import History

POISSON = stats.law(per_unit=True)


def first_stop_by_the_book(defects, sizes, threshold, budget, allowance=0, ceiling=None):
    """Every stretch of whole rows within reach, each against its Poisson tail."""
    for end in np.flatnonzero(defects):
        units, found = np.cumsum(sizes[end::-1]), np.cumsum(defects[end::-1])
        stretches = max(int((units * threshold <= 200 + 4 * allowance + 1e-9).sum()), 1)
        level = min(sizes[end] / (stretches * budget), 0.05)
        tails = scipy.poisson.sf(found[:stretches] - allowance - 1, units[:stretches] * threshold)
        if tails.min() < level or (ceiling and scipy.poisson.sf(found[0] - 1, units[0] * ceiling) < level):
            return int(end)
    return None


def test_the_limits_are_the_chi_square_ones():
    defects, units = np.array([0, 1, 45, 2100]), np.array([10, 3, 100, 100])
    limits = stats.simultaneous_limits(defects, units, 0.9, "both", "bonferroni", per_unit=True)
    lower = np.nan_to_num(scipy.chi2.ppf(0.0125, 2 * defects)) / (2 * units)
    upper = scipy.chi2.isf(0.0125, 2 * defects + 2) / (2 * units)
    assert limits.lower == pytest.approx(lower)
    assert limits.upper == pytest.approx(upper)
    assert POISSON.lower_limit(defects, units, 0.0125) == pytest.approx(lower)
    assert POISSON.upper_limit(defects, units, 0.0125) == pytest.approx(upper)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize(
    ("defects", "units", "standard"),
    [([7, 1, 4], [10, 10, 10], 0.3), ([31, 12], [1, 1], 20), ([9, 0, 2], [3, 7, 11], [1.5, 0.2, 0.07])],
)
def test_the_line_wide_test_equals_an_enumeration(defects, units, standard, alternative):
    means = np.multiply(units, standard)
    keep = {"greater": lambda d: np.maximum(d, 0), "less": lambda d: np.minimum(d, 0), "two-sided": abs}
    outcomes = np.array(list(itertools.product(range(90 if len(units) == 2 else 32), repeat=len(units))))
    totals, t = ((keep[alternative](x - means) ** 2 / means).sum(axis=-1) for x in (outcomes, defects))
    chance = scipy.poisson.pmf(outcomes, means).prod(axis=1)[totals >= t - 1e-9].sum()
    found = stats.standard_test(defects, units, standard, alternative, per_unit=True)
    assert (found.statistic, found.pvalue) == pytest.approx((t, chance), rel=1e-8)


@pytest.mark.parametrize("units", [100, 10**7])
def test_one_machine_s_test_is_its_poisson_tail(units):
    defects = round(20 * units + 3 * math.sqrt(20 * units))
    low, high = stats.standard_test([defects], [units], 20, per_unit=True).pvalue_bounds
    assert (low, high) == pytest.approx([scipy.poisson.sf(defects - 1, 20 * units)] * 2, rel=1e-6)


def test_the_test_of_many_unequal_machines_agrees_with_a_simulation():
    rng = np.random.default_rng(1)
    units = rng.integers(50, 400, 25)
    defects, means = rng.poisson(1.53 * units), 1.5 * units
    found = stats.standard_test(defects, units, 1.5, per_unit=True)
    totals = (np.maximum(rng.poisson(means, (40_000, 25)) - means, 0) ** 2 / means).sum(axis=1)
    assert found.pvalue == pytest.approx((totals >= found.statistic).mean(), abs=0.008)


@pytest.mark.parametrize("seed", range(36))
def test_the_rule_stops_where_the_method_says(seed):
    rng = np.random.default_rng(seed)
    threshold, most = [(0.2, 1), (0.2, 100), (20, 1), (20, 30), (1.5, 4), (0.01, 50)][seed % 6]
    allowance, ceiling = [(0, None), (7, None), (40, 4 * threshold)][seed // 6 % 3]
    sizes = rng.integers(1, most + 1, 900)
    rates = np.where(np.arange(900) < 500, 1, rng.choice([1.3, 2, 9])) * threshold
    defects = rng.poisson(sizes * rates)
    rule = stats.sequential_rule(threshold, 100_000, allowance, ceiling, per_unit=True)
    expected = first_stop_by_the_book(defects, sizes, threshold, 100_000, allowance, ceiling)
    scan = rule.scan(defects, sizes)
    assert (scan.stretch.end if scan.signal else None) == expected
    assert rule.stops(defects, sizes, most=1) == [expected] * scan.signal
    own = scan.stretch
    limit = scipy.chi2.ppf(own.error, 2 * (own.defects - own.set_aside)) / (2 * own.inspected)
    assert own.lower_limit == pytest.approx(np.nan_to_num(limit))
    assert (own.lower_limit > threshold) == scan.signal
    if scan.signal and ceiling is None:
        whole = stats.expected_count_signal(defects, sizes, sizes * threshold, 100_000, allowance=allowance)
        assert (whole.start, whole.end, whole.containment) == (own.start, own.end, scan.containment)


def test_a_threshold_of_0_stops_on_the_first_defect():
    rule = stats.sequential_rule(0, 1000, per_unit=True)
    assert (rule.first_stop([0, 0, 3, 1]), rule.first_stop([0] * 50)) == (3, None)
    assert rule.scan([0, 1], [500, 500]).stretch.lower_limit > 0


@pytest.mark.parametrize(("threshold", "size"), [(0.2, 1), (20, 1), (0.2, 100), (20, 100)])
def test_a_line_at_its_threshold_keeps_the_budget(threshold, size):
    budget, rows = 500 * size, 100_000
    defects = np.random.default_rng(2).poisson(threshold * size, rows)
    stops = stats.sequential_rule(threshold, budget, per_unit=True).stops(defects, np.full(rows, size))
    assert len(stops) <= rows * size / budget


def test_a_tuned_allowance_keeps_the_budget_on_clustered_counts():
    def made(seed, units):
        """Defects come in clusters with a mean of four: 0.16 per unit in all."""
        rng = np.random.default_rng(seed)
        clusters = rng.poisson(0.04, units)
        extra = rng.negative_binomial(np.maximum(clusters, 1), 0.25) * (clusters > 0)
        return History(clusters + extra, np.ones(units, np.int64), 0.2, per_unit=True)

    allowance, future = calibration.least_allowance([made(0, 40_000)], 10_000), made(1, 300_000)
    assert future.stops(10_000) > 10 * 30
    assert future.stops(10_000, allowance) <= 30
    rule = stats.sequential_rule(0.2, 10_000, allowance, per_unit=True)
    assert sensitivity.mean_delay(rule, 1.0, np.array([1])) < 200
    burst = sensitivity.largest_burst(rule, 1)
    assert [rule.first_stop([0] * 5000 + [x]) for x in (burst, burst + 1)] == [None, 5001]


def test_a_plan_of_lots_that_decide_alone_is_a_poisson_tail():
    critical = scipy.poisson.isf(100 / 10**6, 2000) + 1
    plan = stats.plan_sequential(20, 10**6, 100, rises=[1.05], per_unit=True)
    waits = 100 / scipy.poisson.sf(critical - 1, [2000, 2100])
    assert [plan.items_per_false_stop, plan.delays[0].items] == pytest.approx(waits)
    window = stats.plan_window(20, 100, 1e-4, 1, 100, rises=[], per_unit=True)
    assert window.items_per_false_stop == pytest.approx(waits[0])


def test_a_planned_delay_is_that_of_the_rule():
    rng, rule = np.random.default_rng(3), stats.sequential_rule(2, 10**5, per_unit=True)
    runs = [rule.first_stop(np.append(rng.poisson(2, 100), rng.poisson(4, 200))) - 100 for _ in range(120)]
    (delay,) = stats.plan_sequential(2, 10**5, rises=[2], per_unit=True).delays
    assert delay.items == pytest.approx(np.mean(runs), rel=0.1)


@pytest.mark.parametrize(("first", "second"), [(0.5, 0.5), (3, 0.1), (12, 20), (40, 2)])
def test_the_interval_of_a_difference_covers(first, second):
    a, b = np.meshgrid(np.arange(100), np.arange(100, 200))
    counts, units = np.tile(np.arange(100), 2), np.repeat([1, 2], 100)
    found = stats.rate_differences(counts, units, a.ravel(), b.ravel(), per_unit=True)
    chances = scipy.poisson.pmf(a, first) * scipy.poisson.pmf(b - 100, 2 * second)
    assert chances.ravel()[(found.lower <= first - second) & (first - second <= found.upper)].sum() >= 0.95
    one = stats.contrast_interval([7, 0], [1, 2], [1, -1], per_unit=True)
    assert (one.lower, one.upper) == pytest.approx((found.lower[7], found.upper[7]))


def test_clean_units_prove_a_repair_when_the_upper_limit_is_below_the_standard():
    assert stats.clean_items_needed(0.2, per_unit=True) == math.ceil(-math.log(0.05) / 0.2)
    needed = math.ceil(scipy.chi2.isf(0.05, 2 * 90 + 2) / 2 / 2) - 40
    assert stats.clean_items_needed(2, 0.95, 90, 40, per_unit=True) == needed
    assert stats.clean_items_needed(0, per_unit=True) is None


def test_poisson_lots_are_not_overdispersed_but_a_moving_rate_is():
    rng, sizes = np.random.default_rng(4), np.full(80, 10)
    steady, moving = rng.poisson(200, 80), rng.poisson(200 * rng.lognormal(0, 0.2, 80))
    assert [stats.p_chart(x, sizes, per_unit=True).overdispersed for x in (steady, moving)] == [False, True]
