"""A machine whose files can go wrong in the ways that plants' files do."""

from datetime import timedelta

from sqc.service.alerts import incidents
from sqc.service.decisions import status
from tests.plant import ENGINEER, LINE

SERIALS = '[[sources]]\nname = "cell"\ncolumns = { serial = "sn", part = "part" }\n'
RULES = [LINE, LINE + 'rule = "window"\n']
GOOD, HALF = [0] * 199 + [1], [1, 0] * 100


def send(plant, results, *, machine="M1", serials=None, part="A", off=timedelta(), **how):
    """Make items, one a second, and store them. `off` is how far the machine's clock is wrong."""
    first = plant.clock.now + off
    plant.clock.advance(seconds=len(results))
    rows = (
        f"{machine},{(first + timedelta(seconds=n)).isoformat()},{'NOK' if bad else 'OK'},{serial},{part}\n"
        for n, (bad, serial) in enumerate(zip(results, serials or [""] * len(results), strict=True), 1)
    )
    return plant.ingest("machine,time,result,sn,part\n" + "".join(rows), **how)


def look(plant, machine="M1"):
    """Evaluate, and give the machine's state and the kinds of its open alerts. `status` must agree."""
    decision = plant.evaluate()
    found = status.permission(plant.app, machine)
    decided = {result.state for result in decision.machines if result.machine == machine}
    assert not decided or found.state in decided
    assert found.may_run == (found.state != "stop")
    return found.state, [alert.kind for alert in plant.alerts(machine=machine)]


def unjudged(plant, machine="M1"):
    lines = status.status(plant.app, machine).machines
    return {each.cause: (each.defects, each.inspected) for line in lines for each in line.unjudged}


def stop_and_release(plant, minutes=5, **how):
    send(plant, [0] * 100 + [1] * 20)
    assert look(plant) == ("stop", ["stop"])
    plant.clock.advance(minutes=minutes)
    return incidents.release(plant.app, plant.alerts(kind="stop")[0].id, ENGINEER, "repaired", **how)
