"""One item, or one lot, in a file: a line for each name and its value."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from sqc.model import SHEET_STRIDE, name_key
from sqc.readers import limits, splitting
from sqc.readers.columns import map_columns
from sqc.readers.faults import BadFile
from sqc.readers.layout_names import FIELDS
from sqc.readers.layouts import Grid
from sqc.readers.streams import Text
from sqc.readers.structure import RawRow, Recogniser, by_names
from sqc.readers.table import Chunk, Table
from sqc.readers.times.parsing import looks_like_date
from sqc.readers.values.names import tidy
from sqc.readers.values.results import meanings
from sqc.readers.vocabulary import COLUMN_NAMES, heading, result_word
from sqc.settings.source import Source

_SECTION = re.compile(r"\[([^\[\]]*)\]")
_CLOCK = re.compile(r"\d\d?:\d\d.*")
# In this order: a tab parts "Tool01:Outline<tab>OK", and a colon "Result: OK, checked".
_MARKS = (r"\t", r"=|:(?:\s|$)|;|,|\|", r" {2,}", r"(?<!\d):|:(?!\d\d\b)", r" ")
_TIME_NAMES = frozenset().union(*(n for kind in ("stamp", "date", "time") for n in COLUMN_NAMES[kind]))


class Field(NamedTuple):
    line: int
    name: str
    value: str


def arrange(grid: Grid, source: Source, chosen: bool) -> Table | None:
    if not chosen:
        return None
    rows = text_rows(grid.text, source.delimiter) if grid.text else grid.rows() if grid.rows else None
    if rows is None:  # a JSON object is a row as it stands
        return grid.table()
    lines = list(islice(rows, limits.RECORD_LINES + 1))
    if len(lines) > limits.RECORD_LINES:
        why = f"a record may have {limits.RECORD_LINES:,} lines. Split it, or correct `layout`."
        raise BadFile(lines[-1].line, why)
    if not (found := fields_of(lines)):
        raise BadFile(None, 'no line has a name and a value, as in "Result: OK". Correct `layout`.', "layout")
    table = _table(found, source)
    table.text = grid.text
    return table


def text_rows(text: Text, delimiter: str | None = None) -> Iterator[RawRow]:
    for block in text.blocks():
        yield from split_lines(block.data.decode().split("\n"), block.first, delimiter)


def split_lines(lines: Iterable[str], first: int, delimiter: str | None) -> Iterator[RawRow]:
    """Each line's name and values, parted by the first mark that it has."""
    for number, whole in enumerate(lines, first):
        line = whole[: 4 * limits.TEXT].strip(" \t\x1a")
        if not line or line.lower().startswith(("#", "//", ";", "sep=", "```")):
            continue
        unquoted = re.sub(r'"[^"]*"', lambda quoted: "_" * len(quoted[0]), line)
        patterns = (re.escape(delimiter), *_MARKS) if delimiter else _MARKS
        mark = next(filter(None, (re.search(pattern, unquoted) for pattern in patterns)), None)
        if mark is None or _SECTION.fullmatch(line):
            yield RawRow(number, [line])
        elif mark[0] in "\t;,|":
            yield RawRow(number, next(splitting.records(line + "\n", mark[0], number, lenient=True)).cells)
        else:
            rest = line[mark.end() :].strip().rstrip(";,")
            values = [rest] if looks_like_date(rest) else re.split(r" {2,}", rest)
            yield RawRow(number, [cell.strip().strip('"') for cell in (line[: mark.start()], *values)])


def fields_of(rows: Iterable[RawRow]) -> list[Field]:
    """A name's further values are "name 2" and so on. One that an earlier section has is "section.name"."""
    found, section, seen = [], "", set()
    for line, cells in rows:
        texts = [tidy(cell) for cell in cells[:20]]
        while texts and not texts[0]:
            texts.pop(0)
        if texts and not any(texts[1:]) and (match := _SECTION.fullmatch(texts[0])):
            section = match[1].strip()
        elif len(texts) > 1 and (name := texts[0].rstrip(" :=")):
            values = texts[2:] if texts[1] in (":", "=") and len(texts) > 2 else texts[1:]
            if len(values) > 1 and looks_like_date(values[0]) and _CLOCK.fullmatch(values[1]):
                values[:2] = [f"{values[0]} {values[1]}"]
            if len(values) > 1 and heading(name) in _TIME_NAMES and values[0].isalpha():
                continue  # the header of a table of checks
            if section and name_key(name) in seen:
                name = f"{section}.{name}"
            seen.add(name_key(name))
            found.append(Field(line, name, values[0]))
            found += (Field(line, f"{name} {n}", value) for n, value in enumerate(values[1:], 2) if value)
    return found


def recognised(found: list[Field], source: Source) -> Source:
    """The source, with the fields that records name in ways of their own."""
    columns: dict[str, Any] = {}
    ignored = {name_key(name) for name in source.ignore}
    found = [field for field in found if name_key(field.name) not in ignored]

    def first(names: frozenset[str]) -> str | None:
        return next((field.name for field in found if heading(field.name) in names), None)

    given = source.columns
    if not (given.result or given.inspected or given.defects or given.good):
        columns["result"] = first(FIELDS["result"])
    if not given.time and (stamp := first(FIELDS["time"])):
        columns["time"] = (stamp,)
    # "TIME[ms]" is how long the test took, not when it was.
    durations = [f.name for f in found if heading(f.name) in _TIME_NAMES and _is_duration(f.value)]
    return source.model_copy(
        update={
            "columns": given.model_copy(update={role: name for role, name in columns.items() if name}),
            "ignore": (*source.ignore, *durations),
            "header": True,
        }
    )


def verdicts(found: list[Field], source: Source) -> list[Field]:
    """The fields that hold a word for good or defective."""
    known = meanings(source)
    return [field for field in found if result_word(field.value) in known and not field.value.isdecimal()]


def _is_duration(value: str) -> bool:
    return re.fullmatch(r"\d{1,4}(?:[.,]\d+)? ?(?:ms|s|sec)?", value) is not None


def _table(found: list[Field], source: Source) -> Table:
    known, is_result = meanings(source), Recogniser(source).is_result
    source = recognised(found, source)
    failed = [field for field in verdicts(found, source) if known[result_word(field.value)]]
    mapping = map_columns([field.name for field in found], source, None, hints=False)
    if len(mapping.roles.get("result", ())) == 1:
        result = found[mapping.roles["result"][0]]
        _check_one_item([field for field in found if field.name == result.name and is_result(field.value)])
        failed = [field for field in failed if field is not result] if result in failed else []
    else:
        failed = []
    if failed and "reason" not in mapping.roles and not source.columns.reason:
        found = [*found, Field(failed[0].line, "reason", failed[0].name.removesuffix(".Result"))]
    structure = by_names([field.name for field in found], source)
    roles = structure.mapping.roles
    line = found[(roles.get("result") or roles.get("defects") or (0,))[0]].line
    row = RawRow(line, [field.value for field in found])
    return Table(structure, lambda: iter([Chunk.of([row], range(len(found)), [])]), non_data_rows=False)


def _check_one_item(results: list[Field]) -> None:
    if len(results) > 1:
        why = (
            f"the result comes again after line {results[0].line % SHEET_STRIDE}, so the file may hold "
            "several items. Write a file for each, or name the result of the whole item in `columns.result`."
        )
        raise BadFile(results[1].line, why, "columns.result")
