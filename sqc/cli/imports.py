"""`sqc imports`: what became of each file."""

from functools import partial
from pathlib import Path

import click

from sqc.cli import context, options, output
from sqc.errors import InputError, UsageError
from sqc.model import Actor, Import, Totals, place
from sqc.names import one_line
from sqc.service.audit import records
from sqc.service.ingest import file_lines, filling, void
from sqc.settings import Source, with_changes
from sqc.text import detail_text, display, import_text


@click.group()
def imports() -> None:
    """The files that were read: their counts, rejected rows and original bytes."""


@imports.command("list")
@options.source_option
@options.period_options
@click.option(
    "--problems", is_flag=True, help="Only files that were refused or had rows rejected, and are not fixed."
)
@options.limit_option
@options.json_option
def list_imports(
    source: str | None, start: str | None, end: str | None, problems: bool, limit: int | None, as_json: bool
) -> None:
    """List imports, oldest first."""
    app = context.open_app()
    find = partial(records.find_imports, app, source=source, troubled=problems, **app.period(start, end))
    found = context.latest(find, limit, as_json)
    if as_json:
        output.print_json(found)
        return
    output.table(
        ["id>", "at", "source", "file", "added>", "duplicates>", "excluded>", "rejected>", ""],
        (
            (
                *(str(i.id), display.moment(i.at, app.settings.zone), i.source, i.name),
                *(i.added, i.duplicates, i.excluded, i.rejected, _remark(i)),
            )
            for i in found
        ),
    )


@imports.command()
@click.argument("number", metavar="ID", type=int)
@options.json_option
def show(number: int, as_json: bool) -> None:
    """Show one import, with every rejected row, and who voided, restored or replaced it."""
    app = context.open_app()
    found, problems = records.one_import(app, number), records.rejected_rows(app, number)
    kept, changes = records.kept_names(app, number), file_lines.fortunes(app, number).steps
    if as_json:
        output.print_json({**dict(found), "kept": kept, "problems": list(problems), "changes": changes})
        return
    when = display.moment(found.at, app.settings.zone)
    output.say(one_line(f"{found.name} ({found.source}), read at {when} by {found.by}. {_remark(found)}"))
    output.say(f"{found.size:,} bytes, SHA-256 {found.sha256}")
    output.print_totals(Totals(**found.model_dump(include={"added", "duplicates", "excluded", "rejected"})))
    for line in filter(None, [*detail_text.lines(kept), found.refusal, *found.warnings]):
        output.say(one_line(line))
    for entry in changes:
        (step, what), at = import_text.step(entry), display.moment(entry.at, app.settings.zone)
        output.say(one_line(f"{step} at {at} by {entry.by}. {what} Reason: {entry.note['reason']}"))
    for problem in problems:
        output.say(one_line(f"{place(problem.line or 0, found.name)}: {problem.message}"))


@imports.command()
@click.argument("file")
@click.option("--out", required=True, type=options.new_file, help="Where to write it.")
@options.source_option
@options.json_option
def export(file: str, out: Path, source: str | None, as_json: bool) -> None:
    """Write a file's original bytes. FILE is an import's id, a name or a SHA-256."""
    found, chunks = void.original(context.open_app(), file, source)
    if out.exists():
        raise UsageError(f"{out} exists. Give another --out, or remove it.")
    try:
        with out.open("xb") as written:
            written.writelines(chunks)
    except BaseException:
        out.unlink(missing_ok=True)
        raise
    output.print_result(
        {"file": str(out), "import": found.id, "size": found.size, "sha256": found.sha256},
        f"Wrote {out}: {found.size:,} bytes, SHA-256 {found.sha256}",
        as_json,
    )


@imports.command()
@click.argument("files", nargs=-1)
@options.reading_options
@options.by_option
@click.option("--reason", required=True, metavar="WHY")
@click.option("--dry-run", is_flag=True, help="Show what would be filled in, and store nothing.")
@options.json_option
def fill(
    files: tuple[str, ...],
    source: str | None,
    read_changes: tuple[str, ...],
    by: str,
    reason: str,
    dry_run: bool,
    as_json: bool,
) -> None:
    """Give stored rows the labels, readings and defect types that their source names.

    They are read from the kept originals, and no count changes. Each of FILES is an import's id, a name or
    a SHA-256. Without any, all files are read.
    """
    app = context.open_app()
    sources = [app.settings.source(source)] if source else app.settings.all_sources
    changed = [with_changes(Source, one, read_changes, "--read") for one in sources]
    done = filling.fill(app, changed, files, Actor.command(by), reason, dry_run)
    if as_json:
        output.print_json(done)
    else:
        for line in filter(None, map(_filled, done.files)):
            output.say(one_line(line))
        rows = display.count(done.rows, "row")
        output.say(f"Would fill in {rows}. Nothing was stored." if dry_run else f"Filled in {rows}.")
    if any(file.problem or file.unmatched for file in done.files):
        raise SystemExit(InputError.exit_status)


def _filled(file: filling.FilledFile) -> str:
    said = [f"{display.count(file.rows, 'row')}; {'; '.join(detail_text.lines(file.kept))}."] * bool(
        file.rows
    )
    if file.missing:
        said.append("It has no column " + ", ".join(f'"{name}"' for name in file.missing) + ".")
    if file.unmatched:
        said.append(
            f"{display.count(file.unmatched, 'row')} gained nothing, since this reading gives other counts. "
            "Check `defect_types`, or void the file and import it again."
        )
    return file.problem or (f"{file.file} (import {file.import_id}): {' '.join(said)}" if said else "")


def _remark(found: Import) -> str:
    marks = {
        "refused": found.refusal,
        "voided": found.voided,
        "history": found.history,
        "warning": found.warnings,
    }
    return ", ".join([*(mark for mark, applies in marks.items() if applies), *import_text.remarks(found)])
