"""Which of a machine's rows are start-up rows. Times and parts decide that, and results never do."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Protocol

import numpy as np

from sqc.model.rows import Bools, Flag, Ints, Rows

# A machine may need a few attempts to get going. After this many short runs on end, pauses or changes of
# part are its normal way of working, as on a slow or a sampled line, and its items are judged.
_MOST_ATTEMPTS = 3


class Startup(Protocol):
    """A monitor's `startup` setting."""

    @property
    def items(self) -> int: ...

    @property
    def after(self) -> timedelta: ...


def startup_rows(rows: Rows, startup: Startup | None, part_names: Mapping[int, str] | None = None) -> Bools:
    """Mark the start-up rows among all of one machine's `rows`, of every part, in production order.

    A run begins after a pause longer than `startup.after`, or at a change of part. Its first
    `startup.items` items are start-up rows, with these exceptions:

    - A lot cannot be split, so it is marked only if all of it lies within those items. Unordered rows
      that share a time are one lot.
    - Rows with no time, or with only a date, show no pause. A blank part is no change of part.
    - What came before the first row is unknown, so that row begins no start-up.
    - After three runs on end of at most `startup.items` items, no start-up begins until a longer run
      has come. So a line on which every row follows a pause is judged.

    A row's mark depends on no later lot, and on no more than `context_items` earlier items.
    `part_names` lets two ids stand for one part.
    """
    if startup is None or not len(rows):
        return np.zeros(len(rows), bool)
    firsts = rows.lot_starts()
    lasts = np.append(firsts[1:], len(rows)) - 1
    parts = _one_id_for_each_name(rows.part, part_names or {})
    before, after = lasts[:-1], firsts[1:]
    timed = (rows.flags & (Flag.NO_TIME | Flag.DATE_ONLY)) == 0
    paused = rows.at[after] - rows.at[before] > startup.after // timedelta(microseconds=1)
    changed = (parts[after] != parts[before]) & (parts[after] != 0) & (parts[before] != 0)
    begins = np.append(True, (paused & timed[before] & timed[after]) | changed)

    sizes = np.add.reduceat(rows.inspected, firsts)
    through, run = np.cumsum(sizes), np.cumsum(begins) - 1
    items_before_run = (through - sizes)[begins]
    is_long = np.diff(items_before_run, append=through[-1]) > startup.items
    numbers = np.arange(len(is_long))
    last_long = np.maximum.accumulate(np.where(is_long, numbers, 0))
    is_start = np.append(False, numbers[:-1] - last_long[:-1] < _MOST_ATTEMPTS)
    marked = is_start[run] & (through - items_before_run[run] <= startup.items)
    return np.repeat(marked, lasts - firsts + 1)


def most_items(startup: Startup | None) -> int:
    """The most start-up items that one start can have, with all its attempts."""
    return _MOST_ATTEMPTS * startup.items if startup else 0


def context_items(startup: Startup) -> int:
    """How many items before a row, in whole lots, `startup_rows` needs in order to mark it rightly."""
    return most_items(startup) + startup.items + 1


def _one_id_for_each_name(parts: Ints, names: Mapping[int, str]) -> Ints:
    if len(set(names.values())) == len(names):
        return parts
    ids, places = np.unique(parts, return_inverse=True)
    first: dict[str | int, int] = {}
    return np.array([first.setdefault(names.get(n, n), n) for n in ids.tolist()], np.int64)[places]
