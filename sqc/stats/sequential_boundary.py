"""Where the sequential rule signals, and the exact chance that it does so falsely.

A stretch of n items with j defects signals when P(Binomial(n, threshold) >= j) is below the level
c_j, which is to say that its Clopper-Pearson lower limit at error c_j exceeds the threshold.
"""

import math
from dataclasses import dataclass

import numpy as np

from sqc.stats import _checks
from sqc.stats._checks import Floats, Ints
from sqc.stats.binomial import upper_tail

#: No stop rests on a limit of less than 95% confidence, however generous the budget.
HIGHEST_LEVEL = 0.05
#: A probability must clear its bound by this much, so that an exact tie falls the same way on every machine.
CLEARANCE = 1 - 1e-9

EXPECTED_DEFECTS = 200  # in the longest stretch, at the threshold rate
_STEPS_PER_E = 256  # the scale is exp(-i / 256) for a whole number i, so that rounding cannot move it
_SPENT = 0.98  # a boundary that uses this share of the false-stop budget is not raised further
NEGLIGIBLE = 1e-80


@dataclass(frozen=True, eq=False)
class Boundary:
    """The stretches that signal: j defects within `spans[j - 1]` items, at the level `levels[j - 1]`.

    A span below j means that j defects never signal. Both tables end where the span reaches
    `longest`, and their last entries hold for any higher count. `chance` is the exact probability
    that a given item ends a signalling stretch when the defect rate equals the threshold.
    """

    threshold: float
    longest: int
    levels: Floats
    spans: Ints
    chance: float

    def __post_init__(self) -> None:
        _checks.frozen(self.levels)  # rules are cached and shared
        _checks.frozen(self.spans)


def one_level_boundary(threshold: float, level: float, longest: int) -> Boundary:
    """Build the boundary that judges every stretch of at most `longest` items at one error `level`.

    Returns: `Boundary`, with the `spans` in which each count signals, and the `chance` of a false signal.

    >>> boundary = one_level_boundary(0.05, 0.001, 400)
    >>> boundary.spans[:6].tolist(), round(boundary.chance, 6)
    ([0, 1, 4, 9, 16, 24], 0.001524)
    """
    threshold, level = _checks.level("threshold", threshold), _checks.level("level", level)
    longest = _checks.count("longest", longest, least=1)
    levels = np.full(most_defects(threshold, longest, level), level)
    return _boundary(threshold, longest, levels, spans_at(threshold, longest, levels))


def budget_boundary(threshold: float, false_stop_every: float) -> Boundary:
    """Build the shaped boundary with the largest scale whose chance is within the budget."""
    if threshold == 0:
        return Boundary(0.0, 1, np.array([HIGHEST_LEVEL]), np.array([1]), 0.0)
    # Near a threshold of 1, even an unbroken run of defects needs more than 200 / threshold items.
    unbroken = math.log(false_stop_every) / -math.log(threshold)
    longest = math.ceil(round(max(EXPECTED_DEFECTS / threshold, 4 * unbroken), 3))
    size = most_defects(threshold, longest, 1e-6 / false_stop_every)
    shape = _shape(np.arange(1, size + 1), threshold, false_stop_every)

    levels, spans, settled = np.zeros(size), np.arange(size), 0
    while True:
        levels, spans, overspent = _raised(
            threshold, false_stop_every, longest, shape, levels, spans, settled
        )
        boundary = _boundary(threshold, longest, levels, spans)
        blocked = np.flatnonzero(overspent > spans)
        if boundary.chance * false_stop_every >= _SPENT or not len(blocked):
            return boundary
        # One more item in a short span can cost most of the budget. Leave it, and raise the longer ones.
        settled = int(blocked[0]) + 1


def _raised(
    threshold: float, budget: float, longest: int, shape: Floats, levels: Floats, spans: Ints, settled: int
) -> tuple[Floats, Ints, Ints]:
    """Scale all but the first `settled` levels as high as the budget allows.

    Returns the levels, their spans, and the spans one step of the scale higher.
    """

    def levels_at(step: int) -> Floats:
        scaled = np.minimum(math.exp(-step / _STEPS_PER_E) * shape, HIGHEST_LEVEL)
        return np.concatenate([levels[:settled], scaled[settled:]])

    # At `safe` the levels of all stretches add up to less than the budget. At `bold` all are at the cap.
    safe = math.ceil(_STEPS_PER_E * math.log(budget * longest * shape.max()))
    bold = math.floor(_STEPS_PER_E * math.log(shape.min() / HIGHEST_LEVEL)) - 1
    safe_spans = spans_at(threshold, longest, levels_at(safe))
    bold_spans = spans_at(threshold, longest, levels_at(bold), at_least=spans)
    while safe - bold > 1:
        step = (safe + bold) // 2
        spans = spans_at(threshold, longest, levels_at(step), safe_spans, bold_spans)
        if signal_chance(spans, threshold) * budget <= CLEARANCE:
            safe, safe_spans = step, spans
        else:
            bold, bold_spans = step, spans
    return levels_at(safe), safe_spans, bold_spans


def _shape(defects: Ints, threshold: float, false_stop_every: float) -> Floats:
    """How the level varies with the number of defects, up to a common scale.

    Very short stretches cost much of the budget and catch a failure only an item or two sooner, so
    they get little. Long ones overlap heavily and cost little, so their level grows slowly. `depth` is
    about the log likelihood ratio that a stop needs. The constants were tuned by simulation for
    rises from 1.5 to 10 times (benchmarks/sequential_rule.py). Changing them changes past decisions.
    """
    depth = 1 + math.log1p(threshold * false_stop_every)
    shape: Floats = np.minimum(defects / (0.55 * depth), 1.0) ** 6 * defects ** (depth / 50)
    return shape


def spans_at(
    threshold: float,
    longest: int,
    levels: Floats,
    at_least: Ints | None = None,
    at_most: Ints | None = None,
) -> Ints:
    """For j = 1, 2, ..., the most items in which j defects signal at `levels[j - 1]`, or j - 1."""
    defects = np.arange(1, len(levels) + 1)
    low = defects - 1 if at_least is None else at_least.copy()
    high = np.full(len(levels), longest) if at_most is None else at_most.copy()
    while len(open_ := np.flatnonzero(low < high)):
        middle = (low[open_] + high[open_] + 1) // 2
        signals = upper_tail(defects[open_], middle, threshold) < levels[open_] * CLEARANCE
        low[open_[signals]] = middle[signals]
        high[open_[~signals]] = middle[~signals] - 1
    return low


def signal_chance(spans: Ints, rate: float) -> float:
    """The exact chance that a given item ends a signalling stretch, when defects come at `rate`.

    Walks back from that item, span by span, carrying the law of the defect count and absorbing the
    counts that signal. Absorbed mass is added up, never taken from 1, so tiny chances keep their digits.
    """
    defects = np.arange(1, len(spans) + 1)
    possible = spans >= defects
    defects, lengths = defects[possible], spans[possible]
    if not len(defects):
        return 0.0
    # A count that allows no more good items than a smaller count does adds no new way to signal.
    good = lengths - defects
    new = np.append(True, good[1:] > np.maximum.accumulate(good)[:-1])
    defects, lengths = defects[new], lengths[new]

    width = int(defects[-1])
    law = np.array([0.0, rate])  # a stretch ends on a defect
    steps = np.diff(lengths, prepend=1).tolist()
    step_laws = {step: _binomial_law(step, rate, width) for step in set(steps)}
    chance = 0.0
    for count, step in zip(defects.tolist(), steps, strict=True):
        law = np.convolve(law, step_laws[step])
        chance += float(law[count:].sum())
        law = law[:count]
        law[law < NEGLIGIBLE] = 0.0
    return chance


def _binomial_law(items: int, rate: float, width: int) -> Floats:
    """P(count = 0), P(count = 1), ..., with all counts of `width` or more in one last cell."""
    counts = np.arange(1, min(items, width) + 1)
    ratios = np.log((items - counts + 1) / counts * (rate / (1 - rate)))
    law: Floats = np.exp(items * math.log1p(-rate) + np.append(0.0, np.cumsum(ratios)))
    if items > width and (law[-1] >= NEGLIGIBLE or items * rate > width):
        law[-1] = upper_tail(width, items, rate)
    law[law < NEGLIGIBLE] = 0.0
    return law[: np.flatnonzero(law)[-1] + 1]


def most_defects(threshold: float, longest: int, level: float) -> int:
    """A count that signals in `longest` items at any level from `level` up, by Bernstein's inequality."""
    mean, depth = longest * threshold, 1 - math.log(level)
    return min(longest, math.ceil(mean + math.sqrt(2 * mean * depth) + depth))


def _boundary(threshold: float, longest: int, levels: Floats, spans: Ints) -> Boundary:
    full = np.flatnonzero(spans >= longest)
    size = int(full[0]) + 1 if len(full) else len(spans)
    return Boundary(threshold, longest, levels[:size], spans[:size], signal_chance(spans[:size], threshold))
