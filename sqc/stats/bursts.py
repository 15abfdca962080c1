"""A history's worst runs of rows, and whether it has bursts at all."""

import heapq
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from sqc.stats.laws import law
from sqc.stats.resampling import History

_SCALES = (1, 4, 16, 64, 256)  # the defects that a subgroup expects
_FALSE_FINDING = 0.002  # each of the two tests finds bursts in independent items about this often
_LEAST_RISE = 1.5  # times the threshold
_LASTING_ROWS = 8  # a rise lasts for so many rows,
_LASTING_DEFECTS = 10  # in which the threshold expects so many defects
_BEYOND_WANDER = 5  # a fault lifts the rate so many times as far as it otherwise moves for as long
_APART = 10  # a fault has so many times the excess of the worst ordinary burst
_FEWEST_BURSTS, _MOST_FAULTS = 8, 3  # bursts, to show what is ordinary; faults, for each history


def worst_runs(history: History) -> Iterator[tuple[slice, float]]:
    """Runs of rows that do not overlap, each with its defects in excess of the threshold, the worst first."""
    total = np.append(0, np.cumsum(history.defects - history.threshold * history.inspected))
    waiting: list[tuple[float, int, int, int, int]] = []

    def search(low: int, high: int) -> None:
        own = total[low : high + 1]
        end = int((own - np.minimum.accumulate(own)).argmax())
        start = int(own[: end + 1].argmin())
        if start < end:
            heapq.heappush(waiting, (float(own[start] - own[end]), low + start, low + end, low, high))

    search(0, len(history.defects))
    while waiting:
        negated, start, end, low, high = heapq.heappop(waiting)
        yield slice(start, end), -negated
        search(low, start)
        search(end, high)


def runs_above_threshold(history: History) -> list[slice]:
    """The worst runs, as many as must be left out to bring the rate down to the threshold."""
    surplus, found = history.excess, []
    for run, excess in worst_runs(history):
        if surplus <= 1e-6:
            break
        found.append(run)
        surplus -= excess
    return sorted(found, key=lambda run: run.start)


def lasting_rises(histories: Sequence[History]) -> list[list[slice]]:
    """Each history's faults: a few long, high runs, each far worse than any other run of the line.

    An allowance that covered them would be blind to the next one, for the sake of no ordinary burst.
    """
    most = _MOST_FAULTS * len(histories)
    runs = [
        (excess, place, run)
        for place, own in enumerate(histories)
        for run, excess in itertools.islice(worst_runs(own), _MOST_FAULTS + _FEWEST_BURSTS)
    ]
    runs.sort(key=lambda found: -found[0])
    rises: list[list[slice]] = [[] for _ in histories]
    for count, (excess, place, run) in enumerate(runs[:-_FEWEST_BURSTS][:most], 1):
        expected = histories[place].threshold * histories[place].inspected[run].sum()
        lasts = run.stop - run.start >= _LASTING_ROWS and expected >= _LASTING_DEFECTS
        rises[place].append(run)
        if not lasts or excess < (_LEAST_RISE - 1) * expected or len(rises[place]) > _MOST_FAULTS:
            break
        if excess >= _APART * runs[count][0] and all(map(_beyond_wander, histories, rises)):
            return rises
    return [[] for _ in histories]


def _beyond_wander(history: History, rises: Sequence[slice]) -> bool:
    """Whether the rises are more than the highest waves of a rate that is always moving.

    Only the crests of such a rate pass the threshold, so one crest can have ten times the excess of the next.
    """
    rest = np.ones(len(history.defects), bool)
    for rise in rises:
        rest[rise] = False
    defects, items = (np.append(0, np.cumsum(own[rest])) for own in (history.defects, history.inspected))
    for rise in rises:
        rows = min(rise.stop - rise.start, len(items) - 1)
        if not rows:
            return False
        usual = defects[-1] / items[-1]
        highest = ((defects[rows:] - defects[:-rows]) / (items[rows:] - items[:-rows])).max()
        rate = history.defects[rise].sum() / history.inspected[rise].sum()
        if rate - usual < _BEYOND_WANDER * (highest - usual):
            return False
    return True


def has_bursts(histories: Sequence[History]) -> bool:
    """Whether the rows vary more than independent items would, each history at its own rate.

    One test finds many small bursts or a moving rate, and the other a single large burst.
    """
    varying = [own for own in histories if 0 < own.rate < law(own.per_unit).highest]
    if any(_dispersion_pvalue(varying, scale) < _FALSE_FINDING / len(_SCALES) for scale in _SCALES):
        return True
    budget = min(sum(own.items for own in histories) / _FALSE_FINDING, 1e18)
    return any(own.stops(budget) for own in varying)


def _dispersion_pvalue(histories: Sequence[History], scale: int) -> float:
    """Pearson's test on subgroups that expect `scale` defects, by the gamma law of the same skew."""
    statistic = mean = variance = skew = 0.0
    for own in histories:
        subgroup = (np.cumsum(own.inspected) - own.inspected) // max(
            round(scale / own.rate), 1 if own.per_unit else 2
        )
        firsts = np.flatnonzero(np.diff(subgroup, prepend=-1))
        defects, items = np.add.reduceat(own.defects, firsts), np.add.reduceat(own.inspected, firsts)
        spread = items * own.rate * law(own.per_unit).q(own.rate)
        used = spread >= 0.1  # a smaller subgroup's one defect would outweigh all the rest
        if used.sum() > 1:
            statistic += ((defects - items * own.rate) ** 2 / spread)[used].sum()
            mean += used.sum() - used.all()
            # These are the cumulants of a Poisson count's term, which are at least a binomial count's.
            variance += (2 + 1 / spread[used]).sum()
            skew += (8 + 22 / spread[used] + 1 / spread[used] ** 2).sum()
    if not variance:
        return 1.0
    unit = skew / (2 * variance)
    shape = variance / unit**2
    return float(special.gammaincc(shape, max(shape + (statistic - mean) / unit, 0)))
