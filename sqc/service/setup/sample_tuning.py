"""Tuning the first settings on the sample of `sqc init`, where the sample can bear that."""

from collections.abc import Sequence, Set
from typing import Literal

from sqc.errors import cause_of
from sqc.model import Record, Window
from sqc.model.tuning import Tuning
from sqc.names import one_line
from sqc.service.app import App
from sqc.service.tuning import history, tune
from sqc.settings import Monitor, checked
from sqc.text import tuning_text
from sqc.text.display import count, observed, rate

# A shorter sample may hold no burst by luck, and would then be said to need no allowance.
_FEWEST_ITEMS, _FEWEST_DEFECTS, _FEWEST_ROWS_A_MACHINE = 10_000, 50, 30
_TELLING_DEFECTS = 1000  # so many show the bursts on fewer units, where each can have several
# Beyond this multiple of the standard, tuning must find this share of the items to be ordinary production.
_FAR_ABOVE, _LEAST_KEPT = 1.5, 0.5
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
    monitor = app.settings.monitors[0]
    standard = monitor.standard_for(None) if has_standard else None
    if not machines or not to_settle <= _MAY_STAY_OPEN:
        why = "The sample gave no rows, or how to read it is still to settle."
        return SampleTuning(outcome="unsettled", why=why)
    if notes := history.notes_on_other_kind(app, monitor, history.RowFilter()):
        return SampleTuning(outcome="unsettled", why=notes[0])
    if standard == 0:
        why = "A standard of 0 stops on the first defect, so there is nothing to tune."
        return SampleTuning(outcome="zero_standard", why=why)
    items = sum(int(own.rows.inspected.sum()) for own in machines)
    defects = sum(int(own.rows.defects.sum()) for own in machines)
    short = _shortfall(
        items, defects, sum(len(own.rows.lot_starts()) for own in machines) // len(machines), monitor.per_unit
    )
    runs_at = f"The sample runs at {observed(defects, items, machines[0].rows.per_unit)}"
    if standard is None:
        why = f"No --standard was given, and the one in the settings is a placeholder. {runs_at}. {short}"
        return SampleTuning(outcome="no_standard", why=why.strip())

    tried = SampleTuning(outcome="too_short", why=short) if short else _tuned(app, monitor)
    mostly_ordinary = tried.found is not None and tried.found.history.kept >= _LEAST_KEPT * items
    if defects >= _FEWEST_DEFECTS and defects > _FAR_ABOVE * standard * items and not mostly_ordinary:
        why = (
            f"{runs_at}, far above the standard of {rate(standard)}. Either it holds faults, "
            f"which `sqc tune --fault` leaves out, or the standard is too low. {short}"
        )
        return SampleTuning(outcome="above_standard", why=why.strip())
    return tried


def _tuned(app: App, monitor: Monitor) -> SampleTuning:
    try:
        found = tune.tune(app, monitor, history.RowFilter(), with_options=False)
        checked(Monitor, monitor.model_dump(mode="json") | tune.as_written(found, monitor), "tune")
    except Exception as error:  # the untuned settings are written already, and work
        return SampleTuning(outcome="failed", why=one_line(cause_of(error)))
    if (burst := found.doubtful_burst) is None:
        return SampleTuning(outcome="tuned", found=found)
    # An allowance learnt from a fault would hide the next one, and only a person knows what was a fault.
    zone = app.settings.zone
    times = [at.astimezone(zone).isoformat() for at in (burst.start, burst.end) if at]
    first, last = times or (burst.first_item, burst.last_item)
    why = tuning_text.doubt(found, burst, zone)
    return SampleTuning(outcome="few_bursts", why=why, doubtful_burst=f"{burst.machine}={first}..{last}")


def _shortfall(items: int, defects: int, rows_a_machine: int, per_unit: bool) -> str:
    """What the sample has too few of, or nothing."""
    lacks = [
        f"{count(has, noun)}{each} (it takes {needed:,})"
        for has, needed, noun, each in (
            (items, 0 if per_unit and defects >= _TELLING_DEFECTS else _FEWEST_ITEMS, "item", ""),
            (defects, _FEWEST_DEFECTS, "defect", ""),
            (rows_a_machine, _FEWEST_ROWS_A_MACHINE, "row", " a machine"),
        )
        if has < needed
    ]
    return f"The sample is too short to show the line's bursts: {', '.join(lacks)}." * bool(lacks)
