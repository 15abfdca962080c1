"""`sqc restore`."""

import click

from sqc.cli import context, options, output
from sqc.errors import UsageError
from sqc.model import Actor
from sqc.names import one_line
from sqc.service.ingest import restore as use_case
from sqc.service.ingest.void import parse_ranges
from sqc.text import display


@click.command()
@click.argument("file", required=False)
@click.option("--lines", metavar="LIST", help="Only these lines of FILE, such as 5,9-12.")
@click.option("--rows", metavar="LIST", help="Rows by sqc's own numbers, as `void --rows` takes them.")
@options.source_option
@click.option("--by", metavar="WHO", help="Your name, for the record. Required.")
@click.option("--reason", metavar="WHY", help="Required.")
@click.option("--dry-run", is_flag=True, help="Show what would be restored. Needs no --by or --reason.")
@options.json_option
def restore(
    file: str | None,
    lines: str | None,
    rows: str | None,
    source: str | None,
    by: str | None,
    reason: str | None,
    dry_run: bool,
    as_json: bool,
) -> None:
    """Undo the void of a file or of rows. No row comes to count twice.

    FILE is a path, a name or an import's id. If the file itself is not voided, its voided rows are restored.
    """
    if bool(file) == bool(rows) or (lines is not None and not file):
        raise UsageError("Say what to restore: FILE, FILE with --lines, or --rows.")
    if not dry_run and (by is None or reason is None):
        raise UsageError(
            "The record needs --by and --reason. Give both, or --dry-run to see what would come."
        )
    app, actor, reason = context.open_app(), Actor.command(by), reason or ""
    if file and lines is not None:
        done = use_case.restore_lines(app, file, parse_ranges(lines), actor, reason, source, dry_run=dry_run)
    elif file:
        done = use_case.restore_file(app, file, actor, reason, source, dry_run=dry_run)
    else:
        done = use_case.restore_rows(app, parse_ranges(rows or ""), actor, reason, dry_run=dry_run)
    verb = "Would restore" if dry_run else "Restored"
    said = one_line(f"{verb} {done.what}: {display.count(done.rows, 'row')}.")
    if done.left_out:
        said += f"\n{display.count(done.left_out, 'row')} left out, since later rows stand in their place."
    output.print_result(done, said, as_json)
