"""A look that uses the cache, or leaves out finished parts, must say what one from scratch says."""

import os
from datetime import timedelta

import numpy as np
import pytest

from sqc import monitoring
from sqc.errors import SqcError
from sqc.service.alerts import incidents
from sqc.service.audit import replay
from sqc.service.decisions import explain
from sqc.service.decisions.inputs import read_windows, selection_of
from sqc.service.ingest import void
from sqc.store.alerts import alerts
from sqc.store.db import tables as t
from sqc.store.rows import windows as stored_windows
from sqc.store.rows.trails import TrailReader
from sqc.store.selections.selection_3 import Selection3
from tests.plant import ENGINEER, HEADER, LINE, Plant, item_rows

SEEDS = range(int(os.environ.get("SQC_FUZZ_SEEDS", "7")))
SOURCE = '[[sources]]\nname = "cell"\ncorrections = "replace"\ncolumns = { id = "no", serial = "sn" }\n'
BY_PART = '[[monitors]]\nname = "line"\nstandard = { default = 0.2 }\nwindow = 20\nfalse_stop_every = 300\n'
MONITORS = [
    BY_PART.replace("{ default = 0.2 }", "0.2"),
    BY_PART,
    BY_PART + 'rule = "window"\nalpha = 0.3\n',
    BY_PART + 'startup = { items = 1, after = "1h" }\n',
    BY_PART.replace("window = 20", 'window = "3m"'),
    BY_PART.replace("window = 20", 'window = "3m"') + 'rule = "window"\nalpha = 0.3\n',
    BY_PART + 'rule = "window"\nalpha = 0.3\nstartup = { items = 1, after = "1h" }\n',
]


class Story:
    """Random production, with late rows, history, retests, voids, corrections and releases."""

    def __init__(self, plant, seed):
        self.plant, self.rng, self.files, self.made = plant, np.random.default_rng(seed), [], 0
        plant.configure(SOURCE)
        self.produce(rows=60)  # before the monitor, so that streams begin at rows of their own
        plant.configure(SOURCE + MONITORS[seed % len(MONITORS)])

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def produce(self, ago=0, history=False, rows=None):
        rng, clock = self.rng, self.plant.clock
        machine, parts = self.pick("M1", "M1", "M2"), rng.choice(list("ABCDEFGH"), self.pick(1, 1, 2, 5))
        rate, largest = self.pick(0.05, 0.1, 0.2, 0.2, 0.6), self.pick(1, 1, 1, 30)
        serials, start, lines = largest == 1 and rng.random() < 0.2, clock.now - timedelta(seconds=ago), []
        for index in range(rows or self.pick(1, 5, 40, 400)):
            self.made += 1
            size, at = int(rng.integers(1, largest + 1)), start + timedelta(seconds=index // 2)
            serial, defects = f"S{rng.integers(300)}" * serials, rng.binomial(size, rate)
            lines.append([self.made, serial, machine, rng.choice(parts), at.isoformat(), size, defects])
        clock.now = max(clock.now, at)  # so the next file may begin in the same second
        self.files.append((lines, history))
        self.send(len(self.files) - 1)

    def send(self, number):
        lines, history = self.files[number]
        text = "".join(",".join(map(str, line)) + "\n" for line in lines)
        header = "no,sn,machine,part,time,inspected,defects\n"
        self.plant.ingest(header + text, f"made{number}.csv", history=history)

    def late(self):
        self.produce(self.pick(1, 30, 600), history=self.rng.random() < 0.3)

    def correct(self):
        number = self.rng.integers(len(self.files))
        line = self.pick(*self.files[number][0])
        line[-1] = int(not line[-1])
        self.send(number)

    def withdraw(self):
        with self.plant.app.db.read() as conn:
            standing = (
                "SELECT id FROM inspections WHERE id NOT IN (SELECT row_id FROM voided_rows) ORDER BY id"
            )
            first = self.pick(*conn.exec_driver_sql(standing).scalars())
        void.void_rows(self.plant.app, [(first, first + self.pick(0, 20))], ENGINEER, "wrong")

    def release(self):
        for alert in self.plant.alerts(kind="stop"):
            incidents.release(self.plant.app, alert.id, ENGINEER, "mended")
        self.plant.clock.advance(seconds=1)

    def look(self):
        """A decision on no event, one, or a batch."""
        self.plant.clock.advance(seconds=self.pick(0, 0, 0, 40))
        for _ in range(self.pick(0, 0, 1, 1, 1, 3)):
            self.pick(*[self.produce] * 9, self.late, self.late, self.correct, self.withdraw, self.release)()
        return self.plant.evaluate()


def delete_cache(plant):
    with plant.app.db.write("ledger") as conn:
        conn.execute(t.look_cache.delete())


def as_read(windows, idle):
    """Every row that a look has to judge, of each stream and of each machine as a whole."""
    found = []
    for window in (*windows, *(window.whole for window in windows if window.whole)):
        trail = None if window.key in idle else window.trail
        for rows in (window.rows, *([trail.rows] if trail else [])):
            found.append((window.key, {name: column.tolist() for name, column in vars(rows).items()}))
        found.append(window.trail and np.flatnonzero(window.trail.fresh).tolist())
    return found


@pytest.fixture
def rows_read(monkeypatch):
    """How many items each read of a trail or a window gave."""
    sizes, read, stored = [], TrailReader.read, stored_windows._stored

    def counting_windows(*arguments):
        sizes.append(len(rows := stored(*arguments)))
        return rows

    def counting(*arguments, **named):
        found = read(*arguments, **named)
        sizes.append(int(found.table[:, 2].sum()))
        return found

    monkeypatch.setattr(TrailReader, "read", counting)
    monkeypatch.setattr(stored_windows, "_stored", counting_windows)
    return sizes


@pytest.fixture
def assert_read_alike(plant, monkeypatch):
    """Checks the rows of the decision that was just made against those that a replay reads."""
    seen, windows = [], Selection3.windows
    monkeypatch.setattr(Selection3, "windows", lambda *given: seen.append(windows(*given)) or seen[-1])

    def check(decision):
        live = seen[-1]
        idle = {window.key for window in live if window.trail and not len(window.trail.rows)}
        with plant.app.db.read() as conn:
            anew = read_windows(selection_of(conn, decision), decision.inputs)
        assert as_read(live, idle) == as_read(anew, idle), f"decision {decision.id}"

    return check


@pytest.mark.parametrize("seed", SEEDS)
def test_cached_and_batched_looks_equal_a_replay_from_scratch(plant, seed, assert_read_alike, few_listed):
    story = Story(plant, seed)
    for look in range(16):
        if look % 7 == 6:
            delete_cache(plant)
        assert_read_alike(story.look())
    assert replay.replay(plant.app).mismatches == []


@pytest.mark.parametrize("rows", ["history", "other defect types", "unordered"])
def test_rows_taken_from_the_window_equal_those_read_from_scratch(plant, assert_read_alike, rows):
    def send(history=False):
        plant.clock.advance(days=1)
        results = ["OK,"] * 10 + ["NOK,crack", "OK,", "NOK,dent"] + ["OK,"] * 10
        lines = "".join(f"M1,{plant.clock.now.isoformat()},{result}\n" for result in results)
        plant.ingest(f"machine,time,result,reason\n{lines}", history=history)

    reasons = 'reasons = ["crack"]\n' if rows == "other defect types" else ""
    source = "[[sources]]\nordered = false\n" if rows == "unordered" else ""
    plant.configure(f'{source}[[monitors]]\nname = "line"\nstandard = "10%"\n{reasons}')
    for look in range(4):
        send()
        if rows == "history" and look == 1:
            send(history=True)
        assert_read_alike(plant.evaluate())


@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_story_stops_and_goes_unjudged_as_under_method_2(tmp_path, seed, monkeypatch, few_listed):
    def told(method):
        monkeypatch.setattr(monitoring, "METHOD", method)
        (folder := tmp_path / str(method)).mkdir()
        story = Story(Plant(folder), seed)
        looks = [story.look() for _ in range(14)]
        story.plant.close()
        return [
            (
                [(s.key, s.stretch, s.containment, s.defects, s.lower_limit) for s in look.new_stops],
                {(one.machine, one.state) for one in look.machines if one.state in ("stop", "not_judged")},
                # The methods can differ in their warnings, which are numbered entries too.
                {one.machine: dict(one.tally, since_entry=0) for one in look.machines if one.tally},
            )
            for look in looks
        ]

    assert told(3) == told(2)


@pytest.mark.parametrize(("startup", "most"), [("", 130), ('startup = { items = 2, after = "1h" }', 400)])
def test_a_look_reads_only_new_rows_and_a_replay_reads_them_all(plant, rows_read, startup, most):
    plant.configure(f'[[monitors]]\nname = "line"\nstandard = "0.5%"\n{startup}\n')
    plant.make("M1", [n % 400 == 0 for n in range(6000)])
    plant.evaluate()
    plant.make("M1", [0] * 59 + [1])
    rows_read.clear()
    decision = plant.evaluate()
    assert sum(rows_read) < most  # the new ones: for the window, for the trail, and to mark them
    assert replay.replay(plant.app, decision.id).ok
    assert sum(rows_read) > 6000


def test_a_look_does_not_read_again_what_the_last_one_judged(plant, rows_read):
    plant.configure('[[monitors]]\nname = "line"\nstandard = "0.5%"\n')
    for items in (600, 200, 200, 10):
        plant.make("M1", [n % 400 == 7 for n in range(items)])
        rows_read.clear()
        plant.evaluate()
    assert sum(rows_read) == 20  # the new ones, for the window and for the trail
    assert replay.replay(plant.app).ok


@pytest.mark.parametrize("odd_row", ["late", "ahead", "retest"])
def test_a_machines_newest_time_is_not_always_the_end_of_its_window(plant, odd_row):
    def send(serial, minutes_ago):
        at = plant.clock.now - timedelta(minutes=minutes_ago)
        plant.ingest(f"sn,machine,time,result\n{serial},M1,{at.isoformat()},OK\n")
        return plant.evaluate().machines[0].newest

    plant.configure('[[sources]]\ncolumns = { serial = "sn" }\n' + LINE)
    send("S1", 30)
    assert send("S1", 10) == plant.clock.now - timedelta(minutes=10)  # a retest is in no window
    serial, minutes_ago, newest_ago = {
        "late": ("S2", 20, 10),
        "ahead": ("S2", -60, 0),
        "retest": ("S1", 5, 5),
    }[odd_row]
    assert send(serial, minutes_ago) == plant.clock.now - timedelta(minutes=newest_ago)


def test_an_idle_machine_has_its_window_neither_read_nor_cached_again(plant, rows_read):
    def written():
        with plant.app.db.read() as conn:
            return conn.execute(t.look_cache.select().order_by("name")).all()

    for machine in ("idle", "busy"):
        plant.make(machine, [n % 100 == 0 for n in range(3000)])
    first, before = plant.evaluate(), written()
    plant.make("busy", [0] * 10)
    rows_read.clear()
    second = plant.evaluate()
    assert sum(rows_read) < 30
    assert sum(piece in before for piece in written()) >= 2  # its window and its lead-in
    idle = [
        (one.machine, one.inspected, one.defects, one.stretch)
        for one in (first.machines[1], second.machines[1])
    ]
    assert idle[0] == idle[1] and idle[0][0] == "idle"


def test_an_idle_line_is_neither_read_nor_compared_again_and_still_turns_stale(plant, rows_read, monkeypatch):
    plant.configure(LINE + 'stale_after = "1h"\n')
    for machine, every in (("M1", 25), ("M2", 500)):
        plant.make(machine, [n % every == 7 for n in range(500)])
    plant.evaluate()
    second = plant.evaluate()
    rows_read.clear()
    with monkeypatch.context() as patched:
        patched.setattr(monitoring.methods.method_1, "compare", None)
        third = plant.evaluate()
        plant.clock.advance(hours=2)
        last = plant.evaluate()
    assert not rows_read
    assert (third.machines, third.comparisons) == (second.machines, second.comparisons)
    assert [(one.state, one.worse_than) for one in last.machines] == [("stale", 1), ("stale", 0)]
    assert replay.replay(plant.app).ok


def test_a_look_reads_no_stop_that_a_later_one_has_replaced(plant, monkeypatch):
    for _ in range(5):
        plant.make("M1", [1] * 20)
        assert plant.evaluate().stopped == ["M1"]
        incidents.release(plant.app, plant.alerts(kind="stop")[0].id, ENGINEER, "mended")
    plant.evaluate()
    read, place = [], alerts._place
    monkeypatch.setattr(alerts, "_place", lambda stop: read.append(stop.id) or place(stop))
    decision = plant.evaluate()
    assert len(read) == 1
    assert replay.replay(plant.app, decision.id).ok
    assert len(set(read)) == 5


def test_a_damaged_cache_is_rebuilt(plant):
    plant.make("M1", [0] * 100 + [1] * 3)
    plant.evaluate()
    with plant.app.db.write("ledger") as conn:
        conn.execute(t.look_cache.update().values(data=b"rubbish"))
    plant.make("M1", [1] * 3)
    assert plant.evaluate().stopped == ["M1"]


def test_a_stop_does_not_wait_for_advice_on_long_windows(sqlite_plant, monkeypatch):
    monkeypatch.setattr(monitoring, "_SMALL_LINE_ROWS", 50)
    for machine, rows, advised in (("M1", 50, True), ("M2", 20, False)):
        sqlite_plant.make(machine, [1] * rows)
        stop = sqlite_plant.evaluate()
        assert [one.machine for one in stop.new_stops] == [machine]
        assert (stop.inputs.advised, stop.test is not None) == (advised, advised)


def test_advice_that_fails_holds_back_no_stop(sqlite_plant, monkeypatch):
    plant = sqlite_plant
    plant.make("M1", [1] * 20)
    with monkeypatch.context() as patched:
        patched.setattr(monitoring.methods.method_1, "compare", None)
        assert not plant.evaluate().inputs.advised
        assert [alert.machine for alert in plant.alerts(kind="stop")] == ["M1"]
        with pytest.raises(SqcError, match="failed"):
            plant.evaluate()
    assert replay.replay(plant.app).ok


def test_a_large_line_stops_before_any_advice_and_is_compared_in_groups(plant, monkeypatch):
    results = {f"M{n:02}": [n == 7] * 40 for n in range(36)}
    plant.configure(LINE).ingest(
        HEADER + "".join(item_rows(*one, plant.clock.now) for one in results.items())
    )
    plant.clock.advance(minutes=1)
    with monkeypatch.context() as patched:
        patched.setattr(monitoring.methods.method_1, "compare", None)
        stop = plant.evaluate()
    assert (stop.stopped, stop.inputs.advised, stop.test) == (["M07"], False, None)
    assert [alert.machine for alert in plant.alerts(kind="stop")] == ["M07"]
    assert "did not wait" in explain.explain(plant.app, stop.id).summary

    then = plant.evaluate()
    assert (then.group_size, then.pairs_tested) == (12, 3 * 66)
    assert [(one.machine, one.worse_than, one.peers) for one in then.machines if one.worse_than] == [
        ("M07", 11, 11)
    ]
    assert "groups of at most 12" in explain.explain(plant.app, then.id).summary
    assert replay.replay(plant.app).ok
