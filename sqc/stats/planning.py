"""What a choice of settings costs in false stops, and how soon it catches a rise in the defect rate.

Every figure assumes independent items, and a machine that starts with no history after a stop.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import numpy as np
from scipy import special

from sqc.stats import _checks
from sqc.stats._checks import Adjustment, Ints
from sqc.stats._run_lengths import Machine, Simulation
from sqc.stats.laws import Law, law
from sqc.stats.sequential import sequential_rule
from sqc.stats.sequential_boundary import signal_chance
from sqc.stats.sequential_search import DefectRows, first_signal, limit_exceeds, lot_levels

Basis = Literal["exact", "simulated", "at_least"]

_RISES = (1.5, 2, 3, 5, 10)
_LOWEST_STANDARD = 1e-9
_RUNS = 1000
_FEWEST_STOPS = 10  # with fewer, a simulation gives only a lower bound
_FALSE_STOP_EFFORT, _DELAY_EFFORT = 8e6, 2.5e6
_PHASES = 100_000
_STRETCHES_AFTER_SCREENING = 120  # with an allowance, a row costs no more than checking so many
_STRETCHES_PER_UNIT = 12  # the same for defects per unit, where few rows pass the screening
_FINEST_WINDOW = 10_000


@dataclass(frozen=True)
class Delay:
    """The mean `items` from a rise to `rate`, after a long run at the standard, to the stop."""

    rise: float
    rate: float
    items: float
    basis: Basis
    standard_error: float


@dataclass(frozen=True)
class Plan:
    """The mean items from one false stop to the next, for one machine at the standard, and the delays.

    Each mean has a `basis`. It is "exact", or "simulated" with a `standard_error`, or "at_least" where
    stops are too rare to simulate: the true mean is then above the figure, with 95% confidence or more.
    Settings that can never stop give infinity.
    """

    items_per_false_stop: float
    basis: Basis
    standard_error: float
    delays: tuple[Delay, ...]


_Mean = tuple[float, Basis, float]


def plan_sequential(
    standard: float,
    false_stop_every: float,
    lot_size: int = 1,
    threshold: float | None = None,
    rises: Sequence[float] = _RISES,
    seed: int = 0,
    allowance: int = 0,
    ceiling: float | None = None,
    *,
    per_unit: bool = False,
) -> Plan:
    """Plan the sequential rule for a machine that runs at `standard`. The schedule changes nothing.

    Parameters: `false_stop_every`, `allowance` and `ceiling` as in `sequential_rule`; `lot_size`, the
        items in a row; `threshold`, by default the standard; `rises`, the multiples of the standard to
        find delays for.
    Returns: `Plan`, with the mean items between false stops, and a `Delay` for each rise.

    >>> plan = plan_sequential(0.02, 1_000_000, lot_size=20_000, rises=[1.5])
    >>> plan.basis, plan.items_per_false_stop > 1_000_000, round(plan.delays[0].items)
    ('exact', True, 20000)
    """
    counts = law(per_unit)
    standard, threshold, rates = _checked_rates(standard, threshold, rises, counts)
    size, seed = _checks.count("lot_size", lot_size, least=1), _checks.seed(seed)
    rule = sequential_rule(threshold, false_stop_every, allowance, ceiling, per_unit=per_unit)
    boundary, memory = rule.boundary, max(rule.longest // size, 1)

    def levels(lots: Ints) -> _checks.Floats:
        return lot_levels(
            rule.criterion, rule.false_stop_every, np.full(len(lots), size), np.minimum(lots, memory)
        )

    first_level, steady_level = levels(np.array([1, memory])).tolist()
    any_defect_stops = not (first_level or allowance) and boundary.spans[0] >= size
    if memory == 1 or any_defect_stops:  # each lot decides alone
        critical = counts.fewest(size, lambda x: bool(rule.stops([x], [size])))
        waiting = partial(_waiting, counts, size, size, critical)
        return _plan(waiting(standard), rates, waiting)

    def judge(lots: Ints, defects: Ints, seen: int) -> int | None:
        found, order = np.cumsum(defects), np.arange(len(lots))
        rows = DefectRows((lots - 1) * size, lots * size, found - defects, found, levels(lots))
        end = first_signal(rule.criterion, rows, np.where(order < seen, -1, order))
        return None if end is None else int(lots[end])

    if not (first_level or allowance):
        floor = 1 / max(signal_chance(boundary.spans, standard), 1e-300)
    else:
        floor = rule.false_stop_every if standard <= threshold else 0.0
    stretches = min(memory, _STRETCHES_AFTER_SCREENING) if allowance else memory
    if per_unit:
        stretches = min(stretches, _STRETCHES_PER_UNIT)
    row_cost = 1.5 + stretches / 6 if steady_level else 1.5 if size > 1 else 1.0
    return _simulated_plan(Machine(size, memory, judge, counts, row_cost), standard, rates, floor, 1, seed)


def plan_window(
    standard: float,
    window: int,
    alpha: float,
    machines: int,
    items_per_look: float,
    lot_size: int = 1,
    threshold: float | None = None,
    adjustment: Adjustment = "sidak",
    rises: Sequence[float] = _RISES,
    seed: int = 0,
    *,
    per_unit: bool = False,
) -> Plan:
    """Plan the window rule for one of `machines`, each making `items_per_look` between two looks.

    The line as a whole stops falsely `machines` times as often. The window is rounded up to whole
    lots, and the interval between looks to the nearest whole lot. In a window with more than 10,000
    defective rows, time moves in steps of a ten-thousandth of the window.
    Parameters: `window`, in items; `lot_size`, `threshold` and `rises` as in `plan_sequential`.
    Returns: `Plan`, with the mean items between false stops, and a `Delay` for each rise.

    >>> plan = plan_window(0.02, window=500, alpha=0.05, machines=6, items_per_look=500, rises=[])
    >>> plan.basis, round(plan.items_per_false_stop, -3)
    ('exact', 75000.0)
    """
    counts = law(per_unit)
    standard, threshold, rates = _checked_rates(standard, threshold, rises, counts)
    size, seed = _checks.count("lot_size", lot_size, least=1), _checks.seed(seed)
    alpha, machines = _checks.level("alpha", alpha), _checks.count("machines", machines, least=1)
    _checks.choice("adjustment", adjustment, get_args(Adjustment))
    per_look = _checks.single("items_per_look", _checks.numbers("items_per_look", items_per_look))
    if not 0 < per_look <= _checks.LARGEST_COUNT:
        raise ValueError(f"items_per_look is {per_look:g}, but must be a number of items above 0.")
    level = -math.expm1(math.log1p(-alpha) / machines) if adjustment == "sidak" else alpha / machines
    memory = -(-_checks.count("window", window, least=1) // size)
    look = max(round(per_look / size), 1)

    critical = _critical_count(counts, memory * size, threshold, level)
    if critical > memory * size * counts.highest:
        return _plan((math.inf, "exact", 0.0), rates, lambda _: (math.inf, "exact", 0.0))
    if look >= memory:
        return _plan(
            _waiting(counts, look * size, memory * size, critical, standard),
            rates,
            lambda rate: _delay_of_separate_windows(
                counts, size, memory, look, critical, standard, rate, seed
            ),
        )

    floor = look * size / level if standard <= threshold else 0.0
    if memory * counts.any_defect(size, standard) > _FINEST_WINDOW:
        step = math.ceil(memory / _FINEST_WINDOW)
        size, memory, look = size * step, round(memory / step), max(round(look / step), 1)
        critical = _critical_count(counts, memory * size, threshold, level)

    def judge(lots: Ints, defects: Ints, seen: int) -> int | None:
        found = np.append(0, np.cumsum(defects))
        looks = -(-lots[seen:] // look) * look
        held = found[seen + 1 :] - found[np.searchsorted(lots, looks - memory, side="right")]
        stops = held >= critical
        if len(filling := np.flatnonzero(looks < memory)):
            items = looks[filling] * size
            stops[filling] = limit_exceeds(
                held[filling], items, threshold, np.full(len(items), level), counts
            )
        return int(looks[stops.argmax()]) if stops.any() else None

    return _simulated_plan(Machine(size, memory, judge, counts), standard, rates, floor, look, seed)


def _checked_rates(
    standard: float, threshold: float | None, rises: Sequence[float], counts: Law
) -> tuple[float, float, list[tuple[float, float]]]:
    """The standard, the threshold, and each rise with its rate."""
    standard = counts.rate("standard", standard)
    if standard == 0:
        raise ValueError(
            "A machine at a standard of 0 makes no defects, so it never stops falsely and there is no rate "
            "to multiply. With a threshold of 0 the first defect stops it, after 1 / rate items on average."
        )
    if not _LOWEST_STANDARD <= standard < counts.highest:
        below = "" if counts.per_unit else " and below 1"
        raise ValueError(f"standard is {standard:g}, but must be at least {_LOWEST_STANDARD:g}{below}.")
    factors = _checks.numbers("rises", rises).ravel()
    _checks.require("rises", factors, factors >= 1, "a multiple of the standard, 1 or more")
    rates = [(rise, min(rise * standard, counts.highest)) for rise in factors.tolist()]
    return standard, standard if threshold is None else counts.rate("threshold", threshold), rates


def _plan(false_stops: _Mean, rates: list[tuple[float, float]], delay: Callable[[float], _Mean]) -> Plan:
    means = {rate: delay(rate) for rate in {rate for _, rate in rates}}
    return Plan(*false_stops, tuple(Delay(rise, rate, *means[rate]) for rise, rate in rates))


def _critical_count(counts: Law, items: int, threshold: float, level: float) -> int:
    """The fewest defects among `items` whose lower limit exceeds the threshold, or `items` + 1."""
    return counts.fewest(items, lambda x: bool(counts.upper_tail(x, items, threshold) < level))


def _waiting(counts: Law, per_look: int, judged: int, critical: int, rate: float) -> _Mean:
    """The mean items to a stop when looks share no item."""
    chance = float(counts.upper_tail(critical, judged, rate))
    if chance < 1e-280 and critical <= judged * counts.highest:
        return 1e280, "at_least", 0.0
    return per_look / chance if chance else math.inf, "exact", 0.0


def _delay_of_separate_windows(
    counts: Law, size: int, window: int, look: int, critical: int, standard: float, rate: float, seed: int
) -> _Mean:
    """The rise comes at any time between two looks. Only the first window after it needs simulating."""
    later, basis, _ = _waiting(counts, look * size, window * size, critical, rate)
    if basis == "at_least" or later > 1e100:
        return later, basis, 0.0
    rng = np.random.default_rng(seed)
    to_look = rng.integers(1, look + 1, _PHASES)
    risen = np.minimum(to_look, window) * size
    caught = counts.upper_tail(critical - counts.draw(rng, window * size - risen, standard), risen, rate)
    items = to_look * size + (1 - caught) * later
    return float(items.mean()), "simulated", float(items.std() / math.sqrt(_PHASES))


def _simulated_plan(
    machine: Machine, standard: float, rates: list[tuple[float, float]], floor: float, look: int, seed: int
) -> Plan:
    """`floor` is a proven lower bound on the items per false stop; `look` is the lots between looks."""

    def mean(rate: float, effort: float, healthy_lots: int) -> _Mean:
        rng = np.random.default_rng(seed)
        simulation = Simulation(machine, effort, rng)
        for _ in range(_RUNS):
            if not simulation.run(rate, standard, healthy_lots and healthy_lots + int(rng.integers(look))):
                break
        lengths = np.array(simulation.lengths, float)
        stops, items = len(lengths), float(lengths.sum()) + simulation.unfinished
        if stops < _FEWEST_STOPS:
            return max(items / float(special.gammaincinv(stops + 1, 0.95)), machine.lot_size), "at_least", 0.0
        return items / stops, "simulated", float(lengths.std(ddof=1) / math.sqrt(stops))

    items, basis, error = mean(standard, _FALSE_STOP_EFFORT, 0)
    items = max(items, floor)
    # Before the rise, run at the standard for all that the rule remembers, or two false stops if sooner.
    healthy_lots = math.ceil(min(machine.memory, 2 * items / machine.lot_size))
    return _plan((items, basis, error), rates, lambda rate: mean(rate, _DELAY_EFFORT, healthy_lots))
