"""What `why` finds on simulated lines, whose truth is known."""

import numpy as np
import pytest

from tests.service.analysis.simulated import CAUSELESS, bad_cavity, bad_resin, causeless, line, why


def first(found):
    return [(own.kind, own.name, own.value) for own in found.clear[:1]]


def test_at_most_seven_in_a_hundred_clustered_lines_with_no_cause_get_a_clear_finding():
    kinds = [CAUSELESS[seed % len(CAUSELESS)] for seed in range(200)]
    found = [
        why(causeless(kind, np.random.default_rng(n)), stopped=kind == "stop") for n, kind in enumerate(kinds)
    ]

    assert sum(bool(own.clear) for own in found) <= 14


def test_one_bad_cavity_of_eight_is_first_and_clear_in_nineteen_of_twenty_lines():
    found = [first(why(bad_cavity(np.random.default_rng(seed)))) for seed in range(200)]

    assert found.count([("label", "cavity", "3")]) >= 190


def test_a_resin_lot_that_raises_three_machines_is_a_change_with_their_counts():
    lines = bad_resin(np.random.default_rng(1))
    change = why(*lines).findings[0]
    defects = np.array([own.production.rows.defects for own in lines[:3]])

    assert (change.kind, change.name, change.value, change.clear) == ("change", "resin", "R2", True)
    assert (change.defects, change.inspected) == (defects[:, 1000:].sum(), 1500)
    assert (change.other_defects, change.other_inspected) == (defects[:, :1000].sum(), 3000)
    assert change.text.endswith("M1, M2, M3 rose with it.")


def test_a_machine_that_had_the_lot_and_did_not_rise_is_named():
    rng, resin = np.random.default_rng(2), np.repeat(["R1", "R2"], [1000, 500])
    steady = line(rng.random(1500) < 0.01, {"resin": resin}, machine="M9")
    own, *others = bad_resin(rng)

    change = why(own, peers=lambda: [*others, steady]).findings[0]

    assert change.inspected == 500
    assert change.text.endswith("M2, M3 rose with it too. M9 had it and showed no rise.")


def test_try_shots_and_a_low_pressure_are_found_in_die_casting():
    rng, order = np.random.default_rng(3), np.arange(20_000)
    trying, low = order % 400 < 5, rng.choice(20_000, 34, replace=False)
    pressure = rng.normal(330, 4, 20_000).round()
    pressure[low] = rng.integers(150, 290, 34)
    defects = rng.random(20_000) < np.where(trying, 0.6, 0.006)
    defects[low] = np.arange(34) < 29

    shots, cut = why(line(defects, {"tryshot": np.where(trying, "D", "")}, {"pressure": pressure})).clear

    assert (shots.value, shots.inspected, shots.other_inspected) == ("D", 250, 19_750)
    assert (cut.value, cut.defects, cut.inspected) == ("below 300", 29, 34)
    assert sum(group.inspected for group in cut.groups) == 20_000


def test_a_bad_shift_is_found_although_no_block_holds_two_shifts():
    rng, shift = np.random.default_rng(4), np.arange(18_000) // 180 % 2
    found = why(
        line(rng.random(18_000) < np.where(shift, 0.06, 0.02), {"shift": np.where(shift, "night", "day")})
    )

    assert first(found) == [("label", "shift", "night")]


def test_a_cavity_that_was_bad_only_briefly_is_found_within_the_rise():
    rng, order = np.random.default_rng(5), np.arange(100_000)
    bad = (order % 8 == 3) & (order >= 60_000) & (order < 60_400)
    (found,) = why(line(rng.random(100_000) < np.where(bad, 0.8, 0.01), {"cavity": order % 8})).clear

    assert (found.value, found.among) == ("3", "rise")


@pytest.mark.parametrize("per_unit", [False, True])
def test_lots_and_units_are_searched_like_items(per_unit):
    rng = np.random.default_rng(6)
    tool, heat = rng.choice(["A", "B", "C"], 300), rng.normal(200, 10, 300)
    mean = 20 * np.exp(rng.normal(0, 0.3, 300)) * np.where(tool == "B", 3, 1) * np.where(heat > 210, 3, 1)
    found = why(
        line(
            rng.poisson(mean),
            {"tool": tool},
            {"heat": heat},
            None,
            5 if per_unit else 2000,
            per_unit=per_unit,
        )
    )

    assert {(own.name, own.side or own.value) for own in found.clear} == {("tool", "B"), ("heat", "above")}
    assert ("per unit" in found.clear[0].text) == per_unit


def test_the_type_that_rose_is_found_and_the_steady_one_is_not():
    rng, late = np.random.default_rng(7), np.arange(3000) >= 2400
    crack = late & (rng.random(3000) < 0.08)
    found = why(line(crack | (rng.random(3000) < 0.04), reasons=np.where(crack, "crack", "flash")))

    assert [(own.kind, own.value, own.clear) for own in found.findings] == [("reason", "crack", True)]
    assert found.findings[0].defects == crack.sum()


def test_columns_that_repeat_the_result_are_left_out_but_a_cavity_that_always_fails_is_not():
    cavity = np.arange(400) % 8
    bad, rng = cavity == 3, np.random.default_rng(8)
    labels = {
        "cavity": cavity,
        "x7": np.where(bad, rng.choice(["E1", "E2"], 400), ""),
        "Final Result": np.where(bad, "NOK", rng.choice(["A", "B"], 400)),
        "serial": np.arange(400),
    }
    found = why(line(bad, labels, {"scrap": bad * 1.0, "depth": np.where(bad, rng.random(400), np.nan)}))

    assert [own.name for own in found.findings] == ["cavity"]
    assert found.left_out == ["x7", "Final Result", "scrap", "serial"]


@pytest.mark.parametrize("rows", [1, 2, 7, 9, 30, 500])
@pytest.mark.parametrize("rate", [0, 0.3, 1])
def test_odd_rows_give_no_clear_finding_and_no_error(rows, rate):
    rng = np.random.default_rng(rows)
    labels = {
        "two": np.arange(rows) % 2,
        "one": ["x"] * rows,
        "blank": [""] * rows,
        "slow": np.arange(rows) // 4,
    }
    readings = {"none": np.full(rows, np.nan), "flat": np.ones(rows), "huge": rng.normal(size=rows) * 1e300}
    found = why(line(rng.random(rows) < rate, labels, readings, ["dent"] * rows))

    assert (found.inspected, found.clear) == (rows, [])


def test_a_bad_shift_is_found_in_ten_days_of_shift_reports():
    shift = np.tile(["A", "B", "C"], 10)
    defects = np.random.default_rng(9).binomial(1000, np.where(shift == "B", 0.08, 0.02))

    assert first(why(line(defects, {"shift": shift}, inspected=1000))) == [("label", "shift", "B")]


def test_a_drifting_reading_that_holds_the_defects_is_named():
    rng = np.random.default_rng(10)
    heat = 200 + 15 * np.sin(np.arange(5000) / 150) + rng.normal(size=5000)
    found = why(line(rng.random(5000) < np.where(heat > 212, 0.2, 0.01), readings={"heat": heat})).findings[0]

    assert (found.name, found.side, found.inspected) == ("heat", "above", (heat > found.cut).sum())
    assert 210 <= found.cut <= 213


def test_blanks_that_hold_the_defects_get_a_note_and_other_blanks_do_not():
    rng, cavity = np.random.default_rng(11), np.arange(1200) % 8
    bad, some = rng.random(1200) < np.where(cavity == 2, 0.3, 0.01), rng.normal(size=1200)
    readings = {"depth": np.where(cavity == 2, np.nan, some), "heat": np.where(cavity == 5, np.nan, some)}
    found = why(line(bad, {"cavity": np.where(cavity == 2, "", cavity.astype(str))}, readings))

    assert not found.clear
    assert [note.partition(" defective")[0] for note in found.notes] == [
        f"Rows with no {name} have {bad[cavity == 2].sum()} of 150" for name in ("cavity", "depth")
    ]


def test_a_value_that_is_bad_whenever_it_runs_is_not_also_a_change():
    trying = np.arange(4000) % 700 < 8
    bad = (trying & (np.arange(4000) % 700 < 6)) | (trying & (np.arange(4000) > 3000))

    assert [own.kind for own in why(line(bad, {"mode": np.where(trying, "try", "run")})).findings] == [
        "label"
    ]
