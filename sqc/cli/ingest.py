"""`sqc ingest`: storing files."""

from datetime import tzinfo
from functools import partial
from pathlib import Path

import click

from sqc.cli import context, options, output
from sqc.errors import UsageError
from sqc.model import Actor, Totals, line_word
from sqc.names import one_line
from sqc.service import ingest as use_case
from sqc.service.alerts.incidents import required
from sqc.service.ingest import Preview, folders, replacing
from sqc.service.ingest.dry_run import opened
from sqc.text import detail_text, display, import_text


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.existing_file)
@options.reading_options
@click.option("--history", is_flag=True, help="Old files: store them without stopping anything.")
@click.option("--restore", is_flag=True, help="Read a file in although it was voided.")
@click.option("--replace", is_flag=True, help="The file corrects a stored one: withdraw the rows it changes.")
@click.option("--replaces", type=int, metavar="ID", help="Put the file wholly in the place of this import.")
@click.option("--reason", metavar="WHY", help="Why rows are replaced or restored, for the record.")
@click.option("--dry-run", is_flag=True, help="Show how each file would be read, and store nothing.")
@options.optional_by_option
@options.json_option
def ingest(
    files: tuple[Path, ...],
    source: str | None,
    read_changes: tuple[str, ...],
    history: bool,
    restore: bool,
    replace: bool,
    replaces: int | None,
    reason: str | None,
    dry_run: bool,
    by: str | None,
    as_json: bool,
) -> None:
    """Store files, each whole or not at all. What is stored already is not added again."""
    settings = context.load_settings()
    if replaces is not None:
        if len(files) > 1:
            raise UsageError("One file takes an import's place. Give --replaces with only that file.")
        own = replacing.source_of(context.open_app(settings), replaces).name
        if source is not None and settings.source(source).name != own:
            raise UsageError(f'Import {replaces} is of the source "{own}". Leave out --source.')
        source = own
    chosen = context.with_sources(settings, files, source, read_changes)
    if (replace or replaces is not None) and by is not None:
        required(by, "name")
    reason = reason if reason is None else required(reason, "reason")
    app = (
        click.get_current_context().with_resource(opened(settings)) if dry_run else context.open_app(settings)
    )
    arrivals, progress = [], output.Progress()
    for (path, its_source), beside in zip(chosen, folders.companions(chosen), strict=True):
        arrival = use_case.Arrival(
            path,
            its_source,
            history=history,
            restore=restore,
            beside=beside,
            replace=replace,
            reason=reason,
            dry_run=dry_run,
            progress=partial(progress, path.name),
        )
        if replaces is not None:
            arrival = replacing.in_place_of(app, replaces, arrival)
        arrivals.append(arrival)
    if dry_run:
        tried = [use_case.preview(app, arrival, Actor.command(by)) for arrival in arrivals]
        totals, previews = Totals.sum([counted for counted, _ in tried]), [shown for _, shown in tried]
    else:
        totals, previews = use_case.ingest_all(app, arrivals, Actor.command(by)), []
    output.print_problems(totals)
    if as_json:
        output.print_json({**dict(totals), "files": previews} if dry_run else totals)
    else:
        for preview in previews:
            _print_preview(preview, settings.zone)
        for change in totals.changes:
            output.say(import_text.change(change))
        output.print_totals(totals)
        if totals.replaced:
            verb = "Would replace" if dry_run else "Replaced"
            output.say(f"{verb} {display.count(totals.replaced, 'stored row')}.")
        if dry_run:
            output.say("This was a dry run: nothing was stored.")
    output.exit_unless_clean(totals)


def _print_preview(preview: Preview, zone: tzinfo) -> None:
    output.say(one_line(f"{preview.file} ({preview.source}): {preview.form or 'refused'}"))
    for role, names in preview.columns.items():
        listed = names if isinstance(names, list) else [names]
        shown = " and ".join(f'"{name}"' if isinstance(name, str) else f"column {name}" for name in listed)
        output.say(one_line(f"{role}: {shown}"))
    for line in detail_text.lines(preview.kept):
        output.say(line)
    if rows := preview.rows:
        others: list[str] = [role for role in ("part", "id", "serial") if role in preview.columns]
        others += ["reason"] * any(row.reason for row in rows)
        kept = [detail_text.of_row(row.labels, row.readings, row.defect_types) for row in rows]
        output.say()
        output.table(
            [
                f"{line_word(preview.file)}>",
                "machine",
                "time",
                "inspected>",
                "defects>",
                *others,
                *["kept"] * any(kept),
            ],
            (
                (
                    *(row.line, row.machine),
                    row.time.astimezone(zone).isoformat(" ") if row.time else "the time of import",
                    *(row.inspected, row.defects, *(getattr(row, role) for role in others)),
                    *[details] * any(kept),
                )
                for row, details in zip(rows, kept, strict=True)
            ),
        )
    output.say()
