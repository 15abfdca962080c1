import numpy as np
import pytest
from scipy import stats as scipy_stats

from sqc import stats
from sqc.stats.readings import range_constants


@pytest.mark.parametrize(
    ("size", "d2", "d3"),
    [(2, 1.128, 0.853), (3, 1.693, 0.888), (5, 2.326, 0.864), (10, 3.078, 0.797), (25, 3.931, 0.708)],
)
def test_the_constants_of_the_range_are_those_of_the_printed_tables(size, d2, d3):
    assert range_constants(size) == (d2, pytest.approx(d3, abs=6e-4))


def test_individuals_have_the_textbooks_limits():
    charts = stats.reading_charts([10, 12, 11, 15, 12])  # the moving ranges are 2, 1, 4 and 3

    assert (charts.mean, charts.sigma) == (12, pytest.approx(2.5 / 1.128))
    assert charts.level.upper == pytest.approx(12 + 2.66 * 2.5, abs=0.002)
    assert charts.spread.upper == pytest.approx(3.267 * 2.5, abs=0.003)
    assert charts.overall_sigma == pytest.approx(3.5**0.5)


def test_unequal_subgroups_each_have_limits_for_their_size():
    charts = stats.reading_charts([1, 3, 2, 5, 4, 6], [7, 7, 8, 8, 8, 9])
    sigma = (2 / 1.128 + 3 / 1.693) / 2

    assert (charts.sizes.tolist(), charts.sigma) == ([2, 3, 1], pytest.approx(sigma))
    assert charts.level.upper == pytest.approx([3.5 + 3 * sigma / n**0.5 for n in (2, 3, 1)])
    assert charts.spread.points == pytest.approx([2, 3, np.nan], nan_ok=True)


@pytest.mark.parametrize("size", [None, 5])
def test_a_long_steady_process_is_seldom_out_of_control_and_a_disturbed_one_is(size):
    def out(disturbance):
        lines = np.random.default_rng(1).normal(size=(100, 1000)) + disturbance
        return sum(
            not stats.reading_charts(line, size and np.arange(1000) // size).in_control for line in lines
        )

    assert out(0) <= 6
    assert out(2.0 * (np.arange(1000) > 700)) == out(14.0 * (np.arange(1000) == 300)) == 100


def test_the_intervals_of_pp_and_ppk_cover_the_true_values():
    lines = np.random.default_rng(2).normal(1, 1, size=(1000, 50))
    found = [stats.capability_indices(line.mean(), line.std(ddof=1), 50, -5, 5) for line in lines]

    for indices, true in zip(zip(*found, strict=True), (10 / 6, 4 / 3), strict=True):
        assert np.mean([index.lower < true < index.upper for index in indices]) == pytest.approx(
            0.95, abs=0.02
        )


def test_one_limit_gives_only_cpk_and_it_is_negative_beyond_that_limit():
    cp, cpk = stats.capability_indices(13, 1, 30, None, 10)

    assert (cp, cpk.estimate) == (None, -1) and cpk.lower < -1 < cpk.upper
    assert (
        stats.capability_indices(13, 1, 30, None, None)
        == stats.capability_indices(5, 0, 30, 4, 6)
        == (None, None)
    )


@pytest.mark.parametrize("size", [100, 5000])
def test_skewed_and_two_humped_readings_are_far_from_normal_and_rounded_ones_are_not(size):
    random = np.random.default_rng(3)
    normal = random.normal(size=(100, size))

    def flagged(lines):
        return sum(map(stats.far_from_normal, lines))

    assert flagged(normal) <= 4 and flagged(normal.round()) <= 4
    assert flagged(np.exp(normal)) == flagged(normal + 6 * random.integers(2, size=normal.shape)) == 100
    assert all(scipy_stats.shapiro(line).pvalue < 0.1 for line in normal if stats.far_from_normal(line))


@pytest.mark.parametrize(
    "arguments", [([1],), ([1, np.nan],), ([1, 1e200],), ([1, 2], [1]), ([1, 2], [1, 2]), ([[1, 2], [3, 4]],)]
)
def test_impossible_readings_are_refused(arguments):
    with pytest.raises(ValueError, match="must"):
        stats.reading_charts(*arguments)
