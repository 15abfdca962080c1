import random

import pytest


def items(*results):
    return "machine;result\n" + "".join(f"M1;{result}\n" for result in results)


@pytest.mark.parametrize(
    "pair",
    ["OK/NOK", "pass/FAIL", "Good/bad", "i.O./n.i.O.", "conforme/Non-conforme", "ok./NG", "Bueno/Defectuoso"],
)
def test_usual_words_need_no_setting(read, pair):
    assert read(items(*pair.split("/"))).column("defects") == [0, 1]


def test_a_blank_or_unknown_result_is_never_good(read):
    found = read(items(*["NOK"] * 5, *["OK"] * 95, *[""] * 20, "rework", "1"))
    assert (found.counts, len(found.problems)) == ({"M1": (5, 100)}, 22)
    assert "blank" in found.problems[0].message and '"rework"' in found.problems[20].message


@pytest.mark.parametrize("pair", ["0/1", "-1/1", "N/Y", "no/yes", "FALSE/TRUE", "0.0/1.0"])
def test_values_that_could_mean_either_must_be_declared(read, refusal, pair):
    first, second = pair.split("/")
    assert "line 2" in refusal(items(first, second)) and "`defective_values`" in refusal(items(first))
    assert read(items(first, second, "OK"), defective_values=second).column("defects") == [0, 1]
    assert read(items(first, second, "2"), good_values=second).column("defects") == [1, 0]


def test_a_list_without_a_known_opposite_needs_the_other(read, refusal):
    assert "Set `good_values` too" in refusal(items("band", "noband"), defective_values="band")
    assert read(items("OK", "scrap", "dent"), defective_values=["scrap", "dent"]).column("defects") == [
        0,
        1,
        1,
    ]


def test_two_opposites_of_one_in_the_same_file_are_refused(read, refusal):
    assert "line 4" in refusal(items(0, 1, -1), defective_values=1)
    assert read(items(0, 1, -1), defective_values=1, good_values=0).rejected == [4]


def dated(rows):
    return "machine,time,result\n" + "".join(f"{m},{t},{'NOK' if bad else 'OK'}\n" for m, t, bad in rows)


SORTED = {
    "good first": items(*["OK"] * 95, *["NOK"] * 5),
    "a sequence": "M1: " + "NOK " * 5 + "OK " * 95,
    "defects first": items(*["NOK"] * 5, *["OK"] * 95),
    "whole, with dates": dated((f"M{n % 2}", f"2026-03-{20 + n % 5}", n >= 280) for n in range(300)),
    "within each day": dated(("M1", f"2026-03-{20 + n // 50}", n % 50 < 4) for n in range(300)),
}


@pytest.mark.parametrize("case", SORTED)
def test_a_file_sorted_by_result_gets_a_warning_unless_ordered_is_set(read, small_blocks, case):
    [warning] = read(SORTED[case]).warnings
    assert "`ordered`" in warning
    assert read(SORTED[case], ordered=True).warnings == read(SORTED[case], ordered=False).warnings == []


def test_a_machine_that_goes_bad_over_time_is_not_taken_for_sorting(read):
    by_minute = dated(("M1", f"2026-03-20 {n // 60:02}:{n % 60:02}", n >= 200) for n in range(240))
    by_day = dated(("M1", f"2026-03-{20 + n // 50}", n >= 200) for n in range(250))
    assert read(by_minute).warnings == read(by_day).warnings == []


def test_rows_in_random_order_are_not_taken_for_sorting(read):
    rng = random.Random(4)
    for _ in range(150):
        rate, size, per_day = rng.choice([0.01, 0.05, 0.5]), rng.choice([10, 60, 400]), rng.choice([20, 1000])
        rows = (
            (f"M{rng.randrange(3)}", f"2026-03-{1 + n // per_day:02}", rng.random() < rate)
            for n in range(size)
        )
        assert read(dated(rows)).warnings == []


@pytest.mark.parametrize(
    "content",
    [
        "machine,result\nM1,0\nM1,1\nTotal,1\n",
        "machine,date,result\nM1,2026-03-20,0\nM1,2026-03-20,1\nTotal,,1\n",
        "machine,date,result\nM1,2026-03-20,0\nM1,2026-03-20,1\nM1,Total,1\n",
        "item,result\n1,0\n2,1\nTotal,1\n",
    ],
)
def test_a_total_of_one_defect_is_not_taken_for_a_defective_item(read, content):
    found = read(content, defective_values=1, fallback="M1")
    assert (found.counts, found.problems) == ({"M1": (1, 2)}, [])
    assert found.warnings == ["shift.csv, line 4: a totals row was skipped."]
