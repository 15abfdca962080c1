"""Files that plain rows would count wrongly: a column for each defect type, a row for each feature."""

import re

import numpy as np

from sqc.model import Ints
from sqc.readers import arrays
from sqc.readers.column_kinds import is_personal
from sqc.readers.columns import as_setting
from sqc.readers.details.limits_in_file import is_any_feature
from sqc.readers.faults import BadFile, Remark, listing, shown, toml
from sqc.readers.misleading_names import first_cells
from sqc.readers.table import Chunk, Table
from sqc.readers.values import counts
from sqc.readers.vocabulary import COLUMN_NAMES, RESULT_WORDS, heading, result_word
from sqc.settings.source import Source
from sqc.settings.writing import key

_SAMPLE = 200  # rows
_STATUS_SAMPLE = 10_000
_DEFECT = re.compile(
    "flash|sink|burn|burr|scratch|crack|dent(?<!ident)|short|warp|bend|bent|stain|spot|void|poros|blister"
    "|chip|leak|missing|bridge|tombstone|misalign|broken|damage|contamin|splay|kratzer|riss|grat$|lunker"
    "|^others?(?:ng|defects?|rejects?)?$|^sonstiges?$"
)
_NO_DEFECT = re.compile(
    "shift|cavity|mou?ld|tool|operator|order|week|month|year|hour|minute|time|target|plan|temp|press|speed"
    "|weight|rate|cost|price|stock|%|(?:id|no|nr|number|code)$"
)
_FEATURE = re.compile(
    "(?:feature|characteristic|check|test|step|dimension|parameter|merkmal)(?:name|id)?|name|id"
)
_STATUS = re.compile("(?:booking|posting|confirmation)?(?:status|state)|statut|estado")
_CANCELLED = re.compile("cancell?ed|reversed|void(?:ed)?|deleted|storniert|annulee?|anulad[oa]")
_ITEM = re.compile("(?:serial|part|piece|item|unit|sample|teil)(?:no|nr|nb|number|id)?|sn|barcode")


def question(table: Table, source: Source) -> None:
    """Add a doubt or a warning with the lines to paste. What the settings have said is not questioned."""
    mapping = table.structure.mapping
    if table.sequences or table.own_columns or "result" in table.roles:
        return
    if mapping.counts:
        _question_cancelled(table, source)
    if mapping.of_items:
        _question_features(table, source)
        _question_results(table, source)
    elif (mapping.counts or mapping.lone_count) and not (
        source.columns.defects or (source.columns.good and source.columns.inspected)
    ):
        _question_types(table, source)


def names_a_defect(name: str) -> bool:
    return _DEFECT.search(heading(name)) is not None


def names_no_defect(name: str) -> bool:
    return _NO_DEFECT.search(heading(name)) is not None


def _sample(table: Table) -> Chunk | None:
    chunk = next((chunk for chunk in table.chunks() if len(chunk.line)), None)
    return chunk and chunk.take(np.arange(min(len(chunk.line), _SAMPLE)))


def _question_cancelled(table: Table, source: Source) -> None:
    """Warn of lots that would count although their status says that they were cancelled."""
    structure, ignored = table.structure, {heading(name) for name in source.ignore}
    for column, name in enumerate(structure.header):
        if (
            not _STATUS.fullmatch(heading(name))
            or heading(name) in ignored
            or column in structure.mapping.used
        ):
            continue
        try:
            cells = set(first_cells(table, column, _STATUS_SAMPLE))
        except BadFile:  # it holds lists or the like, which matters only if it is read
            continue
        if marks := sorted(cell for cell in cells if _CANCELLED.fullmatch(heading(cell[:100])))[:5]:
            why = (
                f"rows that {shown(name)} marks as {listing(marks)} are counted. To leave them out, set "
                f"exclude.{key(name)} = {toml(marks)}; or else put the column in `ignore`."
            )
            structure.remarks.append(Remark(structure.line, why))


def _question_features(table: Table, source: Source) -> None:
    """Refuse a row for each measured feature, which would count an item once for each."""
    structure, kept = table.structure, table.structure.mapping.kept
    if source.layout or not any(is_any_feature(n) and b.columns for n, b in kept.tolerances.items()):
        return
    if (chunk := _sample(table)) is None:
        return
    header, rows = structure.header, len(chunk.line)
    sizes = {column: len(arrays.distinct(cells)[1]) for column, cells in chunk.columns.items()}
    check = next(
        (c for c, name in enumerate(header) if _FEATURE.fullmatch(heading(name)) and sizes.get(c, 2) > 1),
        None,
    )
    items = [c for c, name in enumerate(header) if _ITEM.fullmatch(heading(name))]
    item = max(table.roles.get("serial", items), key=lambda c: sizes.get(c, 0), default=None)
    varying = any(sizes[c] > 1 for bounds in kept.tolerances.values() for _, c in bounds.columns)
    items_repeat = item is None or sizes.get(item, 0) < rows
    if items_repeat and (varying or (check is not None and (item is not None or sizes.get(check, 0) < rows))):
        serial, name = ("..." if c is None else as_setting(header, c) for c in (item, check))
        why = (
            'each row looks like one measured feature of an item. Set layout = "steps", '
            f"columns.serial = {toml(serial)} and columns.check = {toml(name)}, "
            'or layout = "rows" if each row is a whole item.'
        )
        structure.mapping.doubts.insert(0, BadFile(structure.line, why, "layout", "steps"))


def _question_results(table: Table, source: Source) -> None:
    """Where limits alone judge the items, look for a column that tells of other failures, or of lots."""
    structure, header = table.structure, table.structure.header
    if table.details.tolerances or (chunk := _sample(table)) is None:
        return
    used, ignored = set(structure.mapping.used), {heading(name) for name in source.ignore}
    for column, cells in chunk.columns.items():
        if column in used or heading(header[column]) in ignored:
            continue
        words = {result_word(cell[:100]) for cell in arrays.distinct(cells)[1]} - {""}
        name = as_setting(header, column)
        if words and words <= RESULT_WORDS.keys():
            found = f"column {toml(name)} holds results. Set columns.result = {toml(name)}"
        elif any(heading(header[column]) in names for names in COLUMN_NAMES["inspected"][:2]):
            found = f"column {toml(name)} may count the items of lots. Map the counts in `columns`"
        else:
            continue
        why = f"each row is judged by its limits alone, but {found}, or put the column in `ignore`."
        if source.tolerances:
            structure.remarks.append(Remark(structure.line, why))
        else:
            structure.mapping.doubts.append(BadFile(structure.line, why, "columns.result"))
        return


def _whole_numbers(chunk: Chunk, column: int) -> Ints:
    """A column's counts, with 0 for a blank and -1 for anything else."""
    codes, cells = arrays.distinct(chunk.columns[column])
    parsed = [counts.parse(cell[:100].strip().removeprefix("-") and cell[:100]) for cell in cells]
    values = [c.grouped if c.mark else 0 if c.value == counts.BLANK else c.value for c in parsed]
    return np.maximum(np.array(values, np.int64), -1)[codes]


def _question_types(table: Table, source: Source) -> None:
    structure = table.structure
    mapping, header = structure.mapping, structure.header
    roles = table.roles if mapping.counts else mapping.lone_count
    counted = {roles[role][0] for role in counts.ROLES if role in roles}
    used = {*mapping.used, *counted}
    ignored = {heading(name) for name in source.ignore}
    free = [c for c, name in enumerate(header) if name and c not in used and heading(name) not in ignored]
    free = [c for c in free if not (names_no_defect(header[c]) or is_personal(header[c]))]
    given = list(mapping.kept.defect_types.values())
    named = [c for c in free if names_a_defect(header[c])]
    if "defects" in roles:
        free = [] if given else named
    if not (free or given) or (chunk := _sample(table)) is None:
        return
    numbers = {c: _whole_numbers(chunk, c) for c in {*free, *given, *counted} if c in chunk.columns}
    data = np.logical_and.reduce([numbers[c] >= 0 for c in counted if c in numbers])
    if not data.any():
        return
    numbers = {c: values[data] for c, values in numbers.items() if counted <= numbers.keys()}
    types = given or [c for c in free if c in numbers and np.mean(numbers[c] >= 0) > 0.8]
    if not types:
        if named and not mapping.countable and not numbers.keys() & named:  # the format gives no other cells
            _suggest(mapping.doubts, [as_setting(header, c) for c in named])
        return
    total = np.sum([np.maximum(numbers[c], 0) for c in types], axis=0)
    if not given and len(types) > 2:  # one of them may be the sum of the others
        own_sum = next((c for c in reversed(types) if total.any() and (2 * numbers[c] == total).all()), None)
        if own_sum is not None:
            types.remove(own_sum)
            total = numbers[own_sum]
    names = [as_setting(header, c) for c in types]
    line, listed = f"defect_types = {toml(names)}", listing(header[c] for c in types)
    if "defects" in roles:
        column = roles["defects"][0]
        if mapping.countable and not given and (total > numbers[column]).any():
            why = (
                f"only {shown(header[column])} is counted as defects, and there are more in {listed}. "
                f"To add them up, set defect_types = {toml([as_setting(header, column), *names])}; "
                f"or else confirm with columns.defects = {toml(as_setting(header, column))}."
            )
            structure.remarks.append(
                Remark(structure.line, why, "defect_types", [as_setting(header, column), *names])
            )
        return
    size = roles["inspected"][0] if "inspected" in roles and not source.columns.inspected else None
    if size is not None and total.any() and _is_sum_of_defects(numbers, size, total, roles.get("good")):
        if given and "good" in roles:
            roles["defects"] = roles.pop("inspected")
            return
        why = f"{shown(header[size])} is the sum of {listed}, not the number inspected. "
        if "good" in roles:
            good, bad = (toml(as_setting(header, c)) for c in (roles["good"][0], size))
            why += f"Set columns.good = {good}, columns.defects = {bad} and {line}."
        else:
            why += "Set `columns.inspected` or `columns.good`."
        setting = ("defect_types", names) if "good" in roles else ("columns.inspected", None)
        mapping.doubts.insert(0, BadFile(structure.line, why, *setting))
    elif not mapping.countable:
        _suggest(mapping.doubts, names)


def _suggest(doubts: list[BadFile], names: list[str | int]) -> None:
    for doubt in doubts:
        if doubt.setting == "columns.result":
            doubt.why += f" If each type of defect has a column of its own, set defect_types = {toml(names)}."
            doubt.setting, doubt.suggestion = "defect_types", names


def _is_sum_of_defects(
    numbers: dict[int, Ints], column: int, total: Ints, good: tuple[int, ...] | None
) -> bool:
    """Whether the column that was taken for the size of each lot counts its defects."""
    if good is None:
        return bool((numbers[column] == total).all())
    return bool(np.mean(numbers[column] == total) > 0.5 and np.mean(numbers[column] < numbers[good[0]]) > 0.5)
