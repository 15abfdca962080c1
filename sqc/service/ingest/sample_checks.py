"""What a typed sample may say, and its row."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TypeVar

import numpy as np

from sqc.errors import UsageError
from sqc.model import Batch, Details, Names, Record, name_key, to_micros
from sqc.names import nearest, one_line
from sqc.readers import arrays, limits
from sqc.readers.values.names import tidy
from sqc.settings import Source

T = TypeVar("T")
_AHEAD = timedelta(minutes=5)  # a phone's clock may differ by this much


class Sample(Record):
    """One item or one lot, as a person gives it."""

    machine: str
    inspected: int
    defects: int
    time: str | None = None  # by default, now
    part: str | None = None
    lot: str | None = None
    serial: str | None = None
    reason: str | None = None
    labels: dict[str, str] = {}
    readings: dict[str, float] = {}
    defect_types: dict[str, int] = {}


class Choices(Record):
    """What a sample of one source can name."""

    machines: list[str]
    parts: list[str]
    with_parts: list[str]  # the machines whose rows name their part
    reasons: list[str]  # to suggest; any other is taken too
    labels: list[str]
    needed_labels: list[str]  # a monitor judges their values apart
    readings: list[str]
    defect_types: list[str]


class FieldError(UsageError):
    """A mistake in one field of a sample."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


class UnknownNameError(FieldError):
    """A machine or part that no row has, and that nobody has said is new."""


@dataclass(frozen=True)
class Checker:
    source: Source
    choices: Choices
    new_names: bool  # the person says that an unknown machine or part is meant

    def checked(self, given: Sample, at: datetime, now: datetime) -> tuple[Sample, list[str]]:
        """The sample with its names as sqc spells them, judged by its tolerances; and any warnings."""
        machine = self._known("machine", given.machine, self.choices.machines)
        if machine is None:
            raise FieldError("machine", "The machine is blank. Say which one made the sample.")
        part = self._known("part", given.part, self.choices.parts)
        if part is None and machine in self.choices.with_parts:
            raise FieldError("part", f"The part is blank, and the rows of {machine} name theirs. Give it.")
        self._check_counts(given)
        if at > now + _AHEAD:
            raise FieldError("time", "The time is in the future. Correct it, or leave it blank for now.")
        texts = {role: _text(role, getattr(given, role)) for role in ("lot", "serial", "reason")}
        if texts["serial"] and given.inspected > 1:
            raise FieldError(
                "serial", "A serial belongs to one item. Leave it out, or give each item by itself."
            )
        names = {"machine": machine, "part": part, "time": at.isoformat()}
        return self._judged(given.model_copy(update=names | texts | self._details(given)))

    def _known(self, role: str, given: str | None, known: list[str]) -> str | None:
        if (name := _text(role, given)) is None:
            return None
        if spelt := next((own for own in known if name_key(own) == name_key(name)), None):
            return spelt
        if not self.new_names:
            hint = f" {nearest(name, known)}" if known else ""
            raise UnknownNameError(
                role, f'There is no {role} "{name}" yet.{hint} If it is new, confirm that.'
            )
        return name

    def _check_counts(self, given: Sample) -> None:
        if not 1 <= given.inspected <= limits.COUNT:
            raise FieldError("inspected", f"The number inspected must be from 1 to {limits.COUNT:,}.")
        if not 0 <= given.defects <= limits.COUNT:
            raise FieldError("defects", f"The number of defects must be from 0 to {limits.COUNT:,}.")
        if given.defects > given.inspected and not self.source.per_unit:
            counts = f"{given.defects:,} defective is more than the {given.inspected:,} inspected."
            raise FieldError("defects", f"{counts} Correct one of the two.")
        counts_by_type = given.defect_types.values()
        # One item can fail in several ways.
        most = max(counts_by_type, default=0) if given.inspected == 1 else sum(counts_by_type)
        if min(counts_by_type, default=0) < 0 or most > given.defects:
            raise FieldError(
                "defects", "The defect types must add up to the defects, or to fewer. Correct them."
            )

    def _details(self, given: Sample) -> dict[str, object]:
        labels = _spelt("label", given.labels, self.choices.labels)
        filled = {name: text for name, value in labels.items() if (text := _text(f"label.{name}", value))}
        if name := next((name for name in self.choices.needed_labels if name not in filled), None):
            raise FieldError(f"label.{name}", f'"{name}" is blank, and a monitor judges by it. Give it.')
        readings = _spelt("reading", given.readings, self.choices.readings)
        if name := next((name for name, value in readings.items() if not math.isfinite(value)), None):
            raise FieldError(f"reading.{name}", f'"{name}" is not a number. Correct it.')
        types = _spelt("defect type", given.defect_types, self.choices.defect_types)
        return {"labels": filled, "readings": readings, "defect_types": {n: c for n, c in types.items() if c}}

    def _judged(self, sample: Sample) -> tuple[Sample, list[str]]:
        """As in a file, a reading out of tolerance fails an item, and only warns of a lot."""
        bounds = _bounds(self.source, sample.readings)
        outside = [
            name
            for name, (lower, upper) in bounds.items()
            if (lower is not None and sample.readings[name] < lower)
            or (upper is not None and sample.readings[name] > upper)
        ]
        if not outside:
            return sample, []
        said = f'"{outside[0]}" is out of tolerance'
        if sample.inspected > 1:
            return sample, [f"{said}. The sample is a lot, so its counts stand."]
        warnings = [] if sample.defects else [f"{said}, so the item counts as defective."]
        is_plain = len(outside) == 1 and not (sample.reason or sample.defect_types)
        types = sample.defect_types | dict.fromkeys([] if is_plain else outside, 1)
        failed = {"defects": 1, "reason": sample.reason or outside[0], "defect_types": types}
        return sample.model_copy(update=failed), warnings


def as_batch(sample: Sample, at: datetime, source: Source, date_only: bool) -> Batch:
    """A checked sample as the one row of a file."""

    def names(value: str) -> Names:
        return Names(np.zeros(1, np.int64), [value])

    details = Details(
        {name: names(value) for name, value in sample.labels.items()},
        {name: np.array([value]) for name, value in sample.readings.items()},
        {name: np.array([count]) for name, count in sample.defect_types.items()},
        _bounds(source, sample.readings),
    )
    texts = {role: getattr(sample, role) for role in ("lot", "serial", "reason")}
    return Batch(
        line=np.ones(1, np.int64),
        machine=names(sample.machine),
        at=np.array([to_micros(at)]),
        inspected=np.array([sample.inspected]),
        defects=np.array([sample.defects]),
        date_only=np.array([date_only]),
        part=names(sample.part) if sample.part else None,
        details=details or None,
        per_unit=source.per_unit,
        **{role: arrays.strings([text]) for role, text in texts.items() if text},
    )


def _bounds(source: Source, readings: Iterable[str]) -> dict[str, tuple[float | None, float | None]]:
    """The fixed limits of these readings. One that a file's column holds is not known here."""
    given, found = {name_key(name): own for name, own in source.tolerances.items()}, {}
    for name in readings:
        if own := given.get(name_key(name)):
            lower, upper = (side if isinstance(side, float) else None for side in (own.lower, own.upper))
            found[name] = lower, upper
    return {name: sides for name, sides in found.items() if sides != (None, None)}


def _text(field: str, given: str | None) -> str | None:
    if len(text := tidy(one_line(given or ""))) > limits.TEXT:
        raise FieldError(field, f"The {field} is too long. Keep it to {limits.TEXT} characters.")
    return text or None


def _spelt(kind: str, given: dict[str, T], known: list[str]) -> dict[str, T]:
    spelling = {name_key(name): name for name in known}
    for name in given:
        if name_key(name) not in spelling:
            raise FieldError(
                kind, f'The source has no {kind} "{one_line(name)[:100]}". {nearest(name, known)}'
            )
    return {spelling[name_key(name)]: value for name, value in given.items()}
