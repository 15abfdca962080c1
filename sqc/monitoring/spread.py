"""How much a machine's rate ordinarily varies, measured on its own rows with its faults set aside."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from sqc import stats
from sqc.model import Basis, Ints, Rows, Window, to_micros
from sqc.monitoring import rate_series
from sqc.settings import Monitor

_FEWEST_LOTS, _FEWEST_ITEMS = 4, 100  # fewer cannot tell a wandering rate from one bad lot or one burst
_FRESH = 0.9  # a run of rows is fresh if it ends after this share of them
_FAULT_DEFECTS = 15  # a run with fewer that has stopped nothing may well be an ordinary burst
_FAULT_DEVIATIONS = 4  # on a line that wanders, a fault adds more defects than so many standard deviations
_FEWEST_BLOCKS, _MOST_BLOCKS = 10, 60
_BINOMIAL = stats.BlockSpread(1.0, _FEWEST_BLOCKS - 1)


@dataclass(frozen=True, eq=False)
class Spread:
    """What a machine's rows say about its spread."""

    basis: Basis
    lots: tuple[Ints, Ints] | None = None  # the defects and items of those measured, unless they were too few
    has_fault: bool = False  # a run of its rows was taken for a fault, and is not in the measure
    ordinary_rate: float | None = None  # the rate without that fault, where the other rows wander
    recent: tuple[int, int] | None = None  # the defects and items of more lots than its window holds
    per_unit: bool = False
    _by_items: dict[int, stats.BlockSpread] = field(default_factory=dict)  # what `for_items` found in `lots`

    @property
    def wanders(self) -> bool:
        return self.basis == "blocks"

    @property
    def in_doubt(self) -> bool:
        """There are too few rows, or what was taken for a fault may be one of the line's ordinary bursts."""
        return self.basis == "assumed" or self.has_fault

    @cached_property
    def blocks(self) -> stats.BlockSpread:
        """The spread of a rate over a long run."""
        return _BINOMIAL if self.lots is None else stats.block_spread(*self.lots, per_unit=self.per_unit)

    def for_items(self, inspected: int) -> stats.BlockSpread:
        """The spread of a rate among so many items, from blocks that are no longer than that."""
        if self.lots is None:
            return _BINOMIAL
        if inspected not in self._by_items:
            sizes = self.lots[1]
            blocks = min(max(int(sizes.sum()) // inspected, _FEWEST_BLOCKS), _MOST_BLOCKS)
            found = stats.block_spread(*self.lots, blocks, per_unit=self.per_unit)
            share = min(inspected / float(sizes.mean()), 1.0)  # wander adds less to a part of a lot
            self._by_items[inspected] = replace(found, inflation=1 + (found.inflation - 1) * share)
        return self._by_items[inspected]

    def for_counts(self, defects: int, inspected: int) -> tuple[float, int]:
        """The inflation and its degrees of freedom. A fault's defects do not raise the variance."""
        found, ordinary, rate = self.for_items(inspected), self.ordinary_rate, defects / inspected
        law = stats.law(self.per_unit)
        if ordinary is None or not ordinary < rate < law.highest - ordinary:
            return found.inflation, found.degrees
        return max(
            float(found.inflation * ordinary * law.q(ordinary) / law.variance(rate)), 1.0
        ), found.degrees

    def beside(self, peer: "Spread") -> "Spread":
        """A spread that is in doubt gives way to the wider one of a peer that wanders."""
        if self.in_doubt and peer.wanders and peer.blocks.inflation >= self.blocks.inflation:
            return replace(
                self, basis=peer.basis, lots=peer.lots, per_unit=peer.per_unit, _by_items=peer._by_items
            )
        return self


def basis_of(spreads: Sequence[Spread]) -> Basis:
    """The basis of a result that rests on all these machines."""
    found = {spread.basis for spread in spreads}
    return "blocks" if "blocks" in found else "assumed" if "assumed" in found else "independent"


def beside_the_line(spreads: Sequence[Spread]) -> list[Spread]:
    """Each spread beside the typical one, where at least half of the machines with enough rows wander."""
    known = [spread for spread in spreads if spread.basis != "assumed"]
    wandering = sorted((s for s in known if s.wanders), key=lambda spread: spread.blocks.inflation)
    if not wandering or 2 * len(wandering) < len(known):
        return list(spreads)
    return [spread.beside(wandering[len(wandering) // 2]) for spread in spreads]


def measure(rows: Rows) -> Spread:
    """The spread of rows as they are. They wander if `sqc baseline` would call them overdispersed."""
    starts = rows.lot_starts()
    if len(starts) < _FEWEST_LOTS or max(rows.inspected.sum(), rows.defects.sum()) < _FEWEST_ITEMS:
        return Spread("assumed")
    _, defects, inspected = rate_series.subgroups(rows, most=len(rows))
    lots = np.add.reduceat(rows.defects, starts), np.add.reduceat(rows.inspected, starts)
    wanders = stats.p_chart(defects, inspected, per_unit=rows.per_unit).overdispersed
    return Spread("blocks" if wanders else "independent", lots, per_unit=rows.per_unit)


class WindowSpread:
    """The spread of a window's rows, or of the machine's recent ones where the window holds few lots."""

    def __init__(self, window: Window, threshold: float | None = None, stopped: bool = False) -> None:
        """With the `threshold`, the faults of earlier stops are left out of the recent rows."""
        self._window, self._threshold, self._stopped = window, threshold, stopped
        self.whole = self._of(window.rows, window.recent)

    def of_part(self, part: str | None) -> Spread:
        """A part with too few lots of its own is taken to wander if its machine does."""
        window = self._window
        if window.recent is None and (window.rows.part == window.rows.part[:1]).all():
            return self.whole
        rows, recent = (
            rows_of_part(window, window.rows, part),
            window.recent and rows_of_part(window, window.recent, part),
        )
        if len(rows) == len(window.rows) and len(recent or ()) == len(window.recent or ()):
            return self.whole
        own = self._of(rows, recent)
        in_lots = len(rows.lot_starts()) < rows.inspected.sum()
        return own.beside(self.whole) if in_lots and own.basis == "assumed" else own

    def _of(self, rows: Rows, recent: Rows | None) -> Spread:
        if not recent:
            return _apart_from_a_fault(rows, self._stopped)
        ordinary, restarts = recent, self._window.restarts
        if restarts and self._threshold is not None:
            ordinary = without_faults(recent, restarts, self._threshold)
            recent = recent[recent.at >= to_micros(restarts[-1])]
        found = _apart_from_a_fault(ordinary, self._stopped)
        if found.wanders and len(recent) > len(rows):
            return replace(found, recent=(int(recent.defects.sum()), int(recent.inspected.sum())))
        return found


def rows_of_part(window: Window, rows: Rows, part: str | None) -> Rows:
    """Those of the window's rows, or of its recent ones, that are of one part."""
    return next((own.rows for own in replace(window, rows=rows).by_part() if own.part == part), rows[:0])


def of_line(monitor: Monitor, windows: Sequence[Window], signals: Sequence[bool]) -> list[WindowSpread]:
    """`signals` says which windows this decision stops."""
    return [
        WindowSpread(window, monitor.threshold_for(window.key), signal or window.held)
        for window, signal in zip(windows, signals, strict=True)
    ]


def without_faults(rows: Rows, restarts: Sequence[datetime], threshold: float) -> Rows:
    """The rows, less the run most in excess of the threshold before each restart."""
    ends = np.searchsorted(rows.at, sorted(map(to_micros, restarts))).tolist()
    ordinary = np.ones(len(rows), bool)
    for start, end in zip([0, *ends], ends, strict=False):
        ordinary[start:end][_worst_run(rows[start:end], threshold)] = False
    if 4 * ordinary.sum() >= len(rows):
        return rows[ordinary]
    # Nearly all the rows are above the threshold, so that cannot tell a fault from the machine's usual state.
    return _longer_side(rows, _raised_run(rows))


def _apart_from_a_fault(rows: Rows, stopped: bool) -> Spread:
    """One fault makes any rows overdispersed, and would then excuse itself as the machine's usual spread."""
    whole = measure(rows)
    if not whole.wanders:
        return whole
    run = _raised_run(rows)
    if not stopped and (run.stop < _FRESH * len(rows) or rows.defects[run].sum() < _FAULT_DEFECTS):
        return whole
    others = _longer_side(rows, run)
    rest = measure(others)
    if rest.wanders:
        rate, items = float(others.defects.sum() / others.inspected.sum()), int(rows.inspected.sum())
        deviation = math.sqrt(rest.blocks.inflation * items * rate * stats.law(rows.per_unit).q(rate))
        if rows.defects.sum() - rate * items <= _FAULT_DEVIATIONS * deviation:
            return whole
        return replace(rest, has_fault=True, ordinary_rate=rate)
    if len(others.lot_starts()) < _FEWEST_LOTS and not stopped:
        return whole  # the highest of a few lots is no sign of a fault
    return replace(rest, has_fault=True)


def _raised_run(rows: Rows) -> slice:
    """The run of rows that best fits a rate raised above that of the others."""
    defects, items = int(rows.defects.sum()), int(rows.inspected.sum())
    run = _worst_run(rows, defects / items)
    for _ in range(3):
        run_defects, run_items = int(rows.defects[run].sum()), int(rows.inspected[run].sum())
        if not 0 < run_items < items:
            break
        high, low = run_defects / run_items, max((defects - run_defects) / (items - run_items), 0.5 / items)
        if high <= low:
            break
        # A row favours the higher rate when its own rate is above their logarithmic mean.
        earlier, run = run, _worst_run(rows, (high - low) / math.log(high / low))
        if run == earlier:
            break
    return run


def _worst_run(rows: Rows, rate: float) -> slice:
    """The run of whole lots with the largest excess of defects over `rate`. It is empty if none has any."""
    edges = np.append(rows.lot_starts(), len(rows))
    excess = np.append(0, np.cumsum(rows.defects - rate * rows.inspected))[edges]
    end = int(np.argmax(excess - np.minimum.accumulate(excess)))
    start = end - int(np.argmin(excess[end::-1]))
    return slice(int(edges[start]), int(edges[end]))


def _longer_side(rows: Rows, run: slice) -> Rows:
    """The rows outside a run or, where it has lasted for most of them, those inside."""
    return max(Rows.join([rows[: run.start], rows[run.stop :]]), rows[run], key=len)
