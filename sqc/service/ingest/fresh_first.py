"""Which files of an inbox may go before a backlog: fresh ones, with the earlier files of their machines."""

import os
import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sqc import readers
from sqc.model import Batch, StreamKey, name_key
from sqc.readers.formats.qdas import pairs
from sqc.service.app import App
from sqc.service.ingest.arrival import Arrival
from sqc.service.ingest.batches import MOST_FILES
from sqc.service.ingest.inbox_folder import File
from sqc.settings import Source
from sqc.store.ledger import roster

HEAVY_BYTES = 4 << 20
_LARGEST_FRESH_GROUP = 50  # more files in one listing are a backlog themselves
_NEWEST = 3  # of a backlog's own files, so many count as fresh
_MOST_READ_FOR_FRESH, _MOST_READ_FOR_NEWEST = 200, 20  # earlier files, to learn their machines
_LONGEST_SEARCH = 1.0  # seconds of work, after which further fresh files wait for the next look
_PLAIN_NAME = re.compile(r"[a-z0-9 _.-]*[a-z][a-z0-9 _.-]*")  # no file can spell it in another way
_PIECE = 4 << 20


class Waiting(NamedTuple):
    name: str
    file: File
    since: float
    is_heavy: bool  # it will take seconds


class _Held(NamedTuple):
    machines: set[str]
    has_defects: bool


class FreshFirst:
    """A file never passes another that may hold one of its machines. In any doubt, the order stays."""

    def __init__(self, app: App, source: Source) -> None:
        self._app, self._source = app, source
        self._held: dict[File, _Held | None] = {}
        self._bits: dict[str, int] = {}  # one for each machine that was searched for
        self._searched: dict[File, tuple[int, int]] = {}  # the bits of those searched for, and of those found
        self._newest_from: dict[float, int] = {}  # by a backlog's `since`, when its newest were modified
        self._behind: set[File] = set()  # those that were found to have to wait

    def ahead(self, line: Sequence[Waiting], is_settled: bool = True) -> list[Waiting]:
        """The files to take first, in the order of the line.

        A half-copied file may be unreadable, so only a line that `is_settled` shows for good who must wait.
        """
        if len(line) <= MOST_FILES and not any(one.is_heavy for one in line):
            for known in (self._held, self._bits, self._searched, self._newest_from, self._behind):
                known.clear()
            return []
        places, until = set(), time.thread_time() + _LONGEST_SEARCH
        for place, most in self._fresh(line):
            if place and line[place].file not in self._behind and time.thread_time() < until:
                places.update(chain := self._chain(line, place, most))
                self._behind.update(() if chain or not is_settled else [line[place].file])
        return [line[place] for place in sorted(places)]

    def with_defects(self, line: Sequence[Waiting], is_settled: bool = True) -> list[Waiting]:
        """Those of the files to take first that hold a defect."""
        held = ((one, self._held.get(one.file)) for one in self.ahead(line, is_settled))
        return [one for one, its in held if its and its.has_defects]

    def _fresh(self, line: Sequence[Waiting]) -> Iterator[tuple[int, int]]:
        """The place of each fresh file, and how many earlier files may be read for its sake."""
        groups = Counter(one.since for one in line)
        for place, one in enumerate(line):
            if one.since > line[0].since and groups[one.since] <= _LARGEST_FRESH_GROUP:
                yield place, _MOST_READ_FOR_FRESH
            elif place >= len(line) - _NEWEST and self._is_among_newest(one):
                yield place, _MOST_READ_FOR_NEWEST

    def _is_among_newest(self, last: Waiting) -> bool:
        """Once a backlog's newest files are stored, the next ones do not take their place."""
        return last.file.modified >= self._newest_from.setdefault(last.since, last.file.modified)

    def _chain(self, line: Sequence[Waiting], place: int, most: int) -> list[int]:
        """The places of a file and of all that must go before it, or none if that is too much."""
        if line[place].file.size > HEAVY_BYTES or (own := self._read(line[place], set())) is None:
            return []
        with self._app.db.read() as conn:
            known = roster.at_entry(conn)

        def aliases(held: _Held) -> set[str]:
            return {name for machine in held.machines for name in known.aliases(StreamKey(machine))}

        def suspects(names: set[str], before: int) -> set[int]:
            found = (n for n in range(before) if any(self._may_name(line[n], name) for name in names))
            return set(islice(found, most + 1))

        chain, machines = [place], aliases(own)
        left = suspects(machines, place)
        while left:
            if len(left) > most:
                return []
            left.remove(place := max(left))
            most -= 1
            if (held := self._read(line[place], machines)) is None:
                return []
            if machines & (its := aliases(held)):
                chain.append(place)
                left |= suspects(its - machines, place)
                machines |= its
        return chain

    def _may_name(self, one: Waiting, machine: str) -> bool:
        """False only for plain text that nowhere holds the name, which is quicker to see than its rows."""
        if self._source.machine or not _PLAIN_NAME.fullmatch(machine) or pairs.is_half(one.name):
            return True
        bit = self._bits.setdefault(machine, 1 << len(self._bits))
        searched, named = self._searched.get(one.file, (0, 0))
        if not searched & bit:
            # In a cell, M10 is not M1. A pattern in `extract` could make it so.
            pattern = r"\W*".join(map(re.escape, machine.split())) + (
                "" if self._source.extract else r"(?!\d)"
            )
            search = re.compile(pattern.encode()).search
            try:
                texts = (text.lower() for text in _texts(one.file.path))
                found = any(not text.isascii() or b"\0" in text or search(text) for text in texts)
            except OSError:
                found = True
            named |= bit * found
            self._searched[one.file] = searched | bit, named
        return bool(named & bit)

    def _read(self, one: Waiting, wanted: set[str]) -> _Held | None:
        """None if the file cannot be read, or if it is heavy and holds one of the wanted machines."""
        if one.file not in self._held:
            self._held[one.file] = None
            if not pairs.is_half(one.name):
                with suppress(Exception):  # its import will say what is wrong
                    self._held[one.file] = self._machines_in(one, wanted)
        held = self._held[one.file]
        return None if held and one.file.size > HEAVY_BYTES and held.machines & wanted else held

    def _machines_in(self, one: Waiting, wanted: set[str]) -> _Held | None:
        path, zone = Path(one.file.path), self._app.settings.zone_of(self._source)
        name = Arrival(path, self._source, one.name).recorded_name
        reading = readers.read(
            path, name, self._source, zone=zone, now=self._app.now(), origin=str(path.resolve())
        )
        machines, has_defects = set[str](), False
        for batch in reading:
            machines.update(map(name_key, _names(batch)))
            has_defects |= bool(batch.defects.any())
            if one.file.size > HEAVY_BYTES and machines & wanted:
                return None
        # Rows that are joined with those of other files may not all have come out.
        return None if reading.fates or not machines else _Held(machines, has_defects)


def _names(batch: Batch) -> Iterator[str]:
    for names in (batch.machine, *(rows.machine for rows in batch.omitted)):
        yield from filter(str.strip, names.values)


def _texts(path: str) -> Iterator[bytes]:
    """Where a file can name a machine: in its path, and in its lines."""
    yield os.path.abspath(path).encode("ascii", "ignore")  # noqa: PTH100
    with open(path, "rb") as file:  # noqa: PTH123
        while piece := file.read(_PIECE):
            yield piece + file.readline(_PIECE)
