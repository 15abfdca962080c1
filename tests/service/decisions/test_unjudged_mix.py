"""A plant's mishaps in random order, beside a true count of the defects that were made."""

import random
from datetime import timedelta

import pytest

from sqc.service.alerts import incidents
from sqc.service.audit import replay
from sqc.service.decisions import status
from tests.plant import ENGINEER, LINE

SOURCE = '[[sources]]\nname = "cell"\ncolumns = { serial = "sn" }\nexclude = { mode = ["setup"] }\n'
MISHAPS = ["none", "none", "counter restart", "serial 0", "slow", "2000", "ahead", "renamed"]
MISHAPS += ["bad results", "bad times", "bad header", "setup mode"]
CLOCKS = {"slow": timedelta(hours=-30), "2000": timedelta(days=-9500), "ahead": timedelta(hours=5)}


class Press:
    def __init__(self, plant, rng):
        self.plant, self.rng, self.serial = plant, rng, 0

    def send(self, mishap, rate):
        """One file. Gives its machine's name and its true defects."""
        name = "Press-1" if mishap == "renamed" else "Press 1"
        rows, defects = ["machine,time,result,sn,mode" if mishap != "bad header" else "machine,time,x,y,z"], 0
        for number in range(1, self.rng.randint(250, 400)):
            self.plant.clock.advance(seconds=1)
            self.serial += 1
            bad = self.rng.random() < rate
            defects += bad
            time = (self.plant.clock.now + CLOCKS.get(mishap, timedelta())).isoformat()
            result = (
                "?" if mishap == "bad header" or (bad and mishap == "bad results") else "NOK" if bad else "OK"
            )
            serial = (
                number if mishap == "counter restart" else 0 if bad and mishap == "serial 0" else self.serial
            )
            time = "never" if mishap == "bad times" and number > 30 else time
            rows.append(f"{name},{time},{result},{serial},{'setup' if mishap == 'setup mode' else 'run'}")
        self.plant.ingest("\n".join(rows) + "\n")
        return name, defects


def accounted(lines, results):
    """The defects that a machine's tally has as judged, or lists under a cause. A refused row may be one."""
    listed = sum(u.inspected if u.cause == "refused" else u.defects for line in lines for u in line.unjudged)
    return listed + sum(result.tally.judged_defects for result in results if result.tally)


@pytest.mark.parametrize("rule", ["sequential", "window"])
@pytest.mark.parametrize("seed", range(3))
def test_after_any_mix_of_events_each_defect_is_judged_or_listed_and_a_bad_machine_is_told_of(
    plant, seed, rule
):
    rng = random.Random(seed)
    plant.configure(f'{SOURCE}{LINE}machines = "Press *"\nrule = "{rule}"\nwindow = 400\n')
    press, told = Press(plant, rng), set()
    press.send("none", 0)
    plant.evaluate()
    for step in range(16):
        mishap, rate = rng.choice(MISHAPS), rng.choice([0, 0.5, 0.5])
        name, defects = press.send(mishap, rate)
        results = [result for result in plant.evaluate().machines if result.machine == name]
        lines, story = status.status(plant.app, name).machines, f"step {step}: {mishap} at {rate}"
        kinds = {alert.kind for alert in plant.alerts(machine=name)}

        if any(line.unjudged for line in lines):
            assert accounted(lines, results) >= defects, story
        else:  # then they were all judged, and so many stop the machine
            assert not defects or "stop" in kinds, story
        if rate:
            assert len(kinds & {"stop", "blind"}) == 1, story
            assert lines[0].state in ("stop", "not_judged"), story
        elif mishap == "none":
            assert "blind" not in kinds, story
        told |= kinds
        for stop in plant.alerts(kind="stop"):
            plant.clock.advance(minutes=rng.randint(1, 90))
            incidents.release(plant.app, stop.id, ENGINEER, "repaired")

    assert told >= {"stop", "blind"}
    assert replay.replay(plant.app).mismatches == []
