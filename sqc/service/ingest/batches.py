"""Storing many files in their order. Small ones share a transaction, in which each stands or falls alone."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, suppress
from itertools import islice

from sqc.errors import DatabaseError, SqcError, UnstorableError
from sqc.model import Actor, Totals
from sqc.readers.formats.qdas import pairs
from sqc.service.app import App
from sqc.service.ingest import new_files
from sqc.service.ingest.arrival import Arrival, Copy, copied
from sqc.service.ingest.importing import ingest, ingest_copy
from sqc.service.ingest.look_alikes import SmallFileReader

MOST_FILES = 100
SMALL_BYTES = 64 << 10
# Releases and decisions wait for a batch. On a busy server it may take longer to reach a worthwhile size.
_USUAL_SECONDS, _MOST_SECONDS, _WORTHWHILE_FILES = 0.2, 0.6, 20

_SHORTEST_RUN = 4  # files, for `new_files` to be worth trying

Outcome = Totals | Exception
_Line = deque[tuple[Arrival, Copy | None, ExitStack]]


def ingest_all(app: App, arrivals: Iterable[Arrival], actor: Actor) -> Totals:
    """Like `ingest` for each file in turn."""
    each = []
    for batch in in_batches(app, arrivals, actor):
        for _, outcome in batch:
            if isinstance(outcome, Exception):
                raise outcome
            each.append(outcome)
    return Totals.sum(each)


def in_batches(
    app: App, arrivals: Iterable[Arrival], actor: Actor
) -> Generator[list[tuple[Arrival, Outcome]], None, None]:
    """Yields what became of each file, a transaction at a time and once that has committed.

    A failure of the database is raised. Any other error is the outcome of its file, and ends the batch.
    """
    coming, batcher, waiting = iter(arrivals), _Batcher(app, actor), _Line()
    try:
        while True:
            # Copies are made before any lock is taken, since a share can hang.
            while len(waiting) < MOST_FILES and (not waiting or waiting[-1][1]):
                if (arrival := next(coming, None)) is None:
                    break
                waiting.append((arrival, _small_copy(arrival, cleanup := ExitStack()), cleanup))
            if not waiting:
                return
            if waiting[0][1] is None:
                yield [_stored(app, *waiting.popleft(), actor)]
                continue
            app.record_settings(actor)
            with app.db.batch():
                done = batcher.store(waiting)
            yield done
    finally:
        for _, _, cleanup in waiting:
            cleanup.close()


class _Batcher:
    """Takes runs of plainly new files together, and any other file by itself."""

    def __init__(self, app: App, actor: Actor) -> None:
        self._app, self._actor, self._reader = app, actor, SmallFileReader(app)
        # Looking at files that turn out not to be plainly new is wasted, so short runs make it look less.
        self._reach, self._misses, self._rest = MOST_FILES, 0, 0

    def store(self, waiting: _Line) -> list[tuple[Arrival, Outcome]]:
        done: list[tuple[Arrival, Outcome]] = []
        began = time.monotonic()

        def is_late() -> bool:
            allowed = _MOST_SECONDS if len(done) < _WORTHWHILE_FILES else _USUAL_SECONDS
            return time.monotonic() - began > allowed

        while waiting and waiting[0][1] and not (done and (is_late() or isinstance(done[-1][1], Exception))):
            run = self._run(waiting, lambda: time.monotonic() - began > _USUAL_SECONDS)
            for totals in run:
                arrival, _, cleanup = waiting.popleft()
                cleanup.close()
                done.append((arrival, totals))
            if not run:
                done.append(_stored(self._app, *waiting.popleft(), self._actor))
        return done

    def _run(self, waiting: _Line, is_late: Callable[[], bool]) -> list[Totals]:
        small = [(arrival, copy) for arrival, copy, _ in islice(waiting, self._reach) if copy]
        if self._rest or len(small) < _SHORTEST_RUN:
            self._rest = max(self._rest - 1, 0)
            return []
        try:
            run = new_files.store_first(self._app, self._reader, small, self._actor, is_late)
        except UnstorableError:  # by itself, the file at fault is refused
            run = []
        self._misses = 0 if run else self._misses + 1
        self._rest = min(self._misses // 2, _WORTHWHILE_FILES)
        self._reach = max(_SHORTEST_RUN, 2 * len(run), self._reach // 2)
        return run


def _small_copy(arrival: Arrival, cleanup: ExitStack) -> Copy | None:
    """None for a file that is stored by itself, which also reports whatever is wrong with it."""
    with suppress(SqcError, OSError):
        if (
            not (arrival.dry_run or pairs.is_half(arrival.path))
            and arrival.path.stat().st_size <= SMALL_BYTES
        ):
            copy = cleanup.enter_context(copied(arrival))
            return None if copy.is_large else copy
    return None


def _stored(
    app: App, arrival: Arrival, copy: Copy | None, cleanup: ExitStack, actor: Actor
) -> tuple[Arrival, Outcome]:
    try:
        with cleanup:
            return arrival, ingest_copy(app, arrival, copy, actor) if copy else ingest(app, arrival, actor)
    except DatabaseError:
        raise
    except Exception as error:
        return arrival, error
