"""Past rows, for the commands that help to choose settings. Nothing here writes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from sqc.errors import NotFoundError, UsageError
from sqc.model import Window, of_kind, to_micros
from sqc.names import nearest, one_line
from sqc.service.app import App
from sqc.service.decisions import reason_doubts
from sqc.service.tuning.shelf import Shelf
from sqc.settings import Monitor
from sqc.store.rows import snapshots, windows
from sqc.store.rows.label_values import LabelIndex
from sqc.store.rows.listed_reasons import counting, unknown
from sqc.text import decision_text, detail_keys_text, unjudged_text

_MOST_VALUES = 5000  # of one machine's labels; each is kept in memory as a history of its own


@dataclass(frozen=True)
class RowFilter:
    """Which rows. `every_source` is for files that were named outright, whatever the monitor's source."""

    every_source: bool = False
    start: datetime | None = None
    end: datetime | None = None


def read(app: App, monitor: Monitor, choice: RowFilter) -> Shelf:
    """Each watched machine's rows: history included, voided rows and retests not, past stops ignored."""
    limits = {name: to_micros(at) for name, at in (("start", choice.start), ("end", choice.end)) if at}
    source = None if choice.every_source else monitor.source
    with app.db.read() as conn:
        snapshot = replace(snapshots.latest(conn, app.settings), per_unit=monitor.per_unit)
        known = snapshots.streams(conn, snapshot, source)
        watched = [
            stream for stream in known if any(map(monitor.watches, snapshot.roster.aliases(stream.key)))
        ]
        labels, found, values = LabelIndex(conn, snapshot.entry), Shelf(), dict[str, int]()
        unseen = list(monitor.by)
        for stream in (counting(conn, snapshot, one, monitor.reasons) for one in watched):
            if len(rows := windows.period(conn, snapshot, stream, **limits)):
                known_values = labels.labelling(stream, rows.id, monitor.by) if monitor.by else None
                found.add(Window.of(stream.key, rows, part_names=stream.part_names, labelling=known_values))
                if known_values:
                    values[stream.key.name] = len(known_values.values)
                    unseen = [name for name in unseen if not any(one[name] for one in known_values.values)]
    if found:
        _require_usable_labels(unseen, values)
        return found
    if other_kind := notes_on_other_kind(app, monitor, choice):
        raise NotFoundError(other_kind[0])
    if watched and limits:
        raise NotFoundError("No row lies in that period. Widen --from and --to.")
    if known and not watched:
        hint = nearest(monitor.machines[0], [stream.key.machine for stream in known])
        raise NotFoundError(f'Monitor "{monitor.name}" watches none of the machines that have rows. {hint}')
    of_source = f' of source "{source}"' if source else ""
    raise NotFoundError(
        f"There are no rows{of_source}. Name files that have some, or store them with `sqc ingest --history`."
    )


def notes(app: App, monitor: Monitor, choice: RowFilter) -> list[str]:
    """What `read` leaves out, and any type in `reasons` that no row has."""
    found = notes_on_other_kind(app, monitor, choice)
    if not monitor.reasons:
        return found
    start = to_micros(choice.start) if choice.start else -windows.UNLIMITED
    end = to_micros(choice.end) if choice.end else windows.UNLIMITED
    with app.db.read() as conn:
        snapshot = replace(snapshots.latest(conn, app.settings), per_unit=monitor.per_unit)
        watched = [
            counting(conn, snapshot, stream, monitor.reasons)
            for stream in snapshots.streams(conn, snapshot, None if choice.every_source else monitor.source)
            if any(map(monitor.watches, snapshot.roster.aliases(stream.key)))
        ]
        if untyped := sum(unknown(conn, snapshot, stream, start, end) for stream in watched):
            found.append(detail_keys_text.unknown_type(untyped))
        doubts = reason_doubts.of_all_rows(conn, snapshot, watched, app.settings, monitor)
    return [*detail_keys_text.only(monitor.reasons), *found, *doubts]


def notes_on_other_kind(app: App, monitor: Monitor, choice: RowFilter) -> list[str]:
    """A sentence, if `read` leaves out rows for counting defects per unit, or for not doing so."""
    names = _machines_with(app, monitor, choice, not monitor.per_unit)
    return [unjudged_text.other_kind(decision_text.listed(names), monitor.per_unit)] if names else []


def fitting_the_rows(app: App, monitor: Monitor, choice: RowFilter) -> Monitor:
    """The monitor or, if all its rows are of the other kind, one of that kind with a standard of 0."""
    own, other = (
        _machines_with(app, monitor, choice, kind) for kind in (monitor.per_unit, not monitor.per_unit)
    )
    if own or not other:
        return monitor
    rates = {"standard": of_kind(0.0, not monitor.per_unit), "threshold": None, "ceiling": None}
    return monitor.model_copy(update=rates)


def _machines_with(app: App, monitor: Monitor, choice: RowFilter, per_unit: bool) -> list[str]:
    """The watched machines that have rows of one kind in the period."""
    start = to_micros(choice.start) if choice.start else -windows.UNLIMITED
    with app.db.read() as conn:
        snapshot = replace(snapshots.latest(conn, app.settings), per_unit=per_unit)
        if choice.end:
            snapshot = replace(snapshot, newest=to_micros(choice.end) - 1)
        return [
            stream.key.name
            for stream in snapshots.streams(conn, snapshot, None if choice.every_source else monitor.source)
            if any(map(monitor.watches, snapshot.roster.aliases(stream.key)))
            and len(windows.earliest(conn, snapshot, stream, start, 1))
        ]


def by_part(machines: Sequence[Window]) -> list[Window]:
    """Each machine's rows of each part, by name."""
    return [window for machine in machines for window in machine.by_part()]


def _require_usable_labels(unseen: Sequence[str], values: dict[str, int]) -> None:
    """`unseen` are the labels that no row has, and `values` counts each machine's."""
    if unseen:
        raise NotFoundError(
            f'`by` names the label "{one_line(unseen[0])}", which no row has. Check its spelling, '
            "and list it in the source's `labels` or with --read labels=NAME. "
            "`sqc imports fill` gives it to stored rows."
        )
    for machine, count in values.items():
        if count > _MOST_VALUES:
            raise UsageError(
                f"{machine} has {count:,} values under `by`, and at most {_MOST_VALUES:,} can be "
                "tried on the past. Shorten the period with --from and --to, or take a coarser label."
            )
