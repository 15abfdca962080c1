"""How items that were tested again came out in the end."""

import numpy as np
from sqlalchemy import Connection

from sqc.model import Flag, Ints, Rows
from sqc.store.rows.snapshots import Snapshot

_IDS_AT_ONCE = 20_000


def final_defects(conn: Connection, snapshot: Snapshot, rows: Rows) -> Ints:
    """Each first test's defects at its item's last test, whenever that was."""
    defects, latest = rows.defects.copy(), rows.id.copy()
    places = np.flatnonzero(rows.flags & Flag.SERIAL)
    while len(places):
        found = _latest_retests(conn, snapshot, latest[places])
        places = places[np.isin(latest[places], list(found))]
        for place in places.tolist():
            latest[place], defects[place] = found[int(latest[place])]
        if not snapshot.retest_limits:  # with `retest_within`, each retest brings later ones within reach
            break
    return np.minimum(defects, rows.inspected)


def _latest_retests(conn: Connection, snapshot: Snapshot, ids: Ints) -> dict[int, tuple[int, int]]:
    """The id and the defects of each row's latest retest, for the rows that have one."""
    latest = f"SELECT f.id {snapshot.later_tests()} ORDER BY f.at DESC, f.id + 0 DESC LIMIT 1"
    found: dict[int, tuple[int, int]] = {}
    for start in range(0, len(ids), _IDS_AT_ONCE):
        listed = ",".join(map(str, ids[start : start + _IDS_AT_ONCE].tolist()))
        query = (
            f"SELECT i.id, r.id, r.defects FROM inspections i CROSS JOIN inspections r "
            f"WHERE i.id IN ({listed}) AND r.id = ({latest})"
        )
        found |= {first: (last, defects) for first, last, defects in conn.exec_driver_sql(query)}
    return found
