"""Columns from the names of files, folders and sheets, and from inside other columns."""

import io
import json
import re
import tomllib
from datetime import date
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest
from pyarrow import parquet

from sqc import readers
from sqc.errors import InputError, SettingsError
from sqc.readers import place_names
from sqc.settings import with_changes
from sqc.settings.source import Source
from tests.readers.samples import NOW, gather, utc, xlsx

HEADER = ["Date", "Inspected", "Rejects"]
DAY = {"day": {"from": "@file", "pattern": r"(\d{4}-\d\d-\d\d)"}}
ITEMS = [{"Time": "08:00", "Tag": "P7/L1", "Result": "OK"}, {"Time": "08:01", "Tag": "P8/L2", "Result": "NG"}]


@pytest.fixture
def read_at(write):
    def read_at(path, content, **settings):
        name, zone = path.rpartition("/")[2], ZoneInfo("UTC")
        return gather(readers.read(write(content), name, Source(**settings), zone=zone, now=NOW, origin=path))

    return read_at


def pasted(message):
    """The settings that a message gives."""
    return tomllib.loads("\n".join(re.findall(r"`([\w.]+ = [^`]+)`", message)))


def in_parquet(records):
    parquet.write_table(pa.Table.from_pylist(records), file := io.BytesIO())
    return file.getvalue()


FORMATS = {
    "csv": "Title\nTime,Tag,Result\n08:00,P7/L1,OK\n,,\nTitle\nTime,Tag,Result\n08:01,P8/L2,NG\n",
    "jsonl": "".join(json.dumps(item) + "\n" for item in ITEMS),
    "json": json.dumps(ITEMS),
    "parquet": in_parquet(ITEMS),
    "xlsx": xlsx(Data=[list(ITEMS[0]), *(list(item.values()) for item in ITEMS)]),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_has_the_derived_columns(read_at, kind):
    found = read_at(
        f"/share/press1/log 2026-11-16.{kind}.gz",
        FORMATS[kind],
        columns={"machine": "@Folder", "time": ["day", "Time"], "lot": "batch", "part": "@file"},
        extract=DAY | {"batch": {"from": "tag", "pattern": "/(.+)"}},
    )
    assert (found.counts, found.problems, found.warnings) == ({"press1": (1, 2)}, [], [])
    assert found.column("at") == [utc("2026-11-16 08:00"), utc("2026-11-16 08:01")]
    assert (found.column("lot"), found.rows[0].part) == (["L1", "L2"], "log 2026-11-16")


@pytest.mark.parametrize("kind", FORMATS)
def test_an_extracted_column_is_recognised_by_its_name_and_can_exclude(read_at, kind):
    extract = {"machine": {"from": "Tag", "pattern": r"P(\d)"}, "which": {"from": 2, "pattern": "/(.+)"}}
    found = read_at("2026-11-16.x", FORMATS[kind], extract=extract | DAY, exclude={"which": "l1"})
    assert (found.counts, found.excluded, found.rows[0].at) == ({"8": (1, 1)}, 1, utc("2026-11-16 08:01"))


@pytest.mark.parametrize("content", ["0 0 1 0\n", "0 0 1\n0\n", "M1: 0 0 1 0\n", "M1\n0\n0\n1\n0\n"])
def test_sequences_have_the_derived_columns(read_at, content):
    settings = {"columns": {"machine": "@folder"}, "extract": DAY, "defective_values": 1}
    found = read_at("/press1/2026-11-16.txt", content, **settings)
    assert (found.counts, set(found.column("at"))) == ({"press1": (1, 4)}, {utc("2026-11-16")})


def test_a_file_without_a_header_has_them_too(read_at):
    found = read_at(
        "/a/M1.csv", "500,3\n", header=False, columns={"machine": "@file", "inspected": 1, "defects": 2}
    )
    assert found.counts == {"M1": (3, 500)}


def test_an_extract_may_replace_its_own_column_or_build_on_another(read):
    extract = {
        "lot": {"from": "result", "pattern": "(.)$"},
        "result": {"from": "Result", "pattern": r"^(\w+)"},
    }
    found = read("Report\nResult,x\nOK (1),\nNG: burr,\n", extract=extract)
    assert (found.counts, found.column("lot")) == ({"shift": (1, 2)}, ["K", "G"])


def test_the_result_may_come_from_the_file_name(read_at):
    extract = {"result": {"from": "@file", "pattern": "_(.+)"}}
    assert read_at("7_FAIL.csv", "machine,torque\nM1,3.5\n", extract=extract).counts == {"M1": (1, 1)}


@pytest.mark.parametrize("total", ["Total,300,5", ",300,5"])
def test_a_totals_row_is_skipped_although_the_name_gives_it_a_machine_and_a_day(read_at, total):
    content = f"Shift,n,d\nA,100,2\nB,200,3\n{total}\n"
    found = read_at("/M1/total 2026-11-16.csv", content, columns={"machine": "@folder"}, extract=DAY)
    assert (found.counts, found.problems) == ({"M1": (5, 300)}, [])


def test_a_cell_that_does_not_fit_the_pattern_rejects_its_row(read):
    found = read("Tag,Result\nP7,OK\nspare,NG\n", extract={"machine": {"from": "Tag", "pattern": r"P(\d)"}})
    assert (
        found.rejected == [3]
        and '"spare" does not fit the pattern of `extract.machine`' in found.problems[0].message
    )


def test_a_name_that_does_not_fit_the_pattern_refuses_the_file_unless_it_is_excluded(read, refusal):
    assert 'the file name "shift" does not fit the pattern' in refusal(FORMATS["csv"], extract=DAY)
    assert read(FORMATS["csv"], extract=DAY, exclude={"@file": "shift"}).excluded == 2
    assert "Only a workbook has sheets" in refusal(FORMATS["csv"], columns={"machine": "@sheet"})
    assert 'Did you mean "Tag"?' in refusal(FORMATS["csv"], extract={"a": {"from": "Tags", "pattern": "(.)"}})


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("{from='a',pattern='b'}", "no group"),
        ("{from='a',pattern='(b'}", "not a regular expression"),
        ("{form='a',pattern='(b)'}", 'Did you mean "from"?'),
        ("{pattern='(b)'}", "`from` is missing"),
        ("'@file'", "extract.day = { from"),
    ],
)
def test_a_mistake_in_an_extract_is_explained(value, cause):
    with pytest.raises(SettingsError, match=re.escape(cause)):
        with_changes(Source, Source(), [f"extract.day={value}"], "--read")


@pytest.mark.parametrize(
    "name", ["2026-11-16", "log_20261116", "16.11.2026 A", "2026_11_16", "2026年11月16日"]
)
def test_times_without_a_date_are_refused_with_the_settings_that_read_them(read_at, name):
    with pytest.raises(InputError) as refused:
        read_at(f"/press1/{name}.csv", FORMATS["csv"])
    found = read_at(f"/press1/{name}.csv", FORMATS["csv"], **pasted(str(refused.value)))
    assert (found.counts, found.rows[0].at) == ({"press1": (1, 2)}, utc("2026-11-16 08:00"))


def sheets(*names):
    return xlsx(**{name: [HEADER, [date(2026, 11, 16), 100, n]] for n, name in enumerate(names, 1)})


@pytest.mark.parametrize(
    "names",
    [("Press 1", "Press 2"), ("Line A", "Line B"), ("1号機", "2号機"), ("Arburg", "Engel"), ("802", "813")],
)
@pytest.mark.parametrize("given", [{}, {"sheet": "*"}])
def test_sheets_that_look_like_machines_are_refused_with_the_settings_that_part_them(
    read, refusal, names, given
):
    settings = given | pasted(refusal(sheets(*names), **given))
    assert read(sheets(*names), **settings).counts == {names[0]: (1, 100), names[1]: (2, 100)}


def test_numbered_sheets_that_share_a_day_are_not_pooled_in_silence(read):
    content, settings = sheets("SGM 1", "SGM 2"), {"sheet": "*", "machine": "Hall"}
    assert "look like different machines" in read(content, **settings).warnings[0]
    assert read(content, ignore="@sheet", **settings).warnings == []


def test_sheets_are_pooled_on_request(read, refusal):
    assert "in place of `machine`" in refusal(sheets("M1", "M2"), sheet="*", machine="Hall")
    assert read(sheets("M1", "M2"), sheet="*", machine="Hall", ignore="@sheet").counts == {"Hall": (3, 200)}
    assert read(sheets("Cover", "Housing"), sheet="*", machine="Hall").counts == {"Hall": (3, 200)}


@pytest.mark.parametrize(
    "names",
    [
        ("OCT", "NOV"),
        ("Wk 45", "Wk 46"),
        ("Shift A", "Shift B"),
        ("10月", "11月"),
        ("Sheet1", "Sheet2"),
        ("M1 Oct", "M1 Nov"),
    ],
)
def test_sheets_of_periods_are_one_machine(read, refusal, names):
    assert "@sheet" not in refusal(sheets(*names))
    found = read(sheets(*names), sheet="*")
    assert (found.counts, found.warnings) == ({"shift": (3, 200)}, [])


def test_a_sheet_for_each_day_gives_the_date(read):
    content = xlsx(**{day: [["machine", "n", "d"], ["M1", 9, 1]] for day in ("15.11.2026", "16.11.2026")})
    assert read(content, sheet="*", columns={"time": "@sheet"}).column("at") == [
        utc("2026-11-15"),
        utc("2026-11-16"),
    ]


@pytest.mark.parametrize("columns", [{"inspected": 2, "defects": 3}, {"inspected": "Trim", "defects": 3}])
def test_sheets_that_differ_in_their_columns_are_not_read_by_number(read, refusal, columns):
    first = [["Date", "Trim", "Rej"], [date(2026, 10, 1), 100, 5]]
    moved = [["Date", "Punch", "Rej", "Trim", "Rej"], [date(2026, 11, 1), 110, 1, 100, 6]]
    longer = [["Date", "TRIM", "Rej.", "Note"], [date(2026, 11, 1), 100, 6, "x"]]
    assert '"Oct" and "Nov" differ in their columns' in refusal(
        xlsx(Oct=first, Nov=moved), sheet="*", columns=columns
    )
    assert read(xlsx(Oct=first, Nov=longer), sheet="*", columns=columns).counts == {"shift": (11, 200)}


def test_sheets_without_headers_are_compared_by_where_their_numbers_stand(read, refusal):
    settings = {"sheet": "*", "header": False, "columns": {"inspected": 1, "defects": 2}}
    assert "differ in their columns" in refusal(xlsx(Oct=[[100, 5]], Nov=[[110, 1, 100, 6]]), **settings)
    assert read(xlsx(Oct=[[100, 5]], Nov=[[100, 6, "note"]]), **settings).counts == {"shift": (11, 200)}


def suggestions(path, content):
    path.parent.mkdir()
    path.write_bytes(content)
    found = readers.describe(path, path.name, Source(), zone=ZoneInfo("UTC"), now=NOW)
    return {question.setting: question.suggestion for question in found.questions}


def test_what_the_names_say_is_offered_as_questions(tmp_path):
    day = {"from": "@file", "pattern": "([0-9]{4}-[0-9]{1,2}-[0-9]{1,2})"}
    assert suggestions(tmp_path / "press1/2026-11-16.csv", FORMATS["jsonl"].encode()) == {
        "columns.machine": "@folder",
        "columns.time": ["day", "Time"],
        "extract.day": day,
    }
    assert suggestions(tmp_path / "a/2026-11-16.csv", b"machine,n,d\nM1,9,1\n") == {"extract.date": day}
    assert suggestions(tmp_path / "b/c.xlsx", sheets("M1", "M2")) == {
        "sheet": "*",
        "columns.machine": "@sheet",
    }


@pytest.mark.parametrize(
    "names", [("Frühschicht", "Spätschicht"), ("matin", "nuit"), ("1st", "2nd"), ("run1", "run2")]
)
def test_shifts_and_runs_are_no_machines(names):
    assert not place_names.may_be_machines(names)


def test_a_long_number_after_an_l_is_a_lot_and_a_short_one_a_line():
    assert [place_names.are_machines(names) for names in (("L1001", "L1002"), ("L1", "L2"))] == [False, True]
