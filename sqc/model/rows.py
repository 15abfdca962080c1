"""Inspection rows, column by column: as read from a file, and as handed to a decision."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime, timedelta
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from sqc.model.base import Record
from sqc.model.details import Details
from sqc.model.labelling import Labelling
from sqc.model.stream import StreamKey
from sqc.model.unjudged import Arrivals

if TYPE_CHECKING:
    import pyarrow as pa

    from sqc.model.decision import Stretch

Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# A workbook row's `line` is its row number plus this much for each sheet before its own.
SHEET_STRIDE = 2**32
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def to_micros(at: datetime) -> int:
    """Microseconds since 1970 in UTC, which is how every time is stored."""
    return (at - _EPOCH) // _MICROSECOND


def from_micros(micros: int | np.integer[Any]) -> datetime:
    return _EPOCH + int(micros) * _MICROSECOND


def line_word(file: str) -> str:
    """What a file of this name has: a workbook has rows, and any other file lines."""
    return "row" if file.lower().removesuffix(".gz").endswith(_WORKBOOKS) else "line"


def place(line: int, file: str = "") -> str:
    """Say where a row stands in the file of this name.

    >>> place(5, "a.csv"), place(5, "a.xlsx"), place(SHEET_STRIDE + 5)
    ('line 5', 'row 5', 'sheet 2, row 5')
    """
    sheet, row = divmod(line, SHEET_STRIDE)
    return f"sheet {sheet + 1}, row {row}" if sheet else f"{line_word(file)} {row}"


class Flag(IntEnum):
    """The bits of a stored row's `flags`."""

    HISTORY = 1  # imported with --history
    UNORDERED = 2  # pooled with the machine's other rows of the same time
    DATE_ONLY = 4  # its time is the start of its day
    NO_TIME = 8  # its time is the time of import
    SERIAL = 16  # it has a serial, so it may be a retest
    AHEAD = 32  # its time was well in the future when it arrived
    PER_UNIT = 1024  # its defects are not defective items, and may exceed `inspected`
    TYPED = 2048  # of a typed sample, which no row of a file repeats or corrects


class Problem(Record):
    """Why a row was rejected or, with no line, why a file was refused."""

    file: str
    line: int | None
    message: str


class Change(Record):
    """A stored row that a file corrects or, with no `line` and no `after`, has dropped."""

    file: str
    line: int | None
    row: int
    stored_from: str  # its file and line
    before: str
    after: str | None


class Totals(Record):
    """What became of the data rows of one file or several. The four counts add up to those rows."""

    added: int = 0
    duplicates: int = 0
    excluded: int = 0
    rejected: int = 0
    refused: int = 0  # whole files
    replaced: int = 0  # stored rows that were withdrawn, since the file corrects them
    changes: list[Change] = []  # what became of those
    problems: list[Problem] = []
    warnings: list[str] = []
    imports: list[int] = []

    def __add__(self, other: Totals) -> Totals:
        return Totals(**{name: value + getattr(other, name) for name, value in self})

    @classmethod
    def sum(cls, each: Sequence[Totals]) -> Totals:
        """As with `+`, which would copy the lists again for every file."""
        sums = dict(cls())
        for one in each:
            for name in sums:
                sums[name] += getattr(one, name)
        return cls(**sums)

    @property
    def clean(self) -> bool:
        return not (self.rejected or self.refused)


@dataclass(frozen=True)
class Names:
    """A column of few distinct names. `codes` index `values`, and -1 is a blank."""

    codes: Ints
    values: list[str]


@dataclass(frozen=True)
class Omitted:
    """Rows of a file that are rejected, or else excluded, with as much of each as can be read."""

    line: Ints
    slot: Ints  # as in a Batch, or else the line
    machine: Names
    inspected: Ints  # -1 where it cannot be read
    defects: Ints  # likewise
    digest: Ints  # of the row's cells, by which to know it in another file; 0 if none was made
    timed: Bools  # it has a time of day
    excluded: bool
    doubtful: bool = False  # the names may be no machine's: the cells have slipped, or `exclude` lists them

    def __len__(self) -> int:
        return len(self.line)


@dataclass(frozen=True)
class Batch:
    """Checked rows of one file, in the file's order, with the rows between them that were left out.

    Text columns are Arrow string arrays with null for a blank, or None where the file has no such column.
    """

    line: Ints
    machine: Names
    at: Ints | None  # None where the file has no time column
    inspected: Ints
    defects: Ints
    date_only: Bools | None = None  # rows whose time has no time of day
    part: Names | None = None
    id: pa.Array | None = None
    serial: pa.Array | None = None
    lot: pa.Array | None = None
    reason: pa.Array | None = None
    slot: Ints | None = None  # identifies a row where a line holds many: its sequence and position
    excluded: int = 0
    problems: list[Problem] = field(default_factory=list)  # one for each rejected row
    omitted: list[Omitted] = field(default_factory=list)  # the rejected and excluded rows, but no idle lots
    details: Details | None = None
    per_unit: bool = False  # a unit can have several defects

    def __len__(self) -> int:
        return len(self.line)


@dataclass(frozen=True)
class Rows:
    """One machine's stored rows in production order: by time, then by arrival."""

    id: Ints
    at: Ints
    inspected: Ints
    defects: Ints
    flags: Ints
    part: Ints  # an id in the store's parts, or 0

    def __len__(self) -> int:
        return len(self.id)

    def __getitem__(self, which: slice | Ints | Bools) -> Self:
        return type(self)(*(column[which] for column in vars(self).values()))

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        nothing = np.empty(0, np.int64)
        return cls(*(np.concatenate([nothing, *(getattr(p, c.name) for p in pieces)]) for c in fields(cls)))

    @property
    def counts(self) -> dict[str, Any]:
        """The totals, as the fields of a record."""
        return {"inspected": int(self.inspected.sum()), "defects": int(self.defects.sum())}

    @property
    def per_unit(self) -> bool:
        """Whether they count defects per unit, and not defective items."""
        return bool((self.flags & Flag.PER_UNIT).any())

    def position(self, index: int | np.integer[Any]) -> tuple[datetime, int]:
        """A row's place in production order: its time and its id."""
        return from_micros(self.at[index]), int(self.id[index])

    def lot_starts(self) -> Ints:
        """Where each lot begins. A row is its own lot, unless it is unordered and shares its time."""
        loose = (self.flags & Flag.UNORDERED) != 0
        if not loose.any():
            return np.arange(len(self))
        begins = np.ones(len(self), bool)
        begins[1:] = ~(loose[1:] & loose[:-1] & (self.at[1:] == self.at[:-1]))
        return np.flatnonzero(begins)

    def last(self, items: int) -> Self:
        """The last `items` items: whole lots, until that number is reached."""
        if not len(self):
            return self
        reach = np.searchsorted(np.cumsum(self.inspected[::-1]), items)
        starts = self.lot_starts()
        first = max(len(self) - 1 - int(reach), 0)
        return self[int(starts[np.searchsorted(starts, first, "right") - 1]) :]


@dataclass(frozen=True)
class Trail:
    """The rows that are not yet judged (`fresh`), with the earlier and later rows within a rule's reach.

    A row with no items marks the place of a voided one.
    """

    rows: Rows
    fresh: Bools
    runs: Bools | None = None  # marks each row that sums up `inspected` good single items and is no lot
    left_out: Bools | None = None  # of a whole machine: rows that count toward the reach, but are not judged
    known: Stretch | None = None  # in place of an idle stream's rows: what the last look found in them


class Restart(Record):
    """Where counting starts again after a release."""

    at: datetime
    day: datetime  # the start of that day: rows with only a date count by arrival from here
    row: int  # the last row stored at the release
    backdated: bool  # a person gave `at`, so rows stored before the release may count
    row_then: int | None = None  # for a backdated restart: the last row that had been stored by `at`
    stored_row: int | None = None  # rows up to this one arrived by `at`, so a later time on them is wrong


@dataclass(frozen=True)
class Window:
    """Everything a decision needs to know about one stream."""

    machine: str
    part: str | None
    rows: Rows
    newest: datetime | None = None  # the machine's newest row, of any part
    trail: Trail | None = None
    held: bool = False  # an earlier stop is not yet released
    restarted_at: datetime | None = None
    part_names: dict[int, str] = field(default_factory=dict)
    only_history: bool = False  # every row came with --history, which alone stops nothing
    since_row: int | None = None  # rows up to this one are older than the monitor's watch over the stream
    paused_until: datetime | None = None
    arrivals: Arrivals | None = None  # the whole machine's, on the window of the part that it is making
    whole: Window | None = None  # all the machine's parts as one stream, on the window of its first part
    recent: Rows | None = None  # more of its latest rows, where `rows` are too few lots to show spread
    restarts: tuple[datetime, ...] = ()  # of the stream's earlier stops, whose faults `recent` may hold
    labels: dict[str, str] = field(default_factory=dict)
    # With `by`, a machine's window is only compared and counted. Those of its label values are judged.
    values: list[Window] | None = None
    unlisted: int = 0  # further streams that share the risk of a false stop, and have nothing to judge
    is_finished: bool = False  # a part that is judged again, but has no share in the advice
    labelling: Labelling | None = None  # of past rows, for `by_labels`

    @classmethod
    def of(cls, key: StreamKey, rows: Rows, **known: Any) -> Self:
        return cls(**key.fields, rows=rows, **known)

    @cached_property
    def key(self) -> StreamKey:
        return StreamKey.of(self.machine, self.part, self.labels)

    def by_part(self) -> list[Window]:
        """A window for each part that the rows have."""
        ids: dict[str | None, list[int]] = {}
        parts = self.rows.part
        for number in (parts[:1] if (parts == parts[:1]).all() else np.unique(parts)).tolist():
            ids.setdefault(self.part_names.get(number), []).append(number)
        if len(ids) == 1:
            return [replace(self, part=next(iter(ids)))]
        found = (replace(self, part=p, rows=self.rows[np.isin(self.rows.part, ids[p])]) for p in ids)
        return sorted(found, key=lambda window: window.key)

    def by_labels(self) -> list[Window]:
        """A window for each of the values in `labelling` that the rows have. With none, just this one."""
        if (known := self.labelling) is None:
            return [self]
        found = (
            replace(self, rows=self.rows[own], labels=known.values[group], labelling=None)
            for group, own in known.places(self.rows.id)
        )
        return sorted(found, key=lambda window: window.key)

    def streams(self, by_part: bool) -> list[Window]:
        """A machine's past rows, as the streams that a monitor judges apart."""
        return [stream for own in (self.by_part() if by_part else [self]) for stream in own.by_labels()]


@dataclass(frozen=True)
class RateSeries:
    """The subgroups of a p or u chart, each with the time at which it ends and its three-sigma limits."""

    times: list[datetime]
    defects: Ints
    inspected: Ints
    centre: float  # a `PerUnit` in a u chart
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    outside: Bools
    sigma_z: float | None  # Laney's factor, where the subgroups are overdispersed and the limits use it
