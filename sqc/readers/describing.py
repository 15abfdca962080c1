"""What a sample file seems to hold, and what only a person can settle about it."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from sqc.readers import layout_hints
from sqc.readers.columns import as_setting
from sqc.readers.combining.checks import EntryChecker
from sqc.readers.faults import BadFile, listing, shown, toml
from sqc.readers.formats import open_tables
from sqc.readers.layout_hints import LayoutHint
from sqc.readers.place_checks import date_in_place
from sqc.readers.places import Place
from sqc.readers.proposals.draft import changed
from sqc.readers.proposals.machines import may_hold_machines
from sqc.readers.proposals.samples import first_cells
from sqc.readers.reading import Locator, doubts
from sqc.readers.row_checks import RowChecker
from sqc.readers.structure import Recogniser
from sqc.readers.table import Table
from sqc.readers.times.parsing import looks_like_date
from sqc.readers.values.results import meanings
from sqc.readers.vocabulary import RESULT_WORDS, heading, result_word
from sqc.settings.source import Columns, Source

_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_RESULT_HINT = re.compile(
    "result|pass|fail|defect|reject|scrap|qualit|judg|verdict|label|class|good|bad|ok$|^(?:is)?ng$"
)
_CONFIRM = re.compile(r"Confirm that with `columns\.(\w+)`")
_Values = dict[int, Counter[str]]
_CHUNKS = 4  # of a large sample, only so many are looked at
_MOST_RESULTS = 50
_ID_NAMES = ("id", "uuid", "runid", "rowid", "recordid", "inspectionid", "testid")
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
    likely: bool = False  # the values bear the suggestion out, and no other


@dataclass(frozen=True)
class Description:
    header: tuple[str, ...]  # empty for a file without one, and for sequences
    columns: dict[str, Any]  # the value of `columns`, without the roles that are in question
    results: tuple[str, ...]  # the values of the result column, commonest first
    questions: tuple[Question, ...]
    layout: LayoutHint | None = None  # the layout that the sample seems to have, which is a question too
    tried: Source | None = field(default=None, compare=False)  # with a trial answer to each question


class _Questions(dict[str, Question]):
    layout: LayoutHint | None = None

    def ask_about_layout(self, hint: LayoutHint | None) -> None:
        if hint is not None and self.layout is None:
            self.layout = hint
            for setting, value in hint.settings.items():
                self.ask(setting, hint.evidence, value)

    def ask(self, setting: str, why: str, suggestion: Any = None, likely: bool = False) -> None:
        """Keep the first question about each setting."""
        self.setdefault(setting, Question(setting, why, suggestion, likely))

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
                return replace(
                    found, questions=tuple(questions.values()), layout=questions.layout, tried=source
                )
            source = answered


def _with_layout(source: Source, hint: LayoutHint | None) -> Source:
    """The source with a layout that is sure, under which the other questions are then asked."""
    if hint is None or not hint.sure or source.layout:
        return source
    return changed(source, hint.settings)


def _answered(source: Source, questions: _Questions) -> Source:
    """The source with a trial answer to each question, so that reading can go on and find the next."""
    asked = ((setting, question.suggestion) for setting, question in questions.items() if setting in _TRIALS)
    answers = {setting: _TRIALS[setting] if value is None else value for setting, value in asked}
    return changed(source, {setting: value for setting, value in answers.items() if value is not None})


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
    cells = first_cells(table, range(len(table.structure.header)), 20_000)
    return {column: Counter(filter(None, own)) for column, own in cells.items()}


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
        question = _question(doubt, table, free, source)
        questions.setdefault(question.setting, question)
        questions.ask_along_with(doubt)
    for remark in table.structure.remarks:
        # To write the recognised column into the settings would silence such a warning.
        if (role := _CONFIRM.search(remark.why)) and role[1] in roles:
            questions.ask(f"columns.{role[1]}", remark.why, as_setting(header, roles[role[1]][0]))
        elif remark.setting == "ignore":
            questions.ask("ignore", remark.why, [*source.ignore, *remark.suggestion])
    dated = [c for c, seen in free.items() if all(map(_is_date, islice(seen, 20)))]
    if dated and "time" not in roles:
        name = as_setting(header, dated[0])
        why = f"column {toml(name)} holds dates. Without a time column, rows take the time of import."
        questions.ask("columns.time", why, name)
    elif named_day := date_in_place(table, place, source):
        questions.ask(named_day.setting, named_day.why, named_day.suggestion)
        questions.ask_along_with(named_day)
    if "id" not in roles and (ids := [name for name in header if heading(name) in _ID_NAMES]):
        why = (
            f"column {shown(ids[0])} may be the id, which is never guessed. "
            "If it is unique to each row, it tells new rows from ones already stored."
        )
        questions.ask("columns.id", why, ids[0])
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


def _question(doubt: BadFile, table: Table, free: _Values, source: Source) -> Question:
    """The setting to ask about, and its likely value: a free column that suits it, if only one does."""
    header, role, likely = table.structure.header, "", []
    if doubt.setting in ("columns.result", "defect_types") and not table.structure.mapping.countable:
        role, likely = "result", [c for c, seen in free.items() if _holds_results(header[c], seen, source)]
    elif (
        doubt.setting in ("machine", "columns.machine")
        and "machine" not in table.roles
        and not table.sequences
    ):
        role, likely = "machine", [c for c, seen in free.items() if may_hold_machines(header[c], list(seen))]
    if len(likely) == 1:
        return Question(
            f"columns.{role}", f"this column seems to hold the {role}.", as_setting(header, likely[0]), True
        )
    if role == "machine" and likely and doubt.suggestion is None:
        why = f"any of {listing(header[c] for c in likely)} may hold the machine. Name one, or set `machine`."
        return Question("columns.machine", why)
    summed = doubt.setting == "defect_types"
    return Question(doubt.setting, doubt.why, doubt.suggestion, summed)


def _holds_results(name: str, seen: Counter[str], source: Source) -> bool:
    """Any flag is 0 or 1, so such a column must also be named like a result, if it has a name."""
    if not all(map(Recogniser(source).is_result, seen)):
        return False
    in_words = all(result_word(value) in RESULT_WORDS for value in seen)
    declared = bool(source.defective_values or source.good_values)
    return in_words or declared or not name or _RESULT_HINT.search(heading(name)) is not None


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
