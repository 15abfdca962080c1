"""Peak memory of `backtest`, `baseline` and `tune`, against the number of machines.

    python benchmarks/past_rows.py [--machines 3 30] [--rows 50000] [--peer FOLDER]

Each machine has so many single items, one a second, 1% of them defective against a standard of 2%. Each
command runs as a process of its own, on the rows stored in SQLite and on their file. `--peer` is a checkout
of another version of sqc: it runs on the same file, and the exit status is 1 if any answer differs.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))


def build(folder, machines, rows):
    from benchmarks.plant import Line

    line = Line(folder, "sqlite:///sqc.db", machines, machines * rows)
    line.write(rows).rename(folder / "rows.csv")
    line.plant.sqc("ingest", "--history", folder / "rows.csv")


def run(code, folder, *arguments):
    """Peak megabytes, processor seconds, and the answer."""
    outside = {name: value for name, value in os.environ.items() if not name.startswith("SQC_")}
    command = [sys.executable, "-m", "sqc", *arguments, "--json"]
    how = {"cwd": folder, "env": outside | {"PYTHONPATH": str(code)}, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, **how) as process:
        answer = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return peak, usage.ru_utime + usage.ru_stime, json.loads(answer)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--machines", type=int, nargs=2, default=[3, 30])
    parser.add_argument("--rows", type=int, default=50_000)
    parser.add_argument("--peer", type=Path)
    options, differing = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as root:
        folders = [Path(root, str(machines)) for machines in options.machines]
        with ProcessPoolExecutor(1) as apart:  # a child's peak memory starts from its parent's
            list(apart.map(build, folders, options.machines, [options.rows] * 2))
        print("| | {} machines | {} machines | Memory ratio |\n|---|--:|--:|--:|".format(*options.machines))
        for name in ("backtest", "backtest --set rule=window", "baseline", "tune"):
            ways = {"stored": (ROOT,), "file": (ROOT, "rows.csv")}
            ways |= {"file, the peer": (options.peer.resolve(), "rows.csv")} if options.peer else {}
            answers = []
            for way, (code, *file) in ways.items():
                few, many = (run(code, folder, *name.split(), *file) for folder in folders)
                cells = " | ".join(f"{peak:.0f} MB, {seconds:.1f} s" for peak, seconds, _ in (few, many))
                print(f"| `{name}`, {way} | {cells} | {many[0] / few[0]:.2f} |", flush=True)
                answers.append((few[2], many[2]))
            differing += [name] * (answers[1] != answers[-1])
    if differing:
        sys.exit(f"The peer's answers differ: {', '.join(differing)}.")


if __name__ == "__main__":
    main()
