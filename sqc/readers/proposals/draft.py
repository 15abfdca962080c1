"""A source's settings while they are being proposed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import ValidationError

from sqc.settings.source import Source


class Point(NamedTuple):
    """A setting that a person should look at. One that is not `in_force` is theirs to settle."""

    value: Any  # None if there is nothing to suggest
    why: str
    in_force: bool


@dataclass
class Proposal:
    """Settings go by their dotted keys, such as "columns.machine"."""

    columns: dict[str, Any] = field(default_factory=dict)  # those that were recognised by their names
    points: dict[str, Point] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    header: tuple[str, ...] = ()

    @property
    def in_force(self) -> dict[str, Any]:
        return {key: point.value for key, point in self.points.items() if point.in_force}


def changed(source: Source, settings: Mapping[str, Any]) -> Source:
    """The source with these settings, or as it is if they contradict it."""
    values = source.model_dump(exclude_none=True, by_alias=True)
    for setting, value in settings.items():
        table, _, key = setting.rpartition(".")
        (values[table] if table else values)[key] = value
    try:
        return Source(**values)
    except ValidationError:
        return source
