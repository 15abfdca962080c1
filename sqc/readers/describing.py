"""What a sample file seems to hold, and what only a person can settle about it."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from sqc.readers import arrays, layout_hints
from sqc.readers.columns import as_setting
from sqc.readers.combining.checks import EntryChecker
from sqc.readers.faults import BadFile, listing, shown, toml
from sqc.readers.formats import open_tables
from sqc.readers.layout_hints import LayoutHint
from sqc.readers.place_checks import date_in_place
from sqc.readers.places import Place
from sqc.readers.reading import Locator, doubts
from sqc.readers.row_checks import RowChecker
from sqc.readers.structure import Recogniser
from sqc.readers.table import Table
from sqc.readers.times.parsing import looks_like_date
from sqc.readers.values.names import tidy
from sqc.readers.values.results import meanings
from sqc.readers.vocabulary import heading, result_word
from sqc.settings.schema import Columns, Source

_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_MACHINE_HINT = re.compile("machine|station|location|position|line|press|cavity|spindle")
_Values = dict[int, Counter[str]]
_CHUNKS = 4  # of a large sample, only so many are looked at
_MOST_RESULTS = 50
_ID_NAMES = ("id", "uuid", "runid", "rowid", "recordid", "inspectionid", "testid")
_SERIAL_NAMES = ("serial", "serialno", "serialnumber", "sn", "seriennummer", "numerodeserie")
# Settings whose questions stop the reading, each with the answer to try if none is suggested.
_TRIALS: dict[str, Any] = {
    **dict.fromkeys(("header", "sheet", "thousands", "defective_values", "columns.result", "columns.time")),
    "extract.day": None,
    "day_first": True,
    "encoding": "latin-1",
}


@dataclass(frozen=True)
class Question:
    """A setting that the sample leaves open."""

    setting: str  # a key of the source, such as "day_first" or "columns.machine"
    why: str
    suggestion: Any = None  # a likely value, as the settings would hold it


@dataclass(frozen=True)
class Description:
    header: tuple[str, ...]  # empty for a file without one, and for sequences
    columns: dict[str, Any]  # the value of `columns`, without the roles that are in question
    results: tuple[str, ...]  # the values of the result column, commonest first
    questions: tuple[Question, ...]
    layout: LayoutHint | None = None  # the layout that the sample seems to have, which is a question too


class _Questions(dict[str, Question]):
    layout: LayoutHint | None = None

    def ask_about_layout(self, hint: LayoutHint | None) -> None:
        if hint is not None and self.layout is None:
            self.layout = hint
            for setting, value in hint.settings.items():
                self.ask(setting, hint.evidence, value)

    def ask(self, setting: str, why: str, suggestion: Any = None) -> None:
        """Keep the first question about each setting."""
        self.setdefault(setting, Question(setting, why, suggestion))

    def ask_along_with(self, doubt: BadFile) -> None:
        """Ask about the further settings that a doubt's suggestion needs."""
        for setting, suggestion in doubt.along_with.items():
            self.ask(setting, doubt.why, suggestion)


def describe(path: Path, name: str, source: Source, *, zone: ZoneInfo, now: datetime) -> Description:
    """Describe a sample. Raises InputError only for a file that no setting could make readable."""
    questions = _Questions()
    found = Description((), {}, (), ())
    where, place = Locator(name), Place.of(name, str(path.absolute()))
    with where.refusing():
        while True:
            try:
                with open_tables(path, source, None, where.sheets, place) as tables:
                    questions.ask_about_layout(layout_hints.from_cells(tables, source))
                    if (laid_out := _with_layout(source, questions.layout)) != source:
                        source = laid_out
                        continue
                    if source.header and _lacks_header(tables[0]):
                        raise BadFile(None, "the first row is data, not a header.", "header", False)
                    found = _survey(tables, source, place, questions)
                    if tables[0].structure.mapping.countable:
                        kind = EntryChecker if tables[0].combiner else RowChecker
                        checker = kind(name, tables, source, zone, now, "?", {})
                        _try_reading(checker, tables[0], source, questions)
            except BadFile as refusal:
                if not refusal.setting:
                    raise
                questions.ask(refusal.setting, refusal.why, refusal.suggestion)
                questions.ask_along_with(refusal)
            if (answered := _answered(source, questions)) == source:
                return replace(found, questions=tuple(questions.values()), layout=questions.layout)
            source = answered


def _with_layout(source: Source, hint: LayoutHint | None) -> Source:
    """The source with a layout that is sure, under which the other questions are then asked."""
    if hint is None or not hint.sure or source.layout:
        return source
    settings = source.model_dump(exclude_none=True)
    return Source(**settings | {"layout": hint.layout, "columns": settings["columns"] | hint.columns})


def _answered(source: Source, questions: _Questions) -> Source:
    """The source with a trial answer to each question, so that reading can go on and find the next."""
    settings = source.model_dump(exclude_none=True)
    for setting, question in ((s, q) for s, q in questions.items() if s in _TRIALS):
        if (value := _TRIALS[setting] if question.suggestion is None else question.suggestion) is not None:
            table, _, key = setting.rpartition(".")
            (settings[table] if table else settings)[key] = value
    try:
        return Source(**settings)
    except ValidationError:  # a trial answer contradicts a setting that was given
        return source


def _lacks_header(table: Table) -> bool:
    structure = table.structure
    if any(doubt.setting == "header" for doubt in structure.mapping.doubts):
        return True
    numbers = sum(cell.lstrip("-").replace(".", "", 1).isdecimal() for cell in structure.header)
    dated = any(map(looks_like_date, structure.header))
    like_data = dated or numbers >= len(structure.header) / 3
    return like_data and table.non_data_rows and not structure.mapping.countable


def _is_date(cell: str) -> bool:
    return looks_like_date(cell) or _PACKED_DATE.fullmatch(cell) is not None


def _values(table: Table) -> _Values:
    """How often each value occurs in each column, in the first rows."""
    found: _Values = {}
    for chunk in islice(table.chunks(), 1):
        for column, array in chunk.columns.items():
            codes, values = arrays.distinct(array[:20_000])
            tidied = [tidy(value) for value in values]
            found[column] = Counter(tidied[code] for code in codes.tolist() if tidied[code])
    return found


def _survey(tables: list[Table], source: Source, place: Place, questions: _Questions) -> Description:
    table = tables[0]
    if table.own_columns:
        for doubt in doubts(tables, source.machine, source, place):
            questions.ask(doubt.setting, doubt.why, doubt.suggestion)
        return Description((), {}, (), ())
    header, roles = table.structure.header, table.roles
    values = _values(table)
    free = {c: seen for c, seen in values.items() if seen and c not in table.structure.mapping.used}
    for doubt in doubts(tables, source.machine, source, place):
        setting, suggestion = _suggestion(doubt, table, free, source)
        questions.ask(setting, doubt.why, suggestion)
        questions.ask_along_with(doubt)
    dated = [c for c, seen in free.items() if all(map(_is_date, islice(seen, 20)))]
    if dated and "time" not in roles:
        name = as_setting(header, dated[0])
        why = f"column {toml(name)} holds dates. Without a time column, rows take the time of import."
        questions.ask("columns.time", why, name)
    elif named_day := date_in_place(table, place, source):
        questions.ask(named_day.setting, named_day.why, named_day.suggestion)
        questions.ask_along_with(named_day)
    for role, usual, effect in (
        ("id", _ID_NAMES, "If it is unique to each row, it tells new rows from ones already stored."),
        ("serial", _SERIAL_NAMES, "If a repeat of it is a retest, only the first test will count."),
    ):
        likely = [name for name in header if heading(name) in usual]
        if role not in roles and likely:
            why = f"column {shown(likely[0])} may be the {role}, which is never guessed. {effect}"
            questions.ask(f"columns.{role}", why, likely[0])
    seen = values.get(roles["result"][0]) if "result" in roles else None
    results = [value for value, _ in seen.most_common(_MOST_RESULTS)] if seen else []
    columns = {
        role: names if len(names := [as_setting(header, column) for column in found]) > 1 else names[0]
        for role, found in roles.items()
        if f"columns.{role}" not in questions and not table.sequences and role in Columns.model_fields
        # The columns of a tag log are not the file's own.
        if source.layout != "tags" or role == "time"
    }
    _ask_about_results(results, source, questions)
    header = header[: min(table.structure.mapping.derived, default=None)]
    named = any(header) and not table.sequences
    return Description(tuple(header) if named else (), columns, tuple(results), ())


def _suggestion(doubt: BadFile, table: Table, free: _Values, source: Source) -> tuple[str, Any]:
    """The setting to ask about, and its likely value: a free column that suits it, if only one does."""
    header, is_result = table.structure.header, Recogniser(source).is_result
    setting, likely = doubt.setting, []
    if setting == "columns.result" and not table.structure.mapping.countable:
        likely = [column for column, seen in free.items() if all(map(is_result, seen))]
    elif setting in ("machine", "columns.machine") and "machine" not in table.roles and not table.sequences:
        few = [column for column, seen in free.items() if len(seen) <= 200]
        setting, likely = "columns.machine", [c for c in few if _MACHINE_HINT.search(heading(header[c]))]
    return (setting, as_setting(header, likely[0])) if len(likely) == 1 else (doubt.setting, doubt.suggestion)


def _ask_about_results(results: list[str], source: Source, questions: _Questions) -> None:
    known, is_result = meanings(source), Recogniser(source).is_result
    unknown = [value for value in results if result_word(value) not in known]
    if unknown and not (len(unknown) == len(results) and all(map(is_result, unknown))):
        fix = "List every result in `defective_values`, `good_values` or `exclude`."
        questions.ask("defective_values", f"rows with the result {listing(unknown)} would be rejected. {fix}")


def _try_reading(checker: RowChecker, table: Table, source: Source, questions: _Questions) -> None:
    rows, problems = 0, []
    for batch in islice(checker.batches(), _CHUNKS):
        questions.ask_about_layout(layout_hints.from_lots(table, batch, source, not rows))
        rows += len(batch)
        problems += batch.problems[:1]
    if problems and not rows and "`time_format`" in problems[0].message:
        questions.ask("time_format", problems[0].message)
    for _, why, setting, suggestion in checker.remarks():
        if setting:
            questions.ask(setting, why, suggestion)
