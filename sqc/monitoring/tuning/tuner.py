"""Finds the allowance and the ceiling for a budget, and what other budgets would cost."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from sqc import stats
from sqc.errors import UsageError
from sqc.model import Flag, Ints, Window, from_micros
from sqc.model.tuning import CatchDelay, HistorySummary, TunedSettings, Tuning, TuningOption
from sqc.monitoring.tuning import past, startup_scrap
from sqc.monitoring.tuning.past import Fault, PastStream
from sqc.settings import Monitor, Startup
from sqc.settings.values import MOST_PER_UNIT
from sqc.stats import bursts, calibration, sensitivity
from sqc.stats.resampling import History
from sqc.text import tuning_text

Progress = Callable[[int, int], None]  # is told the steps done, and the steps in all

RISES = (1.5, 2, 3, 5)
_OTHER_BUDGETS = (0.1, 0.3, 3, 10)  # as multiples of the one asked for
_SMALLEST_BUDGET, _LARGEST_BUDGET = 100, 10**12
_CEILINGS = (10, 12, 15, 20, 30, 50, 100, 1000, 10**4, 10**12)  # as multiples of the threshold
_CEILING_SHARE = 0.5  # of the budget, which lots above the ceiling may spend
# The worst lot of so many budgets is passed about once in as many again, and less often by a lower limit.
_BUDGETS_FOR_LOW_CEILING = 3
_LOWEST_CEILING = 3  # times the threshold
_DAY = 86_400_000_000  # microseconds


def tune(
    monitor: Monitor,
    machines: Sequence[Window],
    faults: Sequence[Fault] = (),
    one_stop_in: timedelta | None = None,
    seed: int = 0,
    progress: Progress = lambda done, steps: None,
    with_options: bool = True,
    keep_rises: bool = False,
) -> Tuning:
    """Tune on each machine's rows. The monitor's allowance is ignored, and its ceiling kept if it has one.

    `one_stop_in` gives the budget as calendar time for the whole line, in place of `false_stop_every`.
    Without `with_options`, only that budget is worked out. `keep_rises` takes lasting rises for ordinary.
    """
    _require_tunable(monitor)
    streams = past.streams(monitor, machines, faults, keep_rises)
    scrap = None if monitor.startup else startup_scrap.find(machines)
    if not past.kept(streams):
        left_out = [period for stream in streams for period in stream.left_out()]
        raise UsageError(tuning_text.nothing_left(left_out, scrap, monitor.per_unit))
    items, (days, trusted_row_order) = sum(stream.whole.items for stream in streams), _times(machines)
    budget = monitor.false_stop_every if one_stop_in is None else _budget(items, days, one_stop_in)
    usual = monitor.ceiling or _ceiling(monitor, streams, budget)
    streams = [stream.without_lots_above(usual, budget) for stream in streams]
    kept, whole = past.kept(streams), [stream.whole for stream in streams]
    kept_items = sum(own.items for own in kept)
    threshold, lot_size, drawn = _typical(whole)

    together = (replace(machine, labelling=None) for machine in machines if machine.labelling)
    pooled = [
        s.without_lots_above(usual, budget) for s in past.streams(monitor, together, faults, keep_rises)
    ]

    def option(every: int) -> TuningOption:
        # With `by`, a machine is also judged as a whole, where a burst in all its values adds up.
        allowance = max(_allowance(own, every, seed) for own in (streams, pooled) if past.kept(own))
        ceiling = monitor.ceiling or (_lowered(usual, monitor, streams, every) if allowance else usual)
        rule = stats.sequential_rule(threshold, every, allowance, ceiling, per_unit=monitor.per_unit)
        rates = {rise: rise * threshold for rise in RISES if monitor.per_unit or rise * threshold <= 1}
        return TuningOption(
            allowance=allowance,
            ceiling=ceiling,
            false_stop_every=every,
            chosen=every == budget,
            days_per_stop=days and days * every / items,
            history_budgets=kept_items / every,
            stops=_stops(whole, every, allowance, ceiling),
            stops_in_kept=_stops(kept, every, allowance, ceiling),
            delays=[
                CatchDelay(rise=rise, rate=rate, items=sensitivity.mean_delay(rule, rate, drawn, seed))
                for rise, rate in rates.items()
            ],
            largest_burst=sensitivity.largest_burst(rule, lot_size),
        )

    budgets = sorted({budget, *(_rounded(budget * factor) for factor in _OTHER_BUDGETS * with_options)})
    options = {}
    for done, every in enumerate(budgets):
        progress(done, len(budgets))
        options[every] = option(every)
    ceiling = options[budget].ceiling
    if scrap is not None:
        changed = monitor.model_copy(update={"startup": Startup(items=scrap.items, after=scrap.after)})
        rest = past.streams(changed, machines, faults, keep_rises)
        if past.kept(rest := [stream.without_lots_above(usual, budget) for stream in rest]):
            scrap = scrap.model_copy(update={"allowance": _allowance(rest, budget, seed)})
    progress(len(budgets), len(budgets))

    times = np.array([at[end] for own in streams if len(at := own.at[own.timed]) for end in (0, -1)])
    worst = max(filter(None, (stream.worst_kept() for stream in streams)), key=lambda w: w[0], default=None)
    return Tuning(
        per_unit=monitor.per_unit,
        monitor=monitor.name,
        threshold=threshold,
        settings=TunedSettings(allowance=options[budget].allowance, ceiling=ceiling, false_stop_every=budget),
        options=list(options.values()),
        left_out=[period for stream in streams for period in stream.left_out()],
        history=HistorySummary(
            start=from_micros(times.min()) if len(times) else None,
            end=from_micros(times.max()) if len(times) else None,
            days=days,
            machines=len({stream.key.whole for stream in streams}),
            inspected=items,
            defects=sum(int(own.defects.sum()) for own in whole),
            kept=kept_items,
            budgets=kept_items / budget,
            lot_size=lot_size,
            bursty=bursts.has_bursts(kept),
            trusted_row_order=trusted_row_order,
            startup_items=past.startup_items(monitor, machines),
            stops_without_allowance=_stops(whole, budget, 0, None),
            unmatched_faults=[f.name for f in faults if not any(s.within(f).any() for s in streams)],
        ),
        worst_kept=None if worst is None else worst[1],
        proposed_startup=scrap,
        ceiling_raised=monitor.ceiling is None and ceiling > _ceilings(monitor)[0],
        ceiling_lowered=ceiling < usual,
        seed=seed,
    )


def _require_tunable(monitor: Monitor) -> None:
    if monitor.rule != "sequential":
        raise UsageError(
            f"Only the sequential rule has a budget to tune, and this is the {monitor.rule} rule. "
            "Add --set rule=sequential."
        )
    if monitor.highest_threshold == 0:
        raise UsageError(
            "A threshold of 0 stops on the first defect, so there is nothing to tune. "
            "Give a standard above 0."
        )


def _times(machines: Sequence[Window]) -> tuple[float | None, bool]:
    """The days that the rows cover, and whether any lacks a time of day.

    The days include the time that a machine's first row took to make.
    """
    ends, gaps, date_only = list[int](), _Tally(), False
    for own in machines:
        if (own.rows.flags & Flag.NO_TIME).any():
            return None, True
        date_only = date_only or bool((own.rows.flags & Flag.DATE_ONLY).any())
        ends += own.rows.at[[0, -1]].tolist()
        gaps.add((steps := np.diff(own.rows.at))[steps > 0])
    gaps.add(np.full(int(date_only), _DAY))
    if not (count := gaps.counts.sum()):
        return None, date_only
    middle = gaps.values[np.searchsorted(np.cumsum(gaps.counts), [(count - 1) // 2, count // 2], "right")]
    return float(max(ends) - min(ends) + middle.mean()) / _DAY, date_only


class _Tally:
    """Distinct numbers in rising order, and how often each came."""

    def __init__(self) -> None:
        self.values = self.counts = np.empty(0, np.int64)

    def add(self, numbers: Ints) -> None:
        values, counts = np.unique(numbers, return_counts=True)
        self.values, places = np.unique(np.append(self.values, values), return_inverse=True)
        self.counts = np.bincount(places, np.append(self.counts, counts)).astype(np.int64)


def _budget(items: int, days: float | None, one_stop_in: timedelta) -> int:
    if days is None:
        raise UsageError(
            "--one-stop-in needs rows with times, not all the same, to learn what the line makes in a day. "
            "Give the budget in items instead, as in --set false_stop_every=1000000."
        )
    return _rounded(items / days * (one_stop_in / timedelta(days=1)))


def _rounded(budget: float) -> int:
    """To three digits, and within what the settings take."""
    return min(max(int(float(f"{budget:.3g}")), _SMALLEST_BUDGET), _LARGEST_BUDGET)


def _ceilings(monitor: Monitor) -> list[float]:
    """The ceilings to try, the usual one first. None is more than halfway from the threshold to 100%."""
    threshold = monitor.highest_threshold
    halfway = MOST_PER_UNIT if monitor.per_unit else (1 + threshold) / 2
    return sorted({float(f"{min(times * threshold, halfway):.4g}") for times in _CEILINGS})


def _ceiling(monitor: Monitor, streams: Sequence[PastStream], budget: int) -> float:
    """The usual ceiling, unless the line's lots pass it too often. One lot alone never raises it."""
    allowed = max(_CEILING_SHARE * sum(stream.whole.items for stream in streams) / budget, 1)
    *lower, highest = _ceilings(monitor)
    return next((c for c in lower if sum(s.above(c, budget).sum() for s in streams) <= allowed), highest)


def _lowered(ceiling: float, monitor: Monitor, streams: Sequence[PastStream], budget: int) -> float:
    """A long history of lots may show that a lower ceiling would stop no ordinary one."""
    in_lots = sum(int(own.inspected[own.lots].sum()) for own in past.kept(streams))
    if in_lots < _BUDGETS_FOR_LOW_CEILING * budget:
        return ceiling
    worst = max(stream.worst_lot() for stream in streams)
    lowest = max(worst, _LOWEST_CEILING * monitor.highest_threshold)
    return min(float(f"{lowest:.3g}"), ceiling)


def _allowance(streams: Sequence[PastStream], budget: int, seed: int) -> int:
    """Lots above the ceiling spend the budget too, and leave the allowance less. One alone is a fault."""
    kept = past.kept(streams)
    lots = max(sum(stream.lots_above_ceiling() for stream in streams) - 1, 0)
    spent = max(calibration.SPENT - lots * budget / sum(own.items for own in kept), calibration.SPENT / 2)
    return calibration.least_allowance(kept, budget, seed, past.runs_above_threshold(streams), spent)


def _typical(histories: Sequence[History]) -> tuple[float, int, Ints]:
    """The threshold that most items have, the size of their middle item's lot, and the sizes to draw from."""
    items: Counter[float] = Counter()
    for own in histories:
        items[own.threshold] += own.items
    ((threshold, _),) = items.most_common(1)
    sizes = _Tally()
    for own in histories:
        if own.threshold == threshold:
            sizes.add(own.inspected)
    through = np.cumsum(sizes.values * sizes.counts)
    lot_size = int(sizes.values[np.searchsorted(through, through[-1] / 2)])
    return threshold, lot_size, np.repeat(sizes.values, sizes.counts) if lot_size > 1 else sizes.values[:1]


def _stops(histories: Sequence[History], budget: int, allowance: int, ceiling: float | None) -> int:
    return sum(own.stops(budget, allowance, ceiling) for own in histories)
