"""`sqc why`: where the defects are, and what changed as they began."""

from datetime import tzinfo
from pathlib import Path

import click

from sqc.cli import context, options, output, tuning_options
from sqc.errors import UsageError
from sqc.model import Totals
from sqc.model.findings import Why
from sqc.service import times
from sqc.service.analysis.row_choice import RowChoice
from sqc.service.analysis.why import columns, stored
from sqc.service.app import system_clock
from sqc.service.ingest import scratch
from sqc.settings import Settings
from sqc.text import why_text


@click.command(short_help="Find where the defects are, and what changed as they began.")
@click.argument("files", nargs=-1, type=options.existing_file)
@click.option(
    "--alert", type=click.IntRange(1, 2**62), metavar="ID", help="Look into a stop's parts to hold."
)
@click.option("--machine", "machines", multiple=True, metavar="NAME", help="Only this machine. Default: all.")
@options.period_options
@options.reading_options
@options.json_option
def why(
    files: tuple[Path, ...],
    alert: int | None,
    machines: tuple[str, ...],
    start: str | None,
    end: str | None,
    source: str | None,
    read_changes: tuple[str, ...],
    as_json: bool,
) -> None:
    """Find the labels, readings, defect types and changes that go with the defects.

    It looks into a stop, the stored rows of a period, or files. With no `labels` set, it tries every column
    of the files that could be one.
    """
    if alert is not None and (files or machines or start or end or source or read_changes):
        raise UsageError("An alert has its own machine and rows. Give --alert alone, or leave it out.")
    settings, totals = context.load_settings(), None
    first, last = times.parse_period(start, end, settings.zone, system_clock())
    choice = RowChoice(machines, None if files else source, start=first, end=last)
    if files:
        found, totals = _of_files(settings, files, source, read_changes, choice)
    else:
        app, _ = tuning_options.rows(settings, (), source, read_changes)
        found = stored.of_period(app, choice) if alert is None else stored.of_alert(app, alert)
    if as_json:
        output.print_json({**dict(found), "input": totals})
    else:
        _print(found, settings.zone)
    output.exit_unless_clean(totals)


def _of_files(
    settings: Settings,
    files: tuple[Path, ...],
    source: str | None,
    changes: tuple[str, ...],
    choice: RowChoice,
) -> tuple[Why, Totals]:
    given = context.with_sources(settings, files, source, changes, True)
    chosen, notes = columns.with_found(given, settings.zone, system_clock())
    with scratch.loaded(settings, chosen, progress=output.Progress()) as (app, totals):
        output.print_problems(totals)
        found = stored.of_period(app, choice, of_files=True)
    return found.model_copy(update={"notes": [*found.notes, *notes]}), totals


def _print(found: Why, zone: tzinfo) -> None:
    output.say(why_text.scope(found, zone))
    if found.reasons:
        output.say(why_text.by_reason(found))
    if not found.clear:
        output.say(f"\n{why_text.nothing(found)}")
    for heading, findings in (("Clear", found.clear), (why_text.POSSIBLE, found.possible)):
        if findings:
            click.secho(f"\n{heading}:", bold=True)
            output.say("\n".join(f"- {finding.text}" for finding in findings))
    if closing := [why_text.CAVEAT] * bool(found.clear) + found.notes:
        output.say("\n" + "\n".join(closing))
