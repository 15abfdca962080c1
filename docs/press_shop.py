"""Writes the files of the tutorial's imaginary press shop. The same seed gives the same defects.

python press_shop.py export      the last 40 days, as export.csv
python press_shop.py clogged     the last hour into inbox/, with a clogged gate on P2
python press_shop.py repaired    a sample from P2 into inbox/, dated now
"""

import random
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

PRESSES = ("P1", "P2", "P3")
HEADER = "Time,Machine,Serial,Cavity,Pressure,Result,Reason\n"
NOW = datetime.now(UTC).replace(microsecond=0)
chance = random.Random(1)


def shots(press: str, count: int, end: datetime, every: timedelta, clogged: bool = False) -> list[str]:
    """About 1% of the parts are defective, some of them in short bursts."""
    lines, burst = [], False
    for shot in range(count):
        time = end - (count - 1 - shot) * every
        cavity = shot % 4 + 1
        burst = chance.random() < (0.85 if burst else 0.001)
        if clogged and cavity == 3 and chance.random() < 0.6:
            result = "NOK,short shot"
        elif chance.random() < (0.5 if burst else 0.007):
            result = "NOK," + chance.choice(["flash", "flash", "sink mark", "short shot"])
        else:
            result = "OK,"
        serial = f"{press}-{time:%j%H%M%S}-{shot}"
        lines.append(f"{time.isoformat()},{press},{serial},{cavity},{chance.gauss(620, 8):.1f},{result}\n")
    return lines


def write(path: Path, lines: list[str]) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_text(HEADER + "".join(sorted(lines)), encoding="utf-8")
    print(f"Wrote {len(lines):,} parts to {path}.")


if sys.argv[1:] == ["export"]:
    until, pace = NOW - timedelta(hours=1), timedelta(minutes=3)
    write(Path("export.csv"), [line for press in PRESSES for line in shots(press, 19_200, until, pace)])
elif sys.argv[1:] == ["clogged"]:
    pace = timedelta(seconds=12)
    write(
        Path("inbox/clogged.csv"),
        [line for press in PRESSES for line in shots(press, 300, NOW, pace, clogged=press == "P2")],
    )
elif sys.argv[1:] == ["repaired"]:
    write(Path("inbox/repaired.csv"), shots("P2", 400, NOW + timedelta(seconds=1), timedelta(0)))
else:
    sys.exit(__doc__)
