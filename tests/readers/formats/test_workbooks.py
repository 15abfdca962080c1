import gzip
import io
import sys
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from sqc.model import SHEET_STRIDE
from sqc.readers import limits
from tests.readers.samples import saved, utc, xlsx

HEADER = ["machine", "inspected", "defects"]
LOTS = [["Report"], [], HEADER, [8412, 500, 3], ["007", 1200.0, 0], ["Total", 1700, 3]]


def xls(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for number, row in enumerate(rows):
        for column, value in enumerate(row):
            sheet.write(number, column, value)
    return saved(book)


def ods(rows):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
    for row in rows:
        sheet.addElement(line := table.TableRow())
        for value in row:
            kind = (
                {"valuetype": "string"} if isinstance(value, str) else {"valuetype": "float", "value": value}
            )
            line.addElement(cell := table.TableCell(**kind))
            cell.addElement(text.P(text=str(value)))
    book.spreadsheet.addElement(sheet)
    return saved(book)


@pytest.mark.parametrize(
    "content",
    [xlsx(Data=LOTS), xls(LOTS), ods(LOTS), gzip.compress(xlsx(Data=LOTS))],
    ids=["xlsx", "xls", "ods", "gzip"],
)
def test_each_kind_of_workbook_is_told_by_its_content(read, content):
    found = read(content)
    assert (found.counts, found.column("line")) == ({"8412": (3, 500), "007": (0, 1200)}, [4, 5])
    assert found.bookmark is None


def test_rows_and_columns_keep_their_numbers_in_a_table_set_off_from_the_corner(read):
    content = xlsx(Data=[[], [], [None, None, "M1", "OK"], [None, None, "M1", "#DIV/0!"]])
    found = read(content, header=False, columns={"machine": 3, "result": 4})
    assert (found.column("line"), found.rejected) == ([3], [4])
    assert found.problems[0].message.startswith('sheet "Data": the result is blank')


def test_midnight_among_times_is_not_a_date_alone(read):
    moments = xlsx(Data=[["time", "result"], [datetime(2026, 3, 2), "OK"], [datetime(2026, 3, 2, 6), "OK"]])
    assert read(moments).column("date_only") == [False, False]
    assert read(xlsx(Data=[["date", "result"], [date(2026, 3, 2), "OK"]])).column("date_only") == [True]


def test_date_and_time_cells_are_joined_whatever_the_time_format(read):
    content = xlsx(
        Data=[["date", "time", "result"], [date(2026, 3, 2), time(6, 30), "OK"], ["020326", "0630", "OK"]]
    )
    assert read(content, time_format="%d%m%y %H%M").column("at") == [utc("2026-03-02 06:30")] * 2


def test_a_fraction_in_a_number_cell_is_no_thousands_separator(read):
    assert read(xlsx(Data=[HEADER, ["M1", 500, 0], ["M1", 1.234, 0]])).rejected == [3]


def test_a_merged_name_holds_for_its_rows_but_a_merged_count_does_not(read):
    rows = [HEADER, ["M1", 10, 1], [None, 20, 2], [None, 35, 3], ["M2", 40, 4], ["M2", 50, None]]
    found = read(xlsx(Data=rows, merge=["A2:A3", "C5:C6"]))
    assert (found.counts, found.rejected) == ({"M1": (3, 30), "M2": (4, 40)}, [4, 6])


def test_covers_notes_and_lists_are_passed_over(read):
    content = xlsx(
        Cover=[["Status", "OK"]],
        Empty=[],
        Data=[HEADER, ["M1", 5, 1]],
        Lists=[["OK"], ["NOK"]],
        Blank=[HEADER],
    )
    assert read(content).column("line") == [2 * SHEET_STRIDE + 2]


def test_several_sheets_of_data_need_the_setting(read, refusal):
    content = xlsx(Notes=[["hello"]], Early=[HEADER, ["M1", 5, 1]], Late=[HEADER[::-1], [2, 7, "M1"]])
    assert '"Early", "Late" all hold data. Set `sheet`' in refusal(content)
    assert read(content, sheet="*").counts == {"M1": (3, 12)}
    assert read(content, sheet="late").counts == {"M1": (2, 7)}
    assert 'Did you mean "Late"?' in refusal(content, sheet="Lat")


def test_one_sheet_settles_the_day_order_for_another(read):
    header = ["date", "result"]
    content = xlsx(A=[header, ["01/02/2026", "OK"]], B=[header, ["02/13/2026", "OK"]])
    assert read(content, sheet="*").rows[0].at == utc("2026-01-02")


def test_a_wrong_column_name_is_reported_for_the_sheet_with_the_data(refusal):
    message = refusal(xlsx(Notes=[["hello"]], Data=LOTS), columns={"defects": "defcts"})
    assert message.startswith('shift.csv, row 3: sheet "Data": no column is named "defcts". Did you mean')


def test_sequences_are_read_from_a_sheet(read):
    content = xlsx(Data=[["M1", "M2"], [0, 1], [1, 1], [0, None]])
    assert read(content, defective_values=1).counts == {"M1": (1, 3), "M2": (2, 2)}


def test_damaged_workbooks_and_other_archives_are_refused(refusal):
    assert "damaged or cut off" in refusal(xlsx(Data=LOTS)[:-200])
    assert "damaged or cut off" in refusal(xls(LOTS)[:700])
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "machine,result\n")
    assert "zip archive" in refusal(file.getvalue())


def test_a_stray_cell_in_the_far_corner_is_refused_before_it_exhausts_memory(refusal):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "result", "x"
    assert "stray cells" in refusal(saved(book))


def test_dates_that_a_spreadsheet_converted_only_in_part_get_a_warning(read):
    content = xlsx(Data=[["date", "result"], [date(2026, 11, 3), "OK"], ["13/03/2026", "OK"]])
    assert "swapped day and month" in read(content).warnings[0]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_workbook_that_needs_too_much_memory_is_refused_and_the_process_lives(refusal, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_MEMORY_BYTES", 200 * limits.MIB)
    book = openpyxl.Workbook()
    book.active["A1"], book.active["Z900000"] = "result", "x"
    assert "more than 200 MB of memory" in refusal(saved(book))
