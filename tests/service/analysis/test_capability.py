import statistics
from datetime import timedelta

import numpy as np
import pytest

from tests.plant import LINE, START

VALUES = [8.01, 7.99, 8.0, 8.02, 7.98, 8.0, 8.01, 7.99]  # the moving ranges add up to 0.14
SIGMA = 0.02 / 1.128
GAUGE = (
    '[[sources]]\nname = "gauge"\nlabels = ["cavity"]\ntolerances = { bore = { lower = 7.9, upper = 8.2 } }\n'
)


def lines(header, rows):
    return "\n".join([header, *map(str, rows)]) + "\n"


def timed(machine, part, values, day=0):
    at = START - timedelta(days=9 - day)
    rows = (f"{machine},{part},{at + timedelta(minutes=n)},{n % 2 + 1},{v}" for n, v in enumerate(values))
    return lines("machine,part,time,cavity,bore", rows)


@pytest.fixture
def study(sqlite_plant):
    def run(content, *options, status=0):
        arguments = ["capability", sqlite_plant.write(content), "--reading", "bore", *options]
        return (
            sqlite_plant.json(*arguments)
            if status == 0
            else sqlite_plant.sqc(*arguments, status=status).output
        )

    yield run
    assert not (sqlite_plant.folder / "sqc.db").exists()


@pytest.mark.parametrize(
    "choice",
    [
        "--label trial=true --lower 73.95 --upper 74.05",
        "--read exclude.trial=FALSE "
        "--read tolerances.diameter.lower=73.95 --read tolerances.diameter.upper=74.05",
    ],
)
def test_the_piston_rings_give_the_published_figures(sqlite_plant, shared_data, choice):
    rings = shared_data / "pistonrings.csv"
    found = sqlite_plant.json(
        "capability", rings, "--reading", "diameter", "--subgroup", "sample", *choice.split()
    )

    assert [found["mean"], *found["limits"]] == pytest.approx([74.00118, 73.98805, 74.0143], abs=5e-6)
    assert (found["sigma"], found["mean_range"]) == pytest.approx((0.009785039, 0.02276), abs=5e-10)
    assert [found["cp"], *found["intervals"]["cp"]] == pytest.approx([1.703, 1.491, 1.915], abs=5e-4)
    assert [found["cpk"], *found["intervals"]["cpk"]] == pytest.approx([1.663, 1.448, 1.878], abs=5e-4)
    overall = np.loadtxt(rings, delimiter=",", skiprows=1, usecols=0)[:125].std(ddof=1)
    assert (found["pp"], found["warnings"]) == (pytest.approx(0.1 / 6 / overall), [])


def test_all_forty_samples_of_piston_rings_are_out_of_control(sqlite_plant, shared_data):
    said = sqlite_plant.sqc(
        "capability", shared_data / "pistonrings.csv", "--reading=diameter", "--subgroup=sample"
    )

    assert "Out of control: 2 of 40 means beyond the limits" in said.output
    assert "No tolerance is known" in said.output


@pytest.mark.parametrize(
    ("content", "tolerance"),
    [
        (lines("bore", VALUES), [None, None]),
        (
            lines("Gauge 4\n\nno;BORE", (f"{n};{v}".replace(".", ",") for n, v in enumerate(VALUES))),
            [None, None],
        ),
        (lines("bore,note", [*(f"{v},a" for v in VALUES), ",missed", "n/a,missed"]), [None, None]),
        (lines("bore,result", (f"{v},OK" for v in VALUES)), [None, None]),
        (lines("bore,inspected,defects", (f"{v},50,1" for v in VALUES)), [None, None]),
        (
            lines("no,bore\nLower Limit,7.9\nUpper Limit,8.2", (f"{n},{v}" for n, v in enumerate(VALUES))),
            [7.9, 8.2],
        ),
        (lines("bore,bore max", (f"{v},8.2" for v in VALUES)), [None, 8.2]),
        ("".join(f'{{"bore": {v}}}\n' for v in VALUES), [None, None]),
    ],
)
def test_a_file_needs_only_its_measurements(study, content, tolerance):
    found = study(content)

    assert (found["readings"], found["tolerance"], found["start"]) == (8, tolerance, None)
    assert (found["mean"], found["sigma"]) == pytest.approx((8, SIGMA))
    assert found["limits"] == pytest.approx([8 - 3 * SIGMA, 8 + 3 * SIGMA])


def test_a_file_with_no_header_is_read_by_column_number(sqlite_plant):
    file = sqlite_plant.write("".join(f"{n // 2},{v}\n" for n, v in enumerate(VALUES)))
    found = sqlite_plant.json("capability", file, "--reading=2", "--subgroup=1", "--read", "header=false")

    assert (found["points"], found["mean_range"]) == (4, pytest.approx(0.02))


def test_one_limit_gives_cpk_and_ppk_and_a_value_on_it_is_good(study):
    found = study(lines("bore", VALUES), "--upper", 8.01)

    assert (found["cp"], found["pp"], found["out_of_tolerance"]) == (None, None, 1)
    assert [found["cpk"], found["ppk"]] == pytest.approx(
        [0.01 / 3 / s for s in (SIGMA, statistics.stdev(VALUES))]
    )


@pytest.mark.parametrize(("samples", "points"), [("11221122", 4), ("12341234", 4), ("11122233", 3)])
def test_subgroups_may_start_over_be_interleaved_or_differ_in_size(study, samples, points):
    found = study(lines("n,bore", map("{},{}".format, samples, VALUES)), "--subgroup", "n")

    assert (found["chart"], found["points"]) == ("xbar_r", points)


def test_rows_with_other_limits_are_studied_apart_and_never_pooled(study):
    content = lines("bore,bore min,bore max", (f"{v + n},{7 + n},{9 + n}" for v in VALUES for n in (0, 4)))
    found = study(content)

    assert "mean" not in found
    assert [(s["tolerance"], round(s["mean"], 6)) for s in found["studies"]] == [([7, 9], 8), ([11, 13], 12)]
    assert "different tolerances" in study(content, "--pool", status=2)


def test_stored_rows_are_studied_by_machine_and_part_without_those_withdrawn(plant):
    plant.configure(LINE + GAUGE)
    plant.ingest(timed("M1", "A", VALUES))
    plant.ingest(timed("M1", "B", [v + 0.1 for v in VALUES], 1))
    plant.ingest(timed("M2", "A", VALUES, 2))
    wrong = plant.ingest(timed("M2", "A", [9, 9.5], 3), "wrong.csv").imports[0]
    plant.sqc("void", wrong, "--by", "me", "--reason", "the gauge was loose")

    def run(*options):
        return plant.json("capability", "--reading", "Bore", *options)

    assert [(s["name"], round(s["mean"], 6)) for s in run()["studies"]] == [
        ("M1 (part A)", 8),
        ("M1 (part B)", 8.1),
        ("M2 (part A)", 8),
    ]
    assert run("--machine", "m2")["cp"] == pytest.approx(0.3 / 6 / SIGMA)
    assert run("--from", "2026-02-22", "--to", "2026-02-22")["part"] == "B"
    assert run("--part", "a", "--pool")["readings"] == 16
    assert run("--machine", "M2", "--label", "cavity=1")["mean"] == pytest.approx(
        statistics.mean(VALUES[::2])
    )
    assert run("--machine", "M2", "--lower", 7.5)["tolerance"] == [7.5, 8.2]
    plant.configure(LINE + GAUGE.replace("8.2", "8.1"))
    changed = run("--machine", "M2")
    assert changed["tolerance"] == [7.9, 8.1] and "another tolerance" in changed["warnings"][0]
    assert 'Did you mean "bore"' in plant.sqc("capability", "--reading", "bores", status=2).output


@pytest.mark.parametrize(
    ("content", "options", "status", "words"),
    [
        (lines("bores", VALUES), [], 3, 'Did you mean "bores"'),
        (lines("bore", VALUES), ["--subgroup", "sample"], 3, 'no column is named "sample"'),
        (lines("bore", [8]), [], 2, "only one reading"),
        ("bore\n", [], 2, "There are no rows"),
        (lines("bore", [*VALUES, "broken"]), [], 3, "not a number"),
        (lines("bore", [8, 1e200]), [], 2, "too large"),
        (lines("n,bore", ["1,8", "2,9"]), ["--subgroup", "n"], 2, "no two readings"),
        (lines("n,bore", ["1,8", "2,9"]), ["--label", "n=3"], 2, "No row with n 3"),
        (lines("bore", VALUES), ["--label", "n"], 2, "such as cavity=3"),
        (lines("bore", VALUES), ["--lower", 9, "--upper", 7], 2, "is not below"),
        (lines("bore", VALUES), ["--lower", "nan"], 2, "not a number"),
        (lines("bore", VALUES), ["--machine", "M9"], 2, 'No machine "M9"'),
    ],
)
def test_what_cannot_be_charted_is_explained(study, content, options, status, words):
    assert words in study(content, *options, status=status)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([8.1] * 30, "do not vary"),
        ([0, 1] * 15, "only 2 values"),
        (np.exp(np.sin(np.arange(3000) ** 2) * 3), "far from normal"),
    ],
)
def test_the_page_is_small_says_what_is_doubtful_and_keeps_names_as_text(study, tmp_path, values, words):
    content = lines("machine,bore", (f"<b>M1,{v}" for v in values))
    study(content, "--lower", -1, "--upper", 30, "--out", tmp_path / "bore.html")
    page = (tmp_path / "bore.html").read_text("utf-8")

    assert words in page and page.count("<svg") == 3 and len(page) < 60_000
    assert "<b>" not in page and "&lt;b&gt;M1" in page and "nan" not in page
