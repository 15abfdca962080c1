"""A simulated mould whose cavities take turns, run through the service's own decision function."""

from zoneinfo import ZoneInfo

import numpy as np

from sqc.model import Flag, Names, Rows, Window
from sqc.model.labelling import Labelling
from sqc.monitoring.backtest import Backtester
from sqc.settings import Monitor

CAVITIES, STANDARD = 8, 0.02


def results(chance, items, bad_rate=STANDARD, before_fault=0):
    """Every cavity is at the standard, but the first is at `bad_rate` after `before_fault` items."""
    made = np.arange(items)
    rates = np.where((made % CAVITIES == 0) & (made >= before_fault), bad_rate, STANDARD)
    return (chance.random(items) < rates).astype(np.int64)


def stops(defects, budget, by_cavity):
    """For each stop, the items that the mould had made, and the cavity or None. A look follows every item."""
    made, ones = np.arange(len(defects)), np.ones(len(defects), np.int64)
    rows = Rows(made + 1, made, ones, defects, ones * Flag.NO_TIME, ones * 0)
    cavity = Names(made % CAVITIES, list(map(str, range(CAVITIES))))
    mould = Window(
        "M1", None, rows, labelling=Labelling.of(rows.id, {"cavity": cavity}) if by_cavity else None
    )
    monitor = Monitor(name="m", standard=STANDARD, false_stop_every=budget, by=["cavity"] * by_cavity)
    return [
        ((stop.item - 1) * CAVITIES + int(own) + 1 if (own := stop.labels.get("cavity")) else stop.item, own)
        for stop in Backtester(monitor, mould.by_labels(), ZoneInfo("UTC")).stops
    ]
