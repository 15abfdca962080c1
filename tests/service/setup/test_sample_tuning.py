"""`sqc init` tunes on a sample that can bear it, and otherwise says why not."""

import json
import random
import shlex
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from sqc import settings
from tests.service.setup.test_init import init, sqc


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def export(items, mean_run=4, fault=range(0), timed=True, name="a.csv", seed=1):
    """One machine at 1.5%, whose defects come in runs of `mean_run`, or independently if that is None."""
    chance, bad, start = random.Random(seed), False, datetime(2024, 3, 1)
    begins, goes_on = (0.015 / 0.985 / mean_run, 1 - 1 / mean_run) if mean_run else (0.015, 0.015)
    with Path(name).open("w") as file:
        file.write(f"machine,{'time,' * timed}result\n")
        for item in range(items):
            bad = chance.random() < (goes_on if bad else begins)
            at = f"{start + timedelta(seconds=5 * item)}," * timed
            file.write(f"M1,{at}{'NOK' if bad or item in fault else 'OK'}\n")
    return name


def monitor():
    return settings.load(Path("sqc.toml")).monitors[0]


def stops(*words):
    return len(json.loads(sqc("backtest", *words, "--json").stdout)["runs"][0]["stops"])


def test_one_command_gives_settings_that_quiet_fresh_bursts_and_still_stop_for_a_fault(tmp_path):
    said = sqc("init", export(60_000), "--standard", "2%").stdout
    tuned = json.loads(sqc("tune", "a.csv", "--json").stdout)["settings"]
    comments = " ".join((tmp_path / "sqc.toml").read_text().replace("# tuning:", "").split())

    assert (monitor().allowance, monitor().ceiling) == (tuned["allowance"], 0.2)
    assert f"needs an allowance of {tuned['allowance']} defects" in said and "extrapolation" in said
    assert 'in "a.csv"' in comments and "of 60,000 items" in comments
    assert stops(export(30_000, name="fresh.csv", seed=2), "--set", "allowance=0") > 20
    assert stops("fresh.csv") == 0
    assert stops(export(30_000, fault=range(9000, 9150), name="fault.csv", seed=2)) > 0


def test_independent_items_need_no_allowance():
    assert init(export(30_000, mean_run=None), "--standard", "2%")["tuning"]["outcome"] == "tuned"
    assert monitor().allowance <= 1


@pytest.mark.parametrize(
    ("items", "standard", "outcome", "why"),
    [
        (2000, ["--standard", "2%"], "too_short", "2,000 items (it takes 10,000)"),
        (12_000, [], "no_standard", "No --standard was given"),
        (12_000, ["--standard", "0.2%"], "above_standard", "far above the standard of 0.2%"),
    ],
)
def test_a_sample_that_cannot_be_tuned_on_is_explained_and_points_to_tune(items, standard, outcome, why):
    assert init(export(items), *standard)["tuning"]["outcome"] == outcome
    said = sqc("init", "a.csv", *standard, "--force").stdout

    assert "Not tuned" in said and why in said and " tune a.csv" in said
    assert (monitor().allowance, monitor().ceiling) == (0, None)


def test_a_standard_of_zero_has_nothing_to_tune():
    said = sqc("init", export(12_000), "--standard", "0").stdout
    assert "nothing to tune" in said and " tune a.csv" not in said


@pytest.mark.parametrize("timed", [True, False])
def test_an_allowance_that_rests_on_one_burst_is_not_written_and_the_next_command_leaves_it_out(timed):
    sample = export(20_000, mean_run=None, fault=range(9000, 9250), timed=timed)
    said = sqc("init", sample, "--standard", "3%", "--timezone", "Asia/Tokyo").stdout
    assert "rests on one or two bursts" in said and monitor().allowance == 0
    assert "rests on one or two bursts" in sqc("tune", sample).stdout

    (command,) = [shlex.split(line) for line in said.splitlines() if "--fault" in line]
    sqc(*command[command.index("tune") :], "--write")
    assert monitor().allowance <= 1 and stops(sample) > 0


def test_an_id_that_is_still_to_settle_does_not_hold_tuning_up(tmp_path):
    lines = (tmp_path / export(30_000)).read_text().splitlines()
    (tmp_path / "a.csv").write_text("".join(f"{n or 'run_id'},{line}\n" for n, line in enumerate(lines)))
    written = init("a.csv", "--standard", "2%")
    (point,) = [point for point in written["points"] if point["kind"] == "settle"]

    assert (point["setting"], written["tuning"]["outcome"]) == ("columns.id", "tuned")


def test_a_real_lines_ordinary_wander_is_tuned_for(shared_data):
    sample = shared_data / "moulding_2018_11.csv"
    assert init(sample, "--standard", "3.5%")["tuning"]["outcome"] == "tuned"
    assert 0 < stops(sample) < stops(sample, "--set", "allowance=0") / 4


@pytest.mark.parametrize("standard", ["2%", "10%"])
def test_init_and_tune_agree_on_a_real_line_with_injected_faults(shared_data, standard):
    sample = shared_data / "screw_static_data.csv"
    found = init(sample, "--standard", standard)["tuning"]["found"]
    assert found["settings"] == json.loads(sqc("tune", sample, "--json").stdout)["settings"]
    assert stops(sample) > 0


@pytest.mark.parametrize("items", [2000, 12_000])
def test_tuning_again_replaces_inits_comment_on_tuning_and_no_other(items):
    def comments():
        lines = [line for line in Path("sqc.toml").read_text().splitlines() if line.startswith("#")]
        own = [line for line in lines if line.startswith("# tuning:")]
        return " ".join(own), [line for line in lines if line not in own]

    init(export(items, mean_run=None), "--standard", "2%")
    _, others = comments()
    sqc("tune", export(3000, mean_run=None, name="b.csv"), "--write")
    own, others_after = comments()

    assert 'in "b.csv"' in own and "a.csv" not in own and "Not tuned" not in own
    assert others_after == others
