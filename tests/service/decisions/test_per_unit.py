"""A standard in defects per unit, from the settings to the stop, the record and the tuning commands."""

import html
import re
from datetime import timedelta

import numpy as np
import pytest
from scipy import stats as scipy

from sqc.errors import SettingsError
from sqc.service.alerts import incidents
from sqc.service.audit import replay
from sqc.service.decisions import status
from sqc.settings import Monitor, checked, with_changes
from tests.plant import ENGINEER, START
from tests.web.site import WEB, cheap_hashes, serve

SOURCE = '[[sources]]\nname = "aoi"\nper_unit = true\n'
MONITOR = '[[monitors]]\nname = "line"\nstandard = "2 per unit"\n'
HEADER = "machine,time,inspected,defects\n"
READ = ("--read", "per_unit=true")
# A share of defective items, in any of its wordings. Confidence levels and shares of a total are fine.
AS_A_SHARE = re.compile(
    r"defective|ppm|(?<!95)(?<!100)%(?! of)|\b\d[\d,]* of \d[\d,]*\b(?! (?:decision|pair|row|import))"
)


def lots(machine, counts, start=START, size=10, more=""):
    return "".join(
        f"{machine},{(start + timedelta(minutes=n + 1)).isoformat()},{size},{defects}{more}\n"
        for n, defects in enumerate(counts)
    )


def make(plant, counts, size=10, header=HEADER, more="", **how):
    """Each machine's next lots, one a minute."""
    rows = "".join(lots(machine, own, plant.clock.now, size, more) for machine, own in counts.items())
    plant.clock.advance(minutes=max(map(len, counts.values())) + 1)
    assert plant.ingest(header + rows, **how).clean


def shares_in(text):
    text = re.sub(r"<(style|script).*?</\1>", "", text, flags=re.DOTALL)
    words = " ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split())
    return [words[max(found.start() - 50, 0) : found.end() + 30] for found in AS_A_SHARE.finditer(words)]


@pytest.mark.parametrize(
    "text", ["0.2 per unit", "0.2 defects per unit", ".2/unit", " 0.2 Per Unit", "0.2 dpu"]
)
def test_a_rate_per_unit_is_read_and_dumped_as_such(text):
    monitor = checked(Monitor, {"name": "a", "standard": {"default": "20 per unit", "A": text, "B": 0}}, "")
    again = with_changes(Monitor, monitor, ["ceiling=200 per unit"], "")
    assert again.per_unit and [again.standard_for(part) for part in "ABC"] == [0.2, 0, 20]
    assert again.model_dump(mode="json")["standard"] == {
        "default": "20 per unit",
        "A": "0.2 per unit",
        "B": 0,
    }


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"standard": "0.2 per unit", "threshold": "30%"}, "`threshold` has 30%.*in one way"),
        ({"standard": "2%", "ceiling": "3 per unit"}, "`standard` has 2%"),
        ({"standard": {"default": "1 per unit", "A": 0.5}}, "`standard` has 50%"),
        ({"standard": "2 per unit", "ceiling": "1 per unit"}, "above the threshold, 2 per unit"),
        ({"standard": "0 per unit", "allowance": 3}, "stops on the first defect"),
        ({"standard": "2% per unit"}, 'not a rate.*"0.2 per unit"'),
        ({"standard": "-1 per unit"}, "not a rate"),
        ({"standard": "1e30 per unit"}, "too extreme"),
    ],
)
def test_a_wrong_rate_is_named_with_its_fix(keys, message):
    with pytest.raises(SettingsError, match=message):
        checked(Monitor, {"name": "a", **keys}, "")


def test_check_has_poisson_limits_a_poisson_test_and_compares_counts(sqlite_plant):
    path = sqlite_plant.write(HEADER + lots("A", [28]) + lots("B", [60]) + lots("C", [18]))
    found = sqlite_plant.json("check", path, *READ, "--standard", "2 per unit")
    limits = scipy.chi2.ppf(1 - 0.95 ** (1 / 3), [56, 120, 36]) / 20
    assert [m["lower_limit"] for m in found["machines"]] == pytest.approx(limits)
    assert [(m["state"], m["per_unit"]) for m in found["machines"]] == [
        ("ok", True),
        ("stop", True),
        ("ok", True),
    ]
    assert found["test"]["statistic"] == pytest.approx((8**2 + 40**2) / 20)
    assert [pair["worse"] for pair in found["comparisons"]] == [None, None, "B"]
    said = sqlite_plant.sqc("check", path, *READ, "--standard", "2 per unit").stdout
    assert "6 per unit" in said and shares_in(said) == []


def test_a_stop_its_release_and_the_proof_replay(plant):
    plant.configure(SOURCE + MONITOR)
    make(plant, {"A": [20, 17, 22] * 10, "B": [19, 21, 20] * 10})
    assert plant.evaluate().outcome == "ok"
    make(plant, {"A": [20, 20, 20], "B": [18, 70, 20]})
    stop = plant.evaluate().machines[1]
    assert (stop.state, stop.stretch.defects, stop.stretch.inspected) == ("stop", 70, 10)
    # Ten lots of ten units expect 200 defects, so ten stretches share this lot's part of the budget.
    assert stop.lower_limit == pytest.approx(scipy.chi2.ppf(10 / (10 * 10**6), 140) / 20)
    (alert,) = plant.alerts(kind="stop")
    assert "70 defects on 10 units (7 defects per unit)." in alert.text
    incidents.release(plant.app, alert.id, ENGINEER, "cleaned the stencil")
    assert status.status(plant.app, "B").machines[0].proof.upper_limit is None
    make(plant, {"B": [19]})
    assert plant.evaluate().outcome == "ok"
    proof, upper = status.status(plant.app, "B").machines[0].proof, scipy.chi2.isf(0.05, 40) / 2
    assert proof.upper_limit == pytest.approx(upper / 10)
    assert proof.clean_items_needed == np.ceil(upper / 2) - 10
    assert replay.replay(plant.app).model_dump() == {"ok": True, "replayed": 3, "mismatches": []}
    assert plant.json("audit", "verify")["ok"]
    assert [s["machine"] for s in plant.json("backtest")["runs"][0]["stops"]] == ["B"]


@pytest.mark.parametrize(
    ("keys", "counts", "state"),
    [
        ("", [20] * 9 + [55], "stop"),
        ("allowance = 100\n", [20] * 9 + [110], "ok"),
        ("allowance = 100\n", [20] * 9 + [60] * 5, "stop"),
        ('allowance = 100\nceiling = "5 per unit"\n', [20] * 9 + [110], "stop"),
        ('threshold = "6 per unit"\n', [55] * 9, "ok"),
        ('rule = "window"\nwindow = 20\n', [90, 20, 20], "ok"),
        ('rule = "window"\nwindow = 20\n', [20, 20, 40], "stop"),
        ("threshold = 0\n", [0, 0, 0], "ok"),
        ("threshold = 0\n", [0, 1, 0], "stop"),
    ],
)
def test_the_other_keys_apply_and_a_backtest_agrees(sqlite_plant, keys, counts, state):
    sqlite_plant.configure(SOURCE + MONITOR + keys)
    make(sqlite_plant, {"A": counts})
    assert sqlite_plant.evaluate().machines[0].state == state
    if "window" not in keys:  # one look at the end is not a look after each lot
        assert bool(sqlite_plant.json("backtest")["runs"][0]["stops"]) == (state == "stop")


def test_start_up_units_are_counted_but_not_judged(sqlite_plant):
    sqlite_plant.configure(SOURCE + MONITOR + 'startup = { items = 10, after = "5m" }\n')
    make(sqlite_plant, {"A": [20] * 10})
    sqlite_plant.clock.advance(hours=1)
    make(sqlite_plant, {"A": [90] + [20] * 10})
    said = sqlite_plant.sqc("backtest").stdout
    assert "No stops." in said and "10 units made at start-up, with 90 defects." in said
    (machine,) = sqlite_plant.evaluate().machines
    assert (machine.state, machine.defects, machine.unjudged[0].defects) == ("ok", 400, 90)


def test_single_units_are_judged_however_they_are_batched(plant):
    counts = np.random.default_rng(0).poisson([0.2] * 1500 + [1.0] * 100).tolist()
    plant.configure(SOURCE + MONITOR.replace("2 per", "0.2 per"))
    for first in range(0, 1600, 200):
        make(plant, {"A": counts[first : first + 200]}, size=1)
        result = plant.evaluate().machines[0]
        assert result.signal == (first == 1400)
    (stop, *_) = plant.json("backtest")["runs"][0]["stops"]
    assert (stop["defects"], stop["inspected"]) == (result.stretch.defects, result.stretch.inspected)
    assert stop["lower_limit"] == pytest.approx(result.lower_limit)
    assert result.containment.first_row <= 1501


def test_parts_too_brief_to_judge_stop_the_whole_machine(sqlite_plant):
    sqlite_plant.configure(
        SOURCE + MONITOR.replace('"2 per unit"', '{ default = "2 per unit", P0 = "3 per unit" }')
    )
    for part in range(12):
        make(sqlite_plant, {"A": [36]}, header=HEADER.replace("\n", ",part\n"), more=f",P{part}")
    assert sqlite_plant.evaluate().stopped[0] == "A"
    (alert,) = sqlite_plant.alerts(kind="stop")
    assert "(3.6 defects per unit)" in alert.text and "%" not in alert.text


def test_by_and_reasons_count_defects_per_unit(sqlite_plant):
    source = SOURCE + 'labels = ["side"]\ndefect_types = ["bridge", "void"]\n'
    sqlite_plant.configure(source + MONITOR + 'by = ["side"]\nreasons = ["bridge"]\n')
    for side, counts in ("top", "20,500"), ("bottom", "70,0"):
        make(
            sqlite_plant, {"A": [counts]}, header="machine,time,inspected,bridge,void,side\n", more=f",{side}"
        )
    assert sqlite_plant.evaluate().stopped == ["A (side bottom)"]
    assert [s["labels"] for s in sqlite_plant.json("backtest")["runs"][0]["stops"]] == [{"side": "bottom"}]
    assert replay.replay(sqlite_plant.app).ok


@pytest.mark.parametrize(
    ("settings", "cause", "fix"),
    [
        (SOURCE + MONITOR.replace("2 per unit", "50%"), "per_unit", '"0.2 per unit"'),
        (SOURCE.replace("true", "false") + MONITOR, "not_per_unit", "per_unit = true"),
    ],
)
def test_rows_of_the_other_kind_are_never_green(sqlite_plant, settings, cause, fix):
    sqlite_plant.configure(settings)
    make(sqlite_plant, {"A": [1, 0]})
    (machine,) = sqlite_plant.evaluate().machines
    assert (machine.state, [each.cause for each in machine.unjudged]) == ("not_judged", [cause])
    assert fix in sqlite_plant.alerts(kind="blind")[0].text
    for command in "backtest", "tune":
        assert fix in sqlite_plant.sqc(command, status=2).stderr


def test_rows_that_waited_for_a_standard_per_unit_are_judged_when_it_comes(sqlite_plant):
    sqlite_plant.configure(SOURCE + MONITOR.replace("2 per unit", "50%"))
    make(sqlite_plant, {"A": [5, 4], "B": [5, 40]})
    assert sqlite_plant.evaluate().outcome == "not_judged"
    sqlite_plant.configure(SOURCE + MONITOR.replace("2 per", "0.5 per"))
    assert [m.state for m in sqlite_plant.evaluate().machines] == ["ok", "stop"]
    assert replay.replay(sqlite_plant.app).ok


def test_baseline_gives_the_published_chart_of_the_circuits(sqlite_plant, shared_data):
    keys = "per_unit=true", "columns.defects=x", "columns.inspected=size", "machine=A", "exclude.trial=FALSE"
    command = ["baseline", shared_data / "circuit.csv", *(word for key in keys for word in ("--read", key))]
    found = sqlite_plant.json(*command)
    chart = found["machines"][0]["control_chart"]
    assert [100 * chart[key] for key in ("centre", "lower", "upper")] == pytest.approx(
        [19.84615, 6.481447, 33.21086]
    )
    assert (chart["outside"], found["per_unit"]) == ([6, 20], True)
    assert 'standard = "0.22 per unit"' in found["settings"]
    said = sqlite_plant.sqc(*command).stdout
    assert "19.85 defects, with limits 6.48 to 33.21. Subgroups outside: 6, 20." in said


def test_init_tunes_a_sample_of_counts_and_plan_reads_the_result(sqlite_plant):
    rng = np.random.default_rng(1)
    path = sqlite_plant.write(HEADER + lots("A", rng.poisson(160 * rng.lognormal(0, 0.2, 300))))
    said = sqlite_plant.sqc("init", path, "--force", "--standard", "20 per unit").stdout
    settings = sqlite_plant.app.settings
    assert settings.sources[0].per_unit and settings.monitors[0].allowance > 0
    assert settings.monitors[0].model_dump(mode="json")["ceiling"] == "200 per unit"
    assert shares_in(said) == []
    refusal = sqlite_plant.sqc("init", "--force", "--standard", "2%", *READ, status=2).stderr
    assert "does not fit per_unit=true" in refusal


def test_no_command_page_or_report_words_a_share(sqlite_plant, monkeypatch):
    cheap_hashes(monkeypatch)
    plant, rng, said = sqlite_plant, np.random.default_rng(2), {}
    keys = 'false_stop_every = 10000\nstartup = { items = 10, after = "30m" }\n'
    with serve(plant, SOURCE + MONITOR + keys + WEB) as site:
        for rate in 17, 17, 60:
            make(plant, {"A": rng.poisson(17, 20), "B": rng.poisson(rate, 20), "C": rng.poisson(rate, 20)})
            plant.evaluate()
        first, second = (alert.id for alert in plant.alerts(kind="stop"))
        incidents.release(plant.app, first, ENGINEER, "cleaned the stencil")
        make(plant, {"B": rng.poisson(17, 5)})
        plant.evaluate()
        person = site.person("viewer")
        for path in (
            *(
                "/",
                "/board",
                "/alerts",
                f"/alerts/{first}",
                f"/alerts/{second}",
                "/decisions",
                "/decisions/3",
            ),
            *("/machine?name=A", "/machine?name=B", "/machine?name=C"),
        ):
            answer = person.get(path)
            assert answer.status_code == 200, path
            said[path] = answer.text
        for command in (
            *("status", "alerts list", f"alerts show {first}", "audit show 3", "compare", "baseline"),
            *("plan --lot-size 100", "plan --rule window --per-hour 600 --every 2h"),
            *("backtest --out {}", "tune --out {}", "audit report --out {}"),
        ):
            page = plant.folder / f"{len(said)}.html"
            said[command] = plant.sqc(*(word.format(page) for word in command.split())).stdout
            said[command] += page.read_text(encoding="utf-8") if page.exists() else ""
    assert {place: found for place, text in said.items() if (found := shares_in(text))} == {}
    assert {place for place, text in said.items() if "per unit" not in text} <= {
        "/alerts",
        "/decisions",
        "alerts list",
    }
