"""A row for each check of an item. Any failed check fails the item, and a check that comes again is a retest."""

from collections.abc import Hashable, Iterator, Sequence
from datetime import timedelta

from sqc.model import name_key
from sqc.readers.combining.entries import DAY, Combiner, Entry, Made, joined
from sqc.readers.layouts import Grid, combined, require, tidied
from sqc.readers.table import Chunk, Table
from sqc.readers.values.results import meanings
from sqc.settings.schema import Source

# What test programs write for a step that judges nothing.
_NO_VERDICT = frozenset(
    {"skip", "skipped", "done", "not run", "not tested", "untested", "n/a", "bypass", "bypassed", "info"}
)
_LONGEST_PAUSE = 30 * DAY  # within one test, unless `retest_within` is shorter


def arrange(grid: Grid, source: Source, chosen: bool) -> Table | None:
    if not chosen or (table := grid.table()) is None:
        return None
    require(table, "steps", serial="the item's serial", check="the check's name", result="its result")
    if "result" in table.roles:
        exclude, column = table.structure.mapping.exclude, table.roles["result"][0]
        exclude[column] = exclude.get(column, frozenset()) | _NO_VERDICT.difference(meanings(source))
    within = source.retest_within
    pause = min(within // timedelta(microseconds=1), _LONGEST_PAUSE) if within else _LONGEST_PAUSE
    return combined(table, Steps(table, pause))


class Steps(Combiner):
    noun = "item"
    by_serial = shows_sizes = True

    def __init__(self, table: Table, pause: int) -> None:
        self._roles, self._pause = table.roles, pause
        self.ties = (*table.roles.get("machine", ()), *table.roles.get("serial", ()))

    def kinds(self, chunk: Chunk) -> Sequence[str]:
        return tidied(chunk, self._roles["check"])

    def checked(self, entry: Entry) -> Entry | str:
        if entry.serial is None:
            return "the serial is blank, so the check belongs to no item. Fill it in."
        return entry if entry.kind else "the check has no name. Fill it in, or correct `columns.check`."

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
    failed = next((check for check in checks if check.defects), None)
    reason = failed and (failed.reason or failed.kind)
    return Made(checks, joined(checks[0], checks)._replace(defects=int(failed is not None), reason=reason))
