"""`sqc export`."""

from pathlib import Path
from typing import Any

import click

from sqc.cli import context, output
from sqc.cli.options import json_option, new_file
from sqc.cli.row_options import chosen, row_options
from sqc.service.analysis import export as service
from sqc.service.audit.report import whole_file
from sqc.text.display import count


@click.command()
@click.option("--out", required=True, type=new_file, help="The file to write: .csv, .parquet or .xlsx.")
@row_options
@click.option("--source", metavar="NAME", help="Only the rows of this source.")
@json_option
def export(out: Path, source: str | None, as_json: bool, **filters: Any) -> None:
    """Write the rows that count, with their labels and readings, to a file.

    Voided rows and retests are left out. For a spreadsheet choose .xlsx: from CSV it would read 007 as 7.
    """
    format = service.format_of(out)
    app = context.open_stored()
    choice = chosen(app, source, **filters)
    with whole_file(out) as file:
        done = service.write(app, choice, format, file)
    said = f"{count(done.rows, 'row')}, with {count(done.defects, 'defect')} in {done.inspected:,} inspected"
    output.print_result({"file": str(out), **dict(done)}, f"Wrote {out}: {said}.", as_json)
