"""Filling in the labels, readings and defect types of stored rows, from the files that were kept."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sqc import readers
from sqc.errors import InputError, UsageError
from sqc.model import Actor, Batch, Details, Flag, Import, Ints, KeptNames, Names, Record, name_key
from sqc.readers.details.present import with_present
from sqc.service.alerts.incidents import required
from sqc.service.app import App
from sqc.service.ingest.across_files import AcrossFiles, is_joined
from sqc.service.ingest.corrections import Corrections
from sqc.service.ingest.void import locate
from sqc.settings import Source
from sqc.store import Connection
from sqc.store.db.database import lock
from sqc.store.imports import entries, files, listing, refills
from sqc.store.imports.refills import StoredRows
from sqc.store.ledger import source_names, stored
from sqc.store.rows import details, voids


class FilledFile(Record):
    file: str
    import_id: int
    rows: int = 0  # that gained a detail
    unmatched: int = 0  # stored rows that this reading of the file does not give with the same counts
    kept: KeptNames = KeptNames()  # what they gained
    missing: list[str] = []  # columns that the source names, and the file lacks
    problem: str | None = None  # why the file could not be read again
    entry: int | None = None


class Filled(Record):
    rows: int
    files: list[FilledFile]


def fill(
    app: App,
    sources: Sequence[Source],
    named: Sequence[str],
    actor: Actor,
    reason: str,
    dry_run: bool = False,
) -> Filled:
    """Fill in the rows of the named files, or of all the files of these sources, a file a transaction.

    Nothing that is stored changes: a row only gains the details that it lacks.
    """
    required(actor.name, "name")
    reason = required(reason, "reason")
    by_name = {s.name: s for s in sources if s.labels or s.readings or s.tolerances or s.defect_types}
    if not by_name:
        raise UsageError(
            "There is nothing to fill in. Give the source `labels`, `readings` or `defect_types`."
        )
    with app.db.read() as conn:
        only = sources[0].name if len(sources) == 1 else None
        chosen = {n for file in named for n in voids.same_file(conn, locate(conn, file, only).id)}
        by_name = {name: s for s in by_name.values() for name in source_names.of(conn, s.name)}
        waiting = refills.with_rows(conn, by_name)
        waiting = waiting & chosen if named else waiting
    if not dry_run:
        app.record_settings(actor)
    done = []
    while waiting:
        try:
            with app.db.long_write() as conn:
                # A file that has grown is read once, in its longest version.
                versions = refills.versions(conn, max(waiting), waiting)
                newest = listing.get(conn, max(versions))
                assert newest is not None
                result = FilledFile(file=newest.name, import_id=newest.id)
                job = _Refill(app, conn, newest, versions, None if dry_run else details.DetailWriter(conn))
                done.append(job.run(result, by_name[newest.source], actor, reason))
        except InputError as refusal:
            done.append(result.model_copy(update={"problem": str(refusal)}))
        waiting -= versions
    return Filled(rows=sum(file.rows for file in done), files=done[::-1])


@dataclass
class _Refill:
    app: App
    conn: Connection
    file: Import
    versions: set[int]
    writer: details.DetailWriter | None  # None in a dry run

    def run(self, result: FilledFile, today: Source, actor: Actor, reason: str) -> FilledFile:
        with files.extracted(self.conn, self.file.sha256) as path:
            origin = refills.origin(self.conn, self.file.id)
            source, missing = with_present(path, self.file.name, origin, self._source(today), today)
            result = result.model_copy(update={"missing": missing, **self._store(path, source)})
        if self.writer is None or not result.rows:
            return result
        lock(self.conn, "ledger")
        note = {"what": result.file, "import": result.import_id, "rows": result.rows, "reason": reason}
        entry = refills.add(
            self.conn, self.app.now(), actor, note | result.kept.model_dump(), self.writer.seals
        )
        return result.model_copy(update={"entry": entry})

    def _source(self, today: Source) -> Source:
        """The settings that read the file back then, so that its rows come out as they were stored."""
        then = stored.read(Source, refills.reading_rules(self.conn, self.file.id))
        types = details.names_of(self.conn, self.versions).defect_types
        return then.model_copy(
            update={"name": today.name, "retest_within": today.retest_within, "defect_types": tuple(types)}
        )

    def _store(self, path: Path, source: Source) -> dict[str, object]:
        zone, origin = self.app.settings.zone_of(source), refills.origin(self.conn, self.file.id)
        reading = readers.read(path, self.file.name, source, zone=zone, now=self.file.at, origin=origin)
        batches: Iterable[Batch] = reading
        if joined := is_joined(entries.as_stored(self.conn, self.file.id)["progress"]):
            across = AcrossFiles(self.conn, reading, None, Corrections.none(), sure=True)
            batches, holders = across.as_stored(self.versions)
            own = refills.stored_rows(self.conn, holders, by="id")
        else:
            own = refills.stored_rows(self.conn, self.versions)
        matched, gained, kept = np.zeros(len(own.id), bool), 0, KeptNames()
        for batch in filter(len, batches):
            for places, read_anew in _matches(batch, own):
                read_anew, places = read_anew[~matched[places]], places[~matched[places]]
                matched[places] = True
                if batch.details is None or not len(places):
                    continue
                new, gains = _lacking(batch.details.take(read_anew), details.read(self.conn, own.id[places]))
                if len(gains):
                    gained, kept, places = gained + len(gains), kept + KeptNames.of(new), places[gains]
                    if self.writer is not None:
                        number = int(own.import_id[places[0]])
                        self.writer.add(number, own.id[places], own.machine_id[places], new.take(gains))
        return {"rows": gained, "unmatched": 0 if joined else int((~matched).sum()), "kept": kept}


def _matches(batch: Batch, own: StoredRows) -> Iterator[tuple[Ints, Ints]]:
    """For each import: its rows, by rising id, that equal the batch's on their lines, and those."""
    first, after = (np.searchsorted(own.line, batch.line, side) for side in ("left", "right"))
    # A line has several stored rows if it was read half written, or if a layout makes several of it.
    anew = np.repeat(np.arange(len(batch)), after - first)
    places = first[anew] + np.arange(len(anew)) - np.searchsorted(anew, anew)
    machines = np.array([own.machines.get(name_key(name), 0) for name in batch.machine.values], np.int64)
    equal = own.machine_id[places] == machines[batch.machine.codes[anew]]
    equal &= (own.inspected[places] == batch.inspected[anew]) & (own.defects[places] == batch.defects[anew])
    if batch.at is not None:
        equal &= (own.at[places] == batch.at[anew]) | (own.flags[places] & Flag.NO_TIME != 0)
    places, anew = places[equal], anew[equal]
    alone = np.bincount(places, minlength=len(own.id))[places] == 1
    order = np.argsort(own.id[places[alone]])
    places, anew = places[alone][order], anew[alone][order]
    edges = np.flatnonzero(np.diff(own.import_id[places])) + 1
    return zip(np.split(places, edges), np.split(anew, edges), strict=True)


def _lacking(given: Details, had: Details) -> tuple[Details, Ints]:
    """The given details with only what the rows do not have yet, and the rows that gain any."""
    labels = {name_key(name): label.codes >= 0 for name, label in had.labels.items()}
    readings = {name_key(name): ~np.isnan(values) for name, values in had.readings.items()}
    types = {name_key(name): counts > 0 for name, counts in had.defect_types.items()}
    new, gains = Details(), []
    for name, label in given.labels.items():
        gains.append((label.codes >= 0) & ~labels.get(name_key(name), np.False_))
        if gains[-1].any():
            new.labels[name] = Names(np.where(gains[-1], label.codes, -1), label.values)
    for name, values in given.readings.items():
        gains.append(~np.isnan(values) & ~readings.get(name_key(name), np.False_))
        if gains[-1].any():
            new.readings[name] = np.where(gains[-1], values, np.nan)
    for name, counts in given.defect_types.items():
        gains.append((counts > 0) & ~types.get(name_key(name), np.False_))
        if gains[-1].any():
            new.defect_types[name] = counts * gains[-1]
    new.tolerances.update({name: limits for name, limits in given.tolerances.items() if name in new.readings})
    return new, np.flatnonzero(np.any(gains, axis=0))
