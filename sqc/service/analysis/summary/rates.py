"""The rates of all the production, of each machine and of each part, from pages of rows."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from sqc.model import Flag, Rows
from sqc.model.summary import Estimate
from sqc.monitoring import ranking
from sqc.monitoring.ranking import Sample
from sqc.service.analysis.summary import grouping
from sqc.store.rows.production import Production

SUBJECTS = ("overall", "machines", "parts")
_LOTS = 200  # enough to measure the spread of a rate from, whatever the number of rows


class Rates:
    """Rows are pooled as they come, so that each machine and part keeps a few hundred lots at most."""

    def __init__(self) -> None:
        self._lots: dict[tuple[str, bool], dict[str | None, Rows]] = defaultdict(dict)

    def add(self, page: Production) -> None:
        parts, kinds = grouping.parts_of(page), (page.rows.flags & Flag.PER_UNIT) != 0
        for per_unit in np.unique(kinds).tolist():
            own = (kinds == per_unit) & (page.rows.inspected > 0)
            rows, codes = page.rows[own], parts.codes[own]
            self._add("overall", per_unit, None, rows)
            self._add("machines", per_unit, page.key.machine, rows)
            order = np.argsort(codes, kind="stable")
            for places in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
                if len(places) and (code := codes[places[0]]) >= 0:
                    self._add("parts", per_unit, parts.values[code], rows[places])

    def estimates(self, subject: str, before: "Rates") -> list[Estimate]:
        """Defective items and defects per unit are ranked apart."""
        return [
            estimate
            for kind in (False, True)
            for estimate in ranking.ranked(self._samples(subject, kind), before._samples(subject, kind), kind)
        ]

    def _add(self, subject: str, per_unit: bool, name: str | None, rows: Rows) -> None:
        if len(rows):
            known = self._lots[subject, per_unit]
            both = Rows.join([known[name], rows]) if name in known else rows
            known[name] = _pooled(both[np.argsort(both.at, kind="stable")], 3 * _LOTS)

    def _samples(self, subject: str, per_unit: bool) -> dict[str | None, Sample]:
        lots = {name: _pooled(rows, _LOTS) for name, rows in self._lots[subject, per_unit].items()}
        whole = self._samples("overall", per_unit).get(None) if subject != "overall" else None
        return ranking.samples(lots, whole.spread if whole else None)


def _pooled(rows: Rows, most: int) -> Rows:
    """At most so many lots, of about one size. No lot is split."""
    if len(rows) <= most:
        return rows
    starts = rows.lot_starts()
    if len(starts) > most:
        before = (np.cumsum(rows.inspected) - rows.inspected)[starts]
        starts = starts[np.unique(before // (int(rows.inspected.sum()) // most + 1), return_index=True)[1]]
    inspected, defects = (np.add.reduceat(column, starts) for column in (rows.inspected, rows.defects))
    return replace(rows[starts], inspected=inspected, defects=defects)
