"""The values of a Q-DAS file as rows: items judged by their limits, and lots from counts of errors."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

from sqc.readers import arrays, limits
from sqc.readers.faults import BadFile, Remark, listing, shown
from sqc.readers.formats.qdas import fields as k
from sqc.readers.formats.qdas.fields import Contents, Value
from sqc.readers.own_columns import FAIL, PASS, UNTESTED, ColumnNames, OwnColumns, Tolerance, readings_to_keep
from sqc.readers.table import BadRow
from sqc.settings.source import MOST_KEPT, Source

_ROLES = {role: role for role in ("machine", "time", "serial", "part", "lot", "reason")}
_OF_ITEM = {"cavity": k.NEST, "gauge": k.GAUGE, "order": k.ORDER, "operator": k.OPERATOR}
_LABELS = ("cavity", "gauge", "order")
_COLUMNS = (*_ROLES, *_OF_ITEM, "result")
_NO_LIMIT, _NATURAL = "0", "2"  # kinds of limit
_CLASSES = ("3", "4")  # kinds of characteristic whose values are entries of a catalogue
_SIZE_FACTOR = 1000
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,4})?", re.ASCII)
_TIME = re.compile(
    r"(\d{1,4})([./-])(\d\d?)\2(\d{1,4})"
    r"(?:[/ T.]+(\d\d?)(?::(\d\d?))?(?::(\d\d?)([.,]\d+)?)? ?(?:([ap])m?)?)?",
    re.IGNORECASE | re.ASCII,
)


class _Check(NamedTuple):
    """What a characteristic asks of its values."""

    name: str
    part: int
    tolerance: Tolerance
    counted: bool  # its values are counts of errors in a sample
    in_log: bool  # it is an error type, whose errors the error log before it has summed
    group: bool

    @property
    def judges(self) -> bool:
        return self.counted or self.tolerance != (None, None)


class _Row(NamedTuple):
    line: int
    cells: dict[str, str]
    size: int
    defects: int
    values: list[Value]  # the valid ones
    errors: dict[str, int]  # the counts that are its defect types


class _BadValue(Exception):
    """Why a row is rejected."""


def _number(text: str) -> float | None:
    number = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.inf
    return number if math.isfinite(number) else None


def _tolerance(contents: Contents, characteristic: k.Characteristic, name: str) -> Tolerance:
    def number(key: int) -> Decimal | None:
        if (text := contents.of(characteristic, key)) and _number(text) is None:
            raise BadFile(None, f"K{key} of {shown(name)} is {shown(text)}, which is no number. Correct it.")
        return Decimal(text.replace(",", ".")) if text else None

    def limit(key: int, allowance: int) -> float | None:
        if (found := number(key)) is not None:
            return float(found)
        nominal, offset = number(k.NOMINAL), number(allowance)
        return None if nominal is None or offset is None else float(nominal + offset)

    both = [limit(k.LOWER, k.LOWER_ALLOWANCE), limit(k.UPPER, k.UPPER_ALLOWANCE)]
    kinds = [contents.of(characteristic, key) for key in (k.LOWER_KIND, k.UPPER_KIND)]
    # Programs write kind 0 for "no limit", but also by default, and fill limits that do not exist with zeros.
    kinds_are_set = any(kind not in ("", _NO_LIMIT) for kind in kinds)
    if both[0] == both[1] and not kinds_are_set and (both[0] == 0 or _NO_LIMIT in kinds):
        return None, None
    absent = (_NATURAL, _NO_LIMIT) if kinds_are_set else ()
    lower, upper = (None if kind in absent else one for one, kind in zip(both, kinds, strict=True))
    if lower is not None and upper is not None and lower > upper:
        raise BadFile(
            None, f"the lower limit of {shown(name)} is above its upper limit. Correct K2110 and K2111."
        )
    return lower, upper


def _checks(contents: Contents) -> dict[int, _Check]:
    """The characteristics by their index. Those of different parts that are named alike share a column."""
    names, found = ColumnNames(_COLUMNS), {}
    given: dict[tuple[str, int], str] = {}
    uses: Counter[tuple[int, str]] = Counter()
    log_of_part = None
    for index, one in sorted(contents.characteristics.items()):
        wanted = contents.of(one, k.NAME) or contents.of(one, k.NUMBER) or f"characteristic {index}"
        uses[one.part, wanted] += 1
        if (key := (wanted, uses[one.part, wanted])) not in given:
            given[key] = names.new(wanted)
        kind = contents.of(one, k.KIND)
        counted = kind == k.COUNTED or any(value.size or value.errors for value in one.values)
        if kind != k.ERROR_TYPE:
            log_of_part = one.part if kind == k.ERROR_LOG and any(v.errors for v in one.values) else None
        found[index] = _Check(
            name=given[key],
            part=one.part,
            tolerance=(None, None) if counted or kind in _CLASSES else _tolerance(contents, one, wanted),
            counted=counted,
            in_log=kind == k.ERROR_TYPE and log_of_part == one.part,
            group=contents.of(one, k.GROUP) not in ("", "0"),
        )
    return found


def _items(values: list[Value]) -> list[list[Value]]:
    """The values of one part, item by item."""
    if all(value.whole_line for value in values):
        return [list(own) for _, own in groupby(values, lambda value: value.line)]
    order = [value.characteristic for value in values]
    sizes, steps = Counter(order), list(pairwise(order))
    items: list[list[Value]] = []
    in_runs = {a for a, b in steps if a == b} == sizes.keys() or all(a <= b for a, b in steps)
    if in_runs or len(set(sizes.values())) == 1:  # the nth values of all characteristics belong together
        seen: Counter[int] = Counter()
        for value in values:
            if seen[value.characteristic] == len(items):
                items.append([])
            items[seen[value.characteristic]].append(value)
            seen[value.characteristic] += 1
        return items
    for value in values:  # written item by item, and some lack a characteristic
        if not items or value.characteristic <= items[-1][-1].characteristic:
            items.append([])
        items[-1].append(value)
    return items


def _refuse_if_cut(
    contents: Contents, checks: dict[int, _Check], items: list[list[Value]], failed: bool
) -> None:
    """Refuse a file that ends within an item. A station may end an item early only once it has failed."""
    last = contents.values[-1]
    if last.whole_line:
        return
    if last.size and not last.errors and _is_valid(last):
        raise BadFile(last.line, f"it ends before the count of errors (K0021), so it is cut off. {k.CUT_OFF}")
    if failed:
        return
    later = {
        i for i, check in checks.items() if i >= last.characteristic and check.judges and not check.group
    }
    due = {index for index in later if checks[index].part == checks[last.characteristic].part}
    if len(items) > 1:  # not one that is measured only now and then
        had = Counter(value.characteristic for item in items[:-1] for value in item)
        in_turn = all(a.characteristic <= b.characteristic for a, b in pairwise(contents.values))
        due = {index for index in due if in_turn or 2 * had[index] > len(items) - 1}
    if lacking := sorted(due - {value.characteristic for value in items[-1]}):
        names = listing((checks[index].name for index in lacking), 3)
        why = f"the last item has no value of {names}, so it seems cut off."
        raise BadFile(last.line, f"{why} {k.CUT_OFF} A value that was not measured needs the attribute 255.")


def _is_valid(value: Value) -> bool:
    return value.attribute.lstrip("0") == ""


def _count(text: str, factor: int, what: str, check: _Check) -> int:
    number = _number(text)
    if number is None or not 0 <= number / factor <= limits.COUNT or number % factor:
        form = "a whole number" + f" times {factor:,}" * (factor > 1)
        raise _BadValue(f"{what} of {shown(check.name)} is {shown(text)}, and not {form}. Correct it.")
    return int(number // factor)


def _samples(item: list[Value], checks: dict[int, _Check]) -> dict[int, list[tuple[Value, int | None]]]:
    """An item's valid values by the size of their sample, each with its errors or, if not judged, None."""
    found: dict[int, list[tuple[Value, int | None]]] = defaultdict(list)
    for value in filter(_is_valid, item):
        check = checks[value.characteristic]
        if check.counted:
            if size := _count(value.size, _SIZE_FACTOR, "the sample size (K0020)", check):
                found[size].append((value, _count(value.errors, 1, "the count of errors (K0021)", check)))
        elif not value.measured:
            continue
        elif (number := _number(value.measured)) is not None:
            lower, upper = check.tolerance
            outside = (lower is not None and number < lower) or (upper is not None and number > upper)
            found[1].append((value, int(outside) if check.judges else None))
        elif check.judges:
            raise _BadValue(
                f"the value {shown(value.measured)} of {shown(check.name)} is no number. Correct it."
            )
    return found or {1: []}


@lru_cache(maxsize=1000)
def _time(text: str, day_first: bool | None) -> str:
    """A time in ISO form. Points put the day first, slashes the month, and hyphens the year."""
    if not (match := _TIME.fullmatch(text)):
        return text
    first, mark, second, third, hour, minute, seconds, fraction, half = match.groups()
    if len(first) == 4 or (mark == "-" and len(third) < 3):
        year, month, day = first, second, third
    elif mark == "/" and not day_first:
        year, month, day = third, first, second
    else:
        year, month, day = third, second, first
    century = 0 if len(year) > 2 else 1900 if int(year) >= 70 else 2000
    date = f"{century + int(year):04}-{month:0>2}-{day:0>2}"
    if hour is None:
        return date
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    return f"{date}T{hours:02}:{minute or 0:0>2}:{seconds or 0:0>2}{(fraction or '').replace(',', '.')}"


def _about(contents: Contents, part: int, item: list[Value], source: Source) -> dict[str, str]:
    """The cells of an item. Its first valid value that has a field gives it, and a 0 or a # is none."""
    about: dict[int, str] = {}
    last = None
    for value in sorted(item, key=_is_valid, reverse=True):
        if value.about is not last:
            last = value.about
            nothing = {key: ("", "#") if key in (k.BATCH, k.SERIAL) else ("", "0") for key in last}
            about = {key: cell for key, cell in last.items() if cell not in nothing[key]} | about
    listed = contents.machines.get(about.get(k.MACHINE, ""), {})
    machine = listed.get(k.MACHINE_NAME) or listed.get(k.MACHINE_NUMBER) or about.get(k.MACHINE)
    return {
        "machine": machine
        or contents.of_part(part, k.PART_MACHINE)
        or contents.of_part(part, k.PART_MACHINE_NUMBER),
        "part": contents.of_part(part, k.PART_NUMBER) or contents.of_part(part, k.PART_NAME),
        "time": _time(about.get(k.TIME, ""), source.day_first),
        "lot": about.get(k.BATCH, "").removeprefix("#"),
        "serial": about.get(k.SERIAL, ""),
        **{name: about[key] for name, key in _OF_ITEM.items() if key in about},
    }


def _rows(
    item: list[Value], about: dict[str, str], checks: dict[int, _Check], source: Source
) -> Iterator[_Row]:
    """A row for each size of sample: the item itself, and any lot whose errors were counted with it."""
    for size, sample in _samples(item, checks).items():
        judged = [(errors, checks[value.characteristic]) for value, errors in sample if errors is not None]
        counts = [errors for errors, check in judged if not check.in_log] or [errors for errors, _ in judged]
        # One piece can have several errors. A count above the sample's size is left to be rejected.
        as_written = source.per_unit or (size > 1 and max(counts) > size)
        defects = sum(counts) if as_written else min(sum(counts), size)
        types = {check.name: errors for errors, check in judged if check.in_log and errors}
        types = types or {check.name: errors for errors, check in judged if check.counted and errors}
        worst = max(judged, key=lambda one: (one[0] > 0 and one[1].in_log, one[0]), default=None)
        tested = judged or (sample and source.tolerances)
        cells = about | {
            "result": FAIL if defects else PASS if tested else UNTESTED,
            "reason": worst[1].name if worst and defects else "",
            "serial": about["serial"] if size == 1 else "",
        }
        valid = [value for value, _ in sample]
        yield _Row(item[0].line, cells, size, defects, valid, types if sum(types.values()) <= defects else {})


def columns_of(contents: Contents, source: Source) -> OwnColumns:
    checks = _checks(contents)
    if not any(check.judges for check in checks.values()) and not source.tolerances:
        why = "no characteristic has limits or counts of errors, so nothing can be judged."
        raise BadFile(None, f"{why} Export K2110 and K2111, or set `tolerances`.")
    by_part: dict[int, list[Value]] = defaultdict(list)
    for value in contents.values:
        by_part[checks[value.characteristic].part].append(value)
    rows: list[_Row] = []
    bad_rows: list[BadRow] = []
    remarks: dict[str, Remark] = {}
    for part, values in by_part.items():
        items, failed = _items(values), False
        if len(rows) + len(bad_rows) + len(items) > limits.OWN_ROWS:
            raise BadFile(None, f"a Q-DAS file may hold {limits.OWN_ROWS:,} items or lots. Split the file.")
        for item in items:
            about = _about(contents, part, item, source)
            if not about["machine"] and about["part"] and not (source.machine or source.columns.machine):
                why = "it names no machine, so the part's number stands for one. Set `machine` to its name."
                about["machine"] = about["part"]
                remarks.setdefault("machine", Remark(None, why, "machine"))
            try:
                own = list(_rows(item, about, checks, source))
            except _BadValue as fault:
                own = []
                bad_rows.append(
                    BadRow(item[0].line, [v.measured for v in item], str(fault), about["machine"])
                )
            failed = any(row.defects for row in own)
            # A part that was not measured has only fillers on a line that it shares with the others.
            rows += [row for row in own if row.values or len(by_part) == 1 or not _is_filler(item)]
        if values[-1] is contents.values[-1]:
            _refuse_if_cut(contents, checks, items, failed)
    if classes := [
        checks[i].name for i, c in contents.characteristics.items() if contents.of(c, k.KIND) in _CLASSES
    ]:
        remarks["classes"] = Remark(
            None, f"{listing(classes, 3)}: ordinal and nominal values are not judged."
        )
    rows.sort(key=lambda row: row.line)
    bad_rows.sort(key=lambda row: row.line)
    columns = _columns(rows, checks, source)
    columns.bad_rows, columns.remarks = bad_rows, list(remarks.values())
    return columns


def _is_filler(item: list[Value]) -> bool:
    return all(value.attribute == "256" for value in item)


def _columns(rows: list[_Row], checks: dict[int, _Check], source: Source) -> OwnColumns:
    text = {name: [row.cells.get(name, "") for row in rows] for name in _COLUMNS}
    types: tuple[str, ...] = ()
    if source.per_unit or any(row.size > 1 for row in rows):
        text |= {"inspected": [str(row.size) for row in rows], "defects": [str(row.defects) for row in rows]}
        most = min(MOST_KEPT["defect_types"], limits.OWN_READING_CELLS // max(len(rows), 1))
        types = tuple(dict.fromkeys(name for row in rows for name in row.errors))[:most]
        text |= {name: [str(row.errors.get(name, "")) for row in rows] for name in types}
    tolerances: dict[str, set[Tolerance]] = defaultdict(set)
    for check in sorted(checks.values(), key=lambda check: not check.judges):
        if not check.counted and check.name not in text:
            tolerances[check.name].add(check.tolerance)
    readings = {name: [""] * len(rows) for name in readings_to_keep(tolerances, len(rows), source)}
    for place, row in enumerate(rows):
        for value in row.values:
            if (check := checks[value.characteristic]).name in readings and not check.counted:
                readings[check.name][place] = repr(_number(value.measured))
    return OwnColumns(
        line=[row.line for row in rows],
        text=text,
        roles=_ROLES,
        labels=_LABELS,
        readings={name: arrays.strings(cells) for name, cells in readings.items() if any(cells)},
        tolerances={name: both.pop() for name, both in tolerances.items() if len(both) == 1},
        defect_types=types,
    )
