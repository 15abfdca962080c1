"""The allowance and the ceiling, against their definitions computed with SciPy."""

import itertools

import numpy as np
import pytest
from scipy import stats

from sqc.stats import SequentialRule, one_level_boundary, plan_sequential, sequential_rule
from sqc.stats.sequential_allowance import Criterion


def plain_first_stop(rule, defects, sizes):
    """The first row that ends a signalling stretch, trying every stretch."""
    table, found, made = rule.boundary.levels, np.append(0, defects.cumsum()), np.append(0, sizes.cumsum())
    for end in np.flatnonzero(defects):
        starts = np.flatnonzero(made[end + 1] - made[: end + 1] <= max(rule.longest, sizes[end]))
        shared = min(sizes[end] / (len(starts) * rule.false_stop_every), 0.05)
        own_level = sizes[end] > rule.longest or (sizes[end] > 1 and shared > table[:20][-1])
        starts = starts[defects[starts] > 0]
        counted = found[end + 1] - found[starts] - rule.allowance
        levels = shared if own_level else table[np.clip(counted, 1, len(table)) - 1]
        if (stats.binom.sf(counted - 1, made[end + 1] - made[starts], rule.threshold) < levels).any():
            return end
        level = shared if own_level else table[min(defects[end], len(table)) - 1]
        if (
            rule.ceiling
            and sizes[end] > 1
            and stats.binom.sf(defects[end] - 1, sizes[end], rule.ceiling) < level
        ):
            return end
    return None


@pytest.mark.parametrize(
    ("threshold", "level", "allowance"), [(0.3, 0.05, 1), (0.1, 0.01, 3), (0.05, 0.04, 6)]
)
def test_the_exact_chance_equals_a_sum_over_every_sequence(threshold, level, allowance):
    class Short(Criterion):
        longest = 14

    newest_first = np.array(list(itertools.product([0, 1], repeat=14)))
    found = newest_first.cumsum(axis=1)
    unlikely = stats.binom.sf(found - allowance - 1, np.arange(1, 15), threshold) < level
    signals = (newest_first[:, 0] == 1) & (unlikely & (newest_first == 1)).any(axis=1)
    expected = (threshold ** found[:, -1] * (1 - threshold) ** (14 - found[:, -1]))[signals].sum()

    assert expected > 0
    assert Short(one_level_boundary(threshold, level, 6), allowance).chance == pytest.approx(
        expected, rel=1e-11
    )


@pytest.mark.parametrize(("threshold", "budget", "allowance"), [(0.3, 1000, 2), (0.1, 100, 40)])
def test_the_chance_of_a_whole_rule_equals_a_walk_of_one_item_at_a_time(threshold, budget, allowance):
    rule = sequential_rule(threshold, budget, allowance)
    counts = np.arange(600)
    levels = rule.boundary.levels[np.clip(counts - allowance, 1, len(rule.boundary.levels)) - 1]
    law, absorbed = threshold * (counts == 1), 0.0
    for items in range(1, round((200 + 4 * allowance) / threshold + 0.49) + 1):
        signals = stats.binom.sf(counts - allowance - 1, items, threshold) < levels
        absorbed += law[signals].sum()
        law[signals] = 0
        law = (1 - threshold) * law + threshold * np.roll(law, 1)
    assert rule.chance == pytest.approx(absorbed, rel=1e-9)


@pytest.mark.parametrize("threshold", [0.02, 1e-6, 1e-3, 0.3, 0.9, 0.99])
@pytest.mark.parametrize("budget", [1e6, 100, 1e4, 1e12])
def test_with_any_allowance_the_chance_is_within_the_budget(threshold, budget):
    chances = [sequential_rule(threshold, budget, a).chance for a in (0, 1, 2, 5, 30, 150, 3000, 10**9)]
    assert max(chances) <= 1 / budget
    assert chances == sorted(chances, reverse=True)


@pytest.mark.parametrize("seed", range(24))
def test_a_scan_finds_the_stop_that_trying_every_stretch_finds_however_the_rows_are_batched(seed):
    rng = np.random.default_rng(seed)
    threshold, allowance = rng.choice([0.05, 0.2, 0.6]), rng.choice([1, 8, 60])
    sizes = rng.choice([[1], [1, 1, 1, 7], [30, 200], [1, 40, 9000]][seed % 4], 3000 if seed % 4 < 2 else 400)
    rates = threshold * np.linspace(0.8, 1.6, len(sizes)) * rng.lognormal(0, 0.1 * (seed % 3), len(sizes))
    defects = rng.binomial(sizes, np.minimum(rates, 1))
    rule = sequential_rule(threshold, 50_000, allowance, [None, 1.4 * threshold][seed % 5 < 2])
    expected = plain_first_stop(rule, defects, sizes)
    whole = rule.scan(defects, sizes)

    assert (whole.stretch.end if whole.signal else None) == expected
    assert rule.stops(defects, sizes, most=1) == [expected] * whole.signal
    if whole.signal:
        for end in range(max(expected - 40, 0), expected + 1):
            single = rule.scan(defects[: end + 1], sizes[: end + 1], np.arange(end + 1) == end)
            assert single.signal == (end == expected)
        assert single == whole


def test_each_stop_starts_the_count_again():
    results = (np.random.default_rng(0).random(60_000) < 0.14).astype(int)
    rule, expected, done = sequential_rule(0.1, 10_000, 25), [], 0
    while (read := rule.first_stop(results[done:])) is not None:
        done += read
        expected.append(done - 1)
    assert len(expected) > 10
    assert rule.stops(results, np.ones(60_000, int)) == expected


def test_the_limit_leaves_out_the_allowance_and_containment_does_not():
    defects, sizes = [10, 12, 9, 90, 95, 88, 91], [1000] * 7
    scan = sequential_rule(0.02, 1e6, 150).scan(defects, sizes)
    stretch = scan.stretch

    assert (stretch.start, stretch.end, stretch.defects, stretch.set_aside) == (3, 5, 273, 150)
    assert stretch.lower_limit == pytest.approx(stats.beta.ppf(stretch.error, 123, 3000 - 123 + 1))
    assert scan.containment == 3


def test_a_half_defective_lot_passes_an_allowance_of_3000_but_not_the_ceiling():
    defects, sizes = [150, 140, 2500], [5000] * 3
    assert not sequential_rule(0.035, 1e6, 3000).scan(defects, sizes).signal
    scan = sequential_rule(0.035, 1e6, 3000, ceiling=0.35).scan(defects, sizes)
    stretch = scan.stretch

    assert (scan.signal, stretch.start, stretch.end, stretch.set_aside, stretch.ceiling) == (
        True,
        2,
        2,
        0,
        0.35,
    )
    assert stretch.lower_limit == pytest.approx(stats.beta.ppf(5000 / (3 * 1e6), 2500, 2501))


def test_fewer_defects_than_the_allowance_give_a_limit_of_zero():
    stretch = sequential_rule(0.02, 1e6, 50).scan([1, 0, 9], [1, 900, 20]).stretch
    assert (stretch.defects, stretch.set_aside, stretch.lower_limit) == (9, 9, 0)


def test_a_rule_made_with_the_released_arguments_has_no_allowance():
    rule = sequential_rule(0.02, 1e6)
    assert SequentialRule(0.02, 1e6, rule.boundary) == rule


def test_a_plan_waits_for_the_allowance_unless_the_ceiling_stops_first():
    def lots(**how):
        plan = plan_sequential(0.03, 1e6, 5000, rises=[3, 20], allowance=3000, **how)
        return [delay.items / 5000 for delay in plan.delays]

    # At 9% each lot adds 300 defects to the excess, and at 60% it adds 2,850.
    assert lots() == [pytest.approx(11, abs=0.5), pytest.approx(2, abs=0.1)]
    assert lots(ceiling=0.3) == [pytest.approx(11, abs=0.5), 1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((0.02, 1e6, -1), "cannot be negative"),
        ((0.02, 1e6, 1.5), "whole number"),
        ((0.02, 1e6, 10**10), "at most"),
        ((0, 1e6, 1), "threshold of 0"),
        ((0.02, 1e6, 5, 0.02), "above the threshold"),
    ],
)
def test_impossible_arguments_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        sequential_rule(*arguments)
