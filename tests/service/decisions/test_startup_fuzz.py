"""With an allowance, a ceiling and `startup`, how rows arrive must not change the stop.

The reference keeps every row in a list and marks start-up rows by a plain loop.
"""

import os
import random
from datetime import timedelta
from typing import NamedTuple

import pytest

from sqc import stats
from sqc.service.audit import replay
from sqc.service.ingest import void
from tests.plant import ENGINEER, START, Plant

SEEDS = range(int(os.environ.get("SQC_FUZZ_SEEDS", "4")))
ITEMS, PAUSE, THRESHOLD, BUDGET, ALLOWANCE, CEILING = 4, 300, 0.1, 500, 3, 0.3
SETTINGS = f"""
[[sources]]
columns.id = "n"
[[monitors]]
name = "line"
false_stop_every = {BUDGET}
allowance = {{ default = 50, M1 = {ALLOWANCE} }}
ceiling = {CEILING}
startup = {{ items = {ITEMS}, after = "{PAUSE}s" }}
"""


class Row(NamedTuple):
    second: int
    part: str
    inspected: int
    defects: int


def production(chance, largest, parts):
    """Runs of any length, with scrap at their start. The last ones are bad."""
    rows, second = [], 0
    for rate in [0.08] * 8 + [0.55] * 4:
        part = chance.choice(parts)
        second += chance.choice([0, PAUSE - 20, PAUSE, 2 * PAUSE, 90_000])
        for index in range(chance.choice([1, 2, 4, 9] if rate < 0.1 else [9, 15])):
            size, second = chance.randint(1, largest), second + chance.choice([1, 20])
            defects = sum(chance.random() < (0.9 if index < 2 // largest else rate) for _ in range(size))
            rows.append(Row(second, part, size, defects))
    return rows


def store(plant, rows):
    first = START - timedelta(days=20)
    lines = (
        f"{r.second},M1,{first + timedelta(seconds=r.second)},{r.part},{r.inspected},{r.defects}\n"
        for r in rows
    )
    assert plant.ingest("n,machine,time,part,inspected,defects\n" + "".join(lines)).added == len(rows)


def judged(rows):
    found, before, items, attempts = set(), None, 0, None
    for row in sorted(rows):
        if before and (row.second - before.second > PAUSE or row.part != before.part):
            attempts, items = 1 if attempts is None or items > ITEMS else attempts + 1, 0
        items, before = items + row.inspected, row
        if attempts is None or attempts > 3 or items > ITEMS:
            found.add(row)
    return found


def expected(now, before):
    """The defects and items of the first stretch that signals and holds a change, or None."""
    rows = sorted(now | before)
    if not rows:
        return None
    scan = stats.sequential_rule(THRESHOLD, BUDGET, ALLOWANCE, CEILING).scan(
        [row.defects * (row in now) for row in rows],
        [row.inspected * (row in now) for row in rows],
        [(row in now) != (row in before) for row in rows],
    )
    return (scan.stretch.defects, scan.stretch.inspected) if scan.signal else None


@pytest.mark.parametrize("seed", SEEDS)
def test_late_files_and_voids_give_the_stops_of_a_plain_list(plant, seed):
    chance = random.Random(seed)
    plant.configure(f"{SETTINGS}standard = {THRESHOLD}")
    waiting = production(chance, [1, 3, 1, 12][seed % 4], "AAB")
    stored, standing, before, signals = [], set(), set(), []
    while waiting:
        first = chance.choice([0, chance.randrange(len(waiting))])
        store(plant, file := waiting[first : first + chance.choice([1, 3, 8, 15])])
        del waiting[first : first + len(file)]
        stored, standing = stored + file, standing | set(file)
        if chance.random() < 0.3:
            standing.remove(row := chance.choice(sorted(standing)))
            void.void_rows(plant.app, [(stored.index(row) + 1,) * 2], ENGINEER, "wrong")
        signals.append(expected(now := judged(standing), before))
        machines, before = plant.evaluate().machines, now

        stops = [(m.stretch.defects, m.stretch.inspected) for m in machines if m.signal]
        assert stops == [signals[-1]] * bool(signals[-1])
        assert sum(m.inspected for m in machines) == sum(row.inspected for row in now)
    assert any(signals)
    assert replay.replay(plant.app).ok


def first_stops(plant, files):
    """Each stream's first stop, up to the look that first stops any."""
    for file in files:
        store(plant, file)
        if stops := plant.evaluate().new_stops:
            return {(stop.part, stop.stretch, stop.containment.position) for stop in stops}
    return set()


@pytest.mark.parametrize("seed", SEEDS)
def test_rows_give_the_same_stop_one_at_a_time_or_all_at_once(plant, tmp_path_factory, seed):
    by_part = seed % 2
    settings = SETTINGS + (
        f"standard = {{ default = {THRESHOLD}, B = 0.12 }}" if by_part else "standard = 0.1"
    )
    rows = production(random.Random(seed), [1, 1, 3, 12][seed % 4], "AAAB")
    other = Plant(tmp_path_factory.mktemp("at_once")).configure(settings)
    at_once = first_stops(other, [rows])
    other.close()
    singly = first_stops(plant.configure(settings), ([row] for row in rows))

    assert singly and singly <= at_once
    assert replay.replay(plant.app).ok
