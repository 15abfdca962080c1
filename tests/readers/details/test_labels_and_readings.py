import io
import json
from dataclasses import replace

import pyarrow as pa
import pytest
from pyarrow import parquet

from sqc import registry
from sqc.errors import SettingsError
from sqc.readers.table import DetailColumns
from sqc.settings.load import with_changes
from sqc.settings.source import Source
from tests.readers.samples import xlsx

HEADER = ["machine", "result", "cavity", "pressure"]
ROWS = [["M1", "pass", 1, 310.5], ["M1", "fail", 2, None], ["M1", "pass", None, -0.001]]


def as_csv():
    return "".join(",".join("" if c is None else str(c) for c in row) + "\n" for row in [HEADER, *ROWS])


def as_json():
    return "".join(json.dumps(dict(zip(HEADER, row, strict=True))) + "\n" for row in ROWS)


def as_parquet():
    file = io.BytesIO()
    parquet.write_table(pa.table(list(map(list, zip(*ROWS, strict=True))), HEADER), file)
    return file.getvalue()


@pytest.mark.parametrize("content", [as_csv, as_json, as_parquet, lambda: xlsx(data=[HEADER, *ROWS])])
def test_every_format_keeps_labels_as_text_and_readings_as_numbers(read, content):
    found = read(content(), labels=["Cavity"], readings=["pressure"])
    assert found.kept("labels") == [{"Cavity": "1"}, {"Cavity": "2"}, {}]
    assert found.kept("readings") == [{"pressure": 310.5}, {}, {"pressure": -0.001}]
    assert (found.counts, found.warnings) == ({"M1": (1, 3)}, [])


def test_details_stay_with_their_rows_when_others_are_left_out(read, small_blocks):
    rows = [f"M1,{'what' if n % 3 == 0 else 'pass'},c{n},{n}\n" for n in range(40)]
    found = read(",".join(HEADER) + "\n" + "".join(rows), labels=["cavity"], readings=["pressure"])
    assert found.kept("labels") == [{"cavity": f"c{n}"} for n in range(40) if n % 3]
    assert found.kept("readings") == [{"pressure": n} for n in range(40) if n % 3]


@pytest.mark.parametrize(
    ("cell", "thousands", "value"),
    [
        ("8,02", None, 8.02),
        ("8,005", None, 8.005),
        ("8,005", ",", 8005),
        ("1.200", None, 1.2),
        ("1.200", ".", 1200),
        ("1.234,5", None, 1234.5),
        ("1,234,567", None, 1234567),
        ("1 234,5", None, 1234.5),
        ("+1.5E-03", None, 0.0015),
        ("−２.５", None, -2.5),
        (".5", None, 0.5),
    ],
)
def test_readings_are_read_however_they_are_written(read, cell, thousands, value):
    found = read(f"machine;result;p\nM1;pass;{cell}\n", readings=["p"], thousands=thousands)
    assert found.kept("readings") == [{"p": value}]


@pytest.mark.parametrize("cell", ["OVER", "1.2.3", "inf", "1e999", "9" * 400, "3-4"])
def test_a_reading_that_is_no_number_loses_no_defect(read, cell):
    found = read(f"machine,result,p\nM1,pass,1\nM1,fail,{cell}\n", readings=["p"])
    assert (found.counts, found.kept("readings")) == ({"M1": (1, 2)}, [{"p": 1}, {}])
    assert found.warnings == [
        'shift.csv, line 3: the reading "p" is not a number, so the row is stored without it.'
    ]


def test_a_long_label_is_cut_and_its_row_counts(read):
    found = read(f"machine,result,note\nM1,fail,{'x' * 600}\n", labels=["note"])
    assert (found.counts, found.kept("labels")) == ({"M1": (1, 1)}, [{"note": "x" * 500}])
    assert "cut off after 500 characters" in found.warnings[0]


def test_a_label_may_have_a_role_too_and_columns_may_be_numbers(read):
    found = read("machine,result,lot\nM1,pass,L1\n", labels=["lot"])
    assert (found.column("lot"), found.kept("labels")) == (["L1"], [{"lot": "L1"}])
    columns = {"machine": 1, "result": 2}
    found = read("M1,pass,A,4\n", header=False, columns=columns, labels=[3], tolerances={"4": {"upper": 3}})
    assert (found.kept("labels"), found.column("reason")) == ([{"column 3": "A"}], ["column 4"])


def test_a_missing_column_is_named(refusal):
    message = refusal(as_csv(), labels=["cavty"])
    assert 'no column is named "cavty"' in message and "cavity" in message and "`labels`" in message


def arrange(grid, source, chosen):
    own = DetailColumns(labels=("site",), tolerances={"vdd": (1.0, None)}, defect_types=("open",))
    return replace(grid.table(), details=own) if chosen else None


def test_a_layouts_own_details_mean_the_same_and_the_sources_add_to_them(read, monkeypatch):
    monkeypatch.setitem(registry.LAYOUTS, "tester", f"{__name__}:arrange")
    found = read("site,wafer,vdd,open\n1,W1,1.1,\n2,W1,0.9,1\n", layout="tester", labels=["wafer"])
    assert found.counts == {"shift": (1, 2)}
    assert found.details[1] == {
        "labels": {"wafer": "W1", "site": "2"},
        "readings": {"vdd": 0.9},
        "defect_types": {"open": 1, "vdd": 1},
    }


def test_read_takes_every_key():
    changes = ["labels=mould", 'readings=["a", "b"]', "tolerances.bore.lower=1", "tolerances.bore.upper=2"]
    source = with_changes(Source, {}, [*changes, 'columns.result=["x", "y"]'], "--read")
    assert (source.labels, source.readings, source.columns.result) == (("mould",), ("a", "b"), ("x", "y"))
    assert source.tolerances["bore"].model_dump() == {"lower": 1, "upper": 2}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("tolerances.bore={}", "needs a limit"),
        ("tolerances.bore={lower=2,upper=1}", "Swap them"),
        ("tolerances.bore={lower=nan}", "not a limit"),
        ('tolerances.bore={lower="7,98"}', "without quotes"),
        ("tolerances.bore={lowr=1}", 'Did you mean "lower"'),
        ("tolerances.bore=[1,2]", "lower = 7.98"),
        ("columns.result=[]", "the list is empty"),
        (f"labels={[f'c{n}' for n in range(51)]}", "at most 50"),
        (f"readings={[f'c{n}' for n in range(1001)]}", "at most 1000"),
        (f"labels={'x' * 101}", "longer than 100"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_key_is_explained(change, words):
    with pytest.raises(SettingsError, match=words):
        with_changes(Source, {}, [change], "--read")
