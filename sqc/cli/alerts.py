"""`sqc alerts`: incidents, from the first look to the release."""

import io
import sys
from collections.abc import Sequence
from datetime import tzinfo
from typing import Any

import click

from sqc.cli import context, options, output
from sqc.errors import UsageError
from sqc.model import Actor, Alert
from sqc.model.notes import NoteContent
from sqc.names import one_line
from sqc.reports import spreadsheet
from sqc.service import App
from sqc.service.alerts import deliver, incidents, notes
from sqc.text import alert_text, before_after_text, import_text, note_text, stop_text
from sqc.text.display import moment

_id_argument = click.argument("number", metavar="ID", type=int)


@click.group()
def alerts() -> None:
    """List, acknowledge, concede and release alerts, note their causes, and list the parts to hold."""


@alerts.command("list")
@click.option("--all", "finished", is_flag=True, help="Include released and ended alerts.")
@click.option("--monitor", metavar="NAME")
@click.option("--machine", metavar="NAME", help="Any name that the machine has had.")
@options.json_option
def list_alerts(finished: bool, monitor: str | None, machine: str | None, as_json: bool) -> None:
    """List the open alerts, oldest first."""
    app = context.open_app()
    found = incidents.find(app, finished, monitor=monitor, machine=machine)
    if as_json:
        output.print_json(found)
    else:
        print_alerts(found, app.settings.zone)


@alerts.command()
@_id_argument
@options.json_option
def show(number: int, as_json: bool) -> None:
    """Show an alert, who did what, its notes, whether the fix worked, and each attempt to deliver it."""
    app = context.open_app()
    incident, zone = incidents.show(app, number), app.settings.zone
    if as_json:
        output.print_json(incident.flat)
        return
    output.say("\n".join([*alert_text.as_it_stands(incident.alert, incident.other_stops, zone), ""]))
    output.table(
        ["at", "event", "by", "login", "reason"],
        ((moment(s.at, zone), s.event, s.by, s.os_user, s.reason or "") for s in incident.steps),
    )
    for one in incident.corrections:
        output.say(f"\n{moment(one.at, zone)}, {one_line(one.by)}: {import_text.withdrawal(one)}")
    if incident.restart:
        output.say(f"\nItems count from {moment(incident.restart.at, zone)}.")
    if incident.fix:
        output.say("\n".join(["\nDid the fix work?", *before_after_text.fix_lines(incident.fix, zone)]))
    _print_notes(incident, zone)
    if incident.deliveries:
        output.say()
        output.table(
            ["at", "message", "channel", "result"],
            ((moment(a.at, zone), a.event, a.channel, a.error or "delivered") for a in incident.deliveries),
        )


@alerts.command()
@_id_argument
@options.by_option
@click.option("--note", "--reason", "note", metavar="TEXT")
@options.json_option
def ack(number: int, by: str, note: str | None, as_json: bool) -> None:
    """Say that you have seen an alert. That ends escalation; a stop still holds."""
    app = context.open_app()
    _finish(app, incidents.acknowledge(app, number, Actor.command(by), note), as_json)


@alerts.command()
@_id_argument
@options.by_option
@click.option("--until", metavar="TIME", help="When the concession ends: a time such as 22:00, or 2h.")
@click.option("--for", "length", metavar="DURATION", help="The same as --until with a duration.")
@click.option("--reason", metavar="WHY", help="Required if the monitor sets longest_concession.")
@options.json_option
def concede(
    number: int, by: str, until: str | None, length: str | None, reason: str | None, as_json: bool
) -> None:
    """Let a stopped machine run until a set time. Then the stop is back, and is sent again."""
    if (until is None) == (length is None):
        raise UsageError('Say when the concession ends: --until "2026-03-02 14:00", or --for 2h.')
    app = context.open_app()
    _finish(app, incidents.concede(app, number, Actor.command(by), until or length or "", reason), as_json)


@alerts.command()
@_id_argument
@options.by_option
@click.option("--reason", metavar="WHY")
@options.json_option
def revoke(number: int, by: str, reason: str | None, as_json: bool) -> None:
    """End a concession early. The stop is back, and is sent again."""
    app = context.open_app()
    _finish(app, incidents.revoke(app, number, Actor.command(by), reason), as_json)


@alerts.command()
@_id_argument
@options.by_option
@click.option("--reason", required=True, metavar="WHY", help="What was wrong, and what was done.")
@click.option("--restart-at", metavar="TIME", help="When the machine ran again. Default: now.")
@options.json_option
def release(number: int, by: str, reason: str, restart_at: str | None, as_json: bool) -> None:
    """Lift a stop. Only items made after the restart count for that machine."""
    app = context.open_app()
    _finish(app, incidents.release(app, number, Actor.command(by), reason, restart_at), as_json)


@alerts.command()
@_id_argument
@click.option("--at", required=True, metavar="TIME", help="When the machine really ran again.")
@options.by_option
@click.option("--reason", required=True, metavar="WHY", help="Why the time changes.")
@options.json_option
def restart(number: int, at: str, by: str, reason: str, as_json: bool) -> None:
    """Correct the restart time of a release. What is judged and the parts to hold follow it."""
    app = context.open_app()
    _finish(app, incidents.correct_restart(app, number, Actor.command(by), reason, at), as_json)


@alerts.command()
@_id_argument
@options.by_option
@click.option("--text", metavar="TEXT", help="Any remark.")
@click.option("--cause", metavar="CAUSE", help="One of the settings' `causes`, if they list any.")
@click.option("--action", metavar="TEXT", help="The corrective action.")
@click.option("--scrapped", type=int, metavar="N", help="How many of the held parts were scrapped, in all.")
@click.option("--reworked", type=int, metavar="N", help="How many were reworked.")
@click.option("--passed", type=int, metavar="N", help="How many were found good.")
@options.json_option
def note(number: int, by: str, as_json: bool, **content: Any) -> None:
    """Record the cause, the corrective action, or what became of the held parts, in any state.

    A value takes the place of the one in an earlier note, which stays on record.
    """
    app = context.open_app()
    notes.add(app, number, Actor.command(by), NoteContent(**content))
    incident = incidents.show(app, number)
    said = [f"Noted. Alert {number} ({incident.alert.title}) is {incident.alert.state}."]
    said += [f"{heading}: {value}" for heading, value in note_text.facts(incident.resolution)]
    output.print_result(incident.flat, "\n".join(said), as_json)


@alerts.command()
@_id_argument
@options.json_option
def parts(number: int, as_json: bool) -> None:
    """Print as CSV the parts to hold: from where containment begins to the restart."""
    app = context.open_app()
    items = incidents.parts(app, number)
    if as_json:
        output.print_json(items)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")  # Windows would use a code page that lacks most letters
        sys.stdout.writelines(spreadsheet.parts(items, app.settings.zone))


def print_alerts(found: Sequence[Alert], zone: tzinfo) -> None:
    if not found:
        output.say("No open alerts.")
        return
    output.table(
        ["id>", "kind", "state", "opened", "monitor", "about"],
        ((str(a.id), a.kind, a.state, moment(a.opened_at, zone), a.monitor, a.title) for a in found),
    )


def _print_notes(incident: incidents.Incident, zone: tzinfo) -> None:
    if not incident.notes:
        return
    output.say()
    for heading, value in note_text.facts(incident.resolution):
        output.say(f"{heading}: {value}")
    output.say("Notes:")
    for one in incident.notes:
        output.say(f"  {moment(one.at, zone)}, {one_line(one.by)}: {note_text.line(one)}")


def _finish(app: App, alert: Alert, as_json: bool) -> None:
    zone = app.settings.zone
    until = f" until {moment(alert.conceded_until, zone)}" if alert.conceded_until else ""
    said = f"Alert {alert.id} ({alert.title}) is {alert.state}{until}."
    incident = incidents.show(app, alert.id)
    if incident.restart:
        said += f" Items count from {moment(incident.restart.at, zone)}."
    if stop_text.holding(incident.other_stops) and (alert.finished or alert.conceded_until):
        said += f" {stop_text.standing(alert, incident.other_stops, zone)}"
    output.print_result(alert, said, as_json)
    if isinstance(alert, incidents.Released) and alert.warning:
        output.say(f"Warning: {alert.warning} `sqc alerts restart {alert.id}` corrects the time.", err=True)
    deliver.unless_served(app)
