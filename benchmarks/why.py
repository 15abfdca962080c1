"""How long `sqc why` takes on many rows, and how often it is right on simulated lines.

python benchmarks/why.py [--rows 1000000] [--lines 200]

Times are the processor time of whole commands on SQLite. The peer is `sqlite3`, which only counts the defects
of each label's values and each reading's whole numbers, from a table that it has already imported.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from details import seconds

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.service.analysis.simulated import CAUSELESS, bad_cavity, bad_resin, causeless, why

LABELS = ["cavity", "shift", "resin", "mould", "order", *(f"label{number}" for number in range(5))]
READINGS = [f"r{number}" for number in range(10)]


def write_rows(path: Path, rows: int) -> None:
    """10 machines at 2%, with cavity 3 at 4% and the lowest 1% of r0 at 10%."""
    rng, n = np.random.default_rng(1), np.arange(rows)
    readings = [rng.normal(10 * k + 5, 1, rows).round(3) for k in range(10)]
    labels = [n // 10 % 8, n // 28_800 % 3, n // 50_000, n % 10 * 10 + n // 200_000, n // 1000]
    labels += [rng.integers(0, values, rows) for values in (2, 4, 12, 50, 500)]
    bad = rng.random(rows) < np.where(readings[0] < 2.674, 0.1, np.where(labels[0] == 3, 0.04, 0.02))
    times = np.datetime_as_string(np.datetime64("2024-01-01T00:00:00") + n)
    columns = [np.char.add("M", (n % 10).astype(str)), times, np.where(bad, "NOK", "OK"), *labels, *readings]
    with path.open("w") as file:
        file.write(",".join(["machine", "time", "result", *LABELS, *READINGS]) + "\n")
        for start in range(0, rows, 50_000):
            page = zip(*(column[start : start + 50_000].tolist() for column in columns), strict=True)
            file.writelines(",".join(map(str, row)) + "\n" for row in page)


def speed(rows: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        file, config, peer = (Path(name) / own for own in ("items.csv", "sqc.toml", "peer.db"))
        write_rows(file, rows)
        kept = f"labels = {json.dumps(LABELS)}\nreadings = {json.dumps(READINGS)}\n"
        config.write_text(f'database = "sqlite:///sqc.db"\n[[sources]]\nname = "line"\n{kept}')
        sqc = [sys.executable, "-m", "sqc", "--config", config]
        seconds(*sqc, "ingest", file)
        seconds("sqlite3", peer, f".import --csv {file} items")
        groups = [*(f'"{label}"' for label in LABELS), *(f"round({reading})" for reading in READINGS)]
        counts = "".join(f"SELECT count(*), sum(result = 'NOK') FROM items GROUP BY {by};" for by in groups)
        stored, counted = seconds(*sqc, "why"), seconds("sqlite3", peer, counts)
        print(
            f"{rows:,} stored rows: why {stored:.1f} s, sqlite3 {counted:.1f} s, ratio {stored / counted:.2f}"
        )
        print(f"From the file, with no database: {seconds(*sqc, 'why', file):.1f} s", flush=True)


def accuracy(lines: int) -> None:
    def share(name: str, make, wanted: str | None = None) -> None:
        found = [make(np.random.default_rng(10_000 + seed)).clear for seed in range(lines)]
        hits = sum(bool(own) and wanted in (None, f"{own[0].name} {own[0].value}") for own in found)
        print(f"{name:<34} {hits:>4} of {lines} ({hits / lines:.1%})", flush=True)

    for kind in CAUSELESS:
        share(f"No cause, {kind}", lambda rng, kind=kind: why(causeless(kind, rng), stopped=kind == "stop"))
    share("One bad cavity", lambda rng: why(bad_cavity(rng)), "cavity 3")
    share("A resin lot on three machines", lambda rng: why(*bad_resin(rng)), "resin R2")
    share("A resin lot on one machine", lambda rng: why(*bad_resin(rng, 1)), "resin R2")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="0 leaves the timing out")
    parser.add_argument("--lines", type=int, default=200, help="0 leaves the simulations out")
    given = parser.parse_args()
    if given.rows:
        speed(given.rows)
    if given.lines:
        accuracy(given.lines)
