"""A machine's rows as a monitor's `by` and `reasons` choose and count them, whatever its stops."""

from collections.abc import Sequence

from sqlalchemy import Connection

from sqc.model import StreamKey
from sqc.store.rows import listed_reasons, snapshots
from sqc.store.rows.label_values import LabelIndex
from sqc.store.rows.snapshots import Snapshot, Stream


def stream(
    conn: Connection, snapshot: Snapshot, among: Sequence[Stream], key: StreamKey, reasons: Sequence[str] = ()
) -> Stream:
    """One stream by its key, which may have labels. With `reasons`, only defects of those types count."""
    labelled = LabelIndex(conn, snapshot.entry).narrowed(snapshots.named(among, key.pooled), key)
    return listed_reasons.counting(conn, snapshot, labelled, reasons)
