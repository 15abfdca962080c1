"""How an evaluation's cost grows with machines, finished parts and history, on both databases.

    python benchmarks/plant.py [--rows machines idle parts history service] [--databases sqlite postgresql]

Each machine makes an item a second, at half its standard, under the default sequential rule. Two plants take
turns: a file is stored, and one evaluation is timed, from reading the windows to the commit. Times are the
median processor time, with that of PostgreSQL, which runs on the same Linux host with its default settings.

machines  1,000 machines against 100, with a window of 2,000, and the 100 against method 2. Memory is the
          peak of a whole `sqc evaluate`.
idle      1,000 machines of which ten are at work, against all at work.
parts     Ten machines that each make one part, after 2,000 finished parts of 100 items, against 200, under
          each rule.
history   600 new items of one machine at 50 ppm, on 2,000,000 items against 200,000, with `startup` too.
service   Only on request, and by the wall clock: storing, alerting, backup and a second worker, for 100
          machines with `--items` stored.

The exit status is 1 if a target is missed.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import mean, median
from unittest.mock import patch

import numpy as np
import pyarrow as pa
from pyarrow import csv

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from sqc import monitoring
from sqc.service.ingest import Arrival, ingest
from sqc.service.setup import database
from sqc.store.imports import listing
from sqc.store.ledger import decisions
from tests.plant import ENGINEER, Plant, wait_until
from tests.postgres import Postgres
from tests.servers import WebhookServer

MONITOR = '[[monitors]]\nname = "{name}"\nstandard = "2%"\nwindow = 2000\nevery = "{every}"\n'
BY_PART = '[[monitors]]\nname = "line"\nstandard = { default = "2%" }\n'
RARE = '[[monitors]]\nname = "line"\nstandard = "50 ppm"\n'
PEAK = """
import atexit, re, runpy
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
runpy.run_module("sqc", run_name="__main__")
"""


class Line:
    """A plant whose machines' history ends some hours ago, so that it can go on."""

    def __init__(self, folder, url, machines, items=0, monitor=None, rate=0.01):
        folder.mkdir()
        self.plant = Plant(folder, url).configure(monitor or MONITOR.format(name="line", every="1m"))
        self.rate, self.by_part = rate, (monitor or "").startswith(BY_PART)
        self.seconds_made, self.seconds_of_finished_parts = 0, 0
        self.names = pa.array([f"M{number:03}" for number in range(machines)])
        self.chance = np.random.default_rng(1)
        ago = timedelta(seconds=items // machines, hours=12)
        self.plant.clock.now = datetime.now(UTC).replace(microsecond=0) - ago

    def write(self, seconds, failing=None):
        """A file of what every machine makes in the next `seconds`."""
        machines, clock = len(self.names), self.plant.clock
        machine = np.tile(np.arange(machines), seconds)
        at = int(clock.now.timestamp()) + np.repeat(np.arange(seconds), machines)
        bad = self.chance.random(len(at)) < np.where(machine == failing, 0.5, self.rate)
        columns = {
            "machine": self.names.take(machine),
            "time": pa.array(at, pa.timestamp("s")),
            "result": pa.array(["OK", "NOK"]).take(bad.astype(np.int8)),
        }
        if self.by_part:
            second = np.minimum(self.seconds_made + at - at[0], self.seconds_of_finished_parts)
            columns["part"] = pa.array(np.char.add("P", (second // 100 * machines + machine).astype(str)))
        self.seconds_made += seconds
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
        """The mean size of the last three decisions' rows and ledger entries."""
        names = ("result", "inputs", "note", "covers", "hash")
        texts = " + ".join(f"coalesce(length({name}), 0)" for name in names)
        query = f"SELECT {texts} FROM decisions JOIN ledger USING (entry) ORDER BY id DESC LIMIT 3"
        with self.plant.app.db.read() as conn:
            return round(mean(conn.exec_driver_sql(query).scalars()))

    def evaluation_time(self):
        """The processor time of one evaluation, here and in the database's server."""
        before, began = self._server_times(), time.process_time()
        self.plant.evaluate()
        took = time.process_time() - began
        return took + sum(now - before.get(pid, 0) for pid, now in self._server_times().items())

    def _server_times(self):
        if self.plant.app.db.path:
            return {}
        own = "datname = current_database() AND backend_type = 'client backend'"
        with self.plant.app.db.read() as conn:
            pids = conn.exec_driver_sql(f"SELECT pid FROM pg_stat_activity WHERE {own}").scalars().all()
        return {pid: int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9 for pid in pids}

    def peak_megabytes(self):
        command = [sys.executable, "-c", PEAK, "--config", self.plant.config, "evaluate"]
        root = Path(__file__).resolve().parents[1]
        return int(subprocess.run(command, capture_output=True, cwd=root).stdout.split()[-1]) * 1024 / 1e6

    def count(self, module):
        with self.plant.app.db.read() as conn:
            return next((newest.id for newest in module.find(conn, limit=1, newest_first=True)), 0)


def timed(function, *arguments):
    began = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - began, result


def evaluations(lines, rounds, seconds=60, methods=None):
    """Each line's median evaluation. The first is not timed: it judges all the history."""
    times = [[] for _ in lines]
    for _ in range(rounds + 1):
        for line, own, method in zip(lines, times, methods or [monitoring.METHOD] * len(lines), strict=True):
            line.store(seconds)
            with patch.object(monitoring, "METHOD", method):
                own.append(line.evaluation_time())
    return [median(own[1:]) for own in times]


def ratio(more, less, most, unit="s"):
    """A figure, and whether it meets its target."""
    digits = ".3f" if unit == "s" else ",.0f"
    return f"{more / less:.2f} ({more:{digits}} against {less:{digits}} {unit})", more / less <= most


def machines(new_line, options):
    lines = [new_line(count, count * options.each) for count in (100, 100, 1000)]
    for line in lines:
        line.store(options.each)
    methods = [2, monitoring.METHOD, monitoring.METHOD]
    earlier, few, many = evaluations(lines, options.rounds, methods=methods)
    lines[-1].store(60)
    peak = lines[-1].peak_megabytes()
    return {
        "1,000 machines against 100": ratio(many, few, 12),
        "Peak memory for 1,000 machines": (f"{peak:.0f} MB", peak < 400),
        "Bytes a decision for 1,000 machines": (f"{lines[-1].decision_bytes():,}", True),
        "100 machines against method 2": ratio(few, earlier, 0.5),
    }


def idle(new_line, options):
    lines = busy, quiet = [new_line(1000, 1000 * options.each) for _ in range(2)]
    for line in lines:
        line.store(options.each)
    quiet.names = quiet.names[::100]
    times = evaluations(lines, options.rounds)
    return {
        "1,000 machines with 10 at work, against all": ratio(*reversed(times), 1),
        "The same in bytes": ratio(quiet.decision_bytes(), busy.decision_bytes(), 1, "bytes"),
    }


def parts(new_line, options):
    figures = {}
    for rule in ("sequential", "window"):
        lines = [new_line(10, finished * 100, f'{BY_PART}rule = "{rule}"\n') for finished in (200, 2000)]
        for line, finished in zip(lines, (200, 2000), strict=True):
            line.seconds_of_finished_parts = finished * 10
            line.store(finished * 10 + 1000)
            line.plant.evaluate()
        few, many = evaluations(lines, 3 * options.rounds)
        sizes = [line.decision_bytes() for line in reversed(lines)]
        figures[f"10 active parts among 2,000 finished, against 200: {rule} rule"] = ratio(many, few, 2)
        figures[f"The same in bytes a decision: {rule} rule"] = ratio(*sizes, 2, "bytes")
    return figures


def history(new_line, options):
    figures = {}
    for name, monitor in (("", RARE), (", with `startup`", RARE + 'startup = { items = 5, after = "1h" }\n')):
        lines = [new_line(1, items, monitor, 25e-6) for items in (200_000, 2_000_000)]
        for line, items in zip(lines, (200_000, 2_000_000), strict=True):
            line.store(items)
        few, many = evaluations(lines, 3 * options.rounds, seconds=600)
        figures[f"600 new items at 50 ppm, on ten times the history{name}"] = ratio(many, few, 1.5)
    return figures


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


def service(new_line, options):
    line = new_line(100, options.items)
    empty, filling = line.size(), line.fill(options.items)
    per_item = (line.size() - empty) / options.items
    line.store(3600)
    storing = median(line.store(60) for _ in range(options.rounds))
    stored, alerted = arrival_to_alert(line, options.trials)
    backing_up, backup = timed(database.backup, line.plant.app.settings, line.plant.folder / "backup.db")
    figures = {
        "Storing history": f"{options.items / filling:,.0f} items/s",
        "Storing a minute's file of 6,000 items": f"{storing:.2f} s",
        "Arrival to stored, median (longest)": f"{median(stored):.1f} s ({max(stored):.1f} s)",
        'Arrival to alert with `every = "1s"`, median (longest)': (
            f"{median(alerted):.1f} s ({max(alerted):.1f} s)"
        ),
        "Bytes an item, with indexes and the original file": f"{per_item:.0f}",
        "Backup": f"{backup.rows / backing_up:,.0f} items/s",
    }
    if line.plant.app.db.takes_several_services:
        one, two = decisions_a_minute(line, options.seconds)
        figures["Evaluations a minute, one worker and two"] = f"{one:.0f}, {two:.0f} ({two / one:.2f} times)"
    return {name: (figure, True) for name, figure in figures.items()}


ROWS = {row.__name__: row for row in (machines, idle, parts, history, service)}


def measure(kind, row, options):
    """The row's figures by their names, each with whether it meets its target."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sqc-plant-")))
        server = stack.enter_context(Postgres(durable=True)) if kind == "postgresql" else None

        def new_line(*arguments):
            url = server.new_database() if server else "sqlite:///sqc.db"
            line = Line(folder / str(len(list(folder.iterdir()))), url, *arguments)
            stack.callback(line.plant.close)
            return line

        return ROWS[row](new_line, options)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", nargs="+", choices=list(ROWS), default=list(ROWS)[:-1])
    parser.add_argument(
        "--databases", nargs="+", choices=["sqlite", "postgresql"], default=["sqlite", "postgresql"]
    )
    parser.add_argument("--each", type=int, default=3000, help="items stored for each of the machines")
    for name, default in (("items", 20_000_000), ("rounds", 5), ("trials", 5), ("seconds", 12)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()

    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print(f"| | {' | '.join(options.databases)} |\n|---|{'--:|' * len(options.databases)}")
    missed = {}
    for row in options.rows:
        results = [measure(kind, row, options) for kind in options.databases]
        for name in {name: None for figures in results for name in figures}:
            cells = [figures.get(name, ("–", True)) for figures in results]
            print(f"| {name} | {' | '.join(figure for figure, _ in cells)} |", flush=True)
            missed[name] = not all(met for _, met in cells)
    if any(missed.values()):
        sys.exit(f"Missed: {'; '.join(name for name in missed if missed[name])}.")


if __name__ == "__main__":
    main()
