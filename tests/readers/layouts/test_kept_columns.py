"""Labels, readings and defect types in the layouts."""

from zoneinfo import ZoneInfo

import pytest

from sqc import readers
from sqc.settings.source import Source
from tests.readers.layouts.samples import COUNTERS, FILES, REASONS, STEPS, at, readings, text
from tests.readers.samples import NOW

MEASURED = [
    ("A", "bore", 8.01, 7.98, 8.02),
    ("A", "width", 30, 29, 31),
    ("B", "bore", 8.05, 7.98, 8.02),
    ("B", "width", 28, 29, 31),
]


@pytest.fixture
def batch(write):
    def batch(content, **settings):
        [found] = readers.read(
            write(content), "f.csv", Source(**settings), zone=ZoneInfo("UTC"), now=NOW, fallback_machine="M"
        )
        return found

    return batch


def test_what_a_check_measured_is_a_reading_with_the_checks_name_and_limits(batch):
    found = batch(text("serial,step,value,lsl,usl", MEASURED), layout="steps")
    assert (found.defects.tolist(), found.reason.to_pylist()) == ([0, 1], [None, "bore"])
    assert found.details.of_row(1) == {
        "labels": {},
        "readings": {"bore": 8.05, "width": 28},
        "defect_types": {"bore": 1, "width": 1},
    }
    assert found.details.tolerances == {"bore": (7.98, 8.02), "width": (29, 31)}


def test_an_item_has_the_labels_and_other_readings_of_any_of_its_checks(batch):
    rows = [(at(), "T1", "A", "x", "OK", "", 21.5), (at(), "T1", "A", "y", "OK", "N2", "")]
    found = batch(
        text(STEPS + ",nest,temperature", rows), layout="steps", labels=["nest"], readings=["temperature"]
    )
    assert found.details.of_row(0) == {
        "labels": {"nest": "N2"},
        "readings": {"temperature": 21.5},
        "defect_types": {},
    }


def test_a_lots_reasons_are_its_defect_types(batch):
    assert batch(FILES["reasons"][0], layout="reasons").details.of_row(2)["defect_types"] == {
        "chip": 3,
        "crack": 3,
    }


def test_a_label_tells_the_lots_of_one_day_apart(batch):
    content = "date,shift,inspected,reason,scrap\n2026-03-01,A,100,chip,2\n2026-03-01,B,100,dent,1\n"
    assert batch(content, layout="reasons", labels=["shift"]).inspected.tolist() == [100, 100]


def test_a_counters_lot_has_the_labels_of_its_last_reading_and_the_steps_of_its_types(batch):
    content = text(
        "time,machine,total,flash,sink,shift", readings((500, 9, 4, "A"), (600, 11, 5, "B"), (50, 1, 0, "C"))
    )
    found = batch(content, layout="counters", labels=["shift"], defect_types=["flash", "sink"])
    assert (found.inspected.tolist(), found.defects.tolist()) == ([100, 50], [3, 1])
    assert [found.details.of_row(n) for n in (0, 1)] == [
        {"labels": {"shift": "B"}, "readings": {}, "defect_types": {"flash": 2, "sink": 1}},
        {"labels": {"shift": "C"}, "readings": {}, "defect_types": {"flash": 1}},
    ]


def test_the_fields_of_a_record_are_columns(batch):
    content = "Nest: 2\nBore: 8.05\n"
    found = batch(content, layout="record", labels=["Nest"], tolerances={"Bore": {"upper": 8.02}})
    assert (found.defects.tolist(), found.details.of_row(0)["labels"]) == ([1], {"Nest": "2"})


@pytest.mark.parametrize(
    ("layout", "content"),
    [
        ("reasons", text(REASONS, [(at(), "T1", "L1", 10, why, 6) for why in "ab"])),
        ("counters", text(COUNTERS, readings((0, 0), (10, 12)))),
        ("bookings", "inspected,defects\n10,11\n0,1\n"),
    ],
)
def test_a_unit_may_have_several_defects(batch, layout, content):
    found = batch(content, layout=layout, per_unit=True)
    assert (found.inspected.tolist(), found.defects.tolist(), found.per_unit) == ([10], [12], True)
