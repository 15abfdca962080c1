"""Simulated lines for `sqc why`, as the store would give them."""

from datetime import UTC

import numpy as np

from sqc.model import Details, Flag, Names, Rows, StreamKey
from sqc.service.analysis.why.pool import Line
from sqc.service.analysis.why.search import search
from sqc.store.rows.production import Production

TYPES = np.array(["flash", "sink", "speck", "short"])
CAUSELESS = ("runs", "bursts", "long spells", "lots", "units", "stop")


def names(values):
    distinct, codes = np.unique(np.asarray(values).astype(str), return_inverse=True)
    blank = int(distinct[0] == "")
    return Names(codes - blank, distinct[blank:].tolist())


def line(defects, labels=(), readings=(), reasons=None, inspected=1, machine="M1", first=0, per_unit=False):
    order, none = np.arange(len(defects)), np.zeros(len(defects), np.int64)
    rows = Rows(order, order * 10**6, none + inspected, none + defects, none + Flag.PER_UNIT * per_unit, none)
    details = Details({name: names(values) for name, values in dict(labels).items()}, dict(readings))
    blank = Names(none - 1, [])
    told = blank if reasons is None else names(np.where(rows.defects > 0, reasons, ""))
    return Line(Production(StreamKey(machine), rows, details, {}, blank, told), first)


def why(*lines, **how):
    return search(lines, UTC, **how)


def spells(rng, rows, calm, bad):
    """Whether each row is in a bad spell, and the number of its spell. Their lengths are geometric."""
    lengths = rng.geometric([1 / calm, 1 / bad], (rows, 2)).ravel()
    spell = np.searchsorted(np.cumsum(lengths), np.arange(rows), "right")
    return spell % 2 == 1, spell


def drift(rng, rows, memory):
    """AR(1), with a standard deviation of 1."""
    weights = memory ** np.arange(200) * np.sqrt(1 - memory**2)
    return np.convolve(rng.normal(size=rows + 199), weights, "valid")


def idle_details(rng, rows):
    """Labels and readings of every habit, none of which has to do with the defects."""
    order = np.arange(rows) + rng.integers(10**6)
    labels = {
        "cavity": order % 8 + 1,
        "shift": order // max(rows // 12, 1) % 3,
        "resin": order // (rows // 3),
        "supplier": np.where(rng.random(rows) < 0.02, "rare", "usual"),
    }
    return labels, {"pressure": rng.normal(330, 5, rows), "temperature": 200 + drift(rng, rows, 0.98)}


def causeless(kind, rng, machine="M1"):
    """A line whose defects cluster in one of several ways. Each burst has a defect type of its own."""
    rows, inspected, first = (120 if kind in ("lots", "units") else 3000), 1, 0
    bad, spell = spells(rng, rows, *{"runs": (260, 4), "long spells": (700, 150)}.get(kind, (400, 30)))
    reasons = np.where(bad, rng.choice(TYPES, spell.max() + 1)[spell], rng.choice(TYPES, rows))
    if kind == "runs":
        defects = bad
    elif kind == "lots":
        inspected = rng.integers(2000, 8000, rows)
        defects = rng.binomial(inspected, 0.022 * np.exp(0.5 * drift(rng, rows, 0.6)))
        reasons = rng.choice(TYPES, rows)
    elif kind == "units":
        inspected, defects = 10, rng.poisson(15 * np.exp(0.5 * drift(rng, rows, 0.6)))
        reasons = rng.choice(TYPES, rows)
    elif kind == "stop":
        start = rows - rng.integers(60, 400)
        defects, first = rng.random(rows) < np.where(np.arange(rows) >= start, 0.15, 0.01), start - 30
        reasons = None
    else:
        defects = rng.random(rows) < np.where(bad, 0.3 if kind == "bursts" else 0.08, 0.01)
    return line(defects, *idle_details(rng, rows), reasons, inspected, machine, first, kind == "units")


def bad_cavity(rng):
    """600 items, of which cavity 3 of eight fails 30%, and the others 2%."""
    labels, readings = idle_details(rng, 600)
    return line(rng.random(600) < np.where(labels["cavity"] == 3, 0.3, 0.02), labels, readings)


def bad_resin(rng, machines=3, rows=1500):
    """Lot R2 raises the machines from 1% to 10%. One more machine stays on R1."""
    lines, order = [], np.arange(rows)
    for number in range(machines + 1):
        labels, readings = idle_details(rng, rows)
        new = (order >= rows * 2 // 3) & (number < machines)
        labels["resin"] = np.where(new, "R2", "R1")
        lines.append(
            line(rng.random(rows) < np.where(new, 0.1, 0.01), labels, readings, machine=f"M{number + 1}")
        )
    return lines
