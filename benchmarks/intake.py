"""Many small files, a stop behind a backlog, and a release or a login during a long import.

    python benchmarks/intake.py [--before FOLDER] [--parts files backlog writers] [--databases ...]

Each part runs a real `sqc run`, on SQLite and on a PostgreSQL server on the same machine.

files    One-row files of ten machines appear in an inbox. The cost of a file is the service's processor
         time, and the wall clock from the first import to the last. The peer is the source tree in
         --before. It stores at most --peer-files, which flatters it if its cost grows with the number.
backlog  A file of defects from another machine is renamed into the inbox, and timed to its stop's webhook
         with `every = "1s"`: while the service is idle, and at several moments after --small files and
         one of --rows rows have come, with either the small ones or the large one first.
writers  A login and a release are sent over HTTP again and again: while nothing is imported, during
         `sqc ingest --dry-run`, during `sqc ingest`, and while the service's own inbox stores such a file.

The exit status is 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median

import httpx
import numpy as np
import pyarrow as pa
from pyarrow import csv

sys.path.insert(0, str(ROOT := Path(__file__).resolve().parents[1]))

from sqc.service.accounts import users
from sqc.store import Database
from tests.plant import ENGINEER, HEADER, LINE, Plant, item_rows, wait_until
from tests.postgres import Postgres, free_port
from tests.servers import WebhookServer

INBOX = '[[sources]]\nname = "line"\ninbox = "in"\n'
LEAST_GAIN, MOST_DELAY, LONGEST_WAIT = 5.0, 2.0, 2.0  # times, times, seconds
NOW = datetime.now(UTC).replace(microsecond=0)
PASSWORD = "a long enough password"
PATIENCE = 3600  # seconds


class Site(Plant):
    """A plant whose commands come from any source tree."""

    code = ROOT

    def spawn(self, *arguments):
        environment = os.environ | {"PYTHONPATH": str(self.code), "PYTHONDONTWRITEBYTECODE": ""}
        return super().spawn(*arguments, env=environment, stdout=subprocess.DEVNULL)

    def ask(self, query):
        with closing(Database(self.database, self.folder)) as db, db.read() as conn:
            return conn.exec_driver_sql(query).scalar() or 0

    def await_imports(self, count):
        while self.ask("SELECT max(id) FROM imports") < count:
            time.sleep(0.5)

    def drop(self, path):
        path.rename(self.folder / "in" / path.name)


@contextmanager
def site(server, settings):
    with tempfile.TemporaryDirectory(prefix="sqc-intake-") as folder:
        url = server.new_database() if server else "sqlite:///sqc.db"
        with closing(Site(Path(folder), url).configure(settings)) as made:
            yield made
        if server:
            server.drop(url)


def small_files(folder, count, first=0):
    """One item in each, 1% of them defective."""
    folder.mkdir()
    for number in range(first, first + count):
        at, result = NOW - timedelta(days=2, seconds=-number), "NOK" if number % 101 == 100 else "OK"
        row = f"M{number % 10},{at.isoformat()},S{number},{result}\n"
        (folder / f"part{number:06}.csv").write_text("machine,time,serial,result\n" + row)
    return folder


def large_file(path, rows, days_ago=3):
    """An item a second from each of the same ten machines."""
    number, end = np.arange(rows), int((NOW - timedelta(days=days_ago)).timestamp())
    columns = {
        "machine": pa.array([f"M{n}" for n in range(10)]).take(number % 10),
        "time": pa.array(end - rows // 10 + number // 10, pa.timestamp("s")),
        "result": pa.array(["OK", "NOK"]).take((number % 101 == 100).astype(np.int8)),
    }
    csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))
    return path


def defects(machine):
    return item_rows(machine, [1] * 30, datetime.now(UTC) - timedelta(minutes=1))


def processor_time(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def cost_of_a_file(server, code, count):
    """Milliseconds of processor time, and of the wall clock."""
    with site(server, f'{INBOX}columns.serial = "serial"\n{LINE}every = "1h"\n') as plant:
        plant.code = code
        with plant.running() as service:
            plant.drop(small_files(plant.folder / "warm", 10))  # loads the readers
            plant.await_imports(10)
            folder, before = small_files(plant.folder / "parts", count, 10), processor_time(service)
            plant.drop(folder)
            plant.await_imports(10 + count)
            used = processor_time(service) - before
        assert plant.ask("SELECT count(*) FROM inspections") == 10 + count
        micros = plant.ask("SELECT max(at) - min(at) FROM imports WHERE id > 10")
    return 1000 * used / count, micros / 1000 / count


def files(server, options):
    peers = {}
    for count in options.files:
        cpu, wall = cost_of_a_file(server, ROOT, count)
        name = f"One of {count:,} files, processor (wall clock)"
        yield name, f"{cpu:.1f} ms ({wall:.1f} ms)", True
        if options.before:
            if (few := min(count, options.peer_files)) not in peers:
                peers[few] = cost_of_a_file(server, options.before.resolve(), few)
            old_cpu, old_wall = peers[few]
            yield f"The peer, on {few:,} files", f"{old_cpu:.1f} ms ({old_wall:.1f} ms)", True
            gain = f"{old_cpu / cpu:.1f} ({old_wall / wall:.1f})"
            yield f"Times faster at {count:,} files", gain, old_cpu / cpu >= LEAST_GAIN


def delay_of_stop(plant, andon, machine):
    path = plant.write(HEADER + defects(machine), f"{machine}.csv")
    began = time.perf_counter()
    plant.drop(path)
    andon.wait_for(lambda sent: sent.json["alert"]["machine"] == machine, PATIENCE)
    return time.perf_counter() - began


def backlog(server, options):
    idle, behind, chance = [], [], np.random.default_rng(1)
    for large_first, pause in ((first, pause) for first in (False, True) for pause in options.pauses):
        with WebhookServer() as andon:
            settings = f'{INBOX}{LINE}every = "1s"\n[[channels]]\nname = "andon"\nwebhook = "{andon.url}"\n'
            with site(server, settings) as plant, plant.running() as service:
                folder = small_files(plant.folder / "backlog", options.small)
                large = large_file(folder / "large.csv", options.rows)
                if large_first:
                    os.utime(large, (time.time() - 60,) * 2)
                delay_of_stop(plant, andon, "warm")  # works out the rule's boundary
                for machine in ("idle-a", "idle-b"):
                    time.sleep(chance.random())
                    idle.append(delay_of_stop(plant, andon, machine))
                time.sleep(chance.random())
                plant.drop(folder)
                time.sleep(pause)
                behind.append(delay_of_stop(plant, andon, "press"))
                print(f"large first: {large_first}, after {pause} s: {behind[-1]:.1f} s", file=sys.stderr)
                service.kill()  # the rest of the backlog would only take time
                service.wait()
    usual = median(idle)
    yield "A bad file to its webhook, idle: median", f"{usual:.1f} s", True
    yield "Behind the backlog: median (longest)", f"{median(behind):.1f} s ({max(behind):.1f} s)", True
    ratios = f"{median(behind) / usual:.2f} ({max(behind) / usual:.2f})"
    yield "Times the idle delay", ratios, max(behind) <= MOST_DELAY * usual


def longest_waits(client, stops, is_busy):
    """The longest login and the longest release, while something lasts."""
    logins, releases = [], []
    while is_busy():
        client.cookies.clear()
        (csrf,) = client.get("/login").cookies.values()
        answer = client.post("/login", data={"name": "lead", "password": PASSWORD, "csrf": csrf})
        assert answer.status_code == 303, answer.text
        logins.append(answer.elapsed.total_seconds())
        if stops:
            answer = client.post(f"/api/v1/alerts/{stops.pop()}/release", json={"reason": "mended"})
            releases.append(answer.raise_for_status().elapsed.total_seconds())
        time.sleep(0.5)
    return max(logins), max(releases)


def writers(server, options):
    address = f"127.0.0.1:{free_port()}"
    with site(server, f'{INBOX}{LINE}every = "1h"\n[web]\nlisten = "{address}"\n') as plant:
        plant.clock.now = datetime.now(UTC)
        plant.ingest(HEADER + "".join(defects(f"P{number}") for number in range(200)))
        plant.evaluate()
        stops = [stop.id for stop in plant.alerts(kind="stop")]
        users.add(plant.app, "lead", "engineer", PASSWORD, ENGINEER)
        token = {"Authorization": f"Bearer {plant.sqc('users', 'token', 'lead').stdout.strip()}"}
        first, second = (large_file(plant.folder / f"{n}.csv", options.rows, n) for n in (3, 60))
        client = httpx.Client(base_url=f"http://{address}", headers=token, trust_env=False, timeout=PATIENCE)

        def command(*words):
            process = plant.spawn("ingest", *words)
            return lambda: process.poll() is None

        def inbox():
            plant.drop(second)
            return lambda: plant.ask("SELECT max(id) FROM imports") < 3

        with plant.running(), client:
            wait_until(lambda: plant.ask("SELECT count(*) FROM decisions") > 1, PATIENCE)
            idle = longest_waits(client, [stops.pop() for _ in range(5)], iter([1] * 5 + [0]).__next__)
            yield "Longest login and release, idle", f"{idle[0]:.2f} s, {idle[1]:.2f} s", True
            for name, start in (
                ("a dry run", lambda: command("--dry-run", first)),
                ("`sqc ingest`", lambda: command(first)),
                ("an inbox's import", inbox),
            ):
                began = time.perf_counter()
                login, release = longest_waits(client, [stops.pop() for _ in range(65)], start())
                waits = f"{login:.2f} s, {release:.2f} s"
                share = max(login, release) / (took := time.perf_counter() - began)
                figure = f"{waits}: {share:.0%} of its {took:.0f} s"
                yield f"During {name}", figure, max(login, release) < LONGEST_WAIT
        assert plant.ask("SELECT count(*) FROM inspections") == 6000 + 2 * options.rows


def main():
    parts = {part.__name__: part for part in (files, backlog, writers)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--before", type=Path, help="a source tree to compare with")
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    kinds = ["sqlite", "postgresql"]
    parser.add_argument("--databases", nargs="+", choices=kinds, default=kinds)
    parser.add_argument("--files", type=int, nargs="+", default=[1000, 50_000])
    parser.add_argument("--pauses", type=float, nargs="+", default=[0, 2, 5])
    for name, default in (("peer-files", 1000), ("small", 1500), ("rows", 3_000_000)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    table, missed = {}, []
    for kind in options.databases:
        with ExitStack() as stack:
            server = stack.enter_context(Postgres(durable=True)) if kind == "postgresql" else None
            for name, figure, is_met in (row for p in options.parts for row in parts[p](server, options)):
                print(f"{kind}: {name}: {figure}", file=sys.stderr)
                table.setdefault(name, {})[kind] = figure
                missed += [] if is_met else [f"Missed on {kind}: {name}"]
    print(f"| | {' | '.join(options.databases)} |\n|---|{'--:|' * len(options.databases)}")
    for name, figures in table.items():
        print(f"| {name} | {' | '.join(figures.values())} |")
    sys.exit("\n".join(missed) or None)


if __name__ == "__main__":
    main()
