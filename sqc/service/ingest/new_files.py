"""Storing a run of small files that are plainly new, with a few statements for all of them.

A file is plainly new if it reads cleanly, its machines and parts are known, and nothing stored has its
bytes, place, name, ids or times. `importing` would then only add its rows, and this makes the same record.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from sqc.errors import InputError
from sqc.model import Actor, Flag, StreamKey, Totals, to_micros
from sqc.service.app import App
from sqc.service.ingest import folders
from sqc.service.ingest.arrival import Arrival, Copy, reading_rules
from sqc.service.ingest.importing import imports_row
from sqc.service.ingest.loading import block_of, flags_of
from sqc.service.ingest.look_alikes import Clean, File, SmallFileReader
from sqc.service.ingest.pairing import MINUTE
from sqc.store import Connection
from sqc.store.db import direct
from sqc.store.db import tables as t
from sqc.store.imports import files, imports, novelty
from sqc.store.imports.imports import Catalogue
from sqc.store.ledger import roster
from sqc.store.rows import blocks
from sqc.store.rows.blocks import Block
from sqc.store.rows.details import DetailWriter

_COLUMNS = tuple(name for name in t.inspections.c.keys() if name != "id")  # noqa: SIM118
_NO_TIME = int(Flag.NO_TIME)


class _New(NamedTuple):
    arrival: Arrival
    copy: Copy
    clean: Clean
    block: Block
    rows: list[dict[str, Any]]


def store_first(
    app: App, reader: SmallFileReader, given: Sequence[File], actor: Actor, is_late: Callable[[], bool]
) -> list[Totals]:
    """Store the first files, for as long as they are plainly new."""
    first = given[0][0]
    usual = list(takewhile(lambda file: _is_usual(file[0], first), given))
    with app.db.write("imports", "ledger") as conn:
        unknown = usual[: _count_unknown(conn, usual)]
        rules, catalogue = reading_rules(app.settings, first.source), Catalogue(conn, first.source.name)
        new = list(_with_rows(conn, app, catalogue, unknown, reader.read(unknown, is_late)))
        new = new[: _count_unmatched(conn, new)]
        same = {"source": catalogue.source, "settings_id": app.record_settings(actor), "reading": rules}
        return _enter(conn, app, actor, new, same)


def _is_usual(arrival: Arrival, first: Arrival) -> bool:
    is_special = arrival.replace or arrival.replaces or arrival.restore or arrival.typed
    return arrival.source is first.source and arrival.history == first.history and not is_special


def _count_unknown(conn: Connection, given: Sequence[File]) -> int:
    """How many of the first files are like no stored one, and unlike each other."""
    marks = [
        {"sha256": [copy.sha256], "origin": [copy.origin], "name": [copy.name], "opening": copy.openings}
        for _, copy in given
    ]
    seen = {
        column: novelty.known(conn, column, (value for own in marks for value in own[column]))
        for column in (marks[0] if marks else ())
    }
    for count, (own, (_, copy)) in enumerate(zip(marks, given, strict=True)):
        if copy.cut or any(not seen[column].isdisjoint(values) for column, values in own.items()):
            return count
        for column, values in own.items():
            seen[column].add(values[0])
    return len(given)


def _with_rows(
    conn: Connection, app: App, catalogue: Catalogue, given: Sequence[File], read: list[Clean]
) -> Iterator[_New]:
    """Ends at a file that brings a new machine or part, or brings back a retired machine."""
    known, now, number = roster.at_entry(conn), to_micros(app.now()), imports.next_id(conn)
    made: dict[int, tuple[Block, list[tuple[Any, ...]]]] = {}
    for (arrival, copy), clean in zip(given, read, strict=False):
        if id(clean.batch) not in made:
            whole = block_of(clean.batch, catalogue, 0, flags_of(arrival), now)
            made[id(clean.batch)] = whole, list(whole.tuples(*_COLUMNS))
        whole, values = made[id(clean.batch)]
        rows = [
            dict(zip(_COLUMNS, row, strict=True), import_id=number, line=line)
            for row, line in zip(values[clean.rows], clean.lines, strict=True)
        ]
        names = (catalogue.names[row["machine_id"]] for row in rows)
        is_retired = known.retired and any(known.is_retired(known.current(StreamKey(n))) for n in names)
        has_news = any(catalogue.is_new(row["machine_id"], row["part_id"]) for row in rows)
        if is_retired or has_news:
            return
        block = whole.part(clean.rows)
        block.numbers.update(import_id=np.full(len(rows), number), line=np.array(clean.lines))
        yield _New(arrival, copy, clean, block, rows)
        number += 1


def _count_unmatched(conn: Connection, new: list[_New]) -> int:
    """How many of the first files have no row that may be a stored one, or one of a file before them."""
    probes: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
    before: dict[int, list[dict[str, Any]]] = defaultdict(list)
    count = len(new)
    for number, file in enumerate(new):
        own = [probe for row in file.rows for probe in _probes(row, file.rows)]
        keys = [row["key"] for row in file.rows if "key" in file.block.texts]
        is_told_apart = all(row["serial"] or row["key"] or not row["flags"] & _NO_TIME for row in file.rows)
        if file.arrival.source.repeats == "keep" and len(file.rows) == 1 and not _is_labelled(file.block):
            own, is_told_apart = [], True  # the settings say that it is new
        is_met = any(novelty.finds(kind, values, row) for kind, m, *values in own for row in before[m])
        if is_met or not is_told_apart or None in keys or len(set(keys)) < len(keys):
            count = number
            break
        for kind, *values in own:
            probes[kind].append((number, *values))
        for row in file.rows:
            before[row["machine_id"]].append(row)
    return min([count, *(n for kind, own in probes.items() for n in novelty.with_rows(conn, kind, own))])


def _probes(row: dict[str, Any], file: list[dict[str, Any]]) -> Iterator[tuple[Any, ...]]:
    """What `duplicates` and `review` would compare a row with, as kinds of `novelty` and their values."""
    machine = row["machine_id"]
    if row["key"]:
        yield "key", machine, row["key"]
    if not row["flags"] & _NO_TIME:
        times = [other["at"] for other in file if other["machine_id"] == machine]
        last = max(times) + (MINUTE - 1) * (max(times) % MINUTE == 0)  # its seconds may have been cut off
        yield "span", machine, min(times), last, row["serial"] or "", row["key"] or ""
    elif row["serial"]:
        yield "serial", machine, row["serial"]


def _enter(conn: Connection, app: App, actor: Actor, new: list[_New], same: dict[str, Any]) -> list[Totals]:
    done, pending, details, first_row = [], direct.Pending(conn), DetailWriter(conn), imports.next_row(conn)
    for arrival, copy, clean, block, rows in new:
        if folders.applies(arrival):
            if arrival.source.machine:
                pending.send()  # the check looks at the latest imports
            try:
                if folders.check(app, arrival, copy, same["reading"]):
                    break
            except InputError:
                break
        number, ids = rows[0]["import_id"], range(first_row, first_row + len(rows))
        pending.insert(t.inspections, [row | {"id": own} for row, own in zip(rows, ids, strict=True)])
        (seals := blocks.Seals()).add(block, first_row)
        sealed = len(details.seals)
        if block.details:
            details.add(number, np.array(ids), block.numbers["machine_id"], block.details)
        totals = Totals(added=len(rows), imports=[number])
        row = imports_row(arrival, copy, number, None, totals) | same
        row["distinctive"] = int(clean.names_machines and _is_distinctive(block, rows))
        row["progress"] = imports.progress(clean.bookmark, imports.as_ranges(block.numbers["line"]))
        is_short = copy.size == len(copy.start)
        chunks = [files.packed(copy.start)] if is_short else files.compressed(copy.path, 0)
        imports.add(
            conn,
            app.now(),
            actor,
            row,
            file=files.keep(conn, copy.sha256, copy.size, None, chunks, pending),
            seals=seals,
            holdings=np.array([[ids[0], ids[-1]]]),
            newest=max(row["at"] for row in rows),
            detail_seals=details.seals[sealed:],
            pending=pending,
        )
        done.append(totals)
        first_row += len(rows)
    pending.send()
    return done


def _is_labelled(block: Block) -> bool:
    return "key" in block.texts or "serial" in block.texts


def _is_distinctive(block: Block, rows: list[dict[str, Any]]) -> bool:
    """`Load.distinctive`, for rows that are timed, labelled or alone."""
    if _is_labelled(block) or rows[0]["flags"] & _NO_TIME:
        return _is_labelled(block)
    times, with_defects = {row["at"] for row in rows}, sum(row["defects"] > 0 for row in rows)
    of_items, is_round = max(r["inspected"] for r in rows) == 1, len(times) == 1 and min(times) % MINUTE == 0
    return not (of_items and is_round) or 0 < with_defects < len(rows)
