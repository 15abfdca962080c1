"""The long fault run: random kills and, on PostgreSQL, three workers, restarts and a promotion.

    python benchmarks/faults.py [--database postgresql] [--kills 1000] [--restarts 10] [--seed 1]

Every third kill is aimed at the import of a large file, and the table says how many cut one short.
The exit status is 1 if anything was lost, repeated or left unproved.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.end_to_end import fault_run


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in (("kills", 1000), ("restarts", 10), ("machines", 18), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--database", choices=["postgresql", "sqlite"], default="postgresql")
    folder = Path(tempfile.mkdtemp(prefix="sqc-faults-"))
    outcome = fault_run.run(folder, **vars(parser.parse_args()))
    print("| Fault run | |\n|---|--:|")
    for name, figure in outcome.figures.items():
        print(f"| {name} | {figure:,} |")
    if outcome.failures:
        sys.exit("\n".join([*outcome.failures, f"The files and the workers' log are in {folder}."]))
    print("\nCounts are exact, each stop came under one id, and `audit verify` and `audit replay` pass.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
