"""`sqc summary`: a period's production, summed up."""

from pathlib import Path
from typing import Any

import click

from sqc.cli import context, options, output, tuning_options
from sqc.cli.row_options import chosen, row_options
from sqc.errors import UsageError
from sqc.model.summary import Estimate, Summary
from sqc.names import one_line
from sqc.service.analysis.row_choice import label_pairs
from sqc.service.analysis.summary import grouping, summarise, writing
from sqc.service.audit.report import whole_file
from sqc.text import display, made_text, spread_text
from sqc.text import summary_text as words

_MOST_LINES = 10


@click.command(short_help="Sum up a period: yields, trend, reasons, rankings and stops.")
@click.argument("files", nargs=-1, type=options.existing_file)
@row_options
@click.option(
    "--by",
    multiple=True,
    metavar="NAMES",
    help="Group by machine (the default), part, lot, hour, day, week, month or a label: --by machine,day.",
)
@click.option(
    "--out", type=options.new_file, help="Write it to a .html page to print, or a .xlsx or .json file."
)
@options.reading_options
@options.json_option
def summary(
    files: tuple[Path, ...],
    by: tuple[str, ...],
    out: Path | None,
    source: str | None,
    read_changes: tuple[str, ...],
    as_json: bool,
    **which: Any,
) -> None:
    """Sum up files or, with none, the stored rows, by the time at which they were made.

    History and late files count; voided rows do not. With no period, it covers all the rows.
    """
    format = out and writing.format_of(out)
    if out and out.exists() and any(map(out.samefile, files)):
        raise UsageError(f"{out} is one of the files to sum up. Give --out another name.")
    labels = [*grouping.labels(grouping.names(by)), *(name for name, _ in label_pairs(which["labels"]))]
    app, totals = tuning_options.rows(context.load_settings(), files, source, read_changes, labels)
    choice = chosen(app, None if files else source, **which)
    found = summarise.summarise(app, choice, by, totals)
    if out and format:
        with whole_file(out) as file:
            writing.write(file, found, format)
    if as_json:
        output.print_json(found.model_dump(mode="json") | {"out": out})
    elif out:
        output.say(f"{words.title(found)}: {made_text.totals(found)}.\nWrote {one_line(str(out))}.")
    else:
        _print(found)
    output.exit_unless_clean(totals)


def _print(found: Summary) -> None:
    only = f" ({', '.join(found.only)})" * bool(found.only)
    output.say(f"{words.title(found)}{only}: {made_text.totals(found)}.")
    for one in found.overall:
        output.say("\n".join(words.overall(one, found)))
    if found.groups:
        lines = [
            [*map(words.name, group.names.values()), *words.cells(group, found)] for group in found.groups
        ]
        total = ["total", *[""] * (len(found.by) - 1), *words.cells(found, found)]
        output.say()
        headings = [one_line(name).rstrip(">") for name in found.by]
        output.table([*headings, *(f"{name}>" for name in words.columns(found))], [*lines, total])
    if any(each.reason for each in found.reasons):
        all_types, shown = sum(each.defects for each in found.reasons), found.reasons[:_MOST_LINES]
        output.say()
        output.table(
            ["reason", "defects>", "share>"],
            (
                (each.reason or words.NO_REASON, each.defects, f"{each.defects / all_types:.0%}")
                for each in shown
            ),
        )
        _more(len(found.reasons))
    for kind, ranked in (("machine", found.machines), ("part", found.parts)):
        for per_unit in (False, True):
            _ranking(kind, [one for one in ranked if one.per_unit == per_unit])
    output.say()
    if found.input is None:
        output.say(words.stops(found))
        for each in found.stop_causes:
            output.say(
                f"Cause {one_line(each.cause or 'not recorded')}: {display.count(each.stops, 'stop')}."
            )
    if sentences := words.unjudged(found):
        output.say("Not judged:" if found.input is None else "Left out:")
    for sentence in sentences:
        output.say(sentence)


def _ranking(kind: str, ranked: list[Estimate]) -> None:
    if len(ranked) < 2:
        return
    lines = [
        [one.name, words.rank(one), display.rate(one.rate), display.interval(one.lower, one.upper)]
        + [spread_text.label(one.basis)]
        + ([display.rate(one.change.rate), words.verdict(one.change)] if one.change else [None, ""])
        for one in ranked[:_MOST_LINES]
    ]
    headings = [kind, "rank>", "rate>", "95% interval", "basis", "before>", ""]
    width = len(headings) if any(one.change for one in ranked) else -2
    output.say()
    output.table(headings[:width], (line[:width] for line in lines))
    _more(len(ranked))


def _more(lines: int) -> None:
    if lines > _MOST_LINES:
        output.say(f"... and {lines - _MOST_LINES:,} more; --json and a workbook list them.")
