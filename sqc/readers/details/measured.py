"""Reading a file for one of its measurements, whether or not it has results, or for some labels."""

from collections.abc import Sequence
from pathlib import Path

from sqc.model import name_key
from sqc.readers.formats import open_tables
from sqc.readers.places import Place
from sqc.readers.reading import Locator
from sqc.settings.source import Source, Tolerance

# A row is an item only if something can fail it. This lower limit makes it one, and nothing is below it.
NO_LIMIT = -9e307
_NO_READING = ("", "-", "--", "?", "n/a", "na", "#n/a", "null", "none", "nan")


def with_reading(
    path: Path, source: Source, reading: str, labels: list[str]
) -> tuple[Source, dict[str, str]]:
    """A source that keeps the reading and the labels of this file.

    Also returns the columns that hold the reading's limits for each row, by their kind. They are kept too.
    """
    column, columns = _column(reading, source), [_column(label, source) for label in labels]
    source = source.model_copy(
        update={"readings": (*source.readings, column), "labels": (*source.labels, *columns)}
    )
    where = Locator(path.name)
    with (
        where.refusing(),
        open_tables(path, source, None, where.sheets, Place.of(path.name, str(path))) as tables,
    ):
        header, mapping = tables[0].structure.header, tables[0].structure.mapping
    if not mapping.countable:
        tolerances = {**source.tolerances, reading: Tolerance(lower=NO_LIMIT)}
        exclude = {**source.exclude, reading: (*source.exclude.get(reading, ()), *_NO_READING)}
        if any(doubt.setting == "readings" for doubt in mapping.doubts):
            exclude = source.exclude  # or a column that is missing would be blamed on that setting
        return source.model_copy(update={"tolerances": tolerances, "exclude": exclude}), {}
    judged = {name_key(name): bounds for name, bounds in mapping.kept.tolerances.items()}
    bounds = judged.get(name_key(reading))
    limits = {kind: header[place] for kind, place in (bounds.columns if bounds else ()) if header[place]}
    return source.model_copy(update={"readings": (*source.readings, *limits.values())}), limits


def with_labels(path: Path, source: Source, labels: Sequence[str]) -> Source:
    """A source that also keeps those of the labels that are columns of this file."""
    kept = {name_key(str(label)) for label in source.labels}
    if not (wanted := [label for label in labels if name_key(label) not in kept]):
        return source
    where = Locator(path.name)
    with (
        where.refusing(),
        open_tables(path, source, None, where.sheets, Place.of(path.name, str(path))) as tables,
    ):
        columns = {name_key(name) for table in tables for name in table.structure.header if name}
    found = {name_key(label): label for label in wanted if name_key(label) in columns}
    return source.model_copy(update={"labels": (*source.labels, *found.values())})


def kept_as(name: str, source: Source) -> str:
    """The name under which a column is kept. In a file with no header, it is given by its number."""
    return name if isinstance(_column(name, source), str) else f"column {name}"


def _column(name: str, source: Source) -> str | int:
    return int(name) if not source.header and name.isascii() and name.isdecimal() and int(name) else name
