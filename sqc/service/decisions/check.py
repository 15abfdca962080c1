"""`sqc check`: one look at files, with no database and no record."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

from sqc import monitoring
from sqc.model import Actor, Decision, MachineResult, Totals, Window, from_micros
from sqc.service.app import App
from sqc.service.decisions import reason_doubts
from sqc.service.decisions.inputs import inputs_now, read_windows, selection_now
from sqc.service.ingest.scratch import Progress, loaded
from sqc.settings import Monitor, Settings, Source
from sqc.store.selections.selection_1 import Selection

WHOLE_FILE = 10**12  # as a window


class Check(Decision):
    """A decision on files, with what became of their rows."""

    input: Totals


@contextmanager
def _one_look(app: App, monitor: Monitor) -> Iterator[tuple[Selection, list[Window]]]:
    """A window that is a duration ends at the newest row."""
    settings_id = app.record_settings(Actor.command())
    with app.db.read() as conn:
        inputs = inputs_now(conn, app, monitor, settings_id, app.now())
        selection = selection_now(conn, app, monitor, inputs.entry)
        selection.uses_cache = False  # no look follows this one
        changed: dict[str, datetime | None] = {"stale_before": None}
        if isinstance(monitor.window, timedelta):
            changed["window_from"] = from_micros(selection.snapshot.newest) - monitor.window
        yield selection, read_windows(selection, inputs.model_copy(update=changed))


def with_only(settings: Settings, monitor: Monitor, files: Sequence[tuple[Path, Source]]) -> Settings:
    """The settings for a look at these files, under the sources that read them."""
    sources = {source.name: source for _, source in files}
    return settings.model_copy(update={"monitors": (monitor,), "sources": tuple(sources.values())})


def _with_units(machine: MachineResult) -> MachineResult:
    """A machine that has only defects per unit shows their totals, though they are not judged."""
    units = next((each for each in machine.unjudged if each.cause == "per_unit"), None)
    if units is None or machine.inspected:
        return machine
    return machine.model_copy(update={"inspected": units.inspected, "defects": units.defects})


def check(
    settings: Settings,
    files: Sequence[tuple[Path, Source]],
    monitor: Monitor,
    progress: Progress | None = None,
) -> Check:
    """One look. It knows no staleness."""
    with (
        loaded(with_only(settings, monitor, files), files, progress=progress) as (app, totals),
        _one_look(app, monitor) as (selection, windows),
    ):
        result = selection.completed(monitoring.decide(monitor, windows))
        result = result.model_copy(update={"machines": list(map(_with_units, result.machines))})
        doubts = reason_doubts.of_all_rows(
            selection.conn, selection.snapshot, selection.streams.values(), app.settings, monitor
        )
        totals += Totals(warnings=doubts)
        return Check(**dict(result), id=None, monitor=monitor.name, at=app.now(), input=totals)
