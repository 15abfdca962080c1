"""A summary as a workbook. Dates are dates, on the plant's clock; numbers are numbers; text stays text."""

import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta
from typing import Any, BinaryIO, NamedTuple

from sqc.errors import UsageError
from sqc.model.summary import Estimate, Figures, Summary
from sqc.reports.row_files import SHEET_ROWS
from sqc.text import spread_text, summary_text

_COUNT, _SHARE, _PER_UNIT = "#,##0", "0.00%", "0.000"
_DAY, _TIME, _LENGTH = "yyyy-mm-dd", "yyyy-mm-dd hh:mm", "[h]:mm:ss"
_SPANS = {"hour": _TIME, "day": _DAY, "week": _DAY, "month": "yyyy-mm"}


class _Cell(NamedTuple):
    value: Any
    look: str = "@"


Line = dict[str, _Cell]  # by heading


def write_xlsx(out: BinaryIO, summary: Summary) -> None:
    from xlsxwriter import Workbook

    if len(summary.groups) > SHEET_ROWS:
        raise UsageError(f"{len(summary.groups):,} groups do not fit on a sheet. Group by less, or export.")
    book = _Book(Workbook(whole := io.BytesIO(), {"in_memory": True}), summary)
    book.sheet(
        "Summary", [[_Cell(name), cell] for name, cell in _facts(summary)], summary_text.title(summary)
    )
    book.table("Groups", _groups(summary), [_heading(name) for name in summary.by])
    span = summary.trend_by
    book.table(
        "Trend",
        ({_heading(span): _Cell(p.start, _SPANS[span])} | _figures(p, summary) for p in summary.trend),
    )
    book.table("Reasons", _reasons(summary))
    book.table("Machines", (_estimate("machine", one) for one in summary.machines))
    book.table("Parts", (_estimate("part", one) for one in summary.parts))
    book.table("Stops", _stops(summary))
    book.table("Not judged", _unjudged(summary))
    book.close()
    out.write(whole.getvalue())


class _Book:
    def __init__(self, book: Any, summary: Summary) -> None:
        self._book, self._zone, self.close = book, summary.zone, book.close
        self._looks: dict[str, Any] = {}

    def table(self, name: str, lines: Iterable[Line], first: Sequence[str] = ()) -> None:
        """A table with no lines gets no sheet. `first` renames its first columns."""
        if listed := list(lines):
            keys = list(listed[0])
            if all(line.get("period before", _Cell(0)).value is None for line in listed):
                keys = keys[: keys.index("period before")]  # and the change, which follows it
            headings = [*first, *keys[len(first) :]]
            sheet = self.sheet(name, [[line[key] for key in keys] for line in listed], *headings)
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, len(listed), len(headings) - 1)
            sheet.repeat_rows(0)

    def sheet(self, name: str, rows: list[list[_Cell]], *headings: str) -> Any:
        sheet = self._book.add_worksheet(name)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        for column, heading in enumerate(headings):
            of_text = len(headings) == 1 or rows[0][column].look == "@"
            look = {"bold": True, "bottom": len(headings) > 1, "align": "left" if of_text else "right"}
            sheet.write_string(
                0, column, heading, self._book.add_format(look | {"indent": 1 if of_text else 2})
            )
        widths = [len(heading) + 1 for heading in headings] if len(headings) > 1 else [0, 0]
        for row, cells in enumerate(rows, 1):
            for column, cell in enumerate(cells):
                widths[column] = max(widths[column], self._write(sheet, row, column, cell))
        for column, width in enumerate(widths):
            sheet.set_column(column, column, min(width + 4, 70))
        return sheet

    def _write(self, sheet: Any, row: int, column: int, cell: _Cell) -> int:
        """Returns about how many characters it shows."""
        value, code = cell
        if value is None:
            return 0
        if code not in self._looks:
            # The indents keep a column's cells under its heading, which has a filter's button on its right.
            place = {"align": "left", "indent": 1} if code == "@" else {"align": "right", "indent": 2}
            self._looks[code] = self._book.add_format({"num_format": code, **place})
        if isinstance(value, str):
            sheet.write_string(row, column, value, self._looks[code])
            return len(value)
        if isinstance(value, datetime):
            value = value.astimezone(self._zone).replace(tzinfo=None)
        if isinstance(value, date | timedelta):
            sheet.write_datetime(row, column, value, self._looks[code])
            return len(code) + 1
        sheet.write_number(row, column, value, self._looks[code])
        return len(f"{value:,.0f}") + len(code.partition(".")[2]) + 3


def _facts(summary: Summary) -> Iterator[tuple[str, _Cell]]:
    if period := summary.period:
        yield from (("from", _Cell(period.start, _TIME)), ("to before", _Cell(period.end, _TIME)))
    yield from (("time zone", _Cell(summary.timezone)), ("written", _Cell(summary.made_at, _TIME)))
    yield "covers", _Cell(", ".join(summary.only) or "all machines")
    yield from _figures(summary, summary).items()
    for one in summary.overall:
        kind = "defects per unit" if one.per_unit else "defect rate"
        shown = {name: cell for name, cell in _interval(one).items() if cell.value is not None}
        yield from ((f"{kind}: {name}", cell) for name, cell in shown.items())
    if summary.input is None:
        yield "stops", _Cell(sum(not stop.carried_over for stop in summary.stops), _COUNT)
    for step, waits in (("acknowledge", summary.to_acknowledge), ("release", summary.to_release)):
        if waits and waits.stops:
            yield f"median time to {step}", _length(waits.median)
            yield f"longest time to {step}", _length(waits.longest)
    yield from ((name.replace("_", " "), _Cell(n, _COUNT)) for name, n in summary.not_stored)


def _figures(figures: Figures, summary: Summary) -> Line:
    line: Line = {}
    if summary.items or not summary.units:
        share = _share(summary.rate)
        line |= {"inspected": _Cell(figures.items, _COUNT), "defective": _Cell(figures.defective, _COUNT)}
        line |= {"defect rate": _Cell(figures.rate, share), "ppm": _Cell(figures.ppm, _COUNT)}
        line["first-pass yield"] = _Cell(figures.first_pass_yield, share)
        line["final yield"] = _Cell(figures.final_yield, share)
    if summary.units:
        line |= {"units": _Cell(figures.units, _COUNT), "defects": _Cell(figures.unit_defects, _COUNT)}
        line["defects per unit"] = _Cell(figures.defects_per_unit, _PER_UNIT)
    return line


def _share(rate: float | None) -> str:
    return "0.0000%" if rate and rate < 0.001 else _SHARE


def _heading(name: str) -> str:
    return "week from" if name == "week" else name


def _groups(summary: Summary) -> Iterator[Line]:
    """Its names are keyed by place, since a label may be named like one of the figures."""
    for group in summary.groups:
        names = {str(place): _named(name, group.names[name]) for place, name in enumerate(summary.by)}
        yield names | _figures(group, summary)


def _named(name: str, value: str | None) -> _Cell:
    if name not in _SPANS or value is None:
        return _Cell(value)
    first_day = value + {"week": "-1", "month": "-01"}.get(name, "")
    return _Cell((datetime if name == "hour" else date).fromisoformat(first_day), _SPANS[name])


def _reasons(summary: Summary) -> Iterator[Line]:
    total, running = sum(each.defects for each in summary.reasons), 0
    for each in summary.reasons:
        running += each.defects
        yield {
            "reason": _Cell(each.reason or summary_text.NO_REASON),
            "defects": _Cell(each.defects, _COUNT),
            "share": _Cell(each.defects / total, _SHARE),
            "running share": _Cell(running / total, _SHARE),
        }


def _estimate(kind: str, one: Estimate) -> Line:
    return {
        kind: _Cell(one.name),
        "rank from": _Cell(one.rank_from, _COUNT),
        "rank to": _Cell(one.rank_to, _COUNT),
        "inspected": _Cell(one.inspected, _COUNT),
        "defects": _Cell(one.defects, _COUNT),
        "rate of": _Cell("defects per unit" if one.per_unit else "defective items"),
        "rate": _Cell(one.rate, _PER_UNIT if one.per_unit else _share(one.rate)),
    } | _interval(one)


def _interval(one: Estimate) -> Line:
    look, change = _PER_UNIT if one.per_unit else _share(one.rate), one.change
    return {
        "95% from": _Cell(one.lower, look),
        "95% to": _Cell(one.upper, look),
        "basis": _Cell(spread_text.label(one.basis)),
        "period before": _Cell(change and change.rate, look),
        "change": _Cell(change and change.estimate, look),
        "change from": _Cell(change and change.lower, look),
        "change to": _Cell(change and change.upper, look),
        "finding": _Cell(change and summary_text.verdict(change)),
    }


def _length(seconds: float | None) -> _Cell:
    return _Cell(None if seconds is None else timedelta(seconds=seconds), _LENGTH)


def _stops(summary: Summary) -> Iterator[Line]:
    for stop in summary.stops:
        yield {
            "alert": _Cell(stop.alert, "0"),
            "stop of": _Cell(stop.name),
            "opened": _Cell(stop.opened_at, _TIME),
            "state": _Cell(stop.state),
            "to acknowledge": _length(stop.seconds_to_acknowledge),
            "to release": _length(stop.seconds_to_release),
            "held": _Cell(stop.held, _COUNT),
            "cause": _Cell(stop.cause),
            "action": _Cell(stop.action),
            "reason for release": _Cell(stop.release_reason),
        }


def _unjudged(summary: Summary) -> Iterator[Line]:
    for one in summary.unjudged:
        counts = {"inspected": _Cell(one.inspected, _COUNT), "defects": _Cell(one.defects, _COUNT)}
        yield {"cause": _Cell(one.cause), **counts, "meaning": _Cell(summary_text.cause(one))}
