"""`sqc alerts`: incidents, from the first look to the release."""

import io
import sys
from collections.abc import Sequence
from datetime import tzinfo

import click

from sqc.cli import context, options, output
from sqc.errors import UsageError
from sqc.model import Actor, Alert
from sqc.reports import spreadsheet
from sqc.service import App
from sqc.service.alerts import deliver, incidents
from sqc.text.display import moment

_id_argument = click.argument("number", metavar="ID", type=int)


@click.group()
def alerts() -> None:
    """List, acknowledge, concede and release alerts, and list the parts to hold."""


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
    """Show an alert, who did what, and each attempt to deliver it."""
    app = context.open_app()
    incident, zone = incidents.show(app, number), app.settings.zone
    if as_json:
        output.print_json(
            {**dict(incident.alert), "steps": incident.steps, "deliveries": incident.deliveries}
        )
        return
    output.say(f"{incident.alert.text}\n")
    output.table(
        ["at", "event", "by", "login", "reason"],
        ((moment(s.at, zone), s.event, s.by, s.os_user, s.reason or "") for s in incident.steps),
    )
    if incident.restart:
        output.say(f"\nItems count from {moment(incident.restart.at, zone)}.")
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
@click.option("--until", metavar="TIME", help="When the concession ends: a time, or a duration such as 2h.")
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


def _finish(app: App, alert: Alert, as_json: bool) -> None:
    zone = app.settings.zone
    until = f" until {moment(alert.conceded_until, zone)}" if alert.conceded_until else ""
    said = f"Alert {alert.id} ({alert.title}) is {alert.state}{until}."
    if restart := incidents.show(app, alert.id).restart:
        said += f" Items count from {moment(restart.at, zone)}."
    output.print_result(alert, said, as_json)
    if isinstance(alert, incidents.Released) and alert.warning:
        output.say(f"Warning: {alert.warning} `sqc alerts restart {alert.id}` corrects the time.", err=True)
    deliver.unless_served(app)
