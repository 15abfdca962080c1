"""Saying once that a monitor stops much more often than its budget of false stops. It never retunes."""

from dataclasses import replace
from itertools import groupby, islice
from typing import Any, NamedTuple

from scipy import special

from sqc.errors import cause_of
from sqc.model import Actor, Decision, Inputs
from sqc.service.alerts import lifecycle
from sqc.service.app import App
from sqc.service.logs import log
from sqc.settings import Monitor
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import Topic
from sqc.store.ledger import decisions, settings_versions
from sqc.store.rows import item_counts, snapshots
from sqc.text import alert_text

_STOPPING_KEYS = {"machines", "source", "standard", "threshold", "rule"}
_STOPPING_KEYS |= {"false_stop_every", "allowance", "ceiling", "startup", "by", "reasons"}
_FEWEST_STOPS = 5
_FEWEST_DECISIONS = 3  # one bad batch of material can stop every machine at once
_LEAST_MULTIPLE = 3  # of the stops that the budget allows
_UNLIKELY = 1e-4  # the chance of so many stops on a line that spends its whole budget
# Only the latest stops count. That bounds the cost, and keeps a quiet year from hiding a bad month.
_MOST_DECISIONS, _MOST_STOPS = 10, 1000


class _Pace(NamedTuple):
    stops: int
    items: int


def review(app: App, monitor: Monitor, decision: Decision) -> None:
    """Open or end the `budget` alert, once a decision and its stops are committed. It never raises.

    The caller holds the monitor's claim, so no other worker reviews it meanwhile.
    """
    try:
        _end_if_retuned(app, monitor)
        if any(result.signal and not result.held for result in decision.machines):
            _open_if_too_fast(app, monitor, decision)
    except Exception as error:  # the next stop tries again
        log.warning(
            "the stops were not weighed against the budget", monitor=monitor.name, cause=cause_of(error)
        )


def far_above_budget(stops: int, allowed: float) -> bool:
    """Whether so many stops are too many for a budget that allows `allowed` on average."""
    enough = stops >= max(_FEWEST_STOPS, _LEAST_MULTIPLE * allowed)
    return enough and bool(special.pdtrc(stops - 1, allowed) < _UNLIKELY)


def _end_if_retuned(app: App, monitor: Monitor) -> None:
    with app.db.read() as conn:
        if (alert := alerts.about(conn, Topic("budget", monitor.name))) is None:
            return
        then = settings_versions.monitors(conn, _inputs(conn, alert.decision).settings)[monitor.name]
    if _stopping(then) != _stopping(monitor):
        with app.db.write("ledger") as conn:
            if alert := alerts.about(conn, Topic.of(alert)):  # a person may just have closed it
                reason = "the monitor's stopping settings have changed"
                lifecycle.take_step(conn, app, Actor.service(), alert, "ended", "ended", reason=reason)


def _open_if_too_fast(app: App, monitor: Monitor, decision: Decision) -> None:
    if monitor.rule != "sequential":
        return  # no other rule has a budget
    assert decision.inputs is not None
    with app.db.read() as conn:
        version = _first_version(conn, monitor, decision.inputs.settings)
        for told in alerts.find(conn, True, monitor=monitor.name, kind="budget", limit=1, newest_first=True):
            if not told.finished or _inputs(conn, told.decision).settings >= version:
                return
        pace = _pace(conn, app, monitor, version)
    if pace and far_above_budget(pace.stops, pace.items / monitor.false_stop_every):
        text = alert_text.over_budget(monitor, *pace)
        with app.db.write("ledger") as conn:
            lifecycle.open_alert(conn, app, Topic("budget", monitor.name), text, decision.id)


def _first_version(conn: Connection, monitor: Monitor, version: int) -> int:
    """The version of the settings since which the monitor has stopped as it does now."""
    while version > 1:
        before = settings_versions.monitors(conn, version - 1).get(monitor.name)
        if before is None or _stopping(before) != _stopping(monitor):
            break
        version -= 1
    return version


def _pace(conn: Connection, app: App, monitor: Monitor, version: int) -> _Pace | None:
    """The latest stops since a version of the settings, and the items of that time. None if they are few."""
    found = alerts.find(conn, True, monitor=monitor.name, kind="stop", limit=_MOST_STOPS, newest_first=True)
    # A threshold of 0 stops on every defect, so its stops are never false.
    budgeted = (stop for stop in found if stop.evidence and stop.evidence.threshold)
    after_row = snapshots.at_entry(conn, settings_versions.entry_of(conn, version)).row
    stops: list[int] = []
    for number, own in islice(groupby(budgeted, lambda stop: stop.decision), _MOST_DECISIONS + 1):
        inputs = _inputs(conn, number)
        if inputs.settings < version:
            break
        if len(stops) == _MOST_DECISIONS:
            after_row = inputs.row
            break
        stops.append(len(list(own)))
        after_row = min(after_row, inputs.judged_row)  # rows may have waited for the new settings
    if len(stops) < _FEWEST_DECISIONS or sum(stops) < _FEWEST_STOPS:
        return None
    snapshot = replace(snapshots.latest(conn, app.settings), per_unit=monitor.per_unit)
    watched = [
        stream
        for stream in snapshots.streams(conn, snapshot, monitor.source)
        if any(map(monitor.watches, snapshot.roster.aliases(stream.key)))
    ]
    return _Pace(sum(stops), item_counts.since(conn, snapshot, watched, after_row))


def _inputs(conn: Connection, number: int | None) -> Inputs:
    decision = decisions.get(conn, number or 0)
    assert decision is not None and decision.inputs is not None
    return decision.inputs


def _stopping(monitor: Monitor) -> dict[str, Any]:
    return monitor.model_dump(include=_STOPPING_KEYS)
