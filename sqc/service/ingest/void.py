"""Withdrawing a file or rows, with a name and a reason, and handing back a file's original bytes."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sqc.errors import NotFoundError, StateError, UsageError
from sqc.model import Actor, Import, Ints, Record
from sqc.names import one_line
from sqc.service.alerts.incidents import required
from sqc.service.app import App
from sqc.service.ingest.rejoining import rejoin
from sqc.store import Connection
from sqc.store.db.database import lock
from sqc.store.imports import files, lineage, listing
from sqc.store.rows import voids
from sqc.text import import_text


class Voided(Record):
    what: str
    rows: int  # withdrawn
    inspected: int
    defects: int
    kept: int = 0  # still counted, because the imports `kept_by` hold them too
    kept_by: list[int] = []
    restored: int = 0  # rows that other files make without it, in a layout that joins files
    imports: list[int]
    entry: int | None  # None in a dry run


def void_file(
    app: App,
    file: str,
    actor: Actor,
    reason: str,
    source: str | None = None,
    *,
    dry_run: bool = False,
    all_versions: bool = False,
) -> Voided:
    """Withdraw a file in all its versions or, by an import's id, what that version brought.

    `all_versions` makes an id stand for them all. Past decisions stay as they were, and so does an open stop.
    """
    with app.db.long_write() as conn:
        found = locate(conn, file, source)
        by_id = not all_versions and file.isdecimal() and len(file) < 19 and int(file) == found.id
        numbers = voids.not_voided(
            conn, (voids.same_bytes if by_id else lineage.all_versions)(conn, found.id)
        )
        if found.refusal is not None:
            raise StateError(f"{found.name} was refused, so none of its rows is stored.")
        if found.kind == "restored":
            raise StateError(f"The rows of import {found.id} belong to their own files. Void them there.")
        if not numbers:
            raise StateError(f"{found.name} is voided already.")
        rows, kept, holders = voids.held_only_by(conn, numbers)
        done = _record(conn, app, actor, reason, found.name, rows, dry_run, numbers)
        restored, more = (0, []) if dry_run else rejoin(conn, app, actor, numbers, rows)
        if more:
            inspected, defects = voids.counts(conn, rows := np.union1d(rows, more))
            done = done.model_copy(update={"rows": len(rows), "inspected": inspected, "defects": defects})
        return done.model_copy(update={"kept": kept, "kept_by": holders, "restored": restored})


def void_lines(
    app: App,
    file: str,
    lines: voids.Pairs,
    actor: Actor,
    reason: str,
    source: str | None = None,
    *,
    dry_run: bool = False,
    this_version: bool = False,
) -> Voided:
    """Withdraw the rows that were stored from some lines of a file, in any version or just in this one."""
    with app.db.long_write() as conn:
        found = locate(conn, file, source)
        what = f"{found.name}, {import_text.ranges(lines, found.name)}"
        if this_version:
            stored = lineage.rows_on_lines(conn, found.id, lines)
            rows = np.array([row.ref for row in stored if not row.voided], np.int64)
        else:
            rows = voids.on_lines(conn, voids.same_file(conn, found.id), lines)
        if not len(rows):
            raise NotFoundError(
                f"{what}: no standing row was stored from there. A duplicate is stored from the file that "
                "held it first, and a rejected or voided row does not count anyway."
            )
        return _record(conn, app, actor, reason, what, rows, dry_run)


def void_ids(
    app: App,
    ids: Sequence[str],
    actor: Actor,
    reason: str,
    source: str | None = None,
    machine: str | None = None,
    *,
    dry_run: bool = False,
) -> Voided:
    """Withdraw rows by the `id` that their file gave them."""
    with app.db.long_write() as conn:
        rows = set()
        for key in ids:
            found = voids.with_ids(conn, source, machine, key)
            if not found:
                raise NotFoundError(
                    f'No standing row has the id "{key}". Check it, and --source and --machine.'
                )
            if len(found) > 1:
                names = ", ".join(sorted(one_line(name) for _, name in found))
                raise UsageError(
                    f'The id "{key}" is on several machines ({names}). Add --machine or --source.'
                )
            rows.add(found[0][0])
        return _record(
            conn, app, actor, reason, f"ids {', '.join(ids)}", np.array(sorted(rows), np.int64), dry_run
        )


def void_rows(app: App, numbers: voids.Pairs, actor: Actor, reason: str, *, dry_run: bool = False) -> Voided:
    """Withdraw rows by sqc's own numbers, as `alerts parts` lists them."""
    with app.db.long_write() as conn:
        if not len(rows := voids.among(conn, numbers)):
            raise NotFoundError(f"No standing row has the number {import_text.listed(numbers)}.")
        return _record(conn, app, actor, reason, f"rows {import_text.listed(numbers)}", rows, dry_run)


def original(app: App, file: str, source: str | None = None) -> tuple[Import, Iterator[bytes]]:
    """An import, and its file's bytes exactly as they arrived."""
    with app.db.read() as conn:
        found = locate(conn, file, source)

    def chunks() -> Iterator[bytes]:
        with app.db.read() as conn:
            yield from files.original(conn, found.sha256)

    return found, chunks()


def locate(conn: Connection, file: str, source: str | None = None) -> Import:
    """The import that is meant by an id, a SHA-256, a file on disk, or a name."""
    if file.isdecimal() and len(file) < 19 and (by_id := listing.get(conn, int(file))):
        return by_id
    path = Path(file)
    digests = [file.lower()]
    if "\0" not in file and len(path.name) < 255 and path.is_file():
        with path.open("rb") as opened:
            digests.append(hashlib.file_digest(opened, "sha256").hexdigest())
    same_bytes = [i for digest in digests for i in listing.find(conn, source, sha256=digest, limit=1000)]
    same_name = list(listing.find(conn, source, name=file, limit=1000, newest_first=True))
    same_name = same_name or list(listing.find(conn, source, name=path.name, limit=1000, newest_first=True))
    found = [i for i in same_bytes if i.name == path.name] or same_bytes or same_name
    if not found:
        raise NotFoundError(f"No file {file} was imported. `sqc imports list` shows those that were.")
    found = [i for i in found if not (i.voided or i.kept) and i.refusal is None] or [
        max(found, key=lambda i: i.id)
    ]
    latest = max(found, key=lambda i: i.id)
    if {i.id for i in found} - set(voids.same_file(conn, latest.id)):
        numbers = ", ".join(str(number) for number in sorted(i.id for i in found)[-20:])
        raise UsageError(f"Several different files were imported as {file}. Give one import's id: {numbers}.")
    return latest


def _record(
    conn: Connection,
    app: App,
    actor: Actor,
    reason: str,
    what: str,
    rows: Ints,
    dry_run: bool,
    numbers: Sequence[int] = (),
) -> Voided:
    entry, (inspected, defects) = None, voids.counts(conn, rows)
    if not dry_run:
        required(actor.name, "name")
        note = {"what": what, "reason": required(reason, "reason")}
        lock(conn, "ledger")
        entry = voids.add(conn, app.now(), actor, note, rows, numbers)
    return Voided(
        what=what, rows=len(rows), inspected=inspected, defects=defects, imports=list(numbers), entry=entry
    )


def parse_ranges(text: str) -> list[tuple[int, int]]:
    """Numbers as a person lists them.

    >>> parse_ranges("5, 9-12")
    [(5, 5), (9, 12)]
    """
    ranges = []
    for piece in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})(?:\s*[-–]\s*(\d{1,18}))?\s*", piece)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise UsageError(f'"{text[:200]}" is not a list of numbers. Write one such as 5,9-12.')
        ranges.append((int(match[1]), int(match[2] or match[1])))
    return ranges
