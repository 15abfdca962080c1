"""`sqc init`: the first settings."""

import os
from datetime import tzinfo
from pathlib import Path

import click

from sqc.cli import context, init_tuning, next_steps, options, output
from sqc.names import one_line
from sqc.service.setup import init as use_case
from sqc.service.setup import sample_files
from sqc.service.setup.init import SampleTrial, WrittenSettings
from sqc.settings import Monitor, Settings, Source, checked, with_changes
from sqc.text import display
from sqc.text.display import moment

_MOST_MACHINES = 20


@click.command(short_help="Write a first sqc.toml, fitted to a sample file.")
@click.argument("sample", required=False, type=click.Path(exists=True, readable=False, path_type=Path))
@options.standard_option()
@click.option("--timezone", metavar="ZONE", help="The zone of the plant's clock, such as Europe/Berlin.")
@click.option(
    "--read",
    "read_changes",
    multiple=True,
    metavar="KEY=VALUE",
    help="A source setting that you already know, such as defective_values=1 or columns.machine=press.",
)
@click.option("--force", is_flag=True, help="Replace existing settings. They are kept as sqc.toml.old.")
@options.json_option
def init(
    sample: Path | None,
    standard: str | None,
    timezone: str | None,
    read_changes: tuple[str, ...],
    force: bool,
    as_json: bool,
) -> None:
    """Write a commented sqc.toml, fitted to a sample inspection file or a folder of them, and try it there.

    With --standard and a sample that is long enough, it also tunes the settings, as `sqc tune` does.
    """
    given = with_changes(Source, {}, read_changes, "--read")
    timezone = timezone or given.timezone
    zone = checked(Settings, {"timezone": timezone or "UTC"}, "init").zone
    monitor = checked(Monitor, {"name": "init", "standard": 0 if standard is None else standard}, "init")
    written = use_case.write(
        context.config_path() or Path("sqc.toml"),
        sample,
        standard=None if standard is None else monitor.standard_for(None),
        timezone=timezone,
        given=given,
        force=force,
    )
    if as_json:
        output.print_json(written)
        return
    output.say(f"Wrote {written.config}. Files go into {written.inbox}.")
    if written.backup is not None:
        output.say(f"The settings from before are in {written.backup}.")
    if sample is not None and written.sample is not None:
        _print_trial(sample, written.sample, zone)
    if written.tuning is not None:
        init_tuning.print_tuning(written.tuning)
    for kind, heading in (("settle", "Still to settle"), ("check", "Guesses to check")):
        if points := [point for point in written.points if point.kind == kind]:
            click.secho(f"\n{heading}", bold=True)
            for point in points:
                click.echo("  " + one_line(f"line {point.line}, {point.assignment}: {point.why}"))
    for note in written.notes:
        output.say(f"\n{note}")
    next_steps.print_steps(_next_steps(written, sample))


def _print_trial(sample: Path, trial: SampleTrial, zone: tzinfo) -> None:
    if trial.input.refused and not trial.machines:
        output.say(f"\nThese settings cannot read the sample yet. {trial.input.problems[0].message}")
        return
    period = f", from {moment(trial.start, zone)} to {moment(trial.end, zone)}" if trial.start else ""
    output.say(f"\nThey read {sample.name} like this{period}. Nothing was stored.")
    output.table(
        ["machine", "defects>", "inspected>", "rate>"],
        (
            (
                own.machine,
                own.defects,
                own.inspected,
                display.observed(own.defects, own.inspected, trial.per_unit),
            )
            for own in trial.machines[:_MOST_MACHINES]
        ),
    )
    if len(trial.machines) > _MOST_MACHINES:
        output.say(f"... and {len(trial.machines) - _MOST_MACHINES:,} more machines.")
    output.say(
        f"{display.count(trial.input.added, 'row')} read, {trial.input.duplicates:,} duplicates, "
        f"{trial.input.excluded:,} excluded, {trial.input.rejected:,} rejected."
    )
    output.print_problems(trial.input)


def _next_steps(written: WrittenSettings, sample: Path | None) -> dict[str, str]:
    usual = written.config == Path(os.environ.get("SQC_CONFIG") or "sqc.toml")
    config = [] if usual else ["--config", written.config]
    steps: dict[str, list[object]] = {}
    if sample is not None and written.tuning is not None:
        steps |= init_tuning.steps(written.tuning, sample)
        steps["See which stops these settings would have given"] = ["backtest", sample]
    steps["Watch the inbox"] = ["run"]
    commands = {purpose: next_steps.command(*config, *words) for purpose, words in steps.items()}
    if sample is not None and sample.is_dir():  # these commands take files, which the shell can list
        files, _ = sample_files.files_of(sample, Source())
        shapes = sorted({"*/" * (len(f.relative_to(sample).parts) - 1) + f"*{f.suffix}" for f in files})
        folder = next_steps.command(sample).removeprefix(f"{next_steps.command()} ")
        listed = " ".join(f"{folder}/{shape}" for shape in shapes)
        for purpose, (verb, *_) in steps.items():
            commands[purpose] = commands[purpose].replace(f" {verb} {folder}", f" {verb} {listed}", 1)
    return commands
