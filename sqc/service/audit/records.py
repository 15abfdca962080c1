"""Verifying the record, and looking things up in it. Filters are those of the store's `find` functions."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from sqc.errors import DatabaseError, NotFoundError, UsageError
from sqc.model import Decision, Entry, Import, KeptNames, Problem, Verification
from sqc.names import nearest
from sqc.service.app import App
from sqc.store import Connection
from sqc.store.imports import imports, listing
from sqc.store.ledger import checkpoints, decisions, integrity, ledger, settings_versions
from sqc.store.rows import details, voids

_KINDS = (
    "settings",
    "import",
    "void",
    "restore",
    "replace",
    "fill",
    "fix",
    "source",
    "decision",
    "incident",
    "note",
    "message",
    "delivery",
    "report",
    "user",
    "machine",
    "reload",
)


def require_monitor(conn: Connection, app: App, name: str | None) -> None:
    """Refuse a name that no monitor has ever had, since finding nothing under it would look like a pass."""
    if name is None:
        return
    names = [*(monitor.name for monitor in app.settings.monitors), *settings_versions.monitor_starts(conn)]
    if name not in names:
        raise NotFoundError(f'There has been no monitor named "{name}". {nearest(name, names)}')


def decision(app: App, number: int) -> Decision:
    with app.db.read() as conn:
        found = decisions.get(conn, number)
    if found is None:
        raise NotFoundError(f"There is no decision {number}. `sqc audit list` shows their ids.")
    return found


def find_imports(app: App, **filters: Any) -> Iterator[Import]:
    with app.db.read() as conn:
        yield from listing.find(conn, **filters)


def one_import(app: App, number: int) -> Import:
    with app.db.read() as conn:
        found = listing.get(conn, number)
    if found is None:
        raise NotFoundError(f"There is no import {number}. `sqc imports list` shows their ids.")
    return found


def kept_names(app: App, number: int) -> KeptNames:
    """The details that are kept with the rows of a file, in any of its versions."""
    with app.db.read() as conn:
        return details.names_of(conn, voids.same_file(conn, number))


def rejected_rows(app: App, number: int) -> Iterator[Problem]:
    with app.db.read() as conn:
        yield from imports.problems(conn, number)


def head(app: App) -> ledger.Head:
    with app.db.read() as conn:
        return ledger.head(conn)


def verify(app: App, head: str | None = None, checkpoint: bool = False) -> Verification:
    """Check every record against the ledger, and that a head kept elsewhere is still in the chain.

    With `checkpoint`, the result is kept for reports, unless the database takes no writes.
    """
    if head is not None and not re.fullmatch(r"[0-9a-f]{16,64}", head := head.strip().lower()):
        raise UsageError("A head is 64 hexadecimal digits, or at least the first 16. Copy it from a report.")
    with app.db.read() as conn:
        at, found = app.now(), integrity.verify(conn, head)
        if found.ok and (difference := checkpoints.difference(conn)):
            found = found.model_copy(update={"warning": difference.message})
        hashes = checkpoints.new_hashes(conn, found) if checkpoint else {}
    # A head that is not found may have been mistyped.
    if checkpoint and not (found.problem and found.problem.record == f"head {head}"):
        with suppress(DatabaseError), app.db.write("ledger") as conn:
            if found.ok and not found.warning:
                checkpoints.keep(conn, at, hashes)
            else:
                checkpoints.keep_failure(conn, at)
    return found


def entries(app: App, kinds: Sequence[str] = (), **filters: Any) -> Iterator[Entry]:
    """The ledger's entries in order: all that match, or the `last` so many."""
    with app.db.read() as conn:
        known = {*_KINDS, *ledger.kinds(conn)}
        if unknown := [kind for kind in kinds if kind not in known]:
            hint = nearest(unknown[0], sorted(known))
            raise UsageError(f'The ledger has no entries of the kind "{unknown[0]}". {hint}')
        yield from ledger.entries(conn, kinds, **filters)
