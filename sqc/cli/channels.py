"""`sqc channels`."""

import sys

import click

from sqc.cli import context, options, output
from sqc.errors import SettingsError
from sqc.model import Actor
from sqc.service.alerts import deliver
from sqc.service.app import system_clock
from sqc.text import display


@click.group()
def channels() -> None:
    """Where alerts are sent."""


@channels.command()
@click.argument("name", required=False)
@options.json_option
def test(name: str | None, as_json: bool) -> None:
    """Send a trial message to one channel, or to all."""
    settings = context.load_settings()
    chosen = settings.channels if name is None else (settings.channel(name),)
    if not chosen:
        raise SettingsError("The settings have no [[channels]], so alerts are sent nowhere. Add one.")
    deliver.check_channels(settings)
    trials = [deliver.try_channel(channel, system_clock()) for channel in chosen]
    if as_json:
        output.print_json(trials)
    else:
        output.table(["channel", "result"], ((t.channel, t.error or "delivered") for t in trials))
    if not all(trial.delivered for trial in trials):
        sys.exit(1)


@channels.command()
@click.argument("name")
@options.by_option
@click.option("--reason", required=True, metavar="WHY")
@options.json_option
def drop(name: str, by: str, reason: str, as_json: bool) -> None:
    """Give up the messages that wait for a channel that is gone. The record keeps them as undelivered."""
    dropped = deliver.give_up(context.open_app(), name, Actor.command(by), reason)
    said = f"Gave up {display.count(dropped, 'message')} for {name}."
    output.print_result({"channel": name, "dropped": dropped}, said, as_json)
