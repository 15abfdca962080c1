import io
import json
from datetime import date, time
from decimal import Decimal

import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.readers.samples import utc

RECORDS = [
    {"machine": "M1", "result": "OK"},
    {"machine": 8412, "result": "NOK"},
    {"result": "OK", "Machine": 8412.0},
]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize(
    "content",
    [
        lines(RECORDS),
        lines(RECORDS).encode("utf-16"),
        "// export\n" + lines(RECORDS).replace("}\n", ",}\r\n\n"),
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2),
        json.dumps({"rows": RECORDS}),
        json.dumps({"hall": 2, "rows": RECORDS}, indent=2),
        "".join(json.dumps(record, indent=2) for record in RECORDS),
    ],
    ids=range(8),
)
def test_every_form_of_json_gives_the_same_counts(read, content):
    found = read(content)
    assert (found.counts, found.problems) == ({"M1": (0, 1), "8412": (1, 2)}, [])


def test_a_key_in_another_letter_case_is_the_same_key(read):
    assert read('{"machine":"A","result":"OK"}\n{"MACHINE":"B","result":"OK"}\n').column("machine") == [
        "A",
        "B",
    ]


@pytest.mark.parametrize(
    "bad",
    ['{"result": "OK"', "[1]", '{"result": null}', "{}", '{"result": ["OK"]}',
     '{"result":"OK"}{"result":"OK"}', '{"result": "NOK", "result": "OK"}',
     '{"a":' * 5000 + "1" + "}" * 5000],
    ids=range(8),
)  # fmt: skip
def test_a_bad_line_is_rejected_alone(read, bad):
    found = read(f'{{"result": "OK"}}\n\n{bad}\n{{"result": "NOK"}}\n')
    assert (found.column("line"), found.rejected) == ([1, 4], [3])


def test_nested_keys_are_named_with_dots(read):
    content = lines([{"cell": {"name": "M1"}, "failed": True}, {"cell": {"name": "M1"}, "failed": False}])
    assert read(content, columns={"machine": "cell.name"}, defective_values=True).counts == {"M1": (1, 2)}


def test_a_mapped_key_may_first_occur_far_into_the_file(read):
    content = lines([{"result": "OK"}] * 3000 + [{"result": "NOK", "why": "dent"}])
    assert read(content, columns={"reason": "why"}).rows[-1].reason == "dent"


def test_a_cut_off_json_document_is_refused(refusal):
    assert "damaged or cut off" in refusal(json.dumps(RECORDS, indent=2)[:-9])


def packed(**columns):
    parquet.write_table(pa.table(columns), file := io.BytesIO(), row_group_size=2)
    return file.getvalue()


def test_parquet_types_read_like_their_text(read):
    content = packed(
        machine=pa.array(["M1", "M2", None]).dictionary_encode(),
        part=[8412.0, float("nan"), 1.0],
        inspected=[Decimal("12.000"), Decimal("500.000"), Decimal(1)],
        defects=pa.array([1, 2, 0], pa.uint8()),
        key=[2**62 + 1, 2, 3],
        readings=[[1], [], [2]],
    )
    found = read(content, columns={"id": "key"})
    assert (found.counts, found.rejected) == ({"M1": (1, 12), "M2": (2, 500)}, [3])
    assert (found.column("part"), found.rows[0].id) == (["8412", None], "4611686018427387905")


@pytest.mark.parametrize(
    "columns",
    [
        {"time": pa.array([utc("2026-03-02 05:30")], pa.timestamp("ns", "Asia/Tokyo"))},
        {"time": pa.array([utc("2026-03-02 06:30").replace(tzinfo=None)], pa.timestamp("ms"))},
        {"date": [date(2026, 3, 2)], "time": [time(6, 30)]},
    ],
)
def test_parquet_times_keep_their_zone_or_take_the_plants(read, columns):
    assert read(packed(result=["OK"], **columns), zone="Europe/Berlin").column("at") == [
        utc("2026-03-02 05:30")
    ]


def test_unusable_parquet_is_refused(refusal):
    assert "damaged or cut off" in refusal(packed(result=["OK"])[:-9])
    assert '"result" holds neither' in refusal(packed(result=[[1]]))


def test_an_empty_json_list_gives_no_rows(read):
    assert read("[]").sizes == []


def test_one_row_with_a_list_of_details_is_one_row(read):
    steps = [{"result": "OK"}, {"result": "NOK"}]
    assert read(json.dumps({"verdict": "NOK", "steps": steps})).counts == {"shift": (1, 1)}
