"""Small exports whose totals are true by construction, and any damage to files like them."""

import random
import re
import tomllib
from contextlib import suppress

import pytest

from sqc.errors import InputError


@pytest.mark.parametrize(
    ("name", "total"),
    [("06-column-per-defect.csv", (16, 1000)), ("06b-total-means-rejects.csv", (15, 1000))],
)
def test_the_lines_that_a_refusal_offers_give_the_right_total(read, refusal, shared_data, name, total):
    path = shared_data.parent / "cases" / name
    lines = re.findall(r'[\w.]+ = (?:\[.*?\]|".*?")', refusal(path))
    assert read(path, **tomllib.loads("\n".join(lines))).counts == {"P1": total}


def test_limit_rows_features_and_defects_per_unit(read, refusal, shared_data):
    cases = shared_data.parent / "cases"
    found = read(cases / "07-limit-rows.csv")
    assert (found.counts, found.rejected, found.warnings) == ({"shift": (2, 10)}, [], [])
    assert refusal(cases / "12-cmm-tolerances.txt").endswith('layout = "steps"\n    columns.check = "id"')
    features = read(cases / "12-cmm-tolerances.txt", layout="steps", columns={"check": "id"})
    assert features.column("defects") == [0, 1, 0]
    assert read(cases / "12-cmm-tolerances.txt", layout="rows").column("defects") == [0, 0, 0, 1, 0, 0]
    assert read(cases / "14-defects-exceed-units.csv", per_unit=True).counts == {"shift": (35, 40)}


SAMPLES = [
    ("Good,Flash,Sink,Total\n494,4,2,6\n491,6,3,9\n", {}),
    ("Inspected,Flash,Sink\n500,4,\n500,6,3\n", {"defect_types": ["Flash", "Sink"], "per_unit": True}),
    ("sn,result,v,w\nLSL,,1,0\nUSL,,2,5\nA,OK,1.5,1\nB,NOK,3,1\n", {"labels": ["sn"]}),
    ("part,id,actual,nominal,+tol,-tol\n1,a,8,8,1,1\n1,b,9,7,1,1\n", {}),
    (
        "a,b,v,reason\nOK,OK,1,\nNOK,OK,9,x\n",
        {"columns": {"result": ["a", "b"]}, "tolerances": {"v": {"upper": 2}}},
    ),
]
CELLS = [
    "",
    " ",
    "-",
    "x",
    "1e308",
    "-1e308",
    "1.200",
    "1,5",
    "9" * 30,
    "Max",
    "Total",
    "OK",
    "\0",
    '"',
    "\n",
    "é",
    "nan",
]


@pytest.mark.parametrize(("content", "settings"), SAMPLES, ids=range(len(SAMPLES)))
@pytest.mark.filterwarnings("error")
def test_any_cells_give_rows_or_a_clear_error(read, content, settings):
    rng, rows = random.Random(1), 0
    for _ in range(40):
        pieces = re.split(r"([,\n])", content)
        for place in rng.sample(range(len(pieces)), 2):
            pieces[place] = rng.choice(CELLS)
        with suppress(InputError):
            found = read("".join(pieces), **settings)
            assert all(
                row.defects >= 0 and (row.defects <= row.inspected or "per_unit" in settings)
                for row in found.rows
            )
            rows += len(found.rows)
    assert rows or not settings
