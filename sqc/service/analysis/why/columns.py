"""The columns of files that are worth keeping for one look, where the source names none.

`sqc init` proposes only well-known labels, since those are stored for good. Here nothing is kept, so any
column with few values will do, unless its name says that it identifies a person.
"""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from sqc.readers import column_kinds as kinds
from sqc.readers.proposals.details import details
from sqc.readers.proposals.draft import changed
from sqc.readers.proposals.samples import Columns, Sample
from sqc.settings import Source
from sqc.settings.source import MOST_KEPT
from sqc.text import why_text

Files = Sequence[tuple[Path, Source]]
_MOST_CODES = 30  # whole numbers with more values are measured, unless their name says otherwise
_CHECKED_FILES = 12


def with_found(files: Files, zone: ZoneInfo, now: datetime) -> tuple[Files, list[str]]:
    """The files with sources that keep those columns, and notes on what was taken and what was not."""
    groups: dict[str, list[Path]] = {}
    for path, source in files:
        groups.setdefault(repr(source), []).append(path)
    sources = {repr(source): source for _, source in files}
    names, personal = list[str](), list[str]()
    for key, paths in groups.items():
        if not (source := sources[key]).labels:
            sample = Sample(paths, zone, now)
            columns = sample.columns(source)
            found = _found(sample, columns, source)
            sources[key] = changed(source, found) if found else source
            names += [name for kind in ("labels", "readings", "defect_types") for name in found.get(kind, ())]
            personal += columns.personal
    notes = why_text.chosen_columns(list(dict.fromkeys(names)), list(dict.fromkeys(personal)))
    return [(path, sources[repr(source)]) for path, source in files], notes


def _found(sample: Sample, columns: Columns, source: Source) -> dict[str, list[str]]:
    if not columns.countable:
        return {}
    found = {key: list(point.value) for key, point in details(columns, source).items() if key in MOST_KEPT}
    if source.layout in (None, "rows", "record"):
        _add_unknown(found, columns)
    if source.readings:
        found.pop("readings", None)
    few = sample.spread(_CHECKED_FILES)
    if "defect_types" in found and few.totals(changed(source, found)) != few.totals(source):
        del found["defect_types"]  # they would change a count
    return {key: names[: MOST_KEPT[key]] for key, names in found.items() if names}


def _add_unknown(found: dict[str, list[str]], columns: Columns) -> None:
    taken = {name for names in found.values() for name in names}
    for name, cells in columns.free.items():
        if name in taken or len(name) > 100 or "${" in name:
            continue
        values = kinds.with_values(cells)
        distinct, is_name = len(set(values)), bool(set(kinds.words_of(name)) & {"id", "code", "serial", "no"})
        if values and kinds.are_numbers(values) and distinct > _MOST_CODES and not is_name:
            if not kinds.is_counter(values):
                found.setdefault("readings", []).append(name)
        elif distinct <= max(len(cells) / 4, 2):
            found.setdefault("labels", []).append(name)
