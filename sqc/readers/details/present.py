"""Reading an old file for today's details, of which it may lack some."""

from pathlib import Path

from sqc.model import name_key
from sqc.readers.formats import open_tables
from sqc.readers.places import Place
from sqc.readers.reading import Locator
from sqc.settings.source import Source


def with_present(path: Path, name: str, origin: str, then: Source, today: Source) -> tuple[Source, list[str]]:
    """The source that once read a file, with those of today's details that it has, and those that it lacks.

    Today's tolerances are only readings, since they must not judge a stored item again.
    """
    judged = (int(name) if name.isdecimal() and not then.header else name for name in today.tolerances)
    wanted = {
        "labels": today.labels,
        "readings": (*today.readings, *judged),
        "defect_types": today.defect_types,
    }
    then = then.model_copy(update={"extract": today.extract | then.extract})
    where, place = Locator(name), Place.of(name, origin)
    with (
        where.refusing(),
        open_tables(path, then.model_copy(update=wanted), None, where.sheets, place) as tables,
    ):
        headers = [table.structure.header for table in tables]
        if not today.defect_types and not tables[0].structure.mapping.countable:
            wanted["defect_types"] = then.defect_types  # they made up its count of defects

    def is_present(column: str | int) -> bool:
        if isinstance(column, int):
            return all(column <= len(header) for header in headers)
        return all(name_key(column) in map(name_key, header) for header in headers)

    present = {key: tuple(filter(is_present, columns)) for key, columns in wanted.items()}
    asked = (*today.labels, *wanted["readings"], *today.defect_types)
    return then.model_copy(update=present), [str(column) for column in asked if not is_present(column)]
