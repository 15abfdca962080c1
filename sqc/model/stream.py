"""The name of what is judged apart."""

from dataclasses import dataclass, field
from typing import Any

from sqc.model.base import Record
from sqc.names import name_key, one_line


@dataclass(frozen=True, order=True)
class StreamKey:
    """A machine, with perhaps a part or label values. Pass it whole; spellings of one name are equal.

    >>> StreamKey("Press  7", "a") == StreamKey("PRESS 7", "A"), StreamKey("M1", "A", (("cavity", "3"),)).name
    (True, 'M1 (part A, cavity 3)')
    """

    machine: str = field(compare=False)
    part: str | None = field(default=None, compare=False)
    labels: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    identity: tuple[Any, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        labels = sorted((label, name_key(value)) for label, value in self.labels)
        object.__setattr__(self, "identity", (name_key(self.machine), name_key(self.part or ""), *labels))

    @property
    def name(self) -> str:
        return one_line(self.machine + self.within)

    @property
    def within(self) -> str:
        """What follows the machine in its name."""
        said = [f"part {self.part}"] * (self.part is not None) + [" ".join(pair) for pair in self.labels]
        return f" ({one_line(', '.join(said))})" if said else ""

    @property
    def whole(self) -> "StreamKey":
        """The machine alone."""
        return StreamKey(self.machine)

    @property
    def fields(self) -> dict[str, Any]:
        """As records and JSON hold it."""
        return {"machine": self.machine, "part": self.part} | (
            {"labels": dict(self.labels)} if self.labels else {}
        )

    def renamed(self, machine: str) -> "StreamKey":
        return StreamKey(machine, self.part, self.labels)

    def overlaps(self, other: "StreamKey") -> bool:
        """Whether a row can belong to both: they agree in all that both name."""
        own, others = (
            dict(key.identity[2:]) | {0: key.identity[0], 1: key.identity[1]} for key in (self, other)
        )
        return all(value == others[name] for name, value in own.items() if value and others.get(name))


class StreamRecord(Record):
    """A record about one stream. Make it with `**key.fields`."""

    machine: str
    part: str | None

    @property
    def key(self) -> StreamKey:
        return StreamKey(self.machine, self.part)
