"""The name of what is judged apart."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sqc.model.base import Record
from sqc.names import name_key, one_line


@dataclass(frozen=True, order=True)
class StreamKey:
    """A machine, with perhaps a part or label values. Pass it whole; spellings of one name are equal.

    >>> StreamKey("Press  7", "a") == StreamKey("PRESS 7", "A"), StreamKey("M1", "A", (("cavity", "3"),)).name
    (True, 'M1 (part A, cavity 3)')
    >>> StreamKey.of("M1", None, {"cavity": ""}).name
    'M1 (no cavity)'
    """

    machine: str = field(compare=False)
    part: str | None = field(default=None, compare=False)
    labels: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    identity: tuple[Any, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        labels = sorted((name_key(label), name_key(value)) for label, value in self.labels)
        object.__setattr__(self, "identity", (name_key(self.machine), name_key(self.part or ""), *labels))

    @classmethod
    def of(cls, machine: str, part: str | None, labels: Mapping[str, str]) -> "StreamKey":
        return cls(machine, part, tuple(labels.items()))

    @property
    def name(self) -> str:
        return one_line(self.machine + self.within)

    @property
    def within(self) -> str:
        """What follows the machine in its name."""
        said = [f"part {self.part}"] * (self.part is not None) + self.said_labels
        return f" ({one_line(', '.join(said))})" if said else ""

    @property
    def said_labels(self) -> list[str]:
        """Each label with its value. A blank value stands for the rows that lack the label."""
        return [f"{label} {value}" if value else f"no {label}" for label, value in self.labels]

    @property
    def pooled(self) -> "StreamKey":
        """The machine and part, with all label values together."""
        return StreamKey(self.machine, self.part) if self.labels else self

    @property
    def whole(self) -> "StreamKey":
        """The machine alone."""
        return self if self.part is None and not self.labels else StreamKey(self.machine)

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
        names = zip(self.identity[:2], other.identity[:2], strict=True)
        return all(a == b for a, b in names if a and b) and self.labels_agree(other)

    def labels_agree(self, other: "StreamKey") -> bool:
        """Whether the labels that both name have the same values."""
        others = dict(other.identity[2:])
        return all(others.get(label, value) == value for label, value in self.identity[2:])


class StreamRecord(Record):
    """A record about one stream. Make it with `**key.fields`."""

    machine: str
    part: str | None
    labels: dict[str, str] = {}  # the values of a monitor's `by`; "" for the rows that lack a label

    @property
    def key(self) -> StreamKey:
        return StreamKey.of(self.machine, self.part, self.labels)
