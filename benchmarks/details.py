"""What five labels and ten readings cost: one file, imported with and without its source keeping them.

python benchmarks/details.py [--rows 500000] [--runs 3]

Times are the processor time of whole commands on SQLite. The peer is `sqlite3 .import` of all the columns,
with the same index by machine and time. Reading back is timed within this process.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from timing import best_time

from sqc.store import Database
from sqc.store.rows import details

LABELS = ["shift", "mould", "cavity", "resin", "operator"]
READINGS = [f"r{number}" for number in range(10)]


def write_rows(path: Path, rows: int) -> None:
    """20 machines with 8 cavities, a row a second. Readings are normal, with three decimals."""
    rng, n = np.random.default_rng(1), np.arange(rows)
    columns = [
        np.char.add("M", (n % 20).astype(str)),
        np.datetime_as_string(np.datetime64("2024-01-01T00:00:00") + n),
        np.where(rng.random(rows) < 0.02, "NOK", "OK"),
        *(
            label.astype(str)
            for label in (n // 28_800 % 3, n % 20 * 10 + n // 200_000, n // 20 % 8, n // 50_000)
        ),
        np.char.add("op", rng.integers(0, 4, rows).astype(str)),
        *(rng.normal(10 * k + 5, 0.5, rows).round(3).astype(str) for k in range(10)),
    ]
    with path.open("w") as file:
        file.write(",".join(["machine", "time", "result", *LABELS, *READINGS]) + "\n")
        file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))


def seconds(*command: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=500_000)
    parser.add_argument("--runs", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        file, config, database = folder / "items.csv", folder / "sqc.toml", folder / "sqc.db"
        write_rows(file, given.rows)
        command = sys.executable, "-m", "sqc", "--config", config

        def peer() -> float:
            header = ", ".join(["machine", "time", "result", *LABELS, *READINGS])
            schema = f"CREATE TABLE items ({header}); CREATE INDEX by_time ON items (machine, time, result)"
            return seconds("sqlite3", database, schema, f".import --csv --skip 1 {file} items")

        def ours(keys: str) -> float:
            config.write_text(f'[[sources]]\nname = "line"\n{keys}')
            seconds(*command, "db", "upgrade")
            return seconds(*command, "ingest", file)

        print(f"{given.rows:,} rows, {file.stat().st_size / given.rows:.0f} bytes each in the file")
        keys = f"labels = {LABELS}\nreadings = {READINGS}\n"
        for title, run in (
            ("sqlite3 .import", peer),
            ("plain", lambda: ours("")),
            ("details", lambda: ours(keys)),
        ):
            times = []
            for _ in range(given.runs):
                database.unlink(missing_ok=True)
                times.append(run())
            print(f"{title:16} {min(times):5.2f} s   {database.stat().st_size / given.rows:4.0f} bytes a row")
        with closing(Database("sqlite:///sqc.db", folder)) as db, db.read() as conn:
            for title, job in (
                ("read all back", lambda: details.read(conn, np.arange(1, given.rows + 1))),
                ("read one row", lambda: details.read(conn, np.array([given.rows // 2]))),
                ("find a resin lot", lambda: details.rows_with_label(conn, "resin", "1")),
            ):
                print(f"{title:16} {best_time(job)[0] * 1000:7.1f} ms")


if __name__ == "__main__":
    main()
