import pytest

TYPES = ["Flash", "Sink"]


def test_types_add_up_to_the_defects_and_a_blank_is_none(read):
    rows = "500,4,2\n500,,\n500,-,3\n,,\n0,0,0\n500,two,1\n5,4,2\n,1,\nTotal,4,5\n"
    found = read("Inspected,Flash,Sink\n" + rows, defect_types=TYPES)
    assert found.column("defects") == [6, 0, 3]
    assert found.kept("defect_types") == [{"Flash": 4, "Sink": 2}, {}, {"Sink": 3}]
    assert (found.excluded, found.rejected) == (1, [7, 8, 9])
    assert 'the count of "Flash" is not a whole number' in found.problems[0].message


@pytest.mark.parametrize(("name", "count"), [("defects", 9), ("good", 491)])
def test_a_mapped_count_outranks_the_types(read, name, count):
    found = read(f"inspected,{name},Flash,Sink\n500,{count},4,2\n500,{count},40,?\n", defect_types=TYPES)
    assert found.counts == {"shift": (18, 1000)}
    assert found.kept("defect_types") == [{"Flash": 4, "Sink": 2}, {"Flash": 40}]
    assert ["not a whole number" in found.warnings[0], "add up to more" in found.warnings[1]] == [True, True]


def test_a_type_with_the_name_of_a_count_is_only_a_type(read):
    content = "Inspected,Flash,Scrap\n500,4,1\n"
    assert read(content, defect_types=["Flash", "Scrap"]).counts == {"shift": (5, 500)}
    assert 'defect_types = ["Scrap", "Flash"]' in read(content).warnings[0]
    assert read(content, columns={"defects": "Scrap"}).warnings == []


@pytest.mark.parametrize("columns", [{}, {"good": "Good"}, {"good": "Good", "defects": "Total"}])
@pytest.mark.parametrize("total", [True, False])
def test_good_items_and_the_types_make_up_the_lot(read, columns, total):
    if total or "defects" in columns:
        content = "Good,Flash,Sink,Total\n494,4,2,6\n3,6,3,9\n500,0,0,0\n"
    else:
        content = "Good,Flash,Sink\n494,4,2\n3,6,3\n500,0,0\n"
    assert read(content, defect_types=TYPES, columns=columns).counts == {"shift": (15, 1012)}


def test_a_total_of_the_rejects_is_not_taken_for_the_number_inspected(refusal):
    message = refusal("OK,Flash,Sink,Total\n494,4,2,6\n")
    assert 'columns.good = "OK", columns.defects = "Total" and defect_types = ["Flash", "Sink"]' in message
    assert "not the number inspected" in refusal("Flash,Sink,Total\n4,2,6\n", defect_types=TYPES)


def test_without_settings_the_line_to_paste_leaves_out_sums_and_other_numbers(refusal):
    message = refusal("Shift,Checked,Flash,Sink,Sum of all,Note\n1,500,4,2,6,ok\n2,500,,3,3,\n")
    assert message.endswith('set defect_types = ["Flash", "Sink"].')


def test_an_item_keeps_the_types_that_are_ticked(read):
    found = read("result,Flash,Sink\nfail,x,1\npass,,\n", defect_types=TYPES)
    assert (found.column("defects"), found.kept("defect_types")) == ([1, 0], [{"Flash": 1, "Sink": 1}, {}])


def test_per_unit_lets_defects_exceed_the_units(read):
    content = "inspected,defects,good\n10,14,3\n10,6,7\n0,2,0\n"
    found = read(content, per_unit=True)
    assert (found.counts, found.rejected) == ({"shift": (20, 20)}, [4])
    assert "set per_unit = true" in read(content).problems[0].message
    assert read("units,Flash,Sink\n2,4,3\n", per_unit=True, defect_types=TYPES).counts == {"shift": (7, 2)}
