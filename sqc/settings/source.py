"""The settings of a source, with their defaults and their checks."""

import codecs
import re
from datetime import timedelta
from functools import partial
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    field_validator,
    model_validator,
)

from sqc.model import name_key
from sqc.registry import LAYOUTS, check_name
from sqc.settings.section import Name, Section, checked_name, known_zone
from sqc.settings.values import (
    Duration,
    Folder,
    Words,
    listed,
)


def _column(value: object) -> str | int:
    if (isinstance(value, str) and value.strip()) or (type(value) is int and value >= 1):
        return value
    raise ValueError("this is not a column. Write its name, or its number from 1 up")


Column = Annotated[str | int, PlainValidator(_column)]
SeveralColumns = Annotated[tuple[Column, ...], BeforeValidator(listed), Field(min_length=1)]
LayoutName = Annotated[str, BeforeValidator(partial(check_name, LAYOUTS))]


def _one_or_several(value: object) -> str | int | tuple[str | int, ...]:
    if not (columns := tuple(dict.fromkeys(map(_column, listed(value))))):
        raise ValueError("the list is empty. Add a column, or leave the key out")
    return columns if len(columns) > 1 else columns[0]


def _limit(value: object) -> float | str:
    if isinstance(value, str) and value.strip():
        if re.fullmatch(r"\s*[-+]?[\d.,]+\s*", value):
            raise ValueError("this is text. Write a number with a point and without quotes, such as 7.98")
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        return float(value)
    raise ValueError("this is not a limit. Write a number, or the name of the column that holds it")


def _kept_name(value: str | int) -> str | int:
    if isinstance(value, str) and len(checked_name(value)) > LONGEST_KEPT_NAME:
        raise ValueError(f"this name is longer than {LONGEST_KEPT_NAME} characters. Give the column's number")
    return value


MOST_KEPT = {"labels": 50, "readings": 1000, "defect_types": 500}  # for each row; docs/details.md states them
LONGEST_KEPT_NAME = 100
# Without a serializer of its own, pydantic warns on standard error whenever it writes a list as JSON.
OneOrSeveralColumns = Annotated[
    str | int | tuple[str | int, ...], PlainValidator(_one_or_several), PlainSerializer(lambda value: value)
]
Limit = Annotated[float | str, PlainValidator(_limit)]
KeptColumns = Annotated[tuple[Annotated[Column, AfterValidator(_kept_name)], ...], BeforeValidator(listed)]


class Tolerance(Section):
    """The limits of a reading. Each is a number, or the name of the column that holds it."""

    lower: Limit | None = None
    upper: Limit | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lower is None and self.upper is None:
            raise ValueError("a tolerance needs a limit. Give `lower`, `upper` or both")
        if isinstance(self.lower, float) and isinstance(self.upper, float) and self.lower > self.upper:
            raise ValueError("`lower` is above `upper`. Swap them")
        return self


class Columns(Section):
    """Which column holds what: a name, or a number from 1."""

    machine: Column | None = None
    time: Annotated[SeveralColumns, Field(max_length=2)] | None = None
    result: OneOrSeveralColumns | None = None
    inspected: Column | None = None
    defects: Column | None = None
    good: Column | None = None
    id: SeveralColumns | None = None
    serial: Column | None = None
    part: Column | None = None
    lot: Column | None = None
    reason: Column | None = None
    # Of one layout each
    check: SeveralColumns | None = None
    tag: Column | None = None
    value: Column | None = None
    reversal: Column | None = None
    reversed: Column | None = None

    @model_validator(mode="after")
    def _items_or_lots(self) -> Self:
        if self.result is not None and (self.inspected or self.defects or self.good):
            raise ValueError("give `result` for items, or `inspected` with `defects` or `good` for lots")
        return self


class Extract(Section):
    """A new column: the first group of a pattern in another column."""

    model_config = ConfigDict(serialize_by_alias=True)

    column: Annotated[Column, Field(alias="from")]
    pattern: str

    @field_validator("pattern")
    @classmethod
    def _has_a_group(cls, value: str) -> str:
        try:
            groups = re.compile(value).groups
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(f"this is not a regular expression ({error}). Correct it") from None
        if not groups:
            raise ValueError(r"this has no group. Put brackets around the part to take, as in 'lot(\d+)'")
        return value


class Source(Section):
    """How one kind of file is read."""

    name: Name = "default"
    inbox: Folder | None = None
    pattern: Annotated[Words, Field(min_length=1)] = ("*",)
    quiet_period: Duration = timedelta(seconds=10)  # before a last line with no line end is taken
    archive: Folder | None = None
    archive_after: Duration = timedelta(minutes=10)
    columns: Columns = Field(default_factory=Columns)
    extract: dict[Name, Extract] = Field(default_factory=dict)
    machine: Name | None = None
    defective_values: Words | None = None
    good_values: Words | None = None
    header: StrictBool = True
    day_first: StrictBool | None = None
    ordered: StrictBool | None = None  # true silences the warning about a file sorted by result
    repeats: Literal["skip", "keep"] | None = None
    corrections: Literal["reject", "replace"] = "reject"
    retest_within: Duration | None = None  # a serial that comes again later than this is a new item
    exclude: dict[str, Words] = Field(default_factory=dict)
    ignore: Words = ()  # columns not to recognise by their names
    timezone: str | None = None
    encoding: str | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    thousands: Literal[",", ".", ""] | None = None
    time_format: str | None = None
    sheet: Words | None = None
    layout: LayoutName | None = None
    running_totals: StrictBool = True  # of the layout "tags"
    counters_by: Literal["machine", "part"] | None = None  # of the layouts "counters" and "tags"
    labels: Annotated[KeptColumns, Field(max_length=MOST_KEPT["labels"])] = ()
    readings: Annotated[KeptColumns, Field(max_length=MOST_KEPT["readings"])] = ()
    tolerances: dict[Annotated[str, AfterValidator(_kept_name)], Tolerance] = Field(default_factory=dict)
    defect_types: Annotated[KeptColumns, Field(max_length=MOST_KEPT["defect_types"])] = ()
    per_unit: StrictBool = False  # a unit can have several defects

    @model_validator(mode="after")
    def _details_fit(self) -> Self:
        if len({*self.readings, *self.tolerances}) > (most := MOST_KEPT["readings"]):
            raise ValueError(f"`readings` and `tolerances` name more than {most:,} columns. Keep fewer")
        if self.per_unit and (self.columns.good or self.columns.result or self.tolerances):
            raise ValueError(
                "`per_unit` counts defects, which `good`, `result` and `tolerances` cannot tell. "
                "Give `columns.inspected` with `columns.defects` or `defect_types`"
            )
        return self

    @field_validator("timezone")
    @classmethod
    def _zone_exists(cls, value: str | None) -> str | None:
        return value and known_zone(value)

    @field_validator("encoding")
    @classmethod
    def _encoding_exists(cls, value: str | None) -> str | None:
        try:
            "a".encode(value or "utf-8")  # lookup alone also finds codecs such as "hex"
            return value and codecs.lookup(value).name
        except (LookupError, ValueError):
            raise ValueError(f'"{value}" is not an encoding. Try "utf-8", "cp1252" or "cp1250"') from None

    @model_validator(mode="after")
    def _no_contradiction(self) -> Self:
        good = {name_key(word) for word in self.good_values or ()}
        if both := [word for word in self.defective_values or () if name_key(word) in good]:
            raise ValueError(f'"{both[0]}" is in both `defective_values` and `good_values`. Keep it in one')
        if self.archive is not None and self.inbox in (None, self.archive):
            raise ValueError("`archive` is where an inbox's files go. Give an `inbox` that is another folder")
        if self.machine is not None and self.columns.machine is not None:
            raise ValueError("give a fixed `machine` or `columns.machine`, not both")
        return self
