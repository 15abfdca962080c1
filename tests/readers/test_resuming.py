import json

import pytest

from sqc.readers import CannotResume, cut_line
from tests.readers.samples import utc, xlsx

START = "Title\nmachine;time;inspected;defects\nM1;25/10/2026 02:40;500;1\nM1;25/10/2026 02:50;500;1\n"


def bookmark(read, content, **settings):
    return json.loads(json.dumps(read(content, **settings).bookmark))


def test_the_new_rows_keep_the_line_numbers_day_order_and_daylight_saving_of_the_old(read):
    mark = bookmark(read, START, zone="Europe/Berlin")
    grown = START + "M1;25/10/2026 02:10;500;2\n\nM1;01/11/2026 06:00;1.200;3\n"
    found = read(grown, zone="Europe/Berlin", resume=mark)
    assert [(row.line, row.at, row.inspected) for row in found.rows] == [
        (5, utc("2026-10-25 01:10"), 500),
        (7, utc("2026-11-01 05:00"), 1200),
    ]
    assert read(grown, zone="Europe/Berlin", resume=found.bookmark).sizes == []


def test_the_old_rows_are_not_parsed_again(read):
    old = "machine,result\n" + "M1,OK\n" * 100_000
    mark = bookmark(read, old)
    spoilt = old[:-6] + '"1,OK\n'  # a full reading would refuse this
    assert read(spoilt + "M2,NOK\n", resume=mark).column("line") == [100_002]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_last_line_that_has_grown_is_named_and_one_merely_ended_is_not(read, write, encoding):
    old = START.rstrip()
    mark = bookmark(read, old.encode(encoding))
    ended, grown = (old + "\r\nM2;25/10/2026 03:00;9;0").encode(encoding), (old + "2\n").encode(encoding)
    assert (cut_line(write(ended), mark), read(ended, resume=mark).column("line")) == (None, [5])
    assert cut_line(write(grown), mark) == 4
    with pytest.raises(CannotResume):
        read(grown, resume=mark)


def test_new_rows_that_change_how_old_ones_read_prevent_resuming(read):
    old = "inspected;defects\n12.000;1\n500;1\n"
    with pytest.raises(CannotResume):
        read(old + "1200.000;1\n", resume=bookmark(read, old))


def test_formats_that_cannot_resume_give_no_bookmark(read, write):
    for content in (xlsx(Data=[["result"], ["OK"]]), '[{"result": "OK"}]', "M1: OK OK NOK"):
        assert read(content).bookmark is None
    assert cut_line(write("x"), None) is None


@pytest.mark.parametrize("layout", [None, "rows"])
def test_json_lines_are_read_on_from_their_bookmark(read, layout):
    first, second = '{"machine": "M1", "result": "OK"}\n', '{"machine": "M2", "result": "NOK"}\n'
    bookmark = read(first * 2, layout=layout).bookmark
    assert read(first * 2 + second, layout=layout, resume=bookmark).counts == {"M2": (1, 1)}
