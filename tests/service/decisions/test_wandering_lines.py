"""Stored lots whose rate wanders: the warning, its replay, and the proof of a repair."""

import numpy as np
import pytest

from sqc.service.audit.replay import replay
from sqc.service.decisions import status
from tests.lines import LOT, clustered_items, independent_items, wandering_lots
from tests.plant import LINE
from tests.service.alerts.test_incidents import BURST, release


def make_lots(plant, machine, defects, **how):
    rows = "machine,time,inspected,defects\n"
    for bad in defects:
        plant.clock.advance(minutes=1)
        rows += f"{machine},{plant.clock.now.isoformat()},{LOT},{bad}\n"
    plant.ingest(rows, **how)


def repair(plant):
    plant.evaluate()
    (alert,) = plant.alerts(kind="stop")
    release(plant, alert)


def proof(plant):
    return status.status(plant.app).machines[0].proof


def test_a_window_of_one_lot_takes_its_spread_from_earlier_lots_and_replays(plant):
    plant.configure(LINE.replace("2%", "2.5%") + 'threshold = "20%"\n')
    rng = np.random.default_rng(0)
    make_lots(plant, "M1", [*wandering_lots(rng, 70), 190])
    make_lots(plant, "M2", [*wandering_lots(rng, 70), 90])
    decision = plant.evaluate()
    make_lots(plant, "M1", [900] * 5)

    assert decision.test.pvalue < 1e-6 and decision.machines[0].inspected == LOT
    assert (decision.outcome, decision.test.wandering, decision.comparisons[0].worse) == (
        "ok",
        ["M1", "M2"],
        None,
    )
    assert not plant.alerts(kind="warning")
    assert replay(plant.app).ok


def test_a_lasting_rise_of_wandering_lots_warns_and_says_how(plant):
    plant.configure(LINE + 'threshold = "40%"\n')
    make_lots(plant, "M1", [*wandering_lots(np.random.default_rng(0), 70, 0.05), 200])
    plant.evaluate()
    (alert,) = plant.alerts(kind="warning")
    assert "allows for the wandering rate of M1, over the recent lots" in alert.text


def test_a_released_fault_is_not_taken_for_the_spread_of_steady_lots(plant):
    steady = np.random.default_rng(0).binomial(LOT, 0.01, 40)
    make_lots(plant, "M1", [*steady[:20], 900, 700])
    repair(plant)
    make_lots(plant, "M1", steady[20:21])
    assert (proof(plant).basis, proof(plant).clean_items_needed) == ("independent", 0)
    make_lots(plant, "M1", steady[21:])
    assert plant.evaluate().test.basis == "independent"


def test_a_repair_is_proved_against_the_standard_and_not_the_threshold(plant):
    plant.configure(LINE + 'threshold = "30%"\n').make("M1", BURST)
    repair(plant)
    plant.make("M1", [0] * 20)
    assert (proof(plant).standard, proof(plant).clean_items_needed) == (0.02, 129)


def test_faults_among_independent_items_leave_the_proof_exact(plant):
    rng = np.random.default_rng(0)
    for _ in range(2):
        plant.make("M1", [*independent_items(rng, 2000, 0.01), *independent_items(rng, 100, 0.4)])
        repair(plant)
        assert (proof(plant).basis, proof(plant).clean_items_needed) == ("independent", 149)


def test_clustered_items_need_several_times_as_many_clean_ones(plant):
    plant.make("M1", clustered_items(np.random.default_rng(0), 8000), history=True)
    plant.make("M1", BURST)
    repair(plant)
    # Runs of geometric length with mean 4 have 7 times the binomial variance.
    assert 3 * 149 < proof(plant).clean_items_needed < 20 * 149


@pytest.mark.parametrize(
    "earlier", [wandering_lots(np.random.default_rng(0), 60, 0.015), [40, 60, 90, 50] * 9]
)
def test_a_single_lot_does_not_prove_a_repair_where_lots_wander(plant, earlier):
    make_lots(plant, "M1", [*earlier, 1500])
    repair(plant)
    make_lots(plant, "M1", [0])
    first = proof(plant)
    make_lots(plant, "M1", [20, 35, 10, 30] * 3)

    assert (first.basis, first.lots_needed) == ("blocks", 2) and first.clean_items_needed >= 2 * LOT
    assert proof(plant).clean_items_needed == 0 and proof(plant).upper_limit < 0.02
