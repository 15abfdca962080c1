"""What arrived from a machine but was not judged."""

from dataclasses import dataclass, field
from typing import Literal

from sqc.model.base import Record

Cause = Literal[
    "retest",  # a failed item that was tested again
    "repeated_serial",  # a serial that had passed
    "shared_serial",  # a serial that keeps coming
    "before_restart",  # it arrived after a release, with a time before the restart
    "late_file",  # the same, but its file seems only to have come late
    "late",  # it arrived with a time before the window rule's window
    "passed_window",  # more than a window's items arrived between two looks
    "before_window",  # the same at a stream's first look
    "ahead",  # its time was in the future, and the clock has since been put right
    "history",  # it is in the window, but came with --history
    "per_unit",  # it counts defects, not defective items
    "not_per_unit",  # it counts defective items, under a standard per unit
    "startup",  # it is among the first items after a pause or a change of part
    "unknown_type",  # it is defective, and its type may be one of the monitor's `reasons`
    "no_label",  # no row has one of the labels in the monitor's `by`, so its values cannot be told apart
    "rejected",
    "excluded",
    "refused",
    "inbox",  # the inbox cannot be read, so nothing is known
    "unwatched",
]


class Unjudged(Record):
    """Items that were left out for one cause. `defects` includes those whose result is unknown."""

    cause: Cause
    inspected: int
    defects: int


class LeftOut(Record):
    """The same, with all that is needed to weigh them."""

    cause: Cause
    rows: int
    inspected: int
    defects: int  # known to be defective
    unknown: int  # items whose result is unknown
    among: int  # the accepted items between the first and the last of these rows
    files: int
    would_stop: int = 0  # under `reasons`: above 0 if the rule would have stopped for them, had they counted

    def __add__(self, other: "LeftOut") -> "LeftOut":
        sums = {name: value + getattr(other, name) for name, value in self if name != "cause"}
        return LeftOut(cause=self.cause, **sums)

    def share(self, machines: int) -> "LeftOut":
        """One machine's part of these, rounded up."""
        known, unknown = (-(-items // machines) for items in (self.inspected - self.unknown, self.unknown))
        shares = {name: -(-getattr(self, name) // machines) for name in ("rows", "defects", "unknown")}
        return self.model_copy(update=shares | {"inspected": known + unknown})

    @property
    def shown(self) -> Unjudged:
        return Unjudged(cause=self.cause, inspected=self.inspected, defects=self.defects + self.unknown)


class Counts(Record):
    """What became of a machine's arrivals over some looks."""

    judged: int  # items
    judged_defects: int
    left_out: list[LeftOut]


class Tally(Counts):
    """A machine's arrivals since a ledger entry. Each decision carries on from the one before."""

    since_entry: int
    since_trouble: Counts | None  # while it is not judged: those after the last look that left out much


@dataclass
class Arrivals:
    """What a machine has sent since the last look, and the tally to add it to."""

    since_entry: int
    earlier: Tally | None = None
    judged: int = 0
    judged_defects: int = 0
    left_out: list[LeftOut] = field(default_factory=list)
    # With new defects of unknown type: all those in its windows by row id, and the last row that is not new.
    untyped: dict[int, int] = field(default_factory=dict)
    seen_row: int = 0
    one_start: int = 0  # the most start-up items that one start can have
    inbox_lost: bool = False
    lacks_label: bool = False  # no stored row has one of the labels in the monitor's `by`
    retests_declared: bool = False  # `retest_within` says that its repeated serials are retests
    many_rows: bool = False  # it has sent enough rows for one bad row to be an exception
