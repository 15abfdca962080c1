"""A monitor with `reasons`: only defects of some types count."""

from datetime import timedelta

import pytest

from sqc.service.alerts import incidents
from sqc.service.audit import replay
from sqc.service.decisions import explain, status
from tests.plant import ENGINEER

RULES = pytest.mark.parametrize("rule", ["sequential", "window"])


def configure(plant, source="", rule="sequential", reasons='"crack"', standard="0"):
    plant.configure(
        f'[[sources]]\n{source}\n[[monitors]]\nname = "cracks"\nstandard = {standard}\nrule = "{rule}"\n'
        f'reasons = [{reasons}]\n[[monitors]]\nname = "flash"\nstandard = "3%"\nreasons = ["flash"]\n'
    )
    plant.app.record_settings(ENGINEER)
    return plant


def make(plant, header, rows):
    lines = [
        f"M1,{(plant.clock.now + timedelta(seconds=n + 1)).isoformat()},{row}\n" for n, row in enumerate(rows)
    ]
    plant.clock.advance(seconds=len(rows) + 1)
    assert plant.ingest(f"machine,time,{header}\n" + "".join(lines)).added == len(rows)


@RULES
def test_one_crack_stops_while_flash_has_its_own_standard(plant, rule):
    configure(plant, rule=rule)
    make(plant, "result,reason", (["OK,"] * 49 + ["NOK,Flash"]) * 4)
    assert (plant.evaluate("cracks").outcome, plant.evaluate("flash").machines[0].defects) == ("ok", 4)
    make(plant, "result,reason", ["NOK,CRACK", "NOK,flash", "OK,"])
    decision = plant.evaluate("cracks")

    assert (decision.outcome, plant.evaluate("flash").outcome) == ("stop", "ok")
    (stop,) = plant.alerts()
    assert "counting only crack." in stop.text
    assert "Leading reasons: CRACK (1)." in stop.text
    assert not status.permission(plant.app, "M1").may_run
    assert sum(origin.defects for origin in explain.explain(plant.app, decision.id).accounts[0].window) == 1

    incidents.release(plant.app, stop.id, ENGINEER, "die polished")
    make(plant, "result,reason", ["NOK,flash"] + ["OK,"] * 9)
    assert plant.evaluate("cracks").outcome == "ok"
    line = next(line for line in status.status(plant.app).machines if line.monitor == "cracks")
    assert (line.proof.defects, line.proof.inspected, line.reasons) == (0, 10, ["crack"])
    assert "Only defects of type crack are judged." in line.reason
    assert replay.replay(plant.app).mismatches == []


TOLERANCES = "tolerances = { bore = { upper = 8 }, force = { upper = 5 }, depth = { upper = 1 } }"
KINDS = {
    "reason": ("", "result,reason", ["NOK,ÖLFLECK", "NOK,flash; bore", "NOK,flash", "NOK,", "NOK,?"], 2, 2),
    "types": (
        'defect_types = ["Bore", "Force", "Flash"]',
        "inspected,defects,reason,Bore,Force,Flash",
        ["50,9,,2,1,4", "50,5,Ölfleck,,,1", "50,3,sink,,,", "1,1,,1,1,"],
        3 + 4 + 1,
        2,
    ),
    "tolerances": (TOLERANCES, "bore,force,depth", ["9,6,0", "7,4,2", "7,6,2", "7,4,0"], 2, 0),
    "results": (
        'columns.result = ["flash", "bore", "force"]',
        "flash,bore,force",
        ["NOK,NOK,NOK", "NOK,OK,OK", "OK,NOK,OK", "NOK,OK,NOK", "OK,OK,OK"],
        3,
        0,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_types_count_wherever_they_come_from_and_an_item_counts_once(plant, kind):
    source, header, rows, counted, unknown = KINDS[kind]
    configure(plant, source, reasons='"bore", "force", "ölfleck"', standard='"50%"')
    make(plant, header, rows)
    (result,) = plant.evaluate().machines

    assert result.defects == counted
    assert [(u.cause, u.defects) for u in result.unjudged] == [("unknown_type", unknown)] * bool(unknown)


@RULES
def test_a_defect_of_unknown_type_blinds_a_standard_of_0_until_judging_has_resumed(sqlite_plant, rule):
    plant = configure(sqlite_plant, rule=rule)
    make(plant, "result,reason", ["OK,"] * 200 + ["NOK,"])
    assert (plant.evaluate("cracks").outcome, plant.evaluate("flash").outcome) == ("not_judged", "ok")
    assert "1 defect of unknown type." in plant.alerts(kind="blind")[0].text
    make(plant, "result,reason", ["OK,"] * 10)
    assert plant.evaluate("cracks").outcome == "not_judged"
    make(plant, "result,reason", ["OK,"] * 50)
    assert plant.evaluate("cracks").outcome == "ok"


def test_many_defects_of_unknown_type_blind_any_standard(sqlite_plant):
    make(configure(sqlite_plant), "result", ["OK", "OK", "NOK"] * 30)
    assert sqlite_plant.evaluate("flash").outcome == "not_judged"


def test_types_that_are_filled_in_are_judged_and_change_no_past_decision(sqlite_plant):
    plant = configure(sqlite_plant, 'columns = { inspected = "n", defects = "bad" }')
    make(plant, "n,bad,crack,flash", ["100,2,1,1"])
    assert plant.evaluate().outcome == "not_judged"
    configure(plant, 'columns = { inspected = "n", defects = "bad" }\ndefect_types = ["crack", "flash"]')
    plant.sqc("imports", "fill", "--by", "engineer", "--reason", "types")

    assert plant.evaluate().outcome == "stop"
    assert replay.replay(plant.app).mismatches == []


def test_a_misspelt_reason_is_refused_or_warned_of(sqlite_plant):
    plant = configure(sqlite_plant, reasons='"crak"')
    make(plant, "result,reason", ["OK,", "NOK,Crack"])
    plant.evaluate()
    assert 'Did you mean "Crack"?' in plant.alerts(kind="warning")[0].text
    file = plant.folder / "file1.csv"
    assert (
        'Did you mean "Crack"?' in plant.sqc("check", file, "--standard", "0", "--set", "reasons=crak").output
    )
    assert 'Did you mean "Crack"?' in plant.sqc("backtest", "--monitor", "cracks").output

    plant.configure(
        '[[sources]]\ndefect_types = ["Sink"]\n[[monitors]]\nname = "m"\nstandard = 0\nreasons = "sinks"'
    )
    assert 'Did you mean "Sink"?' in plant.sqc("status", status=2).output


def test_a_type_that_no_column_has_is_warned_of(sqlite_plant):
    plant = configure(sqlite_plant, 'defect_types = ["Sink", "Flash"]')
    make(plant, "inspected,Sink,Flash", ["100,1,1"])
    plant.evaluate()
    assert "The known types are Flash and Sink." in plant.alerts(kind="warning")[0].text


GOOD = ["OK,"] * 100
NO_TYPE = {
    "punctuated": ("", "result,reason", ["OK,", "NOK,N.A."]),
    "in a list": ("", "result,reason", ["OK,", "NOK,flash; ?"]),
    "a column": (
        'defect_types = ["Crack", "Flash", "Unknown"]',
        "inspected,Crack,Flash,Unknown",
        ["99,,2,1"],
    ),
    "a row": ('layout = "reasons"', "lot,inspected,reason,defects", ["L,99,flash,3", "L,99,unknown,1"]),
    "a blank row": ('layout = "reasons"', "lot,inspected,reason,defects", ["L,99,flash,3", "L,99,,1"]),
}


@pytest.mark.parametrize("case", NO_TYPE)
def test_a_name_that_says_nothing_is_no_type(sqlite_plant, case):
    source, header, rows = NO_TYPE[case]
    make(configure(sqlite_plant, source), header, rows)
    (result,) = sqlite_plant.evaluate().machines

    assert result.state == "not_judged"
    assert [(u.cause, u.defects) for u in result.unjudged] == [("unknown_type", 1)]


HIDDEN = {
    "a burst": ('"2%"', ["A,1,OK,"] * 3000 + ["A,1,NOK,{}"] * 40),
    "a cavity": ('"2%"\nby = "cavity"', ([f"A,{n},OK," for n in range(8)] * 7 + ["A,3,NOK,{}"]) * 25),
    "a part": ('{ default = "5%", A = 0 }', ["A,1,OK,"] * 99 + ["A,1,NOK,{}"] + ["B,1,OK,"] * 99),
}


@RULES
@pytest.mark.parametrize("case", HIDDEN)
@pytest.mark.parametrize(("reason", "outcome"), [("crack", "stop"), ("", "not_judged")])
def test_what_would_stop_as_a_crack_is_not_green_without_a_type(sqlite_plant, rule, case, reason, outcome):
    standard, rows = HIDDEN[case]
    plant = configure(sqlite_plant, 'labels = ["cavity"]', rule, standard=standard)
    make(plant, "part,cavity,result,reason", [row.format(reason) for row in rows])
    assert plant.evaluate().outcome == outcome


def test_a_burst_of_unknown_type_is_seen_across_looks_and_ends_when_it_does(plant):
    configure(plant, standard='"2%"')
    outcomes = []
    for rows in (["NOK,"] + GOOD * 8, ["NOK,"] * 2, ["NOK,"] * 2, ["NOK,"] * 2, GOOD):
        make(plant, "result,reason", rows)
        outcomes.append(plant.evaluate().outcome)

    assert outcomes == ["ok", "ok", "ok", "not_judged", "ok"]
    assert replay.replay(plant.app).mismatches == []


def test_one_defect_of_unknown_type_beside_a_stop_blinds_nothing(sqlite_plant):
    plant = configure(sqlite_plant, 'labels = ["cavity"]', standard='"3%"\nby = "cavity"')
    make(plant, "cavity,result,reason", ["1,NOK,"] + (["1,OK,", "2,OK,"] * 4 + ["2,NOK,crack"]) * 40)
    assert [result.state for result in plant.evaluate().machines] == ["ok", "stop"]


def test_a_crack_that_only_a_retest_finds_is_not_green(sqlite_plant):
    plant, header = configure(sqlite_plant, 'columns.serial = "serial"'), "serial,result,reason"
    outcomes = []
    for rows in (["A,OK,", "B,NOK,flash", "C,NOK,flash", "C,NOK,flash"], ["B,NOK,crack"], ["D,OK,"]):
        make(plant, header, rows)
        outcomes.append(plant.evaluate().outcome)
    assert outcomes == ["ok", "not_judged", "not_judged"]


def test_another_wording_of_a_reason_is_warned_of_until_a_monitor_lists_it(sqlite_plant):
    plant = configure(sqlite_plant)
    make(plant, "result,reason", ["NOK,Hairline crack", "NOK,flash"])
    plant.evaluate()
    assert "does not count defects of type Hairline crack." in plant.alerts(kind="warning")[0].text

    assert configure(plant, reasons='"crack", "hairline crack"').evaluate().outcome == "stop"
    assert plant.alerts(kind="warning") == []
