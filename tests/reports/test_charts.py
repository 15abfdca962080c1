import re
from datetime import UTC, timedelta
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sqc.model import Flag, Rows, to_micros
from sqc.monitoring.rate_series import series, subgroups
from sqc.reports import charts
from sqc.reports.charts import Mark
from sqc.reports.monitor_summary import Series
from tests.plant import START

HOSTILE = '"><script>alert(1)</script>&\x00'


def minutes(count):
    return [START + timedelta(minutes=n) for n in range(count)]


def rows(inspected, defects, at=None, flags=0):
    n = len(inspected)
    at = to_micros(START) + 10**6 * np.array(range(n) if at is None else at, np.int64)
    counts = np.array(inspected, np.int64), np.array(defects, np.int64)
    return Rows(np.arange(n), at, *counts, np.full(n, flags), np.zeros(n, np.int64))


def elements(svg, name):
    return [e for e in ElementTree.fromstring(svg).iter() if e.tag.endswith(name)]


def words(svg):
    return [e.text for e in elements(svg, "text")]


def data_line(svg):
    """The heights on the data line, as rates read off the chart's own axis, and its separate pieces."""
    axis = {e.text: float(e.get("y")) for e in elements(svg, "text") if e.get("text-anchor") == "end"}
    top = list(axis)[-1]
    (steps,) = (e.get("d") for e in elements(svg, "path") if e.get("stroke-linejoin"))
    heights = np.array([float(y) for y in re.findall(r"[ML][\d.]+ ([\d.]+)", steps)])
    return (axis["0%"] - heights) / (axis["0%"] - axis[top]) * float(top[:-1]) / 100, steps.count("M")


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_charts_are_inert_and_keep_names_as_text(count):
    marks = [Mark(START, "stop", HOSTILE), Mark(START, "release", HOSTILE)]
    for svg in (
        charts.limit_chart([(at, 0.0, 0.0) for at in minutes(count)], marks, UTC, HOSTILE),
        charts.p_chart(series(minutes(count), [0] * count, [10] * count), marks, UTC, HOSTILE, 0.0),
        charts.pareto_chart([(HOSTILE, 1)] * count, HOSTILE),
    ):
        root = ElementTree.fromstring(svg)
        assert root.get("aria-label") == HOSTILE[:-1] and root.get("viewBox")
        assert {e.tag.partition("}")[2] for e in root.iter()} <= {
            "svg",
            "title",
            "text",
            "path",
            "g",
            "circle",
            "rect",
        }
        assert not any("style" in e.attrib for e in root.iter()) and "nan" not in svg


def test_a_long_series_gives_a_small_chart_that_keeps_its_one_peak_and_its_gap():
    limits = np.random.default_rng(1).uniform(0, 0.01, 30_000).tolist()
    limits[12_345], limits[20_000:22_000] = 0.07, [None] * 2000
    points = [(at, limit, 0.02) for at, limit in zip(minutes(30_000), limits, strict=True)]
    series = Series()
    for point in points:
        series.add(point)

    assert len(series.points()) < 1100
    for given_points in (points, series.points()):
        svg = charts.limit_chart(given_points, [Mark(at, "stop", "s") for at in minutes(5000)], UTC, "M1")
        heights, pieces = data_line(svg)
        assert len(svg) < 20_000
        assert (heights.max(), pieces) == (pytest.approx(0.07, abs=1e-4), 2)


def test_a_p_chart_of_many_subgroups_is_small_and_keeps_its_peak():
    defects = np.full(20_000, 2)
    defects[777] = 40
    svg = charts.p_chart(series(minutes(20_000), defects, [100] * 20_000), [], UTC, "M1")

    assert len(svg) < 25_000
    assert data_line(svg)[0].max() == pytest.approx(0.4, abs=1e-3)


def test_a_p_chart_says_when_it_draws_laneys_limits():
    steady = charts.p_chart(series(minutes(6), [20, 22, 18, 21, 19, 20], [1000] * 6), [], UTC, "M1", 0.025)
    wild = charts.p_chart(series(minutes(6), [2, 30, 5, 41, 3, 25], [1000] * 6), [], UTC, "M1")

    assert {"3σ limits", "mean 2%", "standard 2.5%"} <= set(words(steady)) and "Overdispersed" not in steady
    assert "p′ limits" in words(wild) and "Overdispersed" in wild


def test_times_are_on_the_plants_clock():
    points = [(at, 0.01, 0.02) for at in minutes(241)]
    shown = words(charts.limit_chart(points, [], ZoneInfo("Asia/Tokyo"), "M1"))

    assert [text for text in shown if ":" in text] == ["02 Mar 15:00", "16:00", "17:00", "18:00", "19:00"]


def test_a_pareto_chart_sorts_its_reasons_and_pools_the_rare_ones():
    svg = charts.pareto_chart([(None, 30), *((f"r{n}", 1) for n in range(20)), ("burr", 50)], "M1")

    assert words(svg)[2:10] == ["burr", "50", "50%", "50%", "(no reason given)", "30", "30%", "80%"]
    assert words(svg)[-4:] == ["(15 other reasons)", "15", "15%", "100%"]


def test_lots_stay_as_they_are_and_unordered_rows_of_one_time_are_one_lot():
    assert subgroups(rows([500, 40, 900], [1, 2, 3]))[1:] == ([1, 2, 3], [500, 40, 900])
    pooled = rows([1] * 20, [1] + [0] * 19, at=[0] * 12 + [60] * 8, flags=Flag.UNORDERED)
    assert subgroups(pooled) == (minutes(2), [1, 0], [12, 8])


def test_items_go_into_groups_that_expect_five_defects():
    assert subgroups(rows([1] * 10_000, ([1] + [0] * 39) * 250))[1:] == ([5] * 50, [200] * 50)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([1, 1, 1, 7, 5000]), max_size=300), st.integers(1, 60))
def test_subgroups_lose_nothing_and_are_never_too_many(sizes, most):
    times, defects, inspected = subgroups(rows(sizes, [1] * len(sizes)), most)

    assert (sum(defects), sum(inspected)) == (len(sizes), sum(sizes))
    assert len(times) <= most and times == sorted(times)
