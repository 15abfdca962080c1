"""The cost of `sqc audit verify` and `sqc audit report`, as the record grows tenfold.

    python benchmarks/audit.py [DECISIONS] [--days 50] [--databases sqlite postgresql] [--only day whole]

A report of one day: six machines make 21,600 items a day, which come in four files, and there is a decision
every ten minutes. Two records, of `--days` and of a tenth as many, take turns. A time is the least of five,
in processor time within the process, with that of PostgreSQL's. The exit status is 1 above 1.5 times.

The whole record: 100,000 decisions against 10,000, one a minute, with a gap after each thousand. Each command
runs as a process of its own, on SQLite. Its time is processor time, less that on a record of 100 decisions.

The decisions repeat a few results of the real pipeline. They verify, but are not meant to replay.
"""

import argparse
import io
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

MINUTE, DAY = timedelta(minutes=1), timedelta(days=1)
MOST_GROWTH = 1.5
COMMANDS = {"verify": ["verify"]} | {
    f"report, {kind}": ["report", "--out", f"report.{kind}"] for kind in ("html", "csv", "json")
}


def build(root: Path, sizes: list[int]) -> None:
    """One folder for each size, with its settings and its database."""
    import numpy as np

    from sqc import settings
    from sqc.model import Actor, Result
    from sqc.service import App
    from sqc.service.decisions import evaluate
    from sqc.service.ingest import Arrival, ingest
    from sqc.store.ledger import decisions

    (work := root / "work").mkdir()
    (work / "sqc.toml").write_text('[[monitors]]\nname = "line"\nstandard = "2%"\n')
    now, random, actor = datetime(2026, 1, 1, tzinfo=UTC), np.random.default_rng(1), Actor.service()
    real = []
    with App.open(settings.load(work / "sqc.toml"), lambda: now) as app:
        for _ in range(100):
            rows = [
                f"M{machine},{(now + second * MINUTE / 60).isoformat()},{'NOK' if bad else 'OK'}\n"
                for machine in range(6)
                for second, bad in enumerate(random.random(60) < 0.015)
            ]
            now += MINUTE
            (work / "rows.csv").write_text("machine,time,result\n" + "".join(rows))
            ingest(app, Arrival(work / "rows.csv", app.settings.all_sources[0]), actor)
            made = evaluate.evaluate_if_due(app, app.settings.monitors[0])
            real.append((made.inputs, Result(**{key: getattr(made, key) for key in Result.model_fields})))
    stored = len(real)
    for size in sizes:
        with App.open(settings.load(work / "sqc.toml")) as app, app.db.write("ledger") as conn:
            for number in range(stored, size):
                gap = now + MINUTE if number % 1000 == 0 else None
                now += 10 * MINUTE if gap else MINUTE
                decisions.add(conn, now, actor, "line", decisions.Slot(now, 0, gap), *real[number % 100])
        stored = size
        shutil.copytree(work, root / str(size))


def measure(folder: Path, arguments: list[str]) -> tuple[float, float]:
    """Processor seconds, and peak megabytes."""
    outside = {name: value for name, value in os.environ.items() if not name.startswith("SQC_")}
    command = [sys.executable, "-m", "sqc", "audit", *arguments]
    with subprocess.Popen(command, cwd=folder, env=outside, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def whole(large: int) -> None:
    sizes = [100, large // 10, large]
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts from its parent's, so this process must stay small.
        with ProcessPoolExecutor(1) as apart:
            apart.submit(build, Path(folder), sizes).result()
        print(f"{'':14}{sizes[1]:>12,} decisions{sizes[2]:>12,} decisions   time ratio  memory ratio")
        for name, arguments in COMMANDS.items():
            (start, _), small, big = (measure(Path(folder, str(size)), arguments) for size in sizes)
            cells = "".join(f"{seconds - start:11.2f} s {peak:5.0f} MB" for seconds, peak in (small, big))
            ratio = (big[0] - start) / max(small[0] - start, 0.01)
            print(f"{name:14}{cells}{ratio:13.1f}{big[1] / small[1]:14.2f}", flush=True)


def days_of_work(folder: Path, url: str, days: int):
    from sqc.model import Actor, Result
    from sqc.store.ledger import decisions
    from tests.plant import HEADER, Plant, item_rows

    folder.mkdir()
    plant, real = Plant(folder, url), []
    for _ in range(4 * days):
        start, results = plant.clock.now, [number % 100 == 0 for number in range(900)]
        with plant.app.db.write("ledger") as conn:
            for step in range(1, 36 if real else 0):
                at = start + 10 * step * MINUTE
                slot = decisions.Slot(at, 0, None)
                decisions.add(conn, at, Actor.service(), "line", slot, *real[step % len(real)])
        plant.clock.now += DAY / 4
        plant.ingest(HEADER + "".join(item_rows(f"M{n}", results, start, 24) for n in range(6)), "rows.csv")
        if len(real) < 3:
            made = plant.evaluate()
            real.append((made.inputs, Result(**{key: getattr(made, key) for key in Result.model_fields})))
    return plant


def processor_time(plant) -> float:
    import psutil

    if plant.app.db.path:
        return time.process_time()
    with plant.app.db.read() as conn:
        query = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND usename IS NOT NULL"
        servers = [psutil.Process(pid).cpu_times() for pid in conn.exec_driver_sql(query).scalars()]
    return time.process_time() + sum(own.user + own.system for own in servers)


def one_day(kind: str, days: int) -> bool:
    """Whether the target is met."""
    from sqc.service.audit import records, report
    from tests.plant import START
    from tests.postgres import Postgres

    def compare(name, work, runs=5):
        times = [[], []]
        for plant, own in list(zip(plants, times, strict=True)) * runs:
            began = processor_time(plant)
            work(plant)
            own.append(processor_time(plant) - began)
        small, large = map(min, times)
        print(f"| {kind} | {name} | {small:.2f} s | {large:.2f} s | {large / small:.2f} |", flush=True)
        return large / small

    def write(plant, start):
        done = report.write(plant.app, io.BytesIO(), "html", start=start, end=start + DAY)
        assert done.verification.checked == "period" and done.verification.rows >= 21_600, done

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server, plants = stack.enter_context(Postgres()) if kind == "postgresql" else None, []
        for own in (days // 10, days):
            url = server.new_database() if server else "sqlite:///sqc.db"
            plants.append(days_of_work(folder / str(own), url, own))
            stack.callback(plants[-1].close)
        ratios = [compare("Last day, no checkpoint", lambda plant: write(plant, plant.clock.now - DAY))]
        compare("`audit verify`", lambda plant: records.verify(plant.app, checkpoint=True), 1)
        ratios.append(compare("Last day", lambda plant: write(plant, plant.clock.now - DAY)))
        ratios.append(compare("Second day", lambda plant: write(plant, START + DAY)))
    return max(ratios) <= MOST_GROWTH


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("decisions", type=int, nargs="?", default=100_000)
    parser.add_argument("--days", type=int, default=50)
    for name, choices in (("databases", ["sqlite", "postgresql"]), ("only", ["day", "whole"])):
        parser.add_argument(f"--{name}", nargs="+", choices=choices, default=choices)
    options = parser.parse_args()
    if options.decisions < 2000 or options.days < 30:
        sys.exit("Give at least 2000 decisions and 30 days.")
    if "whole" in options.only:  # first, while this process is small
        whole(options.decisions)
    if "day" in options.only:
        print(f"| | | {options.days // 10} days | {options.days} days | Ratio |\n|---|---|--:|--:|--:|")
        met = [one_day(kind, options.days) for kind in options.databases]
        if not all(met):
            sys.exit(f"Missed: a report of one day in at most {MOST_GROWTH} times as long.")


if __name__ == "__main__":
    main()
