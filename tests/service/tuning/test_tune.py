"""`sqc tune`, as a person runs it."""

import csv
from datetime import timedelta

import numpy as np
import pytest

from sqc import settings
from tests.plant import LINE, START

LOTS = "machine,part,time,inspected,defects\n"
SMALL = ("--set", "false_stop_every=100000")


def lots(mean=0.012, machine="M1", part="A", fault=slice(0)):
    """Ten days of hourly lots of 2,000, whose rate varies."""
    rng = np.random.default_rng(0)
    rates = mean * rng.lognormal(0, 0.6, 240)
    rates[fault] = 0.08
    return "".join(
        f"{machine},{part},{(START + timedelta(hours=n)).isoformat()},2000,{x}\n"
        for n, x in enumerate(rng.binomial(2000, np.minimum(rates, 1)))
    )


def test_the_written_settings_give_the_stated_stops_in_a_backtest(sqlite_plant):
    plant = sqlite_plant.configure(LINE + "# agreed with the customer\n")
    plant.clock.advance(days=10)
    plant.ingest(LOTS + lots())
    found = plant.json("tune", *SMALL, "--write", "--out", plant.folder / "trade.html")
    (chosen,) = [option for option in found["options"] if option["chosen"]]
    tuned, plain = plant.json("backtest", "--against", "allowance=0")["runs"]

    assert found["settings"] == {key: tuned["settings"][key] for key in found["settings"]}
    worst_lot = max(int(row.rpartition(",")[2]) for row in lots().splitlines()) / 2000
    assert found["settings"]["ceiling"] == pytest.approx(worst_lot, abs=5e-4)
    assert len(tuned["stops"]) == chosen["stops"] <= 4.8 < len(plain["stops"])
    assert len(plain["stops"]) == found["history"]["stops_without_allowance"]
    assert "# agreed with the customer" in plant.config.read_text()
    assert (plant.folder / "trade.html").read_text("utf-8").count("<svg") == 2
    assert plant.json("tune")["options"] == found["options"]
    for costs in zip(*((o["largest_burst"], o["delays"][0]["items"]) for o in found["options"]), strict=True):
        assert list(costs) == sorted(set(costs))


def test_a_budget_in_days_is_for_the_whole_line(sqlite_plant):
    file = sqlite_plant.write(LOTS + lots() + lots(machine="M2"))
    found = sqlite_plant.json("tune", file, "--one-stop-in", "20d")
    assert found["settings"]["false_stop_every"] == 2 * 24 * 2000 * 20
    assert found["history"]["budgets"] == 0.5
    assert "extrapolation" in found["notes"][0]
    assert not (sqlite_plant.folder / "sqc.db").exists()


@pytest.mark.parametrize("fault", ["m1=2026-03-03 06:00..2026-03-03 11:00", "48001..60000"])
def test_a_named_fault_is_left_out_and_still_stops_the_line(sqlite_plant, fault):
    file = sqlite_plant.write(LOTS + lots(fault=slice(24, 30)))
    learned = sqlite_plant.json("tune", file, *SMALL)
    found = sqlite_plant.json("tune", file, *SMALL, "--fault", fault, "--fault", "2020-01-01..2020-01-02")
    (period,) = found["left_out"]

    assert (period["cause"], period["start"], period["inspected"]) == (
        "fault",
        "2026-03-03T06:00:00Z",
        12_000,
    )
    assert learned["worst_kept"]["first_item"] <= 48_001 < 60_000 <= learned["worst_kept"]["last_item"]
    assert found["settings"]["allowance"] < learned["settings"]["allowance"] / 2
    assert found["options"][2]["stops"] > found["options"][2]["stops_in_kept"]
    assert any("No row lies in the fault 2020" in note for note in found["notes"])


def test_it_says_when_the_threshold_is_too_low_and_when_it_trusted_row_order(sqlite_plant):
    rows = [line.split(",") for line in (lots() + lots(0.05, "M2")).splitlines()]
    file = sqlite_plant.write(
        "machine,inspected,defects\n" + "".join(f"{r[0]},{r[3]},{r[4]}\n" for r in rows)
    )
    said = sqlite_plant.sqc("tune", file, *SMALL).stdout
    assert "threshold is too low for M2." in said and "row order was trusted" in said
    assert "needs rows with times" in sqlite_plant.sqc("tune", file, "--one-stop-in", "9d", status=2).stderr


def test_each_part_is_tuned_against_its_own_standard(sqlite_plant):
    file = sqlite_plant.write(LOTS + lots() + lots(0.05, "M2", "B") + lots(0.01, "M3", "Z"))
    standard = '{ default = "2%", B = "8%", Z = 0 }'
    found = sqlite_plant.json("tune", file, *SMALL, "--set", f"standard={standard}", "--write")
    (monitor,) = settings.load(sqlite_plant.config).monitors

    assert (found["left_out"], found["history"]["inspected"]) == ([], 960_000)
    assert (monitor.standard_for("B"), monitor.allowance) == (0.08, found["settings"]["allowance"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--standard", "0"], "nothing to tune"),
        (["--standard", "100 ppm"], "threshold is too low"),
        (["--set", "rule=window"], "--set rule=sequential"),
        (["--set", "allowance=5"], "finds the allowance"),
        (["--one-stop-in", "soon"], "not a duration"),
        (["--one-stop-in", "9d", *SMALL], "both give the budget"),
        (["--fault", "2026-03-02"], "FROM..TO"),
        (["--fault", "2026-03-05..2026-03-02"], "ends before it begins"),
        (["--fault", "2026-03-01..2026-04-01"], "cover every row"),
        (["--out", "chart.png"], ".html"),
    ],
)
def test_what_cannot_be_tuned_is_refused_with_the_reason(sqlite_plant, arguments, words):
    assert words in sqlite_plant.sqc("tune", sqlite_plant.write(LOTS + lots()), *arguments, status=2).stderr


def test_tuned_on_half_a_month_of_real_moulding_the_other_half_has_far_fewer_stops(sqlite_plant, shared_data):
    file = shared_data / "moulding_2018_11.csv"
    sqlite_plant.sqc("tune", file, "--standard", "3.5%", "--to", "2018-11-15", "--write")
    runs = sqlite_plant.json("backtest", file, "--from", "2018-11-16", "--against", "allowance=0")["runs"]
    assert 0 < 3 * len(runs[0]["stops"]) < len(runs[1]["stops"])


@pytest.mark.parametrize("standard", ["2%", "5%", "10%"])
def test_a_tuned_monitor_still_stops_for_the_runs_of_failures_in_the_screw_file(
    sqlite_plant, shared_data, standard
):
    file = shared_data / "screw_static_data.csv"
    columns = (
        'machine = "workpiece_location", time = ["date", "time"], result = "workpiece_result", id = "run_id"'
    )
    sqlite_plant.configure(f"[[sources]]\ncolumns = {{ {columns} }}\n{LINE}")
    sqlite_plant.sqc("tune", file, "--standard", standard, "--write")
    stops = sqlite_plant.json("backtest", file, "--look-every", 1)["runs"][0]["stops"]
    with file.open() as lines:
        rows = sorted(
            csv.DictReader(lines, delimiter=";"), key=lambda r: (r["date"].split(".")[::-1], r["time"])
        )

    long_runs = []
    for machine in ("left", "right"):
        failed = [row["workpiece_result"] == "NOK" for row in rows if row["workpiece_location"] == machine]
        edges = np.flatnonzero(np.diff(failed, prepend=False, append=False)).reshape(-1, 2)
        long_runs += [(machine, first, after) for first, after in edges if after - first >= 10]
    assert long_runs
    for machine, first, after in long_runs:
        assert any(stop["machine"] == machine and first < stop["item"] <= after for stop in stops)


def test_lasting_rises_are_faults_unless_the_plant_says_that_they_are_ordinary(sqlite_plant):
    rates = np.full(300, 0.015)
    rates[100:112] = 0.08
    rows = "".join(f"M1,500,{x}\n" for x in np.random.default_rng(0).binomial(500, rates))
    file = sqlite_plant.write("machine,inspected,defects\n" + rows)
    found, kept = (sqlite_plant.json("tune", file, *SMALL, *more) for more in ([], ["--keep-rises"]))

    assert found["options"][2]["stops"] > 0 and any("--keep-rises" in note for note in found["notes"])
    assert not kept["left_out"] and kept["settings"]["allowance"] > 10 * found["settings"]["allowance"]


def test_a_history_with_no_defects_is_not_said_to_be_free_of_bursts(sqlite_plant):
    found = sqlite_plant.json("tune", sqlite_plant.write("machine,inspected,defects\nM1,500,0\n"))
    assert found["settings"]["allowance"] == 0 and "has no defects" in found["notes"][1]


@pytest.mark.parametrize(
    ("arguments", "allowance", "ceiling"),
    [
        (["--standard", "3%"], 25, 0.2),
        (["--standard", "40%"], 25, None),
        (["--standard", "40%", "--set", "ceiling=60%"], 25, 0.6),
        (["--standard", "0"], 0, None),
        (["--against", "rule=window"], 0, None),
        (["--set", "allowance.M2=7"], {"default": 25, "M2": 7}, 0.2),
    ],
)
def test_a_backtest_keeps_the_tuned_keys_that_its_changes_allow(sqlite_plant, arguments, allowance, ceiling):
    plant = sqlite_plant.configure(LINE + 'allowance = 25\nceiling = "20%"\n')
    used = plant.json("backtest", plant.write(LOTS + lots()), *arguments)["runs"][-1]["settings"]
    assert (used["allowance"], used.get("ceiling")) == (allowance, ceiling)
