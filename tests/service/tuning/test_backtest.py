import hashlib
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.stats import binom

from sqc import stats
from sqc.model import Flag, Rows, Window, from_micros, to_micros
from sqc.monitoring.backtest import Backtester
from sqc.monitoring.timeline import slots
from sqc.settings import Monitor
from tests.plant import HEADER, LINE, START, item_rows

UTC = ZoneInfo("UTC")
BURST = [0] * 100 + [1] * 5 + [0] * 95  # at 2%, five defects in a row stop, and four do not
SCREWS = ("--read", "columns.machine=workpiece_location", "--read", "columns.id=run_id")


def untimed(results):
    n = len(results)
    columns = np.arange(1, n + 1), np.zeros(n), np.ones(n), results, np.full(n, Flag.NO_TIME), np.zeros(n)
    return Window("M1", None, Rows(*(np.asarray(column, np.int64) for column in columns)))


def test_a_burst_is_listed_at_the_next_look_with_its_evidence_and_containment(sqlite_plant):
    file = sqlite_plant.write(HEADER + item_rows("M1", BURST, START))
    (stop,) = sqlite_plant.json("backtest", file)["runs"][0]["stops"]

    assert (stop["at"], stop["item"], stop["defects"], stop["inspected"]) == (
        "2026-03-02T06:02:00Z",
        121,
        5,
        5,
    )
    assert stop["containment"] == {
        "start": "2026-03-02T06:01:39Z",
        "item": 101,
        "inspected": 21,
        "defects": 5,
    }
    assert "released at once" in sqlite_plant.sqc("backtest", file).stdout
    assert not (sqlite_plant.folder / "sqc.db").exists()


def test_stored_history_is_judged_and_the_database_does_not_change(sqlite_plant):
    sqlite_plant.make("M1", BURST, history=True)
    sqlite_plant.configure(LINE + "alpha = 0.01\n")  # new settings, which must not be recorded
    before = hashlib.sha256((sqlite_plant.folder / "sqc.db").read_bytes()).digest()

    assert len(sqlite_plant.json("backtest")["runs"][0]["stops"]) == 1
    assert sqlite_plant.json("baseline")["defects"] == 5
    assert hashlib.sha256((sqlite_plant.folder / "sqc.db").read_bytes()).digest() == before


def test_from_and_to_choose_the_rows(sqlite_plant):
    file = sqlite_plant.write(HEADER + item_rows("M1", BURST, START))
    (run,) = sqlite_plant.json("backtest", file, "--from", "2026-03-02 06:01:42", "--to", "2026-03-02 06:03")[
        "runs"
    ]

    assert (run["machines"][0]["defects"], run["machines"][0]["inspected"], run["stops"]) == (3, 78, [])


def test_against_runs_a_second_set_on_top_of_the_first_and_one_page_charts_both(sqlite_plant):
    file = sqlite_plant.write(HEADER + item_rows("<b>M1", BURST, START))
    page = sqlite_plant.folder / "chart.html"
    changes = "--set", "every=5m", "--against", "threshold=30%"
    a, b = sqlite_plant.json("backtest", file, *changes, "--out", page)["runs"]
    html = page.read_text(encoding="utf-8")

    assert [stop["at"] for stop in a["stops"]] == ["2026-03-02T06:05:00Z"]
    assert (b["stops"], b["settings"]["every"], b["settings"]["threshold"]) == ([], "5m", 0.3)
    assert html.count("<svg") == 2
    assert "5 of 5" in html and "&lt;b&gt;M1" in html
    assert "<b>" not in html and "<script" not in html and "src=" not in html


@pytest.mark.parametrize(("more", "item"), [((), 105), (("--look-every", 50), 150)])
def test_rows_with_no_times_are_looked_at_by_count(sqlite_plant, more, item):
    file = sqlite_plant.write("result\n" + "".join("NOK\n" if bad else "OK\n" for bad in BURST))
    page = sqlite_plant.folder / "chart.html"
    (stop,) = sqlite_plant.json("backtest", file, *more, "--out", page)["runs"][0]["stops"]

    assert (stop["at"], stop["item"], stop["containment"]["item"]) == (None, item, 101)
    assert ">150 items<" in page.read_text(encoding="utf-8")


def test_a_long_history_gives_the_stops_of_the_rule_restarted_by_hand():
    results = np.random.default_rng(1).random(600_000) < 0.0235
    rule, expected = stats.sequential_rule(0.02, 1_000_000), [0]
    while (more := rule.first_stop(results[expected[-1] :])) is not None:
        expected.append(expected[-1] + more)
    found = Backtester(Monitor(name="line", standard=0.02), [untimed(results)], UTC)

    assert len(expected) > 3
    assert [stop.item for stop in found.stops] == expected[1:]


def test_the_window_rule_stops_where_a_look_at_every_item_does():
    results = np.random.default_rng(2).random(30_000) < 0.024
    critical = binom.isf(0.01, np.arange(301), 0.02) + 1
    expected, total = [0], np.append(0, np.cumsum(results))
    for item in range(1, len(results) + 1):
        first = max(item - 300, expected[-1])
        if total[item] - total[first] >= critical[item - first]:
            expected.append(item)
    monitor = Monitor(name="line", standard=0.02, rule="window", window=300, alpha=0.01)

    assert len(expected) > 5
    assert [stop.item for stop in Backtester(monitor, [untimed(results)], UTC).stops] == expected[1:]


@pytest.mark.parametrize("every", ["7s", "5m", "8h", "1d", "1w", "30 2 * * *"])
def test_a_row_is_seen_at_the_first_slot_from_its_time_on(every):
    zone, monitor = ZoneInfo("Europe/Berlin"), Monitor(name="line", standard=0.02, every=every)
    times = [START + timedelta(minutes=150 * n) for n in range(400)]
    schedule = monitor.schedule(zone)
    found = slots(np.array([to_micros(at) for at in times]), monitor, zone)

    assert list(map(from_micros, found)) == [
        at if schedule.latest(at) == at else schedule.following(at) for at in times
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--set", "standrad=2%"), 'Did you mean "standard"'),
        (("--set", "machines=X*"), "watches none"),
        (("--monitor", "lime"), 'Did you mean "line"'),
        (("--from", "2027-01-01"), "No row lies in that period"),
        (("--out", "chart.png"), "End its name in .html"),
        (("--set", "rule=window", "--set", "window=8h", "--look-every", 5), "needs rows with times"),
        (("--set", "threshold=99.5%"), "99"),
    ],
)
def test_a_wrong_request_is_explained(sqlite_plant, words, message):
    file = sqlite_plant.write(HEADER + item_rows("M1", BURST, START))
    assert message in sqlite_plant.sqc("backtest", file, *words, status=2).stderr


def test_with_no_monitor_and_no_rows_it_says_what_to_give(sqlite_plant):
    assert "ingest --history" in sqlite_plant.sqc("backtest", status=2).stderr
    assert "--standard" in sqlite_plant.configure("").sqc("backtest", status=2).stderr


def test_the_screwing_line_is_backtested_from_its_real_file(sqlite_plant, shared_data):
    found = sqlite_plant.json("backtest", shared_data / "screw_static_data.csv", *SCREWS)
    left, right = found["runs"][0]["machines"]

    assert (left["defects"], left["inspected"], right["defects"], right["inspected"]) == (
        297,
        7443,
        607,
        7439,
    )
    assert right["stops"] > left["stops"] > 0
