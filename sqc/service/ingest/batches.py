"""Storing many files in their order. Small ones share a transaction, in which each stands or falls alone."""

import time
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import ExitStack, suppress

from sqc.errors import DatabaseError, SqcError
from sqc.model import Actor, Totals
from sqc.readers.formats.qdas import pairs
from sqc.service.app import App
from sqc.service.ingest.arrival import Arrival, Copy, copied
from sqc.service.ingest.importing import ingest, ingest_copy

MOST_FILES = 100
SMALL_BYTES = 64 << 10
# Releases and decisions wait for a batch. On a busy server it may take longer to reach a worthwhile size.
_USUAL_SECONDS, _MOST_SECONDS, _WORTHWHILE_FILES = 0.2, 0.6, 20

Outcome = Totals | Exception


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
    coming = iter(arrivals)
    waiting: deque[tuple[Arrival, Copy | None, ExitStack]] = deque()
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
            done: list[tuple[Arrival, Outcome]] = []
            with app.db.batch():
                began = time.monotonic()
                while waiting and waiting[0][1]:
                    done.append(_stored(app, *waiting.popleft(), actor))
                    allowed = _MOST_SECONDS if len(done) < _WORTHWHILE_FILES else _USUAL_SECONDS
                    if isinstance(done[-1][1], Exception) or time.monotonic() - began > allowed:
                        break
            yield done
    finally:
        for _, _, cleanup in waiting:
            cleanup.close()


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
