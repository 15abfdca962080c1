"""Lots in which nothing was inspected, as people write them into a form with a row for each day."""

import re

import numpy as np
import pyarrow as pa

from sqc.model import Bools, Ints
from sqc.readers import arrays
from sqc.readers.faults import Remark, shown
from sqc.readers.values import counts
from sqc.readers.values.counts import Lots
from sqc.readers.values.names import word
from sqc.readers.vocabulary import IDLE_PHRASE

_NOTHING, _IDLE_WORD, _OTHER_WORD, _ZERO, _OTHER = range(5)
_DASHES = re.compile(r"[-–—ー―/x*. ]*")
_WORDS = re.compile(r"[^\W\d_][^\d#?]+")


def _kind(cell: str) -> int:
    text = word(cell[:200])
    if _DASHES.fullmatch(text):
        return _NOTHING
    if counts.parse(text).value == 0:
        return _ZERO
    if not _WORDS.fullmatch(text) and text != "休":
        return _OTHER
    return _IDLE_WORD if IDLE_PHRASE.search(text) else _OTHER_WORD


class IdleFinder:
    def __init__(self) -> None:
        self.remarks: list[Remark] = []

    def find(self, columns: dict[str, pa.Array], lots: Lots, line: Ints, whole_days: Bools) -> Bools:
        """The idle rows. `whole_days` are those with a date and no time of day.

        A word such as "holiday" makes any row without counts idle. Only a day's row is idle with another
        word, such as a holiday's name, or with no size beside the 0 that a formula has put in.
        """
        unread = np.logical_or.reduce([values < 0 for values in lots.columns.values()])
        if not len(rows := np.flatnonzero(unread & ~lots.idle)):
            return lots.idle
        cells = [arrays.distinct(arrays.take(array, rows)) for array in columns.values()]
        kinds = np.array([np.array([_kind(value) for value in values])[codes] for codes, values in cells])
        has = [(kinds == kind).any(axis=0) for kind in range(5)]
        plain = has[_IDLE_WORD] | (whole_days[rows] & ~has[_OTHER_WORD])
        guessed = whole_days[rows] & ~(plain | has[_ZERO] | has[_OTHER])
        if guessed.any() and not self.remarks:
            row = rows[np.argmax(guessed)]
            text = shown(" ".join(array[row].as_py() for array in columns.values()).strip())
            why = f"the row says {text} in place of its counts, so it was taken for a day without inspection."
            self.remarks.append(Remark(int(line[row]), why))
        idle = lots.idle.copy()
        idle[rows] = (plain & ~has[_OTHER]) | guessed
        return idle
