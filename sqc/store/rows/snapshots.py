"""Which rows count: the database as it stood at one ledger entry, one machine at a time.

The SQL here and in `windows` is put together from integers alone, never from text.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from sqlalchemy import Connection, select

from sqc.model import Bools, Flag, Restart, Rows, StreamKey, name_key, to_micros
from sqc.settings import Settings
from sqc.store.db import tables as t
from sqc.store.ledger import ledger, roster, source_names
from sqc.store.ledger.roster import EMPTY, Roster

if TYPE_CHECKING:
    from sqc.store.rows.listed_reasons import ListedReasons
    from sqc.store.rows.startup_marks import StartupMarks

DAY = 86_400_000_000  # in microseconds
Parts = dict[str | None, list[tuple[int, int]]]  # a machine's parts by name, each with its `Stream.pairs`
PartFilter = Callable[["Stream", Parts], Iterable[str | None]]


@dataclass(frozen=True)
class Snapshot:
    """The rows and voids recorded up to a ledger entry. Nothing that happens later changes it."""

    entry: int
    row: int
    newest: int  # the latest time of any row in it, which bounds each search by time
    voids: bool
    serials: bool
    # Method 1 knows none of these; `with_todays_rules` sets them.
    roster: Roster = field(default_factory=lambda: EMPTY, kw_only=True)
    retest_limits: dict[int, int] | None = field(default=None, kw_only=True)  # in microseconds, by machine id
    # The ids that each renamed machine has in one source.
    renamed: tuple[tuple[int, ...], ...] = field(default=(), kw_only=True)
    # Whether the rows that count hold defects per unit, or defective items. None takes both kinds.
    per_unit: bool | None = field(default=False, kw_only=True)

    def stands(self, row: str = "i") -> str:
        """An SQL condition: the row was stored by this snapshot, and not voided."""
        # "+ 0" keeps the planners from reading by id instead of by time.
        stored = f"{row}.id + 0 <= {self.row}"
        if not self.voids:
            return stored
        withdrawn = f"SELECT 1 FROM voided_rows v WHERE v.row_id = {row}.id AND v.entry + 0 <= {self.entry}"
        return f"{stored} AND NOT EXISTS ({withdrawn})"

    def earlier_tests(self) -> str:
        """The FROM and WHERE that find the earlier tests `f` of the item in row `i`."""
        return self._other_tests("<")

    def later_tests(self) -> str:
        """The same for its retests."""
        return self._other_tests(">")

    def _other_tests(self, way: str) -> str:
        found = (
            f"FROM inspections f WHERE f.machine_id IN ({self._same_machine()}) AND f.serial = i.serial "
            f"AND f.serial IS NOT NULL AND (f.at + 0, f.id + 0) {way} (i.at, i.id) AND {self.stands('f')}"
        )
        if self.retest_limits is not None:
            same_part = "f.part_id + 0 = i.part_id OR f.part_id + 0 = 0 OR i.part_id = 0"
            if self.renamed:  # under each of a machine's names, a part has another id
                key = "(SELECT p.key FROM parts p WHERE p.id = {}.part_id)"
                same_part += f" OR {key.format('f')} = {key.format('i')}"
            found += f" AND ({same_part})"
        if self.retest_limits:
            reach = _by_machine(self.retest_limits, 2**62)
            first, last = (f"i.at - {reach}", "i.at") if way == "<" else ("i.at", f"i.at + {reach}")
            found += f" AND f.at BETWEEN {first} AND {last}"
        return found

    def _same_machine(self) -> str:
        """An SQL list of the ids that the machine of row `i` has under its names."""
        most = max(map(len, self.renamed), default=0)
        nth = ({own: ids[n % len(ids)] for ids in self.renamed for own in ids} for n in range(most))
        return ", ".join(["i.machine_id", *(_by_machine(ids, 0) for ids in nth)])

    def retest(self) -> str:
        """An SQL condition: the machine had tested this item before."""
        return f"((i.flags & {Flag.SERIAL:d}) <> 0 AND EXISTS (SELECT 1 {self.earlier_tests()}))"

    def counts(self) -> str:
        """An SQL condition: the row stands, is no retest, and is of the kind asked for."""
        judged = self.stands()
        if self.per_unit is not None:
            judged += f" AND (i.flags & {Flag.PER_UNIT:d}) {'<>' if self.per_unit else '='} 0"
        return f"({judged} AND NOT {self.retest()})" if self.serials else f"({judged})"


@dataclass(frozen=True)
class Stream:
    """Where a stream's rows are stored, in every source asked for, and from when they count."""

    key: StreamKey
    machine_ids: tuple[int, ...] = ()
    pairs: tuple[tuple[int, int], ...] | None = None  # (machine id, part id), when by part
    part_names: dict[int, str] = field(default_factory=dict)
    restart: Restart | None = None
    released_entry: int = 0  # the ledger entry of its last release
    held: bool = False  # a stop is not yet released
    only: str = "1 = 1"  # a further SQL condition on the rows that count
    startup: "StartupMarks | None" = None  # with this, `windows` and `trails` leave out start-up rows
    labelled: str | None = None  # an SQL condition: the row has the label values of `key`
    reasons: "ListedReasons | None" = None  # with this, they count only the defects of some types

    def conditions(self) -> list[str]:
        """SQL conditions that together find its rows, each in one range of an index."""
        ranges = [
            f"i.part_id = {part} AND i.part_id > 0" if part else f"i.machine_id = {machine} AND i.part_id = 0"
            for machine, part in self.pairs or ()
        ]
        if self.pairs is None:
            ranges = [f"i.machine_id = {machine}" for machine in self.machine_ids]
        return [f"{one} AND {self.labelled}" for one in ranges] if self.labelled else ranges

    def holds(self, machine_id: int, part_id: int) -> bool:
        return machine_id in self.machine_ids if self.pairs is None else (machine_id, part_id) in self.pairs

    def admits(self) -> str:
        """The row was made since the restart, and nothing else keeps it out."""
        return f"({made_after(self.restart)} AND {self.only})"

    def whole(self) -> "Stream":
        """The machine's rows of every part, label and time, with all their defects."""
        whole = Stream(self.key.whole, self.machine_ids, None, self.part_names)
        return replace(whole, released_entry=self.released_entry, held=self.held)


def _by_machine(values: dict[int, int], otherwise: int) -> str:
    """An SQL expression for the value that belongs to the machine of row `i`."""
    cases = " ".join(f"WHEN {machine:d} THEN {value:d}" for machine, value in values.items())
    return f"CASE i.machine_id {cases} ELSE {otherwise:d} END"


def made_after(restart: Restart | None) -> str:
    """An SQL condition: the row was made after the restart. On that day, a date-only row goes by arrival."""
    if restart is None:
        return "1 = 1"
    arrived_later = f"i.id + 0 > {restart.row}"
    by_time = f"i.at >= {to_micros(restart.at)}" + ("" if restart.backdated else f" AND {arrived_later}")
    if restart.stored_row:
        by_time += f" AND i.id + 0 > {restart.stored_row}"
    by_arrival = f"(i.flags & {Flag.DATE_ONLY:d}) <> 0 AND i.id + 0 > {restart.row_then or restart.row}"
    return f"(i.at >= {to_micros(restart.day)} AND (({by_time}) OR ({by_arrival})))"


def are_made_after(rows: Rows, restart: Restart) -> Bools:
    """`made_after` for rows that are already read. One that was stamped ahead goes by its arrival too."""
    by_time = (rows.at >= to_micros(restart.at)) & (rows.id > (restart.stored_row or 0))
    by_time &= restart.backdated | (rows.id > restart.row)
    arrived_later = rows.id > (restart.row_then or restart.row)
    by_arrival = ((rows.flags & Flag.DATE_ONLY) != 0) & arrived_later
    sound = ((rows.flags & Flag.AHEAD) == 0) | arrived_later
    made: Bools = (rows.at >= to_micros(restart.day)) & (by_time | by_arrival) & sound
    return made


def at_entry(conn: Connection, entry: int) -> Snapshot:
    """The snapshot at a ledger entry. An import's rows commit with its entry, so they are all there."""
    last = select(t.imports.c.last_row, t.imports.c.newest).where(t.imports.c.entry <= entry)
    row, newest = conn.execute(last.order_by(t.imports.c.entry.desc()).limit(1)).first() or (0, 0)
    voids = conn.scalar(select(t.voided_rows.c.entry).where(t.voided_rows.c.entry <= entry).limit(1))
    serials = conn.exec_driver_sql(
        "SELECT max(machine_id) FROM inspections WHERE serial IS NOT NULL"
    ).scalar()
    return Snapshot(entry, row, newest or 0, voids is not None, serials is not None)


def with_todays_rules(conn: Connection, snapshot: Snapshot, retest_limits: dict[str, timedelta]) -> Snapshot:
    """The same rows, with machines under their new names and with retests as method 2 tells them."""
    known, limits = roster.at_entry(conn, snapshot.entry), {}
    ids: dict[tuple[str, str], list[int]] = defaultdict(list)
    heirs = source_names.heirs(conn, snapshot.entry)
    for row in conn.execute(select(t.machines)) if retest_limits or known.names else ():
        source = heirs.get(row.source, row.source)
        if source in retest_limits:
            limits[row.id] = retest_limits[source] // timedelta(microseconds=1)
        if row.key in known.names:
            ids[source, known.names[row.key]].append(row.id)
    renamed = tuple(tuple(own) for own in ids.values() if len(own) > 1)
    return replace(snapshot, roster=known, retest_limits=limits, renamed=renamed)


def latest(conn: Connection, settings: Settings | None = None) -> Snapshot:
    """The snapshot of now. Give the `settings` to read rows from it."""
    snapshot = at_entry(conn, ledger.head(conn).entry)
    return snapshot if settings is None else with_todays_rules(conn, snapshot, settings.retest_limits)


def named(streams: Iterable[Stream], key: StreamKey) -> Stream:
    """One stream by its key. It has no rows if nothing of it was stored."""
    return next((stream for stream in streams if stream.key == key), Stream(key))


def last_row_before(conn: Connection, at: datetime) -> int:
    """The last row that had been stored by a time."""
    earlier = select(t.imports.c.last_row).where(t.imports.c.at < to_micros(at))
    return conn.scalar(earlier.order_by(t.imports.c.id.desc()).limit(1)) or 0


def sources(conn: Connection, entry: int = ledger.LARGEST_ID) -> dict[int, str]:
    """The source of each machine id, by the name that it had at a ledger entry."""
    heirs = source_names.heirs(conn, entry)
    return {row.id: heirs.get(row.source, row.source) for row in conn.execute(select(t.machines))}


def streams(
    conn: Connection,
    snapshot: Snapshot,
    source: str | None = None,
    by_part: bool = False,
    chosen: PartFilter | None = None,
) -> list[Stream]:
    """Every machine, or every machine and `chosen` part, by name. Each is spelt as it was first stored."""
    names: dict[str, str] = {}
    ids: dict[str, list[int]] = defaultdict(list)
    own = source_names.of(conn, source, snapshot.entry) if source is not None else None
    known = select(t.machines).where(t.machines.c.entry <= snapshot.entry)
    for row in sorted(conn.execute(known), key=lambda row: row.id):
        name = snapshot.roster.names.get(row.key)
        key = row.key if name is None else name_key(name)
        names.setdefault(key, name or row.name)
        if own is None or row.source in own:
            ids[key].append(row.id)
    spelling: dict[str | None, str | None] = {None: None, "": None}
    parts: dict[int, list[tuple[int, str | None]]] = defaultdict(list)
    known = select(*t.parts.c["id", "machine_id", "key", "name"]).where(t.parts.c.entry <= snapshot.entry)
    for number, machine, part_key, name in sorted(map(tuple, conn.execute(known).all())):
        parts[machine].append((0 if part_key is None else number, spelling.setdefault(part_key, name)))
    found = []
    for key, machine_ids in sorted(ids.items()):
        part_names = {part: name for m in machine_ids for part, name in parts[m] if name is not None}
        whole = Stream(StreamKey(names[key]), tuple(machine_ids), None, part_names)
        if not by_part:
            found.append(whole)
            continue
        pairs: Parts = defaultdict(list)
        for machine in machine_ids:
            for part, name in parts[machine]:
                pairs[name].append((machine, part))
        for name in sorted(chosen(whole, pairs) if chosen else pairs, key=lambda name: name_key(name or "")):
            found.append(replace(whole, key=StreamKey(names[key], name), pairs=tuple(pairs[name])))
    return found
