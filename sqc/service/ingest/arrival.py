"""A file as it arrives: a private copy of its bytes, and whether an earlier import was the same file."""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from sqc.errors import InputError, SqcError
from sqc.model import Flag, name_key
from sqc.readers import places
from sqc.readers.places import UPLOAD
from sqc.settings import Settings, Source
from sqc.store import Connection
from sqc.store.db.database import storable
from sqc.store.imports import files, imports, versions
from sqc.store.imports.imports import EarlierImport
from sqc.store.imports.versions import Row
from sqc.store.ledger import ledger, source_names, stored
from sqc.store.rows import voids

_BUFFER = 1 << 20
_OPENING_BYTES = 1024
_NOT_OF_READING = {"name", "inbox", "pattern", "quiet_period", "archive", "archive_after", "retest_within"}
_NOT_OF_READING |= {"labels", "readings", "defect_types"}  # `imports fill` gives these to stored rows
_NOT_OF_READING |= {"corrections"}
_LARGE_BYTES = 256 << 10
_LARGE_PACKED_BYTES = 16 << 10
_PACKED = (b"\x1f\x8b", b"PK", b"PAR1")
_MOST_OF_ONE_MOMENT = 1000  # rows


@dataclass(frozen=True)
class Arrival:
    """A file to store, and how."""

    path: Path
    source: Source
    name: str | None = None  # what messages and records call it; by default its own name
    origin: str | None = None  # tells apart two files of one name; by default its whole path
    history: bool = False  # keep its rows from the sequential rule
    restore: bool = False  # read it although it was voided
    from_inbox: bool = False  # found by polling, not named by a person
    still_growing: bool = False  # leave out an unfinished last line
    fallback_machine: str | None = None
    dry_run: bool = False  # count as usual, and keep nothing
    progress: Callable[[int], None] | None = None  # is told how many rows have been read so far
    replace: bool = False  # it is a new version of a stored file, whose changed rows it replaces
    reason: str | None = None  # for a replacement or a restore
    is_urgent_behind: Callable[[], bool] | None = None  # is asked now and then; see `giving_way`
    beside: Sequence[str] = ()  # the paths of files that come with it, and would get the same machine
    replaces: int | None = None  # with `replace`: the import whose place it takes, wholly and by any name
    typed: bool = False  # it is a sample that a person typed in

    @property
    def recorded_name(self) -> str:
        """What the file is called. Where its folder matters, that is part of the name."""
        name = self.name or self.path.name
        if self.origin is None and "/" not in name and places.uses_folder(self.source):
            folder = Path(os.path.abspath(self.path)).parent  # noqa: PTH100 (a link keeps its name)
            name = f"{folder.name}/{name}"
        return storable(name)


@dataclass(frozen=True)
class Copy:
    """A private copy of the file, which no writer can change between hashing, reading and storing."""

    path: Path
    name: str
    origin: str
    modified: int
    sha256: str
    size: int
    start: bytes
    cut: bool = False  # the file's unfinished last line was left out

    @property
    def place(self) -> places.Place:
        return places.Place.of(self.name, self.origin)

    @property
    def is_large(self) -> bool:
        """Whether storing it may take so long that others must be able to write meanwhile."""
        return self.size > (_LARGE_PACKED_BYTES if self.start.startswith(_PACKED) else _LARGE_BYTES)

    @property
    def opening(self) -> str:
        return _digest(self.start)

    @property
    def openings(self) -> list[str]:
        """Its own opening, and then those of the shorter files that it may begin with."""
        line_ends = {edge for found in re.finditer(rb"[\r\n]\0?", self.start) for edge in found.span()}
        return [self.opening, *(_digest(self.start[:end]) for end in line_ends)]

    def begins_with(self, candidates: Iterable[EarlierImport]) -> EarlierImport | None:
        """The longest of the candidates that is shorter than this file and equals its beginning."""
        best = None
        digest = hashlib.sha256()
        with self.path.open("rb") as file:
            for earlier in sorted(candidates, key=lambda earlier: (earlier.size, earlier.id)):
                if earlier.size < self.size:
                    while left := earlier.size - file.tell():
                        digest.update(file.read(min(left, _BUFFER)))
                    best = earlier if digest.hexdigest() == earlier.sha256 else best
        return best


def reading_rules(settings: Settings, source: Source) -> str:
    """Every setting that decides how a file's bytes are read, as JSON."""
    keys = source.model_dump(mode="json", exclude=_NOT_OF_READING)
    keys["columns"] = {role: column for role, column in keys["columns"].items() if column is not None}
    keys = stored.without_absent(Source, keys)
    return ledger.as_json(keys | {"timezone": settings.zone_of(source).key})


@contextmanager
def copied(arrival: Arrival) -> Iterator[Copy]:
    name = arrival.recorded_name
    try:
        original = arrival.path.open("rb")
    except OSError as error:
        raise InputError(
            f"{name}: cannot read it ({error.strerror}). Check its path and permissions."
        ) from None
    with original, ExitStack() as cleanup:
        digest = hashlib.sha256()
        try:
            handle, place = tempfile.mkstemp(prefix="sqc-")
            cleanup.callback((path := Path(place)).unlink, missing_ok=True)
            with os.fdopen(handle, "w+b") as copy:
                modified = arrival.path.stat().st_mtime_ns // 1000
                while data := original.read(_BUFFER):
                    copy.write(data)
                    digest.update(data)
                size = whole = copy.tell()
                copy.seek(0)
                start = copy.read(_OPENING_BYTES)
                if arrival.still_growing:
                    copy.seek(tail := max(0, size - _BUFFER))
                    ending = b"\n\0" if start.startswith(b"\xff\xfe") else b"\n"
                    size = tail + sum(map(len, copy.read().rpartition(ending)[:2]))
                    copy.truncate(size)
                    copy.seek(0)
                    digest, start = hashlib.file_digest(copy, "sha256"), start[:size]
        except OSError as error:
            raise SqcError(
                f"{name}: cannot copy it to {tempfile.gettempdir()} ({error.strerror}). "
                "Check the file's disk and the free space there, or set TMPDIR; nothing was stored."
            ) from None
        original.close()  # on Windows, an open file could not be replaced while the copy waits
        origin = storable(arrival.origin or str(arrival.path.resolve()))
        yield Copy(path, name, origin, modified, digest.hexdigest(), size, start, size < whole)


@contextmanager
def copied_or_empty(arrival: Arrival) -> Iterator[Copy]:
    """The copy or, for a file that cannot be opened, one of no bytes under its name."""
    with ExitStack() as stack:
        try:
            copy = stack.enter_context(copied(arrival))
        except InputError:
            name, origin = arrival.recorded_name, arrival.origin or str(arrival.path.resolve())
            copy = stack.enter_context(
                copied(replace(arrival, path=Path(os.devnull), name=name, origin=origin))
            )
        yield copy


def same_bytes(conn: Connection, arrival: Arrival, copy: Copy) -> EarlierImport | None:
    """The earlier import of this very file.

    Equal bytes prove it the same, unless they are so plain (`M1,500,0`) that another shift could write them.
    """
    found = imports.earlier(
        conn, arrival.source.name, 1, sha256=copy.sha256, origin=copy.origin, refusal=None
    )
    if found and not (arrival.from_inbox and found[0].modified != copy.modified):
        (last,) = imports.earlier(conn, arrival.source.name, 1, origin=copy.origin, refusal=None)
        if last.sha256 != copy.sha256 and arrival.replace:
            return None
        # No other file has stood in its place since, and no correction that this one would take back.
        if last.family == found[0].family and not _is_corrected(conn, copy, found[0]):
            return found[0]
    found = found or imports.earlier(conn, arrival.source.name, sha256=copy.sha256, refusal=None)
    found = [earlier for earlier in found if not _is_read_as_another(arrival, copy, earlier)]
    if not found or _is_corrected(conn, copy, found[0]):
        return None
    first, repeats = found[0], arrival.source.repeats
    if repeats == "skip" and arrival.fallback_machine is None:
        return first
    if first.origin != copy.origin and first.added + first.duplicates <= _MOST_OF_ONE_MOMENT:
        rows = list(versions.numbered(conn, imports.held_with_ancestors(conn, first)))
        if is_one_part(rows[-(first.added + first.duplicates) :], repeats):  # any before those were replaced
            return next((earlier for earlier in found if has_moved(copy, earlier)), None)
    return first if first.distinctive or first.voided else None


def is_one_part(rows: list[Row], repeats: str | None) -> bool:
    """Whether a file is of the kind that a machine writes for each part, so that the next can equal it."""
    if not rows or any(row.key or row.serial or row.at != rows[0].at for row in rows):
        return False
    is_moment = not rows[0].flags & (Flag.NO_TIME | Flag.DATE_ONLY)
    return (len(rows) == 1 and rows[0].inspected == 1) or (repeats == "keep" and is_moment)


def has_moved(copy: Copy, earlier: EarlierImport) -> bool:
    """Whether this is an earlier file that was renamed, or moved to another folder."""
    same_name = Path(earlier.name).name == Path(copy.name).name
    is_alike = earlier.sha256 == copy.sha256 and (same_name or earlier.modified == copy.modified)
    if earlier.origin.startswith(UPLOAD) or copy.origin.startswith(UPLOAD):
        return is_alike and same_name and not copy.origin.startswith(f"{UPLOAD}/")
    return is_alike and not os.path.lexists(earlier.origin)


def last_version(conn: Connection, arrival: Arrival, copy: Copy) -> EarlierImport | None:
    """The last file from this place; else one of its name elsewhere that a person may have put right."""
    if arrival.replaces:
        named = imports.one(conn, arrival.replaces)
        return None if named.refusal else named
    source = arrival.source.name
    found = imports.earlier(conn, source, 1, origin=copy.origin, refusal=None)
    if not (found or arrival.from_inbox or copy.origin.startswith(f"{UPLOAD}/")):
        namesakes = imports.earlier(conn, source, 1, name=copy.name, refusal=None)
        found = [earlier for earlier in namesakes if earlier.rejected or arrival.replace]
    found = [earlier for earlier in found if not _is_read_as_another(arrival, copy, earlier)]
    return found[0] if found and not found[0].voided else None


def former_source(conn: Connection, settings: Settings, arrival: Arrival, copy: Copy) -> str | None:
    """A source that has left the settings, and had stored this very file: it has only been renamed."""
    for name in source_names.unclaimed(conn, [source.name for source in settings.all_sources]):
        moved = (earlier for earlier in imports.earlier(conn, name, sha256=copy.sha256))
        if any(has_moved(copy, earlier) for earlier in moved):
            return name
        if not copy.origin.startswith(UPLOAD) and imports.earlier(conn, name, 1, origin=copy.origin):
            return name
    return None


def _is_corrected(conn: Connection, copy: Copy, earlier: EarlierImport) -> bool:
    """Whether a later version in this file's place has replaced rows of an earlier import from there."""
    return earlier.origin == copy.origin and voids.replaced_from(conn, copy.origin)[1] > earlier.id


def nothing_new_yet(conn: Connection, arrival: Arrival, copy: Copy) -> bool:
    """Whether the whole lines of a log that is being written were all in its last import."""
    last = imports.earlier(conn, arrival.source.name, 1, origin=copy.origin, refusal=None)
    if not last or last[0].size < copy.size:
        return False
    digest, left = hashlib.sha256(), copy.size
    for data in files.original(conn, last[0].sha256):
        digest.update(data[:left])
        if (left := left - len(data)) <= 0:
            break
    return digest.hexdigest() == copy.sha256


def shorter_version(conn: Connection, arrival: Arrival, copy: Copy) -> EarlierImport | None:
    """The longest earlier import whose bytes this file begins with."""
    last = imports.earlier(conn, arrival.source.name, 1, origin=copy.origin, refusal=None)
    candidates = last + imports.earlier(conn, arrival.source.name, opening=copy.openings, refusal=None)

    def usable(earlier: EarlierImport) -> bool:
        if earlier.size >= copy.size or _is_read_as_another(arrival, copy, earlier):
            return False
        # A log that was emptied and begun again may well start as it once did.
        same_place = bool(last) and earlier.id == last[0].id
        # Only an inbox's log continues a voided import. A longer file from a person is a correction.
        if earlier.voided:
            return same_place and arrival.from_inbox
        # What follows the bytes of an older version may be a correction of the newer one.
        is_outdated = earlier.origin == copy.origin or imports.has_grown(conn, earlier)
        return same_place or (earlier.distinctive and arrival.source.repeats != "keep" and not is_outdated)

    return copy.begins_with(filter(usable, candidates))


def _is_read_as_another(arrival: Arrival, copy: Copy, earlier: EarlierImport) -> bool:
    """Equal bytes hold other rows where a setting or the file's place names the machine, day or lot."""
    if earlier.origin == copy.origin:
        return False
    there = places.Place.of(earlier.name, earlier.origin)
    if places.identity(arrival.source, there) != places.identity(arrival.source, copy.place):
        return True
    before, now = json.loads(earlier.reading).get("machine"), arrival.source.machine
    return bool(before and now) and name_key(before) != name_key(now or "")


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
