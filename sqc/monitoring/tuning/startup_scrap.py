"""Notices that a line's defects gather in the first items after a pause or a change of part."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from sqc.model import Window
from sqc.model.startup import startup_rows
from sqc.model.tuning import StartupScrap
from sqc.settings import Startup

_PAUSES = ("5m", "1m", "30m", "2h")  # the usual one first: a later one must fit clearly better
_CLEARLY_BETTER = 1.1
_ITEMS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 50, 100)
_LARGEST_SHARE = 0.2  # of the items. More than this is production, and must be judged.
_LEAST_RATIO = 3  # of the start-up items' defect rate to that of the others
_FEWEST_STARTS, _LEAST_SHARE_OF_STARTS = 5, 0.25  # with a defect: one bad start is a fault, and no habit
_LEAST_EVIDENCE = 20  # a log likelihood ratio


class _Fit(NamedTuple):
    evidence: float
    scrap: StartupScrap


def find(machines: Sequence[Window]) -> StartupScrap | None:
    """The `startup` setting that best parts the items with many defects from the rest, if any does."""
    best, per_unit, all_items, all_defects = None, False, 0, 0
    marked = np.zeros((len(_PAUSES), len(_ITEMS), 4), np.int64)
    for own in machines:
        per_unit = per_unit or own.rows.per_unit
        all_items += int(own.rows.inspected.sum())
        all_defects += int(own.rows.defects.sum())
        marked += [[_marked(own, Startup(items=count, after=after)) for count in _ITEMS] for after in _PAUSES]
    for after, counts in zip(_PAUSES, marked.tolist(), strict=True):
        fit = _best_fit(after, counts, all_items, all_defects, per_unit)
        if fit is not None and (best is None or fit.evidence > _CLEARLY_BETTER * best.evidence):
            best = fit
    return None if best is None else best.scrap


def _best_fit(
    after: str, marked: list[list[int]], all_items: int, all_defects: int, per_unit: bool
) -> _Fit | None:
    fit, best = partial(_log_likelihood, per_unit), None
    for count, (items, defects, starts, bad_starts) in zip(_ITEMS, marked, strict=True):
        if items > _LARGEST_SHARE * all_items:
            break
        if not items or bad_starts < max(_FEWEST_STARTS, _LEAST_SHARE_OF_STARTS * starts):
            continue
        other_defects, other_items = all_defects - defects, all_items - items
        evidence = fit(defects, items) + fit(other_defects, other_items) - fit(all_defects, all_items)
        if defects / items >= _LEAST_RATIO * other_defects / other_items and evidence > (
            _LEAST_EVIDENCE if best is None else best.evidence
        ):
            best = _Fit(evidence, StartupScrap(items=count, after=after, inspected=items, defects=defects))
    return best


def _marked(machine: Window, startup: Startup) -> tuple[int, int, int, int]:
    """The start-up items and their defects; the starts, and how many of them had a defect."""
    rows = machine.rows
    if not len(marked := np.flatnonzero(startup_rows(rows, startup, machine.part_names))):
        return 0, 0, 0, 0
    each = np.add.reduceat(rows.defects[marked], np.flatnonzero(np.diff(marked, prepend=-2) > 1))
    return int(rows.inspected[marked].sum()), int(each.sum()), len(each), int((each > 0).sum())


def _log_likelihood(per_unit: bool, defects: int, items: int) -> float:
    if per_unit:
        return float(special.xlogy(defects, defects / items) - defects)
    good = items - defects
    return float(special.xlogy(defects, defects / items) + special.xlogy(good, good / items))
