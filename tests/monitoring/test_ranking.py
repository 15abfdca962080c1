import numpy as np
import pytest
from scipy import stats as reference

from sqc.model import Flag, Rows
from sqc.monitoring import ranking


def lots(defects, inspected, flags=0):
    order = np.arange(len(defects))
    return Rows(order, order, order * 0 + inspected, np.array(defects), order * 0 + flags, order * 0)


def ranked(rows, per_unit=False):
    return {one.name: one for one in ranking.ranked(ranking.samples(rows), {}, per_unit)}


def wandering(random, rate, count=60):
    return lots(random.binomial(5000, rate * random.gamma(2, 0.5, count)), 5000)


def test_independent_items_get_exact_limits_and_a_tiny_lot_is_not_called_worst():
    found = ranked({"bad": lots([50] * 10, 1000), "good": lots([10] * 10, 1000), "tiny": lots([1], 12)})
    exact = reference.binomtest(500, 10_000).proportion_ci()

    assert (found["bad"].lower, found["bad"].upper) == pytest.approx(tuple(exact))
    assert [(one.name, one.rank_from, one.rank_to) for one in found.values()] == [
        *(("bad", 1, 2), ("good", 2, 3), ("tiny", 1, 3))
    ]


def test_defects_per_unit_get_poissons_limits():
    (one,) = ranked({"oven": lots([25] * 4, 10, Flag.PER_UNIT)}, True).values()
    assert (one.lower, one.upper) == pytest.approx(reference.chi2.ppf([0.025, 0.975], [200, 202]) / 80)


def test_equal_lines_that_wander_are_seldom_ranked_apart_and_their_intervals_hold():
    random, apart, covered = np.random.default_rng(3), 0, []
    for _ in range(100):
        found = ranked({str(n): wandering(random, 0.03) for n in range(6)}).values()
        apart += any(one.rank_from > 1 for one in found)
        covered += [one.lower <= 0.03 <= one.upper for one in found]

    assert apart <= 9 and np.mean(covered) > 0.92


def test_a_tripled_rate_is_ranked_first_though_it_wanders():
    random = np.random.default_rng(4)
    found = ranked({"a": wandering(random, 0.02), "b": wandering(random, 0.02), "c": wandering(random, 0.06)})
    assert [(found[name].rank_from, found[name].rank_to) for name in "abc"] == [(2, 3), (2, 3), (1, 1)]


def test_one_lot_on_a_line_that_wanders_is_not_taken_for_independent_items():
    random = np.random.default_rng(5)
    found = ranked({"a": wandering(random, 0.03), "b": wandering(random, 0.03), "once": lots([300], 5000)})
    assert (found["once"].basis, found["once"].rank_to) == ("blocks", 3) and found["once"].lower < 0.03
