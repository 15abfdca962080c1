"""One worker through 10,000 evaluations: its memory, open files, threads and database connections.

    python benchmarks/soak.py [--evaluations 10000] [--machines 4] [--databases sqlite postgresql]

The worker runs its real jobs on their real threads, but its clock is put forward a minute after each
evaluation. Every tenth minute a file arrives in its inbox, and every 500th a machine fails, is stopped
by webhook and is released. Each database gets a fresh process. The exit status is 1 if anything grows
from the second fifth of the run to the last; in the first, caches fill. It needs glibc 2.33 or later, which
says how much of the heap is in use and how much was freed but is kept.
"""

import argparse
import ctypes
import gc
import multiprocessing
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.plant import MONITOR, Line
from sqc.service.alerts import incidents
from sqc.service.runtime.worker import Worker
from sqc.store.ledger import decisions
from tests.plant import ENGINEER
from tests.postgres import Postgres
from tests.servers import WebhookServer

# How much each may rise. Pools fill when jobs happen to overlap.
SLACK = {
    **{"own memory, MB": 10, "heap in use, MB": 3, "freed but kept, MB": 10},
    **{"Python objects": 2000, "open files": 4, "threads": 2, "connections": 2},
}


def heap_megabytes():
    """In use, and freed but kept."""

    class MallInfo2(ctypes.Structure):
        _fields_ = (("sizes", ctypes.c_size_t * 10),)

    ask = ctypes.CDLL(None).mallinfo2
    ask.restype = MallInfo2
    _, _, _, _, mapped, _, _, allocated, freed, _ = ask().sizes
    return round((mapped + allocated) / 1e6), round(freed / 1e6)


def sample(db):
    process = psutil.Process()
    gc.collect()
    if db.path:
        connections = db.engine.pool.checkedin() + db.engine.pool.checkedout()
    else:
        with db.read() as conn:
            query = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()"
            connections = conn.exec_driver_sql(query).scalar()
    held = process.memory_info()
    memory = round((held.rss - held.shared) / 1e6)  # the kernel may drop pages of libraries, hiding a rise
    counts = len(gc.get_objects()), process.num_fds(), threading.active_count(), connections
    return memory, *heap_megabytes(), *counts


def soak(url, evaluations, machines):
    """Five samples, and the number of stops that were delivered."""
    with tempfile.TemporaryDirectory(prefix="sqc-soak-") as folder, WebhookServer() as andon:
        line = Line(Path(folder) / "plant", url, machines)
        channel = f'[[channels]]\nname = "andon"\nwebhook = "{andon.url}"\nkinds = "stop"\n'
        plant = line.plant.configure(
            '[[sources]]\ninbox = "in"\n' + MONITOR.format(name="line", every="1m") + channel
        )
        clock, samples, stops, files = plant.clock, [], 0, []
        worker = Worker(plant.app, lambda: clock.now.timestamp() / 20)  # to its jobs a minute is 3 s
        worker.start()
        for minute in range(evaluations):
            if minute % 10 == 0:
                clock.advance(seconds=-100)
                path = line.write(100, failing=0 if minute % 500 == 250 else None)
                files.append(path.rename(plant.folder / "in" / path.name))
                if len(files) > 20:
                    files.pop(0).unlink()
            if minute % 500 == 300:
                for stop in plant.alerts(kind="stop"):
                    incidents.release(plant.app, stop.id, ENGINEER, "repaired")
            worker.restart_schedule()
            while line.count(decisions) <= minute:
                time.sleep(0.02)
            clock.advance(minutes=1)
            if (minute + 1) % (evaluations // 5) == 0:
                stops += sum(sent.json["event"] == "opened" for sent in andon.requests)
                andon.requests.clear()
                samples.append(sample(plant.app.db))
        worker.stop()
        plant.close()
    return samples, stops


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--evaluations", type=int, default=10_000)
    parser.add_argument("--machines", type=int, default=4)
    parser.add_argument(
        "--databases", nargs="+", choices=["sqlite", "postgresql"], default=["sqlite", "postgresql"]
    )
    options, grown = parser.parse_args(), []
    for kind in options.databases:
        began = time.monotonic()
        with ExitStack() as stack:
            url = "sqlite:///sqc.db" if kind == "sqlite" else stack.enter_context(Postgres()).new_database()
            fresh = stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
            samples, stops = fresh.submit(soak, url, options.evaluations, options.machines).result()
        took = time.monotonic() - began
        print(f"{kind}: {options.machines} machines, {stops} stops delivered, {took:.0f} s\n")
        print(f"| Evaluations | {' | '.join(SLACK)} |\n|{'--:|' * (len(SLACK) + 1)}")
        for fifth, figures in enumerate(samples, 1):
            print(f"| {options.evaluations // 5 * fifth:,} | {' | '.join(f'{n:,}' for n in figures)} |")
        print(flush=True)
        rises = zip(SLACK.items(), samples[1], samples[-1], strict=True)
        grown += [f"{name} on {kind}" for (name, slack), early, late in rises if late - early > slack]
    if grown:
        sys.exit(f"Grew: {', '.join(grown)}.")


if __name__ == "__main__":
    main()
