"""The files of `sqc export`, read back by other libraries, and `sqc.read_rows`."""

import csv
import io
import subprocess
import sys
from datetime import UTC, date, datetime
from functools import partial

import numpy
import openpyxl
import pandas
import pyarrow.parquet
import pytest

import sqc
from sqc.errors import UsageError
from sqc.reports import row_files
from sqc.service.analysis import export
from sqc.service.analysis.row_choice import RowChoice
from sqc.store.rows import arrow_pages

SETTINGS = """timezone = "Europe/Berlin"
[[sources]]
name = "moulding"
labels = ["line", "=note"]
readings = ["bore"]
defect_types = ["Flash"]
columns = { machine = "machine" }
"""
TEXTS = ["007", "1E5", "=1+1", "@SUM(A1)", "-3", "a;=2", "<r>&</r>", "1-2", "Größe"]
LOTS = """machine,time,inspected,defects,line,=note,bore,Flash
M1,2025-10-26T02:30:00+02:00,10,2,north,,8.01,1
M1,2025-10-26T02:30:00.250+01:00,20,0,,x,,
"""


@pytest.fixture
def plant(sqlite_plant):
    assert sqlite_plant.configure(SETTINGS).ingest(LOTS, "lots.csv").clean
    return sqlite_plant


def exported(plant, ending, *options):
    plant.sqc("export", "--out", path := plant.folder / f"out.{ending}", *options)
    return path


def with_texts(plant):
    lines = (f'M2,2025-11-01 06:0{n},1,0,,"{text}",,\n' for n, text in enumerate(TEXTS))
    assert plant.ingest(LOTS.partition("\n")[0] + "\n" + "".join(lines)).clean


def test_parquet_holds_each_detail_and_a_label_gives_way_to_a_fixed_column(plant):
    table = pyarrow.parquet.read_table(exported(plant, "parquet"))
    assert table.select(["line", "line (label)", "=note", "bore", "Flash"]).to_pydict() == {
        "line": [2, 3],
        "line (label)": ["north", None],
        "=note": [None, "x"],
        "bore": [8.01, None],
        "Flash": [1, 0],
    }
    assert table.equals(sqc.read_rows(plant.config))
    assert table.to_pandas()["time"].dt.hour.tolist() == [2, 2]


def test_csv_tells_the_repeated_hour_apart_and_runs_no_formula(plant):
    with_texts(plant)
    rows = list(csv.DictReader(exported(plant, "csv").read_text(encoding="utf-8").splitlines()))
    assert [row["time"] for row in rows[:2]] == [
        "2025-10-26T02:30:00+02:00",
        "2025-10-26T02:30:00.250000+01:00",
    ]
    assert [row["'=note"] for row in rows[2:]] == ["'" * (text[0] in "=@-") + text for text in TEXTS]


def test_a_workbook_has_real_dates_and_numbers_and_keeps_text_as_text(plant):
    with_texts(plant)
    headings, *rows = openpyxl.load_workbook(exported(plant, "xlsx"))["Rows"].iter_rows()
    cells = {heading.value: own for heading, *own in zip(headings, *rows, strict=True)}
    assert [(cell.value, cell.data_type) for cell in cells["=note"][2:]] == [(text, "s") for text in TEXTS]
    assert [cells[name][0].value for name in ("inspected", "bore", "per_unit")] == [10, 8.01, False]
    assert [[cell.value.hour for cell in cells[name][:2]] for name in ("time", "time_utc")] == [
        [2, 2],
        [0, 1],
    ]


def test_rows_beyond_a_sheet_go_on_in_the_next_and_pages_lose_none(plant, monkeypatch):
    with_texts(plant)
    monkeypatch.setattr(row_files, "SHEET_ROWS", 4)
    monkeypatch.setattr(arrow_pages, "_FETCHED", 2)
    monkeypatch.setattr(export, "_CELLS", 1)
    book = openpyxl.load_workbook(exported(plant, "xlsx"))
    assert {sheet.title: [cell.value for cell in sheet["A"]] for sheet in book} == {
        "Rows": ["row_id", 1, 2, 3, 4],
        "Rows 2": ["row_id", 5, 6, 7, 8],
        "Rows 3": ["row_id", 9, 10, 11],
    }


@pytest.mark.parametrize("format", export.FORMATS)
def test_no_rows_make_a_file_with_its_headings(plant, format):
    path = plant.folder / f"none.{format}"
    assert plant.json("export", "--out", path, "--from", "2030-01-01")["rows"] == 0
    read = (
        partial(pandas.read_excel, engine="openpyxl")
        if format == "xlsx"
        else getattr(pandas, f"read_{format}")
    )
    assert {"machine", "time", "defects"} < set(read(path))


@pytest.mark.parametrize("format", export.FORMATS)
def test_a_full_disk_is_an_os_error_in_every_format(plant, format):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        export.write(plant.app, RowChoice(), format, Full())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--machine", "M11"], 'Did you mean "M1"'),
        (["--label", "cavity"], "NAME=VALUE"),
        (["--source", "mould"], 'Did you mean "moulding"'),
        (["--out", "rows.pdf"], ".parquet"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_older_file(plant, options, message):
    path = plant.write("older", "out/rows.csv")
    assert message in plant.sqc("export", "--out", path, *options, status=2).stderr
    assert [own.read_text() for own in path.parent.iterdir()] == ["older"]


def test_a_month_is_a_period_on_the_plants_clock(plant):
    plant.ingest(LOTS.partition("\n")[0] + "\nM1,2025-10-31T23:30:00Z,7,0,,,,\n")
    done = [
        plant.json("export", "--out", plant.folder / "a.csv", "--month", m) for m in ("2025-10", "2025-11")
    ]
    assert [each["inspected"] for each in done] == [30, 7]


def test_read_rows_takes_times_in_any_form(plant, monkeypatch):
    monkeypatch.chdir(plant.folder)
    between = datetime(2025, 10, 26, 1, tzinfo=UTC)
    assert sqc.read_rows(start=between)["inspected"].to_pylist() == [20]
    assert sqc.read_rows("sqc.toml", machine=["m1"], end=between)["inspected"].to_pylist() == [10]
    assert len(sqc.read_rows(start=date(2025, 10, 26), end=date(2025, 10, 26))) == 2
    assert len(sqc.read_rows(end=datetime(2025, 10, 26, 2))) == 0
    assert [len(sqc.read_rows(start=datetime(2025, 10, 26, 2, 15, fold=fold))) for fold in (0, 1)] == [2, 1]
    assert len(sqc.read_rows(machine=pandas.Series(["M1"]), start=numpy.datetime64("2025-10-26"))) == 2
    for mistake in ({"machine": "M7"}, {"machine": 7}, {"start": 2025}):
        with pytest.raises(UsageError):
            sqc.read_rows(**mistake)


@pytest.mark.parametrize("command", ["trace", "summary", "export"])
def test_a_misspelt_label_is_an_error_and_not_an_empty_answer(plant, command):
    words = [command, *["--out", plant.folder / "out.csv"] * (command == "export"), "--label"]
    assert 'Did you mean "line"' in plant.sqc(*words, "lin=north", status=2).stderr
    plant.sqc(*words, "LINE=south")


def test_read_rows_makes_no_database_where_there_is_no_plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UsageError, match="no settings"):
        sqc.read_rows()
    assert not list(tmp_path.iterdir())


def test_importing_sqc_loads_no_slow_library():
    code = "import sys, sqc; assert not {'pyarrow', 'numpy', 'sqlalchemy', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
