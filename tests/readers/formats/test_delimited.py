import gzip
import subprocess
import sys

import pytest

from sqc.readers import limits

PLAIN = "machine,result\nSüd,OK\nM2,NOK\nSüd,NOK\n"
COUNTS = {"Süd": (1, 2), "M2": (1, 1)}
FORMS = {
    **{f"parted by {mark!r}": PLAIN.replace(",", mark) for mark in (";", "\t", "|", " ", "    ", ", ")},
    **{f"ending in {end!r}": PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{
        name: PLAIN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "two encodings": b"machine,result\nS\xfcd,OK\nM2,NOK\nS\xc3\xbcd,NOK\n",
    "gzip": gzip.compress(PLAIN.encode("utf-16")),
    "no last line end": PLAIN.rstrip(),
    "sep line": "sep=~\n" + PLAIN.replace(",", "~"),
    "titles": 'Daily result report, hall 2\nMachine:,all\nStatus,final\n5" bolts\n\n' + PLAIN,
    "two header rows": "Where,Result\n" + PLAIN,
    "empty rows": PLAIN.replace("OK\n", "OK\n\n,\n  \n , ,\n") + "\x1a",
    "joined exports": "Report\n" + PLAIN.replace("M2", "Report\n\ufeffMACHINE,Result\nM2"),
    "markdown": "```\n| machine | result |\n|---|---|\n| Süd | OK |\n| M2 | NOK |\n| Süd | NOK |\n```\n",
    "quotes": '"machine","result"\n"Süd", "OK"\n"M2" ,NOK\n" Süd ","NOK"\n',
    "a delimiter after each row": "machine,result\nSüd,OK,\nM2,NOK,\nSüd,NOK,\n",
    "a delimiter after the header": PLAIN.replace("result", "result,"),
    "remarks left off": "machine,result,comment\nSüd,OK\nM2,NOK,dent\nSüd,NOK,burr\n",
    "inch marks": 'machine,size,result\nSüd,5",OK\nM2,6",NOK\nSüd,7",NOK\n',
    "commas within semicolons": "machine;note;result\nSüd;a,b,c,d;OK\nM2;1,5;NOK\nSüd;,,,;NOK\n",
    "a totals row": PLAIN + "Total,2\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_gives_the_same_counts(read, form):
    found = read(FORMS[form])
    assert (found.counts, found.problems, found.excluded) == (COUNTS, [], 0)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("blocks", ["one", "many"])
def test_lines_are_counted_as_an_editor_shows_them(read, request, end, blocks):
    if blocks == "many":
        request.getfixturevalue("small_blocks")
    note = "x" * 70
    text = f'Title\n\nmachine,note,result\nA,,OK\n\nB,"one\n{note}\n""three""",OK\n'
    text += 'C,,?\nD\nE,"a,b",OK\nF,,,,OK\nG,,OK'
    found = read(text.replace("\n", end))
    assert [(row.machine, row.line) for row in found.rows] == [("A", 4), ("B", 6), ("E", 11), ("G", 13)]
    assert found.rejected == [9, 10, 12]


@pytest.mark.parametrize("rest", ["M1,OK,\n" * 3, 'M1,OK,"again\n', 'M1,OK,5"\nM1,OK,\n', 'M1,OK,"fine"\n'])
def test_a_stray_quote_never_swallows_rows(read, refusal, rest):
    found = read('machine,result,note\nM1,OK,\nM1,NOK,"dent\n' + rest)
    assert (found.counts, found.rejected) == ({"M1": (1, 2 + rest.count("\n"))}, [])
    message = refusal('machine,result,note\nM1,OK,\nM1,"NOK,dent\n' + rest)
    assert message.startswith("shift.csv, line 3: a quote opens a cell here and is not closed")


def test_a_quoted_name_keeps_its_line_break(read):
    assert read('machine,result\n"Press\n7",NOK\nM2,OK\n').counts == {"Press\n7": (1, 1), "M2": (0, 1)}


def test_a_row_whose_cells_may_have_slipped_is_rejected(read):
    found = read("machine,inspected,defects,rework\nA,500,3,1\nA,500,3,1\nA,500,3,1\nB,500,3\nC,12,005,3,\n")
    assert (found.counts, found.rejected) == ({"A": (9, 1500)}, [5, 6])
    assert "3 cells, not 4" in found.problems[0].message


def test_spaces_within_times_and_aligned_names_part_no_cells(read):
    found = read("machine time result\nM1 2026-03-20 06:00:00 OK\nM1 2026-03-20 07:00:00 NOK\n")
    assert [at.hour for at in found.column("at")] == [6, 7]
    assert read("machine   result\nPress 1   OK\nPress 12  NOK\n").counts == {
        "Press 1": (0, 1),
        "Press 12": (1, 1),
    }


def test_a_second_header_in_another_order_refuses_the_file(refusal):
    message = refusal("machine,defects,good\nM1,3,497\nmachine,good,defects\nM1,497,3\n")
    assert "line 3: a second header" in message


def test_a_fuller_header_further_down_does_not_turn_data_into_titles(read):
    found = read("machine,result\nM1,OK\nM1,NOK\nmachine,result,date\nM1,OK,2026-03-20\n")
    assert (found.counts, found.rejected) == ({"M1": (1, 2)}, [5])


def test_data_above_the_header_is_pointed_out(read):
    assert "line 1: this looks like data" in read("A1,NOK\nmachine,result\nM1,OK\n").warnings[0]


def test_a_header_alone_gives_no_rows_and_an_empty_file_is_refused(read, refusal):
    assert read("machine,time,result").sizes == []
    assert refusal("") == refusal("\r\n \n") == "shift.csv: the file is empty. Check the export."


def test_a_guessed_code_page_is_reported_and_an_unlikely_one_refused(read, refusal):
    assert "`encoding`" in read(PLAIN.encode("cp1252")).warnings[0]
    russian = "machine,result\nПресс,OK\n".encode("cp1251")
    assert "line 2" in refusal(russian) and "`encoding`" in refusal(russian)
    assert read(russian, encoding="cp1251").counts == {"Пресс": (0, 1)}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(PLAIN.encode() * 500)[:-20], "damaged or cut off"),
        (PLAIN.encode("utf-16")[:-1], "cut off"),
        (b"%PDF-1.7 ...", "a PDF document"),
        (b"<html><table><tr><td>machine", "web page"),
        (bytes(range(256)) * 9, "not text"),
        (b"," * 6000 + b"x\n", "6,001 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_is_refused_with_its_cause(refusal, content, cause):
    assert cause in refusal(content)


def test_files_past_the_limits_are_refused(refusal):
    assert "line 5: the line is longer than 8 MB" in refusal(PLAIN + "x" * (limits.LINE_BYTES + 1))
    assert "more than 10,000 machines" in refusal(
        "machine,result\n" + "".join(f"M{n},OK\n" for n in range(10_001))
    )


def test_a_gzip_bomb_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(limits, "PACKING_FREE_BYTES", limits.MIB)
    assert "unpacks to more than" in refusal(gzip.compress(PLAIN.encode() + b" " * 3 * limits.MIB))


def test_batches_stay_small_however_short_the_rows(read, monkeypatch):
    monkeypatch.setattr(limits, "BATCH_ROWS", 100)
    found = read("result\n" + "OK\n" * 150 + "OK,x\n" + "OK\n" * 100)
    assert (found.sizes, found.rejected) == ([100, 100, 50], [152])


def test_reading_text_imports_no_slow_library(write):
    path = write("machine,date,time,result,a,b\nSüd,20.03.2026,6:00,OK,1.0,|\nM2,,,?,é,\nM2\n")
    script = f"""
import datetime, pathlib, sys, zoneinfo
from sqc.readers import read
from sqc.settings.source import Source
source = Source(columns=dict(id=["a", "b"], serial="a"))
now = datetime.datetime(2027, 1, 1, tzinfo=datetime.UTC)
[batch] = read(pathlib.Path({str(path)!r}), "a", source, zone=zoneinfo.ZoneInfo("Europe/Berlin"), now=now)
print(len(batch), sys.modules.keys() & {{"pandas", "scipy", "python_calamine", "pyarrow.parquet"}})
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1 set()\n"


def test_a_wide_table_may_be_mostly_empty_lines(read):
    found = read("result" + ",x" * 2000 + "\n" * 100_000 + "NOK" + "," * 2000)
    assert (found.column("line"), found.problems) == ([100_001], [])
