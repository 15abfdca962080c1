"""A machine is ok only if what it lately made was judged, and ordinary events raise no alert."""

from datetime import timedelta

import pytest

from sqc.service.alerts import deliver, incidents
from sqc.service.audit import replay
from sqc.service.decisions import status
from sqc.service.ingest import void
from sqc.service.setup import machines
from tests.plant import ENGINEER, HEADER, LINE, item_rows
from tests.servers import WebhookServer
from tests.service.decisions.stories import GOOD, HALF, RULES, SERIALS, look, send, stop_and_release, unjudged

QUIET, BLIND, STOPPED = ("ok", []), ("not_judged", ["blind"]), ("stop", ["stop"])
HOUR, DAY = timedelta(hours=1), timedelta(days=1)
each_rule = pytest.mark.parametrize("monitor", RULES, ids=["sequential", "window"])


@pytest.fixture(autouse=True)
def _everything_replays(plant):
    yield
    assert replay.replay(plant.app).mismatches == []


@each_rule
def test_a_serial_counter_that_restarts_is_told_of_and_retest_within_judges_its_items(plant, monitor):
    plant.configure(SERIALS + monitor)
    send(plant, GOOD * 5, serials=range(1, 1001))
    assert look(plant) == QUIET
    plant.clock.advance(hours=20)
    send(plant, HALF * 5, serials=range(1, 1001))

    assert look(plant) == BLIND
    assert unjudged(plant) == {"repeated_serial": (500, 995), "retest": (0, 5)}
    assert "retest_within" in plant.alerts()[0].text
    assert plant.evaluate().outcome == "not_judged" and len(plant.alerts(finished=True)) == 1

    plant.configure(SERIALS + 'retest_within = "8h"\n' + monitor)
    assert look(plant) == STOPPED
    assert unjudged(plant) == {}


def test_a_serial_on_another_part_is_a_new_item(plant):
    plant.configure(SERIALS + LINE)
    send(plant, GOOD, serials=range(200))
    send(plant, HALF, serials=range(200), part="B")
    assert look(plant) == STOPPED


@pytest.mark.parametrize("within", ["", 'retest_within = "8h"\n'])
def test_rejects_that_all_have_serial_0_are_told_of_until_they_have_their_own(plant, within):
    plant.configure(SERIALS + within + LINE)
    results = [1, 0, 0, 0] * 100
    send(plant, results, serials=[0 if bad else n for n, bad in enumerate(results, 1)])
    assert look(plant) == BLIND
    assert unjudged(plant) == {"retest": (9, 9), "shared_serial": (90, 90)}

    send(plant, GOOD, serials=range(1000, 1200))
    assert look(plant) == QUIET


def test_a_healthy_machine_whose_serials_all_repeat_is_not_ok_either(plant):
    plant.configure(SERIALS + LINE)
    for expected in (QUIET, BLIND):
        send(plant, [0] * 400, serials=range(400))
        assert look(plant) == expected


@each_rule
def test_ordinary_retests_stay_quiet(plant, monitor):
    plant.configure(SERIALS + monitor)
    send(plant, ([0] * 99 + [1]) * 30, serials=range(3000))
    assert look(plant) == QUIET
    for _ in range(2):  # the rework station fails every reject twice more
        send(plant, [1] * 30, serials=range(99, 3000, 100))
        assert look(plant) == QUIET
    send(plant, [0] * 39 + [1], serials=range(40))  # an audit of good items
    assert look(plant) == QUIET
    assert unjudged(plant)["retest"] == (60, 60)


def test_items_that_are_all_tested_three_times_stay_quiet_once_retest_within_says_so(plant):
    plant.configure(SERIALS + 'retest_within = "1h"\n' + LINE)
    send(plant, [0] * 900, serials=[n // 3 for n in range(900)])
    assert look(plant) == QUIET


@each_rule
@pytest.mark.parametrize("off", [-HOUR, -9500 * DAY], ids=["an hour slow", "reset to 2000"])
def test_a_wrong_clock_after_a_release_is_told_of_until_it_is_put_right(plant, monitor, off):
    stop_and_release(plant.configure(monitor))
    send(plant, HALF, off=off)
    assert look(plant) == BLIND
    assert unjudged(plant) == {"before_restart": (100, 200)}

    send(plant, GOOD)
    assert look(plant) == QUIET


def test_a_slow_clock_whose_rows_pass_for_a_late_file_is_told_of_at_its_second_file(plant):
    stop_and_release(plant, minutes=60)
    send(plant, HALF, off=-HOUR)
    assert look(plant) == ("no_data", [])
    send(plant, HALF, off=-HOUR)
    assert look(plant) == BLIND


def test_rows_dated_amid_those_that_were_stopped_for_are_no_late_file(plant):
    stop_and_release(plant, minutes=60)
    send(plant, HALF, off=-HOUR - timedelta(seconds=19.5))
    assert look(plant) == BLIND


def test_night_shift_lots_with_yesterdays_date_are_told_of(plant):
    def lot(defects):
        plant.ingest(f"date,machine,inspected,defects\n2026-03-02,M1,500,{defects}\n")

    lot(100)
    assert look(plant) == STOPPED
    plant.clock.advance(hours=19)
    incidents.release(plant.app, 1, ENGINEER, "repaired")
    lot(250)
    assert look(plant) == BLIND


def test_a_restart_in_the_future_is_shown_and_told_of_once_the_machine_runs(plant):
    stop_and_release(plant, restart_at=plant.clock.now + 12 * HOUR)
    assert look(plant) == ("no_data", [])
    assert "Its restart is set to 2026-03-02 18:00" in status.permission(plant.app, "M1").reason
    send(plant, HALF)
    assert look(plant) == BLIND


def test_a_clock_that_is_set_back_hides_nothing_from_the_window_rule(plant):
    plant.configure(RULES[1] + "window = 200")
    send(plant, GOOD)
    assert look(plant) == QUIET
    send(plant, HALF, off=-HOUR)
    assert look(plant) == BLIND
    assert unjudged(plant) == {"late": (100, 200)}


@each_rule
def test_one_late_file_stays_quiet(plant, monitor):
    plant.configure(monitor + "window = 200")
    send(plant, GOOD)
    assert look(plant) == QUIET
    send(plant, GOOD * 5, off=-DAY)
    assert look(plant) == QUIET


def test_files_that_are_longer_than_the_window_stay_quiet_but_are_counted(plant):
    plant.configure(RULES[1] + "window = 200")
    for _ in range(3):
        send(plant, GOOD * 5)
        assert look(plant) == QUIET
    assert unjudged(plant) == {"passed_window": (4, 800)}


def test_voiding_the_wrongly_dated_file_ends_the_alert(plant):
    stop_and_release(plant)
    send(plant, HALF, off=-DAY, name="wrong.csv")
    assert look(plant) == BLIND
    void.void_file(plant.app, "wrong.csv", ENGINEER, "a copy of a trial")
    assert look(plant) == ("no_data", [])


def test_a_machine_that_no_monitor_watches_is_listed_and_told_of(plant):
    plant.configure(LINE + 'machines = "Press *"')
    send(plant, GOOD, machine="Press 1")
    send(plant, HALF, machine="Press-1")
    send(plant, HALF, machine="Old rig", history=True)

    assert look(plant, "Press-1") == BLIND
    assert unjudged(plant, "Press-1") == {"unwatched": (100, 200)}
    assert look(plant, "Old rig") == ("not_judged", [])
    listed = {line["machine"]: line["monitor"] for line in plant.json("status")["machines"]}
    assert listed == {"Press 1": "line", "Press-1": None, "Old rig": None}

    plant.configure(LINE + 'machines = "Press*"')
    assert look(plant, "Press-1") == STOPPED


@pytest.mark.parametrize(("results", "expected"), [(HALF, STOPPED), (GOOD, QUIET)])
@pytest.mark.parametrize("scope", ['machines = "M2"', 'source = "other"'])
def test_a_machine_that_is_added_to_a_monitor_has_its_window_judged(plant, scope, results, expected):
    sources = SERIALS + '[[sources]]\nname = "other"\n'
    send(plant.configure(sources + LINE + scope), results, source="cell")
    plant.evaluate()
    assert look(plant.configure(sources + LINE)) == expected


def test_a_new_monitor_stops_nothing_for_defects_that_are_long_past_or_were_released(plant):
    send(plant, [1] * 20 + [0] * 1000, machine="M2", history=False)
    stop_and_release(plant)
    send(plant, GOOD)
    plant.configure(LINE.replace("line", "renamed"))
    assert {result.machine: result.state for result in plant.evaluate().machines} == {"M1": "ok", "M2": "ok"}
    send(plant, [0, 1, 0])
    assert plant.evaluate().stopped == []


def test_rows_stamped_ahead_do_not_blind_the_window_rule_once_the_clock_is_fixed(plant):
    plant.configure(RULES[1] + "window = 200")
    send(plant, GOOD * 2, off=6 * HOUR)
    assert look(plant) == QUIET
    send(plant, HALF[:60])
    assert look(plant) == STOPPED


@each_rule
def test_rows_stamped_ahead_are_judged_and_keep_no_silent_machine_green(plant, monitor):
    plant.configure(monitor + 'stale_after = "1h"')
    send(plant, GOOD, off=6 * HOUR)
    send(plant, HALF, off=6 * HOUR, machine="M2")
    assert (look(plant), look(plant, "M2")) == (QUIET, STOPPED)
    for hours in (2, 4):  # the second look is when the stamps have come true
        plant.clock.advance(hours=hours)
        assert look(plant) == ("stale", ["stale"])


def test_parts_are_held_back_to_the_last_good_check(plant):
    for results in ([0] * 5, [0] * 5, [1] * 5):
        plant.clock.advance(hours=2)
        plant.ingest(HEADER + item_rows("M1", results, plant.clock.now, step=0))
    (result,) = plant.evaluate().machines

    assert result.containment.start == plant.clock.now - 2 * HOUR
    assert "Hold parts made since 2026-03-02 10:00:00" in plant.alerts()[0].text
    assert [row["defects"] for row in plant.json("alerts", "parts", 1)] == [1] * 5


def test_a_blind_alert_reaches_a_channel_that_names_no_kinds(plant):
    with WebhookServer() as hook:
        plant.configure(f'{SERIALS}{LINE}[[channels]]\nname = "andon"\nwebhook = "{hook.url}"')
        for results in (GOOD, HALF):
            send(plant, results, serials=range(200))
        plant.evaluate()
        deliver.drain_all(plant.app)
        (request,) = hook.requests
    assert (request.json["alert"]["kind"], request.json["alert"]["machine"]) == ("blind", "M1")


def test_history_is_listed_and_stays_quiet(plant):
    send(plant, HALF, history=True)
    assert (look(plant), unjudged(plant)) == (QUIET, {"history": (100, 200)})


def test_a_new_machine_whose_rows_are_rejected_one_look_at_a_time_is_told_of(plant):
    for number in range(3):
        assert plant.alerts() == []
        plant.clock.advance(minutes=1)
        plant.ingest(f"{HEADER}{item_rows('M1', [0], plant.clock.now)}M2,{plant.clock.now},E{number}\n")
        plant.evaluate()
    assert (look(plant, "M2"), unjudged(plant, "M2")) == (BLIND, {"rejected": (3, 3)})


def test_defects_that_pass_through_the_window_between_two_looks_are_told_of(plant):
    send(plant.configure(RULES[1] + "window = 200"), GOOD)
    assert look(plant) == QUIET
    send(plant, HALF + GOOD)
    assert (look(plant), unjudged(plant)) == (BLIND, {"passed_window": (100, 200)})


@pytest.mark.parametrize("off", [-HOUR, -9500 * DAY], ids=["an hour slow", "reset to 2000"])
def test_a_few_sound_rows_do_not_make_a_late_file_of_misdated_ones(plant, off):
    stop_and_release(plant)
    send(plant, HALF, off=off)
    send(plant, [0] * 5)
    assert look(plant) == BLIND


def test_one_lot_of_today_does_not_make_a_late_file_of_many_dated_yesterday(plant):
    header = "date,machine,lot,inspected,defects\n"
    plant.ingest(header + "2026-03-02,M1,A,500,100\n")
    assert look(plant) == STOPPED
    plant.clock.advance(hours=19)
    incidents.release(plant.app, 1, ENGINEER, "repaired")
    plant.ingest(
        header + "".join(f"2026-03-02,M1,{n},500,250\n" for n in range(8)) + "2026-03-03,M1,B,500,2\n"
    )
    assert look(plant) == BLIND


def test_clean_retests_do_not_thin_out_the_defects_of_later_ones(plant):
    plant.configure(SERIALS + 'retest_within = "8h"\n' + LINE)
    for _ in range(8):
        send(plant, [0] * 400, serials=range(400))
        assert look(plant) == QUIET
    send(plant, HALF[:40], serials=range(40))
    assert look(plant) == BLIND


def test_a_stuck_counter_is_told_of_although_its_items_are_good_and_retests_are_declared(plant):
    plant.configure(SERIALS + 'retest_within = "8h"\n' + LINE)
    send(plant, [0] * 400, serials=[7] * 400)
    assert (look(plant), unjudged(plant)["shared_serial"]) == (BLIND, (0, 390))


def test_one_unit_that_fails_seven_times_stays_quiet(plant):
    send(plant.configure(SERIALS + LINE), [0] * 100 + [1] * 7, serials=[*range(100), *[100] * 7])
    assert look(plant) == QUIET


def test_retests_under_a_new_name_are_still_retests(plant):
    send(plant.configure(SERIALS + LINE), ([0] * 99 + [1]) * 20, serials=range(2000))
    machines.rename(plant.app, "M1", "Press", ENGINEER, "the export changed")
    send(plant, [1] * 20, serials=range(99, 2000, 100), machine="Press")
    assert (look(plant, "Press"), unjudged(plant, "Press")) == (QUIET, {"retest": (20, 20)})
    send(plant, [1] * 20, serials=range(99, 2000, 100), machine="Press", part="B")
    assert look(plant, "Press") == STOPPED


def test_a_new_name_for_the_monitor_does_not_turn_a_machine_green(plant):
    plant.configure(SERIALS + LINE)
    for results, expected in ((GOOD, QUIET), (HALF, BLIND)):
        send(plant, results, serials=range(200))
        assert look(plant) == expected
    (result,) = plant.configure(SERIALS + LINE.replace("line", "renamed")).evaluate().machines
    assert result.state == "not_judged"


def test_judging_resumes_amid_the_ordinary_bad_rows_and_retests_of_a_strict_line(plant):
    plant.configure(SERIALS + 'retest_within = "1h"\n' + LINE.replace("2%", "500 ppm"))
    unreadable = "machine,time,result,sn,part\nM2,{0},OK,,A\n{1}".format
    send(plant, [0] * 100, serials=range(100))
    assert plant.ingest(unreadable(plant.clock.now, f"M1,{plant.clock.now},?,,A\n" * 50)).rejected == 50
    assert look(plant) == BLIND
    send(plant, [0] * 900, serials=[1000 + n // 3 for n in range(900)])
    assert plant.ingest(unreadable(plant.clock.now, f"M1,{plant.clock.now},?,,A\n")).rejected == 1
    assert look(plant) == QUIET


def test_one_alert_lasts_while_a_trickle_of_defects_is_unreadable(plant):
    send(plant, GOOD)
    for _ in range(40):
        plant.ingest(
            HEADER + item_rows("M1", [0] * 6 + [1], plant.clock.now + HOUR / 3600).replace("NOK", "?")
        )
        plant.clock.advance(seconds=10)
        plant.evaluate()
    assert look(plant) == BLIND
    assert len(plant.alerts(kind="blind", finished=True)) == 1


def test_a_part_that_runs_unjudged_is_told_of_beside_the_stop_of_another(plant):
    plant.configure(SERIALS + LINE.replace('"2%"', '{ A = "2%", default = "2%" }'))
    send(plant, HALF, serials=range(200))
    for results in (GOOD, HALF):
        plant.evaluate()
        send(plant, results, serials=range(200), part="B")
    plant.evaluate()
    assert sorted(alert.kind for alert in plant.alerts()) == ["blind", "stop"]
