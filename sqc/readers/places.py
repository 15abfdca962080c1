"""Where a table came from, and the columns that the settings derive from that or from another column."""

import re
from dataclasses import dataclass
from typing import NamedTuple, Self

from sqc.model import name_key
from sqc.readers.values.names import tidy
from sqc.settings.source import Source

UPLOAD = "upload:"  # begins the origin of an uploaded file. A slash follows if it came without a name.
PLACE_COLUMNS = {"@file": "file name", "@folder": "folder name", "@path": "path", "@sheet": "sheet name"}
# As labels these tell no rows apart, since overlapping exports have different names.
WHOLE_NAMES = {"@file", "@path", PLACE_COLUMNS["@file"], PLACE_COLUMNS["@path"]}
_EXTENSION = re.compile(r"(?<=.)\.\d?[a-z][a-z0-9]{0,6}$", re.IGNORECASE)
_SEARCHED = 2000  # characters of a cell


class Place(NamedTuple):
    """The values of `@file`, `@folder`, `@path` and `@sheet`. What a file does not have is blank."""

    file: str = ""
    folder: str = ""
    path: str = ""
    sheet: str = ""

    @classmethod
    def of(cls, name: str, origin: str) -> Self:
        """The place of a file, from the name and origin with which its import is recorded.

        >>> Place.of("2026-11-16.csv.gz", "/share/press1/2026-11-16.csv.gz")[:2]
        ('2026-11-16', 'press1')
        """
        if origin.startswith(f"{UPLOAD}/"):
            return cls()
        path = origin.removeprefix(UPLOAD).replace("\\", "/")
        *above, file = name.split("/")
        folders = above or path.split("/")[:-1] or [""]
        return cls(_EXTENSION.sub("", re.sub(r"(?i)\.gz$", "", file)), folders[-1], path)

    def value(self, column: str) -> str:
        return str(getattr(self, column.removeprefix("@")))


@dataclass(frozen=True)
class Derived:
    """A column that the file does not hold."""

    name: str
    root: str | int  # what it is made of: one of PLACE_COLUMNS, or a column of the file, counted from 0
    patterns: tuple[str, ...] = ()

    def of(self, text: str) -> str:
        """The column's value where its root holds this text. It is blank if a pattern does not match."""
        for pattern in self.patterns:
            match = re.search(pattern, tidy(text[:_SEARCHED]))
            text = (match and match[1]) or ""
        return text


def place_column(column: str | int) -> str | None:
    """The one of PLACE_COLUMNS that a setting names, if any."""
    key = name_key(column) if isinstance(column, str) and "@" in column else None
    return key if key in PLACE_COLUMNS else None


def recipe(name: str, source: Source) -> tuple[str | int, tuple[str, ...]]:
    """The column, as the settings name it, in which a chain of `extract` begins, and the patterns in turn."""
    left = {name_key(own): extract for own, extract in source.extract.items()}
    column: str | int = name
    patterns: tuple[str, ...] = ()
    while isinstance(column, str) and (extract := left.pop(name_key(column), None)):
        column, patterns = extract.column, (extract.pattern, *patterns)
    return column, patterns


def from_place(column: str | int | None, source: Source) -> Derived | None:
    """The column that a setting names, if the file's place alone gives its value."""
    if not isinstance(column, str):
        return None
    start, patterns = recipe(column, source)
    root = place_column(start)
    return Derived(column, root, patterns) if root else None


def _identifying(source: Source) -> list[Derived]:
    given = [value if isinstance(value, tuple) else (value,) for _, value in source.columns]
    names = [*(name for names in given for name in names), *source.exclude, *source.extract]
    names += [label for label in source.labels if place_column(label) not in WHOLE_NAMES]
    return [column for name in names if (column := from_place(name, source))]


def uses_folder(source: Source) -> bool:
    return any(column.root in ("@folder", "@path") for column in _identifying(source))


def identity(source: Source, place: Place) -> list[str]:
    """What a file's rows take from its place. Equal bytes are the same file only if this is equal too."""
    return list(map(name_key, values_at(source, place)))


def values_at(source: Source, place: Place) -> tuple[str, ...]:
    """The same, as it is spelt."""
    return tuple(column.of(place.value(str(column.root))) for column in _identifying(source))


def machine_at(source: Source, place: Place) -> str | None:
    """The machine of all of a file's rows, if its place names one."""
    column = from_place(source.columns.machine or "machine", source)
    return (column and tidy(column.of(place.value(str(column.root))))) or None
