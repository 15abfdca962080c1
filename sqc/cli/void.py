"""`sqc void`."""

import re

import click

from sqc.cli import context, options, output
from sqc.errors import UsageError
from sqc.model import Actor
from sqc.names import one_line
from sqc.service.ingest import void as use_case
from sqc.text import display


@click.command()
@click.argument("file", required=False)
@click.option("--file", "file_option", metavar="FILE", help="The same as FILE.")
@click.option("--lines", metavar="LIST", help="Only these lines of FILE, such as 5,9-12.")
@click.option("--id", "ids", multiple=True, help="A row by the id in its file. May be repeated.")
@click.option("--machine", metavar="NAME", help="Whose --id it is.")
@click.option("--rows", metavar="LIST", help="Rows by the numbers that `alerts parts` lists.")
@options.source_option
@options.by_option
@click.option("--reason", required=True, metavar="WHY")
@options.json_option
def void(
    file: str | None,
    file_option: str | None,
    lines: str | None,
    ids: tuple[str, ...],
    machine: str | None,
    rows: str | None,
    source: str | None,
    by: str,
    reason: str,
    as_json: bool,
) -> None:
    """Withdraw a file or rows. Nothing is deleted, and past decisions stay as they were.

    FILE is a path, a name or an import's id, as `sqc imports list` shows them.
    """
    file = file or file_option
    if sum(map(bool, (file, ids, rows))) != 1 or (lines is not None and not file) or (machine and not ids):
        raise UsageError("Say what to withdraw: FILE, FILE with --lines, --id (with --machine), or --rows.")
    app, actor = context.open_app(), Actor.command(by)
    if file and lines is not None:
        done = use_case.void_lines(app, file, _ranges(lines), actor, reason, source)
    elif file:
        done = use_case.void_file(app, file, actor, reason, source)
    elif rows:
        done = use_case.void_rows(app, _ranges(rows), actor, reason)
    else:
        done = use_case.void_ids(app, ids, actor, reason, source, machine)
    said = one_line(f"Voided {done.what}: {display.count(done.rows, 'row')} withdrawn.")
    if done.kept:
        said += f"\n{display.count(done.kept, 'row')} still counted, since another valid file holds them."
    output.print_result(done, said, as_json)


def _ranges(text: str) -> list[tuple[int, int]]:
    ranges = []
    for piece in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})(?:\s*-\s*(\d{1,18}))?\s*", piece)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise UsageError(f'"{text}" is not a list of numbers. Write one such as 5,9-12.')
        ranges.append((int(match[1]), int(match[2] or match[1])))
    return ranges
