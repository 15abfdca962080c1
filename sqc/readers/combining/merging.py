"""One file's entries among those of earlier files: which rows it adds, and which it replaces."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any

from sqc.model import name_key, place
from sqc.readers.combining.entries import Combiner, Entry, Made
from sqc.readers.faults import BadFile
from sqc.readers.places import WHOLE_NAMES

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
    corrected: list[Entry] = field(default_factory=list)  # earlier entries that the file replaces or drops


@dataclass
class Arrived:
    """A file's entries, in the order in which they were written."""

    entries: list[Entry]
    known: set[int]  # lines that an earlier reading of the file took
    spoiled: dict[int, int]  # by an entry's line: a rejected line that belongs with it
    repeats: str | None
    is_whole: bool = True  # no row was rejected, so one that is missing was deleted
    is_settled: bool = False  # the entries are known to repeat and to change no others
    replacing: bool = False  # otherwise an entry that changes an earlier one is a conflict
    changes: set[int] = field(default_factory=set)  # lines known to change the file's earlier version
    outdated: list[Entry] = field(default_factory=list)  # the entries that those change, and the deleted
    withdrawn: list[Entry] = field(default_factory=list)  # what other files have corrected; it stays out
    name: str = ""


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
    merged = Merged(corrected=list(file.outdated) if file.replacing else [])
    outdated = set(map(id, merged.corrected))
    others = grouped(combiner, (entry for entry in earlier if id(entry) not in outdated))
    gone, withdrawn = grouped(combiner, superseded + merged.corrected), grouped(combiner, file.withdrawn)
    for key, own in grouped(combiner, file.entries).items():
        if key in withdrawn:
            stale = set(map(_cells, withdrawn[key])) - set(map(_cells, others.get(key, ())))
            merged.fates["duplicates"] += sum(_cells(entry) in stale for entry in own)
            own = [entry for entry in own if _cells(entry) not in stale]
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
    own, changed = _without_conflicts(combiner, file, own, others, old, merged)
    if changed:
        merged.corrected += changed.values()
        others, gone = [entry for entry in others if id(entry) not in changed], [*gone, *changed.values()]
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
            why = f"{place(spoiler, file.name)}, of the same {combiner.noun}, was rejected. Correct that one."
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
    """The file's distinct entries, the others that it does not repeat, and its old ones."""
    old = {id(entry) for entry in own if entry.line in file.known}
    if not others or file.is_settled:
        return _with_distinct_ids(own, merged), others, old
    copies = defaultdict(list)
    for entry in reversed(others):
        copies[_cells(entry)].append(entry)
    used, repeats = set(), []
    for entry in sorted(own, key=lambda entry: id(entry) not in old):
        is_vague = entry.date_only and not (entry.id or entry.serial) and id(entry) not in old
        if not (is_vague and file.repeats == "keep") and (equal := _take(copies.get(_cells(entry)), entry)):
            used.add(id(equal))
            old.add(id(entry))
            merged.known_lines.add(entry.line)
            repeats += [entry] if is_vague and not combiner.one_row_a_time else []
    if len({entry.at for entry in repeats}) == 1 and file.repeats is None:
        why = (
            "this row equals one already stored, and no id or time of day says whether it is the same. Set "
            '`repeats` for this source: "keep" if each file holds new production, or "skip" if files overlap.'
        )
        raise BadFile(repeats[0].line, why, "repeats")
    return _with_distinct_ids(own, merged), [entry for entry in others if id(entry) not in used], old


def _without_conflicts(
    combiner: Combiner, file: Arrived, own: list[Entry], others: list[Entry], old: set[int], merged: Merged
) -> tuple[list[Entry], dict[int, Entry]]:
    """The file's entries that are not rejected as conflicts, and by `id()` the others that they replace."""
    subjects = defaultdict(list)
    for entry in () if file.is_settled else reversed(others):
        if (subject := combiner.subject(entry)) is not None:
            subjects[subject].append(entry)
    sound, changed = [], {}
    for entry in own:
        other = None
        if subjects and id(entry) not in old and entry.line not in file.changes:
            alike = subjects.get(combiner.subject(entry))
            other = alike.pop() if alike and entry.id is not None else _take(alike, entry)
        if (other or entry.line in file.changes) and not file.replacing:
            why = (
                "conflict: an earlier file has this row with other values. If this one is right, import "
                'the file with `--replace`, or set `corrections` to "replace".'
            )
            merged.rejected.append(Made([entry], None, why))
            continue
        sound.append(entry)
        if other:
            changed[id(other)] = other
    return sound, changed


def compare_versions(file: Arrived, version: list[Entry], lines: dict[int, int], sure: bool) -> Arrived:
    """The file, with what it changes of the entries of its earlier versions, whose `lines` are by `id()`.

    `sure`: a person says that it is a new version. Otherwise it must repeat some of them.
    """
    copies, fresh, kept = defaultdict(list), [], []
    for entry in reversed(version):
        copies[_key(entry.machine), _cells(entry)].append(entry)
    spans: dict[str, list[int]] = {}
    for entry in file.entries:
        span = spans.setdefault(_key(entry.machine), [entry.at or 0] * 2)
        span[:] = min(span[0], entry.at or 0), max(span[1], entry.at or 0)
        if equal := _take(copies.get((_key(entry.machine), _cells(entry))), entry):
            kept.append(lines[id(equal)] == entry.line)
        elif entry.line not in file.known:
            fresh.append(entry)
    if not (sure or (kept and file.repeats != "keep")):
        return file
    missing = defaultdict(list)
    for entry in chain.from_iterable(copies.values()):
        missing[_key(entry.machine), entry.at].append(entry)

    def is_amid(entry: Entry) -> bool:
        """At its first and last time a rolling log may hold only some of the rows."""
        first, last = spans.get(_key(entry.machine), (0, 0))
        return first < (entry.at or 0) < last

    changes, outdated, is_in_place = set(), [], all(kept)
    for entry in fresh:
        there = missing.get((_key(entry.machine), entry.at), [])
        on_its_line = (old for old in there if is_in_place and lines[id(old)] == entry.line)
        if old := next(chain(on_its_line, there if is_amid(entry) else ()), None):
            there[:] = [other for other in there if other is not old]
            changes.add(entry.line)
            outdated.append(old)
    if file.is_whole and kept:
        outdated += filter(is_amid, chain.from_iterable(missing.values()))
    return replace(file, changes=changes, outdated=outdated)


def _take(candidates: list[Entry] | None, entry: Entry) -> Entry | None:
    """Remove and return the last of the candidates that has no label with another value than the entry's."""
    own = {_key(name): _key(value) for name, value in entry.labels if _key(name) not in WHOLE_NAMES}
    for place_in_list in reversed(range(len(candidates or ()))):
        assert candidates is not None
        labels = candidates[place_in_list].labels
        if not own or all(own.get(_key(name), _key(value)) == _key(value) for name, value in labels):
            return candidates.pop(place_in_list)
    return None


def _with_distinct_ids(own: list[Entry], merged: Merged) -> list[Entry]:
    """A row that stands twice in the file, id and all, counts once."""
    seen, distinct = set(), []
    for entry in own:
        if entry.id is not None and (_cells(entry), entry.labels) in seen:
            merged.fates["duplicates"] += 1
        else:
            seen.add(entry.id and (_cells(entry), entry.labels))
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
    """What makes two files' entries the same. Labels are compared apart, as they may be set at any time."""
    return entry[2:13]
