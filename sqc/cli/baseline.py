"""`sqc baseline`: how the line has run, and a standard to start from."""

from pathlib import Path

import click

from sqc.cli import context, options, output, tuning_options
from sqc.names import one_line
from sqc.service.tuning import baseline as use_case
from sqc.service.tuning.baseline import Baseline, Measure, Rates
from sqc.text import decision_text, display, stop_text
from sqc.text.display import rate

_MOST_CHARTS, _MOST_VALUES = 12, 200


@click.command(short_help="Measure past rates, and suggest a standard.")
@click.argument("files", nargs=-1, type=options.existing_file)
@tuning_options.monitor_option
@click.option("--standard", metavar="RATE", help="Keep this standard, and measure the line against it.")
@click.option("--by-part", is_flag=True, help="Suggest a standard for each part.")
@click.option(
    "--set", "changes", multiple=True, metavar="KEY=VALUE", help="A monitor setting, such as by=cavity."
)
@options.period_options
@options.reading_options
@options.json_option
def baseline(
    files: tuple[Path, ...],
    monitor_name: str | None,
    standard: str | None,
    by_part: bool,
    changes: tuple[str, ...],
    start: str | None,
    end: str | None,
    source: str | None,
    read_changes: tuple[str, ...],
    as_json: bool,
) -> None:
    """Measure each machine's rate and spread, in files or the stored history, and suggest settings."""
    settings = context.load_settings()
    base = tuning_options.named_or_only(settings, monitor_name)
    given = {"standard": standard or ("0 per unit" if base and base.per_unit else "0"), "source": source}
    monitor = tuning_options.monitor(settings, tuning_options.untuned(base), given, "baseline")
    monitor = tuning_options.changed(monitor, {}, changes, "--set")
    choice = tuning_options.choice(settings, files, start, end)
    app, totals = tuning_options.rows(settings, files, monitor.source, read_changes)
    kept = monitor.standard_for(None) if standard else None
    found = use_case.baseline(app, monitor, choice, kept, by_part or bool(base and base.by_part))
    if as_json:
        output.print_json({**dict(found), "input": totals})
    else:
        _print(found, given=bool(standard))
    output.exit_unless_clean(totals)


def _print(found: Baseline, given: bool) -> None:
    if found.parts:
        _table(found.parts, "part")
        output.say()
    if found.values:
        _table(found.values[:_MOST_VALUES])
        more = len(found.values) - _MOST_VALUES
        output.say(f"... and {more:,} more; --json lists them.\n" if more > 0 else "")
    _table(found.machines)
    if found.per_unit:
        output.say(f"\nIn all, {stop_text.share(found.defects, found.inspected, True, True)}.")
        output.say("\n".join(_u_chart(own) for own in found.machines[:_MOST_CHARTS] if own.subgroups > 1))
    else:
        output.say(
            f"\nIn all, {found.defects:,} of {found.inspected:,} items are defective: {rate(found.rate)}."
        )
    output.say("".join(f"{note}\n" for note in found.notes))
    stops = display.count(found.stops_at_standard, "stop")
    origin = "as given" if given else "the upper limit of the rate so far, rounded up"
    if found.overdispersed:
        output.say(
            "The data are overdispersed: the rate itself moves, by more than chance explains.\n"
            "The false-stop budget will not hold without an allowance for that. `sqc tune` finds one:\n"
            "give it the same rows, and the standard that you choose.\n"
            "A past fault looks the same. If you know of one, leave it out with --from and --to.\n"
        )
    else:
        measured = any(machine.sigma_z is not None for machine in found.machines)
        output.say(
            "Nothing shows overdispersion, so the line needs no allowance. `sqc tune` checks that."
            if measured
            else "There are too few lots or defects to tell whether the rate moves."
        )
    output.say(f"Standard: {_rates(found.standard)}, {origin}. It would have given {stops}.")
    if found.above_standard:
        output.say(f"Above that standard: {', '.join(map(one_line, found.above_standard))}.")
    if len({part.part for part in found.parts}) > 1 and not isinstance(found.standard, dict):
        output.say("If parts differ by nature, --by-part suggests a standard for each.")
    output.say("This is how the line has run, faults included. What is acceptable is yours to decide.\n")
    click.echo(found.settings, nl=False)


def _u_chart(own: Measure) -> str:
    chart, size = own.control_chart, own.control_chart.subgroup_size
    centre, lower, upper = (f"{value * size:,.2f}" for value in (chart.centre, chart.lower, chart.upper))
    outside = decision_text.listed(list(map(str, chart.outside))) or "none"
    return (
        f"u chart of {own.key.name}: centre {display.quality(chart.centre)}, 3σ limits "
        f"{display.interval(chart.lower, chart.upper)}.\nOn {display.count(size, 'unit')} that is "
        f"{centre} defects, with limits {lower} to {upper}. Subgroups outside: {outside}."
    )


def _table(measures: list[Measure], *part: str) -> None:
    output.table(
        ["machine", *part, "defects>", "inspected>", "rate>", "95% limits", "subgroups>", "σ_z>", ""],
        (
            (
                *(
                    m.machine if part else m.key.name,
                    *[m.part] * len(part),
                    m.defects,
                    m.inspected,
                    rate(m.rate),
                ),
                display.interval(m.lower, m.upper),
                m.subgroups,
                None if m.sigma_z is None else f"{m.sigma_z:.1f}",
                "overdispersed" * m.overdispersed,
            )
            for m in measures
        ),
    )


def _rates(rates: Rates) -> str:
    if not isinstance(rates, dict):
        return rate(rates)
    return f"{rate(min(rates.values()))} to {rate(max(rates.values()))} by part"
