"""`sqc void`."""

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
@click.option("--by", metavar="WHO", help="Your name, for the record. Required.")
@click.option("--reason", metavar="WHY", help="Required.")
@click.option("--dry-run", is_flag=True, help="Show what would be withdrawn. Needs no --by or --reason.")
@options.json_option
def void(
    file: str | None,
    file_option: str | None,
    lines: str | None,
    ids: tuple[str, ...],
    machine: str | None,
    rows: str | None,
    source: str | None,
    by: str | None,
    reason: str | None,
    dry_run: bool,
    as_json: bool,
) -> None:
    """Withdraw a file or rows. Nothing is deleted, and past decisions stay as they were.

    FILE is a path or a name, for all the file's versions, or an import's id, for what that one brought.
    """
    file = file or file_option
    if sum(map(bool, (file, ids, rows))) != 1 or (lines is not None and not file) or (machine and not ids):
        raise UsageError("Say what to withdraw: FILE, FILE with --lines, --id (with --machine), or --rows.")
    if not dry_run and (by is None or reason is None):
        raise UsageError("The record needs --by and --reason. Give both, or --dry-run to see what would go.")
    app, actor, reason = context.open_app(), Actor.command(by), reason or ""
    if file and lines is not None:
        done = use_case.void_lines(
            app, file, use_case.parse_ranges(lines), actor, reason, source, dry_run=dry_run
        )
    elif file:
        done = use_case.void_file(app, file, actor, reason, source, dry_run=dry_run)
    elif rows:
        done = use_case.void_rows(app, use_case.parse_ranges(rows), actor, reason, dry_run=dry_run)
    else:
        done = use_case.void_ids(app, ids, actor, reason, source, machine, dry_run=dry_run)
    verb = "Would void" if dry_run else "Voided"
    said = one_line(f"{verb} {done.what}: {display.count(done.rows, 'row')} withdrawn.")
    if done.rows:
        said += f"\n{done.defects:,} of their {display.count(done.inspected, 'item')} were defective."
    if done.imports:
        said += f"\nImports: {', '.join(map(str, done.imports))}."
    if done.restored:
        said += f"\n{display.count(done.restored, 'row')} stored anew, as the other files have them."
    if done.kept:
        said += f"\n{display.count(done.kept, 'row')} still counted, since another valid file holds them"
        said += f": import {', '.join(map(str, done.kept_by))}."
    output.print_result(done, said, as_json)
