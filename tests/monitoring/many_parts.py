"""A simulated machine that makes 100 parts of mixed thresholds in short runs. A benchmark uses it too."""

from zoneinfo import ZoneInfo

import numpy as np

from sqc.model import Flag, Rows, Window
from sqc.monitoring.backtest import Backtester
from sqc.settings import Monitor

NAMES = {number: f"P{number}" for number in range(1, 101)}
THRESHOLDS = np.resize([0.005, 0.01, 0.02, 0.05], 101)  # by part number


def monitor(false_stop_every):
    standard = {"default": 0.02} | {name: float(THRESHOLDS[number]) for number, name in NAMES.items()}
    return Monitor(name="line", standard=standard, false_stop_every=false_stop_every)


def production(chance, items, lots, rate=lambda thresholds, made: thresholds):
    """Runs of 20 items, or lots of 10 to 30. `rate` gets each row's threshold and the items before it."""
    count = items // 20
    parts = np.repeat(chance.integers(1, 101, count), 1 if lots else 20)
    sizes = chance.integers(10, 31, count) if lots else np.ones(len(parts), np.int64)
    defects = chance.binomial(sizes, rate(THRESHOLDS[parts], np.cumsum(sizes) - sizes))
    order = np.arange(1, len(parts) + 1)
    return Rows(order, order, sizes, defects, np.full(len(parts), int(Flag.NO_TIME)), parts)


def stops(settings, rows):
    """The stops of the parts and of the whole, with a look after every row and each stop released at once."""
    return Backtester(settings, Window("M1", None, rows, part_names=NAMES).by_part(), ZoneInfo("UTC")).stops
