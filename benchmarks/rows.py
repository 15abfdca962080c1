"""A trace and a one-day summary at ten times the history, and the memory of an export.

python benchmarks/rows.py [--rows 2000000] [--runs 5] [--formats parquet] [--database URL URL]

Two plants make 20,000 items a day on 20 machines. One has `--rows` rows and the other a tenth of them.
Each item has a serial, a lot, two labels and a reading. Look-ups are timed as whole commands, and again
within this process: in processor time on SQLite, and by the clock on PostgreSQL.
Memory is the peak of the whole command on the larger plant, and needs Linux.
"""

import argparse
import contextlib
import io
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from sqc.cli import main as sqc

A_DAY, A_LOT, A_FILE = 20_000, 5000, 2_000_000
END = np.datetime64("2025-07-01T00:00:00", "us")
SETTINGS = """database = "{}"
[[sources]]
name = "line"
columns = {{ serial = "serial" }}
labels = ["cavity", "resin"]
readings = ["bore"]
"""
# The last serial, lot and label are the same in both plants, since the names count back from the end.
LOOK_UPS = {
    "trace a serial": ["trace", "S999999990"],
    "trace a lot": ["trace", "--lot", "L199999"],
    "trace a label": ["trace", "--label", "resin=R199999"],
    "one-day summary": ["summary", "--from", "2025-06-30", "--to", "2025-06-30"],
}
# A child's `ru_maxrss` would start at this process's own peak.
WITH_PEAK = """import atexit, re, sqc.cli
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
sqc.cli.main()"""


def items(back: np.ndarray) -> pa.Table:
    """The items that are so many places before the end."""
    rng, number = np.random.default_rng(back[0]), 10**9 - back

    def named(prefix: str, numbers: np.ndarray) -> pa.Array:
        return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")

    return pa.table(
        {
            "machine": named("M", number % 20),
            "time": END - back * (86_400_000_000 // A_DAY),
            "result": pa.array(["OK", "NOK"]).take((rng.random(len(back)) < 0.02).astype(int)),
            "serial": named("S", number),
            "lot": named("L", number // A_LOT),
            "cavity": number // 20 % 8,
            "resin": named("R", number // A_LOT),
            "bore": rng.normal(8, 0.01, len(back)).round(3),
        }
    )


def command(*words: object, start: tuple[str, ...] = ("-m", "sqc")) -> str:
    line = [sys.executable, *start, *map(str, words)]
    return subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True).stdout


def within(*words: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        sqc(list(map(str, words)), standalone_mode=False)


def build(config: Path, database: str, rows: int) -> None:
    config.write_text(SETTINGS.format(database))
    for first in range(rows, 0, -A_FILE):
        file = config.with_name(f"{first}.parquet")
        parquet.write_table(items(np.arange(first, max(first - A_FILE, 0), -1)), file)
        command("--config", config, "ingest", "--history", file)
        file.unlink()


def processor_time() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def seconds(job, clock=time.perf_counter) -> float:
    start = clock()
    job()
    return clock() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rows", type=int, default=2_000_000, help="at least 200000, for a whole day in both"
    )
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--formats", nargs="+", default=["parquet"])
    parser.add_argument("--database", nargs=2, default=["sqlite:///small.db", "sqlite:///large.db"])
    given = parser.parse_args()
    clock = processor_time if given.database[0].startswith("sqlite") else time.perf_counter
    with tempfile.TemporaryDirectory() as name:
        configs = [Path(name) / f"{size}.toml" for size in ("small", "large")]
        for config, database, rows in zip(
            configs, given.database, (given.rows // 10, given.rows), strict=True
        ):
            print(
                f"{rows:,} rows stored in {seconds(partial(build, config, database, rows)):.0f} s", flush=True
            )
        for title, words in LOOK_UPS.items():
            for how, run in (("command", command), ("in process", within)):
                jobs = [partial(run, "--config", config, *words) for config in configs]
                small, large = np.min(
                    [[seconds(job, clock) for job in jobs] for _ in range(given.runs)], axis=0
                )
                print(f"{title:16} {how:11} {small:6.3f} s {large:6.3f} s   ratio {large / small:.2f}")
        for format in given.formats:
            start, out = time.perf_counter(), Path(name) / f"rows.{format}"
            said = command("--config", configs[1], "export", "--out", out, start=("-c", WITH_PEAK))
            took, peak = time.perf_counter() - start, int(said.split()[-1]) * 1024
            size = out.stat().st_size
            print(f"export {format}: {took:.0f} s, peak {peak / 1e6:.0f} MB, file {size / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
