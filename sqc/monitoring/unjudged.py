"""Whether so much of a machine's production goes unjudged that sqc is blind to it.

docs/unjudged.md gives these rules in words.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from sqc import stats
from sqc.model import Arrivals, Cause, LeftOut, Tally, Unjudged, is_per_unit
from sqc.model.unjudged import Counts

# Rows left out for these causes may be ordinary production, so their defects may hide a stop.
_MAY_HIDE: set[Cause] = {
    *("repeated_serial", "shared_serial", "before_restart", "late", "passed_window", "ahead", "rejected")
}
# One file of these is a late file. Only from the second on do they count as what the machine is making.
_BY_TIME: set[Cause] = {"before_restart", "late_file", "late", "ahead"}
_NEVER_MOST: set[Cause] = {"retest", "passed_window", "before_window"}

_UNLIKELY = 1e-4  # a machine at its threshold leaves out so many defects at most this often
_SUSPECT = 0.2  # the same, for taking trouble to go on: the gap between the two keeps an alert from flapping
_LATELY = 1000  # after this many items, a tally starts again
_CONTEXT = 200  # a few items are weighed against at least this many that were judged, if there are any
_FEWEST_ITEMS, _FEWEST_ROWS = 20, 3  # fewer are never most of a machine's production
_LOTS_PER_EXCUSE = 100  # one unreadable lot in so many is an occasional bad row
_MOST_SCRAP = 0.1  # of the production; more excluded defects than this are no set-up scrap
_BAD_UNIT = 10  # times the threshold: the defects that a unit with no known count is taken to have
_TYPED_EXCESS = 9  # for each defect of unknown type. A rise that has more is the rule's to judge.
_RESUMED = 50  # judged items that show that judging has resumed


class Assessment(NamedTuple):
    blind: bool
    unjudged: list[Unjudged]
    tally: Tally | None  # None when nothing is left out


def assess(arrivals: Arrivals, threshold: float, window_items: int) -> Assessment:
    """Add one look's arrivals to the machine's tally, and weigh what it has left out."""
    scale = _Scale(threshold, window_items, arrivals.retests_declared, arrivals.many_rows, arrivals.one_start)
    tally = _added(arrivals, scale)
    unjudged = [each.shown for each in tally.left_out]
    unjudged += [Unjudged(cause="inbox", inspected=0, defects=0)] * arrivals.inbox_lost
    lacks_label = arrivals.lacks_label and window_items > 0
    unjudged += [Unjudged(cause="no_label", inspected=window_items, defects=0)] * lacks_label
    blind = arrivals.inbox_lost or lacks_label or scale.is_blind(tally)
    return Assessment(blind, unjudged, tally if tally.left_out else None)


@dataclass(frozen=True)
class _Scale:
    """Weighs what one machine has left out."""

    threshold: float
    window_items: int
    retests_declared: bool
    many_rows: bool
    one_start: int
    unlikely: float = _UNLIKELY

    def is_blind(self, counts: Counts) -> bool:
        return self._could_hide_a_stop(counts) or self._is_most(counts)

    def trouble_goes_on(self, counts: Counts) -> bool:
        suspect = replace(self, unlikely=_SUSPECT)._could_hide_a_stop(counts)
        return suspect or _items(self.missed(counts)) > counts.judged

    def missed(self, counts: Counts) -> list[LeftOut]:
        """What the machine made, as against what it tested again or a window passed over."""
        normal = _NEVER_MOST | {"repeated_serial"} if self.retests_declared else _NEVER_MOST
        return [each for each in counts.left_out if each.cause not in normal]

    def _could_hide_a_stop(self, counts: Counts) -> bool:
        return any(self._hides(each, counts) for each in counts.left_out)

    def _hides(self, some: LeftOut, counts: Counts) -> bool:
        if some.would_stop:
            return True
        if some.cause == "excluded":
            items = some.inspected + max(counts.judged, _CONTEXT)
            many = some.rows >= _FEWEST_ITEMS and some.defects > _MOST_SCRAP * items
            return many and self._too_many(some.defects, items)
        if some.cause == "unknown_type":  # taken for defects that count, among all that was judged
            items = some.inspected + counts.judged
            typed = min(counts.judged_defects, int(self.threshold * items) + _TYPED_EXCESS * some.defects)
            return self._too_many(some.defects + typed, items)
        if some.cause not in _MAY_HIDE:
            return some.cause in ("refused", "per_unit", "not_per_unit")
        known = some.inspected - some.unknown
        return self._too_many(some.defects, known) or self._unknown_results_could_stop(some, counts)

    def _unknown_results_could_stop(self, some: LeftOut, counts: Counts) -> bool:
        """Take every unknown result for a defect, among the judged items around it. Excuse a stray row."""
        if not some.unknown:
            return False
        size = -(-some.inspected // some.rows)
        rows_excused = 1 + (some.among // size // _LOTS_PER_EXCUSE if size > 1 else 0)
        excused = size * rows_excused if self.many_rows and self.threshold else 0
        if (unknown := some.unknown - excused) <= 0:
            return False
        around = min(counts.judged, max(some.among, _CONTEXT))
        if is_per_unit(self.threshold):
            unknown *= max(math.ceil(_BAD_UNIT * self.threshold), 1)
        defects = unknown + some.defects + counts.judged_defects * around // max(counts.judged, 1)
        return self._too_many(defects, some.inspected - excused + around)

    def _is_most(self, counts: Counts) -> bool:
        late_files = sum(each.files for each in counts.left_out if each.cause in _BY_TIME)
        missed = [each for each in self.missed(counts) if each.cause not in _BY_TIME or late_files > 1]
        missed = [each for each in missed if each.cause != "startup" or each.inspected > self.one_start]
        judged = max(counts.judged, min(self.window_items, _CONTEXT), _FEWEST_ITEMS - 1)
        return sum(each.rows for each in missed) >= _FEWEST_ROWS and _items(missed) > judged

    def _too_many(self, defects: int, inspected: int) -> bool:
        if not defects:
            return False
        law = stats.law(is_per_unit(self.threshold))
        defects = defects if law.per_unit else min(defects, inspected)
        return float(law.upper_tail(defects, inspected, self.threshold)) <= self.unlikely


def _added(arrivals: Arrivals, scale: _Scale) -> Tally:
    new = Counts(
        judged=arrivals.judged, judged_defects=arrivals.judged_defects, left_out=_by_cause(arrivals.left_out)
    )
    anew = Tally(**dict(new), since_entry=arrivals.since_entry, since_trouble=None)
    if (earlier := arrivals.earlier) is None:
        return anew
    if not (new.judged or new.left_out):
        return earlier
    both = Tally(**dict(_sum(earlier, new)), since_entry=earlier.since_entry, since_trouble=None)
    # A long start-up must be weighed against as long a production, or each run would clear the count.
    start = scale.one_start * any(each.cause == "startup" for each in earlier.left_out)
    if not scale.is_blind(earlier):
        # Clean items, judged or not, must not thin out the defects that are left out later.
        clean = earlier.judged + _items(earlier.left_out) - _items(scale.missed(earlier))
        is_old = clean >= max(_LATELY, 2 * start)
        return anew if is_old or (scale.is_blind(new) and not scale.is_blind(both)) else both
    lately = _sum(earlier.since_trouble, new) if earlier.since_trouble else new
    if scale.trouble_goes_on(new) or scale.trouble_goes_on(lately):
        return both if scale.is_blind(both) or not scale.is_blind(new) else anew
    missed = _items(each for each in earlier.left_out if each.cause != "retest")
    if any(each.cause == "unknown_type" or each.would_stop for each in earlier.left_out):
        missed = max(missed, _RESUMED)  # at a threshold of 0 it takes just one, which people must get to see
    if lately.judged >= max(min(max(_RESUMED, start), missed), 1):
        return anew
    return both.model_copy(update={"since_trouble": lately})


def _items(left_out: Iterable[LeftOut]) -> int:
    return sum(each.inspected for each in left_out)


def _sum(earlier: Counts, later: Counts) -> Counts:
    return Counts(
        judged=earlier.judged + later.judged,
        judged_defects=earlier.judged_defects + later.judged_defects,
        left_out=_by_cause([*earlier.left_out, *later.left_out]),
    )


def _by_cause(counts: Iterable[LeftOut]) -> list[LeftOut]:
    found: dict[Cause, LeftOut] = {}
    for each in counts:
        found[each.cause] = found[each.cause] + each if each.cause in found else each
    return [found[cause] for cause in sorted(found)]
