"""`sqc capability`: control charts and capability indices of a reading."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import click

from sqc.cli import context, options, output, tuning_options
from sqc.errors import UsageError
from sqc.model import Totals
from sqc.model.capability import Capability
from sqc.readers.details import measured
from sqc.service import App
from sqc.service.analysis import capability as use_case
from sqc.service.analysis.capability import Question
from sqc.service.analysis.row_choice import label_pairs
from sqc.service.ingest import scratch
from sqc.settings import Settings
from sqc.text import capability_text as words


@click.command(short_help="Chart a reading, and give Cp, Cpk, Pp and Ppk.")
@click.argument("files", nargs=-1, type=options.existing_file)
@click.option("--reading", required=True, metavar="NAME", help="The column of measured values.")
@click.option("--subgroup", metavar="LABEL", help="The label that readings of one sample share, for X̄ and R.")
@click.option(
    "--lower", type=float, metavar="NUMBER", help="The tolerance's lower limit, if not the known one."
)
@click.option("--upper", type=float, metavar="NUMBER", help="Its upper limit.")
@click.option("--machine", metavar="NAME", help="Only this machine.")
@click.option("--part", metavar="NAME", help="Only this part.")
@click.option("--label", "labels", multiple=True, metavar="NAME=VALUE", help="Only rows with this value.")
@click.option("--pool", is_flag=True, help="Study machines and parts together, if they share a tolerance.")
@options.period_options
@click.option("--out", type=options.new_file, help="Write the charts to this HTML file.")
@options.reading_options
@options.json_option
def capability(
    files: tuple[Path, ...],
    reading: str,
    subgroup: str | None,
    lower: float | None,
    upper: float | None,
    machine: str | None,
    part: str | None,
    labels: tuple[str, ...],
    pool: bool,
    start: str | None,
    end: str | None,
    out: Path | None,
    source: str | None,
    read_changes: tuple[str, ...],
    as_json: bool,
) -> None:
    """Chart a reading, and give Cp, Cpk, Pp and Ppk, from files or from the stored rows.

    Each machine and part is studied apart. It stores nothing, and stops no machine.
    """
    tuning_options.require_page(out)
    if not reading.strip():
        raise UsageError("--reading is blank. Give the name of a column of measured values.")
    settings = context.load_settings()
    period = tuning_options.choice(settings, files, start, end)
    which = (subgroup or None, machine, part, label_pairs(labels))
    asked = Question(reading, *which, period.start, period.end, lower, upper, pool)
    if files:
        app, totals, asked = _loaded(settings, files, source, read_changes, asked)
    else:
        (app, totals), asked = (
            tuning_options.rows(settings, (), source, read_changes),
            replace(asked, source=source),
        )
    found = use_case.study(app, asked, stored=not files)
    if out is not None:
        from sqc.reports import capability as report

        out.write_text(report.html(found, settings.zone), encoding="utf-8")
    if as_json:
        output.print_json({**found.fields, "input": totals, "out": out})
    else:
        _print(found, settings.zone)
        if out is not None:
            output.say(f"Wrote {out}.")
    output.exit_unless_clean(totals)


def _loaded(
    settings: Settings, files: Sequence[Path], name: str | None, changes: Sequence[str], asked: Question
) -> tuple[App, Totals | None, Question]:
    """The files in a database that is thrown away, with the columns that the question names."""
    chosen, limit_columns = [], dict[str, str]()
    for path, plain in context.with_sources(settings, files, name, changes, True):
        source, limits = measured.with_reading(path, plain, asked.reading, asked.label_names)
        chosen.append((path, source))
        limit_columns |= limits
    loading = scratch.loaded(settings, chosen, progress=output.Progress())
    app, totals = click.get_current_context().with_resource(loading)
    output.print_problems(totals)
    first = chosen[0][1]
    named = replace(
        asked,
        reading=measured.kept_as(asked.reading, first),
        subgroup=asked.subgroup and measured.kept_as(asked.subgroup, first),
        labels=[(measured.kept_as(label, first), value) for label, value in asked.labels],
        limit_columns=limit_columns,
    )
    return app, totals, named


def _print(found: Capability, zone: tzinfo) -> None:
    for study in (each.study for each in found.charted):
        output.say(f"{words.heading(study)}: {words.scope(study, zone)}")
        output.say("\n".join([*study.warnings, *words.verdicts(study), ""]))
        if study.intervals:
            output.table(["index", "value>", "95% interval"], words.indices(study))
            output.say()
        for name, value in words.facts(study):
            output.say(f"{name}: {value}")
        output.say()
    for why in found.left_out:
        output.say(f"Left out: {why}")
    if not any(each.study.tolerance != (None, None) for each in found.charted):
        output.say("For the indices, give the tolerance with --lower, --upper or both.")
    output.say(words.ADVICE_ONLY)
