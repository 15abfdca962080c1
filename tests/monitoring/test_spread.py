"""Comparisons and the line-wide warning on lines whose rate wanders, and on those where it does not."""

from dataclasses import replace

import numpy as np
import pytest

from sqc.model import LineTest
from sqc.monitoring import decide
from sqc.monitoring.methods import method_1
from sqc.text import spread_text
from tests.lines import LOT, clustered_items, independent_items, wandering_lots
from tests.monitoring.test_decision import monitor, window

NEVER_STOPS = monitor(standard="2.5%", threshold="90%")


def last_lot(machine, defects):
    whole = window(machine, defects, LOT)
    return replace(whole, rows=whole.rows[-1:], recent=whole.rows)


def all_lots(machine, defects):
    return window(machine, defects, LOT)


def shares(results):
    """How often the first pair has a worse machine, and how often the line gets a warning."""
    return np.mean([(r.comparisons[0].worse is not None, r.outcome == "warning") for r in results], axis=0)


def simulated_lots(seen, mean, runs):
    rng = np.random.default_rng(0)
    lines = (
        [seen("A", wandering_lots(rng, 60, mean)), seen("B", wandering_lots(rng, 60))] for _ in range(runs)
    )
    return shares([decide(NEVER_STOPS, line) for line in lines])


@pytest.mark.parametrize("seen", [all_lots, last_lot])
def test_simulated_equal_lots_at_the_standard_seldom_differ_or_warn(seen):
    worse, warned = simulated_lots(seen, 0.025, 400)
    assert worse <= 0.12 and warned <= 0.10  # 9% and two standard errors; binomial limits give over half


@pytest.mark.parametrize(("seen", "least"), [(all_lots, 0.94), (last_lot, 0.7)])
def test_simulated_lots_at_a_doubled_rate_are_found(seen, least):
    assert min(simulated_lots(seen, 0.05, 200)) >= least


def test_simulated_equal_clustered_items_seldom_differ_or_warn():
    rng = np.random.default_rng(0)
    lines = ([window(name, clustered_items(rng, 2000, 0.025)) for name in "AB"] for _ in range(400))
    assert max(shares([decide(NEVER_STOPS, line) for line in lines])) <= 0.09


def test_a_lasting_difference_between_clustered_items_is_found_among_many_machines():
    rng = np.random.default_rng(0)
    line = [window(f"M{n}", clustered_items(rng, 20_000, 0.015 if n else 0.06)) for n in range(10)]
    result = decide(NEVER_STOPS, line)
    assert result.machines[0].worse_than == 9
    assert {(pair.basis, pair.difference.method) for pair in result.comparisons} == {
        ("blocks", "welch_blocks")
    }


@pytest.mark.parametrize("threshold", ["2.5%", "90%"])
@pytest.mark.parametrize("fault", [0, 100, 700])
def test_independent_items_keep_the_answers_of_method_1_with_or_without_a_fault(fault, threshold):
    rng = np.random.default_rng(fault)
    faulty = np.append(independent_items(rng, 1000 - fault), independent_items(rng, fault, 0.3))
    line = [window("A", faulty), window("B", independent_items(rng, 1000))]
    settings = monitor(standard="2.5%", threshold=threshold)
    now, before = decide(settings, line), method_1.decide(settings, line, None, True)

    assert now.comparisons == [before.comparisons[0].model_copy(update={"basis": "independent"})]
    assert now.comparisons[0].worse == ("A" if fault else None)
    assert (now.outcome, now.test.warning_pvalue) == (before.outcome, before.test.pvalue)


def test_a_fresh_fault_on_a_clustered_line_is_worse_than_its_peers():
    rng = np.random.default_rng(0)
    faulty = np.append(clustered_items(rng, 2850), independent_items(rng, 150, 0.9))
    line = [window("A", faulty), *(window(name, clustered_items(rng, 3000)) for name in "BC")]
    result = decide(monitor(standard="3%"), line)
    assert (result.machines[0].worse_than, result.comparisons[0].basis) == (2, "blocks")


def test_a_fresh_fault_among_wandering_lots_is_worse_than_its_peers():
    rng = np.random.default_rng(0)
    line = [last_lot("A", [*wandering_lots(rng, 59), 1500]), last_lot("B", wandering_lots(rng, 60))]
    (pair,) = decide(monitor(), line).comparisons
    assert (pair.worse, pair.basis, pair.over_recent_lots) == ("A", "blocks", False)


def test_one_lot_each_is_too_few_to_tell_and_the_bolts_still_warn():
    result = decide(monitor(), [window(f"M{n}", [x], 100) for n, x in enumerate([11, 6, 2, 8, 8, 4])])
    assert (result.outcome, result.test.basis, result.comparisons[0].basis) == (
        "warning",
        "assumed",
        "assumed",
    )
    assert result.test.warning_pvalue == result.test.pvalue == pytest.approx(0.031209, abs=5e-7)


def test_a_machine_with_one_lot_is_taken_to_wander_as_its_peer_does():
    line = [window("A", [50, 200, 90, 160] * 2 + [125] * 2, LOT), window("B", [170], LOT)]
    assert method_1.decide(NEVER_STOPS, line, None, True).comparisons[0].worse == "B"
    assert decide(NEVER_STOPS, line).comparisons[0].worse is None


def test_the_warning_does_not_count_a_machines_parts_as_machines():
    names = ["M1 (part A)", "M1 (part B)", "M2 (part A)", "M2 (part B)"]
    test = LineTest(statistic=1, pvalue=0.5, pvalue_bounds=(0.5, 0.5), basis="blocks", wandering=names)
    assert "M2 (part A) and 1 other:" in spread_text.warning(test)
