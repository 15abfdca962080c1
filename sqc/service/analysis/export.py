"""`sqc export` and `sqc.read_rows`: the rows that count, with a column for each of their details."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, tzinfo
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from sqc import settings as settings_file
from sqc.errors import UsageError
from sqc.model import Details, KeptNames, Names, Record, name_key
from sqc.model.details import KINDS
from sqc.registry import choices
from sqc.reports import row_files
from sqc.service.analysis.row_choice import RowChoice, snapshot_now
from sqc.service.app import App
from sqc.service.setup import database
from sqc.store.rows import arrow_pages, details

FORMATS = tuple(row_files.WRITERS)
_CELLS = 1_000_000  # in one page, so that memory does not grow with the number of readings either
_TYPES = {"labels": pa.string(), "readings": pa.float64(), "defect_types": pa.int64()}


class Exported(Record):
    format: str
    rows: int
    inspected: int
    defects: int
    columns: list[str]


class _Column(NamedTuple):
    kind: str
    key: str  # the `name_key` of the detail


def format_of(path: Path) -> str:
    if (found := path.suffix.lower().removeprefix(".")) not in FORMATS:
        endings = choices(f".{name}" for name in FORMATS)
        raise UsageError(f"The name {path} does not say which format to write. End it in {endings}.")
    return found


def write(app: App, choice: RowChoice, format: str, out: BinaryIO) -> Exported:
    totals = dict.fromkeys(("rows", "inspected", "defects"), 0)

    def counted(page: pa.Table) -> pa.Table:
        totals["rows"] += len(page)
        for name in ("inspected", "defects"):
            totals[name] += int(page[name].to_numpy().sum())
        return page

    with _opened(app, choice) as (schema, pages):
        row_files.WRITERS[format](out, schema, map(counted, pages))
    return Exported(format=format, columns=schema.names, **totals)


def table(app: App, choice: RowChoice) -> pa.Table:
    with _opened(app, choice) as (schema, pages):
        return pa.concat_tables([schema.empty_table(), *pages])


def read_rows(
    config: Path | None, machines: list[str], start: date | str | None, end: date | str | None
) -> pa.Table:
    settings = settings_file.load(settings_file.find(config))
    if settings.path is None and database.is_absent(settings):
        raise UsageError(
            "There are no settings and no stored rows here. Give the path of sqc.toml as `config`."
        )
    with App.open(settings) as app:
        period = app.period(*(_as_typed(at, settings.zone) for at in (start, end)))
        return table(app, RowChoice(machines, **period))


def _as_typed(at: date | str | None, zone: tzinfo) -> str | None:
    if isinstance(at, datetime) and at.tzinfo is None:
        at = at.replace(tzinfo=zone)  # whose `fold` tells apart the hour that comes twice
    return at.isoformat() if isinstance(at, date) else None if at is None else str(at)


@contextmanager
def _opened(app: App, choice: RowChoice) -> Iterator[tuple[pa.Schema, Iterator[pa.Table]]]:
    """The columns and the pages, all of one moment of the database."""
    zone = app.settings.zone.key
    with app.db.read() as conn:
        snapshot = snapshot_now(conn, app)
        streams = choice.streams(conn, snapshot)
        fixed = arrow_pages.schema(zone)
        columns = _headings(arrow_pages.kept_names(conn, snapshot, streams, **choice.micros), fixed.names)
        schema = pa.schema([*fixed, *((name, _TYPES[own.kind]) for own, name in columns.items())])

        def pages() -> Generator[pa.Table, None, None]:
            size = _CELLS // len(schema)
            for stream in streams:
                for page in arrow_pages.pages(conn, snapshot, stream, zone, size, **choice.micros):
                    kept = details.read(conn, page["row_id"].to_numpy(), snapshot.entry)
                    own = _detail_columns(kept, list(columns), len(page))
                    whole = pa.Table.from_arrays([*page.columns, *own], schema=schema)
                    if len(chosen := whole.filter(choice.matches(_as_names(page["lot"]), kept))):
                        yield chosen

        with closing(pages()) as found:
            yield schema, found


def _headings(names: KeptNames, fixed: list[str]) -> dict[_Column, str]:
    """A name for each detail's column. One that is taken gets its kind, as in "line (label)"."""
    found: dict[_Column, str] = {}
    taken = {*fixed, row_files.UTC_COLUMN}
    for kind in KINDS:
        for name in getattr(names, kind):
            if (column := _Column(kind, name_key(name))) not in found:
                while name_key(name) in taken:
                    name += f" ({kind[:-1].replace('_', ' ')})"
                found[column] = name
                taken.add(name_key(name))
    return found


def _detail_columns(kept: Details, columns: list[_Column], rows: int) -> Iterator[pa.Array]:
    stored = {_Column(kind, name_key(n)): own for kind in KINDS for n, own in getattr(kept, kind).items()}
    for column in columns:
        values, kind = stored.get(column), _TYPES[column.kind]
        if values is None:
            yield pa.repeat(pa.scalar(0 if column.kind == "defect_types" else None, kind), rows)
        elif isinstance(values, Names):
            yield pa.array(values.values, kind).take(pa.array(values.codes, mask=values.codes < 0))
        else:
            yield pa.array(values, kind, mask=np.isnan(values))


def _as_names(texts: pa.ChunkedArray) -> Names:
    coded = texts.combine_chunks().dictionary_encode()
    return Names(coded.indices.fill_null(-1).to_numpy(), coded.dictionary.to_pylist())
