import pytest


def lots(*sizes, mark=";"):
    return mark.join(["inspected", "defects\n"]) + "".join(f'"{size}"{mark}3\n' for size in sizes)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12.0", "12,00", " +12 ", "1.2E+01", "１２", "012"], [12] * 6),
        (["1 200", "1\u00a0200", "1'200", "1,200.00", "1.200,0"], [1200] * 5),
        (["1,200", "12,000"], [1200, 12_000]),
        (["12.000", "1.200"], [12_000, 1200]),
        (["12.000", "2.000"], [12_000, 2000]),  # 2 items cannot hold the 3 defects
        (["12.000", "500"], [12_000, 500]),
        (["12.000", "1.000.000"], [12_000, 1_000_000]),
        (["12.000", "1200.000"], [12, 1200]),
    ],
)
def test_counts_are_read_however_they_are_written(read, cells, expected):
    assert read(lots(*cells)).column("inspected") == expected


def test_a_doubtful_count_is_settled_by_rows_far_below(read, small_blocks):
    assert read(lots(*["12.000"] * 30, "1200.000")).column("inspected")[0] == 12


@pytest.mark.parametrize(
    "table", [lots("12.000"), lots("1.200", "12.0"), lots("1.200", "1,200"), lots("1.200", mark=",")]
)
def test_a_count_that_nothing_settles_names_the_setting(refusal, table):
    assert "line 2" in refusal(table) and "`thousands`" in refusal(table)


def test_the_thousands_setting_settles_it(read):
    assert read(lots("12.000"), thousands=".").column("inspected") == [12_000]
    assert read(lots("12.000", "1.200"), thousands="").column("inspected") == [12]
    assert read(lots("12,000", mark=",")).column("inspected") == [12_000]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("500,", "blank"),
        (",0", "blank"),
        ("5,6", "6 defects but only 5 inspected"),
        ("0,1", "1 defects but only 0 inspected"),
        ("-5,0", "not a whole number"),
        ("500,2.5", "not a whole number"),
        ("500,2%", "not a whole number"),
        ("2147483648,0", "more than 2,147,483,647"),
        ("1e999,0", "more than"),
    ],
)
def test_impossible_counts_reject_their_row(read, row, cause):
    found = read(f"machine,inspected,defects\nM1,2147483647,0\nM1,{row}\n")
    assert (len(found.rows), found.rejected) == (1, [3])
    assert cause in found.problems[0].message


def test_idle_lots_are_excluded_and_empty_rows_are_not_counted(read):
    found = read("machine,inspected,good\n,[pcs],[pcs]\nM1,,\nM1,0,0\n,,\nM1,10,0\n")
    assert (found.counts, found.excluded, found.problems) == ({"M1": (10, 10)}, 2, [])


def test_three_mapped_counts_must_add_up(read):
    columns = {"inspected": 1, "defects": 2, "good": 3}
    assert read("10,1,9\n10,1,8\n", header=False, columns=columns).rejected == [2]


@pytest.mark.parametrize(
    "total",
    [
        "Total,,300,5",
        "Summe:,,300,5",
        ",Grand Total,300,5",
        "M1 Total,,300,5",
        "M1,Total,300,5",
        ",,300,5",
        "Total,300",
        "All machines,,300,5",
        "Average,,150,2.5",
    ],
)
def test_a_totals_row_is_skipped_with_a_warning(read, total):
    found = read(f"machine,shift,inspected,defects\nM1,1,100,2\nM1,2,200,3\n{total}\n")
    assert (found.counts, found.problems, found.excluded) == ({"M1": (5, 300)}, [], 0)
    assert found.warnings == ["shift.csv, line 4: a totals row was skipped."]


@pytest.mark.parametrize("label", ["{} Total", "Total {}", "Summe: {}"])
def test_each_machines_own_total_is_skipped_wherever_it_stands(read, label):
    totals = f"{label.format('M1')},200,4\n{label.format('m2')},100,2\nΣ,300,6\n"
    found = read(f"machine,inspected,defects\nM1,100,1\nM2,100,2\nM1,100,3\n{totals}")
    assert (found.counts, found.problems) == ({"M1": (4, 200), "M2": (2, 100)}, [])


def test_subtotals_are_skipped_across_blocks(read, small_blocks):
    groups = "".join(f"{m},a,100,1\n" * 9 + f"{m},subtotal,900,9\n" for m in "AB")
    assert read(f"machine,shift,inspected,defects\n{groups}all,total,1800,18\n").counts == {
        "A": (9, 900),
        "B": (9, 900),
    }


@pytest.mark.parametrize("label", ["", "Total"])
def test_a_totals_row_is_skipped_in_a_file_with_no_machine_or_time(read, label):
    assert read(f"sample,n,d\n1,50,2\n2,50,3\n{label},100,5\n").counts == {"shift": (5, 100)}


def test_lots_that_only_resemble_totals_are_kept(read):
    found = read(
        "machine,check,inspected,defects\n" + "M1,total,100,0\n" * 2 + "M1,,200,0\nTotal Press,,7,1\n"
    )
    assert (found.counts, found.warnings) == ({"M1": (0, 400), "Total Press": (1, 7)}, [])


def test_a_faulty_row_that_mentions_a_total_is_rejected_and_not_skipped(read):
    found = read(
        "check,machine,date,n,d,note\nTotal,M1,2026-03-20,9,1,\nTotal,M1,soon,9,1,\n"
        "x,,2026-03-20,9,1,total loss\n"
    )
    assert (found.column("line"), found.rejected, found.warnings) == ([2], [3, 4], [])
