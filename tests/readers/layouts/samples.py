"""Small files in each layout, with totals that are true by construction."""

from datetime import datetime, timedelta

_START = datetime(2026, 3, 1, 6)


def at(minutes=0, seconds=0):
    return (_START + timedelta(minutes=minutes, seconds=seconds)).isoformat(" ")


def text(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


STEPS = "time,machine,serial,step,result"
REASONS = "time,machine,lot,inspected,reason,scrap"
COUNTERS = "time,machine,total,rejects"
TAGS = "time,tag,value"
BOOKINGS = "time,machine,inspected,scrap,reversal"


def steps(units, failing=(), checks=("volts", "amps", "leak"), machine="T1"):
    """`failing` holds pairs of a unit's number and a check."""
    return [
        (at(unit, n), machine, f"U{unit}", check, "FAIL" if (unit, check) in failing else "PASS")
        for unit in units
        for n, check in enumerate(checks)
    ]


def readings(*totals, machine="P1", start=0, every=60):
    return [(at(start + n * every), machine, *pair) for n, pair in enumerate(totals)]


# By layout: a file, its data rows, and each machine's (defects, inspected).
FILES = {
    "steps": (text(STEPS, steps(range(4), {(1, "amps"), (1, "leak")})), 12, {"T1": (1, 4)}),
    "reasons": (
        text(
            REASONS, [(at(n), "T1", f"L{n}", 100, why, n + 1) for n in range(3) for why in ("chip", "crack")]
        ),
        6,
        {"T1": (12, 300)},
    ),
    "counters": (text(COUNTERS, readings(*((500 + 100 * n, 3 * n) for n in range(8)))), 8, {"P1": (21, 700)}),
    "tags": (
        text(
            TAGS,
            [
                (at(n), f"C1_{tag}", n * k)
                for n in range(3)
                for tag, k in (("Good", 49), ("Bad", 1), ("Temp", 7))
            ],
        ),
        9,
        {"C1": (2, 100)},
    ),
    "bookings": (
        text(
            BOOKINGS,
            [
                (at(0), "W1", 100, 2, ""),
                (at(1), "W1", 90, 40, ""),
                (at(2), "W1", 90, 40, "X"),
                (at(3), "W1", 0, 5, ""),
            ],
        ),
        4,
        {"W1": (7, 100)},
    ),
    "record": (f"Station: S1\nTime: {at(0, 5)}\nSerial No: A1\nBore: NG\nResult: NG\n", 1, {"S1": (1, 1)}),
}
