"""`sqc check`: one look at some files."""

import sys
from pathlib import Path

import click

from sqc.cli import context, options, output
from sqc.service.decisions import check as use_case
from sqc.settings import Monitor, checked


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.existing_file)
@click.option(
    "--standard", required=True, metavar="RATE", help='The acceptable rate: "2%", "500 ppm" or 0.02.'
)
@click.option(
    "--threshold", metavar="RATE", help="What a lower limit must exceed to stop. Default: the standard."
)
@click.option("--alpha", type=float, default=0.05, show_default=True, help="The chance of a false stop.")
@click.option("--adjustment", type=click.Choice(["sidak", "bonferroni"]), default="sidak", show_default=True)
@click.option("--window", metavar="N", help="Each machine's last N items, or a duration. Default: all.")
@click.option("--lag", type=int, default=5, show_default=True, help="The s of X_s and Y_s.")
@options.reading_options
@options.fail_on_stop_option
@options.json_option
def check(
    files: tuple[Path, ...],
    source: str | None,
    read_changes: tuple[str, ...],
    fail_on_stop: bool,
    as_json: bool,
    **keys: object,
) -> None:
    """Judge files once, by the window rule. Needs no database and no settings."""

    given = {key: value for key, value in keys.items() if value is not None}
    monitor = checked(
        Monitor, {"name": "check", "rule": "window", "window": use_case.WHOLE_FILE} | given, "check"
    )
    settings = context.load_settings()
    result = use_case.check(
        settings,
        context.with_sources(settings, files, source, read_changes, True),
        monitor,
        output.Progress(),
    )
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
