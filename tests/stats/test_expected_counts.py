"""Defects against their expectation, compared with a search of every stretch in exact fractions."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import chi2, poisson

from sqc import stats


def log_tails(defects, expected):
    """Summed term by term, since the tails of large lots are too small for a float."""
    return logsumexp(poisson.logpmf(defects[:, None] + np.arange(700), expected[:, None]), axis=1)


def every_stretch(defects, sizes, rates, budget, fresh, allowance, most_rows):
    """The first signal as (start, end, defects, items, lower limit, containment), or None."""
    for end in range(len(defects)):
        if not (defects[end] and rates[end]):
            continue
        stretches, found, items, mean = [], 0, 0, Fraction(0)
        for start in range(end, max(end - most_rows, -1), -1):
            mean += sizes[start] * rates[start]
            if mean > 200 + 4 * allowance and start < end:
                break
            if rates[start] and sizes[start]:
                found, items = found + defects[start], items + sizes[start]
                stretches.append((start, found, items, float(mean)))
        level = min(sizes[end] / (len(stretches) * budget), 0.05)
        starts, j, n, e = np.array([one for one in stretches if defects[one[0]]]).T
        if poisson.sf(j - allowance - 1, e).min() >= level:
            continue
        tails = log_tails(j - allowance, e)
        new = np.array([any(fresh[int(start) : end + 1]) for start in starts])
        if (signals := (j - allowance >= e + 1) & (tails < math.log(level)) & new).any():
            best = np.where(signals, tails, 1).argmin()
            full = log_tails(j, e)
            held = min(starts[best], starts[full <= full.min() + 5.5].min())
            limit = chi2.ppf(level, 2 * (j[best] - allowance)) / 2 / n[best]
            return starts[best], end, j[best], n[best], pytest.approx(limit), held
    return None


def production(seed):
    chance = np.random.default_rng(seed)
    sizes = chance.choice([[1], [0, 1, 1, 7], [20, 100, 400], [300, 9000]][seed % 4], 150)
    rates = np.repeat(chance.choice([0, 5, 20, 50], 30), 5)
    rise = np.where(np.arange(150) < chance.integers(150), 1, chance.choice([1, 1.3, 3, 12]))
    defects = chance.binomial(sizes, np.maximum(rates, 1) / 1000 * rise)
    return defects.tolist(), sizes.tolist(), [Fraction(int(rate), 1000) for rate in rates]


def expectations(sizes, rates):
    return [size * float(rate) for size, rate in zip(sizes, rates, strict=True)]


@pytest.mark.parametrize(("allowance", "most_rows"), [(0, 150), (4, 150), (0, 12)])
def test_the_signal_is_that_of_a_search_of_every_stretch(allowance, most_rows):
    signals = 0
    for seed in range(60):
        defects, sizes, rates = production(seed)
        fresh = np.random.default_rng(seed).random(150) < (1, 0.03, 0.3)[seed % 3]
        earliest = np.maximum(np.arange(150) - most_rows + 1, 0)
        found = stats.expected_count_signal(
            defects, sizes, expectations(sizes, rates), 5000, fresh, allowance=allowance, earliest=earliest
        )
        signals += found is not None
        assert every_stretch(defects, sizes, rates, 5000, fresh, allowance, most_rows) == (
            found
            and (found.start, found.end, found.defects, found.inspected, found.lower_limit, found.containment)
        )
    assert 15 < signals < 55


def test_rows_give_the_same_signal_one_at_a_time_as_all_at_once():
    for seed in range(8):
        defects, sizes, rates = production(seed)
        expected = expectations(sizes, rates)
        looks = (
            stats.expected_count_signal(defects[:n], sizes[:n], expected[:n], 5000, np.arange(n) == n - 1)
            for n in range(1, 151)
        )
        assert next(filter(None, looks), None) == stats.expected_count_signal(defects, sizes, expected, 5000)


def test_the_tail_is_never_below_the_exact_chance_for_items_of_mixed_rates():
    chance = np.random.default_rng(1)
    for items in (1, 2, 5, 30, 200):
        for highest in (0.01, 0.3, 1):
            rates, law = chance.uniform(0, highest, items), np.ones(1)
            for rate in rates:
                law = np.convolve(law, [1 - rate, rate])
            exact = np.cumsum(law[::-1])[::-1]
            assert (stats.expected_count_tail(np.arange(items + 1), rates.sum()) >= exact * (1 - 1e-9)).all()


def test_a_tail_too_small_for_a_float_still_gives_the_evidence():
    found = stats.expected_count_signal([900, 900], [1000, 1000], [1, 1], 1e8, [0, 1])
    assert (found.start, found.end, found.defects, found.containment) == (0, 1, 1800, 0)


def test_no_rows_give_no_signal():
    assert stats.expected_count_signal([], [], [], 1000) is None


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"expected": [-1]}, r"expected\[0\] is -1"),
        ({"expected": [1, 1]}, "expected"),
        ({"inspected": [0]}, "0 where nothing was inspected"),
        ({"false_stop_every": 0}, "false_stop_every is 0"),
        ({"allowance": -1}, "allowance"),
    ],
)
def test_impossible_input_is_named(changed, message):
    given = {"defects": [1], "inspected": [5], "expected": [0.1], "false_stop_every": 100}
    with pytest.raises(ValueError, match=message):
        stats.expected_count_signal(**given | changed)
