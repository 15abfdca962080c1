"""`sqc check`: one look at some files."""

import sys
from pathlib import Path

import click

from sqc.cli import context, options, output
from sqc.service.decisions import check as use_case
from sqc.settings import Monitor, with_changes


@click.command(short_help="Judge files once, with no database and no settings.")
@click.argument("files", nargs=-1, required=True, type=options.existing_file)
@options.standard_option(required=True)
@click.option(
    "--threshold", metavar="RATE", help="What a lower limit must exceed to stop. Default: the standard."
)
@click.option("--alpha", type=float, default=0.05, show_default=True, help="The chance of a false stop.")
@click.option("--adjustment", type=click.Choice(["sidak", "bonferroni"]), default="sidak", show_default=True)
@click.option(
    "--set", "changes", multiple=True, metavar="KEY=VALUE", help="A monitor setting, such as rule=sequential."
)
@options.window_options
@options.reading_options
@options.fail_on_stop_option
@options.json_option
def check(
    files: tuple[Path, ...],
    changes: tuple[str, ...],
    source: str | None,
    read_changes: tuple[str, ...],
    fail_on_stop: bool,
    as_json: bool,
    **keys: object,
) -> None:
    """Judge files once, by the window rule unless --set says otherwise. Needs no database and no settings."""
    given = {key: value for key, value in keys.items() if value is not None}
    defaults = {"name": "check", "rule": "window", "window": use_case.WHOLE_FILE}
    monitor = with_changes(Monitor, defaults | given, changes, "check")
    settings = context.load_settings()
    chosen = context.with_sources(settings, files, source, read_changes, True)
    result = use_case.check(settings, chosen, monitor, output.Progress())
    output.print_problems(result.input)
    if as_json:
        output.print_json(result)
    else:
        output.print_decision(result, settings.zone)
        output.say()
        output.print_totals(result.input)
    if fail_on_stop and result.outcome == "stop":
        sys.exit(4)
    output.exit_unless_clean(result.input)
