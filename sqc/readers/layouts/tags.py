"""A row for each tag and time, as control panels and historians log their counters."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

from sqc.model import name_key
from sqc.readers import arrays, limits
from sqc.readers.columns import ColumnMap
from sqc.readers.combining.entries import SECOND, Entry, Made, joined
from sqc.readers.faults import BadFile, Remark, listing
from sqc.readers.layout_names import RUNNING
from sqc.readers.layouts import Grid, combined, require, tidied
from sqc.readers.layouts.counters import Counters, lots_between
from sqc.readers.table import Chunk, Table
from sqc.readers.values.counts import ROLES
from sqc.readers.values.names import tidy
from sqc.readers.vocabulary import COLUMN_NAMES, heading
from sqc.settings.source import Source

_MARKS = " _.:/\\-"
_WORD_START = re.compile(r"(?<=[ _.:/\\\]-])|(?<=[a-z0-9])(?=[A-Z])")
_ONE_SCAN = 2 * SECOND  # tags that are logged this close together are one reading
_NAMES = {
    role: RUNNING[role][0].union(*COLUMN_NAMES[role][: 3 if role == "inspected" else 2]) for role in ROLES
}


def arrange(grid: Grid, source: Source, chosen: bool) -> Table | None:
    if not chosen or (table := grid.table()) is None:
        return None
    if not require(table, "tags", tag="the tag's name", value="its value", time="its time"):
        return table
    named_tags = {role: getattr(source.columns, role) for role in (*ROLES, "result")}
    given = tuple(
        (role, str(name))
        for role, names in named_tags.items()
        for name in (names if isinstance(names, tuple) else [names] if names else [])
    )
    [tag], value, found = table.roles["tag"], table.roles["value"], table.structure
    role_column, machine_column = len(found.header), len(found.header) + 1
    roles = {role: columns for role, columns in table.roles.items() if role not in ("tag", "value")}
    roles |= {"result": value} if source.columns.result else {"inspected": value, "defects": value}
    roles["tag"] = (role_column,)
    in_tag = "machine" not in roles and not source.machine
    named = in_tag and any(split_tag(name, given)[1] for name in _tags(table))
    if named:
        roles["machine"] = (machine_column,)
    mapping = replace(
        found.mapping, roles=roles, exclude=found.mapping.exclude | {role_column: frozenset({""})}
    )

    def chunks() -> Iterator[Chunk]:
        counters: dict[tuple[str, str], set[str]] = {}
        others: dict[str, None] = {}
        for chunk in table.chunks():
            codes, tags = arrays.distinct(chunk.columns[tag])
            split = [split_tag(name, given) for name in tags]
            for name, (role, machine) in zip(tags, split, strict=True):
                if role:
                    counters.setdefault((role, name_key(machine) * named), set()).add(name_key(name))
                elif len(others) < 100:
                    others[name] = None
            more = [arrays.take(arrays.strings([pair[n] for pair in split]), codes) for n in (0, 1)]
            columns = chunk.columns | dict(zip((role_column, machine_column), more, strict=True))
            yield Chunk(chunk.line, columns, chunk.bad_rows)
        _check_tags(counters, list(others), "machine" in table.roles)

    structure = replace(found, header=[*found.header, found.header[tag], found.header[tag]], mapping=mapping)
    return combined(replace(table, structure=structure, chunks=chunks), Tags(mapping, source))


def _tags(table: Table) -> Iterator[str]:
    for chunk in table.chunks():
        yield from arrays.distinct(chunk.columns[table.roles["tag"][0]])[1]


def _check_tags(counters: dict[tuple[str, str], set[str]], others: list[str], by_column: bool) -> None:
    fix = "Name the tags in `columns`: two of `inspected`, `defects` and `good`, or else `result`."
    if others and not counters:
        raise BadFile(None, f"no tag among {listing(others)} is known as a count. {fix}", "columns.defects")
    for (role, _), tags in counters.items():
        if len(tags) > 1 and not by_column:
            why = f"the tags {listing(sorted(tags))} could each be one machine's `{role}`."
            raise BadFile(None, f"{why} {fix}", f"columns.{role}")


@lru_cache(maxsize=4096)
def split_tag(tag: str, given: tuple[tuple[str, str], ...] = ()) -> tuple[str, str]:
    """The role of a tag, or none, and the rest of its name, which is the machine's.

    >>> split_tag("Cell1_Good"), split_tag("Line2.Press3.RejectCount"), split_tag("Cell1_Speed")
    (('good', 'Cell1'), ('defects', 'Line2.Press3'), ('', ''))
    """
    tag = tidy(tag[:500])
    starts = [0, *(match.end() for match in _WORD_START.finditer(tag))]
    endings = [(tag[start:], tag[:start].strip(_MARKS)) for start in starts]
    beginnings = [(tag[:end], tag[end:].strip(_MARKS)) for end in reversed(starts) if end]
    for role, name in given:
        for own, rest in endings + beginnings:
            if name_key(own.strip(_MARKS)) == name_key(name.strip(_MARKS + "*")):
                return role, rest or split_tag(tag)[1]
    open_roles = (
        [role for role in ROLES if role not in dict(given)]
        if len(given) < 2 and "result" not in dict(given)
        else []
    )
    # A tag that only begins like a count may be "Reject_Rate", so the rest must be numbered like a machine.
    for own, rest in endings + [pair for pair in beginnings if pair[1][-1:].isdecimal()]:
        if role := next((role for role in open_roles if heading(own) in _NAMES[role]), ""):
            return role, rest
    return "", ""


class Tags(Counters):
    def __init__(self, mapping: ColumnMap, source: Source) -> None:
        super().__init__((), {}, source)
        self._role_column, self._of_items = mapping.roles["tag"], bool(source.columns.result)
        self._running = source.running_totals and not self._of_items
        self.one_row_a_time = not self._of_items

    def kinds(self, chunk: Chunk) -> Sequence[str]:
        return tidied(chunk, self._role_column)

    def checked(self, entry: Entry) -> Entry | str:
        if self._of_items:
            return entry._replace(kind="")
        if entry.inspected is None:
            return "the value is blank, and a blank is not 0. Fill it in."
        size, defects, good = (entry.inspected if role == entry.kind else None for role in ROLES)
        return entry._replace(inspected=size, defects=defects, good=good)

    def subject(self, entry: Entry) -> Hashable | None:
        return None if self._running else (entry.at, entry.kind)

    def remarks(self, entries: list[Entry]) -> Iterator[Remark]:
        for remark in super().remarks(entries) if self._running else ():
            fix = "If each value counts only its own interval, set running_totals = false."
            yield remark._replace(why=f"{remark.why} {fix}")

    def combine(self, entries: list[Entry]) -> Iterator[Made]:
        if self._of_items:
            return (Made([entry], entry) for entry in entries)
        if self._running:
            self._refuse_if_by_part(entries)
        readings: list[list[Entry]] = []
        for entry in entries:
            last = readings[-1] if readings else []
            is_near = last and (entry.at or 0) - (last[0].at or 0) <= _ONE_SCAN
            if is_near and all(other.kind != entry.kind for other in last):
                last.append(entry)
            else:
                readings.append([entry])
        return lots_between(readings, self._per_unit) if self._running else map(self._lot, readings)

    def _lot(self, reading: list[Entry]) -> Made:
        """The lot of a reading whose values are its own counts."""
        counts: dict[str, int] = {entry.kind: getattr(entry, entry.kind) for entry in reading}
        if len(counts) < 2:
            return Made(reading, why="a lot needs two counts, and this time has one. Log both.", waits=True)
        size = counts.get("inspected", sum(counts.values()))
        defects = counts.get("defects", size - counts.get("good", 0))
        most = limits.COUNT if self._per_unit and size else size
        if min(counts.values()) < 0 or size > limits.COUNT or not 0 <= defects <= most:
            return Made(
                reading, why=f"{defects:,} defects do not fit {size:,} inspected. Correct the counts."
            )
        lot = joined(reading[-1], reading)._replace(inspected=size, defects=defects, good=None)
        return Made(reading, lot if size else None)
