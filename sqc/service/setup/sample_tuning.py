"""Tuning the first settings on the sample of `sqc init`, where the sample can bear that."""

from collections.abc import Sequence, Set
from datetime import tzinfo
from pathlib import Path
from typing import Literal

from sqc.errors import cause_of
from sqc.model import Record, Window
from sqc.model.tuning import Tuning
from sqc.names import one_line
from sqc.service.app import App
from sqc.service.tuning import history, tune
from sqc.settings import Monitor, checked
from sqc.settings.writing import toml
from sqc.text import tuning_text
from sqc.text.display import count, rate
from sqc.text.stop_text import share

# A shorter sample may hold no burst by luck, and would then be said to need no allowance.
_FEWEST_ITEMS, _FEWEST_DEFECTS, _FEWEST_ROWS_A_MACHINE = 10_000, 50, 30
# Beyond this multiple of the standard, a person must say what was a fault and what is ordinary.
_FAR_ABOVE = 1.5

# An allowance above this share of the defects that it was tuned on rests on one or two events.
_MOST_SET_ASIDE = 0.5
# An id tells one file's rows from those of the next, so the sample's own counts do not wait for it.
_MAY_STAY_OPEN = {"columns.id"}

Outcome = Literal[
    "tuned",
    "no_standard",
    "zero_standard",
    "unsettled",
    "too_short",
    "above_standard",
    "few_bursts",
    "failed",
]


class SampleTuning(Record):
    """What tuning found and wrote, or `why` the settings were not tuned."""

    outcome: Outcome
    why: str | None = None
    found: Tuning | None = None
    doubtful_burst: str | None = None  # which may be a fault, as `sqc tune --fault` takes it


def tune_on(app: App, machines: Sequence[Window], has_standard: bool, to_settle: Set[str]) -> SampleTuning:
    """Tune the app's monitor on its rows, which are `machines`. A failure is an outcome, never an error."""
    monitor, settled = app.settings.monitors[0], bool(machines) and to_settle <= _MAY_STAY_OPEN
    if objection := _objection(machines, monitor.standard_for(None) if has_standard else None, settled):
        return SampleTuning(outcome=objection[0], why=objection[1])
    try:
        found = tune.tune(app, monitor, history.RowFilter(), with_options=False)
        checked(Monitor, monitor.model_dump(mode="json") | tune.as_written(found, monitor), "tune")
    except Exception as error:  # the untuned settings are written already, and work
        return SampleTuning(outcome="failed", why=one_line(cause_of(error)))
    return _doubt(found, app.settings.zone) or SampleTuning(outcome="tuned", found=found)


def origin(found: Tuning, sample: Path, app: App) -> str:
    """Where tuned settings came from. It names the allowance, so it stays true after `tune --write`."""
    past, budgets = found.history, tuning_text.rounded(found.history.budgets)
    left_out = f" It left out {count(past.inspected - past.kept, 'item')} as not ordinary production."
    trust = (
        "The figure is calibrated, not proved, and holds while the line behaves as it did."
        if past.budgets >= 1
        else "That is little: with less than one budget, the figure is an extrapolation."
    )
    return (
        f"`sqc init` found an allowance of {found.settings.allowance:,} by tuning on {toml(sample.name)}. "
        f"{tuning_text.history(found, app.settings.zone)}"
        f"{left_out * (past.kept < past.inspected)} That gave {budgets} budgets of history. "
        f"{trust} Run `sqc tune --write` when there is more, or if you change the standard or the budget."
    )


def _doubt(found: Tuning, zone: tzinfo) -> SampleTuning | None:
    """An allowance learnt from a fault would hide the next one, and only a person knows what was a fault."""
    kept = found.history.defects - sum(period.defects for period in found.left_out)
    if (worst := found.worst_kept) is None or found.settings.allowance <= _MOST_SET_ASIDE * kept:
        return None
    why = (
        f"It would take an allowance of {count(found.settings.allowance, 'defect')}, learnt from only "
        f"{kept:,}. That rests on one or two bursts, and if they were faults it would hide the next. The "
        f"worst was on {worst.key.name}, {tuning_text.when(worst, zone)}: "
        f"{share(worst.defects, worst.inspected)}."
    )
    times = [at.astimezone(zone).isoformat() for at in (worst.start, worst.end) if at]
    first, last = times or (worst.first_item, worst.last_item)
    return SampleTuning(outcome="few_bursts", why=why, doubtful_burst=f"{worst.machine}={first}..{last}")


def _objection(
    machines: Sequence[Window], standard: float | None, settled: bool
) -> tuple[Outcome, str] | None:
    items = sum(int(own.rows.inspected.sum()) for own in machines)
    defects = sum(int(own.rows.defects.sum()) for own in machines)
    if not settled:
        return "unsettled", "The sample gave no rows, or how to read it is still to settle."
    if standard == 0:
        return "zero_standard", "A standard of 0 stops on the first defect, so there is nothing to tune."
    rows = sum(len(own.rows.lot_starts()) for own in machines) // max(len(machines), 1)
    lacks = [
        f"{count(has, noun)}{each} (it takes {needed:,})"
        for has, needed, noun, each in (
            (items, _FEWEST_ITEMS, "item", ""),
            (defects, _FEWEST_DEFECTS, "defect", ""),
            (rows, _FEWEST_ROWS_A_MACHINE, "row", " a machine"),
        )
        if has < needed
    ]
    short = f"The sample is too short to show the line's bursts: {', '.join(lacks)}." * bool(lacks)
    if standard is None:
        runs_at = f" The sample runs at {rate(defects / items)}." if items else ""
        why = f"No --standard was given, and the one in the settings is a placeholder.{runs_at} {short}"
        return "no_standard", why.strip()
    if defects >= _FEWEST_DEFECTS and defects > _FAR_ABOVE * standard * items:
        why = (
            f"The sample runs at {rate(defects / items)}, far above the standard of {rate(standard)}. Either "
            f"it holds faults, which `sqc tune --fault` leaves out, or the standard is too low. {short}"
        )
        return "above_standard", why.strip()
    return ("too_short", short) if lacks else None
