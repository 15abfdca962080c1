"""What a line's past says about its rates and their spread, and which settings would suit it."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Decimal

import numpy as np

from sqc import stats
from sqc.model import PerUnit, Rated, Record, StreamRecord, Window, is_per_unit, of_kind
from sqc.monitoring import rate_series
from sqc.service.analysis.why import mention
from sqc.service.app import App
from sqc.service.tuning import backtest, history
from sqc.settings import Monitor, writing

CONFIDENCE = 0.95
_HIGHEST = 0.99  # the sequential rule takes no higher threshold
_LEAST_WANDER = 0.1  # times the standard. Wander is the true rate's standard deviation; σ_z misses slow drift
_WANDERS, _SUGGESTED = (0, 1, 2, 3, 5), 3  # thresholds to try: the standard plus so many times the wander
_DEFECTS_FOR_OWN_STANDARD = 10

Rates = float | dict[str, float]


class ControlChart(Record):
    """A p or u chart's centre line, and its plain three-sigma limits for subgroups of the commonest size."""

    centre: float
    lower: float
    upper: float
    subgroup_size: int
    outside: list[int]  # the subgroups, numbered from 1, that lie beyond the limits for their own size


class Measure(Rated, StreamRecord):
    """A rate with its exact two-sided limits. σ_z is None where nothing could vary."""

    inspected: int
    defects: int
    rate: float
    lower: float
    upper: float
    subgroups: int
    sigma_z: float | None
    overdispersed: bool
    control_chart: ControlChart


class ThresholdTrial(Record):
    threshold: Rates
    stops: int


class Baseline(Rated):
    """`threshold` and `trials` say how high a threshold alone would have to be to quiet the line.

    Such a threshold misses large rises, so `settings` leaves it out and the command points to `tune`.
    """

    confidence: float
    inspected: int
    defects: int
    rate: float
    machines: list[Measure]
    parts: list[Measure]  # each machine's parts
    values: list[Measure]  # each machine's label values, for a monitor with `by`
    overdispersed: bool
    standard: Rates
    threshold: Rates
    stops_at_standard: int
    stops_at_threshold: int
    trials: list[ThresholdTrial]
    above_standard: list[str]  # machines whose lower limit exceeds it
    settings: str  # TOML
    notes: list[str]


@dataclass(frozen=True)
class _Level:
    """A standard, and the standard deviation of the true rate from one subgroup to the next."""

    standard: float
    wander: float

    def threshold(self, wanders: int) -> float:
        raised = of_kind(self.standard + wanders * self.wander, is_per_unit(self.standard))
        return _rounded_up(raised) if wanders * self.wander else self.standard


def baseline(
    app: App,
    monitor: Monitor,
    choice: history.RowFilter,
    standard: float | None = None,
    by_part: bool = False,
) -> Baseline:
    """`monitor` gives the machines, the rule and the schedule. `standard` is suggested unless given."""
    if standard is None:
        monitor = history.fitting_the_rows(app, monitor, choice)
    histories = history.read(app, monitor, choice)
    machines, parts, values = list[Measure](), list[Measure](), list[Measure]()
    for machine in histories:
        machines.append(_measure(machine))
        parts += map(_measure, machine.by_part() if machine.part_names else ())
        values += map(_measure, machine.by_labels() if monitor.by else ())
    levels = {"default": _level(machines, standard)}
    judged = machines
    if by_part and parts:
        judged = parts
        for part in dict.fromkeys(measure.part for measure in parts):
            own = [measure for measure in parts if measure.part == part]
            enough = sum(m.defects for m in own) >= _DEFECTS_FOR_OWN_STANDARD
            if part and part.casefold() != "default" and enough:
                levels[part] = _level(own, standard)

    def rates(wanders: int) -> Rates:
        table = {part: level.threshold(wanders) for part, level in levels.items()}
        return table if judged is parts else table["default"]

    overdispersed = any(measure.overdispersed for measure in judged)
    trials: dict[int, ThresholdTrial] = {}
    for wanders in _WANDERS if overdispersed else (0,):
        tried = monitor.model_copy(update={"standard": rates(0), "threshold": rates(wanders)})
        same = next((trial for trial in trials.values() if trial.threshold == tried.threshold), None)
        trials[wanders] = same or ThresholdTrial(
            threshold=rates(wanders), stops=backtest.count_stops(tried, histories, app.settings.zone)
        )
    chosen = trials[_SUGGESTED if overdispersed else 0]
    inspected, defects = sum(m.inspected for m in machines), sum(m.defects for m in machines)
    above = [m.machine for m in judged if m.lower > levels.get(m.part or "", levels["default"]).standard]
    above += [m.key.name for m in values if judged is machines and m.lower > levels["default"].standard]
    return Baseline(
        per_unit=monitor.per_unit,
        confidence=CONFIDENCE,
        inspected=inspected,
        defects=defects,
        rate=defects / inspected,
        machines=machines,
        parts=parts,
        values=values,
        overdispersed=overdispersed,
        standard=rates(0),
        threshold=chosen.threshold,
        stops_at_standard=trials[0].stops,
        stops_at_threshold=chosen.stops,
        trials=list({id(trial): trial for trial in trials.values()}.values()),
        above_standard=list(dict.fromkeys(above)),
        settings=_settings(monitor, rates(0)),
        notes=history.notes(app, monitor, choice) + mention.notes(app, histories),
    )


def _measure(own: Window) -> Measure:
    _, bad, sizes = rate_series.subgroups(own.rows, most=len(own.rows))
    defects, inspected = sum(bad), sum(sizes)
    per_unit, usual = own.rows.per_unit, sizes.index(statistics.mode(sizes))
    chart = stats.p_chart(bad, sizes, per_unit=per_unit)
    limits = stats.simultaneous_limits([defects], [inspected], CONFIDENCE, "both", per_unit=per_unit)
    varies = len(sizes) > 1 and defects > 0 and (per_unit or max(len(sizes), defects) < inspected)
    return Measure(
        **own.key.fields,
        per_unit=per_unit,
        inspected=inspected,
        defects=defects,
        rate=defects / inspected,
        lower=float(limits.lower[0]),
        upper=float(limits.upper[0]),
        subgroups=len(sizes),
        sigma_z=chart.sigma_z if varies else None,
        overdispersed=varies and chart.overdispersed,
        control_chart=ControlChart(
            centre=chart.centre,
            lower=chart.lower[usual],
            upper=chart.upper[usual],
            subgroup_size=sizes[usual],
            outside=(np.flatnonzero(chart.outside) + 1).tolist(),
        ),
    )


def _level(measures: Sequence[Measure], standard: float | None) -> _Level:
    inspected, law = [measure.inspected for measure in measures], stats.law(measures[0].per_unit)
    if standard is None:
        defects = sum(measure.defects for measure in measures)
        upper = float(law.upper_limit(defects, sum(inspected), (1 - CONFIDENCE) / 2))
        standard = _rounded_up(of_kind(upper, law.per_unit))
    if not any(measure.overdispersed for measure in measures):
        return _Level(standard, 0.0)
    # A subgroup's rate has σ_z² times the variance of chance. The excess is the variance of the true rate.
    excess = [
        max((m.sigma_z or 1) ** 2 - 1, 0) * law.variance(m.rate) * m.subgroups / m.inspected for m in measures
    ]
    return _Level(
        standard, max(math.sqrt(np.average(np.array(excess), weights=inspected)), _LEAST_WANDER * standard)
    )


def _rounded_up(rate: float) -> float:
    """To two digits.

    >>> _rounded_up(0.03766), _rounded_up(0.02), _rounded_up(1.2)
    (0.038, 0.02, 0.99)
    """
    exact = Decimal(f"{rate:.9g}")
    rounded = float(exact.quantize(Decimal((0, (1,), exact.adjusted() - 1)), ROUND_CEILING))
    return PerUnit(rounded) if is_per_unit(rate) else min(rounded, _HIGHEST)


def _settings(monitor: Monitor, standard: Rates) -> str:
    """The monitor's section with this standard, ready to paste."""
    kept = monitor.model_dump(
        mode="json", exclude_unset=True, exclude_none=True, exclude={"standard", "threshold"}
    )
    lines = ["[[monitors]]", *(f"{key} = {writing.toml(value)}" for key, value in kept.items())]
    if isinstance(standard, dict):
        lines += ["", "[monitors.standard]"]
        lines += [f'{writing.key(part)} = "{writing.rate(rate)}"' for part, rate in standard.items()]
    else:
        lines.append(f'standard = "{writing.rate(standard)}"')
    return "\n".join(lines) + "\n"
