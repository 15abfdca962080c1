"""Parts that were judged before and have no new rows leave the decisions, and come back as they were."""

from datetime import timedelta

import pytest
from scipy.stats import beta

from sqc.model import StreamKey
from sqc.service.alerts import incidents
from sqc.service.audit import replay
from sqc.service.decisions import explain, machine_history, status
from sqc.service.ingest import void
from sqc.service.setup import machines
from tests.plant import ENGINEER, HEADER, item_rows

BY_PART = '[[monitors]]\nname = "line"\nstandard = { default = 0.2 }\nwindow = 20\nfalse_stop_every = 300\n'


def make_part(plant, part, results):
    rows = item_rows(f"{part},M1", results, plant.clock.now + timedelta(seconds=1))
    plant.clock.advance(seconds=len(results))
    return rows


def test_a_finished_part_is_not_stored_again_and_its_defects_count_when_it_returns(plant):
    plant.configure('[[monitors]]\nname = "line"\nstandard = { default = "2%" }\n')
    rows = make_part(plant, "old", [1] * 3) + "".join(make_part(plant, f"P{n}", [0] * 20) for n in range(40))
    plant.ingest(f"part,{HEADER}{rows}")
    first, second = plant.evaluate(), plant.evaluate()
    assert (len(first.machines), first.finished_parts) == (41, None)
    assert {one.part for one in second.machines} == {f"P{n}" for n in range(10, 40)}
    assert dict(second.finished_parts) == {"count": 11, "all_listed_in": first.id, "sharing_alpha": 0}
    assert "11 finished parts" in explain.explain(plant.app, second.id).summary
    assert status.permission(plant.app, "M1").state == "ok"
    assert plant.json("status")["monitors"][0]["finished_parts"] == 11
    assert "leaves out 11 finished parts" in plant.sqc("status").stdout
    page = machine_history.history(plant.app, StreamKey("M1", "old"), timedelta(days=1))
    assert (page.line.part, page.line.state) == ("old", "no_data")

    plant.ingest(f"part,{HEADER}{item_rows('P0,M1', [0], plant.clock.now - timedelta(hours=1))}")
    later = explain.explain(plant.app, second.id).later
    assert (later.arrived, later.changed) == (1, False)

    plant.ingest(f"part,{HEADER}{make_part(plant, 'old', [1] * 2)}")
    (stop,) = plant.evaluate().new_stops
    assert (stop.part, stop.stretch.defects) == ("old", 5)
    assert replay.replay(plant.app).ok


@pytest.mark.parametrize("hours_ahead", [0, 12])
def test_a_released_part_is_not_finished_until_its_machine_has_restarted(plant, few_listed, hours_ahead):
    plant.configure(BY_PART + 'stale_after = "2h"\n')
    made = {"A": [0] * 20, "B": [0] * 20, "C": [0] * 20, "bad": [1] * 20}
    plant.ingest(f"part,{HEADER}" + "".join(make_part(plant, *one) for one in made.items()))
    plant.evaluate()
    plant.clock.advance(hours=5)
    restart = plant.clock.now + timedelta(hours=hours_ahead) if hours_ahead else None
    incidents.release(plant.app, plant.alerts(kind="stop")[0].id, ENGINEER, "mended", restart)
    for _ in range(3):
        plant.clock.advance(minutes=1)
        decision = plant.evaluate()
        (line,) = (one for one in status.status(plant.app).machines if one.part == "bad")
        assert (line.counts_from, line.proof is None) == (restart, bool(restart))
        assert status.permission(plant.app, "M1").reason == line.reason
        assert not plant.alerts(kind="stale")
    assert decision.finished_parts.count == 1

    plant.clock.advance(hours=hours_ahead)
    plant.ingest(f"part,{HEADER}{make_part(plant, 'C', [0] * 20)}")
    plant.evaluate()
    assert {one.part for one in plant.evaluate().machines} == {"B", "C"}
    assert replay.replay(plant.app).ok


def test_a_decision_that_lists_every_part_does_not_warn_again_of_finished_ones(plant, few_listed):
    plant.configure(BY_PART.replace("300", "1_000_000_000"))
    made = {"A": [1, 0] * 10, "B": [0] * 20, "C": [0] * 20, "D": [0] * 20}
    plant.ingest(f"part,{HEADER}" + "".join(make_part(plant, *one) for one in made.items()))
    assert [plant.evaluate().outcome for _ in range(2)] == ["warning", "ok"]
    for row in (80, 79):
        void.void_rows(plant.app, [(row, row)], ENGINEER, "wrong")
        decision = plant.evaluate()
        assert (len(decision.machines), decision.outcome) == (4, "ok")
    assert replay.replay(plant.app).ok


@pytest.mark.parametrize("comes_by", ["settings", "history"])
def test_a_part_that_no_decision_has_listed_has_its_share_in_the_advice(sqlite_plant, few_listed, comes_by):
    plant, by_part = sqlite_plant, BY_PART.replace("300", "1_000_000_000")
    plant.configure(by_part.replace("{ default = 0.2 }", "0.2") if comes_by == "settings" else by_part)
    bad = f"part,{HEADER}{make_part(plant, 'A', [1, 0] * 10)}"
    plant.ingest(f"part,{HEADER}" + "".join(make_part(plant, part, [0] * 20) for part in "BCD"))
    if comes_by == "settings":
        plant.ingest(bad)
    assert plant.evaluate().outcome == "ok"
    if comes_by == "settings":
        plant.configure(by_part)
    else:
        plant.ingest(bad, history=True)
    assert plant.evaluate().outcome == "warning"
    assert replay.replay(plant.app).ok


def test_a_late_row_under_startup_has_the_window_rule_judge_every_part(plant, few_listed):
    plant.configure(BY_PART + 'rule = "window"\nstartup = { items = 1, after = "1h" }\n')
    start = plant.clock.now
    plant.ingest(f"part,{HEADER}" + "".join(make_part(plant, part, [0] * 5) for part in "ABCD"))
    plant.ingest(f"part,{HEADER}" + "".join(make_part(plant, p, [0] * 5) for p in "EF").replace("M1", "M2"))
    plant.evaluate()
    assert plant.evaluate().finished_parts
    plant.ingest(f"part,{HEADER}{item_rows('Z,M1', [0], start - timedelta(minutes=1))}")
    assert plant.evaluate().finished_parts is None
    assert replay.replay(plant.app).ok


def test_under_the_window_rule_finished_parts_keep_their_share_of_alpha(plant, few_listed):
    def limit_of(part, decision, streams):
        (own,) = (one for one in decision.machines if one.part == part)
        sidak = 1 - 0.95 ** (1 / streams)
        assert own.lower_limit == pytest.approx(beta.ppf(sidak, own.defects, own.inspected - own.defects + 1))
        return decision

    def send(part, results):
        plant.ingest(f"part,{HEADER}{make_part(plant, part, results)}")

    plant.configure(BY_PART + 'rule = "window"\n')
    for part in "ABCDEF":
        send(part, [0] * 8 + [1] * 2)
    assert limit_of("F", plant.evaluate(), 6).finished_parts is None
    assert limit_of("F", plant.evaluate(), 6).finished_parts.count == 4
    send("A", [0])
    send("G", [1] * 10)
    assert limit_of("A", plant.evaluate(), 7).stopped == ["M1 (part G)"]
    limit_of("A", plant.evaluate(), 7)
    incidents.release(plant.app, plant.alerts(kind="stop")[0].id, ENGINEER, "mended")
    assert limit_of("A", plant.evaluate(), 6).finished_parts is None
    assert limit_of("A", plant.evaluate(), 6).finished_parts.count
    assert replay.replay(plant.app).ok


@pytest.mark.parametrize(("serial", "name"), [("S1", "M1"), ("", "N1")])
def test_a_later_name_or_serial_does_not_change_which_parts_were_finished(plant, few_listed, serial, name):
    def send(machine, serial, parts):
        rows = "".join(make_part(plant, f"{serial},{part}", [0]) for part in parts)
        plant.ingest(f"sn,part,{HEADER}{rows.replace('M1', machine)}")

    plant.configure('[[sources]]\ncolumns.serial = "sn"\n' + BY_PART)
    send("M1", serial, "ABCD")
    machines.rename(plant.app, "M1", "N1", ENGINEER, "a new sign")
    send(name, "", "D")
    plant.evaluate()
    assert plant.evaluate().finished_parts.count == 2
    send("N1", "S2", "D")
    assert plant.evaluate().finished_parts is None
    assert replay.replay(plant.app).mismatches == []


@pytest.mark.parametrize(("parts_on_the_fast_clock", "hours_later"), [(1, 0), (1, 48), (5, 2), (5, 48)])
def test_a_part_that_returns_after_a_fast_clock_has_one_share_of_alpha(
    plant, few_listed, parts_on_the_fast_clock, hours_later
):
    plant.configure(BY_PART + 'rule = "window"\n')
    for number, part in enumerate("ABCDE"):
        ahead = timedelta(hours=number < parts_on_the_fast_clock)
        plant.ingest(f"part,{HEADER}{item_rows(f'{part},M1', [0] * 20, plant.clock.now + ahead)}")
        plant.clock.advance(seconds=20)
    plant.evaluate()
    assert plant.evaluate().finished_parts.count
    plant.clock.advance(hours=hours_later)
    rows = make_part(plant, "A", [0] * 16 + [1] * 4)
    plant.ingest(f"part,{HEADER}{rows}")
    plant.evaluate()
    (own,) = (one for one in plant.evaluate().machines if one.part == "A")
    # For a day, the fast clock's other parts are in no window once it is put right.
    streams = 1 if (parts_on_the_fast_clock, hours_later) == (5, 2) else 5
    assert own.lower_limit == pytest.approx(beta.ppf(1 - 0.95 ** (1 / streams), 4, 17))
    assert replay.replay(plant.app).ok


def test_a_summary_knows_that_the_rows_of_finished_parts_were_judged(sqlite_plant, few_listed):
    plant, month = sqlite_plant, f"{sqlite_plant.clock.now:%Y-%m}"
    plant.ingest(f"part,{HEADER}" + "".join(make_part(plant, f"P{n}", [0] * 20) for n in range(4)))
    plant.configure(BY_PART.replace('"line"', '"parts"')).evaluate()
    assert plant.evaluate().finished_parts.count == 2
    assert plant.json("summary", "--month", month)["unjudged"] == []
