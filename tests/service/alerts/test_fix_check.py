"""Whether the fix of a released stop worked."""

from datetime import timedelta

import pytest
from scipy.stats import chi2

from sqc.service.alerts import incidents
from sqc.service.setup import machines
from tests.plant import ENGINEER, LINE


def released(plant):
    plant.make("M1", [1] * 30)
    plant.evaluate()
    assert incidents.show(plant.app, 1).fix is None
    plant.clock.advance(minutes=1)
    incidents.release(plant.app, 1, ENGINEER, "mended")


def fix(plant):
    return incidents.show(plant.app, 1).fix


def counts(side):
    return side.defects, side.inspected


def test_it_is_too_early_until_149_clean_items_prove_a_standard_of_two_percent(plant):
    released(plant)
    assert (fix(plant).verdict, fix(plant).difference) == ("too_early", None)
    plant.make("M1", [0] * 148)  # 0.98 ** 148 is above 0.05, and 0.98 ** 149 is below
    assert fix(plant).verdict == "lower"
    assert "1 more clean item would prove" in plant.sqc("alerts", "show", 1).stdout
    plant.make("M1", [0])
    found = fix(plant)
    assert (found.verdict, counts(found.before), counts(found.after)) == ("worked", (30, 30), (0, 149))
    assert plant.json("alerts", "show", 1)["fix"]["difference"]["estimate"] == -1

    machines.rename(plant.app, "M1", "Press 1", ENGINEER, "new labels")
    machines.retire(plant.app, "Press 1", ENGINEER, "sold")
    assert fix(plant) == found


def test_a_rate_that_fell_but_is_above_the_standard_is_no_fix_and_the_next_stop_ends_the_look(plant):
    released(plant)
    plant.make("M1", [0, 0, 0, 1] * 25)
    assert (fix(plant).verdict, fix(plant).change) == ("above_standard", "lower")
    plant.evaluate()
    plant.clock.advance(minutes=1)
    incidents.release(plant.app, 2, ENGINEER, "mended properly")
    plant.make("M1", [0] * 500)

    assert (fix(plant).verdict, fix(plant).stopped_again) == ("stopped_again", 2)
    assert counts(fix(plant).after) == (25, 100)
    assert incidents.show(plant.app, 2).fix.verdict == "worked"


def test_it_follows_a_corrected_restart_and_ends_after_thirty_days(sqlite_plant):
    released(plant := sqlite_plant)
    plant.make("M1", [1] * 5 + [0] * 10)
    incidents.correct_restart(plant.app, 1, ENGINEER, "try shots", plant.clock.now - timedelta(seconds=9))
    plant.clock.advance(days=31)
    plant.make("M1", [0] * 200)

    assert (counts(fix(plant).before), counts(fix(plant).after)) == ((35, 35), (0, 10))
    assert (fix(plant).verdict, fix(plant).final) == ("lower", True)


def lots(plant, header, rows):
    lines = []
    for row in rows:
        plant.clock.advance(minutes=1)
        lines.append(f"M1,{plant.clock.now.isoformat()},{row}\n")
    plant.ingest(f"machine,time,{header}\n" + "".join(lines))


@pytest.mark.parametrize(
    ("source", "keys", "header", "bad", "good", "after"),
    [
        (
            'labels = ["cavity"]',
            'by = ["cavity"]',
            "cavity,",
            ["1,100,0", "2,100,40"],
            ["1,100,1", "2,100,0"],
            0,
        ),
        ("", 'reasons = ["crack"]', "reason,", ["crack,100,40"], ["flash,100,30"], 0),
        ("per_unit = true", "", "", ["100,400"], ["100,120"], 600),
    ],
    ids=["by", "reasons", "per unit"],
)
def test_rows_count_as_they_do_for_the_monitor(plant, source, keys, header, bad, good, after):
    monitor = LINE.replace("2%", "1.5 per unit") if "per_unit" in source else LINE
    plant.configure(f'[[sources]]\nname = "s"\n{source}\n{monitor}{keys}\n')
    lots(plant, header + "inspected,defects", bad)
    plant.evaluate()
    plant.clock.advance(minutes=1)
    incidents.release(plant.app, 1, ENGINEER, "mended")
    lots(plant, header + "inspected,defects", good * 5)

    found = fix(plant)
    assert counts(found.before) == (int(bad[-1].split(",")[-1]), 100)
    assert (counts(found.after), found.verdict, found.change) == ((after, 500), "worked", "lower")
    if found.per_unit:
        assert found.proof.upper_limit == pytest.approx(chi2.ppf(0.95, 2 * 601) / 2 / 500)
        assert "After minus before: -2.8 per unit" in plant.sqc("alerts", "show", 1).stdout
