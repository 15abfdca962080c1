"""What some rows add up to."""

from sqc.model.base import Record
from sqc.model.rows import Flag, Rows


class Made(Record):
    """The totals of some rows. Those of the rows that count defects per unit are also given apart."""

    inspected: int = 0
    defects: int = 0
    units: int = 0  # of `inspected`
    unit_defects: int = 0  # of `defects`

    @staticmethod
    def of(rows: Rows) -> "Made":
        per_unit = rows[(rows.flags & Flag.PER_UNIT) != 0].counts
        return Made(**rows.counts, units=per_unit["inspected"], unit_defects=per_unit["defects"])

    def __add__(self, other: "Made") -> "Made":
        return Made(**{name: getattr(self, name) + getattr(other, name) for name in Made.model_fields})

    @property
    def items(self) -> int:
        """Those that were found good or defective."""
        return self.inspected - self.units

    @property
    def defective(self) -> int:
        return self.defects - self.unit_defects
