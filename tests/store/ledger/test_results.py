"""An idle machine's result is not stored again, and every decision still reads whole."""

from datetime import timedelta

import pytest
from sqlalchemy import select

from sqc.service.audit import records, replay
from sqc.store.db import tables as t
from sqc.store.ledger import decision_states, period_check
from tests.plant import HEADER, item_rows
from tests.service.audit.test_verify import unguard

MACHINES = [f"M{number:02}" for number in range(40)]


def produce(plant, names, items=100):
    results = {name: [n % (40 + MACHINES.index(name)) == 7 for n in range(items)] for name in names}
    plant.ingest(HEADER + "".join(item_rows(*one, plant.clock.now) for one in results.items()))
    plant.clock.advance(seconds=items)
    return plant.evaluate()


@pytest.fixture
def made(plant):
    """Decisions on news of all the machines, of one, of none, and of another."""
    return [produce(plant, MACHINES), produce(plant, ["M03"]), plant.evaluate(), produce(plant, ["M20"])]


def test_only_what_changed_is_stored_until_most_has(plant, made):
    made += [produce(plant, MACHINES[1:]), plant.evaluate()]

    with plant.app.db.read() as conn:
        rows = conn.execute(select(t.decisions).order_by(t.decisions.c.id)).all()
        assert [outline.result for outline in decision_states.outlines(conn)] == [1, 2, 2, 4, 5, 5]
    assert [row.same_as for row in rows] == [None, 1, 2, 1, None, 5]
    assert 2 * len(rows[1].result) < len(rows[0].result)
    assert [records.decision(plant.app, decision.id) for decision in made] == made
    assert records.verify(plant.app).ok and replay.replay(plant.app).ok


@pytest.mark.parametrize("change", ["UPDATE decisions SET outcome = 'stop'", "DELETE FROM decisions"])
def test_a_report_checks_the_earlier_decision_that_its_results_rest_on(plant, change):
    produce(plant, MACHINES)
    produce(plant, ["M03"])
    for _ in range(2):
        plant.clock.advance(minutes=5)
        plant.evaluate()
    start = plant.clock.now - timedelta(minutes=1)

    with plant.app.db.read() as conn:
        assert period_check.verify(conn, start, None).checked == "period"
    with plant.app.db.write("ledger") as conn:
        unguard(conn, t.decisions)
        conn.exec_driver_sql(f"{change} WHERE id = 1")
    with plant.app.db.read() as conn:
        assert not period_check.verify(conn, start, None).ok
