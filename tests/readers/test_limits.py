"""Files that are too wide, or hold next to nothing."""

import gzip

import pytest

from sqc.readers import limits
from tests.readers.samples import xlsx

START = "machine,result\nM1,OK\n"


@pytest.mark.parametrize(
    ("start", "line"),
    [
        ("", "\n"),
        (START, "\n"),
        (START, " \r\n"),
        (START, ",\n"),
        ('{"result":"OK"}\n', "\n"),
        ("M1: OK NG\n", "\r"),
    ],
)
def test_a_gzip_of_blank_lines_is_refused(refusal, start, line):
    assert "1,100,000 blank lines" in refusal(gzip.compress((start + line * 1_500_000).encode(), 1))


def test_blank_lines_count_wherever_they_stand_unless_the_rows_keep_up(read, refusal, monkeypatch):
    monkeypatch.setattr(limits, "BLANK_LINES", 1000)
    assert "blank lines" in refusal(START + ("M1,OK" + "\n" * 50) * 3000)
    assert read(START + "M1,NG\n\n\n\n" * 10_000).counts == {"M1": (10_000, 10_001)}


@pytest.mark.parametrize("line", ["# note\n", "machine,result\n"])
def test_a_file_of_comments_or_headers_is_refused_unless_the_rows_keep_up(read, refusal, monkeypatch, line):
    monkeypatch.setattr(limits, "SKIPPED_ROWS", 100)
    assert "few rows of data" in refusal(START + line * 200)
    assert read(START + f"{line}M1,NG\n" * 200).counts == {"M1": (200, 201)}


@pytest.mark.parametrize("title", ["", "Report\n"])
@pytest.mark.parametrize("value", ["1", "OK", "0.5", ""])
@pytest.mark.parametrize(
    ("names", "cells"), [("time,machine,result,id", "2026-11-16,M1,OK,7"), ("a,b,c,d", "1,0,1,0")]
)
def test_too_many_columns_are_refused_whatever_they_hold(refusal, title, value, names, cells):
    header = names + "".join(f",c{number}" for number in range(5000))
    assert "5,004 columns, and the limit is 5,000" in refusal(
        f"{title}{header}\n{cells}{f',{value}' * 5000}\n"
    )


def test_too_many_columns_are_refused_in_a_workbook(refusal):
    rows = [["machine", "result", *(f"c{n}" for n in range(5002))], ["M1", "OK", *[1] * 5002]]
    assert "5,004 columns" in refusal(xlsx(Data=rows))


def test_a_long_sequence_is_no_wide_table(read):
    numbers = ",".join(map(str, range(1, 6001)))
    assert read(f"machine,{numbers}\nM1{',OK,NG' * 3000}\n").counts == {"M1": (3000, 6000)}
