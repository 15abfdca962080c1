"""Machines compared on files: pair by pair, or in contrasts that a person names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sqc import stats
from sqc.errors import NotFoundError, UsageError
from sqc.model import Basis, Comparison, Record, Together, Totals, Window, name_key
from sqc.monitoring import comparisons, contrasts, spread
from sqc.names import nearest
from sqc.service.decisions import check
from sqc.service.ingest import scratch
from sqc.service.tuning import history
from sqc.settings import Monitor, Settings, Source
from sqc.text import unjudged_text

_FEW_DEFECTS = 5  # with fewer defects, an `ebmle` interval can be far too narrow


@dataclass(frozen=True)
class Request:
    """With no pair and no contrast, every pair is compared."""

    confidence: float = 0.95
    pair: tuple[str, str] | None = None
    contrasts: Sequence[str] = ()
    method: str | None = None
    part: str | None = None
    pool_parts: bool = False


class MachineCounts(Record):
    machine: str
    inspected: int
    defects: int
    rate: float


class Estimate(Record):
    """A weighted sum of rates, with its interval."""

    name: str
    coefficients: dict[str, float]
    estimate: float
    lower: float
    upper: float
    method: str
    basis: Basis
    too_narrow: bool  # a rate wanders, but the method that was asked for does not allow for it


class Compared(Record):
    confidence: float
    machines: list[MachineCounts]
    comparisons: list[Comparison]
    together: list[Together]
    contrasts: list[Estimate]
    input: Totals


def compare(
    settings: Settings, files: Sequence[tuple[Path, Source]], monitor: Monitor, request: Request
) -> Compared:
    """`monitor` gives the window and the lag."""
    with scratch.loaded(check.with_only(settings, monitor, files), files) as (app, totals):
        windows = [window for window in check.windows_now(app, monitor) if len(window.rows)]
    if request.part is not None:
        windows = _of_part(windows, request.part)
    if request.pool_parts:
        windows = [replace(window, part_names={}) for window in windows]
    names = [window.machine for window in windows]
    if len(names) < (1 if request.contrasts else 2):
        if any(source.per_unit for _, source in files):
            raise UsageError(unjudged_text.ONLY_PER_UNIT)
        there = f"only {names[0]}" if names else "none"
        raise UsageError(
            f"Comparing takes two machines with items, and there is {there}. "
            "Name more files, or the machine column with --read columns.machine=NAME."
        )
    wanted = [contrasts.parse(text, names) for text in request.contrasts]
    paired = [] if wanted else windows
    if request.pair is not None:
        a, b = paired = [_find(windows, name) for name in request.pair]
        if a is b:
            raise UsageError(f"--pair names {a.machine} twice. Name two machines.")
        if request.method and not wanted:
            wanted = [contrasts.Contrast(f"{a.machine} - {b.machine}", {a.machine: 1, b.machine: -1})]
    shown = windows if request.contrasts else paired
    counts, spreads = [_counts(w) for w in shown], {w.machine: spread.WindowSpread(w) for w in shown}
    findings = comparisons.compare(
        paired, monitor.lag, 1 - request.confidence, True, [spreads[window.machine] for window in paired]
    )
    return Compared(
        confidence=request.confidence,
        machines=counts,
        comparisons=findings.comparisons,
        together=findings.together,
        contrasts=[_estimate(contrast, counts, spreads, request, len(wanted)) for contrast in wanted],
        input=totals,
    )


def _of_part(windows: Sequence[Window], part: str) -> list[Window]:
    split = history.by_part(windows)
    if found := [window for window in split if name_key(window.part or "") == name_key(part)]:
        return [replace(w, recent=w.recent and spread.rows_of_part(w, w.recent, w.part)) for w in found]
    hint = nearest(part, [window.part for window in split if window.part])
    raise NotFoundError(f'No part is named "{part}". {hint}')


def _find(windows: Sequence[Window], name: str) -> Window:
    for window in windows:
        if name_key(window.machine) == name_key(name):
            return window
    hint = nearest(name, [window.machine for window in windows])
    raise NotFoundError(f'No machine is named "{name}". {hint}')


def _counts(window: Window) -> MachineCounts:
    counts = window.rows.counts
    return MachineCounts(machine=window.machine, **counts, rate=counts["defects"] / counts["inspected"])


def _estimate(
    contrast: contrasts.Contrast,
    counts: list[MachineCounts],
    spreads: dict[str, spread.WindowSpread],
    request: Request,
    planned: int,
) -> Estimate:
    weights = [contrast.coefficients.get(own.machine, 0.0) for own in counts]
    few = any(own.defects < _FEW_DEFECTS for own, weight in zip(counts, weights, strict=True) if weight)
    method = request.method or ("projection" if few else "ebmle")
    if request.method is None:  # one contrast at a time, so the other machines take no share of the error
        counts = [own for own, weight in zip(counts, weights, strict=True) if weight]
        weights = [weight for weight in weights if weight]
    defects, inspected = [own.defects for own in counts], [own.inspected for own in counts]
    named = [spreads[own.machine].whole for own, weight in zip(counts, weights, strict=True) if weight]
    basis = spread.basis_of(named)
    too_narrow = basis == "blocks" and request.method is not None
    try:
        if basis == "blocks" and not too_narrow:
            widest = max(named, key=lambda own: (own.wanders, own.blocks.inflation))
            blocks = [
                own.beside(widest).for_counts(x, n)
                for own, x, n in zip(named, defects, inspected, strict=True)
            ]
            inflation, degrees = zip(*blocks, strict=True)
            welch = stats.welch_intervals(defects, inspected, inflation, degrees, weights, request.confidence)
            method, estimate, lower, upper = (
                comparisons.WELCH,
                welch.estimate[0],
                welch.lower[0],
                welch.upper[0],
            )
        else:
            found = stats.contrast_interval(
                defects, inspected, weights, request.confidence, method, comparisons=planned
            )
            estimate, lower, upper = found.estimate, found.lower, found.upper
    except ValueError as error:
        raise UsageError(f'"{contrast.name}": {error} Change it, or give another --method.') from None
    return Estimate(
        name=contrast.name,
        coefficients=contrast.coefficients,
        estimate=estimate,
        lower=lower,
        upper=upper,
        method=method,
        basis="assumed" if too_narrow else basis,
        too_narrow=too_narrow,
    )
