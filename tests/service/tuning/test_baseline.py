import numpy as np
import pytest
from scipy.stats import binomtest

from sqc.settings import writing
from tests.plant import HEADER, LINE, START, item_rows


def lots(rates, machine="M1", part="A", seed=0):
    defects = np.random.default_rng(seed).binomial(2000, rates)
    return "".join(f"{machine},{part},2000,{x}\n" for x in defects), defects


def write(plant, *bodies):
    return plant.write("machine,part,inspected,defects\n" + "".join(bodies))


def test_a_steady_line_gets_exact_limits_and_a_standard_just_above_its_rate(sqlite_plant):
    body, defects = lots([0.02] * 60)
    found = sqlite_plant.json("baseline", write(sqlite_plant, body))
    (machine,) = found["machines"]
    limits = binomtest(int(defects.sum()), 120_000).proportion_ci()
    z = (defects - defects.mean()) / np.sqrt(defects.mean() * (1 - defects.mean() / 2000))

    assert (machine["lower"], machine["upper"]) == pytest.approx(limits)
    assert machine["sigma_z"] == pytest.approx(np.abs(np.diff(z)).mean() / 1.128)
    assert not found["overdispersed"]
    assert limits.high <= found["standard"] == found["threshold"] < limits.high + 0.001
    assert "threshold" not in found["settings"]


@pytest.mark.parametrize("by_part", [(), ("--by-part",)])
def test_a_moving_rate_is_sent_to_tune_and_the_pasted_settings_give_the_stated_stops(sqlite_plant, by_part):
    rates = np.random.default_rng(1).uniform(0.005, 0.045, 60)
    file = write(
        sqlite_plant, lots(rates)[0], lots(rates * 3, "M2", 'B.1 ""x')[0].replace('B.1 ""x', '"B.1 ""x"')
    )
    found = sqlite_plant.json("baseline", file, *by_part)
    said = sqlite_plant.sqc("baseline", file, *by_part).stdout
    assert "budget will not hold" in said and "`sqc tune`" in said and "threshold" not in said

    sqlite_plant.configure(found["settings"])
    raised = f"threshold={writing.toml(found['threshold'])}"
    plain, quiet = sqlite_plant.json("backtest", file, "--against", raised)["runs"]
    assert plain["settings"]["standard"] == found["standard"] and "threshold" not in plain["settings"]
    assert len(plain["stops"]) == found["stops_at_standard"]
    assert len(quiet["stops"]) == found["stops_at_threshold"] < found["stops_at_standard"]


def test_a_tuned_monitor_is_measured_without_its_allowance(sqlite_plant):
    file = write(sqlite_plant, lots([0.01, 0.05] * 10)[0])
    before = sqlite_plant.json("baseline", file)
    sqlite_plant.configure(LINE + 'allowance = 500\nceiling = "20%"\n')
    assert sqlite_plant.json("baseline", file) == before


def test_single_items_are_grouped_before_their_spread_is_measured(sqlite_plant):
    chance = np.random.default_rng(3)
    steady = item_rows("steady", chance.random(6000) < 0.05, START)
    moving = item_rows("moving", chance.random(6000) < np.repeat([0.01, 0.09] * 15, 200), START)
    found = {
        m["machine"]: m
        for m in sqlite_plant.json("baseline", sqlite_plant.write(HEADER + steady + moving))["machines"]
    }

    assert found["steady"]["sigma_z"] == pytest.approx(1, abs=0.3)
    assert (found["steady"]["overdispersed"], found["moving"]["overdispersed"]) == (False, True)


def test_a_line_with_no_defects_gets_a_standard_above_zero_and_no_spread(sqlite_plant):
    file = write(sqlite_plant, "M1,A,500,0\nM1,A,500,0\n")
    found = sqlite_plant.json("baseline", file)

    assert (found["standard"], found["machines"][0]["sigma_z"]) == (0.0037, None)  # 1 − 0.025^(1/1000)
    assert "too few lots or defects" in sqlite_plant.sqc("baseline", file).stdout


def test_a_given_standard_is_kept_and_machines_above_it_are_named(sqlite_plant):
    file = write(sqlite_plant, lots([0.01] * 20)[0], lots([0.05] * 20, "M2")[0])
    found = sqlite_plant.json("baseline", file, "--standard", "2%")

    assert (found["standard"], found["above_standard"]) == (0.02, ["M2"])


def test_the_real_moulding_line_is_overdispersed(sqlite_plant, shared_data):
    found = sqlite_plant.json("baseline", shared_data / "moulding_2018_11.csv")
    spreads = [round(machine["sigma_z"]) for machine in found["machines"]]

    assert (found["defects"], found["inspected"]) == (203_273, 5_397_276)
    assert (len(spreads), min(spreads), max(spreads)) == (9, 12, 22)
    assert found["overdispersed"] and found["threshold"] > found["standard"]
    assert found["stops_at_threshold"] < found["stops_at_standard"]
