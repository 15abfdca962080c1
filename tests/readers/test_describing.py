from zoneinfo import ZoneInfo

import pytest

from sqc import readers
from sqc.errors import InputError
from sqc.settings.source import Source
from tests.readers.samples import NOW, xlsx


@pytest.fixture
def describe(write):
    return lambda content: readers.describe(write(content), "a.csv", Source(), zone=ZoneInfo("UTC"), now=NOW)


def suggestions(description):
    return {question.setting: question.suggestion for question in description.questions}


def test_a_plain_file_leaves_nothing_open(describe):
    found = describe(
        "Anlage;Datum;Uhrzeit;Ergebnis\nA;20.03.2026;06:00;nio\n" + "A;20.03.2026;06:01;io\n" * 2
    )
    assert found == readers.Description(
        ("Anlage", "Datum", "Uhrzeit", "Ergebnis"),
        {"machine": "Anlage", "time": ["Datum", "Uhrzeit"], "result": "Ergebnis"},
        ("io", "nio"),
        (),
    )


def test_every_open_question_is_listed_at_once(describe):
    found = describe("id,station,press,date,result\n1,S,P,01/02/2026,0\n2,S,P,01/02/2026,1\n")
    assert found.columns == {"time": "date", "result": "result"}
    assert suggestions(found) == {
        "columns.machine": "station", "columns.id": "id", "day_first": None, "defective_values": ["1"],
    }  # fmt: skip


def test_columns_without_a_header_are_suggested_by_their_values(describe):
    found = describe('-1 "19/07/2008 11:55:00"\n1 "20/07/2008 12:32:00"\n')
    assert found.header == ()
    assert suggestions(found) == {
        "header": False, "columns.result": 1, "columns.time": 2, "machine": None, "defective_values": ["1"],
    }  # fmt: skip


def test_unknown_results_and_several_sheets_are_questions(describe):
    rows = [["machine", "result"], ["M1", "OK"], ["M1", "rework"]]
    found = describe(xlsx(A=rows, B=rows))
    assert (suggestions(found), found.results) == ({"sheet": "*", "defective_values": None}, ("OK", "rework"))


def test_a_file_that_no_setting_can_help_is_refused(describe):
    with pytest.raises(InputError, match="empty"):
        describe("")
