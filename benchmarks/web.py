"""The board and the machine page on a history, and on ten times that history.

    python benchmarks/web.py [--days 8] [--machines 10] [--databases URL URL]

Each machine makes an item a minute, a decision is recorded every quarter of an hour, and one machine is
stopped and released every day. Even the short history fills the longest period of the machine page.
The two services are asked in turn over HTTP, and the medians compared. --databases takes two empty
PostgreSQL databases in place of SQLite. The exit status is 1 if a ratio is over 1.5.
"""

import argparse
import statistics
import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import numpy as np

from sqc import settings
from sqc.model import Actor, Result
from sqc.service import App
from sqc.service.accounts import users
from sqc.service.alerts import incidents
from sqc.service.decisions import evaluate
from sqc.service.ingest import Arrival, ingest
from sqc.service.runtime.worker import Worker
from sqc.store.ledger import decisions
from sqc.web import serving

TARGET = 1.5
RUNS = 25
END = datetime(2026, 3, 2, tzinfo=UTC)
ACTOR = Actor("benchmark")
SETTINGS = '[[monitors]]\nname = "line"\nstandard = "2%"\nevery = "15m"\n[web]\nlisten = "127.0.0.1:0"\n'
PAGES = {
    "board": "/board",
    "machine, 24 hours": "/machine?name=M0&period=day",
    "machine, 7 days": "/machine?name=M0&period=week",
}


def day_of_rows(start, machines, generator):
    times = [(start + timedelta(minutes=minute)).isoformat() for minute in range(1440)]
    bad = generator.random((machines, len(times))) < 0.01
    bad[0, 1000:1020] = True
    rows = (
        f"M{machine},{at},{'NOK,burr' if bad[machine, n] else 'OK,'}\n"
        for n, at in enumerate(times)
        for machine in range(machines)
    )
    return "machine,time,result,reason\n" + "".join(rows)


def plant(folder, database, days, machines):
    """Each day is stored and judged for real. The decisions within it are copies, to save time."""
    (folder / "sqc.toml").write_text(f'database = "{database}"\n{SETTINGS}')
    now = END - timedelta(days=days)
    app = App.open(settings.load(folder / "sqc.toml"), lambda: now)
    generator, monitor = np.random.default_rng(0), app.settings.monitors[0]
    for day in range(days):
        for stop in incidents.find(app, kind="stop"):
            incidents.release(app, stop.id, ACTOR, "mended")
        (path := folder / f"{day}.csv").write_text(day_of_rows(now, machines, generator))
        start, now = now, now + timedelta(days=1)
        ingest(app, Arrival(path, app.settings.all_sources[0]), ACTOR)
        path.unlink()
        if day:
            copy_last_decision(app, [start + timedelta(minutes=15 * n) for n in range(1, 96)])
        evaluate.evaluate(app, monitor, ACTOR)
    users.add(app, "viewer", "viewer", None, ACTOR)
    return app


def copy_last_decision(app, times):
    with app.db.write("ledger") as conn:
        last = decisions.latest(conn, "line")
        for n, at in enumerate(times):
            # Equal results would be stored once, and would flatter the long history.
            result = Result(**{**dict(last), "pairs_tested": n})
            decisions.add(conn, at, ACTOR, "line", None, last.inputs, result)


def medians(clients, path):
    times = [[] for _ in clients]
    for _ in range(RUNS):
        for client, taken in zip(clients, times, strict=True):
            start = time.perf_counter()
            client.get(path).raise_for_status()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken) for taken in times]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=int, default=8)
    parser.add_argument("--machines", type=int, default=10)
    parser.add_argument("--databases", nargs=2, metavar="URL", default=["sqlite:///sqc.db"] * 2)
    given = parser.parse_args()
    with ExitStack() as stack:
        clients = []
        for days, database in zip((given.days, 10 * given.days), given.databases, strict=True):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            app = stack.enter_context(plant(folder, database, days, given.machines))
            url = stack.enter_context(serving(Worker(app, seconds=lambda: 0.0)))
            clients.append(stack.enter_context(httpx.Client(base_url=url, trust_env=False, timeout=60)))
            clients[-1].get(users.one_time_link(app, "viewer"))
            print(f"{days} days: {days * 1440 * given.machines:,} rows, {days * 96 - 95:,} decisions")
        ratios = []
        for name, path in PAGES.items():
            short, long = medians(clients, path)
            ratios.append(long / short)
            print(f"{name:18} {short * 1000:6.1f} ms {long * 1000:6.1f} ms   {ratios[-1]:.2f} times as long")
    return int(max(ratios) > TARGET)


if __name__ == "__main__":
    raise SystemExit(main())
