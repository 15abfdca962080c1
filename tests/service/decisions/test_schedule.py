"""Which slots are evaluated: once each, after downtime, and when the clock jumps."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

from sqc.service import App
from sqc.service.audit import records, replay
from sqc.service.decisions import evaluate
from tests.plant import LINE, START


def run_due(plant, app=None):
    return evaluate.evaluate_if_due(app or plant.app, plant.app.settings.monitors[0])


def slots_until(plant, end, **step):
    found = []
    while plant.clock.now < end:
        found += [decision] if (decision := run_due(plant)) else []
        plant.clock.advance(**step)
    assert [decision.gap for decision in found] == [None] * len(found)
    return [decision.slot for decision in found]


def test_each_slot_is_evaluated_once_however_often_the_service_looks(plant):
    slots = slots_until(plant, START + timedelta(minutes=3), seconds=20)
    assert slots == [START + timedelta(minutes=n) for n in range(3)]


def test_workers_that_look_at_the_same_moment_make_one_decision_for_each_slot(plant):
    apps = [App.open(plant.app.settings, plant.clock) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for _ in range(5):
            assert sum(map(bool, pool.map(lambda app: run_due(plant, app), apps))) == 1
            plant.clock.advance(minutes=1)
    for app in apps:
        app.close()


def test_evaluating_by_hand_does_not_use_up_a_slot(sqlite_plant):
    assert sqlite_plant.evaluate().slot is None
    assert run_due(sqlite_plant).slot == START


def test_after_downtime_one_evaluation_records_the_gap_and_judges_all_that_arrived(plant):
    plant.configure(LINE + "window = 100\n")
    run_due(plant)
    plant.make("M1", [0] * 500 + [1] * 20 + [0] * 3000)  # the burst is long out of the window
    plant.clock.now = START + timedelta(hours=5, seconds=10)

    decision = run_due(plant)
    assert (decision.gap.start, decision.gap.end) == (
        START + timedelta(minutes=1),
        START + timedelta(hours=5),
    )
    assert (decision.outcome, decision.machines[0].defects) == ("stop", 0)
    assert decision.machines[0].stretch.start == START + timedelta(seconds=501)
    assert run_due(plant) is None
    assert replay.replay(plant.app).model_dump() == {"ok": True, "replayed": 2, "mismatches": []}


def test_a_cron_line_counts_weekdays_from_sunday(sqlite_plant):
    sqlite_plant.configure(LINE + 'every = "0 6 * * 0,1"\n')
    slots = slots_until(sqlite_plant, START + timedelta(days=8), hours=12)
    assert [f"{slot:%a %d}" for slot in slots] == ["Mon 02", "Sun 08", "Mon 09"]


def test_a_nightly_slot_comes_once_on_the_nights_when_the_clocks_change(sqlite_plant):
    sqlite_plant.configure('timezone = "Europe/Berlin"\n' + LINE + 'every = "30 2 * * *"\n')
    sqlite_plant.clock.now = datetime(2026, 10, 24, 12, tzinfo=UTC)
    autumn = slots_until(sqlite_plant, datetime(2026, 10, 26, 12, tzinfo=UTC), minutes=30)
    assert [f"{slot:%d %H:%M}" for slot in autumn] == ["24 00:30", "25 00:30", "26 01:30"]

    sqlite_plant.clock.now = datetime(2027, 3, 27, 12, tzinfo=UTC)
    run_due(sqlite_plant)
    spring = slots_until(sqlite_plant, datetime(2027, 3, 29, 12, tzinfo=UTC), minutes=30)
    assert [slot.day for slot in spring] == [28, 29]


def test_a_clock_that_is_a_little_behind_is_waited_for(sqlite_plant):
    run_due(sqlite_plant)
    sqlite_plant.clock.advance(seconds=-5)
    assert slots_until(sqlite_plant, START + timedelta(seconds=61), seconds=5) == [
        START + timedelta(minutes=1)
    ]


def test_a_clock_that_leaps_a_year_and_comes_back_does_not_silence_the_monitor(plant):
    run_due(plant)
    plant.clock.advance(days=365)
    assert run_due(plant).gap.start == START + timedelta(minutes=1)

    plant.clock.now = START
    assert slots_until(plant, START + timedelta(minutes=2), seconds=30) == [
        START,
        START + timedelta(minutes=1),
    ]
    plant.make("M1", [1] * 20)
    plant.clock.advance(minutes=1)
    assert run_due(plant).outcome == "stop"
    assert records.verify(plant.app).ok
    assert replay.replay(plant.app).ok


def test_a_new_schedule_takes_over_from_the_old_one(sqlite_plant):
    sqlite_plant.clock.advance(minutes=20)
    run_due(sqlite_plant)
    sqlite_plant.configure(LINE + 'every = "1h"\n')
    slots = slots_until(sqlite_plant, START + timedelta(hours=2), minutes=10)
    assert slots == [START + timedelta(hours=1)]
