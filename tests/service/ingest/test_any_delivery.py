"""A true list of parts, delivered as a plant would. The totals are true, or the rows in doubt named."""

import io
import random
import re
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta

import openpyxl
import pytest

from sqc.service.audit import records, replay
from sqc.service.ingest import Arrival, ingest
from tests.plant import ENGINEER, LINE, START, Plant

WAYS = ("split", "overlapped", "grown", "rolling", "rotated", "one each")


@dataclass
class Part:
    number: int
    machine: str
    at: datetime
    inspected: int
    defects: int


class Story:
    """One source's files. `written` is each part as its files have it, which may be mistyped."""

    def __init__(self, plant, seed):
        self.plant, self.rng = plant, (rng := random.Random(seed))
        self.way, self.mark = WAYS[seed % len(WAYS)], rng.choice(["", "", "id", "serial"])
        self.lots, self.door = rng.random() < 0.4, rng.choice(["command", "inbox", "upload"])
        self.timed = rng.random() < 0.85 or not (self.mark or self.way == "grown")
        self.ending = "xlsx" if rng.random() < 0.1 and self.way != "one each" else "csv"
        self.automatic = rng.random() < 0.5
        keys = f'columns = {{ {self.mark} = "no" }}\n' if self.mark else ""
        keys += 'corrections = "replace"\n' * self.automatic
        self.settings = (
            f'[[sources]]\nname = "NAME"\n{keys}{LINE}source = "NAME"\nrule = "window"\nwindow = 1000000\n'
        )
        plant.configure(self.settings.replace("NAME", "cell"))
        self.parts, self.files, self.doubted, self.log = [], {}, set(), ""
        at, steps = (
            START - timedelta(hours=9, seconds=-7),
            [61, 300] if self.lots else rng.choice([[1, 7], [0, 0, 1]]),
        )
        for number in range(12 if self.way == "one each" else 40):
            at += timedelta(seconds=rng.choice(steps))
            counts = (500, rng.choice([0, 0, 3, 6])) if self.lots else (1, int(rng.random() < 0.2))
            self.parts.append(Part(number, rng.choice(["M1", "M1", "M2"]), at, *counts))
        self.written = [Part(**vars(part)) for part in self.parts]

    def deliver(self, name, numbers, **how):
        rows = [["no", "machine", "time", *(["inspected", "defects"] if self.lots else ["result"])]]
        for part in (self.written[number] for number in numbers):
            counts = [part.inspected, part.defects] if self.lots else ["NOK" if part.defects else "OK"]
            rows.append([f"P{part.number}", part.machine, part.at.isoformat(), *counts])
        rows = [[row[0]] * bool(self.mark) + [row[1]] + [row[2]] * self.timed + row[3:] for row in rows]
        content = "".join(",".join(map(str, row)) + "\n" for row in rows)
        if self.ending == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(data := io.BytesIO())
            content = data.getvalue()
        self.files[name] = list(numbers)
        return self.store(self.plant.write(content, f"{name}.{self.ending}"), numbers, **how)

    def store(self, path, numbers, **how):
        how |= {"inbox": {"from_inbox": True}, "upload": {"origin": f"upload:{path.name}"}}.get(self.door, {})
        totals = ingest(self.plant.app, Arrival(path, self.plant.app.settings.sources[0], **how), ENGINEER)
        self.log += f"\n{path.read_bytes()[:2000]!r}\n{path.name} {totals.model_dump(exclude_defaults=True)}"
        assert not totals.refused, self.log
        assert totals.added + totals.duplicates + totals.rejected == len(numbers)
        for warning in totals.warnings:
            if named := re.match(rf"{path.name}, lines? ([\d, -]+):", warning):
                for run in named[1].split(", "):
                    first, *last = map(int, run.split("-"))
                    self.doubted.update(numbers[line - 2] for line in range(first, max([first, *last]) + 1))
        return totals

    def deliver_with_a_slip(self, name, numbers, new):
        """Deliver a file with one of its `new` rows mistyped, and then put it right."""
        number = self.rng.choice(new)
        wrong = self.written[number]
        inside = numbers[1:-1]
        is_amid = all(any(self.parts[n].machine == wrong.machine for n in side) for side in
                      ([n for n in numbers if n < number], [n for n in numbers if n > number]))  # fmt: skip
        if self.timed and number in inside and is_amid and self.rng.random() < 0.3:
            wrong.machine = "Ml"
        else:
            wrong.defects = 60 if self.lots else 1 - wrong.defects
        self.deliver(name, numbers)
        self.decisions.append(self.plant.evaluate().id)
        self.written[number] = Part(**vars(self.parts[number]))
        by_hand = not (self.timed or self.mark)
        if not by_hand:
            totals = self.deliver(name, numbers)
            assert (totals.replaced, totals.rejected) == ((1, 0) if self.automatic else (0, 1)), self.log
        if by_hand or not self.automatic:
            assert self.deliver(name, numbers, replace=True).replaced == 1, self.log

    def tell(self):
        rng, size, self.decisions = self.rng, len(self.parts), []
        cuts = (
            list(range(1, size)) if self.way == "one each" else sorted(rng.sample(range(4, size - 3, 4), 4))
        )
        pieces = list(zip([0, *cuts], [*cuts, size], strict=True))
        if self.way in ("split", "overlapped", "one each") and rng.random() < 0.5:
            rng.shuffle(pieces)  # late files
        seen, renamed_at, log_start = set(), rng.randrange(2 * len(pieces)), 0
        for turn, (first, end) in enumerate(pieces):
            name = f"file-{first}" if self.way in ("split", "overlapped", "one each") else "log"
            if self.way == "rotated" and turn and rng.random() < 0.5:
                self.rename("log", f"log-{turn}")
                log_start = first
            first = {"grown": 0, "rotated": log_start}.get(self.way, first)
            if self.way in ("overlapped", "rolling"):
                first = max(0, first - rng.choice([8, 12]))
            numbers = list(range(first, end))
            new = [number for number in numbers if number not in seen]
            seen.update(numbers)
            if new and rng.random() < 0.35 and (self.timed or self.mark == "id" or len(numbers) > 1):
                self.deliver_with_a_slip(name, numbers, new)
            else:
                self.deliver(name, numbers)
            if turn == renamed_at:
                self.plant.configure(self.settings.replace("NAME", "renamed"))
            again = rng.random()
            if again < 0.2:
                assert self.store(self.plant.folder / f"{name}.{self.ending}", numbers).added == 0, self.log
            elif again < 0.35 and name != "log":
                if len(numbers) > 1 or self.door != "upload":
                    self.rename(name, f"{name}-done")
            elif again < 0.5 and name != "log" and self.timed and len(numbers) > 7:
                self.deliver(name, sorted(numbers, key=lambda number: self.parts[number].machine))

    def rename(self, old, new):
        path = (self.plant.folder / f"{old}.{self.ending}").rename(self.plant.folder / f"{new}.{self.ending}")
        self.store(path, self.files[old])

    def check(self):
        stored = {name: counts for name, counts in self.plant.counts().items() if counts[1]}
        true, doubted = Counter(), Counter()
        for part in self.parts:
            for totals in (true, doubted) if part.number in self.doubted else (true,):
                totals.update({(part.machine, 0): part.defects, (part.machine, 1): part.inspected})
        assert stored.keys() == {part.machine for part in self.parts}, self.log
        for (machine, column), count in true.items():
            assert abs(stored[machine][column] - count) <= doubted[machine, column], self.log
        assert not (self.mark and self.doubted), self.log
        assert records.verify(self.plant.app).ok
        assert all(replay.replay(self.plant.app, number).ok for number in self.decisions)


@pytest.mark.parametrize("seed", range(12))
def test_the_totals_are_true_or_the_doubtful_rows_are_named(plant, seed):
    story = Story(plant, seed)
    story.tell()
    story.check()


@pytest.mark.parametrize("seed", [*range(12, 30), 53, 54, 72, 90, 113, 160, 3015, 3037])
def test_further_stories_on_one_database(tmp_path, seed):
    """The seeds after the range have files that begin or end amid a second, or a corrected log that rolls."""
    story = Story(plant := Plant(tmp_path), seed)
    try:
        story.tell()
        story.check()
    finally:
        plant.close()
