import pytest

from sqc.service.audit import records, replay
from tests.plant import HEADER, LINE
from tests.service.ingest.test_exactly_once import lines
from tests.service.ingest.test_inbox import Watcher

TEXT = HEADER + "".join(lines(20))


def settings(watched, **inboxes):
    sources = "".join(f'[[sources]]\nname = "{name}"\ninbox = "{inbox}"\n' for name, inbox in inboxes.items())
    return f'{sources}{LINE}source = "{watched}"\n'


@pytest.mark.parametrize("names", [("default", "press"), ("press", "moulding", "press")])
def test_a_renamed_source_keeps_its_rows_and_its_monitor_sees_them(plant, names):
    decisions = []
    for turn, name in enumerate(names, 1):
        plant.configure(settings(name, **{name: "in"}))
        if turn > 1:
            assert plant.json("ingest", plant.folder / "in/log.csv", "--dry-run")["added"] == 0
            assert plant.counts() == {"M1": (2 * turn - 2, 20 * turn - 20)}
        plant.write(HEADER + "".join(lines(20 * turn)), "in/log.csv")
        assert Watcher(plant, name).wait() == 20
        decisions.append(plant.evaluate().id)
    assert len(plant.json("imports", "list", "--source", name)) == len(names)
    assert records.verify(plant.app).ok and all(replay.replay(plant.app, n).ok for n in decisions)


def test_naming_the_source_among_several_keeps_the_files_that_were_imported_by_hand(plant):
    plant.ingest(TEXT, "a/x.csv")
    plant.configure(settings("first", first="a", second="b")).write(TEXT, "b/x.csv")
    assert [Watcher(plant, name).wait() for name in ("second", "first")] == [20, 0]
    assert plant.counts() == {"M1": (2, 20)}


@pytest.mark.parametrize("second", ["other", "old"])
def test_a_second_station_stays_apart_even_under_the_first_ones_old_name(plant, second):
    plant.configure(settings("old", old="a")).write(TEXT, "a/x.csv")
    Watcher(plant, "old").wait()
    plant.configure(settings(second, new="a", **{second: "b"})).write(HEADER + "".join(lines(10)), "b/x.csv")
    assert [Watcher(plant, name).wait() for name in (second, "new")] == [10, 0]
    assert plant.counts() == {"M1": (1, 10)}


def test_a_source_whose_inbox_moves_as_it_is_renamed_is_known_by_its_files(plant):
    plant.configure(settings("old", old="a")).write(TEXT, "a/x.csv")
    Watcher(plant, "old").wait()
    (plant.folder / "a").rename(plant.folder / "b")
    assert Watcher(plant.configure(settings("new", new="b")), "new").wait() == 0
    assert plant.counts() == {"M1": (2, 20)}


def test_a_row_that_was_rejected_before_a_rename_is_not_left_out_a_second_time(sqlite_plant):
    rows = [*lines(20)[:19], lines(20)[19].replace(",OK", ",E17")]
    sqlite_plant.configure(settings("old", old="in")).ingest(HEADER + "".join(rows), "a.csv")
    sqlite_plant.configure(settings("new", new="in")).ingest(HEADER + "".join(rows[19:]), "b.csv")
    notes = [entry.note for entry in records.entries(sqlite_plant.app, ["import"])]
    assert [(note["rejected"], "left_out" in note) for note in notes] == [(1, True), (1, False)]
