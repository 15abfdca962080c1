"""A machine's rows before some moment against those after it, and whether a fix worked."""

from datetime import datetime
from typing import Literal

from sqc.model.decision import Basis, Difference, Proof
from sqc.model.rates import Rated, rate_of
from sqc.model.rows import Rows, from_micros

# "worked": shown to be below the standard. "lower": lower than before, but not yet shown to be below it.
# "above_standard": shown to be above it still. "undecided": none of these, and the rows are all in.
FixVerdict = Literal["worked", "lower", "above_standard", "stopped_again", "too_early", "undecided"]


class Side(Rated):
    """The rows before, or those after, with the times of the first and the last."""

    inspected: int
    defects: int
    rate: float | None
    start: datetime | None
    end: datetime | None

    @classmethod
    def of(cls, rows: Rows, per_unit: bool) -> "Side":
        start, end = (from_micros(rows.at[edge]) if len(rows) else None for edge in (0, -1))
        rate = rate_of(**rows.counts, per_unit=per_unit)
        return cls(**rows.counts, rate=rate, start=start, end=end, per_unit=per_unit)


class BeforeAfter(Rated):
    """`difference` is the rate after less the rate before. It is None while either side has no items."""

    split: datetime
    before: Side
    after: Side
    confidence: float
    difference: Difference | None = None
    basis: Basis | None = None
    too_narrow: bool = False  # a rate wanders, but the method that was asked for does not allow for it
    cautions: list[str] = []

    @property
    def change(self) -> Literal["lower", "higher"] | None:
        """Which way the rate has gone, if the interval leaves out 0."""
        if self.difference is None or self.difference.lower <= 0 <= self.difference.upper:
            return None
        return "lower" if self.difference.upper < 0 else "higher"


class FixCheck(BeforeAfter):
    """A released stop's held rows against those since its restart."""

    verdict: FixVerdict
    proof: Proof
    final: bool  # later rows will not join `after`
    stopped_again: int | None = None  # the alert that ended `after`
