"""Whatever happens later, a decision comes out the same, and its counts are those of a plain model."""

import random
import threading
from datetime import timedelta

import pytest

from sqc import monitoring
from sqc.service.alerts import incidents
from sqc.service.audit import records, replay
from sqc.service.ingest import void
from sqc.store.ledger import ledger
from sqc.store.selections import selection_1
from tests.plant import ENGINEER, LINE, START


def settings(rng):
    standard = rng.choice(['"5%"', '"10%"', '{ default = "5%", B = "15%" }'])
    window = rng.choice([15, 60, '"3h"'])
    text = "".join(
        f'[[sources]]\nname = "{n}"\ncolumns = {{ id = "no", serial = "sn" }}\n' for n in ("x", "y")
    )
    text += (
        f'[[monitors]]\nname = "line"\nstandard = {standard}\nwindow = {window}\nfalse_stop_every = 2000\n'
    )
    return text + f'rule = "{rng.choice(["sequential", "sequential", "window"])}"\nstale_after = "2h"\n'


class Model:
    """The rows as plain tuples, with the rules written out the slow way."""

    def __init__(self):
        self.rows, self.files, self.restarts = [], {}, []

    def window(self, monitor, now, machine, part):
        standing = sorted((r for r in self.rows if r["file"] in self.files), key=lambda r: (r["at"], r["no"]))
        first = {}
        rows = [
            r for r in standing if first.setdefault((r["source"], r["machine"], r["part"], r["sn"]), r) is r
        ]
        rows = [r for r in rows if r["machine"] == machine and (not monitor.by_part or r["part"] == part)]
        releases = [
            r for r in self.restarts if r[0] == machine and (not monitor.by_part or r[1] in (None, part))
        ]
        if releases:
            rows = [r for r in rows if r["at"] >= releases[-1][2] and r["no"] >= releases[-1][3]]
        size = monitor.window
        rows = rows[-size:] if isinstance(size, int) else [r for r in rows if r["at"] >= now - size]
        return sum(r["bad"] for r in rows), len(rows)


@pytest.mark.parametrize("seed", range(4))
def test_every_decision_replays_the_same_after_any_mix_of_events(plant, seed):
    rng, model = random.Random(seed), Model()
    plant.configure(settings(rng))
    for step in range(70):
        plant.clock.advance(minutes=rng.randint(1, 30))
        event = rng.choice(
            ["import"] * 4 + ["late", "void", "settings", "release", "release"] + ["evaluate"] * 4
        )
        if event in ("import", "late"):
            name, source, rate = f"{step}.csv", rng.choice("xy"), rng.choice([0.02, 0.05, 0.6])
            end = plant.clock.now - timedelta(hours=rng.randint(1, 60) if event == "late" else 0)
            text = "no,sn,machine,part,time,result\n"
            for _ in range(rng.randint(1, 40)):
                row = {"no": len(model.rows), "sn": rng.randrange(400), "machine": rng.choice(["M1", "M2"])}
                row |= {"part": rng.choice("AB"), "at": end - timedelta(minutes=rng.randint(0, 20))}
                model.rows.append({**row, "bad": rng.random() < rate, "file": name, "source": source})
                text += ",".join(map(str, row.values())) + (",NOK\n" if model.rows[-1]["bad"] else ",OK\n")
            assert plant.ingest(text, name, source, history=rng.random() < 0.1).clean
            model.files[name] = True
        elif event == "void" and model.files:
            void.void_file(plant.app, name := rng.choice(list(model.files)), ENGINEER, "wrong gauge")
            del model.files[name]
        elif event == "settings":
            plant.configure(settings(rng))
        elif event == "release" and (stops := plant.alerts(kind="stop")):
            alert = incidents.release(plant.app, rng.choice(stops).id, ENGINEER, "repaired")
            model.restarts.append((alert.machine, alert.part, plant.clock.now, len(model.rows)))
        elif event == "evaluate":
            for m in plant.evaluate().machines:
                expected = model.window(plant.app.settings.monitors[0], plant.clock.now, m.machine, m.part)
                assert (m.defects, m.inspected) == expected

    result = replay.replay(plant.app)
    assert result.mismatches == [] and result.replayed > 10
    assert plant.alerts(finished=True, kind="stop")
    assert records.verify(plant.app).ok


def test_an_import_that_commits_during_an_evaluation_is_judged_by_the_next(plant, monkeypatch):
    plant.make("M1", [0] * 20)
    read_windows = selection_1.Selection.windows

    def interrupted(*given):
        other = threading.Thread(target=plant.make, args=("M1", [1] * 30))
        other.start()
        other.join()
        return read_windows(*given)

    with monkeypatch.context() as patch:
        patch.setattr(selection_1.Selection, "windows", interrupted)
        assert plant.counts() == {"M1": (0, 20)}
    assert plant.evaluate().outcome == "stop"
    assert replay.replay(plant.app).ok


def test_an_import_begun_before_an_evaluation_and_committed_after_it_changes_nothing(
    tmp_path, postgres_url, monkeypatch
):
    from sqc.service.ingest import importing
    from tests.plant import Plant

    plant = Plant(tmp_path, postgres_url)
    plant.make("M1", [0] * 20)
    stored, decided, lock = threading.Event(), threading.Event(), importing.lock

    def late(*given):
        stored.set()
        assert decided.wait(30)
        lock(*given)

    monkeypatch.setattr(importing, "lock", late)
    slow = threading.Thread(target=plant.make, args=("M1", [1] * 30))
    slow.start()
    assert stored.wait(30)
    during = plant.counts()
    decided.set()
    slow.join()

    assert (during, plant.evaluate().outcome) == ({"M1": (0, 20)}, "stop")
    assert replay.replay(plant.app).ok
    plant.close()


def test_imports_and_evaluations_side_by_side_all_replay(plant):
    app = plant.app

    def produce(machine):
        for minute in range(12):
            at = START - timedelta(minutes=minute)
            plant.ingest(
                f"machine,time,inspected,defects\n{machine},{at},100,{minute % 4}\n", f"{machine}{minute}.csv"
            )

    writers = [threading.Thread(target=produce, args=(machine,)) for machine in ("A", "B", "C")]
    for writer in writers:
        writer.start()
    while any(writer.is_alive() for writer in writers):
        plant.evaluate()
    assert replay.replay(app).ok
    assert records.verify(app).rows == 36


def test_a_release_during_an_evaluation_is_not_undone_by_it(plant, monkeypatch):
    plant.configure(LINE + 'rule = "window"')
    plant.make("M1", [1] * 30)
    plant.evaluate()
    decide, pending = monitoring.decide, [1]

    def interrupted(*given):
        if pending:
            incidents.release(plant.app, pending.pop(), ENGINEER, "repaired")
        return decide(*given)

    monkeypatch.setattr(monitoring, "decide", interrupted)
    assert plant.evaluate().outcome == "no_data" and not plant.alerts()


def test_replay_reads_the_rows_and_not_the_stored_counts(sqlite_plant):
    plant = sqlite_plant
    plant.make("M1", [0, 1, 0])
    plant.evaluate()
    with plant.app.db.write() as conn:
        conn.exec_driver_sql("DROP TRIGGER inspections_no_update")
        conn.exec_driver_sql("UPDATE inspections SET defects = 0")
    assert "machines[0].defects: 1 stored, 0 recomputed" in plant.sqc("audit", "replay", 1, status=1).stdout


def test_a_change_of_settings_is_recorded_with_its_difference(plant):
    plant.evaluate()
    plant.evaluate()
    plant.configure(LINE.replace("2%", "3%")).evaluate()
    _, change = records.entries(plant.app, kinds=["settings"])
    assert change.note["changes"] == [{"key": "monitors.line.standard", "before": 0.02, "after": 0.03}]
    assert (change.by, change.os_user) == ("engineer", ENGINEER.os_user)


def test_an_unchanged_result_is_stored_once(plant):
    plant.make("M1", [0, 1, 0])
    first, _, third = (plant.evaluate() for _ in range(3))
    with plant.app.db.read() as conn:
        assert list(conn.exec_driver_sql("SELECT same_as FROM decisions ORDER BY id").scalars()) == [
            None,
            1,
            1,
        ]
        assert ledger.head(conn).entry >= third.entry
    assert records.decision(plant.app, third.id).machines == first.machines
