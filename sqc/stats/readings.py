"""Control charts of measured values, and the capability indices that go with them."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sqc.stats._checks import Bools, Floats, Ints, frozen
from sqc.stats.binomial import upper_tail

_LARGEST = 1e150  # the squares of larger readings overflow
_BEYOND_3_SIGMA = 0.0027
_RANGE_BEYOND_LIMITS = 0.0092  # for two readings, where it is largest
_SHORT_CHART = 30  # up to this many points, any one beyond the limits is a signal, as in the textbooks
_FALSE_SIGNALS = 0.005  # of each test on a longer chart, where some points are outside by chance
_STRAIGHT_ENOUGH = 0.98  # the least squared correlation of a normal probability plot that passes at any size


@dataclass(frozen=True, eq=False)
class ControlChart:
    """One statistic in production order, with its centre and three-sigma limits. NaN is no point."""

    points: Floats
    centre: Floats
    lower: Floats
    upper: Floats

    @property
    def outside(self) -> Bools:
        return (self.points < self.lower) | (self.points > self.upper)


@dataclass(frozen=True, eq=False)
class ReadingCharts:
    """A chart of the level and one of the spread: individuals and moving ranges, or means and ranges."""

    mean: float
    sigma: float  # within subgroups, or between neighbours
    overall_sigma: float
    sizes: Ints  # the readings behind each point
    level: ControlChart
    spread: ControlChart
    longest_run: int  # of consecutive points on one side of the mean
    in_control: bool


@dataclass(frozen=True)
class CapabilityIndex:
    estimate: float
    lower: float
    upper: float


@cache
def range_constants(size: int) -> tuple[float, float]:
    """d₂ and d₃: the mean and standard deviation of the range of `size` standard normal values.

    d₂ has the three decimals of the printed tables, so that results agree with those that use them.

    >>> d2, d3 = range_constants(5)
    >>> d2, round(d3, 3)
    (2.326, 0.864)
    """
    step = 0.05
    below = special.ndtr(np.arange(-8, 8, step))
    low, high = below[:, None], below[None, :]
    # The chance that the range covers both of two points. Its integral is the mean squared range.
    covered = np.triu(1 - high**size - (1 - low) ** size + np.abs(high - low) ** size)
    mean = float(np.trace(covered)) * step
    square = (2 * float(covered.sum()) - float(np.trace(covered))) * step**2 - step**2 / 6
    return round(mean, 3), math.sqrt(square - mean**2)


def reading_charts(values: ArrayLike, subgroups: ArrayLike | None = None) -> ReadingCharts:
    """Chart readings, given in production order: singly, or by the number of each one's subgroup.

    σ is the mean moving range over 1.128, or the mean of each subgroup's range over its d₂. Subgroups may
    differ in size, and are charted in the order of their numbers.

    A chart of up to 30 points is out of control if a mean, a subgroup's range or a single reading is beyond
    its limits. Any chart is, with more such points, a wilder one or a longer run than chance explains.
    Returns: `ReadingCharts`.

    >>> charts = reading_charts([5, 7, 6, 8, 5, 7], [1, 1, 2, 2, 3, 3])
    >>> round(charts.sigma, 3), charts.level.points.tolist(), charts.in_control
    (1.773, [6.0, 7.0, 6.0], True)
    """
    readings = _checked(values)
    # Measuring from the first reading keeps equal readings exactly equal to their mean.
    origin, offsets = float(readings[0]), readings - readings[0]
    if subgroups is None:
        sizes, means = np.ones(len(readings), np.int64), readings
        ranges, spans = np.append(np.nan, np.abs(np.diff(readings))), sizes + 1
    else:
        sizes, means, ranges = _by_subgroup(offsets, np.asarray(subgroups))
        means, spans = means + origin, np.maximum(sizes, 2)
    distinct, which = np.unique(spans, return_inverse=True)
    d2, d3 = np.array([range_constants(size) for size in distinct.tolist()])[which].T
    mean, sigma = origin + float(offsets.mean()), float(np.nanmean(ranges / d2))
    reach = 3 * sigma / np.sqrt(sizes)
    level = _chart(means, np.full(len(means), mean), mean - reach, mean + reach)
    spread = _chart(ranges, d2 * sigma, np.maximum(d2 - 3 * d3, 0) * sigma, (d2 + 3 * d3) * sigma)
    run = _longest_run(np.sign(means - mean))
    steady = _in_control(level, spread, run, subgroups is not None) and not _has_wild_range(
        ranges, spans, sigma
    )
    return ReadingCharts(mean, sigma, float(offsets.std(ddof=1)), frozen(sizes), level, spread, run, steady)


def _checked(values: ArrayLike) -> Floats:
    readings = np.array(values, np.float64)
    if readings.ndim != 1 or len(readings) < 2:
        raise ValueError("values must be a sequence of at least two readings")
    if not (np.abs(readings) < _LARGEST).all():
        raise ValueError(f"values must be numbers between -{_LARGEST:g} and {_LARGEST:g}")
    return readings


def _chart(*columns: Floats) -> ControlChart:
    return ControlChart(*map(frozen, columns))


def _by_subgroup(values: Floats, numbers: Ints) -> tuple[Ints, Floats, Floats]:
    """Each subgroup's size, mean and range. A lone reading has no range."""
    if numbers.shape != values.shape:
        raise ValueError("subgroups must have one entry for each reading")
    order = np.argsort(numbers, kind="stable")
    _, starts, sizes = np.unique(numbers[order], return_index=True, return_counts=True)
    if sizes.max() < 2:
        raise ValueError("subgroups must put at least two readings together")
    values = values[order]
    ranges = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
    return sizes, np.add.reduceat(values, starts) / sizes, np.where(sizes > 1, ranges, np.nan)


def _longest_run(sides: Floats) -> int:
    starts = np.flatnonzero(np.diff(sides, prepend=np.nan) != 0)
    return int(np.diff(starts, append=len(sides))[sides[starts] != 0].max(initial=0))


def _in_control(level: ControlChart, spread: ControlChart, run: int, grouped: bool) -> bool:
    points, beyond, wide = len(level.points), int(level.outside.sum()), int(spread.outside.sum())
    if points <= _SHORT_CHART and (beyond or (grouped and wide)):
        return False
    off = np.abs(level.points - level.centre)
    wildest = 3 * float((off / np.maximum(level.upper - level.centre, 1e-150)).max())
    # Readings from a coarse gauge can lie mostly on one side, which makes long runs there likely.
    side = max(float((level.points > level.centre).mean()), float((level.points < level.centre).mean()), 0.5)
    chances = (
        upper_tail(beyond, points, _BEYOND_3_SIGMA) if beyond > 1 else 1.0,
        upper_tail(wide, points, _RANGE_BEYOND_LIMITS) if wide > 1 else 1.0,
        2 * points * special.ndtr(-wildest),
        points * side**run,
    )
    return bool(min(chances) >= _FALSE_SIGNALS)


def _has_wild_range(ranges: Floats, spans: Ints, sigma: float) -> bool:
    """Whether two readings of one subgroup are further apart than any pair should be by chance."""
    pairs = int((spans * (spans - 1) // 2).sum())
    return bool(np.nanmax(ranges) > -math.sqrt(2) * sigma * special.ndtri(_FALSE_SIGNALS / 2 / pairs))


def capability_indices(
    mean: float,
    sigma: float,
    readings: int,
    lower: float | None,
    upper: float | None,
    confidence: float = 0.95,
) -> tuple[CapabilityIndex | None, CapabilityIndex | None]:
    """Cp and Cpk for the tolerance from `lower` to `upper`; or Pp and Ppk, if `sigma` is the overall one.

    Cp's interval is from χ² with `readings` - 1 degrees of freedom, and Cpk's is Bissell's.
    Returns: the two indices. Cp is None without both limits, and both are without any, or if σ is 0.

    >>> cp, cpk = capability_indices(74.001176, 0.009785039, 125, 73.95, 74.05)
    >>> [round(figure, 3) for figure in (cp.estimate, cp.lower, cp.upper, cpk.estimate, cpk.lower, cpk.upper)]
    [1.703, 1.491, 1.915, 1.663, 1.448, 1.878]
    """
    if readings < 2 or not sigma >= 0 or not 0 < confidence < 1:
        raise ValueError("readings must be at least 2, sigma at least 0, and confidence between 0 and 1")
    if lower is not None and upper is not None and lower > upper:
        raise ValueError(f"lower is {lower}, which is above upper, {upper}")
    room = [side * (limit - mean) for side, limit in ((-1, lower), (1, upper)) if limit is not None]
    if not room or sigma == 0:
        return None, None
    freedom, tail, cpk = readings - 1, (1 - confidence) / 2, min(room) / (3 * sigma)
    reach = -float(special.ndtri(tail)) * math.hypot(
        1 / math.sqrt(9 * readings), cpk / math.sqrt(2 * freedom)
    )
    nearer = CapabilityIndex(cpk, cpk - reach, cpk + reach)
    if len(room) < 2:
        return None, nearer
    cp = sum(room) / (6 * sigma)
    low, high = (cp * math.sqrt(special.chdtri(freedom, p) / freedom) for p in (1 - tail, tail))
    return CapabilityIndex(cp, low, high), nearer


def far_from_normal(values: ArrayLike) -> bool:
    """Whether readings depart from a normal law by enough to matter, and by more than chance explains.

    Their normal probability plot must have a squared correlation (Shapiro and Francia's W′) below 0.98, and
    Royston's p-value for that must be below 0.01. Equal readings share a score, so rounding does not count.
    Returns: True or False. With fewer than eight readings it is False.

    >>> far_from_normal([1, 1, 2, 1, 3, 2, 1, 2, 40, 1]), far_from_normal([4, 5, 5, 6, 3, 5, 7, 4, 6, 5])
    (True, False)
    """
    readings = np.sort(_checked(values))
    size = len(readings)
    if size < 8 or readings[0] == readings[-1]:
        return False
    _, starts, counts = np.unique(readings, return_index=True, return_counts=True)
    scores = special.ndtri((np.arange(size) + 0.625) / (size + 0.25))
    shared = np.repeat(np.add.reduceat(scores, starts) / counts, counts)
    straightness = float(np.corrcoef((readings - readings[0]) / np.ptp(readings), shared)[0, 1]) ** 2
    if straightness >= _STRAIGHT_ENOUGH:
        return False
    u = math.log(min(size, 5000))
    centre, spread = -1.2725 + 1.0521 * (math.log(u) - u), 1.0308 - 0.26758 * (math.log(u) + 2 / u)
    return bool(special.ndtr((centre - math.log(1 - straightness)) / spread) < 0.01)
