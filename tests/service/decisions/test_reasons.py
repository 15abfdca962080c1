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
