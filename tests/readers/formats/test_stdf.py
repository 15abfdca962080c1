import gzip
import sys

import numpy as np
import pytest

from sqc.settings.source import MOST_KEPT
from sqc.store.rows import details
from tests.readers.samples import utc
from tests.readers.trade_files import (
    ABNORMAL_END,
    FAILED,
    NO_VERDICT,
    SAME_ID,
    SAME_PLACE,
    START,
    Stdf,
)


def two_wafers(order="<"):
    """The first pass fails 2 of 5. One failed die is probed again."""
    lot = Stdf(order).wafer("W1")
    lot.test(7, 1.5, name="vdd", limits=(1.1, 1.9)).test(7, 2.5, failed=True, site=1)
    lot.part(FAILED, (1, 0), 2, site=1).part(0, (0, 0), 1).part(0, (2, 0), 3)
    lot.test(7, 1.1, site=1).part(0, (1, 0), 4, site=1).wafer_end(40)
    lot.wafer("W2", 60).part(0, (0, 0), 5).part(FAILED, (1, 0), 6, bin=9).wafer_end(80)
    return lot.bin(9, "F", "leakage").end()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("order", "<>")
def test_each_part_is_an_item_in_either_byte_order(read, order, pack):
    found = read(pack(two_wafers(order)))
    assert found.counts == {"T1": (2, 6)}
    assert found.column("reason") == ["vdd", None, None, None, None, "leakage"]
    assert {(row.part, row.lot) for row in found.rows} == {("CHIP", "L7")}
    assert [(at - utc("2026-03-02 06:00")).seconds for at in found.column("at")] == [0, 10, 20, 30, 60, 70]
    assert (found.problems, found.warnings) == ([], [])


def test_labels_and_readings_are_stored_with_the_part_on_their_site(plant):
    plant.ingest(two_wafers())
    with plant.app.db.read() as conn:
        stored = details.read(conn, np.arange(1, 7))
    rows = [stored.of_row(row) for row in range(6)]
    assert stored.tolerances == {"vdd": (1.1, 1.9)}
    assert [row["readings"].get("vdd") for row in rows] == [2.5, 1.5, None, 1.1, None, None]
    assert rows[0]["labels"] == {"bin": "5", "soft_bin": "105", "site": "1", "wafer": "W1"}
    assert rows[5]["labels"] == {"bin": "9", "soft_bin": "109", "site": "0", "wafer": "W2"}


def test_a_limit_that_the_tester_overruled_fails_no_part(read):
    found = read(Stdf().test(7, 2.5, name="vdd", limits=(1.1, 1.9)).part().end())
    assert (found.counts, found.tolerances, found.kept("readings")) == ({"T1": (0, 1)}, {}, [{"vdd": 2.5}])


def test_a_test_beyond_the_limit_of_readings_is_a_reason_and_is_kept_when_asked_for(read):
    lot, last = Stdf(), MOST_KEPT["readings"] + 5
    for number in range(last + 1):
        lot.test(number, number, failed=number == last)
    content = lot.part(FAILED).end()
    found = read(content)
    assert (found.rows[0].reason, found.warnings) == (f"test {last}", [])
    assert list(found.kept("readings")[0].values()) == list(range(MOST_KEPT["readings"]))
    assert read(content, readings=[f"test {last}"]).kept("readings")[0][f"test {last}"] == last


def first_pass(plant, *files):
    plant.clock.advance(days=1)
    for file in files:
        assert plant.ingest(file).clean
    return plant.counts()


def test_a_die_probed_again_is_stored_but_not_judged_also_in_a_later_file(plant):
    again = Stdf(start=START + 900, retest="Y").wafer("W2").part(SAME_PLACE, (1, 0), 1).wafer_end(5).end()
    assert first_pass(plant, two_wafers(), again, gzip.compress(two_wafers(">"))) == {"T1": (2, 5)}
    assert sorted(one["added"] for one in plant.json("imports", "list")) == [0, 1, 6]


def test_wafers_on_two_heads_are_kept_apart(sqlite_plant):
    lot = Stdf().wafer("W1").wafer("W2", head=2).part(0, (1, 1)).part(FAILED, (1, 1), head=2)
    assert first_pass(sqlite_plant, lot.wafer_end(9).wafer_end(9, head=2).end()) == {"T1": (1, 2)}


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([(FAILED, 1), (0, 2), (SAME_ID, 1), (FAILED | SAME_ID, 2)], (1, 2)),
        ([(FAILED, 1), (0, 2), (0, 1)], (1, 2)),  # a retest without its flag
        ([(FAILED, 1), (0, 2), (0, 3), (0, 1), (FAILED, 2), (0, 3)], (2, 6)),  # the counter starts again
        ([(FAILED, 0), (FAILED, 0), (0, 0)], (2, 3)),  # every part has the same id
        ([(FAILED, ""), (0, ""), (SAME_ID, "")], (1, 2)),
    ],
)
def test_final_test_counts_first_tests(sqlite_plant, parts, expected):
    lot = Stdf()
    for flag, name in parts:
        lot.part(flag, (0, 0), name)
    assert first_pass(sqlite_plant, lot.end()) == {"T1": expected}


def test_ids_start_again_in_each_final_test_file_and_a_retest_lot_is_left_out(sqlite_plant):
    files = [
        Stdf(start=START + 900 * n, retest=code).part(FAILED, id=1).part(id=2).end()
        for n, code in enumerate("N01")
    ]
    assert first_pass(sqlite_plant, *files[:2]) == {"T1": (2, 4)}
    totals = sqlite_plant.ingest(files[2])
    assert (totals.added, totals.excluded) == (0, 2)
    assert "2 retests" in totals.warnings[0]


def test_a_part_without_a_verdict_has_that_of_its_bin(read, refusal):
    lot = Stdf().part(NO_VERDICT | FAILED, bin=1).part(NO_VERDICT, bin=2).part(NO_VERDICT, bin=3)
    found = read(lot.part(ABNORMAL_END).part(ABNORMAL_END | FAILED).bin(1, "P").bin(2, "F").end())
    assert (found.column("line"), found.column("defects"), found.excluded) == ([1, 2, 5], [0, 1, 1], 2)
    assert "no part has a pass or fail flag" in refusal(Stdf().part(NO_VERDICT).end())


def test_settings_still_apply(read):
    assert read(two_wafers(), machine="Prober").counts == {"Prober": (2, 6)}
    assert read(two_wafers(), columns={"machine": "site"}).counts == {"0": (1, 4), "1": (1, 2)}
    assert read(two_wafers(), exclude={"wafer": ["W1"]}).counts == {"T1": (1, 2)}
    assert read(two_wafers(), defective_values=["0"], good_values=["1"]).counts == {"T1": (2, 6)}
    assert read(two_wafers(), zone="Europe/Berlin").rows[0].at == utc("2026-03-02 05:00")


def test_a_file_cut_anywhere_is_refused(refusal):
    whole = two_wafers()
    for size in range(4, len(whole), 3):
        assert "cut off" in refusal(whole[:size]), size
    assert "cut off" in refusal(whole[:-8])  # between two records
    assert "cut off" in refusal(gzip.compress(whole)[:-20])


def test_other_versions_and_joined_files_are_refused(refusal):
    assert "version 3" in refusal(b"\x02\x00\x00\x0a\x02\x03")
    assert "several STDF files" in refusal(two_wafers() * 2)


def test_the_missing_extra_is_named(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "stdf_convert", None)
    assert 'pip install "sqc[stdf]"' in refusal(two_wafers())


def test_the_real_wafer_has_its_first_pass_total(sqlite_plant, shared_data):
    totals = sqlite_plant.ingest((shared_data / "lot2.stdf.gz").read_bytes())
    assert (totals.added, totals.warnings) == (1569, [])
    sqlite_plant.configure('[[monitors]]\nname = "line"\nstandard = "50%"\nwindow = 5000\n')
    assert sqlite_plant.counts() == {"galaxy-t": (113, 1456)}
