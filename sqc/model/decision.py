"""A decision as it is stored and printed. Rates are fractions, or defects per unit where a record says so."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from sqc.model.base import Record
from sqc.model.rates import Rated, rate_of
from sqc.model.rows import Rows
from sqc.model.stream import StreamKey, StreamRecord
from sqc.model.unjudged import Tally, Unjudged
from sqc.registry import RULES

MachineState = Literal["stop", "not_judged", "no_data", "stale", "paused", "ok"]  # the worst first
Outcome = Literal["stop", "not_judged", "no_data", "warning", "ok"]
# What a result supposes about the items. "blocks": the rate wanders, and that is allowed for. "independent":
# the rows show no wander. "assumed": they are too few to tell, and are taken as independent.
Basis = Literal["blocks", "independent", "assumed"]


class LineTest(Record):
    """The one-sided exact test of every machine against its standard."""

    statistic: float | None  # None where a defect against a standard of 0 makes it infinite
    pvalue: float
    pvalue_bounds: tuple[float, float]
    basis: Basis | None = None  # this and the fields below are not recorded by method 1
    warning_pvalue: float | None = None  # decides the warning: `pvalue`, unless the basis is "blocks"
    wandering: list[str] = []  # the machines whose spread it allows for
    over_recent_lots: bool = False  # `warning_pvalue` is from more lots than the windows hold

    @property
    def deciding_pvalue(self) -> float:
        return self.pvalue if self.warning_pvalue is None else self.warning_pvalue


class Stretch(Record):
    """The run of items behind a lower limit of the sequential rule."""

    start: datetime
    end: datetime
    first_row: int
    last_row: int
    inspected: int
    defects: int
    lower_limit: float
    set_aside: int = 0  # how many of the defects the limit leaves out, as the allowance for ordinary bursts
    ceiling: float | None = None  # given when the stretch is one lot whose own limit exceeds it

    @property
    def span(self) -> tuple[datetime, datetime]:
        return self.start, self.end


class Containment(Record):
    """Where the parts to hold begin: `start` is the last inspection before the first held row, if any."""

    start: datetime
    first_row: int
    first_at: datetime | None = None  # the first held row's own time, which is `start` in method 1
    startup_items: int = 0  # the held items that were not judged, being start-up items
    startup_defects: int = 0

    @classmethod
    def at(cls, rows: Rows, index: int) -> "Containment":
        time, row = rows.position(index)
        return cls(start=time, first_row=row, first_at=time)

    @property
    def position(self) -> tuple[datetime, int]:
        return self.first_at or self.start, self.first_row


class Proof(Rated):
    """How far the items since a restart go toward showing that the repair worked."""

    since: datetime
    inspected: int
    defects: int
    upper_limit: float | None  # None for defects per unit before the first unit, which have no bound
    clean_items_needed: int | None  # None at zero tolerance, which no number of items proves
    standard: float | None = None  # the rate that the upper limit must fall below
    basis: Basis = "assumed"
    items_per_independent: float = (
        1.0  # so many items count as one in the limit: 1, unless the basis is "blocks"
    )
    lots_needed: int = 0  # how many more lots it takes at least, however large they are


class MachineResult(Rated, StreamRecord):
    """One stream. `inspected` and `defects` are the window's."""

    inspected: int
    defects: int
    lower_limit: float | None
    threshold: float
    state: MachineState
    standard: float
    by_part: bool = False  # each part is judged apart; `part` None then means the rows with no part
    signal: bool = False  # this decision's own lower limit exceeds the threshold
    held: bool = False  # an earlier stop is not yet released
    window_start: datetime | None = None
    window_end: datetime | None = None
    newest: datetime | None = None
    stretch: Stretch | None = None
    containment: Containment | None = None
    restarted_at: datetime | None = None
    worse_than: int = 0  # how many peers the comparisons found better
    peers: int = 0  # how many it was compared with
    unjudged: list[Unjudged] = []  # the whole machine's, shown with the part that it is making
    tally: Tally | None = None  # what `unjudged` was worked out from
    since_row: int | None = None  # rows up to this one are older than the monitor's watch over it
    paused_until: datetime | None = None
    reasons: list[str] = []  # the only defect types that were counted, if the monitor names some

    @property
    def rate(self) -> float | None:
        return rate_of(self.defects, self.inspected, self.per_unit)

    @property
    def span(self) -> tuple[datetime, datetime] | None:
        """The times of the window's first and last rows."""
        return (self.window_start, self.window_end) if self.window_start and self.window_end else None

    @property
    def counts(self) -> "Stretch | MachineResult":
        """What holds the counts behind the lower limit: the stretch or, with none, the window."""
        return self.stretch or self

    @property
    def shown_limit(self) -> float | None:
        """A held machine makes nothing new to judge, and its limit of 0 would look like a recovery."""
        return None if self.held and self.defects and self.lower_limit == 0 else self.lower_limit

    @property
    def excused_as_history(self) -> bool:
        """The limit is above the threshold, but all its rows came with --history, which stops nothing."""
        return self.state != "stop" and (self.lower_limit or 0) > self.threshold


class Difference(Record):
    """A Comparison's defect rate of machine `a` minus that of `b`, with its confidence interval."""

    estimate: float
    lower: float
    upper: float
    method: str


class Comparison(Rated):
    """Two machines on one part. Lots have no order, so they get only `difference`."""

    a: str
    b: str
    part: str | None = None
    n: int | None = None
    lag: int | None = None
    x: int | None = None
    y: int | None = None
    x_pvalue: float | None = None
    y_pvalue_together: float | None = None
    y_pvalue_apart: float | None = None
    x_pvalue_holm: float | None = None
    same_period: bool = True  # both ran at the same time; if not, `y` cannot show that they fail together
    worse: str | None = None
    difference: Difference
    basis: Basis | None = None  # None in method 1
    welch_pvalue_holm: float | None = None  # where Welch's t decides `worse`
    over_recent_lots: bool = False  # that p-value is from more lots than the windows and `difference` hold

    @property
    def second(self) -> StreamKey:
        return StreamKey(self.b, self.part)

    def concerns(self, key: StreamKey) -> bool:
        return any(key.pooled in (StreamKey(name), StreamKey(name, self.part)) for name in (self.a, self.b))


class Together(Record):
    """The line-wide rotation test of whether machines fail at the same moments."""

    part: str | None
    machines: list[str]
    pvalue: float
    same_period: bool
    common_cause: bool

    def concerns(self, key: StreamKey) -> bool:
        return any(key.pooled in (StreamKey(name), StreamKey(name, self.part)) for name in self.machines)


class FinishedParts(Record):
    """The parts that a decision leaves out: earlier decisions judged them, and they have no new rows."""

    count: int  # a part counts once for each machine
    all_listed_in: int  # the last decision that left none out
    sharing_alpha: int = 0  # under the window rule, those whose windows hold rows keep their share of α


class Result(Record):
    """What the decision function returns: all that a replay must reproduce."""

    rule: str = Field(json_schema_extra=lambda schema: schema.update(enum=list(RULES)))
    outcome: Outcome
    alpha: float
    test: LineTest | None
    machines: list[MachineResult]
    comparisons: list[Comparison]
    pairs_tested: int
    together: list[Together]
    group_size: int | None = None  # on a large line, pairs are compared within groups of at most so many
    finished_parts: FinishedParts | None = None

    @property
    def stopped(self) -> list[str]:
        return [result.key.name for result in self.machines if result.state == "stop"]

    @property
    def new_stops(self) -> list[MachineResult]:
        """The results that each open an alert. A whole machine's stands for its rows with no part too."""
        found: dict[StreamKey, MachineResult] = {}
        for result in self.machines:
            if result.signal and not result.held:
                found.setdefault(result.key, result)
        return list(found.values())

    @property
    def not_judged(self) -> list[str]:
        return list(dict.fromkeys(r.key.whole.name for r in self.machines if r.state == "not_judged"))


class Inputs(Record):
    """Exactly what a decision saw. Ledger entries and rows are numbered in the order they commit."""

    method: int  # the version of the decision function
    settings: int  # the id of the settings in force
    entry: int  # the last ledger entry: no later import, void or release counts
    row: int  # the last inspection row
    judged_entry: int  # `entry` of the monitor's previous decision, and below, its `row`
    judged_row: int
    since_row: int  # the last row stored before the monitor first appeared
    stale_before: datetime | None
    window_from: datetime | None  # for a window that is a duration
    at: datetime | None = None  # the time of the look, which says whether a pause had ended
    previous: int | None = None  # the monitor's decision before this one
    advised: bool = True  # if not, a stop went out first, and there is no exact test and no comparison


class Gap(Record):
    """A time in which scheduled evaluations were missed."""

    start: datetime
    end: datetime


class Decision(Result):
    """A result with its place in the record. `check` stores nothing, so it has no id."""

    id: int | None
    monitor: str
    at: datetime
    slot: datetime | None = None  # None when a person asked for it
    gap: Gap | None = None
    inputs: Inputs | None = None
    entry: int | None = None
