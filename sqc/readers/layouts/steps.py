"""A row for each check of an item. Any failure fails the item, and a check that comes again is a retest."""

import math
import re
from collections.abc import Hashable, Iterator, Sequence
from datetime import timedelta

from sqc.model import name_key
from sqc.model.details import Limits
from sqc.readers.combining.entries import DAY, Combiner, Entry, Made, joined
from sqc.readers.details.limit_names import limits_of
from sqc.readers.details.limits_in_file import is_any_feature
from sqc.readers.layouts import Grid, combined, require, tidied
from sqc.readers.table import Chunk, Table
from sqc.readers.values.readings import read_numbers
from sqc.readers.values.results import meanings
from sqc.settings.source import Source

# What test programs write for a step that judges nothing.
_NO_VERDICT = frozenset(
    {"skip", "skipped", "done", "not run", "not tested", "untested", "n/a", "bypass", "bypassed", "info"}
)
_MEASURED = re.compile("(?i)val|meas|actual|result|data|wert")
_LONGEST_PAUSE = 30 * DAY  # within one test, unless `retest_within` is shorter


def arrange(grid: Grid, source: Source, chosen: bool) -> Table | None:
    if not chosen or (table := grid.table()) is None:
        return None
    require(table, "steps", serial="the item's serial", check="the check's name")
    if table.structure.mapping.counts:
        require(table, "steps", result="the check's result")
    if len(table.roles.get("result", ())) == 1:
        exclude, column = table.structure.mapping.exclude, table.roles["result"][0]
        exclude[column] = exclude.get(column, frozenset()) | _NO_VERDICT.difference(meanings(source))
    within = source.retest_within
    pause = min(within // timedelta(microseconds=1), _LONGEST_PAUSE) if within else _LONGEST_PAUSE
    return combined(table, Steps(table, source, pause))


class Steps(Combiner):
    noun = "item"
    by_serial = shows_sizes = True

    def __init__(self, table: Table, source: Source, pause: int) -> None:
        self._roles, self._kept, self._pause = table.roles, table.structure.mapping.kept, pause
        self._thousands = source.thousands if table.delimiter else None
        self.ties = (*table.roles.get("machine", ()), *table.roles.get("serial", ()))

    def kinds(self, chunk: Chunk) -> Sequence[str]:
        return tidied(chunk, self._roles["check"])

    def checked(self, entry: Entry) -> Entry | str:
        if entry.serial is None:
            return "the serial is blank, so the check belongs to no item. Fill it in."
        if not entry.kind:
            return "the check has no name. Fill it in, or correct `columns.check`."
        if not (entry.readings or entry.reason):
            return entry
        readings = tuple((self._name(name, entry.kind), value) for name, value in entry.readings)
        reason = None if entry.reason in self._kept.tolerances else entry.reason
        return entry._replace(readings=readings, reason=reason)

    def _name(self, reading: str, check: str) -> str:
        """What a check measured is named after the check. Any other reading is the whole item's."""
        if is_any_feature(reading):
            return check[:100]
        is_own = reading in self._kept.tolerances or _MEASURED.search(reading)
        return f"{check[:50]} {reading[:49]}" if is_own else reading

    def limits(self, chunk: Chunk) -> dict[str, Limits]:
        """Those of each check's latest row."""
        found: dict[str, Limits] = {}
        rows = {check: row for row, check in enumerate(self.kinds(chunk))} if self._kept.tolerances else {}
        for reading, bounds in self._kept.tolerances.items():
            given = {
                kind: read_numbers(chunk.columns[c], self._thousands).values for kind, c in bounds.columns
            }
            sides = limits_of(given, len(chunk.line))
            for check, row in rows.items():
                own = (
                    side[row] if fixed is None else fixed
                    for side, fixed in zip(sides, bounds[:2], strict=True)
                )
                lower, upper = (None if math.isnan(limit) else float(limit) for limit in own)
                if (lower, upper) != (None, None):
                    found[self._name(reading, check)] = lower, upper
        return found

    def group(self, entry: Entry) -> Hashable:
        return entry.serial, entry.part and name_key(entry.part)

    def subject(self, entry: Entry) -> Hashable | None:
        return None if entry.date_only else (entry.at, entry.kind)

    def combine(self, entries: list[Entry]) -> Iterator[Made]:
        test: dict[str, Entry] = {}
        last = entries[0].at or 0
        for entry in entries:
            if entry.kind in test or (entry.at or 0) - last > self._pause:
                yield _item(list(test.values()))
                test = {}
            test[entry.kind], last = entry, entry.at or 0
        yield _item(list(test.values()))


def _item(checks: list[Entry]) -> Made:
    """An item has the time of its first check, which stays the same as more arrive."""
    failed = [check.reason or check.kind for check in checks if check.defects]
    types = dict.fromkeys([name for check in checks for name, _ in check.defect_types], 1)
    if len(failed) > 1:
        types |= dict.fromkeys((name[:100] for name in failed), 1)
    item = joined(checks[0], checks)._replace(
        defects=int(bool(failed)), reason=next(iter(failed), None), defect_types=tuple(sorted(types.items()))
    )
    return Made(checks, item)
