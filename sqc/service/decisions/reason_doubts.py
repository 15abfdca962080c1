"""Whether a monitor's `reasons` name types that the rows have. A misspelt one would never stop anything."""

import re
from collections.abc import Iterable

from sqc.model import name_key
from sqc.settings import Monitor, Settings, kept_names
from sqc.store import Connection
from sqc.store.alerts.alerts import Topic
from sqc.store.rows import listed_reasons
from sqc.store.rows.snapshots import Snapshot, Stream
from sqc.store.selections.selection_1 import Selection
from sqc.text import detail_keys_text

_LATEST_ROWS = 2000  # of each stream


def alert(selection: Selection, settings: Settings) -> dict[Topic, str]:
    """The warning that the latest rows call for. A rare type may well be absent, so that alone is none."""
    read = selection.conn, selection.snapshot, selection.streams.values()
    doubts, name = _doubts(*read, settings, selection.monitor, _LATEST_ROWS), selection.monitor.name
    topic = Topic("warning", name, subject="reasons")
    return {topic: detail_keys_text.doubts_alert(name, doubts)} if doubts else {}


def of_all_rows(
    conn: Connection, snapshot: Snapshot, streams: Iterable[Stream], settings: Settings, monitor: Monitor
) -> list[str]:
    """The same for files or a history, with every type that no row has."""
    return _doubts(conn, snapshot, streams, settings, monitor, None)


def _doubts(
    conn: Connection,
    snapshot: Snapshot,
    streams: Iterable[Stream],
    settings: Settings,
    monitor: Monitor,
    rows: int | None,
) -> list[str]:
    if not monitor.reasons:
        return []
    columns, written = listed_reasons.seen(conn, snapshot, streams, rows)
    named = [name for source in settings.sources_of(monitor) for name in kept_names.defect_types(source)]
    known = {name_key(name): name for name in (*written, *columns, *named)}
    # With a column for each type and no other reason written, a type that is not among them cannot come.
    is_closed = bool(named) and set(map(name_key, written)) <= set(map(name_key, named))
    is_closed &= not any(source.columns.reason for source in settings.sources_of(monitor))
    found, hinted = [], set()
    for reason in monitor.reasons:
        meant = kept_names.lookalike(reason, known.values(), monitor.reasons)
        if name_key(reason) not in known and (meant or is_closed or rows is None):
            found.append(detail_keys_text.unseen_reason(reason, meant, sorted(known.values())))
            hinted.add(meant)
    listed = {name_key(reason) for one in (monitor, *settings.monitors) for reason in one.reasons}
    for reason in monitor.reasons:
        variants = [name for name in (*written, *columns) if _is_variant(name, reason, listed)]
        if variants := [name for name in variants if name not in named and name not in hinted]:
            found.append(detail_keys_text.uncounted_variants(reason, sorted(set(variants))))
    return found


def _is_variant(name: str, reason: str, listed: set[str]) -> bool:
    """Whether a type that no monitor lists has the reason in it.

    >>> [_is_variant(n, "crack", {"crack"}) for n in ("Hairline crack", "cracked", "crack2", "flash; crack")]
    [True, True, False, False]
    """
    if not listed.isdisjoint(map(name_key, listed_reasons.names_in(name))):
        return False
    return bool(re.search(rf"(?<![^\W_]){re.escape(name_key(reason))}(?!\d)", name_key(name)))
