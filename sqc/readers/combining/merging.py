"""One file's entries among those of earlier files: which rows it adds, and which it replaces."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any

from sqc.model import name_key, place
from sqc.readers.combining.entries import Combiner, Entry, Made
from sqc.readers.faults import BadFile

_key = lru_cache(maxsize=20_000)(name_key)


@dataclass
class Merged:
    """`fates` and `rejected` say by line what became of the file's entries."""

    new: list[Made] = field(default_factory=list)  # each with the parts of it that the file brings
    unchanged: list[Entry] = field(default_factory=list)  # rows that stand already
    repeated: list[Entry] = field(default_factory=list)  # those of them that the file holds too
    outdated: list[Entry] = field(
        default_factory=list
    )  # rows that earlier files gave, and that no longer hold
    fates: Counter[str] = field(default_factory=Counter)
    rejected: list[Made] = field(default_factory=list)
    kept: list[Entry] = field(default_factory=list)  # what later imports must know of
    known_lines: set[int] = field(default_factory=set)  # of the entries that earlier files have too
    needs_earlier: bool = False


@dataclass
class Arrived:
    """A file's entries, in the order in which they were written."""

    entries: list[Entry]
    known: set[int]  # lines that an earlier reading of the file took
    spoiled: dict[int, int]  # by an entry's line: a rejected line that belongs with it
    repeats: str | None


def in_written_order(entries: list[Entry]) -> list[Entry]:
    """Turn round a file that has its newest row first, so that rows of one time keep their true order."""
    times = [entry.at for entry in entries if entry.at is not None]
    return entries[::-1] if sum((b > a) - (b < a) for a, b in pairwise(times)) < -2 else entries


def grouped(combiner: Combiner, entries: Iterable[Entry]) -> dict[Hashable, list[Entry]]:
    groups: dict[Hashable, list[Entry]] = defaultdict(list)
    for entry in entries:
        groups[_key(entry.machine), combiner.group(entry)].append(entry)
    return groups


def merge(combiner: Combiner, file: Arrived, earlier: list[Entry], superseded: list[Entry]) -> Merged:
    """`superseded` are earlier entries that the file is known to replace."""
    merged, others, gone = Merged(), grouped(combiner, earlier), grouped(combiner, superseded)
    for key, own in grouped(combiner, file.entries).items():
        _merge_group(combiner, file, own, others.pop(key, []), gone.pop(key, []), merged)
    for key, entries in gone.items():
        _merge_group(combiner, file, [], others.get(key, []), entries, merged)
    merged.new.sort(key=lambda made: made.row.line if made.row else 0)
    return merged


def _merge_group(
    combiner: Combiner,
    file: Arrived,
    own: list[Entry],
    others: list[Entry],
    gone: list[Entry],
    merged: Merged,
) -> None:
    own, others, old = _without_repeats(combiner, file, own, others, merged)
    fresh = {id(entry) for entry in own} - old
    before = Counter[Entry]()
    if others or gone or old:
        known = [*others, *(entry for entry in own if id(entry) in old), *gone]
        before.update(_values(made.row) for made in _combined(combiner, known) if _is_stored(made))
    mine = {id(entry) for entry in own}
    last_line = max((entry.line for entry in own), default=0)
    for made in _combined(combiner, [*others, *own]):
        parts = [entry for entry in made.parts if id(entry) in mine]
        brought = [entry for entry in parts if id(entry) in fresh]
        merged.needs_earlier |= made.needs_earlier and bool(brought)
        # An unreadable row may hold defects, so the others count only if they leave no room for any.
        spoiler = next((file.spoiled[e.line] for e in parts if e.line in file.spoiled), None)
        if (
            spoiler
            and made.row
            and made.row.defects != made.row.inspected
            and len(brought) == len(made.parts)
        ):
            why = f"{place(spoiler)}, of the same {combiner.noun}, was rejected. Correct that one."
            merged.rejected.append(Made(parts, made.row._replace(defects=None), why))
            continue
        if made.waits or not made.why:
            merged.kept += (entry for entry in parts if entry.line not in file.known)
        if made.why:
            merged.rejected += [Made(parts, made.row, made.why)] if parts else []
            continue
        if made.row is None:
            merged.fates["excluded"] += len(parts)
            continue
        merged.fates["added"] += len(brought)
        merged.fates["duplicates"] += len(parts) - len(brought)
        if not _is_stored(made):
            continue
        if before and before[values := _values(made.row)] > 0:
            before[values] -= 1
            merged.unchanged.append(made.row)
            if any(entry.line not in file.known for entry in parts):
                merged.repeated.append(made.row)
        else:
            # A row that changes for the sake of another is put down to a line of this file.
            line = (
                made.row.line
                if parts and parts[0] is made.parts[0]
                else parts[0].line
                if parts
                else last_line
            )
            merged.new.append(Made(brought, made.row._replace(line=line)))
    merged.outdated += before.elements()


def _without_repeats(
    combiner: Combiner, file: Arrived, own: list[Entry], others: list[Entry], merged: Merged
) -> tuple[list[Entry], list[Entry], set[int]]:
    """The file's entries that conflict with none, the others that it does not repeat, and its old ones."""
    old = {id(entry) for entry in own if entry.line in file.known}
    if not others:
        return _with_distinct_ids(own, merged), others, old
    copies = defaultdict(list)
    for entry in reversed(others):
        copies[_cells(entry)].append(entry)
    used, repeats = set(), []
    for entry in sorted(own, key=lambda entry: id(entry) not in old):
        is_vague = entry.date_only and not (entry.id or entry.serial) and id(entry) not in old
        if not (is_vague and file.repeats == "keep") and (equal := copies.get(_cells(entry))):
            used.add(id(equal.pop()))
            old.add(id(entry))
            merged.known_lines.add(entry.line)
            repeats += [entry] if is_vague and not combiner.one_row_a_time else []
    if len({entry.at for entry in repeats}) == 1 and file.repeats is None:
        why = (
            "this row equals one already stored, and no id or time of day says whether it is the same. Set "
            '`repeats` for this source: "keep" if each file holds new production, or "skip" if files overlap.'
        )
        raise BadFile(repeats[0].line, why, "repeats")
    others = [entry for entry in others if id(entry) not in used]
    subjects = {combiner.subject(entry) for entry in others} - {None}
    sound = []
    for entry in own:
        if id(entry) not in old and combiner.subject(entry) in subjects:
            why = (
                "conflict: an earlier file has this row with other values. If that one is wrong, withdraw "
                "the file with `sqc void` and import this one again."
            )
            merged.rejected.append(Made([entry], None, why))
        else:
            sound.append(entry)
    return _with_distinct_ids(sound, merged), others, old


def _with_distinct_ids(own: list[Entry], merged: Merged) -> list[Entry]:
    """A row that stands twice in the file, id and all, counts once."""
    seen, distinct = set(), []
    for entry in own:
        if entry.id is not None and _cells(entry) in seen:
            merged.fates["duplicates"] += 1
        else:
            seen.add(entry.id and _cells(entry))
            distinct.append(entry)
    return distinct


def _combined(combiner: Combiner, entries: list[Entry]) -> list[Made]:
    # All results are taken before any is looked at, since a later entry may change an earlier lot.
    return list(combiner.combine(sorted(entries, key=lambda entry: entry.at or 0))) if entries else []


def _is_stored(made: Made) -> bool:
    return made.row is not None and bool(made.row.inspected) and not made.why


def _values(row: Entry | None) -> Entry:
    """A row without what two files may write differently. One with no time is known by its line."""
    assert row is not None
    return row._replace(line=row.line if row.at is None else 0, machine=_key(row.machine))


def _cells(entry: Entry) -> tuple[Any, ...]:
    """What makes two files' entries the same. Kept columns play no part, as they may be set at any time."""
    return entry[2:13]
