"""The inbox, polled by hand on an injected clock."""

import errno
import os
import shutil
import tempfile
import threading
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import pytest

from sqc.service.ingest import batches, void
from sqc.service.ingest import inbox as inbox_module
from sqc.service.ingest.inbox import Inbox
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows

SOURCE = '[[sources]]\nname = "press"\ninbox = "in"\n'
LOTS = "machine,time,inspected,defects\n"


def rows(first, count, machine="M1"):
    return item_rows(machine, [0] * count, START - timedelta(hours=5) + timedelta(seconds=first))


class Watcher:
    """An inbox that is polled as often as it asks to be."""

    def __init__(self, plant, source="press"):
        self.plant, self.seconds = plant, 0.0
        self.inbox = Inbox(plant.app, plant.app.settings.source(source), lambda: self.seconds)
        self.inbox.create()

    def wait(self, seconds=4.0):
        """Returns the rows added meanwhile."""
        end, added = self.seconds + seconds, 0
        while self.seconds < end:
            added += self.inbox.poll().added
            self.seconds += max(0.5, self.inbox.pause)
        return added

    def leap(self, seconds):
        self.seconds += seconds
        self.plant.clock.advance(seconds=seconds)
        return self.wait()

    def append(self, name, text):
        with (self.inbox.folder / name).open("a") as file:
            file.write(text)


@pytest.fixture
def watcher(sqlite_plant):
    return Watcher(sqlite_plant.configure(SOURCE + LINE))


@pytest.fixture
def reads(monkeypatch):
    """The names of the files that the inbox opens for import."""
    names, real = [], batches.in_batches

    def in_batches(*given):
        for batch in real(*given):
            names.extend(arrival.name for arrival, _ in batch)
            yield batch

    monkeypatch.setattr(batches, "in_batches", in_batches)
    return names


def history(plant):
    return [(alert.kind, alert.state) for alert in plant.alerts(finished=True)]


def test_a_finished_file_is_stored_within_three_seconds_and_read_once(plant, reads):
    watcher = Watcher(plant.configure(SOURCE + LINE))
    path = plant.write(HEADER + rows(0, 10), "in/a.csv")

    assert watcher.wait(3) == 10
    assert watcher.leap(3600) == Watcher(plant).wait() == 0
    assert reads == ["a.csv"]
    assert path.exists()


def test_a_file_is_left_alone_while_it_is_being_written(watcher, reads):
    text = HEADER + rows(0, 12)
    for start in range(0, len(text), 50):
        watcher.append("a.csv", text[start : start + 50])
        assert watcher.wait(0.5) == 0

    assert watcher.wait() == 12
    assert reads == ["a.csv"]
    assert history(watcher.plant) == []


@pytest.mark.parametrize(
    "name",
    [
        "a.csv.tmp",
        "a.csv.PART",
        ".a.csv",
        "~$a.csv",
        "a.csv~",
        "a.filepart",
        ".new/a.csv",
        "lost+found/a.csv",
    ],
)
def test_a_temporary_file_is_stored_only_once_it_is_renamed(watcher, name):
    path = watcher.plant.write(HEADER + rows(0, 3), f"in/{name}")
    assert watcher.wait() == 0
    path.rename(watcher.inbox.folder / "a.csv")
    assert watcher.wait() == 3


def test_a_file_that_is_still_empty_raises_no_alert(watcher):
    watcher.append("a.csv", "")
    watcher.wait(15)
    watcher.append("a.csv", HEADER[:9])
    watcher.wait(0.5)
    watcher.append("a.csv", HEADER[9:] + rows(0, 2))

    assert watcher.wait() == 2
    assert history(watcher.plant) == []


def test_a_log_that_never_rests_is_read_to_its_last_whole_line_as_it_grows(plant):
    watcher = Watcher(plant.configure(SOURCE + LINE))
    text, added = HEADER + rows(0, 100), []
    for start in range(0, len(text), 47):
        watcher.append("log.csv", text[start : start + 47])
        added.append(watcher.wait(0.5))

    assert len([count for count in added if count]) == 3  # in 35 s
    assert sum(added) + watcher.wait() == 100
    assert plant.counts() == {"M1": (0, 100)}
    assert history(plant) == []


def test_a_log_whose_writer_pauses_within_a_line_raises_no_alert(watcher):
    text = HEADER + rows(0, 9)
    cuts = [0, len(HEADER + rows(0, 2)), len(HEADER + rows(0, 4)) + 9, len(HEADER + rows(0, 6)) + 20, None]
    for start, end in pairwise(cuts):
        watcher.append("log.csv", text[start:end])
        assert watcher.wait(20) in (2, 3)

    assert watcher.plant.counts() == {"M1": (0, 9)}
    assert history(watcher.plant) == []


def test_a_last_line_that_stays_cut_is_reported_after_a_minute(watcher):
    watcher.append("log.csv", HEADER + rows(0, 2))
    watcher.wait()
    watcher.append("log.csv", rows(2, 2) + "M1,2026-03")
    assert (watcher.wait(15), history(watcher.plant)) == (2, [])

    watcher.leap(60)
    assert history(watcher.plant) == [("input", "open")]


def test_a_last_line_with_no_line_end_is_pending_until_the_quiet_period_is_over(plant):
    watcher = Watcher(plant.configure(SOURCE + LINE))
    plant.write(HEADER + rows(0, 10).rstrip(), "in/a.csv")

    assert (watcher.wait(3), watcher.wait(6)) == (9, 0)
    assert plant.json("status")["files"] == [
        {"source": "press", "file": "a.csv", "pending": True, "problem": None}
    ]
    assert "Pending: the last line of a.csv" in plant.sqc("status").stdout
    assert (watcher.wait(2), plant.json("status")["files"], history(plant)) == (1, [], [])


@pytest.mark.parametrize(
    ("text", "added"),
    [(LOTS.rstrip(), 0), ("0 0 1 0", 4), (LOTS + "M1,01/02/2026,9,1\nM1,13/02/2026,9,1", 2)],
)
def test_a_file_that_needs_its_pending_line_raises_no_alert(sqlite_plant, text, added):
    watcher = Watcher(sqlite_plant.configure(SOURCE + 'machine = "M1"\ndefective_values = [1]\n' + LINE))
    sqlite_plant.write(text, "in/a.txt")
    assert (watcher.wait(15), history(sqlite_plant)) == (added, [])


@pytest.mark.parametrize("pause", [5, 15])
def test_a_count_that_was_cut_short_is_right_when_the_rest_comes(watcher, pause):
    watcher.append("lots.csv", LOTS + "M1,2026-03-02T05:00:00Z,500,1")
    assert watcher.wait(pause) == (pause > 10)
    watcher.append("lots.csv", "2\n")
    watcher.wait()

    assert watcher.plant.counts() == {"M1": (12, 500)}


def test_a_file_that_changes_while_those_before_it_are_read_is_not_read_mid_line(watcher, monkeypatch):
    plant, real = watcher.plant, batches.copied
    os.utime(plant.write(HEADER + rows(0, 3), "in/first.csv"), (1e9, 1e9))
    plant.write(LOTS + "M2,2026-03-02T05:00:00Z,500,1\n", "in/second.csv")

    def slow(arrival):
        if arrival.name == "first.csv":
            watcher.seconds += 30
            watcher.append("second.csv", "M2,2026-03-02T05:10:00Z,500,4")
        return real(arrival)

    monkeypatch.setattr(batches, "copied", slow)
    watcher.wait(1.5)
    assert plant.counts() == {"M1": (0, 3), "M2": (1, 500)}


def test_subfolders_are_read_oldest_file_first_and_equal_names_stay_apart(watcher, reads):
    for age, (folder, machine) in enumerate([("a/2026", "M1"), ("b", "M2"), ("c/ü", "M3")]):
        path = watcher.plant.write(HEADER + rows(0, 4, machine), f"in/{folder}/shift.csv")
        os.utime(path, (1e9 - age, 1e9 - age))
    (watcher.inbox.folder / "loop").symlink_to(watcher.inbox.folder)

    assert watcher.wait() == 12
    assert reads == ["c/ü/shift.csv", "b/shift.csv", "a/2026/shift.csv"]


def test_each_source_takes_its_own_pattern_and_leaves_an_inbox_within_its_own(sqlite_plant, reads):
    inner = '[[sources]]\nname = "inner"\ninbox = "in/inner"\n'
    sqlite_plant.configure(SOURCE + 'pattern = "*.csv"\n' + inner + LINE)
    for name in ("A.CSV", "notes.txt", "inner/b.csv"):
        sqlite_plant.write(HEADER + rows(0, 2, name), f"in/{name}")

    Watcher(sqlite_plant).wait()
    assert reads == ["A.CSV"]
    Watcher(sqlite_plant, "inner").wait()
    assert reads == ["A.CSV", "b.csv"]


def test_a_name_that_is_not_text_is_stored_once(plant, reads):
    watcher = Watcher(plant.configure(SOURCE + LINE))
    plant.write(HEADER + rows(0, 2), os.fsdecode(b"in/pr\xfcf.csv"))

    assert (watcher.wait(), watcher.leap(100), len(reads)) == (2, 0, 1)


def test_bad_files_raise_one_alert_which_ends_when_the_last_is_mended_or_removed(plant):
    watcher = Watcher(plant.configure(SOURCE + LINE))
    junk = plant.write("what,is,this\n1,2,3\n", "in/junk.csv")
    plant.write(HEADER + rows(0, 2) + "M1,soon,OK\n", "in/partly.csv")
    plant.write(HEADER + rows(10, 5), "in/sound.csv")
    assert watcher.wait() == 7
    entries = plant.json("audit", "verify")["entries"]
    watcher.leap(4000)
    assert plant.json("audit", "verify")["entries"] == entries

    plant.write(HEADER + rows(0, 3), "in/partly.csv")
    assert (watcher.wait(), history(plant)) == (1, [("input", "open")])
    junk.unlink()
    watcher.wait()
    assert history(plant) == [("input", "ended")]


def test_a_refused_file_is_read_again_when_its_settings_are_mended(watcher):
    plant = watcher.plant
    plant.write("machine,time,result\nM1,2026-03-02T05:00:01Z,0\nM1,2026-03-02T05:00:02Z,1\n", "in/a.csv")
    assert (watcher.wait(), history(plant)) == (0, [("input", "open")])

    assert Watcher(plant.configure(SOURCE + "defective_values = [1]\n" + LINE)).wait() == 2
    assert history(plant) == [("input", "ended")]
    assert plant.counts() == {"M1": (1, 2)}


def test_a_file_that_its_writer_has_locked_is_tried_again_within_seconds(watcher, monkeypatch):
    path, real = watcher.plant.write(HEADER + rows(0, 2), "in/a.csv"), Path.open

    def locked(self, *arguments, **how):
        if self == path:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(self, *arguments, **how)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", locked)
        assert watcher.wait(3) == 0
    assert watcher.wait(3) == 2
    assert history(watcher.plant) == [("input", "ended")]


def test_a_voided_file_stays_out_when_touched_copied_or_read_under_new_settings(watcher):
    plant = watcher.plant
    path = plant.write(HEADER + rows(0, 5), "in/a.csv")
    watcher.wait()
    void.void_file(plant.app, "a.csv", ENGINEER, "the gauge was broken")

    os.utime(path, (1e9, 1e9))
    shutil.copy(path, path.with_name("b.csv"))
    assert watcher.wait() == 0
    assert Watcher(plant.configure(SOURCE + "day_first = true\n" + LINE)).wait() == 0
    assert plant.counts() == {}


def test_a_vanished_inbox_is_reported_once_and_nothing_is_read_twice_when_it_returns(plant, reads):
    watcher = Watcher(plant.configure(SOURCE + LINE))
    plant.write(HEADER + rows(0, 2), "in/a.csv")
    watcher.wait()
    away = watcher.inbox.folder.rename(plant.folder / "away")
    watcher.wait()
    Watcher(plant).wait()  # a restart must not hide the loss by making the folder anew
    (alert,) = plant.alerts()
    assert alert.title == "sqc cannot read the inbox of press"

    plant.write(HEADER + rows(2, 3), "away/b.csv")
    away.rename(watcher.inbox.folder)
    assert watcher.wait() == 3
    assert (reads, history(plant)) == (["a.csv", "b.csv"], [("system", "ended")])


def test_a_share_that_is_unmounted_is_not_taken_for_a_quiet_day(watcher, monkeypatch, reads):
    folder, mounts = watcher.inbox.folder, {Path("/"), watcher.inbox.folder.resolve()}
    monkeypatch.setattr(os.path, "ismount", mounts.__contains__)
    path = watcher.plant.write(HEADER + rows(0, 2), "in/a.csv")
    watcher.wait()

    mounts.remove(folder.resolve())
    away = path.rename(folder.parent / "a.csv")
    watcher.wait()
    assert "no longer mounted" in watcher.plant.alerts()[0].text

    mounts.add(folder.resolve())
    away.rename(path)
    watcher.wait()
    assert (reads, history(watcher.plant)) == (["a.csv"], [("system", "ended")])


def failing_scans(monkeypatch, folder, fail):
    real = os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: fail(path) if path == str(folder) else real(path))


def deny(path):
    raise PermissionError(errno.EACCES, "Permission denied", path)


def test_one_closed_subfolder_is_reported_and_blocks_no_other(watcher, monkeypatch):
    watcher.plant.write(HEADER + rows(0, 2), "in/closed/a.csv")
    watcher.plant.write(HEADER + rows(0, 3, "M2"), "in/open/a.csv")
    with monkeypatch.context() as patch:
        failing_scans(patch, watcher.inbox.folder / "closed", deny)
        assert watcher.wait() == 3
        assert "closed: Permission denied" in watcher.plant.alerts()[0].text

    assert (watcher.wait(), history(watcher.plant)) == (2, [("system", "ended")])


def test_a_share_that_one_worker_has_lost_does_not_flap_between_two(watcher, monkeypatch):
    other = Watcher(watcher.plant)
    other.wait()
    for _ in range(5):
        with monkeypatch.context() as patch:
            failing_scans(patch, watcher.inbox.folder, deny)
            watcher.wait(0.5)
        other.wait(0.5)

    assert history(watcher.plant) == [("system", "open")]


def test_a_share_that_hangs_is_reported_from_another_thread(watcher, monkeypatch):
    hanging, answering, real = threading.Event(), threading.Event(), os.scandir
    failing_scans(
        monkeypatch, watcher.inbox.folder, lambda p: (hanging.set(), answering.wait(30), real(p))[2]
    )
    poll = threading.Thread(target=watcher.inbox.poll)
    poll.start()
    hanging.wait(30)
    watcher.inbox.report_if_hung()
    assert history(watcher.plant) == []

    watcher.seconds += 61
    watcher.inbox.report_if_hung()
    assert "does not answer" in watcher.plant.alerts()[0].text
    answering.set()
    poll.join()
    assert history(watcher.plant) == [("system", "ended")]


def test_files_wait_while_there_is_nowhere_to_copy_them(watcher, monkeypatch):
    watcher.plant.write(HEADER + rows(0, 2), "in/a.csv")
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(watcher.plant.folder / "missing"))
        assert watcher.wait(20) == 0
        assert [alert.title for alert in watcher.plant.alerts()] == ["sqc cannot store files from press"]

    assert (watcher.wait(), history(watcher.plant)) == (2, [("system", "ended")])


def test_two_workers_polling_one_inbox_read_each_file_once(plant, reads):
    plant.configure(SOURCE + LINE)
    watchers = [Watcher(plant), Watcher(plant)]
    for number in range(8):
        plant.write(HEADER + rows(10 * number, 10), f"in/{number}.csv")
    threads = [threading.Thread(target=watcher.wait) for watcher in watchers]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()

    assert sum(watcher.wait() for watcher in watchers) == 0
    assert sorted(reads) == [f"{number}.csv" for number in range(8)]


def test_ten_thousand_files_that_were_read_cost_no_query_and_hide_no_new_one(watcher, reads, monkeypatch):
    plant, inbox = watcher.plant, watcher.inbox
    known = {}
    for number in range(10_000):
        path = inbox.folder / f"{number}.csv"
        path.write_bytes(b"x")
        known[path.name] = inbox_module.SeenFile(f"1 {path.stat().st_mtime_ns} {inbox._reading}", None)
    with monkeypatch.context() as patch:
        patch.setattr(inbox_module.service_state, "seen", lambda *_: known)
        inbox.poll()
        patch.setattr(plant.app.db, "engine", None)
        inbox.poll()

    plant.write(HEADER + rows(0, 2), "in/new.csv")
    assert (watcher.wait(), reads) == (2, ["new.csv"])


def test_each_bad_file_is_told_once_and_shown_in_status_but_a_flood_is_not_sent(watcher):
    plant = watcher.plant
    for number in range(14):
        plant.write(f"what,is,this\n{number},2,3\n", f"in/junk{number:02}.csv")
        watcher.wait()
    watcher.leap(600)

    assert [step["event"] for step in plant.json("alerts", "show", 1)["steps"]] == ["opened"] + [
        "reopened"
    ] * 9
    assert len(plant.json("status")["files"]) == 14
    assert "junk13.csv" in plant.sqc("status").stdout


def test_stored_files_go_to_the_archive_after_a_rest_and_bad_ones_stay(sqlite_plant):
    plant = sqlite_plant.configure(SOURCE + 'archive = "in/done"\n' + LINE)
    watcher, texts = Watcher(plant), [HEADER + rows(0, 3), HEADER + rows(10, 3)]
    bad = plant.write(HEADER + "M1,soon,OK\n", "in/bad.csv")
    for text in texts:
        path = plant.write(text, "in/line/a.csv")
        assert (watcher.wait(), watcher.leap(500), path.exists()) == (3, 0, True)
        assert (watcher.leap(100), path.exists()) == (0, False)

    assert [(plant.folder / "in/done/line" / name).read_text() for name in ("a.csv", "a-2.csv")] == texts
    assert bad.exists() and len(plant.json("imports", "list")) == 3


def test_an_archive_that_cannot_be_written_is_reported_and_the_file_stays(sqlite_plant):
    plant = sqlite_plant.configure(SOURCE + 'archive = "taken/done"\narchive_after = "1s"\n' + LINE)
    obstacle, path = plant.write("", "taken"), plant.write(HEADER + rows(0, 3), "in/a.csv")
    watcher = Watcher(plant)
    assert (watcher.wait(20), path.exists()) == (3, True)
    assert [alert.title for alert in plant.alerts()] == ["sqc cannot archive files from press"]

    obstacle.unlink()
    watcher.wait(10)
    assert (path.exists(), history(plant)) == (False, [("system", "ended")])
