"""The stored sequential rule reads only around new rows. Brute force over all rows must agree with it."""

import os
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
import pytest

from sqc import stats
from sqc.model import Restart
from sqc.service.alerts import lifecycle
from sqc.service.audit import replay
from sqc.service.ingest import void
from tests.plant import ENGINEER, START

SEEDS = range(int(os.environ.get("SQC_FUZZ_SEEDS", "3")))
THRESHOLD, BUDGET, LONGEST = 0.2, 300, 25
SETTINGS = f"""
[[sources]]
name = "cell"
columns = {{ id = "no", serial = "sn" }}
[[sources]]
name = "heap"
ordered = false
columns = {{ id = "no", serial = "sn" }}
[[monitors]]
name = "line"
false_stop_every = {BUDGET}
"""


@dataclass(frozen=True)
class Row:
    at: datetime
    id: int
    source: str
    part: str
    serial: str
    inspected: int
    defects: int
    history: bool


class Story:
    """Random imports, voids and releases, with every row kept in a plain list."""

    def __init__(self, plant, seed):
        self.plant, self.rng = plant, np.random.default_rng(seed)
        self.by_part = seed % 3 == 2
        plant.configure(
            SETTINGS
            + (f"standard = {{ default = {THRESHOLD} }}" if self.by_part else f"standard = {THRESHOLD}")
        )
        self.rows, self.voided, self.judged, self.restarts = [], set(), {}, {}

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def store(self):
        rng, source = self.rng, self.pick("cell", "cell", "heap")
        history, largest = rng.random() < 0.1, self.pick(1, 1, 1, 4, 40)
        rate, gap = self.pick(0.05, 0.2, 0.35, 0.5), self.pick(0, 1, 1, 60, 40_000)
        start = START - timedelta(days=int(rng.integers(20, 26)), seconds=int(rng.integers(60)))
        if self.rows and rng.random() < 0.5:
            start = min(self.pick(*self.rows).at, START - timedelta(days=20))
        # Each source has its own times, since a lot of unordered rows is all the rows of one time.
        start = start.replace(microsecond=500_000 * (source == "heap"))
        serials, lines = largest == 1 and rng.random() < 0.4, []
        for index in range(self.pick(1, 2) if history else self.pick(1, 2, 5, 30, 90)):
            size = int(rng.integers(1, largest + 1))
            at = start + timedelta(seconds=gap * (index // 3 if source == "heap" else index) % 1_000_000)
            serial = f"S{rng.integers(150)}" if serials else ""
            part = self.pick("A", "A", "B")
            row = Row(
                at, len(self.rows) + 1, source, part, serial, size, int(rng.binomial(size, rate)), history
            )
            self.rows.append(row)
            lines.append(f"{row.id},{serial},M1,{part},{at.isoformat()},{size},{row.defects}\n")
        text = "no,sn,machine,part,time,inspected,defects\n" + "".join(lines)
        assert self.plant.ingest(text, source=source, history=history).added == len(lines)

    def withdraw(self):
        if standing := [row.id for row in self.rows if row.id not in self.voided]:
            first = self.pick(*standing)
            last = first + self.pick(0, 3, 60)
            void.void_rows(self.plant.app, [(first, last)], ENGINEER, "wrong")
            self.voided |= {number for number in standing if first <= number <= last}

    def release(self):
        for alert in self.plant.alerts(kind="stop"):
            at = START - timedelta(days=int(self.rng.integers(22, 28)))
            self.release_at(alert, at)
            self.restarts[alert.part], self.judged[alert.part] = at, set()

    def release_at(self, alert, at):
        """Straight into the record, since a person may not restart before the evidence, as old records do."""
        restart = Restart(at=at, day=at, row=len(self.rows), backdated=True).model_dump()
        with self.plant.app.db.write("ledger") as conn:
            lifecycle.take_step(
                conn, self.plant.app, ENGINEER, alert, "released", "released", restart=restart
            )

    def counted(self, part):
        seen, found = set(), set()
        for row in sorted(self.rows, key=lambda row: (row.at, row.id)):
            if row.id in self.voided or (row.source, row.part, row.serial) in seen:
                continue
            if row.serial:
                seen.add((row.source, row.part, row.serial))
            if not row.history and part in (None, row.part) and row.at >= self.restarts.get(part, row.at):
                found.add(row)
        return found

    def expected(self, part):
        """The evidence's first and last row, its counts, and where containment begins; or None."""
        now, before = self.counted(part), self.judged.get(part, set())
        self.judged[part] = now
        rows = sorted(now | before, key=lambda row: (row.at, row.id))
        lots = [list(lot) for _, lot in groupby(rows, lambda r: r.at if r.source == "heap" else r.id)]
        if not now:
            return None
        scan = stats.sequential_rule(THRESHOLD, BUDGET).scan(
            [sum(row.defects for row in lot if row in now) for lot in lots],
            [sum(row.inspected for row in lot if row in now) for lot in lots],
            [any((row in now) != (row in before) for row in lot) for lot in lots],
        )
        if not scan.signal:
            return None
        first, last, held = (
            [row.id for row in lots[index] if row in now]
            for index in (scan.stretch.start, scan.stretch.end, scan.containment)
        )
        return first[0], last[-1], scan.stretch.defects, scan.stretch.inspected, held[0]


def found(machine):
    if machine is None or not machine.signal:
        return None
    run = machine.stretch
    return run.first_row, run.last_row, run.defects, run.inspected, machine.containment.first_row


@pytest.mark.parametrize("seed", SEEDS)
def test_every_look_agrees_with_brute_force_over_all_rows(plant, seed, monkeypatch):
    # Short stretches put most new rows far from each other.
    boundary = stats.one_level_boundary(THRESHOLD, 0.003, LONGEST)
    rule = replace(stats.sequential_rule(THRESHOLD, BUDGET), boundary=boundary)
    monkeypatch.setattr(stats, "sequential_rule", lambda *_, **__: rule)
    story, signals = Story(plant, seed), []
    for look in range(20):
        for _ in range(story.pick(1, 1, 2, 3)):
            story.pick(*[story.store] * 6, story.withdraw, story.withdraw, story.release)()
        machines = {machine.part: machine for machine in plant.evaluate().machines}
        for part in "AB" if story.by_part else [None]:
            signals.append(story.expected(part))
            assert found(machines.get(part)) == signals[-1], f"look {look}"
    assert None in signals
    assert replay.replay(plant.app).ok
