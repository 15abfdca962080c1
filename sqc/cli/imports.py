"""`sqc imports`: what became of each file."""

from pathlib import Path

import click

from sqc.cli import context, options, output
from sqc.errors import UsageError
from sqc.model import Import, Totals
from sqc.names import one_line
from sqc.text import display


@click.group()
def imports() -> None:
    """The files that were read: their counts, rejected rows and original bytes."""


@imports.command("list")
@options.source_option
@options.from_option
@options.to_option
@click.option("--problems", is_flag=True, help="Only files that were refused or had rows rejected.")
@click.option("--limit", type=click.IntRange(1), help="The last N. Default: 50, or all with --json.")
@options.json_option
@options.config_option
def list_imports(
    source: str | None, start: str | None, end: str | None, problems: bool, limit: int | None, as_json: bool
) -> None:
    """List imports, oldest first."""
    from sqc.service import times
    from sqc.service.audit import records

    app = context.open_app()
    first, last = times.parse_period(start, end, app.settings.zone, app.now())
    limit = limit or (None if as_json else 50)
    found = records.find_imports(
        app, source=source, start=first, end=last, troubled=problems, limit=limit, newest_first=bool(limit)
    )
    if as_json:
        output.print_json(reversed(list(found)) if limit else found)
        return
    output.table(
        ["id>", "at", "source", "file", "added>", "duplicates>", "excluded>", "rejected>", ""],
        (
            (
                *(str(i.id), display.moment(i.at, app.settings.zone), i.source, i.name),
                *(i.added, i.duplicates, i.excluded, i.rejected, _remark(i)),
            )
            for i in reversed(list(found))
        ),
    )


@imports.command()
@click.argument("number", metavar="ID", type=int)
@options.json_option
@options.config_option
def show(number: int, as_json: bool) -> None:
    """Show one import, with every rejected row."""
    from sqc.service.audit import records

    app = context.open_app()
    found, problems = records.one_import(app, number), records.rejected_rows(app, number)
    if as_json:
        output.print_json({**dict(found), "problems": list(problems)})
        return
    when = display.moment(found.at, app.settings.zone)
    output.say(one_line(f"{found.name} ({found.source}), read at {when} by {found.by}. {_remark(found)}"))
    output.say(f"{found.size:,} bytes, SHA-256 {found.sha256}")
    output.print_totals(Totals(**found.model_dump(include={"added", "duplicates", "excluded", "rejected"})))
    for line in filter(None, [found.refusal, *found.warnings]):
        output.say(one_line(line))
    for problem in problems:
        output.say(one_line(f"line {problem.line}: {problem.message}"))


@imports.command()
@click.argument("file")
@click.option(
    "--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="Where to write it."
)
@options.source_option
@options.json_option
@options.config_option
def export(file: str, out: Path, source: str | None, as_json: bool) -> None:
    """Write a file's original bytes. FILE is an import's id, a name or a SHA-256."""
    from sqc.service.ingest import void

    found, chunks = void.original(context.open_app(), file, source)
    if out.exists():
        raise UsageError(f"{out} exists. Give another --out, or remove it.")
    try:
        with out.open("xb") as written:
            written.writelines(chunks)
    except BaseException:
        out.unlink(missing_ok=True)
        raise
    if as_json:
        output.print_json({"file": str(out), "import": found.id, "size": found.size, "sha256": found.sha256})
    else:
        output.say(f"Wrote {out}: {found.size:,} bytes, SHA-256 {found.sha256}")


def _remark(found: Import) -> str:
    marks = {
        "refused": found.refusal,
        "voided": found.voided,
        "history": found.history,
        "warning": found.warnings,
    }
    return ", ".join(mark for mark, applies in marks.items() if applies)
