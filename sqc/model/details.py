"""What is kept with rows to explain their defects: labels, readings and defects by type."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sqc.model.base import Record

if TYPE_CHECKING:
    from sqc.model.rows import Ints, Names

KINDS = ("labels", "readings", "defect_types")
Floats = NDArray[np.float64]
Limits = tuple[float | None, float | None]  # lower and upper; a value on a limit is within it


@dataclass(frozen=True)
class Details:
    """The details of some rows, column by column and by name."""

    labels: dict[str, Names] = field(default_factory=dict)
    readings: dict[str, Floats] = field(default_factory=dict)  # NaN is no reading
    defect_types: dict[str, Ints] = field(default_factory=dict)
    tolerances: dict[str, Limits] = field(default_factory=dict)  # of readings, where all rows have the same

    def __bool__(self) -> bool:
        return bool(self.labels or self.readings or self.defect_types)

    def take(self, rows: Ints | slice) -> Details:
        return Details(
            {name: type(label)(label.codes[rows], label.values) for name, label in self.labels.items()},
            {name: values[rows] for name, values in self.readings.items()},
            {name: counts[rows] for name, counts in self.defect_types.items()},
            self.tolerances,
        )

    def of_row(self, row: int) -> dict[str, Any]:
        """One row's `labels`, `readings` and `defect_types`, without blanks and zeros."""
        return {
            "labels": {n: c.values[c.codes[row]] for n, c in self.labels.items() if c.codes[row] >= 0},
            "readings": {n: float(c[row]) for n, c in self.readings.items() if not np.isnan(c[row])},
            "defect_types": {n: int(c[row]) for n, c in self.defect_types.items() if c[row]},
        }


class KeptNames(Record):
    """The names of the details that some rows have."""

    labels: list[str] = []
    readings: list[str] = []
    defect_types: list[str] = []
    tolerances: dict[str, Limits] = {}

    @classmethod
    def of(cls, details: Details) -> KeptNames:
        names = {kind: list(getattr(details, kind)) for kind in KINDS}
        return cls(**names, tolerances=details.tolerances)

    def __add__(self, other: KeptNames) -> KeptNames:
        names = {kind: list(dict.fromkeys(getattr(self, kind) + getattr(other, kind))) for kind in KINDS}
        return KeptNames(**names, tolerances=self.tolerances | other.tolerances)
