"""`sqc tune`: the settings that keep a budget of false stops on this line."""

import sys
from datetime import timedelta, tzinfo
from pathlib import Path

import click

from sqc.cli import context, options, output, tuning_options
from sqc.errors import UsageError
from sqc.model.tuning import Tuning
from sqc.reports import tuning as report
from sqc.service.app import system_clock
from sqc.service.tuning import tune as use_case
from sqc.settings import Monitor, Settings, editing, parse_duration, writing
from sqc.text import tuning_text
from sqc.text.display import rate
from sqc.text.tuning_text import rounded

_STEPS = 100


@click.command(short_help="Find the settings that keep a false-stop budget on this line.")
@click.argument("files", nargs=-1, type=options.existing_file)
@tuning_options.monitor_option
@options.standard_option()
@click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="KEY=VALUE",
    help="A monitor setting, such as false_stop_every=5000000 for a budget in items.",
)
@click.option("--one-stop-in", metavar="DURATION", help="The budget as time for the whole line, such as 90d.")
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="FROM..TO",
    help="Leave out a known fault: times, dates or item numbers. MACHINE=FROM..TO is for one machine.",
)
@click.option(
    "--keep-rises", is_flag=True, help="Take lasting rises for ordinary production, not for faults."
)
@options.period_options
@click.option("--out", type=options.new_file, help="Write the trade as charts to this HTML file.")
@click.option("--write", is_flag=True, help="Put the settings in sqc.toml, with --standard and --set.")
@click.option("--seed", type=click.IntRange(0), default=0, help="For the resampling. Default: 0.")
@options.reading_options
@options.json_option
def tune(
    files: tuple[Path, ...],
    monitor_name: str | None,
    standard: str | None,
    changes: tuple[str, ...],
    one_stop_in: str | None,
    faults: tuple[str, ...],
    keep_rises: bool,
    start: str | None,
    end: str | None,
    out: Path | None,
    write: bool,
    seed: int,
    source: str | None,
    read_changes: tuple[str, ...],
    as_json: bool,
) -> None:
    """Find the allowance and the ceiling that keep a budget of false stops, from files or the stored history.

    It changes nothing unless --write is given.
    """
    tuning_options.require_page(out)
    settings = context.load_settings()
    base = tuning_options.named_or_only(settings, monitor_name)
    changed = ["standard"] * (standard is not None) + [tuning_options.key_of(change) for change in changes]
    if "allowance" in changed:
        raise UsageError("`tune` finds the allowance. To try one of your own, use `sqc backtest --set`.")
    if write:
        _require_writable(settings, base)
    monitor = tuning_options.with_set(
        settings, tuning_options.untuned(base), standard, source, changes, "tune"
    )
    length = _length(one_stop_in, changed)
    named = [use_case.parse_fault(fault, settings.zone, system_clock()) for fault in faults]
    choice = tuning_options.choice(settings, files, start, end)
    app, totals = tuning_options.rows(settings, files, monitor.source, read_changes)
    with click.progressbar(length=_STEPS, label="Tuning", file=sys.stderr, show_eta=False) as bar:
        found = use_case.tune(
            *(app, monitor, choice),
            faults=named,
            one_stop_in=length,
            keep_rises=keep_rises,
            seed=seed,
            progress=lambda done, steps: bar.update(_STEPS * done // steps - bar.pos),
        )
    values = use_case.as_written(found, monitor, changed)
    lines = "\n".join(f"{key} = {writing.toml(value)}" for key, value in values.items())
    if out is not None:
        out.write_text(report.html(found, lines, settings.zone), encoding="utf-8")
    written = settings.path if write else None
    if written is not None:
        origin = tuning_text.origin(found, files, settings.zone)
        editing.set_monitor_keys(written, monitor.name, values, origin)
    if as_json:
        output.print_json({**dict(found), "input": totals, "chart": out, "written": written})
    else:
        _print(found, settings.zone)
        where = f'Wrote these to monitor "{monitor.name}" in {written}' if write else "For the monitor"
        output.say(f"\n{where}{' (--write puts them in sqc.toml)' * (not write)}:\n\n{lines}")
        if out is not None:
            output.say(f"\nWrote {out}.")
    output.exit_unless_clean(totals)


def _require_writable(settings: Settings, base: Monitor | None) -> None:
    if settings.path is None:
        raise UsageError("--write edits sqc.toml, and there is none here. Run `sqc init`, or give --config.")
    if base is None and settings.monitors:
        names = ", ".join(monitor.name for monitor in settings.monitors)
        raise UsageError(f"Say which monitor --write is to change, with --monitor ({names}).")


def _length(one_stop_in: str | None, changed: list[str]) -> timedelta | None:
    if one_stop_in is None:
        return None
    if "false_stop_every" in changed:
        raise UsageError("--one-stop-in and false_stop_every both give the budget. Leave one out.")
    try:
        return parse_duration(one_stop_in)
    except ValueError as error:
        raise UsageError(f"--one-stop-in: {error}.") from None


def _print(found: Tuning, zone: tzinfo) -> None:
    output.say(f"{tuning_text.history(found, zone)}\n{tuning_text.verdict(found)}\n")
    timed, lots = found.history.days is not None, found.history.lot_size > 1 or found.per_unit
    rises = [f"×{delay.rise:g}>" for delay in found.chosen.delays]
    output.table(
        [
            *("one stop in>", *["days>"] * timed, "allowance>", *["ceiling>"] * lots, "past stops>"),
            *(*rises, "largest burst>", ""),
        ],
        (
            (
                *(option.false_stop_every, *[rounded(option.days_per_stop)] * timed),
                *(option.allowance, *[rate(option.ceiling)] * lots, option.stops),
                *(rounded(delay.items) for delay in option.delays),
                *(option.largest_burst, "chosen" * option.chosen),
            )
            for option in found.options
        ),
    )
    output.say(f"\n{tuning_text.key_to_options(found)}\n")
    if found.left_out:
        output.table(
            ["left out", "when", "defects>", "inspected>", "why"],
            (
                (p.key.name, tuning_text.when(p, zone), p.defects, p.inspected, tuning_text.CAUSES[p.cause])
                for p in tuning_text.worst_left_out(found)
            ),
        )
        more = len(found.left_out) - tuning_text.MOST_PERIODS
        output.say(f"... and {more:,} more; --json lists them.\n" * (more > 0))
    output.say("\n".join(f"- {note}" for note in found.notes))
