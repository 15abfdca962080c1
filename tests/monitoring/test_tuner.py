"""Tuning, from rows to settings."""

import numpy as np
import pytest

from sqc.model import Rows, Window
from sqc.monitoring.tuning import tuner
from sqc.settings import Monitor


def machine(defects, sizes, seconds=None, name="M1"):
    order, zeros = np.arange(len(defects)), np.zeros(len(defects), int)
    at = (order if seconds is None else seconds) * 1_000_000
    return Window(name, None, Rows(order, at, zeros + sizes, defects, zeros, zeros))


def tuned(machines, **keys):
    return tuner.tune(Monitor(name="line", **keys), machines, with_options=False)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("size", "rows"), [(5000, 400), (1, 100_000), (20, 8000)])
@pytest.mark.parametrize(("rate", "threshold"), [(0.015, 0.02), (0.02, 0.02), (0.0009, 0.001), (0.19, 0.2)])
def test_independent_items_get_an_allowance_of_at_most_one(seed, size, rows, rate, threshold):
    defects = np.random.default_rng([seed, size]).binomial(size, rate, rows)
    found = tuned([machine(defects, size)], standard=threshold, false_stop_every=100_000)
    assert found.settings.allowance <= 1
    assert found.proposed_startup is None


def shifts(first_rate, bad_shifts=60):
    """Sixty shifts of 300 items, an hour apart, of which some begin with four items at `first_rate`."""
    order = np.arange(18_000)
    rates = np.where((order % 300 < 4) & (order // 300 < bad_shifts), first_rate, 0.005)
    return [machine(np.random.default_rng(0).binomial(1, rates), 1, order + order // 300 * 3600)]


def test_start_up_scrap_is_noticed_and_needs_less_allowance_once_it_is_not_judged():
    found = tuned(shifts(0.95), standard="2%", false_stop_every=20_000)
    scrap = found.proposed_startup
    assert (scrap.items, scrap.after, scrap.inspected) == (4, "5m", 59 * 4)
    assert found.settings.allowance > scrap.allowance

    again = tuned(shifts(0.95), standard="2%", false_stop_every=20_000, startup={"items": 4, "after": "5m"})
    assert (again.history.startup_items, again.proposed_startup) == (236, None)
    assert again.settings.allowance == scrap.allowance


def test_a_few_bad_starts_are_not_start_up_scrap():
    assert tuned(shifts(1, bad_shifts=4), standard="2%", false_stop_every=20_000).proposed_startup is None


@pytest.mark.parametrize(("bad_lots", "ceiling"), [(1, 0.2), (10, 0.3)])
def test_the_ceiling_is_raised_for_a_habit_and_not_for_one_disaster(bad_lots, ceiling):
    defects = np.full(400, 20)
    defects[5 : 5 + 30 * bad_lots : 30] = 600
    found = tuned([machine(defects, 2000)], standard="2%", false_stop_every=100_000)
    assert (found.settings.ceiling, found.ceiling_raised) == (ceiling, bad_lots > 1)
    assert [period.cause for period in found.left_out] == ["above_ceiling"] * (bad_lots == 1)


def test_lots_above_the_ceiling_leave_less_of_the_budget_for_the_allowance():
    defects = np.random.default_rng(0).binomial(2000, 0.012 * np.random.default_rng(1).lognormal(0, 0.6, 600))

    def allowance(disasters):
        rows = np.append(defects, np.full(disasters, 900))
        return tuned([machine(rows, 2000)], standard="2%", false_stop_every=200_000).settings.allowance

    assert allowance(0) == allowance(1) < allowance(3)


@pytest.mark.parametrize(("budget", "ceiling"), [(200_000, 0.11), (600_000, 0.2)])
def test_only_a_history_of_several_budgets_lowers_the_ceiling_to_its_worst_lot(budget, ceiling):
    defects = np.minimum(np.random.default_rng(0).lognormal(3, 0.7, 600).astype(int), 200)
    defects[300] = 220
    found = tuned([machine(defects, 2000)], standard="2%", false_stop_every=budget)
    assert (found.settings.ceiling, found.ceiling_lowered) == (ceiling, ceiling < 0.2)


@pytest.mark.parametrize(("rises", "left_out"), [(1, 1), (3, 3), (6, 0)])
def test_a_few_lasting_rises_are_faults_and_many_are_the_way_of_the_line(rises, left_out):
    rates = np.full((30, 1000), 0.01)
    rates[2 : 2 + 5 * rises : 5, :300] = 0.4
    defects = np.random.default_rng(0).binomial(1, rates.ravel())
    found = tuned([machine(defects, 1)], standard="5%", false_stop_every=5000)

    assert [period.cause for period in found.left_out] == ["lasting_rise"] * left_out
    assert (found.settings.allowance <= 1) == bool(left_out)


def test_one_short_burst_is_no_lasting_rise():
    defects = np.random.default_rng(0).binomial(1, 0.005, 30_000)
    defects[5000:5060] = 1
    assert tuned([machine(defects, 1)], standard="2%", false_stop_every=5000).left_out == []


def test_a_short_history_a_little_above_its_threshold_still_shows_its_bursts():
    defects = np.zeros(6000, int)
    for start in range(0, 5000, 250):
        defects[start : start + 7] = 1
    found = tuned([machine(defects, 1)], standard="2%", false_stop_every=20_000)
    assert found.history.kept < 1300
    assert found.chosen.largest_burst >= 7


def test_a_burst_that_lifts_a_short_history_above_the_threshold_counts_unless_it_is_far_worse():
    rng = np.random.default_rng(0)
    usual = machine(rng.binomial(2000, 0.012 * rng.lognormal(0, 0.7, 300)), 2000)

    def allowance(*more):
        others = [machine(np.array(defects), 2000, name="M2") for defects in more]
        return tuned(
            [usual, *others], standard="2%", ceiling="90%", false_stop_every=500_000
        ).settings.allowance

    alone = allowance()
    assert alone < allowance([40 + 19 * alone // 10]) < 2 * alone
    assert allowance([40 + 3 * alone]) == alone


def test_the_crest_of_a_rate_that_is_always_moving_is_no_lasting_rise():
    waves = 0.01 + 0.0095 * np.sin(np.arange(1000) * np.pi / 25)
    waves[505:520] = 0.035
    steady = np.where(waves > 0.03, waves, 0.01)
    steady[:500:50] = 0.028

    def causes(rates):
        defects = np.random.default_rng(0).binomial(2000, rates)
        found = tuned([machine(defects, 2000)], standard="2%", false_stop_every=200_000)
        return [period.cause for period in found.left_out]

    assert (causes(waves), causes(steady)) == ([], ["lasting_rise"])


def test_the_highest_threshold_has_a_ceiling_above_it():
    assert tuned([machine(np.array([1]), 100)], standard="99%").settings.ceiling == 0.995
