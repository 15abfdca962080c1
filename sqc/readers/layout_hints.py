"""Notices a file that looks like a layout which the source has not set, and says what to set."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from sqc.model import Batch
from sqc.readers import arrays, limits
from sqc.readers.column_kinds import is_personal
from sqc.readers.columns import ColumnMap, as_setting, map_columns
from sqc.readers.counter_evidence import RUNNING_NAME, running_totals
from sqc.readers.details.hints import names_a_defect
from sqc.readers.faults import BadFile, Remark, shown
from sqc.readers.layout_names import (
    BOOKING_TYPE,
    CHECK,
    LAYOUT_ROLES,
    REASON,
    REVERSAL,
    REVERSED,
    SERIAL,
    TAG,
    VALUE,
)
from sqc.readers.layouts import record
from sqc.readers.layouts.bookings import is_marked, is_reversal_type
from sqc.readers.layouts.tags import split_tag
from sqc.readers.structure import RawRow, Recogniser
from sqc.readers.table import Chunk, Table
from sqc.readers.values.names import tidy, word
from sqc.readers.vocabulary import heading
from sqc.settings.source import Source
from sqc.settings.writing import toml

_SAMPLE = 1000  # rows
_MOST_COLUMNS = 40  # that are tried for a role which no name gives away
_RECORD_BYTES = 64 * 1024
_REASON = re.compile("reason|defect|cause|fault|failure|categor|fehler|grund|ursache|motif|motivo|causa")
_LOOSE_REASON = re.compile("problem|issue|symptom|error|defaut|mangel|^code$")
_CODED_REASON = re.compile("(?:reason|cause|grund|ursache|motif|^code)(?:id|no|nr|number|code)?$")
_CAVITY = re.compile("cav|kavit|nest|lane|track|spindle|head")
_NUMBERING = re.compile("seq(?:uence)?(?:no|nr|id)?|op(?:eration)?(?:no|nr|id)?|idx|index")
_MINUTES = re.compile(r"(?<=:\d)\d.*")  # all after the tens of minutes
_BOOKED_LATER = re.compile(r'defects but only 0 inspected|count "(?:-\d[\d.,]*|\d[\d.,]*-)" is not')
_HUGE = re.compile(r'count "[2-4]\d{9}" is more than')
_NO_CHECK = re.compile(
    "cav|nest|pos|location|station|side|lane|track|spindle|head|slot|site|shift"
    "|pocket|panel|tray|pallet|carrier|attempt|retest|retry|trial|versuch"
)
_NO_NAME = re.compile(r"[\d\s.,:/+TZ-]*")  # a number, a time or a blank


@dataclass(frozen=True)
class LayoutHint:
    """The layout that a file seems to have. One that is `sure` refuses the file, and any other warns."""

    layout: str
    line: int | None
    evidence: str
    sure: bool = True
    columns: dict[str, Any] = field(default_factory=dict)  # those that the layout would not find by itself

    @property
    def settings(self) -> dict[str, Any]:
        """What to add to the source, by dotted key."""
        return {"layout": self.layout} | {f"columns.{role}": name for role, name in self.columns.items()}

    @property
    def why(self) -> str:
        lines = "".join(f"\n    {key} = {toml(value)}" for key, value in self.settings.items())
        return (
            f'{self.evidence} If each row is an item or lot by itself, set `layout` to "rows". '
            f"Otherwise add this to the source, or give it with --read:{lines}"
        )

    def as_remark(self) -> Remark:
        """The warning. Raises BadFile instead if the hint is sure."""
        if self.sure:
            raise BadFile(self.line, self.why, "layout", self.layout)
        return Remark(self.line, self.why, "layout", self.layout)


def from_cells(tables: list[Table], source: Source) -> LayoutHint | None:
    """Look at the names of the columns and, only where those give cause, at the first rows."""
    if source.layout:
        return None
    samples = (_Sample(table, source) for table in tables[:5])
    looks = (_record, _steps, _tags, _steps_of_one_item, _reversals, _reasons, _other_names)
    return next(filter(None, (look(sample) for sample in samples for look in looks)), None)


def from_lots(table: Table, batch: Batch, source: Source, is_first: bool) -> LayoutHint | None:
    """Look at a batch of plain rows."""
    if source.layout or table.structure.mapping.of_items:
        return None
    if is_first and len(batch) and (evidence := running_totals(table, batch)):
        return LayoutHint("counters", table.structure.line, *evidence)
    if is_first and not len(batch) and len(batch.problems) > 1 and _HUGE.search(batch.problems[0].message):
        return LayoutHint("counters", table.structure.line, "such large counts may be running totals.", False)
    late = next((p for p in batch.problems[:_SAMPLE] if _BOOKED_LATER.search(p.message)), None)
    why = "this row may be scrap that was booked after its lot, or a booking that is taken back."
    return LayoutHint("bookings", None if table.sheet else late.line, why, sure=False) if late else None


class _Sample:
    """A table's first rows, which are read only when a column is asked for."""

    def __init__(self, table: Table, source: Source) -> None:
        self.table, self.source, self.roles = table, source, table.roles
        self.header, self.line = table.structure.header, table.structure.line
        ignored = {heading(name) for name in source.ignore}
        taken = {c for role, own in table.roles.items() if role != "id" for c in own}
        headings = () if table.sequences else enumerate(map(heading, self.header))
        self.free = {c: name for c, name in headings if c not in taken and name not in ignored}
        self.size = _SAMPLE
        self._first: Chunk | None = None
        self._cells: dict[int, list[str]] = {}

    def named(self, ranks: Sequence[frozenset[str]]) -> list[int]:
        return [column for names in ranks for column, name in self.free.items() if name in names]

    def chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        """Some formats give only the columns that have a role, and look that up as they begin."""
        self.roles["sample"] = tuple(columns)
        try:
            rest = self.table.chunks()
            first = list(islice(rest, 1))
        finally:
            del self.roles["sample"]
        return chain(first, rest)

    @property
    def first(self) -> Chunk:
        if self._first is None:
            rest = self.chunks(list(self.free)[:_MOST_COLUMNS] if self.table.text else ())
            self._first = next(rest, None) or Chunk.of([], range(len(self.header)), [])
            if self.table.non_data_rows:  # the chunk has every column, so the reading can go on from it
                begun, anew = [chain([self._first], rest)], self.table.chunks
                self.table.chunks = lambda: begun.pop() if begun else anew()
        return self._first

    def cells(self, column: int) -> list[str]:
        if column not in self._cells:
            chunk = self.first
            try:
                chunk = chunk if column in chunk.columns else next(self.chunks([column]), chunk)
            except BadFile:  # it holds lists or the like, which matters only if it is read
                return [""] * min(len(chunk.line), self.size)
            array = chunk.columns[column][: self.size] if column in chunk.columns else arrays.strings([])
            self._cells[column] = [cell.strip() for cell in array.to_pylist()]
        return self._cells[column]

    def groups(self, columns: Sequence[int]) -> list[list[int]]:
        """The rows that agree in some columns, of which the last is filled."""
        found = defaultdict(list)
        for row, key in enumerate(zip(*map(self.cells, columns), strict=False)):
            if key[-1]:
                found[key].append(row)
        return list(found.values())

    def of(self, *roles: str) -> list[int]:
        return [column for role in roles for column in self.roles.get(role, ())]

    def mapped(self, layout: str) -> ColumnMap:
        """The columns as a layout would recognise them."""
        return map_columns(self.header, self.source.model_copy(update={"layout": layout}), None, hints=False)

    def hint(self, layout: str, evidence: str, sure: bool = True, **columns: int) -> LayoutHint:
        roles = self.mapped(layout)
        asked = {doubt.setting for doubt in roles.doubts}
        needed = {r: c for r, c in columns.items() if roles.roles.get(r) != (c,) or f"columns.{r}" in asked}
        names = {role: as_setting(self.header, column) for role, column in needed.items()}
        is_refused = bool(self.table.structure.mapping.doubts) and not roles.doubts  # as plain rows only
        return LayoutHint(layout, self.line, evidence, sure or is_refused, names)


def _steps(sample: _Sample) -> LayoutHint | None:
    mapping = sample.table.structure.mapping
    if not mapping.of_items:
        return None
    serials, checks = sample.of("serial") or sample.named(SERIAL), sample.named(CHECK)
    others = [c for c in list(sample.free)[:_MOST_COLUMNS] if not is_personal(sample.header[c])]
    if not (serials or checks):  # every pair of columns is tried, so only a few, and on a few rows
        others, sample.size = others[:8] if len(others) > 1 else [], _SAMPLE // 5
    for serial in serials or others + sample.of("part", "lot") * bool(others or checks):
        items = sample.groups([*sample.of("machine"), serial])
        several, rows = [item for item in items if len(item) > 1], sum(map(len, items))
        if sum(map(len, several)) <= rows / 2:
            continue
        by_name = bool(serials and checks)
        for check in (column for column in checks or others if column != serial):
            names = sample.cells(check)
            distinct = [len({names[row] for row in item} - {""}) for item in several]
            is_list = (
                sum(distinct) >= (0.45 if by_name else 0.8) * rows
                and sum(n > 1 for n in distinct) > len(several) / 2
            )
            recurs = len(several) > 1 and len(set(names)) <= 2 * max(distinct) <= sum(distinct)
            is_named = not (any(map(_NO_NAME.fullmatch, set(names))) or _NO_CHECK.search(sample.free[check]))
            is_likely = checks or is_named or (serials and _NUMBERING.fullmatch(sample.free[check]))
            is_long = serials or checks or (min(distinct) > 2 and len(several) > 3)
            if is_list and (by_name or (recurs and is_likely and is_long)):
                why = (
                    f"each {shown(sample.header[serial])} has a row for each {shown(sample.header[check])}, "
                    "so a row seems to be one check of an item."
                )
                return sample.hint(
                    "steps", why, by_name or "result" not in sample.roles, serial=serial, check=check
                )
    return None


def _steps_of_one_item(sample: _Sample) -> LayoutHint | None:
    """A tester may write a file for each item, named after its serial, with a row for each check."""
    checks = sample.named(CHECK)
    if not (checks and "result" in sample.roles) or sample.of("serial", "id") or sample.named(SERIAL):
        return None
    names = sample.cells(checks[0])
    if len(set(names)) < len(names) or len({re.sub(r"[\d\W]", "", name) for name in names} - {""}) < 3:
        return None
    why = f"each row has another {shown(sample.header[checks[0]])}, so all may be checks of one item."
    hint = sample.hint("steps", why, sure=False, check=checks[0])
    return replace(hint, columns={"serial": "@file", **hint.columns})


def _reasons(sample: _Sample) -> LayoutHint | None:
    plain = sample.table.structure.mapping
    named = any(heading(name) in names for name in sample.header for names in REASON)
    if plain.of_items or sample.table.sequences or not (sample.of("reason") or sample.free or named):
        return None
    roles = sample.mapped("reasons").roles
    size = roles.get("inspected") or roles.get("good")
    placing = [c for role in ("machine", "part", "shift", "lot") for c in roles.get(role, ())]
    times = roles.get("time", ())
    if not (size and "defects" in roles and (times or "lot" in roles)):
        return None
    several = [lot for lot in sample.groups([*placing, *times]) if len(lot) > 1]
    if is_typed := not several and "lot" in roles:  # the rows of a lot may be entered moments apart
        several = [lot for lot in sample.groups(placing) if len(lot) > 1]
    sizes = [word(cell) for cell in sample.cells(size[0])]
    cavities = [column for column, name in sample.free.items() if _CAVITY.search(name)]
    for column, by_name in _reason_columns(sample, roles.get("reason", ())) if several else ():
        names = sample.cells(column)
        alike = [
            lot
            for lot in several
            if len({sizes[row] for row in lot} - {""}) == 1
            and len({names[row] for row in lot} - {""}) > max(1, 0.7 * len(lot))
            and all(len({_MINUTES.sub("", sample.cells(c)[row]) for row in lot}) == 1 for c in times)
        ]
        if len(alike) >= 0.8 * len(several):
            # Lots of one size can share a day, and cavities a time, each with its main reason.
            timed = any(
                re.search(r"[1-9]\d?:\d\d|:[0-5][1-9]|:[1-5]0", sample.cells(c)[alike[-1][0]])
                for c in sample.of("time")
            )
            is_one = "lot" in roles or timed or len({sizes[lot[0]] for lot in alike}) > 2
            apart = is_typed or any(len({sample.cells(c)[row] for row in alike[0]}) > 1 for c in cavities)
            sure = by_name and is_one and not apart and len(alike) > 1
            why = f"a lot has a row for each {shown(sample.header[column])}, and each repeats its size."
            return sample.hint("reasons", why, sure, reason=column) if by_name or is_one else None
    return None


def _reason_columns(sample: _Sample, known: Sequence[int]) -> Iterator[tuple[int, bool]]:
    """The columns that may hold reasons, and whether each one's name says so plainly."""
    for column in (
        known or sorted(sample.free, key=lambda c: not _REASON.search(sample.free[c]))[:_MOST_COLUMNS]
    ):
        name, values = heading(sample.header[column]), set(sample.cells(column))
        if all(map(_NO_NAME.fullmatch, values)) and column not in sample.of("reason"):
            if _CODED_REASON.search(name):
                yield column, False
        elif known or _REASON.search(name):
            yield column, True
        elif _LOOSE_REASON.search(name) or any(names_a_defect(value[:100]) for value in values):
            yield column, False


def _tags(sample: _Sample) -> LayoutHint | None:
    tags, values = sample.named(TAG), sample.named(VALUE)
    if not (tags and values):
        return None
    counted = len({split_tag(name)[0] for name in set(sample.cells(tags[0]))} - {""}) > 1
    # A historian writes "Good" as the quality of each value, which would pass for an item's result.
    unjudged = all(heading(sample.header[column]) == "quality" for column in sample.of("result"))
    names = sample.cells(tags[0])
    if "result" in sample.roles and len(set(names)) == len(names):
        unjudged = False  # no tag comes again, so each is an item's own, as with RFID
    if counted or (sample.named(TAG[:1]) and unjudged and not sample.table.structure.mapping.counts):
        why = f"each row seems to hold one value of the tag in {shown(sample.header[tags[0]])}."
        return sample.hint("tags", why, tag=tags[0], value=values[0])
    return None


def _reversals(sample: _Sample) -> LayoutHint | None:
    excluded = sample.table.structure.mapping.exclude
    marks = [column for column in sample.named(REVERSAL + REVERSED) if column not in excluded]
    if sample.table.structure.mapping.of_items:
        return None
    for column in sample.named(BOOKING_TYPE):
        if column not in excluded and any(map(is_reversal_type, set(sample.cells(column)))):
            return sample.hint(
                "bookings", f"{shown(sample.header[column])} shows bookings that were taken back."
            )
    for chunk in sample.chunks(marks) if marks else ():
        for column in marks:
            name = sample.header[column]
            if any(
                is_marked(cell) and tidy(cell) != name for cell in arrays.distinct(chunk.columns[column])[1]
            ):
                return sample.hint("bookings", f"{shown(name)} marks bookings that were taken back.")
    return None


def _other_names(sample: _Sample) -> LayoutHint | None:
    """A file with nothing to count may have counts under the names that one layout knows."""
    if sample.table.structure.mapping.countable or sample.table.sequences:
        return None
    for layout in ("counters", "bookings"):
        names = [own for role, ranks in LAYOUT_ROLES[layout].items() for own in ranks]
        found = [
            c for c in sample.named(names) if layout == "bookings" or RUNNING_NAME.search(sample.free[c])
        ]
        if found and sample.mapped(layout).countable:
            return sample.hint(layout, f"{shown(sample.header[found[0]])} seems to hold {layout}.")
    return None


def _record(sample: _Sample) -> LayoutHint | None:
    table, source = sample.table, sample.source
    is_table = table.structure.proven and table.structure.mapping.named > 1 and not table.sequences
    is_numbered = not source.header or any(isinstance(column, int) for _, column in source.columns)
    if is_numbered or (is_table and len(table.structure.titles) < 3):
        return None
    found = record.fields_of(row for row in _lines(sample, is_table) if row.cells)
    if not 2 <= len(found) <= 1000:
        return None
    mapping = map_columns([field.name for field in found], record.recognised(found, source), None, False)
    if any(
        column >= len(found)
        for role in ("result", "inspected", "defects", "good")
        for column in mapping.roles.get(role, ())
    ):
        return None  # the outcome comes from the file's place
    roles, verdicts = mapping.roles, record.verdicts(found, source)
    has_serial = any(heading(f.name) in SERIAL[0] and re.search(r"\d", f.value) for f in found)
    has_items = table.structure.proven and "result" in table.roles and not table.sequences
    columns: dict[str, Any] = {}
    # Titles such as "Status: OK" may stand above any table, but with a serial they speak of one item.
    if (is_table and not has_serial) or (table.sequences and len(found) > 20 and len(roles) < 2):
        return None
    if "result" in roles and Recogniser(source).is_result(found[roles["result"][0]].value):
        outcome = found[roles["result"][0]]
    elif (
        len(mapping.counts) > 1
        and all(found[c].value.isdecimal() for c in mapping.counts)
        and not (is_table or has_items)
    ):
        outcome = found[min(mapping.counts)]
        if table.roles.get("result") == (0,) and len(table.structure.header) > 2:
            return None  # "OK" and "NG" are the results of a table's rows, not the names of counts
    elif (
        verdicts
        and has_serial
        and not is_table
        and "result" not in roles
        and len({f.name for f in found}) == len(found)
    ):
        outcome, columns["result"] = verdicts[0], [field.name for field in verdicts]
    else:
        return None
    if not ("machine" in roles or source.machine or source.columns.machine):
        columns["machine"] = "@folder"
    why = f"the file seems to hold one item or lot, as names such as {shown(outcome.name)} and their values."
    # The titles above a table with its own machines or serials may speak of the tester.
    sure = not (
        is_table and (sample.of("machine", "serial") or sample.named(SERIAL)) and not sample.named(CHECK)
    )
    return LayoutHint("record", outcome.line or None, why, sure, columns)


def _lines(sample: _Sample, only_titles: bool) -> Iterable[RawRow]:
    """The rows of a small file or a narrow sheet, as a record would have them."""
    table = sample.table
    if table.text is not None and (table.delimiter or table.sequences):
        if len(start := next(table.text.pieces(size=_RECORD_BYTES), b"")) >= _RECORD_BYTES:
            return ()
        lines = table.text.as_utf8(start).decode(errors="replace").removeprefix("\ufeff").splitlines()
        last = (table.structure.line or 1) - 1 if only_titles else limits.HEAD_ROWS
        return record.split_lines(lines[:last], 1, sample.source.delimiter)
    if table.sheet is None or table.sequences or len(sample.header) > 4:
        return ()
    rows: list[Sequence[str]] = [*sorted(table.structure.titles)]
    if not only_titles:
        first = sample.first
        rows += arrays.rows_of(
            list(first.columns.values()), np.arange(min(len(first.line), limits.HEAD_ROWS))
        )
    return (RawRow(0, cells) for cells in rows)
