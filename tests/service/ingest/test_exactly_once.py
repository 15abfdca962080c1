import gzip
import io
import random
from datetime import timedelta
from itertools import pairwise

import openpyxl
import pytest

from sqc import readers
from sqc.service.audit import records
from sqc.service.ingest import void
from tests.plant import HEADER, LINE, START, item_rows

EARLIER = START - timedelta(hours=3)
LOTS = "machine,inspected,defects\n"
WHOLE = LINE + 'rule = "window"\nwindow = 1000000\n'


def source(keys=""):
    return f'[[sources]]\nname = "cell"\n{keys}\n{WHOLE}'


@pytest.fixture
def plant(plant):
    return plant.configure(WHOLE)


def counts(totals):
    assert not totals.refused, totals.problems
    return totals.added, totals.duplicates, totals.excluded, totals.rejected


def refusal(totals):
    assert (totals.refused, totals.added) == (1, 0)
    return totals.problems[0].message


def lines(count, start=EARLIER, machine="M1"):
    """Every tenth item is defective."""
    return item_rows(machine, [index % 10 == 0 for index in range(count)], start).splitlines(keepends=True)


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_the_same_file_adds_nothing_under_any_name(plant):
    text = HEADER + "".join(lines(50))
    assert counts(plant.ingest(text, "a.csv")) == (50, 0, 0, 0)
    assert counts(plant.ingest(text, "a.csv")) == (0, 50, 0, 0)
    assert counts(plant.ingest(text, "b.csv")) == (0, 50, 0, 0)
    assert counts(plant.ingest(gzip.compress(text.encode()), "c.csv.gz")) == (0, 50, 0, 0)
    assert plant.counts() == {"M1": (5, 50)}


def test_the_same_file_with_no_times_adds_nothing(plant):
    text = LOTS + "M1,100,11\nM2,100,6\nM3,100,2\n"
    plant.ingest(text)
    assert counts(plant.ingest(text)) == (0, 3, 0, 0)


def test_sources_do_not_share_rows(plant):
    plant.configure('[[sources]]\nname = "a"\n[[sources]]\nname = "b"\n' + WHOLE)
    text = HEADER + "".join(lines(20))
    assert [plant.ingest(text, source=name).added for name in "ab"] == [20, 20]
    assert plant.counts() == {"M1": (4, 40)}


def test_a_bad_row_is_rejected_with_its_line_and_the_rest_are_stored(plant):
    text = LOTS + "M1,100,3\nM1,10,11\n\nM1,x,1\nM1,0,0\nM1,100,2\n"
    for expected in ((2, 0, 1, 2), (0, 2, 1, 2)):
        totals = plant.ingest(text, "lots.csv")
        assert counts(totals) == expected
        assert [(problem.file, problem.line) for problem in totals.problems] == [
            ("lots.csv", 3),
            ("lots.csv", 5),
        ]
    assert plant.counts() == {"M1": (5, 200)}
    assert len(list(records.find_imports(plant.app))) == 1


def test_blank_results_are_not_counted_as_good(plant):
    plant.ingest("machine,result\n" + "M1,NOK\n" * 5 + "M1,\n" * 20 + "M1,OK\n" * 95)
    assert plant.counts() == {"M1": (5, 100)}


def test_spellings_of_one_machine_are_one_machine(plant):
    plant.ingest(LOTS + "M1,100,1\nm1 ,100,2\n8412,50,1\n")
    plant.ingest(workbook([["machine", "inspected", "defects"], [8412.0, 60, 2], [" m1", 10, 0]]), "b.xlsx")
    assert plant.counts() == {"M1": (3, 210), "8412": (3, 110)}


def test_a_grown_file_is_read_and_stored_only_from_where_it_ended(plant, monkeypatch):
    rng = random.Random(1)
    rows = [line.replace("\n", f",{rng.random()}\n") for line in lines(5100)]
    head = "machine,time,result,note\n" + "M1,,OK,\n"
    plant.ingest(head + "".join(rows[:5000]), "log.csv")
    parsed, read = [], readers.read

    def counting(*given, **named):
        parsed.append(sum(map(len, read(*given, **named))))
        return read(*given, **named)

    monkeypatch.setattr(readers, "read", counting)
    totals = plant.ingest(head + "".join(rows) + "M1,,OK,\n", "log.csv")

    assert counts(totals) == (100, 5000, 0, 2)
    assert [problem.line for problem in totals.problems] == [2, 5103]
    assert parsed == [100]
    with plant.app.db.read() as conn:
        first, second = sorted(
            conn.exec_driver_sql("SELECT length(data) FROM chunks").scalars(), reverse=True
        )
    assert second < first / 20
    assert b"".join(void.original(plant.app, "2")[1]) == (plant.folder / "log.csv").read_bytes()


def test_rows_appended_to_a_file_with_no_times_are_new_even_when_identical(plant):
    for shifts in range(1, 4):
        assert counts(plant.ingest(LOTS + "M1,500,0\n" * shifts, "log.csv")) == (1, shifts - 1, 0, 0)
    assert plant.counts() == {"M1": (0, 1500)}


def test_a_workbook_that_grows_adds_only_its_new_rows(plant):
    rows = [["machine", "inspected", "defects"], ["M1", 500, 0]]
    plant.ingest(workbook(rows), "shifts.xlsx")
    assert counts(plant.ingest(workbook([*rows, ["M1", 500, 0], ["M1", 400, 1]]), "shifts.xlsx")) == (
        2,
        1,
        0,
        0,
    )
    assert plant.counts() == {"M1": (1, 1400)}


def test_a_line_that_was_cut_short_is_replaced_when_the_rest_arrives(plant):
    plant.ingest(LOTS + "M1,500,3\nM1,500,1", "log.csv")
    assert counts(plant.ingest(LOTS + "M1,500,3\nM1,500,12\nM1,500,0", "log.csv")) == (2, 1, 0, 0)
    assert counts(plant.ingest(LOTS + "M1,500,3\nM1,500,12\nM1,500,0\nM1,500,0\n", "log.csv")) == (1, 3, 0, 0)
    assert plant.counts() == {"M1": (15, 2000)}
    assert records.verify(plant.app).ok


def test_a_known_id_is_a_duplicate_and_with_other_values_a_conflict(plant):
    plant.configure(source('columns = { id = "no" }'))
    plant.ingest("no,machine,result\n1,M1,OK\n2,M1,NOK\n1,M2,OK\n", "first.csv")
    totals = plant.ingest("no,machine,result\n1,M1,OK\n2,M1,OK\n3,M1,OK\n3,M1,OK\n3,M1,NOK\n")

    assert counts(totals) == (1, 2, 0, 2)
    assert [problem.line for problem in totals.problems] == [3, 6]
    assert "conflict" in totals.problems[0].message and "first.csv, line 3" in totals.problems[0].message
    assert plant.counts() == {"M1": (1, 3), "M2": (0, 1)}


def test_an_overlap_is_found_after_an_id_or_a_part_is_first_mapped(plant):
    rows = [f"{number},A,{line}" for number, line in enumerate(lines(30))]
    plant.configure(source())
    plant.ingest("no,kind," + HEADER + "".join(rows[:20]))
    plant.configure(source('columns = { id = "no", part = "kind" }'))
    assert counts(plant.ingest("no,kind," + HEADER + "".join(rows[10:]))) == (10, 10, 0, 0)


def test_an_overlapping_export_adds_the_rest_copy_for_copy(plant):
    first, second, third = (f"M1,2026-03-01 08:0{minute},OK\n" for minute in range(3))
    assert counts(plant.ingest(HEADER + first * 2 + second * 2)) == (4, 0, 0, 0)
    assert counts(plant.ingest(HEADER + first + second * 5 + third)) == (4, 3, 0, 0)


def test_one_shared_row_is_a_duplicate_where_each_row_has_its_own_time(plant):
    rows = lines(20)
    plant.ingest(HEADER + "".join(rows[:10]))
    assert counts(plant.ingest(HEADER + "".join(rows[9:]))) == (10, 1, 0, 0)


AMBIGUOUS = {
    "equal bytes": (LOTS + "M1,500,0\n", LOTS + "M1,500,0\n", 1, 0),
    "no time": (LOTS + "M1,500,0\nM2,500,3\n", LOTS + "M1,500,0\nM2,500,4\n", 2, 1),
    "only a date": (
        "date,shift," + LOTS + "2026-03-01,1,M1,500,0\n",
        "date,shift," + LOTS + "2026-03-01,2,M1,500,0\n",
        1,
        0,
    ),
    "one crowded time": (
        HEADER + "M1,2026-03-01 08:00,OK\n" * 2,
        HEADER + "M1,2026-03-01 08:00,OK\nM1,2026-03-01 08:01,OK\n",
        2,
        1,
    ),
}


@pytest.mark.parametrize("case", AMBIGUOUS)
@pytest.mark.parametrize("repeats", ["keep", "skip"])
def test_rows_that_may_be_repeats_are_refused_until_the_setting_settles_it(plant, case, repeats):
    first, second, if_kept, if_skipped = AMBIGUOUS[case]
    plant.configure(source())
    plant.ingest(first, "early.csv")
    message = refusal(plant.ingest(second, "late.csv"))
    assert "`repeats`" in message and "late.csv, line 2" in message and "early.csv" in message

    plant.configure(source(f'repeats = "{repeats}"'))
    assert plant.ingest(second, "late.csv").added == (if_kept if repeats == "keep" else if_skipped)
    assert counts(plant.ingest(second, "late.csv"))[0] == 0


def test_a_run_of_rejects_with_no_times_is_not_taken_for_the_start_of_the_next_file(plant):
    plant.ingest("machine,result\n" + "M1,NOK\n" * 30)
    assert "`repeats`" in refusal(plant.ingest("machine,result\n" + "M1,NOK\n" * 31))


def test_under_keep_another_file_with_no_times_is_new_although_it_begins_like_an_earlier_one(plant):
    plant.configure(source('repeats = "keep"'))
    text = "machine,result\nM1,OK\nM1,NOK\n"
    assert [plant.ingest(text + more).added for more in ("", "M1,OK\n")] == [2, 3]


def test_keep_does_not_let_a_plain_overlap_in_twice(plant):
    plant.configure(source('repeats = "keep"'))
    rows = lines(30)
    plant.ingest(HEADER + "".join(rows[:20]))
    assert counts(plant.ingest(HEADER + "".join(rows[10:]))) == (10, 10, 0, 0)


def test_reading_again_after_a_fix_adds_the_rejected_rows_and_no_others(plant):
    text = "machine,result\n" + "M1,OK\nM1,Ausschuss-B\nM1,NOK\nM1,OK\n"
    plant.configure(source())
    assert counts(plant.ingest(text, "a.csv")) == (3, 0, 0, 1)
    plant.configure(source('defective_values = ["NOK", "Ausschuss-B"]\ngood_values = ["OK"]'))
    assert counts(plant.ingest(text, "a.csv")) == (1, 3, 0, 0)
    assert plant.counts() == {"M1": (2, 4)}


def test_a_new_time_zone_does_not_store_a_known_file_twice(plant):
    text = HEADER + "M1,2026-03-01 08:00:01,OK\nM1,2026-03-01 08:00:02,NOK\n"
    plant.ingest(text, "a.csv")
    plant.configure('timezone = "Asia/Tokyo"\n' + WHOLE)
    totals = plant.ingest(text, "a.csv")
    assert counts(totals) == (0, 2, 0, 0)
    assert "void" in totals.warnings[0]


def test_a_refused_file_changes_no_count_and_keeps_its_bytes(plant):
    text = HEADER + "".join(lines(10)) + 'M1,"2026-03-02,OK\n' + "".join(lines(10))
    assert "line 12" in refusal(plant.ingest(text, "broken.csv"))
    assert plant.counts() == {}
    assert b"".join(void.original(plant.app, "broken.csv")[1]) == text.encode()
    assert records.verify(plant.app).ok


@pytest.mark.parametrize("retests_first", [False, True])
def test_only_the_first_test_of_a_serial_counts(plant, retests_first):
    plant.configure(source('columns = { serial = "sn" }'))
    tests = [
        f"S{n},{line}"
        for n, line in enumerate(item_rows("M1", [1] * 10 + [0] * 90, EARLIER).splitlines(True))
    ]
    later = item_rows("M1", [1, 1] + [0] * 8, EARLIER + timedelta(hours=1)).splitlines(True)
    retests = [f"S{n},{line}" for n, line in enumerate(later)]
    for rows in (retests, tests) if retests_first else (tests, retests):
        assert plant.ingest("sn," + HEADER + "".join(rows)).added == len(rows)
    plant.ingest("sn," + HEADER + "S0," + item_rows("M2", [1], EARLIER))
    assert plant.counts() == {"M1": (10, 100), "M2": (1, 1)}


def test_unordered_rows_of_one_time_are_one_lot(plant):
    text = "date,machine,result\n" + "2026-03-01,M1,OK\n" * 990 + "2026-03-01,M1,NOK\n" * 10
    plant.configure('[[sources]]\nname = "cell"\nordered = false\n' + LINE + "window = 100\n")
    plant.ingest(text)
    (machine,) = plant.evaluate().machines
    assert (machine.defects, machine.inspected, machine.signal) == (10, 1000, False)


@pytest.mark.parametrize("with_ids", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_any_way_of_splitting_or_overlapping_a_file_gives_the_same_counts(plant, seed, with_ids):
    rng = random.Random(seed)
    keys = 'exclude = { note = ["warm-up"] }\n' + ('columns = { id = "no" }' if with_ids else "")
    plant.configure(source(keys))
    rows, truth = [], {}
    for number in range(120):
        machine, at = rng.choice(["M1", "M2", "M3"]), EARLIER + timedelta(seconds=number)
        result, note = rng.choice(["OK"] * 6 + ["NOK", "NOK", ""]), rng.choice(["-"] * 9 + ["warm-up"])
        rows.append(f"{number},{note},{machine},{at.isoformat()},{result}\n")
        if result and note == "-":
            defects, inspected = truth.get(machine, (0, 0))
            truth[machine] = defects + (result == "NOK"), inspected + 1
    cuts = [0, *sorted(rng.sample(range(1, 120), 5)), 120]
    pieces = [(max(0, a - rng.choice([0, 1, 2, 30])), b) for a, b in pairwise(cuts)]
    pieces += [(0, cut) for cut in rng.sample(cuts[1:], 2)] + rng.sample(pieces, 2)
    rng.shuffle(pieces)

    for first, last in pieces:
        totals = plant.ingest(
            "no,note," + HEADER + "".join(rows[first:last]), rng.choice([None, "export.csv"])
        )
        assert sum(counts(totals)) == last - first
    assert plant.counts() == truth
    assert records.verify(plant.app).ok
