"""Which columns are kept with each row, and the limits that readings are judged by."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sqc.model import name_key
from sqc.settings.source import Source

Find = Callable[[str | int, str], int | None]  # a column's place, from its name or number and its setting


class Bounds(NamedTuple):
    """A reading's limits: fixed numbers, or else columns that hold them for each row."""

    lower: float | None = None
    upper: float | None = None
    columns: tuple[tuple[str, int], ...] = ()  # each with its kind, as in `limit_names.KINDS`


@dataclass
class Kept:
    """The kept columns by name, counted from 0."""

    labels: dict[str, int] = field(default_factory=dict)
    readings: dict[str, int] = field(default_factory=dict)
    defect_types: dict[str, int] = field(default_factory=dict)
    tolerances: dict[str, Bounds] = field(default_factory=dict)  # each is one of the readings

    @property
    def judged(self) -> set[int]:
        return {self.readings[name] for name in self.tolerances}

    @property
    def columns(self) -> set[int]:
        limits = (column for bounds in self.tolerances.values() for _, column in bounds.columns)
        return {*self.labels.values(), *self.readings.values(), *self.defect_types.values(), *limits}

    def add(self, key: str, given: Iterable[str | int], header: Sequence[str], find: Find) -> None:
        """Add `labels`, `readings` or `defect_types`. A column that is there already keeps its name."""
        for column in given:
            if (place := find(column, key)) is not None:
                _named(getattr(self, key), column, place, header)

    def judge(self, given: str | int, place: int, bounds: Bounds, header: Sequence[str]) -> None:
        """Add a reading with limits, unless it has some already."""
        self.tolerances.setdefault(_named(self.readings, given, place, header), bounds)

    def add_source(self, source: Source, header: Sequence[str], find: Find) -> None:
        for key in ("labels", "readings", "defect_types"):
            self.add(key, getattr(source, key), header, find)
        for name, tolerance in source.tolerances.items():
            by_number = name.isascii() and name.isdecimal() and int(name) > 0 and not source.header
            given = int(name) if by_number else name
            fixed = {side: limit for side, limit in tolerance if not isinstance(limit, str)}
            sides = [(side, find(limit, "tolerances")) for side, limit in tolerance if isinstance(limit, str)]
            columns = tuple((side, column) for side, column in sides if column is not None)
            if (place := find(given, "tolerances")) is not None:
                self.judge(given, place, Bounds(fixed.get("lower"), fixed.get("upper"), columns), header)


def _named(known: dict[str, int], given: str | int, place: int, header: Sequence[str]) -> str:
    """Enter a column under the name that was given, or else its own, and return that name."""
    if place in known.values():
        return next(name for name, column in known.items() if column == place)
    name = given.strip() if isinstance(given, str) else header[place][:100] or f"column {given}"
    if name_key(name) in map(name_key, known):
        name = f"{name} (column {place + 1})"
    known[name] = place
    return name


def kept_names(source: Source) -> list[str]:
    """The columns that the source keeps by name. A layout passes them on to the table that it makes."""
    limits = [limit for tolerance in source.tolerances.values() for _, limit in tolerance]
    given = (*source.labels, *source.readings, *source.defect_types, *source.tolerances, *limits)
    return list(dict.fromkeys(name for name in given if isinstance(name, str)))
