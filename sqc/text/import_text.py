"""What is said of rows in doubt, of corrections, and of imports that were voided or fixed."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from sqc.model import SHEET_STRIDE, Change, Entry, Import, Totals, Withdrawal, line_word, place
from sqc.names import one_line
from sqc.text.display import count

_MOST_RUNS = 200
# The reason where a person gave none, by whether a person asked for the replacement.
WHY_REPLACED = {True: "imported with --replace", False: 'the source has corrections = "replace"'}


def lines(numbers: Iterable[int], file: str = "") -> str:
    """Name some lines of a file.

    >>> lines([2]), lines([7, 2, 3, 4]), lines([2, 3], "a.xlsx")
    ('line 2', 'lines 2-4, 7', 'rows 2-3')
    """
    runs = [[n for _, n in run] for _, run in groupby(enumerate(sorted(set(numbers))), lambda p: p[1] - p[0])]
    return ranges([(run[0], run[-1]) for run in runs], file)


def ranges(runs: Sequence[tuple[int, int]], file: str) -> str:
    """The same, given the first and the last of each run."""
    if len(runs) == 1 and runs[0][0] == runs[0][1]:
        return place(runs[0][0], file)
    said = []
    for sheet, own in groupby(runs[:_MOST_RUNS], lambda run: run[0] // SHEET_STRIDE):
        start = f"sheet {sheet + 1}, rows" if sheet else f"{line_word(file)}s"
        said.append(f"{start} {listed([(a % SHEET_STRIDE, b % SHEET_STRIDE) for a, b in own])}")
    return "; ".join(said) + " and more" * (len(runs) > _MOST_RUNS)


def _at(file: str, numbers: Iterable[int]) -> str:
    return f"{file}, {lines(numbers, file)}"


def listed(runs: Sequence[tuple[int, int]]) -> str:
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def read_under_earlier_settings(file: str) -> str:
    return (
        f"{file}: rows stored under the earlier settings stay as they were read. "
        "To read them anew, void the file and import it again."
    )


def no_replacement(file: str, old: str, rejected: int) -> str:
    if not rejected:
        return f"{file}: it holds no row, so it cannot replace {old}. To withdraw all of that file, void it."
    return (
        f"{file}: {count(rejected, 'row')} would be rejected, so it is not clear which rows of {old} it "
        "means to drop. Correct those first; a preview of it as an ordinary upload lists them."
    )


def taken_as_new(file: str, numbers: Iterable[int], stored: str) -> str:
    return (
        f"{_at(file, numbers)}: stored as new production, though equal to what is stored ({stored}). "
        'If it is a repeat, withdraw it with `sqc void`. `repeats = "keep"` or "skip" settles such rows.'
    )


def taken_as_repeats(file: str, numbers: Iterable[int]) -> str:
    return (
        f"{_at(file, numbers)}: taken for repeats of stored rows, with no id or serial to prove it. "
        "If they are other items, give the source a `columns.id`."
    )


def second_hour(file: str, numbers: Iterable[int]) -> str:
    return (
        f"{_at(file, numbers)}: these times came twice as the clocks went back, and the first time is "
        "stored from another file, so they were taken for the second. If not, void this file."
    )


def may_correct(file: str, numbers: Iterable[int], stored: str) -> str:
    return (
        f"{_at(file, numbers)}: stored as new production, but it may correct what is stored ({stored}). "
        "If so, both count until you withdraw the wrong one with `sqc void`."
    )


def lane_or_correction(file: str, numbers: Iterable[int], stored: str) -> str:
    return (
        f"{_at(file, numbers)}: another file has other results for these times ({stored}), and too "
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
    where = one.stored_from if one.line is None else f"{one.file}, {place(one.line, one.file)}"
    return one_line(f"{where}: {one.before} → {one.after or 'removed'}")


def withdrawal(one: Withdrawal) -> str:
    """A later void or correction of a stop's evidence, without who and when."""
    done = "corrected" if one.replaced_by else "voided"
    by = f" by import {one.replaced_by}" if one.replaced_by else ""
    verb = "was" if one.rows == 1 else "were"
    counts = f"{one.defects:,} of {one.inspected:,} defective"
    if one.restored:
        by += f", and {'' if one.restored == one.rows else f'{one.restored:,} of them '}later restored"
    return one_line(f"{count(one.rows, 'row')} of its evidence ({counts}) {verb} {done}{by}: {one.reason}")


def remarks(found: Import) -> list[str]:
    """What has become of an import since, and what it did to others."""
    through = ", ".join(map(str, found.kept_by))
    verb = "counts" if found.kept == 1 else "count"
    kept = f"{count(found.kept, 'row')} still {verb} through import {through}"
    marks = {
        kept if found.voided else f"its void withdrew nothing: {kept}": found.kept and not found.restored_by,
        f"restored as import {found.restored_by}": found.restored_by,
        f"replaced by import {found.replaced_by}": found.replaced_by,
        f"fixed by import {found.fixed_by}": found.fixed_by not in (None, found.replaced_by),
        f"replaced {count(found.replaced, 'row')}": found.replaced,
    }
    return [mark for mark, applies in marks.items() if applies]


def result(found: Import) -> tuple[str, str]:
    """An import's state: how a page shows it, and its word. Only one that added rows is "ok"."""
    states = [
        (found.restored_by, "done", "Restored"),
        (found.voided, "done", "Partly voided" if found.kept else "Voided"),
        (found.replaced_by, "done", "Replaced"),
        (found.fixed_by, "done", "Fixed"),
        (found.refusal, "stop", "Refused"),
        (found.rejected, "warning", "Rows rejected"),
        (not found.added, "done" if found.duplicates and not found.warnings else "warning", "Nothing added"),
        (found.warnings, "warning", "Warning"),
    ]
    return next(((look, word) for applies, look, word in states if applies), ("ok", "Stored"))


def why_nothing(counts: Import | Totals) -> str:
    """Why a file that is not refused adds no row."""
    fates = {"stored already": counts.duplicates, "excluded": counts.excluded, "rejected": counts.rejected}
    if found := [fate for fate, rows in fates.items() if rows]:
        return f"It adds nothing: each of its rows is {' or '.join(found)}."
    return "It holds no data row, at most a header. Check the export."


def step(entry: Entry) -> tuple[str, str]:
    """A void, a restore or a replacement: its name, and what it did."""
    note = entry.note
    if entry.kind == "replace":
        return (
            "Replaced",
            f"{note['what']} (import {note['import']}) took the place of import {note['replaces']}.",
        )
    rows = count(note["rows"], "row")
    if entry.kind == "void":
        return "Corrected" if "replaced_by" in note else "Withdrawn", f"{note['what']}: {rows} withdrawn."
    left = (
        f" {note['left_out']:,} left out, since later rows stand in their place."
        if note.get("left_out")
        else ""
    )
    return "Restored", f"{note['what']}: {rows} restored.{left}"
