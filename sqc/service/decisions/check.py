"""`sqc check`: one look at files, with no database and no record."""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

from sqc import monitoring
from sqc.model import Actor, Decision, Totals, Window, from_micros
from sqc.service.app import App
from sqc.service.decisions.inputs import inputs_now, read_windows, selection_now
from sqc.service.ingest.scratch import Progress, loaded
from sqc.settings import Monitor, Settings, Source

WHOLE_FILE = 10**12  # as a window


class Check(Decision):
    """A decision on files, with what became of their rows."""

    input: Totals


def windows_now(app: App, monitor: Monitor) -> list[Window]:
    """A monitor's windows for one look. A window that is a duration ends at the newest row."""
    app = app.with_settings(app.settings.model_copy(update={"monitors": (monitor,)}))
    settings_id = app.record_settings(Actor.command())
    with app.db.read() as conn:
        inputs = inputs_now(conn, app, monitor, settings_id, app.now())
        selection = selection_now(conn, monitor, inputs.entry)
        if isinstance(monitor.window, timedelta):
            newest = from_micros(selection.snapshot.newest)
            inputs = inputs.model_copy(update={"window_from": newest - monitor.window})
        return read_windows(selection, inputs)


def check(
    settings: Settings,
    files: Sequence[tuple[Path, Source]],
    monitor: Monitor,
    progress: Progress | None = None,
) -> Check:
    """One look by the window rule. It knows no staleness."""
    with loaded(settings, files, progress=progress) as (app, totals):
        result = monitoring.decide(monitor, windows_now(app, monitor))
        return Check(**dict(result), id=None, monitor=monitor.name, at=app.now(), input=totals)
