"""Labels and readings that only repeat the result, and so explain nothing.

The counts alone cannot always tell: a cavity that fails every time looks like a column of verdicts.
"""

import re

import numpy as np

from sqc.model import Names, Rows
from sqc.model.details import Floats
from sqc.readers.column_kinds import words_of
from sqc.readers.proposals.details import is_label_name

_RESULT_WORD = re.compile(
    "results?|verdict|judge?ment|outcome|status|disposition|decision|grade|class|quality|yield|(?:hard|soft)?bin"
    "|reasons?|causes?|defects?|defective|faults?|fail(?:ed|ures?|s)?|errors?|reject(?:ed|s)?|scrap(?:ped)?"
    r"|rework(?:ed)?|pass(?:ed)?|good|bad|n?ok|ng|ergebnis|fehler\w*|ausschuss\w*|defaut|defecto|resultat|resultado"
)
_FEWEST_GOOD = 8  # rows


def _names_a_result(name: str) -> bool:
    return any(map(_RESULT_WORD.fullmatch, words_of(name)))


def label_is_echo(name: str, label: Names, rows: Rows) -> bool:
    size, bad = len(label.values) + 1, rows.defects > 0
    in_all, in_bad = (np.bincount(codes + 1, minlength=size) for codes in (label.codes, label.codes[bad]))
    if (~bad).sum() < _FEWEST_GOOD or not bad.any():
        return False
    only_bad = (in_bad > 0) & (in_bad >= 0.95 * in_all)
    held = in_bad[only_bad].sum() / in_bad.sum()
    if _names_a_result(name):
        return bool(held >= 0.5)
    of_good = np.flatnonzero((in_all > in_bad) & ~only_bad)
    if len(of_good) != 1:
        return False
    several = only_bad.sum() > 1
    if is_label_name(name) and not (several and of_good[0] == 0):  # unless it is noted only for rejects
        return False
    return bool(held >= (0.9 if several else 1))


def reading_is_echo(name: str, values: Floats, rows: Rows) -> bool:
    """It is a count or a rate of the defects, or a code for them."""
    known = ~np.isnan(values)
    values, defects = values[known], rows.defects[known]
    if len(values) < _FEWEST_GOOD or values.min() == values.max():
        return False
    good = values[defects == 0]
    if len(good) >= _FEWEST_GOOD and good.min() == good.max() and _names_a_result(name):
        return True
    scaled = values / np.abs(values).max()
    least = 0.9 if _names_a_result(name) else 0.9999
    return any(
        own.min() < own.max() and abs(np.corrcoef(scaled, own)[0, 1]) > least
        for own in (defects, defects / rows.inspected[known])
    )
