"""`sqc trace`."""

import sys
from collections.abc import Sequence
from datetime import tzinfo
from typing import Any

import click

from sqc.cli import context, output
from sqc.cli.options import json_option
from sqc.cli.row_options import chosen, row_options
from sqc.errors import UsageError
from sqc.model.trace import Trace, TracedRow
from sqc.names import one_line
from sqc.service.analysis import trace as service
from sqc.text import trace_text
from sqc.text.display import count, moment

_SHOWN = 50


@click.command()
@click.argument("serial", required=False)
@click.option("--id", "key", metavar="ID", help="The rows that have this `id` in their file.")
@row_options
@click.option("--source", metavar="NAME", help="Only the rows of this source.")
@click.option(
    "--neighbours",
    type=click.IntRange(0, service.MOST_NEIGHBOURS),
    help=f"The rows to show before and after each. Default: {service.NEIGHBOURS} for a serial or an id.",
)
@click.option("--limit", type=click.IntRange(1), help=f"The first N. Default: {_SHOWN}, or all with --json.")
@click.option("--offset", type=click.IntRange(0), default=0, help="Pass over the first N.")
@click.option("--csv", "as_csv", is_flag=True, help="Print all the rows as CSV.")
@json_option
def trace(
    serial: str | None,
    key: str | None,
    source: str | None,
    neighbours: int | None,
    limit: int | None,
    offset: int,
    as_csv: bool,
    as_json: bool,
    **filters: Any,
) -> None:
    """Show every test of a serial, an --id, a --lot or a --label, and the stops that hold it.

    Voided rows and retests are included, and marked.
    """
    if as_csv and (as_json or limit or offset):
        raise UsageError("--csv prints all the rows, as CSV. Leave out --json, --limit and --offset.")
    app = context.open_stored()
    search = service.Search(serial, key, chosen(app, source, **filters), neighbours)
    if as_csv:
        service.write_csv(app, search, sys.stdout.buffer)
    elif as_json:
        with service.opened(app, search) as found:  # a lot may be larger than memory, so row by row
            sys.stdout.write(found.overview().model_dump_json(exclude={"rows"})[:-1] + ',\n"rows": ')
            output.print_json(found.rows(limit, offset))
            click.echo("}")
    else:
        _print(service.find(app, search, limit or _SHOWN, offset), offset, app.settings.zone)


def _print(found: Trace, offset: int, zone: tzinfo) -> None:
    if not found.total:
        output.say(trace_text.NOTHING)
        return
    output.table(
        ["machine", "first", "last", "rows>", "retests>", "voided>", "inspected>", "defects>"],
        (
            (
                *(m.machine, moment(m.first, zone), moment(m.last, zone)),
                *(m.rows, m.retests, m.voided, m.inspected, m.defects),
            )
            for m in found.machines
        ),
    )
    for stop in found.stops:
        output.say(f"\nStop {stop.id} {trace_text.holds(stop)}. {one_line(stop.title)}")
        _indented([f"{heading}: {value}" for heading, value in trace_text.outcome(stop, zone)])
    if not found.stops:
        output.say("\nNo stop holds any of these.")
    if any(row.before or row.after for row in found.rows) or found.total == 1:
        for row in found.rows:
            _print_in_full(row, zone)
    elif found.rows:
        output.say()
        output.table(
            ["time", "machine", "result", "", "file", "details"],
            (
                (
                    *(moment(row.time, zone), row.machine, trace_text.result(row)),
                    *(", ".join(trace_text.marks(row)), trace_text.origin(row), _facts(row)),
                )
                for row in found.rows
            ),
        )
    if len(found.rows) < found.total:
        after = f", after the first {offset:,}" if offset else ""
        shown = f"{len(found.rows):,} of {count(found.total, 'row')} shown{after}"
        output.say(f"\n{shown}. --offset and --limit choose others, and --csv prints all.")


def _print_in_full(row: TracedRow, zone: tzinfo) -> None:
    said = ", ".join([trace_text.result(row), *trace_text.marks(row)])
    output.say("\n" + one_line(f"{moment(row.time, zone)} on {row.machine}: {said}"))
    lines = [
        _facts(row),
        f"From {trace_text.origin(row)}; stored as row {row.row}",
        trace_text.void(row, zone),
    ]
    for side, others in (("Before", row.before), ("After", row.after)):
        for other in others:
            name = other.serial or other.id or f"row {other.row}"
            lines.append(f"{side}: {moment(other.time, zone)}, {name}, {trace_text.result(other)}")
    _indented(lines)


def _facts(row: TracedRow) -> str:
    return "; ".join(" ".join(fact) for fact in trace_text.facts(row))


def _indented(lines: Sequence[str]) -> None:
    for line in filter(None, lines):
        click.echo(f"  {one_line(line)}")
