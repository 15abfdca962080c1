"""The time of each row, from one column or two, in UTC."""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sqc.model import SHEET_STRIDE, Bools, Ints, Names, to_micros
from sqc.readers import arrays
from sqc.readers.faults import BadFile, CannotResume, RowFaults, shown
from sqc.readers.times import parsing, zones
from sqc.readers.times.parsing import DAY, SECOND, AmbiguousDates, Times
from sqc.readers.values.names import tidy
from sqc.settings.source import Source

Scan = Callable[[], Iterator[tuple[Ints, list[pa.Array]]]]
_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = 1, 2, 4
_RECENT_DAYS = 5 * 366  # 26/03/10 is suspected of being 10 March 2026 for this long


class DayOrder:
    """Settles from the whole file whether the day or the month stands first."""

    def __init__(self, day_first: bool | None, today: int, survey: Callable[[], None], state: dict[str, Any]):
        self._today, self._survey, self._fixed = today, survey, day_first is not None
        self.possible: int = state.get("possible", _DAY_FIRST | _MONTH_FIRST | _YEAR_FIRST)
        self.witness: list[Any] = state.get("witness", [])  # the line and value that settled it
        if day_first is not None:
            self.possible = _DAY_FIRST if day_first else _MONTH_FIRST

    @property
    def settled(self) -> bool:
        return self.possible in (_DAY_FIRST, _MONTH_FIRST)

    def read(self, array: pa.Array, line: Ints, insist: bool, dates: AmbiguousDates) -> tuple[Ints, Bools]:
        """Days since 1970, and which exist. With `insist`, an order that stays in doubt is refused."""

        def where(which: Bools) -> tuple[int, str]:
            row = int(np.arange(len(line))[dates.rows][np.argmax(which)])
            return int(line[row]), shown(array[row].as_py())

        by_day = parsing.days(dates.year, dates.second, dates.first)
        if self.possible == _DAY_FIRST and (self._fixed or by_day[1].all()):
            return by_day
        by_month = parsing.days(dates.year, dates.first, dates.second)
        exists = by_day[1] | by_month[1]
        if not self._fixed:
            self._narrow(dates, by_day[1], by_month[1], where)
        doubtful = exists if self.possible & _YEAR_FIRST else exists & (dates.first != dates.second)
        if insist and not self.settled and doubtful.any():
            self._survey()
            if not self.settled and (self.possible & _YEAR_FIRST or (dates.first != dates.second).any()):
                raise self._refusal(*where(doubtful), dates.dotted)
        return by_month if self.possible == _MONTH_FIRST else by_day

    def _narrow(
        self, dates: AmbiguousDates, by_day: Bools, by_month: Bools, where: Callable[[Bools], tuple[int, str]]
    ) -> None:
        exists = by_day | by_month
        if self.possible & _YEAR_FIRST and exists.any():
            day, by_year = parsing.days(dates.first + 2000, dates.second, dates.year % 100)
            recent = by_year & (day <= self._today + 2) & (day > self._today - _RECENT_DAYS)
            if not (dates.short and recent[exists].all()):
                self.possible &= ~_YEAR_FIRST
        for order, other, only in (
            (_DAY_FIRST, _MONTH_FIRST, by_day & ~by_month),
            (_MONTH_FIRST, _DAY_FIRST, by_month & ~by_day),
        ):
            if only.any() and self.possible & other:
                found = where(only)
                if not self.possible & order:
                    (first, one), (line, another) = sorted([tuple(self.witness), found])
                    raise BadFile(
                        line,
                        f"{another} and {one} on line {first % SHEET_STRIDE} disagree on whether the day or "
                        "the month comes first. Set `day_first`, and the dates that don't fit are rejected.",
                        "day_first",
                    )
                self.possible &= ~other
                self.witness = list(found)

    def _refusal(self, line: int, value: str, dotted: bool) -> BadFile:
        doubt, fix = "have the day or the month first", "Set"
        if self.possible & _YEAR_FIRST:
            doubt = "begin with the year"
            fix = 'If it does, set `time_format`, such as "%y-%m-%d %H:%M". If not, set'
        why = f"{value} could {doubt}, and no date in the file settles it."
        why += f" {fix} `day_first` to true or false."
        return BadFile(line, why, "day_first", True if dotted else None)


class TimeReader:
    """Reads the time columns of one file."""

    def __init__(self, source: Source, zone: ZoneInfo, now: datetime, scan: Scan, state: dict[str, Any]):
        self._source, self._scan, self._now = source, scan, to_micros(now)
        self._zones = zones.abbreviations(zone, now)
        self._order = DayOrder(source.day_first, self._now // DAY, self._survey, state)
        self.clock = zones.PlantClock(zone, source.ordered is not False, state)
        self._serials: str = state.get("serials", "")  # spreadsheet day numbers seen: "days" or "moments"
        self._resumed = bool(state)

    def state(self) -> dict[str, Any]:
        order = {"possible": self._order.possible, "witness": self._order.witness}
        return {**order, **self.clock.state(), "serials": self._serials}

    def read(
        self, columns: list[pa.Array], line: Ints, machine: Names, faults: RowFaults, date_cells: bool
    ) -> tuple[Ints, Bools, Bools]:
        """Each row's time, whether it is a date without a time of day, and whether it is unreadable."""

        def written(row: int) -> str:
            return " ".join(column[row].as_py() for column in columns)

        def reject(rows: Bools, flaw: str) -> None:
            faults.add(readable & rows, lambda row: f"the time {shown(written(row))} {flaw}")

        by_format = self._source.time_format
        times = self._by_format(columns, line, date_cells) if by_format else self._parse(columns, line)
        readable = times.valid & times.dated
        faults.add(~readable, lambda row: self._why(written(row), bool(times.valid[row])))
        at = times.day * DAY + times.clock
        reject(at < 0, "is before 1970. Correct it, or check `columns.time`.")
        local = readable & ~times.zoned & (at >= 0) & (at < self._now + 3 * DAY)
        if local.all():
            at = self.clock.to_utc(at, times.timed, machine, line)
        else:
            at -= times.offset
            if local.any():
                names = Names(machine.codes[local], machine.values)
                at[local] = self.clock.to_utc(at[local], times.timed[local], names, line[local])
        fix = "Check the machine's clock, `timezone` and `day_first`."
        reject(at > self._now + DAY, f"is more than a day in the future. {fix}")
        return at, ~times.timed, ~readable

    def _column(self, array: pa.Array, line: Ints, beside_date: bool = False, insist: bool = True) -> Times:
        return parsing.parse(array, partial(self._order.read, array, line, insist), self._zones, beside_date)

    def _survey(self) -> None:
        for line, columns in self._scan():
            for index, array in enumerate(columns):
                self._column(array, line, index == 1, insist=False)
            if self._order.settled:
                return

    def _parse(self, columns: list[pa.Array], line: Ints) -> Times:
        date = self._column(columns[0], line)
        if len(columns) == 1:
            return self._with_midnights(date)
        time = self._column(columns[1], line, beside_date=True)
        # A whole timestamp beside a date is the moment itself; 30 December 1899 is a spreadsheet's "no date".
        whole = time.valid & time.dated & (time.day > 0)
        given = time.valid & time.timed
        absent = ~time.valid
        if absent.any():
            absent &= arrays.blank(pc.utf8_trim_whitespace(columns[1]))
        return Times(
            valid=date.valid & (time.valid | absent),
            dated=date.dated,
            timed=given | date.timed,
            zoned=np.where(given, time.zoned, date.zoned),
            serial=date.serial,
            day=np.where(whole & given, time.day, date.day),
            clock=np.where(given, time.clock, date.clock),
            offset=np.where(given, time.offset, date.offset),
        )

    def _with_midnights(self, times: Times) -> Times:
        """Read a spreadsheet's whole day number as midnight, if others in the column have a time of day."""
        if times.serial.any():
            if (times.serial & times.timed).any():
                if self._resumed and self._serials == "days":
                    raise CannotResume
                self._serials = "moments"
            self._serials = self._serials or "days"
            times.timed[times.serial] = self._serials == "moments"
        return times

    def _by_format(self, columns: list[pa.Array], line: Ints, date_cells: bool) -> Times:
        pattern = self._source.time_format or ""
        joined = pc.binary_join_element_wise(*columns, arrays.text(" ")) if len(columns) > 1 else columns[0]
        codes, values = arrays.distinct(joined)
        found = np.array([_by_pattern(value, pattern) for value in values], np.int64)[codes]
        valid, zoned = found[:, 0] == 1, found[:, 1] == 1
        timed = np.full(len(line), any(code in pattern for code in ("%H", "%I", "%X", "%c")))
        day, clock = divmod(found[:, 2], DAY)
        times = Times(valid, valid.copy(), timed, zoned, np.zeros(len(line), bool), day, clock, found[:, 3])
        if date_cells:  # a cell that holds a date, not text, arrives in ISO form whatever it looked like
            iso = arrays.flags(pc.match_substring_regex(columns[0], r"^\d{4}-\d\d-\d\d(T|$)"))
            if len(rows := np.flatnonzero(iso & ~valid)):
                others = self._parse([arrays.take(column, rows) for column in columns], line[rows])
                for name, column in vars(times).items():
                    column[rows] = getattr(others, name)
        return times

    def _why(self, value: str, only_time_of_day: bool) -> str:
        if not value.strip():
            return "the time is blank. Fill it in."
        if self._source.time_format:
            return f"the time {shown(value)} does not fit `time_format`. Correct one or the other."
        if only_time_of_day:
            return (
                f"the time {shown(value)} has no date. Give `columns.time` a date column and a time column, "
                "or put this column in `ignore`."
            )
        settings = "`time_format`" if self._source.day_first is None else "`day_first` or `time_format`"
        return f"the time {shown(value)} is no known date or time. Correct it, or set {settings} to fit it."


def _by_pattern(value: str, pattern: str) -> tuple[bool, bool, int, int]:
    """Whether the value fits, whether it has an offset, its time on the clock, and the offset."""
    try:
        at = datetime.strptime(tidy(value), pattern)  # noqa: DTZ007
    except re.error as error:
        raise BadFile(None, "a code stands twice in `time_format`. Correct it.", "time_format") from error
    except ValueError:
        return False, False, 0, 0
    offset = at.utcoffset()
    seconds = round(offset.total_seconds()) if offset else 0
    return True, offset is not None, to_micros(at.replace(tzinfo=UTC)), seconds * SECOND
