"""What `sqc init` writes for each public or hand-made sample: the true total, or what is left to settle."""

import tomllib

import pytest

from tests.service.setup.first_settings import init, settled, to_settle, totals

# The sample, its true defects and items, and the settings that it cannot tell by itself.
SUGGESTED = [
    ("cases/01-row-per-reason.csv", (25, 500), []),
    ("cases/02-running-counters.csv", (235, 8000), []),
    ("cases/03-row-per-step.csv", (5, 20), []),
    ("cases/05a-abbreviated-headers.csv", (70, 2000), ["columns.defects"]),
    ("cases/05b-hand-kept-month.csv", (90, 3000), []),
    ("cases/05c-template-sheet.xlsx", (70, 2000), ["sheet"]),
    ("cases/06-column-per-defect.csv", (16, 1000), []),
    ("cases/06b-total-means-rejects.csv", (15, 1000), []),
    ("cases/07-limit-rows.csv", (2, 10), []),
    ("cases/08-file-per-part", {"cam1": (1, 3)}, []),
    ("cases/09-formula-quoted.csv", (1, 5), []),
    ("cases/10a-korean-am-pm.csv", (1, 3), []),
    ("cases/10b-japanese-cp932.csv", {"1号機": (10, 1000), "2号機": (21, 500)}, []),
    ("cases/10c-chinese-total-row.csv", {"1号机": (4, 500), "2号机": (21, 500)}, []),
    ("cases/11-hmi-tag-log.csv", (25, 1000), []),
    ("cases/12-cmm-tolerances.txt", (1, 3), []),
    (
        "cases/13a-sheet-per-machine.xlsx",
        {"Press 1": (11, 2000), "Press 2": (9, 2000), "Press 3": (75, 2000)},
        [],
    ),
    ("cases/13b-folder-per-machine", {"press1": (0, 40), "press2": (8, 40)}, []),
    ("cases/13c-folder-full-times", {"press1": (0, 40), "press2": (8, 40)}, []),
    ("cases/14-defects-exceed-units.csv", (35, 40), ["per_unit"]),
    ("cases/15-erp-confirmations.json", (6, 200), []),
    ("cases/16-scrap-booked-later.csv", (12, 200), ["layout"]),
    ("cases/17-openhtf", (2, 5), []),
    ("data/2604020002.dfd", (0, 2), []),
    ("data/2604020002.dfx", (0, 2), []),
    ("data/circuit.csv", (882, 4600), ["columns.defects"]),
    ("data/lot2.stdf.gz", (113, 1456), []),
    ("data/moulding_2018_11.csv", (203_273, 5_397_276), []),
    ("data/orangejuice.txt", (480, 2700), []),
    ("data/screw_static_data.csv", {"left": (297, 7443), "right": (607, 7439)}, ["columns.id"]),
    ("data/secom_labels.data", (104, 1567), ["defective_values"]),
    ("data/testmeasures.dfq", (0, 5), []),
]
# Here only a person knows the value.
ASKED = [
    ("cases/04-columns-move-between-sheets.xlsx", ["columns.inspected", "columns.defects"]),
    ("data/bands.data", ["columns.result"]),
    ("data/pistonrings.csv", ["tolerances"]),
]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("name", "true", "open_settings"), SUGGESTED, ids=[case[0] for case in SUGGESTED])
def test_a_sample_gives_its_true_total_once_the_marked_lines_are_uncommented(
    shared_data, name, true, open_settings
):
    sample = shared_data.parent / name
    written = init(sample)
    assert to_settle(written) == open_settings
    found = settled(written, sample) if open_settings else totals(written)
    assert (found if isinstance(true, dict) else tuple(map(sum, zip(*found.values(), strict=True)))) == true


@pytest.mark.parametrize(("name", "open_settings"), ASKED, ids=[case[0] for case in ASKED])
def test_a_sample_that_cannot_be_guessed_gives_no_total(shared_data, name, open_settings):
    written = init(shared_data.parent / name)
    assert (to_settle(written), totals(written)) == (open_settings, {})


def test_the_moulding_reports_keep_their_shift_mould_and_defect_types(shared_data, tmp_path):
    sample = shared_data / "moulding_2018_11.csv"
    init(sample)
    (source,) = tomllib.loads((tmp_path / "sqc.toml").read_text())["sources"]
    assert source["labels"] == ["workingShift", "moldNo"]
    assert source["defect_types"] == sample.read_text().split("\n")[0].split(",")[-10:]
