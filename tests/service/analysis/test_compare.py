import math

import pytest
from scipy.stats import norm, ttest_ind

from sqc.errors import UsageError
from sqc.monitoring.contrasts import parse
from sqc.stats import CONTRAST_METHODS
from tests.plant import HEADER, START, item_rows

LOTS = "machine,inspected,defects\nM1,70,56\nM2,80,48\n"
NAMES = ["M1", "M10", "A", "B", "A-B", "A-B-2", "B-3", "815", "Press 2", "x=1"]


@pytest.mark.parametrize(
    ("text", "name", "coefficients"),
    [
        ("M1 - M10", "M1 - M10", {"M1": 1, "M10": -1}),
        ("-m10+m1", "-m10+m1", {"M1": 1, "M10": -1}),
        ("old=0.5*M1 + 1/2 * press  2 − 815", "old", {"M1": 0.5, "Press 2": 0.5, "815": -1}),
        ("M1=1, 815=-1", "M1=1, 815=-1", {"M1": 1, "815": -1}),
        ("gap=A-B=2,x=1=-2", "gap", {"A-B": 2, "x=1": -2}),
        ("A - B", "A - B", {"A": 1, "B": -1}),
        ("A-B - A-B-2", "A-B - A-B-2", {"A-B": 1, "A-B-2": -1}),
        ("A-B-3", "A-B-3", {"A": 1, "B-3": -1}),
        ("815*815", "815*815", {"815": 815}),
    ],
)
def test_a_contrast_is_read_by_the_names_of_the_machines(text, name, coefficients):
    found = parse(text, NAMES)
    assert (found.name, found.coefficients) == (name, coefficients)


@pytest.mark.parametrize("text", ["", "M1 -", "M1 M10", "M1 - M1", "1/0*M1", "M1=one", "a=b=M1"])
def test_what_is_not_a_contrast_is_refused(text):
    with pytest.raises(UsageError):
        parse(text, NAMES)


def test_a_contrast_gives_the_published_interval(sqlite_plant):
    file = sqlite_plant.write(LOTS)
    (found,) = sqlite_plant.json("compare", file, "--contrast", "M1 - M2", "--method", "jeffreys_perks")[
        "contrasts"
    ]

    assert (found["estimate"], found["lower"], found["upper"]) == pytest.approx(
        (0.2, 0.0531, 0.3355), abs=5e-5
    )


def test_gb_shares_the_error_among_the_contrasts_that_are_named(sqlite_plant):
    words = "--contrast", "M1-M2", "--contrast", "M1", "--method", "GB", "--confidence", "90%"
    first, _ = sqlite_plant.json("compare", sqlite_plant.write(LOTS), *words)["contrasts"]

    assert first["upper"] == pytest.approx(0.2 + norm.isf(0.1 / 4) * math.sqrt(0.16 / 70 + 0.24 / 80))


def test_every_method_can_be_asked_for(sqlite_plant):
    file = sqlite_plant.write(LOTS.replace(",70,", ",80,"))
    for method in CONTRAST_METHODS:
        (found,) = sqlite_plant.json("compare", file, "--pair", "m1", "m2", "--method", method)["contrasts"]
        assert found["method"] == method
        assert found["lower"] < 0.1 < found["upper"]


def test_with_few_defects_the_default_interval_does_not_collapse(sqlite_plant):
    file = sqlite_plant.write("machine,inspected,defects\nM1,100,0\nM2,100,0\nM3,100,9\n")
    (found,) = sqlite_plant.json("compare", file, "--contrast", "M1-M2")["contrasts"]

    assert (found["method"], found["upper"]) == ("projection", pytest.approx(1 - 0.0125**0.01))


def test_items_get_the_double_sums_of_their_last_window(sqlite_plant):
    x, y = [1, 1, 1, 0, 1, 0, 0, 1, 1, 0], [0, 0, 0, 1, 0, 0, 0, 0, 1, 0]
    file = sqlite_plant.write(HEADER + item_rows("M1", x, START) + item_rows("M2", y, START))
    (pair,) = sqlite_plant.json("compare", file, "--window", 8, "--lag", 2)["comparisons"]
    gaps = [x[k] - y[m] for k in range(2, 10) for m in range(2, 10) if abs(k - m) <= 2]

    assert (pair["n"], pair["x"], pair["y"]) == (8, sum(gaps), sum(map(abs, gaps)))


def test_every_pair_of_a_large_line_is_kept(sqlite_plant):
    file = sqlite_plant.write("machine,inspected,defects\n" + "".join(f"M{n},100,{n}\n" for n in range(15)))

    assert len(sqlite_plant.json("compare", file)["comparisons"]) == 105
    assert not (sqlite_plant.folder / "sqc.db").exists()


def test_machines_that_share_no_part_are_compared_only_when_asked(sqlite_plant):
    file = sqlite_plant.write(
        "machine,part,inspected,defects\nM1,A,70,56\nM2,B,80,48\nM2,C,80,0\nM3,B,10,1\n"
    )
    (pooled,) = sqlite_plant.json("compare", file, "--pair", "M1", "M2", "--pool-parts")["comparisons"]
    (of_part,) = sqlite_plant.json("compare", file, "--part", "b", "--contrast", "M2-M3")["contrasts"]

    assert "--pool-parts" in sqlite_plant.sqc("compare", file, "--pair", "M1", "M2").stdout
    assert (pooled["difference"]["estimate"], of_part["estimate"]) == pytest.approx((0.5, 0.5))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--contrast", "M1 - M22"), 'No machine is named "M22"'),
        (("--pair", "M1", "m1"), "twice"),
        (("--method", "wald"), "--contrast"),
        (("--contrast", "M1", "--method", "walt"), "jeffreys_perks"),
        (("--contrast", "M1", "--method", "gc"), "must sum to 0"),
        (("--confidence", "95"), "95%"),
    ],
)
def test_a_wrong_request_is_explained(sqlite_plant, words, message):
    assert message in sqlite_plant.sqc("compare", sqlite_plant.write(LOTS), *words, status=2).stderr


def test_wandering_lots_get_welchs_interval_unless_a_method_is_named(sqlite_plant):
    lots = {"M1": [90, 30, 70, 20, 110, 40], "M2": [20, 80, 30, 60, 10, 40]}
    rows = "".join(f"{name},1000,{bad}\n" for name in lots for bad in lots[name])
    words = "compare", sqlite_plant.write("machine,inspected,defects\n" + rows), "--pair", "M1", "M2"
    found = sqlite_plant.json(*words, "--contrast", "M1 - M2")
    (pair,), (contrast,) = found["comparisons"], found["contrasts"]
    (named,) = sqlite_plant.json(*words, "--method", "wald")["contrasts"]
    expected = ttest_ind(*lots.values(), equal_var=False).confidence_interval()

    for own in pair["difference"], contrast:
        assert (1000 * own["lower"], 1000 * own["upper"]) == pytest.approx(tuple(expected))
        assert own["method"] == "welch_blocks"
    assert (pair["worse"], pair["basis"], contrast["basis"]) == (None, "blocks", "blocks")
    assert named["lower"] > 0 and named["too_narrow"]
    assert "whole blocks of production were compared" in sqlite_plant.sqc(*words).stdout
    assert "--method is too narrow" in sqlite_plant.sqc(*words, "--method", "wald").stdout


def test_real_moulding_machines_a_little_apart_are_not_told_apart(sqlite_plant, shared_data):
    columns = "machine=machineNo", "time=recordDate", "inspected=itemTotalQuantity", "good=itemGoodQuantity"
    reading = [word for column in columns for word in ("--read", f"columns.{column}")]
    found = sqlite_plant.json("compare", shared_data / "moulding_2018_11.csv", *reading)["comparisons"]
    pair = next(pair for pair in found if (pair["a"], pair["b"]) == ("NO.04", "NO.06"))

    assert pair["worse"] is None and pair["difference"]["lower"] < 0 < pair["difference"]["upper"]
