"""Workers are killed while files arrive. On PostgreSQL there are three, and the server fails too.

The seed fixes the files and the order of the faults; where in its work each kill finds a worker is chance.
Every third kill is aimed at a worker that has written a part of a large file, which SQLite stages.
"""

import logging
import math
import multiprocessing
import os
import random
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import psycopg

from sqc.cli import main
from sqc.readers import limits
from sqc.service.app import system_clock
from sqc.service.audit import records, replay
from sqc.service.decisions import status
from sqc.service.ingest import importing
from sqc.store import Database
from sqc.store.db import direct, staging
from sqc.store.imports import listing
from tests.plant import HEADER, Plant, item_rows, wait_until
from tests.postgres import Postgres
from tests.servers import WebhookServer

MONITORS = ("sequential", "window")
SETTINGS = """
[[sources]]
inbox = "inbox"
repeats = "keep"

[[monitors]]
name = "sequential"
standard = "2%"
every = "1s"
window = 1000000

[[monitors]]
name = "window"
standard = "2%"
every = "1s"
rule = "window"
window = 200

[[channels]]
name = "andon"
webhook = "{url}"
"""
ITEMS_PER_FILE = 100
ITEMS_PER_LARGE_FILE = 600  # with long remarks
LARGE = "-large.csv"
STEP_SECONDS = 0.02

# Workers are forked from a process that has done the imports, so that a new one is at work at once.
_processes = multiprocessing.get_context("forkserver")
_processes.set_forkserver_preload([__name__, "tests.end_to_end.warm"])


def _serve(config):
    os.environ["TMPDIR"] = str(config.parent / "tmp")  # a killed worker leaves its copy of a file
    os.dup2(os.open(config.parent / "log", os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
    logging.getLogger().handlers.clear()
    _store_in_slow_steps(config.parent / "amid" / str(os.getpid()))
    main(["--config", str(config), "run"])


def _store_in_slow_steps(sign):
    """Give a large file the many steps of a huge one, and leave a sign while it is partly written."""
    limits.BATCH_ROWS, staging.ROWS_AT_ONCE = ITEMS_PER_FILE, ITEMS_PER_FILE // 2
    store = importing._FileImport.store

    def slowly(job):
        def progress(rows):
            sign.write_text(job.copy.name)
            time.sleep(STEP_SECONDS)

        is_large = job.copy.name.endswith(LARGE)
        return store(replace(job, arrival=replace(job.arrival, progress=progress)) if is_large else job)

    importing._FileImport.store = slowly


class Workers:
    """`sqc run` several times over, each started again when it has ended, as systemd would."""

    def __init__(self, config, count):
        self._config = config
        self._running = [self._start() for _ in range(count)]

    def _start(self):
        process = _processes.Process(target=_serve, args=(self._config,))
        process.start()
        return process

    def revive(self):
        self._running = [process if process.is_alive() else self._start() for process in self._running]

    def kill(self, index):
        """Returns the name of the last large file of which it had written a part."""
        self._running[index].kill()
        self._running[index].join()
        return self._sign(index).read_text() if self._sign(index).exists() else None

    def next_amid_a_large_file(self):
        """Wait for a worker to write a part of one, and return its index."""
        signs, deadline = range(len(self._running)), time.monotonic() + 90
        for index in signs:
            self._sign(index).unlink(missing_ok=True)
        while not (found := [index for index in signs if self._sign(index).exists()]):
            if time.monotonic() > deadline:
                return 0
            self.revive()
            time.sleep(0.005)
        return found[0]

    def _sign(self, index):
        return self._config.parent / "amid" / str(self._running[index].pid)

    def close(self):
        for process in self._running:
            process.kill()
            process.join()


class Machines:
    """Writes the files, and keeps the truth. A healthy machine makes one defect in 200, a failed one 100."""

    def __init__(self, inbox, count):
        self.inbox, self.names = inbox, [f"M{number:02}" for number in range(count)]
        self.failed, self.files = set(), set()
        self.defects, self.inspected = Counter(), Counter()
        self._start = datetime.now(UTC).replace(microsecond=0) - timedelta(hours=12)

    def produce(self, machine, large=False):
        made, period = self.inspected[machine], 2 if machine in self.failed else 200
        count = ITEMS_PER_LARGE_FILE if large else ITEMS_PER_FILE
        results = [int(item % period == 1) for item in range(made, made + count)]
        self.defects[machine] += sum(results)
        self.inspected[machine] += len(results)
        timed = item_rows(machine, results, self._start + timedelta(seconds=made))
        kind = self.names.index(machine) % 3
        if large:
            name = f"{machine}-{made:07}{LARGE}"
            rows = "".join(f"{machine},{'NOK' if bad else 'OK'},{made:0500}\n" for bad in results)
            self._deliver(name, "machine,result,remark\n" + rows)
        elif kind == 0:  # a log that grows
            name = f"{machine}.csv"
            with (self.inbox / name).open("a") as log:
                log.write(HEADER * (not made) + timed)
        else:
            # Rows with no time and no id cannot be told from stored ones, so reading twice would show.
            bare = "".join(f"{machine},{'NOK' if bad else 'OK'},{made}\n" for bad in results)
            name = f"{machine}-{made:07}.csv"
            self._deliver(name, HEADER + timed if kind == 1 else "machine,result,remark\n" + bare)
        self.files.add(name)

    def _deliver(self, name, content):
        (draft := self.inbox / f"{name}.tmp").write_text(content)
        draft.rename(self.inbox / name)


class Cluster:
    """A primary with a synchronous streaming standby, behind one address with two hosts."""

    def __init__(self, stack):
        self.primary, self.standby = stack.enter_context(Postgres()), Postgres()
        name = self.primary.new_database().rpartition("/")[2]
        source = self.primary.url()
        self.primary.run("pg_basebackup", "-d", source, "-D", self.standby.data, "-R", "-N", "-c", "fast")
        stack.enter_context(self.standby)
        self.primary.execute("ALTER SYSTEM SET synchronous_standby_names = '*'")
        self.primary.execute("SELECT pg_reload_conf()")
        self.standby.execute("ALTER SYSTEM SET wal_retrieve_retry_interval = '200ms'")
        self.standby.execute("SELECT pg_reload_conf()")
        wait_until(self._synchronous)
        self.url = f"postgresql://sqc@127.0.0.1:{self.primary.port},127.0.0.1:{self.standby.port}/{name}"

    def _synchronous(self):
        with psycopg.connect(self.primary.url()) as conn:
            return conn.execute("SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync'").fetchone()

    def restart(self, mode):
        self.primary.stop(mode)
        self.primary.start()
        if self.standby is not None:
            wait_until(self._synchronous)

    def promote(self):
        self.primary.stop("immediate")
        self.primary, self.standby = self.standby, None
        self.primary.run("pg_ctl", "promote", "-w", "-D", self.primary.data)


@dataclass
class Outcome:
    figures: dict = field(default_factory=dict)
    failures: list = field(default_factory=list)

    def expect(self, what, found, expected):
        if found != expected:
            self.failures.append(f"{what}: found {found}, expected {expected}")


def run(folder, seed, kills, restarts, machines=12, database="postgresql"):
    """Two thirds of the machines fail at some point, and must each be stopped once by each monitor."""
    chance, began = random.Random(seed), time.monotonic()
    for name in ("inbox", "tmp", "amid"):
        (folder / name).mkdir()
    line = Machines(folder / "inbox", machines)
    faults, hits = defaultdict(list), 0
    with ExitStack() as stack:
        cluster = Cluster(stack) if database == "postgresql" else None
        andon, count = stack.enter_context(WebhookServer(delay=0.1)), 3 if cluster else 1
        plant = Plant(folder, cluster.url) if cluster else Plant(folder)
        plant.configure(SETTINGS.format(url=andon.url))
        plant.clock = system_clock
        stack.callback(plant.close)
        workers = Workers(plant.config, count)
        stack.callback(workers.close)
        wait_until(lambda: (folder / "log").exists() and plant.log.count('"running"') == count, 120)

        if cluster:
            for mode in [("immediate", "fast")[number % 2] for number in range(restarts)]:
                faults[chance.randrange(kills)].append(lambda mode=mode: cluster.restart(mode))
            faults[chance.randrange(kills // 2, kills * 3 // 4)].append(cluster.promote)
        onsets = {name: chance.randrange(kills) for name in chance.sample(line.names, machines * 2 // 3)}
        for step in range(kills):
            failing = [name for name, onset in onsets.items() if onset == step]
            line.failed.update(failing)
            for machine in [*failing, *chance.sample(line.names, 2)]:
                line.produce(machine)
            andon.status = 503 if chance.random() < 0.1 else 200
            # However slow the machine, the kills should find workers at work and not all still starting.
            # Every third waits for a file, or a lone worker would never live to store one.
            _await_work(plant, workers, ['"file read"'] + ['"decided"'] * (step % 3 != 2))
            victim, pause = chance.randrange(count), chance.random()
            if step % 3 == 1:
                line.produce(chance.choice(line.names[2::3]), large=True)
                victim = workers.next_amid_a_large_file()
            time.sleep(pause * (8 * STEP_SECONDS if step % 3 == 1 else 0.6))
            hits += _is_half_stored(plant, workers.kill(victim))
            workers.revive()
            for fault in faults[step]:
                fault()
        andon.status = 200
        during = len(andon.requests)
        _settle(plant, workers, line)
        workers.close()
        outcome = _judge(plant, line, andon.requests)
    outcome.expect("any kill amid a large file's import", hits > 0, True)
    outcome.figures |= {
        "requests that came while the faults lasted": during,
        "kills": kills,
        "kills amid a large file's import": hits,
        "restarts of PostgreSQL": restarts if cluster else 0,
        "promotions": 1 if cluster else 0,
        "seconds": round(time.monotonic() - began),
    }
    return outcome


def _is_half_stored(plant, name):
    """Whether a kill has cut short a file's import. On SQLite, its staged rows must lie in the database."""
    if not name:
        return False
    # A new connection, since the server may have been restarted.
    with closing(Database(plant.database, plant.folder)) as db, db.read() as conn:
        is_stored = direct.value(conn, "SELECT 1 FROM imports WHERE name = ?", name)
        is_staged = direct.value(conn, f"SELECT 1 FROM inspections WHERE id > {staging.LAST_ROW} LIMIT 1")
        return not is_stored and bool(is_staged or not db.path)


def _await_work(plant, workers, events):
    def done():
        workers.revive()
        return sum(map(plant.log.count, events))

    before = done()
    wait_until(lambda: done() > before, 90)


def _settle(plant, workers, line):
    """Wait until all is stored, judged and sent. If progress ends first, the checks say what is missing."""
    progress, deadline = None, math.inf
    while time.monotonic() < deadline:
        workers.revive()
        now = status.status(plant.app)
        judged = sum(machine.inspected for machine in now.machines if machine.monitor == "sequential")
        stops = sum(alert.kind == "stop" for alert in now.alerts)
        waiting = sum(backlog.messages for backlog in now.undelivered)
        if judged >= line.inspected.total() and stops >= 2 * len(line.failed) and not waiting:
            return
        if (judged, stops, waiting) != progress:
            progress, deadline = (judged, stops, waiting), time.monotonic() + 90
        time.sleep(1)


def _judge(plant, line, requests):
    outcome = Outcome()
    truth = {name: (line.defects[name], line.inspected[name]) for name in line.inspected}
    outcome.expect("defects and items", plant.counts(), truth)
    with plant.app.db.read() as conn:
        read = Counter((one.name, one.sha256) for one in listing.find(conn))
        outcome.expect("left staged", staging.staged(conn), None)
    outcome.expect("files not stored", sorted(line.files ^ {name for name, _ in read}), [])
    outcome.expect("files stored twice", [name for (name, _), times in read.items() if times > 1], [])

    expected = sorted((monitor, machine) for monitor in MONITORS for machine in line.failed)
    stops = plant.alerts(finished=True, kind="stop")
    outcome.expect("stops", sorted((stop.monitor, stop.machine) for stop in stops), expected)
    outcome.expect("bad files", plant.alerts(finished=True, kind="input"), [])
    ids, arrivals = defaultdict(set), Counter()
    for request in requests:
        if (alert := request.json["alert"])["kind"] == "stop":
            ids[alert["monitor"], alert["machine"]].add(request.json["id"])
            arrivals[alert["monitor"], alert["machine"]] += request.status == 200
    outcome.expect("stops delivered", sorted(+arrivals), expected)
    outcome.expect("stops sent under several ids", [stop for stop in ids if len(ids[stop]) > 1], [])

    verified, replayed = records.verify(plant.app), replay.replay(plant.app)
    outcome.expect("audit verify", verified.problem, None)
    outcome.expect("rows", verified.rows, line.inspected.total())
    outcome.expect("audit replay", replayed.mismatches, [])
    outcome.expect("tracebacks in the log", plant.log.count("Traceback"), 0)
    outcome.figures = {
        "files": len(line.files),
        "items written": line.inspected.total(),
        "items stored": verified.rows,
        "stops expected": len(expected),
        "stops delivered": len(+arrivals),
        "repeated deliveries of a stop, under its id": arrivals.total() - len(+arrivals),
        "decisions replayed": replayed.replayed,
        "ledger entries verified": verified.entries,
    }
    return outcome
