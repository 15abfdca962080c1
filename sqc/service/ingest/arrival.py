"""A file as it arrives: a private copy of its bytes, and whether an earlier import was the same file."""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from sqc.errors import InputError, SqcError
from sqc.model import name_key
from sqc.settings import Settings, Source
from sqc.store import Connection
from sqc.store.db.database import storable
from sqc.store.imports import files, imports
from sqc.store.imports.imports import EarlierImport
from sqc.store.ledger import ledger, stored

_BUFFER = 1 << 20
_OPENING_BYTES = 1024
_NOT_OF_READING = {"name", "inbox", "pattern", "quiet_period", "archive", "archive_after", "retest_within"}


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
    def opening(self) -> str:
        return _digest(self.start)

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
    name = storable(arrival.name or arrival.path.name)
    try:
        original = arrival.path.open("rb")
    except OSError as error:
        raise InputError(
            f"{name}: cannot read it ({error.strerror}). Check its path and permissions."
        ) from None
    with original, tempfile.TemporaryDirectory(prefix="sqc-") as folder:
        path = Path(folder) / "file"
        digest = hashlib.sha256()
        try:
            modified = arrival.path.stat().st_mtime_ns // 1000
            with path.open("w+b") as copy:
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
                f"{name}: cannot copy it to {Path(folder).parent} ({error.strerror}). "
                "Check the file's disk and the free space there, or set TMPDIR; nothing was stored."
            ) from None
        origin = storable(arrival.origin or str(arrival.path.resolve()))
        yield Copy(path, name, origin, modified, digest.hexdigest(), size, start, size < whole)


@contextmanager
def copied_or_empty(arrival: Arrival) -> Iterator[Copy]:
    """The copy or, for a file that cannot be opened, one of no bytes under its name."""
    with ExitStack() as stack:
        try:
            copy = stack.enter_context(copied(arrival))
        except InputError:
            name, origin = arrival.name or arrival.path.name, arrival.origin or str(arrival.path.resolve())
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
        if last.family == found[0].family:  # no other file has stood in its place since
            return found[0]
    found = found or imports.earlier(conn, arrival.source.name, sha256=copy.sha256, refusal=None)
    found = [earlier for earlier in found if not _of_another_machine(arrival, copy, earlier)]
    skipping = arrival.source.repeats == "skip" and arrival.fallback_machine is None
    if found and (found[0].distinctive or found[0].voided or skipping):
        return found[0]
    return None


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
    line_ends = {edge for found in re.finditer(rb"[\r\n]\0?", copy.start) for edge in found.span()}
    openings = [copy.opening, *(_digest(copy.start[:end]) for end in line_ends)]
    last = imports.earlier(conn, arrival.source.name, 1, origin=copy.origin, refusal=None)
    candidates = last + imports.earlier(conn, arrival.source.name, opening=openings, refusal=None)

    def usable(earlier: EarlierImport) -> bool:
        if _of_another_machine(arrival, copy, earlier):
            return False
        # A log that was emptied and begun again may well start as it once did.
        same_place = bool(last) and earlier.id == last[0].id
        # Only an inbox's log continues a voided import. A longer file from a person is a correction.
        if earlier.voided:
            return same_place and arrival.from_inbox
        return same_place or (earlier.distinctive and arrival.source.repeats != "keep")

    return copy.begins_with(filter(usable, candidates))


def _of_another_machine(arrival: Arrival, copy: Copy, earlier: EarlierImport) -> bool:
    """Two machines' files can have equal bytes where a setting, not a column, names the machine."""
    before, now = json.loads(earlier.reading).get("machine"), arrival.source.machine
    return earlier.origin != copy.origin and bool(before and now) and name_key(before) != name_key(now or "")


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
