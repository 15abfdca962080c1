"""A monitor by cavity keeps the budget, and finds one bad cavity sooner than a pooled monitor."""

import numpy as np

from tests.monitoring import cavities


def test_a_mould_at_its_standard_has_no_more_false_stops_than_the_budget():
    items, budget = 200_000, 2000
    found = cavities.stops(cavities.results(np.random.default_rng(1), items), budget, by_cavity=True)
    assert 0 < len(found) <= items / budget


def test_one_bad_cavity_of_eight_is_named_and_caught_sooner_than_in_the_pool():
    chance = np.random.default_rng(2)
    runs = [cavities.results(chance, 6000, bad_rate=0.2) for _ in range(10)]
    apart, pooled = ([cavities.stops(run, 10**6, by)[0] for run in runs] for by in (True, False))

    assert [cavity for _, cavity in apart] == ["0"] * 10
    assert sum(items for items, _ in apart) < sum(items for items, _ in pooled) / 1.5
