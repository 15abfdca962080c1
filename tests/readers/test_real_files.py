"""Public files from real lines give their published totals through settings alone."""

import pytest

from tests.readers.samples import utc


def test_screw_driving_with_semicolons_and_dotted_dates(read, shared_data):
    columns = {
        "machine": "workpiece_location",
        "time": ["date", "time"],
        "result": "workpiece_result",
        "id": "run_id",
    }
    found = read(shared_data / "screw_static_data.csv", zone="Europe/Berlin", columns=columns)
    assert found.counts == {"left": (297, 7443), "right": (607, 7439)}
    assert (found.rows[0].at, found.rows[0].id) == (utc("2024-09-06 16:19:04"), "1624346")
    assert not found.problems and not found.warnings


def test_printing_presses_without_a_header(read, shared_data):
    found = read(
        shared_data / "bands.data",
        header=False,
        columns={"time": 1, "machine": 16, "result": 40},
        defective_values="band",
        good_values="noband",
    )
    assert found.counts == {
        "802": (20, 62), "813": (9, 48), "815": (58, 89), "816": (54, 103),
        "821": (45, 77), "824": (15, 63), "827": (18, 59), "828": (9, 39),
    }  # fmt: skip
    assert not found.problems and not found.warnings


def test_semiconductor_tests_with_spaces_and_doubled_carriage_returns(read, shared_data):
    columns = {"result": 1, "time": 2}
    found = read(
        shared_data / "secom_labels.data", header=False, columns=columns, machine="fab", defective_values=1
    )
    assert found.counts == {"fab": (104, 1567)}
    assert (found.rows[-1].line, found.rows[-1].at) == (1567, utc("2008-10-17 06:07"))
    assert not found.problems and not found.warnings


def test_orange_juice_lots_with_no_machine_or_time(read, shared_data):
    found = read(
        shared_data / "orangejuice.txt", columns={"inspected": "size", "defects": "D"}, machine="cans"
    )
    assert found.counts == {"cans": (480, 2700)}


def test_moulding_reports_with_idle_shifts(read, shared_data):
    columns = {
        "machine": "machineNo", "time": "recordDate", "part": "itemCode",
        "inspected": "itemTotalQuantity", "good": "itemGoodQuantity",
    }  # fmt: skip
    found = read(shared_data / "moulding_2018_11.csv", columns=columns)
    assert (len(found.rows), found.excluded, found.problems) == (661, 36, [])
    assert (sum(found.column("defects")), sum(found.column("inspected"))) == (203_273, 5_397_276)


@pytest.mark.parametrize(
    ("name", "settings", "counts"),
    [
        ("05a-abbreviated-headers.csv", {}, {"shift": (70, 2000)}),
        ("05b-hand-kept-month.csv", {}, {"shift": (90, 3000)}),
        ("05c-template-sheet.xlsx", {"sheet": "*"}, {"shift": (70, 2000)}),
        ("09-formula-quoted.csv", {}, {"J1": (1, 5)}),
        ("10a-korean-am-pm.csv", {}, {"M1": (1, 3)}),
        ("10b-japanese-cp932.csv", {}, {"1号機": (10, 1000), "2号機": (21, 500)}),
        ("10c-chinese-total-row.csv", {}, {"1号机": (4, 500), "2号机": (21, 500)}),
        (
            "13a-sheet-per-machine.xlsx",
            {"sheet": "*", "columns": {"machine": "@sheet"}},
            {"Press 1": (11, 2000), "Press 2": (9, 2000), "Press 3": (75, 2000)},
        ),
    ],
)
def test_files_shaped_like_public_exports(read, shared_data, name, settings, counts):
    found = read(shared_data.parent / "cases" / name, **settings)
    assert (found.counts, found.problems) == (counts, [])
