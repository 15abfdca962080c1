"""One pass over a file's batches: what is stored, what is not, and the counts of each."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from datetime import datetime
from typing import Any, TypeVar

import numpy as np

from sqc.model import Batch, Bools, Flag, Ints, Names, Omitted, Problem, to_micros
from sqc.readers import arrays
from sqc.readers.omitted import digest_of
from sqc.service.ingest.arrival import Arrival
from sqc.service.ingest.duplicates import DuplicateFinder, rows_of
from sqc.service.ingest.left_out import LeftOutCounter
from sqc.store import Connection
from sqc.store.db import staging
from sqc.store.imports import imports
from sqc.store.imports.imports import Catalogue, Ranges
from sqc.store.imports.versions import Row, Span
from sqc.store.rows import blocks
from sqc.store.rows.blocks import Block
from sqc.store.rows.details import DetailWriter

T = TypeVar("T")
_PROBLEMS_PER_PAGE = 5000
_AHEAD = 15 * 60_000_000  # microseconds; clocks that differ by less are taken to agree
_WORTH_GROUPING = 10_000  # rows; a large block is indexed much faster when grouped by machine


class Load:
    """The state of one import while its rows go in."""

    def __init__(
        self, conn: Connection, arrival: Arrival, now: datetime, finder: DuplicateFinder, reached: list[int]
    ) -> None:
        self._conn = conn
        self._now = to_micros(now)
        self._finder = finder
        self._progress = arrival.progress
        self._flags = flags_of(arrival)
        self._first_row = imports.next_row(conn)
        self._problems: list[Problem] = []
        self._sealing: list[Future[None]] = []
        self.rows = self._rows_with_defects = 0
        self._identified = self.of_items = False
        self.number = imports.next_id(conn)
        self.catalogue = Catalogue(conn, arrival.source.name)
        self.left_out = LeftOutCounter(conn, arrival.source.name, self.catalogue, reached)
        self.machines: set[str] = set()  # those with added rows
        self.added = self.duplicates = self.excluded = self.rejected = 0
        self.seals = blocks.Seals()
        self.details = DetailWriter(conn)
        self.taken: list[Ranges] = []
        self.added_lines: list[Ranges] = []
        self.repeating_lines: list[Ranges] = []  # those found to repeat other rows
        self.spans: dict[int, Span] = {}  # of each machine's times
        self.timed = self.labelled = False  # the rows have times; they have ids or serials
        self.rejections: list[bytes] = []
        self.newest: int | None = None

    def run(self, batches: Iterable[Batch], known_lines: Ranges, is_large: bool = True) -> None:
        """Store what is new. Rows on `known_lines` were read before.

        In a file of sequences, slots stand for lines, here and in `taken`.
        """
        with helper_for(is_large) as helper:
            for batch in prefetched(helper, batches):
                self.excluded += batch.excluded
                self._reject(batch.problems)
                accepted = repeated = np.zeros(0, bool)
                if len(batch):
                    known = imports.within(_lines(batch), known_lines)
                    self._note_distinctiveness(batch)
                    accepted, repeated = self._store(helper, batch, known)
                conflicts = [] if accepted.all() else [_conflicts(batch, ~accepted)]
                # A row amid duplicates passes for one that was left out before, which a conflict is not.
                repeated = repeated & (not conflicts)
                self.left_out.see(batch, accepted, repeated, batch.omitted + conflicts)
                if self._progress:
                    self._progress(self.rows + self.excluded + self.rejected)
        for sealing in self._sealing:
            sealing.result()
        if self._problems:
            self.rejections.append(imports.rejection_page(self._problems))

    def rows_of(self, batch: Batch) -> list[Row]:
        return rows_of(self._block(batch), _lines(batch))

    @property
    def holdings(self) -> Ranges:
        own = [(self._first_row, self._first_row + self.added - 1)] if self.added else []
        return imports.merged(*self._finder.found, own)

    @property
    def has_defects(self) -> bool:
        return self._rows_with_defects > 0

    @property
    def distinctive(self) -> bool:
        """Whether the rows are so detailed that another shift could not write the same by chance."""
        if self.of_items:
            return self._identified or 0 < self._rows_with_defects < self.rows
        return self._identified or self._rows_with_defects > 1

    def _note_spans(self, block: Block) -> None:
        machines, times = block.numbers["machine_id"], block.numbers["at"]
        first, last = np.full(machines.max() + 1, 2**62), np.full(machines.max() + 1, -1)
        np.minimum.at(first, machines, times)
        np.maximum.at(last, machines, times)
        for machine in np.flatnonzero(last >= 0).tolist():
            before = self.spans.get(machine, (2**62, -1))
            self.spans[machine] = min(before[0], int(first[machine])), max(before[1], int(last[machine]))

    def _note_distinctiveness(self, batch: Batch) -> None:
        self.timed, self.labelled = batch.at is not None, batch.id is not None or batch.serial is not None
        self.rows += len(batch)
        self._rows_with_defects += int(np.count_nonzero(batch.defects))
        self.of_items = bool(batch.inspected.max() == 1)
        if self.labelled:
            self._identified = True
        elif batch.at is not None:
            first = int(batch.at[0])
            timed = batch.date_only is None or not batch.date_only.all()
            fine = timed and (not self.of_items or first % 60_000_000 != 0)
            self._identified |= fine or bool((batch.at != first).any())

    def _store(self, helper: Executor, batch: Batch, known: Any) -> tuple[Bools, Bools]:
        """Returns which rows are free of conflict, and which repeat rows of another file."""
        sound, overlapping = np.ones(len(batch), bool), np.zeros(len(batch), bool)
        self.duplicates += int(known.sum())
        lines = _lines(batch)
        self.taken.append(imports.as_ranges(lines[known]))
        if known.all():
            return sound, overlapping
        block = self._block(batch).where(~known)
        self._note_spans(block)
        repeated, conflicts = self._finder.classify(block, lines := lines[~known])
        accepted = np.ones(len(block), bool)
        accepted[list(conflicts)] = False
        self._reject([conflicts[index] for index in sorted(conflicts)])
        self.duplicates += int(repeated.sum())
        self.taken.append(imports.as_ranges(lines[accepted]))
        self.added_lines.append(imports.as_ranges(lines[accepted & ~repeated]))
        self.repeating_lines.append(imports.as_ranges(lines[repeated]))
        sound[~known], overlapping[~known] = accepted, repeated
        if len(block := block.where(accepted & ~repeated)):
            if len(block) > _WORTH_GROUPING:
                block = block.take(block.by_machine())
            first_row = self._first_row + self.added
            self._sealing.append(helper.submit(self.seals.add, block, first_row))
            self._insert(block, first_row)
            if block.details:
                rows = np.arange(first_row, first_row + len(block))
                self.details.add(self.number, rows, block.numbers["machine_id"], block.details)
            self.added += len(block)
            latest = int(block.numbers["at"].max())
            self.newest = latest if self.newest is None else max(self.newest, latest)
            numbers = np.flatnonzero(np.bincount(block.numbers["machine_id"]))
            self.machines.update(self.catalogue.names[number] for number in numbers.tolist())
        return sound, overlapping

    def _insert(self, block: Block, first_row: int) -> None:
        plain = Block(block.numbers, block.texts)
        for start in range(0, len(block), staging.ROWS_AT_ONCE):
            with staging.step(self._conn):
                blocks.insert(
                    self._conn, plain.part(slice(start, start + staging.ROWS_AT_ONCE)), first_row + start
                )

    def _block(self, batch: Batch) -> Block:
        return block_of(batch, self.catalogue, self.number, self._flags, self._now)

    def _reject(self, problems: list[Problem]) -> None:
        self.rejected += len(problems)
        self._problems += problems
        if len(self._problems) >= _PROBLEMS_PER_PAGE:
            self.rejections.append(imports.rejection_page(self._problems))
            self._problems = []


def flags_of(arrival: Arrival) -> int:
    """The flags that all of a file's rows have."""
    flags = (Flag.HISTORY if arrival.history else 0) | (Flag.TYPED if arrival.typed else 0)
    return flags | (Flag.UNORDERED if arrival.source.ordered is False else 0)


def block_of(batch: Batch, catalogue: Catalogue, number: int, common: int, now: int) -> Block:
    """The rows as import `number` would store them, with the `common` flags."""
    rows = len(batch)
    machine_ids, part_ids = catalogue.ids(batch.machine, batch.part)
    flags = np.full(rows, common | (Flag.NO_TIME if batch.at is None else 0), np.int64)
    if batch.at is not None:
        flags[batch.at > now + _AHEAD] |= Flag.AHEAD
    if batch.date_only is not None:
        flags[batch.date_only] = common | Flag.DATE_ONLY
    if batch.serial is not None:
        flags[blocks.present(batch.serial)] |= Flag.SERIAL
    if batch.per_unit:
        flags |= Flag.PER_UNIT
    numbers = {
        "at": np.full(rows, now) if batch.at is None else batch.at,
        "line": batch.line,
        "import_id": np.full(rows, number),
        "machine_id": machine_ids,
        "part_id": part_ids,
        "inspected": batch.inspected,
        "defects": batch.defects,
        "flags": flags,
    }
    texts = {"key": batch.id, "serial": batch.serial, "lot": batch.lot, "reason": batch.reason}
    present = {name: column for name, column in texts.items() if column is not None}
    return Block(numbers, present, batch.details)


def _conflicts(batch: Batch, which: Bools) -> Omitted:
    """The rows that are already stored with other values."""
    rows = np.flatnonzero(which)
    times = np.zeros(len(rows), np.int64) if batch.at is None else batch.at[rows]
    ids = batch.inspected[rows].tolist() if batch.id is None else arrays.take(batch.id, rows).to_pylist()
    values = (ids, times.tolist(), batch.defects[rows].tolist())
    return Omitted(
        line=batch.line[rows],
        slot=_lines(batch)[rows],
        machine=Names(batch.machine.codes[rows], batch.machine.values),
        inspected=batch.inspected[rows],
        defects=batch.defects[rows],
        digest=np.array([digest_of([str(row)]) for row in zip(*values, strict=True)], np.int64),
        timed=np.full(len(rows), batch.at is not None),
        excluded=False,
    )


def _lines(batch: Batch) -> Ints:
    return batch.line if batch.slot is None else batch.slot


class _AtOnce(Executor):
    def submit(self, work: Callable[..., T], /, *given: Any, **named: Any) -> Future[T]:
        done: Future[T] = Future()
        done.set_result(work(*given, **named))
        return done


def helper_for(is_large: bool) -> Executor:
    """A second thread, where there is enough work to pay for starting one."""
    return ThreadPoolExecutor(1) if is_large else _AtOnce()


def prefetched(helper: Executor, items: Iterable[T]) -> Iterator[T]:
    """The same items, each made on the helper's thread while the one before is in use."""
    source = iter(items)
    coming = helper.submit(lambda: next(source, None))
    while (item := coming.result()) is not None:
        coming = helper.submit(lambda: next(source, None))
        yield item
