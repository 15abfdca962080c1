"""Each released way of deciding. A decision stores its method's number, and is replayed by that method."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

from sqc.errors import DamagedError
from sqc.model import Result, Window
from sqc.monitoring.methods import method_1, method_2, method_3
from sqc.settings import Monitor


class Method(NamedTuple):
    decide: Callable[[Monitor, Sequence[Window], datetime | None, bool], Result]
    selection: int  # its choice of rows, among the store's SELECTIONS
    # Adds the advice afterwards, or takes it from an earlier result on the same rows.
    with_advice: Callable[[Monitor, Sequence[Window], Result, Result | None], Result] | None = None


# To change any answer, or which rows count, add a method. Never change or remove a released one.
METHODS = {
    1: Method(method_1.decide, selection=1),
    2: Method(method_2.decide, selection=2),
    3: Method(method_3.decide, selection=3, with_advice=method_3.with_advice),
}


def numbered(number: int) -> Method:
    if number not in METHODS:
        raise DamagedError(f"It was made by method {number}, which this sqc lacks. Install a newer one.")
    return METHODS[number]
