"""What `sqc init` proposes for files that are built here, and what it leaves alone."""

import json
import random
import re
from datetime import datetime, timedelta
from pathlib import Path

import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.readers.samples import xlsx
from tests.service.setup.first_settings import init, settled, source, sqc, to_settle, totals


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def at(minutes):
    return str(datetime(2025, 3, 17, 6) + timedelta(minutes=minutes))


def write(rows, name="a.csv"):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if name.endswith(".jsonl"):
        path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    else:
        lines = [rows[0].keys(), *(row.values() for row in rows)]
        path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines), encoding="utf-8")
    return name


def items(number=40, **columns):
    """Every tenth item fails. A column is a function of the row's number, or one value."""
    plain = {"time": at, "result": lambda i: "NOK" if i % 10 == 3 else "OK"}
    own = {name: value for name, value in (plain | columns).items() if value is not None}
    return [{name: v(i) if callable(v) else v for name, v in own.items()} for i in range(number)]


def die_casting(**changes):
    """300 shots, of which 30 fail."""
    rng = random.Random(1)
    columns = {
        "id": lambda i: 7000 + i, "line": "Caster 2", "name": "carrier", "mold_name": "carrier RH",
        "time": lambda i: at(i)[11:], "date": lambda i: at(i)[:10], "count": lambda i: (i + 90) % 130 + 1,
        "working": "on", "emergency_stop": "ON", "molten_temp": lambda i: rng.randint(700, 735),
        "facility_operation_cycleTime": lambda i: rng.randint(118, 125), "low_section_speed": 110,
        "cast_pressure": lambda i: rng.randint(328, 332), "biscuit_thickness": lambda i: rng.randint(35, 55),
        "upper_mold_temp1": lambda i: rng.randint(180, 250), "registration_time": at, "result": None,
        "passorfail": lambda i: float(i % 10 == 3), "tryshot_signal": lambda i: "D" * (i < 4),
        "mold_code": lambda i: 8412 + i // 150, "heating_furnace": lambda i: "AB"[i // 200],
    }  # fmt: skip
    return items(300, **columns | changes)


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
@pytest.mark.parametrize(("line", "machine"), [("Caster 2", "Caster 2"), (None, "a")])
def test_die_casting_shots_are_items_with_their_mould_and_readings(name, line, machine):
    written = init(write(die_casting(line=line), name))
    assert set(to_settle(written)) == {"defective_values", "columns.id"}
    assert source()["labels"] == ["mold_name", "mold_code", "heating_furnace"]
    assert source()["readings"] == [
        "molten_temp", "facility_operation_cycleTime", "low_section_speed", "cast_pressure",
        "biscuit_thickness", "upper_mold_temp1",
    ]  # fmt: skip
    assert settled(written, name) == {machine: (30, 300)}


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
@pytest.mark.parametrize("step", [1, -1, 4])
@pytest.mark.parametrize(
    ("counter", "flag"), [("count", "scrap"), ("Total", "defects"), ("n", "bad"), ("Anzahl", "fail")]
)
def test_check_takes_no_counter_for_the_size_of_a_lot(name, step, counter, flag):
    columns = {counter: lambda i: 200 + i % 25 * step, flag: lambda i: int(i % 10 == 3)}
    write(items(50, result=None, machine="M1", **columns), name)
    sqc("check", name, "--standard=2%", status=3)
    found = json.loads(sqc("check", name, "--standard=2%", "--read=defective_values=1", "--json").stdout)
    assert [(m["defects"], m["inspected"]) for m in found["machines"]] == [(5, 50)]


def test_a_flag_beside_a_counter_is_offered_as_the_result():
    written = init(
        write(items(result=None, machine="M1", qty=lambda i: i + 1, NG=lambda i: int(i % 10 == 3)))
    )
    assert (totals(written), settled(written, "a.csv")) == ({}, {"M1": (4, 40)})


def test_a_counter_on_each_of_two_machines_is_no_size_either():
    rows = items(
        40,
        result=None,
        machine=lambda i: "AB"[i % 2],
        count=lambda i: 500 * (i % 2) + i // 2 + 1,
        rejects=lambda i: int(i % 5 == 3),
    )
    assert '"count" counts up' in sqc("check", write(rows), "--standard=2%", status=3).stderr


def test_counters_that_are_logged_at_each_shot_are_running_totals():
    rows = items(41, result=None, machine="M1", count=lambda i: 100 + i, rejects=lambda i: 7 + i // 30)
    assert totals(init(write(rows))) == {"M1": (1, 40)}


def test_lots_whose_column_is_named_in_the_settings_are_not_questioned():
    rows = items(10, result=None, machine="M1", count=lambda i: 100 + i, scrap=lambda i: i % 2)
    assert totals(init(write(rows), "--read=columns.inspected=count")) == {"M1": (5, 1045)}


@pytest.mark.parametrize(
    ("name", "value"),
    [("Press (bar)", lambda i: 330 + i % 3), ("Press.", lambda i: 3.1 + i % 4), ("Line", lambda i: i + 1)],
)
def test_check_takes_no_measurement_for_the_machine(name, value):
    write(items(**{name: value}, device=lambda i: "AB"[i % 2]))
    result = sqc("check", "a.csv", "--standard=2%", "--json")
    assert {m["machine"] for m in json.loads(result.stdout)["machines"]} == {"A", "B"}
    assert "not read as the machine" in json.loads(result.stdout)["input"]["warnings"][0]
    assert init("a.csv")["sample"]["input"]["warnings"] == []


def test_numbered_presses_are_machines():
    assert totals(init(write(items(press=lambda i: 801 + i % 2)))) == {"801": (0, 20), "802": (4, 20)}


@pytest.mark.parametrize(
    "name",
    [
        "inj_press",
        "line_speed",
        "screw_position",
        "machine_status",
        "machine_operator",
        "compression",
        "online",
    ],
)
def test_no_other_column_is_guessed_to_be_the_machine(name):
    assert totals(init(write(items(**{name: lambda i: 310 + i % 3})))) == {"a": (4, 40)}


def test_two_likely_machine_columns_are_a_question():
    written = init(write(items(weld_station=lambda i: "AB"[i % 2], part_location=lambda i: "LR"[i // 20])))
    assert (to_settle(written), totals(written)) == (["columns.machine"], {})


def test_a_flag_is_not_guessed_to_be_the_result():
    written = init(write(items(result=None, machine="M1", door_open=lambda i: i % 2)))
    assert (to_settle(written), totals(written)) == (["columns.result"], {})


def with_retests(code, number=300):
    """Every tenth item fails, and passes a minute later."""
    rows = []
    for i in range(number):
        row = {
            "time": at(3 * i),
            "machine": "M1",
            "serial": code(i),
            "result": "NOK" if i % 10 == 3 else "OK",
        }
        rows += [row, row | {"time": at(3 * i + 1), "result": "OK"}][: 1 + (i % 10 == 3)]
    return rows


def test_a_repeat_soon_after_a_failure_is_a_retest():
    assert totals(init(write(with_retests("U{}".format)))) == {"M1": (30, 300)}
    assert "retest_within" not in source()


def test_a_serial_that_restarts_gets_a_time_for_its_retests():
    assert totals(init(write(with_retests(lambda i: i % 97)))) == {"M1": (30, 300)}
    assert source()["retest_within"] == "2h"


@pytest.mark.parametrize("code", [lambda i: i, lambda i: i // 4, lambda i: i % 7, lambda i: i % 100])
def test_a_code_that_repeats_for_another_reason_is_no_serial(code):
    written = init(write(items(300, machine="M1", serial=code)))
    assert (totals(written), to_settle(written)) == ({"M1": (30, 300)}, [])


def test_one_retest_is_left_to_settle():
    written = init(write(with_retests(str, 10)))
    assert (to_settle(written), settled(written, "a.csv")) == (["columns.serial"], {"M1": (1, 10)})


@pytest.mark.parametrize(
    "name",
    ["Operator", "Badge No.", "shift_leader", "checked by", "Prüfer", "Personalnummer", "Opérateur",
     "chef d'équipe", "Operario", "First name", "操作员", "作業者", "작업자", "operator_line"],
)  # fmt: skip
def test_a_personal_column_is_only_mentioned_unless_it_is_asked_for(name):
    written = init(write(items(machine="M1", shift="early", **{name: "Novak"})))
    text = Path("sqc.toml").read_text(encoding="utf-8")
    assert source()["labels"] == ["shift"]
    assert (f'personal data: "{name}"' in text, "Novak" in text + str(written)) == (True, False)
    init("a.csv", "--force", f"--read=labels={name}")
    assert source()["labels"] == [name]


@pytest.mark.parametrize(("bore", "open_settings"), [(8.0, []), (8.5, ["tolerances"])])
def test_limits_beside_a_reading_are_tolerances_unless_they_would_change_a_count(bore, open_settings):
    written = init(write(items(machine="M1", bore=bore, bore_min=7.9, bore_max=8.1)))
    assert (totals(written), to_settle(written)) == ({"M1": (4, 40)}, open_settings)
    (point,) = (point for point in written["points"] if point["setting"] == "tolerances")
    assert point["value"] == {"bore": {"lower": "bore_min", "upper": "bore_max"}}


def lots(**columns):
    return write(items(3, result=None, machine="M1", inspected=100, **columns))


def test_one_defect_type_is_not_taken_for_all_the_defects():
    written = init(lots(scrap=1, flash=2, sink=3))
    assert (to_settle(written), settled(written, "a.csv")) == (["defect_types"], {"M1": (18, 300)})


def test_columns_with_unknown_names_are_not_added_up_unasked():
    written = init(lots(flash=2, downtime_min=30, boxes=4))
    assert (to_settle(written), totals(written)) == (["defect_types"], {})


def test_columns_that_add_up_to_the_defects_are_their_types():
    init(lots(rejects=lambda i: 5 + i, Fleck=lambda i: 2 + i, Delle=3))
    assert source()["defect_types"] == ["Fleck", "Delle"]


@pytest.mark.parametrize(
    ("path", "machines"),
    [
        ("in/press{}/2025-03-17/log.csv", ["press1", "press2"]),
        ("in/2025-03-17/press{}/log.csv", ["press1", "press2"]),
        ("in/Press_{}_2025-03-17.csv", ["Press_1", "Press_2"]),
        ("in/2025-03-17 line{}.csv", ["line1", "line2"]),
    ],
)
def test_the_machine_and_the_day_come_from_the_names_in_a_folder(path, machines):
    for number in (1, 2):
        write(items(20 * number, time=lambda i: at(i)[11:]), path.format(number))
    written = init("in")
    assert totals(written) == dict(zip(machines, [(2, 20), (4, 40)], strict=True))
    assert written["sample"]["start"].startswith("2025-03-17T06:00")


def test_a_folder_of_days_is_one_machine_and_its_pictures_are_passed_over():
    for day in (0, 1):
        write(items(time=lambda i, day=day: at(i + 1440 * day)), f"oven/day{day}.csv")
    for number in range(3):
        Path(f"oven/{number}.png").write_bytes(b"\x89PNG")
    assert totals(init("oven")) == {"oven": (8, 80)}
    assert source()["pattern"] == ["*.csv"]
    assert " baseline oven/*.csv\n" in sqc("init", "oven", "--force").stdout


def test_files_that_may_be_named_after_machines_are_not_pooled():
    files = [write(items(), f"in/{name}.csv") for name in ("arburg", "engel")]
    written = init("in")
    assert (totals(written), settled(written, *files)) == ({}, {"arburg": (4, 40), "engel": (4, 40)})


def test_sheets_that_may_be_machines_are_not_pooled():
    sheet = [["date", "inspected", "defects"], ["2025-03-17", 100, 3]]
    Path("a.xlsx").write_bytes(xlsx(Arburg=sheet, Engel=sheet))
    assert totals(init("a.xlsx")) == {"Arburg": (3, 100), "Engel": (3, 100)}


def test_a_label_that_some_files_lack_is_not_proposed():
    write(items(machine="A", mould=7, shift=1), "in/a.csv")
    write(items(machine="B", shift=1), "in/b.csv")
    assert (totals(init("in")), source()["labels"]) == ({"A": (4, 40), "B": (4, 40)}, ["shift"])


def test_the_lot_comes_from_the_name_and_the_machine_from_inside_a_column():
    name = write(items(source=lambda i: f"hall/press {i % 2 + 1}/log"), "Lot_A4711.csv")
    assert totals(init(name)) == {"press 1": (0, 20), "press 2": (4, 20)}
    assert re.search(source()["extract"]["lot"]["pattern"], "Lot_A4711")[1] == "A4711"
    assert 'lot: "lot"' in sqc("ingest", name, "--dry-run").stdout


def test_days_of_results_without_times_are_no_records():
    for day in (17, 18):
        write(items(4, time=None, mould=lambda i: i + 1), f"in/2025-03-{day}.csv")
    assert totals(init("in")) == {"in": (2, 8)}


def test_files_with_different_columns_are_each_read_by_their_names():
    write(items(machine="A"), "in/a.csv")
    write(items(2, machine="B", result=None, inspected=100, defects=3), "in/b.csv")
    assert totals(init("in")) == {"A": (4, 40), "B": (6, 200)}


def test_a_column_of_lists_is_passed_over():
    rows = items(machine="A", curve=lambda i: [i, i], cavity=1)
    parquet.write_table(pa.Table.from_pylist(rows), "a.parquet")
    assert (totals(init("a.parquet")), source()["labels"]) == ({"A": (4, 40)}, ["cavity"])


def test_a_cavity_is_a_label_and_the_folder_is_the_machine():
    for press in ("press1", "press2"):
        write(items(cavity=lambda i: i % 4 + 1), f"in/{press}/log.csv")
    assert (totals(init("in")), source()["labels"]) == ({"press1": (4, 40), "press2": (4, 40)}, ["cavity"])


def test_a_folder_without_files_writes_nothing():
    Path("in").mkdir()
    assert "holds no inspection files" in sqc("init", "in", status=3).stderr
    assert not Path("sqc.toml").exists()
