import pytest

from tests.readers.samples import utc, xlsx

FIELDS = [
    ("Station", "S1"),
    ("Time", "2026-03-01 08:00:05"),
    ("Serial", "A7"),
    ("Bore", "NG"),
    ("Result", "NG"),
]
FORMS = {
    **{
        form: "".join(form.format(*field) + "\n" for field in FIELDS)
        for form in (
            "{}: {}",
            "{}:{}",
            "{}={}",
            "{} = {};",
            "{},{}",
            '"{}";"{}"',
            "{}\t{}",
            "{:12}{}",
            "{:12}: {}",
        )
    },
    "with a header": "Name,Value\n" + "".join(f"{name},{value}\n" for name, value in FIELDS),
    "sections": "[Unit]\nStation=S1\nDate=2026-03-01\nTime=08:00:05\nSerial=A7\n"
    "Result=FAIL\n[Bore]\nResult=FAIL\n",
    "tools": "Time and Date\t2026/03/01\t08:00:05\nStation\tS1\nSerial\tA7\n"
    "TIME[ms]\t41\nTotal Status\tNG\nBore\tNG\t12\n",
    "workbook": xlsx(Report=FIELDS),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_of_names_and_values_is_one_item(read, refusal, form):
    [row] = read(FORMS[form], layout="record", columns={"serial": "Serial"}).rows
    assert (row.machine, row.at, row.serial) == ("S1", utc("2026-03-01 08:00:05"), "A7")
    assert (row.inspected, row.defects, row.reason) == (1, 1, "Bore")
    assert refusal(FORMS[form]).endswith('\n    layout = "record"')


def test_a_record_may_hold_a_lot(read):
    assert read("Machine: M1\nInspected: 200\nRejects: 3\n", layout="record").counts == {"M1": (3, 200)}


def test_an_unknown_result_is_rejected_with_its_line(read):
    assert read("Station: S1\n\nResult: ABORTED\n", layout="record").rejected == [3]


def test_a_record_that_is_cut_off_before_its_result_is_refused(refusal):
    assert "columns.result" in refusal("Station: S1\nBore: OK\n", layout="record")


def test_several_records_in_a_file_are_refused(refusal):
    assert "line 4: the result comes again" in refusal(
        "SN: 1\nResult: OK\nSN: 2\nResult: NG\n", layout="record"
    )
