import csv
import io
import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from sqc import settings
from sqc.settings import writing
from tests.service.setup.first_settings import init, sqc, totals


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_with_no_sample_the_file_loads_and_so_does_every_example_in_it(folder, monkeypatch):
    assert "Wrote sqc.toml" in sqc("init", "--standard", "500 ppm", "--timezone", "Europe/Berlin").stdout
    config = folder / "sqc.toml"
    written = settings.load(config)
    assert (written.monitors[0].standard, written.timezone) == (0.0005, "Europe/Berlin")
    assert (written.channels, written.web) == ((), None)
    assert (folder / "inbox").is_dir()

    monkeypatch.setenv("MAIL_URL", "mailto://localhost")
    lines = config.read_text(encoding="utf-8").split("\n")
    config.write_text("\n".join(x[2:] if x[:2] == "# " and (" = " in x or x[2] == "[") else x for x in lines))
    written = settings.load(config)
    assert (len(written.channels), written.web.listen) == (2, "127.0.0.1:8080")


def test_existing_settings_are_never_lost(folder):
    (folder / "sqc.toml").write_text("mine")
    assert "--force" in sqc("init", status=2).stderr
    assert (folder / "sqc.toml").read_text() == "mine"

    assert [init("--force")["backup"] for _ in range(2)] == ["sqc.toml.old", "sqc.toml.old2"]
    assert (folder / "sqc.toml.old").read_text() == "mine"


def test_which_value_is_defective_is_left_to_settle_and_uncommenting_settles_it(folder):
    (folder / "a.csv").write_text("machine,result\nM1,0\nM1,1\nM1,0\n")
    written = init("a.csv", "--config", "plant/line.toml")
    (point,) = [point for point in written["points"] if point["kind"] == "settle"]
    assert (point["setting"], written["sample"]["input"]["refused"]) == ("defective_values", 1)

    lines = (folder / "plant/line.toml").read_text().split("\n")
    lines[point["line"] - 1] = lines[point["line"] - 1].removeprefix("# ")
    (folder / "plant/line.toml").write_text("\n".join(lines))
    assert json.loads(sqc("--config", "plant/line.toml", "ingest", "a.csv", "--json").stdout)["added"] == 3


@pytest.mark.parametrize("name", ['station "A" \\ #1', "station ${HOME}", "station {x}\x7f😀", "station\nno"])
def test_an_odd_column_name_gives_settings_that_load_and_read(folder, name):
    text = io.StringIO()
    csv.writer(text).writerows([[name, "result"], ["M1", "OK"], ["M1", "NOK"], ["M2", "OK"]])
    (folder / "a.csv").write_bytes(text.getvalue().encode())

    assert totals(init("a.csv")) == {"M1": (1, 2), "M2": (0, 1)}


@given(st.dictionaries(st.text(), st.text() | st.lists(st.text() | st.integers(0, 99)) | st.booleans()))
@examples(derandomize=True, deadline=None, max_examples=60)
def test_any_text_reads_back_from_toml(value):
    assert tomllib.loads(f"value = {writing.toml(value)}")["value"] == value


def test_a_wrong_standard_or_an_unreadable_sample_writes_nothing(folder):
    (folder / "empty.csv").touch()
    assert "not a rate" in sqc("init", "--standard", "2", status=2).stderr
    assert "empty.csv" in sqc("init", "empty.csv", status=3).stderr
    assert [path.name for path in folder.iterdir()] == ["empty.csv"]


@pytest.mark.parametrize(
    ("file", "known", "expected"),
    [
        ("screw_static_data.csv", [], (2, 904, 14_882)),
        ("moulding_2018_11.csv", [], (9, 203_273, 5_397_276)),
        ("orangejuice.txt", [], (1, 480, 2700)),
        ("secom_labels.data", ["defective_values=1"], (1, 104, 1567)),
        (
            "bands.data",
            [
                "header=false",
                "columns.machine=16",
                "columns.result=40",
                "defective_values=band",
                "good_values=noband",
            ],
            (8, 228, 540),
        ),
    ],
)
def test_real_files_are_read_by_the_settings_written_for_them(folder, shared_data, file, known, expected):
    first = init(shared_data / file)
    assert bool(first["sample"]["input"]["refused"]) == bool(known)
    assert not known or any(point["kind"] == "settle" for point in first["points"])

    found = totals(
        init(shared_data / file, "--force", *(f"--read={key}" for key in known)) if known else first
    )
    assert (len(found), *map(sum, zip(*found.values(), strict=True))) == expected
