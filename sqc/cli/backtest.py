"""`sqc backtest`: the stops that settings would have given."""

from datetime import tzinfo
from pathlib import Path

import click

from sqc.cli import context, options, output, tuning_options
from sqc.model.backtest import Backtest, BacktestRun
from sqc.reports import backtest as report
from sqc.service.tuning import backtest as use_case
from sqc.text import display
from sqc.text.display import moment

_MOST_STOPS = 40


@click.command(short_help="List the stops that settings would have given.")
@click.argument("files", nargs=-1, type=options.existing_file)
@tuning_options.monitor_option
@options.standard_option()
@click.option(
    "--set", "changes", multiple=True, metavar="KEY=VALUE", help="A monitor setting, such as threshold=3%."
)
@click.option(
    "--against", multiple=True, metavar="KEY=VALUE", help="Run again with this change, and show both."
)
@options.period_options
@click.option(
    "--look-every",
    type=click.IntRange(1, 10**12),
    metavar="ITEMS",
    help="Look after this many items of a machine, instead of on the schedule.",
)
@click.option("--out", type=options.new_file, help="Write charts to this HTML file.")
@options.reading_options
@options.json_option
def backtest(
    files: tuple[Path, ...],
    monitor_name: str | None,
    standard: str | None,
    changes: tuple[str, ...],
    against: tuple[str, ...],
    start: str | None,
    end: str | None,
    look_every: int | None,
    out: Path | None,
    source: str | None,
    read_changes: tuple[str, ...],
    as_json: bool,
) -> None:
    """List the stops that settings would have given, on files or on the stored history.

    It stores nothing and sends nothing.
    """
    tuning_options.require_page(out)
    settings = context.load_settings()
    base = tuning_options.named_or_only(settings, monitor_name)
    monitors = [tuning_options.with_set(settings, base, standard, source, changes, "backtest")]
    if against:
        monitors.append(tuning_options.changed(monitors[0], {}, against, "--against"))
    choice = tuning_options.choice(settings, files, start, end)
    app, totals = tuning_options.rows(settings, files, monitors[0].source, read_changes)
    found = use_case.backtest(app, monitors, choice, look_every, charted=out is not None)
    if out is not None:
        out.write_text(report.html(found, settings.zone), encoding="utf-8")
    if as_json:
        output.print_json({**dict(found), "input": totals, "chart": out})
    else:
        _print(found, settings.zone)
        if out is not None:
            output.say(f"Wrote {out}.")
    output.exit_unless_clean(totals)


def _print(found: Backtest, zone: tzinfo) -> None:
    two = len(found.runs) > 1
    period = f", {moment(found.start, zone)} to {moment(found.end, zone)}" if found.start else ""
    output.say(f"Backtest of {found.monitor}{period}")
    for run in found.runs:
        output.say(f"\n{f'{run.name}: ' * two}{run.description}")
        _print_stops(run, zone)
    output.say()
    output.table(
        ["machine", "defects>", "inspected>", "rate>", *(f"stops{f' {r.name}' * two}>" for r in found.runs)],
        (
            (machine, defects, inspected, display.observed(defects, inspected, found.per_unit), *stops)
            for machine, defects, inspected, stops in found.side_by_side()
        ),
    )
    output.say()
    for run in found.runs:
        output.say(
            f"{f'{run.name}: ' * two}{display.count(len(run.stops), 'stop')} in "
            f"{display.count(run.inspected, 'item')}, with {run.held:,} held."
        )
    output.say("\n" + "\n".join(found.assumptions))


def _print_stops(run: BacktestRun, zone: tzinfo) -> None:
    if not run.stops:
        output.say("No stops.")
        return
    output.table(
        ["at", "machine", "evidence>", "lower limit>", "threshold>", "hold from", "items held>"],
        (
            (
                moment(stop.at, zone) if stop.at else f"item {stop.item:,}",
                stop.key.name,
                display.out_of(stop.defects, stop.inspected, stop.per_unit),
                *display.rates_apart(stop.lower_limit, stop.threshold),
                moment(hold.start, zone) if (hold := stop.containment).start else f"item {hold.item:,}",
                hold.inspected,
            )
            for stop in run.stops[:_MOST_STOPS]
        ),
    )
    if len(run.stops) > _MOST_STOPS:
        output.say(f"... and {len(run.stops) - _MOST_STOPS:,} more; --json lists them.")
