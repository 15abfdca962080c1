"""Whether so much of a machine's production goes unjudged that sqc is blind to it.

docs/unjudged.md gives these rules in words.
"""

from collections.abc import Iterable
from typing import NamedTuple

from sqc import stats
from sqc.model import Arrivals, Cause, LeftOut, Tally, Unjudged

# Rows left out for these causes may be ordinary production, so their defects may hide a stop.
_MAY_HIDE: set[Cause] = {"repeated_serial", "before_restart", "late", "ahead", "rejected"}
# One file of these is a late file. Only from the second on do they count as what the machine is making.
_BY_TIME: set[Cause] = {"before_restart", "late_file", "late", "ahead"}
_HARMLESS: set[Cause] = {"retest", "passed_window"}

_UNLIKELY = 1e-4  # a machine at its threshold leaves out so many defects at most this often
_LATELY = 1000  # after this many judged items, a tally starts again
_CONTEXT = 200  # a few items are weighed against at least this many that were judged, if there are any
_FEWEST_ITEMS, _FEWEST_ROWS = 20, 3  # fewer are never most of a machine's production
_LOTS_PER_EXCUSE = 50  # one unreadable lot in so many is an occasional bad row
_RESUMED = 50  # judged items that show that judging has resumed


class Assessment(NamedTuple):
    blind: bool
    unjudged: list[Unjudged]
    tally: Tally | None  # None when nothing is left out


def assess(arrivals: Arrivals, threshold: float, window_items: int) -> Assessment:
    """Add one look's arrivals to the machine's tally, and weigh what it has left out."""
    tally = _added(arrivals, threshold, window_items)
    unjudged = [each.shown for each in tally.left_out]
    unjudged += [Unjudged(cause="inbox", inspected=0, defects=0)] * arrivals.inbox_lost
    blind = arrivals.inbox_lost or _is_blind(tally, arrivals, threshold, window_items)
    return Assessment(blind, unjudged, tally if tally.left_out else None)


def _added(arrivals: Arrivals, threshold: float, window_items: int) -> Tally:
    new = Tally(
        since_entry=arrivals.since_entry,
        judged=arrivals.judged,
        judged_defects=arrivals.judged_defects,
        resumed=0,
        left_out=_by_cause(arrivals.left_out),
    )
    if (earlier := arrivals.earlier) is None:
        return new
    if not (new.judged or new.left_out):
        return earlier
    was_blind = _is_blind(earlier, arrivals, threshold, window_items)
    resumed = 0 if _much_left_out(new, threshold) else earlier.resumed + new.judged
    missed = sum(each.inspected for each in earlier.left_out if each.cause not in _HARMLESS)
    # A long start-up must be weighed against as long a production, or each run would clear the count.
    starts = arrivals.one_start * any(each.cause == "startup" for each in earlier.left_out)
    enough = max(min(max(_RESUMED, starts), missed), 1)
    if resumed >= enough if was_blind else earlier.judged >= max(_LATELY, 2 * starts):
        return new
    return Tally(
        since_entry=earlier.since_entry,
        judged=earlier.judged + new.judged,
        judged_defects=earlier.judged_defects + new.judged_defects,
        resumed=resumed if was_blind else 0,
        left_out=_by_cause([*earlier.left_out, *new.left_out]),
    )


def _is_blind(tally: Tally, arrivals: Arrivals, threshold: float, window_items: int) -> bool:
    return (
        any(each.cause == "refused" for each in tally.left_out)
        or _known_defects_would_stop(tally, threshold)
        or _unknown_results_could_stop(tally, threshold, arrivals.many_rows)
        or _is_most(tally, window_items, arrivals)
    )


def _known_defects_would_stop(tally: Tally, threshold: float) -> bool:
    hidden = [each for each in tally.left_out if each.cause in _MAY_HIDE]
    return any(_too_many(each.defects, each.inspected - each.unknown, threshold) for each in hidden)


def _unknown_results_could_stop(tally: Tally, threshold: float, many_rows: bool) -> bool:
    """Take every unknown result for a defect, among the judged items around it. A stray row is excused."""
    rejected = next((each for each in tally.left_out if each.cause == "rejected" and each.unknown), None)
    if rejected is None:
        return False
    size = -(-rejected.inspected // rejected.rows)
    rows_excused = 1 + (tally.judged // size // _LOTS_PER_EXCUSE if size > 1 else 0)
    excused = size * rows_excused if many_rows and threshold else 0
    if (unknown := rejected.unknown - excused) <= 0:
        return False
    around = min(tally.judged, max(rejected.among, _CONTEXT))
    defects = unknown + rejected.defects + tally.judged_defects * around // max(tally.judged, 1)
    return _too_many(defects, rejected.inspected - excused + around, threshold)


def _is_most(tally: Tally, window_items: int, arrivals: Arrivals) -> bool:
    missed = [
        each
        for each in tally.left_out
        if each.cause not in _HARMLESS
        and (each.cause != "repeated_serial" or not arrivals.retests_declared)
        and (each.cause != "startup" or each.inspected > arrivals.one_start)
        and (each.cause not in _BY_TIME or sum(o.files for o in tally.left_out if o.cause in _BY_TIME) > 1)
    ]
    judged = max(tally.judged, min(window_items, _CONTEXT), _FEWEST_ITEMS - 1)
    return (
        sum(each.rows for each in missed) >= _FEWEST_ROWS and sum(each.inspected for each in missed) > judged
    )


def _much_left_out(new: Tally, threshold: float) -> bool:
    """Whether one look's arrivals show that the trouble goes on."""
    missed = [each for each in new.left_out if each.cause not in _HARMLESS]
    items = sum(each.inspected for each in missed)
    defects = sum(each.defects + each.unknown for each in missed if each.cause in _MAY_HIDE)
    refused = any(each.cause == "refused" for each in missed)
    return refused or items > new.judged or defects > threshold * (items + new.judged)


def _too_many(defects: int, inspected: int, threshold: float) -> bool:
    return defects > 0 and float(stats.upper_tail(min(defects, inspected), inspected, threshold)) <= _UNLIKELY


def _by_cause(counts: Iterable[LeftOut]) -> list[LeftOut]:
    found: dict[Cause, LeftOut] = {}
    for each in counts:
        found[each.cause] = found[each.cause] + each if each.cause in found else each
    return [found[cause] for cause in sorted(found)]
