"""Reading all that a decision needs, in one step and by the choice of rows of its own method."""

from datetime import datetime, timedelta

from sqc import monitoring
from sqc.model import Decision, Inputs, Result, Window
from sqc.monitoring import methods, rules
from sqc.service.app import App
from sqc.settings import Monitor
from sqc.store import Connection
from sqc.store.ledger import decisions, settings_versions
from sqc.store.rows.snapshots import Snapshot
from sqc.store.selections import SELECTIONS
from sqc.store.selections.selection_1 import Selection


def inputs_now(conn: Connection, app: App, monitor: Monitor, settings_id: int, now: datetime) -> Inputs:
    return Inputs(
        **decisions.position(conn, monitor.name),
        method=monitoring.METHOD,
        settings=settings_id,
        at=now,
        stale_before=monitor.hours(app.settings.zone).before(now, monitor.silence),
        window_from=now - monitor.window if isinstance(monitor.window, timedelta) else None,
    )


def selection_now(conn: Connection, app: App, monitor: Monitor, entry: int) -> Selection:
    kind = SELECTIONS[methods.numbered(monitoring.METHOD).selection]
    selection = kind(conn, monitor, entry, app.settings.retest_limits)
    selection.uses_cache = True
    return selection


def selection_of(conn: Connection, decision: Decision, snapshot: Snapshot | None = None) -> Selection:
    """The rows that a past decision saw or, with `snapshot`, those that it would have chosen from there."""
    assert decision.inputs is not None
    kind = SELECTIONS[methods.numbered(decision.inputs.method).selection]
    limits = settings_versions.retest_limits(conn, decision.inputs.settings)
    return kind(conn, settings_versions.monitor_of(conn, decision), decision.inputs.entry, limits, snapshot)


def read_windows(selection: Selection, inputs: Inputs) -> list[Window]:
    return selection.windows(inputs, rules.of(selection.monitor).reach)


def decide_again(conn: Connection, decision: Decision, snapshot: Snapshot | None = None) -> Result:
    """Make a past decision from its rows and settings, by its own method, never from stored counts."""
    inputs, selection = decision.inputs, selection_of(conn, decision, snapshot)
    assert inputs is not None
    windows = read_windows(selection, inputs)
    decide = methods.numbered(inputs.method).decide
    result = decide(selection.monitor, windows, inputs.stale_before, inputs.advised)
    return selection.completed(selection.noted(result))
