"""`sqc db`: upgrading, backing up, restoring and moving the database."""

import signal
import sys
from pathlib import Path

import click

from sqc.cli import context, options, output
from sqc.service.setup import database
from sqc.text import display


@click.group()
def db() -> None:
    """Upgrade, back up, restore and move the database."""


@db.command()
@options.json_option
def upgrade(as_json: bool) -> None:
    """Set up the database, or bring its format up to date. Safe to run twice, or twice at once."""
    done = database.upgrade(context.load_settings())
    state = "was already at" if done.before == done.after else "is now at"
    output.print_result(done, f"{done.database} {state} format {done.after}.", as_json)


@db.command()
@click.argument("file", type=options.new_file)
@options.json_option
def backup(file: Path, as_json: bool) -> None:
    """Write the whole database to a new file, while the service goes on running."""
    # Turn SIGTERM into an exception, so that the unfinished backup is removed.
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        done = database.backup(context.load_settings(), file)
    finally:
        signal.signal(signal.SIGTERM, before)
    _print(done, "Backed up", as_json)


@db.command()
@click.argument("file", type=options.existing_file)
@options.json_option
def restore(file: Path, as_json: bool) -> None:
    """Fill an empty database, of either kind, from a backup, and verify its record."""
    _print(database.restore(context.load_settings(), file), "Restored and verified", as_json)


@db.command()
@click.argument("url")
@options.json_option
def move(url: str, as_json: bool) -> None:
    """Copy the database into an empty one, such as postgresql://user@host/name, and verify the copy.

    Stop the service first. The old database is left as it is.
    """
    _print(database.move(context.load_settings(), url), "Copied and verified", as_json)
    output.say("Now set `database` to the new address, and start the service.", err=True)


def _print(done: database.Copied, verb: str, as_json: bool) -> None:
    copied = f"{verb} {display.count(done.rows, 'row')} from {done.source} to {done.target}."
    ending = f"The ledger ends at entry {done.entries:,}, with the head {done.head}."
    output.print_result(done, f"{copied}\n{ending}", as_json)
