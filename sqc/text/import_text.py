"""What is said of rows in doubt, of corrections, and of imports that were voided or fixed."""

from collections.abc import Iterable
from itertools import groupby

from sqc.model import SHEET_STRIDE, Change, Import, Withdrawal, place
from sqc.names import one_line
from sqc.text.display import count

_MOST_RUNS = 200


def lines(numbers: Iterable[int]) -> str:
    """Name some lines.

    >>> lines([2]), lines([7, 2, 3, 4])
    ('line 2', 'lines 2-4, 7')
    """
    found = sorted(set(numbers))
    if len(found) == 1:
        return place(found[0])
    runs = [[n % SHEET_STRIDE for _, n in run] for _, run in groupby(enumerate(found), lambda p: p[1] - p[0])]
    said = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return f"lines {', '.join(said[:_MOST_RUNS])}{' and more' * (len(said) > _MOST_RUNS)}"


def taken_as_new(file: str, numbers: Iterable[int], stored: str) -> str:
    return (
        f"{file}, {lines(numbers)}: stored as new production, though equal to what is stored ({stored}). "
        'If it is a repeat, withdraw it with `sqc void`. `repeats = "keep"` or "skip" settles such rows.'
    )


def taken_as_repeats(file: str, numbers: Iterable[int]) -> str:
    return (
        f"{file}, {lines(numbers)}: taken for repeats of stored rows, with no id or serial to prove it. "
        "If they are other items, give the source a `columns.id`."
    )


def second_hour(file: str, numbers: Iterable[int]) -> str:
    return (
        f"{file}, {lines(numbers)}: these times came twice as the clocks went back, and the first time is "
        "stored from another file, so they were taken for the second. If not, void this file."
    )


def may_correct(file: str, numbers: Iterable[int], stored: str) -> str:
    return (
        f"{file}, {lines(numbers)}: stored as new production, but it may correct what is stored ({stored}). "
        "If so, both count until you withdraw the wrong one with `sqc void`."
    )


def lane_or_correction(file: str, numbers: Iterable[int], stored: str) -> str:
    return (
        f"{file}, {lines(numbers)}: another file has other results for these times ({stored}), and too "
        "little shows that this one corrects it. If it does, import it with `--replace`. If it holds other "
        'items, as of a second lane, set `repeats = "keep"`.'
    )


def conflict(differing: str, stored: str, row: int) -> str:
    return (
        f"conflict: this row is already stored with another {differing} ({stored}). If this file is right, "
        f'import it with `--replace`, or set `corrections = "replace"`. The stored row has the number {row}.'
    )


def still_counted(file: str, changes: list[Change]) -> str:
    places = "; ".join(change.stored_from for change in changes[:_MOST_RUNS])
    return (
        f"{file}: it lacks {count(len(changes), 'row')} of its earlier version, still counted ({places}). "
        "Import it with `--replace` to withdraw them."
    )


def change(one: Change) -> str:
    where = one.stored_from if one.line is None else f"{one.file}, line {one.line}"
    return one_line(f"{where}: {one.before} → {one.after or 'removed'}")


def withdrawal(one: Withdrawal) -> str:
    """A later void or correction of a stop's evidence, without who and when."""
    done = "corrected" if one.replaced_by else "voided"
    by = f" by import {one.replaced_by}" if one.replaced_by else ""
    verb = "was" if one.rows == 1 else "were"
    counts = f"{one.defects:,} of {one.inspected:,} defective"
    return one_line(f"{count(one.rows, 'row')} of its evidence ({counts}) {verb} {done}{by}: {one.reason}")


def remarks(found: Import) -> list[str]:
    """What has become of an import since, and what it did to others."""
    through = ", ".join(map(str, found.kept_by))
    verb = "counts" if found.kept == 1 else "count"
    kept = f"{count(found.kept, 'row')} still {verb} through import {through}"
    marks = {
        kept if found.voided else f"its void withdrew nothing: {kept}": found.kept,
        f"fixed by import {found.fixed_by}": found.fixed_by,
        f"replaced {count(found.replaced, 'row')}": found.replaced,
    }
    return [mark for mark, applies in marks.items() if applies]
