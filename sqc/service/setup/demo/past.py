"""The simulated line's healthy past, and the settings that tuning finds on it."""

import random
from functools import cache

import numpy as np

from sqc.model import Flag, Rows, StreamKey, Window
from sqc.model.tuning import Tuning
from sqc.monitoring.tuning import tuner
from sqc.service.setup.demo.line import HEALTHY, STANDARD, ordinary_defects
from sqc.settings import Monitor

_ITEMS = 50_000  # of each press


@cache
def tuned() -> Tuning:
    """What `sqc tune` gives for the past. The demo's own items are drawn afresh, and are not in it."""
    monitor = Monitor.model_validate({"name": "moulding", "standard": STANDARD})
    return tuner.tune(monitor, list(map(_past, HEALTHY)), with_options=False)


def _past(press: str) -> Window:
    defects = np.fromiter(
        map(bool, ordinary_defects(press, random.Random(f"past {press}"))), np.int64, _ITEMS
    )
    order, ones = np.arange(_ITEMS), np.ones(_ITEMS, np.int64)
    return Window.of(StreamKey(press), Rows(order, order, ones, defects, ones * Flag.NO_TIME, ones * 0))
