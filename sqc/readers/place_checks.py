"""Refuses to pool what may be different machines, and proposes settings for what a name says."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from sqc.model import Batch, name_key
from sqc.readers import arrays
from sqc.readers.columns import as_setting
from sqc.readers.faults import BadFile, Remark, listing, shown
from sqc.readers.place_names import (
    are_machines,
    date_pattern,
    is_machine,
    machine_folders,
    machine_from_folder,
    machine_in,
    may_be_machines,
)
from sqc.readers.places import PLACE_COLUMNS, Place
from sqc.readers.table import Table
from sqc.readers.times.parsing import looks_like_date, looks_like_time_of_day
from sqc.settings.source import Source
from sqc.settings.writing import toml

_SAMPLE = 2000  # rows
_BY_SHEET = {"columns.machine": "@sheet"}


def to_paste(settings: dict[str, Any]) -> str:
    """Lines for a source, within a message.

    >>> print(to_paste({"sheet": "*", "columns.machine": "@sheet"}))
    `sheet = "*"` and `columns.machine = "@sheet"`
    """
    return " and ".join(f"`{key} = {toml(value)}`" for key, value in settings.items())


def settled_by(why: str, settings: dict[str, Any], line: int | None = None) -> BadFile:
    """A refusal that several settings settle together."""
    (setting, suggestion), *others = settings.items()
    return BadFile(line, why, setting, suggestion, dict(others))


def joined(first: BadFile, second: BadFile | None) -> BadFile:
    """One refusal that tells of both, so that one correction is enough."""
    if second is None:
        return first
    why = f"{first.why} Also, {second.why}"
    return BadFile(first.line, why, first.setting, first.suggestion, first.along_with)


def _ignores(source: Source, column: str) -> bool:
    return column in map(name_key, source.ignore)


def _first_values(table: Table, column: int) -> list[str]:
    chunks = islice((chunk for chunk in table.chunks() if len(chunk.line)), 1)
    return [value for chunk in chunks for value in arrays.distinct(chunk.columns[column][:_SAMPLE])[1]]


def _pooling(kind: str, names: Iterable[str], settings: dict[str, Any], source: Source) -> str:
    instead = " in place of `machine`" if source.machine else ""
    return (
        f"the {kind}s {listing(names)} look like different machines, and would be counted as one. "
        f'If they are one, put "@{kind}" in `ignore`. If not, set {to_paste(settings)}{instead}.'
    )


def unchosen_sheets(tables: list[Table], source: Source) -> BadFile:
    """The refusal of a workbook with several sheets of data and no `sheet` setting."""
    names = [table.sheet or "" for table in tables]
    why = f"the sheets {listing(names)} all hold data. Set `sheet` to the names to read"
    if any("machine" in table.roles for table in tables) or not may_be_machines(names):
        return BadFile(None, f'{why}, or to "*" for all.', "sheet", "*")
    settings = {"sheet": "*", **_BY_SHEET}
    instead = " in place of `machine`" if source.machine else ""
    return settled_by(f"{why} or, if each is a machine, set {to_paste(settings)}{instead}.", settings)


def pooled_sheets(tables: list[Table], source: Source) -> BadFile | None:
    """The refusal of sheets that look like machines. Where that is only possible, the table gets a remark."""
    pooled = [table for table in tables if "machine" not in table.roles]
    names = [table.sheet or "" for table in pooled]
    if len(pooled) < 2 or _ignores(source, "@sheet"):
        return None
    doubtful = source.machine is None and may_be_machines(names)
    if are_machines(names) or (doubtful and _share_a_day(pooled)):
        return settled_by(_pooling("sheet", names, _BY_SHEET, source), _BY_SHEET)
    if doubtful:
        why = f"the sheets {listing(names)} are counted as one machine. Confirm that with `machine`"
        remark = Remark(None, f"{why} or, if each is a machine, set {to_paste(_BY_SHEET)}.")
        tables[0].structure.remarks.append(remark)
    elif may_be_machines(names) and len({re.sub(r"\d", "", n) for n in names}) == 1 and _share_a_day(pooled):
        tables[0].structure.remarks.append(Remark(None, _pooling("sheet", names, _BY_SHEET, source)))
    return None


def _share_a_day(tables: list[Table]) -> bool:
    seen: set[str] = set()
    for table in tables:
        cells = _first_values(table, table.roles["time"][0]) if "time" in table.roles else []
        days = {cell.strip()[:10] for cell in cells if looks_like_date(cell)}
        if days & seen:
            return True
        seen |= days
    return False


def pooled_folders(place: Place, others: Iterable[str], source: Source) -> BadFile | None:
    """What to say if the file were counted as one machine with the files at the `others` paths.

    Only a doubt that names a setting is plain enough to refuse the file.
    """
    if _ignores(source, "@folder"):
        return None
    own, remark = place.path.split("/")[:-1], None
    for other in (path.split("/")[:-1] for path in others):
        if found := machine_folders(own, other):
            settings = machine_from_folder(own, found[0])
            return settled_by(_pooling("folder", (own[found[0]], found[1]), settings, source), settings)
        if source.machine is None and may_be_machines(names := own[-1:] + other[-1:]):
            why = f"files in the folders {listing(names)} are counted as one machine."
            fix = 'Confirm that with `machine` or, if each is a machine, set `columns.machine = "@folder"`.'
            remark = BadFile(None, f"{why} {fix}")
    return remark


def pooled_files(place: Place, others: Iterable[Place], source: Source) -> BadFile | None:
    """The warning, if the names of files that get one fixed machine plainly speak of several."""
    for other in () if _ignores(source, "@file") else others:
        names = other.file, place.file
        # A single letter before a number, as in "m11" or "l2", may be a month or a lot.
        if are_machines(names) and not any(re.match(r". ", machine_in(name) or "") for name in names):
            why = f"the files {listing(names)} look like different machines, and are counted as one."
            fix = 'If they are one, put "@file" in `ignore`. If not, take `columns.machine` from "@file".'
            return BadFile(None, f"{why} {fix}")
    return None


def missing_date(table: Table, place: Place, source: Source) -> BadFile | None:
    """The refusal of a table with times of day alone, if a name holds their date."""
    return date_in_place(table, place, source) if "time" in table.roles else None


def unless_undated(batches: Iterable[Batch], table: Table, place: Place, source: Source) -> Iterator[Batch]:
    """The batches, or `missing_date` if that is why the first has no good row. Other files pay nothing."""
    for number, batch in enumerate(batches):
        if not (number or len(batch)) and (undated := missing_date(table, place, source)):
            raise undated
        yield batch


def machine_in_place(place: Place) -> dict[str, Any]:
    """The settings that take the machine from a sheet or folder whose name plainly is one, or none."""
    if is_machine(place.sheet):
        return dict(_BY_SHEET)
    return {"columns.machine": "@folder"} if is_machine(place.folder) else {}


def date_in_place(table: Table, place: Place, source: Source) -> BadFile | None:
    """The settings for a table without dates, if the name of its sheet, file or folder holds one."""
    times, place = table.roles.get("time", ()), place._replace(sheet=table.sheet or "")
    patterns = ((column, date_pattern(place.value(column))) for column in ("@sheet", "@file", "@folder"))
    column, pattern = next((found for found in patterns if found[1]), ("", None))
    named = place.value(column) if column else "".join(place.path.split("/")[-3:-2])
    if not column and times and (above := date_pattern(named)) not in (None, "(.+)"):
        column, pattern = "@path", f"{above}[^/]*/[^/]+/[^/]+$"  # the folder above the file's own
    if pattern is None or len(times) > 1 or table.sequences or _ignores(source, column):
        return None
    if times:
        cells = _first_values(table, times[0])[:50]
        if any(map(looks_like_date, cells)) or not any(map(looks_like_time_of_day, cells)):
            return None
    extract = {"from": column, "pattern": pattern}
    settings: dict[str, Any] = {"extract.date": extract}  # recognised as the time by its name
    if times:
        settings = {
            "extract.day": extract,
            "columns.time": ["day", as_setting(table.structure.header, times[0])],
        }
    name = f"the {PLACE_COLUMNS[column]} {shown(named)}"
    return settled_by(f"the rows have no date, but {name} has one. Set {to_paste(settings)}.", settings)
