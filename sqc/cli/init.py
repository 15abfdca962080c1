"""`sqc init`: the first settings."""

import os
from datetime import tzinfo
from pathlib import Path

import click

from sqc.cli import context, next_steps, options, output
from sqc.names import one_line
from sqc.service.setup import init as use_case
from sqc.service.setup.init import SampleTrial, WrittenSettings
from sqc.service.setup.sample_tuning import SampleTuning
from sqc.settings import Monitor, Settings, Source, checked, with_changes
from sqc.text import display, tuning_text
from sqc.text.display import moment
from sqc.text.tuning_text import rounded

_MOST_MACHINES = 20


@click.command(short_help="Write a first sqc.toml, fitted to a sample file.")
@click.argument("sample", required=False, type=options.existing_file)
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
    """Write a commented sqc.toml, fitted to a sample inspection file, and try it on that file.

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
        _print_tuning(written.tuning)
    for kind, heading in (("settle", "Still to settle"), ("check", "Guesses to check")):
        if points := [point for point in written.points if point.kind == kind]:
            click.secho(f"\n{heading}", bold=True)
            for point in points:
                click.echo("  " + one_line(f"line {point.line}, {point.assignment}: {point.why}"))
    next_steps.print_steps(_next_steps(written, sample))


def _print_trial(sample: Path, trial: SampleTrial, zone: tzinfo) -> None:
    if trial.input.refused:
        output.say(f"\nThese settings cannot read the sample yet. {trial.input.problems[0].message}")
        return
    period = f", from {moment(trial.start, zone)} to {moment(trial.end, zone)}" if trial.start else ""
    output.say(f"\nThey read {sample.name} like this{period}. Nothing was stored.")
    output.table(
        ["machine", "defects>", "inspected>", "rate>"],
        (
            (own.machine, own.defects, own.inspected, display.rate(own.defects / own.inspected))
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


def _print_tuning(tuning: SampleTuning) -> None:
    if (found := tuning.found) is None:
        click.secho("\nNot tuned", bold=True)
        output.say(f"  {tuning.why}")
        if tuning.outcome != "zero_standard":
            output.say(
                "  Until `sqc tune` has run, a line whose defects come in bursts stops more than its budget."
            )
        return
    option, size = found.chosen, found.history.lot_size
    delays = [
        f"{rounded(delay.items)} items at {display.rate(delay.rate)}"
        for delay in option.delays
        if delay.items
    ]
    click.secho("\nTuned on the sample", bold=True)
    output.say(f"  {tuning_text.verdict(found)}")
    if delays:
        output.say(f"  A machine whose rate rises for good is stopped after about {', '.join(delays)}.")
    burst = f"in one lot of {size:,}" if size > 1 else "in a row"
    output.say(f"  Up to {display.count(option.largest_burst, 'defect')} {burst} can pass with no stop.")
    click.secho("\nBefore you rely on it (any option named here is one of `sqc tune`)", bold=True)
    output.say("\n".join(f"  - {note}" for note in found.notes))


def _next_steps(written: WrittenSettings, sample: Path | None) -> dict[str, str]:
    usual = written.config == Path(os.environ.get("SQC_CONFIG") or "sqc.toml")
    config = [] if usual else ["--config", written.config]
    steps: dict[str, list[object]] = {}
    if sample is not None and written.tuning is not None:
        steps |= _steps_to_tune(written.tuning, sample)
        steps["See which stops these settings would have given"] = ["backtest", sample]
    steps["Watch the inbox"] = ["run"]
    return {purpose: next_steps.command(*config, *words) for purpose, words in steps.items()}


def _steps_to_tune(tuning: SampleTuning, sample: Path) -> dict[str, list[object]]:
    measure = "the line and get a suggested standard"
    match tuning.outcome:
        case "tuned":
            return {"Weigh other budgets, as a table and as charts": ["tune", sample, "--out", "tuning.html"]}
        case "zero_standard":
            return {}
        case "unsettled":
            return {
                f"Once that is settled, measure {measure}": ["baseline", sample],
                "Tune the settings": ["tune", sample, "--write"],
            }
        case "no_standard":
            return {
                f"Measure {measure}": ["baseline", sample],
                "Tune, with your standard in place of RATE": [
                    "tune",
                    sample,
                    "--standard",
                    "RATE",
                    "--write",
                ],
            }
        case _:
            return {
                f"Measure {measure}": ["baseline", sample],
                "Tune, on more files if you have them; --write keeps the result": ["tune", sample],
            }
