"""Time and peak memory of `sqc audit verify` and `sqc audit report`, as the record grows tenfold.

    python benchmarks/audit.py [DECISIONS]

The default is 100,000 decisions against 10,000. Each command runs as a process of its own, on SQLite.
Its time is processor time, less that of the same command on a record of 100 decisions.

Six machines are evaluated every minute. The record repeats a hundred different results of the real
pipeline, so every decision is stored in full, and it has a gap after each thousand. It verifies, but
it is not meant to replay.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

MINUTE = timedelta(minutes=1)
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


def main() -> None:
    large = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    if large < 2000:
        sys.exit("Give at least 2000 decisions.")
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


if __name__ == "__main__":
    main()
