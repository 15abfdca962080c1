"""The alerts that follow from an evaluation and end by themselves: `warning`, `blind` and `stale`."""

from datetime import datetime

from sqc.model import Decision, MachineResult, StreamKey
from sqc.service.app import App
from sqc.service.decisions.unwatched import unwatched
from sqc.settings import Monitor
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import Topic
from sqc.store.ledger import roster, settings_versions
from sqc.text import alert_text, unjudged_text

ByMachine = dict[StreamKey, list[MachineResult]]


def of_decision(conn: Connection, app: App, monitor: Monitor, decision: Decision) -> dict[Topic, str]:
    """The text of each alert that should now be open."""
    by_machine: ByMachine = {}
    for result in decision.machines:
        by_machine.setdefault(result.key.whole, []).append(result)
    wanted = {}
    above_standard = decision.test is not None and decision.test.deciding_pvalue <= decision.alpha
    if decision.outcome == "warning" or (decision.outcome == "not_judged" and above_standard):
        wanted[Topic("warning", monitor.name)] = alert_text.warning(decision)
    for key, results in by_machine.items():
        if any(result.state == "not_judged" for result in results):
            left_out = [each for result in results for each in result.unjudged]
            wanted[Topic("blind", monitor.name, key)] = unjudged_text.alert(
                key, left_out, monitor.name, monitor.per_unit
            )
    if monitor.stale_after is not None and decision.inputs and decision.inputs.stale_before:
        wanted |= _silences(conn, app, monitor, decision.at, by_machine, decision.inputs.stale_before)
    return wanted


def of_unwatched(conn: Connection, app: App) -> dict[Topic, str]:
    """The same for the machines that send rows although no monitor watches them."""
    return {
        Topic("blind", None, machine.key): unjudged_text.alert(
            machine.key, machine.unjudged, None, machine.per_unit
        )
        for machine in unwatched(conn, app)
        if machine.unjudged
    }


def _silences(
    conn: Connection, app: App, monitor: Monitor, now: datetime, by_machine: ByMachine, stale_before: datetime
) -> dict[Topic, str]:
    zone, machines = app.settings.zone, roster.at_entry(conn)
    began = settings_versions.monitor_starts(conn)[monitor.name].at
    if not by_machine and began < stale_before:
        return {Topic("stale", monitor.name): alert_text.stale(monitor, None, None, zone)}
    already = {alert.key for alert in alerts.find(conn, monitor=monitor.name, kind="stale")}
    running = {
        machines.current(stop.key).whole
        for stop in alerts.find(conn, monitor=monitor.name, kind="stop")
        if stop.key and stop.conceded_until and stop.conceded_until > now and stop.changed_at < stale_before
    }
    wanted = {}
    for key, results in by_machine.items():
        newest = results[0].newest
        if max(newest or began, machines.pause_end(key) or newest or began) >= stale_before:
            continue
        if any(result.state == "not_judged" for result in results):
            continue  # its `blind` alert says why nothing is stored
        # A machine that was told to stop is expected to be silent, until `stale_after` past its release
        # or the start of a concession.
        excused = any(r.held or (r.restarted_at and r.restarted_at >= stale_before) for r in results)
        if not excused or key in already | running:
            wanted[Topic("stale", monitor.name, key)] = alert_text.stale(monitor, key.machine, newest, zone)
    return wanted
