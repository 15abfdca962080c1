"""Files that people fill in by hand."""

from datetime import date

import pytest

from tests.readers.samples import utc, xlsx
from tests.readers.workbooks import merged_ods, xlsb

MONTH = "Date,Inspected,Rejects\n2026-11-12,1000,40\n2026-11-13,1000,30\n"
HEADER = ["Date", "Inspected", "Rejects"]
DAYS = [[date(2026, 11, day), 100, day] for day in range(1, 6)]


@pytest.mark.parametrize(
    "header",
    [
        "Checked Qty,Accept Qty,Rej. Qty,Rej. %",
        "Insp. Qty,Acc. Qty,Qty Rej.,Rej (%)",
        "Qty Chkd,OK Qty,Total Rejn,Rej PPM",
        "Prod. Qty,Insp,No. of Def.,Rej. Code",
        "Inspection Qty (Nos),Remarks,Rejection Qty,Rejection %",
        "Insp Qty,Acpt Qty,Remarks,Yield",
    ],
)
def test_abbreviated_names_are_recognised(read, header):
    found = read(f"Dt.,M/C No.,{header}\n2026-11-16,7,1000,960,40,4\n")
    assert (found.counts, found.column("at"), found.warnings) == ({"7": (40, 1000)}, [utc("2026-11-16")], [])


def test_an_abbreviation_does_not_compete_with_a_full_name(read):
    assert read("Line,M/C,Inspected,Rejects,Rej\nL1,7,100,4,x\n").counts == {"L1": (4, 100)}
    assert read("Result,Insp,Def\nOK,12,0\nNG,14,3\n").counts == {"shift": (1, 2)}


def test_items_on_hold_are_no_defects_unless_the_settings_say_so(read):
    text = "Checked Qty,Accept Qty,Hold Qty,Rej. Qty\n1000,940,20,40\n"
    assert read(text).counts == {"shift": (40, 1000)} and '"Hold Qty"' in read(text).warnings[0]
    strict = read(text, columns={"good": "Accept Qty"})
    assert (strict.counts, strict.warnings) == ({"shift": (60, 1000)}, [])


@pytest.mark.parametrize(
    "label", ["WK SUM", "Sub-Total", "S/Total", "G. Total", "Ttl", "Week 46", "MTD", "Nov"]
)
def test_a_subtotal_and_its_footer_are_skipped(read, label):
    found = read(f"{MONTH}{label},2000,70\nRej %,,3.5\n,,3.5\n2026-11-16,500,1\nKW 47,500,1\n")
    assert (found.counts, found.problems, found.excluded) == ({"shift": (71, 2500)}, [], 0)


def test_a_lot_with_a_bad_date_is_not_taken_for_a_subtotal_or_a_footer(read):
    assert read(f"{MONTH}Monday,1000,70\nTotal,2000,70\nTuesday,500,1\n,500,\n").rejected == [4, 6, 7]


@pytest.mark.parametrize("cells", ["HOLIDAY,", "Sunday,0", ",0", "-,-", "No production,-", "休,休", "휴무,"])
def test_a_day_without_production_is_excluded(read, cells):
    found = read(f"{MONTH}2026-11-14,{cells}\n")
    assert (found.counts, found.excluded, found.problems, found.warnings) == (
        {"shift": (70, 2000)},
        1,
        [],
        [],
    )


def test_an_unknown_word_for_a_day_off_is_excluded_with_a_warning(read):
    found = read(f"{MONTH}2026-11-14,Diwali,\n")
    assert (found.excluded, found.problems) == (1, []) and 'line 4: the row says "Diwali"' in found.warnings[
        0
    ]


@pytest.mark.parametrize(
    "row", ["14,HOLIDAY,3", "14,,3", "14,500,off", "14,500,-", "14,#REF!,", "14,5OO,", "14 08:00,,0"]
)
def test_a_row_that_may_hold_production_is_not_taken_for_a_day_off(read, row):
    assert read(f"{MONTH}2026-11-{row}\n").rejected == [4]


def test_nil_is_zero(read):
    assert read(f"{MONTH}2026-11-14,500,NIL\n").counts == {"shift": (70, 2500)}


def test_cells_written_as_formulas_are_read_in_every_role(read):
    found = read('Date,Time,Machine,n,d,Lot\n="2026-11-16",="08:00",="007",="500",="3",="01"\n')
    assert (found.counts, found.rows[0].at, found.rows[0].lot) == (
        {"007": (3, 500)},
        utc("2026-11-16 08:00"),
        "01",
    )


@pytest.mark.parametrize(
    "form",
    [
        [["Batch", "Inspected", "Rejects"], ["Total", 0, 0]],
        [HEADER, [date(2026, 12, 1), None, 0], ["Total", 0, 0]],
        [["Serial", "Result"], [1, None], [2, None]],
    ],
)
def test_an_empty_form_is_passed_over(read, form):
    assert read(xlsx(Form=form, Nov=[HEADER, *DAYS])).counts == {"shift": (15, 500)}
    found = read(xlsx(Form=form, Oct=[HEADER, DAYS[0]], Nov=[HEADER, *DAYS[1:]]), sheet="*")
    assert (found.counts, found.problems, found.warnings) == ({"shift": (15, 500)}, [], [])


def test_a_summary_sheet_is_not_counted_again(read):
    content = xlsx(Summary=[HEADER, [date(2026, 11, 1), 500, 15]], Nov=[HEADER, *DAYS])
    found = read(content, sheet="*")
    assert found.counts == {"shift": (15, 500)} and '"Summary" was taken for a summary' in found.warnings[0]
    assert read(content, sheet="Summary").column("inspected") == [500]


def beside(rows, side):
    pairs = [(rows[n] if n < len(rows) else [None] * len(rows[0]), side[n : n + 1]) for n in range(12)]
    return [[*row, None, *(cell for cells in extra for cell in cells)] for row, extra in pairs]


@pytest.mark.parametrize(
    "side",
    [
        [["Week", "Inspected", "Rejects"], [45, 500, 15]],
        [["Machine", "Target"], ["M1", 2], ["M2", 3]],
        [["Reason", "Qty"], *([f"R{n}", n] for n in range(8)), ["Total", 28]],
        [[None, None], ["Rate", 0.03], [None, None], ["Total", 500]],
    ],
)
def test_a_side_table_is_not_read(read, side):
    found = read(xlsx(Data=beside([HEADER, *DAYS[:2], [date(2026, 11, 3), 200, 3], *DAYS[3:]], side)))
    assert (found.counts, found.problems, found.excluded) == ({"shift": (15, 600)}, [], 0)
    assert set(found.column("reason")) == {None}


def test_the_rows_of_a_side_table_below_the_last_item_are_not_rejected(read):
    found = read("Machine,Result,,Code,Meaning\nM1,OK,,1,Burr\nM1,NG,,2,Crack\n,,,3,Dent\n")
    assert (found.counts, found.problems) == ({"M1": (1, 2)}, [])


def test_an_empty_column_within_the_table_sets_nothing_apart(read):
    found = read(
        "Date,Machine,,n,d,,Part,Lot\n2026-11-02,M1,,9,1,,A,7\n2026-11-03,M1,,9,1,,B,8\n2026-11-04,M1,,,,,,\n"
    )
    assert (found.counts, found.column("part"), found.warnings) == ({"M1": (2, 18)}, ["A", "B"], [])


def test_two_like_tables_side_by_side_are_refused(refusal):
    assert "could be" in refusal(xlsx(Data=beside([HEADER, *DAYS[:3]], [HEADER, *DAYS[3:]])))


def test_merged_cells_hold_for_their_rows_in_ods(read):
    rows = [3, [2, "machine", "n", "d"], [2, ("M1", 2), "10", "1"], [2, None, "20", "2"], [3, "45", "4"]]
    found = read(merged_ods(Cover=[[("Report", 9)]], Data=rows))
    assert (found.counts, found.rejected) == ({"M1": (3, 30)}, [7])


def test_xlsb_is_read_with_its_merged_cells(read, refusal):
    rows = [
        ["machine", "time", "n", "d"],
        ["Süd", 46342.25, 10, 1],
        [None, 46342.5, 20, 2],
        [None, 46343.5, 45, 4],
    ]
    content = xlsb(Cover=[["Report"]], Data=rows, merge=[(1, 2, 0, 0)])
    found = read(content)
    assert (found.counts, found.rejected, found.rows[0].at) == (
        {"Süd": (3, 30)},
        [4],
        utc("2026-11-16 06:00"),
    )
    assert "damaged or cut off" in refusal(content[:-100])
