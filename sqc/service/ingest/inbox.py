"""Watching a folder by polling, which works on network shares. Only `archive` ever moves a file there."""

import hashlib
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sqc.errors import DatabaseError, SqcError
from sqc.model import Actor, Problem, Totals
from sqc.service.alerts import lifecycle, topics
from sqc.service.app import App
from sqc.service.ingest import Arrival, bad_files, batches, folders, giving_way, qdas_pairs, reading_rules
from sqc.service.ingest.archive import Archive, open_for_writing
from sqc.service.ingest.fresh_first import HEAVY_BYTES, FreshFirst, Waiting
from sqc.service.ingest.importing import record_unread
from sqc.service.ingest.inbox_folder import File, Folder, Lookout, is_log
from sqc.service.ingest.settling import SETTLED, Watch
from sqc.service.logs import log
from sqc.settings import Source
from sqc.store import service_state
from sqc.store.imports import imports
from sqc.store.service_state import SeenFile
from sqc.text import alert_text

# Seconds.
_REMEMBER = 30.0  # how long to cache which files were read: a failover may lose recent imports
_RETRY_UNREAD = 2.0  # first wait to reopen a file that its writer may have locked; it then doubles
_RETRY_BAD = 300.0  # a file can be bad for a passing reason, such as a wrong clock
_RETRY_STUCK = 5.0
_HUNG = 60.0
_LOOK_AGAIN = 0.4  # for fresh files, while a backlog is stored; longer after a slow listing
_REPORT_OK = 3600.0


class _Taken(NamedTuple):
    """A file on its way into the database, as it was found."""

    before: SeenFile | None
    unended: bool
    pending: bool


_Note = tuple[str, SeenFile, SeenFile | None]  # a name, with what is known of the file now and was before


class Inbox:
    """One source's folder. Any number of workers may poll it; one at a time reads from it."""

    def __init__(
        self,
        app: App,
        source: Source,
        seconds: Callable[[], float] = time.monotonic,
        turn: AbstractContextManager[object] | None = None,
    ) -> None:
        """`turn` is held while files are read, to limit how many inboxes do that at once."""
        assert source.inbox is not None
        self.app, self.source, self._seconds, self._turn = app, source, seconds, turn or nullcontext()
        self.folder = app.settings.resolve(source.inbox)
        self.pause = 0.5  # the seconds until the next poll is worthwhile
        others = [app.settings.resolve(f) for s in app.settings.sources for f in (s.inbox, s.archive) if f]
        self._folder = Folder(self.folder, source.pattern, others)
        archive = source.archive and app.settings.resolve(source.archive)
        self._moved = Archive(app, source.name, self.folder, archive) if archive else None
        self._reading = hashlib.sha256(reading_rules(app.settings, source).encode()).hexdigest()[:16]
        self._seen: dict[str, SeenFile] = {}
        self._seen_at: float | None = None
        self._retries: dict[str, tuple[float, float]] = {}  # when a bad file was tried, and its wait
        self._watched: dict[str, Watch] = {}
        self._resting: dict[str, float] = {}  # since when each file has lain there, stored and unchanged
        self._partners: dict[str, qdas_pairs.Partner] = {}
        self._fresh = FreshFirst(app, source)
        self._is_unfinished = False  # the last look left files that are ready
        self._listed_meanwhile = False  # while a heavy file was read
        self._urgent_at = 0.0  # when the files that a heavy one gave way to will have settled
        self._listing_since: float | None = None
        self._last_ok_report: float | None = None
        self._archive_in_doubt = True  # an alert about the archive may be open, perhaps from an earlier run

    def create(self) -> None:
        """Make the folder, unless files have come from it: then it is lost, as a share can be."""
        with self.app.db.read() as conn:
            last = imports.earlier(conn, self.source.name, 1)
        if not (last and Path(last[0].origin).is_relative_to(self.folder.resolve())):
            with suppress(OSError):
                self.folder.mkdir(parents=True, exist_ok=True)

    def poll(self, stopping: Callable[[], bool] = bool) -> Totals:
        """Store the files that are ready."""
        try:
            totals = self._poll(stopping)
            while self._is_unfinished and not stopping():
                totals += self._poll(stopping)
            return totals
        except DatabaseError:
            self._seen_at = None
            raise

    def report_if_hung(self) -> None:
        """Report a poll that hangs. A dead share raises no error, so another thread must call this."""
        if (since := self._listing_since) is not None and self._seconds() - since > _HUNG:
            silence = TimeoutError(None, "it does not answer")
            self._report(alert_text.lost_inbox(self.source.name, self.folder, silence), since)

    def _poll(self, stopping: Callable[[], bool]) -> Totals:
        totals, trouble, self._is_unfinished = Totals(), None, False
        self._listing_since, began = self._seconds(), time.thread_time()
        try:
            if self._moved is not None:
                self._moved.return_grown(self._seconds())
            listing, errors = self._folder.scan()
            self._partners = qdas_pairs.partners(listing)
        finally:
            self._listing_since = None
        now = self._seconds()
        if errors:
            trouble = alert_text.lost_inbox(
                self.source.name, Path(errors[0].filename or self.folder), errors[0]
            )
        if self._seen_at is None or now - self._seen_at > _REMEMBER:
            with self.app.db.read() as conn:
                self._seen, self._seen_at = service_state.seen(conn, self.source.name), now
        ready = [name for name, file in listing.items() if self._ready(name, file, now)]
        self._watched = {name: watch for name, watch in self._watched.items() if name in listing}
        gone = set() if errors else self._seen.keys() - listing.keys()
        # Pause longer after a slow listing, so that polling takes about 5% of a core, and 20% at most.
        cost = time.thread_time() - began
        has_news = any(watch.is_settling(now) for watch in self._watched.values())
        self.pause = max(0.5, 0 if has_news else min(20 * cost, 1.2), 5 * cost)
        if now < self._urgent_at:
            ready, self.pause = [], self._urgent_at - now
        archivable = self._due_for_archive(listing, now)
        if ready or gone or archivable:
            with self._turn, self.app.db.claim(f"inbox {self.source.name}") as mine:
                if not mine:
                    return totals
                self._forget(gone)
                line, began = self._line(listing, ready), time.thread_time()
                line = list(dict.fromkeys(self._fresh.ahead(line) + line))
                # However many fresh files come, a backlog gets as much time as the search for them takes.
                until = self._seconds() + max(_LOOK_AGAIN, 10 * cost, time.thread_time() - began)
                totals, stuck = self._store(listing, line, now, lambda: stopping() or self._seconds() > until)
                trouble = stuck or trouble
                if stuck or self._is_unfinished:
                    self.pause = _RETRY_STUCK if stuck else 0
                if archivable:
                    self._report_archive(self._archive(archivable))
        if self._archive_in_doubt and not (self._resting or errors):
            self._report_archive(None)  # the files that could not be moved have gone, or `archive` is unset
        self._report(trouble, now)
        return totals

    def _due_for_archive(self, listing: dict[str, File], now: float) -> dict[str, File]:
        """The files that are due for the archive: stored with no row rejected, and at rest since."""
        if self.source.archive is None:
            return {}
        stored = [n for n in listing if n not in self._watched and not self._seen[n].problem]
        self._resting = {name: self._resting.get(name, now) for name in stored}
        rest = self.source.archive_after.total_seconds()
        due = {name: listing[name] for name, since in self._resting.items() if now - since >= rest}
        for name in open_for_writing(due) if due else ():
            self._resting[name] = now
            del due[name]
        return due

    def _archive(self, files: dict[str, File]) -> str | None:
        """Move files to the archive, and return what to say if that fails."""
        trouble = None
        for name, file in files.items():
            assert self._moved is not None
            try:
                if file.again() == file:
                    self._moved.take(name, file)
            except OSError as error:
                trouble, self.pause = alert_text.not_archived(self.source.name, name, error), _RETRY_STUCK
        return trouble

    def _report_archive(self, trouble: str | None) -> None:
        lifecycle.report_fault(self.app, topics.archive(self.source.name), trouble)
        self._archive_in_doubt = trouble is not None

    def _report(self, trouble: str | None, now: float) -> None:
        """Report trouble at once, but its end only hourly: another worker may still lack the share."""
        if trouble or self._last_ok_report is None or now - self._last_ok_report >= _REPORT_OK:
            lifecycle.report_fault(self.app, topics.inbox(self.source.name), trouble)
            self._last_ok_report = None if trouble else now

    def _ready(self, name: str, file: File, now: float) -> bool:
        partner = self._partners.get(name)
        stamp = f"{file.size} {file.modified} {self._reading}{partner.stamp if partner else ''}"
        seen = self._seen.get(name)
        if seen and seen.stamp == stamp and not self._retry_due(name, seen, now):
            self._watched.pop(name, None)
            return False
        watch = self._watched.setdefault(name, Watch(stamp, now, now, grown=seen is not None))
        watch.see(stamp, now)
        if not file.size:
            watch.waiting_since = now
            return False  # its writer has created it, and written nothing yet
        quiet_period = self.source.quiet_period.total_seconds()
        if partner and partner.in_doubt and seen is None and now - watch.waiting_since < quiet_period:
            return False
        return watch.is_ready(now, quiet_period, is_log(name))

    def _retry_due(self, name: str, seen: SeenFile, now: float) -> bool:
        tried, wait = self._retries.get(name, (now, 0))
        return seen.problem is not None and now - tried >= wait

    def _line(self, listing: dict[str, File], ready: list[str]) -> list[Waiting]:
        """Longest wait first: sorted by modification time alone, a busy log would always be last."""
        files = ((name, listing[name], self._watched[name]) for name in ready)
        line = (Waiting(n, f, w.waiting_since, f.size > HEAVY_BYTES and not w.grown) for n, f, w in files)
        return sorted(line, key=lambda one: (one.since, one.file.modified, one.name))

    def _store(
        self, listing: dict[str, File], line: list[Waiting], now: float, is_time: Callable[[], bool]
    ) -> tuple[Totals, str | None]:
        """Store files until it is time to look again. Also returns why any is stuck."""
        self._listed_meanwhile = False
        taken: dict[str, _Taken] = {}
        beside, each, stuck = folders.one_per_folder(file.path for file in listing.values()), [], None
        arrivals = self._arrivals(line, now, beside, taken)
        with closing(batches.in_batches(self.app, arrivals, Actor.service())) as stored:
            for batch in stored:
                notes: list[_Note] = []
                for arrival, outcome in batch:
                    name = arrival.name or ""
                    if isinstance(outcome, giving_way.GiveWay):
                        self._watched[name].gave_way += 1
                    elif isinstance(outcome, SqcError | OSError):  # no room for the copy, say: it stays due
                        stuck = alert_text.stuck_inbox(self.source.name, str(outcome))
                    else:
                        each.append(
                            self._settle(arrival, self._logged(name, outcome), taken[name], now, notes)
                        )
                self._note(notes)
                # While a heavy file was read, the folder was listed again, and the line is out of date.
                if self._listed_meanwhile or (stuck is None and is_time()):
                    is_last = batch[-1][0].name == line[-1].name and not self._listed_meanwhile
                    self._is_unfinished = stuck is None and not is_last
                    break
        return Totals.sum(each), stuck

    def _arrivals(
        self, line: list[Waiting], listed_at: float, beside: list[str], taken: dict[str, _Taken]
    ) -> Iterator[Arrival]:
        seen: dict[str, SeenFile] = {}
        for number, one in enumerate(line):
            if not number % batches.MOST_FILES:
                with self.app.db.read() as conn:
                    names = (one.name for one in line[number : number + batches.MOST_FILES])
                    seen = service_state.seen(conn, self.source.name, *names)
            name, file, watch, before = one.name, one.file, self._watched[one.name], seen.get(one.name)
            if before and before.stamp == watch.stamp and not self._retry_due(name, before, listed_at):
                self._seen[name] = before  # another worker has read it
                del self._watched[name]
                continue
            # The listing may be old by now, if the files before this one took long to store.
            try:
                current = file.again()
            except OSError:
                current = file  # the import will say what is wrong
            if current is None or (current != file and not is_log(name)):
                continue
            quiet, unended = listed_at - watch.unchanged_since, is_log(name) and not file.ends_a_line()
            pending = unended and quiet < self.source.quiet_period.total_seconds()
            taken[name] = _Taken(before, unended, pending)
            yield Arrival(
                Path(file.path),
                self.source,
                name,
                from_inbox=True,
                still_growing=pending or current != file or quiet < SETTLED,
                beside=beside,
                is_urgent_behind=partial(self._is_urgent, one, Lookout(self._folder))
                if one.is_heavy
                else None,
            )

    def _is_urgent(self, heavy: Waiting, lookout: Lookout) -> bool:
        """Whether a fresh file with defects could go before the one that is being stored.

        The first time, the file need not have settled: it does so while the heavy one's import is undone.
        It may also grow on, so that time is not counted against the others.
        """
        if (listing := lookout.latest()) is None:
            return False
        self._partners, now = qdas_pairs.partners(listing), self._seconds()
        self._listed_meanwhile = True
        ready = [
            name for name, file in listing.items() if name != heavy.name and self._ready(name, file, now)
        ]
        if (times := self._watched[heavy.name].gave_way) > giving_way.MOST_TIMES:
            return False
        if self._fresh.with_defects([heavy, *self._line(listing, ready)]):
            return True
        watched = ((name, self._watched.get(name)) for name, file in listing.items() if file.size)
        settling = [name for name, watch in watched if watch and watch.is_settling(now)]
        if times or not settling:
            return False
        coming = [heavy, *self._line(listing, list({*ready, *settling} - {heavy.name}))]
        if urgent := self._fresh.with_defects(coming, is_settled=False):
            self._urgent_at = max(self._watched[one.name].unchanged_since for one in urgent) + SETTLED
        return bool(urgent)

    def _settle(
        self, arrival: Arrival, totals: Totals, taken: _Taken, listed_at: float, notes: list[_Note]
    ) -> Totals:
        """Work out what to remember of a file that was read."""
        name, growing, (before, unended, pending) = arrival.name or "", arrival.still_growing, taken
        watch = self._watched[name]
        if not totals.clean and self._was_fixed(totals):
            totals = Totals()
        if pending:
            # The last line of a new file may yet settle what made the rest unreadable.
            problem = None if totals.refused and not watch.grown else bad_files.problem(totals)
            notes.append((name, SeenFile(service_state.PENDING, problem), before))
            watch.pending, watch.waiting_since = True, listed_at
            return totals
        only_cut = totals.rejected == 1 and unended and watch.grown and not growing
        if only_cut and not watch.cut_line_waits and not (before and before.problem):
            watch.cut_line_waits, watch.waiting_since = True, listed_at
            return totals
        # Only part of a growing file was read, so its stamp must not mark it as done.
        notes.append(
            (name, SeenFile("growing" if growing else watch.stamp, bad_files.problem(totals)), before)
        )
        if totals.clean:
            self._retries.pop(name, None)
        else:
            doubled = 2 * self._retries[name][1] if name in self._retries else _RETRY_UNREAD
            self._retries[name] = listed_at, _RETRY_BAD if totals.imports else min(doubled, _RETRY_BAD)
            if totals.refused and not totals.imports and doubled > _RETRY_UNREAD:
                # A file that fails twice is more than briefly locked, so decisions must hear of it.
                record_unread(self.app, arrival, Actor.service(), totals.problems[0].message)
        del self._watched[name]
        return totals

    def _was_fixed(self, totals: Totals) -> bool:
        """Whether a person has imported a mended copy of the file, which is still bad where it lies."""
        with self.app.db.read() as conn:
            return not imports.fixes(conn).keys().isdisjoint(totals.imports)

    def _logged(self, name: str, totals: Totals | Exception) -> Totals:
        if isinstance(totals, Exception):  # one file must not block those behind it
            log.error("import failed", file=name, exc_info=totals)
            message = f"{name}: sqc failed to read it ({type(totals).__name__}). The log has details."
            return Totals(refused=1, problems=[Problem(file=name, line=None, message=message)])
        counts = totals.model_dump(
            include={"added", "duplicates", "excluded", "rejected", "refused", "replaced"}
        )
        log.info("file read", source=self.source.name, file=name, **counts)
        for warning in totals.warnings:
            log.warning(warning, source=self.source.name)
        return totals

    def _note(self, notes: list[_Note]) -> None:
        if not notes:
            return
        with self.app.db.write("ledger") as conn:
            for name, file, before in notes:
                service_state.note_seen(conn, self.source.name, name, file)
                if file.problem not in (None, was := before.problem if before else None):
                    bad_files.tell(conn, self.app, self.source.name, file.problem, new_file=was is None)
            bad_files.tell(conn, self.app, self.source.name, None)
        self._seen |= {name: file for name, file, _ in notes}

    def _forget(self, names: set[str]) -> None:
        if names:
            with self.app.db.write("ledger") as conn:
                service_state.forget(conn, self.source.name, names)
                bad_files.tell(conn, self.app, self.source.name, None)
        for name in names:
            del self._seen[name]
            self._retries.pop(name, None)
