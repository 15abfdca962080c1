from tests.readers.layouts.samples import REASONS, at, text


def test_a_lots_size_counts_once_and_a_lot_may_have_no_defects(read):
    rows = [
        (at(0), "T1", "L1", 100, "chip", 1),
        (at(0), "T2", "L1", 50, "chip", 4),
        (at(60), "T1", "L2", 100, "", ""),
        (at(0), "T1", "L1", 100, "crack", 2),
        (at(120), "T1", "L3", 100, "none", 0),
    ]
    found = read(text(REASONS, rows), layout="reasons")
    assert (found.counts, found.rejected) == ({"T1": (3, 300), "T2": (4, 50)}, [])
    assert found.column("reason") == ["crack", "chip", None, None]


def test_hourly_samples_of_one_batch_are_lots_of_their_own(read):
    rows = [(at(0), "T1", "B", 50, "chip", 1), (at(60), "T1", "B", 50, "crack", 1)]
    assert read(text(REASONS, rows), layout="reasons").counts == {"T1": (2, 100)}


def test_the_reasons_of_a_named_lot_may_be_typed_in_one_by_one(read):
    rows = [(at(0), "T1", "B", 50, "chip", 1), (at(0, 40), "T1", "B", 50, "crack", 1)]
    assert read(text(REASONS, rows), layout="reasons").counts == {"T1": (2, 50)}


def test_further_reasons_need_not_repeat_the_lots_cells(read, small_blocks):
    lot = [(at(0), "T1", "L1", 100, "chip", 1), ("", "", "", "", "crack", 2), ("", "", "", "", "stain", 3)]
    found = read(text(REASONS, [*lot, (at(60), "T1", "L2", 80, "chip", 1)]), layout="reasons")
    assert [(row.defects, row.inspected) for row in found.rows] == [(6, 100), (1, 80)]


def test_the_repeated_count_may_be_the_good_items(read):
    content = f"time,good,reason,scrap\n{at()},95,chip,2\n{at()},95,crack,3\n"
    assert read(content, layout="reasons").counts == {"shift": (5, 100)}


def test_with_only_a_date_a_reason_that_comes_again_begins_the_next_lot(read):
    content = "date,inspected,reason,scrap\n" + "2026-03-01,100,chip,2\n2026-03-01,100,crack,1\n" * 2
    assert read(content, layout="reasons").counts == {"shift": (6, 200)}


def test_a_lots_own_total_is_no_reason(read):
    rows = [(at(), "T1", "L1", 100, why, n) for why, n in (("chip", 1), ("crack", 2), ("Total", 3))]
    assert read(text(REASONS, rows), layout="reasons").counts == {"T1": (3, 100)}


def test_reasons_that_exceed_the_lot_reject_all_its_rows(read):
    found = read(text(REASONS, [(at(), "T1", "L1", 10, why, 6) for why in "ab"]), layout="reasons")
    assert (found.rows, found.rejected) == ([], [2, 3])
    assert "add up to 12 defects, but only 10" in found.problems[0].message


def test_a_lot_with_an_unreadable_reason_is_not_judged_by_the_others(read):
    rows = [(at(), "T1", "L1", 100, "chip", 1), (at(), "T1", "L1", 100, "crack", "4O")]
    found = read(text(REASONS, [*rows, (at(60), "T1", "L2", 80, "chip", 1)]), layout="reasons")
    assert (found.counts, found.rejected) == ({"T1": (1, 80)}, [2, 3])


def test_the_size_may_stand_in_any_one_row_of_the_lot(read):
    rows = [(at(), "T1", "L1", "", "chip", 1), (at(), "T1", "L1", 100, "crack", 2)]
    assert read(text(REASONS, rows), layout="reasons").counts == {"T1": (3, 100)}
