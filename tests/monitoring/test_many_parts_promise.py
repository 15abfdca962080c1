"""A machine with many parts at their thresholds keeps its budget, parts and whole together."""

import numpy as np
import pytest

from sqc import stats
from sqc.monitoring import mixed_parts, rules
from tests.monitoring import many_parts


@pytest.mark.parametrize("lots", [False, True])
def test_the_parts_and_the_whole_together_keep_the_budget(lots):
    rows = many_parts.production(np.random.default_rng(7), 100_000, lots)
    stops = many_parts.stops(many_parts.monitor(2000), rows)
    assert 0 < len(stops) <= rows.inspected.sum() / 2000


@pytest.mark.parametrize("lots", [False, True])
def test_the_whole_alone_keeps_the_budget_that_it_is_given(lots):
    rows, budget, signals = many_parts.production(np.random.default_rng(8), 400_000, lots), 100, 0
    for start in range(0, len(rows), len(rows) // 200):
        rest = rows[start : start + len(rows) // 200]
        while found := stats.expected_count_signal(
            rest.defects, rest.inspected, rest.inspected * many_parts.THRESHOLDS[rest.part], budget
        ):
            signals, rest = signals + 1, rest[found.end + 1 :]
    assert 0 < signals <= rows.inspected.sum() / budget


def test_the_shares_of_the_parts_and_the_whole_add_up_to_the_budget():
    parts = mixed_parts.for_parts(many_parts.monitor(1_000_000)).false_stop_every
    assert 0.99999e-6 < 1 / parts + rules.WHOLE_SHARE / 1_000_000 <= 1e-6
