"""`compare` on stored rows, before and after a time, and by label."""

from datetime import timedelta

import numpy as np
import pytest
from scipy.stats import ttest_ind

from sqc.model import Rows, Window
from sqc.monitoring import before_after
from tests.plant import HEADER, LINE, START, item_rows

LOTS = "machine,time,inspected,defects\n"


def hourly(machine, defects, size=1000):
    return "".join(
        f"{machine},{START + timedelta(hours=n - 99)},{size},{bad}\n" for n, bad in enumerate(defects)
    )


def hour(n):
    return (START + timedelta(hours=n - 99)).isoformat()


def test_a_split_gives_the_published_interval_of_after_minus_before(plant):
    plant.ingest(LOTS + f"M1,{hour(0)},80,48\nM1,{hour(1)},70,56\nM2,{hour(1)},70,0\n")
    words = "compare", "--machine", "m1", "--split", hour(1), "--method", "jeffreys_perks"
    found = plant.json(*words)

    assert (found["before"]["defects"], found["after"]["inspected"]) == (48, 70)
    assert [found["difference"][key] for key in ("estimate", "lower", "upper")] == pytest.approx(
        [0.2, 0.0531, 0.3355], abs=5e-5
    )
    assert "higher than before" in plant.sqc(*words).stdout


def test_a_split_of_wandering_lots_is_welchs_and_says_so(sqlite_plant):
    before, after = [90, 30, 70, 20, 110, 40], [20, 80, 30, 60, 10, 40]
    words = "compare", sqlite_plant.write(LOTS + hourly("M1", before + after)), "--split", hour(6)
    found = sqlite_plant.json(*words)["difference"]

    expected = ttest_ind(after, before, equal_var=False).confidence_interval()
    assert (1000 * found["lower"], 1000 * found["upper"]) == pytest.approx(tuple(expected))
    said = sqlite_plant.sqc(*words).stdout
    assert "whole blocks" in said and "No change is shown" in said
    near = sqlite_plant.json(*words, "--window", 2000)
    assert (near["before"]["defects"], near["after"]["defects"]) == (150, 100)


def test_an_unchanged_wandering_line_is_seldom_said_to_have_changed():
    random = np.random.default_rng(17)

    def side():
        order, sizes = np.arange(60), np.full(60, 1000)
        defects = random.binomial(sizes, random.beta(2, 98, 60))
        return Window("M1", None, Rows(order, order, sizes, defects, 0 * order, 0 * order))

    changes = sum(before_after.compare(side(), side(), START).change is not None for _ in range(200))
    assert changes <= 18  # 5% of 200, and 2.6 standard deviations


def test_a_split_warns_of_a_change_of_part(sqlite_plant):
    file = sqlite_plant.write(f"part,{LOTS}A,M1,{hour(0)},100,9\nB,M1,{hour(1)},100,1\n")
    assert "different mix of parts" in sqlite_plant.sqc("compare", file, "--split", hour(1)).stdout


def test_defects_per_unit_are_compared_as_such(sqlite_plant):
    file = sqlite_plant.write(LOTS + hourly("M1", [300, 310, 120, 130], 100) + hourly("M2", [90, 100], 100))
    words = "compare", file, "--read", "per_unit=true"
    found = sqlite_plant.json(*words, "--machine", "M1", "--split", hour(2))
    half = 1.96 * (610 + 250) ** 0.5 / 200

    assert (found["difference"]["lower"], found["difference"]["upper"]) == pytest.approx(
        (-1.8 - half, -1.8 + half), abs=0.02
    )
    assert "2.15 per unit" in sqlite_plant.sqc(*words, "--contrast", "M1-M2").stdout


def test_stored_rows_give_what_their_file_gives_and_a_period_narrows_them(plant):
    text = HEADER + item_rows("M1", [1, 0, 0] * 20, START) + item_rows("M2", [0] * 59 + [1], START)
    plant.ingest(text, "a.csv")
    stored, of_file = (plant.json("compare", *given) for given in ((), [plant.folder / "a.csv"]))

    assert stored == of_file | {"input": None}
    early = plant.json("compare", "--to", "2026-03-02 06:00:30")["machines"]
    assert [(own["defects"], own["inspected"]) for own in early] == [(10, 30), (0, 30)]


def test_a_labels_values_get_the_double_sums_of_their_own_items(plant):
    x, y = [1, 1, 1, 0, 1, 0, 0, 1, 1, 0], [0, 0, 0, 1, 0, 0, 0, 0, 1, 0]
    results = [bad for shot in zip(x, y, [1] * 10, strict=True) for bad in shot]
    rows = item_rows("M1", results, START).splitlines()
    plant.configure('[[sources]]\nname = "s"\nlabels = ["Mould"]\n' + LINE)
    plant.ingest(
        "Mould," + HEADER + "".join(f"{['A', 'B', ''][n % 3]},{row}\n" for n, row in enumerate(rows))
    )
    found = plant.json("compare", "--by", "mould", "--lag", 2)
    (pair,) = found["comparisons"]
    gaps = [x[k] - y[m] for k in range(10) for m in range(10) if abs(k - m) <= 2]

    assert [(own["value"], own["defects"]) for own in found["values"]] == [("A", 6), ("B", 2)]
    assert (pair["a"], pair["b"], pair["x"], pair["y"]) == ("A", "B", sum(gaps), sum(map(abs, gaps)))
    assert plant.json("compare", "--label", "mould", "--lag", 2) == found
    one = plant.json("compare", "--label", "mould=b", "--split", "2026-03-02 06:00:15")
    assert (one["before"]["inspected"], one["after"]["defects"]) == (5, 1)
    assert 'Did you mean "Mould"' in plant.sqc("compare", "--by", "mold", status=2).stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--split", hour(1)), "--machine: M1, M2"),
        (("--split", hour(9), "--machine", "M1"), "no rows after"),
        (("--split", "soon", "--machine", "M1"), "not a time"),
        (("--split", hour(1), "--machine", "M11"), 'Did you mean "M1"'),
        (("--split", hour(1), "--by", "lot"), "either"),
        (("--from", hour(9)), "there is none"),
    ],
)
def test_a_wrong_request_is_explained(sqlite_plant, words, message):
    file = sqlite_plant.write(LOTS + hourly("M1", [1, 2]) + hourly("M2", [3, 4]))
    assert message in sqlite_plant.sqc("compare", file, *words, status=2).stderr


def test_a_column_of_a_file_is_compared_or_chosen_by_without_any_setting(sqlite_plant):
    file = sqlite_plant.folder / "tools.csv"
    file.write_text("tool,side,result\n" + "A,L,OK\nB,L,NOK\nA,R,NOK\n" * 20)
    found = sqlite_plant.json("compare", file, "--by", "tool", "--label", "side=L")

    assert [(own["value"], own["defects"], own["inspected"]) for own in found["values"]] == [
        ("A", 0, 20),
        ("B", 20, 20),
    ]
