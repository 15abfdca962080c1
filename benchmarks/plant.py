"""A plant of 100 machines with a window of 2,000, under the default sequential rule, on both databases.

    python benchmarks/plant.py [--items 2000000 20000000] [--machines 100] [--databases sqlite postgresql]

Each machine makes an item a second, 1% of them defective against a standard of 2%. Two databases are
filled, one with each number of items. Then they take turns: a minute's file is stored, and one evaluation
is timed by the wall clock, from reading the windows to the commit. PostgreSQL runs on the same machine
with its default settings. The exit status is 1 if a target is missed.
"""

import argparse
import os
import platform
import sys
import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
from pyarrow import csv

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from sqc.service.ingest import Arrival, ingest
from sqc.service.setup import database
from sqc.store.imports import listing
from sqc.store.ledger import decisions
from tests.plant import ENGINEER, Plant, wait_until
from tests.postgres import Postgres
from tests.servers import WebhookServer

MONITOR = '[[monitors]]\nname = "{name}"\nstandard = "2%"\nwindow = 2000\nevery = "{every}"\n'
LONGEST = 3.0  # seconds: a twentieth of a one-minute schedule
MOST_GROWTH = 1.5


class Line:
    """A plant whose machines' history ends some hours ago, so that it can go on."""

    def __init__(self, folder, url, machines, items=0):
        folder.mkdir()
        self.plant = Plant(folder, url).configure(MONITOR.format(name="line", every="1m"))
        self.names = pa.array([f"M{number:03}" for number in range(machines)])
        self.chance = np.random.default_rng(1)
        ago = timedelta(seconds=items // machines, hours=12)
        self.plant.clock.now = datetime.now(UTC).replace(microsecond=0) - ago

    def write(self, seconds, failing=None):
        """A file of what every machine makes in the next `seconds`."""
        machines, clock = len(self.names), self.plant.clock
        machine = np.tile(np.arange(machines), seconds)
        at = int(clock.now.timestamp()) + np.repeat(np.arange(seconds), machines)
        bad = self.chance.random(len(at)) < np.where(machine == failing, 0.5, 0.01)
        columns = {
            "machine": self.names.take(machine),
            "time": pa.array(at, pa.timestamp("s")),
            "result": pa.array(["OK", "NOK"]).take(bad.astype(np.int8)),
        }
        path = self.plant.folder / f"{at[0]}.csv"
        csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))
        clock.advance(seconds=seconds)
        return path

    def store(self, seconds, history=False):
        """Returns how long storing took."""
        path, app = self.write(seconds), self.plant.app
        took, totals = timed(
            ingest, app, Arrival(path, app.settings.all_sources[0], history=history), ENGINEER
        )
        assert totals.added == seconds * len(self.names), totals
        path.unlink()
        return took

    def fill(self, items):
        left, most = items // len(self.names), 2_000_000 // len(self.names)
        return sum(self.store(min(most, left - done), history=True) for done in range(0, left, most))

    def size(self):
        sqlite = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        db = self.plant.app.db
        with db.read() as conn:
            return conn.exec_driver_sql(
                sqlite if db.path else "SELECT pg_database_size(current_database())"
            ).scalar()

    def decision_bytes(self):
        """The mean size of a decision's row and ledger entry. A few would not show in the file's size."""
        texts = " + ".join(f"length({name})" for name in ("result", "inputs", "note", "covers", "hash"))
        with self.plant.app.db.read() as conn:
            return conn.exec_driver_sql(
                f"SELECT avg({texts}) FROM decisions JOIN ledger USING (entry)"
            ).scalar()

    def count(self, module):
        with self.plant.app.db.read() as conn:
            return next((newest.id for newest in module.find(conn, limit=1, newest_first=True)), 0)


def timed(function, *arguments):
    began = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - began, result


def evaluations(lines, rounds):
    """Each line's median evaluation, and the last line's median import and its bytes for a decision."""
    times, stores = [[] for _ in lines], []
    for line in lines:
        line.store(3600)
        line.plant.evaluate()  # the first works out the rule's boundary
    for _ in range(rounds):
        for line, own in zip(lines, times, strict=True):
            stored = line.store(60)
            took, decision = timed(line.plant.evaluate)
            assert decision.pairs_tested == len(line.names) * (len(line.names) - 1) // 2
            own.append(took)
        stores.append(stored)
    return [median(own) for own in times], median(stores), lines[-1].decision_bytes()


def arrival_to_alert(line, trials):
    """From a file's rename into the inbox of a real `sqc run`, to its import and to the stop's webhook."""
    plant, stored, alerted = line.plant, [], []
    with WebhookServer() as andon:
        channel = f'[[channels]]\nname = "andon"\nwebhook = "{andon.url}"\n'
        plant.configure('[[sources]]\ninbox = "in"\n' + MONITOR.format(name="line", every="1s") + channel)
        with plant.running():
            decided = line.count(decisions)
            wait_until(lambda: line.count(decisions) > decided + 1, 120)
            running = {m["machine"] for m in plant.json("status")["machines"] if m["state"] != "stop"}
            for name in sorted(running)[:trials]:
                path, before = line.write(60, failing=line.names.index(name).as_py()), line.count(listing)
                time.sleep(line.chance.random())
                began = time.perf_counter()
                path.rename(plant.folder / "in" / path.name)
                wait_until(lambda before=before: line.count(listing) > before, 120)
                stored.append(time.perf_counter() - began)
                andon.wait_for(lambda sent, name=name: sent.json["alert"]["machine"] == name, 120)
                alerted.append(time.perf_counter() - began)
    return stored, alerted


def decisions_a_minute(line, seconds):
    """With one worker and then two, and more to do than either can: eight such monitors every second."""
    line.plant.configure("".join(MONITOR.format(name=f"line{number}", every="1s") for number in range(8)))
    rates = []
    with ExitStack() as workers:
        for _ in range(2):
            workers.enter_context(line.plant.running())
            warm = line.count(decisions) + 8
            wait_until(lambda warm=warm: line.count(decisions) >= warm, 120)
            before = line.count(decisions)
            took, _ = timed(time.sleep, seconds)
            rates.append((line.count(decisions) - before) * 60 / took)
    return rates


def measure(kind, options):
    """The figures by their names, and whether the targets are met."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sqc-plant-")))
        server = stack.enter_context(Postgres(durable=True)) if kind == "postgresql" else None
        lines = []
        for items in options.items:
            url = server.new_database() if server else "sqlite:///sqc.db"
            lines.append(line := Line(folder / str(len(lines)), url, options.machines, items))
            stack.callback(line.plant.close)
            empty, filling = line.size(), line.fill(items)
        per_item = (line.size() - empty) / items
        (few, many), storing, per_decision = evaluations(lines, options.rounds)
        stored, alerted = arrival_to_alert(line, options.trials)
        figures = {
            f"One evaluation, {options.items[0]:,} items stored": f"{few:.2f} s",
            f"One evaluation, {items:,} items stored": f"{many:.2f} s",
            "The second as a multiple of the first": f"{many / few:.2f}",
            "Share of a one-minute schedule": f"{many / 60:.1%}",
            "Storing history": f"{items / filling:,.0f} items/s",
            f"Storing a minute's file of {60 * options.machines:,} items": f"{storing:.2f} s",
            "Arrival to stored, median (longest)": f"{median(stored):.1f} s ({max(stored):.1f} s)",
            'Arrival to alert with `every = "1s"`, median (longest)': (
                f"{median(alerted):.1f} s ({max(alerted):.1f} s)"
            ),
            "Bytes an item, with indexes and the original file": f"{per_item:.0f}",
            "Bytes a decision, without indexes": f"{per_decision:,.0f}",
        }
        backing_up, backup = timed(database.backup, lines[0].plant.app.settings, folder / "backup.db")
        figures["Backup"] = f"{backup.rows / backing_up:,.0f} items/s"
        if server:
            one, two = decisions_a_minute(line, options.seconds)
            figures["Evaluations a minute, one worker and two"] = (
                f"{one:.0f}, {two:.0f} ({two / one:.2f} times)"
            )
    return figures, max(few, many) < LONGEST and many <= MOST_GROWTH * few


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--items", type=int, nargs=2, default=[2_000_000, 20_000_000])
    parser.add_argument(
        "--databases", nargs="+", choices=["sqlite", "postgresql"], default=["sqlite", "postgresql"]
    )
    for name, default in (("machines", 100), ("rounds", 15), ("trials", 5), ("seconds", 12)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    took, results = timed(lambda: [measure(kind, options) for kind in options.databases])

    print(f"{options.machines} machines, {os.cpu_count()} cores, {platform.machine()}, ", end="")
    print(f"Python {platform.python_version()}; the run took {took:.0f} s.\n")
    print(f"| | {' | '.join(options.databases)} |\n|---|{'--:|' * len(results)}")
    for name in {name: None for figures, _ in results for name in figures}:
        print(f"| {name} | {' | '.join(figures.get(name, '–') for figures, _ in results)} |")
    if not all(met for _, met in results):
        sys.exit(f"Missed: an evaluation in under {LONGEST} s, that grows at most {MOST_GROWTH} times.")


if __name__ == "__main__":
    main()
