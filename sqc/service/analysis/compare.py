"""Machines or the values of a label, compared in pairs or contrasts, and a machine before and after."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from sqc.errors import NotFoundError, UsageError
from sqc.model import (
    Basis,
    Comparison,
    Flag,
    Rated,
    StreamKey,
    Together,
    Totals,
    Window,
    name_key,
    rate_of,
    to_micros,
)
from sqc.model.before_after import BeforeAfter
from sqc.model.peers import RateBar
from sqc.monitoring import before_after, comparisons, contrasts, peers, spread
from sqc.names import nearest, one_line
from sqc.service.analysis import compared_rows
from sqc.service.analysis.row_choice import RowChoice
from sqc.service.app import App
from sqc.service.tuning import history
from sqc.text import decision_text, stop_text
from sqc.text.display import moment

_MOST_VALUES = 40  # of a label, where every pair is compared
_BURSTS = (
    "A rate wanders here, or defects come in bursts, and a bad spell or two shows no lasting difference. "
    "To look into one spell, narrow the period to it."
)


@dataclass(frozen=True)
class Request:
    """With no pair and no contrast, every pair is compared."""

    confidence: float = 0.95
    pair: tuple[str, str] | None = None
    contrasts: Sequence[str] = ()
    method: str | None = None
    part: str | None = None
    pool_parts: bool = False
    by: str | None = None  # the label whose values are compared, in place of machines
    window: int | timedelta | None = None
    lag: int = 5


class MachineCounts(Rated):
    machine: str
    inspected: int
    defects: int
    rate: float


class ValueCounts(Rated):
    value: str
    inspected: int
    defects: int
    rate: float


class Estimate(Rated):
    """A weighted sum of rates, with its interval."""

    name: str
    coefficients: dict[str, float]
    estimate: float
    lower: float
    upper: float
    method: str
    basis: Basis
    too_narrow: bool  # a rate wanders, but the method that was asked for does not allow for it


class Compared(Rated):
    """With `by`, the comparisons and contrasts name `values` of that label, and not machines."""

    confidence: float
    machines: list[MachineCounts]
    comparisons: list[Comparison]
    together: list[Together]
    contrasts: list[Estimate]
    by: str | None = None
    values: list[ValueCounts] = []
    cautions: list[str] = []
    input: Totals | None = None  # None for the stored rows

    @property
    def groups(self) -> dict[str, MachineCounts | ValueCounts]:
        """What is compared, by name."""
        return {own.value: own for own in self.values} or {own.machine: own for own in self.machines}

    def better_than(self, name: str) -> list[str]:
        """The groups that one was found to be worse than, each with the part on which it was."""
        found = (pair for pair in self.comparisons if pair.worse == name)
        return sorted({StreamKey(pair.b if pair.a == name else pair.a, pair.part).name for pair in found})

    @property
    def bars(self) -> list[RateBar]:
        """Each group over all its parts, the highest rate first."""
        beaten = {(pair.worse, frozenset((pair.a, pair.b))) for pair in self.comparisons}
        worse = Counter(name for name, _ in beaten)
        return peers.ranked(
            peers.bar(name, own.defects, own.inspected, self.per_unit, worse[name])
            for name, own in self.groups.items()
            if own.inspected
        )

    @property
    def remarks(self) -> list[str]:
        who = f"Values of {self.by}" if self.by else "Machines"
        together = stop_text.common_cause(self.together)
        unproved = any(pair.basis == "blocks" for pair in self.comparisons) and not any(
            pair.worse for pair in self.comparisons
        )
        return [
            *[_BURSTS] * unproved,
            *(who + said.removeprefix("Machines") for said in together),
            *self.cautions,
        ]


class Split(BeforeAfter):
    """One machine's rows before a time against those from that time on."""

    machine: str
    input: Totals | None = None


def compare(app: App, choice: RowChoice, request: Request) -> Compared:
    machines: list[Window] = []
    if request.by is None or name_key(request.by) == "machine":
        by, windows = None, compared_rows.of_machines(app, choice)
    else:
        by, (windows, machines) = one_line(request.by), compared_rows.of_label(app, choice, request.by)
    windows, cautions = compared_rows.of_one_kind(windows)
    if len(machines) > 1:
        cautions.append(
            f"{len(machines)} machines are pooled, so a difference may lie in them and not in the {by}."
        )
    windows = _narrowed(windows, request)
    _require_enough(windows, request, by)
    kind, names = by or "machine", [window.machine for window in windows]
    wanted = [contrasts.parse(text, names, kind) for text in request.contrasts]
    paired = [] if wanted else windows
    if request.pair is not None:
        a, b = paired = [_find(windows, name, kind) for name in request.pair]
        if a is b:
            raise UsageError(f"--pair names {a.machine} twice. Name two.")
        if request.method and not wanted:
            wanted = [contrasts.Contrast(f"{a.machine} - {b.machine}", {a.machine: 1, b.machine: -1})]
    shown = windows if request.contrasts else paired
    counts, spreads = [_counts(w) for w in shown], {w.machine: spread.WindowSpread(w) for w in shown}
    findings = comparisons.compare(
        paired, request.lag, 1 - request.confidence, True, [spreads[window.machine] for window in paired]
    )
    return Compared(
        confidence=request.confidence,
        machines=list(map(_counts, machines)) if by else counts,
        comparisons=findings.comparisons,
        together=findings.together,
        contrasts=[_estimate(contrast, counts, spreads, request, len(wanted)) for contrast in wanted],
        by=by,
        values=[ValueCounts(value=own.machine, **dict(own)) for own in counts] if by else [],
        cautions=cautions,
        per_unit=counts[0].per_unit,
    )


def split(app: App, choice: RowChoice, at: datetime, request: Request) -> Split:
    """A `window` takes that much on each side of the time."""
    if request.by or request.pair or request.contrasts:
        raise UsageError(
            "Compare either before with after, or groups with each other. Leave one of them out."
        )
    windows, cautions = compared_rows.of_one_kind(compared_rows.of_machines(app, choice))
    window = _only(_narrowed(windows, replace(request, window=None)))
    if (window.rows.flags & Flag.NO_TIME).all() and window.rows.at[0] == window.rows.at[-1]:
        raise UsageError(
            f"The rows of {window.machine} have no times to split by. Name the time column with "
            "--read columns.time=NAME, or compare the values of a column with --by."
        )
    is_after = window.rows.at >= to_micros(at)
    if is_after.all() or not is_after.any():
        zone, rows = app.settings.zone, window.rows
        span = decision_text.period(rows.position(0)[0], rows.position(-1)[0], zone)
        raise UsageError(
            f"{window.machine} has no rows {'before' if is_after.any() else 'after'} {moment(at, zone)}: "
            f"those chosen were made {span}. Give a time that has rows on both sides."
        )
    before, after = (replace(window, rows=window.rows[own]) for own in (~is_after, is_after))
    if request.window is not None:
        (before,) = compared_rows.latest([before], request.window)
        after = replace(after, rows=compared_rows.earliest(after.rows, request.window))
    try:
        found = before_after.compare(before, after, at, request.confidence, request.method)
    except ValueError as error:
        raise UsageError(f"{error} Give another --method.") from None
    return Split(**dict(found) | {"cautions": cautions + found.cautions}, machine=window.machine)


def _narrowed(windows: list[Window], request: Request) -> list[Window]:
    if request.window is not None:
        windows = compared_rows.latest(windows, request.window)
    if request.part is not None:
        windows = _of_part(windows, request.part)
    if request.pool_parts or name_key(request.by or "") == "part":
        windows = [replace(window, part_names={}) for window in windows]
    return windows


def _only(windows: list[Window]) -> Window:
    if not windows:
        raise NotFoundError("There are no rows to compare. Widen the period, or choose another machine.")
    if len(windows) > 1:
        names = decision_text.listed([window.machine for window in windows])
        raise UsageError(f"Before and after are of one machine. Say which with --machine: {names}.")
    return windows[0]


def _require_enough(windows: list[Window], request: Request, by: str | None) -> None:
    if len(windows) < (1 if request.contrasts else 2):
        there = f"only {windows[0].machine}" if windows else "none"
        raise UsageError(
            f"Comparing takes two values of {by} with items, and there is {there}. Widen the period."
            if by
            else f"Comparing takes two machines with items, and there is {there}. "
            "Name more files, or the machine column with --read columns.machine=NAME, or widen the period. "
            "--split and --by compare within one machine."
        )
    if by and len(windows) > _MOST_VALUES and not (request.pair or request.contrasts):
        raise UsageError(
            f"Those rows have {len(windows):,} values of {by}, and all pairs are compared for "
            f"{_MOST_VALUES} at most. Shorten the period, or name two with --pair."
        )


def _of_part(windows: Sequence[Window], part: str) -> list[Window]:
    split = history.by_part(windows)
    if found := [window for window in split if name_key(window.part or "") == name_key(part)]:
        return [replace(w, recent=w.recent and spread.rows_of_part(w, w.recent, w.part)) for w in found]
    hint = nearest(part, [window.part for window in split if window.part])
    raise NotFoundError(f'No part is named "{part}". {hint}')


def _find(windows: Sequence[Window], name: str, kind: str) -> Window:
    for window in windows:
        if name_key(window.machine) == name_key(name):
            return window
    hint = nearest(name, [window.machine for window in windows])
    raise NotFoundError(f'No {kind} is named "{name}". {hint}')


def _counts(window: Window) -> MachineCounts:
    counts = window.rows.counts
    rate = rate_of(**counts, per_unit=window.rows.per_unit)
    return MachineCounts(machine=window.machine, **counts, rate=rate or 0.0, per_unit=window.rows.per_unit)


def _estimate(
    contrast: contrasts.Contrast,
    counts: list[MachineCounts],
    spreads: dict[str, spread.WindowSpread],
    request: Request,
    planned: int,
) -> Estimate:
    try:
        difference, basis, too_narrow = contrasts.interval(
            [(own.defects, own.inspected) for own in counts],
            [contrast.coefficients.get(own.machine, 0.0) for own in counts],
            [spreads[own.machine].whole for own in counts],
            *(request.confidence, request.method, planned, counts[0].per_unit),
        )
    except ValueError as error:
        raise UsageError(f'"{contrast.name}": {error} Change it, or give another --method.') from None
    named = {"name": contrast.name, "coefficients": contrast.coefficients}
    return Estimate(**named, **dict(difference), basis=basis, too_narrow=too_narrow)
