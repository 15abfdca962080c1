"""The settings that keep a budget of false stops on one line, and what they cost."""

from datetime import datetime
from typing import Literal

from sqc.model.base import Record
from sqc.model.rates import Rated
from sqc.model.stream import StreamRecord

_MOST_SET_ASIDE = 0.5  # of the defects that an allowance was tuned on


class TunedSettings(Record):
    """Keys of a monitor."""

    allowance: int
    ceiling: float
    false_stop_every: int


class CatchDelay(Record):
    """The mean items of one machine from a lasting rise to its stop. None where no stop came."""

    rise: float  # as a multiple of the threshold
    rate: float
    items: float | None


class TuningOption(TunedSettings):
    """One budget, with the allowance that keeps it."""

    chosen: bool
    days_per_stop: float | None  # the budget in calendar days of the whole line, if the rows have times
    history_budgets: float  # the stops that the budget allows in the history that was kept
    stops: int  # in the whole history, with what was left out
    stops_in_kept: int
    delays: list[CatchDelay]
    largest_burst: int  # the most defects that pass in one typical lot or, for single items, in a row


class Period(StreamRecord):
    """Consecutive rows of one stream. Its items are numbered from 1, and rows with no times give no times."""

    start: datetime | None
    end: datetime | None
    first_item: int
    last_item: int
    inspected: int
    defects: int


class LeftOutPeriod(Period):
    """Rows that were not taken for ordinary production."""

    cause: Literal["fault", "above_threshold", "above_ceiling", "lasting_rise"]


class StartupScrap(Record):
    """The first `items` items after each pause longer than `after`, or change of part, and what they held."""

    items: int
    after: str
    inspected: int
    defects: int
    allowance: int | None = None  # what the line would need if these items were not judged


class HistorySummary(Record):
    """The rows that were tuned on. The counts leave out start-up rows, where the monitor does."""

    start: datetime | None
    end: datetime | None
    days: float | None
    machines: int
    inspected: int
    defects: int
    kept: int  # the items that were not left out
    budgets: float  # `kept`, in budgets
    lot_size: int  # of the typical item's row, so 1 for single items
    bursty: bool
    trusted_row_order: bool  # some rows have no time of day, so their order in the file was taken
    startup_items: int
    stops_without_allowance: int
    unmatched_faults: list[str]


class Tuning(Rated):
    """Delays and bursts are for `threshold`: with standards by part, the one that most items have."""

    monitor: str
    threshold: float
    settings: TunedSettings
    options: list[TuningOption]
    left_out: list[LeftOutPeriod]
    history: HistorySummary
    worst_kept: Period | None  # the worst burst that was taken for ordinary production
    proposed_startup: StartupScrap | None
    ceiling_raised: bool
    ceiling_lowered: bool
    seed: int
    notes: list[str] = []

    @property
    def chosen(self) -> TuningOption:
        return next(option for option in self.options if option.chosen)

    @property
    def kept_defects(self) -> int:
        return self.history.defects - sum(period.defects for period in self.left_out)

    @property
    def doubtful_burst(self) -> Period | None:
        """The worst burst, if the allowance is so large that it can rest on only one or two."""
        return self.worst_kept if self.settings.allowance > _MOST_SET_ASIDE * self.kept_defects else None
