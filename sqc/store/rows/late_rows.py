"""What became known after a decision about the time before it."""

from dataclasses import dataclass, replace
from datetime import datetime

from sqlalchemy import Connection

from sqc.model import Flag, to_micros
from sqc.store.rows.snapshots import DAY, Snapshot, Stream


@dataclass(frozen=True)
class CorrectedSnapshot(Snapshot):
    """Today's voids, the rows that a decision saw, and the later arrivals that were made before it."""

    seen: int  # the last row that the decision saw
    until: int

    def stands(self, row: str = "i") -> str:
        # A row with only a date was surely made before the decision only if its day had ended.
        made = f"{row}.at + CASE WHEN ({row}.flags & {Flag.DATE_ONLY:d}) <> 0 THEN {DAY} ELSE 0 END"
        earlier = f"{made} <= {self.until} AND ({row}.flags & {Flag.NO_TIME:d}) = 0"
        return f"{super().stands(row)} AND ({row}.id + 0 <= {self.seen} OR ({earlier}))"


def corrected(then: Snapshot, now: Snapshot, at: datetime) -> CorrectedSnapshot:
    until = to_micros(at)
    newest = max(then.newest, min(now.newest, until))
    return CorrectedSnapshot(**vars(replace(now, newest=newest)), seen=then.row, until=until)


def arrived(conn: Connection, snapshot: CorrectedSnapshot, stream: Stream) -> tuple[int, int]:
    """How many of a stream's standing rows came too late for the decision, and the last of them."""
    late = f"i.at <= {snapshot.until} AND i.id + 0 > {snapshot.seen} AND {snapshot.stands()}"
    found = [
        conn.exec_driver_sql(
            f"SELECT count(*), max(i.id + 0) FROM inspections i WHERE {arm} AND {late}"
        ).one()
        for arm in stream.conditions()
    ]
    return sum(rows for rows, _ in found), max((last or 0 for _, last in found), default=0)


def voided(conn: Connection, then: Snapshot, streams: list[Stream]) -> int:
    """How many of these streams' rows stood in a snapshot, and have been withdrawn since."""
    groups = conn.exec_driver_sql(
        "SELECT i.machine_id, i.part_id, count(*) FROM voided_rows v CROSS JOIN inspections i "
        f"WHERE i.id = v.row_id AND v.entry > {then.entry} AND v.row_id + 0 <= {then.row} "
        "GROUP BY i.machine_id, i.part_id"
    )
    return sum(rows for machine, part, rows in groups if any(s.holds(machine, part) for s in streams))
