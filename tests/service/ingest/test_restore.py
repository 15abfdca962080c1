"""Undoing a void, and replacing a named import."""

import random
from datetime import timedelta

import pytest

from sqc.errors import NotFoundError, StateError, UsageError
from sqc.service.audit import records
from sqc.service.ingest import Arrival, file_lines, ingest, replacing, restore, void
from sqc.store.rows import production, snapshots
from tests.plant import ENGINEER, HEADER, LINE, START, Plant, item_rows

EARLIER = START - timedelta(hours=2)
RESULTS = [0, 1, 0, 0, 1, 0, 0, 0, 1, 0]
ITEMS = HEADER + item_rows("M1", RESULTS, EARLIER)
WHO = ENGINEER, "it was right after all"


def counted(plant):
    """Each row that counts, with its details."""
    found = []
    with plant.app.db.read() as conn:
        snapshot = snapshots.latest(conn, plant.app.settings)
        for stream in snapshots.streams(conn, snapshot):
            made = production.period(conn, snapshot, stream)
            rows = zip(
                made.rows.at.tolist(), made.rows.inspected.tolist(), made.rows.defects.tolist(), strict=True
            )
            found += [(stream.key.machine, *row, str(made.details.of_row(n))) for n, row in enumerate(rows)]
    return sorted(found)


def sums(plant):
    rows = counted(plant)
    return sum(row[3] for row in rows), sum(row[2] for row in rows)


def replace(plant, number, content, name="other name.csv"):
    source = replacing.source_of(plant.app, number)
    arrival = Arrival(plant.write(content, name), source, name, f"upload:{name}", reason="mistyped")
    return ingest(plant.app, replacing.in_place_of(plant.app, number, arrival), ENGINEER)


def test_restored_rows_are_as_they_were_and_the_record_holds(plant):
    plant.configure(f'[[sources]]\nlabels = ["cavity"]\nreadings = ["bar"]\n{LINE}')
    plant.ingest("machine,result,cavity,bar\nM1,OK,1,7.5\nM1,NOK,2,\nM2,NOK,1,8\n", "a.csv")
    before, decisions = counted(plant), [plant.evaluate()]
    for _ in range(2):
        plant.clock.advance(hours=1)  # rows with no time must keep that of their import
        void.void_lines(plant.app, "a.csv", [(3, 3)], *WHO)
        void.void_file(plant.app, "a.csv", *WHO)
        decisions.append(plant.evaluate())
        assert restore.restore_file(plant.app, "a.csv", *WHO).rows == 2  # line 3 was voided by itself
        assert restore.restore_lines(plant.app, "a.csv", [(2, 4)], *WHO).rows == 1
        assert counted(plant) == before
        decisions.append(plant.evaluate())
        with pytest.raises(NotFoundError):
            restore.restore_file(plant.app, "a.csv", *WHO)
    assert [sum(m.inspected for m in d.machines) for d in decisions] == [3, 0, 3, 0, 3]
    with pytest.raises(StateError, match="restored already"):
        restore.restore_file(plant.app, "1", *WHO)
    assert records.verify(plant.app).ok
    plant.sqc("audit", "replay")
    assert "restored by import" in plant.sqc("audit", "log", "--kind", "restore").stdout


FILES = {
    "items": lambda results: HEADER + item_rows("M1", results, EARLIER),
    "ids": lambda results: (
        "id,machine,result\n" + "".join(f"x{n},M1,{'NOK' if r else 'OK'}\n" for n, r in enumerate(results))
    ),
    "lots": lambda results: (
        "machine,date,inspected,defects\n"
        + "".join(f"M1,2026-02-{n + 1:02},50,{r * (n + 1)}\n" for n, r in enumerate(results))
    ),
}


@pytest.mark.parametrize("shape", FILES)
@pytest.mark.parametrize("lines", [None, [(3, 6)]])
def test_after_a_restore_later_files_count_as_if_nothing_had_been_voided(tmp_path, shape, lines):
    changed = [*RESULTS[:4], 0, *RESULTS[5:], 1]
    steps = [(RESULTS, "a.csv", False), ([*RESULTS, 1], "a.csv", False), ([*RESULTS, 1], "copy.csv", False)]
    steps += [(changed, "b.csv", False), (changed, "a.csv", True), ([*changed, 0], "a.csv", False)]
    seen = []
    for undone in (False, True):
        (folder := tmp_path / str(undone)).mkdir()
        plant, story = Plant(folder), []
        plant.ingest(FILES[shape](RESULTS), "a.csv")
        if undone:
            void.void_lines(plant.app, "1", lines, *WHO) if lines else void.void_file(plant.app, "1", *WHO)
            restore.restore_file(plant.app, "1", *WHO)
        for results, name, replacing_rows in steps:
            totals = plant.ingest(FILES[shape](results), name, replace=replacing_rows)
            story.append(
                (totals.added, totals.rejected, totals.replaced, len(totals.warnings), counted(plant))
            )
        seen.append(story)
        plant.close()
    assert seen[0] == seen[1]


@pytest.mark.parametrize("shape", FILES)
def test_rows_whose_place_was_taken_stay_out(sqlite_plant, shape):
    plant = sqlite_plant
    plant.ingest(FILES[shape](RESULTS), "a.csv")
    void.void_file(plant.app, "1", *WHO)
    plant.ingest(FILES[shape]([0, 0, *RESULTS[2:6]]), "mended.csv")
    done = restore.restore_file(plant.app, "1", *WHO)
    assert (done.rows, done.left_out, len(counted(plant))) == (4, 6, 10)
    void.void_file(plant.app, "2", *WHO)
    assert restore.restore_file(plant.app, str(done.import_id), *WHO).rows == 6
    with pytest.raises(StateError, match="count twice"):
        restore.restore_file(plant.app, "2", *WHO)
    assert len(counted(plant)) == 10


def test_a_file_that_was_read_again_under_other_settings_is_not_restored(sqlite_plant):
    plant, text = sqlite_plant, "time,result\n2026-03-01 08:00:01,OK\n2026-03-01 08:00:02,NOK\n"
    plant.configure(f'[[sources]]\nmachine = "wrong"\n{LINE}').ingest(text, "a.csv")
    void.void_file(plant.app, "1", *WHO)
    plant.configure(f'[[sources]]\nmachine = "M1"\ntimezone = "Asia/Tokyo"\n{LINE}').ingest(text, "a.csv")
    with pytest.raises(StateError, match="import 2 has since"):
        restore.restore_file(plant.app, "1", *WHO)


def test_equal_rows_are_restored_one_by_one(sqlite_plant):
    plant = sqlite_plant
    plant.ingest(HEADER + item_rows("M1", [1, 1, 1], EARLIER, step=0), "a.csv")
    void.void_lines(plant.app, "1", [(2, 4)], *WHO)
    for line in (2, 3, 4):
        plant.sqc("restore", "a.csv", "--lines", line, "--by", "qe", "--reason", "sound")
    assert sums(plant) == (3, 3)
    with pytest.raises(UsageError, match="reason is blank"):
        restore.restore_rows(plant.app, [(1, 9)], ENGINEER, " ")


def test_a_log_goes_on_after_one_of_its_versions_was_restored(sqlite_plant):
    plant = sqlite_plant
    log = ["machine,result\n" + "M1,NOK\nM1,OK\n" * n for n in (1, 2, 3, 4)]
    for text in log[:3]:
        plant.ingest(text, "log.csv")
    void.void_file(plant.app, "2", *WHO)
    assert restore.restore_file(plant.app, "2", *WHO).rows == 2
    assert (plant.ingest(log[3], "log.csv").added, sums(plant)) == (2, (4, 8))
    void.void_file(plant.app, "log.csv", *WHO)
    assert sums(plant) == (0, 0)


def test_a_file_of_counters_is_joined_with_its_neighbours_again(plant):
    plant.configure(f'[[sources]]\nlayout = "counters"\n{LINE}')
    for n, rows in enumerate(["01:00,0,0\n02:00,100,1", "03:00,200,5\n04:00,300,6", "05:00,400,9"]):
        body = "".join(f"M1,2026-03-02 {row}\n" for row in rows.split("\n"))
        plant.ingest(f"machine,time,inspected,defects\n{body}", f"{n}.csv")
    before = counted(plant)
    void.void_file(plant.app, "2", *WHO)
    assert counted(plant) != before
    done = restore.restore_file(plant.app, "2", *WHO)
    assert counted(plant) == before and sums(plant) == (9, 400)
    assert records.one_import(plant.app, 2).restored_by == done.import_id
    assert file_lines.fortunes(plant.app, 2).steps[-1].note["reason"] == WHO[1]


@pytest.mark.parametrize("seed", range(4))
def test_any_voids_and_restores_of_overlapping_files_count_each_row_once(sqlite_plant, seed):
    plant, rng = sqlite_plant, random.Random(seed)
    rows = item_rows("M1", [rng.random() < 0.4 for _ in range(16)], EARLIER).splitlines(keepends=True)
    names = {"a.csv": rows[:8], "b.csv": rows[4:12], "c.csv": rows[8:]}
    for name, own in names.items():
        plant.ingest(HEADER + "".join(own), name)
    everything = counted(plant)
    for _ in range(25):
        name, first = rng.choice(list(names)), rng.randint(2, 9)
        step = rng.choice([void.void_file, void.void_lines, restore.restore_file, restore.restore_lines])
        try:
            step(plant.app, name, *[[(first, first + 2)]] * ("lines" in step.__name__), *WHO)
        except UsageError:
            continue
        now = counted(plant)
        assert len(set(now)) == len(now) and set(now) <= set(everything)
    for name in [*names] * 2:
        plant.sqc("restore", name, "--by", "qe", "--reason", "all", status=_status(plant, name))
    assert counted(plant) == everything and records.verify(plant.app).ok


def _status(plant, name):
    try:
        restore.restore_file(plant.app, name, *WHO, dry_run=True)
    except UsageError:
        return 2
    return 0


@pytest.mark.parametrize(
    ("old", "new", "changes", "expected"),
    [
        (ITEMS, FILES["items"]([0, 0, *RESULTS[2:]]), (1, 1), (2, 10)),
        (ITEMS, FILES["items"](RESULTS[:6]), (0, 4), (2, 6)),
        (ITEMS, FILES["items"]([*RESULTS, 1]), (1, 0), (4, 11)),
        (ITEMS, HEADER + item_rows("M2", [1, 0], START - timedelta(days=3)), (2, 10), (1, 2)),
        ("machine,inspected,defects\nM1,500,60\n", "machine,inspected,defects\nM1,500,6\n", (1, 1), (6, 500)),
        (FILES["ids"](RESULTS), FILES["ids"]([1, *RESULTS[1:9]]), (1, 2), (4, 9)),
    ],
)
def test_a_replacement_leaves_just_its_own_rows_whatever_its_name(sqlite_plant, old, new, changes, expected):
    plant = sqlite_plant
    plant.ingest(old, "a.csv")
    totals = replace(plant, 1, new)
    assert ((totals.added, totals.replaced), sums(plant)) == (changes, expected)
    assert records.one_import(plant.app, 1).replaced_by == 2
    with pytest.raises(StateError, match="later version"):
        replace(plant, 1, new)
    plant.ingest(old, "a.csv")  # the old file, still in its folder, changes nothing
    assert sums(plant) == expected
    replace(plant, 2, old, "back.csv")
    assert sums(plant) == ((60, 500) if "500" in old else (3, 10)) and records.verify(plant.app).ok


def test_a_replacement_keeps_the_machine_that_the_old_name_gave(sqlite_plant):
    plant = sqlite_plant.configure(f'[[sources]]\ncolumns.machine = "@file"\n{LINE}')
    plant.ingest("date,inspected,defects\n2026-03-01,500,60\n", "press.csv")
    replace(plant, 1, "date,inspected,defects\n2026-03-01,500,6\n", "fixed (1).csv")
    assert plant.counts() == {"press": (6, 500)}


@pytest.mark.parametrize("new", [HEADER, ITEMS.replace("NOK", "?")])
def test_an_empty_or_unreadable_replacement_withdraws_nothing(sqlite_plant, new):
    sqlite_plant.ingest(ITEMS, "a.csv")
    assert (replace(sqlite_plant, 1, new).refused, sums(sqlite_plant)) == (1, (3, 10))
