import pytest
from scipy.stats import binom

SIDAK_OF_SIX = 1 - 0.95 ** (1 / 6)


def test_the_budget_and_the_delays_are_given_in_items_and_in_hours(sqlite_plant):
    words = "plan", "--standard", "2%", "--per-hour", 400, "--machines", 6, "--lot-size", 20_000
    found = sqlite_plant.json(*words)
    critical = binom.isf(20_000 / 1_000_000, 20_000, 0.02)  # a lot this large is judged alone
    items = 20_000 / binom.sf(critical, 20_000, 0.02)

    assert (found["budget"]["items"], found["budget"]["hours"]) == pytest.approx((1e6, 1e6 / 2400))
    assert (found["false_stops"]["items"], found["false_stops"]["hours"]) == pytest.approx(
        (items, items / 2400)
    )
    assert [delay["rise"] for delay in found["delays"]] == [1.5, 2, 3, 5, 10]
    assert found["delays"][-1]["hours"] == pytest.approx(20_000 / 400)
    assert "at least 1,000,000 items (417 h" in sqlite_plant.sqc(*words).stdout


@pytest.mark.parametrize("every", ["1h", "0 6-22 * * mon-fri"])
def test_a_window_monitor_of_the_settings_gets_its_real_false_stop_rate(sqlite_plant, every):
    sqlite_plant.configure(
        f'[[monitors]]\nname = "line"\nstandard = {{ default = "9%", A = "2%" }}\nrule = "window"\n'
        f'window = "1h"\nevery = "{every}"\nmachines = ["1", "2", "3", "4", "5", "6"]\n'
    )
    found = sqlite_plant.json("plan", "--monitor", "line", "--part", "a", "--per-hour", 500)
    chance = binom.sf(binom.isf(SIDAK_OF_SIX, 500, 0.02), 500, 0.02)

    assert (found["window"], found["machines"], found["budget"]) == (500, 6, None)
    assert found["false_stops"]["hours"] == pytest.approx(1 / chance / 6)


def test_settings_that_never_stop_give_null_and_say_never(sqlite_plant):
    words = "plan", "--standard", "50%", "--rule", "window", "--window", 2, "--per-hour", 100

    assert sqlite_plant.json(*words)["false_stops"]["items"] is None
    assert "never" in sqlite_plant.sqc(*words).stdout


def test_zero_tolerance_waits_only_for_the_first_defect(sqlite_plant):
    found = sqlite_plant.json("plan", "--standard", 0)

    assert found["false_stops"]["items"] is None
    assert [delay["items"] * delay["rate"] for delay in found["delays"]] == pytest.approx([1] * 5)


def test_a_threshold_far_above_the_standard_also_gets_rises_that_reach_it(sqlite_plant):
    found = sqlite_plant.json("plan", "--standard", "1%", "--threshold", "20%", "--lot-size", 5000)

    assert [delay["rate"] for delay in found["delays"][5:]] == pytest.approx([0.3, 0.4, 0.6, 1])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--standard", "2"), "not a rate"),
        (("--standard", "2%", "--rule", "window"), "--per-hour"),
        (("--standard", "2%", "--window", "500"), "--rule window"),
        (("--standard", "2%", "--per-hour", "nan"), "--per-hour"),
        (("--standard", "2%", "--false-stop-every", "5"), "100 or more"),
        (("--part", "A"), 'No part "A"'),
    ],
)
def test_a_wrong_request_is_explained(sqlite_plant, words, message):
    assert message in sqlite_plant.sqc("plan", *words, status=2).stderr
